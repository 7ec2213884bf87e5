"""The values of PRISM expressions, and the language's operators and functions on them.

PRISM computes in doubles, and models rely on their infinities, as in ``min(1, n/0)``. Here
infinities and NaN are floats, and every finite number is exact.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple, TypeAlias

import sympy as sp

from ...arithmetic.constants import decimal_value
from ...core.errors import LimitError
from ...formulas.limits import check_digits, power

Value: TypeAlias = Any
"""A bool, an int or a Fraction; a sympy expression if the value is irrational or symbolic; a float
or a `BySign` only if it is not finite. The types in the PRISM file decide which, so a type checker
cannot.
"""

_WORKING_DIGITS, _MATCHED_DIGITS, _LARGEST_DENOMINATOR = 70, 60, 10**12
"""A number is taken to be a fraction if, computed to the first of these many digits, it matches the
fraction to the second, and the denominator is at most the third. A match by chance would give only
about 24 digits.
"""


class BySign(NamedTuple):
    """A value that depends on the sign of a symbolic formula, as mu/0 is either +∞ or −∞."""

    formula: sp.Expr
    if_positive: Value
    if_negative: Value


def plain(value: Value) -> Value:
    """Convert a rational number to an int or a Fraction, which are much faster than sympy's."""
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
    """Whether a value is finite, whatever the signs of the symbolic constants are."""
    return not isinstance(value, float | BySign)


def is_symbolic(value: Value) -> bool:
    """Whether a value is a formula that contains uncertain or symbolic constants."""
    return isinstance(value, sp.Expr) and not value.is_number


def recognised(value: Value, size: Value = 0) -> Value:
    """Replace a constant such as log(8, 4) by the fraction that it equals, which sympy misses.

    If the value is a sum whose terms may have cancelled, `size` is the magnitude of those terms.
    """
    if not isinstance(value, sp.Expr) or value.is_Rational or not value.is_number:
        return plain(value)
    digits = Fraction(str(decimal_value(value, _WORKING_DIGITS) + 0))
    simple = digits.limit_denominator(_LARGEST_DENOMINATOR)
    allowed = max(abs(digits), Fraction(float(size))) / 10**_MATCHED_DIGITS
    is_small = abs(digits) < _LARGEST_DENOMINATOR  # any large number is near a whole one
    return plain(simple) if is_small and abs(digits - simple) <= allowed else value


def by_sign(formula: Value, value_for: Callable[[int], Value]) -> Value:
    """The value of `value_for` at the sign, 1 or −1, of a formula that is taken not to be zero.

    If the sign is unknown, the result covers both cases.
    """
    if formula.is_positive or formula.is_negative:
        return value_for(1 if formula.is_positive else -1)
    positive, negative = value_for(1), value_for(-1)
    if positive == negative:
        return positive
    if not (is_finite(positive) and is_finite(negative)):
        return BySign(formula, positive, negative)
    return positive * (1 + sp.sign(formula)) / 2 + negative * (1 - sp.sign(formula)) / 2


def in_each_case(function: Callable[..., Value], *arguments: Value) -> Value:
    """Apply a function to arguments. If any is a `BySign`, apply it once for each sign."""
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
        return in_each_case(function, *chosen)

    return by_sign(split.formula, value_for)


def where_finite(value: Value) -> Value:
    """Choose the finite case of a `BySign`, or else the positive one.

    A rate that is infinite for one sign of a constant must be meant for the other sign.
    """
    if not isinstance(value, BySign):
        return value
    positive, negative = where_finite(value.if_positive), where_finite(value.if_negative)
    return negative if is_finite(negative) and not is_finite(positive) else positive


# Operators and functions


class Operation(NamedTuple):
    """An operator or a function of the language, with its types: "bool", "int" or "double"."""

    operands: str
    """The operands' type, or "alike" if they must be all numbers or all booleans."""
    result: str
    """The result's type, or "same", which means int if every operand is, and otherwise double."""
    function: Callable[..., Value]
    prism_differs: Callable[..., str] | None = None
    """Given the operands' type and values, says what PRISM would do differently, or returns ""."""


def _is_rational(*values: Value) -> bool:
    return all(type(value) in (int, Fraction) for value in values)


def _sum(a: Value, b: Value) -> Value:
    if type(a) is int is type(b) or _is_rational(a, b):
        return a + b
    if isinstance(a, float) or isinstance(b, float):
        return sum(x for x in (a, b) if isinstance(x, float))
    return recognised(a + b, 0 if is_symbolic(a) else abs(a))


def _minus(a: Value, b: Value = None) -> Value:
    return -a if b is None else _sum(a, -b)


def _times(a: Value, b: Value) -> Value:
    if type(a) is int is type(b) or _is_rational(a, b):
        return a * b
    for infinite, other in ((a, b), (b, a)):
        if isinstance(infinite, float) and isinstance(other, sp.Expr):
            return by_sign(other, infinite.__mul__)
    return recognised(a * b)


