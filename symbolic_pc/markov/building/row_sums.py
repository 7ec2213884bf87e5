"""Checking that each row of a matrix sums to 0 in a generator, or to 1 in a transition matrix.

A row may miss its sum by as much as rounding explains. That depends on the size of the entries, on
the *noise* (the relative rounding error) of their number type, and on how many decimals they are
written with.
"""

from __future__ import annotations

import math
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from typing import TypeAlias, TypeGuard

import numpy as np
import sympy as sp

from ...core.errors import InputError, warn
from ...core.labels import label_text
from ...core.messages import brief
from ...formulas.exact import exact
from ...formulas.symbols import substitute, symbols_of
from ...formulas.text import readable
from .rates import ROW_TOLERANCE, Rate

Cells: TypeAlias = dict[tuple[int, int], Rate]
"""The nonzero entries of a matrix, by row and column."""
Line: TypeAlias = tuple[Rate, ...]
"""The nonzero entries of one row or one column."""

DOUBLE_NOISE = 8 * float(np.finfo(float).eps)
"""The relative error that a few operations leave in a double."""
_ROWS, _COLUMNS = 0, 1
_LEAST_DIGITS = 6
"""A row printed with fewer digits than this is too coarse to be rescaled unless the user asks."""
_COARSEST_NOISE = 2e-3
"""The most noise that is allowed for any type. Half precision would otherwise excuse mistakes."""
_TOTAL = re.compile(r"(?i)((grand|row|col|column)[ _]?)?(totals?|sums?|all|margins?|Σ):?")
_ROUNDED_TOTAL = 0.02
"""How far printed percentages may miss the total that is printed beside them."""


def is_plain(value: object) -> TypeGuard[int | float | Fraction]:
    """Whether this is a finite Python number. Those are far cheaper to handle than sympy's."""
    return type(value) in (int, Fraction) or (isinstance(value, float) and math.isfinite(value))


def is_number(value: Rate) -> bool:
    """Whether a rate has no symbols."""
    return not isinstance(value, sp.Expr) or bool(value.is_number)


def noise_of(kind: type[np.floating]) -> float:
    """The relative error that a few operations leave in a type of float."""
    return min(8 * float(np.finfo(kind).eps), _COARSEST_NOISE)


def size_of(value: Rate) -> float:
    """A number's magnitude, or that of a formula's largest coefficient."""
    if is_number(value):
        return abs(float(value))
    return max(abs(float(c)) for c in sp.expand(value).as_coefficients_dict().values())


@dataclass(frozen=True, eq=False)
class Sums:
    """The sums of a matrix's rows, which should all be `total`."""

    cells: Cells
    states: Sequence[Hashable]
    total: int
    noise: float
    """The noise of the coarsest number type among the entries."""

    def check(self) -> dict[int, sp.Expr]:
        """Refuse a row that misses by more than rounding, and return the sums to rescale."""
        misses = self._misses(_ROWS)
        wrong = next((row for row, line in misses.items() if not self._is_rounding(line)), None)
        # Rows of tiny rates beside rows of large ones may pass, though they are transposed.
        if wrong is None and misses and self._looks_transposed():
            wrong = next(iter(misses))
        if wrong is None:
            return {row: _sum(line) for row, line in misses.items()}
        message = (
            f"Row {wrong} (state {label_text(self.states[wrong], True)}) sums to "
            f"{brief(readable(sp.expand(_sum(misses[wrong]))))}, and must sum to {self.total}."
        )
        if self._looks_transposed():
            message += (
                f" Its columns sum to {self.total}, so it may be transposed: give it by rows."
            )
        elif self.total:
            message += " If it holds counts or rounded figures, normalize scales each row to 1."
        else:
            message += " If only the diagonal is off, normalize computes it from the other rates."
        raise InputError(message)

    def warn_if_transposed(self) -> None:
        """Warn if the columns have the right sum and the rows do not. Normalising would hide it."""
        if self._looks_transposed():
            warn(
                f"The matrix's columns sum to {self.total} and its rows do not, so it may be "
                "transposed. It has been normalised by rows."
            )

    def _looks_transposed(self) -> bool:
        def all_sum(axis: int) -> bool:
            return all(map(self._is_own_rounding, self._misses(axis).values()))

        return not all_sum(_ROWS) and all_sum(_COLUMNS)

    @cached_property
    def _symbols(self) -> Mapping[str, sp.Symbol]:
        return symbols_of({value for value in self.cells.values() if not is_plain(value)})

    @cached_property
    def _scale(self) -> float:
        return max(map(size_of, set(self.cells.values())), default=0.0)

    def _misses(self, axis: int) -> dict[int, Line]:
        """The rows or columns that miss their sum by more than arithmetic in doubles explains."""
        rows = _lines(self.cells, len(self.states), axis)
        # A large chain has few distinct rows.
        missed = {line for line in set(rows) if miss(line, self.total, self._symbols) != 0}
        return {number: line for number, line in enumerate(rows) if line in missed}

    def _is_rounding(self, line: Line) -> bool:
        """Whether rounding explains a line's miss.

        Besides the line's own rounding, this allows for errors on the scale of the whole matrix,
        and for a generator that was computed as P − I.
        """
        floor = max(ROW_TOLERANCE * min(self._scale, 1), min(DOUBLE_NOISE, 1e-3 * self._scale))
        excess = miss(line, self.total, self._symbols)
        return size_of(excess) < floor or self._is_own_rounding(line)

    def _is_own_rounding(self, line: Line) -> bool:
        """Whether the number type or the printed decimals of a line explain its miss."""
        if not line or not all(map(is_number, line)):
            return False
        numbers = [float(value) for value in line]
        noise = max(self.noise, noise_of(np.float32) if _were_singles(numbers) else 0)
        allowed = max(noise * max(map(abs, numbers)), _printing_error(numbers))
        return bool(abs(_sum(line) - self.total) < allowed)


