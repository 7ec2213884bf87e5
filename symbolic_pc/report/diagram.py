"""The transition diagram of a small model: a circle for each state, an arrow for each transition.

Points of the plane are complex numbers, in units of the distance between neighbouring states. A
rate that is too long for its arrow gets a short name, which the *key* below the diagram explains.
A level queue is drawn as a *ladder*, with a column for each level and a row for each phase.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import TYPE_CHECKING, cast

import numpy as np
import sympy as sp

from ..arithmetic.precise import Array
from ..core.errors import InputError, LimitError, SymbolicPCError
from ..core.labels import label_text
from ..core.messages import brief
from ..formulas import latex
from ..formulas.text import readable
from ..models.model import Cell, MatrixView, Model
from .ladder_levels import Excerpt, excerpt_of
from .ladder_routes import routes
from .state_places import state_places
from .style import BLUE, axes_or_new, literal, pictures

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_STATES = 30
MAX_LADDER_STATES = 120
_CLEAR_CHAIN, _CLEAR_LADDER = (14, 45), (60, 200)
"""The most states and arrows in a diagram that is drawn unasked."""
_DOTS = r"$\cdots$"
_MAX_ARRANGED = 200
"""With more arrows than this, each label stays at the middle of its arrow, to save time."""
_RADIUS = 0.21
_STATE_MARGIN = (1 + 1j) * (_RADIUS + 0.08)
_POINTS_PER_UNIT = 90
_LABEL_SHARES = (0.5, 0.4, 0.6, 0.3, 0.7, 0.8, 0.2)
"""The fractions of the way along its arrow at which a label may stand, in order of preference."""
_KEY_LINE_HEIGHT = 0.24
_LABEL_MARGIN = 0.7
"""The distance between two columns of a ladder exceeds the width of a label by this much."""
_INCHES_PER_UNIT = 1.25
_MAX_INCHES_WIDE = 12
# The longest rate, in characters, that is written as an exact number, on its arrow, and in the key.
_MAX_EXACT_NUMBER = 7
_MAX_ON_ARROW = 14
_MAX_IN_KEY = 70
_MAX_ON_LADDER = 32
"""A ladder spreads its columns to fit its rates, so its arrows can carry longer ones."""


@dataclass(frozen=True)
class _Plan:
    """Where everything in a diagram goes."""

    states: list[tuple[complex, str]]
    arrows: list[tuple[Array, str]]
    key: list[str]
    size: tuple[float, float] | None = None
    """The figure's width and height in inches. Without it, the text is scaled with the drawing."""
    dots: Sequence[complex] = ()
    headings: Sequence[tuple[complex, str]] = ()


def plot_transitions(chain: Model, *, ax: Axes | None = None) -> Axes:
    """Draw the states of a chain or a queue, with its rates or probabilities on the arrows.

    A level queue is drawn as a ladder, with a column for each level and a row for each phase. Dots
    stand for the levels that repeat, so it may be long, infinite, or have a symbolic capacity.

    Parameters
    ----------
    chain : Chain or Model
        A chain with at most 30 states, or a level queue whose ladder shows at most 120.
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
    subject = _subject(chain) if isinstance(chain, Model) else None
    if subject is None:
        raise InputError(f"plot_transitions takes a chain or a queue; got {brief(repr(chain))}.")
    limit = MAX_LADDER_STATES if isinstance(subject, Excerpt) else MAX_STATES
    if (count := len(subject.states)) > limit:
        raise LimitError(f"A diagram of {count:,} states could not be read; the limit is {limit}.")
    return _draw(axes_or_new(ax), subject, resize=ax is None)


def diagram_pictures(name: str, model: Model | None) -> dict[str, bytes]:
    """The files of a model's diagram by name, or none if it has none that is easy to read."""
    try:
        subject = None if model is None else _subject(model)
    except SymbolicPCError:  # nobody asked for the diagram, and `plot_transitions` gives the reason
        return {}
    if subject is None:
        return {}
    if isinstance(subject, Excerpt):
        is_clear = (
            len(subject.states) <= _CLEAR_LADDER[0] and len(subject.arrows) <= _CLEAR_LADDER[1]
        )
    else:
        is_clear = len(subject.states) <= _CLEAR_CHAIN[0] and subject.move_count <= _CLEAR_CHAIN[1]
    return pictures(name, lambda ax: _draw(ax, subject, resize=True)) if is_clear else {}


def _subject(model: Model) -> Excerpt | MatrixView | None:
    ladder = model.ladder()
    return model.matrix_view() if ladder is None else excerpt_of(ladder)


