"""The transition diagram of a small chain."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
import sympy as sp

from ..arithmetic.precise import Array
from ..core.errors import InputError, LimitError
from ..core.labels import label_text
from ..core.messages import brief
from ..formulas import latex
from ..formulas.text import readable
from ..markov.chain import Chain
from .style import COLOURS, Axes, axes_or_new

MAX_STATES = 30
_RADIUS = 0.21
_KEY_LINE = 0.24


def _layout(states: Sequence[Hashable]) -> Array:
    """Positions as complex numbers: a grid for pairs of numbers, a line for numbers, and otherwise a ring."""
    if all(
        isinstance(s, tuple) and len(s) == 2 and all(isinstance(x, int) for x in s) for s in states
    ):
        ranks = [
            np.unique(column, return_inverse=True)[1] for column in np.array(states, dtype=int).T
        ]
        across, down = sorted(ranks, key=lambda rank: -rank.max())
        return np.asarray(across - 1j * down)
    if all(isinstance(state, int) for state in states) or len(states) <= 2:
        return np.arange(len(states)) + 0j
    return (
        np.exp(1j * (np.pi / 2 - 2 * np.pi * np.arange(len(states)) / len(states)))
        * 0.65
        / np.sin(np.pi / len(states))
    )


def diagram_size(chain: Chain) -> tuple[float, float]:
    places = _layout(chain.states)
    width = np.ptp(places.real) + 0.8
    height = np.ptp(places.imag) + (
        0.8
        if places.imag.any()
        else 1.2 + 0.3 * width * (chain.matrix_view().move_count > 2 * len(places))
    )
    height += _KEY_LINE * len(_arrow_labels(chain)[1])
    return float(width * min(1.25, 12 / width)), float(height * min(1.25, 12 / width))


def _rate_label(rate: sp.Expr) -> str:
    from matplotlib.mathtext import MathTextParser

    if rate.is_Rational:
        return readable(rate) if len(readable(rate)) < 8 else f"{float(rate):.4g}"
    text = f"${latex.formula(rate, fold_short_frac=True)}$"
    try:
        MathTextParser("path").parse(text)
    except ValueError:  # matplotlib knows only part of LaTeX
        return brief(rate, 40).replace("$", r"\$")
    return text


def _arrow_labels(chain: Chain) -> tuple[dict[tuple[int, int], str], list[str]]:
    """The text on each arrow, and a key to the rates that are too long to stand there."""
    cells = {
        at: rate
        for at, rate in sorted(chain.matrix_view().abbreviated()[0].todok().items())
        if at[0] != at[1] or not chain.matrix_view().continuous
    }
    long = [
        rate
        for rate in dict.fromkeys(cells.values())
        if not rate.is_Rational and len(str(rate)) > 16
    ]
    letter = "q" if chain.matrix_view().continuous else "p"
    names = {rate: f"${letter}^{{({number})}}$" for number, rate in enumerate(long, 1)}
    key = [f"{name} = {_rate_label(rate)}" for rate, name in names.items()]
    if any(len(str(rate)) > 70 for rate in long):
        key = [f"${letter}^{{(k)}}$: the distinct entries of the matrix, numbered along its rows"]
    return {at: names.get(rate) or _rate_label(rate) for at, rate in cells.items()}, key


def plot_transitions(chain: Chain, *, ax: Axes = None) -> Axes:
    """The states of a chain, with its rates or probabilities on the arrows."""
    from matplotlib.patches import Circle, FancyArrowPatch
    from matplotlib.path import Path

    if not isinstance(chain, Chain):
        raise InputError(f"plot_transitions takes a chain; got {brief(repr(chain))}.")
    if len(chain.states) > MAX_STATES:
        raise LimitError(
            f"A diagram of {len(chain.states):,} states could not be read; the limit is {MAX_STATES}."
        )
    places, (cells, key) = _layout(chain.states), _arrow_labels(chain)
    ax, extent = (
        axes_or_new(ax, diagram_size(chain)),
        [places + (1 + 1j) * (_RADIUS + 0.08), places - (1 + 1j) * (_RADIUS + 0.08)],
    )
    for state, z in zip(chain.states, places, strict=True):
        text = label_text(state).replace("$", r"\$")
        ax.add_patch(
            Circle(
                (z.real, z.imag),
                _RADIUS,
                facecolor="#E8F1F8",
                edgecolor=COLOURS[0],
                linewidth=1.1,
                zorder=3,
            )
        )
        ax.text(
            z.real,
            z.imag,
            text,
            ha="center",
            va="center",
            fontsize=min(10, 54 / max(len(text), 1)),
            zorder=4,
        )
    for (i, j), rate in sorted(cells.items()):
        curve = _loop(places, i) if i == j else _arc(places, i, j, (j, i) in cells)
        path = Path(np.column_stack([curve.real, curve.imag]))
        ax.add_patch(
            FancyArrowPatch(
                path=path, arrowstyle="-|>", mutation_scale=10, color="#444444", linewidth=0.9
            )
        )
        middle = curve[len(curve) // 2]
        box = {"boxstyle": "round,pad=0.12", "facecolor": "white", "edgecolor": "none"}
        ax.text(
            middle.real,
            middle.imag,
            rate,
            ha="center",
            va="center",
            fontsize=10,
            bbox=box,
            zorder=5,
        )
        extent.append(np.array([middle + 0.14 + 0.14j, middle - 0.14 - 0.14j]))
    for text in key:
        corner = np.concatenate(extent).real.min() + 1j * (
            np.concatenate(extent).imag.min() - _KEY_LINE
        )
        ax.text(corner.real, corner.imag + 0.05, text, fontsize=8)
        extent.append(np.array([corner]))
    corners = np.concatenate(extent)
    ax.set(
        xlim=(corners.real.min(), corners.real.max()),
        ylim=(corners.imag.min(), corners.imag.max()),
        aspect="equal",
    )
    ax.set_axis_off()
    return ax


def _arc(places: Array, i: int, j: int, two_way: bool) -> Array:
    """A curve between two rims. It bends to make room for its return, or to clear a state on the way."""
    a, b, t = places[i], places[j], np.linspace(0, 1, 400)
    others = np.delete(places, [i, j])
    blocked = (np.abs((a + (b - a) * t)[:, None] - others) < 1.2 * _RADIUS).any()
    bend = 0.6 + 0.2 / abs(b - a) if blocked else 0.24 if two_way else 0
    curve = a + (b - a) * (t + 2j * bend * t * (1 - t))
    return np.asarray(curve[(np.abs(curve - a) > _RADIUS) & (np.abs(curve - b) > _RADIUS + 0.01)])


def _loop(places: Array, i: int) -> Array:
    outward = places[i] - places.mean() if places.imag.any() else -1j
    direction = outward / abs(outward) if outward else 1j
    circle = places[i] + direction * (0.29 + 0.16 * np.exp(1j * np.linspace(np.pi, -np.pi, 200)))
    return np.asarray(circle[np.abs(circle - places[i]) > _RADIUS + 0.005])
