"""An expansion's statistics as tables."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ..arithmetic.precise import Array
from ..core.tables import Table, number
from .sobol import SobolIndices

MOMENTS = ("mean", "variance", "skewness", "kurtosis")
FORMATS = {"mean": "#.6g", "variance": ".4e", "sd": "#.5g", "skewness": ".4f", "kurtosis": ".4f"}


class Summary(Protocol):
    """What the tables show of an expansion, besides its `MOMENTS`."""

    @property
    def outputs(self) -> tuple[str, ...]: ...
    @property
    def inputs(self) -> tuple[str, ...]: ...
    @property
    def mean(self) -> Array: ...
    @property
    def error(self) -> Array: ...
    @property
    def moment_method(self) -> str: ...
    @property
    def sobol(self) -> SobolIndices: ...


def moments_table(expansion: Summary, meanings: Sequence[str] = ()) -> Table:
    """A row for each output, with its meaning in words if any has one."""
    columns = [["output", *expansion.outputs]]
    if any(meanings):
        columns.append(["meaning", *meanings])
    text_columns = len(columns)
    if expansion.inputs:
        for name in MOMENTS:
            columns.append([name, *(number(y, FORMATS[name]) for y in getattr(expansion, name))])
        columns.append(["error", *(number(value, ".0e") for value in expansion.error)])
        title, note = "Moments", _moments_note(expansion)
    else:
        columns.append(["value", *(number(value, ".12g") for value in expansion.mean)])
        title, note = "Values", ""
    header, *rows = zip(*columns, strict=True)
    return Table(title, header, rows, note, text_columns)


def _moments_note(expansion: Summary) -> str:
    note = (
        "error is the expansion's estimated distance from the model, relative to the standard "
        "deviation. Skewness and kurtosis can be off by a few times as much; the mean and the "
        "variance are usually far better. A normal law has skewness 0 and kurtosis 3."
    )
    if expansion.moment_method != "exact":
        note += f" Skewness and kurtosis are {expansion.moment_method}."
    return note


def sobol_tables(expansion: Summary) -> list[Table]:
    """First-order and total indices, if there are two inputs or more."""
    names, inputs = expansion.outputs, expansion.inputs
    if len(inputs) < 2:
        return []
    first_rows, total_rows = [], []
    first, total = expansion.sobol.first.astype(float), expansion.sobol.total.astype(float)
    for name, alone, overall in zip(names, first, total, strict=True):
        leader = "" if np.isnan(overall).any() else inputs[overall.argmax()]
        first_rows.append([name, *(number(value, ".4f") for value in alone)])
        total_rows.append([name, leader, *(number(value, ".4f") for value in overall)])
    first_title = "First-order Sobol' indices: the share of the variance due to each input alone"
    total_title = "Total Sobol' indices: the share in which each input has any part"
    return [
        Table(first_title, ["output", *inputs], first_rows),
        Table(total_title, ["output", "matters most", *inputs], total_rows, text_columns=2),
    ]