def _lines(cells: Cells, size: int, axis: int) -> list[Line]:
    """The nonzero entries of each row, or of each column."""
    lines: list[list[Rate]] = [[] for _ in range(size)]
    for position, value in cells.items():
        lines[position[axis]].append(value)
    return list(map(tuple, lines))


def _sum(line: Sequence[Rate]) -> sp.Expr:
    return sp.Add(*(exact(value, "") for value in line))


def _were_singles(numbers: Sequence[float]) -> bool:
    """Whether these doubles were converted from float32: they fit one, but with long decimals."""
    with np.errstate(over="ignore"):
        fit = all(float(np.float32(x)) == x for x in numbers)
    return fit and any(len(Decimal(repr(x)).as_tuple().digits) > 12 for x in numbers)


def _printing_error(numbers: Sequence[float]) -> float:
    """A little less than the most that printing with these decimals can change their sum by."""
    written = [Decimal(repr(x)).normalize().as_tuple() for x in numbers]
    finest = min(int(number.exponent) for number in written)
    largest = Decimal(repr(max(map(abs, numbers)))).adjusted()
    if largest - finest + 1 < _LEAST_DIGITS:
        return 0.0
    places = (int(n.exponent) if len(n.digits) >= _LEAST_DIGITS else finest for n in written)
    return 0.499 * sum(10.0**place for place in places)


def miss(values: Sequence[Rate], total: int, symbols: Mapping[str, sp.Symbol]) -> sp.Expr:
    """The sum of the values minus their total, or zero if arithmetic in doubles explains that."""
    if all(map(is_number, values)):
        scale = max([total, *(abs(float(value)) for value in values)])
        if abs(math.fsum(map(float, values)) - total) <= ROW_TOLERANCE * scale:
            return sp.S.Zero
    excess = substitute(_sum(values) - total, symbols)
    for simplify in (sp.expand, sp.cancel, sp.simplify):  # the cheapest first
        simpler = simplify(excess)
        if simpler == 0 or size_of(simpler) < ROW_TOLERANCE * min(
            1, max(total, *map(size_of, values), 0)
        ):
            return sp.S.Zero
    return simpler


def scaled_rows(cells: Cells, sums: Mapping[int, sp.Expr]) -> Cells:
    """The entries, with those of some rows divided by their sums."""
    if not sums:
        return cells
    return {
        (i, j): exact(value, "") / sums[i] if i in sums else value
        for (i, j), value in cells.items()
    }


def sums_to_scale(cells: Cells, states: Sequence[Hashable]) -> dict[int, sp.Expr]:
    """The sum of each row that does not already sum to 1. An empty row is refused."""
    lines = _lines(cells, len(states), _ROWS)
    for state, line in zip(states, lines, strict=True):
        if not line:
            raise InputError(
                f"State {label_text(state, True)} has no transition, so its row cannot be scaled "
                "to 1. If the chain stays there, give it a transition to itself."
            )
    sums = {i: _sum(line) for i, line in enumerate(lines)}
    return {i: total for i, total in sums.items() if total != 1}


def totals_in(states: Sequence[Hashable], cells: Cells) -> int | None:
    """The position of a row and a column of totals in a table of counts, or None if it has none.

    Totals are recognised by their label and their sums. If only the sums fit, there is a warning.
    """
    if len(states) < 3 or not all(map(is_number, cells.values())):
        return None

    def holds_totals(k: int, tolerance: float) -> bool:
        excess, size = np.zeros((2, 2, len(states)))
        for (i, j), value in cells.items():
            for side, line, is_total in ((0, i, j == k), (1, j, i == k)):
                excess[side, line] += float(value) * (-1 if is_total else 1)
                size[side, line] += abs(float(value))
        excess[:, k] = 0  # the corner may be blank
        return bool((abs(excess) <= tolerance * size).all() and size.any())

    named = (k for k, label in enumerate(states) if _TOTAL.fullmatch(str(label).strip()))
    found = next((k for k in named if holds_totals(k, _ROUNDED_TOTAL)), None)
    if found is None and holds_totals(len(states) - 1, ROW_TOLERANCE):
        warn(
            f"The row and the column of the state '{states[-1]}' are the sums of the others. If "
            "they are totals, remove them."
        )
    return found
