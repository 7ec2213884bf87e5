"""The long-run distribution π, as a quantity."""

from __future__ import annotations

from dataclasses import dataclass

import sympy as sp

from ...arithmetic.precise import Array
from ..graph import Graph
from ..solvers import dispatch
from ..solvers.reference.elimination import solve_balance
from .quantity import Algebra, Batch, Quantity, Weights


@dataclass(frozen=True)
class LongRun(Quantity):
    """The share of time, or of steps, that the chain spends in each state."""

    name = "stationary"
    reference_detail = "every probability against a separate linear solve"

    def check(self, graph: Graph) -> None:
        graph.require_unique_long_run()

    def survives(self, graph: Graph, zero: Array) -> bool:
        return graph.keeps_closed_classes(zero)

    @property
    def is_distribution(self) -> bool:
        return True

    def formula(self, algebra: Algebra, weights: Weights) -> sp.Expr:
        return algebra.long_run(algebra.graph, (), weights)

    def evaluate(self, batch: Batch) -> Array:
        return dispatch.solve(batch.graph, batch.rates, batch.arithmetic)

    def reference(self, batch: Batch) -> Array:
        return solve_balance(batch.graph, batch.rates)


LONG_RUN = LongRun()