def _draw(ax: Axes, subject: Excerpt | MatrixView, resize: bool) -> Axes:
    """Draw a diagram. With `resize`, give the figure a size that suits it."""
    plan = _ladder_plan(subject) if isinstance(subject, Excerpt) else _chain_plan(subject)
    places = np.array([*(place for place, _ in plan.states), *plan.dots])
    curves, texts = [curve for curve, _ in plan.arrows], [text for _, text in plan.arrows]
    corners = list(map(_corner_of, texts))
    middles = _label_places(curves, corners, places)
    in_view = [*(places + _STATE_MARGIN), *(places - _STATE_MARGIN)]
    in_view += [place - 2 * _corner_of(text).real for place, text in plan.headings]
    for curve, middle, corner in zip(curves, middles, corners, strict=True):
        in_view += [middle + corner, middle - corner, *(curve + 0.03j), *(curve - 0.03j)]
    x, y = np.real(in_view), np.imag(in_view)
    bottom = y.min() - _KEY_LINE_HEIGHT * len(plan.key)
    extent = np.array([np.ptp(x), y.max() - bottom]) * _INCHES_PER_UNIT
    figure = cast("Figure", ax.figure)
    if resize:
        figure.set_size_inches(
            plan.size or tuple(extent * min(1, _MAX_INCHES_WIDE / extent[0]) + 0.1)
        )
    room = np.array(figure.bbox.size) / figure.dpi
    if not resize:
        room *= ax.get_position(original=True).size
    zoom = 1.0 if plan.size else min(1.0, *(room / extent))
    for place, text in plan.states:
        _draw_state(ax, place, text, zoom)
    for curve, middle, text in zip(curves, middles, texts, strict=True):
        _draw_arrow(ax, curve, middle, text, zoom)
    for place in plan.dots:
        ax.text(place.real, place.imag, _DOTS, ha="center", va="center", fontsize=14 * zoom)
    for place, text in plan.headings:
        ax.text(place.real, place.imag, text, ha="right", va="center", fontsize=10 * zoom)
    for line, text in enumerate(plan.key, 1):
        ax.text(x.min(), y.min() - line * _KEY_LINE_HEIGHT + 0.05, text, fontsize=8 * zoom)
    ax.set(xlim=(x.min(), x.max()), ylim=(bottom, y.max()), aspect="equal")
    ax.set_axis_off()
    return ax


def _chain_plan(view: MatrixView) -> _Plan:
    entries = dict(sorted(view.abbreviated()[0].todok().items()))
    places = state_places(view.states, list(entries))
    # A generator's diagonal is no transition.
    rates = {(i, j): rate for (i, j), rate in entries.items() if i != j or not view.continuous}
    texts, key = _arrow_labels(list(rates.values()), "q" if view.continuous else "p", _MAX_ON_ARROW)
    curves = [_loop(places, i) if i == j else _arc(places, i, j, (j, i) in rates) for i, j in rates]
    return _Plan(
        [(place, literal(label_text(s))) for place, s in zip(places, view.states, strict=True)],
        list(zip(curves, texts, strict=True)),
        key,
        _size(places, view.move_count, len(key)),
    )


def _ladder_plan(excerpt: Excerpt) -> _Plan:
    levels = [level for level in excerpt.columns if level is not None]
    counts = {symbol for level in levels for symbol in level.free_symbols}
    rates = [arrow.rate for arrow in excerpt.arrows]
    texts, key = _arrow_labels(rates, "q", _MAX_ON_LADDER, counts)
    is_plain = all(
        arrow.step == 0 or (arrow.step in (-1, 1) and arrow.source[1] == arrow.target[1])
        for arrow in excerpt.arrows
    )
    least, down = (1.0, 1.0) if is_plain else (1.15, 1.3)  # other arrows need room between states
    gaps = [0.0] + [least] * len(excerpt.columns)
    for arrow, text in zip(excerpt.arrows, texts, strict=True):
        first, last = sorted([arrow.source[0], arrow.target[0]])
        # A label beside a column, on an arrow between its phases, may reach into the gap each side.
        for gap in {0: [first, first + 1], 1: [last]}.get(last - first, []):
            gaps[gap] = max(gaps[gap], 2 * _corner_of(text).real + _LABEL_MARGIN)
    across = np.cumsum([0, *gaps[1:]])
    places = {(i, j): complex(across[i], -j * down) for i, j in excerpt.states + excerpt.dots}
    curves = routes(excerpt, places, _RADIUS)
    name = next((name for name in excerpt.variables if name != "n"), None)
    headings = [
        literal(f"{name} = {phase}" if isinstance(phase, int) else label_text(phase))
        for phase in (excerpt.rows if name else ())
    ]
    left = min([-_RADIUS, *(curve.real.min() - 0.15 for curve in curves)]) - 0.12
    return _Plan(
        [(places[cell], _state_label(excerpt, cell)) for cell in excerpt.states],
        list(zip(curves, texts, strict=True)),
        key,
        dots=[places[cell] for cell in excerpt.dots],
        headings=[(complex(left, -row * down), text) for row, text in enumerate(headings)],
    )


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


