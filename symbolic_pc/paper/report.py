"""The report and the figures of `symbolic-pc paper`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from ..core.tables import Table
from ..laws import Normal, Uniform
from ..polynomials.basis import basis
from ..report.diagram import diagram_size, plot_transitions
from ..report.document import Block, Report, sheet_of
from ..report.plots import density_panels
from ..report.style import pictures
from ..statistics.distribution import distributions
from ..study import load_study
from .cells import Cell, recompute
from .setups import DESCRIPTIONS

_INDICES = {10: "first-order indices", 11: "second-order indices", 12: "total indices"}
_SETUPS = "The set-ups are inferred, not confirmed by the authors."


def paper_report(table: int | None, seed: int) -> Report:
    cells = [cell for cell in recompute(seed) if table in (None, cell.table)] if table != 1 else []
    terms = _basis()
    data = {"cells": [asdict(cell) for cell in cells], "basis": terms}
    if table == 1:
        rows = [
            [str(j), str(tuple(term["multi_index"])), term["hermite"], term["legendre"]]
            for j, term in enumerate(terms)
        ]
        shown = Table(
            "Table 1: the monic bases of total degree 2 in two inputs",
            ["j", "multi-index", "Hermite", "Legendre"],
            rows,
            "",
            4,
        )
        return Report([shown], data, shown)
    return Report(
        _summary(cells) if table is None else [_table(cells)], data, sheet_of(data["cells"], 5)
    )


def _basis() -> list[dict[str, Any]]:
    hermite, legendre = (
        basis({"X1": law, "X2": law}, 2, monic=True) for law in (Normal(0, 1), Uniform(-1, 1))
    )
    return [
        {
            "multi_index": list(index),
            "hermite": str(hermite[index]),
            "legendre": str(legendre[index]),
        }
        for index in hermite
    ]


def _subject(cell: Cell) -> str:
    return f"{cell.study}, {_INDICES.get(cell.table, cell.statistic)}"


def _count(cells: Sequence[Cell], verdict: str) -> str:
    return f"{sum(getattr(cell, verdict) for cell in cells)}/{len(cells)}" if cells else ""


def _summary(cells: Sequence[Cell]) -> list[Block]:
    chaos = [cell for cell in cells if cell.standard_error is None]
    rows = []
    for number in sorted({cell.table for cell in cells}):
        own = [cell for cell in chaos if cell.table == number]
        sampled = [
            cell for cell in cells if cell.table == number and cell.standard_error is not None
        ]
        counts = [
            _count(own, "agrees"),
            _count(own, "reproduces"),
            str(sum(bool(cell.remark) for cell in own) or ""),
        ]
        rows.append(
            [
                str(number),
                _subject(own[0]),
                own[0].setup,
                *counts,
                _count(sampled, "agrees"),
                _count(sampled, "reproduces"),
            ]
        )
    title = (
        f"Bachi et al., arXiv:1705.05577: {sum(cell.agrees for cell in chaos)} of {len(chaos)} polynomial chaos "
        "cells agree with the equations as written."
    )
    header = [
        "table",
        "subject",
        "set-up",
        "agree",
        "with set-up",
        "slips",
        "MC agree",
        "with set-up",
    ]
    note = " ".join(f'"{name}": {text}.' for name, text in DESCRIPTIONS.items())
    note += f" {_SETUPS} Slips match but for a sign, a power of ten or cut-off digits."
    note += " --table N shows one table; 1 is the basis."
    return [Table(title, header, rows, note, 3)]


def _table(cells: Sequence[Cell]) -> Table:
    def verdict(cell: Cell) -> str:
        return (
            "agrees" if cell.agrees else "set-up" if cell.reproduces else cell.remark or "differs"
        )

    rows = [
        [
            *(
                cell.output,
                cell.statistic,
                cell.method,
                verdict(cell),
                f"1e{cell.power_of_ten}" if cell.power_of_ten else "1",
            ),
            *(cell.printed, f"{cell.as_written:.5f}", f"{cell.reproduced:.5f}"),
        ]
        for cell in cells
    ]
    header = [
        "output",
        "statistic",
        "method",
        "verdict",
        "unit",
        "printed",
        "as written",
        "reproduced",
    ]
    note = '"agrees": the value as written rounds to the printed one.'
    if cells[0].setup in DESCRIPTIONS:
        note += f' "set-up": the reproduced value does, in which {DESCRIPTIONS[cells[0].setup]}. {_SETUPS}'
    if any(cell.standard_error for cell in cells):
        note += " Monte Carlo cells are rerun, and judged within three standard errors of the difference."
    return Table(f"Table {cells[0].table}: {_subject(cells[0])}", header, rows, note, 4)


def figures() -> dict[str, bytes]:
    """The paper's three figures, from its equations as written."""
    files: dict[str, bytes] = {}
    for number, name in enumerate(("mg1-erlang", "mg1-hyperexponential"), 1):
        study = load_study(name)
        laws = distributions(study.outputs, study.inputs)
        files |= density_panels(f"figure-{number}-{name}", laws, list(laws))
    chain: Any = load_study("threshold").model
    return files | pictures(
        "figure-3-threshold", lambda ax: plot_transitions(chain, ax=ax), diagram_size(chain)
    )
