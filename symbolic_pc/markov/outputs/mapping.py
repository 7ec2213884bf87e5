"""Outputs of a chain: formulas of its parameters and of *terms*, such as π_3 or a mean reward."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property

import numpy as np
import sympy as sp

from ...arithmetic.kinds import MPFR
from ...arithmetic.precise import Array
from ...core.errors import LimitError
from ...core.messages import listing
from ...formulas.arranging import differences_in
from ...formulas.conditions import Condition, domain_of, interval_of, kinks_of, subtraction_free
from ...formulas.points import Points
from ...formulas.symbols import substitute, symbols_of
from ...formulas.transforms import InverseTransform
from ...models.equations import Equations
from ...models.formula_check import compare_formulas
from ...models.outputs import Comparison, Outputs, Trial
from ..building.rates import RateTable, nonzero_rate
from ..definition import ChainDefinition
from ..graph import Graph
from ..quantities.long_run import LONG_RUN
from ..quantities.quantity import Batch, Quantity
from ..quantities.rewards import Reward
from ..solvers.dispatch import solving_cost, thin_plan
from .checking import (
    closed_form_digits,
    compare,
    compare_identities,
    has_small_closed_form,
    is_small,
)
from .deriving import Deriver, Term, quantity_of
from .equations import equations_of
from .evaluating import Evaluator
from .named import NamedOutputs

MAX_SHOWN = 30
"""States or outputs that a notebook shows as mathematics."""
_MAX_SHOWN_TERMS = 200
_MAX_ROUNDINGS = 4000
"""The solvers keep about 12 digits."""
_THIN_SPEEDUP = 6
"""How many times faster a thin chain's operations are than those of other chains."""


