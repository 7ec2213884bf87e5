"""The closed form of a formula of a chain's probabilities and rewards."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from operator import add
from typing import TypeAlias

import sympy as sp

from ...arithmetic.rational import Field, Ratio, common_denominator
from ...formulas.symbols import fresh_symbol, substitute
from ..building.rates import FormulaRates, JoinedRates
from ..definition import ChainDefinition
from ..graph import Graph
from ..quantities.long_run import LONG_RUN
from ..quantities.quantity import Algebra, Quantity, Weights
from ..quantities.rewards import Reward
from ..symbolic.closed_form import ClosedForm, to_sympy
from ..symbolic.laplace_inversion import inverse

Term: TypeAlias = Reward | int
"""What a symbol in an output may stand for: a reward, or the long-run probability of a state."""


def quantity_of(term: Term) -> Quantity:
    """The quantity that a term reads."""
    return term.quantity if isinstance(term, Reward) else LONG_RUN


class Deriver(Algebra):
    """`symbols` has the one symbol that stands for each parameter in the results."""

    def __init__(
        self, chain: ChainDefinition, terms: Mapping[str, Term], symbols: Mapping[str, sp.Symbol]
    ) -> None:
        super().__init__(chain.graph)
        self._chain, self._terms, self._symbols = chain, terms, symbols
        self._taken = set(symbols)

    def derive(self, definition: sp.Expr | int) -> sp.Expr:
        """A formula, or a state's probability. It is in lowest terms, unless it has a time."""
        if isinstance(definition, int):
            form = self._chain.closed_form
            return to_sympy(form, form.field, form.probability(definition))
        if definition.has(sp.zoo, sp.nan):  # such as a mean sojourn when no one arrives
            return sp.nan
        formula = substitute(definition, self._symbols).replace(
            self._is_function_of_terms, lambda part: part.func(*map(self.derive, part.args))
        )
        terms = {s: self._terms[s.name] for s in formula.free_symbols if s.name in self._terms}
        others = {s: self._term(t) for s, t in terms.items() if quantity_of(t) != LONG_RUN}
        in_long_run = {s: term for s, term in terms.items() if s not in others}
        has_time = any(q.arguments for s in others for q in quantity_of(terms[s]).with_sources())
        if has_time or formula in others or any(value.is_infinite for value in others.values()):
            return formula.xreplace(others | {s: self.derive(s) for s in in_long_run})
        return self._in_lowest_terms(formula.xreplace(others), in_long_run)

    def _in_lowest_terms(self, formula: sp.Expr, terms: Mapping[sp.Symbol, Term]) -> sp.Expr:
        if not terms:
            field = Field([formula])
            return field.quotient(field.ratio(formula))
        form = self._chain.closed_form
        weights = {symbol: self._weights(term) for symbol, term in terms.items()}
        field = Field([formula, *{w for own in weights.values() for w in own.values()}], form.field)
        values = {s: _sum(form, weights[s], field, None) for s in terms}
        result = to_sympy(form, field, field.ratio(formula, values))
        # A term survives under a root or in a condition.
        left = result.free_symbols & values.keys()
        return result.xreplace({symbol: to_sympy(form, field, values[symbol]) for symbol in left})

    def _is_function_of_terms(self, part: sp.Basic) -> bool:
        if not part.is_Function or not all(isinstance(a, sp.Expr) for a in part.args):
            return False
        return any(symbol.name in self._terms for symbol in part.free_symbols)

    def _weights(self, term: Term) -> Weights:
        if isinstance(term, int):
            return {term: sp.S.One}
        table = term.table or self._chain.table
        return term.weights(lambda row: substitute(table.expression(row), self._symbols))

    def _term(self, term: Term) -> sp.Expr:
        quantity = quantity_of(term).rewritten(lambda x: substitute(x, self._symbols))
        return quantity.formula(self, self._weights(term))

    # As an algebra

    def rate(self, row: int) -> sp.Expr:
        return self._chain.table.expression(row)

    def long_run(
        self, graph: Graph, extra: Sequence[sp.Expr], weights: Weights, per: int | None = None
    ) -> sp.Expr:
        known, key = self._chain.derived_forms, (graph, *extra)
        if key not in known:
            known[key] = ClosedForm(graph, JoinedRates(self._chain.table, FormulaRates(extra, {})))
        form = known[key]
        field = Field(set(weights.values()), form.field)
        return to_sympy(form, field, _sum(form, weights, field, per))

    def inverted(
        self, transform: Callable[[sp.Symbol], sp.Expr], time: sp.Expr, continuous: bool
    ) -> sp.Expr:
        s, z = (fresh_symbol(name, self._taken) for name in "sz")
        self._taken |= {s.name, z.name}  # one transform may hold another
        found = transform(s)
        self._taken -= {s.name, z.name}
        return inverse(found, s, z, time, continuous)


def _sum(form: ClosedForm, weights: Weights, field: Field, per: int | None) -> Ratio:
    """The states that share a weight are added first."""
    groups: dict[sp.Expr, list[int]] = {}
    for state, weight in weights.items():
        groups.setdefault(weight, []).append(state)
    numerators, scale = common_denominator([field.ratio(weight) for weight in groups], field.one)
    total = field.one * 0
    for weight, states in zip(numerators, groups.values(), strict=True):
        total += weight * field.lift(reduce(add, (form.numerators[s] for s in states)))
    return Ratio.reduced(
        total, scale * field.lift(form.denominator if per is None else form.numerators[per])
    )
