"""Integrals along one input.

A *section* of the model varies one input and holds the others fixed. With a single input it is the
whole model, and tanh–sinh quadrature gives the statistics. With several, each section shows how
many Gauss nodes its input needs. For tanh–sinh quadrature see H. Takahasi and M. Mori, "Double
exponential formulas for numerical integration", Publications of the RIMS 9, 1974.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import gmpy2
import numpy as np

from ...arithmetic.agreement import MARGIN, shared_digits
from ...arithmetic.kinds import MPFR
from ...arithmetic.precise import Array, reals
from ...laws import Law
from ...laws.logarithm import germ_in
from ..statistics import Indices, Request, Statistics, from_powers
from .evaluator import MAX_NODES, Evaluator
from .polynomials import ReferenceAxis
from .record import Record

_OFF_CENTRE = (0.31, 0.69)
"""A fixed input sits at this mix of its two Gauss nodes, where a symmetry is unlikely to hide the
effect of the one that varies. The figures are arbitrary."""
_NOISE_DIGITS = 5
"""Sums are measured against a scale so large that noise lies this far beyond the last digit."""
_CREDIT = 1
"""A rule is as far from the truth as from the next, but a grid averages such errors."""
_TRIAL_NODES, _PLENTY = 14, 16
"""Two families of rules compete with so many nodes. Digits beyond the second do not count."""
_WIDE = 5
"""A positive law is wide if it reaches this factor below or above its typical value."""

# The rows of a section's sums, after the mass in row 0.
_POWERS = slice(1, 5)
_FIRST_PRODUCT = 5


def next_count(n: int) -> int:
    """The nodes of the next finer rule. Steps are small, since a grid multiplies them together."""
    return n + max(1, n // 8)


class Section:
    """The outputs along input i."""

    def __init__(self, evaluator: Evaluator, i: int, degree: int, digits: int) -> None:
        self.evaluator, self.i, self.axis = evaluator, i, evaluator.rules[i]
        self.degree, self.digits = degree, digits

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
        for j, axis in enumerate(self.evaluator.rules):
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

    def agreement(self, new: Array, old: Array) -> Array:
        """The digits that two sets of sums share in each power, with shape (4, outputs).

        A power whose moment does not exist shares them all.
        """
        new, old = (sums[_POWERS] / sums[0] for sums in (new, old))
        evaluator = self.evaluator
        spread = np.where(evaluator.exists[1], MPFR.sqrt(abs(new[1])), abs(new[0]))
        unit = np.maximum(evaluator.spread, spread)
        unit = unit + evaluator.noise * gmpy2.exp10(self.digits + _NOISE_DIGITS)
        scales = np.maximum(unit ** np.array([[1], [2], [3], [4]], dtype=object), abs(new))
        digits = np.frompyfunc(shared_digits, 3, 1)(new, old, scales).astype(float)
        return np.where(evaluator.exists, digits, np.inf)


def of_single_input(evaluator: Evaluator, request: Request) -> Record:
    """The statistics of a model with one input, by finer and finer tanh–sinh rules."""
    record = Record(evaluator.exists, request.digits)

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
        """The record judges, and this tells the quadrature only whether to go on."""
        for sums in (new,) if record.found else (old, new):
            record.add(statistics(sums))
        return math.inf if record.is_finished(coefficients=True) else 0

    Section(evaluator, 0, request.degrees[0], request.digits).by_tanh_sinh(agreement)
    return record


class Gauge:
    """The digits that Gauss rules of each size have on a section.

    They are measured against tanh–sinh quadrature, since Gauss rules can all step over a peak or a
    thin layer at an end. With no such `target`, each is measured against the next.
    """

    def __init__(self, section: Section, target: tuple[Array, Array] | None) -> None:
        self.axis, self._section, self._target = section.axis, section, target
        self._sums = cache(section.by_gauss)
        self.most = MAX_NODES
        """No rule has more nodes. It falls when an obstacle is met."""
        self.digits = cache(self._digits)

    def _digits(self, n: int) -> Array:
        """With shape (4, outputs). A rule that cannot be built has those of the one before."""
        section, finest = self._section, n if self._target else next_count(n)
        if section.evaluator.obstacle(section.i, finest):
            self.most = min(self.most, n)
            return self.digits(n - 1) if n > 1 else np.zeros(section.evaluator.exists.shape)
        if self._target is None:
            return section.agreement(self._sums(finest), self._sums(n)) + _CREDIT
        sums, known = self._target
        return np.minimum(section.agreement(sums, self._sums(n)), known)

    def least(self, n: int) -> float:
        return float(self.digits(n).min())


def best_gauge(evaluator: Evaluator, i: int, digits: int, is_costly: bool) -> Gauge:
    """With the rules of input i's own basis, or those in its logarithm if they do better."""
    own, target = Section(evaluator, i, 0, digits + 2 * MARGIN), None
    if not is_costly:
        history: list[Array] = []

        def agreement(new: Array, old: Array) -> float:
            history.append(own.agreement(new, old))
            return float(history[-1].min())

        sums, reached = own.by_tanh_sinh(agreement)
        known = np.maximum(np.min(history[-2:], axis=0) - 1, reached)
        target = sums, known
    gauge, law = Gauge(own, target), list(evaluator.problem.laws.values())[i]
    is_settled = not _is_wide(law) or germ_in("log", law).law == own.axis.germ
    if is_settled or gauge.least(_TRIAL_NODES) >= _PLENTY:
        return gauge
    rules = list(evaluator.rules)
    rules[i] = ReferenceAxis(law, own.axis.digits, basis="log")
    rival = Gauge(Section(replace(evaluator, rules=rules), i, 0, own.digits), target)
    return max(gauge, rival, key=lambda one: one.least(_TRIAL_NODES))


def _is_wide(law: Law) -> bool:
    """Whether it is positive, and reaches far below or far above its typical value."""
    low, high = law.bounds
    return low >= 0 and (_WIDE * low < law.typical or _WIDE * law.typical < high)
