"""Reading the outputs that a user defines on a chain."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from typing import TypeAlias

import numpy as np
import sympy as sp

from ...core.errors import InputError, SymbolicPCError, UnknownNameError
from ...core.labels import PROBABILITY, probability_name
from ...core.messages import brief, listing
from ...formulas.exact import exact
from ...formulas.grammar import Scope, expression_of, is_condition, parse_expression
from ...formulas.symbols import substitute, symbols_of
from ...formulas.syntax import Node
from ..definition import ChainDefinition, Wording
from ..quantities.courses import States
from ..quantities.long_run import LONG_RUN
from ..quantities.rewards import Reward
from .deriving import Term, quantity_of
from .mapping import ChainOutputs
from .sets import Sets
from .time_functions import SIGNATURES, call

StateFunction: TypeAlias = Callable[..., object]
"""From a state's label to a number or a formula."""
Definitions: TypeAlias = Mapping[str, object] | Iterable[str]

MEAN_OF = "mean_of"
ANY_NAME = Scope(lambda name: None if name in ("pi", "inf") else sp.Symbol(name))


def define_outputs(
    chain: ChainDefinition,
    definitions: Definitions,
    sets: Mapping[str, object] | None = None,
    scope: Scope | None = None,
) -> ChainOutputs:
    """Read formulas of probabilities, sets, measures, earlier outputs and the scope's parameters.

    A scope is a study's, and messages then name its keys. Without one, any other name is a
    parameter.
    """
    reader = OutputReader(chain, scope)
    read_each(definitions, sets, reader.add, reader.add_set, in_study=scope is not None)
    return reader.outputs()


def averaged(arguments: list[Node], wording: Wording) -> Node:
    """The argument of mean_of."""
    if wording.untimed:
        raise InputError(
            f"{MEAN_OF} would not be a time average, since this queue's states are those at the "
            "ends of services and repairs. Use its measures: the mean number who are not being "
            "served is mean_customers - utilization."
        )
    if len(arguments) != 1:
        raise InputError(
            f"write {MEAN_OF}(a formula of the state), as in {MEAN_OF}(max(n - 1, 0))."
        )
    return arguments[0]


def of_the_state(name: str) -> InputError:
    """The error for a variable of the state where a number is needed."""
    return InputError(f"{name} differs from state to state. Write {MEAN_OF}(a formula of {name}).")


def refuse_lacking(name: str, wording: Wording) -> None:
    """Refuse the name of a measure that this model does not have."""
    if name in wording.lacking:
        raise UnknownNameError(
            f"this model has no measure '{name}', only {listing(wording.measures)}. Write it as a "
            "formula of the states, or give a parameter another name."
        )


def read_each(
    definitions: Definitions,
    sets: Mapping[str, object] | None,
    add: Callable[[str, object, str], None],
    add_set: Callable[[str, object], None],
    *,
    in_study: bool,
) -> None:
    """Hand over the sets, and then each output with the words that start a message about it."""
    if not isinstance(definitions, Mapping):  # formulas without names are named by their texts
        texts = [definitions] if isinstance(definitions, str) else definitions
        definitions = {text: text for text in texts}
    if not definitions:
        raise InputError("Give at least one output.")
    if not isinstance(sets or {}, Mapping):
        raise InputError(f"sets must map names to sets of states; got {brief(repr(sets))}.")
    for key, given in (sets or {}).items():
        try:
            add_set(str(key), given)
        except SymbolicPCError as error:
            raise type(error)(f"{f'sets.{key}' if in_study else f'Set {key!r}'}: {error}") from None
    for key, definition in definitions.items():
        add(str(key), definition, f"outputs.{key}" if in_study else f"Output '{key}'")


