"""An *axis*: one input's orthonormal polynomials and Gauss rules.

The polynomials are in the law's germ, which is the input or its logarithm. They are computed in the
*standardised* germ z, of mean 0 and variance 1, so that a narrow law far from zero loses no digits.

An input with m atoms has only m polynomials, and every rule of its axis is the atoms themselves:
a smaller Gauss rule would ask for the model between them, where it may mean nothing.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ..arithmetic.kinds import DOUBLE, MPFR, Arithmetic
from ..arithmetic.precise import Array, bits_for, precision
from ..core.errors import LimitError
from ..laws import Law
from ..laws.logarithm import Basis, germ_in
from .atoms import atom_count, atom_table, require_polynomials
from .gauss import jacobi_eigenvalues, precise_rule
from .recurrence import DOUBLE_DIGITS, GUARD_DIGITS_FOR_CENTRING, precise_recurrence

MAX_NODES = 300
"""The most nodes, or atoms, that one input may have."""
_MAX_UNBOUNDED_NODES = 128
"""The most nodes for a law without an upper end. With more, a gamma law's far weights underflow."""
_MAX_DISCRETISED_NODES = 64
"""The most nodes for a law whose recurrence has no formula. In precise numbers, more may take many
seconds.
"""
_POLISHED_ABOVE = 12
"""A rule with more nodes than this gets a Newton step, or its outer weights would lose a digit."""
_ATOM_ROUNDINGS = 2
"""A value within this many roundings of an atom is taken for that atom, rounded differently."""


@dataclass(frozen=True, eq=False)
class Rule:
    """A Gauss rule, with the polynomials at its nodes."""

    nodes: Array
    """The nodes, in the input's own variable and not in its germ."""
    weights: Array
    polynomials: Array
    """Row k is the orthonormal polynomial of degree k at the nodes."""

    @property
    def projector(self) -> Array:
        """The matrix that takes values at the nodes to coefficients."""
        return self.polynomials * self.weights


def orthonormal(z: Array, a: Array, root_b: Array) -> Array:
    """Evaluate the orthonormal polynomials of degrees 0 to len(a) − 1 at z, by their recurrence."""
    values = np.empty((len(a), *z.shape), dtype=z.dtype)
    values[0] = current = z * 0 + 1
    behind = 0
    for k, (shift, scale) in enumerate(zip(a.tolist(), root_b[1:].tolist(), strict=False), 1):
        current, behind = ((z - shift) * current - behind) / scale, scale * current
        values[k] = current
    return values


@lru_cache(maxsize=256)
def double_rule(a_values: tuple[float, ...], root_b_values: tuple[float, ...]) -> Rule:
    """Return the Gauss rule of a standardised law in doubles. Inputs of one shape share it."""
    a, root_b = np.array(a_values), np.array(root_b_values)
    z = jacobi_eigenvalues(a, root_b)
    with np.errstate(all="ignore"):
        if len(a) > _POLISHED_ABOVE:  # a Newton step, by the Christoffel–Darboux formula
            p = orthonormal(z, a, root_b)
            step = ((z - a[-1]) * p[-1] - root_b[-1] * p[-2]) * p[-1] / (p * p).sum(axis=0)
            z = z - np.nan_to_num(step, posinf=0, neginf=0)
        if not a.any():  # a symmetric law
            z = (z - z[::-1]) / 2
        p = orthonormal(z, a, root_b)
        weights = 1 / (p * p).sum(axis=0)
    if not weights.min() > 0:  # far out in a tail, where the weight is below the range of doubles
        lost = ~(weights > 0)
        weights[lost], p[:, lost] = 0, 0
    return Rule(z, weights / weights.sum(), p)


