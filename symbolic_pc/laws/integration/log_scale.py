"""A law on a logarithmic scale: in a variable z that runs over the whole line.

A chain's outputs have poles just left of a zero rate, so polynomials in a wide positive input
converge slowly. In its logarithm those poles are far from the real line. So z is the logarithm of
the distance from a finite end, the logit between two ends, and an inverse sinh if there is none.

A point's *drop* is how far the logarithm of z's density lies below its peak. Its *score* is
±√(2·drop), which for a normal law would be the number of standard deviations from the mean.
Everything is in doubles, except that the density is taken precisely, since it may underflow.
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
_MAX_SCORE = 45.0
"""A drop of 1012. The roots of such weights are still doubles, and 200 Gauss nodes fit inside."""
_MAX_LOG = 690.0
"""The logarithm of 1e300. Only toward an end at zero does z go further, where x is then clamped."""
_MAX_LOG_TOWARD_ZERO = 1e5
_MAX_CUTS = 2000
_NEGLIGIBLE = 1e-30
"""Of the typical density. Measured from a lower one, the law's bulk would lose its digits."""
_legendre_rule = cache(leggauss)


class LogScale:
    """z = 0 is at the law's first breakpoint that is not out in a tail, or else at `typical`."""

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
            weighty = (point for point in inner if not self._kernel(real(point)) < least)
            origin = next(weighty, sp.Rational(typical))
            self.centre = float(origin)
            if math.isinf(self.low) and math.isinf(self.high):
                right = Subinterval(origin, 1, high)
                self._unit = 4 * float(right.width(self._kernel))
        self.breakpoints = self.z_of(np.array([self.centre, *map(float, inner)]))

    # The change of variable

    def z_of(self, x: Array) -> Array:
        """At points inside the support."""
        if math.isinf(self.low) and math.isinf(self.high):
            return np.arcsinh((x - self.centre) / self._unit)
        z = np.zeros(len(x))
        for end, sign in ((self.low, 1), (self.high, -1)):
            if math.isfinite(end):
                z += sign * np.log((x - end) / (self.centre - end))
        return z

    def x_of(self, z: Array) -> Array:
        """The input's values. None is an end of the support, though it may round to one."""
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
        """x and dx/dz."""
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
        """Of z, up to a constant. Near an end other than zero, x needs a bit for each halving."""
        end = self.low if z < 0 else self.high
        extra = int(1.5 * abs(z)) if math.isfinite(end) and (end != 0 or z > 0) else 0
        with precision(_BITS + extra):
            x, slope = self._precisely(real(z))
            density = self._kernel(x) * slope
            return gmpy2.log(density) if 0 < density < math.inf else real(-math.inf)

    @cached_property
    def _reference(self) -> Real:
        """Subtracted precisely, as the kernel of a narrow law may be astronomically small."""
        found = [self._log_density(z) for z in self.breakpoints.tolist()]
        return max((value for value in found if gmpy2.is_finite(value)), default=real(0))

    def log_density(self, z: Array) -> Array:
        """Of z, up to a constant that makes it about 0 at its peak."""
        with precision(_BITS):
            values = [float(self._log_density(point) - self._reference) for point in z.flat]
        return np.reshape(values, z.shape)

    # Covering the law

    @cached_property
    def _survey(self) -> tuple[Array, Array]:
        """Cuts no more than one unit of score apart, and the log density at each."""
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
        alive = np.flatnonzero(_scores(density, density.max()) < _MAX_SCORE)
        kept = slice(max(alive[0] - 1, 0), alive[-1] + 2)
        return z[kept], density[kept]

    def _outward(self, sign: int) -> list[float]:
        """Doubling steps from the outermost breakpoint, until the density has died away."""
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
        """The cuts, and their signed scores. These rise with z, even across a second peak."""
        z, density = self._survey
        sizes, top = _scores(density, density.max()), int(density.argmax())
        left = np.minimum.accumulate(sizes[:top])
        right = np.minimum.accumulate(sizes[top:][::-1])[::-1]
        return z, np.concatenate([-left, right])

    def at_score(self, scores: Array) -> Array:
        """z at signed scores, or at the last cut for those beyond it."""
        z, known = self.scores
        return np.asarray(np.interp(scores, known, z))

    def panel_rule(self, starts: Array, stops: Array, nodes: int) -> tuple[Array, Array]:
        """Gauss–Legendre nodes in z and the logarithms of their weights, a row for each panel."""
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
