"""The report of `sweep`, and its plot."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..core.digits import UNKNOWN
from ..core.errors import InputError, SymbolicPCError, warn
from ..core.files import Json
from ..core.messages import listing
from ..core.tables import Table
from ..formulas.exact import exact
from ..statistics.expansion import Expansion
from ..statistics.sweep import Sweep, output_names, results_for
from ..statistics.tables import moment_cells
from .document import Block, Report, flattened, sheet_of
from .run import LawsOf, entries_with_errors, quantile_cells
from .style import BLUE, MAX_PANELS, SKY_BLUE, axes_or_new, label, literal, panels, spans_decades

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_MAX_COLUMNS = 6
"""A table with more outputs than this, and more outputs than values, has a row for each output."""
_BAND = 0.05, 0.5, 0.95
"""The probabilities of the plotted band's lower edge, its median and its upper edge."""


def sweep_report(name: str, sweep: Sweep, laws_of: LawsOf, with_blocks: bool) -> Report:
    """Report the means and variances at each value, and where each mean is least and greatest.

    Unless `with_blocks` is true, the report can be rendered only as JSON or CSV.
    """
    points = [
        {"value": _json_value(value), "outputs": entries_with_errors(expansion)}
        for value, expansion in zip(sweep.values, sweep.expansions, strict=True)
    ]
    rows = [
        {"value": point["value"], "output": output, **flattened(entry)}
        for point in points
        for output, entry in point["outputs"].items()
    ]
    blocks = _blocks(name, sweep, laws_of) if with_blocks else []
    return Report(blocks, {"parameter": sweep.parameter, "points": points}, sheet_of(rows, 2))


def _blocks(name: str, sweep: Sweep, laws_of: LawsOf) -> list[Block]:
    def moment(row: int) -> Callable[[Expansion, int], str]:
        return lambda own, i: moment_cells(own.comparison, i)[row]

    def median(own: Expansion, i: int) -> str:
        if not own.inputs:
            return moment(0)(own, i)
        try:
            law = laws_of(own)[own.outputs[i]]
        except SymbolicPCError as error:  # the rest of the sweep still stands
            warn(f"A median could not be found. {error}")
            return UNKNOWN
        return quantile_cells(law, [float(law.quantile(0.5))], [float(law.quantile_error(0.5))])[0]

    names = output_names(sweep)
    blocks: list[Block] = [f"{name}, at {len(sweep.values)} values of {sweep.parameter}."]
    blocks.append(_table(sweep, "Means", names, moment(0)))
    if meanless := [output for output in names if _needs_median(sweep, output)]:
        blocks.append(_table(sweep, "Medians of the outputs that lack a mean", meanless, median))
    if any(expansion.inputs for expansion in sweep.expansions):
        blocks.append(_table(sweep, "Variances", names, moment(1)))
    extremes = _extremes(sweep)
    return [*blocks, extremes] if extremes.rows else blocks


def _has_mean(expansion: Expansion, i: int) -> bool:
    """Whether the model's output has a finite mean. A fitted polynomial has one in any case."""
    return bool(expansion.comparison.model.exists[0, i] and np.isfinite(expansion.mean[i]))


def _needs_median(sweep: Sweep, output: str) -> bool:
    return any(own.inputs and not _has_mean(own, i) for _, own, i in results_for(sweep, output))


def _json_value(value: object) -> Json:
    """A swept value for JSON: a number if it is a finite one, and otherwise its text."""
    try:
        number = exact(value, "A value")
    except InputError:
        return str(value)
    return int(number) if number.is_Integer else float(number) if number.is_number else str(value)


def _table(
    sweep: Sweep, title: str, names: Sequence[str], cell: Callable[[Expansion, int], str]
) -> Table:
    rows, wanted = [[sweep.parameter, *names]], set(names)
    for value, own in zip(sweep.values, sweep.expansions, strict=True):
        cells = {name: cell(own, i) for i, name in enumerate(own.outputs) if name in wanted}
        rows.append([str(value), *(cells.get(name, "") for name in names)])
    if len(names) > max(_MAX_COLUMNS, len(sweep.values)):
        rows = [list(column) for column in zip(*rows, strict=True)]
    return Table(title, rows[0], rows[1:])


def _extremes(sweep: Sweep) -> Table:
    """A table of each output's least and greatest mean, and the values at which they occur."""
    rows = []
    for name in output_names(sweep):
        course = [(x, own, i) for x, own, i in results_for(sweep, name) if _has_mean(own, i)]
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
    if any(_needs_median(sweep, name) for name, *_ in rows):
        note += " Values at which a mean does not exist are left out."
    return Table("Least and greatest means", ["output", "least", at, "greatest", at], rows, note)


def sweep_pictures(sweep: Sweep, laws_of: LawsOf) -> dict[str, bytes]:
    """Draw a panel for each output: its mean, or else its median, in a band of 90% of its law."""
    is_uncertain = any(own.inputs for own in sweep.expansions)

    def draw(ax: Axes, name: str) -> None:
        course = list(results_for(sweep, name))
        x = _positions(axes_or_new(ax), [value for value, _, _ in course])
        bands = [
            laws_of(own)[name].quantile(_BAND) if own.inputs else [own.mean[i]] * 3
            for _, own, i in course
        ]
        order, (low, medians, high) = np.argsort(x), np.array(bands, dtype=float).T
        means = np.array([own.mean[i] for _, own, i in course], dtype=float)
        centre, line = ("median", medians) if _needs_median(sweep, name) else ("mean", means)
        ax.fill_between(x[order], low[order], high[order], color=SKY_BLUE, alpha=0.7, linewidth=0)
        ax.plot(x[order], line[order], "o-", color=BLUE, markersize=3, linewidth=1.2)
        ax.set(xlabel=label(sweep.parameter), title=label(name))
        ax.set_ylabel(f"{centre} and 90% band" if is_uncertain else "value")
        if spans_decades(low.min(), high.max()):
            ax.set_yscale("log")

    return panels("sweep", draw, output_names(sweep)[:MAX_PANELS])


def _positions(ax: Axes, values: Sequence[object]) -> np.ndarray:
    """Place the values along the axis. If any is a law or infinite, they are evenly spaced."""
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
