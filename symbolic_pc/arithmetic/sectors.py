"""*Sectors*: sets of complex numbers between two moduli and two arguments, for coarse bounds.

A ball that spans a factor of three holds zero, so nothing can be divided by it. A sector spans any
number of decades and stays away from zero, which suits rates that are only added, multiplied and
divided. Each operation returns a sector that holds all its results. If it might not be analytic on
its operands, the result is *unknown*, and so is everything that is computed from it.

A `Sector` holds arrays, for many sets at once. They are doubles, and every result is widened by
hundreds of times the rounding error of numpy's elementary functions.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .precise import Array

_PAD = 1e-13
"""The relative amount by which each bound is widened, to cover rounding in doubles."""
_TINY = 1e-300
"""The absolute amount by which a bound is widened, to cover values that underflow."""
_LOG_OF_ZERO = -1e9
"""A finite number that replaces −∞ as an upper bound on the logarithm of a modulus."""
_RIGHT_ANGLE = math.pi / 2 - 1e-9
"""Slightly less than π/2, so that rounding cannot make a test against it pass wrongly."""
_HALF_TURN = math.pi - 1e-9
"""Slightly less than π, for the same reason."""


def below(x: Array, scale: Array | float = 1.0) -> Array:
    """A number less than x by more than the rounding error at x's size, or at `scale`."""
    return np.asarray(x - _PAD * (np.abs(x) + scale))


def above(x: Array, scale: Array | float = 1.0) -> Array:
    """A number greater than x by more than the rounding error at x's size, or at `scale`."""
    return np.asarray(x + _PAD * (np.abs(x) + scale))


class Rectangle(NamedTuple):
    """Bounds on the real parts (`left`, `right`) and on the imaginary parts (`bottom`, `top`)."""

    left: Array
    right: Array
    bottom: Array
    top: Array


