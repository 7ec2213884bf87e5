"""The end of `run`'s report when inputs are observed: which of them to observe further."""

from __future__ import annotations

import numpy as np

from ..core.files import Json
from ..core.tables import Table
from ..statistics.more_data import MoreData
from .document import json_number

_NOTICEABLE = 0.005
"""A smaller narrowing is printed as 0%, and a smaller lead is a tie."""
_METHODS = {
    "recomputed": "Each figure is recomputed with that input's data doubled, at the same estimate.",
    "indices": "Each figure is estimated from the total Sobol' index.",
}


def more_data_report(more: MoreData) -> tuple[Table, dict[str, Json]]:
    """A table whose note gives the verdict, and the same for JSON."""
    best = _best(more)
    rows = [
        [name, *map(_cell, more.narrowing[i], more.gains_variance[i])]
        for i, name in enumerate(more.outputs)
    ]
    title = "More data: roughly how much doubling an input's data would narrow each output's sd"
    notes = [_METHODS[more.method]]
    if any("-" in row[1:] for row in rows):
        notes.append("A dash marks an sd that is zero, infinite, or too uncertain to compare.")
    table = Table(title, ["output", *more.inputs], rows, " ".join([*notes, _verdict(more, best)]))
    narrowing = {
        name: dict(zip(more.inputs, map(json_number, row), strict=True))
        for name, row in zip(more.outputs, more.narrowing, strict=True)
    }
    return table, {"best": best[0] if best else None, "method": more.method, "narrowing": narrowing}


def _cell(narrowing: float, gains_variance: bool) -> str:
    if gains_variance:
        return "becomes finite"
    return "-" if np.isnan(narrowing) else f"{round(100 * narrowing)}%"


def _best(more: MoreData) -> list[str]:
    """The input with the greatest merit, then any that tie with it. None if nothing would pay."""
    merits = more.merits
    pays = (more.narrowing >= _NOTICEABLE).any() or more.gains_variance.any()
    if not pays or np.isnan(merits).any():
        return []
    ranked = np.argsort(-merits, kind="stable")
    lead = min(_NOTICEABLE, abs(merits.max()) / 2)  # many idle outputs make every merit small
    return [more.inputs[i] for i in ranked if merits[i] >= merits.max() - lead]


def _verdict(more: MoreData, best: list[str]) -> str:
    if np.isnan(more.merits).any():
        return "So no input can be recommended for further observation."
    if not best:
        return "More data on these inputs would hardly narrow any output."
    opening = "On average over the outputs, it" if len(more.outputs) > 1 else "It"
    tie = "; they are about equal" if len(best) > 1 else ""
    return f"{opening} would pay most to observe {' or '.join(best)} further{tie}."
