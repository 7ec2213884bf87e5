"""Bounding the rounding error of a formula in doubles, and recomputing the values that need it.

A *running error bound* is computed along with the value: each operation passes on the errors of its
arguments, to first order, and adds one rounding of its own. Where the bound is too large, the
formula has *cancelled*, and that point is evaluated again in more and more precision.

References
----------
N. J. Higham, *Accuracy and Stability of Numerical Algorithms*, SIAM, 2002, Section 3.3.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np
import sympy as sp

from ..arithmetic.constants import decimal_value
from ..arithmetic.kinds import DOUBLE
from ..arithmetic.precise import DOUBLE_BITS, Array, precision
from .compiling import lambdify

TOLERANCE = 2e-13
"""The relative error allowed in doubles: a thousand roundings, which leaves 12 digits."""
_ROUNDING = DOUBLE.epsilon / 2
_PRECISIONS = (96, 192, 384, 768, 1536, 3072)
"""The precisions, in bits, at which a point is tried in turn. At the last two, the rounding error
of a value that is exactly zero is below the range of doubles.
"""

_BRANCHING = (sp.sign, sp.floor, sp.ceiling, sp.Abs, sp.Min, sp.Max)
_MAX_PATTERNS = 64
"""The most combinations of branches that are tested for an exact zero in one batch. Each takes
sympy about a millisecond.
"""


class Bounded(NamedTuple):
    """Values in doubles, and bounds on their absolute errors. By default the values are exact."""

    value: Array
    error: Array = np.array(0.0)


def error_bounds(expressions: Sequence[sp.Expr], given: Mapping[str, Bounded], size: int) -> Array:
    """Bounds on the errors, with shape (expressions, points). They may not be finite."""
    analysis, bounds = _Analysis(given), np.empty((len(expressions), size))
    with np.errstate(all="ignore"):
        for row, expression in zip(bounds, expressions, strict=True):
            value, row[:] = analysis.of(expression)
            if (zero := (value == 0) & (row > 0)).any() and expression.has(*_BRANCHING):
                row[_vanishes_on_its_branch(expression, analysis, zero)] = 0
    return bounds


def _vanishes_on_its_branch(expression: sp.Expr, analysis: _Analysis, among: Array) -> Array:
    """Flag the points, of those in `among`, where the branches taken make a formula exactly 0.

    An example is 1 + sign(x) for x < 0. Raising the precision would never confirm such a value,
    since a bound on rounding is never small relative to 0.
    """
    parts = sorted(expression.atoms(*_BRANCHING), key=sp.count_ops, reverse=True)
    taken = np.array([np.broadcast_to(analysis.branch(part), among.shape) for part in parts])
    found = np.zeros(among.shape, dtype=bool)
    for pattern in np.unique(np.nan_to_num(taken[:, among], nan=0.5), axis=1).T[:_MAX_PATTERNS]:
        resolved = expression
        for part, branch in zip(parts, pattern, strict=True):  # from the outermost in
            if branch != 0.5:
                resolved = resolved.xreplace({part: _on_branch(part, int(branch))})
        if resolved == 0 or (resolved.is_Add and sp.expand_mul(resolved) == 0):
            found |= ((taken == pattern[:, None]) | (pattern[:, None] == 0.5)).all(axis=0)
    return found & among


def _on_branch(part: sp.Expr, branch: int) -> sp.Expr:
    if isinstance(part, sp.Min | sp.Max):
        return part.args[branch]
    return branch * part.args[0] if isinstance(part, sp.Abs) else sp.Integer(branch)


def running_error(expression: sp.Expr, given: Mapping[str, Bounded]) -> Bounded:
    """One expression's value in doubles, with its bound."""
    with np.errstate(all="ignore"):
        return _Analysis(given).of(expression)


def doubtful_points(values: Array, bounds: Array) -> Array:
    """The points at which some value is not finite, or may be further off than the tolerance."""
    sound = np.isfinite(values) & (bounds <= TOLERANCE * np.abs(values) + DOUBLE.underflow)
    return np.flatnonzero(~sound.all(axis=0))


def recomputed(precisely: Callable[[Array], Array], positions: Array, bounds: Array) -> Array:
    """Recompute some points until their doubles are right to the last place.

    `precisely` evaluates some positions at the working precision, and `bounds` are the error bounds
    that held in doubles. The result has shape (rows, positions). Agreement between two precisions
    is not enough alone, since both may round 1 + x to 1, so the bound must also have shrunk.
    """
    result = np.full(bounds.shape, np.nan)
    pending, bounds = np.arange(len(positions)), np.nan_to_num(bounds, posinf=0)
    for bits in _PRECISIONS:
        with precision(bits):
            values = precisely(positions[pending]).astype(float)
        previous, result[:, pending] = result[:, pending], values
        left = np.ldexp(bounds[:, pending], DOUBLE_BITS - bits)
        agree = np.isclose(values, previous, 4 * DOUBLE.epsilon, 0, equal_nan=bits > _PRECISIONS[1])
        pending = pending[(~agree | (left > _ROUNDING * np.abs(values))).any(axis=0)]
        if not pending.size:
            break
    return result


