"""The `Solver` of a finite chain, whose terms are long-run probabilities and rewards."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property

import numpy as np
import sympy as sp

from ...arithmetic.kinds import DOUBLE, MPFR, Arithmetic
from ...arithmetic.precise import Array
from ...core.errors import DomainError
from ...formulas.arranging import Written
from ...formulas.conditions import Condition, kinks_of
from ...formulas.evaluation import Formulas
from ...formulas.loads import Load
from ...formulas.points import Points
from ...formulas.program import Program, Recorder
from ...formulas.symbols import symbols_of
from ...models.equations import Equations
from ...models.outputs import Comparison, Declined, Trial
from ..building.rates import nonzero_rate
from ..definition import ChainDefinition
from ..graph import Graph
from ..quantities.quantity import LONG_RUN, Batch, Quantity
from ..quantities.rewards import Reward, Term, quantity_of
from .checking import (
    MASS,
    closed_form_digits,
    compare,
    compare_identities,
    has_small_closed_form,
    is_small,
)
from .complements import Complements
from .solver import Definition, Solved, Solver
from .writers import ClosedFormWriter, EquationWriter, ProgramWriter

_CACHED_POINTS, _BLOCK_VALUES = 4096, 4_000_000
"""The most points, and states times points, that are solved at once. They keep a small chain's
arrays in the processor's cache, and a large one's in memory.
"""
_MAX_ROUNDINGS = 4000
"""The most rounding errors that are reported for a term. The solvers keep about 12 digits."""
_MAX_SHOWN_STATES, _MAX_SHOWN_TERMS = 30, 200
"""A notebook shows closed forms unasked only up to this many states, and terms in π's denominator.
"""
_ROUNDED_CONSTANT = "a constant of the model is known only in double precision"


class ChainSolver(Solver):
    """Solves a finite chain for some terms, and for all of π if `probabilities` is set."""

    terms: Mapping[str, Term]
    error = 8 * DOUBLE.epsilon

    def __init__(
        self, chain: ChainDefinition, terms: Mapping[str, Term], probabilities: bool = False
    ) -> None:
        self.chain, self.terms, self._probabilities = chain, terms, probabilities
        read = [LONG_RUN] * probabilities + [quantity_of(term) for term in terms.values()]
        self._quantities = list(dict.fromkeys(own for q in read for own in q.with_sources()))
        self._own_tables = [t.table for t in terms.values() if isinstance(t, Reward) and t.table]
        self.symbols = symbols_of(x for quantity in self._quantities for x in quantity.arguments)
        for table in (*self._own_tables[::-1], chain.table):
            self.symbols.update(table.symbols)
        self.may_be_infinite = self._quantities != [LONG_RUN]
        # A probability may hold a rounded rate to a power as high as the number of states.
        self.roundings = min(2 * len(chain.states), _MAX_ROUNDINGS)

    def __repr__(self) -> str:
        return repr(self.chain)

    def only(self, names: Iterable[str], probabilities: bool = False) -> ChainSolver:
        """A solver for some of the terms. It refuses a chain for which they are not defined."""
        terms = {name: self.terms[name] for name in names if name in self.terms}
        chosen = ChainSolver(self.chain, terms, probabilities)
        for quantity in chosen._quantities:
            quantity.check(self.chain.graph)
        for requirement in self.chain.requirements:
            requirement.check()
        return chosen

    def substitute(self, values: Mapping[str, sp.Expr]) -> ChainSolver:
        terms = {
            name: term.substitute(values) if isinstance(term, Reward) else term
            for name, term in self.terms.items()
        }
        in_requirements = symbols_of(c.expression for c in self.chain.requirements)
        touched = (self.chain.table.symbols.keys() | in_requirements.keys()) & values.keys()
        chain = self.chain.substitute(values) if touched else self.chain
        return ChainSolver(chain, terms, self._probabilities)

    def state_in_words(self, position: int) -> str:
        words = self.chain.wording.state
        return words(self.chain.states[position]) if words else ""

    # Numbers

    @cached_property
    def _required(self) -> Formulas:
        return Formulas(condition.expression for condition in self.chain.requirements)

    def solve(self, points: Points, by_reference: bool) -> Solved:
        rates, requirements = self.chain.table.evaluate(points), self.chain.requirements
        for k, condition in enumerate(requirements):
            row = self._required(points)[k]
            if (wrong := row <= 0).any():
                where = points.where(int(wrong.argmax()))
                raise DomainError(f"{condition.what}{where}. {condition.remedy}")
        batch = Batch(self.chain.graph, rates, points, by_reference)
        values, sizes = {}, {}
        for name, term in self.terms.items():
            solution = batch[quantity_of(term)]
            if isinstance(term, int):
                parts = solution[[term]]
            else:
                weights = term.table.evaluate(points) if term.table else rates
                with np.errstate(invalid="ignore"):
                    parts = solution[term.states] * weights[term.entries]
            values[name] = parts.sum(axis=0) + points.arithmetic.full(points.size, 0)
            if points.arithmetic is DOUBLE:
                is_signed = self._ranges[name][0] < 0
                sizes[name] = np.abs(parts).sum(axis=0) if is_signed else values[name]
        return Solved(values, sizes, batch[LONG_RUN] if self._probabilities else None)

    @property
    def block_size(self) -> int:
        return min(_CACHED_POINTS, max(1, _BLOCK_VALUES // len(self.chain.states)))

    def cost(self, arithmetic: Arithmetic, at: Points | None) -> int:
        graph, table, batch = self.chain.graph, self.chain.table, None
        if at is not None and at.size and any(q.arguments for q in self._quantities):
            batch = Batch(graph, table.evaluate(at), at)
        solving = sum(quantity.cost(graph, arithmetic, batch) for quantity in self._quantities)
        return int(solving) + table.quadrature_cost * (2 if arithmetic is DOUBLE else 1)

    @cached_property
    def _ranges(self) -> dict[str, tuple[float, float]]:
        return {name: _range_of(term, len(self.chain.states)) for name, term in self.terms.items()}

    def ranges(self) -> dict[str, tuple[float, float]]:
        return self._ranges

    def without_differences(self, formulas: list[sp.Expr]) -> tuple[ChainSolver, list[sp.Expr]]:
        complements = Complements(self.terms, len(self.chain.states))
        formulas = list(map(complements.rewritten, formulas))
        return ChainSolver(self.chain, complements.terms, self._probabilities), formulas

    def _graph_at(self, point: Points) -> Graph:
        """The graph without the transitions whose rates are zero at a point."""
        return self.chain.graph.without(self.chain.table.evaluate(point)[:, 0] == 0)

    def why_infinite(self, point: Points) -> str:
        graph = self._graph_at(point)
        return next(filter(None, (q.why_infinite(graph) for q in self._quantities)), "")

    def recurrent_states(self, point: Points) -> Array:
        return np.concatenate([part.states for part in self._graph_at(point).structure.classes])

    # Formulas

    def closed_form(self, definition: Definition) -> sp.Expr:
        own = {} if isinstance(definition, int) else symbols_of([definition])
        symbols = {name: x for name, x in own.items() if name not in self.terms}
        return ClosedFormWriter(self.chain, self.terms, {**symbols, **self.symbols}).derive(
            definition
        )

    def abbreviated(self, definition: Definition, closed_form: sp.Expr) -> Written:
        """A definition that needs no solving keeps the shape that it was written in."""
        if isinstance(definition, int) or symbols_of([definition]).keys() & self.terms.keys():
            return Written(closed_form)
        return Written(definition if closed_form.free_symbols else closed_form)

    def groups(self) -> set[sp.Expr]:
        return super().groups() | {condition.expression for condition in self.chain.requirements}

    def loads(self) -> set[Load]:
        return self.chain.table.loads()

    def check_formulas(self, count: int) -> None:
        if LONG_RUN in self._quantities:
            self.chain.closed_form.check_formulas(count)

    @property
    def is_short(self) -> bool:
        if len(self.chain.states) > _MAX_SHOWN_STATES:
            return False
        reads_pi = LONG_RUN in self._quantities
        return not reads_pi or len(self.chain.closed_form.denominator) <= _MAX_SHOWN_TERMS

    def record(self, definitions: Mapping[str, Definition], recorder: Recorder) -> Program:
        writer = ProgramWriter(self.chain, self.symbols, recorder)
        results = writer.write(self.terms, definitions.values())
        return recorder.finished(dict(zip(definitions, results, strict=True)))

    def formulas(self) -> Iterable[sp.Expr]:
        return [f for table in (self.chain.table, *self._own_tables) for f in table.formulas()]

    def assumptions(self, may_be_zero: Callable[[sp.Expr], bool]) -> list[Condition]:
        graph, vanishing = self.chain.graph, self.chain.table.vanishing(may_be_zero)
        zero = np.isin(np.arange(graph.rows_in_table), list(vanishing))
        if self._holds_at_zero(zero):
            return []
        rates = dict.fromkeys(vanishing[row] for row in graph.used_rows.tolist() if zero[row])
        return list(map(nonzero_rate, rates))

    def _holds_at_zero(self, zero: Array) -> bool:
        """Whether the closed forms hold if the flagged rows of the table are zero."""
        graph = self.chain.graph
        return not zero.any() or all(own.holds_at_zero(graph, zero) for own in self._quantities)

    # Where the terms are defined and smooth

    def conditions(self) -> Iterable[Condition]:
        yield from self.chain.table.conditions()
        yield from self.chain.requirements
        yield from self.own_conditions(self.terms)

    def own_conditions(self, names: Iterable[str]) -> Iterable[Condition]:
        for term in (self.terms[name] for name in names if name in self.terms):
            if isinstance(term, Reward):
                yield from term.table.conditions() if term.table else ()
                yield from (c for own in term.quantity.with_sources() for c in own.conditions())

    def kinks(self) -> set[sp.Expr]:
        of_times = (kinks_of(x) for quantity in self._quantities for x in quantity.arguments)
        return self.chain.table.kinks().union(*(t.kinks() for t in self._own_tables), *of_times)

    # Checking

    def equations(self, definitions: Iterable[Definition]) -> Equations | Declined:
        if self.chain.known_digits < math.inf:
            return Declined(_ROUNDED_CONSTANT)
        writer = EquationWriter(self.chain)
        return writer.equations(writer.write(self.terms, definitions))

    def comparisons(
        self, definitions: Mapping[str, Definition], trial: Trial, by_reference: bool
    ) -> Iterable[Comparison]:
        yield from self.chain.table.comparisons(trial)
        if (digits := self.chain.known_digits) < math.inf:
            why = _ROUNDED_CONSTANT
            yield Comparison("constants", why, digits, math.inf, 0, supports=digits, shortfall=why)
        # At the other points, a zero rate makes the closed forms fail.
        rates = self.chain.table.evaluate(trial.points.to(MPFR))
        zeros = np.asarray(rates == 0, dtype=bool) & ~self.chain.table.zeros[:, None]
        generic = trial.points.take(np.flatnonzero([self._holds_at_zero(zero) for zero in zeros.T]))
        is_quick = has_small_closed_form if LONG_RUN in self._quantities else is_small
        for stage in dict.fromkeys(quantity.name for quantity in self._quantities if quantity.name):
            own = [quantity for quantity in self._quantities if quantity.name == stage]
            closed = None
            if generic.size and is_quick(self.chain):
                closed = closed_form_digits(self, self._reading(own, definitions), generic)
            yield compare(self.chain, own, trial, closed)
        if LONG_RUN in self._quantities:
            everywhere = Reward.of_set(range(len(self.chain.states)))
            solver = ChainSolver(self.chain, {**self.chain.rewards, MASS.name: everywhere})
            yield compare_identities(solver, self.chain.identities, trial, by_reference)

    def _reading(
        self, quantities: list[Quantity], definitions: Mapping[str, Definition]
    ) -> dict[str, Definition]:
        """The outputs that read any of some quantities."""
        read = {name for name, term in self.terms.items() if quantity_of(term) in quantities}
        return {
            name: own
            for name, own in definitions.items()
            if (LONG_RUN in quantities if isinstance(own, int) else read & symbols_of([own]).keys())
        }


def _range_of(term: Term, states: int) -> tuple[float, float]:
    """Bounds on a term. A mean reward lies between its least and its greatest weight."""
    if isinstance(term, int):
        return 0.0, 1.0
    is_mean = term.quantity.is_distribution and term.states.max(initial=0) < states
    if term.table is None or term.table.symbols or not is_mean:
        return 0.0 if term.is_nonnegative else -np.inf, np.inf
    weights = term.table.evaluate(Points({}, 1))[term.entries, 0]
    if len(weights) < states:
        weights = np.append(weights, 0.0)
    return float(weights.min()), float(weights.max())
