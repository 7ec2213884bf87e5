"""The distribution function and the quantiles of a law that is known only by its density.

On each panel of the law's measure, the density is interpolated by a Chebyshev series in a local
variable t, which runs from −1 to 1 as x increases. The series' antiderivative gives the mass.
"""

from __future__ import annotations

import numpy as np
from numpy.polynomial import chebyshev

from ...arithmetic.precise import Array, elementwise, precision, reals
from .measure import Panel, fejer_rule, measure_of
from .subintervals import HasDensity

_ORDER = 24
"""The number of nodes in a panel. It is low because every probability sums a series this long."""


def _left_to_right(panel: Panel) -> tuple[object, ...]:
    piece = panel.piece
    return piece.anchor, piece.direction, piece.direction * panel.start


class Tabulated:
    """The series of one law. Each private array has one entry, or one column, for each panel."""

    def __init__(self, law: HasDensity) -> None:
        self._measure = measure = measure_of(law, _ORDER)
        # One more halving lets the small probabilities of a tail keep more of their digits.
        halves = (half for panel in measure.first_panels for half in measure.halves(panel))
        panels = sorted(halves, key=_left_to_right)
        nodes, weights = (x.astype(float) for x in fejer_rule(_ORDER, measure.bits))
        with precision(measure.bits):
            self._total = sum(panel.weights.sum() for panel in panels)
            masses = [(p.weights / self._total).astype(float)[:: p.piece.direction] for p in panels]
        values = np.array(masses) / weights
        self._anchor = np.array([float(p.piece.anchor) for p in panels])
        self._reach = np.array([p.piece.direction * float(p.unit) for p in panels])
        self._is_linear = np.array([p.is_linear for p in panels])
        self._middle = np.array([(p.start + p.stop) / 2 for p in panels])
        self._half = np.array([p.piece.direction * (p.stop - p.start) / 2 for p in panels])
        series = chebyshev.chebfit(nodes, values.T, _ORDER - 1)
        self._integral = chebyshev.chebint(series, lbnd=-1)
        self._mass = values @ weights
        self._below = np.cumsum(self._mass) - self._mass
        self._above = np.append(np.cumsum(self._mass[::-1])[::-1][1:], 0)
        self._starts = self._point(np.arange(len(panels)), -np.ones(len(panels)))

    def _point(self, panel: Array, t: Array) -> Array:
        place = self._middle[panel] + self._half[panel] * t
        with np.errstate(over="ignore"):
            distance = np.where(self._is_linear[panel], place, np.exp(place))
            return self._anchor[panel] + self._reach[panel] * distance

    def _mass_up_to(self, t: Array, panel: Array) -> Array:
        return chebyshev.chebval(t, self._integral[:, panel], tensor=False)

    def _locate(self, x: Array) -> tuple[Array, Array]:
        """Return the panel of each point, and the panel's mass to the left of the point."""
        panel = np.clip(np.searchsorted(self._starts, x, side="left") - 1, 0, None)
        distance = np.maximum((x - self._anchor[panel]) / self._reach[panel], 0)
        with np.errstate(divide="ignore"):
            place = np.where(self._is_linear[panel], distance, np.log(distance))
        t = np.clip((place - self._middle[panel]) / self._half[panel], -1, 1)
        return panel, np.clip(self._mass_up_to(t, panel), 0, self._mass[panel])

    def pdf(self, x: Array) -> Array:
        """Return the density at points of the support."""
        with precision(self._measure.bits):
            return (elementwise(self._measure.kernel, reals(x)) / self._total).astype(float)

    def cdf(self, x: Array) -> Array:
        panel, mass = self._locate(x)
        return np.minimum(self._below[panel] + mass, 1)

    def sf(self, x: Array) -> Array:
        panel, mass = self._locate(x)
        return np.minimum(self._above[panel] + (self._mass[panel] - mass), 1)

    def quantile(self, p: Array) -> Array:
        """Invert the series. The upper half is counted from the right, to keep 1 − p accurate."""
        from scipy.optimize.elementwise import find_root

        upper = p > 0.5
        from_left = np.searchsorted(self._below, p, side="left") - 1
        from_right = np.searchsorted(-self._above, p - 1)
        panel = np.clip(np.where(upper, from_right, from_left), 0, len(self._mass) - 1)
        beyond = (1 - p) - self._above[panel]
        target = np.where(upper, self._mass[panel] - beyond, p - self._below[panel])
        ends = self._mass_up_to(np.array([[-1.0], [1.0]]), np.arange(len(self._mass)))
        root = find_root(
            lambda t, panel, target: self._mass_up_to(t, panel.astype(int)) - target,
            (-1.0, 1.0),
            args=(panel, target),
            tolerances={"xatol": 2.0**-52},
        )
        # Rounding can put a target just outside its panel.
        t = np.select([target <= ends[0, panel], target >= ends[1, panel]], [-1.0, 1.0], root.x)
        return self._point(panel, t)
