"""Nodes and weights for a panel, and a bound on their error for any function with its bound.

If |g| ≤ M on the panel's ellipse, then g = Σ c_k·T_k with |c_k| ≤ 2M/ρ^k. So a rule misses the
integral of g times a polynomial by at most 2M·Σ e_k/ρ^k, where e_k is its error on T_k. The fine
rule encloses those errors. Nothing need be known of the nodes and weights but that: they are
merely *proposed*, as a Gauss rule for the law on the panel.

References
----------
L. N. Trefethen, *Approximation Theory and Approximation Practice*, SIAM, 2013, Theorem 8.1.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from flint import acb, arb, arb_poly

from ...arithmetic.balls import (
    Ball,
    ball_bits,
    ball_precision,
    balls,
    entries,
    largest,
    log_size,
    matrix,
)
from ...arithmetic.precise import Array, elementwise
from ...models.equations import Unprovable
from .axes import Axis, total_mass
from .fine_rule import fine_rule
from .panels import Panel
from .recurrences import Polynomials

_GUARD_BITS, _BITS_PER_DEGREE = 64, 2
"""Spare bits for building a rule, and more for each step of a three-term recurrence, which in balls
loses under two bits a step.
"""


class PanelRule(NamedTuple):
    """A rule for one panel, with bounds on its errors for a function at most 1 on the ellipse."""

    nodes: Array
    """The nodes, as values of the chart's variable t."""
    weights: Array
    """The weights, with a row for each basis polynomial. The first row is for the constant 1."""
    moment_error: Ball
    coefficient_error: Ball


def dropped(panel: Panel, degree: int) -> PanelRule:
    """The rule with no nodes, for a panel of negligible mass. Its error is the whole integral."""
    return PanelRule(balls([]), np.empty((degree + 1, 0), object), panel.mass, panel.reach)


def bits_for_rule(panel: Panel, degree: int, log_tolerance: float) -> int:
    """The precision in which `rule_for` works."""
    terms = max(panel.terms(log_tolerance), 1)
    lost = _BITS_PER_DEGREE * (terms + degree) + terms * math.log2(panel.rho)
    return 64 * math.ceil((_GUARD_BITS + lost) / 64)


def rule_for(
    axis: Axis, panel: Panel, polynomials: Polynomials, log_tolerance: float, moments_only: bool
) -> PanelRule:
    """The smallest rule within the tolerance. With `moments_only`, the coefficients may miss it."""
    with ball_precision(bits_for_rule(panel, polynomials.degree, log_tolerance)):
        measure = _Measure(axis, panel, polynomials, log_tolerance)
        if not measure.most:
            return dropped(panel, polynomials.degree)
        count, before = measure.estimate(), math.inf
        while True:
            rule = measure.rule(count)
            excess = log_size(rule.moment_error) + 4 * max(panel.log_bound, 0)
            if not moments_only:
                excess = max(excess, log_size(rule.coefficient_error) + panel.log_bound)
            if excess <= log_tolerance or count == measure.most or excess > before + 3:
                return rule
            # A coefficient's error may fall only as fast as that of interpolation.
            rate = measure.gain(count) / (1 if before == math.inf else 2)
            more, before = (excess - log_tolerance) / rate, excess
            count = math.ceil(min(count + more, 2 * count, measure.most))


