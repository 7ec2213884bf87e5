"""A *journey*: a passage through a second chain, whose rates and start come from a model's own.

A customer's wait is one. It starts from what an arrival sees, and its states tell where that
customer stands. `OnJourney` asks any quantity of such a chain, so every solver, closed form and
check of a passage serves a journey too.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self, TypeAlias

import numpy as np
import sympy as sp

from ...arithmetic.kinds import Arithmetic
from ...arithmetic.precise import Array
from ...core.errors import DomainError
from ...formulas.conditions import Condition, domain_of
from ..graph import UNIT, Graph
from .propagation import FromStart, InitialDistribution, States
from .quantity import Algebra, Batch, Quantity, Weights

Mixture: TypeAlias = tuple[tuple[int, sp.Rational], ...]
"""A rate of a journey: some rows of the model's table, each with the share of it that counts."""


class Entrance(NamedTuple):
    """A journey starts in a `state`, at the rate in a `row` times the source's row `origin`."""

    state: int
    origin: int
    row: int = UNIT


@dataclass(frozen=True, eq=False)
class Journey:
    """The second chain. Its transitions are pairs of states, and it is over in any of the `ends`.

    Its start need not sum to 1. For a customer's journey it sums to the rate of arrivals.
    """

    labels: Sequence[Hashable]
    transitions: Mapping[tuple[int, int], Mixture]
    ends: States
    source: Quantity
    entrances: Sequence[Entrance]

    @staticmethod
    def along(
        graph: Graph, ends: States, source: Quantity, entrances: Sequence[Entrance]
    ) -> Journey:
        """A journey along a model's own transitions."""
        moves = {(i, j): ((row, sp.S.One),) for i, j, row in graph.rows() if i not in ends}
        return Journey(graph.labels, moves, ends, source, entrances)

    @property
    def mixtures(self) -> list[Mixture]:
        return list(dict.fromkeys(self.transitions.values()))

    def graph(self, model: Graph, is_cut_short: bool) -> Graph:
        """Its graph, given the model's. The rows of its table come after those of the model's.

        If it `is_cut_short`, every state leads to one more, at the rate in the last row.
        """

        def make() -> Graph:
            used, size = set(model.entries.tolist()), len(self.labels)
            rows = {mixture: model.rows_in_table + k for k, mixture in enumerate(self.mixtures)}
            last = model.rows_in_table + len(rows)
            moves = [
                (*pair, rows[own])
                for pair, own in self.transitions.items()
                if any(row in used for row, _ in own)
            ]
            moves += [(i, size, last) for i in range(size) if is_cut_short and i not in self.ends]
            sources, targets, entries = np.array(moves, dtype=int).reshape(-1, 3).T
            labels = [*self.labels, "cut short"][: size + is_cut_short]
            return Graph(len(labels), sources, targets, entries, (), labels, last + is_cut_short)

        return model.remembered((self, is_cut_short), make)


@dataclass(frozen=True)
class Setout(FromStart):
    """A journey's start, as a quantity of its own chain. `OnJourney` supplies its values."""

    journey: Journey

    def support(self, graph: Graph) -> Array:
        return np.unique([entrance.state for entrance in self.journey.entrances]).astype(int)

    def evaluate(self, batch: Batch) -> Array:
        raise NotImplementedError

    reference = evaluate

    def formula(self, algebra: Algebra, weights: Weights) -> sp.Expr:
        assert isinstance(algebra, _Within)
        return algebra.start(weights)

    def backward(self, batch: Batch, payoffs: Array) -> Array:
        return payoffs

    def starting(self, start: InitialDistribution) -> FromStart:
        return start


