"""A first look at the model along a few *rays*, which run from the middle far into the tails.

A grid sees nothing beyond its outermost nodes. Yet a moment may come from far out, as when a long
queue overloads once in a billion draws, or from a thin layer at the end of a law. So rays are cast
along each input, and along the outputs' gradients, as in the first-order reliability method.

At each point of a ray, the *weight* for the k-th moment is the change in (y − centre)^k since the
last point, times the probability of being that far out, as a share of the whole moment. It
normally falls along a ray. A place where it rises again is a *bump*, and a grid that stops short
of a bump has at least that error.

References
----------
O. Ditlevsen and H. O. Madsen, *Structural Reliability Methods*, Wiley, 1996, Chapter 6.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...arithmetic.precise import Array
from .existence import ORDERS
from .integrand import Integrand, base_scores

_NEAR = 12
"""Every ray goes out to this score, where the density has fallen by 1e-31."""
_FAR_SCORES = np.array([13, 14, 15, 16, 18, 20, 22, 24, 27, 30, 33, 36, 38.0])
"""A ray goes on to these if a moment's integrand has not died away by then."""
_STEPS = (0.5, 1.0, 2.0)
"""The possible distances between the points of a ray, in scores."""
_SHARE = 8
"""The rays take the shortest step at which they cost no more than 1/8 of the evaluations."""
_NEGLIGIBLE = 1e-17
"""A weight below this changes no digit of a double."""
_BULK = 2.5
"""Any grid or sample has points within this score, so a rise there is no bump."""
_MAX_DIRECTIONS, _SAME_DIRECTION = 3, 0.97
"""The most gradients that get rays, and the cosine above which two share one. At score 8, a ray
that is off by that angle still sees a seventh of a bump.
"""
_UNSEEN_REACH = 0.75
"""A tail may matter only where another input is in its tail too, off every ray. That is far less
likely, so a rule reaches this share of the score at which the tail alone would be negligible."""
_SLOWEST_DECAY, _SAFETY = 1e-2, 3
"""Weights that are not yet falling at the end of a ray are taken to decay at the first rate, and so
to last for 100 more units of score. The estimate is multiplied by the second number, since for a
power law it can be twice too small.
"""


class Ray(NamedTuple):
    """The model at points that move outward, as far as it has values."""

    direction: Array
    radii: Array
    """The distance from the middle, in scores."""
    scores: Array
    """The inputs' scores at each point, with shape (points, inputs)."""
    values: Array
    """The outputs at each point, with shape (outputs, points)."""

    @property
    def input(self) -> int | None:
        """The input along which it runs, if it moves only one."""
        moved = np.flatnonzero(self.direction)
        return int(moved[0]) if len(moved) == 1 else None


