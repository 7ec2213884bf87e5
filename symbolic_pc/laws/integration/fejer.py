"""A law as a discrete measure, by composite Fejér quadrature.

Each ray is integrated in the logarithm of the distance from its anchor, which turns a power
singularity and a power tail alike into exponential decay. Panels are halved until they settle.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import gmpy2
import numpy as np

from ...arithmetic.precise import Array, Real, current_bits, exp, real, reals
from ...core.errors import PrecisionError
from ..base import Law
from .subintervals import Kernel, Subinterval, subintervals

_MAX_SAMPLES = 600_000


@dataclass(frozen=True)
class Panel:
    ray: Subinterval
    start: float
    stop: float
    """The ends, as logarithms of the distance from the anchor in units of `unit`."""
    unit: Real
    nodes: Array
    weights: Array


@lru_cache(maxsize=16)
def fejer_rule(order: int, bits: int) -> tuple[Array, Array]:
    """Fejér's first rule on (−1, 1), nodes ascending. `bits` is the working precision."""
    cosines = reals([gmpy2.cos(gmpy2.const_pi() * k / (2 * order)) for k in range(4 * order)])
    odd, j = 2 * np.arange(order)[::-1] + 1, np.arange(1, order // 2 + 1)
    series = cosines[np.outer(odd, 2 * j) % (4 * order)] @ (2 / reals(4 * j**2 - 1))
    return cosines[odd], 2 * (1 - series) / order


def discretise(law: Law, order: int, digits: float, degree: int) -> list[Panel]:
    """Panels of `order` nodes that integrate the density times polynomials up to `degree`."""
    kernel = law.density_function()
    rays = subintervals(law)
    widths = [ray.width(kernel) for ray in rays]
    heaviest = max(range(len(rays)), key=lambda i: widths[i] * rays[i].sample(kernel, widths[i])[1])
    sampler = _Sampler(
        law, kernel, order, digits, degree, real(rays[heaviest].anchor), widths[heaviest]
    )
    units = [
        width if ray.is_infinite else real(ray.length)
        for ray, width in zip(rays, widths, strict=True)
    ]
    coarse = [
        panel for ray, unit in zip(rays, units, strict=True) for panel in sampler.cover(ray, unit)
    ]
    sampler.total = np.sum([sampler.integrals(panel) for panel in coarse], axis=0)
    return [fine for panel in coarse for fine in sampler.refine(panel)]


class _Sampler:
    def __init__(
        self,
        law: Law,
        kernel: Kernel,
        order: int,
        digits: float,
        degree: int,
        centre: Real,
        scale: Real,
    ) -> None:
        self.law, self.kernel, self.centre, self.scale = law, kernel, centre, scale
        self.rule = fejer_rule(order, current_bits())
        self.tolerance = gmpy2.exp10(-real(digits))
        self.powers = sorted({0, degree, *(2**k for k in range(1, max(degree, 1).bit_length()))})
        self.total: Array = reals(np.zeros(len(self.powers)))
        self.samples = 0

    def panel(self, ray: Subinterval, unit: Real, start: float, stop: float) -> Panel:
        self.samples += len(self.rule[0])
        if self.samples > _MAX_SAMPLES or abs(start) > 2**18 or start == stop:
            raise PrecisionError(
                f"The density of {self.law} is too rough or too heavy-tailed to integrate."
            )
        half = (real(stop) - real(start)) / 2
        distances = unit * exp(start + half * (self.rule[0] + 1))
        nodes, densities = np.array([ray.sample(self.kernel, distance) for distance in distances]).T
        return Panel(ray, start, stop, unit, nodes, densities * distances * self.rule[1] * half)

    def integrals(self, panel: Panel) -> Array:
        size = abs(panel.nodes - self.centre) / self.scale + 1
        return np.array([panel.weights @ size**power for power in self.powers])

    def cover(self, ray: Subinterval, unit: Real) -> Iterator[Panel]:
        """Panels of doubling width, toward the anchor and toward infinity, until they add nothing."""
        peak = ray.sample(self.kernel, unit * gmpy2.exp2(-90))[1]
        for sign in (-1, 1) if ray.is_infinite else (-1,):
            inner, outer, total = 0.0, float(sign), self.total * 0
            while True:
                panel = self.panel(ray, unit, min(inner, outer), max(inner, outer))
                part = self.integrals(panel)
                total = total + part
                yield panel
                # A valley may lie between here and the peak at the anchor.
                unseen = peak * unit * gmpy2.exp(outer) if sign < 0 else 0
                if (
                    (part <= total * self.tolerance).all()
                    and unseen <= total[0] * self.tolerance
                    and (total[0] > 0 or abs(outer) > 100)
                ):
                    break
                inner, outer = outer, 2 * outer

    def refine(self, panel: Panel) -> Iterator[Panel]:
        whole = self.integrals(panel)
        if (whole <= self.total * self.tolerance * 1e-6).all() and panel.stop - panel.start >= 16:
            yield panel
            return
        middle = (panel.start + panel.stop) / 2
        halves = [
            self.panel(panel.ray, panel.unit, *ends)
            for ends in ((panel.start, middle), (middle, panel.stop))
        ]
        if (abs(sum(map(self.integrals, halves)) - whole) <= self.total * self.tolerance).all():
            yield from halves
        else:
            for half in halves:
                yield from self.refine(half)
