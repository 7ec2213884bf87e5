"""The transition diagram of a small model: a circle for each state, an arrow for each transition.

Points of the plane are complex numbers, in units of the distance between neighbouring states. A
rate that is too long for its arrow gets a short name, which the *key* below the diagram explains.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import partial
from itertools import combinations
from typing import TYPE_CHECKING, cast

import numpy as np
import sympy as sp

from ..arithmetic.precise import Array
from ..core.errors import InputError, LimitError
from ..core.labels import label_text
from ..core.messages import brief
from ..formulas import latex
from ..formulas.text import readable
from ..models.model import MatrixView, Model
from .style import BLUE, axes_or_new, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_STATES = 30
_MAX_ARRANGED = 60
"""With more arrows than this, each label stays at the middle of its arrow, to save time."""
_RADIUS = 0.21
_STATE_MARGIN = (1 + 1j) * (_RADIUS + 0.08)
_POINTS_PER_UNIT = 90
_LABEL_SHARES = (0.5, 0.4, 0.6, 0.3, 0.7)
"""The fractions of the way along its arrow at which a label may stand, in order of preference."""
_KEY_LINE_HEIGHT = 0.24
_INCHES_PER_UNIT = 1.25
_MAX_INCHES_WIDE = 12
# The longest rate, in characters, that is written as an exact number, on its arrow, and in the key.
_MAX_EXACT_NUMBER = 7
_MAX_ON_ARROW = 14
_MAX_IN_KEY = 70

_SPACING = 1.55
"""The distance between neighbouring states on a ring. On a line or a grid it is 1."""
_CLEARANCE = 0.3
"""An arrow that passes closer than this to the centre of a state counts as passing through it."""
_MAX_SEARCHED_STATES, _MAX_SEARCHED_LINKS, _RESTARTS = 14, 40, 6
"""The largest diagram whose order on a ring is searched for, and the number of random restarts."""


def plot_transitions(chain: Model, *, ax: Axes | None = None) -> Axes:
    """Draw the states of a chain, with its rates or probabilities on the arrows.

    Parameters
    ----------
    chain : Chain or Model
        With at most 30 states.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure, of a size to suit the diagram.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> chain = spc.CTMC.from_transitions([("up", "down", 1), ("down", "up", 9)])
    >>> [text.get_text() for text in spc.plot_transitions(chain).texts]
    ['up', 'down', '1', '9']
    """
    view = chain.matrix_view() if isinstance(chain, Model) else None
    if view is None:
        raise InputError(f"plot_transitions takes a chain; got {brief(repr(chain))}.")
    if (count := len(view.states)) > MAX_STATES:
        raise LimitError(
            f"A diagram of {count:,} states could not be read; the limit is {MAX_STATES}."
        )
    return draw_diagram(axes_or_new(ax), view, resize=ax is None)


def draw_diagram(ax: Axes, view: MatrixView, resize: bool = True) -> Axes:
    """Draw the diagram of a matrix. With `resize`, give the figure a size that suits it."""
    places = _state_places(view.states, sorted(view.abbreviated()[0].todok()))
    arrows, key = _arrow_labels(view)
    if resize:
        cast("Figure", ax.figure).set_size_inches(_size(places, view.move_count, len(key)))
    for state, place in zip(view.states, places, strict=True):
        _draw_state(ax, place, literal(label_text(state)))
    in_view = [*(places + _STATE_MARGIN), *(places - _STATE_MARGIN)]
    curves = [
        _loop(places, i) if i == j else _arc(places, i, j, (j, i) in arrows) for i, j in arrows
    ]
    corners = list(map(_corner_of, arrows.values()))
    middles = _label_places(curves, corners, places)
    for curve, middle, corner, text in zip(curves, middles, corners, arrows.values(), strict=True):
        _draw_arrow(ax, curve, middle, text)
        in_view += [middle + corner, middle - corner]
    x, y = np.real(in_view), np.imag(in_view)
    bottom = y.min()
    for text in key:
        bottom -= _KEY_LINE_HEIGHT
        ax.text(x.min(), bottom + 0.05, text, fontsize=8)
    ax.set(xlim=(x.min(), x.max()), ylim=(bottom, y.max()), aspect="equal")
    ax.set_axis_off()
    return ax


# Geometry


def _size(places: Array, move_count: int, key_lines: int) -> tuple[float, float]:
    """The figure's width and height, in inches."""
    width = np.ptp(places.real) + 0.8
    if places.imag.any():
        height = np.ptp(places.imag) + 0.8
    elif move_count > 2 * len(places):  # some arrows must arch over the line of states
        height = 1.2 + 0.3 * width
    else:
        height = 1.2
    height += _KEY_LINE_HEIGHT * key_lines
    scale = min(_INCHES_PER_UNIT, _MAX_INCHES_WIDE / width)
    return float(width * scale), float(height * scale)


