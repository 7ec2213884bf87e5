"""The colours, labels and figures that all plots share.

matplotlib is imported only when something is drawn.
"""

from __future__ import annotations

import io
import math
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING

from ..core.labels import state_in
from ..formulas import latex

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.container import BarContainer
    from matplotlib.figure import Figure


# Okabe and Ito's palette, which readers with any kind of colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000", "#999999")
BLUE, VERMILION, SKY_BLUE = COLOURS[0], COLOURS[1], COLOURS[5]
SIZE = (6.4, 3.8)
"""The width and height of a figure, in inches."""
MAX_PANELS = 16
"""The most panels in one figure. More would be too crowded."""
_MAX_LEGEND_ROWS = 14
_MAX_PANEL_COLUMNS = 4
_PLAIN_POWERS = range(-3, 5)
"""Numbers with these powers of ten are written in full along an axis."""
_LOGARITHMIC_RATIO = 1000
"""Values that differ by more than this factor get a logarithmic axis."""


def axes_or_new(ax: Axes | None) -> Axes:
    """The given axes, or those of a new pyplot figure, in our style."""
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(figsize=SIZE, layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def plain_ticks(axis: Axis) -> None:
    """Label an axis's ticks with no offset. A common power of ten goes in the axis's label."""
    from matplotlib.ticker import FuncFormatter, ScalarFormatter

    power = math.floor(math.log10(max(map(abs, axis.get_view_interval()))))
    if power in _PLAIN_POWERS:
        formatter = ScalarFormatter(useOffset=False)
        formatter.set_scientific(False)
        axis.set_major_formatter(formatter)
        return
    axis.set_major_formatter(
        FuncFormatter(lambda x, _: f"{x / 10.0**power:.12g}".replace("-", "−"))
    )
    axis.set_label_text(f"{axis.get_label_text()} ($\\times 10^{{{power}}}$)")


def spans_decades(least: float, greatest: float) -> bool:
    """Whether values are positive, and so far apart that they need a logarithmic axis."""
    return 0 < _LOGARITHMIC_RATIO * least < greatest


def literal(text: str) -> str:
    """Escape a text so that matplotlib will not read it as mathematics."""
    return text.replace("$", r"\$")


def label(name: str) -> str:
    """A name for a plot: π and Greek letters in mathematics, and anything else as literal text."""
    if probability := latex.probability(name):
        return f"${probability}$"
    symbol = latex.symbol(name)
    return (
        literal(name)
        if symbol == name or symbol.startswith((r"\mathit", r"\text"))
        else f"${symbol}$"
    )


def are_probabilities(outputs: Iterable[str]) -> bool:
    """Whether each of these outputs is the long-run probability of a state."""
    return all(state_in(name) is not None for name in outputs)


def legend(ax: Axes, handles: Sequence[Artist | BarContainer], labels: Sequence[str]) -> None:
    """Add a legend outside the axes, where it can hide nothing."""
    box = ax.legend(
        handles,
        ["x"] * len(labels),
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
        frameon=False,
        borderaxespad=0,
        ncols=math.ceil(len(labels) / _MAX_LEGEND_ROWS),
    )
    for text, words in zip(box.get_texts(), labels, strict=True):
        text.set_text(words)  # set afterwards, because matplotlib drops a label that starts with _


def pictures(name: str, draw: Callable[[Axes], object]) -> dict[str, bytes]:
    """Draw a plot, and return its PNG and PDF files by name."""
    figure = _figure(SIZE)
    draw(figure.subplots())
    return _files(name, figure)


def panels(
    name: str, draw: Callable[[Axes, str], object], subjects: Sequence[str]
) -> dict[str, bytes]:
    """Draw a small plot for each subject, and return the figure's PNG and PDF files by name."""
    count = len(subjects)
    columns = 2 if count == 4 else min(count, _MAX_PANEL_COLUMNS)  # four make a square
    rows = math.ceil(count / columns)
    figure = _figure(SIZE if count == 1 else (2.4 * columns + 0.4, 2.2 * rows))
    for place, subject in enumerate(subjects):
        ax = figure.add_subplot(rows, columns, place + 1)
        draw(ax, subject)
        _few_ticks(ax)
        ax.yaxis.label.set_visible(
            place % columns == 0 or ax.get_ylabel() != figure.axes[-2].get_ylabel()
        )
    return _files(name, figure)


def _few_ticks(ax: Axes) -> None:
    """Use few ticks, since a narrow panel has room for only three long numbers."""
    from matplotlib.ticker import FixedLocator, LogLocator, NullLocator

    if ax.get_yscale() != "log":
        ax.locator_params(axis="y", nbins=4)
    if ax.get_xscale() == "log":
        ax.xaxis.set(major_locator=LogLocator(numticks=4), minor_locator=NullLocator())
    elif not isinstance(ax.xaxis.get_major_locator(), FixedLocator):
        ax.locator_params(axis="x", nbins=3)


def _figure(size: tuple[float, float]) -> Figure:
    """Make a figure that needs no display, and that leaves pyplot's state alone."""
    from matplotlib.figure import Figure

    return Figure(figsize=size, layout="constrained")


def _files(name: str, figure: Figure) -> dict[str, bytes]:
    png, pdf = io.BytesIO(), io.BytesIO()
    figure.savefig(png, format="png", dpi=200)
    figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})  # the same bytes each time
    return {f"{name}.png": png.getvalue(), f"{name}.pdf": pdf.getvalue()}
