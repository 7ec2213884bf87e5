"""Checking that each row of a matrix has its sum: 0 in a generator, 1 in a transition matrix."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from fractions import Fraction
from typing import TypeAlias, TypeGuard

import sympy as sp

from ..core.errors import InputError
from ..core.labels import label_text
from ..core.messages import brief
from ..formulas.exact import exact
from ..formulas.symbols import substitute, symbols_of
from ..formulas.text import readable
from .rates import ROW_TOLERANCE, Rate

Cells: TypeAlias = dict[tuple[int, int], Rate]
"""The nonzero entries of a matrix, by row and column."""

_ROWS, _COLUMNS = 0, 1


def is_plain(value: object) -> TypeGuard[int | float | Fraction]:
    """Whether this is a finite Python number. Those are far cheaper to handle than sympy's."""
    return type(value) in (int, Fraction) or (isinstance(value, float) and math.isfinite(value))


def is_number(value: Rate) -> bool:
    """Whether a rate has no symbols."""
    return not isinstance(value, sp.Expr) or bool(value.is_number)


def check_row_sums(cells: Cells, states: Sequence[Hashable], total: int) -> None:
    """Refuse a matrix with a row that misses its sum by more than rounding."""
    wrong = _first_miss(cells, len(states), total, _ROWS)
    if wrong is None:
        return
    row, excess = wrong
    message = (
        f"Row {row} (state {label_text(states[row], True)}) sums to "
        f"{brief(readable(excess + total))}, and must sum to {total}."
    )
    if _first_miss(cells, len(states), total, _COLUMNS) is None:
        message += f" Its columns sum to {total}, so it may be transposed: give it by rows."
    raise InputError(message)


def _first_miss(cells: Cells, size: int, total: int, axis: int) -> tuple[int, sp.Expr] | None:
    """The first row or column that misses the total, and by how much."""
    symbols = symbols_of({value for value in cells.values() if not is_plain(value)})
    lines: list[list[Rate]] = [[] for _ in range(size)]
    for position, value in cells.items():
        lines[position[axis]].append(value)
    passed: set[tuple[Rate, ...]] = set()  # a large chain has few distinct rows
    for number, line in enumerate(map(tuple, lines)):
        if line not in passed:
            excess = miss(line, total, symbols)
            if excess != 0:
                return number, excess
            passed.add(line)
    return None


def miss(values: Sequence[Rate], total: int, symbols: Mapping[str, sp.Symbol]) -> sp.Expr:
    """The sum of the values minus their total, or zero if rounding could explain that."""
    if all(map(is_number, values)):
        scale = max([1.0, *(abs(float(value)) for value in values)])
        if abs(math.fsum(map(float, values)) - total) < ROW_TOLERANCE * scale:
            return sp.S.Zero
    excess = substitute(sp.Add(*(exact(value, "") for value in values)) - total, symbols)
    for simplify in (sp.expand, sp.cancel, sp.simplify):  # the cheapest first
        simpler = simplify(excess)
        if all(abs(c) < ROW_TOLERANCE for c in simpler.as_coefficients_dict().values()):
            return sp.S.Zero
    return simpler