def _arc(places: Array, i: int, j: int, two_way: bool) -> Array:
    """The curve of an arrow between two circles, bent to avoid a state or the arrow coming back."""
    start, end = places[i], places[j]
    t = np.linspace(0, 1, 400)
    straight = start + (end - start) * t
    others = np.delete(places, [i, j])
    if (np.abs(straight[:, None] - others) < 1.2 * _RADIUS).any():
        bend = 0.6 + 0.2 / abs(end - start)
    else:
        bend = 0.24 if two_way else 0
    curve = start + (end - start) * (t + 2j * bend * t * (1 - t))
    outside = (np.abs(curve - start) > _RADIUS) & (np.abs(curve - end) > _RADIUS + 0.01)
    return np.asarray(curve[outside])


def _loop(places: Array, i: int) -> Array:
    """The curve of an arrow from a state to itself, on the side away from the other states."""
    outward = places[i] - places.mean() if places.imag.any() else -1j
    direction = outward / abs(outward) if outward else 1j
    circle = places[i] + direction * (0.29 + 0.16 * np.exp(1j * np.linspace(np.pi, -np.pi, 200)))
    return np.asarray(circle[np.abs(circle - places[i]) > _RADIUS + 0.005])


# Labels


def _arrow_labels(view: MatrixView) -> tuple[dict[tuple[int, int], str], list[str]]:
    """The label of each arrow, by its row and column in the matrix, and the lines of the key."""
    matrix, _ = view.abbreviated()
    rates = {
        (i, j): rate
        for (i, j), rate in sorted(matrix.todok().items())
        if i != j or not view.continuous  # a generator's diagonal is no transition
    }
    distinct = dict.fromkeys(rates.values())
    long = [rate for rate in distinct if not rate.is_Rational and len(str(rate)) > _MAX_ON_ARROW]
    letter = "q" if view.continuous else "p"
    names = {rate: f"${letter}^{{({number})}}$" for number, rate in enumerate(long, 1)}
    if any(len(str(rate)) > _MAX_IN_KEY for rate in long):
        key = [f"${letter}^{{(k)}}$: the distinct entries of the matrix, numbered along its rows"]
    else:
        key = [f"{name} = {_rate_label(rate)}" for rate, name in names.items()]
    return {pair: names.get(rate) or _rate_label(rate) for pair, rate in rates.items()}, key


def _corner_of(text: str) -> complex:
    """The offset from the middle of a label to its upper right corner."""
    from matplotlib.textpath import TextPath

    return (
        complex(TextPath((0, 0), text, size=10).get_extents().width / 2 + 3, 9) / _POINTS_PER_UNIT
    )


