"""What the names in an output mean for a finite chain: its states, sets and rewards."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from contextlib import suppress

import numpy as np
import sympy as sp

from ...core.errors import InputError, UnknownNameError
from ...core.labels import probability_name
from ...formulas.exact import exact
from ...formulas.grammar import Scope, expression_of, is_condition, parse_expression
from ...formulas.symbols import symbols_of
from ...formulas.syntax import Node
from ..definition import ChainDefinition
from ..quantities.courses import States
from ..quantities.long_run import LONG_RUN
from ..quantities.rewards import Reward
from .chain_solver import ChainSolver
from .deriving import Term, quantity_of
from .mapping import ChainOutputs
from .parsing import OutputReader, StateFunction
from .sets import Sets
from .solver import Definition
from .time_functions import call


class ChainReader(OutputReader):
    """It also serves the functions of time, and any `Dialect` that the chain has."""

    def __init__(self, chain: ChainDefinition, scope: Scope | None) -> None:
        super().__init__(scope, chain.table.symbols, chain.measures, chain.variables, chain.wording)
        self.chain, self.sets = chain, Sets(chain, scope or Scope(lambda name: None))
        self.terms: dict[str, Term] = dict(chain.rewards)
        self._of_sets: dict[States, sp.Expr] = {}

    def add(self, name: str, definition: object, what: str) -> None:
        dialect = self.chain.dialect
        if isinstance(definition, str) and dialect is not None and dialect.claims(definition):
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
        """The symbol that stands for a new term."""
        symbol = sp.Symbol(f"(term {len(self.terms)})")  # no user's name has brackets
        self.terms[symbol.name] = term
        return symbol

    # States and sets

    @property
    def set_names(self) -> Collection[str]:
        return self.sets.named.keys()

    def define_set(self, name: str, given: object) -> bool:
        self.sets.add(name, given)
        return bool(self.sets.named[name])

    def probability_of_set(self, name: str) -> sp.Expr:
        if (states := self.sets.named[name]) not in self._of_sets:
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
        with suppress(InputError):
            if (value := parse_expression(text, "A state", self.scope)).is_Integer:
                return str(value)
        return text

    def mean_of(self, node: Node) -> sp.Expr:
        if is_condition(node):
            return self.symbol(Reward.of_set(self.states_in(node)))
        values = self.sets.values_of(node, self.scope)
        return self.symbol(Reward.of(enumerate(values), "a mean over the states"))

    def mean_of_function(self, function: StateFunction, what: str) -> sp.Expr:
        values = map(function, self.chain.states)
        weights = (int(x) if isinstance(x, int | np.bool_) else exact(x, what) for x in values)
        return self.symbol(Reward.of(enumerate(weights), what.lower()))

    def of_time(self, name: str, arguments: list[Node]) -> sp.Expr:
        return call(self, name, arguments)

    # The arguments of a function of time

    def named_set(self, name: str) -> States | None:
        """The states of a set, if there is one of that name."""
        return self.sets.named.get(name)

    def states_in(self, node: Node) -> States:
        return self.sets.read(node)

    def time_in(self, node: Node) -> sp.Expr:
        time = expression_of(node, self._scope(self._lookup))
        if symbols_of([time]).keys() & self.terms.keys():
            raise InputError("a time must be a formula of the parameters alone.")
        return time

    def rewards_in(self, node: Node, instant: bool) -> list[tuple[sp.Expr, Reward]]:
        def lookup(name: str) -> sp.Expr | None:
            if name in self.chain.structures:
                return self.symbol(self.chain.structures[name][instant])
            if name in self.sets.named:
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
        return rewards + [(constant, Reward.of_set(range(len(self.chain.states))))] * (
            constant != 0
        )
