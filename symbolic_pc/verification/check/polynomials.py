"""An input's orthonormal polynomials and Gauss rules, rebuilt from the paper's inner products.

Nothing here uses a classical formula, the Fejér rule or Newton's method, which are what it checks.
"""

from __future__ import annotations

from collections.abc import Iterable

import gmpy2
import numpy as np
import sympy as sp
from mpmath.matrices.eigen_symmetric import tridiag_eigen

from ...arithmetic.agreement import shared_digits
from ...arithmetic.kinds import MPFR
from ...arithmetic.precise import Array, Real, context, real, reals, to_mpmath
from ...laws.base import Law
from ...laws.integration.subintervals import require_moments
from ...laws.integration.tanh_sinh import Integrator, Level


class ReferenceAxis:
    """Works in the germ's variable z, at the precision in force. `digits` falls if an integral falls short."""

    def __init__(self, law: Law, digits: float, kinks: Iterable[sp.Expr] = ()) -> None:
        self.germ, origin = law.germ
        self._origin = None if origin is None else real(origin)
        self.integrator = Integrator(
            self.germ, [k if origin is None else sp.log(k - origin) for k in kinks]
        )
        self.digits = float(digits)
        self._a: list[Real] = []
        self._b: list[Real] = []
        self._norms: list[Real] = []
        self._monic: dict[Level, tuple[int, Array, Array]] = {}
        self._rules: dict[int, tuple[Array, Array]] = {}

    def to_input(self, z: Array) -> Array:
        return z if self._origin is None else self._origin + MPFR.exp(z)

    def from_input(self, x: Array) -> Array:
        return x if self._origin is None else MPFR.log(x - self._origin)

    def recurrence(self, n: int) -> tuple[Array, Array]:
        if n > len(self._a):
            require_moments(self.germ, 2 * n - 1, f"a rule of {n} nodes")
        while len(self._a) < n:
            (norm, first, _), reached = self.integrator.quad(
                self._inner_products, _agreement, self.digits
            )
            self.digits = min(self.digits, reached)
            self._a.append(first / norm + (self._a[0] if self._a else 0))
            self._b.append(norm / self._norms[-1] if self._norms else real(1))
            self._norms.append(norm)
        return reals(self._a[:n]), reals(self._b[:n])

    def _inner_products(self, level: Level) -> Array:
        """⟨Ψ, Ψ⟩, ⟨(z − a_0)·Ψ, Ψ⟩ and that integrand's size, for the newest monic polynomial Ψ."""
        z = level.nodes
        degree, before, current = self._monic.get(level, (0, z * 0, z * 0 + 1))
        for k in range(degree, len(self._a)):
            before, current = current, (z - self._a[k]) * current - self._b[k] * before
        self._monic[level] = len(self._a), before, current
        squares, offset = level.weights * current * current, z - (self._a[0] if self._a else 0)
        return reals([squares.sum(), (squares * offset).sum(), (squares * abs(offset)).sum()])

    def polynomials(self, z: Array, degree: int) -> Array:
        """The orthonormal polynomials (degree + 1, points)."""
        a, b = self.recurrence(degree + 1)
        rows = [z * 0, z * 0 + 1]
        for k in range(degree):
            rows.append((z - a[k]) * rows[-1] - b[k] * rows[-2])
        return np.array(rows[1:]) / MPFR.sqrt(np.cumprod(b))[:, None]

    def rule(self, n: int) -> tuple[Array, Array]:
        """Nodes in z, from mpmath's tridiagonal eigensolver, and their weights."""
        if n not in self._rules:
            (a, b), ctx = self.recurrence(n), context()
            diagonal = [to_mpmath(value - a[0], ctx) for value in a]
            tridiag_eigen(
                ctx, diagonal, [*(to_mpmath(gmpy2.sqrt(value), ctx) for value in b[1:]), ctx.zero]
            )
            z = reals(diagonal) + a[0]
            self._rules[n] = z, 1 / (self.polynomials(z, n - 1) ** 2).sum(axis=0)
        return self._rules[n]


def _agreement(new: Array, old: Array) -> float:
    return shared_digits(new[:2], old[:2], new[[0, 2]])
