"""Interval arithmetic on formulas, with ends that are exact fractions or infinite.

Unlike a ball, such an interval can end exactly at 0 or 1 and can be unbounded, so it shows that
1 − p is not negative on [0, 1], or 1 − exp(−x) on [0, ∞). Functions are evaluated by Arb, and
rounded outward. An interval holds a formula's values wherever the formula is defined.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import reduce
from typing import NamedTuple, TypeAlias

import sympy as sp
from flint import arb

from ..arithmetic.balls import Ball, ball_precision, of_fraction
from .choices import ANALYTIC, Choice

_BITS = 128
"""The precision in which Arb evaluates functions. It affects only how tight an interval is."""
_MAX_EXPONENT = 4000
"""An end whose binary exponent is beyond this is rounded outward, to keep its fraction short."""
_MAX_EXACT_POWER = 64
"""A higher whole power is computed in balls, since its exact fraction would be long."""


class Interval(NamedTuple):
    """A closed interval, whose ends may be infinite."""

    low: sp.Expr
    high: sp.Expr


Box: TypeAlias = Mapping[str, Interval]
"""An interval for each symbol, by its name."""

ANYWHERE = Interval(-sp.oo, sp.oo)
_ZERO, _ONE = sp.S.Zero, sp.S.One
_UNIT, _NOT_NEGATIVE = Interval(-_ONE, _ONE), Interval(_ZERO, sp.oo)
_MONOTONE = {
    "exp": (ANYWHERE, _NOT_NEGATIVE),
    "log": (_NOT_NEGATIVE, ANYWHERE),
    "sinh": (ANYWHERE, ANYWHERE),
    "asinh": (ANYWHERE, ANYWHERE),
    "acosh": (Interval(_ONE, sp.oo), _NOT_NEGATIVE),
    "tanh": (ANYWHERE, _UNIT),
    "atanh": (_UNIT, ANYWHERE),
    "erf": (ANYWHERE, _UNIT),
    "erfc": (ANYWHERE, Interval(_ZERO, 2 * _ONE)),
    "atan": (ANYWHERE, Interval(-2 * _ONE, 2 * _ONE)),
    "asin": (_UNIT, Interval(-2 * _ONE, 2 * _ONE)),
    "acos": (_UNIT, Interval(_ZERO, 4 * _ONE)),
}
"""For each monotone function, its domain and an interval that holds all its values."""
_FALLING = ("erfc", "acos")
"""The monotone functions that decrease."""
_OTHER_RANGES = {"sin": _UNIT, "cos": _UNIT, "cosh": Interval(_ONE, sp.oo)}


class Intervals:
    """Gives an interval for each formula over one box. Kinks must be written as choices."""

    def __init__(self, box: Box) -> None:
        self._box = box
        self._known: dict[sp.Expr, Interval] = {}

    def __call__(self, formula: sp.Expr) -> Interval:
        if formula not in self._known:
            with ball_precision(_BITS):
                self._known[formula] = self._of(formula)
        return self._known[formula]

    def _of(self, formula: sp.Expr) -> Interval:
        if formula.is_Rational:
            return Interval(formula, formula)
        if formula.is_Symbol:
            return self._box[formula.name]
        if formula in (sp.pi, sp.E):
            return _around(arb.pi() if formula == sp.pi else arb.const_e())
        if isinstance(formula, Choice):
            return self._choice(formula)
        parts, name = [self(part) for part in formula.args], formula.func.__name__
        if formula.is_Add:
            return Interval(sum(part.low for part in parts), sum(part.high for part in parts))
        if formula.is_Mul:
            return reduce(_product, parts)
        if formula.is_Pow:
            return _power(*parts)
        if name == "floor":
            return Interval(*map(sp.floor, parts[0]))
        return _function(name, parts[0]) if name in ANALYTIC else ANYWHERE

    def _choice(self, formula: Choice) -> Interval:
        switch, first, second = formula.args
        of_switch, a, b = map(self, formula.args)
        if of_switch.low > 0 or of_switch.high < 0:
            return a if of_switch.low > 0 else b
        if switch == first == -second:
            return _absolute(a)
        if formula.is_continuous:
            pick = max if switch == first - second else min
            return Interval(pick(a.low, b.low), pick(a.high, b.high))
        return Interval(min(a.low, b.low), max(a.high, b.high))


def _absolute(x: Interval) -> Interval:
    return Interval(max(x.low, -x.high, _ZERO), max(-x.low, x.high))


def _product(a: Interval, b: Interval) -> Interval:
    # An infinite end is never reached, so 0 times it is 0.
    corners = [x * y if x != 0 and y != 0 else _ZERO for x in a for y in b]
    return Interval(min(corners), max(corners))


def _reciprocal(x: Interval) -> Interval:
    if x.low < 0 < x.high or x.low == x.high == 0:
        return ANYWHERE
    return Interval(-sp.oo if x.high == 0 else 1 / x.high, sp.oo if x.low == 0 else 1 / x.low)


def _power(base: Interval, exponent: Interval) -> Interval:
    k = exponent.low
    if k != exponent.high or not k.is_Integer:
        # A negative base is defined only for a whole exponent.
        if base.low < 0 and sp.ceiling(k) <= exponent.high:
            return ANYWHERE
        return _function("exp", _product(exponent, _function("log", base)))
    if k <= 0:
        return _reciprocal(_power(base, Interval(-k, -k))) if k else Interval(_ONE, _ONE)
    low, high = _absolute(base) if k.is_even else base
    if k <= _MAX_EXACT_POWER:
        return Interval(low**k, high**k)
    return _monotone(lambda x: x ** int(k), low, high, _NOT_NEGATIVE if k.is_even else ANYWHERE)


def _function(name: str, x: Interval) -> Interval:
    function = getattr(arb, name)
    if name in _MONOTONE:
        domain, values = _MONOTONE[name]
        low, high = _within(x, domain)
        return _monotone(function, *((high, low) if name in _FALLING else (low, high)), values)
    values = _OTHER_RANGES.get(name, ANYWHERE)
    if x.low.is_infinite or x.high.is_infinite:
        return values
    return _within(_around(function(of_fraction(x.low).union(of_fraction(x.high)))), values)


def _monotone(
    function: Callable[[Ball], Ball], least: sp.Expr, most: sp.Expr, values: Interval
) -> Interval:
    """Bound a monotone function, which is smallest at `least` and largest at `most`.

    `values` holds all the function's values, and supplies the bound at an infinite end.
    """
    low = values.low if least.is_infinite else _around(function(of_fraction(least))).low
    high = values.high if most.is_infinite else _around(function(of_fraction(most))).high
    return _within(Interval(low, high), values)


def _within(x: Interval, bounds: Interval) -> Interval:
    """Clip both ends of an interval to some bounds."""
    return Interval(*(min(max(end, bounds.low), bounds.high) for end in x))


def _around(value: Ball) -> Interval:
    """An interval with exact ends that holds a ball."""
    if not value.is_finite():
        return ANYWHERE
    return Interval(-_upper_end(-value), _upper_end(value))


def _upper_end(value: Ball) -> sp.Expr:
    mantissa, exponent = map(int, value.upper().man_exp())
    if abs(exponent) <= _MAX_EXPONENT + mantissa.bit_length():
        return mantissa * sp.Integer(2) ** exponent
    if exponent > 0:
        return sp.oo if mantissa > 0 else -(sp.Integer(2) ** _MAX_EXPONENT)
    return sp.Integer(2) ** -_MAX_EXPONENT if mantissa > 0 else _ZERO
