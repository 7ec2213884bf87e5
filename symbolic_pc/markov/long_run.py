"""The long-run distribution π, as a quantity."""

from __future__ import annotations

from dataclasses import dataclass

from ..arithmetic.kinds import Arithmetic
from ..arithmetic.precise import Array
from .closed_form import ClosedForm
from .graph import Graph
from .quantity import Quantity
from .rates import RateTable
from .solvers import dispatch
from .solvers.reference import solve_balance


@dataclass(frozen=True)
class LongRun(Quantity):
    """The share of time, or of steps, that the chain spends in each state."""

    name = "stationary"
    reference_detail = "every probability against a separate linear solve"

    def check(self, graph: Graph) -> None:
        graph.require_unique_long_run()

    def closed_form(self, graph: Graph, table: RateTable) -> ClosedForm:
        return ClosedForm(graph, table)

    def evaluate(self, graph: Graph, rates: Array, arithmetic: Arithmetic) -> Array:
        return dispatch.solve(graph, rates, arithmetic)

    def reference(self, graph: Graph, rates: Array) -> Array:
        return solve_balance(graph, rates)


LONG_RUN = LongRun()
