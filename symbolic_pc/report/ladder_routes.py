"""The curves of a ladder's arrows, chosen to keep clear of the states and of one another.

Points of the plane are complex numbers, as in `diagram`. All the arrows of one kind get the same
shape, so that the pattern can be seen to repeat.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np

from ..arithmetic.precise import Array
from ..models.model import Cell
from .ladder_levels import Arrow, Excerpt

_TWO_WAY_BULGE = 0.13
_BULGES = (0.25, 0.36, 0.48, 0.6, 0.72, 0.86, 1.0, 1.15, 1.3, 1.5, 1.7, 1.9, 2.1, 2.4)
_SHOULDERS = (1 / 3, 0.15, 0.03)
_STATE_CLEARANCE, _ARROW_CLEARANCE, _LABEL_CLEARANCE = 0.13, 0.1, 0.22
_TRIAL_POINTS, _DRAWN_POINTS = 90, 600
_LONGEST_SPAN = 6
"""A step that trails off into dots is drawn as if it spanned at most this many columns more."""
_CONVERGING = 0.9
_NOWHERE = 1e6j


class _Shape(NamedTuple):
    bulge: float
    """How far the curve strays to the left of the straight line."""
    shoulder: float = 1 / 3
    """The smaller this is, the more steeply the curve leaves its ends. At 1/3 it is a parabola."""


class _Span(NamedTuple):
    """The ends of an arrow, the radius of their circles, and the bounds at which it is cut off."""

    start: complex
    end: complex
    radius: float
    left: float = -math.inf
    right: float = math.inf

    def curve(self, shape: _Shape, points: int) -> Array:
        """A cubic Bézier curve, without the parts that lie in the circles or out of bounds."""
        t, chord = np.linspace(0, 1, points), self.end - self.start
        along = 3 * t * (1 - t) * ((1 - t) * shape.shoulder + t * (1 - shape.shoulder)) + t**3
        curve = self.start + chord * (along + 4j * shape.bulge * t * (1 - t) / abs(chord))
        clear = np.minimum(abs(curve - self.start), abs(curve - self.end) - 0.01) > self.radius
        return np.asarray(curve[clear & (self.left < curve.real) & (curve.real < self.right)])

    def gaps(self, curve: Array, states: list[complex]) -> Array:
        """The distance from each point of a curve to the nearest circle but those at its ends."""
        others = [_NOWHERE, *(x for x in states if abs(x - self.start) * abs(x - self.end) > 1e-9)]
        return np.asarray(abs(curve[:, None] - np.array(others)).min(axis=1) - self.radius)


def routes(excerpt: Excerpt, places: Mapping[Cell, complex], radius: float) -> list[Array]:
    """The curve of each arrow, from the edge of one circle of this radius to that of another."""
    short = {(arrow.source, arrow.target) for arrow in excerpt.arrows if _length(arrow)[0] <= 1}
    kinds: dict[tuple[Hashable, bool], list[Arrow]] = defaultdict(list)
    for arrow in sorted(excerpt.arrows, key=_length):
        which = (arrow.source, arrow.target) if arrow.step is None else arrow.step
        is_two_way = _length(arrow)[0] <= 1 and (arrow.target, arrow.source) in short
        kinds[(arrow.source[1], arrow.target[1], which), is_two_way].append(arrow)
    found: dict[Arrow, Array] = {}
    for (_, is_two_way), kind in kinds.items():
        spans = [_span(arrow, excerpt, places, radius) for arrow in kind]
        shape = _Shape(_TWO_WAY_BULGE)
        if not is_two_way:
            shape = _best_shape(spans, kind[0], list(places.values()), list(found.values()))
        for arrow, span in zip(kind, spans, strict=True):
            found[arrow] = span.curve(shape, _DRAWN_POINTS)
    return [found[arrow] for arrow in excerpt.arrows]


def _length(arrow: Arrow) -> tuple[int, int]:
    """The levels or rows that an arrow spans, whichever are more, and then both together."""
    across = abs(arrow.target[0] - arrow.source[0] if arrow.step is None else arrow.step)
    down = abs(arrow.target[1] - arrow.source[1])
    return max(across, down), across + down


def _span(arrow: Arrow, excerpt: Excerpt, places: Mapping[Cell, complex], radius: float) -> _Span:
    """A long step to or from a hidden level keeps its length, and trails off at the dots."""
    start, end = places[arrow.source], places[arrow.target]
    columns = arrow.target[0] - arrow.source[0]
    hidden = abs(arrow.step or 0) - abs(columns)
    if hidden <= 0:
        return _Span(start, end, radius)
    more = min(hidden, _LONGEST_SPAN) * (end - start).real / abs(columns)
    if excerpt.columns[arrow.target[0]] is None:
        span, dots, outward = _Span(start, end + more, radius), end.real, more
    elif excerpt.columns[arrow.source[0]] is None:
        span, dots, outward = _Span(start - more, end, radius), start.real, -more
    else:
        return _Span(start, end, radius)
    return span._replace(right=dots - radius) if outward > 0 else span._replace(left=dots + radius)


def _best_shape(
    spans: list[_Span], sample: Arrow, states: list[complex], drawn: list[Array]
) -> _Shape:
    """The flattest shape that misses the states, and least crowds the other arrows."""
    from scipy.spatial import KDTree

    def plane(points: Array) -> Array:
        return np.column_stack([points.real, points.imag])

    def nearness(distances: Array, clearance: float) -> Array:
        return np.asarray(np.maximum(1 - distances / clearance, 0))

    is_jump, is_level = sample.step is None, sample.source[1] == sample.target[1]
    # Long steps in a row overlap one another. Flat arcs would cross too obliquely to be followed.
    lowest = 0.24 * min(abs(sample.step or 0), 4) * is_level
    lines = KDTree(plane(np.concatenate([[_NOWHERE], *(curve[::4] for curve in drawn)])))
    labels = KDTree(plane(np.array([_NOWHERE, *(curve[len(curve) // 2] for curve in drawn)])))

    def price(shape: _Shape) -> float:
        """Other things being equal, arrows to the right arch above, and jumps nest on one side."""
        wrong_side = (0.8 if is_jump and is_level else 0.1) * (shape.bulge < 0)
        return (
            (not is_jump) + abs(shape.bulge) + wrong_side - 0.3 * shape.shoulder
            if shape.bulge
            else 0
        )

    def crowding(shape: _Shape) -> float:
        total, previous = 0.0, np.array([_NOWHERE])
        for span in spans:
            curve = span.curve(shape, _TRIAL_POINTS)
            # Jumps to one state cannot help but converge.
            is_apart = abs(curve - span.end) > _CONVERGING * is_jump
            costs = (
                100 * nearness(span.gaps(curve, states), _STATE_CLEARANCE)
                + 5 * nearness(lines.query(plane(curve))[0], _ARROW_CLEARANCE) * (0.2 + is_apart)
                + 8 * nearness(labels.query(plane(curve))[0], _LABEL_CLEARANCE)
                + 2 * nearness(abs(curve[:, None] - previous).min(axis=1), _ARROW_CLEARANCE)
            )
            total, previous = total + float(costs @ abs(np.gradient(curve))), curve
        return total / len(spans)

    best, least = _Shape(0), crowding(_Shape(0))
    shapes = (
        _Shape(side * b, s) for b in _BULGES if b >= lowest for s in _SHOULDERS for side in (1, -1)
    )
    for shape in shapes:
        if price(shape) < least and (cost := price(shape) + crowding(shape)) < least:
            best, least = shape, cost
    return best
