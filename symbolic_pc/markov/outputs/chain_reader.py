"""Reading outputs for a finite chain: its states, its sets of states, and the functions of time.

`parsing` knows the language of outputs. This module says what its names mean for a finite chain,
and turns each probability, mean or question about time into a `Reward`.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property, partial
from itertools import starmap
from typing import cast

import numpy as np
import sympy as sp

from ...arithmetic.precise import Array
from ...core.errors import InputError, UnknownNameError, warn
from ...core.labels import label_text, probability_name
from ...core.messages import brief
from ...formulas.exact import exact
from ...formulas.grammar import Scope, expression_of, is_condition, parse_expression
from ...formulas.limits import check_state_digits
from ...formulas.predicates import Predicates, condition_tree
from ...formulas.symbols import symbols_of
from ...formulas.syntax import Node
from ..definition import ChainDefinition
from ..quantities.durations import Duration
from ..quantities.journeys import Journey
from ..quantities.propagation import States, flags
from ..quantities.quantity import LONG_RUN
from ..quantities.rewards import Reward, Term, quantity_of
from ..quantities.time_queries import Questions
from .chain_solver import ChainSolver
from .mapping import ChainOutputs
from .parsing import TIME_TO, OutputReader, Question, StateFunction
from .solver import Definition


class ChainReader(OutputReader):
    """Reads a finite chain's outputs, including any that are written in the chain's `Dialect`."""

    def __init__(self, chain: ChainDefinition, scope: Scope | None) -> None:
        super().__init__(scope, chain.table.symbols, chain.measures, chain.variables, chain.wording)
        self.chain, self._sets = chain, dict(chain.sets)
        self.terms: dict[str, Term] = dict(chain.rewards)
        self._of_sets: dict[States, sp.Expr] = {}
        self._journeys: dict[str, Journey] = {}

    def add(self, name: str, definition: object, what: str) -> None:
        dialect = self.chain.dialect
        if isinstance(definition, str) and dialect is not None and dialect.recognises(definition):
            self.formulas |= dialect.read(name, definition, what, self)
        else:
            super().add(name, definition, what)

    def outputs(self, meanings: Mapping[str, str]) -> ChainOutputs:
        definitions: dict[str, Definition] = {}
        for name, formula in self.formulas.items():
            term = self.terms.get(formula.name) if formula.is_Symbol else None
            definitions[name] = term if isinstance(term, int) else formula
        return ChainOutputs(ChainSolver(self.chain, self.terms), definitions, meanings)

    def symbol(self, term: Reward) -> sp.Expr:
        """Add a term, and return the symbol that stands for it."""
        symbol = sp.Symbol(f"(term {len(self.terms)})")  # no user's name has brackets
        self.terms[symbol.name] = term
        return symbol

    # States and sets

    @property
    def set_names(self) -> Collection[str]:
        return self._sets.keys()

    def named_set(self, name: str) -> States | None:
        """The states of a set, if there is one of that name."""
        return self._sets.get(name)

    def define_set(self, name: str, given: object) -> bool:
        if isinstance(given, str):
            states = self.states_in(condition_tree(given))
        elif callable(given):
            states = frozenset(i for i, state in enumerate(self.chain.states) if given(state))
        elif isinstance(given, Iterable) and not isinstance(given, Mapping):
            states = frozenset(map(self.chain.index, given))
        else:
            raise InputError(
                f"a set is a list of states, or a condition; got {brief(repr(given))}."
            )
        self._sets[name] = states
        return bool(states)

    def states_in(self, node: Node) -> States:
        """The states that a name or a condition means. A state's own name means it alone."""
        size, positions = len(self.chain.states), self.chain.positions

        def named(word: str) -> Array | None:
            if word in self._sets:
                return flags(self._sets[word], size)
            return np.arange(size) == positions[word] if word in positions else None

        scope = self.scope if self._in_study else Scope(lambda name: None)
        scope = replace(scope, known=(*self._sets, *scope.known))
        holds = Predicates(size, self._columns, named, scope).holds(node)
        return frozenset(np.flatnonzero(holds).tolist())

    @cached_property
    def _columns(self) -> dict[str, Array]:
        """The value of each state variable in every state, by the variable's name."""
        states, names = self.chain.states, self.chain.variables
        if names:
            columns = zip(*states, strict=True) if len(names) > 1 else [states]
            return dict(zip(names, map(np.array, columns), strict=True))
        if all(isinstance(state, int | float) for state in states):
            return dict.fromkeys(("state", "n"), np.array(states))
        return {"state": np.array([label_text(state) for state in states])}

    def probability_of_set(self, name: str) -> sp.Expr:
        if (states := self._sets[name]) not in self._of_sets:
            self._of_sets[states] = self.symbol(Reward.of_set(states))
        return self._of_sets[states]

    def probability(self, label: str) -> sp.Expr:
        try:
            state = self.chain.index(label)
        except UnknownNameError:  # it may be written with parameters, as pi[N - 1] is
            state = self.chain.index(",".join(map(self._whole_number_in, label.split(","))))
        symbol = sp.Symbol(probability_name(self.chain.states[state]))
        self.terms[symbol.name] = state
        return symbol

    def _whole_number_in(self, text: str) -> str:
        """Evaluate one part of a state's label if it is a whole number, such as N - 1."""
        with suppress(InputError):
            if (value := parse_expression(text, "A state", self.scope)).is_Integer:
                return str(value)
        return text

    def mean_of(self, node: Node) -> sp.Expr:
        if is_condition(node):
            return self.symbol(Reward.of_set(self.states_in(node)))
        values = self._values_of(node)
        return self.symbol(Reward.of(enumerate(values), "a mean over the states"))

    def _values_of(self, node: Node) -> list[sp.Expr]:
        """The value in each state of a formula of the state. A set counts as 1 or 0."""
        size, scope, columns = len(self.chain.states), self.scope, {}

        def lookup(name: str) -> sp.Expr | None:
            if name in self._sets:
                columns[sp.Dummy(name)] = flags(self._sets[name], size)
            elif name not in self._columns:
                return self.parameter(name)
            elif self._columns[name].dtype.kind == "U":
                raise InputError(f"{name} is a word. Name a set of states, and multiply by that.")
            else:
                columns[sp.Dummy(name)] = self._columns[name]
            return next(reversed(columns))

        known = (*self._columns, *self._sets, *scope.known)
        formula = expression_of(node, replace(scope, lookup=lookup, known=known))
        largest = {
            x: exact(float(abs(column + 0).max()), "A state") for x, column in columns.items()
        }
        check_state_digits(formula, largest, "its value")

        @cache
        def at(*values: float) -> sp.Expr:
            numbers = (exact(x + 0, "A state") for x in values)
            found = formula.xreplace(dict(zip(columns, numbers, strict=True)))
            return exact(found, "its value in some state")

        rows = zip(*(column.tolist() for column in columns.values()), strict=True)
        return list(starmap(at, rows)) if columns else [formula] * size

    def mean_of_function(self, function: StateFunction, what: str) -> sp.Expr:
        values = map(function, self.chain.states)
        weights = (int(x) if isinstance(x, int | np.bool_) else exact(x, what) for x in values)
        return self.symbol(Reward.of(enumerate(weights), what.lower()))

    # The functions of time

    def is_term(self, name: str) -> bool:
        return name in self.terms

    def _start_in(self, node: Node | None) -> States | None:
        start = None if node is None else self.states_in(node)
        if start is not None and len(start) != 1:
            raise InputError(f"start must be a set of one state, and this has {len(start):,}.")
        return start

    def of_time(self, name: str, arguments: list[Node], start: Node | None) -> sp.Expr:
        ask = Questions(self.chain, self._start_in(start))
        if name.startswith("reward"):
            return self._reward(ask, name, *arguments)
        target = self.states_in(arguments[0])
        if name == "probability_at":
            return self.symbol(ask.at(Reward.of_set(target), self.argument_in(arguments[1])))
        other = self.states_in(arguments[1])
        if target & other:
            warn("The sets of probability_before overlap. A state in both counts for the first.")
        return self.symbol(ask.reaching(target, ask.everywhere - other))

    def of_duration(self, question: Question, target: Node | None, start: Node | None) -> sp.Expr:
        return self.answer(
            question, None if target is None else self.states_in(target), self._start_in(start)
        )

    def answer(self, question: Question, target: States | None, start: States | None) -> sp.Expr:
        """The formula of a question about a duration. Only the time to a set has a `target`."""
        chain, (function, name, argument) = self.chain, question
        passage = (
            self._journey(name) if target is None else Questions(chain, start).passage_to(target)
        )
        duration = Duration(chain.graph, chain.continuous, passage, self.symbol)
        if function == "variance":
            return duration.variance()
        return cast(sp.Expr, getattr(duration, function)(argument))

    def _journey(self, name: str) -> Journey:
        if self.chain.journeys is None:
            raise InputError(
                self.chain.wording.untimed
                or f"only a queue has a {name}. For this chain, write {TIME_TO}(set, start=state)."
            )
        if name not in self._journeys:
            self._journeys[name] = self.chain.journeys.journey(name, self.chain)
        return self._journeys[name]

    def _reward(self, ask: Questions, name: str, reward: Node, limit: Node) -> sp.Expr:
        """The value of ``reward_until``, ``reward_at`` or ``reward_by``."""
        question: Callable[[Reward], Reward]
        if name == "reward_until":
            question = partial(ask.until, target=self.states_in(limit))
        else:
            question = partial(
                ask.at if name == "reward_at" else ask.by, time=self.argument_in(limit)
            )
        parts = self._rewards_in(reward, instant=name == "reward_at")
        return sp.Add(*(multiple * self.symbol(question(own)) for multiple, own in parts))

    def _rewards_in(self, node: Node, instant: bool) -> list[tuple[sp.Expr, Reward]]:
        """Read the reward argument of a function, as pairs of a multiple and a reward.

        At an `instant`, the rewards of transitions do not count.
        """

        def lookup(name: str) -> sp.Expr | None:
            if name in self.chain.structures:
                return self.symbol(self.chain.structures[name][instant])
            if name in self._sets:
                return self.probability_of_set(name)
            if name in self.chain.positions and name not in {*self.declared, *self.chain.measures}:
                return self.symbol(Reward.of_set([self.chain.positions[name]]))
            return self._lookup(name)

        if is_condition(node):
            return [(sp.S.One, Reward.of_set(self.states_in(node)))]
        if node.data == "string" and (found := lookup(node.children[0][1:-1])) is not None:
            formula = found
        else:
            formula = expression_of(node, self._scope(lookup))
        symbols = [s for name, s in symbols_of([formula]).items() if name in self.terms]
        constant = formula.xreplace(dict.fromkeys(symbols, sp.S.Zero))
        parts = [(formula.diff(s), self.terms[s.name]) for s in symbols]
        is_linear = not any(c.has(*symbols) or quantity_of(term) != LONG_RUN for c, term in parts)
        if not is_linear or (constant.free_symbols and not parts):
            raise InputError(
                "a reward must be a set, a reward structure or a mean over the states, or a sum of "
                "multiples of those."
            )
        rewards = [
            (c, Reward.of_set([term]) if isinstance(term, int) else term) for c, term in parts
        ]
        if constant != 0:
            rewards.append((constant, Reward.of_set(range(len(self.chain.states)))))
        return rewards
