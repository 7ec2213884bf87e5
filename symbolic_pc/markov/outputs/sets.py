"""Named sets of states: lists of them, conditions on their variables, or functions of them."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import replace
from functools import cache, cached_property
from itertools import starmap
from typing import TypeAlias

import numpy as np
import sympy as sp

from ...arithmetic.precise import Array
from ...core.errors import InputError
from ...core.labels import label_text
from ...core.messages import brief
from ...formulas.exact import exact
from ...formulas.grammar import Scope, expression_of
from ...formulas.predicates import Predicates, condition_tree
from ...formulas.size import check_swell
from ...formulas.syntax import Node
from ..definition import ChainDefinition
from ..quantities.courses import States, flags

SetLike: TypeAlias = str | Iterable[Hashable] | Callable[..., object]


class Sets:
    """A chain's own sets, and those that a user adds. `scope` gives the parameters."""

    def __init__(self, chain: ChainDefinition, scope: Scope) -> None:
        self._chain, self._scope = chain, scope
        self.named: dict[str, States] = dict(chain.sets)

    def add(self, name: str, given: object) -> None:
        """Define a set."""
        if isinstance(given, str):
            states = self.read(condition_tree(given))
        elif callable(given):
            states = frozenset(i for i, state in enumerate(self._chain.states) if given(state))
        elif isinstance(given, Iterable) and not isinstance(given, Mapping):
            states = frozenset(map(self._chain.index, given))
        else:
            raise InputError(
                f"a set is a list of states, or a condition; got {brief(repr(given))}."
            )
        self.named[name] = states

    def read(self, node: Node) -> States:
        """The states that a name or a condition means. A state's own name means it alone."""
        size = len(self._chain.states)

        def named(word: str) -> Array | None:
            if word in self.named:
                return flags(self.named[word], size)
            return (
                np.arange(size) == self._chain.positions[word]
                if word in self._chain.positions
                else None
            )

        scope = replace(self._scope, known=(*self.named, *self._scope.known))
        return frozenset(
            np.flatnonzero(Predicates(size, self._variables, named, scope).holds(node)).tolist()
        )

    def values_of(self, node: Node, scope: Scope) -> list[sp.Expr]:
        """A formula of the variables and the parameters, in each state. A set counts as 1 or 0."""
        size, columns = len(self._chain.states), {}

        def lookup(name: str) -> sp.Expr | None:
            if name in self.named:
                columns[sp.Dummy(name)] = flags(self.named[name], size)
            elif name not in self._variables:
                return scope.lookup(name) if scope.lookup else None
            elif self._variables[name].dtype.kind == "U":
                raise InputError(f"{name} is a word. Name a set of states, and multiply by that.")
            else:
                columns[sp.Dummy(name)] = self._variables[name]
            return next(reversed(columns))

        known = (*self._variables, *self.named, *scope.known)
        formula = expression_of(node, replace(scope, lookup=lookup, known=known))
        largest = {
            x: exact(float(abs(column + 0).max()), "A state") for x, column in columns.items()
        }
        check_swell(formula, largest, "its value")

        @cache
        def at(*values: float) -> sp.Expr:
            numbers = (exact(x + 0, "A state") for x in values)
            found = formula.xreplace(dict(zip(columns, numbers, strict=True)))
            return exact(found, "its value in some state")

        rows = zip(*(column.tolist() for column in columns.values()), strict=True)
        return list(starmap(at, rows)) if columns else [formula] * size

    @cached_property
    def _variables(self) -> dict[str, Array]:
        states, names = self._chain.states, self._chain.variables
        if names:
            columns = zip(*states, strict=True) if len(names) > 1 else [states]
            return dict(zip(names, map(np.array, columns), strict=True))
        if all(isinstance(state, int | float) for state in states):
            return dict.fromkeys(("state", "n"), np.array(states))
        return {"state": np.array([label_text(state) for state in states])}
