"""Holding many states in arrays, and evaluating terms in all of them at once.

A state's *code* is one integer whose digits, in a mixed radix, are the values of the variables. So
codes sort as states do. A transition changes the code by a *shift*, and the shifts of synchronised
commands add up. A *batch* is an array of states, and a *column* is an array with a term's value in
each of them.

Arithmetic and logic on small integers are done as array operations. They can neither fail nor
round, so they give exactly what `Term.value` would. Any other term is evaluated by `Term.value`,
once for each distinct combination of the variables that it reads.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from ...arithmetic.precise import Array
from ...core.errors import InputError
from .terms import State, Term, tentative
from .values import Value, is_finite, is_symbolic, where_finite

if TYPE_CHECKING:
    from .declarations import Variable

SMALL = 2**40
"""Integers below this may be held in int64 arrays: a sum would need 2²³ of them to overflow."""

_Operation = Callable[[Array, Array], Array]


class Coding:
    """Converts between states and their codes, which are Python ints if int64 is too short."""

    def __init__(self, variables: Sequence[Variable]) -> None:
        self.variables = variables
        self.lows = [int(variable.values[0]) for variable in variables]
        self.highs = [int(variable.values[-1]) for variable in variables]
        self.sizes = [high - low + 1 for low, high in zip(self.lows, self.highs, strict=True)]
        self.strides = [math.prod(self.sizes[place + 1 :]) for place in range(len(variables))]
        largest = max([math.prod(self.sizes), *map(abs, self.lows + self.highs)])
        self.dtype = np.dtype(np.int64 if largest < 2**62 else object)

    def encode(self, states: Iterable[State]) -> list[int]:
        """The code of each state."""
        offset = sum(map(int.__mul__, self.strides, self.lows))
        return [sum(map(int.__mul__, self.strides, state)) - offset for state in states]

    def decode(self, listed: Sequence[int] | Array) -> States:
        """The batch of the states that have these codes."""
        codes = np.array(listed, dtype=self.dtype)
        digits = zip(self.strides, self.sizes, self.lows, strict=True)
        columns = [codes // stride % size + low for stride, size, low in digits]
        values = np.array(columns, dtype=self.dtype).reshape(len(columns), len(codes))
        is_small = np.abs(values).max(initial=0) < SMALL
        values = values.astype(np.int64 if is_small else object, copy=False)
        return States(self, codes, values, np.arange(len(codes)))


@dataclass(frozen=True)
class States:
    """A selection from a batch of states: those at the indices in `positions`."""

    coding: Coding
    codes: Array
    """The codes of the whole batch, and not only of the selection."""
    values: Array
    """The variables' values in the whole batch, with a row for each variable."""
    positions: Array

    def __len__(self) -> int:
        return len(self.positions)

    def only(self, chosen: Array) -> States:
        """Narrow the selection by a boolean mask or an array of indices."""
        return replace(self, positions=self.positions[chosen])

    def column(self, place: int) -> Array:
        """One variable's value in each selected state, with 0 and 1 for false and true."""
        return self.values[place].take(self.positions)

    def tuples(self) -> list[State]:
        """The selected states as tuples, which is how `Term.value` takes them."""
        columns = [
            (self.column(place) > 0 if variable.kind == "bool" else self.column(place)).tolist()
            for place, variable in enumerate(self.coding.variables)
        ]
        return list(zip(*columns, strict=True)) if columns else [()] * len(self)

    def distinct(self, places: Iterable[int]) -> tuple[list[State], Array]:
        """Group the states by the values of the variables at `places`.

        Returns one state from each group, and for every selected state the index of its group.
        """
        coding = self.coding
        keys = np.zeros(len(self), dtype=coding.dtype)
        for place in places:
            digits = self.column(place).astype(coding.dtype, copy=False) - coding.lows[place]
            keys += digits * coding.strides[place]
        _, first, numbers = np.unique(keys, return_index=True, return_inverse=True)
        return self.only(first).tuples(), numbers

    def describe(self, state: State) -> str:
        """Write a state for a message, as in ``(x=1, on=true)``."""
        pairs = zip(self.coding.variables, state, strict=True)
        return f"({', '.join(f'{v.name}={str(value).lower()}' for v, value in pairs)})"


# Evaluating a term in a batch


class _NeedsExactValues(Exception):
    """A term cannot be evaluated by array operations on small integers."""

    pass


def column(term: Term, states: States) -> Array:
    """Evaluate a term in each state. The array holds objects unless all values are small integers.

    While `tentative` is set, a value that cannot be computed is None.
    """
    try:
        values = _integers(term, states)
    except _NeedsExactValues:
        distinct, numbers = states.distinct(term.reads)
        found = [_value(term, state) for state in distinct]
        is_small = all(isinstance(value, int) and abs(value) < SMALL for value in found)
        return np.fromiter(found, np.int64 if is_small else object)[numbers]
    return values if values.ndim else np.full(len(states), values)


def where(condition: Term, states: States) -> States:
    """Select the states in which a condition holds."""
    return states.only(column(condition, states).astype(bool))


