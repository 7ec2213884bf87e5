"""An input as the proof sees it: its density, its chart, and which of its ends are open.

An *open* end lies at an infinite t, so that a tail is left beyond the core. A *closed* end is a
point of the chart, at t = 0 or t = 1.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache

import sympy as sp
from flint import acb, arb

from ...arithmetic.balls import Ball, around_zero, ball_bits, ball_precision, log_size
from ...models.equations import Unprovable
from .charts import Chart
from .densities import Density
from .fine_rule import FineRule, Majorant, fine_rule
from .halves import Half, mass_beyond

SIDES = (-1, 1)
FLAT = Fraction(0)
_MAX_DEPTH = 1e5
"""A tail that is not negligible at this depth is given up, as falling too slowly."""


@dataclass(frozen=True)
class Axis:
    """One input with a density.

    Setting `opened` makes its finite ends open, for a model that is singular there. `cut` lists the
    sides on which the law was cut. Such a side has a tail beyond the core even if its end is
    closed.
    """

    name: str
    density: Density
    opened: bool = False
    cut: tuple[int, ...] = ()
    growth: Fraction = FLAT
    """The highest power of the input's size in any envelope."""

    @property
    def can_open(self) -> bool:
        """Whether setting `opened` would open an end that is now closed."""
        return bool(self.density.low.is_finite) and self._unreached != SIDES

    @cached_property
    def open_sides(self) -> tuple[int, ...]:
        """The sides that have a tail beyond the core."""
        return tuple(sorted({*self._unreached, *self.cut}))

    @cached_property
    def _unreached(self) -> tuple[int, ...]:
        density = self.density
        own = tuple(side for side in SIDES if density.is_open(side))
        return (
            SIDES
            if density.low.is_finite and (self.opened or (own and density.is_bounded))
            else own
        )

    @cached_property
    def chart(self) -> Chart:
        density, kernel = self.density, self.density.kernel(1)
        low, high = density.low, density.high
        if density.is_bounded:
            return Chart("logit" if self._unreached else "linear", low, high)
        if low.is_finite and -1 in self._unreached:
            return Chart("log", low, density.centre)
        if kernel.is_of_a_rate:
            return Chart("log", kernel.a, low)
        if high.is_finite:
            return Chart("linear", high - density.width, high)
        start = low if low.is_finite else density.centre
        return Chart("linear", start, start + density.width)

    @cached_property
    def allowance(self) -> Fraction:
        """The κ of the growth ω = exp(κ·|t|) that the outputs are allowed along this input.

        Without that growth, a bound on the outputs would be set by the far tails. κ is small enough
        that ω⁴ has a modest integral.
        """
        if not self.half(-1).chart == self.chart == self.half(1).chart:
            return FLAT
        kernel, spread = self.density.kernel(-1), 3 * self.half(1).step
        most = min(0.4 / spread, 4, float(kernel.alpha + 1) / 8 if kernel.l == 0 else 4)
        return min(Fraction(int(64 * most), 64), Fraction(math.ceil(self.growth)))

    def allowed(self, order: int) -> Ball:
        """A bound on the mean of ω^order, where ω is the allowed growth. It is at least 1."""
        if not self.allowance:
            return arb(1)
        halves = (mass_beyond(self.half(side), 0.0, order * self.allowance, FLAT) for side in SIDES)
        return (sum(halves) / total_mass(self.density)).upper()

    def half(self, side: int) -> Half:
        return Half(self.density, side)

    def end_of_core(self, side: int, depth: float | None) -> Ball:
        """An exact t that leaves out no more than lies beyond a depth. A closed end has no
        depth.
        """
        closed = arb(int(side > 0))
        if depth is None:
            return closed
        place = self.half(side).place(self.chart, arb(depth))
        with ball_precision(50):  # so that it is a double
            end = (place * 1).upper() if side > 0 else (place * 1).lower()
        return end if side in self._unreached or side * end < side * closed else closed


def least_depth(half: Half, is_enough: Callable[[float], bool]) -> float:
    """Nearly the least depth that is enough. The depths come from a fixed geometric sequence, so
    that different searches share their cached tail masses.
    """

    def depth(index: int) -> float:
        return float(half.step * 2 ** (index / 32))

    low, high = 0, 64
    while not is_enough(depth(high)):
        low, high = high, high + 32
        if depth(high) > _MAX_DEPTH:
            raise Unprovable("a tail falls too slowly")
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if is_enough(depth(middle)) else (middle, high)
    return depth(high)


def whole_rule(
    axis: Axis, majorant: Majorant, growth: Callable[[Half], tuple[Ball, Fraction]], tolerance: Ball
) -> FineRule:
    """A fine rule for the whole law. For each half, `growth` returns a factor and a power such that
    the integrands are at most factor·size^power there.
    """
    ends, left_out = [], arb(0)
    for side in SIDES:
        depth = None
        if side in axis.open_sides:
            half = axis.half(side)
            factor, power = growth(half)

            def tail(
                at: float, half: Half = half, power: Fraction = power, c: Ball = factor
            ) -> Ball:
                return c * mass_beyond(half, at, power, FLAT)

            depth = least_depth(half, lambda at: log_size(tail(at)) < log_size(tolerance))
            left_out += tail(depth)
        ends.append(axis.end_of_core(side, depth))
    rule = fine_rule(axis.density, axis.chart, ends[0], ends[1], majorant, tolerance)
    return rule._replace(error=rule.error + left_out)


def total_mass(density: Density) -> Ball:
    """The kernel's integral, to about the precision in force."""
    return _total_mass(density, 64 * -(-ball_bits() // 64))


@lru_cache(maxsize=64)
def _total_mass(density: Density, bits: int) -> Ball:
    def one(_: acb) -> Ball:
        return arb(1)

    with ball_precision(bits + 64):
        tolerance = density.rough_mass / arb(2) ** bits
        rule = whole_rule(smooth_axis(density), one, lambda _: (arb(1), FLAT), tolerance)
        return sum(rule.weights) + around_zero(rule.error)


def smooth_axis(density: Density, log_origin: sp.Expr | None = None) -> Axis:
    """An axis in whose chart the density is analytic up to the ends, and so is log(x − origin)."""
    ends = ((density.end(side), density.kernel(side)) for side in SIDES)
    is_singular = any(end.is_finite and not k.power_at(end).is_Integer for end, k in ends)
    return Axis("", density, is_singular or log_origin == density.low)
