"""A *quantity*: something asked of a chain, which has a value in each of some rows.

The long-run distribution π is one, with a row for each state. So is the time spent in each state
before a set is reached. Outputs are formulas of weighted sums of quantities, so a new quantity
needs only the methods below to be derived, expanded, sampled and verified. Outputs that read equal
quantities share one solution, so a quantity must be hashable by what it asks.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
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
"""By row. Those that are left out are 0."""


class Quantity(ABC):
    """Its values have shape (rows, points)."""

    name: str = ""
    """That of its stage in a check, or blank if it only serves other quantities."""
    reference_detail: str = ""
    """What that stage compares with what."""

    @abstractmethod
    def evaluate(self, batch: Batch) -> Array:
        """The values, fast."""

    @abstractmethod
    def reference(self, batch: Batch) -> Array:
        """The values in precise numbers, by an independent route if it has a `name`."""

    @abstractmethod
    def formula(self, algebra: Algebra, weights: Weights) -> sp.Expr:
        """The weighted sum of its rows."""

    def check(self, graph: Graph) -> None:  # noqa: B027 (most are always defined)
        """Refuse a chain for which the quantity is not defined."""

    def why_infinite(self, graph: Graph) -> str:
        """Ends the sentence "It is infinite, because", if it is."""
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
        """Itself, and all that it reads directly or not."""
        yield self
        for source in self.sources:
            yield from source.with_sources()

    @property
    def arguments(self) -> Sequence[sp.Expr]:
        """Its own formulas of the parameters, such as a time."""
        return ()

    def conditions(self) -> Sequence[Condition]:
        """What those must satisfy."""
        return ()

    def rewritten(self, rewrite: Callable[[sp.Expr], sp.Expr]) -> Quantity:
        """With a function applied to its `arguments`, and to those of its sources."""
        return self

    def cost(self, graph: Graph, arithmetic: Arithmetic, batch: Batch | None) -> float:
        """As for `Outputs.cost`, leaving out that of its sources."""
        return dispatch.cost(graph, arithmetic) if self.name else 0


class Batch:
    """A chain at some points. Each quantity is solved there once."""

    def __init__(
        self, graph: Graph, rates: Array, points: Points, by_reference: bool = False
    ) -> None:
        self.graph, self.rates, self.points = graph, rates, points
        self.by_reference = by_reference and points.arithmetic is MPFR
        self._solved: dict[Quantity, Array] = {}

    @property
    def arithmetic(self) -> Arithmetic:
        return self.points.arithmetic

    def __getitem__(self, quantity: Quantity) -> Array:
        if quantity not in self._solved:
            solve = quantity.reference if self.by_reference else quantity.evaluate
            self._solved[quantity] = solve(self)
        return self._solved[quantity]

    def values_of(self, formulas: Sequence[sp.Expr]) -> Array:
        """Formulas of the parameters, with shape (formulas, points)."""
        return _compiled(tuple(formulas))(self.points)


_compiled = lru_cache(maxsize=256)(Formulas)


class Algebra(ABC):
    """A way to write quantities as formulas: in closed form, or as equations for a proof.

    A *derived* graph has the rows of the chain's table, and after them some `extra` rates.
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
        """The function of time that has a given transform."""

    def can_be_rates(self, formulas: Sequence[sp.Expr]) -> bool:
        """Whether these may be `extra` rates."""
        return True


@dataclass(frozen=True)
class LongRun(Quantity):
    """The share of time, or of steps, that the chain spends in each state."""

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
