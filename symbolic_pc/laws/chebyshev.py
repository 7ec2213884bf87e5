"""Interpolates a density that is known only as a function of doubles, by Chebyshev series.

Such a function may be slow, and far out it underflows or turns to noise, just where the moments are
decided. So its logarithm is interpolated once, and everything else uses the interpolant.

The support is cut at 0, where standard densities have their singularities. Each part, a *segment*,
is mapped to the whole line by a logarithm or a logit, giving a variable z. The line is covered by
*panels*, each with one series. In z a power law is a straight line, so each *tail* is continued as
a straight line beyond the last good value.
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

from ..arithmetic.precise import Array, Real, real

LogDensity = Callable[[Array], Array]

_ORDER = 16
"""The number of terms in a panel's series."""
_NODES = chebyshev.chebpts2(_ORDER)
"""The interpolation nodes. They include the ends, so that no kink can hide beyond the last."""
_GAUSS_RULE = legendre.leggauss(2 * _ORDER)
TOLERANCE = 2e-14
"""The error allowed in the logarithm of the density. It is about a hundred roundings."""
_NOISE_ERROR = 1e-6
"""An error in the logarithm that is below this, and that halving does not cure, is noise."""
_UNUSABLE_ERROR = 1e-3
"""The interpolation of a tail stops at the first panel whose error is above this."""
_NEAR_UNDERFLOW, _UNDERFLOW, _LEAST_LOG = -690.0, -750.0, -20_000.0
"""These are logarithms of the density. Values below the first are distrusted, since the function
may have taken the logarithm of a subnormal double. But a value below the second, which no double
has, shows that it computes the logarithm directly. It is then trusted down to the third."""
_MAX_Z, _MAX_Z_AT_AN_END = 256.0, 26.0
"""How far z goes toward 0 or infinity, and toward any other end. At the second limit a double
still has five digits of its distance from that end."""
_MAX_PANELS = 600
"""Halving stops when one stretch of z has this many panels, which bounds the time spent."""
_KINK_WIDTH, _LEAST_WIDTH = 2e-3, 1e-13
"""A panel narrower than the first suggests a kink. One narrower than the second is not halved."""
_STRAIGHT_ERROR, _LEAST_TAIL_Z = 1e-11, 24.0
"""A tail is taken for a power once its slope changes by less than the first, beyond that |z|."""
_MAX_KINKS = 60
"""Only this many kinks become breakpoints, since each makes every integral more expensive."""
_NEGLIGIBLE_DENSITY = 1e-13
"""A density of z that stops above this height has come to its end, and has not just faded away."""
_FALL_AT_A_ZERO = 20.0
"""A logarithm that falls by this much across the narrow panels at an end marks a zero there."""


class Panel(NamedTuple):
    """A series for the log density of x, for z from `start` to `stop`.

    An empty series means that the density is zero. `error` estimates the series' error.
    """

    start: float
    stop: float
    series: tuple[float, ...]
    error: float = 0.0

    def at(self, z: float) -> float:
        """Sum the series by Clenshaw's recurrence. numpy's is ten times slower for one number."""
        if not self.series:
            return -math.inf
        t, b1, b2 = (2 * z - self.start - self.stop) / (self.stop - self.start), 0.0, 0.0
        for coefficient in self.series[:0:-1]:
            b1, b2 = 2 * t * b1 - b2 + coefficient, b1
        return t * b1 - b2 + self.series[0]


class Tail(NamedTuple):
    """The straight line that continues the log density beyond the last panel."""

    slope: float
    """The change of the log density for each unit of z outward."""
    slope_error: float
    """How much the slope was still changing at the last panel."""


