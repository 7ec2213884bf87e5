"""Reading the outputs that a user defines on a chain."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import TypeAlias

import numpy as np
import sympy as sp

from ..core.errors import InputError, UnknownNameError
from ..core.labels import PROBABILITY, probability_name
from ..core.messages import brief
from ..formulas.exact import exact
from ..formulas.grammar import Scope, parse_expression
from ..formulas.symbols import substitute
from .definition import ChainDefinition
from .deriving import Term
from .outputs import ChainOutputs
from .rewards import Reward

StateFunction: TypeAlias = Callable[..., object]
"""From a state's label to a number or a formula."""
Definitions: TypeAlias = Mapping[str, object] | Iterable[str]

_ANY_NAME = Scope(lambda name: None if name in ("pi", "inf") else sp.Symbol(name))


def define_outputs(
    chain: ChainDefinition, definitions: Definitions, scope: Scope | None = None, prefix: str = ""
) -> ChainOutputs:
    """Read formulas of probabilities, measures, earlier outputs and the parameters in `scope`.

    Without a scope, any other name is a parameter.
    """
    if not isinstance(definitions, Mapping):
        texts = [definitions] if isinstance(definitions, str) else definitions
        definitions = {text: text for text in texts}
    if not definitions:
        raise InputError("Give at least one output.")
    reader = _Reader(chain, scope)
    for key, definition in definitions.items():
        reader.add(str(key), definition, f"{prefix}{key}" if prefix else f"Output '{key}'")
    return reader.outputs()


class _Reader:
    def __init__(self, chain: ChainDefinition, scope: Scope | None) -> None:
        self.chain, self.scope = chain, scope or _ANY_NAME
        self.declared = set(chain.table.symbols if scope is None else scope.known)
        """Parameters, which win over a measure or an output of the same name."""
        self.terms: dict[str, Term] = dict(chain.rewards)
        self.formulas: dict[str, sp.Expr] = {}

    def add(self, name: str, definition: object, what: str) -> None:
        if isinstance(definition, str):
            known = (*self.scope.known, *self.chain.measures, *self.formulas)
            scope = Scope(self._lookup, known, {}, self._probability, self.scope.hint)
            formula = parse_expression(definition, what, scope)
        elif callable(definition) and not isinstance(definition, sp.Basic):
            weights = (_weight(definition(state), what) for state in self.chain.states)
            formula = sp.Symbol(f"E[{name}] ")  # the space keeps it apart from any user's name
            self.terms[formula.name] = Reward.of(enumerate(weights), what.lower())
        else:
            formula = substitute(exact(definition, what), self.chain.measures)
        self.formulas[name] = formula

    def outputs(self) -> ChainOutputs:
        """An output that is just a probability is passed as its state, which is faster."""
        definitions: dict[str, sp.Expr | int] = {}
        for name, formula in self.formulas.items():
            term = self.terms.get(formula.name) if formula.is_Symbol else None
            definitions[name] = term if isinstance(term, int) else formula
        return ChainOutputs(self.chain, definitions, self.terms)

    def _lookup(self, name: str) -> sp.Expr | None:
        found = self.formulas.get(name, self.chain.measures.get(name))
        if found is None or name in self.declared:
            return self.scope.lookup(name) if self.scope.lookup else None
        if found.has(sp.zoo, sp.nan):
            raise InputError(
                f"{name} is undefined, because no customer ever arrives or leaves at these rates."
            )
        return found

    def _probability(self, name: str, label: str) -> sp.Expr:
        if name != PROBABILITY:
            raise UnknownNameError(
                f"only pi can be indexed by a state; got {name}[{brief(label)}]."
            )
        state = self.chain.index(label)
        symbol = sp.Symbol(probability_name(self.chain.states[state]))
        self.terms[symbol.name] = state
        return symbol


def _weight(value: object, what: str) -> int | sp.Expr:
    return int(value) if isinstance(value, int | np.bool_) else exact(value, what)