def _state_label(excerpt: Excerpt, cell: Cell) -> str:
    """A state of a ladder as it is written in pi[...], or just its level if that is too long."""
    level = excerpt.columns[cell[0]]
    assert level is not None
    offset, origin = level.as_coeff_Add()
    # The braces take away the space around the sign, for which a circle has no room.
    shift = f"{{{'+' if offset > 0 else '-'}}}{abs(offset)}" if offset else ""
    text = str(level) if level.is_Integer else f"${latex.formula(origin)}{shift}$"
    if not all(isinstance(phase, int) for phase in excerpt.rows):
        return text
    return ",".join(text if v == "n" else str(excerpt.rows[cell[1]]) for v in excerpt.variables)


def _arrow_labels(
    rates: list[sp.Expr], letter: str, longest: int, counts: Collection[sp.Symbol] = ()
) -> tuple[list[str], list[str]]:
    """The label of each rate, and the lines of the key. A long rate is named after `letter`."""
    distinct = dict.fromkeys(rates)
    long = [rate for rate in distinct if not rate.is_Rational and len(str(rate)) > longest]
    names = {rate: f"${letter}^{{({number})}}$" for number, rate in enumerate(long, 1)}
    if any(len(str(rate)) > _MAX_IN_KEY for rate in long):
        key = [f"${letter}^{{(k)}}$: the distinct entries of the matrix, numbered along its rows"]
    else:
        key = [f"{name} = {_rate_label(rate, counts)}" for rate, name in names.items()]
    labels = {rate: names.get(rate) or _rate_label(rate, counts) for rate in distinct}
    return [labels[rate] for rate in rates], key


@lru_cache(maxsize=1024)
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


def _rate_label(rate: sp.Expr, counts: Collection[sp.Symbol]) -> str:
    from matplotlib.mathtext import MathTextParser

    if rate.is_Rational:
        text = readable(rate)
        return text if len(text) <= _MAX_EXACT_NUMBER else f"{float(rate):.4g}"
    text = f"${_counts_first(rate, counts)}$"
    try:
        MathTextParser("path").parse(text)
    except ValueError:  # matplotlib knows only part of LaTeX
        return literal(brief(rate, 40))
    return text


def _counts_first(rate: sp.Expr, counts: Collection[sp.Symbol]) -> str:
    """A rate in LaTeX, with a factor that counts customers or servers in front: (c − 1)μ."""
    if rate.is_Add and rate.has(*counts):
        terms = [_counts_first(term, counts) for term in rate.as_ordered_terms()]
        return " + ".join(terms).replace("+ -", "-")
    each, count = rate.as_independent(*counts, as_Add=False) if counts else (rate, sp.S.One)
    number, each = each.as_coeff_Mul()
    if count == 1 or each == 1 or number < 0 or sp.denom(rate) != 1:
        return latex.formula(rate, fold_short_frac=True)
    factors = [number] * (number != 1) + [count, each]
    return latex.formula(sp.Mul(*factors, evaluate=False), order="none")


# Drawing


def _draw_state(ax: Axes, place: complex, text: str, zoom: float) -> None:
    from matplotlib.patches import Circle

    x, y = place.real, place.imag
    ax.add_patch(
        Circle((x, y), _RADIUS, facecolor="#E8F1F8", edgecolor=BLUE, lw=1.1 * zoom, zorder=3)
    )
    size = 10 * min(1, _RADIUS / _corner_of(text).real)  # a long label shrinks to fit its circle
    ax.text(x, y, text, ha="center", va="center", fontsize=size * zoom, zorder=4)


def _draw_arrow(ax: Axes, curve: Array, middle: complex, text: str, zoom: float) -> None:
    from matplotlib.patches import FancyArrowPatch
    from matplotlib.path import Path

    path = Path(np.column_stack([curve.real, curve.imag]))
    arrow = FancyArrowPatch(
        path=path, arrowstyle="-|>", mutation_scale=10 * zoom, color="#444444", lw=0.9 * zoom
    )
    ax.add_patch(arrow)
    box = {"boxstyle": "round,pad=0.12", "facecolor": "white", "edgecolor": "none"}
    x, y = middle.real, middle.imag
    ax.text(x, y, text, ha="center", va="center", fontsize=10 * zoom, bbox=box, zorder=5)
