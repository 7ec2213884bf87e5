"""Points and values that the user already has, as the outputs of a regression."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp

from ..arithmetic.precise import Array
from ..core.errors import InputError, NoClosedFormError
from ..formulas.points import Points, broadcast
from ..models.domain import Domain
from ..models.function import output_rows
from ..models.outputs import Outputs
from ..models.problem import Problem, split_inputs


class DataOutputs(Outputs):
    """Outputs known only at the given points."""

    def __init__(self, names: tuple[str, ...], parameters: tuple[str, ...]) -> None:
        self.names, self.parameters = names, parameters

    def evaluate(self, points: Points) -> Array:
        raise InputError("Given values cannot be evaluated at new points.")

    def substitute(self, values: Mapping[str, sp.Expr]) -> Outputs:
        return self

    def closed_forms(self) -> dict[str, sp.Expr]:
        raise NoClosedFormError("Given values have no closed form.")


def read_data(
    values: Any, inputs: Mapping[Any, Any], points: Any
) -> tuple[Problem, list[Array], Array]:
    """A stand-in model, the points as one array for each uncertain input, and the values (outputs, points)."""
    laws = split_inputs(inputs)[0]
    try:
        if not isinstance(points, Mapping):
            array = np.asarray(points, dtype=float)
            array = array[:, None] if array.ndim == 1 else array
            if array.ndim != 2 or array.shape[1] != len(laws):
                raise InputError(
                    f"points must have shape (points, {len(laws)}), one column an input; got {array.shape}."
                )
            points = dict(zip(laws, array.T, strict=True))
        given = broadcast(points, list(laws))[0]
        names, rows = output_rows(values, given.size, "The values")
        rows = rows.astype(float)
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(
            "With points=, the points and the outputs must both be arrays of numbers."
        ) from None
    for name, row in zip((*laws, *names), (*given.values.values(), *rows), strict=True):
        low, high = (
            laws[name].bounds if name in laws and row is given.values[name] else (-np.inf, np.inf)
        )
        wrong = np.flatnonzero(~(np.isfinite(row) & (low <= row) & (row <= high)))
        if wrong.size:
            reason = (
                f"outside the support of {laws[name]}"
                if np.isfinite(row[wrong[0]])
                else "not finite"
            )
            raise InputError(f"'{name}' is {row[wrong[0]]} at point {wrong[0]}, which is {reason}.")
    return (
        Problem(DataOutputs(names, tuple(laws)), laws, Domain()),
        [x.copy() for x in given.values.values()],
        rows,
    )
