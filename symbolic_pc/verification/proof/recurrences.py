"""An input's orthonormal polynomials, in balls.

They are in the input x, or in log(x − origin). A classical law has a formula for their recurrence.
For any other it follows from the law's moments by Chebyshev's algorithm, which loses several bits
for each degree, and so is repeated in more precision until enough are left.

References
----------
W. Gautschi, *Orthogonal Polynomials: Computation and Approximation*, Oxford, 2004, Section 2.1.7.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import sympy as sp
from flint import acb, arb

from ...arithmetic.balls import Ball, around_zero, ball_bits, ball_precision, balls, of_fraction
from ...arithmetic.precise import Array
from ...laws import Beta, Gamma, Law, LogNormal, Uniform
from ...models.equations import Unprovable
from .axes import SIDES, smooth_axis, total_mass, whole_rule
from .charts import Chart, Number
from .constants import ball, gap_from
from .densities import Density, density_of
from .halves import Half

_BITS_PER_DEGREE = (5, 15, 45)
"""The extra bits for each degree with which Chebyshev's algorithm is tried, in turn."""


@dataclass(frozen=True, eq=False)
class Polynomials:
    """Orthonormal polynomials in a variable v, given by their recurrence.

    It is √b_(k+1)·P_(k+1) = (v − a_k)·P_k − √b_k·P_(k−1), and `roots` holds the √b_k.
    """

    a: list[Ball]
    roots: list[Ball]
    origin: sp.Expr | None

    @property
    def degree(self) -> int:
        return len(self.a) - 1

    def variable(self, chart: Chart, t: Number) -> Number:
        return _variable(self.origin, chart, t)

    def at(self, v: Array) -> Array:
        """Their values, with shape (degree + 1, points). Each degree loses under two bits."""
        rows = [v * 0, v * 0 + 1]
        for k in range(self.degree):
            rows.append(((v - self.a[k]) * rows[-1] - rows[-2] * self.roots[k]) / self.roots[k + 1])
        return np.array(rows[1:])

    def bound(self, chart: Chart, t: acb) -> Ball:
        """A bound on every polynomial over a ball of t, by the triangle inequality in the
        recurrence.
        """
        if not self.degree:
            return arb(1)
        v, before, size, found = self.variable(chart, t), arb(0), arb(1), arb(1)
        for a, root, following in zip(self.a, self.roots, self.roots[1:], strict=False):
            before, size = size, ((v - a).abs_upper() * size + root * before) / following
            found += size
        return found


def _variable(origin: sp.Expr | None, chart: Chart, t: Number) -> Number:
    if origin is None:
        return chart.value(gap_from(sp.S.Zero), t)
    return chart.log_value(gap_from(origin), t)


def polynomials_of(law: Law, degree: int, origin: sp.Expr | None = None) -> Polynomials:
    """A law's polynomials, to about the current precision. A law with m atoms has only m of
    them.
    """
    a, b = _recurrence(law, degree, origin)
    return Polynomials(a, [value.sqrt() for value in b], origin)


def _recurrence(law: Law, degree: int, origin: sp.Expr | None) -> tuple[list[Ball], list[Ball]]:
    if degree == 0:
        return [arb(0)], [arb(1)]
    if origin is None and law.is_classical:
        return law.classical_recurrence(degree + 1, ball)
    if origin == 0 and isinstance(law, LogNormal):
        variance = ball(law.log_sd**2)
        b = [arb(1), *(k * variance for k in range(1, degree + 1))]
        return [ball(law.log_mean)] * (degree + 1), b
    bits, count = (
        ball_bits(),
        degree + 1 if law.atoms is None else min(degree + 1, len(law.atoms[0])),
    )
    for per_degree in _BITS_PER_DEGREE:
        with ball_precision(bits + 64 + per_degree * count):
            centre, unit, moments = standard_moments(law, 2 * count, origin)
            a, b = _chebyshev(moments)
            if b[-1].rel_accuracy_bits() >= bits:
                b = [arb(1), *(value * unit**2 for value in b[1:])]
                return [centre + unit * value for value in a], b
    raise Unprovable(f"the polynomials of {law} could not be enclosed")


def _chebyshev(moments: Array) -> tuple[list[Ball], list[Ball]]:
    """The a_k and b_k from the moments, by Chebyshev's algorithm. Row k of its table holds the
    integrals of Ψ_k·v^l for l ≥ k, where Ψ_k is the monic polynomial.
    """
    a, b = [moments[1] / moments[0]], [moments[0]]
    before, row = balls([arb(0)] * (len(moments) + 2)), moments
    while len(row) > 2:
        before, row = row, row[2:] - row[1:-1] * a[-1] - before[2:-2] * b[-1]
        a.append(row[1] / row[0] - before[1] / before[0])
        b.append(row[0] / before[0])
    return a, b


