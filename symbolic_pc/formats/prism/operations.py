"""The operators and functions of the PRISM language, in exact arithmetic."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple, TypeAlias

import sympy as sp

from ...formulas.size import power

Value: TypeAlias = Any
"""A bool, an int or a Fraction; a sympy expression if it is irrational or symbolic; a float only
after a division by zero. The file's own types decide which, so a type checker cannot."""


class Operation(NamedTuple):
    """An operator or a function, with its types: "bool", "int" or "double"."""

    operands: str
    """Or "alike", if they must be all numbers or all booleans."""
    result: str
    """Or "same", which is int if every operand is, and otherwise double."""
    function: Callable[..., Value]


def plain(value: Value) -> Value:
    """The cheapest exact type for a number."""
    if type(value) is int:
        return value
    if isinstance(value, sp.Rational):
        value = Fraction(int(value.p), int(value.q))
    if type(value) is Fraction and value.denominator == 1:
        return value.numerator
    return value


def _minus(a: Value, b: Value = None) -> Value:
    return -a if b is None else a - b


def _divide(a: Value, b: Value) -> Value:
    if b == 0:  # as in floating point, because models rely on min(1, n/0)
        return math.nan if a == 0 or isinstance(a, sp.Expr) else math.copysign(math.inf, a)
    return Fraction(a, b) if type(a) is int and type(b) is int else a / b


def _power(a: Value, b: Value) -> Value:
    return plain(power(sp.S(a), sp.S(b)))


def _min(*values: Value) -> Value:
    return plain(sp.Min(*values)) if any(isinstance(v, sp.Expr) for v in values) else min(values)


def _max(*values: Value) -> Value:
    return plain(sp.Max(*values)) if any(isinstance(v, sp.Expr) for v in values) else max(values)


def _floor(value: Value) -> Value:
    return plain(sp.floor(value)) if isinstance(value, sp.Expr) else math.floor(value)


def _ceil(value: Value) -> Value:
    return plain(sp.ceiling(value)) if isinstance(value, sp.Expr) else math.ceil(value)


def _round(value: Value) -> Value:
    return _floor(value + Fraction(1, 2))


def _log(value: Value, base: Value) -> Value:
    return plain(sp.log(value, base))


OPERATORS = {
    "+": Operation("double", "same", operator.add),
    "-": Operation("double", "same", _minus),
    "*": Operation("double", "same", operator.mul),
    "/": Operation("double", "double", _divide),
    "^": Operation("double", "same", _power),
    "<": Operation("double", "bool", lambda a, b: bool(a < b)),
    "<=": Operation("double", "bool", lambda a, b: bool(a <= b)),
    ">": Operation("double", "bool", lambda a, b: bool(a > b)),
    ">=": Operation("double", "bool", lambda a, b: bool(a >= b)),
    "=": Operation("alike", "bool", operator.eq),
    "!=": Operation("alike", "bool", operator.ne),
    "!": Operation("bool", "bool", operator.not_),
    "<=>": Operation("bool", "bool", operator.eq),
}

_ONE, _TWO, _SEVERAL = range(1, 2), range(2, 3), range(2, 1000)
FUNCTIONS = {
    "min": (_SEVERAL, Operation("double", "same", _min)),
    "max": (_SEVERAL, Operation("double", "same", _max)),
    "floor": (_ONE, Operation("double", "int", _floor)),
    "ceil": (_ONE, Operation("double", "int", _ceil)),
    "round": (_ONE, Operation("double", "int", _round)),
    "pow": (_TWO, OPERATORS["^"]),
    "mod": (_TWO, Operation("int", "int", operator.mod)),
    "log": (_TWO, Operation("double", "double", _log)),
}
"""Each with the numbers of arguments that it takes."""
