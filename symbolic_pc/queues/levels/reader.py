"""Reading the outputs that a user defines on a queue of any length."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cache

import sympy as sp

from ...core.errors import InputError, UnknownNameError
from ...core.labels import PROBABILITY
from ...core.messages import brief
from ...formulas.exact import exact
from ...formulas.grammar import Scope, expression_of, is_condition
from ...formulas.predicates import condition_tree
from ...formulas.syntax import Node
from ...markov.definition import Wording
from ...markov.outputs.mapping import ChainOutputs
from ...markov.outputs.parsing import MEAN_OF, OutputReader, StateFunction
from .arguments import condition_in, in_phase, state_of
from .depths import LEVEL, check_depth, polynomial_from
from .rules import Rules, State
from .state_sums import Piece, StateSum, of_set, of_state


class LevelReader(OutputReader):
    """Reads outputs about the states of `queue`.

    The model supplies three functions. `mean` turns a state sum into a formula of its terms, `has`
    says whether a state exists, and `outputs` makes the outputs from their formulas and meanings.
    """

    def __init__(
        self,
        queue: Rules,
        scope: Scope | None,
        parameters: Iterable[str],
        measures: Mapping[str, sp.Expr],
        wording: Wording,
        mean: Callable[[StateSum], sp.Expr],
        has: Callable[[State], bool],
        outputs: Callable[[Mapping[str, sp.Expr], Mapping[str, str]], ChainOutputs],
    ) -> None:
        super().__init__(scope, parameters, measures, queue.variables, wording)
        self._queue, self._mean, self._has, self._outputs = queue, cache(mean), has, outputs
        self._phases = range(len(queue.phases))
        self._conditions: dict[str, list[sp.Basic]] = {
            name: [sp.S(i == j) for j in self._phases]
            for i, name in enumerate(queue.phases)
            if isinstance(name, str)
        }
        """For each set, its condition on the level in each phase."""

    def outputs(self, meanings: Mapping[str, str]) -> ChainOutputs:
        return self._outputs(self.formulas, meanings)

    @property
    def set_names(self) -> Collection[str]:
        return self._conditions.keys()

    def define_set(self, name: str, given: object) -> bool:
        if isinstance(given, str):
            self._conditions[name] = self._holding(condition_tree(given))
        elif isinstance(given, Iterable) and not isinstance(given, Mapping):
            self._conditions[name] = self._listed(given)
        else:
            raise InputError("a set is a list of states, or a condition in quotes.")
        return any(map(self._has_any, of_set(self._conditions[name], self._queue.capacity)))

    def probability_of_set(self, name: str) -> sp.Expr:
        return self._mean(of_set(self._conditions[name], self._queue.capacity))

    def _listed(self, labels: Iterable[object]) -> list[sp.Basic]:
        """The condition on the level in each phase, for a set that is given as a list of states."""
        conditions: list[sp.Basic] = [sp.false for _ in self._phases]
        for label in labels:
            n, phase = state = state_of(self._queue, label, self.scope)
            if not self._has(state):
                raise UnknownNameError(f"The queue has no state {brief(repr(label))}.")
            conditions[phase] |= sp.Eq(LEVEL, n if n >= 0 else self._queue.capacity + 1 + n)
        return conditions

    def _has_any(self, piece: Piece) -> bool:
        """Whether a piece may count some state.

        It is false only if the piece surely counts none.
        """
        if piece.kind not in ("at", "from") or not self._queue.repeats:
            return True
        further = (self._queue.depths.bottom + len(self._phases)) * (piece.kind == "from")
        return any(self._has((piece.level + k, piece.phase)) for k in range(further + 1))

    def mean_of_function(self, function: StateFunction, what: str) -> sp.Expr:
        raise InputError(
            f"{what}: a function of the state needs a whole number for the capacity. Write a "
            f'formula, such as "{MEAN_OF}(max(n - 1, 0))".'
        )

    def of_time(self, name: str, arguments: list[Node]) -> sp.Expr:
        raise InputError("a question about time needs a whole number for the capacity.")

    def _holding(self, node: Node) -> list[sp.Basic]:
        """A condition on the state, as a condition on the level in each phase."""
        return [
            condition_in(node, self._queue, j, self.scope, self._sets_in(j).get)
            for j in self._phases
        ]

    def _sets_in(self, phase: int) -> dict[str, sp.Basic]:
        return {name: conditions[phase] for name, conditions in self._conditions.items()}

    def probability(self, label: str) -> sp.Expr:
        state = state_of(self._queue, label, self.scope)
        if not self._has(state):
            raise UnknownNameError(f"The queue has no {PROBABILITY}[{brief(label)}].")
        check_depth(abs(state[0]))
        return self._mean(of_state(state))

    def mean_of(self, node: Node) -> sp.Expr:
        if is_condition(node):
            return self._mean(of_set(self._holding(node), self._queue.capacity))
        capacity = self._queue.capacity
        parts = (x for j in self._phases for x in _pieces(self._in_phase(node, j), j, capacity))
        return sp.Add(*(weight * self._mean((piece,)) for weight, piece in parts if weight != 0))

    def _in_phase(self, node: Node, phase: int) -> sp.Expr:
        """A formula of the state, as a formula of the level in one phase.

        A set counts as 1 or 0.
        """
        sets, scope = self._sets_in(phase), in_phase(self._queue, phase, self.scope)

        def lookup(name: str) -> sp.Expr | None:
            if name in sets and name not in self.declared:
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
