"""What a command has to say, before it is given a format."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp

from ..core.tables import Table

JSON_FORMAT = 1


@dataclass(frozen=True)
class Equations:
    title: str
    lines: Sequence[tuple[str | sp.Expr, sp.Expr]]
    """Each left side is a user's name, which stays text, or a symbol of ours."""


@dataclass(frozen=True)
class Matrix:
    title: str
    labels: Sequence[str]
    entries: sp.MatrixBase


Block = str | Table | Equations | Matrix


@dataclass(frozen=True)
class Report:
    blocks: Sequence[Block]
    """For reading: paragraphs, tables and formulas."""
    data: Mapping[str, Any]
    """For JSON."""
    sheet: Table
    """For a spreadsheet: one table at full precision."""
    passed: bool = True


def json_number(value: Any) -> float | None:
    return float(value) if math.isfinite(value) else None


def statistics_json(
    result: Any, outputs: Sequence[str], inputs: Sequence[str], convert: Any, sobol: Any
) -> dict[str, Any]:
    """The shape that run, verify and derive share. `sobol` is (first, total, interactions by pair) or None."""
    found: dict[str, Any] = {}
    for i, output in enumerate(outputs):
        found[output] = {
            name: convert(getattr(result, name)[i])
            for name in ("mean", "variance", "skewness", "kurtosis")
        }
        if sobol is not None:
            first, total, pairs = sobol
            found[output]["sobol"] = {
                "first": dict(zip(inputs, map(convert, first[i]), strict=True)),
                "total": dict(zip(inputs, map(convert, total[i]), strict=True)),
                **(
                    {}
                    if pairs is None
                    else {"interactions": {",".join(p): convert(v[i]) for p, v in pairs.items()}}
                ),
            }
    return found


def flattened(entry: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """One output's JSON as columns, with the headings that audit reads."""
    columns: dict[str, Any] = {}
    for key, value in entry.items():
        if key == "sobol":
            for kind, indices in value.items():
                columns |= {
                    f"{prefix}{'ST' if kind == 'total' else 'S'}[{name}]": x
                    for name, x in indices.items()
                }
        elif isinstance(value, Mapping):
            columns |= flattened(value, f"{prefix}{key}.")
        else:
            columns[prefix + key] = " ".join(value) if isinstance(value, list) else value
    return columns


def sheet_of(rows: Sequence[Mapping[str, Any]], text_columns: int = 1) -> Table:
    def cell(value: Any) -> str:
        return (
            "" if value is None else str(value).lower() if isinstance(value, bool) else str(value)
        )

    header = list(dict.fromkeys(key for row in rows for key in row))
    return Table(
        "",
        header,
        [[cell(row.get(key)) for key in header] for row in rows],
        text_columns=text_columns,
    )


def outputs_sheet(outputs: Mapping[str, Mapping[str, Any]]) -> Table:
    return sheet_of([{"output": name, **flattened(entry)} for name, entry in outputs.items()])
