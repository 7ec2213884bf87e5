"""A *chart*: the variable t in which an input is integrated.

The input is start + (stop − start)·φ(t). A *linear* chart has φ = t, a *log* chart φ = e^t, and a
*logit* chart φ = 1/(1 + e^−t). Each is analytic, the last away from the odd multiples of πi.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, TypeVar

import numpy as np
import sympy as sp
from flint import acb, acb_series, arb

from ...arithmetic.balls import Ball, ball_bits, outward
from ...arithmetic.sectors import Rectangle, Sector, above, below
from .constants import Line, ball, gap_from

Number = TypeVar("Number", arb, acb, acb_series)


def leading(value: acb | acb_series) -> acb:
    """A complex ball, or the constant term of a series."""
    return value[0] if isinstance(value, acb_series) else value


def principal_log(value: Number) -> Number:
    """The logarithm, or NaN unless the real part is positive. So it is analytic where it is
    finite.
    """
    return value.log() if leading(value).real > 0 else value * arb.nan()


def constant_sector(number: sp.Expr) -> Sector:
    """A sector that holds an exact real number."""
    value = ball(number)
    low = outward(value.abs_lower().log())[0]
    high = outward(value.abs_upper().log())[1] if number != 0 else -np.inf
    start, stop = (0, 0) if value >= 0 else (np.pi, np.pi) if value < 0 else (0, np.pi)
    return Sector.holding(*(np.array([bound], float) for bound in (low, high, start, stop)))


@dataclass(frozen=True)
class Chart:
    """The map from t to an input. It evaluates a `Line` of the input from an end at which the line
    is exact, so that 1 − p keeps its digits.
    """

    kind: Literal["linear", "log", "logit"]
    start: sp.Expr
    stop: sp.Expr

    def value(self, line: Line, t: Number) -> Number:
        """The value at t of a linear formula in the input."""
        first, last, change = _ends(self, line, ball_bits())
        if last.is_zero() and self.kind != "log":
            return self._share(1 - t if self.kind == "linear" else -t) * first
        return self._share(t) * change + first

    def _share(self, t: Number) -> Number:
        if self.kind == "linear":
            return t
        return t.exp() if self.kind == "log" else self._log_share(t).exp()

    def _log_share(self, t: Number) -> Number:
        if self.kind == "log":
            return t
        if leading(t).real.mid() > 0:
            return -principal_log(1 + (-t).exp())
        return t - principal_log(1 + t.exp())

    def log_value(self, line: Line, t: Number) -> Number:
        """The logarithm of a line that is positive on the real axis, continued analytically."""
        first, last, _ = _ends(self, line, ball_bits())
        if first.is_zero() and self.kind != "linear":
            return self._log_share(t) + last.log()
        if last.is_zero() and self.kind == "logit":
            return self._log_share(-t) + first.log()
        return principal_log(self.value(line, t))

    def log_slope(self, t: Number) -> Number:
        """The logarithm of the size of the input's derivative."""
        width = abs(_ends(self, gap_from(sp.S.Zero), ball_bits())[2]).log()
        if self.kind == "logit":
            return self._log_share(t) + self._log_share(-t) + width
        return t + width if self.kind == "log" else t * 0 + width

    def place(self, x: Ball) -> Ball:
        """The t at which the input is x."""
        share = (x - ball(self.start)) / ball(self.stop - self.start)
        if self.kind == "logit":
            return ((x - ball(self.start)) / (ball(self.stop) - x)).log()
        return share.log() if self.kind == "log" else share

    def sector(self, line: Line, t: Rectangle) -> Sector:
        """Sectors that hold a linear formula in the input, over rectangles of t."""
        first, last = line.at(self.start), line.at(self.stop)
        if self.kind != "log" and abs(ball(last)) < abs(ball(first)):  # start from the other end
            first, last = last, first
            left, right = (
                (1 - t.right, 1 - t.left) if self.kind == "linear" else (-t.right, -t.left)
            )
            t = Rectangle(below(left, 0), above(right, 0), -t.top, -t.bottom)
        if self.kind == "linear" and first != 0:
            return Sector.around(_stretched(t, ball(first), ball(last - first)))
        if self.kind == "linear":
            share = Sector.around(t)
        else:
            share, one = Sector.holding(*t), constant_sector(sp.S.One)
            share = share if self.kind == "log" else one / (one + one / share)
        change = share * constant_sector(last - first)
        return change if first == 0 else change + constant_sector(first)


@lru_cache(maxsize=4096)
def _ends(chart: Chart, line: Line, bits: int) -> tuple[Ball, Ball, Ball]:
    """A line at the start and at the stop, and its change between them, each found exactly."""
    first, last = line.at(chart.start), line.at(chart.stop)
    return ball(first), ball(last), ball(last - first)


def _stretched(t: Rectangle, intercept: Ball, slope: Ball) -> Rectangle:
    (low, high), slopes = outward(intercept), outward(slope)
    real = np.array([s * x for s in slopes for x in (t.left, t.right)])
    imaginary = np.array([s * y for s in slopes for y in (t.bottom, t.top)])
    return Rectangle(
        below(low + below(real.min(axis=0), 0), 0),
        above(high + above(real.max(axis=0), 0), 0),
        below(imaginary.min(axis=0), 0),
        above(imaginary.max(axis=0), 0),
    )


IDENTITY = Chart("linear", sp.S.Zero, sp.S.One)
