"""The orthogonal polynomials of a law that has a density but no formula for them.

The Stieltjes procedure builds the polynomials one degree at a time, taking its inner products as
sums over the law's discrete measure. The measure is refined until it integrates the squares of the
polynomials that it produces. The same measure serves polynomials in x and in log x.

For results in doubles the procedure itself runs in doubles, which is far faster. Where their range
or their precision is not enough, it is run again in precise numbers.

References
----------
W. Gautschi, *Orthogonal Polynomials: Computation and Approximation*, Oxford, 2004, Section 2.2.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cache, lru_cache
from typing import NamedTuple

import gmpy2
import numpy as np

from ..arithmetic.kinds import DOUBLE, MPFR, Arithmetic
from ..arithmetic.precise import Array, bits_for, log10, precision, real, reals
from ..core.errors import PrecisionError
from ..laws import Law
from ..laws.integration.measure import Measure, Panel, joined, measure_of
from ..laws.logarithm import Logarithm

_DIGITS_IN_DOUBLES = 14
"""The digits to which the panels are refined in doubles, where rounding hides any more. The error
of a panel's integral is far below the Chebyshev coefficients by which it is judged."""
_DIGITS_FOR_DOUBLES = 18
"""The digits that are asked of precise numbers when doubles have failed."""
_SPARE_DIGITS = 6
"""In precise numbers, the panels are refined to this many more digits than are wanted."""
_GUARD_DIGITS = 30
"""The working precision has this many more digits again, for the procedure to lose."""
_SMALLEST_ROOT = 1e-280
"""A root of a weight below this is near underflow, so no polynomial may have mass at its node."""


class Polynomials(NamedTuple):
    """The first n orthonormal polynomials of a discrete measure."""

    a: Array
    root_b: Array
    """The coefficients a_k and √b_k of their recurrence."""
    vectors: Array
    """Row k is the polynomial of degree k at the nodes, times the square roots of the weights."""


def stieltjes(x: Array, roots: Array, n: int) -> Polynomials:
    """Run the Stieltjes procedure on nodes and the square roots of their weights.

    The arrays may hold doubles or precise numbers. The vectors have length 1, so that they cannot
    overflow; in this form the procedure is also known as the Lanczos process.
    """
    a, root_b, vectors = [], [], []
    previous, following = roots * 0, roots
    for _ in range(n):
        root_b.append((following @ following) ** 0.5)
        current = following / root_b[-1]
        following = x * current - previous * root_b[-1]
        a.append(following @ current)
        previous, following = current, following - current * a[-1]
        vectors.append(current)
    root_b[0] **= 0  # the weights need not sum to 1, but b_0 is 1
    return Polynomials(np.array(a), np.array(root_b), np.array(vectors))


class _Variable:
    """The variable x or log x on a measure's panels, shifted and scaled to be of the order of 1.

    That is done in precise numbers, so that a narrow law far from zero keeps its digits in doubles.
    """

    def __init__(self, measure: Measure, is_logarithm: bool, arithmetic: Arithmetic) -> None:
        self._arithmetic = arithmetic
        self._values = cache(lambda panel: MPFR.log(panel.nodes) if is_logarithm else panel.nodes)
        self._on_panel = cache(self._convert)
        with precision(measure.bits):
            values = np.concatenate([self._values(panel) for panel in measure.first_panels])
            weights = joined(measure.first_panels)[1]
            self._mass = weights.sum()
            self.centre = weights @ values / self._mass
            self.spread = weights @ abs(values - self.centre) / self._mass

    def on(self, panels: Sequence[Panel]) -> Array:
        """Return two rows: the scaled variable, and the square roots of the weights."""
        return np.hstack([self._on_panel(panel) for panel in panels])

    def _convert(self, panel: Panel) -> Array:
        x = (self._values(panel) - self.centre) / self.spread
        roots = MPFR.sqrt(panel.weights / self._mass)
        rows: Array = np.array([x, roots], dtype=self._arithmetic.dtype)
        rows[0, rows[1] == 0] = 0  # where the weight has underflowed, x may have overflowed
        return rows


_variable = lru_cache(maxsize=32)(_Variable)