@dataclass(frozen=True)
class OnJourney(Quantity):
    """A quantity of a journey's chain. With a `discount`, the journey is cut short at that rate."""

    journey: Journey
    quantity: Quantity
    discount: sp.Expr | None = None

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.quantity.name

    @property
    def reference_detail(self) -> str:  # type: ignore[override]
        return self.quantity.reference_detail

    @property
    def sources(self) -> Sequence[Quantity]:
        return (self.journey.source,)

    def _graph(self, model: Graph) -> Graph:
        return self.journey.graph(model, self.discount is not None)

    @property
    def _discounts(self) -> list[sp.Expr]:
        return [] if self.discount is None else [self.discount]

    @property
    def arguments(self) -> Sequence[sp.Expr]:
        inner = (x for part in self.quantity.with_sources() for x in part.arguments)
        return [*inner, *self._discounts]

    def conditions(self) -> Sequence[Condition]:
        found = [
            condition for part in self.quantity.with_sources() for condition in part.conditions()
        ]
        for discount in self._discounts:
            found += [
                Condition(discount, "The argument of a transform"),
                *domain_of(discount, "a transform"),
            ]
        return found

    def check(self, graph: Graph) -> None:
        for condition in self.conditions():
            condition.check()

    def rewritten(self, rewrite: Callable[[sp.Expr], sp.Expr]) -> Self:
        discount = None if self.discount is None else rewrite(self.discount)
        return replace(self, quantity=self.quantity.rewritten(rewrite), discount=discount)

    def why_infinite(self, graph: Graph) -> str:
        reasons = (part.why_infinite(self._graph(graph)) for part in self.quantity.with_sources())
        return next(filter(None, reasons), "")

    def cost(self, graph: Graph, arithmetic: Arithmetic, batch: Batch | None) -> float:
        own = None if batch is None else self._batch(batch)
        return sum(
            x.cost(self._graph(graph), arithmetic, own) for x in self.quantity.with_sources()
        )

    def _batch(self, model: Batch) -> Batch:
        """The journey's rates and start at the points of the model's batch."""
        if (key := (self.journey, self.discount)) in model.journeys:
            return model.journeys[key]
        number, graph = model.arithmetic.number, self._graph(model.graph)
        own = [
            sum(number(share) * model.rates[row] for row, share in x) for x in self.journey.mixtures
        ]
        for discount in model.values_of(self._discounts):
            if (discount < 0).any():
                where = model.points.where(int((discount < 0).argmax()))
                raise DomainError(f"The argument of a transform is negative{where}.")
            own.append(discount)
        start, source = (
            model.arithmetic.full((graph.size, model.points.size), 0),
            model[self.journey.source],
        )
        for state, origin, row in self.journey.entrances:
            start[state] += source[origin] * (1 if row == UNIT else model.rates[row])
        batch = Batch(graph, np.vstack([model.rates, *own]), model.points, model.by_reference)
        model.journeys[key] = batch.knowing(Setout(self.journey), start)
        return model.journeys[key]

    def evaluate(self, batch: Batch) -> Array:
        return self._batch(batch)[self.quantity]

    reference = evaluate  # the batch says which solver to use

    def formula(self, algebra: Algebra, weights: Weights) -> sp.Expr:
        within = _Within(algebra, self.journey, self._graph(algebra.graph), self._discounts)
        return self.quantity.formula(within, weights)


class _Within(Algebra):
    """Writes a journey's quantities in the model's algebra, with its rates as extra ones."""

    def __init__(self, model: Algebra, journey: Journey, graph: Graph, more: list[sp.Expr]) -> None:
        super().__init__(graph)
        self._model, self._journey = model, journey
        mixed = (sp.Add(*(c * model.rate(row) for row, c in own)) for own in journey.mixtures)
        self._extra = [*mixed, *more]

    def start(self, weights: Weights) -> sp.Expr:
        """A weighted sum of the journey's start."""
        own: dict[int, sp.Expr] = {}
        for state, origin, row in self._journey.entrances:
            if state in weights:
                rate = sp.S.One if row == UNIT else self._model.rate(row)
                own[origin] = own.get(origin, sp.S.Zero) + weights[state] * rate
        return self._journey.source.formula(self._model, own)

    def rate(self, row: int) -> sp.Expr:
        first = self._model.graph.rows_in_table
        return self._model.rate(row) if row < first else self._extra[row - first]

    def long_run(
        self, graph: Graph, extra: Sequence[sp.Expr], weights: Weights, per: int | None = None
    ) -> sp.Expr:
        return self._model.long_run(graph, [*self._extra, *extra], weights, per)

    def inverted(
        self, transform: Callable[[sp.Symbol], sp.Expr], time: sp.Expr, continuous: bool
    ) -> sp.Expr:
        return self._model.inverted(transform, time, continuous)

    def can_be_rates(self, formulas: Sequence[sp.Expr]) -> bool:
        return self._model.can_be_rates(formulas)
