"""A coordinate z that runs over the whole line as an input runs over its support.

A chain's outputs have poles just left of a zero rate. In the logarithm of the rate those poles are
far from the real line, so that is the better scale on which to place points. In general, z is the
logarithm of the distance from the support's one finite end, the logit between two finite ends, or
an inverse sinh if there is none.

A point's *drop* is how far the logarithm of z's density lies below its peak. Its *score* is
±√(2·drop), which for a normal law would be the number of standard deviations from the mean.
Everything is in doubles, except that the density is evaluated precisely, since it may underflow.
"""

from __future__ import annotations

import math
from functools import cache, cached_property

import gmpy2
import numpy as np
import sympy as sp
from numpy.polynomial.legendre import leggauss

from ...arithmetic.precise import Array, Real, current_bits, precision, real
from .subintervals import HasDensity, Subinterval

_BITS = 128
"""The precision of the density. The spare bits allow for cancellation in a narrow law."""
_MAX_SCORE = 45.0
"""The scores are tabulated up to this, a drop of 1012, where any weight has underflowed."""
_MAX_LOG = 690.0
"""The limit of |z|. It is the logarithm of 1e300, so x is still a double there."""
_MAX_LOG_TOWARD_ZERO = 1e5
"""The limit of −z toward an end at zero, where x is clamped but may still have mass."""
_MAX_CUTS = 2000
"""The table of scores is not refined once it has this many points, which bounds the time."""
_NEGLIGIBLE = 1e-30
"""A breakpoint cannot be the centre if its density is below this share of the typical one.

Measured from so far out in a tail, the bulk of the law would lose its digits.
"""
_legendre_rule = cache(leggauss)


