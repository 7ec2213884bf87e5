"""One input's orthonormal polynomials and Gauss rules, in a standardised variable."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sympy as sp

from ..arithmetic.precise import (
    Array,
    bits_for,
    current_bits,
    exp,
    is_precise,
    log,
    precision,
    sqrt,
)
from ..formulas.evaluation import constants
from ..laws import Law, LogNormal, Normal, Truncated, Uniform
from ..laws.custom import Shifted
from .gauss import DOUBLE_DIGITS, jacobi_eigenvalues, precise_rule
from .recurrence import is_classical, precise_recurrence

MAX_NODES = 300


@dataclass(frozen=True, eq=False)
class Rule:
    nodes: Array
    """In the input's own variable."""
    weights: Array
    polynomials: Array
    """Row k is the orthonormal polynomial of degree k at the nodes."""


def germ_of(law: Law) -> tuple[Law, sp.Expr | None]:
    """The law of the variable that the polynomials are in, and c if that variable is log(x − c).

    Polynomials in a lognormal variable are incomplete: an expansion in them converges to the wrong
    function.
    """
    if isinstance(law, LogNormal):
        return Normal(*law.arguments), sp.S.Zero
    if isinstance(law, Shifted | Truncated) and law.support[1] == sp.oo:
        germ, origin = germ_of(law.law)
        if origin is not None and isinstance(law, Shifted):
            return germ, origin + law.shift
        if origin is not None:
            low = law.support[0] - origin
            return (germ if low == 0 else Truncated(germ, sp.log(low), sp.oo)), origin
    return law, None


def orthonormal(z: Array, a: Array, root_b: Array) -> Array:
    """Polynomials 0 … len(a) − 1 at z, by their recurrence."""
    values = np.empty((len(a), *z.shape), dtype=z.dtype)
    values[0] = current = z * 0 + 1
    behind = 0
    for k, (shift, scale) in enumerate(zip(a.tolist(), root_b[1:].tolist(), strict=False), 1):
        current, behind = ((z - shift) * current - behind) / scale, scale * current
        values[k] = current
    return values


def _standard_recurrence(kind: type[Law], n: int) -> tuple[Array, Array]:
    """For laws that only shift and stretch, so that all inputs of a kind share their rules."""
    b = (k if kind is Normal else 3 * k**2 / (4 * k**2 - 1) for k in range(1, n))
    return np.zeros(n), np.array([1.0, *map(math.sqrt, b)])


@lru_cache(maxsize=256)
def _double_rule(
    a_values: tuple[float, ...], b_values: tuple[float, ...]
) -> tuple[Array, Array, Array]:
    a, root_b = np.array(a_values), np.array(b_values)
    z = jacobi_eigenvalues(a, root_b)
    with np.errstate(all="ignore"):
        if len(a) > 12:  # one Newton step, with the derivative from the Christoffel–Darboux formula
            p = orthonormal(z, a, root_b)
            z = z - np.nan_to_num(
                ((z - a[-1]) * p[-1] - root_b[-1] * p[-2]) * p[-1] / (p * p).sum(axis=0),
                posinf=0,
                neginf=0,
            )
        if not a.any():
            z = (z - z[::-1]) / 2
        p = orthonormal(z, a, root_b)
        weights = 1 / (p * p).sum(axis=0)
    if not weights.min() > 0:  # far out in a tail, where the weight is below the range of doubles
        lost = ~(weights > 0)
        weights[lost], p[:, lost] = 0, 0
    return z, weights / weights.sum(), p


class Axis:
    """In doubles, or with `precise` at the precision that is in force when it is made and used."""

    def __init__(self, law: Law, precise: bool = False) -> None:
        self.law, self.precise = law, precise
        self.germ, origin = germ_of(law)
        self._origin = None if origin is None else constants([origin], precise)[0]
        self.max_nodes = (
            64
            if not is_classical(self.germ)
            else MAX_NODES
            if math.isfinite(law.bounds[1])
            else 128
        )
        """Where refinement stops: recurrences without a formula grow slow, and far weights underflow."""
        self._rules: dict[int, Rule] = {}
        self._a = self._root_b = np.empty(0)

    def _extend(self, n: int) -> None:
        if n <= len(self._a):
            return
        if not self.precise and isinstance(self.germ, Normal | Uniform):
            self._a, self._root_b = _standard_recurrence(type(self.germ), max(n, 2))
            self.centre, self.scale = self.germ.floats
            if isinstance(self.germ, Uniform):
                self.centre, self.scale = (
                    sum(self.germ.floats) / 2,
                    float(self.germ.high - self.germ.low) / 12**0.5,
                )
        else:
            digits = int(current_bits() * 0.302) if self.precise else DOUBLE_DIGITS
            a, b = precise_recurrence(self.germ, max(n, 2), digits)
            with precision(bits_for(digits + 40)):
                root_b = sqrt(b)
                parts = (
                    np.array([a[0], root_b[1]]),
                    (a - a[0]) / root_b[1],
                    np.append(b[0], root_b[1:] / root_b[1]),
                )
            (self.centre, self.scale), self._a, self._root_b = (
                p if self.precise else p.astype(float) for p in parts
            )

    def coefficients(self, n: int) -> tuple[Array, Array]:
        """a_k and √b_k for k < n, in the standardised variable."""
        self._extend(n)
        return self._a[:n], self._root_b[:n]

    def rule(self, n: int) -> Rule:
        if n not in self._rules:
            a, root_b = self.coefficients(n)
            if self.precise:
                z, weights = precise_rule(a, root_b**2)
                polynomials = orthonormal(z, a, root_b)
            else:
                z, weights, polynomials = _double_rule(tuple(a.tolist()), tuple(root_b.tolist()))
            nodes = self.centre + self.scale * z
            self._rules[n] = Rule(
                nodes if self._origin is None else self._origin + exp(nodes), weights, polynomials
            )
        return self._rules[n]

    def polynomials(self, x: Array, degree: int) -> Array:
        """The orthonormal polynomials up to `degree`, at values of the input."""
        a, root_b = self.coefficients(degree + 1)
        assert is_precise(x) == self.precise
        germ = x if self._origin is None else log(x - self._origin)
        return orthonormal((germ - self.centre) / self.scale, a, root_b)

    @property
    def is_logarithmic(self) -> bool:
        return self._origin is not None

    @property
    def conditioning(self) -> float:
        """By how much rounding a node to the working precision is magnified in the standardised variable."""
        self._extend(2)
        return float((abs(self.centre) + (self._origin is not None)) / self.scale)
