"""A *quantity*: something asked of a chain, which has one value for each state.

The long-run distribution π is one. Outputs are formulas of weighted sums of quantities, so a new
quantity needs only the methods below to be derived, expanded, sampled and verified. Outputs that
read equal quantities share one solution, so a quantity must be hashable by what it asks.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

from ..arithmetic.kinds import Arithmetic
from ..arithmetic.precise import Array
from .closed_form import ClosedForm
from .graph import Graph
from .rates import RateTable


class Quantity(ABC):
    """Arrays of rates have shape (rows of the table, points), and results (states, points)."""

    name: str
    """That of its stage in a check."""
    reference_detail: str
    """What that stage compares with what."""

    @abstractmethod
    def check(self, graph: Graph) -> None:
        """Refuse a chain for which the quantity is not defined."""

    @abstractmethod
    def closed_form(self, graph: Graph, table: RateTable) -> ClosedForm:
        """The values as rational functions, in the field of the chain's rates."""

    @abstractmethod
    def evaluate(self, graph: Graph, rates: Array, arithmetic: Arithmetic) -> Array:
        """The values, fast."""

    def reference(self, graph: Graph, rates: Array) -> Array | None:
        """The values in precise numbers by an independent route, or None if there is none."""
        return None
