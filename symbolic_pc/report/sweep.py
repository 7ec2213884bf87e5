"""The report of `sweep`, and its plot."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..core.errors import InputError
from ..core.files import Json
from ..core.messages import listing
from ..core.tables import Table
from ..formulas.exact import exact
from ..statistics.sweep import Sweep, course_of, output_names
from ..statistics.tables import moment_cells
from .document import Block, Report, flattened, sheet_of
from .run import entries_with_errors
from .style import BLUE, MAX_PANELS, SKY_BLUE, axes_or_new, label, literal, panels, spans_decades

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_COLUMNS = 6
_BAND = 0.05, 0.95


def sweep_report(name: str, sweep: Sweep) -> Report:
    """The means and standard deviations, and where each mean is least and greatest."""
    points = [
        {"value": _json_value(value), "outputs": entries_with_errors(expansion)}
        for value, expansion in zip(sweep.values, sweep.expansions, strict=True)
    ]
    rows = [
        {"value": point["value"], "output": output, **flattened(entry)}
        for point in points
        for output, entry in point["outputs"].items()
    ]
    blocks: list[Block] = [f"{name}, at {len(points)} values of {sweep.parameter}."]
    blocks.append(_table(sweep, "Means", 0))
    if any(expansion.inputs for expansion in sweep.expansions):
        blocks.append(_table(sweep, "Variances", 1))
    blocks.append(_extremes(sweep))
    return Report(blocks, {"parameter": sweep.parameter, "points": points}, sheet_of(rows, 2))


def _json_value(value: object) -> Json:
    """A number if it is a finite one, and otherwise its text."""
    try:
        number = exact(value, "A value")
    except InputError:
        return str(value)
    return int(number) if number.is_Integer else float(number) if number.is_number else str(value)


def _table(sweep: Sweep, title: str, moment: int) -> Table:
    names = output_names(sweep)
    rows = [[sweep.parameter, *names]]
    for value, own in zip(sweep.values, sweep.expansions, strict=True):
        cells = {
            name: moment_cells(own.comparison, i)[moment] for i, name in enumerate(own.outputs)
        }
        rows.append([str(value), *(cells.get(name, "") for name in names)])
    if len(names) > max(_MAX_COLUMNS, len(sweep.values)):
        rows = [list(column) for column in zip(*rows, strict=True)]
    return Table(title, rows[0], rows[1:])


def _extremes(sweep: Sweep) -> Table:
    rows = []
    for name in output_names(sweep):
        course = [(x, own, i) for x, own, i in course_of(sweep, name) if np.isfinite(own.mean[i])]
        means = np.array([own.mean[i] for _, own, i in course], dtype=float)
        errors = np.array([own.errors.mean[i] for _, own, i in course], dtype=float)
        row = [name]
        for place in (means.argmin(), means.argmax()) if course else ():
            tied = np.flatnonzero(abs(means - means[place]) <= errors + errors[place])
            _, own, i = course[place]
            row += [moment_cells(own.comparison, i)[0], listing([course[k][0] for k in tied], 3)]
        rows += [row] * bool(course)
    at = f"at {sweep.parameter}"
    note = "Several values are named where their means cannot be told apart."
    return Table("Least and greatest means", ["output", "least", at, "greatest", at], rows, note)


def sweep_pictures(sweep: Sweep) -> dict[str, bytes]:
    """A panel for each output: its mean, and the band that holds 90% of its law."""
    from ..statistics.distribution import distributions

    laws = {id(own): distributions(own) for own in sweep.expansions if own.inputs}

    def draw(ax: Axes, name: str) -> None:
        course = list(course_of(sweep, name))
        x = _positions(axes_or_new(ax), [value for value, _, _ in course])
        means = np.array([own.mean[i] for _, own, i in course], dtype=float)
        bands = [
            laws[id(own)][name].quantile(_BAND) if own.inputs else [own.mean[i]] * 2
            for _, own, i in course
        ]
        order, (low, high) = np.argsort(x), np.array(bands, dtype=float).T
        ax.fill_between(x[order], low[order], high[order], color=SKY_BLUE, alpha=0.7, linewidth=0)
        ax.plot(x[order], means[order], "o-", color=BLUE, markersize=3, linewidth=1.2)
        ax.set(xlabel=label(sweep.parameter), title=label(name))
        ax.set_ylabel("mean and 90% band" if laws else "value")
        if spans_decades(low.min(), high.max()):
            ax.set_yscale("log")

    return panels("sweep", draw, output_names(sweep)[:MAX_PANELS])


def _positions(ax: Axes, values: Sequence[object]) -> np.ndarray:
    """Laws and infinity have no place on an axis, so then the values are evenly spaced."""
    from matplotlib.ticker import MaxNLocator

    numbers = list(map(_json_value, values))
    if all(isinstance(number, int) for number in numbers):
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    if not any(isinstance(number, str) for number in numbers):
        return np.array(numbers, dtype=float)
    ax.set_xticks(range(len(values)), [literal(str(value)) for value in values])
    if max(len(str(value)) for value in values) > 4:
        ax.tick_params(axis="x", labelrotation=90)
    return np.arange(len(values))