class Segment(NamedTuple):
    """A part of the support with at least one finite end, and the interpolant on it."""

    low: float
    high: float
    panels: tuple[Panel, ...] = ()
    tails: tuple[Tail, ...] = ()
    """The tail toward the low end, and then the tail toward the high end."""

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
        """Return the logarithm of dx/dz."""
        if math.isfinite(self.high - self.low):
            return np.asarray(
                math.log(self.high - self.low) - abs(z) - 2 * np.log1p(np.exp(-abs(z)))
            )
        return z if math.isinf(self.high) else -z

    def density(self, x: Real) -> Real:
        """Return the density at a precise x, which may be nearer to an end than a double can be."""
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
        """Return the logarithms of the integrals of the density times (1 + |x|)^order.

        There is one for the low tail, one for each panel, and one for the high tail.
        """
        found = []
        for panel in self.panels:
            half = (panel.stop - panel.start) / 2
            z = panel.start + half * (_GAUSS_RULE[0] + 1)
            logs = chebyshev.chebval(_GAUSS_RULE[0], panel.series) if panel.series else -np.inf
            found.append(
                np.logaddexp.reduce(
                    logs + self._log_weight(z, order) + np.log(half * _GAUSS_RULE[1])
                )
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
        """Return the x at which panels crowd together, or the density jumps or bends sharply."""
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
                abs(jump) > _UNUSABLE_ERROR
                or abs(bend) > _UNUSABLE_ERROR + 1e4 * max(left.error, right.error)
            ):
                places.append(left.stop)
        masses = self.masses()[1:-1]
        starts = [panel.start for panel in self.panels]
        # Noise makes panels crowd too, but only where there is next to no mass.
        near = {z: masses[abs(np.array(starts) - z) < 0.1].max() for z in places}
        heavy = sorted((z for z in near if near[z] > math.log(1e-8)), key=near.__getitem__)
        return list(self.x_of(np.array(heavy[-_MAX_KINKS:])).tolist())


def _slope(panel: Panel, t: float) -> float:
    """Return the derivative by z of a panel's series, at its start (t = −1) or its stop (t = 1)."""
    derivative = chebyshev.chebval(t, chebyshev.chebder(panel.series))
    return float(2 * derivative / (panel.stop - panel.start))