def _divide(a: Value, b: Value) -> Value:
    if b == 0:
        return _times(a, math.inf)
    if isinstance(b, float):
        return a / b if isinstance(a, float) or math.isnan(b) else 0
    return Fraction(a, b) if type(a) is int and type(b) is int else _times(a, Fraction(1) / b)


def _power(a: Value, b: Value) -> Value:
    if not is_symbolic(a) and not is_symbolic(b):
        if isinstance(a, float) or isinstance(b, float):
            return plain(math.pow(a, b))
        if a == 0 and b < 0:
            return math.inf
        if a < 0 and type(plain(b)) is not int:
            return math.nan
    base, exponent = sp.S(a), sp.S(b)
    try:
        return recognised(power(base, exponent))
    except LimitError:
        if not (base.is_number and base > 0 and exponent.is_number) or type(a) is int is type(b):
            raise
    # The fraction would be enormous. sympy would turn exp(b·log a) back into it, but not this.
    logarithm = 2 * sp.atanh((base - 1) / (base + 1))
    check_digits(abs(float(exponent * logarithm)) / math.log(10))
    return sp.exp(exponent * logarithm)


def _extreme(
    of_numbers: Callable[..., Value], of_formulas: Callable[..., Value]
) -> Callable[..., Value]:
    def extreme(*values: Value) -> Value:
        if not any(isinstance(value, sp.Expr) for value in values):
            return of_numbers(values)
        # As among doubles, NaN wins no comparison, so it stays only if it comes first.
        if isinstance(values[0], float) and math.isnan(values[0]):
            return math.nan
        found = of_formulas(*(x for x in values if not (isinstance(x, float) and math.isnan(x))))
        return float(found) if found.is_infinite else plain(found)

    return extreme


def _comparison(test: Callable[[Value, Value], object]) -> Callable[[Value, Value], bool]:
    def compare(a: Value, b: Value) -> bool:
        if isinstance(a, sp.Expr) or isinstance(b, sp.Expr):
            difference = _minus(a, b)
            a, b = difference if isinstance(difference, float) else sp.sign(difference), 0
        return bool(test(a, b))

    return compare


def _floor(value: Value) -> Value:
    return plain(sp.floor(value)) if isinstance(value, sp.Expr) else math.floor(value)


def _ceil(value: Value) -> Value:
    return plain(sp.ceiling(value)) if isinstance(value, sp.Expr) else math.ceil(value)


def _round(value: Value) -> Value:
    return _floor(_sum(value, Fraction(1, 2)))


def _log(value: Value, base: Value) -> Value:
    def natural(x: Value) -> Value:
        if not is_symbolic(x) and (isinstance(x, float) or x <= 0):
            return -math.inf if x == 0 else x if x > 0 else math.nan
        return plain(sp.log(x))

    return _divide(natural(value), natural(base))


def _negative_exponent(kind: str, base: Value, exponent: Value) -> str:
    is_rejected = kind == "int" and type(exponent) is int and exponent < 0
    return "rejects a negative power of an integer" if is_rejected else ""


def _negative_modulus(kind: str, value: Value, modulus: Value) -> str:
    return "rejects mod with a negative divisor" if type(modulus) is int and modulus < 0 else ""


def _later_nan(kind: str, first: Value, *others: Value) -> str:
    has_nan = any(isinstance(value, float) and math.isnan(value) for value in others)
    return "gives NaN for a min or a max of NaN" if has_nan and first == first else ""


OPERATORS = {
    "+": Operation("double", "same", _sum),
    "-": Operation("double", "same", _minus),
    "*": Operation("double", "same", _times),
    "/": Operation("double", "double", _divide),
    "^": Operation("double", "same", _power, _negative_exponent),
    "<": Operation("double", "bool", _comparison(operator.lt)),
    "<=": Operation("double", "bool", _comparison(operator.le)),
    ">": Operation("double", "bool", _comparison(operator.gt)),
    ">=": Operation("double", "bool", _comparison(operator.ge)),
    "=": Operation("alike", "bool", _comparison(operator.eq)),
    "!=": Operation("alike", "bool", _comparison(operator.ne)),
    "!": Operation("bool", "bool", operator.not_),
    "<=>": Operation("bool", "bool", operator.eq),
}

_ONE, _TWO, _SEVERAL = range(1, 2), range(2, 3), range(1, 1_000_000)
FUNCTIONS = {
    "min": (_SEVERAL, Operation("double", "same", _extreme(min, sp.Min), _later_nan)),
    "max": (_SEVERAL, Operation("double", "same", _extreme(max, sp.Max), _later_nan)),
    "floor": (_ONE, Operation("double", "int", _floor)),
    "ceil": (_ONE, Operation("double", "int", _ceil)),
    "round": (_ONE, Operation("double", "int", _round)),
    "pow": (_TWO, OPERATORS["^"]),
    "mod": (_TWO, Operation("int", "int", operator.mod, _negative_modulus)),
    "log": (_TWO, Operation("double", "double", _log)),
}
"""For each function, the numbers of arguments that it may take, and its operation."""
