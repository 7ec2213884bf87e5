"""Expectations under a law by ``mpmath.quad``, with its traps removed.

Left alone, quad steps over a narrow peak, stops short of a singular end, and measures its error in
absolute terms. Here the support is cut into rays that leave each peak, kink and end; each ray is mapped
to the unit interval at its own scale, with a power that cancels any singularity; and the caller says
how many digits two levels share.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import gmpy2
import mpmath
import numpy as np
import sympy as sp
from mpmath.calculus.quadrature import TanhSinh

from ...arithmetic.agreement import MARGIN, established, stagnant
from ...arithmetic.precise import Array, Real, current_bits, elementwise, real, reals, to_mpmath
from ..base import Law
from .subintervals import Subinterval, moment_limit, subintervals


@dataclass(frozen=True, eq=False)
class Level:
    """The nodes that one halving of the step adds, with weights that include the density."""

    nodes: Array
    weights: Array


class _VectorRule(TanhSinh):
    """Hands the integrand a whole level at once, and lets it return many integrals."""

    def sum_next(
        self,
        f: Any,
        nodes: Any,
        degree: int,
        prec: int,
        previous: list[Array],
        verbose: bool = False,
    ) -> Array:
        self.settled, sums = (
            f.settled,
            elementwise(lambda x: to_mpmath(x, self.ctx), f(degree, nodes)),
        )
        return sums / 2**degree + (previous[-1] / 2 if previous else 0)

    def estimate_error(self, results: list[Array], prec: int, epsilon: Any) -> Any:
        return self.ctx.mpf(not self.settled(reals(results[-1]), reals(results[-2])))


@lru_cache(maxsize=8)
def _standard_rule(bits: int, thread: int) -> _VectorRule:
    """A rule keeps the nodes that it has computed. Its context is its own, because quad changes it."""
    ctx = mpmath.MPContext()
    ctx.prec = bits
    return _VectorRule(ctx)


class Integrator:
    """Integrates against a law's unnormalised density, at the precision in force when it is made."""

    def __init__(self, law: Law, cuts: Iterable[sp.Expr] = ()) -> None:
        self.law, self._kernel = law, law.density_function()
        self._levels: dict[int, Level] = {}
        self._heavy = moment_limit(law) < math.inf
        self._maps = [(ray, *self._shape(ray)) for ray in subintervals(law, cuts)]
        peak = max(width * ray.sample(self._kernel, width)[1] for ray, width, _ in self._maps)
        self._negligible = 0 if self._heavy else peak * gmpy2.exp2(-3 * current_bits() - 400)

    def _shape(self, ray: Subinterval) -> tuple[Real, int]:
        exponent = ray.exponent(self._kernel, far=False)
        return ray.width(self._kernel), math.ceil(1 / (1 + exponent) - 1e-6) if exponent < 0 else 1

    def _level(self, degree: int, rule: list[tuple[Any, Any]]) -> Level:
        if degree not in self._levels:
            samples = []
            for t, weight in rule:
                u, rest, weight = real(1 + t) / 2, real(1 - t) / 2, real(weight)
                for ray, width, power in self._maps if u and rest else ():
                    v = u**power
                    left = (
                        -gmpy2.expm1(power * gmpy2.log1p(-rest))
                        if power > 1 and rest < 0.5
                        else rest
                        if power == 1
                        else 1 - v
                    )
                    reach = min(4 * width, real(ray.length))
                    if ray.is_infinite and self._heavy:
                        distance, slope = reach * v / left**4, reach * (left + 4 * v) / left**5
                    else:
                        gap = left + v * reach / real(ray.length)
                        distance, slope = reach * v / gap, reach / gap**2
                    point, density = ray.sample(self._kernel, distance)
                    samples.append((point, density * slope * power * v / u * weight))
            # Dropping a node that mattered would leave a jump, which shows as slow convergence.
            kept = np.array([s for s in samples if s[1] > self._negligible], dtype=object).reshape(
                -1, 2
            )
            self._levels[degree] = Level(kept[:, 0], kept[:, 1])
        return self._levels[degree]

    def quad(
        self,
        sums: Callable[[Level], Array],
        agreement: Callable[[Array, Array], float],
        digits: float,
    ) -> tuple[Array, float]:
        """The integrals whose weighted sums over a level are `sums`, and the digits established."""
        history: list[float] = []

        def integrand(degree: int, nodes: list[tuple[Any, Any]]) -> Array:
            return sums(self._level(degree, nodes))

        def settled(new: Array, old: Array) -> bool:
            history.append(agreement(new, old))
            return len(history) > 1 and (history[-1] >= digits + MARGIN or stagnant(history, 5))

        integrand.settled = settled  # type: ignore[attr-defined]
        rule, most = (
            _standard_rule(current_bits(), threading.get_ident()),
            max(10, 3 + current_bits().bit_length()),
        )
        with np.errstate(all="ignore"):
            total = rule.ctx.quad(integrand, [-1, 1], method=lambda _: rule, maxdegree=most)
        return reals(total), min(established(history, digits), self.law.max_digits - 2)
