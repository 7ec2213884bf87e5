"""Bounding the standardised outputs over a region, by *covering* it with boxes.

In a region one input ranges over an ellipse in its chart, and the others over their cores. A box
is halved while its sectors are unknown, or far larger than a value that is certainly reached. The
model is real on the real axis, so the upper half of an ellipse is enough.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...arithmetic.balls import Ball, outward
from ...arithmetic.precise import Array
from ...arithmetic.sectors import Rectangle, above, below
from ...models.equations import Unprovable
from .axes import Axis
from .evaluation import Decisions
from .in_sectors import InSectors, is_long
from .statement import Statement

_WORK = 60_000_000
"""The most operations times boxes that one proof may spend here: about half a minute."""
_BATCH_COST = 150
"""The overhead of evaluating one batch, counted as this many more boxes."""
_MAX_REAL_BOXES, _LEAST_BOXES, _BOXES_TO_SHARPEN = 30_000, 250, 120
"""The most boxes for the real cores; the boxes that a small model gets for finding a bound on an
ellipse; and those for tightening a bound once it is finite.
"""
_REGION_WORK = 100_000
"""Operations times boxes for one ellipse. So a large chain gets fewer boxes, since halving them
seldom helps it.
"""
_BOXES_FOR_TREES, _TREE_SPEEDUP = 12, 6
"""A long chain is bounded by the tree theorem alone. It gets the first number of boxes for an
ellipse, and each is counted as cheaper by the second number.
"""
_SLACK, _VERY_LOOSE = 1.5, 12
"""Gaps between the logarithms of a box's bound and of a value that is certainly reached. Within the
first, a box is not halved, since the gap costs only a few nodes. Beyond the second, more boxes are
spent on it.
"""
_NARROWEST = 1e-11
"""A box is not halved below this relative width, which is near the rounding of its bounds."""


class SingularEnds(Unprovable):
    """The model may be singular at a closed end of the named inputs. Opening the ends may help."""

    def __init__(self, reason: str, names: set[str]) -> None:
        super().__init__(reason)
        self.names = names


class Ellipse(NamedTuple):
    """Its foci are `start` and `stop`, and its semi-axes sum to `rho` times half their distance."""

    start: Ball
    stop: Ball
    rho: float


@dataclass
class _Boxes:
    """The corners of boxes, one in each row, with the region that each belongs to and its bound.
    The last column is the imaginary part of the complex input.
    """

    low: Array
    high: Array
    region: Array
    bound: Array

    def take(self, which: Array) -> _Boxes:
        return _Boxes(self.low[which], self.high[which], self.region[which], self.bound[which])

    def halved(self, scales: Array) -> _Boxes:
        """Twice as many boxes, from cutting each across its widest side."""
        rows, side = np.arange(len(self.low)), ((self.high - self.low) * scales).argmax(axis=1)
        middle = (self.low[rows, side] + self.high[rows, side]) / 2
        both = self.take(np.concatenate([rows, rows]))
        both.high[rows, side] = both.low[rows + len(rows), side] = middle
        return both


class Covering:
    """Bounds the outputs on the real cores, and on ellipses about parts of them.

    A bound is the logarithm of the largest |output − offset|/unit, and is infinite if none was
    found. On an ellipse, that quantity is first divided by the growth that each of the other inputs
    is allowed.
    """

    def __init__(
        self,
        statement: Statement,
        axes: Sequence[Axis],
        cores: Sequence[tuple[Ball, Ball]],
        offsets: Array,
        units: Array,
    ) -> None:
        self._statement, self._axes = statement, axes
        self._cores = np.array([(_floor(a), _ceiling(b)) for a, b in cores] + [(0, 0)]).T
        self._offsets = [outward(abs(c).upper().log())[1] if c != 0 else -np.inf for c in offsets]
        self._units = [outward(unit.log())[0] for unit in units]
        self._scales = np.array([_scale(axis) * (axis.name in statement.used) for axis in axes])
        self._work = 0
        self._is_long = any(is_long(b) for case in statement.cases for b in case.balances)
        self._cost = statement.operations // (_TREE_SPEEDUP if self._is_long else 1)

        whole = _Boxes(self._cores[:1], self._cores[1:], np.zeros(1, int), np.full(1, np.inf))
        (self.on_cores,), failed, self._real_boxes = self._cover(whole, None, {}, _MAX_REAL_BOXES)
        """The bound where every input is real."""
        if len(failed.low):
            raise self._unbounded(failed)

    def _unbounded(self, failed: _Boxes) -> Unprovable:
        at_ends = ((failed.low == self._cores[0]) | (failed.high == self._cores[1])).mean(axis=0)
        shares = {a.name: at_ends[i] for i, a in enumerate(self._axes) if a.can_open}
        names = {name for name, share in shares.items() if 0 < share >= max(shares.values()) / 2}
        return SingularEnds("the model could not be bounded over its inputs' range", names)

    def on_ellipses(self, i: int, ellipses: Sequence[Ellipse], decisions: Decisions) -> Array:
        """A bound for each ellipse in input i. A finite one shows that the outputs are analytic."""
        shapes = np.array([_shape(ellipse) for ellipse in ellipses]).reshape(-1, 3)
        low, high = (np.tile(side, (len(shapes), 1)) for side in self._cores)
        centre, wide, high[:, -1] = shapes.T
        low[:, i], high[:, i] = below(centre - wide, 0), above(centre + wide, 0)
        boxes = _Boxes(low, high, np.arange(len(shapes)), np.full(len(shapes), np.inf))
        budget = min(_LEAST_BOXES, 16 + _REGION_WORK // self._statement.operations)
        budget = _BOXES_FOR_TREES if self._is_long else budget
        budget += 6 * self._real_boxes
        return self._cover(boxes, (i, shapes), decisions, budget)[0]

    def _cover(
        self, boxes: _Boxes, ellipses: tuple[int, Array] | None, decisions: Decisions, budget: int
    ) -> tuple[Array, _Boxes, int]:
        """Halve boxes until their bounds are tight or the budget is spent. Returns the bound of
        each region, the last boxes that had no bound, and how many such boxes were met.
        """
        regions, i = len(boxes.low), None if ellipses is None else ellipses[0]
        scales = np.append(self._scales, 0 if i is None else 3 * self._scales[i])
        scales[i if i is not None else -1] *= 2
        bounds, reached = np.full((2, regions), -np.inf)
        spent, needed, failed = np.zeros(regions), 0, boxes.take(np.zeros(0, int))
        while len(boxes.low):
            least, most = self._sizes(boxes, i, decisions)
            boxes.bound = np.minimum(boxes.bound, most)
            unknown = boxes.bound == np.inf
            needed += int(unknown.sum())
            np.maximum.at(reached, boxes.region, least)
            count = np.bincount(boxes.region, minlength=regions)
            spent += count
            # A bound that is much too large is worth far more boxes than one that is a little so.
            is_very_loose = boxes.bound > reached[boxes.region] + _VERY_LOOSE
            to_sharpen = _BOXES_TO_SHARPEN * np.where(is_very_loose, 8, 1) + 2 * needed // regions
            allowed = np.where(unknown, budget, to_sharpen)
            split = (boxes.bound > reached[boxes.region] + _SLACK) & (spent[boxes.region] < allowed)
            split &= ((boxes.high - boxes.low) * scales).max(axis=1) > _NARROWEST
            np.maximum.at(bounds, boxes.region[~split], boxes.bound[~split])
            if (unknown & ~split).any():
                failed = boxes.take(unknown)
            boxes = boxes.take(split & (bounds[boxes.region] < np.inf)).halved(scales)
            if ellipses is not None:
                boxes = boxes.take(~_is_outside(boxes, *ellipses))
        return bounds, failed, needed

    def _sizes(self, boxes: _Boxes, i: int | None, decisions: Decisions) -> tuple[Array, Array]:
        """For each box, a value below which no bound can lie, and an upper bound."""
        self._work += self._cost * (len(boxes.low) + _BATCH_COST)
        if self._work > _WORK:
            raise Unprovable("bounding the model off the real axis takes too much work")
        places = {}
        for j, axis in enumerate(self._axes):
            imaginary = (boxes.low[:, -1], boxes.high[:, -1]) if j == i else np.zeros((2, 1))
            places[axis.name] = axis.chart, Rectangle(boxes.low[:, j], boxes.high[:, j], *imaginary)
        least, most = np.full((2, len(boxes.low)), -np.inf)
        name = None if i is None else self._axes[i].name
        with np.errstate(all="ignore"):
            for case in self._statement.cases:
                values = map(InSectors(case, places, name, decisions), case.outputs)
                for y, offset, unit in zip(values, self._offsets, self._units, strict=True):
                    least = np.maximum(least, np.logaddexp(y.low, offset) - unit)
                    most = np.maximum(most, above(above(np.logaddexp(y.high, offset)) - unit))
        for j, axis in enumerate(self._axes):
            if axis.allowance and i is not None and j != i:
                low, high = boxes.low[:, j], boxes.high[:, j]
                most = above(most - below(float(axis.allowance) * np.abs(np.clip(0, low, high))))
                least = least - float(axis.allowance) * np.maximum(-low, high)
        return np.maximum(least, 0), most


def _floor(t: Ball) -> float:
    return float(t) if t == float(t) else outward(t)[0]


def _ceiling(t: Ball) -> float:
    return -_floor(-t)


def _scale(axis: Axis) -> float:
    """The factor that turns a length in a chart into a relative change of its input."""
    chart, density = axis.chart, axis.density
    size = max(float(density.width), abs(float(density.centre)) / 2)
    return float(chart.stop - chart.start) / size if chart.kind == "linear" else 1.0


def _shape(ellipse: Ellipse) -> tuple[float, float, float]:
    """The centre and the semi-axes of an ellipse that holds it with room to spare."""
    start, stop, rho = ellipse
    centre, half = float((start + stop) / 2), outward((stop - start) / 2)[1]
    # Such a margin on both semi-axes outweighs the rounding of the centre, as they are alike.
    half = half * (1 + 1e-9) + 1e-14 * abs(centre)
    return centre, half * (rho + 1 / rho) / 2, half * (rho - 1 / rho) / 2


def _is_outside(boxes: _Boxes, i: int, shapes: Array) -> Array:
    centre, wide, high = shapes[boxes.region].T
    nearest = np.clip(centre, boxes.low[:, i], boxes.high[:, i])
    return np.asarray(((nearest - centre) / wide) ** 2 + (boxes.low[:, -1] / high) ** 2 > 1 + 1e-9)