def _label_places(curves: list[Array], corners: list[complex], states: Array) -> list[complex]:
    """Slide each label in turn along its arrow, to where it covers the least of anything else."""

    def covered(k: int, middle: complex) -> float:
        def within(points: Array, corner: Array | complex) -> Array:
            apart, half = points - middle, np.asarray(corner)
            return np.asarray((abs(apart.real) < half.real) & (abs(apart.imag) < half.imag))

        others = np.arange(len(curves)) != k
        labels = within(np.array(middles), np.array(corners) + corners[k])[others].sum()
        arrows = sum(within(curves[j], corners[k]).any() for j in np.flatnonzero(others))
        return float(
            3 * labels + 3 * within(states, corners[k] + (1 + 1j) * _RADIUS * 0.8).sum() + arrows
        )

    middles = [curve[len(curve) // 2] for curve in curves]
    for k, curve in enumerate(curves if len(curves) <= _MAX_ARRANGED else ()):
        choices = [curve[int(share * len(curve))] for share in _LABEL_SHARES]
        middles[k] = min(choices, key=partial(covered, k))
    return middles


def _rate_label(rate: sp.Expr) -> str:
    from matplotlib.mathtext import MathTextParser

    if rate.is_Rational:
        text = readable(rate)
        return text if len(text) <= _MAX_EXACT_NUMBER else f"{float(rate):.4g}"
    text = f"${latex.formula(rate, fold_short_frac=True)}$"
    try:
        MathTextParser("path").parse(text)
    except ValueError:  # matplotlib knows only part of LaTeX
        return literal(brief(rate, 40))
    return text


# Drawing


def _draw_state(ax: Axes, place: complex, text: str) -> None:
    from matplotlib.patches import Circle

    x, y = place.real, place.imag
    circle = Circle((x, y), _RADIUS, facecolor="#E8F1F8", edgecolor=BLUE, linewidth=1.1, zorder=3)
    ax.add_patch(circle)
    size = min(10, 54 / max(len(text), 1))  # a long label shrinks to fit its circle
    ax.text(x, y, text, ha="center", va="center", fontsize=size, zorder=4)


def _draw_arrow(ax: Axes, curve: Array, middle: complex, text: str) -> None:
    from matplotlib.patches import FancyArrowPatch
    from matplotlib.path import Path

    path = Path(np.column_stack([curve.real, curve.imag]))
    arrow = FancyArrowPatch(path=path, arrowstyle="-|>", mutation_scale=10, color="#444444", lw=0.9)
    ax.add_patch(arrow)
    box = {"boxstyle": "round,pad=0.12", "facecolor": "white", "edgecolor": "none"}
    x, y = middle.real, middle.imag
    ax.text(x, y, text, ha="center", va="center", fontsize=10, bbox=box, zorder=5)


# Where the states go


def _state_places(states: Sequence[Hashable], moves: Sequence[tuple[int, int]]) -> Array:
    """Place the states: pairs of numbers on a grid, numbers on a line, and others on a ring.

    Numbers go on a ring too, if arrows would cross on a line and would not on the ring.
    """
    if all(map(_is_pair_of_numbers, states)):
        columns = np.array(states, dtype=int).T
        ranks = [np.unique(column, return_inverse=True)[1] for column in columns]
        across, down = sorted(ranks, key=lambda rank: -rank.max())  # the longer side lies across
        return np.asarray(across - 1j * down)
    line = np.arange(len(states)) + 0j
    are_numbers = all(isinstance(state, int) for state in states)
    if len(states) <= 2 or (are_numbers and not _arches_cross(moves)):
        return line
    links = np.unique(np.sort(np.reshape([m for m in moves if m[0] != m[1]], (-1, 2))), axis=0)
    places = _ring_places(len(states), links.astype(int))
    return line if are_numbers and _clutter(places, links) >= 1 else places


def _is_pair_of_numbers(state: Hashable) -> bool:
    return isinstance(state, tuple) and len(state) == 2 and all(isinstance(x, int) for x in state)


def _arches_cross(moves: Sequence[tuple[int, int]]) -> bool:
    """Whether arrows cross on a line of states, with rightward ones above and others below."""
    return any(
        i < k < j < m or m < j < k < i or k < i < m < j or j < m < i < k
        for (i, j), (k, m) in combinations(moves, 2)
    )


def _ring(count: int) -> Array:
    angles = np.pi / 2 - 2 * np.pi * np.arange(count) / count  # clockwise from the top
    return np.asarray(np.exp(1j * angles) * _SPACING / 2 / np.sin(np.pi / count))


def _ring_places(count: int, links: Array) -> Array:
    """Search for the best order on a ring. One state goes in the centre if that saves crossings."""
    if count > _MAX_SEARCHED_STATES or len(links) > _MAX_SEARCHED_LINKS:
        return _ring(count)
    best, rng = _improved_by_swaps(_ring(count), links), np.random.default_rng(0)
    wheel = _ring(count - 1)
    wheel = np.append(wheel * max(1, _SPACING / abs(wheel[0])), 0)
    for start in [_ring(count)] * _RESTARTS + [wheel] * _RESTARTS:
        if _clutter(best, links) < 1:
            break
        found = _improved_by_swaps(rng.permutation(start), links)
        if int(_clutter(found, links)) < int(_clutter(best, links)):
            best = found
    return best


def _improved_by_swaps(places: Array, links: Array) -> Array:
    """Swap pairs of states for as long as that lowers the `_clutter`."""
    least, has_improved = _clutter(places, links), True
    while has_improved:
        has_improved = False
        for pair in map(list, combinations(range(len(places)), 2)):
            swapped = places.copy()
            swapped[pair] = places[pair[::-1]]
            if (clutter := _clutter(swapped, links)) < least - 1e-9:
                places, least, has_improved = swapped, clutter, True
    return places


def _clutter(places: Array, links: Array) -> float:
    """Score a layout: 1 for each crossing, and 2 for each link that passes through a state.

    A small fraction is added for the links' total length, to break ties.
    """
    starts, ends = places[links].T[:, :, None]
    seen = (places - starts) / (ends - starts)  # each link's view, in which it runs from 0 to 1
    sides = np.sign(seen.imag.round(9))
    straddles = sides[:, links[:, 0]] * sides[:, links[:, 1]] < 0
    lengths = abs(ends - starts)
    grazed = (abs(seen.imag) * lengths < _CLEARANCE) & (abs(seen.real - 0.5) < 0.49)
    return float((straddles & straddles.T).sum() / 2 + 2 * grazed.sum() + lengths.sum() / 1000)
