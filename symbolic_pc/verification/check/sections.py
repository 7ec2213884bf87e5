"""Integrals along one input, and the choice of the variable in which to integrate it.

A *section* of the model varies one input and holds the others fixed. With a single input it is the
whole model. With several, it shows cheaply how many digits each Gauss rule of that input gives,
and so where a grid needs its nodes.

Every grid is made of the Gauss rules of the inputs' laws. Such a rule is exact for polynomials, so
an input is integrated in the variable in which its section is closer to a polynomial: the input
itself, or its logarithm. The law alone cannot decide this. With x and y uniform on (0, 1) and 5,000
evaluations, exp(x·y) gets 20 digits in x and y but 3 in their logarithms, while log(x) + y gets
none in x and all 12 that were asked for in log x.

For tanh–sinh quadrature see H. Takahasi and M. Mori, "Double exponential formulas for numerical
integration", Publications of the RIMS 9, 1974.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import gmpy2
import numpy as np

from ...arithmetic.agreement import MARGIN, shared_digits
from ...arithmetic.kinds import MPFR
from ...arithmetic.precise import Array, reals
from ...laws.logarithm import germ_in
from .polynomials import ReferenceAxis
from .reference import Reference

_OFF_CENTRE = (0.31, 0.69)
"""A fixed input sits at this mix of its two Gauss nodes, where a symmetry is unlikely to hide the
effect of the one that varies. The figures are arbitrary."""
_NOISE_DIGITS = 5
"""The scale against which sums are compared is kept large enough that their rounding error lies
this many digits beyond the last one wanted."""
_TANH_SINH_BUDGET = 10_000
"""A model that needs a solver has its sections integrated by tanh–sinh rules only if the budget has
this many evaluations for each input, since those rules take hundreds that it does not count."""
_TRIAL_NODES = 14
"""An input and its logarithm are compared by the digits of their rules of this many nodes."""
_ENOUGH_DIGITS = 16
"""The logarithm, whose rules are slower to build, is not tried if the input has this many digits
with the trial's nodes."""
_WIDE = 5
"""Nor is it tried unless the law reaches this factor below or above its typical value. Over a
narrower range, the logarithm is nearly linear."""

POWERS = slice(1, 5)
"""The rows of a section's sums that hold the first four powers. Row 0 holds the mass."""
FIRST_PRODUCT = 5
"""The row from which a section's sums hold the products with each polynomial."""