class OutputReader:
    """Holds the outputs that have been read, and the terms that their symbols stand for."""

    def __init__(self, chain: ChainDefinition, scope: Scope | None) -> None:
        self.chain, self.scope = chain, scope or ANY_NAME
        self.declared = set(chain.table.symbols if scope is None else scope.known)
        """Parameters, which win over a measure or an output of the same name."""
        self.terms: dict[str, Term] = dict(chain.rewards)
        self.formulas: dict[str, sp.Expr] = {}
        self.sets = Sets(chain, scope or Scope(lambda name: None))
        self._own_sets: dict[str, sp.Expr] = {}

    def add_set(self, name: str, given: object) -> None:
        for kind, names in (("a parameter", self.declared), ("a measure", self.chain.measures)):
            if name in names:
                raise InputError(f"'{name}' is also the name of {kind}. Rename one of them.")
        self.sets.add(name, given)
        self._own_sets[name] = self.symbol(Reward.of_set(self.sets.named[name]))

    def add(self, name: str, definition: object, what: str) -> None:
        dialect = self.chain.dialect
        if isinstance(definition, str) and dialect is not None and dialect.claims(definition):
            self.formulas |= dialect.read(name, definition, what, self)
            return
        if isinstance(definition, str):
            formula = parse_expression(definition, what, self._scope(self._lookup))
        elif callable(definition) and not isinstance(definition, sp.Basic):
            weights = (_weight(definition(state), what) for state in self.chain.states)
            formula = self.symbol(Reward.of(enumerate(weights), what.lower()))
        else:
            formula = substitute(exact(definition, what), {**self.chain.measures, **self._own_sets})
        self.formulas[name] = formula

    def outputs(self) -> ChainOutputs:
        """An output that is just a probability is passed as its state, which is faster."""
        definitions: dict[str, sp.Expr | int] = {}
        for name, formula in self.formulas.items():
            term = self.terms.get(formula.name) if formula.is_Symbol else None
            definitions[name] = term if isinstance(term, int) else formula
        return ChainOutputs(self.chain, definitions, self.terms)

    # Names

    def _scope(self, lookup: Callable[[str], sp.Expr | None]) -> Scope:
        known = (*self.scope.known, *self.chain.measures, *self._own_sets, *self.formulas)
        of_time = {name: partial(call, self, name) for name in SIGNATURES}
        queries: dict[str, Callable[[list[Node]], sp.Expr]] = {**of_time, MEAN_OF: self._mean_of}
        return Scope(lookup, known, {}, self._probability, self.scope.hint, queries)

    def _lookup(self, name: str) -> sp.Expr | None:
        found = ChainMap(self.formulas, self._own_sets, dict(self.chain.measures)).get(name)
        if found is None and name in self.chain.sets:
            found = self.symbol(Reward.of_set(self.chain.sets[name]))
        if found is None and name in self.chain.variables and self.parameter(name) is None:
            raise of_the_state(name)
        if found is None and name not in self.declared:
            refuse_lacking(name, self.chain.wording)
        if found is None or name in self.declared:
            return self.parameter(name)
        if found.has(sp.zoo, sp.nan):
            raise InputError(
                f"{name} is undefined, because no customer ever arrives or leaves at these rates."
            )
        return found

    def parameter(self, name: str) -> sp.Expr | None:
        """What a name stands for, if it is a parameter's."""
        return self.scope.lookup(name) if self.scope.lookup else None

    def _mean_of(self, arguments: list[Node]) -> sp.Expr:
        node = averaged(arguments, self.chain.wording)
        if is_condition(node):
            return self.symbol(Reward.of_set(self.states_in(node)))
        values = self.sets.values_of(node, self.scope)
        return self.symbol(Reward.of(enumerate(values), "a mean over the states"))

    def _probability(self, name: str, label: str) -> sp.Expr:
        if name != PROBABILITY:
            raise UnknownNameError(
                f"only pi can be indexed by a state; got {name}[{brief(label)}]."
            )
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

    def symbol(self, term: Reward) -> sp.Expr:
        symbol = sp.Symbol(f"(term {len(self.terms)})")  # no user's name has brackets
        self.terms[symbol.name] = term
        return symbol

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
                return self.symbol(Reward.of_set(self.sets.named[name]))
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


def _weight(value: object, what: str) -> int | sp.Expr:
    return int(value) if isinstance(value, int | np.bool_) else exact(value, what)
