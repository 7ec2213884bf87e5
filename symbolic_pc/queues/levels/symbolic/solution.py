"""What the closed form of a queue of any length offers, however it was found."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from typing import NamedTuple

import sympy as sp

from ..state_sums import Piece, StateSum
from .layout import Layout, Position
from .recurrences import Recurrence

ANY_LEVEL = sp.Function("any level of the stretch")
"""In a piece's condition, the general level of the stretch whose number is its argument."""


class Mean(NamedTuple):
    """The closed form of a state sum, in two parts that add up to it."""

    main: sp.Expr
    apart: sp.Expr = sp.S.Zero
    """A part, such as a sum over roots, that is best not put over the other's denominator."""


class Solution(ABC):
    """The long-run distribution in closed form. Its formulas may use the names of `recurrences`."""

    layout: Layout
    recurrences: list[Recurrence]
    """Those that are not linear, and whose sequences and roots therefore have names."""

    names: Collection[sp.Expr] = ()
    """The boundary probabilities that its formulas may use."""

    @property
    def in_roots(self) -> Mapping[sp.Expr, sp.Expr]:
        """Each named boundary probability in terms of roots, or nothing if that would be long."""
        return {}

    @abstractmethod
    def mean(self, mean: StateSum, cancels: bool = False) -> Mean:
        """A state sum. With `cancels`, a generating function loses the roots of `in_roots`."""

    @abstractmethod
    def decay_rate(self) -> sp.Expr: ...

    @abstractmethod
    def phases_of(self, stretch: int) -> list[int]: ...

    @abstractmethod
    def general_range(self, stretch: int) -> tuple[Position, Position | None]:
        """Two levels between which the general term of a stretch is sure to hold."""

    def value(self, formula: sp.Expr, point: Mapping[str, sp.Expr]) -> sp.Expr:
        """A formula's value at exact numbers, as a fraction wherever it is one."""
        values = {x: point[x.name] for x in formula.free_symbols if x.name in point}
        for recurrence in self.recurrences:
            values |= recurrence.values(formula, point)
        return formula.xreplace(values)


def general_level(piece: Piece) -> tuple[int, int] | None:
    """If a piece is π at the general level of a stretch plus a shift, those two numbers."""
    level = piece.only_level
    if level is None or not level.has(ANY_LEVEL):
        return None
    shift, general = level.as_coeff_Add()
    return int(general.args[0]), int(shift)