class _Analysis:
    """Computes the values and the running error bounds of expressions at one batch of points."""

    def __init__(self, given: Mapping[str, Bounded]) -> None:
        self.given = given
        self.known: dict[sp.Expr, Bounded] = {}

    def of(self, expression: sp.Expr) -> Bounded:
        if expression.is_Symbol:
            return self.given[expression.name]
        if expression.is_Mul:  # a long sum has too many of these to keep
            negative = expression.args[0] == -1  # a change of sign is exact
            value, error = reduce(_product, map(self.of, expression.args[negative:]))
            return Bounded(-value if negative else value, error)
        if expression not in self.known:
            self.known[expression] = self._compound(expression)
        return self.known[expression]

    def branch(self, part: sp.Expr) -> Array:
        """Which argument a min or max takes, the sign within an abs, or the value of a step.

        It is NaN where rounding leaves that in doubt.
        """
        pairs = (np.broadcast_arrays(*self.of(argument)) for argument in part.args)
        values, errors = (np.array(np.broadcast_arrays(*side)) for side in zip(*pairs, strict=True))
        if isinstance(part, sp.Min | sp.Max):
            values = values if isinstance(part, sp.Max) else -values
            rivals = (values + errors >= (values - errors).max(axis=0)).sum(axis=0)
            return np.where(rivals == 1, values.argmax(axis=0), np.nan)
        step = {sp.floor: np.floor, sp.ceiling: np.ceil}.get(part.func, np.sign)
        low, high = step(values[0] - 2 * errors[0]), step(values[0] + 2 * errors[0])
        return np.where((low == high) & np.isfinite(low), low, np.nan)

    def _compound(self, expression: sp.Expr) -> Bounded:
        if expression.is_number:
            return _constant(expression)
        if expression.is_Add:
            return self._sum(expression.args)
        if isinstance(expression, sp.Piecewise):
            return self._piecewise(expression)
        if not all(isinstance(argument, sp.Expr) for argument in expression.args):
            return Bounded(np.array(np.nan), np.array(np.nan))  # so it is computed precisely
        return _applied(expression, [self.of(a) for a in expression.args if not a.is_number])

    def _sum(self, terms: Sequence[sp.Expr]) -> Bounded:
        """Bound a sum. The order of addition is unknown, so rounding scales with all its terms."""
        total = size = error = np.array(0.0)
        for term in map(self.of, terms):
            total, size, error = total + term.value, size + np.abs(term.value), error + term.error
        return Bounded(total, error + _ROUNDING * (np.abs(total) if len(terms) == 2 else size))

    def _piecewise(self, expression: sp.Piecewise) -> Bounded:
        names = tuple(sorted(symbol.name for symbol in expression.free_symbols))
        chosen = _branch_chooser(expression, names)(*(self.given[n].value for n in names))[0]
        branches = [self.of(branch) for branch, _ in expression.args]
        taken = [chosen == number for number in range(len(branches))]
        values, errors = zip(*branches, strict=True)
        return Bounded(np.select(taken, values, np.nan), np.select(taken, errors, np.nan))


def _constant(number: sp.Expr) -> Bounded:
    value = complex(decimal_value(number, 20)).real if number.is_finite else np.nan
    is_exact = number.is_Rational and np.isfinite(value) and sp.Rational(value) == number
    return Bounded(np.array(value), np.array(0.0 if is_exact else _ROUNDING * abs(value)))


def _product(a: Bounded, b: Bounded) -> Bounded:
    value = a.value * b.value
    passed_on = np.abs(a.value) * b.error + a.error * (np.abs(b.value) + b.error)
    return Bounded(value, passed_on + _rounding_of(value, [a, b]))


def _rounding_of(value: Array, operands: Sequence[Bounded]) -> Array:
    """The rounding error of a product, a power or an exponential.

    It includes any underflow, which a later factor may magnify.
    """
    size = np.abs(value)
    if not (underflows := size < sys.float_info.min).any():
        return np.asarray(_ROUNDING * size)
    for operand in operands:
        underflows = underflows & (operand.value != 0)
    return np.asarray(_ROUNDING * size + underflows * math.ulp(0.0))


def _applied(expression: sp.Expr, arguments: list[Bounded]) -> Bounded:
    """Bound a power or a function, by how far it moves when each argument moves by its error."""
    slots = iter(sp.symbols(f"a:{len(arguments)}"))
    pattern = expression.func(*(a if a.is_number else next(slots) for a in expression.args))
    function, values = _compiled(pattern, len(arguments)), [a.value for a in arguments]
    value = function(*values)[0]
    may_underflow = isinstance(expression, sp.Pow | sp.exp | sp.erfc)
    error = _rounding_of(value, arguments) if may_underflow else _ROUNDING * np.abs(value)
    for i, argument in enumerate(arguments):
        if argument.error.any():
            # A step of less than a few roundings would be lost, so take more and scale back.
            step = np.maximum(argument.error, 16 * _ROUNDING * np.abs(argument.value))
            moves = [
                np.abs(function(*values[:i], values[i] + sign * step, *values[i + 1 :])[0] - value)
                for sign in (-1, 1)
            ]
            error = error + np.where(step > 0, np.fmax(*moves) * (argument.error / step), 0)
    return Bounded(value, error)


@lru_cache(maxsize=256)
def _compiled(pattern: sp.Expr, arguments: int) -> Callable[..., list[Array]]:
    return lambdify([f"a{i}" for i in range(arguments)], [pattern], DOUBLE)


@lru_cache(maxsize=64)
def _branch_chooser(expression: sp.Piecewise, names: tuple[str, ...]) -> Callable[..., list[Array]]:
    numbered = ((number, condition) for number, (_, condition) in enumerate(expression.args))
    return lambdify(names, [sp.Piecewise(*numbered)], DOUBLE)
