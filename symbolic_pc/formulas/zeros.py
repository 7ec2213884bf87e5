"""Finding the zeros, kinks and peaks of a formula in one variable.

Quadrature can step over a narrow peak, and converges slowly across a kink, so integrals are split
at these *breakpoints*. The zeros of a polynomial are found by factoring it. Anything else is found
by scanning a grid and then bisecting, in precise numbers.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise

import gmpy2
import sympy as sp

from ..arithmetic.kinds import MPFR
from ..arithmetic.precise import Real, precision, real, reals
from ..arithmetic.rational import Field, Polynomial, irreducible_factors
from .conditions import kinks_of
from .evaluation import Formulas
from .points import Points
from .roots import polynomial_roots
from .symbols import symbols_of

Function = Callable[[Real], Real]

_MAX_POINTS = 40
"""The most points that a scan returns. A formula such as sin(1/x) has infinitely many."""
_MAX_EXACT_DEGREE = 40
"""A polynomial of higher degree is scanned like any other formula, and not factored."""
_BITS = 200
"""The precision in which formulas are scanned, which is about 60 digits."""
_ZERO_DIGITS = 55
"""The digits to which a zero is given: what `_BITS` leaves after rounding in the formula."""
_PEAK_DIGITS = 22
"""The digits to which a peak is placed. Its top is flat, so they are under half those of a zero."""
_PEAK_STEPS = 170
"""The steps of the search for a peak. Each keeps 51% of the interval, so 1e-50 of it is left."""


def find_breakpoints(formula: sp.Expr, low: sp.Expr, high: sp.Expr) -> tuple[sp.Expr, ...]:
    """The kinks and the peaks of a formula between low and high."""
    points = find_zeros(kinks_of(formula), low, high)
    # A narrow spike on a broad background shows in its own factor, though not in the sum.
    reciprocals = [power for power in formula.atoms(sp.Pow) if power.exp.is_negative]
    parts = [formula, *formula.atoms(sp.exp), *reciprocals][:_MAX_POINTS]
    with precision(_BITS):
        grid = _grid(real(low), real(high))
        for part in parts:
            for peak in _peaks(_function(part), grid) if part.free_symbols else ():
                if not any(_coincide(peak, real(known)) for known in (low, high, *points)):
                    points.append(sp.Rational(format(peak, f".{_PEAK_DIGITS}g")))
    return tuple(sorted(points[:_MAX_POINTS]))


def _coincide(peak: Real, point: Real) -> bool:
    return bool(abs(peak - point) <= 1e-18 * abs(peak) + 1e-40)


def find_zeros(formulas: Iterable[sp.Expr], low: sp.Expr, high: sp.Expr) -> list[sp.Expr]:
    """The points between low and high at which formulas of one variable change sign.

    A polynomial's zeros count even if it does not change sign there. They are exact if rational,
    and any other zero has 55 digits.
    """
    points: set[sp.Expr] = set()
    for formula in formulas:
        polynomial = formula.as_poly(*symbols_of([formula]).values())
        if polynomial is not None and polynomial.degree() == 1:
            points.add(-polynomial.nth(0) / polynomial.nth(1))
        elif is_rational_polynomial(polynomial) and polynomial.degree() <= _MAX_EXACT_DEGREE:
            points.update(real_roots(Field([formula]).ratio(formula).numerator))
        else:
            points.update(_scanned_zeros(formula, low, high, _MAX_POINTS - len(points)))
    return sorted(point for point in points if low < point < high)


def real_roots(polynomial: Polynomial, odd_only: bool = False) -> Iterator[sp.Expr]:
    """The real roots of a polynomial in one variable: exact if rational, or else to 55 digits.

    With `odd_only`, only the roots at which it changes sign are given.
    """
    for factor, multiplicity in irreducible_factors(polynomial).factors:
        coefficients = [sp.Integer(int(factor[k,])) for k in range(factor.total_degree(), -1, -1)]
        if odd_only and multiplicity % 2 == 0:
            continue
        if len(coefficients) == 2:
            yield -coefficients[1] / coefficients[0]
        else:
            roots = polynomial_roots(coefficients, _ZERO_DIGITS)
            yield from (sp.Rational(str(root)) for root in roots if root.is_Number)


def is_rational_polynomial(polynomial: sp.Poly | None) -> bool:
    """Whether `as_poly` found a polynomial, and its coefficients are rational numbers."""
    return polynomial is not None and bool(polynomial.domain.is_ZZ or polynomial.domain.is_QQ)


def _scanned_zeros(formula: sp.Expr, low: sp.Expr, high: sp.Expr, most: int) -> list[sp.Expr]:
    zeros: list[sp.Expr] = []
    with precision(_BITS):
        function, grid = _function(formula), _grid(real(low), real(high))
        # These values are guarded against cancellation, whose noise would cross zero at random.
        guarded = Formulas([formula])
        values = guarded(Points(dict.fromkeys(guarded.names, reals(grid)), len(grid), MPFR))[0]
        for (a, left), (b, right) in pairwise(zip(grid, values, strict=True)):
            if (left < 0 <= right or right < 0 <= left) and len(zeros) < most:
                zeros.append(sp.Rational(format(_bisect(function, a, b), f".{_ZERO_DIGITS}g")))
    return zeros


def _bisect(function: Function, a: Real, b: Real) -> Real:
    """Find a zero between a and b. scipy's root finders work in doubles, which are too coarse."""
    negative_at_a = function(a) < 0
    for _ in range(_BITS):
        middle = (a + b) / 2
        if (function(middle) < 0) == negative_at_a:
            a = middle
        else:
            b = middle
    return b


def _function(formula: sp.Expr) -> Function:
    scalar = Formulas([formula]).scalar
    return lambda x: real(scalar(x)[0])


def _grid(low: Real, high: Real) -> list[Real]:
    """Points to scan: evenly spaced ones, and 16 a decade away from zero and from each end."""
    steps = [gmpy2.exp10(real(k) / 16) for k in range(-200, 250)]
    anchors = [end for end in (low, high, real(0)) if gmpy2.is_finite(end)]
    points = {anchor + sign * step for anchor in anchors for sign in (1, -1) for step in steps}
    if gmpy2.is_finite(high - low):
        points |= {low + (high - low) * k / 499 for k in range(499)}
    return sorted(point for point in points if low < point < high)


def _peaks(function: Function, grid: list[Real]) -> Iterator[Real]:
    """The local maxima that the grid shows, from the highest down, each refined by a search."""
    values = [function(x) for x in grid]

    def is_top(i: int) -> bool:
        above_rounding = values[i] > values[max(i - 2, 0)] * (1 + real(1e-45))
        is_peak = values[i - 1] < values[i] >= values[i + 1] and above_rounding
        return bool(is_peak and gmpy2.is_finite(values[i + 1]))  # not where exp(x) overflows

    tops = filter(is_top, range(1, len(grid) - 1))
    for i in sorted(tops, key=lambda i: -values[i])[:_MAX_POINTS]:
        a, b = grid[i - 1], grid[i + 1]
        for _ in range(_PEAK_STEPS):
            left, right = a + (b - a) * 0.49, a + (b - a) * 0.51
            if function(left) < function(right):
                a = left
            else:
                b = right
        yield (a + b) / 2
