"""A chain's *rate table*: its distinct rates, each in a numbered *row*.

A transition names a row, not a rate. A large chain has few distinct rates, so each is evaluated
once for all the transitions that share it. In discrete time, a "rate" is a probability.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import TypeAlias

import numpy as np
import sympy as sp

from ...arithmetic.kinds import DOUBLE, MPFR, Arithmetic
from ...arithmetic.precise import Array
from ...core.errors import DomainError
from ...core.messages import brief
from ...core.pickling import DropsCache
from ...formulas.conditions import Condition, domain_of, kinks_of
from ...formulas.evaluation import Formulas
from ...formulas.exact import exact
from ...formulas.loads import Load, loads_of
from ...formulas.points import Points
from ...formulas.symbols import substitute, symbols_of
from ...formulas.text import readable
from ...models.model import FormulaSequence
from ...models.outputs import Comparison, Trial

Rate: TypeAlias = int | float | Fraction | sp.Expr

ROW_TOLERANCE = 1e-12
"""How far a row of computed floats may miss its sum. This allows some thousands of roundings."""
_ROUNDED_ZERO = 4e-16
"""How far below 0 a formula such as 1 − p − q may round, relative to the size of its terms."""


class RateTable(DropsCache, ABC):
    """Numbered rates, as formulas and as numbers.

    A model whose rates need numerics of their own, such as integrals, supplies a subclass.
    """

    symbols: dict[str, sp.Symbol]
    zeros: Array
    """True for each row that is zero whatever the parameters."""
    is_exact = False
    """Whether a DTMC's rows sum to 1 by construction, so that its diagonal is shown as given."""
    quadrature_cost = 0
    """Roughly the operations that any integrals in the rates take at a point in high precision."""

    @abstractmethod
    def expression(self, row: int) -> sp.Expr:
        """One row, as an exact formula."""

    @abstractmethod
    def evaluate(self, points: Points) -> Array:
        """Every row, with shape (rows, points)."""

    @abstractmethod
    def substitute(self, values: Mapping[str, sp.Expr]) -> RateTable:
        """The table with some parameters replaced."""

    @abstractmethod
    def conditions(self) -> Iterable[Condition]:
        """What the parameters must satisfy for the rates to be valid."""

    @abstractmethod
    def kinks(self) -> set[sp.Expr]:
        """Formulas at whose zeros some rate is not smooth."""

    @abstractmethod
    def vanishing(self, may_be_zero: Callable[[sp.Expr], bool]) -> dict[int, sp.Expr]:
        """The rows that may be zero but not always, each with the formula that decides it."""

    def abbreviations(self) -> tuple[Mapping[int, str], str] | None:
        """A short name for each row that the matrix uses and a legend, if there are any."""
        return None

    def ingredients(self, taken: Collection[str]) -> Sequence[FormulaSequence]:
        """Named sequences from which the rates are made. Their symbols avoid the `taken` names."""
        return ()

    def formulas(self) -> Iterable[sp.Expr]:
        """The formulas that are compiled to evaluate the table, so that a check can test them."""
        return ()

    def loads(self) -> set[Load]:
        """The ratios that may be called ρ in print."""
        return loads_of(self.formulas())

    def equation(self, row: int) -> sp.Expr:
        """One row in the form that a proof can bound, which may contain a `Mean`."""
        return self.expression(row)

    def ceiling(self, rows: Collection[int]) -> sp.Expr | None:
        """A short upper bound on some nonnegative rows whose own formulas are long, or None."""
        return None

    @abstractmethod
    def comparisons(self, trial: Trial) -> Iterable[Comparison]:
        """Compare any rates that have numerics of their own with an independent computation."""