@dataclass(frozen=True)
class Sector:
    """`low` and `high` bound the logarithm of the modulus; `start` and `stop` the argument.

    Use it with numpy's floating-point warnings off.
    """

    low: Array
    high: Array
    start: Array
    stop: Array

    @staticmethod
    def holding(low: Array, high: Array, start: Array, stop: Array) -> Sector:
        """The sector with these rounded bounds, widened for safety. A NaN makes it unknown."""
        high = np.maximum(high, _LOG_OF_ZERO)
        low, high, start, stop = below(low), above(high), below(start), above(stop)
        known = (high < np.inf) & (low == low) & (start <= stop)
        is_disc = ~(known & (stop - start < 2 * math.pi))
        turns = 2 * math.pi * np.round((start + stop) / (4 * math.pi))
        return Sector(
            np.where(known, low, -np.inf),
            np.where(known, high, np.inf),
            np.where(is_disc, -math.pi - _PAD, start - turns),
            np.where(is_disc, math.pi + _PAD, stop - turns),
        )

    @staticmethod
    def around(box: Rectangle) -> Sector:
        """The sector that holds a rectangle."""
        left, right, bottom, top = np.broadcast_arrays(*box)
        nearest = np.hypot(np.clip(0, left, right), np.clip(0, bottom, top))
        farthest = np.hypot(np.maximum(-left, right), np.maximum(-bottom, top))
        middle = np.arctan2(bottom + top, left + right)
        # Seen from a point outside it, a convex set spans less than half a turn.
        corners = np.array(
            [np.arctan2(y, x) - middle for x in (left, right) for y in (bottom, top)]
        )
        corners -= 2 * math.pi * np.round(corners / (2 * math.pi))
        is_ray = (bottom == 0) & (top == 0) & ((left >= 0) | (right <= 0))
        corners = np.where(is_ray, 0, corners)
        is_disc = ~is_ray & ~((nearest > 0) & (np.ptp(corners, axis=0) < _HALF_TURN))
        return Sector.holding(
            np.log(np.where(nearest > _TINY, nearest, 0)),
            np.log(farthest + _TINY),
            np.where(is_disc, -math.pi, middle + corners.min(axis=0)),
            np.where(is_disc, math.pi, middle + corners.max(axis=0)),
        )

    @property
    def bounds(self) -> tuple[Array, Array, Array, Array]:
        return self.low, self.high, self.start, self.stop

    @property
    def is_known(self) -> Array:
        return self.high < np.inf

    @property
    def is_off_the_cut(self) -> Array:
        """Whether it avoids zero and the negative numbers, so that its logarithm is analytic."""
        return (self.low > -np.inf) & (self.start > -_HALF_TURN) & (self.stop < _HALF_TURN)

    @property
    def is_rightward(self) -> Array:
        """Whether no real part is negative."""
        return (self.start > -_RIGHT_ANGLE) & (self.stop < _RIGHT_ANGLE)

    @property
    def is_positive(self) -> Array:
        """Whether every real part is positive."""
        return (self.low > -np.inf) & self.is_rightward

    def only(self, valid: Array) -> Sector:
        """This sector where `valid` is true, and the unknown sector elsewhere."""
        return self if valid.all() else self.where(valid, UNKNOWN)

    def where(self, condition: Array, other: Sector) -> Sector:
        """This sector where the condition holds, and the other one elsewhere."""
        pairs = zip(self.bounds, other.bounds, strict=True)
        return Sector(*(np.where(condition, mine, theirs) for mine, theirs in pairs))

    def union(self, other: Sector) -> Sector:
        low, high = np.minimum(self.low, other.low), np.maximum(self.high, other.high)
        return Sector.holding(
            low, high, np.minimum(self.start, other.start), np.maximum(self.stop, other.stop)
        )

    def convex_hull(self) -> Sector:
        """A sector that holds this one's convex hull.

        It comes nearer to zero, and holds zero unless the arguments span under half a turn.
        """
        spread = above(self.stop - self.start)
        low = self.low + np.log(np.cos(spread / 2))
        disc = Sector(UNKNOWN.low, self.high, UNKNOWN.start, UNKNOWN.stop)
        return Sector.holding(low, self.high, self.start, self.stop).where(spread < 3.14, disc)

    def intersection(self, other: Sector) -> Sector:
        """Combine two sectors that are known to hold the same values into a tighter one.

        The arguments are those of the narrower. If the two have no point in common, one of them is
        wrong, and the result is unknown.
        """
        narrower = self.where(self.stop - self.start <= other.stop - other.start, other)
        low, high = np.maximum(self.low, other.low), np.minimum(self.high, other.high)
        between = (self.start + self.stop - other.start - other.stop) / 2
        between = np.abs(between - 2 * math.pi * np.round(between / (2 * math.pi)))
        reach = above((self.stop - self.start + other.stop - other.start) / 2)
        meet = (low <= high) & ((between <= reach) | (low == -np.inf))
        return Sector(low, high, narrower.start, narrower.stop).only(meet)

    def rectangle(self) -> Rectangle:
        """A rectangle that holds the sector. Its sides are not finite if the modulus overflows."""
        low, high = np.exp(self.low), np.exp(self.high)
        sides = []
        for turn in (0, math.pi / 2):
            least, most = _cosines(self.start - turn, self.stop - turn)
            sides.append(below(least * np.where(least < 0, high, low), 0) - _TINY)
            sides.append(above(most * np.where(most > 0, high, low), 0) + _TINY)
        return Rectangle(*sides)

    def __neg__(self) -> Sector:
        return Sector.holding(self.low, self.high, self.start + math.pi, self.stop + math.pi)

    def __mul__(self, other: Sector) -> Sector:
        return Sector.holding(*(a + b for a, b in zip(self.bounds, other.bounds, strict=True)))

    def __truediv__(self, other: Sector) -> Sector:
        inverse = Sector(-other.high, -other.low, -other.stop, -other.start)
        return (self * inverse).only(other.is_known)

    def power(self, exponent: float) -> Sector:
        """Raise the sector to a real power.

        For an exponent that is not whole, this is the principal power only where `is_off_the_cut`.
        """
        low, high, start, stop = (exponent * bound for bound in self.bounds)
        ordered = (low, high, start, stop) if exponent > 0 else (high, low, stop, start)
        return Sector.holding(*ordered).only(self.is_known)

    def exp(self) -> Sector:
        return Sector.holding(*self.rectangle()).only(self.is_known)

    def log(self) -> Sector:
        return Sector.around(Rectangle(*self.bounds)).only(self.is_off_the_cut)

    def __add__(self, other: Sector) -> Sector:
        turns = np.round((other.start + other.stop - self.start - self.stop) / (4 * math.pi))
        start, stop = other.start - 2 * math.pi * turns, other.stop - 2 * math.pi * turns
        aligned = Sector(other.low, other.high, start, stop)
        apart = above(np.maximum(stop - self.start, self.stop - start))
        total = _sum_at_an_angle(self, aligned, apart)
        hard = np.flatnonzero((apart >= _RIGHT_ANGLE) & total.is_known)
        if not hard.size:
            return total
        size = len(total.low)
        a, b, rough = (_at(one, hard, size) for one in (self, aligned, total))
        finer = rough.intersection(_sum_of_rectangles(a, b))
        finer = finer.intersection(_perturbed(a, b)).intersection(_perturbed(b, a))
        for bound, better in zip(total.bounds, finer.bounds, strict=True):
            bound[hard] = better
        return total


