"""The reference axis of an input that has only a few values, its *atoms*.

An integral over it is a finite sum, and its only rule is the atoms themselves. Its polynomials come
from the Lanczos process with full reorthogonalisation, which is stable where their recurrence is
not. See G. H. Golub and C. F. Van Loan, "Matrix Computations", fourth edition, 2013, chapter 10.
"""

from __future__ import annotations

from collections.abc import Callable

import gmpy2
import numpy as np

from ...arithmetic.kinds import MPFR
from ...arithmetic.precise import Array, bits_for, current_bits, log10, precision, real, reals
from ...laws.base import Law
from ...laws.integration.tanh_sinh import Level
from .polynomials import ReferenceAxis

_GUARD_DIGITS = 10
"""For the rounding in sums over a few hundred atoms."""


class AtomAxis(ReferenceAxis):
    """`digits` never falls, since nothing here is approximated."""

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
        """At atoms, which may have been rounded to doubles."""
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
    """Atoms that are close for their size cost digits, as do rare ones. Both may cost twice."""
    x = level.nodes
    return 2 * (log10(abs(x).max() / np.diff(x).min()) - log10(level.weights.min()))
