"""The *fine rule*: integrating known functions against a density, with a bound on the error.

It is Gauss–Legendre on short intervals. If an integrand is at most M on the ellipse of an interval
of half-length h, then n nodes miss by at most 8h·M·ρ^(1 − 2n)/(ρ − 1). The model is not evaluated
here, so nodes are cheap.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple, TypeAlias

from flint import acb, arb

from ...arithmetic.balls import Ball, ball_bits, balls, log_size
from ...arithmetic.precise import Array
from ...models.equations import Unprovable
from .charts import Chart
from .densities import Density, Kernel

Majorant: TypeAlias = Callable[[acb], Ball]
"""A function that bounds all the integrands over a ball of t. It is finite only where they are
analytic.
"""

_RHO = 4
"""The sum of each ellipse's semi-axes, over the half-length of its interval."""
_WIDE, _HIGH = 2.125, 1.875
"""The ellipse's semi-axes, (ρ ± 1/ρ)/2."""
_MAX_INTERVALS = 20_000
"""The most intervals that are examined before a density is given up."""
_SHARES = 256
"""Each interval aims at an error of the tolerance divided by this, as their number is unknown."""


class FineRule(NamedTuple):
    """Nodes, weights and a bound on the error. The weights include the unnormalised density."""

    nodes: Array
    weights: Array
    error: Ball


@lru_cache(maxsize=256)
def _legendre(count: int, bits: int) -> list[tuple[Ball, Ball]]:
    """The Gauss–Legendre nodes and weights, both of which Arb certifies."""
    return [arb.legendre_p_root(count, k, weight=True) for k in range(count)]


def fine_rule(
    density: Density, chart: Chart, start: Ball, stop: Ball, majorant: Majorant, tolerance: Ball
) -> FineRule:
    """A rule for an interval of t. It aims at the tolerance, and its `error` is a true bound."""
    allowed = log_size(tolerance / _SHARES)
    pending = list(density.stretches(chart, start, stop))
    nodes: list[Ball] = []
    weights: list[Ball] = []
    error = arb(0)
    for _ in range(_MAX_INTERVALS):
        if not pending:
            return FineRule(balls(nodes), balls(weights), error.upper())
        kernel, low, high = pending.pop()
        middle, half, real = (low + high) / 2, (high - low) / 2, acb(low.union(high))
        whole = 2 * abs(half) * kernel.bound(chart, real, analytic=False) * majorant(real)
        if log_size(whole) <= allowed:
            error += whole
            continue
        count, bound = _count(kernel, chart, middle, half, majorant, allowed)
        # Halving pays while the integrand is far larger on the ellipse than on the interval.
        gap = log_size(whole) - allowed
        bits = max(ball_bits(), gap / math.log(2))  # a high power needs more than the precision
        if count == math.inf or count > min(8 + gap / 1.6, 40 + bits / 3):
            pending += [(kernel, low, middle.mid()), (kernel, middle.mid(), high)]
            continue
        error += bound
        for u, weight in _legendre(int(count), ball_bits()):
            nodes.append(middle + half * u)
            weights.append(half * weight * kernel.log_density(chart, nodes[-1]).exp())
    raise Unprovable("a density could not be integrated")


def _count(
    kernel: Kernel, chart: Chart, middle: Ball, half: Ball, majorant: Majorant, allowed: float
) -> tuple[float, Ball]:
    """The nodes that an interval needs, and their error."""
    reach = half.abs_upper()
    box = acb(middle + arb(0, (_WIDE * reach).upper()), arb(0, (_HIGH * reach).upper()))
    size = 8 * reach * kernel.bound(chart, box, analytic=True) * majorant(box) * _RHO / (_RHO - 1)
    if log_size(size) == math.inf:
        return math.inf, size
    count = max(2, (log_size(size) - allowed) / (2 * math.log(_RHO)))
    step = 2 ** max(1, int(math.log2(count)) - 2)  # so that few rules have to be built
    count = step * math.ceil(count / step)
    return count, size / arb(_RHO) ** (2 * count)


def mass_between(density: Density, chart: Chart, start: Ball, stop: Ball) -> Ball:
    """A bound on the kernel's integral over an interval of t, good to a small factor."""
    found = arb(0)
    for kernel, low, high in density.stretches(chart, start, stop):
        pieces = [(low, high, _mass_of(kernel, chart, low, high))]
        for _ in range(12):
            pieces.sort(key=lambda piece: log_size(piece[2]))
            low, high, _ = pieces.pop()
            middle = (low + high) / 2
            pieces += [
                (a, b, _mass_of(kernel, chart, a, b)) for a, b in ((low, middle), (middle, high))
            ]
        found += sum(mass for _, _, mass in pieces)
    return found.upper() if found.is_finite() else arb.pos_inf()


def _mass_of(kernel: Kernel, chart: Chart, low: Ball, high: Ball) -> Ball:
    return abs(high - low) * kernel.bound(chart, acb(low.union(high)), analytic=False)
