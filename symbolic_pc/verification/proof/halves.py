"""A *half*: the part of a law on one side of its centre, and the mass in its tail.

Toward an open end, an input has a *size* s ≥ 1. It is the centre's distance to a finite end over
the input's; or, toward an infinite end, the input's distance from an *origin* over the centre's.
The *depth* is log s. A half's mass is weighted by s^power·exp(rate·|x − centre|).
"""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache

import sympy as sp
from flint import acb, arb

from ...arithmetic.balls import Ball, ball_precision, of_fraction
from .charts import Chart
from .constants import ball, gap_from
from .densities import Density, Kernel

_BITS = 160
"""The precision of the bounds on tails, which need few digits whatever the proof asks for."""
_MAX_STEPS, _STEP_GROWTH = 300, 1.15
"""A tail is bounded on at most so many short intervals, each this much longer than the last."""


@dataclass(frozen=True)
class Half:
    """The part of a law below its centre if `side` is −1, or above it if `side` is 1."""

    density: Density
    side: int

    @property
    def end(self) -> sp.Expr:
        return self.density.end(self.side)

    @property
    def kernel(self) -> Kernel:
        return self.density.kernel(self.side)

    @cached_property
    def chart(self) -> Chart:
        """The log chart in which t is the depth, or toward a finite end, its negative."""
        centre = self.density.centre
        if self.end.is_finite:
            return Chart("log", self.end, centre)
        origin = (
            self.kernel.a if self.kernel.is_of_a_rate else centre - self.side * self.density.width
        )
        return Chart("log", origin, centre)

    @cached_property
    def step(self) -> float:
        """A depth over which the density changes little, near the centre."""
        return min(float(self.density.width / abs(self.chart.stop - self.chart.start)), 1) / 3

    def value_at(self, depth: Ball) -> Ball:
        """The value of the input at a depth."""
        return self.chart.value(gap_from(sp.S.Zero), self._t(depth))

    def place(self, chart: Chart, depth: Ball) -> Ball:
        """The value of another chart's t at a depth. It does not cancel near a finite end."""
        if self.end.is_infinite or chart.kind == "linear":
            return chart.place(self.value_at(depth))
        log_gap = abs(ball(self.density.centre - self.end)).log() - depth
        if chart.kind == "log":  # it starts at the end, unless the law was cut short of that
            beyond_start = ball(self.end - chart.start) - self.side * log_gap.exp()
            return (beyond_start / ball(chart.stop - chart.start)).log()
        return self.side * ((ball(chart.stop - chart.start) - log_gap.exp()).log() - log_gap)

    def _t(self, depth: Ball) -> Ball:
        return depth if self.end.is_infinite else -depth

    def has_moment(self, power: Fraction, rate: Fraction) -> bool:
        """Whether the weighted mass is certainly finite."""
        kernel = self.kernel
        if self.end.is_finite:
            is_thin = kernel.l != 0 and self.end == kernel.a
            return is_thin or bool(sp.Rational(power) < kernel.power_at(self.end) + 1)
        return rate <= 0 or kernel.q != 0 or bool(sp.Rational(rate) < kernel.r)

    def slope_beyond(self, depth: Ball, power: Fraction, rate: Fraction) -> Ball:
        """A bound on the slope of the logarithm of the weighted density, at all greater depths. It
        is valid only if it is negative.
        """
        kernel, x = self.kernel, self.value_at(depth)
        gap = abs(ball(self.chart.stop - self.chart.start)) * self._t(depth).exp()
        if self.end.is_infinite:
            # The part in brackets is negative, and then all that depends on the depth falls.
            pull = self.side * 2 * ball(kernel.q) * (x - ball(kernel.m)) + ball(kernel.r)
            if not pull >= of_fraction(rate):
                return arb(1)
            of_power = ball(kernel.alpha) - 2 * ball(kernel.l) * (gap.log() - ball(kernel.m))
            return of_power + 1 + of_fraction(power) + gap * (of_fraction(rate) - pull)
        own = of_fraction(power) - 1 - ball(kernel.power_at(self.end))
        if kernel.l != 0 and self.end == kernel.a:
            return own + 2 * ball(kernel.l) * (gap.log() - ball(kernel.m))
        rest = self.side * kernel.slope_without(self.end, x.union(ball(self.end)))
        return own + gap * rest.upper().max(arb(0))


@lru_cache(maxsize=20_000)
def mass_beyond(half: Half, depth: float, power: Fraction, rate: Fraction) -> Ball:
    """A bound on the kernel's weighted integral past a depth. `rate` is 0 at a finite end."""
    if not half.has_moment(power, rate):
        return arb.pos_inf()

    def height(depths: Ball) -> Ball:
        t = depths if half.end.is_infinite else -depths
        distance = half.side * (half.value_at(depths) - ball(half.density.centre))
        weight = (of_fraction(power) * depths + of_fraction(rate) * distance).upper().exp()
        return half.kernel.bound(half.chart, acb(t), analytic=False) * weight

    with ball_precision(_BITS):
        found, step = arb(0), half.step
        for _ in range(_MAX_STEPS):
            slope = half.slope_beyond(arb(depth), power, rate)
            if slope < 0:
                rest = height(arb(depth)) / -slope
                if slope * half.step < -0.3 or rest < found or step > 0.5:
                    return (found + rest).upper()
            # Further out, an infinite end's density changes ever faster with the depth.
            step = min(step * _STEP_GROWTH, 0.5 if half.end.is_infinite else 1e9)
            following = depth + step
            found += height(arb(depth).union(arb(following))) * (arb(following) - depth)
            depth = following
    return arb.pos_inf()
