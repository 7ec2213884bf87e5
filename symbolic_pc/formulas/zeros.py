"""AuditCell the peaks and kinks of a formula in one variable, so that quadrature cannot step over them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise

import gmpy2
import sympy as sp

from ..arithmetic.precise import Real, precision, real
from .conditions import switches
from .evaluation import Formulas
from .symbols import symbols_of

_MOST = 40
_BITS = 200


def find_breakpoints(formula: sp.Expr, low: sp.Expr, high: sp.Expr) -> tuple[sp.Expr, ...]:
    """The kinks and the peaks of a formula between low and high."""
    points = find_zeros(switches(formula), low, high)
    with precision(_BITS):
        grid = _grid(real(low), real(high))
        # A narrow spike on a broad background shows in its own factor, though not in the sum.
        parts = [
            formula,
            *formula.atoms(sp.exp),
            *(p for p in formula.atoms(sp.Pow) if p.exp.is_negative),
        ]
        for part in parts[:_MOST]:
            if part.free_symbols:
                for peak in _peaks(_function(part), grid):
                    known = [real(point) for point in (low, high, *points)]
                    if all(abs(peak - other) > 1e-18 * abs(peak) + 1e-40 for other in known):
                        points.append(sp.Rational(format(peak, ".22g")))
    return tuple(sorted(points[:_MOST]))


def find_zeros(formulas: Iterable[sp.Expr], low: sp.Expr, high: sp.Expr) -> list[sp.Expr]:
    """Where formulas of one variable change sign: exactly if that is rational, and else to 55 digits."""
    points: set[sp.Expr] = set()
    for formula in formulas:
        line = formula.as_poly(*symbols_of([formula]).values())
        if line is not None and line.degree() == 1:
            points.add(-line.nth(0) / line.nth(1))
            continue
        if line is not None and (line.domain.is_ZZ or line.domain.is_QQ) and line.degree() <= 40:
            points |= {
                root if root.is_Rational else sp.Rational(str(root.evalf(55)))
                for root in line.real_roots()
            }
            continue
        with precision(_BITS):
            function, grid = _function(formula), _grid(real(low), real(high))
            for (a, left), (b, right) in pairwise((x, function(x)) for x in grid):
                if (left < 0 <= right or right < 0 <= left) and len(points) < _MOST:
                    for _ in range(_BITS):
                        middle = (a + b) / 2
                        a, b = (middle, b) if (function(middle) < 0) == (left < 0) else (a, middle)
                    points.add(sp.Rational(format(b, ".55g")))
    return sorted(point for point in points if low < point < high)


def _function(formula: sp.Expr) -> Callable[[Real], Real]:
    scalar = Formulas([formula]).scalar
    return lambda x: real(scalar(x)[0])


def _grid(low: Real, high: Real) -> list[Real]:
    """Even steps, and geometric ones away from zero and from each end."""
    steps = [gmpy2.exp10(real(k) / 16) for k in range(-200, 250)]
    anchors = [end for end in (low, high, real(0)) if gmpy2.is_finite(end)]
    points = {anchor + sign * step for anchor in anchors for sign in (1, -1) for step in steps}
    if len(anchors) == 3:
        points |= {low + (high - low) * k / 499 for k in range(499)}
    return sorted(point for point in points if low < point < high)


def _peaks(function: Callable[[Real], Real], grid: list[Real]) -> Iterator[Real]:
    values = [function(x) for x in grid]
    tops = [
        i
        for i in range(1, len(grid) - 1)
        if values[i - 1] < values[i] >= values[i + 1]
        and values[i] > values[max(i - 2, 0)] * (1 + real(1e-45))
    ]
    for i in sorted(tops, key=lambda i: -values[i])[:_MOST]:
        a, b = grid[i - 1], grid[i + 1]
        for _ in range(170):
            left, right = a + (b - a) * 0.49, a + (b - a) * 0.51
            a, b = (left, b) if function(left) < function(right) else (a, right)
        yield (a + b) / 2
