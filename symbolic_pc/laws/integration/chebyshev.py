"""A density that is known only as a function of doubles, as piecewise Chebyshev series.

Such a function may be slow, and far out it underflows or turns to noise, just where the moments are
decided. So its logarithm is interpolated once. The support is cut at 0, where standard densities
have their singularities, and each *segment* is mapped to the whole line by a logarithm or a logit.
In that variable z a power law is a straight line, which is continued beyond the last good value.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import gmpy2
import numpy as np
from numpy.polynomial import chebyshev, legendre

from ...arithmetic.precise import Array, Real, real

LogDensity = Callable[[Array], Array]

_ORDER = 16
_NODES = chebyshev.chebpts2(_ORDER)
"""They include the ends, so that no kink can hide beyond the last one."""
_GAUSS = legendre.leggauss(2 * _ORDER)
TOLERANCE = 2e-14
_NOISE, _GARBAGE = 1e-6, 1e-3
"""Errors in the logarithm. Halving a panel is not expected to cure one below the first. A tail
ends at one above the second."""
_NEAR_UNDERFLOW, _UNDERFLOW, _LEAST_LOG = -690.0, -750.0, -20_000.0
"""Logarithms of the density. One that has been seen below the second is computed as a logarithm,
and is followed to the third."""
_MAX_Z, _MAX_Z_AT_AN_END = 256.0, 26.0
"""The second keeps five digits of the distance from an end other than 0."""
_MAX_PANELS = 600
"""For each stretch that is refined."""
_KINK_WIDTH, _LEAST_WIDTH = 2e-3, 1e-13
_STRAIGHT, _FAR = 1e-11, 24.0
_MAX_KINKS = 60
_NEGLIGIBLE = 1e-13
_PLUNGE = 20.0
"""The fall of the logarithm, within a kink's width, that marks a zero of the density."""


class Panel(NamedTuple):
    """The logarithm of the density of x, for z from `start` to `stop`. No series means zero."""

    start: float
    stop: float
    series: tuple[float, ...]
    error: float = 0.0

    def at(self, z: float) -> float:
        """By Clenshaw's recurrence. numpy's is ten times slower for one number."""
        if not self.series:
            return -math.inf
        t, b1, b2 = (2 * z - self.start - self.stop) / (self.stop - self.start), 0.0, 0.0
        for coefficient in self.series[:0:-1]:
            b1, b2 = 2 * t * b1 - b2 + coefficient, b1
        return t * b1 - b2 + self.series[0]


class Tail(NamedTuple):
    """How the logarithm goes on beyond the last panel, for each unit of z outward."""

    slope: float
    doubt: float
    """How much the slope was still changing."""


