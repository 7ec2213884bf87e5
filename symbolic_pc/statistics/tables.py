"""An expansion's statistics as tables, with only the digits that their errors support."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ..arithmetic.precise import Array
from ..core.digits import UNKNOWN, supported
from ..core.tables import Table, number
from .comparison import Comparison, compare
from .estimates import MOMENTS
from .frames import Axes
from .shape import EXACT
from .sobol import SobolIndices, index_cells, total_groups

FORMATS = {"mean": "#.6g", "variance": ".4e", "skewness": ".4f", "kurtosis": ".4f"}
MISSING = "does not exist"
_LARGE = 1e6
"""A skewness or a kurtosis of at least this size is shown with an exponent."""
_LEAST_SCALE = 1e-290
"""The scale against which a constant's error is judged. A mean of zero has an error as small as
underflow, and should still read as 0.
"""
_SUBNORMAL_ERROR = 5e-323
"""The error of a subnormal value: ten of the smallest doubles, as each step may round by one."""
_FAR = 0.01
"""A polynomial's statistic with this relative error is shown beside the model's."""


class Summary(Protocol):
    """What the tables show of an expansion."""

    @property
    def outputs(self) -> tuple[str, ...]: ...
    @property
    def inputs(self) -> tuple[str, ...]: ...
    @property
    def error(self) -> Array: ...
    @property
    def moment_method(self) -> str: ...
    @property
    def sobol(self) -> SobolIndices: ...
    @property
    def comparison(self) -> Comparison: ...


def statistics_tables(expansion: Summary, meanings: Sequence[str] = ()) -> list[Table]:
    """The moments and indices, and the model's beside those of a polynomial that are far off."""
    return [_moments_table(expansion, meanings), *_sobol_tables(expansion), *_far_table(expansion)]


def moment_cells(comparison: Comparison, i: int) -> list[str]:
    """Output i's `MOMENTS`. The mean has enough digits to tell it from 1, and to show its sd."""
    mean, sd, *shape = comparison.moments[:, i].tolist()
    model_sd = comparison.model.statistics.moments[1, i]
    errors = [getattr(comparison.errors, name)[i] for name in MOMENTS]
    cells = [
        supported(
            mean, errors[0], FORMATS["mean"], apart_from=(1, mean + sd), scale=sd or _LEAST_SCALE
        ),
        "0" if sd == model_sd == 0 else _variance_cell(sd, comparison.errors.sd[i]),
        *(
            supported(y, error, _shape_format(y))
            for y, error in zip(shape, errors[2:], strict=True)
        ),
    ]
    exists = comparison.model.exists[:, i]
    return [cell if there else MISSING for cell, there in zip(cells, exists, strict=True)]


def _variance_cell(sd: float, sd_error: float) -> str:
    """A table cell for a variance. It is made from the sd, since its square may overflow."""
    if not 0 < sd < np.inf:
        return UNKNOWN
    power = int(np.floor(np.log10(sd)))
    sd, sd_error = sd / 10.0**power, sd_error / 10.0**power
    text = supported(sd**2, sd_error * (2 * sd + sd_error), FORMATS["variance"])
    digits, _, exponent = text.partition("e")
    return f"{digits}e{int(exponent) + 2 * power:+03d}" if exponent else text


def _shape_format(value: float) -> str:
    return ".5e" if abs(value) >= _LARGE else FORMATS["kurtosis"]


def _moments_table(expansion: Summary, meanings: Sequence[str]) -> Table:
    """A row for each output, with its meaning in words if any has one."""
    comparison, columns = expansion.comparison, [["output", *expansion.outputs]]
    if any(meanings):
        columns.append(["meaning", *meanings])
    text_columns = len(columns)
    if expansion.inputs:
        cells = (moment_cells(comparison, i) for i in range(len(expansion.outputs)))
        columns += map(list, zip(MOMENTS, *cells, strict=True))
        if not comparison.is_model:
            columns.append(["error", *(number(value, ".0e") for value in expansion.error)])
        title, note = "Moments", _moments_note(expansion, any(UNKNOWN in c for c in columns))
    else:
        values = comparison.moments[0]
        columns.append(["value", *map(_value_cell, values)])
        title, note = "Values", ""
    header, *rows = zip(*columns, strict=True)
    return Table(title, header, rows, note, text_columns)


