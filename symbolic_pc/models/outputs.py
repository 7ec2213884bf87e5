"""Named outputs of named parameters: all that the chaos side needs to know of a model."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping

import sympy as sp

from ..arithmetic.precise import Array
from ..core.pickling import DropsCache
from ..formulas.conditions import Condition
from ..formulas.points import Points


class Outputs(DropsCache, ABC):
    names: tuple[str, ...]
    parameters: tuple[str, ...]

    @abstractmethod
    def evaluate(self, points: Points) -> Array:
        """The outputs, with shape (outputs, points)."""

    @abstractmethod
    def substitute(self, values: Mapping[str, sp.Expr]) -> Outputs:
        """The same outputs, with some parameters replaced exactly."""

    @abstractmethod
    def closed_forms(self) -> dict[str, sp.Expr]:
        """The outputs as formulas of the parameters."""

    def conditions(self) -> Iterable[Condition]:
        return ()

    def inner_conditions(self) -> tuple[list[Condition], Outputs] | None:
        """Conditions on values that the model itself computes, with outputs that evaluate them."""
        return None

    def kinks(self) -> set[sp.Expr]:
        """Formulas whose zeros are where the outputs are known not to be smooth."""
        return set()

    def peaks(self) -> set[sp.Expr]:
        """Formulas whose zeros are where the outputs may have a narrow peak."""
        return set()

    def rounding_scale(self, point: Points) -> Array | float:
        """The size of terms that cancel in each output, by which rounding noise is judged."""
        return 0.0

    def polynomial_degrees(self, name: str) -> Array | None:
        """Each output's degree in a parameter, infinite if it is no polynomial, or None if unknown."""
        return None

    @property
    def cost(self) -> int:
        """Roughly the arithmetic operations for one point."""
        return 10 * len(self.names)

    @property
    def precise_cost(self) -> int:
        return self.cost