class Segment(NamedTuple):
    """An interval with at least one finite end."""

    low: float
    high: float
    panels: tuple[Panel, ...] = ()
    tails: tuple[Tail, ...] = ()
    """Toward the low end, and toward the high one."""

    def x_of(self, z: Array) -> Array:
        if math.isinf(self.high):
            return self.low + np.exp(z)
        if math.isinf(self.low):
            return self.high - np.exp(-z)
        nearer = (self.high - self.low) / (1 + np.exp(abs(z)))
        return np.where(z < 0, self.low + nearer, self.high - nearer)

    def z_of(self, x: Array) -> Array:
        above = np.log(x - self.low) if math.isfinite(self.low) else 0
        return np.asarray(above - (np.log(self.high - x) if math.isfinite(self.high) else 0))

    def log_slope(self, z: Array) -> Array:
        """The logarithm of dx/dz."""
        if math.isfinite(self.high - self.low):
            return np.asarray(
                math.log(self.high - self.low) - abs(z) - 2 * np.log1p(np.exp(-abs(z)))
            )
        return z if math.isinf(self.high) else -z

    def density(self, x: Real) -> Real:
        """At a precise point, which may be nearer to an end than a double can be."""
        above = gmpy2.log(x - self.low) if math.isfinite(self.low) else 0
        z = float(above - (gmpy2.log(self.high - x) if math.isfinite(self.high) else 0))
        first, last = self.panels[0], self.panels[-1]
        if first.start <= z <= last.stop:
            panel = self.panels[bisect_right(self.panels, (z, math.inf)) - 1]
            return gmpy2.exp(real(panel.at(z)))
        panel, edge, tail = (
            (first, first.start, self.tails[0])
            if z < first.start
            else (last, last.stop, self.tails[1])
        )
        return gmpy2.exp(real(panel.at(edge) + (tail.slope and tail.slope * abs(z - edge))))

    def masses(self, order: int = 0) -> Array:
        """The logarithms of a moment's parts: in the low tail, each panel and the high tail."""
        found = []
        for panel in self.panels:
            half = (panel.stop - panel.start) / 2
            z = panel.start + half * (_GAUSS[0] + 1)
            logs = chebyshev.chebval(_GAUSS[0], panel.series) if panel.series else -np.inf
            found.append(
                np.logaddexp.reduce(logs + self._log_weight(z, order) + np.log(half * _GAUSS[1]))
            )
        edges = (
            (self.panels[0], self.panels[0].start, -1),
            (self.panels[-1], self.panels[-1].stop, 1),
        )
        beyond = []
        for (panel, edge, side), tail in zip(edges, self.tails, strict=True):
            here, further = self._log_weight(np.array([edge, edge + side * 1e-3]), order)
            decay = -tail.slope - (further - here) / 1e-3
            height = panel.at(edge) + here
            beyond.append(
                height
                if height == -math.inf
                else height - math.log(decay)
                if decay > 0
                else math.inf
            )
        return np.array([beyond[0], *found, beyond[1]])

    def _log_weight(self, z: Array, order: int) -> Array:
        return np.asarray(self.log_slope(z) + order * np.log1p(abs(self.x_of(z))))

    def kinks(self) -> list[float]:
        """Where panels have crowded together, or the density starts or stops."""
        widths = [math.inf, *(panel.stop - panel.start for panel in self.panels), math.inf]
        places = [
            panel.start
            for panel, before, own, after in zip(
                self.panels, widths, widths[1:], widths[2:], strict=False
            )
            if own < _KINK_WIDTH and own < 0.9 * before and own < 1.1 * after
        ]
        for left, right in pairwise(self.panels):
            jump = left.at(left.stop) - right.at(right.start) if left.series or right.series else 0
            bend = _slope(left, 1) - _slope(right, -1) if left.series and right.series else 0
            is_narrow = min(left.stop - left.start, right.stop - right.start) < _KINK_WIDTH
            if not is_narrow and (
                abs(jump) > _GARBAGE or abs(bend) > _GARBAGE + 1e4 * max(left.error, right.error)
            ):
                places.append(left.stop)
        masses = self.masses()[1:-1]
        starts = [panel.start for panel in self.panels]
        # Noise makes panels crowd too, but only where there is next to no mass.
        near = {z: masses[abs(np.array(starts) - z) < 0.1].max() for z in places}
        heavy = sorted((z for z in near if near[z] > math.log(1e-8)), key=near.__getitem__)
        return list(self.x_of(np.array(heavy[-_MAX_KINKS:])).tolist())


def _slope(panel: Panel, t: float) -> float:
    derivative = chebyshev.chebval(t, chebyshev.chebder(panel.series))
    return float(2 * derivative / (panel.stop - panel.start))


def interpolate(
    log_density: LogDensity,
    support: tuple[float, float],
    seeds: Sequence[float],
    tolerance: float = TOLERANCE,
) -> tuple[Segment, ...]:
    """`seeds` are points where the law has mass, or a kink."""

    def between(low: float, high: float) -> tuple[Segment, ...]:
        cuts = [low, 0.0, high] if low < 0 < high else [low, high]
        return tuple(
            _Builder(log_density, Segment(*ends), tolerance).build(seeds) for ends in pairwise(cuts)
        )

    with np.errstate(all="ignore"):
        segments = between(*support)
        low, high = (_true_end(log_density, segments, side) for side in (-1, 1))
        return segments if (low, high) == support else between(low, high)


def _true_end(log_density: LogDensity, segments: Sequence[Segment], side: int) -> float:
    """Where the density stops, which may be short of the declared end, and be a singularity."""
    declared = segments[-1].high if side > 0 else segments[0].low
    for segment in segments[::-side]:
        inward = segment.panels[::-side]
        last = next((panel for panel in inward if panel.series), None)
        if last is None:
            continue
        if last is inward[0]:
            break
        beyond = (inward[0].stop if side > 0 else inward[0].start) + side * _KINK_WIDTH
        inside, outside = segment.x_of(np.array([(last.start + last.stop) / 2, beyond])).tolist()
        while (middle := (inside + outside) / 2) not in (inside, outside):
            if np.isfinite(log_density(np.array([middle]))).all():
                inside = middle
            else:
                outside = middle
        return float(outside)
    return declared


