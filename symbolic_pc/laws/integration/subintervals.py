"""Cuts a law's support into subintervals, each with one end where the density may be awkward.

That end is the subinterval's *anchor*: a breakpoint, or a finite end of the support. A point is
given by its distance from the anchor, so that a singularity there is sampled without cancellation.
Between two anchors there are two subintervals, which meet half way.

The slopes of the density near the anchors and far out show whether it can be normalised, and which
of its moments exist.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Protocol

import gmpy2
import numpy as np
import sympy as sp

from ...arithmetic.precise import Real, current_bits, log10, precision, real
from ...core.errors import InputError, MomentError

Kernel = Callable[[Real], Real]
"""A density up to a constant factor, as a function of one precise number."""

SURVEY_BITS = 100
"""The precision for finding where a density's mass lies, and how its tails fall."""
_SIGN_SAMPLES = 49
"""The number of evenly spaced points in each subinterval at which a negative density is sought."""
_FAR = 1e6
"""Beyond this |x|, a density of NaN is taken for 0, as a ratio of exponentials may overflow."""


class HasDensity(Protocol):
    """The part of `Law` that integration needs. `Law` documents each member."""

    @property
    def support(self) -> tuple[sp.Expr, sp.Expr]: ...

    @property
    def breakpoints(self) -> tuple[sp.Expr, ...]: ...

    @property
    def max_digits(self) -> float: ...

    @property
    def known_order(self) -> float: ...

    @property
    def is_piecewise_polynomial(self) -> bool: ...

    def density_function(self) -> Kernel: ...

    def __hash__(self) -> int: ...


@dataclass(frozen=True)
class Subinterval:
    """An interval that runs from `anchor` to the right (`direction` 1) or to the left (−1)."""

    anchor: sp.Expr
    direction: int
    length: sp.Expr

    @property
    def is_infinite(self) -> bool:
        return bool(self.length == sp.oo)

    def samples(self, kernel: Kernel, distances: Collection[Real]) -> tuple[list[Real], list[Real]]:
        """Return the points at some distances from the anchor, and the kernel at each.

        The points have as many more bits as it takes to tell them from the anchor.
        """
        extra = 0 if self.anchor == 0 else max(0, -gmpy2.get_exp(min(distances))) + 64
        with precision(current_bits() + extra):
            anchor = real(self.anchor)
            points = [anchor + self.direction * distance for distance in distances]
            densities = list(map(kernel, points))
        for k, density in enumerate(densities):
            if not density >= 0:
                if abs(points[k]) < _FAR:
                    place = float(points[k])
                    raise InputError(f"The density is negative or undefined at {place:.6g}.")
                densities[k] = real(0)
        return points, densities

    def sample(self, kernel: Kernel, distance: Real) -> tuple[Real, Real]:
        """Return the point at one distance from the anchor, and the kernel there."""
        (point,), (density,) = self.samples(kernel, [distance])
        return point, density

    def width(self, kernel: Kernel) -> Real:
        """Return the distance from the anchor at which most mass lies, to a factor of four."""
        if self.is_infinite:
            distances = [gmpy2.exp2(k) for k in range(-100, 100, 2)]
        else:
            distances = [real(self.length) * gmpy2.exp2(-k) for k in range(0, 100, 2)]
        return distances[np.argmax(np.multiply(distances, self.samples(kernel, distances)[1]))]

    def exponent(self, kernel: Kernel, *, far: bool) -> float:
        """Return the power of the distance that the density follows, near the anchor or far out."""
        decades = 60 if far else -60
        inner, outer = (self.sample(kernel, gmpy2.exp10(k * decades))[1] for k in (1, 2))
        if not inner or not outer:
            return -math.inf if far else math.inf
        return log10(outer / inner) / decades


def subintervals(law: HasDensity, cuts: Iterable[sp.Expr] = ()) -> list[Subinterval]:
    """Return subintervals that cover the support, from left to right. `cuts` adds anchors."""
    low, high = law.support
    inner = sorted({point for point in (*law.breakpoints, *cuts) if low < point < high})
    if not inner and low == -sp.oo and high == sp.oo:
        inner = [sp.S.Zero]
    pieces = []
    for left, right in pairwise([low, *inner, high]):
        for anchor, direction in ((left, 1), (right, -1)):
            if anchor.is_finite:
                pieces.append(Subinterval(anchor, direction, (right - left) / 2))
    return pieces


@lru_cache(maxsize=64)
def moment_limit(law: HasDensity) -> float:
    """Return the order below which the law's moments exist, judged by the slope of its tails."""
    with precision(SURVEY_BITS):
        kernel = law.density_function()
        tails = [piece for piece in subintervals(law) if piece.is_infinite]
        slowest = max((tail.exponent(kernel, far=True) for tail in tails), default=-math.inf)
    return round(-1 - slowest, 6) if math.isfinite(slowest) else math.inf


def require_moments(law: HasDensity, order: int, purpose: str) -> None:
    """Refuse a law that lacks the moment of this order. `purpose` names what needs it."""
    limit = moment_limit(law)
    if order >= law.known_order and law.known_order < limit - 1:
        raise MomentError(
            f"The tail of {law} can be computed only far enough for moments below order "
            f"{law.known_order:g}, and {purpose} needs order {order}. Ask for less, bound the law "
            "with Truncated, or give its formula to Density."
        )
    if order >= limit:
        raise MomentError(
            f"{law} has moments only below order {limit:g}, and {purpose} needs order {order}. "
            "Ask for less, or bound the law with Truncated."
        )


def check_normalisable(law: HasDensity) -> None:
    """Refuse a density that is negative, zero throughout, or of infinite mass."""
    with precision(SURVEY_BITS):
        kernel, pieces = law.density_function(), subintervals(law)
        try:
            peak = max(piece.sample(kernel, piece.width(kernel))[1] for piece in pieces)
            for piece in pieces:
                _check_sign(piece, kernel)
            singular = [p.anchor for p in pieces if p.exponent(kernel, far=False) <= -1 + 1e-9]
        except InputError as error:
            raise InputError(f"{law}: {error}") from None
    if not peak:
        raise InputError(f"{law} is zero everywhere.")
    if singular or not gmpy2.is_finite(peak) or not moment_limit(law) > 0:
        place = f"near {float(singular[0]):g}" if singular else "in its tail"
        raise InputError(f"{law} has infinite mass {place}, so it cannot be normalised.")


def _check_sign(piece: Subinterval, kernel: Kernel) -> None:
    reach = 8 * piece.width(kernel) if piece.is_infinite else real(piece.length)
    for step in range(1, _SIGN_SAMPLES + 1):
        piece.sample(kernel, reach * step / _SIGN_SAMPLES)
