"""A chain's *transitions*: the nonzero entries of its matrix."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np
import sympy as sp

from ..arithmetic.precise import Array
from .rates import RateTable


@dataclass(frozen=True, eq=False)
class Transitions:
    """Transition t goes from `sources[t]` to `targets[t]`, at the rate in row `entries[t]`.

    States go by their positions in `states`. A generator's diagonal is left out.
    """

    states: tuple[Hashable, ...]
    sources: Array
    targets: Array
    entries: Array
    table: RateTable

    def rows(self) -> Iterator[tuple[int, int, int]]:
        """Each transition's source, target, and row of the table."""
        return zip(self.sources.tolist(), self.targets.tolist(), self.entries.tolist(), strict=True)

    def formulas(self) -> list[tuple[int, int, sp.Expr]]:
        """Each transition's source, target and rate, but for those whose rate is zero."""
        rates = {row: self.table.expression(row) for row in np.unique(self.entries).tolist()}
        return [(i, j, rates[row]) for i, j, row in self.rows() if rates[row] != 0]