def next_count(n: int) -> int:
    """The nodes of the next finer rule. Steps are small, since a grid multiplies them together."""
    return n + max(1, n // 8)


class Section:
    """The outputs along input i, which are wanted to `digits` digits.

    They are also multiplied by the input's polynomials, up to `degree`.
    """

    def __init__(self, reference: Reference, i: int, digits: int, degree: int = 0) -> None:
        self._reference, self._i, self._digits, self._degree = reference, i, digits, degree
        self.axis = reference.rules[i]
        self.target: tuple[Array, Array] | None = None
        """The sums by tanh–sinh quadrature, with the digits known of each power, if found."""
        self._by_gauss = cache(lambda n: self._sums(*self.axis.rule(n)))
        self.gauss_digits = cache(self._gauss_digits)

    def _sums(self, z: Array, weights: Array) -> Array:
        """Rows of the mass, four powers of the outputs, and their products with each polynomial."""
        problem = self._reference.problem
        columns = self._columns(z)
        inside = problem.domain.admits(problem.points(columns, MPFR))
        sums = MPFR.full((FIRST_PRODUCT + self._degree + 1, self._reference.output_count), 0)
        if not inside.any():
            return sums
        y = self._reference.at([x[inside] for x in columns])
        weighted = y * weights[inside]
        sums[0] = weights[inside].sum()
        sums[FIRST_PRODUCT:] = self.axis.polynomials(z[inside], self._degree) @ weighted.T
        for order in range(1, 5):
            sums[order] = weighted.sum(axis=1)
            weighted = weighted * y
        return sums

    def _columns(self, z: Array) -> list[Array]:
        columns = []
        for j, axis in enumerate(self._reference.rules):
            if j == self._i:
                germ = z
            elif axis.atoms is None:
                germ = z * 0 + axis.rule(2)[0] @ reals(_OFF_CENTRE)
            else:  # the largest in size, since 0 is the likeliest to hide an effect
                germ = z * 0 + max(axis.rule(2)[0], key=abs)
            columns.append(axis.to_input(germ))
        return columns

    def by_tanh_sinh(self, agreement: Callable[[Array, Array], float]) -> tuple[Array, float]:
        """The sums, refined until they agree, and the digits established."""
        self.axis.recurrence(self._degree + 1)  # its own integrals must not start inside this one
        return self.axis.quad(
            lambda level: self._sums(level.nodes, level.weights), agreement, self._digits
        )

    def find_target(self) -> None:
        """Integrate by tanh–sinh rules, to have something to measure the Gauss rules against.

        Gauss rules of every size can step over the same peak or thin layer at an end, and agree.
        """
        history: list[Array] = []

        def agreement(new: Array, old: Array) -> float:
            history.append(self._agreement(new, old))
            return float(history[-1].min())

        sums, reached = self.by_tanh_sinh(agreement)
        self.target = sums, np.maximum(np.min(history[-2:], axis=0) - 1, reached)

    def _gauss_digits(self, n: int) -> Array:
        """The digits that the Gauss rule of n nodes has of each power, with shape (4, outputs).

        Without a target, it is measured against the next rule. If a rule cannot be built, the
        digits are those of the largest that can.
        """
        if self._reference.obstacle(self._i, n if self.target else next_count(n)):
            return self.gauss_digits(n - 1) if n > 1 else np.zeros(self._reference.exists.shape)
        sums, known = self.target or (self._by_gauss(next_count(n)), np.inf)
        return np.minimum(self._agreement(sums, self._by_gauss(n)), known)

    def least_digits(self, n: int) -> float:
        """The fewest digits that the Gauss rule of n nodes has, of any power of any output."""
        return float(self.gauss_digits(n).min())

    def _agreement(self, new: Array, old: Array) -> Array:
        """The digits that two sets of sums share in each power, with shape (4, outputs).

        They are infinite for a power whose moment does not exist, so that it holds nothing up.
        """
        new, old = (sums[POWERS] / sums[0] for sums in (new, old))
        reference = self._reference
        spread = np.where(reference.exists[1], MPFR.sqrt(abs(new[1])), abs(new[0]))
        unit = np.maximum(reference.spread, spread)
        unit = unit + reference.noise * gmpy2.exp10(self._digits + _NOISE_DIGITS)
        scales = np.maximum(unit ** np.array([[1], [2], [3], [4]], dtype=object), abs(new))
        digits = np.frompyfunc(shared_digits, 3, 1)(new, old, scales).astype(float)
        return np.where(reference.exists, digits, np.inf)


def section_for(reference: Reference, i: int, digits: int) -> Section:
    """The section along input i, in the variable in which the grids should integrate it."""
    problem, digits = reference.problem, digits + 2 * MARGIN
    section = Section(reference, i, digits)
    if not problem.outputs.is_solved or reference.budget >= _TANH_SINH_BUDGET * len(problem.laws):
        section.find_target()

    law = list(problem.laws.values())[i]
    low, high = law.bounds
    is_wide = low >= 0 and (_WIDE * low < law.typical or _WIDE * law.typical < high)
    has_choice = is_wide and germ_in("log", law).law != section.axis.germ
    if not has_choice or section.least_digits(_TRIAL_NODES) >= _ENOUGH_DIGITS:
        return section
    rules = list(reference.rules)
    rules[i] = ReferenceAxis(law, section.axis.digits, basis="log")
    in_logarithm = Section(replace(reference, rules=rules), i, digits)
    in_logarithm.target = section.target
    return max(section, in_logarithm, key=lambda one: one.least_digits(_TRIAL_NODES))
