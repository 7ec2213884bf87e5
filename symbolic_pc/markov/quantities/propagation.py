"""Quantities that follow a chain from its start, one propagator after another.

A *propagator* is a linear map on vectors over the states. It takes the vector of its *source*,
which is an initial distribution or another propagator, and gives a new one, such as the
distribution after some time. A question such as "stay in A until time 1, then reach B" is a
sequence of them.

Being linear, a propagator can also be run *backward*. Given a *payoff* for each row of its result,
that gives the expected payoff from every starting state at once. `Extreme` uses this to find the
best or the worst start.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self, TypeAlias

import numpy as np
import sympy as sp

from ...arithmetic.kinds import DOUBLE, MPFR, Arithmetic
from ...arithmetic.precise import Array
from ...core.errors import LimitError
from ...formulas.conditions import Condition
from ..graph import UNIT, Graph
from .quantity import Algebra, Batch, Quantity, Weights

_MAX_FORMULAS = 30
"""The most starting states over which `Extreme` writes a formula. Each needs its own solution."""

States: TypeAlias = frozenset[int]


def flags(states: States, size: int) -> Array:
    """A boolean array of the given size that is true at these states."""
    found = np.zeros(size, dtype=bool)
    found[list(states)] = True
    return found


class FromStart(Quantity):
    """A quantity that depends on where the chain starts."""

    @abstractmethod
    def support(self, graph: Graph) -> Array:
        """The states whose rows may be other than zero, in ascending order."""

    @abstractmethod
    def backward(self, batch: Batch, payoffs: Array) -> Array:
        """For a start in each state, the sum of this quantity's rows times their payoffs."""

    @abstractmethod
    def starting(self, start: InitialDistribution) -> FromStart:
        """The same quantity from another initial distribution."""

    def holds_at_zero(self, graph: Graph, zero: Array) -> bool:
        """True by default, as a start and the state at a time are continuous in the rates."""
        return True

    def formulas(self, algebra: Algebra) -> list[sp.Expr]:
        """The formula of each row in its `support`."""
        return [self.formula(algebra, {i: sp.S.One}) for i in self.support(algebra.graph).tolist()]


@dataclass(frozen=True)
class InitialDistribution(FromStart):
    """The chain's own initial distribution, or a uniform one over `states` if they are given."""

    states: States | None = None

    is_distribution = True

    def support(self, graph: Graph) -> Array:
        return np.array(sorted(self.states or (state for state, _ in graph.starts)), dtype=int)

    def evaluate(self, batch: Batch) -> Array:
        arithmetic = batch.arithmetic
        chances = arithmetic.full((batch.graph.size, batch.points.size), 0)
        if self.states is not None:
            chances[list(self.states)] = arithmetic.number(1) / len(self.states)
        for state, row in batch.graph.starts if self.states is None else ():
            chances[state] = arithmetic.number(1) if row == UNIT else batch.rates[row]
        return chances

    reference = evaluate  # nothing is solved

    def formula(self, algebra: Algebra, weights: Weights) -> sp.Expr:
        if self.states is not None:
            return sp.Add(*(weights[i] for i in self.states & weights.keys())) / len(self.states)
        starts = ((state, row) for state, row in algebra.graph.starts if state in weights)
        return sp.Add(
            *(weights[i] * (1 if row == UNIT else algebra.rate(row)) for i, row in starts)
        )

    def backward(self, batch: Batch, payoffs: Array) -> Array:
        return payoffs

    def starting(self, start: InitialDistribution) -> InitialDistribution:
        return start


@dataclass(frozen=True)
class Propagator(FromStart):
    """A linear map applied to the quantity `source`, of which it reads one row for each state."""

    source: FromStart

    @property
    def sources(self) -> Sequence[Quantity]:
        return (self.source,)

    @property
    def is_distribution(self) -> bool:
        return self.source.is_distribution

    def starting(self, start: InitialDistribution) -> Self:
        return replace(self, source=self.source.starting(start))

    def rewritten(self, rewrite: Callable[[sp.Expr], sp.Expr]) -> Self:
        source = self.source.rewritten(rewrite)
        assert isinstance(source, FromStart)
        return replace(self, source=source)

    def _source_rows(self, batch: Batch) -> Array:
        return batch[self.source][: batch.graph.size]