def _refined(
    sizes: dict[Law, int], digits: int | None
) -> tuple[list[_Variable], list[Polynomials]]:
    """Find polynomials on one measure, refining it until it integrates them all.

    `sizes` says how many polynomials are wanted for a law, for its `Logarithm`, or for both. They
    are in the scaled variables that are returned with them. `digits` is None for doubles.
    """
    germ, n = next(iter(sizes)), max(sizes.values())
    law = germ.law if isinstance(germ, Logarithm) else germ
    if digits is None:
        # A wave of a polynomial needs less than one panel. Many more show that rounding is at work.
        with suppress(PrecisionError):
            return _run(measure_of(law), sizes, DOUBLE, _DIGITS_IN_DOUBLES, 50 + 2 * n)
        digits = _DIGITS_FOR_DOUBLES
    digits = int(min(digits + _SPARE_DIGITS, law.max_digits + 1))
    measure = measure_of(law, 16 + digits + n, bits_for(digits + _GUARD_DIGITS))
    return _run(measure, sizes, MPFR, digits, math.inf)


def _run(
    measure: Measure, sizes: dict[Law, int], arithmetic: Arithmetic, digits: int, most_added: float
) -> tuple[list[_Variable], list[Polynomials]]:
    """Do the work of `_refined` in one arithmetic, or raise PrecisionError if that cannot."""
    variables = [_variable(measure, isinstance(germ, Logarithm), arithmetic) for germ in sizes]

    def compute(panels: list[Panel]) -> tuple[tuple[list[Polynomials], bool], Array]:
        terms: list[Array] = []
        found, underflows = [], False
        for variable, n in zip(variables, sizes.values(), strict=True):
            x, roots = variable.on(panels)
            found.append(stieltjes(x, roots, n))
            # The last polynomial has the most waves and reaches furthest. The sum of all the
            # squares has a spike wherever an earlier one has too few nodes.
            squares = found[-1].vectors * found[-1].vectors
            terms += squares[0], squares.sum(axis=0), squares[-1], squares[-1] * x
            if arithmetic is DOUBLE:
                last = abs(terms[-1])
                underflows |= last[roots < _SMALLEST_ROOT].sum() > DOUBLE.epsilon * last.sum()
        return (found, underflows), np.array(terms)

    found, underflows = measure.refine(compute, digits, arithmetic, most_added)
    if underflows:
        raise PrecisionError("The polynomials reach where the weights underflow.")
    return variables, found


@lru_cache(maxsize=128)
def discretised_recurrence(law: Law, n: int, digits: int | None) -> tuple[Array, Array]:
    """Return the first n of the a_k and b_k, as precise numbers.

    They are good to `digits` digits, or to as many as the density has. If `digits` is None, they
    are good to a few roundings of a double, relative to the law's spread.
    """
    (variable,), (found,) = _refined({law: n}, digits)
    known = min(_DIGITS_IN_DOUBLES + 1 if digits is None else digits + 4, law.max_digits)
    with precision(variable.centre.precision):
        a, root_b = reals(found.a) * variable.spread, reals(found.root_b) * variable.spread
        # A symmetric law has equal a_k, often 0. Making them exactly so keeps its rules symmetric.
        noise = gmpy2.exp10(-known) * np.append(variable.spread, root_b[1:])
        if (abs(a - a[0]) < noise).all():
            a[:] = a[0] if abs(a[0]) > noise[0] else real(0)
        a = a + variable.centre
        a[abs(a) < noise] = real(0)
        b = np.append(real(1), root_b[1:] ** 2)
    if digits is not None and digits < law.max_digits and a.any():
        lost = log10(variable.spread / min(abs(a[a != 0])))
        if lost > _SPARE_DIGITS:  # an a_k that is nearly 0 must still have all its digits
            (variable,), (found,) = _refined({law: n}, digits + math.ceil(lost))
            with precision(variable.centre.precision):
                a[a != 0] = (found.a * variable.spread + variable.centre)[a != 0]
    return a, b


def change_of_basis(source: Law, n: int, target: Law, m: int) -> Array:
    """Return the matrix that projects n coefficients in one basis on m polynomials of another.

    One of `source` and `target` is a law, and the other is its `Logarithm`.
    """
    _, (old, new) = _refined({source: n, target: m}, None)
    return np.asarray(new.vectors.astype(float) @ old.vectors.astype(float).T)