def interpolate(
    log_density: LogDensity,
    support: tuple[float, float],
    seeds: Sequence[float],
    tolerance: float = TOLERANCE,
) -> tuple[Segment, ...]:
    """Interpolate a log density on its support, which is trimmed to where the density is not 0.

    `seeds` are points where the law is known to have mass or a kink. The panels start from them.
    """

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
    """Return where the density really stops, on the low side (−1) or the high side (1).

    That may be short of the declared end. It is found to the last bit, as it may be a singularity.
    """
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
    """Fits the panels and the tails of one segment. A `side` is −1 for low and 1 for high."""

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
        """Return the greatest |z| at which the density may be sampled on one side."""
        end, width = self._end(side), self._segment.high - self._segment.low
        if end == 0 or math.isinf(end):
            return _MAX_Z
        return _MAX_Z_AT_AN_END + math.log((width if math.isfinite(width) else 1) / abs(end))

    def _outward(self, edge: float, side: int) -> list[Panel]:
        """Fit stretches of doubling width, until the density is a power, zero or noise."""
        panels: list[Panel] = []
        width = 1.0
        while side * edge < self._reach(side):
            further = side * min(side * edge + width, self._reach(side))
            stretch = self._refined(*sorted((edge, further)))[::side]
            good = [bool(panel.series) and panel.error <= _UNUSABLE_ERROR for panel in stretch]
            for k, panel in enumerate(stretch):
                is_jump = panel.stop - panel.start < _KINK_WIDTH and any(good[k:])
                if not good[k] and not is_jump:
                    return self._trim_vanishing_end(panels, panel, side)
                panels.append(panel)
            is_straight = self._tail(panels, side).slope_error < max(
                _STRAIGHT_ERROR, self._tolerance
            )
            if (side * further > _LEAST_TAIL_Z and is_straight) or self._has_no_mass_left(
                panels[-1], side
            ):
                break
            edge, width = further, 2 * width
        return panels

    def _trim_vanishing_end(self, panels: list[Panel], failed: Panel, side: int) -> list[Panel]:
        """Return the panels to keep, given that the next one outward has failed.

        A density that stops at some height, or falls steeply to 0, has ended, and gets a last panel
        of zero. One that fades into noise goes on unseen: its last narrow panels are dropped, so
        that its tail is continued from good values.
        """
        kept = list(panels)
        while kept and kept[-1].stop - kept[-1].start < _KINK_WIDTH:
            kept.pop()
        edges = [(p, p.stop if side > 0 else p.start) for p in panels[len(kept) :]]
        heights = [p.at(z) + float(self._segment.log_slope(np.array(z))) for p, z in edges]
        is_abrupt = bool(heights) and (
            max(heights) > math.log(_NEGLIGIBLE_DENSITY)
            or heights[0] - heights[-1] > _FALL_AT_A_ZERO
        )
        if is_abrupt and self._vanishes_beyond(failed, side):
            return [*panels, Panel(failed.start, failed.stop, ())]
        return kept

    def _vanishes_beyond(self, panel: Panel, side: int) -> bool:
        """Return whether the density is zero just outside a panel."""
        z = (panel.stop if side > 0 else panel.start) + side * _KINK_WIDTH * np.array([0.1, 1])
        return not panel.series or not np.isfinite(self._log_density(self._segment.x_of(z))).any()

    def _tail(self, panels: Sequence[Panel], side: int) -> Tail:
        """Estimate a tail from two chords near the outer end. `panels` run toward that end."""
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
        slope_error = abs(slope - (middle - inner) / abs(step)) + last.error / abs(step)
        if not math.isfinite(slope_error):
            return Tail(-math.inf, 0.0)
        # An exponent is usually a short decimal, and whether a moment exists may turn on it.
        places = min(9, math.floor(-math.log10(4 * slope_error + 1e-300)))
        if abs(round(slope, max(places - 1, 0)) - slope) <= 2 * slope_error + 1e-12 and places > 0:
            slope = round(slope, places - 1)
        return Tail(slope, slope_error)

    def _refined(self, start: float, stop: float) -> list[Panel]:
        """Halve panels until their series converge, or until what is left is shown to be noise."""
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
        """Fit one panel to each stretch of z, with a single call of the density."""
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
        """Fit one panel. Its error is infinite if the density is usable in only part of it."""
        usable = np.isfinite(values) & (values > self._least)
        if not usable.all():
            has_mass = usable.any() and (
                values[usable].max() > _NEAR_UNDERFLOW / 2 or stop - start > 0.1
            )
            return Panel(start, stop, (), math.inf if has_mass else 0.0)
        series = np.linalg.solve(chebyshev.chebvander(nodes, _ORDER - 1), values)
        return Panel(start, stop, tuple(series.tolist()), float(abs(series[-2:]).max()))

    def _height(self, panel: Panel) -> float:
        """Return roughly the largest density of z in a panel."""
        ends = np.array([panel.start, (panel.start + panel.stop) / 2, panel.stop])
        return float(np.exp(max(map(panel.at, ends)) + self._segment.log_slope(ends).max()))

    def _has_no_mass_left(self, panel: Panel, side: int) -> bool:
        """Return whether a noisy density has fallen below its noise on the way to a finite end."""
        is_noisy = self._tolerance > TOLERANCE and math.isfinite(self._end(side))
        return is_noisy and self._height(panel) < self._tolerance

    def _is_settled(self, panel: Panel) -> bool:
        """Return whether a panel is accurate enough.

        Around a kink, or toward a finite end, it is enough that the integral of the error is small.
        In an infinite tail it is not, since the moments magnify the error.
        """
        size, width = 1 + sum(map(abs, panel.series[:2])) / 8, panel.stop - panel.start
        error = min(panel.error, 1) * min(100 * width, 1)
        if panel.series and math.isfinite(self._end(1 if panel.start >= 0 else -1)):
            error *= min(1, 100 * self._height(panel)) if panel.error < _UNUSABLE_ERROR else 1
        return error <= self._tolerance * size or width < _LEAST_WIDTH

    def _is_noise(self, whole: Panel, halves: tuple[Panel, Panel]) -> bool:
        """Return whether halving a panel has shown that its error is noise.

        Noise spoils both halves and leaves their coefficients level. A kink would spoil only one
        half, and the coefficients of a smooth function would fall.
        """
        if not all(half.series for half in (whole, *halves)):
            return False
        flat = all(max(map(abs, half.series[_ORDER // 2 :])) < 100 * half.error for half in halves)
        stuck = min(half.error for half in halves) > whole.error / 100
        return flat and stuck and whole.error * min(1, 100 * self._height(whole)) < _NOISE_ERROR