class _Builder:
    def __init__(self, log_density: LogDensity, segment: Segment, tolerance: float) -> None:
        self._log_density, self._segment, self._tolerance = log_density, segment, tolerance
        self._least = _NEAR_UNDERFLOW

    def build(self, seeds: Sequence[float]) -> Segment:
        segment = self._segment
        inside = np.array([x for x in seeds if segment.low < x < segment.high])
        edges = np.unique(segment.z_of(inside).clip(-self._reach(-1), self._reach(1))).tolist()
        edges = edges or [-2.0 if segment.low == 0 else 2.0]  # beside the segment that has the mass
        middle = [panel for start, stop in pairwise(edges) for panel in self._refined(start, stop)]
        below, above = self._outward(edges[0], -1), self._outward(edges[-1], 1)
        panels = sorted([*below, *middle, *above]) or [Panel(-1.0, 1.0, ())]
        tails = self._tail(panels[::-1], -1), self._tail(panels, 1)
        return segment._replace(panels=tuple(panels), tails=tails)

    def _end(self, side: int) -> float:
        return self._segment.high if side > 0 else self._segment.low

    def _reach(self, side: int) -> float:
        end, width = self._end(side), self._segment.high - self._segment.low
        if end == 0 or math.isinf(end):
            return _MAX_Z
        return _MAX_Z_AT_AN_END + math.log((width if math.isfinite(width) else 1) / abs(end))

    def _outward(self, edge: float, side: int) -> list[Panel]:
        """Panels of doubling width, until the density is a power, or has vanished, or is noise."""
        panels: list[Panel] = []
        width = 1.0
        while side * edge < self._reach(side):
            further = side * min(side * edge + width, self._reach(side))
            stretch = self._refined(*sorted((edge, further)))[::side]
            good = [bool(panel.series) and panel.error <= _GARBAGE for panel in stretch]
            for k, panel in enumerate(stretch):
                is_jump = panel.stop - panel.start < _KINK_WIDTH and any(good[k:])
                if not good[k] and not is_jump:
                    return self._without_last_gasp(panels, panel, side)
                panels.append(panel)
            is_straight = self._tail(panels, side).doubt < max(_STRAIGHT, self._tolerance)
            if (side * further > _FAR and is_straight) or self._is_spent(panels[-1], side):
                break
            edge, width = further, 2 * width
        return panels

    def _without_last_gasp(self, panels: list[Panel], failed: Panel, side: int) -> list[Panel]:
        """A density that stops at a height, or plunges to 0, is over.

        One that fades into noise goes on unseen.
        """
        kept = list(panels)
        while kept and kept[-1].stop - kept[-1].start < _KINK_WIDTH:
            kept.pop()
        edges = [(p, p.stop if side > 0 else p.start) for p in panels[len(kept) :]]
        heights = [p.at(z) + float(self._segment.log_slope(np.array(z))) for p, z in edges]
        is_abrupt = bool(heights) and (
            max(heights) > math.log(_NEGLIGIBLE) or heights[0] - heights[-1] > _PLUNGE
        )
        if is_abrupt and self._vanishes_beyond(failed, side):
            return [*panels, Panel(failed.start, failed.stop, ())]
        return kept

    def _vanishes_beyond(self, panel: Panel, side: int) -> bool:
        z = (panel.stop if side > 0 else panel.start) + side * _KINK_WIDTH * np.array([0.1, 1])
        return not panel.series or not np.isfinite(self._log_density(self._segment.x_of(z))).any()

    def _tail(self, panels: Sequence[Panel], side: int) -> Tail:
        """From chords over the two halves of the outermost stretch. `panels` run toward it."""
        last = panels[-1]
        if not last.series:
            return Tail(0.0, 0.0)
        edge = last.stop if side > 0 else last.start
        room = abs(edge - (panels[0].start if side > 0 else panels[0].stop))
        step = side * min(room / 4, max(0.25, (last.stop - last.start) / 2))
        outer, middle, inner = (
            next(p for p in panels[::-1] if p.start <= z <= p.stop).at(z)
            for z in (edge, edge - step, edge - 2 * step)
        )
        slope = (outer - middle) / abs(step)
        doubt = abs(slope - (middle - inner) / abs(step)) + last.error / abs(step)
        if not math.isfinite(doubt):
            return Tail(-math.inf, 0.0)
        # An exponent is usually a short decimal, and whether a moment exists may turn on it.
        places = min(9, math.floor(-math.log10(4 * doubt + 1e-300)))
        if abs(round(slope, max(places - 1, 0)) - slope) <= 2 * doubt + 1e-12 and places > 0:
            slope = round(slope, places - 1)
        return Tail(slope, doubt)

    def _refined(self, start: float, stop: float) -> list[Panel]:
        """Panels are halved until their series settle, or show that what is left is noise."""
        done: list[Panel] = []
        pending = self._fitted([(start, stop)])
        while pending:
            rough = [panel for panel in pending if not self._is_settled(panel)]
            done += filter(self._is_settled, pending)
            if len(done) + 2 * len(rough) > _MAX_PANELS:
                return sorted(done + rough)
            middles = [(p.start + p.stop) / 2 for p in rough]
            halves = self._fitted(
                [
                    ends
                    for p, z in zip(rough, middles, strict=True)
                    for ends in ((p.start, z), (z, p.stop))
                ]
            )
            pending = []
            for whole, pair in zip(rough, zip(halves[::2], halves[1::2], strict=True), strict=True):
                (done if self._is_noise(whole, pair) else pending).extend(pair)
        return sorted(
            panel if math.isfinite(panel.error) else Panel(*panel[:2], ()) for panel in done
        )

    def _fitted(self, stretches: list[tuple[float, float]]) -> list[Panel]:
        if not stretches:
            return []
        starts, stops = np.array(stretches).T[:, :, None]
        x = self._segment.x_of(starts + (stops - starts) * (_NODES + 1) / 2)
        values = np.reshape(self._log_density(x.ravel()), x.shape)
        # Near an end, rounding has moved the points.
        moved = (2 * self._segment.z_of(x) - starts - stops) / (stops - starts)
        nodes = np.where((abs(moved - _NODES) < 1e-3).all(axis=1, keepdims=True), moved, _NODES)
        if ((values < _UNDERFLOW) & np.isfinite(values)).any():
            self._least = _LEAST_LOG
        return [self._fit(*ends, t, y) for ends, t, y in zip(stretches, nodes, values, strict=True)]

    def _fit(self, start: float, stop: float, nodes: Array, values: Array) -> Panel:
        """A panel with an infinite error has a density in only part of it."""
        usable = np.isfinite(values) & (values > self._least)
        if not usable.all():
            has_mass = usable.any() and (
                values[usable].max() > _NEAR_UNDERFLOW / 2 or stop - start > 0.1
            )
            return Panel(start, stop, (), math.inf if has_mass else 0.0)
        series = np.linalg.solve(chebyshev.chebvander(nodes, _ORDER - 1), values)
        return Panel(start, stop, tuple(series.tolist()), float(abs(series[-2:]).max()))

    def _height(self, panel: Panel) -> float:
        """Roughly the largest density of z in a panel."""
        ends = np.array([panel.start, (panel.start + panel.stop) / 2, panel.stop])
        return float(np.exp(max(map(panel.at, ends)) + self._segment.log_slope(ends).max()))

    def _is_spent(self, panel: Panel, side: int) -> bool:
        """Whether a noisy density has no mass left toward a finite end."""
        is_noisy = self._tolerance > TOLERANCE and math.isfinite(self._end(side))
        return is_noisy and self._height(panel) < self._tolerance

    def _is_settled(self, panel: Panel) -> bool:
        """Around a kink, or toward a finite end, it is enough that the error's integral is small.

        In an infinite tail it is not, since the moments magnify it.
        """
        size, width = 1 + sum(map(abs, panel.series[:2])) / 8, panel.stop - panel.start
        error = min(panel.error, 1) * min(100 * width, 1)
        if panel.series and math.isfinite(self._end(1 if panel.start >= 0 else -1)):
            error *= min(1, 100 * self._height(panel)) if panel.error < _GARBAGE else 1
        return error <= self._tolerance * size or width < _LEAST_WIDTH

    def _is_noise(self, whole: Panel, halves: tuple[Panel, Panel]) -> bool:
        """A kink spoils only one half, and a smooth function's coefficients fall."""
        if not all(half.series for half in (whole, *halves)):
            return False
        flat = all(max(map(abs, half.series[_ORDER // 2 :])) < 100 * half.error for half in halves)
        stuck = min(half.error for half in halves) > whole.error / 100
        return flat and stuck and whole.error * min(1, 100 * self._height(whole)) < _NOISE
