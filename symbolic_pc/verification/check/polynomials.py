"""An input's orthonormal polynomials and Gauss rules, rebuilt from their inner products.

The monic orthogonal polynomials obey Ψ_{k+1} = (z − a_k)·Ψ_k − b_k·Ψ_{k−1}. Stieltjes' procedure
finds a_k = ⟨z·Ψ_k, Ψ_k⟩/⟨Ψ_k, Ψ_k⟩ and b_k = ⟨Ψ_k, Ψ_k⟩/⟨Ψ_{k−1}, Ψ_{k−1}⟩ in turn, here by
tanh–sinh quadrature. The Gauss nodes are the eigenvalues of the Jacobi matrix of the a_k and √b_k.
See W. Gautschi, "Orthogonal Polynomials: Computation and Approximation", Oxford, 2004.

A discrete input has only a few values, its *atoms*. Its polynomials come from the Lanczos process
with full reorthogonalisation, which is stable where their recurrence is not. See G. H. Golub and C.
F. Van Loan, "Matrix Computations", fourth edition, 2013, chapter 10.

Nothing here uses a classical formula, the Fejér rule or Newton's method, which are what it checks.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable

import gmpy2
import numpy as np
import sympy as sp
from mpmath.matrices.eigen_symmetric import tridiag_eigen

from ...arithmetic.agreement import shared_digits
from ...arithmetic.kinds import MPFR
from ...arithmetic.precise import (
    Array,
    Real,
    bits_for,
    context,
    current_bits,
    log10,
    precision,
    real,
    reals,
    to_mpmath,
)
from ...laws.base import Law
from ...laws.integration.subintervals import require_moments
from ...laws.integration.tanh_sinh import Integrator, Level
from ...laws.logarithm import Basis, germ_in

_GUARD_DIGITS = 10
"""A discrete input's polynomials get this many spare digits, for sums over a few hundred atoms."""


class ReferenceAxis:
    """One input's polynomials and Gauss rules, at the working precision.

    They are in a variable z, the *germ*, which is the input x itself or log(x − origin). Integrals
    are cut at the `kinks`. `digits` starts as the number wanted, and falls if an integral falls
    short.
    """

    atoms: int | None = None
    """The number of values of a discrete input, or None if the input has a density."""

    def __init__(
        self, law: Law, digits: float, kinks: Iterable[sp.Expr] = (), basis: Basis = "standard"
    ) -> None:
        self.germ, origin = germ_in(basis, law)
        self._origin = None if origin is None else real(origin)
        cuts = [kink if origin is None else sp.log(kink - origin) for kink in kinks]
        self.integrator = Integrator(self.germ, cuts)
        self.digits = float(digits)
        self._a: list[Real] = []
        self._b: list[Real] = []
        self._norms: list[Real] = []
        self._monic: dict[Level, tuple[int, Array, Array]] = {}
        """At each level's nodes: the degree k that was reached, Ψ_{k−1} and Ψ_k."""
        self._rules: dict[int, tuple[Array, Array]] = {}

    def quad(
        self,
        sums: Callable[[Level], Array],
        agreement: Callable[[Array, Array], float],
        digits: float,
        *,
        far: bool = False,
    ) -> tuple[Array, float]:
        """Integrals against the law, as for `Integrator.quad`."""
        return self.integrator.quad(sums, agreement, digits, far=far)

    def level_rule(self, level: int) -> tuple[Array, Array]:
        """The rule that a sparse fit uses at a level."""
        return self.rule(level + 1)

    def to_input(self, z: Array) -> Array:
        """The input's values at those of the germ."""
        return z if self._origin is None else self._origin + MPFR.exp(z)

    def from_input(self, x: Array) -> Array:
        """The germ's values at those of the input."""
        return x if self._origin is None else MPFR.log(x - self._origin)

    def recurrence(self, n: int) -> tuple[Array, Array]:
        """The first n of the a_k and of the b_k."""
        if n > len(self._a):
            require_moments(self.germ, 2 * n - 1, f"a rule of {n} nodes")
        while len(self._a) < n:
            products, reached = self.quad(self._inner_products, _agreement, self.digits, far=True)
            norm, first_moment, _ = products
            self.digits = min(self.digits, reached)
            self._a.append(first_moment / norm + self._centre)
            self._b.append(norm / self._norms[-1] if self._norms else real(1))
            self._norms.append(norm)
        return reals(self._a[:n]), reals(self._b[:n])

    @property
    def _centre(self) -> Real:
        """The mean a_0, once it is known. Moments about it do not cancel for a narrow law."""
        return self._a[0] if self._a else 0

    def _inner_products(self, level: Level) -> Array:
        """⟨Ψ, Ψ⟩, ⟨(z − a_0)·Ψ, Ψ⟩ and ⟨|z − a_0|·Ψ, Ψ⟩, for the newest monic polynomial Ψ."""
        z = level.nodes
        degree, before, current = self._monic.get(level, (0, z * 0, z * 0 + 1))
        for k in range(degree, len(self._a)):
            before, current = current, (z - self._a[k]) * current - self._b[k] * before
        self._monic[level] = len(self._a), before, current
        squares = level.weights * current * current
        centred = z - self._centre
        return reals([squares.sum(), (squares * centred).sum(), (squares * abs(centred)).sum()])

    def polynomials(self, z: Array, degree: int) -> Array:
        """The orthonormal polynomials, with shape (degree + 1, points)."""
        a, b = self.recurrence(degree + 1)
        rows = [z * 0, z * 0 + 1]
        for k in range(degree):
            rows.append((z - a[k]) * rows[-1] - b[k] * rows[-2])
        return np.array(rows[1:]) / MPFR.sqrt(np.cumprod(b))[:, None]

    def in_doubles(self, x: Array, degree: int) -> Array:
        """The polynomials at values of the input that are doubles, for a rough comparison."""
        a, b = (part.astype(float) for part in self.recurrence(degree + 1))
        z, roots = x if self._origin is None else np.log(x - float(self._origin)), np.sqrt(b)
        rows = [z * 0, z * 0 + 1]
        for k in range(degree):
            rows.append(((z - a[k]) * rows[-1] - roots[k] * rows[-2]) / roots[k + 1])
        return np.array(rows[1:])

    def rule(self, n: int) -> tuple[Array, Array]:
        """The n Gauss nodes in z, and their weights."""
        if n not in self._rules:
            z = _jacobi_eigenvalues(*self.recurrence(n))
            weights = 1 / (self.polynomials(z, n - 1) ** 2).sum(axis=0)  # Christoffel's numbers
            self._rules[n] = z, weights
        return self._rules[n]


