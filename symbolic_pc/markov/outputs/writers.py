"""Writing a finite chain's outputs in three ways: as closed forms, as equations, and as a program.

Each writer is an `Algebra`. A quantity writes itself in terms of the stationary distributions of
graphs derived from the chain, and the writer decides what such a distribution becomes:

- `ClosedFormWriter` solves for it as a ratio of polynomials;
- `EquationWriter` leaves it as a symbol with its balance equations, which a proof can bound;
- `ProgramWriter` records its state reduction as sympy assignments.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, partial, reduce
from operator import add

import sympy as sp

from ...arithmetic.rational import Field, Ratio, common_denominator
from ...core.errors import LimitError, NoClosedFormError
from ...core.work import HOW_TO_RAISE, scaled_limit
from ...formulas.program import Recorder, over, times
from ...formulas.symbols import fresh_symbol, substitute, symbols_of
from ...models.equations import Average, Balance, Equations
from ..absorption import absorption_weights
from ..building.rates import FormulaRates, JoinedRates
from ..definition import ChainDefinition
from ..graph import UNIT, Graph, Part
from ..quantities.quantity import LONG_RUN, Algebra, Weights
from ..quantities.rewards import Term, quantity_of
from ..solvers.gth_plan import plan_for
from ..solvers.gth_program import record_reduction
from ..symbolic.closed_form import ClosedForm, to_sympy
from ..symbolic.laplace_inversion import inverse
from .complements import Complements
from .solver import Definition

_MAX_TRANSITIONS = 20_000
"""The most transitions in all the equations that are handed to a proof."""

_MAX_UPDATES = 50_000
"""The most updates in all the state reductions of one program. Each becomes an assignment, and this
many take sympy several seconds. It rises with the limit on work.
"""


class ClosedFormWriter(Algebra):
    """Derives closed forms. `symbols` has the symbol that stands for each parameter in them."""

    def __init__(
        self, chain: ChainDefinition, terms: Mapping[str, Term], symbols: Mapping[str, sp.Symbol]
    ) -> None:
        super().__init__(chain.graph)
        self._chain, self._terms, self._symbols = chain, terms, symbols
        self._taken = set(symbols)

    def derive(self, definition: sp.Expr | int) -> sp.Expr:
        """The closed form of one output. It is in lowest terms, unless it depends on a time."""
        if isinstance(definition, int):
            form = self._chain.closed_form
            return to_sympy(form, form.field, form.probability(definition))
        if definition.has(sp.zoo, sp.nan):  # such as a ratio whose denominator is a rate of zero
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
        """A formula with its long-run `terms` replaced by closed forms, and then cancelled."""
        if not terms:
            field = Field([formula])
            return field.quotient(field.ratio(formula))
        form = self._chain.closed_form
        weights = {symbol: self._weights(term) for symbol, term in terms.items()}
        field = Field([formula, *{w for own in weights.values() for w in own.values()}], form.field)
        values = {s: _sum(form, weights[s], field, None) for s in terms}
        result = to_sympy(form, field, field.ratio(formula, values))
        # A term may remain under a root or in a condition.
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
    """A weighted sum of π, divided by the probability of the state `per` if that is given.

    The numerators of the states that share a weight are added first, which saves products.
    """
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


class TermWriter(Algebra):
    """An algebra that writes each term of an output separately, and simplifies nothing."""

    @abstractmethod
    def term(self, term: Term) -> sp.Expr:
        """The formula of one term."""

    def write(self, terms: Mapping[str, Term], definitions: Iterable[Definition]) -> list[sp.Expr]:
        """Outputs with their sums of probabilities rewritten, and then each term written out."""
        complements = Complements(terms, self.graph.size)

        def written(definition: Definition) -> sp.Expr:
            if isinstance(definition, int):
                return self.term(definition)
            formula = complements.rewritten(definition)
            used = sorted((s for s in formula.free_symbols if s.name in complements.terms), key=str)
            return formula.xreplace({s: self.term(complements.terms[s.name]) for s in used})

        return list(map(written, definitions))

    def _rates_of(self, graph: Graph, extra: Sequence[sp.Expr]) -> list[sp.Expr]:
        """The rate of each transition of a derived graph."""
        own = self.graph.rows_in_table
        return [
            sp.S.One if row == UNIT else self.rate(row) if row < own else extra[row - own]
            for row in graph.entries.tolist()
        ]


class EquationWriter(TermWriter):
    """Writes each weighted sum of a stationary distribution as a symbol, defined by equations."""

    def __init__(self, chain: ChainDefinition) -> None:
        super().__init__(chain.graph)
        self.symbols: dict[Average, sp.Symbol] = {}
        self._table, self._equation = chain.table, cache(chain.table.equation)
        self._balances: dict[tuple[object, ...], Balance] = {}

    def equations(self, outputs: Iterable[sp.Expr]) -> Equations:
        averages = {symbol.name: average for average, symbol in self.symbols.items()}
        return Equations(tuple(outputs), averages)

    def term(self, term: Term) -> sp.Expr:
        if isinstance(term, int):
            return self.long_run(self.graph, (), {term: sp.S.One})
        table = term.table or self._table
        weights = term.weights(table.equation)
        if term.quantity != LONG_RUN:
            return term.quantity.formula(self, weights)
        return self._weighted(self.graph, (), weights, table.ceiling(set(term.entries.tolist())))

    def rate(self, row: int) -> sp.Expr:
        return self._equation(row)

    def can_be_rates(self, formulas: Sequence[sp.Expr]) -> bool:
        return set(symbols_of(formulas).values()).isdisjoint(self.symbols.values())

    def long_run(
        self, graph: Graph, extra: Sequence[sp.Expr], weights: Weights, per: int | None = None
    ) -> sp.Expr:
        total = self._weighted(graph, extra, weights)
        return total if per is None else total / self._weighted(graph, extra, {per: sp.S.One})

    def inverted(
        self, transform: Callable[[sp.Symbol], sp.Expr], time: sp.Expr, continuous: bool
    ) -> sp.Expr:
        raise NoClosedFormError(
            "An output asks for the state at a time, which only the check reaches. Without it, the "
            "others may be proved."
        )

    def _weighted(
        self,
        graph: Graph,
        extra: Sequence[sp.Expr],
        weights: Weights,
        ceiling: sp.Expr | None = None,
    ) -> sp.Expr:
        """A weighted sum of the long-run distribution of a graph with any number of classes."""
        structure = graph.structure
        averages = [self._average(part, extra, weights, ceiling) for part in structure.classes]
        if structure.restarted is None:
            return averages[0]
        # Each return to the start passes through one class, and stays there a unit of time.
        visits = [
            self._average(structure.restarted, extra, dict.fromkeys(part.states.tolist(), sp.S.One))
            for part in structure.classes
        ]
        return sp.Add(
            *(share / sp.Add(*visits) * own for share, own in zip(visits, averages, strict=True))
        )

    def _balance(self, graph: Graph, extra: Sequence[sp.Expr]) -> Balance:
        key = (graph, *extra)
        if key not in self._balances:
            so_far = sum(len(balance.transitions) for balance in self._balances.values())
            if so_far + len(graph.sources) > _MAX_TRANSITIONS:
                raise LimitError(f"The equations have more than {_MAX_TRANSITIONS:,} transitions.")
            ends = graph.sources.tolist(), graph.targets.tolist()
            transitions = zip(*ends, self._rates_of(graph, extra), strict=True)
            self._balances[key] = Balance(graph.size, tuple(transitions))
        return self._balances[key]

    def _average(
        self, part: Part, extra: Sequence[sp.Expr], weights: Weights, ceiling: sp.Expr | None = None
    ) -> sp.Expr:
        """The symbol of a weighted sum over one irreducible part, unless the sum is constant."""
        own = [weights.get(state, sp.S.Zero) for state in part.states.tolist()]
        if len(set(own)) == 1:
            return own[0]
        listed = tuple((i, w) for i, w in enumerate(own) if w != 0)
        average = Average(self._balance(part.graph, extra), listed, ceiling)
        return self.symbols.setdefault(average, sp.Symbol(f"(average {len(self.symbols)})"))


class ProgramWriter(TermWriter):
    """Records outputs as assignments. `symbols` has the symbol that stands for each parameter."""

    def __init__(
        self, chain: ChainDefinition, symbols: Mapping[str, sp.Symbol], recorder: Recorder
    ) -> None:
        super().__init__(chain.graph)
        self._table, self._symbols, self._recorder = chain.table, symbols, recorder
        self._distributions: dict[tuple[object, ...], dict[int, sp.Expr]] = {}
        self._rate = cache(lambda table, row: self._named(table.expression(row)))
        self._updates = 0

    def _named(self, formula: sp.Expr) -> sp.Expr:
        return self._recorder.name(substitute(formula, self._symbols))

    def term(self, term: Term) -> sp.Expr:
        if isinstance(term, int):
            return self._distribution(self.graph, ()).get(term, sp.S.Zero)
        weights = term.weights(partial(self._rate, term.table or self._table))
        quantity = term.quantity.rewritten(lambda x: substitute(x, self._symbols))
        return quantity.formula(self, weights)

    def rate(self, row: int) -> sp.Expr:
        return self._rate(self._table, row)

    def long_run(
        self, graph: Graph, extra: Sequence[sp.Expr], weights: Weights, per: int | None = None
    ) -> sp.Expr:
        pi = self._distribution(graph, extra)
        total = self._recorder.sum([times(w, pi[i]) for i, w in weights.items() if i in pi])
        return total if per is None else self._recorder.name(over(total, pi[per]))

    def inverted(
        self, transform: Callable[[sp.Symbol], sp.Expr], time: sp.Expr, continuous: bool
    ) -> sp.Expr:
        raise NoClosedFormError(
            "An output asks for the state at a time, which has no program. Leave it out, or take "
            "its formula from derive."
        )

    def _distribution(self, graph: Graph, extra: Sequence[sp.Expr]) -> dict[int, sp.Expr]:
        """The long-run probability of each recurrent state of a derived graph."""
        key = (graph, *extra)
        if key not in self._distributions:
            name, structure = self._recorder.name, graph.structure
            solve = partial(self._reduced, extra=list(map(name, extra)))
            chances = [sp.S.One]
            if structure.restarted is not None:
                visits = [name(x) for x in absorption_weights(structure, solve)]
                chances = [name(over(x, self._recorder.sum(visits))) for x in visits]
            self._distributions[key] = {
                state: times(chance, x)
                for part, chance in zip(structure.classes, chances, strict=True)
                for state, x in zip(part.states.tolist(), solve(part.graph), strict=True)
            }
        return self._distributions[key]

    def _reduced(self, graph: Graph, extra: list[sp.Expr]) -> list[sp.Expr]:
        limit = scaled_limit(_MAX_UPDATES)
        plan = plan_for(graph, limit - self._updates)
        if plan is None:
            raise LimitError(
                f"The program for this chain of {self.graph.size:,} states is too long: removing "
                f"its states takes more than the limit of {limit:,} updates {HOW_TO_RAISE}."
            )
        self._updates += plan.updates
        return record_reduction(graph, plan, self._rates_of(graph, extra), self._recorder)
