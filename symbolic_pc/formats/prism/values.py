"""The values of PRISM expressions: exact wherever they are finite.

PRISM computes in doubles, and models rely on their infinities, as in ``min(1, n/0)``. Here those
are floats, and every other number is exact.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple, TypeAlias

import sympy as sp

from ...arithmetic.constants import decimal_value

Value: TypeAlias = Any
"""A bool, an int or a Fraction; a sympy expression if it is irrational or symbolic; a float or a
`BySign` only if it is not finite. The file's own types decide which, so a type checker cannot."""

_WORKING_DIGITS, _MATCHED_DIGITS, _LARGEST_DENOMINATOR = 70, 60, 10**12
"""A number that shares so many digits with so simple a fraction is taken to be that fraction."""


class BySign(NamedTuple):
    """A value that depends on the sign of a formula of uncertain constants, as mu/0 does."""

    formula: sp.Expr
    if_positive: Value
    if_negative: Value


def plain(value: Value) -> Value:
    """The cheapest exact type for a number."""
    if type(value) is int:
        return value
    if isinstance(value, sp.Rational):
        value = Fraction(int(value.p), int(value.q))
    if type(value) is float and math.isfinite(value):  # such as 1/inf
        value = Fraction(value)
    if type(value) is Fraction and value.denominator == 1:
        return value.numerator
    return value


def is_finite(value: Value) -> bool:
    """Whether a number is finite, whatever the uncertain constants are."""
    return not isinstance(value, float | BySign)


def is_symbolic(value: Value) -> bool:
    """Whether a value is a formula of uncertain constants."""
    return isinstance(value, sp.Expr) and not value.is_number


def recognised(value: Value, size: Value = 0) -> Value:
    """A fraction in place of a formula such as log(8, 4), which sympy does not see to be one.

    `size` is that of any terms which may have cancelled.
    """
    if not isinstance(value, sp.Expr) or value.is_Rational or not value.is_number:
        return plain(value)
    digits = Fraction(str(decimal_value(value, _WORKING_DIGITS) + 0))
    simple = digits.limit_denominator(_LARGEST_DENOMINATOR)
    allowed = max(abs(digits), Fraction(float(size))) / 10**_MATCHED_DIGITS
    is_small = abs(digits) < _LARGEST_DENOMINATOR  # any large number is near a whole one
    return plain(simple) if is_small and abs(digits - simple) <= allowed else value


def by_sign(formula: Value, value_for: Callable[[int], Value]) -> Value:
    """The value that goes with the sign of a formula, which is taken not to be zero."""
    if formula.is_positive or formula.is_negative:
        return value_for(1 if formula.is_positive else -1)
    positive, negative = value_for(1), value_for(-1)
    if positive == negative:
        return positive
    if not (is_finite(positive) and is_finite(negative)):
        return BySign(formula, positive, negative)
    return positive * (1 + sp.sign(formula)) / 2 + negative * (1 - sp.sign(formula)) / 2


def in_each_case(function: Callable[..., Value], arguments: Sequence[Value]) -> Value:
    """A function of arguments, any of which may be a `BySign`."""
    split = next((argument for argument in arguments if isinstance(argument, BySign)), None)
    if split is None:
        return function(*arguments)

    def value_for(sign: int) -> Value:
        chosen = [
            (x.if_positive if sign > 0 else x.if_negative)
            if isinstance(x, BySign) and x.formula == split.formula
            else x
            for x in arguments
        ]
        return in_each_case(function, chosen)

    return by_sign(split.formula, value_for)


def where_finite(value: Value) -> Value:
    """A rate that is infinite for one sign of a constant is meant for the other."""
    if not isinstance(value, BySign):
        return value
    positive, negative = where_finite(value.if_positive), where_finite(value.if_negative)
    return negative if is_finite(negative) and not is_finite(positive) else positive