class Axis:
    """The polynomials and the Gauss rules of one input, in doubles or in precise numbers.

    An axis in precise numbers must be made and used at one working precision.
    """

    def __init__(
        self, law: Law, arithmetic: Arithmetic = DOUBLE, basis: Basis = "standard"
    ) -> None:
        arithmetic.require(DOUBLE, MPFR)
        self.law, self.arithmetic, self.basis = law, arithmetic, basis
        self.germ, origin = germ_in(basis, law)
        self._origin = None if origin is None else arithmetic.number(origin)
        self._rules: dict[int, Rule] = {}
        self._a = self._root_b = np.empty(0)
        self.atoms = atom_count(law)
        """How many values the input has, or None if it has a density."""
        if self.atoms is not None and self.atoms > MAX_NODES:
            raise LimitError(
                f"{law} has {self.atoms:,} different values, and the limit for an input is "
                f"{MAX_NODES}. Round them, or use monte_carlo."
            )

    def node_count(self, n: int) -> int:
        """Return the number of nodes in `rule(n)`."""
        return self.atoms or n

    @property
    def max_nodes(self) -> int:
        """The number of nodes at which refinement of this input stops."""
        if self.atoms is not None:
            return self.atoms
        if not self.germ.is_classical:
            return _MAX_DISCRETISED_NODES
        return MAX_NODES if math.isfinite(self.law.bounds[1]) else _MAX_UNBOUNDED_NODES

    @property
    def is_logarithmic(self) -> bool:
        return self._origin is not None

    @property
    def conditioning(self) -> float:
        """By how much the rounding of a node is magnified in the standardised variable."""
        self._extend(2)
        return float((abs(self.centre) + self.is_logarithmic) / self.scale)

    def coefficients(self, n: int) -> tuple[Array, Array]:
        """Return a_k and √b_k of the standardised germ, for k < n or for all of its atoms."""
        self._extend(n)
        return self._a[:n], self._root_b[:n]

    def rule(self, n: int) -> Rule:
        """Return the Gauss rule of n nodes.

        For a law with m atoms it is all the atoms, and the polynomials from degree m on are 0.
        """
        if self.atoms is not None:
            rule = self._atom_rule
            zeros = self.arithmetic.full((max(0, n - self.atoms), self.atoms), 0)
            return Rule(rule.nodes, rule.weights, np.vstack([rule.polynomials, zeros]))
        if n not in self._rules:
            standard = self._standard_rule(n)
            nodes = self.centre + self.scale * standard.nodes
            if self._origin is not None:
                nodes = self._origin + self.arithmetic.exp(nodes)
            self._rules[n] = Rule(nodes, standard.weights, standard.polynomials)
        return self._rules[n]

    def level_rule(self, level: int) -> Rule:
        """Return a sparse grid's rule, with the polynomials up to `level`. Level 0 has one node."""
        if self.atoms is None:
            return self.rule(level + 1)
        rule = self._atom_rule
        if level:
            return Rule(rule.nodes, rule.weights, rule.polynomials[: level + 1])
        median = rule.nodes[rule.nodes.astype(float) == self.law.typical][:1]
        return Rule(median, self.arithmetic.full(1, 1), self.arithmetic.full((1, 1), 1))

    def polynomials(self, x: Array, degree: int) -> Array:
        """Evaluate the orthonormal polynomials up to `degree` at values of the input."""
        require_polynomials(self.law, degree + 1)
        a, root_b = self.coefficients(degree + 1)
        germ = x if self._origin is None else self.arithmetic.log(x - self._origin)
        values = orthonormal((germ - self.centre) / self.scale, a, root_b)
        if self.atoms is not None:  # at the atoms the recurrence is unstable
            rule, doubles = self._atom_rule, self._atom_rule.nodes.astype(float)
            nearest = np.searchsorted((doubles[:-1] + doubles[1:]) / 2, x.astype(float))
            atoms = rule.nodes[nearest]
            on_atom = abs(x - atoms) <= _ATOM_ROUNDINGS * self.arithmetic.epsilon * abs(atoms)
            values[:, on_atom] = rule.polynomials[: degree + 1, nearest[on_atom]]
        return values

    @cached_property
    def _atom_rule(self) -> Rule:
        values, chances = self.law.atoms or ((), ())
        table = atom_table(self.law, len(values), self._digits + GUARD_DIGITS_FOR_CENTRING)
        return Rule(*map(self.arithmetic.array, (values, chances, table.values)))

    @property
    def _digits(self) -> int:
        return DOUBLE_DIGITS if self.arithmetic is DOUBLE else int(self.arithmetic.bits * 0.302)

    def _standard_rule(self, n: int) -> Rule:
        a, root_b = self.coefficients(n)
        if self.arithmetic is DOUBLE:
            return double_rule(tuple(a.tolist()), tuple(root_b.tolist()))
        z, weights = precise_rule(a, root_b**2)
        return Rule(z, weights, orthonormal(z, a, root_b))

    def _extend(self, n: int) -> None:
        """Make sure that n coefficients are known, and with them `centre` and `scale`."""
        n = self.node_count(n)
        if n <= len(self._a):
            return
        standard = self.germ.standard_form if self.arithmetic is DOUBLE else None
        if standard is not None:
            a, b = standard.recurrence(max(n, 2))
            self.centre, self.scale = standard.centre, standard.scale
            self._a, self._root_b = np.array(a), np.sqrt(b)
        else:
            self._standardise(max(n, 2))

    def _standardise(self, n: int) -> None:
        digits = self._digits
        a, b = precise_recurrence(self.germ, n, None if self.arithmetic is DOUBLE else digits)
        with precision(bits_for(digits + GUARD_DIGITS_FOR_CENTRING)):
            root_b = MPFR.sqrt(b)
            centre, scale = a[0], root_b[1]
            self.centre, self.scale = self.arithmetic.array([centre, scale])
            self._a = self.arithmetic.array((a - centre) / scale)
            self._root_b = self.arithmetic.array(np.append(b[0], root_b[1:] / scale))