@dataclass(frozen=True)
class Restricted(Propagator):
    """The source's rows for some states, and zero for all the others."""

    states: States

    is_distribution = False

    def support(self, graph: Graph) -> Array:
        given = self.source.support(graph)
        return given[flags(self.states, graph.size)[given]]

    def evaluate(self, batch: Batch) -> Array:
        return self._only_kept(batch, self._source_rows(batch))

    reference = evaluate  # nothing is solved

    def backward(self, batch: Batch, payoffs: Array) -> Array:
        return self.source.backward(batch, self._only_kept(batch, payoffs))

    def _only_kept(self, batch: Batch, values: Array) -> Array:
        return np.where(
            flags(self.states, batch.graph.size)[:, None], values, batch.arithmetic.number(0)
        )

    def formula(self, algebra: Algebra, weights: Weights) -> sp.Expr:
        return self.source.formula(algebra, {i: weights[i] for i in self.states & weights.keys()})


@dataclass(frozen=True)
class Extreme(Quantity):
    """The least or the greatest weighted sum of a quantity, over some possible starting states.

    It has a single row. The quantity's own start is replaced by each of the `starts` in turn.
    """

    quantity: FromStart
    weights: tuple[tuple[int, sp.Expr], ...]
    starts: States
    greatest: bool

    name = "filter"
    reference_detail = "the extreme, found backward, against a solve forward from its state"

    def _from(self, states: States) -> FromStart:
        return self.quantity.starting(InitialDistribution(states))

    def _parts(self) -> list[Quantity]:
        return list(self._from(self.starts).with_sources())

    @property
    def arguments(self) -> Sequence[sp.Expr]:
        return [
            *(x for part in self._parts() for x in part.arguments),
            *{w for _, w in self.weights},
        ]

    def conditions(self) -> Sequence[Condition]:
        return [condition for part in self._parts() for condition in part.conditions()]

    def check(self, graph: Graph) -> None:
        for part in self._parts():
            part.check(graph)

    def rewritten(self, rewrite: Callable[[sp.Expr], sp.Expr]) -> Self:
        quantity = self.quantity.rewritten(rewrite)
        assert isinstance(quantity, FromStart)
        return replace(
            self, quantity=quantity, weights=tuple((i, rewrite(w)) for i, w in self.weights)
        )

    @property
    def may_be_negative(self) -> bool:
        return not all(weight.is_nonnegative for weight in {w for _, w in self.weights})

    def why_infinite(self, graph: Graph) -> str:
        # The least is infinite only if all are, which the values will show.
        return self._from(self.starts).why_infinite(graph) if self.greatest else ""

    def holds_at_zero(self, graph: Graph, zero: Array) -> bool:
        parts = (part for i in self.starts for part in self._from(frozenset([i])).with_sources())
        return all(part.holds_at_zero(graph, zero) for part in parts)

    def cost(self, graph: Graph, arithmetic: Arithmetic, batch: Batch | None) -> float:
        runs = 1 if arithmetic is DOUBLE else 2  # the reference also runs forward
        return runs * sum(part.cost(graph, arithmetic, batch) for part in self._parts())

    def _payoffs(self, batch: Batch) -> Array:
        size, formulas = batch.graph.size, list(dict.fromkeys(w for _, w in self.weights))
        values = dict(zip(formulas, batch.values_of(formulas), strict=True))
        rows = size * (1 + max((row for row, _ in self.weights), default=0) // size)
        payoffs = batch.arithmetic.full((rows, batch.points.size), 0)
        for row, weight in self.weights:
            payoffs[row] = values[weight]
        return payoffs

    def _by_start(self, batch: Batch) -> Array:
        """The weighted sum for each of the starts, found by one backward pass."""
        return self.quantity.backward(batch, self._payoffs(batch))[sorted(self.starts)]

    def evaluate(self, batch: Batch) -> Array:
        return np.asarray(
            (np.max if self.greatest else np.min)(self._by_start(batch), axis=0, keepdims=True)
        )

    def reference(self, batch: Batch) -> Array:
        """The backward pass only chooses the start.

        The value comes from solving forward from it.
        """
        chosen = (np.argmax if self.greatest else np.argmin)(self._by_start(batch), axis=0)
        rows = [row for row, _ in self.weights]
        result, payoffs = MPFR.full((1, batch.points.size), 0), self._payoffs(batch)[rows]
        for place in np.unique(chosen):
            forward = batch[self._from(frozenset([sorted(self.starts)[place]]))][rows]
            result[0, chosen == place] = (forward * payoffs).sum(axis=0)[chosen == place]
        return result

    def formula(self, algebra: Algebra, weights: Weights) -> sp.Expr:
        if len(self.starts) > _MAX_FORMULAS:
            raise LimitError(
                f"A filter over {len(self.starts):,} states has no formula here; the limit is "
                f"{_MAX_FORMULAS}."
            )
        each = (
            self._from(frozenset([i])).formula(algebra, dict(self.weights))
            for i in sorted(self.starts)
        )
        return weights[0] * (sp.Max if self.greatest else sp.Min)(*each)
