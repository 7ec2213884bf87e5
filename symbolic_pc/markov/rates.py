"""The distinct rates of a chain, and rewards that weight its states."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import sympy as sp

from ..arithmetic.kinds import DOUBLE
from ..arithmetic.precise import Array
from ..core.errors import DomainError
from ..core.pickling import DropsCache
from ..formulas.conditions import Condition, domain_of, kinks_of
from ..formulas.evaluation import Formulas
from ..formulas.exact import exact
from ..formulas.points import Points
from ..formulas.symbols import substitute, symbols_of
from ..models.model import FormulaSequence
from ..models.outputs import Comparison, Trial

Rate: TypeAlias = int | float | Fraction | sp.Expr


class RateTable(DropsCache, ABC):
    """Numbered rates. A large chain has few distinct ones, so they are evaluated once for all arrows."""

    symbols: dict[str, sp.Symbol]
    zeros: Array
    """Flags the rows that are zero whatever the parameters."""
    is_exact = False
    """Whether a DTMC's rows sum to 1 by construction, so that no diagonal needs mending."""
    quadrature_cost = 0
    """Roughly the further operations for one point in high precision, if the rates are integrals."""

    @abstractmethod
    def expression(self, row: int) -> sp.Expr: ...

    @abstractmethod
    def evaluate(self, points: Points) -> Array:
        """Every row, with shape (rows, points)."""

    @abstractmethod
    def substitute(self, values: Mapping[str, sp.Expr]) -> RateTable: ...

    @abstractmethod
    def conditions(self) -> Iterable[Condition]: ...

    @abstractmethod
    def kinks(self) -> set[sp.Expr]: ...

    @abstractmethod
    def roles(self) -> dict[str, list[str]]:
        """For each symbol, the names of the rates that it appears in."""

    def abbreviations(self) -> tuple[Mapping[int, str], str] | None:
        """A short name for each row that the matrix uses, and a legend, if a textbook has them."""
        return None

    def ingredients(self, taken: Collection[str]) -> Sequence[FormulaSequence]:
        """Formulas from which the rates are made. Their symbols avoid the `taken` names."""
        return ()

    def comparisons(self, trial: Trial) -> Iterable[Comparison]:
        """Rates that have numerics of their own, against an independent route."""
        return ()


class FormulaRates(RateTable):
    """Rates given one by one. Plain numbers stay plain, because a large matrix has too many for sympy."""

    def __init__(
        self, rows: Sequence[Any], names: Mapping[int, str], *, signed: bool = False
    ) -> None:
        """`names` describes, for messages, at least every row that has a symbol in it."""
        self._varying = [
            i for i, row in enumerate(rows) if isinstance(row, sp.Expr) and not row.is_number
        ]
        self.symbols = symbols_of(rows[i] for i in self._varying)
        self._rows, self._names, self._signed = list(rows), names, signed
        for i in self._varying:
            self._rows[i] = substitute(rows[i], self.symbols)
        self.zeros = np.array([row == 0 for row in self._rows], dtype=bool)
        for i, name in names.items():
            Condition(self.expression(i) ** 2 if signed else self.expression(i), name).check()

    def expression(self, row: int) -> sp.Expr:
        return exact(self._rows[row], self._names.get(row, "A rate"))

    @cached_property
    def _formulas(self) -> Formulas:
        return Formulas(self._rows[i] for i in self._varying)

    @cached_property
    def _numbers(self) -> Array:
        varying = set(self._varying)
        return np.array([0.0 if i in varying else float(row) for i, row in enumerate(self._rows)])

    def evaluate(self, points: Points) -> Array:
        varying = self._formulas(points)
        if varying.size and (
            points.arithmetic is not DOUBLE or not 0 <= varying.min() <= varying.max() < np.inf
        ):
            self._check(varying, points)
        if len(self._varying) == len(self._rows):
            return varying
        numbers = self._numbers
        if points.arithmetic is not DOUBLE:
            rows = map(self.expression, range(len(self._rows)))
            numbers = points.arithmetic.array([row if row.is_number else 0 for row in rows])
        values = np.repeat(numbers[:, None], points.size, axis=1)
        values[self._varying] = varying
        return values

    def _check(self, values: Array, points: Points) -> None:
        wrong = ~points.arithmetic.is_finite(values)
        if not self._signed:
            for place in np.flatnonzero((values < 0).any(axis=1)):
                if not self._rows[
                    self._varying[place]
                ].is_Symbol:  # 1 − p − q may round to just below 0
                    values[place, (values[place] < 0) & (values[place] > -4e-16)] = (
                        points.arithmetic.full(1, 0)
                    )
            wrong |= values < 0
        if wrong.any():
            place, point = np.argwhere(wrong)[0]
            need = "finite" if self._signed else "finite and not negative"
            raise DomainError(
                f"{self._names[self._varying[place]]} is {float(values[place, point]):.6g}"
                f"{points.where(point)}, but it must be {need}."
            )

    def substitute(self, values: Mapping[str, sp.Expr]) -> RateTable:
        rows = list(self._rows)
        for i in self._varying:
            rows[i] = substitute(rows[i], values)
            if rows[i].is_Rational and -1e-12 < rows[i] < 0 and not self._rows[i].is_Symbol:
                rows[i] = sp.S.Zero  # computed floats may miss a row's sum by this much
        return FormulaRates(rows, self._names, signed=self._signed)

    def conditions(self) -> Iterable[Condition]:
        for i in self._varying:
            name = self._names[i]
            if not self._signed:
                yield Condition(self._rows[i], name)
            yield from domain_of(self._rows[i], name[0].lower() + name[1:])

    def kinks(self) -> set[sp.Expr]:
        return set().union(*(kinks_of(self._rows[i]) for i in self._varying))

    def roles(self) -> dict[str, list[str]]:
        return {
            n: [self._names[i] for i in self._varying if s in self._rows[i].free_symbols]
            for n, s in self.symbols.items()
        }
