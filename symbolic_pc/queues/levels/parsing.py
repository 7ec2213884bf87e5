"""Reading the outputs that a user defines on a queue of any length."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace

import sympy as sp

from ...core.errors import InputError, UnknownNameError
from ...core.labels import PROBABILITY
from ...core.messages import brief
from ...formulas.exact import exact
from ...formulas.grammar import Scope, expression_of, is_condition, parse_expression
from ...formulas.predicates import condition_tree
from ...formulas.symbols import substitute
from ...formulas.syntax import Node
from ...markov.definition import Wording
from ...markov.outputs.parsing import MEAN_OF, averaged, of_the_state, refuse_lacking
from ...markov.outputs.sets import warn_of_empty_set
from ...markov.outputs.time_functions import SIGNATURES
from .arguments import condition_in, in_phase, state_of
from .depths import LEVEL, check_depth, polynomial_from
from .means import Mean, Piece, of_set, of_state
from .rules import Rules, State


class LevelReader:
    """`mean` gives a formula for a mean over the queue's states, and `has` tells which exist."""

    def __init__(
        self,
        queue: Rules,
        measures: Mapping[str, sp.Expr],
        wording: Wording,
        scope: Scope,
        declared: set[str],
        mean: Callable[[Mean], sp.Expr],
        has: Callable[[State], bool],
    ) -> None:
        self._queue, self._measures, self._wording = queue, measures, wording
        self._scope, self._declared, self._mean, self._has = scope, declared, mean, has
        self._phases = range(len(queue.phases))
        self.formulas: dict[str, sp.Expr] = {}
        self._conditions: dict[str, list[sp.Basic]] = {}
        """For each set, its condition on the level in each phase."""
        self._sets: dict[str, sp.Expr] = {}
        for i, name in enumerate(queue.phases):
            if isinstance(name, str):
                self._name_set(name, [sp.S(i == j) for j in self._phases])
        self._known = ChainMap(self.formulas, dict(measures), self._sets)

    def add_set(self, name: str, given: object) -> None:
        if name in self._declared or name in self._measures:
            raise InputError("it is also the name of a parameter or a measure. Rename it.")
        if isinstance(given, str):
            self._name_set(name, self._holding(condition_tree(given)))
        elif isinstance(given, Iterable) and not isinstance(given, Mapping):
            self._name_set(name, self._listed(given))
        else:
            raise InputError("a set is a list of states, or a condition in quotes.")
        if not any(map(self._has_any, of_set(self._conditions[name], self._queue.capacity))):
            warn_of_empty_set(name)

    def _listed(self, labels: Iterable[object]) -> list[sp.Basic]:
        conditions: list[sp.Basic] = [sp.false for _ in self._phases]
        for label in labels:
            n, phase = state = state_of(self._queue, label, self._scope)
            if not self._has(state):
                raise UnknownNameError(f"The queue has no state {brief(repr(label))}.")
            conditions[phase] |= sp.Eq(LEVEL, n if n >= 0 else self._queue.capacity + 1 + n)
        return conditions

    def _has_any(self, piece: Piece) -> bool:
        """False only if the piece is known to count no state."""
        if piece.kind not in ("at", "from") or not self._queue.repeats:
            return True
        further = (self._queue.depths.bottom + len(self._phases)) * (piece.kind == "from")
        return any(self._has((piece.level + k, piece.phase)) for k in range(further + 1))

    def add(self, name: str, given: object, what: str) -> None:
        if callable(given) and not isinstance(given, sp.Basic):
            raise InputError(
                f"{what}: a function of the state needs a whole number for the capacity. Write a "
                f'formula, such as "{MEAN_OF}(max(n - 1, 0))".'
            )
        if not isinstance(given, str):
            self.formulas[name] = substitute(exact(given, what), {**self._sets, **self._measures})
            return
        queries = {**dict.fromkeys(SIGNATURES, _needs_a_finite_chain), MEAN_OF: self._mean_of}
        known = (*self._scope.known, *self._known)
        scope = Scope(self._lookup, known, {}, self._probability, self._scope.hint, queries)
        self.formulas[name] = parse_expression(given, what, scope)

    def _name_set(self, name: str, conditions: list[sp.Basic]) -> None:
        self._conditions[name] = conditions
        self._sets[name] = self._mean(of_set(conditions, self._queue.capacity))

    def _holding(self, node: Node) -> list[sp.Basic]:
        return [
            condition_in(node, self._queue, j, self._scope, self._sets_in(j).get)
            for j in self._phases
        ]

    def _sets_in(self, phase: int) -> dict[str, sp.Basic]:
        return {name: conditions[phase] for name, conditions in self._conditions.items()}

    def _lookup(self, name: str) -> sp.Expr | None:
        if name in self._known and name not in self._declared:
            return self._known[name]
        if name not in self._declared:
            refuse_lacking(name, self._wording)
        found = self._scope.lookup(name) if self._scope.lookup else None
        if found is None and name in self._queue.variables:
            raise of_the_state(name)
        return found

    def _probability(self, name: str, label: str) -> sp.Expr:
        state = state_of(self._queue, label, self._scope)
        if name != PROBABILITY or not self._has(state):
            raise UnknownNameError(f"The queue has no {name}[{brief(label)}].")
        check_depth(abs(state[0]))
        return self._mean(of_state(state))

    def _mean_of(self, arguments: list[Node]) -> sp.Expr:
        node = averaged(arguments, self._wording)
        if is_condition(node):
            return self._mean(of_set(self._holding(node), self._queue.capacity))
        capacity = self._queue.capacity
        parts = (x for j in self._phases for x in _pieces(self._in_phase(node, j), j, capacity))
        return sp.Add(*(weight * self._mean((piece,)) for weight, piece in parts if weight != 0))

    def _in_phase(self, node: Node, phase: int) -> sp.Expr:
        """A formula of the state, as one of the level. A set counts as 1 or 0."""
        sets, scope = self._sets_in(phase), in_phase(self._queue, phase, self._scope)

        def lookup(name: str) -> sp.Expr | None:
            if name in sets and name not in self._declared:
                return sp.Piecewise((1, sets[name]), (0, True))
            return scope.lookup(name) if scope.lookup else None

        return expression_of(node, replace(scope, lookup=lookup))


def _pieces(formula: sp.Expr, phase: int, capacity: sp.Expr) -> Iterator[tuple[sp.Expr, Piece]]:
    """The mean within a phase of a formula of the level, as multiples of pieces."""
    start = polynomial_from(formula, degree=1)
    if start is None and capacity.is_Symbol:
        yield sp.S.One, Piece("each", 0, phase, formula)
        return
    if start is None:
        raise InputError(
            f"in an infinite queue, {MEAN_OF} needs a formula that can be seen to end as a line in "
            f"n, such as max(n - 2, 0). For {brief(formula)}, give the queue a whole number for "
            "its capacity."
        )
    *below, first, second = (
        exact(formula.xreplace({LEVEL: sp.Integer(n)}), f"its value at n = {n}")
        for n in range(start + 2)
    )
    yield from ((value, Piece("at", n, phase)) for n, value in enumerate(below))
    slope = sp.expand(second - first)
    yield sp.expand(first - slope * start), Piece("from", start, phase)
    yield slope, Piece("moment", start, phase)


def _needs_a_finite_chain(arguments: list[Node]) -> sp.Expr:
    raise InputError("a question about time needs a whole number for the capacity.")
