"""Evaluating formulas at many points, without silent loss of digits.

A closed form can be exact and still overflow or cancel in floating point. In doubles, a running
error bound (``rounding.py``) finds each point where it has, and that point is computed again
precisely. In precise numbers, a few trial points of the batch show how many extra bits, the *guard
bits*, must be added to the precision.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

import gmpy2
import numpy as np
import sympy as sp

from ..arithmetic.kinds import DOUBLE, MPFR
from ..arithmetic.precise import Array, Real, current_bits, precision, real
from ..core.pickling import DropsCache
from .compiling import lambdify
from .conditions import subtraction_free
from .points import Points
from .program import fused
from .rounding import Bounded, doubtful_points, error_bounds, recomputed
from .symbols import symbols_of

Positions = Sequence[int] | Array

_FIRST_GUARD_BITS = 32
"""The fewest guard bits that a formula gets if it may cancel. They cover about ten lost digits."""
_MAX_GUARD_BITS = 8192
"""The search for enough guard bits ends here, since an exact zero might never settle."""
_MAX_DOUBLINGS = 4
"""How often `Formulas.settled` may double the guard bits. Four doublings suffice where a difference
vanishes to the 16th order.
"""


class Formulas(DropsCache):
    """Expressions as one function from `Points` to an array of shape (expressions, points)."""

    def __init__(self, expressions: Iterable[sp.Expr]) -> None:
        self.expressions = tuple(expressions)
        self.names = tuple(symbols_of(self.expressions))

    @cached_property
    def for_doubles(self) -> tuple[sp.Expr, ...]:
        """The expressions as doubles evaluate them, which is what an error bound must follow."""
        return tuple(map(fused, self.expressions))

    @cached_property
    def _vectorised(self) -> Callable[..., list[Array]]:
        return lambdify(self.names, self.for_doubles, DOUBLE)

    @cached_property
    def scalar(self) -> Callable[..., list[Real]]:
        """A function that evaluates the expressions at one point, with no guard bits."""
        return lambdify(self.names, self.expressions, MPFR)

    @cached_property
    def _compound(self) -> list[sp.Expr]:
        return [expression for expression in self.expressions if not _is_short_sum(expression)]

    @cached_property
    def _only_adds(self) -> bool:
        return all(map(subtraction_free, self._compound))

    def _cannot_cancel(self, columns: Sequence[Array]) -> bool:
        if not self._compound:
            return True
        return self._only_adds and not any((column < 0).any() for column in columns)

    def __call__(self, points: Points) -> Array:
        if all(expression.is_Symbol for expression in self.expressions):
            rows = [points.values[symbol.name] for symbol in self.expressions]
            return np.array(rows, dtype=points.arithmetic.dtype).reshape(len(rows), points.size)
        if points.arithmetic is DOUBLE:
            return self._in_doubles(points)
        points.arithmetic.require(MPFR)
        columns = self._columns(points)
        guard = 0
        if not self._cannot_cancel(columns):
            guard = self._guard_bits(columns, _trial_positions(columns, points.size))
        return self._precisely(columns, range(points.size), current_bits() + guard)

    def unchecked(self, points: Points) -> Array:
        """Evaluate plainly, for callers that expect overflow or test their own accuracy."""
        columns = self._columns(points)
        if points.arithmetic is MPFR:
            return self._precisely(columns, range(points.size), current_bits())
        points.arithmetic.require(DOUBLE)
        values = np.empty((len(self.expressions), points.size))
        for row, value in zip(values, self._vectorised(*columns), strict=True):
            row[:] = value
        return values

    def settled(self, *point: Real) -> list[Real]:
        """The values at one point, to the working precision however much they cancel there.

        Beside a 0/0, as in x/(exp(x) − 1), two precisions may both round the difference to 0. So
        the first attempt has as many extra bits as the smallest coordinate has leading zeros.
        """
        if not self._may_cancel_anywhere:
            return [real(value) for value in self.scalar(*point)]
        bits, smallness = current_bits(), max([0, *(-gmpy2.get_exp(x) for x in point if x)])
        columns, guard = [[x] for x in point], min(_FIRST_GUARD_BITS + smallness, _MAX_GUARD_BITS)
        values = self._precisely(columns, [0], bits + guard)
        for attempt in range(_MAX_DOUBLINGS):
            guard = 2 * guard + bits * bool(attempt)
            previous, values = values, self._precisely(columns, [0], bits + guard)
            if (abs(values - previous) < abs(values) * gmpy2.exp2(-bits)).all():
                break
        return [real(value) for value in values[:, 0]]

    @cached_property
    def _may_cancel_anywhere(self) -> bool:
        """Whether some sum in the expressions can lose digits, for any real values of the symbols.

        With a logarithm any sum can, since log(1 + x) loses a small x.
        """
        sums = {part for formula in self.expressions for part in formula.atoms(sp.Add)}
        has_logarithm = any(formula.has(sp.log) for formula in self.expressions)
        return any(has_logarithm or not _sum_keeps_its_digits(part) for part in sums)

    def _columns(self, points: Points) -> list[Array]:
        return [points.values[name] for name in self.names]

    def cancelling(self, points: Points) -> int:
        """Count the points, given in doubles, at which some value has to be computed precisely."""
        return doubtful_points(*self._with_bounds(points)).size

    def _with_bounds(self, points: Points) -> tuple[Array, Array]:
        beyond: list[str] = []
        with np.errstate(
            all="ignore", over="call", under="call", call=lambda kind, _: beyond.append(kind)
        ):
            values = self.unchecked(points)
        if not beyond and self._cannot_cancel(self._columns(points)):
            return values, np.zeros(values.shape)
        given = {name: Bounded(points.values[name]) for name in self.names}
        return values, error_bounds(self.for_doubles, given, points.size)

    def _in_doubles(self, points: Points) -> Array:
        columns = self._columns(points)
        values, bounds = self._with_bounds(points)
        doubtful = doubtful_points(values, bounds)
        if doubtful.size:
            values[:, doubtful] = recomputed(
                lambda positions: self._precisely(columns, positions, current_bits()),
                doubtful,
                bounds[:, doubtful],
            )
        return values

    def _precisely(
        self, columns: Sequence[Array | list[Real]], positions: Positions, bits: int
    ) -> Array:
        with precision(bits):
            values = MPFR.full((len(self.expressions), len(positions)), 0)
            for place, position in enumerate(positions):
                point = [gmpy2.mpfr(column[position]) for column in columns]
                found = [real(value) for value in self.scalar(*point)]
                if any(map(gmpy2.is_nan, found)):
                    found = self._with_limits(point, found)
                values[:, place] = found
        return values

    def _with_limits(self, point: list[Real], found: list[Real]) -> list[Real]:
        """Replace a 0/0, as in sin(x)/x at 0, by its limit, if two directions give the same one."""
        bits, limits = current_bits(), []
        with precision(5 * bits):
            step = gmpy2.exp2(-bits - 16)
            for direction in (0.7, -1.3):
                near = [x + step * (abs(x) or 1) * direction**i for i, x in enumerate(point, 1)]
                limits.append([real(value) for value in self.scalar(*near)])
        filled = []
        for value, one, other in zip(found, *limits, strict=True):
            agree = abs(one - other) <= (abs(one) + gmpy2.exp2(-8)) * gmpy2.exp2(-bits)
            filled.append(one if gmpy2.is_nan(value) and agree else value)
        return filled

    def _guard_bits(self, columns: Sequence[Array], trials: Positions) -> int:
        """The extra bits with which the trial points agree with a much more precise evaluation."""
        bits, guard = current_bits(), _FIRST_GUARD_BITS
        while guard < _MAX_GUARD_BITS:
            low = self._precisely(columns, trials, bits + guard)
            high = self._precisely(columns, trials, 2 * (bits + guard) + 1024)
            if not (abs(low - high) > abs(high) * gmpy2.exp2(-bits - 8)).any():
                break
            guard *= 4
        return guard


def _is_short_sum(expression: sp.Expr) -> bool:
    """Whether an expression is as simple as 1 − p or 3·a − b.

    Such a sum loses no more than the rounding of its operands does.
    """
    terms = sp.Add.make_args(expression)
    return len(terms) <= 2 and all(term.as_coeff_Mul()[1].is_Atom for term in terms)


def _sum_keeps_its_digits(total: sp.Add) -> bool:
    """Whether a sum is short, or has no negative term for any real values of its symbols."""
    real = {symbol: sp.Dummy(real=True) for symbol in total.free_symbols}
    return _is_short_sum(total) or all(term.is_nonnegative for term in total.xreplace(real).args)


def _trial_positions(columns: Sequence[Array], size: int) -> list[int]:
    """The points of a batch where rounding is likeliest to show: the extremes, and the middle."""
    if size == 0:
        return []
    extremes = {int(pick(column)) for column in columns[:4] for pick in (np.argmin, np.argmax)}
    return sorted({size // 2, *extremes})
