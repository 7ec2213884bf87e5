"""The interface of a *quantity*: something asked of a chain, with a value in each of some rows.

The long-run distribution π is a quantity, with a row for each state. So is the time spent in each
state before a set is reached. Outputs are formulas of weighted sums of quantities, so a new
quantity needs only the methods of `Quantity` to be derived, expanded, sampled and verified. Outputs
that read equal quantities share one solution, so quantities that ask the same thing must compare
and hash as equal.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeAlias

import sympy as sp

from ...arithmetic.kinds import MPFR, Arithmetic
from ...arithmetic.precise import Array
from ...formulas.conditions import Condition
from ...formulas.evaluation import Formulas
from ...formulas.points import Points
from ..graph import Graph
from ..solvers import dispatch
from ..solvers.reference.elimination import solve_balance

Weights: TypeAlias = Mapping[int, sp.Expr]
"""A weight for each row of a quantity. Rows that are left out have the weight 0."""


class Quantity(ABC):
    """Something that is asked of a chain. Its values have shape (rows, points)."""

    name: str = ""
    """The name of the stage that checks it, or blank if it only serves other quantities."""
    reference_detail: str = ""
    """A phrase for reports, saying what that stage compares."""

    @abstractmethod
    def evaluate(self, batch: Batch) -> Array:
        """The values at a batch of points, by the fastest method."""

    @abstractmethod
    def reference(self, batch: Batch) -> Array:
        """The values in precise numbers, by an independent route if it has a `name`."""

    @abstractmethod
    def formula(self, algebra: Algebra, weights: Weights) -> sp.Expr:
        """The weighted sum of its rows, written in the given algebra."""

    def check(self, graph: Graph) -> None:  # noqa: B027 (most are always defined)
        """Refuse a chain for which the quantity is not defined."""

    def why_infinite(self, graph: Graph) -> str:
        """The end of the sentence "It is infinite, because", or blank if it is finite."""
        return ""

    def holds_at_zero(self, graph: Graph, zero: Array) -> bool:
        """Whether its `formula` still holds if any of the flagged rows of the table are zero."""
        return not zero[graph.entries].any()

    @property
    def is_distribution(self) -> bool:
        """Whether the rows of the states sum to 1."""
        return False

    @property
    def may_be_negative(self) -> bool:
        return False

    # What it depends on

    @property
    def sources(self) -> Sequence[Quantity]:
        """The quantities that it reads."""
        return ()

    def with_sources(self) -> Iterator[Quantity]:
        """This quantity, and all those that it reads directly or indirectly."""
        yield self
        for source in self.sources:
            yield from source.with_sources()

    @property
    def arguments(self) -> Sequence[sp.Expr]:
        """The formulas of the parameters on which it depends, such as a time."""
        return ()

    def conditions(self) -> Sequence[Condition]:
        """The conditions that its `arguments` must satisfy."""
        return ()

    def rewritten(self, rewrite: Callable[[sp.Expr], sp.Expr]) -> Quantity:
        """The quantity with a function applied to its `arguments`, and to those of its sources."""
        return self

    def cost(self, graph: Graph, arithmetic: Arithmetic, batch: Batch | None) -> float:
        """Roughly the operations that it takes at one point, not counting its sources."""
        return dispatch.cost(graph, arithmetic) if self.name else 0


class Batch:
    """A chain's rates at some points. Indexing it by a quantity solves for that, only once."""

    def __init__(
        self, graph: Graph, rates: Array, points: Points, by_reference: bool = False
    ) -> None:
        self.graph, self.rates, self.points = graph, rates, points
        self.by_reference = by_reference and points.arithmetic is MPFR
        self._solved: dict[Quantity, Array] = {}
        self.journeys: dict[Hashable, Batch] = {}
        """A cache of the batches of other chains whose rates come from these."""

    def knowing(self, quantity: Quantity, values: Array) -> Batch:
        """The batch itself, with the values of a quantity given to it."""
        self._solved[quantity] = values
        return self

    @property
    def arithmetic(self) -> Arithmetic:
        return self.points.arithmetic

    def __getitem__(self, quantity: Quantity) -> Array:
        if quantity not in self._solved:
            solve = quantity.reference if self.by_reference else quantity.evaluate
            self._solved[quantity] = solve(self)
        return self._solved[quantity]

    def values_of(self, formulas: Sequence[sp.Expr]) -> Array:
        """The values of some formulas of the parameters, with shape (formulas, points)."""
        return _compiled(tuple(formulas))(self.points)


_compiled = lru_cache(maxsize=256)(Formulas)


class Algebra(ABC):
    """A way to write quantities: in closed form, as equations for a proof, or as a program.

    A quantity writes itself in terms of *derived* graphs, such as a restarted chain. A derived
    graph's table has the rows of the chain's own table, followed by some `extra` rates.
    """

    def __init__(self, graph: Graph) -> None:
        self.graph = graph

    @abstractmethod
    def rate(self, row: int) -> sp.Expr:
        """One row of the chain's table."""

    @abstractmethod
    def long_run(
        self, graph: Graph, extra: Sequence[sp.Expr], weights: Weights, per: int | None = None
    ) -> sp.Expr:
        """A weighted sum of a derived graph's π, divided by the probability of the state `per`."""

    @abstractmethod
    def inverted(
        self, transform: Callable[[sp.Symbol], sp.Expr], time: sp.Expr, continuous: bool
    ) -> sp.Expr:
        """The function of time that has a given Laplace transform, evaluated at `time`."""

    def can_be_rates(self, formulas: Sequence[sp.Expr]) -> bool:
        """Whether these formulas may serve as the `extra` rates of a derived graph."""
        return True


@dataclass(frozen=True)
class LongRun(Quantity):
    """The distribution π: the share of time, or of steps, that is spent in each state."""

    name = "stationary"
    reference_detail = "every probability against a separate linear solve"
    is_distribution = True

    def check(self, graph: Graph) -> None:
        graph.require_unique_long_run()

    def holds_at_zero(self, graph: Graph, zero: Array) -> bool:
        return graph.keeps_closed_classes(zero)

    def formula(self, algebra: Algebra, weights: Weights) -> sp.Expr:
        return algebra.long_run(algebra.graph, (), weights)

    def evaluate(self, batch: Batch) -> Array:
        return dispatch.solve(batch.graph, batch.rates, batch.arithmetic)

    def reference(self, batch: Batch) -> Array:
        return solve_balance(batch.graph, batch.rates)


LONG_RUN = LongRun()