class LogScale:
    """The coordinate z of one law, with its density and its scores.

    z is 0 at the *centre*: the first breakpoint that is not out in a tail, or else `typical`.
    """

    def __init__(self, law: HasDensity, typical: float) -> None:
        low, high = law.support
        inner = [point for point in law.breakpoints if low < point < high]
        self._support = law.support
        self.low, self.high = float(low), float(high)
        self._unit = 1.0
        self._exact_ends: dict[int, tuple[Real, Real]] = {}
        with precision(_BITS):
            self._kernel = law.density_function()
            least = self._kernel(real(typical)) * _NEGLIGIBLE if inner else 0
            in_the_bulk = (point for point in inner if not self._kernel(real(point)) < least)
            origin = next(in_the_bulk, sp.Rational(typical))
            self.centre = float(origin)
            if math.isinf(self.low) and math.isinf(self.high):
                right = Subinterval(origin, 1, high)
                self._unit = 4 * float(right.width(self._kernel))
        self.breakpoints = self.z_of(np.array([self.centre, *map(float, inner)]))

    # The change of variable

    def z_of(self, x: Array) -> Array:
        """Return z at points inside the support."""
        if math.isinf(self.low) and math.isinf(self.high):
            return np.arcsinh((x - self.centre) / self._unit)
        z = np.zeros(len(x))
        for end, sign in ((self.low, 1), (self.high, -1)):
            if math.isfinite(end):
                z += sign * np.log((x - end) / (self.centre - end))
        return z

    def x_of(self, z: Array) -> Array:
        """Return the input's values at z. They are kept strictly inside the support."""
        below, above = self.centre - self.low, self.high - self.centre
        z = np.clip(z, -_MAX_LOG, _MAX_LOG)
        with np.errstate(over="ignore"):
            if math.isinf(below) and math.isinf(above):
                x = self.centre + self._unit * np.sinh(z)
            elif math.isinf(above):
                x = self.low + below * np.exp(z)
            elif math.isinf(below):
                x = self.high - above * np.exp(-z)
            else:  # measured from the nearer end
                odds, width = below / above * np.exp(z), self.high - self.low
                from_low = self.low + width * (np.minimum(odds, 1) / (1 + odds))
                x = np.where(odds < 1, from_low, self.high - width / (1 + odds))
        return np.clip(x, np.nextafter(self.low, np.inf), np.nextafter(self.high, -np.inf))

    def _precisely(self, z: Real) -> tuple[Real, Real]:
        """Return x, and dx/dz up to a constant factor, as precise numbers."""
        bits, centre = current_bits(), real(self.centre)
        if bits not in self._exact_ends:
            self._exact_ends[bits] = real(self._support[0]), real(self._support[1])
        low, high = self._exact_ends[bits]
        if gmpy2.is_infinite(low) and gmpy2.is_infinite(high):
            return centre + self._unit * gmpy2.sinh(z), gmpy2.cosh(z)
        if gmpy2.is_infinite(high):
            return low + (centre - low) * gmpy2.exp(z), gmpy2.exp(z)
        if gmpy2.is_infinite(low):
            return high - (high - centre) * gmpy2.exp(-z), gmpy2.exp(-z)
        odds = (centre - low) / (high - centre) * gmpy2.exp(z)
        return low + (high - low) * odds / (1 + odds), odds / (1 + odds) ** 2

    def _log_density(self, z: float) -> Real:
        """Return the log density of z, up to a constant, as a precise number.

        Near an end other than zero, x needs one more bit each time that its distance halves.
        """
        end = self.low if z < 0 else self.high
        extra = int(1.5 * abs(z)) if math.isfinite(end) and (end != 0 or z > 0) else 0
        with precision(_BITS + extra):
            x, slope = self._precisely(real(z))
            density = self._kernel(x) * slope
            return gmpy2.log(density) if 0 < density < math.inf else real(-math.inf)

    @cached_property
    def _reference(self) -> Real:
        """The greatest log density at a breakpoint.

        It is subtracted in precise numbers, as the kernel of a narrow law may be far from 1.
        """
        found = [self._log_density(z) for z in self.breakpoints.tolist()]
        return max((value for value in found if gmpy2.is_finite(value)), default=real(0))

    def log_density(self, z: Array) -> Array:
        """Return the log density of z, up to a constant that makes it about 0 at its peak."""
        with precision(_BITS):
            values = [float(self._log_density(point) - self._reference) for point in z.flat]
        return np.reshape(values, z.shape)

    # Covering the law

    @cached_property
    def _survey(self) -> tuple[Array, Array]:
        """Values of z that are at most one unit of score apart, and the log density at each."""
        z = np.unique([*self._outward(-1), *self.breakpoints, *self._outward(1)])
        density, settled = self.log_density(z), np.zeros(len(z) - 1, dtype=bool)
        while not settled.all() and len(z) < _MAX_CUTS:
            left = np.flatnonzero(~settled)
            middle = (z[left] + z[left + 1]) / 2
            at_middle = self.log_density(middle)
            three = np.array([density[left], at_middle, density[left + 1]])
            scores = _scores(three, max(density.max(), at_middle.max()))
            width = z[left + 1] - z[left]
            too_wide = (width > 0.5 + np.abs(middle) / 4) & (scores.min(axis=0) < 12)
            split = ((np.ptp(scores, axis=0) > 1) | too_wide) & (width > 1e-13 * np.abs(middle))
            split &= width > 1e-18
            settled[left] = ~split
            at = left[split] + 1
            z, density = np.insert(z, at, middle[split]), np.insert(density, at, at_middle[split])
            settled = np.insert(settled, at, False)
        within = np.flatnonzero(_scores(density, density.max()) < _MAX_SCORE)
        kept = slice(max(within[0] - 1, 0), within[-1] + 2)
        return z[kept], density[kept]

    def _outward(self, sign: int) -> list[float]:
        """Return points at doubling steps beyond the breakpoints, until the density dies away."""
        start = float(self.breakpoints.max() if sign > 0 else self.breakpoints.min())
        limit = _MAX_LOG_TOWARD_ZERO if sign < 0 and self.low == 0 else _MAX_LOG
        points, step, peak = [], 1.0, -math.inf
        while True:
            points.append(sign * min(sign * start + step, limit))
            density = float(self.log_density(np.array(points[-1])))
            peak, step = max(peak, density), 2 * step
            if abs(points[-1]) == limit or density < max(peak, 0) - _MAX_SCORE**2 / 2:
                return points

    @cached_property
    def scores(self) -> tuple[Array, Array]:
        """A table of z and of the signed scores. These rise with z, even across a second peak."""
        z, density = self._survey
        sizes, top = _scores(density, density.max()), int(density.argmax())
        left = np.minimum.accumulate(sizes[:top])
        right = np.minimum.accumulate(sizes[top:][::-1])[::-1]
        return z, np.concatenate([-left, right])

    def at_score(self, scores: Array) -> Array:
        """Return z at signed scores. A score beyond the table gives the table's last z."""
        z, known = self.scores
        return np.asarray(np.interp(scores, known, z))

    def panel_rule(self, starts: Array, stops: Array, nodes: int) -> tuple[Array, Array]:
        """Return Gauss–Legendre nodes in z and their log weights, with a row for each panel."""
        abscissas, weights = _legendre_rule(nodes)
        half = ((stops - starts) / 2)[:, None]
        z = starts[:, None] + half * (abscissas + 1)
        return z, self.log_density(z) + np.log(half * weights)

    @cached_property
    def log_mass(self) -> float:
        """The logarithm of the integral of exp(log_density), to a few per cent."""
        z, density = self._survey
        return float(np.log(np.trapezoid(np.exp(density - density.max()), z)) + density.max())


def _scores(log_density: Array, peak: float) -> Array:
    return np.minimum(np.sqrt(2 * (peak - log_density)), _MAX_SCORE)
