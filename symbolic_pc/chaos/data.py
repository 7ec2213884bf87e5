"""Points and values that the user already has, as the outputs of a regression."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import sympy as sp

from ..arithmetic.precise import Array
from ..core.errors import InputError, NoClosedFormError
from ..formulas.points import Points, broadcast
from ..laws import Law
from ..models.binding import Inputs, split_inputs
from ..models.domain import Domain
from ..models.function import output_rows
from ..models.outputs import Outputs
from ..models.problem import Columns, Problem


@dataclass(frozen=True, eq=False)
class Data:
    """Points, and the outputs there with shape (outputs, points)."""

    columns: Columns
    values: Array

    @property
    def size(self) -> int:
        return int(self.values.shape[1])


class _GivenOutputs(Outputs):
    """Outputs known only at the given points."""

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
    laws = split_inputs(inputs)[0]
    try:
        given = broadcast(_by_input(points, list(laws)), list(laws))[0]
        names, rows = output_rows(values, given.size, "The values")
        rows = rows.astype(float)
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(
            "With points=, the points and the outputs must both be arrays of numbers."
        ) from None
    for name, column in given.values.items():
        _check_numbers(name, column, laws[name])
    for name, row in zip(names, rows, strict=True):
        _check_numbers(name, row)
    problem = Problem(_GivenOutputs(names, tuple(laws)), laws, Domain())
    return problem, Data([column.copy() for column in given.values.values()], rows)


def _by_input(points: object, names: list[str]) -> Mapping[str, object]:
    if isinstance(points, Mapping):
        return points
    array = np.asarray(points, dtype=float)
    if array.ndim == 1:
        array = array[:, None]
    if array.ndim != 2 or array.shape[1] != len(names):
        raise InputError(
            f"points must have shape (points, {len(names)}), one column an input; "
            f"got {array.shape}."
        )
    return dict(zip(names, array.T, strict=True))


def _check_numbers(name: str, numbers: Array, law: Law | None = None) -> None:
    low, high = (-np.inf, np.inf) if law is None else law.bounds
    possible = np.isfinite(numbers) & (low <= numbers) & (numbers <= high)
    if law is not None and law.atoms is not None:
        possible = np.isin(numbers, np.array(law.atoms[0], dtype=float))
    wrong = np.flatnonzero(~possible)
    if wrong.size:
        value = numbers[wrong[0]]
        reason = f"outside the support of {law}" if np.isfinite(value) else "not finite"
        raise InputError(f"'{name}' is {value} at point {wrong[0]}, which is {reason}.")
