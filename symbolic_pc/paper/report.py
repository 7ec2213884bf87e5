"""The report and the figures of `symbolic-pc paper`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict

from ..core.files import Json
from ..core.tables import Table
from ..laws import Normal, Uniform
from ..polynomials.basis import basis
from ..report.diagram import diagram_pictures
from ..report.document import Report, sheet_of
from ..report.plots import density_panels
from ..statistics.distributions.choice import distributions
from ..study import load_study
from .cells import DESCRIPTIONS, SOBOL_TABLES, Cell, recompute

TABLE_COUNT = 16
_CAVEAT = "The set-ups are inferred, not confirmed by the authors."


def paper_report(table: int | None, seed: int) -> Report:
    """Report one of the paper's tables beside our values or, given None, a summary of them all."""
    terms = _basis_terms()
    if table == 1:
        shown = _basis_table(terms)
        return Report([shown], {"cells": [], "basis": terms}, shown)
    cells = [cell for cell in recompute(seed) if table in (None, cell.table)]
    shown = _summary(cells) if table is None else _comparison(cells)
    rows = [asdict(cell) for cell in cells]
    return Report([shown], {"cells": rows, "basis": terms}, sheet_of(rows, text_columns=5))


def figures() -> dict[str, bytes]:
    """Draw the paper's three figures from its equations as written, and return the files."""
    files: dict[str, bytes] = {}
    for number, name in enumerate(("mg1-erlang", "mg1-hyperexponential"), 1):
        study = load_study(name)
        laws = distributions(study.outputs, study.inputs)
        files |= density_panels(f"figure-{number}-{name}", laws, list(laws))
    return files | diagram_pictures("figure-3-threshold", load_study("threshold").model)


# Table 1


def _basis_terms() -> list[dict[str, Json]]:
    hermite = basis({"X1": Normal(0, 1), "X2": Normal(0, 1)}, 2, monic=True)
    legendre = basis({"X1": Uniform(-1, 1), "X2": Uniform(-1, 1)}, 2, monic=True)
    return [
        {"multi_index": list(index), "hermite": str(term), "legendre": str(legendre[index])}
        for index, term in hermite.items()
    ]


def _basis_table(terms: Sequence[dict[str, Json]]) -> Table:
    title = "Table 1: the monic bases of total degree 2 in two inputs"
    rows = [
        [str(j), str(tuple(term["multi_index"])), term["hermite"], term["legendre"]]
        for j, term in enumerate(terms)
    ]
    return Table(title, ["j", "multi-index", "Hermite", "Legendre"], rows, text_columns=4)


# The other tables


def _subject(cell: Cell) -> str:
    return f"{cell.study}, {SOBOL_TABLES.get(cell.table, cell.statistic)}"


def _summary(cells: Sequence[Cell]) -> Table:
    chaos = [cell for cell in cells if cell.standard_error is None]
    title = (
        f"Bachi et al., arXiv:1705.05577: {sum(cell.agrees for cell in chaos)} of {len(chaos)} "
        "polynomial chaos cells agree with the equations as written."
    )
    names = ["table", "subject", "set-up"]
    header = [*names, "agree", "with set-up", "slips", "MC agree", "with set-up"]
    numbers = sorted({cell.table for cell in cells})
    rows = [_summary_row([cell for cell in cells if cell.table == number]) for number in numbers]
    sentences = [
        *(f'"{name}": {text}.' for name, text in DESCRIPTIONS.items()),
        _CAVEAT,
        "Slips match but for a sign, a power of ten or cut-off digits.",
        "--table N shows one table; 1 is the basis.",
    ]
    return Table(title, header, rows, " ".join(sentences), text_columns=len(names))


def _summary_row(cells: Sequence[Cell]) -> list[str]:
    chaos = [cell for cell in cells if cell.standard_error is None]
    sampled = [cell for cell in cells if cell.standard_error is not None]
    slips = sum(bool(cell.remark) for cell in chaos)
    first = chaos[0]
    names = [str(first.table), _subject(first), first.setup]
    return [*names, *_scores(chaos), str(slips or ""), *_scores(sampled)]


def _scores(cells: Sequence[Cell]) -> list[str]:
    """How many cells match as written, and how many with the set-up."""
    if not cells:
        return ["", ""]
    agreeing = sum(cell.agrees for cell in cells)
    reproduced = sum(cell.reproduces for cell in cells)
    return [f"{agreeing}/{len(cells)}", f"{reproduced}/{len(cells)}"]


def _comparison(cells: Sequence[Cell]) -> Table:
    first = cells[0]
    names = ["output", "statistic", "method", "verdict"]
    header = [*names, "unit", "printed", "as written", "reproduced"]
    note = '"agrees": the value as written rounds to the printed one.'
    if first.setup in DESCRIPTIONS:
        note += f' "set-up": the reproduced value does, in which {DESCRIPTIONS[first.setup]}.'
        note += f" {_CAVEAT}"
    if any(cell.standard_error for cell in cells):
        note += (
            " Monte Carlo cells are rerun, and judged within three standard errors of the"
            " difference."
        )
    title = f"Table {first.table}: {_subject(first)}"
    return Table(title, header, list(map(_comparison_row, cells)), note, text_columns=len(names))


def _comparison_row(cell: Cell) -> list[str]:
    if cell.agrees:
        verdict = "agrees"
    elif cell.reproduces:
        verdict = "set-up"
    else:
        verdict = cell.remark or "differs"
    unit = f"1e{cell.power_of_ten}" if cell.power_of_ten else "1"
    values = [cell.printed, f"{cell.as_written:.5f}", f"{cell.reproduced:.5f}"]
    return [cell.output, cell.statistic, cell.method, verdict, unit, *values]
