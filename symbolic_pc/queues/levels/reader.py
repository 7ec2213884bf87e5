"""Reading the outputs that a user defines on a queue of any length."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from functools import cache

import sympy as sp

from ...core.errors import InputError, NoClosedFormError, UnknownNameError
from ...core.labels import PROBABILITY
from ...core.messages import brief
from ...formulas.grammar import Scope, expression_of, is_condition
from ...formulas.predicates import condition_tree
from ...formulas.syntax import Node
from ...markov.definition import Wording
from ...markov.outputs.mapping import ChainOutputs
from ...markov.outputs.parsing import MEAN_OF, OutputReader, Question, StateFunction
from .arguments import condition_in, in_phase, named_state
from .cuts import BOTTOM, LEVEL, check_depth, counts_in
from .durations import Asked
from .rules import Rules
from .state_sums import Piece, StateSum, at_level, by_base, of_set


class LevelReader(OutputReader):
    """Reads outputs about the states of `queue`.

    The model supplies four functions. `mean` turns a state sum into a formula of its terms, and
    `ask` does so for a question about a duration. `has` says whether a level exists in a phase, and
    `outputs` makes the outputs from their formulas and meanings.
    """

    def __init__(
        self,
        queue: Rules,
        scope: Scope | None,
        parameters: Iterable[str],
        measures: Mapping[str, sp.Expr],
        wording: Wording,
        mean: Callable[[StateSum], sp.Expr],
        has: Callable[[sp.Expr, int], bool],
        outputs: Callable[[Mapping[str, sp.Expr], Mapping[str, str]], ChainOutputs],
        ask: Callable[[Asked], sp.Expr],
    ) -> None:
        super().__init__(scope, parameters, measures, queue.variables, wording)
        self._queue, self._mean, self._has, self._outputs = queue, cache(mean), has, outputs
        self._phases, self._ask = range(len(queue.phases)), ask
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
        return any(map(self._has_any, self._checked(of_set(self._conditions[name]))))

    def probability_of_set(self, name: str) -> sp.Expr:
        return self._mean(of_set(self._conditions[name]))

    def _listed(self, labels: Iterable[object]) -> list[sp.Basic]:
        """The condition on the level in each phase, for a set that is given as a list of states."""
        conditions: list[sp.Basic] = [sp.false for _ in self._phases]
        for label in labels:
            level, phase = named_state(self._queue, label, self.scope)
            if not self._has(level, phase):
                raise UnknownNameError(f"The queue has no state {brief(repr(label))}.")
            conditions[phase] |= sp.Eq(LEVEL, level)
        return conditions

    def _has_any(self, piece: Piece) -> bool:
        """Whether a piece may count some state. It is false only if it surely counts none."""
        try:
            cuts, own = piece.cuts(self._queue.is_infinite), self._queue.cuts
        except NoClosedFormError:
            return True
        if counts_in(cuts):
            return True
        further = own[BOTTOM].stop + len(self._phases) * max(self._queue.reach)
        levels = (n for n in range(cuts[BOTTOM].stop + further + 1) if piece.at(n) != 0)
        return any(self._has(sp.Integer(level), piece.phase) for level in levels)

    def _checked(self, mean: StateSum) -> StateSum:
        """Refuse a sum that cannot be taken over an infinite queue. Any finite one can be."""
        for piece in mean if self._queue.is_infinite else ():
            if by_base(piece.far_weight()) is None:
                raise InputError(
                    f"in an infinite queue, {MEAN_OF} needs a formula that ends as a polynomial in "
                    f"n, a power z^n, or sums and products of those. For {brief(piece.weight)}, "
                    "give "
                    "the queue a whole number for its capacity."
                )
        return mean

    def mean_of_function(self, function: StateFunction, what: str) -> sp.Expr:
        raise InputError(
            f"{what}: a function of the state needs a whole number for the capacity. Write a "
            f'formula, such as "{MEAN_OF}(max(n - 1, 0))".'
        )

    def is_term(self, name: str) -> bool:
        return not name.isidentifier() and name not in self.declared

    def of_time(self, name: str, arguments: list[Node], start: Node | None) -> sp.Expr:
        raise InputError(f"{name} needs a whole number for the capacity.")

    def of_duration(self, question: Question, target: Node | None, start: Node | None) -> sp.Expr:
        if self._wording.untimed and target is not None:
            raise InputError(self._wording.untimed)
        sets = (
            None if x is None else self._checked(of_set(self._holding(x))) for x in (target, start)
        )
        return self._ask(Asked(question, *sets))

    def _holding(self, node: Node) -> list[sp.Basic]:
        """A condition on the state, as a condition on the level in each phase."""
        return [
            condition_in(node, self._queue, j, self.scope, self._sets_in(j).get)
            for j in self._phases
        ]

    def _sets_in(self, phase: int) -> dict[str, sp.Basic]:
        return {name: conditions[phase] for name, conditions in self._conditions.items()}

    def probability(self, label: str) -> sp.Expr:
        level, phase = named_state(self._queue, label, self.scope)
        if not self._has(level, phase):
            raise UnknownNameError(f"The queue has no {PROBABILITY}[{brief(label)}].")
        check_depth(abs(int(level.as_coeff_Add()[0])))
        return self._mean(at_level([phase], level))

    def mean_of(self, node: Node) -> sp.Expr:
        if is_condition(node):
            return self._mean(self._checked(of_set(self._holding(node))))
        weights = ((j, self._in_phase(node, j)) for j in self._phases)
        return self._mean(self._checked(tuple(Piece(j, w) for j, w in weights if w != 0)))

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