def _value_cell(value: float) -> str:
    if 0 < abs(value) < sys.float_info.min:  # such a double has fewer digits
        return supported(value, _SUBNORMAL_ERROR, ".11e")
    return number(value, ".15g" if abs(value - 1) < 1e-9 else ".12g")


def _moments_note(expansion: Summary, has_unknown: bool) -> str:
    if expansion.comparison.is_model:
        sentences = ["These are the model's statistics, to no more digits than have settled."]
    else:
        sentences = [
            "These are the polynomial's statistics, to no more digits than it shares with the "
            "model. error is its estimated distance from the model, relative to the standard "
            "deviation."
        ]
        if expansion.moment_method != EXACT:
            sentences.append(f"Skewness and kurtosis are {expansion.moment_method}.")
    if has_unknown:
        sentences.append(f"{UNKNOWN} means that no digit is sure.")
    return " ".join([*sentences, "A normal law has skewness 0 and kurtosis 3."])


def _sobol_tables(expansion: Summary) -> list[Table]:
    """First-order and total indices, if there are two inputs or more."""
    inputs, errors = expansion.inputs, expansion.comparison.errors.sobol
    if len(inputs) < 2:
        return []
    first_rows, total_rows = [], []
    first, total = expansion.sobol.first.astype(float), expansion.sobol.total.astype(float)
    for i, name in enumerate(expansion.outputs):
        first_rows.append([name, *index_cells(first[i], errors.first[i])])
        leader = " or ".join(inputs[j] for j in leaders(total[i], errors.total[i]))
        total_rows.append([name, leader, *index_cells(total[i], errors.total[i])])
    first_title = "First-order Sobol' indices: the share of the variance due to each input alone"
    total_title = "Total Sobol' indices: the share in which each input has any part"
    return [
        Table(first_title, ["output", *inputs], first_rows),
        Table(total_title, ["output", "matters most", *inputs], total_rows, text_columns=2),
    ]


def leaders(total: Array, errors: Array) -> list[int]:
    """The one or two inputs that may have the largest total index, or none if more of them may."""
    rivals = np.flatnonzero(total + errors >= (total - errors).max())
    return rivals.tolist() if len(rivals) <= 2 else []


def _far_table(expansion: Summary) -> list[Table]:
    comparison, rows = expansion.comparison, []
    model = comparison.model
    if comparison.is_model or not model.is_from_model:
        return []
    own = compare(
        model.statistics.moments,
        model.statistics.share,
        Axes(expansion.outputs, expansion.inputs),
        model,
        True,
    )
    total = expansion.sobol.total.astype(float), model.statistics.share(total_groups)
    for i, output in enumerate(expansion.outputs):
        mean, sd, *shape = comparison.moments[:, i].tolist()
        fitted = [number(mean, FORMATS["mean"]), number(sd * sd, FORMATS["variance"])]
        fitted += [number(y, _shape_format(y)) for y in shape]
        far = (comparison.relative[:4, i] > _FAR) | ~model.exists[:, i]
        beside = zip(MOMENTS, fitted, moment_cells(own, i), strict=True)
        rows += [[output, *cells] for cells, shown in zip(beside, far, strict=True) if shown]
        true = index_cells(total[1][i], own.errors.sobol.total[i])
        for j in np.flatnonzero(comparison.errors.sobol.total[i] > _FAR):
            name = f"total index of {expansion.inputs[j]}"
            rows.append([output, name, number(total[0][i, j], ".4f"), true[j]])
    title = f"Where the polynomial may be over {_FAR:.0%} from the model"
    note = "Leave out the degree to get the model's own statistics."
    header = ["output", "statistic", "polynomial", "model"]
    return [Table(title, header, rows, note, text_columns=2)] if rows else []