UNKNOWN = Sector(*np.array([[-np.inf], [np.inf], [-math.pi - _PAD], [math.pi + _PAD]]))


def _at(sector: Sector, places: Array, size: int) -> Sector:
    return Sector(*(np.broadcast_to(bound, size)[places] for bound in sector.bounds))


def _cosines(start: Array, stop: Array) -> tuple[Array, Array]:
    """Bounds on the cosine over an interval."""
    start, stop = below(start), above(stop)
    ends = np.cos(start), np.cos(stop)

    def reaches(angle: float) -> Array:
        turns = np.floor((stop - angle) / (2 * math.pi))
        return np.asarray(angle + 2 * math.pi * turns >= start)

    least = np.where(reaches(math.pi), -1, np.minimum(*ends))
    return below(least), above(np.where(reaches(0), 1, np.maximum(*ends)))


def _sum_at_an_angle(a: Sector, b: Sector, apart: Array) -> Sector:
    """Bound a + b, given that their arguments differ by at most δ, which is `apart`.

    If δ < π, the sum's argument lies between theirs, and its modulus is at least (|a| +
    |b|)·cos(δ/2). If δ < π/2, its argument grows with each term's, and moves one way with the ratio
    of the moduli, so the extremes are at corners.
    """
    ratios = np.exp(below(b.low - a.high)), np.exp(above(b.high - a.low))

    def extreme(of_a: Array, of_b: Array, pick: np.ufunc, outer: Array) -> Array:
        sine, cosine = np.sin(of_b - of_a), np.cos(of_b - of_a)
        turned = pick(*(np.arctan2(sine, 1 / ratio + cosine) for ratio in ratios))
        return np.where(apart < _RIGHT_ANGLE, of_a + turned, outer)

    cancels = apart >= _HALF_TURN
    start = extreme(a.start, b.start, np.minimum, np.minimum(a.start, b.start))
    stop = extreme(a.stop, b.stop, np.maximum, np.maximum(a.stop, b.stop))
    return Sector.holding(
        np.where(cancels, -np.inf, np.logaddexp(a.low, b.low) + np.log(np.cos(apart / 2))),
        np.logaddexp(a.high, b.high),
        np.where(cancels, -math.pi, start),
        np.where(cancels, math.pi, stop),
    )


def _perturbed(a: Sector, b: Sector) -> Sector:
    """Bound a + b where b is the smaller term.

    If |b| ≤ θ·|a| with θ < 1, the sum is a times a number within θ of 1.
    """
    share = above(np.exp(above(b.high - a.low)))
    turn = np.arcsin(share)
    low, high = a.low + np.log1p(-share), a.high + np.log1p(share)
    return Sector.holding(low, high, a.start - turn, a.stop + turn)


def _sum_of_rectangles(a: Sector, b: Sector) -> Sector:
    """Bound a + b by adding rectangles, after turning and scaling the larger term to about 1."""
    size = np.maximum(a.high, b.high)
    angle = np.where(a.high >= b.high, a.start + a.stop, b.start + b.stop) / 2
    unit = Sector(size, size, angle, angle)
    first, second = (a / unit).rectangle(), (b / unit).rectangle()
    left, right, bottom, top = (x + y for x, y in zip(first, second, strict=True))
    return Sector.around(Rectangle(below(left), above(right), below(bottom), above(top))) * unit
