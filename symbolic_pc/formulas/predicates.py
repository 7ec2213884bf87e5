"""Deciding conditions such as ``n == 5 and m == 1`` for many states of a chain at once."""

from __future__ import annotations

import operator
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
import sympy as sp

from ..arithmetic.precise import Array
from ..core.errors import InputError
from ..core.messages import listing, suggestion
from .evaluation import Formulas
from .grammar import Scope, expression_of
from .points import Points
from .rounding import Bounded, doubtful_points, error_bounds
from .symbols import substitute, symbols_of
from .syntax import Node, syntax_tree

Truth = TypeVar("Truth", Array, sp.Basic)

_TESTS: dict[str, Callable[[Any, Any], Any]] = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


def condition_tree(text: str) -> Node:
    """The syntax tree of a condition. A single = is read as ==, as in PRISM."""
    return syntax_tree(re.sub(r"(?<![<>=!])=(?!=)", "==", text))


def read_condition(
    node: Node, compared: Callable[[Node, Node, str], Truth], named: Callable[[str], Truth]
) -> Truth:
    """Evaluate a condition's tree, as an array of booleans or as a sympy condition.

    `compared` gives the truth of one comparison, and `named` that of a name.
    """
    parts = node.children
    if node.data in ("either", "both"):
        join = operator.or_ if node.data == "either" else operator.and_
        return reduce(join, (read_condition(part, compared, named) for part in parts))
    if node.data == "negation":
        return ~read_condition(parts[0], compared, named)
    if node.data == "comparison":
        links = zip(pairwise(parts[::2]), parts[1::2], strict=True)
        return reduce(operator.and_, (compared(*pair, str(test)) for pair, test in links))
    word = word_in(node)
    if word is None:
        raise InputError("this must be a set's name, or a condition such as n == 5.")
    return named(word)


def require_decided(difference: sp.Expr, variables: Iterable[str]) -> None:
    """Refuse a comparison that depends on more than the state."""
    if unknown := symbols_of([difference]).keys() - set(variables):
        raise InputError(
            f"{listing(sorted(unknown))} is uncertain or symbolic, so it cannot decide which "
            "states are meant. Give it a number."
        )


@dataclass(frozen=True)
class Predicates:
    """Decides conditions in each of `size` states."""

    size: int
    variables: Mapping[str, Array]
    """Each state variable's value in every state. The values are numbers, booleans or words."""
    named: Callable[[str], Array | None]
    """Gives the states in which a named condition holds, or None if there is no such name."""
    scope: Scope
    """The meanings of the names that are not state variables, such as the parameters."""

    def holds(self, node: Node) -> Array:
        """True for each state in which the condition holds."""
        return read_condition(node, self._compared, self._set)

    def _set(self, word: str) -> Array:
        if (found := self._truth(word)) is None:
            raise InputError(f"there is no set '{word}'.{suggestion(word, self.scope.known)}")
        return found

    def _truth(self, word: str) -> Array | None:
        if (found := self.named(word)) is not None:
            return found
        if word in ("true", "false"):
            return np.full(self.size, word == "true")
        values = self.variables.get(word)
        return values if values is not None and values.dtype == bool else None

    def _compared(self, left: Node, right: Node, test: str) -> Array:
        for one, other in ((left, right), (right, left)):
            values = self.variables.get(word_in(one) or "") if one.data == "name" else None
            if values is not None and values.dtype.kind in "bU":
                return self._matched(values, other, test)
        scope = self._with_variables
        difference = expression_of(left, scope) - expression_of(right, scope)
        require_decided(difference, self.variables)
        names = list(symbols_of([difference]))
        # A chain has many states, but few values of the variables in one comparison.
        columns = np.array([self.variables[name] for name in names], float).reshape(
            len(names), self.size
        )
        distinct, place = np.unique(columns, axis=1, return_inverse=True)
        points = Points(dict(zip(names, distinct, strict=True)), distinct.shape[1])
        return np.asarray(_TESTS[test](_signs(difference, points), 0))[place.ravel()]

    def _matched(self, values: Array, other: Node, test: str) -> Array:
        """Compare a variable whose values are words, or true and false, with one such value."""
        word = word_in(other) or (str(other.children[0]) if other.data == "number" else "")
        known = np.unique(values).tolist()
        meant = self._truth(word) if values.dtype == bool else word if word in known else None
        if test not in ("==", "!=") or meant is None:
            choices = [str(value).lower() if values.dtype == bool else value for value in known]
            raise InputError(
                "a word can only be compared with == or != to one of its "
                f"values.{suggestion(word, choices)}"
            )
        return np.asarray(_TESTS[test](values, meant))

    @property
    def _with_variables(self) -> Scope:
        def lookup(name: str) -> sp.Expr | None:
            if name in self.variables and self.variables[name].dtype.kind != "U":
                return sp.Symbol(name)
            return self.scope.lookup(name) if self.scope.lookup else None

        known = (*self.variables, *self.scope.known)
        return replace(
            self.scope, lookup=lookup, known=known, hint=f" A state has: {listing(self.variables)}."
        )


def _signs(difference: sp.Expr, points: Points) -> Array:
    """The sign of a difference at each point.

    Rounding must not decide a tie such as n/10 <= 0.3, so where the sign is in doubt, whole numbers
    are substituted exactly.
    """
    values = Formulas([difference])(points)
    given = {name: Bounded(column) for name, column in points.values.items()}
    signs: Array = np.sign(values[0])
    for point in doubtful_points(values, error_bounds([difference], given, points.size)):
        state = {name: float(column[point]) for name, column in points.values.items()}
        if all(x.is_integer() for x in state.values()):
            exact = substitute(difference, {name: sp.Integer(x) for name, x in state.items()})
            if exact.is_Rational:
                signs[point] = np.sign(exact.p)
    return signs


def word_in(node: Node) -> str | None:
    """The text of a name or a string, or None for any other part of a formula."""
    return str(node.children[0]).strip("'\"") if node.data in ("name", "string") else None