class FormulaRates(RateTable):
    """Rates that are given one by one, as numbers or formulas.

    Plain numbers are not converted to sympy's, because a large matrix has too many of them. `names`
    describes the rows for messages, and must cover every row that has a symbol. A `signed` table,
    such as one of rewards, may have negative rows.
    """

    def __init__(
        self, rows: Sequence[Rate], names: Mapping[int, str], *, signed: bool = False
    ) -> None:
        self._names = names
        self._signed = signed
        varying = {
            i: row for i, row in enumerate(rows) if isinstance(row, sp.Expr) and not row.is_number
        }
        self.symbols = symbols_of(varying.values())
        self._varying = {i: substitute(row, self.symbols) for i, row in varying.items()}
        """The rows that have symbols, by their numbers."""
        self._rows = list(rows)
        for i, formula in self._varying.items():
            self._rows[i] = formula
        self.zeros = np.array([row == 0 for row in self._rows], dtype=bool)
        for i, name in names.items():
            # A square is never negative, so it is refused only if it is not a real number.
            Condition(self.expression(i) ** 2 if signed else self.expression(i), name).check()

    def expression(self, row: int) -> sp.Expr:
        return exact(self._rows[row], self._names.get(row, "A rate"))

    @cached_property
    def _formulas(self) -> Formulas:
        return Formulas(self._varying.values())

    @cached_property
    def _doubles(self) -> Array:
        rows = enumerate(self._rows)
        return np.array([0.0 if i in self._varying else DOUBLE.number(row) for i, row in rows])

    def _constants(self, arithmetic: Arithmetic) -> Array:
        """The value of each constant row, with 0 in the place of those that have symbols."""
        if arithmetic is DOUBLE:
            return self._doubles
        rows = map(self.expression, range(len(self._rows)))
        return arithmetic.array([row if row.is_number else 0 for row in rows])

    def evaluate(self, points: Points) -> Array:
        varying = self._formulas(points)
        if varying.size:
            self._check(varying, points)
        if len(self._varying) == len(self._rows):
            return varying
        values = np.repeat(self._constants(points.arithmetic)[:, None], points.size, axis=1)
        values[list(self._varying)] = varying
        return values

    def _check(self, values: Array, points: Points) -> None:
        """Refuse invalid values of the rows, but set to zero those that only rounded below it."""
        arithmetic = points.arithmetic
        if arithmetic is DOUBLE and 0 <= values.min() <= values.max() < np.inf:
            return
        arithmetic.require(DOUBLE, MPFR)  # each number must be either negative or not
        wrong = ~arithmetic.is_finite(values)
        if not self._signed:
            self._round_up_to_zero(values, points)
            wrong |= values < 0
        if wrong.any():
            place, point = np.argwhere(wrong)[0]
            name = self._names[list(self._varying)[place]]
            need = "finite" if self._signed else "finite and not negative"
            raise DomainError(
                f"{name} is {float(values[place, point]):.6g}{points.where(point)}, "
                f"but it must be {need}."
            )

    def _round_up_to_zero(self, values: Array, points: Points) -> None:
        formulas = list(self._varying.values())
        for place in np.flatnonzero((values < 0).any(axis=1)):
            row, size = values[place], Formulas([_size_of_terms(formulas[place])])(points)[0]
            row[(row < 0) & (row > -_ROUNDED_ZERO * size)] = points.arithmetic.number(0)

    def substitute(self, values: Mapping[str, sp.Expr]) -> RateTable:
        rows = list(self._rows)
        for i, formula in self._varying.items():
            value = substitute(formula, values)
            if value.is_Rational and value < 0 and not self._signed:
                size = substitute(_size_of_terms(formula), values)
                value = sp.S.Zero if size.is_number and -value < ROW_TOLERANCE * size else value
            rows[i] = value
        return FormulaRates(rows, self._names, signed=self._signed)

    def conditions(self) -> Iterable[Condition]:
        for i, formula in self._varying.items():
            name = self._names[i]
            if not self._signed:
                yield Condition(formula, name)
            yield from domain_of(formula, name[0].lower() + name[1:])

    def vanishing(self, may_be_zero: Callable[[sp.Expr], bool]) -> dict[int, sp.Expr]:
        formulas = ((i, row) for i, row in enumerate(self._rows) if isinstance(row, sp.Expr))
        return {i: f for i, f in formulas if not f.is_Rational and may_be_zero(f)}

    def formulas(self) -> Iterable[sp.Expr]:
        return self._varying.values()

    def kinks(self) -> set[sp.Expr]:
        return set().union(*map(kinks_of, self._varying.values()))

    def comparisons(self, trial: Trial) -> Iterable[Comparison]:
        """There is nothing to compare: the check tests these rates through `formulas`."""
        return ()

    def roles(self) -> dict[str, list[str]]:
        """For each symbol, the names of the rates that it appears in."""
        rows = self._varying.items()
        return {
            name: [self._names[i] for i, formula in rows if symbol in formula.free_symbols]
            for name, symbol in self.symbols.items()
        }


def _size_of_terms(formula: sp.Expr) -> sp.Expr:
    """What the formula's magnitude would be if nothing in it cancelled."""
    if formula.is_Add or formula.is_Mul:
        return formula.func(*map(_size_of_terms, formula.args))
    return sp.Abs(formula)


def nonzero_rate(rate: sp.Expr) -> Condition:
    """The assumption that a rate is not zero, as `Outputs.assumptions` lists it."""
    return Condition(rate, f"The rate {brief(readable(rate))}", "nonzero")


class JoinedRates(RateTable):
    """A table with the rows of a chain's `own` table, followed by those of an `extra` one."""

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

    def loads(self) -> set[Load]:
        return self._own.loads()

    def abbreviations(self) -> tuple[Mapping[int, str], str] | None:
        return self._own.abbreviations()

    def ingredients(self, taken: Collection[str]) -> Sequence[FormulaSequence]:
        return self._own.ingredients(taken)

    def ceiling(self, rows: Collection[int]) -> sp.Expr | None:
        return self._own.ceiling(rows)

    def comparisons(self, trial: Trial) -> Iterable[Comparison]:
        return self._own.comparisons(trial)


@dataclass(frozen=True, eq=False)
class Transitions:
    """A chain's states, and the transitions among them.

    Transition t goes from ``sources[t]`` to ``targets[t]``, at the rate in row ``entries[t]`` of
    the table. States are numbered by their positions in `states`. A generator's diagonal is left
    out.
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
        """The source, target and rate of each transition whose rate is not zero."""
        rates = {row: self.table.expression(row) for row in np.unique(self.entries).tolist()}
        return [(i, j, rates[row]) for i, j, row in self.rows() if rates[row] != 0]