class _Measure:
    """The law on a panel, discretised by the fine rule, in a variable u that runs from −1 to 1."""

    def __init__(
        self, axis: Axis, panel: Panel, polynomials: Polynomials, log_tolerance: float
    ) -> None:
        self._panel, self._log_tolerance = panel, log_tolerance
        self._middle, self._half = (panel.start + panel.stop) / 2, (panel.stop - panel.start) / 2
        self._terms = math.ceil(max(panel.terms(log_tolerance), 1))
        mass = total_mass(axis.density)

        def majorant(t: acb) -> Ball:
            of_chebyshev = _rho_of((t - self._middle) / self._half) ** self._terms
            return of_chebyshev * polynomials.bound(axis.chart, t)

        tolerance = arb(log_tolerance - 4 * max(panel.log_bound, 0) - 4).exp() * mass
        fine = fine_rule(axis.density, axis.chart, panel.start, panel.stop, majorant, tolerance)
        self.most = min(self._terms, len(fine.nodes) // 2)
        """The most nodes that a rule can have."""
        if not self.most:
            return
        self._u, self._w = (fine.nodes - self._middle) / self._half, fine.weights / mass
        self._error = fine.error / mass
        v = balls(polynomials.variable(axis.chart, t) for t in fine.nodes)
        self._weighted = matrix(polynomials.at(v) * self._w)
        self._integrals = self._weighted * matrix(_chebyshev(self._u, self._terms).T)
        # The Stieltjes procedure, on polynomials that are orthonormal under the fine rule.
        self._a: list[Ball] = []
        self._roots = [self._w.sum().sqrt().mid()]
        self._rows = [self._u * 0, self._u * 0 + 1 / self._roots[0]]

    def _extend(self, count: int) -> None:
        while len(self._a) < count:
            before, row = self._rows[-2:]
            following = self._u * row - before * self._roots[-1]
            self._a.append(((following * row) @ self._w).mid())
            following = following - row * self._a[-1]
            self._roots.append(((following * following) @ self._w).mid().sqrt().mid())
            self._rows.append(_middles(following / self._roots[-1]))

    def gain(self, count: int) -> float:
        """The logarithm of the factor by which one more node lowers the error of a moment."""
        self._extend(count)
        return 2 * max(math.log(self._panel.rho / 2) - log_size(self._roots[count]), 0.3)

    def estimate(self) -> int:
        """Predict the nodes that the moments need, from a Gauss rule's error on its first inexact
        term.
        """
        excess = 2 * log_size(self._roots[0]) + 4 * max(self._panel.log_bound, 0) + 1
        for count in range(1, self.most):
            excess -= self.gain(count)
            if excess <= self._log_tolerance:
                return count
        return self.most

    def rule(self, count: int) -> PanelRule:
        """The rule of `count` nodes. Its weights integrate the function's interpolant at those
        nodes against each basis polynomial.
        """
        self._extend(count)
        u = _zeros(self._a[:count], self._roots[: count + 1])
        if not all(abs(node) <= 1 for node in u):
            raise Unprovable("a quadrature rule could not be built")
        own = Polynomials(self._a[:count], self._roots, None)
        values = _middles(own.at(u) / self._roots[0])
        lagrange = values / (values * values).sum(axis=0)
        products = self._weighted * matrix(np.array(self._rows[1 : count + 1]).T)
        weights = _middles(entries(products.mid() * matrix(lagrange)))

        misses = self._integrals - matrix(weights) * matrix(_chebyshev(u, self._terms).T)
        rho = arb(self._panel.rho)
        decay = balls(rho**-k for k in range(self._terms + 1))
        known = entries(matrix(abs(entries(misses))) * matrix(decay[:, None]))[:, 0]
        sizes = abs(weights).sum(axis=1) + balls(
            [self._panel.mass, *[self._panel.reach] * (len(weights) - 1)]
        )
        errors = 2 * (known + (sizes * decay[-1] + self._error * rho) / (rho - 1))
        return PanelRule(u * self._half + self._middle, weights, errors[0].upper(), largest(errors))


def _middles(values: Array) -> Array:
    return elementwise(arb.mid, values)


def _rho_of(u: acb) -> Ball:
    """A bound on |T_k|^(1/k) over a ball. The sum of the distances to ±1 is greatest at a
    corner.
    """
    x, y = u.real.abs_upper(), u.imag.abs_upper()
    semi_axis = (abs(acb(x - 1, y)) + abs(acb(x + 1, y))).upper() / 2
    return (semi_axis + (semi_axis * semi_axis - 1).abs_upper().sqrt()).upper()


def _chebyshev(u: Array, degree: int) -> Array:
    rows, twice = [u * 0 + 1, u], 2 * u
    while len(rows) <= degree:
        rows.append(twice * rows[-1] - rows[-2])
    return np.array(rows)


def _zeros(a: list[Ball], roots: list[Ball]) -> Array:
    """The zeros of the orthogonal polynomial of degree len(a). They are found as eigenvalues in
    doubles, and then polished by Newton's method.
    """
    inner = [float(root) for root in roots[1:-1]]
    jacobi = np.diag([float(centre - a[0]) for centre in a]) + np.diag(inner, -1)
    u = balls(map(arb, np.linalg.eigvalsh(jacobi).tolist())) + a[0]
    before, monic = arb_poly([0]), arb_poly([1])
    for centre, root in zip(a, roots, strict=False):
        before, monic = monic, arb_poly([-centre, 1]) * monic - before * (root * root)
    slope = monic.derivative()
    for _ in range(math.ceil(math.log2(ball_bits() / 40))):
        u = balls((x - monic(x).mid() / slope(x).mid()).mid() for x in u)
    return u
