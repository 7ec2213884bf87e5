"""The *course* of a chain: a start, and then one *leg* after another.

Each leg takes a vector over the states from its *source*, and gives another: where the chain is
after a time, say. Legs are linear, so they can also be run *backward*: from the worth of ending in
each state, to the worth of starting in each.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self, TypeAlias

import numpy as np
import sympy as sp

from ...arithmetic.precise import Array
from ..graph import UNIT, Graph
from .quantity import Algebra, Batch, Quantity, Weights

States: TypeAlias = frozenset[int]


def flags(states: States, size: int) -> Array:
    """True for each of the states."""
    found = np.zeros(size, dtype=bool)
    found[list(states)] = True
    return found


class Course(Quantity):
    """A quantity that follows the chain from a start."""

    @abstractmethod
    def support(self, graph: Graph) -> Array:
        """The states whose rows may be other than zero, ascending."""

    @abstractmethod
    def backward(self, batch: Batch, worth: Array) -> Array:
        """The sum of its rows times their worth, for a start in each state."""

    @abstractmethod
    def starting(self, start: Initial) -> Course:
        """The same course from another start."""

    def survives(self, graph: Graph, zero: Array) -> bool:
        """A start, and the state at a time, are continuous in the rates. Other legs override it."""
        return True

    def formulas(self, algebra: Algebra) -> list[sp.Expr]:
        """The rows of its `support`."""
        return [self.formula(algebra, {i: sp.S.One}) for i in self.support(algebra.graph).tolist()]


@dataclass(frozen=True)
class Initial(Course):
    """The chain's own initial distribution, or else an even one over some states."""

    states: States | None = None

    @property
    def is_distribution(self) -> bool:
        return True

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

    def backward(self, batch: Batch, worth: Array) -> Array:
        return worth

    def starting(self, start: Initial) -> Initial:
        return start


@dataclass(frozen=True)
class Leg(Course):
    """A course that goes on from another. It reads only that one's rows of the states."""

    source: Course

    @property
    def sources(self) -> Sequence[Quantity]:
        return (self.source,)

    @property
    def is_distribution(self) -> bool:
        return self.source.is_distribution

    def starting(self, start: Initial) -> Self:
        return replace(self, source=self.source.starting(start))

    def rewritten(self, rewrite: Callable[[sp.Expr], sp.Expr]) -> Self:
        source = self.source.rewritten(rewrite)
        assert isinstance(source, Course)
        return replace(self, source=source)

    def _handed_on(self, batch: Batch) -> Array:
        return batch[self.source][: batch.graph.size]


@dataclass(frozen=True)
class Kept(Leg):
    """The source's rows for some states, and zero for the rest."""

    states: States

    @property
    def is_distribution(self) -> bool:
        return False

    def support(self, graph: Graph) -> Array:
        given = self.source.support(graph)
        return given[flags(self.states, graph.size)[given]]

    def evaluate(self, batch: Batch) -> Array:
        return self._only_kept(batch, self._handed_on(batch))

    reference = evaluate  # nothing is solved

    def backward(self, batch: Batch, worth: Array) -> Array:
        return self.source.backward(batch, self._only_kept(batch, worth))

    def _only_kept(self, batch: Batch, values: Array) -> Array:
        return np.where(
            flags(self.states, batch.graph.size)[:, None], values, batch.arithmetic.number(0)
        )

    def formula(self, algebra: Algebra, weights: Weights) -> sp.Expr:
        return self.source.formula(algebra, {i: weights[i] for i in self.states & weights.keys()})