def standard_moments(
    law: Law, count: int, origin: sp.Expr | None, tilt: int = 0
) -> tuple[Ball, Ball, Array]:
    """A centre and a unit of the variable v, and E(x^tilt·((v − centre)/unit)^k) for k < count."""
    if law.atoms is not None:
        x, weights = (balls(map(ball, part)) for part in law.atoms)
        centre, unit = arb(weights @ x).mid(), (x[-1] - x[0]).mid()
        return centre, unit, _power_sums((x - centre) / unit, weights * x**tilt, count)
    if origin == 0 and isinstance(law, Gamma | Beta | Uniform) and law.support[0] == 0:
        return _from_cumulants(law, count, tilt)
    density = density_of(law)
    axis, x_of = smooth_axis(density, origin), gap_from(sp.S.Zero)
    centre, unit = ball(density.centre), ball(density.width)
    if origin is not None:
        centre, unit = (centre - ball(origin)).log(), (unit / (centre - ball(origin))).log1p()

    def standard(t: Number) -> Number:
        return (_variable(origin, axis.chart, t) - centre) / unit

    def majorant(t: acb) -> Ball:
        size = axis.chart.value(x_of, t).abs_upper() ** tilt
        return size * (1 + standard(t).abs_upper()) ** (count - 1)

    def growth(half: Half) -> tuple[Ball, Fraction]:
        factor, power = _growth_of_variable(half, origin, centre, count)
        of_x, x_power = _growth_of_variable(half, None, arb(0), count)
        return of_x**tilt * (1 + factor / unit) ** (count - 1), x_power * tilt + power * (count - 1)

    size = (abs(ball(density.centre)) + ball(density.width)) ** tilt
    rule = whole_rule(axis, majorant, growth, density.rough_mass * size / arb(2) ** ball_bits())
    x = balls(axis.chart.value(x_of, t) for t in rule.nodes)
    sums = _power_sums(balls(map(standard, rule.nodes)), rule.weights * x**tilt, count)
    return centre, unit, (sums + around_zero(rule.error)) / total_mass(density)


def _from_cumulants(law: Gamma | Beta | Uniform, count: int, tilt: int) -> tuple[Ball, Ball, Array]:
    """The moments of the logarithm, whose cumulants are polygamma functions of the shapes.

    The tilt only raises the first shape. A beta variable times a gamma variable of both its shapes
    together is one of its first shape, so its cumulants are a difference.
    """
    if isinstance(law, Gamma):
        shapes, scale = [(1, ball(law.shape + tilt))], 1 / law.rate
    else:
        a, b = (law.a, law.b) if isinstance(law, Beta) else (sp.S.One, sp.S.One)
        shapes, scale = [(1, ball(a + tilt)), (-1, ball(a + b + tilt))], law.high

    def polygamma(order: int) -> Ball:
        """The cumulant of this order, over (order − 1)! and without its sign."""
        return sum(sign * arb(order).zeta(shape) for sign, shape in shapes)

    mean = sum(sign * shape.digamma() for sign, shape in shapes) + ball(scale).log()
    unit = polygamma(2).sqrt().mid()
    cumulants = [
        (mean - mean.mid()) / unit,
        *(polygamma(k) / (-unit) ** k for k in range(2, count)),
    ]
    moments = [ball(law.moment_formula(tilt))]  # each is divided by its order's factorial
    for k in range(1, count):
        moments.append(sum(c * m for c, m in zip(cumulants, reversed(moments), strict=False)) / k)
    return mean.mid(), unit, balls(m * math.factorial(k) for k, m in enumerate(moments))


def _power_sums(v: Array, weights: Array, count: int) -> Array:
    sums = []
    for _ in range(count):
        sums.append(weights.sum())
        weights = weights * v
    return balls(sums)


def _growth_of_variable(
    half: Half, origin: sp.Expr | None, centre: Ball, count: int
) -> tuple[Ball, Fraction]:
    """A factor and a power of the size that bound |v − centre| in a half."""
    start, middle = ball(half.chart.start), ball(half.chart.stop)
    if origin is None:
        if half.end.is_infinite:
            return abs(start - centre) + abs(middle - start), Fraction(1)
        return abs(start - centre).max(abs(middle - centre)), Fraction(0)
    at_middle = (middle - ball(origin)).log()
    if half.end.is_finite and half.end != origin:
        at_end = (start - ball(origin)).log()
        return abs(at_end - centre).max(abs(at_middle - centre)), Fraction(0)
    # The logarithm moves by at most the depth d and a constant, and d ≤ e^(εd)/ε.
    constant = (1 + abs((middle - start) / (middle - ball(origin)))).log()
    epsilon = Fraction(math.floor(1000 * _thinness(half.density)) + 1, 4000 * count)
    return abs(at_middle - centre) + constant + 1 / of_fraction(epsilon), epsilon


def _thinness(density: Density) -> float:
    """About the power with which the lower tail falls in the log chart."""
    kernel = density.kernel(SIDES[0])
    return 1.0 if kernel.l != 0 else float(kernel.power_at(density.low)) + 1