class Survey:
    """The rays of an integrand, given which moments exist, with shape (4, outputs).

    Attributes
    ----------
    centre : numpy.ndarray
        The outputs near the middle of the inputs.
    units : numpy.ndarray
        A rough mean distance of each output from its centre.
    counted : numpy.ndarray
        Flags the moments that exist, of the outputs that vary.
    log_moments : numpy.ndarray
        The logarithms of their rough sizes, and infinity for the others.
    """

    def __init__(self, integrand: Integrand, exists: Array, evaluations: int) -> None:
        self.integrand, self.exists = integrand, exists
        inputs = len(integrand.names)
        self._base = base_scores(inputs, 0)
        self._limits = np.array([c.limits for c in integrand.coordinates]).T
        around = self._base + np.vstack([np.zeros(inputs), np.eye(inputs), -np.eye(inputs)])
        values = integrand.at(integrand.columns(around))
        self.centre: Array = values[:, 0]
        slopes = np.nan_to_num(values[:, 1 : inputs + 1] - values[:, inputs + 1 :])
        gradients = [u for u in _distinct_directions(slopes) if np.count_nonzero(u) > 1]
        continuous = [c.law.atoms is None for c in integrand.coordinates]
        directions = [*np.eye(inputs)[continuous], *gradients]
        affordable = evaluations / _SHARE / (2 * max(len(directions), 1))
        self.step = next((h for h in _STEPS if _NEAR / h <= affordable), _STEPS[-1])
        if 2 * len(directions) * _NEAR / self.step > integrand.remaining / 2:
            directions = gradients[:1]
        self.rays: list[Ray] = []
        self._around = values
        self._add([sign * u for u in directions for sign in (-1, 1)])

    def follow(self, scores: Array) -> None:
        """Add a ray through a point, unless the middle or another ray is near it."""
        radius = np.linalg.norm(scores)
        if radius > _BULK and self.integrand.remaining > _SHARE * _NEAR / self.step:
            misses = (np.linalg.norm(scores - radius * ray.direction) for ray in self.rays)
            if min(misses, default=math.inf) > 1:
                self._add([scores / radius])

    def _add(self, directions: list[Array]) -> None:
        """Cast rays in some directions, and extend those whose weights have not died away."""
        first = len(self.rays)
        self.rays += self._cast(directions, np.arange(0, _NEAR + self.step / 2, self.step))
        self._weigh()
        active = [j for j in range(first, len(self.rays)) if self.rays[j].radii[-1] > _NEAR - 0.1]
        active = [j for j in active if self._weights[j][:, :, -1].max() > _NEGLIGIBLE]
        if active and len(active) * len(_FAR_SCORES) < self.integrand.remaining / 4:
            further = self._cast(
                [self.rays[j].direction for j in active], np.append(_NEAR, _FAR_SCORES)
            )
            for j, far in zip(active, further, strict=True):
                self.rays[j] = _joined(self.rays[j], far)
            self._weigh()

    def _cast(self, directions: list[Array], radii: Array) -> list[Ray]:
        """Evaluate the model along some rays.

        They go in one call, since a solver takes about as long for one point as for hundreds.
        """
        paths = [self._path(direction, radii) for direction in directions]
        if not paths:
            return []
        values = self.integrand.at(self.integrand.columns(np.vstack([s for _, s in paths])))
        ends, rays = np.cumsum([len(own) for own, _ in paths]), []
        for u, (own, scores), y in zip(directions, paths, np.hsplit(values, ends), strict=False):
            count = max(1, int(np.cumprod(~np.isnan(y).any(axis=0)).sum()))
            rays.append(Ray(u, own[:count], scores[:count], y[:, :count]))
        return rays

    def _path(self, direction: Array, radii: Array) -> tuple[Array, Array]:
        """The radii and scores of a ray's points. An input that reaches its limit stays there."""
        scores, (low, high) = np.outer(radii, direction), self._limits
        # A step that a limit cut short would show only rounding.
        near_limit = (scores < low + self.step / 2) | (scores > high - self.step / 2)
        scores = np.where(near_limit & (scores != 0), np.where(scores < 0, low, high), scores)
        radii, first = np.unique(np.linalg.norm(scores, axis=1), return_index=True)
        return radii, np.where(direction != 0, scores[first], self._base)

    def _weigh(self) -> None:
        """Set each ray's weights, with shape (4, outputs, points - 1), and find the bumps."""
        around = self._around
        values = np.hstack([around, *(ray.values for ray in self.rays)])
        radii = np.concatenate([np.ones(around.shape[1]), *(ray.radii for ray in self.rays)])
        orders = ORDERS[:, None, None]
        with np.errstate(all="ignore"):  # logarithms, since a fourth power may overflow
            sizes = np.log(np.abs(np.nan_to_num(values - self.centre[:, None])))
            log_moments = (orders * sizes - radii**2 / 2).max(axis=2)
            self.units: Array = np.exp(log_moments[0])
            self.counted: Array = self.exists & (self.units > self.integrand.noise(self.centre))
            self.log_moments: Array = np.where(self.counted, log_moments, np.inf)
            self._weights = []
            for ray in self.rays:
                changes, y = np.abs(np.diff(ray.values)), ray.values[:, 1:]
                changes[changes < self.integrand.noise(y.T).T] = 0
                sizes = np.maximum(np.abs(y - self.centre[:, None]), changes)
                logs = np.log(changes / np.minimum(np.diff(ray.radii), 1)) - ray.radii[1:] ** 2 / 2
                logs = logs + (orders - 1) * np.log(sizes) - self.log_moments[:, :, None]
                self._weights.append(np.exp(np.nan_to_num(logs, nan=-np.inf)))
        self._bumps = self._find_bumps()

    def _find_bumps(self) -> tuple[Array, Array]:
        """The bumps' scores, with shape (bumps, inputs), and weights (4, outputs, bumps)."""
        scores, weights = [np.empty((0, len(self._base)))], [np.empty((*self.exists.shape, 0))]
        for ray, own in zip(self.rays, self._weights, strict=True):
            rising = np.where(np.diff(own) > 0, own[:, :, 1:], 0)
            chosen = (rising.max(axis=(0, 1)) > _NEGLIGIBLE) & (ray.radii[2:] > _BULK)
            scores.append(ray.scores[2:][chosen] * (ray.direction != 0))
            weights.append(rising[:, :, chosen])
        return np.vstack(scores), np.dstack(weights)

    def missed(self, i: int, nodes: Array) -> Array:
        """The weight of the bumps beyond some nodes of input i, with shape (4, outputs)."""
        scores, weights = self._bumps
        coordinate = self.integrand.coordinates[i]
        places = coordinate.at(scores[:, i])
        beyond = (abs(scores[:, i]) > _BULK) & ((places < nodes[0]) | (places > nodes[-1]))
        if np.isfinite(coordinate.law.bounds).all():  # so near its end, it is the others that move
            beyond &= np.count_nonzero(scores, axis=1) == 1
        return np.asarray(weights[:, :, beyond].max(axis=2, initial=0))

    def reach(self, i: int, error: float) -> tuple[float, float]:
        """The scores of input i beyond which the model may be held constant, within an error."""
        least = _UNSEEN_REACH * math.sqrt(-2 * math.log(error))
        ends, (low, high) = [-least, least], self._limits[:, i]
        for ray, weights in zip(self.rays, self._weights, strict=True):
            active = np.flatnonzero(weights.max(axis=(0, 1)) > error)
            if active.size and ray.direction[i]:
                ends.append(ray.scores[min(active[-1] + 2, len(ray.radii) - 1), i])
            if ray.input == i and ray.radii[-1] < _NEAR:  # it met a limit, or the model failed
                low, high = (low, ray.radii[-1]) if ray.direction[i] > 0 else (-ray.radii[-1], high)
        return max(min(ends), low), min(max(ends), high)

    @property
    def remainder(self) -> Array:
        """The relative error from beyond the ends of the rays, with shape (4, outputs).

        The last weights along each input are continued as a geometric series.
        """
        total = np.zeros(self.exists.shape)
        for ray, weights in zip(self.rays, self._weights, strict=True):
            if ray.input is not None and len(ray.radii) < 3:
                return np.where(self.counted, np.inf, 0)
            if ray.input is not None:
                with np.errstate(all="ignore"):
                    decay = np.log(weights[:, :, -2] / weights[:, :, -1]) / np.diff(ray.radii)[-1]
                total += _SAFETY * weights[:, :, -1] / np.fmax(np.fmin(decay, 1), _SLOWEST_DECAY)
        return total

    def line(self, i: int) -> tuple[Array, Array]:
        """The scores along input i, in order, and the outputs there."""
        rays = [ray for ray in self.rays if ray.input == i]
        if not rays:
            return np.empty(0), np.empty((len(self.centre), 0))
        scores, first = np.unique(np.concatenate([r.scores[:, i] for r in rays]), return_index=True)
        return scores, np.hstack([ray.values for ray in rays])[:, first]


def _joined(near: Ray, far: Ray) -> Ray:
    """One ray from two, of which the second starts at the last point of the first."""
    return Ray(
        near.direction,
        np.append(near.radii, far.radii[1:]),
        np.vstack([near.scores, far.scores[1:]]),
        np.hstack([near.values, far.values[:, 1:]]),
    )


def _distinct_directions(slopes: Array) -> list[Array]:
    """Unit vectors that lie along as many outputs' gradients as they can."""
    slopes = slopes[np.abs(slopes).max(axis=1) > 0]
    slopes = slopes / np.abs(slopes).max(axis=1, keepdims=True)
    left = slopes / np.linalg.norm(slopes, axis=1, keepdims=True)
    directions: list[Array] = []
    while len(left) and len(directions) < _MAX_DIRECTIONS:
        candidates = left[:: 1 + len(left) // 100]
        alike = np.abs(candidates @ left.T) >= _SAME_DIRECTION
        best = alike.sum(axis=1).argmax()
        directions.append(candidates[best])
        left = left[~alike[best]]
    return directions
