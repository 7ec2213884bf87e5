"""Two rate tables as one."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence

import numpy as np
import sympy as sp

from ..arithmetic.precise import Array
from ..formulas.conditions import Condition
from ..formulas.points import Points
from ..formulas.symbols import substitute
from ..models.model import FormulaSequence
from ..models.outputs import Comparison, Trial
from .rates import RateTable


class JoinedRates(RateTable):
    """The rows of a chain's own table, and after them some `extra` ones."""

    def __init__(self, own: RateTable, extra: RateTable) -> None:
        self._own, self._extra, self._offset = own, extra, len(own.zeros)
        self.symbols = dict(sorted((extra.symbols | own.symbols).items()))
        self.zeros = np.concatenate([own.zeros, extra.zeros])
        self.is_exact, self.quadrature_cost = own.is_exact, own.quadrature_cost

    def expression(self, row: int) -> sp.Expr:
        if row < self._offset:
            return self._own.expression(row)
        return substitute(self._extra.expression(row - self._offset), self.symbols)

    def equation(self, row: int) -> sp.Expr:
        return self._own.equation(row) if row < self._offset else self.expression(row)

    def evaluate(self, points: Points) -> Array:
        return np.vstack([self._own.evaluate(points), self._extra.evaluate(points)])

    def substitute(self, values: Mapping[str, sp.Expr]) -> RateTable:
        return JoinedRates(self._own.substitute(values), self._extra.substitute(values))

    def conditions(self) -> Iterable[Condition]:
        return (*self._own.conditions(), *self._extra.conditions())

    def vanishing(self, may_be_zero: Callable[[sp.Expr], bool]) -> dict[int, sp.Expr]:
        extra = self._extra.vanishing(may_be_zero).items()
        return self._own.vanishing(may_be_zero) | {self._offset + row: f for row, f in extra}

    def kinks(self) -> set[sp.Expr]:
        return self._own.kinks() | self._extra.kinks()

    def formulas(self) -> Iterable[sp.Expr]:
        return (*self._own.formulas(), *self._extra.formulas())

    def abbreviations(self) -> tuple[Mapping[int, str], str] | None:
        return self._own.abbreviations()

    def ingredients(self, taken: Collection[str]) -> Sequence[FormulaSequence]:
        return self._own.ingredients(taken)

    def ceiling(self, rows: Collection[int]) -> sp.Expr | None:
        return self._own.ceiling(rows)

    def comparisons(self, trial: Trial) -> Iterable[Comparison]:
        return self._own.comparisons(trial)
