"""An expansion's statistics as tables."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..core.tables import Table, number

if TYPE_CHECKING:
    from .expansion import Expansion

MOMENTS = ("mean", "variance", "skewness", "kurtosis")
FORMATS = {"mean": "#.6g", "variance": ".4e", "sd": "#.5g", "skewness": ".4f", "kurtosis": ".4f"}


def moments_table(expansion: Expansion, meanings: Sequence[str] = ()) -> Table:
    words = [["meaning", *meanings]] if any(meanings) else []
    if not expansion.inputs:
        columns = [["value", *(number(value, ".12g") for value in expansion.mean)]]
        title, note = "Values", ""
    else:
        columns = [
            [name, *(number(value, FORMATS[name]) for value in getattr(expansion, name))]
            for name in MOMENTS
        ]
        columns.append(["error", *(number(value, ".0e") for value in expansion.error)])
        title = "Moments"
        note = (
            "error is the expansion's estimated distance from the model, relative to the standard deviation. "
            "Skewness and kurtosis can be off by a few times as much; the mean and the variance are usually "
            "far better. A normal law has skewness 0 and kurtosis 3."
        )
        if expansion.moment_method != "exact":
            note += f" Skewness and kurtosis are {expansion.moment_method}."
    header, *rows = zip(["output", *expansion.outputs], *words, *columns, strict=True)
    return Table(title, header, rows, note, 1 + len(words))


def sobol_tables(expansion: Expansion) -> list[Table]:
    if len(expansion.inputs) < 2:
        return []
    first, total = (
        np.array(part, dtype=float) for part in (expansion.sobol.first, expansion.sobol.total)
    )
    leaders = ["" if np.isnan(row).any() else expansion.inputs[row.argmax()] for row in total]
    return [
        Table(
            "First-order Sobol' indices: the share of the variance due to each input alone",
            ["output", *expansion.inputs],
            [
                [name, *(number(value, ".4f") for value in row)]
                for name, row in zip(expansion.outputs, first, strict=True)
            ],
        ),
        Table(
            "Total Sobol' indices: the share in which each input has any part",
            ["output", "matters most", *expansion.inputs],
            [
                [name, leader, *(number(value, ".4f") for value in row)]
                for name, leader, row in zip(expansion.outputs, leaders, total, strict=True)
            ],
            text_columns=2,
        ),
    ]