def _jacobi_eigenvalues(a: Array, b: Array) -> Array:
    ctx = context()
    diagonal = [to_mpmath(value - a[0], ctx) for value in a]
    off_diagonal = [to_mpmath(gmpy2.sqrt(value), ctx) for value in b[1:]]
    tridiag_eigen(ctx, diagonal, [*off_diagonal, ctx.zero])  # leaves them in `diagonal`
    return reals(diagonal) + a[0]


def _agreement(new: Array, old: Array) -> float:
    """The digits that two sets of inner products share. The second product may be zero, so it is
    measured against the third.
    """
    return shared_digits(new[:2], old[:2], new[[0, 2]])


class AtomAxis(ReferenceAxis):
    """The axis of a discrete input. Its integrals are finite sums, and its only rule is its atoms.

    Nothing is approximated, so `digits` never falls.
    """

    def __init__(self, law: Law, digits: float) -> None:
        self.germ, self._origin, self.digits = law, None, float(digits)
        atoms = law.atoms or ((), ())
        self.atoms = len(atoms[0])
        self._level = Level(*map(reals, atoms))
        self._doubles = self._level.nodes.astype(float)
        self._bits = current_bits() + bits_for(_digits_lost(self._level) + _GUARD_DIGITS)
        with precision(self._bits):
            self._x, self._weights = map(reals, atoms)
            self._rows = [self._x * 0 + 1]
            """The orthonormal polynomials so far, at the atoms."""
            self._a, self._b = [self._weights @ self._x], [real(1)]

    def quad(
        self,
        sums: Callable[[Level], Array],
        agreement: Callable[[Array, Array], float],
        digits: float,
        *,
        far: bool = False,
    ) -> tuple[Array, float]:
        return sums(self._level), np.inf

    def recurrence(self, n: int) -> tuple[Array, Array]:
        with precision(self._bits):
            while len(self._rows) < n:
                rows = np.array(self._rows)
                following = self._x * rows[-1]
                for _ in range(2):  # once would let the loss of orthogonality compound
                    following = following - (rows @ (self._weights * following)) @ rows
                self._b.append(self._weights @ following**2)
                self._rows.append(following / gmpy2.sqrt(self._b[-1]))
                self._a.append(self._weights @ (self._x * self._rows[-1] ** 2))
        return reals(self._a[:n]), reals(self._b[:n])

    def polynomials(self, z: Array, degree: int) -> Array:
        """The orthonormal polynomials at the atoms nearest to z, which may have been rounded."""
        self.recurrence(degree + 1)
        rows = reals(self._rows[: degree + 1])
        if z is self._level.nodes:
            return rows
        return rows[:, abs(z.astype(float)[:, None] - self._doubles).argmin(axis=1)]

    def in_doubles(self, x: Array, degree: int) -> Array:
        table = self.polynomials(self._level.nodes, degree).astype(float)
        return table[:, np.searchsorted((self._doubles[1:] + self._doubles[:-1]) / 2, x)]

    def rule(self, n: int) -> tuple[Array, Array]:
        return self._level.nodes, self._level.weights

    def level_rule(self, level: int) -> tuple[Array, Array]:
        if level:
            return self.rule(level + 1)
        median = np.flatnonzero(self._doubles == self.germ.typical)[:1]
        return self._level.nodes[median], MPFR.full(1, 1)


def _digits_lost(level: Level) -> float:
    """The digits that the Lanczos process may lose, to atoms that are close for their size and to
    rare ones. Each loss is counted twice, since inner products square it.
    """
    x = level.nodes
    return 2 * (log10(abs(x).max() / np.diff(x).min()) - log10(level.weights.min()))
