"""The law of the logarithm of a positive input, in which that input may be expanded.

Under a wide law, polynomials in log x often fit a chain's outputs far better than those in x.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Literal, TypeAlias

import gmpy2
import sympy as sp

from ..arithmetic.precise import Real
from .base import Germ, Law
from .integration.log_scale import LogScale

Basis: TypeAlias = Literal["standard", "log"]


@lru_cache(maxsize=64)
def log_scale(law: Law) -> LogScale:
    """Return a law's logarithmic coordinate. It is cached, so that its scores are found once."""
    return LogScale(law, law.typical)


def is_positive(law: Law) -> bool:
    """Return whether a law has a density, and no mass below zero."""
    return law.atoms is None and law.bounds[0] >= 0


def germ_in(basis: Basis, law: Law) -> Germ:
    """Return the variable in which an input is expanded, for the user's choice of basis."""
    if basis == "log" and law.germ.origin is None and is_positive(law):
        return Germ(Logarithm(law), sp.S.Zero)
    return law.germ


class Logarithm(Law):
    """The law of log X, for a positive X."""

    fields = ("law",)
    law: Law

    def __init__(self, law: Law) -> None:
        self._store(law)

    @property
    def support(self) -> tuple[sp.Expr, sp.Expr]:
        low, high = self.law.support
        return -sp.oo if low == 0 else sp.log(low), sp.log(high)

    @property
    def breakpoints(self) -> tuple[sp.Expr, ...]:
        points = [point for point in self.law.breakpoints if point > 0]
        return tuple(sp.log(point) for point in points or [sp.Rational(self.law.typical)])

    @property
    def max_digits(self) -> float:
        return self.law.max_digits

    def kernel(self, x: sp.Symbol) -> sp.Expr:
        return self.law.kernel(sp.exp(x)) * sp.exp(x)

    def density_function(self) -> Callable[[Real], Real]:
        kernel = self.law.density_function()

        def density(z: Real) -> Real:
            x = gmpy2.exp(z)
            return kernel(x) * x if 0 < x < math.inf else gmpy2.zero()

        return density
