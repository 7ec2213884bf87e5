"""The densities that a proof knows, written out from the laws' arguments alone.

Up to a constant, each is made of *kernels* of one form:

    (x − a)^α · (b − x)^β · exp(−r·(x − a) − q·(x − m)² − l·(log(x − a) − m)²).

A triangular law has two, which meet at its mode. A truncation only narrows the support.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

import sympy as sp
from flint import acb, acb_series, arb

from ...arithmetic.balls import Ball
from ...laws import Beta, Gamma, Law, LogNormal, Normal, Triangular, Truncated, Uniform
from ...laws.transformed import Shifted
from ...models.equations import Unprovable
from .charts import Chart, Number
from .constants import ball, gap_from

_ZERO = sp.S.Zero


@dataclass(frozen=True)
class Kernel:
    """One kernel. Its fields are the letters of the formula in this module's docstring."""

    a: sp.Expr = _ZERO
    alpha: sp.Expr = _ZERO
    b: sp.Expr = _ZERO
    beta: sp.Expr = _ZERO
    r: sp.Expr = _ZERO
    q: sp.Expr = _ZERO
    l: sp.Expr = _ZERO  # noqa: E741
    m: sp.Expr = _ZERO
    factor: sp.Expr = sp.S.One

    @property
    def is_of_a_rate(self) -> bool:
        """Whether this is the kernel of a gamma or a lognormal law, as the law of a rate
        often is.
        """
        return self.r != 0 or self.l != 0

    def log_density(self, chart: Chart, t: Number) -> Number:
        """The logarithm of the unnormalised density of the chart's variable t."""
        found = chart.log_slope(t) + ball(self.factor).log()
        if self.alpha != 0:
            log_gap = chart.log_value(gap_from(self.a), t)
            found += log_gap * ball(self.alpha)
            if self.l != 0:
                found -= _square(log_gap - ball(self.m)) * ball(self.l)
        if self.beta != 0:
            found += chart.log_value(gap_from(self.b, -1), t) * ball(self.beta)
        if self.r != 0:
            found -= chart.value(gap_from(self.a), t) * ball(self.r)
        if self.q != 0:
            found -= _square(chart.value(gap_from(self.m), t)) * ball(self.q)
        return found

    def bound(self, chart: Chart, t: acb, analytic: bool) -> Ball:
        """A bound on the density's size over a ball of t. With `analytic`, it is finite only if the
        density is analytic there.
        """
        if t.is_finite():
            # The mean-value form, since the terms of a narrow law's logarithm cancel.
            series = self.log_density(chart, acb_series([t, 1], prec=2))
            log = series[0]  # a user's `flint.ctx.cap` may have cut the slope off
            if series.prec > 1:
                log = self.log_density(chart, t.mid()) + series[1] * (t - t.mid())
            if log.is_finite() and self.log_density(chart, t).is_finite():
                return log.real.upper().exp().upper()
        # A power that is whole is analytic at its zero, and one that is positive is bounded there.
        for name, gap in (("alpha", gap_from(self.a)), ("beta", gap_from(self.b, -1))):
            power = getattr(self, name)
            if power > 0 and (power.is_Integer or not analytic):
                rest = replace(self, **{name: _ZERO}).bound(chart, t, analytic)
                if rest.is_finite():
                    return (rest * chart.value(gap, t).abs_upper() ** ball(power)).upper()
        return arb.pos_inf()

    def power_at(self, end: sp.Expr) -> sp.Expr:
        """The power of the distance to an end, by which the density vanishes or grows there."""
        return (self.alpha if end == self.a else _ZERO) + (self.beta if end == self.b else _ZERO)

    def slope_without(self, end: sp.Expr, x: Ball) -> Ball:
        """The derivative of the kernel's logarithm at x, leaving out the power at the given end."""
        found = -ball(self.r) - 2 * ball(self.q) * (x - ball(self.m))
        if self.alpha != 0 and end != self.a:
            gap = x - ball(self.a)
            of_log = 2 * ball(self.l) * (gap.log() - ball(self.m)) if self.l != 0 else 0
            found += (ball(self.alpha) - of_log) / gap
        if self.beta != 0 and end != self.b:
            found -= ball(self.beta) / (ball(self.b) - x)
        return found


def _square(x: Number) -> Number:
    return x * x


