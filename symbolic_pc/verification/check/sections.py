"""Integrals along one input.

A *section* of the model varies one input and holds the others fixed. With a single input it is the
whole model, and tanh–sinh quadrature gives the statistics. With several, each section shows how
many Gauss nodes its input needs. For tanh–sinh quadrature see H. Takahasi and M. Mori, "Double
exponential formulas for numerical integration", Publications of the RIMS 9, 1974.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import gmpy2
import numpy as np

from ...arithmetic.agreement import MARGIN, shared_digits, stagnant
from ...arithmetic.kinds import MPFR
from ...arithmetic.precise import Array, reals
from .evaluator import Evaluator
from ..statistics import Indices, Request, Statistics, from_powers

_OFF_CENTRE = (0.31, 0.69)
"""A fixed input sits at this mix of its two Gauss nodes, where a symmetry is unlikely to hide the
effect of the one that varies. The figures are arbitrary."""
_NOISE_DIGITS = 5
"""Sums are measured against a scale so large that noise lies this far beyond the last digit."""
_EXTRAPOLATION_DIGITS = 4
"""Once two rules share more digits than this, the digits are taken to grow as the nodes do."""

# The rows of a section's sums, after the mass in row 0.
_POWERS = slice(1, 5)
_FIRST_PRODUCT = 5


class NodeEstimate(NamedTuple):
    """The Gauss nodes that an input needs, and a bound on the digits that they can give."""

    nodes: int
    digits: float


def next_count(n: int) -> int:
    """The nodes of the next finer rule. Steps are small, since a grid multiplies them together."""
    return n + max(1, n // 8)


class Section:
    """The outputs along input i."""

    def __init__(self, evaluator: Evaluator, i: int, request: Request) -> None:
        self.evaluator = evaluator
        self.i = i
        self.axis = evaluator.axes[i]
        self.degree = request.degrees[i]
        self.digits = request.digits
        self.fewest_nodes = max(self.degree + 1, 2)

    def sums(self, z: Array, weights: Array) -> Array:
        """Rows of the mass, four powers of the outputs, and their products with each polynomial."""
        problem = self.evaluator.problem
        columns = self._columns(z)
        inside = problem.domain.admits(problem.points(columns, MPFR))
        sums = MPFR.full((_FIRST_PRODUCT + self.degree + 1, self.evaluator.output_count), 0)
        if not inside.any():
            return sums
        y = self.evaluator.at([x[inside] for x in columns])
        weighted = y * weights[inside]
        sums[0] = weights[inside].sum()
        sums[_FIRST_PRODUCT:] = self.axis.polynomials(z[inside], self.degree) @ weighted.T
        for order in range(1, 5):
            sums[order] = weighted.sum(axis=1)
            weighted = weighted * y
        return sums

    def _columns(self, z: Array) -> list[Array]:
        columns = []
        for j, axis in enumerate(self.evaluator.axes):
            if j == self.i:
                germ = z
            elif axis.atoms is None:
                germ = z * 0 + axis.rule(2)[0] @ reals(_OFF_CENTRE)
            else:  # the largest in size, since 0 is the likeliest to hide an effect
                germ = z * 0 + max(axis.rule(2)[0], key=abs)
            columns.append(axis.to_input(germ))
        return columns

    def by_tanh_sinh(self, agreement: Callable[[Array, Array], float]) -> tuple[Array, float]:
        """The sums, refined until they agree, and the digits established."""
        self.axis.recurrence(self.degree + 1)  # its own integrals must not start inside this one
        return self.axis.quad(
            lambda level: self.sums(level.nodes, level.weights), agreement, self.digits
        )

    def by_gauss(self, n: int) -> Array:
        """The sums by the rule of n nodes."""
        return self.sums(*self.axis.rule(n))

    def counts(self, most: int) -> Iterator[int]:
        """Growing numbers of Gauss nodes, while they are possible and no more than `most`."""
        n = self.fewest_nodes
        while not self.evaluator.obstacle(self.i, n) and n <= most:
            yield n
            n = next_count(n)

    def agreement(self, new: Array, old: Array) -> float:
        """The digits that two sets of sums share, each against a power of the outputs' spread."""
        new, old = new / new[0], old / old[0]
        spread = np.maximum(self.evaluator.spread, MPFR.sqrt(new[2]))
        scale = spread + self.evaluator.noise * gmpy2.exp10(self.digits + _NOISE_DIGITS)
        orders = np.array([0, 1, 2, 3, 4] + [1] * (self.degree + 1), dtype=object)
        return shared_digits(new, old, scale ** orders[:, None])


def of_single_input(evaluator: Evaluator, request: Request) -> tuple[Statistics, float]:
    """The statistics of a model with one input, and the digits established."""

    def indices(variance: Array) -> Indices:
        one = (variance / variance)[:, None]  # NaN for a constant output
        return Indices(first=one, total=one, interactions=one[:, :0])

    def statistics(sums: Array) -> Statistics:
        means = sums / sums[0]
        coefficients = means[_FIRST_PRODUCT + request.multi_indices[:, 0]].T
        return from_powers(
            request, evaluator.offset, evaluator.noise, means[_POWERS], coefficients, indices
        )

    def agreement(new: Array, old: Array) -> float:
        return statistics(new).agreement(statistics(old))

    sums, digits = Section(evaluator, 0, request).by_tanh_sinh(agreement)
    return statistics(sums), digits


def nodes_against_tanh_sinh(section: Section, most: int) -> NodeEstimate:
    """The first Gauss rule that agrees with tanh–sinh quadrature.

    Gauss rules can all step over a peak, or a thin layer at an end, which tanh–sinh does not.
    """
    target, bound = section.by_tanh_sinh(section.agreement)
    tried: list[int] = []
    history: list[float] = []
    for n in section.counts(max(most, section.fewest_nodes)):
        if stagnant(history):
            break
        tried.append(n)
        history.append(section.agreement(section.by_gauss(n), target))
        if history[-1] >= min(section.digits, bound) + MARGIN:
            return NodeEstimate(n, bound)
    best = max(history, default=0)
    return NodeEstimate(_with_room_to_refine(section, tried), min(bound, best - 1))


def nodes_by_extrapolation(section: Section, most: int) -> NodeEstimate:
    """For a costly model: compare each Gauss rule with the last, and stop once a trend shows."""
    most = max(most, section.fewest_nodes)
    wanted = section.digits + MARGIN
    tried: list[int] = []
    history: list[float] = []
    previous = None
    for n in section.counts(most):
        if stagnant(history):
            break
        sums = section.by_gauss(n)
        if previous is not None:
            shared = section.agreement(sums, previous)
            if shared >= wanted:
                return NodeEstimate(tried[-1], math.inf)
            if shared > _EXTRAPOLATION_DIGITS:
                nodes = math.ceil(tried[-1] * wanted / (shared + 1))
                return NodeEstimate(min(most, nodes), math.inf)
            history.append(shared)
        tried.append(n)
        previous = sums
    return NodeEstimate(_with_room_to_refine(section, tried), math.inf)


def _with_room_to_refine(section: Section, tried: list[int]) -> int:
    """When no rule was enough: one that leaves two finer rules to compare it with."""
    return min(tried[-3:], default=section.fewest_nodes)