class ChainOutputs(NamedOutputs):
    """A mapping from names to closed forms, each derived when it is looked up.

    It is what a chain's `measures` and `outputs` give. Pass the mapping itself to `expand`, not the
    formulas in it: that works for chains of any size.

    Attributes
    ----------
    names, parameters : tuple of str
        As for any `Outputs`.
    symbols : mapping of str to sympy.Symbol
        The symbol that stands for each parameter in the closed forms.

    Examples
    --------
    >>> outputs = spc.CTMC([["-a", "a"], ["b", "-b"]]).outputs({"odds": "pi[0]/pi[1]"})
    >>> outputs["odds"], outputs.parameters
    (b/a, ('a', 'b'))
    """

    def __init__(
        self,
        chain: ChainDefinition,
        definitions: Mapping[str, sp.Expr | int],
        terms: Mapping[str, Term],
        by_reference: bool = False,
    ) -> None:
        # An integer stands for the long-run probability of that state.
        self._chain, self._definitions = chain, definitions
        self._by_reference = by_reference
        named = definitions.items() if set(map(type, definitions.values())) != {int} else ()
        self._formulas = {name: f for name, f in named if not isinstance(f, int)}
        used = symbols_of(self._formulas.values())
        self._terms = {name: terms[name] for name in used if name in terms}
        self._symbols = {name: symbol for name, symbol in used.items() if name not in terms}
        self._symbols |= symbols_of(x for quantity in self._quantities for x in quantity.arguments)
        for table in reversed(self._tables):
            self._symbols.update(table.symbols)
        self.parameters = tuple(sorted(self._symbols))
        for quantity in self._quantities:
            quantity.check(chain.graph)
        for requirement in chain.requirements:
            requirement.check()
        self._may_be_infinite = self._quantities != [LONG_RUN]

    @cached_property
    def names(self) -> tuple[str, ...]:  # type: ignore[override]
        """The outputs, in order."""
        return tuple(self._definitions)

    @property
    def _tables(self) -> list[RateTable]:
        own = (term.table for term in self._terms.values() if isinstance(term, Reward))
        return [self._chain.table, *filter(None, own)]

    @cached_property
    def _quantities(self) -> list[Quantity]:
        """Those that the outputs read, and those that they read in turn."""
        read: list[Quantity] = [LONG_RUN] * (len(self._formulas) < len(self._definitions))
        read += map(quantity_of, self._terms.values())
        return list(dict.fromkeys(own for quantity in read for own in quantity.with_sources()))

    @property
    def _solved_graphs(self) -> list[Graph]:
        graphs = (quantity.solved_graph(self._chain.graph) for quantity in self._quantities)
        return [graph for graph in graphs if graph is not None]

    def __contains__(self, name: object) -> bool:
        return name in self._definitions

    def __repr__(self) -> str:
        return f"<outputs of {self._chain!r}: {listing(self.names)}>"

    def _repr_latex_(self) -> str | None:
        if len(self) > MAX_SHOWN or len(self._chain.states) > MAX_SHOWN:
            return None
        try:
            if (
                LONG_RUN in self._quantities
                and len(self._chain.closed_form.denominator) > _MAX_SHOWN_TERMS
            ):
                return None
        except LimitError:
            return None
        return super()._repr_latex_()

    def groups(self) -> set[sp.Expr]:
        return differences_in(formula for table in self._tables for formula in table.formulas())

    @property
    def meanings(self) -> tuple[str, ...]:
        chain, words = self._chain, self._chain.wording
        # Two measures may be the same formula, such as 0, which then tells nothing.
        uses = Counter(chain.measures[name] for name in words.measures)
        pairs = ((chain.measures[name], text) for name, text in words.measures.items())
        of_measures = {formula: text for formula, text in pairs if uses[formula] == 1}

        def meaning(definition: sp.Expr | int) -> str:
            if isinstance(definition, int):
                return words.state(chain.states[definition]) if words.state else ""
            return of_measures.get(definition, "")

        return tuple(map(meaning, self._definitions.values()))

    # Closed forms

    def _derive(self, name: str) -> sp.Expr:
        return Deriver(self._chain, self._terms, self._symbols).derive(self._definitions[name])

    def closed_forms(self) -> dict[str, sp.Expr]:
        if LONG_RUN in self._quantities:
            self._chain.closed_form.check_formulas(len(self.names))
        return super().closed_forms()

    def assumptions(self, may_be_zero: Callable[[sp.Expr], bool]) -> list[Condition]:
        graph, vanishing = self._chain.graph, self._chain.table.vanishing(may_be_zero)
        zero = np.isin(np.arange(graph.rows_in_table), list(vanishing))
        if self._survives(zero):
            return []
        rates = dict.fromkeys(vanishing[row] for row in graph.used_rows.tolist() if zero[row])
        return list(map(nonzero_rate, rates))

    def _survives(self, zero: Array) -> bool:
        """Whether the closed forms hold if the flagged rows of the table are zero."""
        graph = self._chain.graph
        return not zero.any() or all(own.survives(graph, zero) for own in self._quantities)

    def only(self, names: Sequence[str]) -> ChainOutputs:
        chosen = {name: self._definitions[name] for name in names}
        return ChainOutputs(self._chain, chosen, self._terms)

    def substitute(self, values: Mapping[str, sp.Expr]) -> ChainOutputs:
        formulas = {name: substitute(f, values) for name, f in self._formulas.items()}
        terms = {
            name: term.substitute(values) if isinstance(term, Reward) else term
            for name, term in self._terms.items()
        }
        touched = self._chain.table.symbols.keys() & values.keys()
        chain = self._chain.substitute(values) if touched else self._chain
        return ChainOutputs(chain, {**self._definitions, **formulas}, terms)

    # Numbers

    def why_infinite(self, output: int, point: Points) -> str:
        formula = self._formulas.get(self.names[output], sp.S.Zero)
        graph = self._chain.graph.without(self._chain.table.evaluate(point)[:, 0] == 0)
        read = (
            quantity_of(self._terms[name]) for name in symbols_of([formula]) if name in self._terms
        )
        return next(
            filter(None, (own.why_infinite(graph) for q in read for own in q.with_sources())), ""
        )

    def are_nonzero(self, rows: Array, point: Points) -> Array | None:
        """A long-run probability is positive exactly if its state is in a closed class."""
        definitions = list(self._definitions.values())
        states = [definitions[row] for row in rows.tolist()]
        if not all(isinstance(state, int) for state in states):
            return None
        graph = self._chain.graph.without(self._chain.table.evaluate(point)[:, 0] == 0)
        return np.isin(states, np.concatenate([part.states for part in graph.structure.classes]))

    @cached_property
    def _evaluator(self) -> Evaluator:
        return Evaluator(self._chain, self._definitions, self._terms, self._by_reference)

    def evaluate(self, points: Points) -> Array:
        return self._evaluator(points)

    def rounding_scale(self, point: Points) -> Array | float:
        return self._evaluator.rounding_scale(point)

    @property
    def roundings(self) -> int:
        """A probability may hold a rounded rate to a power as high as the number of states."""
        return min(2 * len(self._chain.states), _MAX_ROUNDINGS)

    def cancelling(self, points: Points) -> int:
        return self._evaluator.cancelling(points)[0].size

    def cancellation_cost(self, points: Points) -> int:
        doubtful, quantities = self._evaluator.cancelling(points)
        for_time = self._cost_of_time(quantities, points.take(doubtful))
        return doubtful.size * self._precise_cost(quantities) + for_time

    def ranges(self) -> Array:
        """A reward lies between its least and its greatest weight."""
        known = {
            name: _range_of(term, len(self._chain.states)) for name, term in self._terms.items()
        }
        ranges = np.tile([0.0, 1.0], (len(self.names), 1))
        for row, definition in enumerate(self._definitions.values()):
            if not isinstance(definition, int):
                ranges[row] = interval_of(definition, known)
        return ranges.T

    @property
    def cost(self) -> int:
        graph = self._chain.graph
        count = sum(bool(quantity.name) for quantity in self._quantities)
        solving = (12 * graph.size + 5 * len(graph.sources)) * count
        return solving + self._chain.table.quadrature_cost // 100 + super().cost

    @property
    def precise_cost(self) -> int:
        return self._precise_cost(self._quantities)

    def _precise_cost(self, quantities: Iterable[Quantity]) -> int:
        own = sum(quantity.reference_cost(self._chain.graph) for quantity in quantities)
        return self.cost + own + self._chain.table.quadrature_cost

    @cached_property
    def full_cost(self) -> int:
        graphs = self._solved_graphs
        speedup = _THIN_SPEEDUP if graphs and all(map(thin_plan, graphs)) else 1
        return (
            self.cost + sum(map(solving_cost, graphs))
        ) // speedup + 2 * self._chain.table.quadrature_cost

    def varying_cost(self, points: Points) -> int:
        return self._cost_of_time(self._quantities, points)

    def _cost_of_time(self, quantities: Iterable[Quantity], points: Points) -> int:
        timed = [quantity for quantity in quantities if quantity.arguments]
        if not timed or not points.size:
            return 0
        batch = Batch(self._chain.graph, self._chain.table.evaluate(points), points)
        return int(sum(quantity.varying_cost(batch) for quantity in timed))

    # Where the outputs are defined and smooth

    @cached_property
    def _formula_conditions(self) -> list[Condition]:
        return [c for name, f in self._formulas.items() for c in domain_of(f, f"output '{name}'")]

    def _reads_terms(self, condition: Condition) -> bool:
        return any(symbol.name in self._terms for symbol in condition.expression.free_symbols)

    @cached_property
    def _conditions(self) -> tuple[Condition, ...]:
        of_rates = (condition for table in self._tables for condition in table.conditions())
        of_times = (condition for q in self._quantities for condition in q.conditions())
        return (
            *of_rates,
            *self._chain.requirements,
            *of_times,
            *(c for c in self._formula_conditions if not self._reads_terms(c)),
        )

    def conditions(self) -> Iterable[Condition]:
        return self._conditions

    def own_conditions(self, name: str) -> Iterable[Condition]:
        if name not in self._formulas:
            return ()
        formula = self._formulas[name]
        terms = [self._terms[used] for used in symbols_of([formula]) if used in self._terms]
        tables = (term.table for term in terms if isinstance(term, Reward) and term.table)
        quantities = (own for term in terms for own in quantity_of(term).with_sources())
        return (
            *(condition for table in tables for condition in table.conditions()),
            *(condition for quantity in quantities for condition in quantity.conditions()),
            *(c for c in domain_of(formula, f"output '{name}'") if not self._reads_terms(c)),
        )

    def inner_conditions(self) -> tuple[list[Condition], Outputs] | None:
        nonnegative = {n for n, t in self._terms.items() if isinstance(t, int) or t.is_nonnegative}

        def cannot_fail(formula: sp.Expr) -> bool:
            return subtraction_free(formula) and symbols_of([formula]).keys() <= nonnegative

        inner = filter(self._reads_terms, self._formula_conditions)
        doubtful = [condition for condition in inner if not cannot_fail(condition.expression)]
        if not doubtful:
            return None
        definitions = {str(i): condition.expression for i, condition in enumerate(doubtful)}
        return doubtful, ChainOutputs(self._chain, definitions, self._terms)

    @cached_property
    def _kinks(self) -> frozenset[sp.Expr]:
        of_rates = (table.kinks() for table in self._tables)
        formulas = [*self._formulas.values(), *(x for q in self._quantities for x in q.arguments)]
        return frozenset().union(*of_rates, *map(kinks_of, formulas))

    def kinks(self) -> set[sp.Expr]:
        return set(self._kinks)

    # Checking

    def reference(self) -> Outputs:
        return ChainOutputs(self._chain, self._definitions, self._terms, by_reference=True)

    def equations(self) -> Equations | None:
        return equations_of(self._chain, self._definitions.values(), self._terms)

    def comparisons(self, trial: Trial) -> Iterable[Comparison]:
        yield from self._chain.table.comparisons(trial)
        if (digits := self._chain.known_digits) < math.inf:
            shortfall = "a constant of the model is known only in double precision"
            yield Comparison(
                "constants", shortfall, digits, math.inf, 0.0, supports=digits, shortfall=shortfall
            )
        generic = self._generic_points(trial.points)
        for stage in dict.fromkeys(quantity.name for quantity in self._quantities if quantity.name):
            own = [quantity for quantity in self._quantities if quantity.name == stage]
            closed = self._closed_form_digits(own, generic) if generic.size else None
            yield compare(self._chain, own, trial, closed)
        if LONG_RUN in self._quantities:
            yield from compare_identities(self._chain, trial, self._by_reference)
        in_tables = (formula for table in self._tables for formula in table.formulas())
        yield from compare_formulas([*in_tables, *self._formulas.values()], trial)

    def _generic_points(self, points: Points) -> Points:
        """The points at which no zero rate makes the closed forms fail."""
        rates = self._chain.table.evaluate(points.to(MPFR))
        zeros = np.asarray(rates == 0, dtype=bool) & ~self._chain.table.zeros[:, None]
        return points.take(np.flatnonzero([self._survives(zero) for zero in zeros.T]))

    def _closed_form_digits(self, quantities: list[Quantity], points: Points) -> float | None:
        """Of the outputs that read some quantities, if they have small, elementary formulas."""
        if not (
            has_small_closed_form(self._chain)
            if LONG_RUN in self._quantities
            else is_small(self._chain)
        ):
            return None
        read = {name for name, term in self._terms.items() if quantity_of(term) in quantities}
        own = {
            name: definition
            for name, definition in self._definitions.items()
            if (
                LONG_RUN in quantities
                if isinstance(definition, int)
                else read & symbols_of([definition]).keys()
            )
        }
        try:
            forms = {name: self._expression(name) for name in own}
        except LimitError:
            return None
        beyond = (sp.Integral, sp.nan, sp.oo, sp.I, sp.KroneckerDelta, InverseTransform)
        forms = {name: form for name, form in forms.items() if not form.has(*beyond)}
        if not forms:
            return None
        chosen = Evaluator(self._chain, {name: own[name] for name in forms}, self._terms, True)
        cancelled = chosen.rounding_scale(points.take(slice(1)))
        return closed_form_digits(
            list(forms.values()), points.to(MPFR), chosen(points.to(MPFR)), cancelled
        )


def _range_of(term: Term, states: int) -> tuple[float, float]:
    if isinstance(term, int):
        return 0.0, 1.0
    is_mean = term.quantity.is_distribution and term.states.max(initial=0) < states
    if term.table is None or term.table.symbols or not is_mean:
        return 0.0 if term.is_nonnegative else -np.inf, np.inf
    weights = term.table.evaluate(Points({}, 1))[term.entries, 0]
    if len(weights) < states:
        weights = np.append(weights, 0.0)
    return float(weights.min()), float(weights.max())
