"""The distribution function and the quantiles of a law that is known only by its density."""

from __future__ import annotations

import numpy as np
from numpy.polynomial import chebyshev

from ...arithmetic.precise import Array, current_bits, elementwise, precision, reals
from ..base import Law
from .fejer import discretise, fejer_rule

_ORDER = 24


class Tabulated:
    """On each panel of the discretised law, the antiderivative of the density's Chebyshev interpolant."""

    def __init__(self, law: Law) -> None:
        with precision(100):
            panels = discretise(law, _ORDER, min(17, law.max_digits), 0)
            nodes, weights = (part.astype(float) for part in fejer_rule(_ORDER, current_bits()))
            panels.sort(key=lambda p: (p.ray.anchor, p.ray.direction, p.ray.direction * p.start))
            total = sum(panel.weights.sum() for panel in panels)
            self._kernel, self._total = law.density_function(), total
            values = (
                np.array([(p.weights / total).astype(float)[:: p.ray.direction] for p in panels])
                / weights
            )
        # Within a panel, t runs from −1 to 1 as x increases.
        self._anchor = np.array([float(p.ray.anchor) for p in panels])
        self._reach = np.array([p.ray.direction * float(p.unit) for p in panels])
        self._middle = np.array([(p.start + p.stop) / 2 for p in panels])
        self._half = np.array([p.ray.direction * (p.stop - p.start) / 2 for p in panels])
        self._density = chebyshev.chebfit(nodes, values.T, _ORDER - 1)
        self._integral = chebyshev.chebint(self._density, lbnd=-1)
        self._mass = values @ weights
        self._below = np.cumsum(self._mass) - self._mass
        self._above = np.append(np.cumsum(self._mass[::-1])[::-1][1:], 0)
        self._starts = self._point(np.arange(len(panels)), -np.ones(len(panels)))

    def _point(self, panel: Array, t: Array) -> Array:
        with np.errstate(over="ignore"):
            return self._anchor[panel] + self._reach[panel] * np.exp(
                self._middle[panel] + self._half[panel] * t
            )

    def _within(self, x: Array) -> tuple[Array, Array]:
        """The panel of each point, and the part of its mass to the left of the point."""
        panel = np.clip(np.searchsorted(self._starts, x, side="left") - 1, 0, None)
        with np.errstate(divide="ignore"):
            distance = np.log(np.maximum((x - self._anchor[panel]) / self._reach[panel], 0))
        t = np.clip((distance - self._middle[panel]) / self._half[panel], -1, 1)
        mass = chebyshev.chebval(t, self._integral[:, panel], tensor=False)
        return panel, np.clip(mass, 0, self._mass[panel])

    def density(self, x: Array) -> Array:
        with precision(100):
            return (elementwise(self._kernel, reals(x)) / self._total).astype(float)

    def cdf(self, x: Array) -> Array:
        panel, mass = self._within(x)
        return np.minimum(self._below[panel] + mass, 1)

    def sf(self, x: Array) -> Array:
        panel, mass = self._within(x)
        return np.minimum(self._above[panel] + (self._mass[panel] - mass), 1)

    def quantile(self, probability: Array) -> Array:
        p = np.asarray(probability, dtype=float)
        upper = p > 0.5
        from_left = np.searchsorted(self._below, p, side="left") - 1
        panel = np.clip(
            np.where(upper, np.searchsorted(-self._above, p - 1), from_left), 0, len(self._mass) - 1
        )
        target = np.where(
            upper, self._mass[panel] - ((1 - p) - self._above[panel]), p - self._below[panel]
        )
        t = np.zeros(p.shape)
        for index in np.unique(panel):
            chosen = panel == index
            t[chosen] = self._invert(index, target[chosen])
        return self._point(panel, t)

    def _invert(self, panel: int, target: Array) -> Array:
        grid = np.linspace(-1, 1, 1025)
        integral, density = self._integral[:, panel], self._density[:, panel]
        t = np.interp(target, np.maximum.accumulate(chebyshev.chebval(grid, integral)), grid)
        for _ in range(3):
            step = (chebyshev.chebval(t, integral) - target) / np.maximum(
                chebyshev.chebval(t, density), 1e-300
            )
            t = np.clip(t - np.clip(step, -1 / 512, 1 / 512), -1, 1)
        return t
