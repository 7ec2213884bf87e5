"""The contents of a command's report, before they are given a format.

A *report* has its results in three forms: as *blocks* for people to read, as data for JSON, and as
a *sheet*, which is one table for a spreadsheet. This module also has the parts that several
commands' reports share.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import SupportsFloat, TypeAlias

import sympy as sp

from ..core.files import Json
from ..core.tables import Table
from ..formulas.arranging import Written, for_reading
from ..formulas.text import readable
from ..statistics.estimates import MOMENTS
from ..study import Study

JSON_FORMAT = 1


@dataclass(frozen=True)
class Equations:
    """Formulas under a title."""

    title: str
    lines: Sequence[tuple[str | sp.Expr, sp.Expr]]
    """The two sides of each equation. A left side is a symbol, or a user's name as text."""


@dataclass(frozen=True)
class Matrix:
    """A square matrix, whose rows and columns have the same labels."""

    title: str
    labels: Sequence[str]
    entries: sp.MatrixBase

    def nonzero_entries(self) -> list[tuple[str, str, sp.Expr]]:
        """List the nonzero entries, row by row, each after its row's and column's labels."""
        entries = sorted(self.entries.todok().items())
        return [(self.labels[i], self.labels[j], entry) for (i, j), entry in entries]

    def listed(self) -> Equations:
        """The nonzero entries as equations, with names for any integrals in them."""
        lines = {f"{source} to {target}": x for source, target, x in self.nonzero_entries()}
        if not self.entries.has(sp.Integral):
            return Equations(self.title, list(lines.items()))
        return Equations(self.title, for_reading({name: Written(x) for name, x in lines.items()}))


Block: TypeAlias = str | Table | Equations | Matrix


@dataclass(frozen=True)
class Report:
    """The result of a command."""

    blocks: Sequence[Block]
    """The paragraphs, tables and formulas that people read."""
    data: Mapping[str, Json]
    """The contents of the JSON."""
    sheet: Table
    """The one table that goes in a CSV file, at full precision."""
    passed: bool = True
    """False if a check disagreed or fell short."""


def json_number(value: SupportsFloat) -> float | None:
    """A float, or None for the infinities and NaN that JSON lacks."""
    return float(value) if math.isfinite(value) else None


def statistics_json(
    result: Json,
    outputs: Sequence[str],
    inputs: Sequence[str],
    convert: Callable[..., Json],
    with_indices: bool = True,
) -> dict[str, Json]:
    """Each output's moments and indices, in the shape of JSON that run, verify and derive share.

    `result` has an array for each of the `MOMENTS` and, if `with_indices`, its Sobol' indices under
    `sobol`. `convert` is applied to every number.
    """
    found: dict[str, Json] = {}
    for row, output in enumerate(outputs):
        found[output] = {name: convert(getattr(result, name)[row]) for name in MOMENTS}
        if not with_indices:
            continue
        indices = {
            "first": dict(zip(inputs, map(convert, result.sobol.first[row]), strict=True)),
            "total": dict(zip(inputs, map(convert, result.sobol.total[row]), strict=True)),
        }
        if (interactions := getattr(result.sobol, "interactions", None)) is not None:
            indices["interactions"] = {
                ",".join(pair): convert(values[row]) for pair, values in interactions.items()
            }
        found[output]["sobol"] = indices
    return found


def flattened(entry: Mapping[str, Json], prefix: str = "") -> dict[str, Json]:
    """Flatten one output's JSON into columns, with the headings that `audit` reads."""
    columns: dict[str, Json] = {}
    for key, value in entry.items():
        if key == "sobol":
            for kind, indices in value.items():
                letters = "ST" if kind == "total" else "S"
                columns |= {f"{prefix}{letters}[{name}]": index for name, index in indices.items()}
        elif isinstance(value, Mapping):
            columns |= flattened(value, f"{prefix}{key}.")
        elif isinstance(value, list):
            columns[prefix + key] = " ".join(value)
        else:
            columns[prefix + key] = value
    return columns


def sheet_of(rows: Sequence[Mapping[str, Json]], text_columns: int = 1) -> Table:
    """Make a sheet with a column for every key that some row has."""
    header = list(dict.fromkeys(key for row in rows for key in row))
    cells = [[_sheet_cell(row.get(key)) for key in header] for row in rows]
    return Table("", header, cells, text_columns=text_columns)


def _sheet_cell(value: Json) -> str:
    if value is None:
        return ""
    return str(value).lower() if isinstance(value, bool) else str(value)


def outputs_sheet(outputs: Mapping[str, Mapping[str, Json]]) -> Table:
    """Make a sheet with a row for each output, from the outputs' JSON."""
    return sheet_of([{"output": name, **flattened(entry)} for name, entry in outputs.items()])


def introduction(study: Study) -> list[Block]:
    """The opening of a report: a sentence about the model, and a table of any parameters."""
    description = "formulas of the parameters." if study.model is None else study.model.description
    blocks: list[Block] = [f"{study.name}: {description}"]
    if study.inputs or study.values:
        blocks.append(_parameters_table(study))
    return blocks


def _parameters_table(study: Study) -> Table:
    rows = [[name, f"~ {law}"] for name, law in study.inputs.items()]
    for name, value in study.values.items():
        text = str(value).lower() if isinstance(value, bool) else readable(value)
        rows.append([name, f"= {text}"])
    header = ["name", "value"]
    roles = {} if study.model is None else study.model.parameter_roles()
    if any(roles.get(name) for name, _ in rows):
        header.append("used in")
        rows = [[name, text, ", ".join(roles.get(name, ()))] for name, text in rows]
    title = "Parameters (~ marks an uncertain one and its law)" if study.inputs else "Parameters"
    return Table(title, header, rows, text_columns=len(header))
