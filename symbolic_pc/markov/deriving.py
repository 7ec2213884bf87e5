"""The closed form of a formula of a chain's probabilities and rewards."""

from __future__ import annotations

from collections.abc import Mapping
from functools import reduce
from operator import add
from typing import TypeAlias

import numpy as np
import sympy as sp

from ..arithmetic.rational import Field, Ratio, common_denominator
from ..formulas.symbols import substitute
from .closed_form import to_sympy
from .definition import ChainDefinition
from .long_run import LONG_RUN
from .quantity import Quantity
from .rewards import Reward

Term: TypeAlias = Reward | int
"""What a symbol in an output may stand for: a reward, or the long-run probability of a state."""


def quantity_of(term: Term) -> Quantity:
    """The quantity that a term reads."""
    return term.quantity if isinstance(term, Reward) else LONG_RUN


class Deriver:
    """`symbols` has the one symbol that stands for each parameter in the results."""

    def __init__(
        self, chain: ChainDefinition, terms: Mapping[str, Term], symbols: Mapping[str, sp.Symbol]
    ) -> None:
        self._chain, self._terms, self._symbols = chain, terms, symbols

    def derive(self, definition: sp.Expr | int) -> sp.Expr:
        """A formula, or a state's probability, in lowest terms."""
        if isinstance(definition, int):
            form = self._chain.closed_form(LONG_RUN)
            return to_sympy(form, form.field, form.probability(definition))
        if definition.has(sp.zoo, sp.nan):  # such as a mean sojourn when no one arrives
            return sp.nan
        formula = substitute(definition, self._symbols).replace(
            self._is_function_of_terms, lambda part: part.func(*map(self.derive, part.args))
        )
        terms = {s: self._terms[s.name] for s in formula.free_symbols if s.name in self._terms}
        groups = {symbol: self._states_by_weight(term) for symbol, term in terms.items()}
        form = self._chain.closed_form(next(map(quantity_of, terms.values()), LONG_RUN))
        field = Field([formula, *(w for group in groups.values() for w in group)], form.field)
        values = {s: self._sum(quantity_of(terms[s]), groups[s], field) for s in terms}
        result = to_sympy(form, field, field.ratio(formula, values))
        # A term survives under a root or in a condition.
        left = result.free_symbols & values.keys()
        return result.xreplace({symbol: to_sympy(form, field, values[symbol]) for symbol in left})

    def _is_function_of_terms(self, part: sp.Basic) -> bool:
        if not part.is_Function or not all(isinstance(a, sp.Expr) for a in part.args):
            return False
        return any(symbol.name in self._terms for symbol in part.free_symbols)

    def _states_by_weight(self, term: Term) -> dict[sp.Expr, list[int]]:
        if isinstance(term, int):
            return {sp.S.One: [term]}
        table = term.table or self._chain.table
        groups: dict[sp.Expr, list[int]] = {}
        for row in np.unique(term.entries).tolist():
            weight = substitute(table.expression(row), self._symbols)
            groups.setdefault(weight, []).extend(term.states[term.entries == row].tolist())
        return groups

    def _sum(self, quantity: Quantity, groups: Mapping[sp.Expr, list[int]], field: Field) -> Ratio:
        form = self._chain.closed_form(quantity)
        weights, scale = common_denominator([field.ratio(weight) for weight in groups], field.one)
        total = field.one * 0
        for weight, states in zip(weights, groups.values(), strict=True):
            total += weight * field.lift(reduce(add, (form.numerators[s] for s in states)))
        return Ratio.reduced(total, scale * field.lift(form.denominator))
