"""What all plots share. matplotlib is imported only when something is drawn."""

from __future__ import annotations

import io
import re
from collections.abc import Callable, Sequence
from typing import Any

from ..formulas import latex

Axes = Any

# Okabe and Ito's palette, which readers with any kind of colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000", "#999999")
SIZE = (6.4, 3.8)


def axes_or_new(ax: Axes | None, size: tuple[float, float] = SIZE) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def label(name: str) -> str:
    """A name for a plot: π and Greek letters in mathematics, and anything else as literal text."""
    state = re.fullmatch(r"pi\[([0-9,]+)\]", name)
    if state:
        return f"$\\pi_{{{state[1]}}}$"
    symbol = latex.symbol(name)
    return (
        f"${symbol}$"
        if re.fullmatch(r"\\[a-zA-Z]+(_\{\d+\})?|[a-zA-Z]_\{\d+\}", symbol)
        else name.replace("$", r"\$")
    )


def legend(ax: Axes, handles: list[Any], labels: list[str]) -> None:
    """Outside the axes, where it can hide nothing."""
    box = ax.legend(
        handles,
        ["x"] * len(labels),
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
        frameon=False,
        borderaxespad=0,
        ncols=1 + (len(labels) - 1) // 14,
    )
    for text, words in zip(box.get_texts(), labels, strict=True):
        text.set_text(words)  # set afterwards, because matplotlib drops a label that starts with _


def pictures(
    name: str, draw: Callable[[Axes], Any], size: tuple[float, float] = SIZE
) -> dict[str, bytes]:
    """A plot as PNG and PDF files."""
    return _files(name, lambda figure: draw(figure.subplots()), size)


def panels(
    name: str, draw: Callable[[Axes, str], Any], subjects: Sequence[str]
) -> dict[str, bytes]:
    """One small plot for each subject, as PNG and PDF files."""
    columns = len(subjects) if len(subjects) < 4 else 2 if len(subjects) == 4 else 4
    rows = -(-len(subjects) // columns)

    def draw_all(figure: Any) -> None:
        for place, subject in enumerate(subjects):
            ax = figure.add_subplot(rows, columns, place + 1)
            draw(ax, subject)
            ax.locator_params(nbins=4)
            ax.yaxis.label.set_visible(place % columns == 0)

    return _files(name, draw_all, SIZE if len(subjects) == 1 else (2.4 * columns + 0.4, 2.2 * rows))


def _files(name: str, draw: Callable[[Any], Any], size: tuple[float, float]) -> dict[str, bytes]:
    """Drawn without a display, and without touching pyplot's state."""
    from matplotlib.figure import Figure

    figure, png, pdf = Figure(figsize=size, layout="constrained"), io.BytesIO(), io.BytesIO()
    draw(figure)
    figure.savefig(png, format="png", dpi=200)
    figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return {f"{name}.png": png.getvalue(), f"{name}.pdf": pdf.getvalue()}
