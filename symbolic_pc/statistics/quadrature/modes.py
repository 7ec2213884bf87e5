"""Finding the rare events that carry a moment, such as the overload of a long queue.

The integrand of the k-th moment is (y − m)^k times the density. A *mode* is a peak of it far from
the middle of the inputs. It may need several inputs to move together, so it is sought along *rays*
in the directions in which the outputs change fastest, as in the first-order reliability method.

References
----------
O. Ditlevsen and H. O. Madsen, *Structural Reliability Methods*, Wiley, 1996, Chapter 6.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...arithmetic.precise import Array
from .integrand import Integrand, base_scores

NEAR_SCORES = np.arange(0.5, 12.1, 0.5)
FAR_SCORES = np.array([13, 14, 15, 16, 18, 20, 22, 24, 27, 30, 33, 36, 38.0])
"""Visited only if an integrand has not died away by the last of the near scores."""
NEGLIGIBLE = -39.0
"""The logarithm of 1e-17."""
BULK = 3.0
"""Within this radius, any rule or sample has points."""
_AXIS_SCORES = np.arange(3.5, 16)
_MAX_DIRECTIONS = 3
_SAME_DIRECTION = 0.97
"""A cosine. A ray that misses a mode at radius 8 by this angle sees a seventh of its height."""
_MAX_MODES = 2
_SAME_MODE = 0.4
_WORTH_A_SECTION = -25.0
"""The logarithm of the least share of a moment, 1e-11, for which a mode is followed up."""


class Rays(NamedTuple):
    """The model at points along the rays."""

    scores: Array
    """With shape (points, inputs)."""
    values: Array
    """With shape (outputs, points)."""
    centre: Array
    """The outputs near the middle of the inputs."""

    @property
    def radii(self) -> Array:
        return np.asarray(np.linalg.norm(self.scores, axis=1))

    def heights(self, orders: Array) -> Array:
        """The logarithm of each output's integrand, for the moment of the order given for it."""
        with np.errstate(all="ignore"):
            sizes = np.log(np.abs(self.values - self.centre[:, None]))
            return np.nan_to_num(orders[:, None] * sizes - self.radii**2 / 2, nan=-np.inf)


def cast_rays(integrand: Integrand, orders: Array, thrifty: bool) -> Rays:
    """`orders` has each output's highest moment. With one input, there is no need for rays."""
    inputs = len(integrand.names)
    base = base_scores(inputs, 0)
    around = np.vstack([base, base + np.eye(inputs), base - np.eye(inputs)])
    values = integrand.at(integrand.columns(around))
    rays = Rays(around, values, values[:, 0])
    if inputs == 1:
        return rays
    slopes = np.nan_to_num(values[:, 1 : inputs + 1] - values[:, inputs + 1 :])
    radii = NEAR_SCORES[1::2] if thrifty else NEAR_SCORES
    for direction in _distinct_directions(slopes, 1 if thrifty else _MAX_DIRECTIONS):
        for signed in (direction, -direction):
            rays = _extended(integrand, rays, np.outer(radii, signed))
            heights = rays.heights(orders)
            if not thrifty and (heights[:, -1] > heights.max(axis=1) + NEGLIGIBLE).any():
                rays = _extended(integrand, rays, np.outer(FAR_SCORES, signed))
    return rays


def cast_axes(integrand: Integrand, centre: Array) -> Rays:
    """Rays along each input alone, a unit of score apart. None are cast if they cost too much."""
    inputs = len(integrand.names)
    radii = np.concatenate([-_AXIS_SCORES, _AXIS_SCORES])
    scores = np.kron(np.eye(inputs), radii[:, None])
    low, high = np.array([c.limits for c in integrand.coordinates]).T
    scores = scores[((low <= scores) & (scores <= high)).all(axis=1)]
    if not 0 < 3 * len(scores) < integrand.remaining:
        return Rays(scores[:0], np.empty((len(centre), 0)), centre)
    return Rays(scores, integrand.at(integrand.columns(scores)), centre)


def _distinct_directions(slopes: Array, most: int) -> list[Array]:
    """Unit vectors that lie along as many outputs' gradients as they can."""
    slopes = slopes[np.abs(slopes).max(axis=1) > 0]
    slopes = slopes / np.abs(slopes).max(axis=1, keepdims=True)
    left = slopes / np.linalg.norm(slopes, axis=1, keepdims=True)
    directions: list[Array] = []
    while len(left) and len(directions) < most:
        candidates = left[:: 1 + len(left) // 100]
        alike = np.abs(candidates @ left.T) >= _SAME_DIRECTION
        best = alike.sum(axis=1).argmax()
        directions.append(candidates[best])
        left = left[~alike[best]]
    return directions


def _extended(integrand: Integrand, rays: Rays, scores: Array) -> Rays:
    scores = np.clip(scores, *np.array([c.limits for c in integrand.coordinates]).T)
    values = integrand.at(integrand.columns(scores))
    return Rays(np.vstack([rays.scores, scores]), np.hstack([rays.values, values]), rays.centre)


def find_modes(rays: Rays, orders: Array) -> list[Array]:
    """The scores of the few modes that matter most: of the highest moments, and then of the means.

    For the chance of an overload, the first lie where it has levelled off, and the last where it is
    still steep.
    """
    modes: list[Array] = []
    for chosen, most in ((orders, _MAX_MODES), (np.minimum(orders, 1), 1)):
        merit = _merit(rays, chosen)
        for known in modes:
            merit[np.linalg.norm(rays.scores - known, axis=1) < _SAME_MODE] = -np.inf
        for _ in range(most):
            if merit.max() > _WORTH_A_SECTION:
                best = np.lexsort((rays.radii, merit))[-1]  # of several outputs' peaks, the rarest
                modes.append(rays.scores[best])
                merit[np.linalg.norm(rays.scores - modes[-1], axis=1) < BULK] = -np.inf
    return modes


def _merit(rays: Rays, orders: Array) -> Array:
    """For each point outside the bulk where an integrand rises, its height beside the highest."""
    heights, radii = rays.heights(orders), rays.radii
    with np.errstate(invalid="ignore"):
        relative = np.nan_to_num(heights - heights.max(axis=1, keepdims=True), nan=-np.inf)
        rises = np.pad((np.diff(relative, axis=1) > 0) & (np.diff(radii) > 0), ((0, 0), (1, 0)))
    return np.asarray(np.where(rises & (radii > BULK), relative, -np.inf).max(axis=0))
