"""A law's support cut into rays, each leaving a point where the density may be peaked or singular.

Along a ray the distance from its anchor is kept apart from the anchor, so that a singularity at the
end of the support is sampled without cancellation.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise

import gmpy2
import sympy as sp

from ...arithmetic.precise import Real, current_bits, log10, precision, real
from ...core.errors import InputError, MomentError
from ..base import Law

Kernel = Callable[[Real], Real]


@dataclass(frozen=True)
class Subinterval:
    anchor: sp.Expr
    direction: int
    length: sp.Expr

    @property
    def is_infinite(self) -> bool:
        return bool(self.length == sp.oo)

    def sample(self, kernel: Kernel, distance: Real) -> tuple[Real, Real]:
        """The point at a distance from the anchor, with as many bits as that takes, and the density."""
        extra = 0 if self.anchor == 0 else max(0, -gmpy2.get_exp(distance)) + 64
        with precision(current_bits() + extra):
            point = real(self.anchor) + self.direction * distance
            density = kernel(point)
        if density < 0 or gmpy2.is_nan(density):
            if abs(point) < 1e6:
                raise InputError(f"The density is negative or undefined at {float(point):.6g}.")
            density = real(0)  # far out, a ratio of exponentials can overflow even here
        return point, density

    def width(self, kernel: Kernel) -> Real:
        """The distance at which most of the ray's mass lies."""
        if self.is_infinite:
            distances = [gmpy2.exp2(k) for k in range(-100, 100, 2)]
        else:
            distances = [real(self.length) * gmpy2.exp2(-k) for k in range(0, 100, 2)]
        return max(distances, key=lambda distance: distance * self.sample(kernel, distance)[1])

    def exponent(self, kernel: Kernel, *, far: bool) -> float:
        """The power of the distance that the density follows, near the anchor or far from it."""
        distances = [gmpy2.exp10(k if far else -k) for k in (60, 120)]
        inner, outer = (self.sample(kernel, distance)[1] for distance in distances)
        if not inner or not outer:
            return -math.inf if far else math.inf
        return log10(outer / inner) / (60 if far else -60)


def subintervals(law: Law, cuts: Iterable[sp.Expr] = ()) -> list[Subinterval]:
    """Rays that cover the support once, in order from left to right."""
    low, high = law.support
    inner = sorted({point for point in (*law.breakpoints, *cuts) if low < point < high})
    if not inner and low == -sp.oo and high == sp.oo:
        inner = [sp.S.Zero]
    rays = []
    for left, right in pairwise([low, *inner, high]):
        length = (right - left) / 2
        rays += [
            Subinterval(end, direction, length)
            for end, direction in ((left, 1), (right, -1))
            if end.is_finite
        ]
    return rays


def moment_limit(law: Law) -> float:
    """The order below which the law's moments exist, read from the slope of its tails."""
    with precision(100):
        kernel = law.density_function()
        slopes = [ray.exponent(kernel, far=True) for ray in subintervals(law) if ray.is_infinite]
    return round(-1 - max(slopes), 6) if slopes and math.isfinite(max(slopes)) else math.inf


def require_moments(law: Law, order: int, purpose: str) -> None:
    limit = moment_limit(law)
    if order >= limit:
        raise MomentError(
            f"{law} has moments only below order {limit:g}, and {purpose} needs order {order}. "
            "Ask for less, or bound the law with Truncated."
        )


def check_normalisable(law: Law) -> None:
    """Refuse a density that is negative, zero throughout, or of infinite mass."""
    with precision(100):
        kernel, rays = law.density_function(), subintervals(law)
        try:
            peak = max(ray.sample(kernel, ray.width(kernel))[1] for ray in rays)
            for ray in rays:
                reach = 8 * ray.width(kernel) if ray.is_infinite else real(ray.length)
                for step in range(1, 50):
                    ray.sample(kernel, reach * step / 49)
            singular = [ray.anchor for ray in rays if ray.exponent(kernel, far=False) <= -1 + 1e-9]
        except InputError as error:
            raise InputError(f"{law}: {error}") from None
    if not peak:
        raise InputError(f"{law} is zero everywhere.")
    if singular or not gmpy2.is_finite(peak) or not moment_limit(law) > 0:
        place = f"near {float(singular[0]):g}" if singular else "in its tail"
        raise InputError(f"{law} has infinite mass {place}, so it cannot be normalised.")
