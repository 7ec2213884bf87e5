"""Expectations under a law by ``mpmath.quad``, made safe for peaks and singularities.

Left alone, quad steps over a narrow peak, stops short of a singular end, and measures its error in
absolute terms. Here each subinterval of the support is mapped to the unit interval at its own
scale, with a power that cancels any singularity, and the caller says how many digits two *levels*
share. A level is the set of nodes that one halving of the step adds.

This serves the checks, and so shares no rule with the Fejér quadrature of ``measure.py``.

References
----------
H. Takahasi and M. Mori, "Double exponential formulas for numerical integration", Publications of
the RIMS 9, 1974.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache

import gmpy2
import mpmath
import numpy as np
import sympy as sp
from mpmath.calculus.quadrature import TanhSinh

from ...arithmetic.agreement import MARGIN, established, stagnant
from ...arithmetic.precise import Array, Real, current_bits, elementwise, real, reals, to_mpmath
from .subintervals import HasDensity, Kernel, Subinterval, moment_limit, subintervals

StandardNodes = list[tuple[mpmath.mpf, mpmath.mpf]]
"""A list of nodes in (−1, 1), each with its weight."""
_FAR_BITS = 2000
"""Polynomials of high degree keep the nodes whose density is this many bits smaller than usual.

A gamma law's polynomial of degree 300 matters out to where the density has fallen by 2⁻¹⁸⁰⁰.
"""


@dataclass(frozen=True, eq=False)
class Level:
    """The nodes that one halving of the step adds, with weights that include the density."""

    nodes: Array
    weights: Array


@dataclass(frozen=True)
class _Integrand:
    """The object that is given to quad as its function. quad passes it on to `_VectorRule`."""

    sums: Callable[[int, StandardNodes], Array]
    settled: Callable[[Array, Array], bool]


class _VectorRule(TanhSinh):
    """mpmath's rule, changed to evaluate a whole level at once and to find many integrals."""

    def sum_next(
        self,
        f: _Integrand,
        nodes: StandardNodes,
        degree: int,
        prec: int,
        previous: list[Array],
        verbose: bool = False,
    ) -> Array:
        self.settled = f.settled
        sums = elementwise(lambda x: to_mpmath(x, self.ctx), f.sums(degree, nodes))
        return sums / 2**degree + (previous[-1] / 2 if previous else 0)

    def estimate_error(self, results: list[Array], prec: int, epsilon: mpmath.mpf) -> mpmath.mpf:
        return self.ctx.mpf(not self.settled(reals(results[-1]), reals(results[-2])))


@lru_cache(maxsize=8)
def _standard_rule(bits: int, thread: int) -> _VectorRule:
    """Return the rule for one precision and thread. It remembers the nodes that it has computed.

    It has its own mpmath context, because quad changes the precision of that context.
    """
    ctx = mpmath.MPContext()
    ctx.prec = bits
    return _VectorRule(ctx)


class _Substitution:
    """A map from u in (0, 1) to a subinterval, by way of v = u^power.

    The power is high enough to cancel a singularity at the anchor.
    """

    def __init__(self, piece: Subinterval, kernel: Kernel, heavy_tailed: bool) -> None:
        self.piece, self.kernel = piece, kernel
        self.width = piece.width(kernel)
        self.power_tail = piece.is_infinite and heavy_tailed
        exponent = piece.exponent(kernel, far=False)
        self.power = math.ceil(1 / (1 + exponent) - 1e-6) if exponent < 0 else 1

    @property
    def rough_mass(self) -> Real:
        return self.width * self.piece.sample(self.kernel, self.width)[1]

    def sample(self, u: Real, rest: Real) -> tuple[Real, Real]:
        """Return the point and the density of u. `rest` is 1 − u, found without cancellation."""
        v = u**self.power
        if self.power == 1:
            left = rest
        elif rest < 0.5:
            left = -gmpy2.expm1(self.power * gmpy2.log1p(-rest))
        else:
            left = 1 - v
        length = real(self.piece.length)
        reach = min(4 * self.width, length)
        if self.power_tail:
            distance, slope = reach * v / left**4, reach * (left + 4 * v) / left**5
        else:
            gap = left + v * reach / length
            distance, slope = reach * v / gap, reach / gap**2
        point, density = self.piece.sample(self.kernel, distance)
        return point, density * slope * self.power * v / u


class Integrator:
    """Integrates against a law's kernel, at the precision in force when it is made."""

    def __init__(self, law: HasDensity, cuts: Iterable[sp.Expr] = ()) -> None:
        self.law = law
        self._levels: dict[tuple[int, bool], Level] = {}
        kernel, heavy_tailed = law.density_function(), moment_limit(law) < math.inf
        self._maps = [_Substitution(p, kernel, heavy_tailed) for p in subintervals(law, cuts)]
        # Dropping a node that mattered would leave a jump, which shows as slow convergence.
        peak = max(substitution.rough_mass for substitution in self._maps)
        self._negligible = 0 if heavy_tailed else peak * gmpy2.exp2(-3 * current_bits() - 400)

    def _level(self, degree: int, rule: StandardNodes, far: bool) -> Level:
        if (degree, far) not in self._levels:
            samples = []
            for t, weight in rule:
                u, rest = real(1 + t) / 2, real(1 - t) / 2
                for substitution in self._maps if u and rest else ():
                    point, density = substitution.sample(u, rest)
                    samples.append((point, density * real(weight)))
            for is_far in (False, True):
                least = self._negligible * gmpy2.exp2(-_FAR_BITS * is_far)
                kept = np.array([s for s in samples if s[1] > least], dtype=object)
                self._levels[degree, is_far] = Level(*kept.reshape(-1, 2).T)
        return self._levels[degree, far]

    def quad(
        self,
        sums: Callable[[Level], Array],
        agreement: Callable[[Array, Array], float],
        digits: float,
        *,
        far: bool = False,
    ) -> tuple[Array, float]:
        """Return some integrals, and the number of digits to which they are established.

        `sums` gives the integrands' weighted sums over one level, and `agreement` the digits that
        two successive estimates share. With `far`, the nodes reach as far into a light tail as a
        polynomial of high degree needs.
        """
        history: list[float] = []

        def settled(new: Array, old: Array) -> bool:
            history.append(agreement(new, old))
            return len(history) > 1 and (history[-1] >= digits + MARGIN or stagnant(history, 5))

        integrand = _Integrand(lambda degree, nodes: sums(self._level(degree, nodes, far)), settled)
        rule = _standard_rule(current_bits(), threading.get_ident())
        most_levels = max(10, 3 + current_bits().bit_length())  # each doubles the digits
        with np.errstate(all="ignore"):
            total = rule.ctx.quad(integrand, [-1, 1], method=lambda _: rule, maxdegree=most_levels)
        return reals(total), min(established(history, digits), self.law.max_digits - 2)