def makes_move(weight: Term, states: States) -> Array:
    """A mask of the states in which a branch's weight gives a transition.

    The signs of the weight's parts usually decide this, with no exact arithmetic. That saves up to
    a third of the time on models whose rates vary with the state. A negative weight gives no
    transition here: it is reported later, and following it might only run into the limit on size.
    """
    signs = np.broadcast_to(_signs(weight, states), len(states))
    flags = signs != 0 if weight.symbolic else signs > 0
    if (unknown := np.isnan(signs)).any():
        distinct, numbers = states.only(unknown).distinct(weight.reads)
        found = [_may_be_positive(where_finite(_value(weight, state))) for state in distinct]
        flags[unknown] = np.array(found)[numbers]
    return flags


def _may_be_positive(value: Value) -> bool:
    if isinstance(value, int | Fraction):
        return value > 0
    return isinstance(value, sp.Expr) and value != 0


def _value(term: Term, state: State) -> Value:
    try:
        return term.value(state)
    except InputError:
        if tentative.get():
            return None
        raise


def _constant(term: Term) -> Value:
    try:
        return term.value(())
    except InputError:  # it may lie in a branch that no state takes
        raise _NeedsExactValues from None


def _product(a: Array, b: Array) -> Array:
    if int(np.abs(a).max(initial=0)) * int(np.abs(b).max(initial=0)) >= SMALL:
        raise _NeedsExactValues
    return np.multiply(a, b)


def _remainder(a: Array, b: Array) -> Array:
    if b.min(initial=1) <= 0:
        raise _NeedsExactValues
    return np.mod(a, b)


_UNARY: dict[str, Callable[[Array], Array]] = {"!": np.logical_not, "-": np.negative}
_BINARY: dict[str, _Operation] = {
    "+": np.add,
    "-": np.subtract,
    "*": _product,
    "mod": _remainder,
    "min": np.minimum,
    "max": np.maximum,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "=": np.equal,
    "!=": np.not_equal,
    "<=>": np.equal,
    "&": np.logical_and,
    "|": np.logical_or,
    "=>": np.less_equal,
}


def _integers(term: Term, states: States) -> Array:
    """Evaluate a term by array operations, or raise `_NeedsExactValues`."""
    if not term.reads:
        if isinstance(value := _constant(term), int) and abs(value) < SMALL:
            return np.array(value)
        raise _NeedsExactValues
    if term.place is not None and states.values.dtype != object:
        return states.column(term.place)
    if not term.operators or not set(term.operators) <= {"?", *_UNARY, *_BINARY}:
        raise _NeedsExactValues
    operands = [_integers(operand, states) for operand in term.operands]
    if term.operators == ("?",):
        return _chosen(operands[:-1:2], [*operands[1::2], operands[-1]])
    if len(operands) == 1:
        return _UNARY.get(term.operators[0], np.asarray)(operands[0])  # min(x) is x
    return _applied_in_turn(_BINARY, term, operands)


def _chosen(tests: list[Array], choices: list[Array]) -> Array:
    return np.select([test.astype(bool) for test in tests], choices[:-1], choices[-1])


def _applied_in_turn(operations: dict[str, _Operation], term: Term, operands: list[Array]) -> Array:
    """Apply a term's binary operators from left to right, as `operations` implements them."""
    if len(term.operators) == 1:
        return reduce(operations[term.operators[0]], operands)
    result = operands[0]
    for name, operand in zip(term.operators, operands[1:], strict=True):
        result = operations[name](result, operand)
    return result


def _sign_of_sum(a: Array, b: Array) -> Array:
    return np.where(a * b < 0, np.nan, np.sign(a + b))


_SIGN_RULES: dict[str, _Operation] = {
    "+": _sign_of_sum,
    "-": lambda a, b: _sign_of_sum(a, -b),
    "*": np.multiply,
    "/": lambda a, b: np.where(b == 0, np.nan, a * b),
    "min": np.minimum,
    "max": np.maximum,
}


def _signs(term: Term, states: States) -> Array:
    """The sign of a term in each state: −1, 0 or 1, or NaN where its parts' signs do not decide.

    Symbolic constants are set to 1. A formula that is not zero there is not identically zero.
    """
    try:
        if term.reads:
            return np.sign(_integers(term, states), dtype=float)
        value = _constant(term)
    except _NeedsExactValues:
        return _signs_from_parts(term, states)
    if is_symbolic(value):
        try:
            value = value.xreplace(dict.fromkeys(value.free_symbols, sp.S.One)) or sp.nan
        except ValueError:  # sympy cannot compare the parts of min(5, 1/(1 − p)) there
            value = sp.nan
    if not is_finite(value) or (isinstance(value, sp.Expr) and not value.is_Rational):
        return np.array(np.nan)
    return np.array(float(bool(value > 0)) - float(bool(value < 0)))


def _signs_from_parts(term: Term, states: States) -> Array:
    names = set(term.operators)
    # max(0, −a) is zero at a = 1, and yet is not always zero.
    rules = _SIGN_RULES.keys() - ({"min", "max"} if term.symbolic else set())
    if len(term.operands) > 1 and names <= rules:
        return _applied_in_turn(_SIGN_RULES, term, [_signs(part, states) for part in term.operands])
    if names == {"?"}:
        try:
            tests = [_integers(test, states) for test in term.operands[:-1:2]]
        except _NeedsExactValues:
            return np.array(np.nan)
        choices = [*term.operands[1::2], term.operands[-1]]
        return _chosen(tests, [_signs(choice, states) for choice in choices])
    return np.array(np.nan)