@dataclass(frozen=True)
class Density:
    """A law's support and kernels. `centre` is inside the support, and `width` is about the sd.
    Those two serve only for planning.
    """

    low: sp.Expr
    high: sp.Expr
    kernels: tuple[Kernel, ...]
    centre: sp.Expr
    """The median, or if there are two kernels, the point where they meet."""
    width: sp.Expr

    @property
    def is_bounded(self) -> bool:
        return bool(self.low.is_finite and self.high.is_finite)

    def end(self, side: int) -> sp.Expr:
        return self.low if side < 0 else self.high

    def kernel(self, side: int) -> Kernel:
        """The kernel below the centre if `side` is −1, or above it if `side` is 1."""
        return self.kernels[0 if side < 0 else -1]

    def is_open(self, side: int) -> bool:
        """Whether an end must be treated as a tail: it is infinite, the density is unbounded there,
        or it is the lower end of a gamma or lognormal law.
        """
        end, kernel = self.end(side), self.kernel(side)
        is_zero_rate = end == kernel.a and (kernel.l != 0 or (kernel.r != 0 and self.high == sp.oo))
        return bool(end.is_infinite or is_zero_rate or kernel.power_at(end) < 0)

    def stretches(
        self, chart: Chart, start: Ball, stop: Ball
    ) -> Iterator[tuple[Kernel, Ball, Ball]]:
        """An interval of t, cut where the kernels meet. The chart must be increasing."""
        if len(self.kernels) == 1:
            yield self.kernels[0], start, stop
            return
        knot = chart.place(ball(self.centre))
        if not knot <= start:
            yield self.kernels[0], start, stop if knot >= stop else knot.max(start).min(stop)
        if not knot >= stop:
            yield self.kernels[1], start if knot <= start else knot.max(start).min(stop), stop

    @property
    def rough_mass(self) -> Ball:
        """The order of magnitude of the kernels' integral."""
        chart = Chart("linear", self.centre, self.centre + self.width)
        return self.kernels[0].log_density(chart, arb(0)).exp().mid()


def density_of(law: Law) -> Density:
    """A law's density. Raises Unprovable for a law that the proof does not cover."""
    kernels, knot = _kernels(law)
    low, high = law.support
    if knot is not None and not low < knot < high:
        kernels, knot = kernels[:1] if knot >= high else kernels[1:], None
    lower, median, upper = law.quantile([0.16, 0.5, 0.84]).tolist()
    centre = sp.Rational(Fraction(median)) if knot is None else knot
    if not (lower < upper and low < centre < high):
        raise Unprovable(f"{law} is too narrow, or too close to an end")
    return Density(low, high, kernels, centre, sp.Rational(f"{(upper - lower) / 2:.2e}"))


def _kernels(law: Law) -> tuple[tuple[Kernel, ...], sp.Expr | None]:
    """A law's kernels, and the point where they meet if there are two."""
    if isinstance(law, Truncated):
        return _kernels(law.law)
    if isinstance(law, Shifted):
        kernels, knot = _kernels(law.law)
        by = law.shift
        moved = (replace(k, a=k.a + by, b=k.b + by, m=k.m + by * int(k.q != 0)) for k in kernels)
        return tuple(moved), None if knot is None else knot + by
    if isinstance(law, Triangular):
        low, mode, high = law.arguments
        rising = Kernel(a=low, alpha=sp.S.One, factor=high - mode if mode != high else sp.S.One)
        falling = Kernel(b=high, beta=sp.S.One, factor=mode - low if mode != low else sp.S.One)
        return (rising, falling), mode
    return (_single_kernel(law),), None


def _single_kernel(law: Law) -> Kernel:
    if isinstance(law, Normal):
        mean, sd = law.arguments
        return Kernel(q=1 / (2 * sd**2), m=mean)
    if isinstance(law, Uniform):
        return Kernel()
    if isinstance(law, Gamma):
        return Kernel(alpha=law.shape - 1, r=law.rate)
    if isinstance(law, Beta):
        return Kernel(a=law.low, alpha=law.a - 1, b=law.high, beta=law.b - 1)
    if isinstance(law, LogNormal):
        return Kernel(alpha=-sp.S.One, l=1 / (2 * law.log_sd**2), m=law.log_mean)
    raise Unprovable(f"no bounds are known for the law {law}")
