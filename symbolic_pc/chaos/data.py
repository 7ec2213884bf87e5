"""Points and values that the user already has, as the outputs of a regression."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np
import sympy as sp

from ..arithmetic.precise import Array
from ..core.errors import InputError, NoClosedFormError
from ..core.frames import are_positions, columns_of, matched, row_labels
from ..core.messages import counted
from ..formulas.points import Points, broadcast
from ..formulas.symbols import by_name
from ..laws import Law
from ..models.binding import Inputs, split_inputs
from ..models.domain import Domain
from ..models.function import OpaqueOutputs
from ..models.outputs import Outputs
from ..models.problem import Columns, Problem
from ..models.results import rows_of_batch
from .plausibility import doubts_about


@dataclass(frozen=True, eq=False)
class Data:
    """Points, and the outputs there with shape (outputs, points)."""

    columns: Columns
    values: Array

    @property
    def size(self) -> int:
        return int(self.values.shape[1])


class _GivenOutputs(OpaqueOutputs):
    """Outputs known only at the given points."""

    _what = "a table"

    def __init__(self, names: tuple[str, ...], parameters: tuple[str, ...]) -> None:
        self.names, self.parameters = names, parameters

    def evaluate(self, points: Points) -> Array:
        raise InputError("Given values cannot be evaluated at new points.")

    def substitute(self, values: Mapping[str, sp.Expr]) -> Outputs:
        return self

    def closed_forms(self) -> dict[str, sp.Expr]:
        raise NoClosedFormError("Given values have no closed form.")


def read_data(values: object, inputs: Inputs, points: object) -> tuple[Problem, Data]:
    """The user's data, checked, and a problem that knows only its names and laws."""
    laws, fixed = split_inputs(inputs)
    try:
        named = _by_input(points, list(laws))
        given = broadcast(
            {name: named[name] for name in named if name in laws} or named, list(laws)
        )[0]
        names, rows = rows_of_batch(values, given.size, "The values")
        rows = rows.astype(float, casting="unsafe" if not np.iscomplexobj(rows) else "safe")
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(
            "With points=, the points and the outputs must both be arrays of real numbers, with "
            "none missing."
        ) from None
    order, warnings = _pairing(_labels(points), _labels(values))
    masked = _masked(named, given.size) | _masked(values, given.size)[order]
    if masked.any():
        warnings.append(f"{counted(int(masked.sum()), 'point')} with masked entries left out.")
    kept, rows = np.flatnonzero(~masked), rows[:, order]
    for name, column in given.values.items():
        _check_numbers(name, column, kept, laws[name])
    for name, row in zip(names, rows, strict=True):
        _check_numbers(name, row, kept)
    columns = {name: column[kept] for name, column in given.values.items()}
    warnings += _varying(named, fixed) + doubts_about(columns, laws)
    problem = Problem(_GivenOutputs(names, tuple(laws)), laws, Domain(warnings=warnings))
    return problem, Data(list(columns.values()), rows[:, kept])


def _by_input(points: object, names: list[str]) -> dict[str, object]:
    if isinstance(points, Mapping):
        return by_name(points, "points")
    if (columns := columns_of(points)) is not None:
        return matched(columns, names)
    array: Array = np.ma.asarray(points, dtype=float)
    if array.ndim == 1:
        array = array[:, None]
    if array.ndim != 2 or array.shape[1] != len(names):
        raise InputError(
            f"points must have shape (points, {len(names)}), one column an input; "
            f"got {array.shape}."
        )
    return dict(zip(names, array.T, strict=True))


def _labels(table: object) -> list[Hashable] | None:
    """The row labels of a data frame or series, or of the first such in a mapping."""
    parts = table.values() if isinstance(table, Mapping) else [table]
    return next(filter(None, map(row_labels, parts)), None)


def _pairing(
    points: list[Hashable] | None, values: list[Hashable] | None
) -> tuple[Array | slice, list[str]]:
    """Which row of the values goes with each point: by label, if both have the same ones."""
    if points is None or values is None or points == values:
        return slice(None), []
    row_of = {label: row for row, label in enumerate(values)}
    are_the_same = len(row_of) == len(values) == len(points) and row_of.keys() == set(points)
    if not are_the_same or are_positions(values):
        # Values that were computed from the points' numbers have lost the points' labels.
        is_expected = are_positions(values) or are_positions(points)
        message = (
            "The points and the values have different row labels, so they are paired in order."
        )
        return slice(None), [] if is_expected and not are_the_same else [message]
    message = (
        "The values' rows are labelled in another order than the points', and are paired by label."
    )
    return np.array([row_of[label] for label in points]), [message] * are_positions(points)


def _masked(table: object, size: int) -> Array:
    """The points at which any entry is masked."""
    masked = np.zeros(size, dtype=bool)
    for part in table.values() if isinstance(table, Mapping) else [table]:
        if isinstance(part, np.ma.MaskedArray) and part.ndim and part.size % size == 0:
            masked |= np.ma.getmaskarray(part).reshape(size, -1).any(axis=1)
    return masked


def _varying(columns: Mapping[str, object], fixed: Mapping[str, sp.Expr]) -> list[str]:
    """A warning for each input that is declared fixed but varies among the points."""
    return [
        f"'{name}' varies among the points, but the inputs fix it. Give it a law, or its effect "
        "counts as noise."
        for name, value in fixed.items()
        if value.is_number and name in columns and len(np.unique(np.asarray(columns[name]))) > 1
    ]


def _check_numbers(name: str, numbers: Array, kept: Array, law: Law | None = None) -> None:
    """Refuse a kept number that is not finite, or that the input's law cannot give."""
    low, high = (-np.inf, np.inf) if law is None else law.bounds
    possible = np.isfinite(numbers) & (low <= numbers) & (numbers <= high)
    if law is not None and law.atoms is not None:
        possible = np.isin(numbers, np.array(law.atoms[0], dtype=float))
    wrong = kept[~possible[kept]]
    if wrong.size:
        value = numbers[wrong[0]]
        reason = f"outside the support of {law}"
        if not np.isfinite(value):
            reason = "not finite. Drop such points, or mask them with numpy.ma.masked_invalid"
        raise InputError(f"'{name}' is {value} at point {wrong[0]}, which is {reason}.")
