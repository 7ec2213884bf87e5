"""A chain's weights as polynomials, found from their values modulo several primes.

By the Markov chain tree theorem, π is proportional to the *tree polynomials*: for each state, the
sum over the spanning trees that lead to it of the product of their rates. A tree has one rate from
every other state, which bounds the degrees and the coefficients. At a point, the tree polynomials
are the weights of a state reduction times the product of its exit rates.

So the reduction is run on a whole grid of points, modulo a prime; the values are interpolated; and
the primes are combined. No polynomial swells on the way, and the cost is known beforehand.

References
----------
V. Anantharam and P. Tsoucas, "A proof of the Markov chain tree theorem", Statistics and Probability
Letters 8, 1989.
"""

from __future__ import annotations

import math
import random
from collections.abc import Callable, Mapping
from functools import cached_property
from itertools import islice

import numpy as np

from ...arithmetic import modular, work_limit
from ...arithmetic.modular import residues
from ...arithmetic.precise import Array
from ...arithmetic.rational import Polynomial
from ..graph import Graph
from ..solvers.gth_plan import Plan, plan_for

_MAX_RESIDUES = 200_000_000
"""The most states times points times primes. This many residues take 800 MB."""
_MAX_NODES = 2000
"""The most nodes along one axis of the grid, since its Lagrange basis is a square matrix."""
_MAX_UPDATES = 400_000
"""The most updates (see `gth_plan`) in the state reduction."""
_BLOCK_CELLS = 1_000_000
"""The most slots times points that are reduced at once, which is 8 MB of integers."""
_SPARE_PRIMES = 3
"""Extra primes to try. One is dropped if an exit rate happens to vanish somewhere on its grid."""

# Prices in the units of `work_limit`, for each prime, fitted to chains on grids and dense chains.
_PER_UPDATE, _PER_VALUE, _PER_VALUE_AND_AXIS = 8, 60, 40
_PER_STEP, _PER_NODE = 150_000, 15_000


class Interpolation:
    """Interpolates one irreducible chain. `rates` has a polynomial for each row that it uses."""

    def __init__(self, graph: Graph, rates: Mapping[int, Polynomial], one: Polynomial) -> None:
        self._graph, self._rates, self._context = graph, rates, one.context()
        self._row_of = np.searchsorted(list(rates), graph.entries)
        highest = np.zeros((graph.size, self._context.nvars()), dtype=np.int64)
        degrees = np.array([[min(int(k), _MAX_NODES) for k in p.degrees()] for p in rates.values()])
        np.maximum.at(highest, graph.sources, degrees[self._row_of])
        self._degrees: list[int] = (highest.sum(axis=0) - highest.min(axis=0)).tolist()

        # If every term has the same total degree, one variable can be set to 1 and restored later.
        totals = {int(sum(monomial)) for rate in rates.values() for monomial in rate.monoms()}
        is_homogeneous = len(totals) == 1 and max(totals) < _MAX_NODES
        self._total_degree = max(totals) * (graph.size - 1) if is_homogeneous else None
        self._restored = int(np.argmax(self._degrees))
        if self._total_degree is not None:
            self._degrees[self._restored] = 0
        self._shape = [degree + 1 for degree in self._degrees]
        self._points = math.prod(self._shape)

    @cached_property
    def _prime_count(self) -> int:
        """How many primes are needed to recover every coefficient.

        No coefficient exceeds the product, over the states, of the sum of the magnitudes of the
        coefficients of their rates.
        """
        norms = [int(sum(map(abs, rate.coeffs()))) for rate in self._rates.values()]
        outflows = [0] * self._graph.size
        for source, row in zip(self._graph.sources.tolist(), self._row_of.tolist(), strict=True):
            outflows[source] += norms[row]
        bits = 1 + sum(map(math.log2, outflows))
        return int(bits / (modular.PRIME_BITS - 0.1)) + 1

    @cached_property
    def _plan(self) -> Plan | None:
        is_small = self._graph.size * self._points * self._prime_count <= _MAX_RESIDUES
        fits = is_small and 1 < max(self._shape) <= _MAX_NODES
        return plan_for(self._graph, _MAX_UPDATES) if fits else None

    def cost(self) -> float:
        """The predicted work. It is infinite if the grid is too large to hold."""
        if self._plan is None:
            return math.inf
        size, axes = self._graph.size, sum(degree > 0 for degree in self._degrees)
        terms = sum(map(len, self._rates.values()))
        at_point = _PER_UPDATE * (self._plan.updates + terms * axes)
        at_point += size * (_PER_VALUE + _PER_VALUE_AND_AXIS * axes + self._prime_count)
        blocks = math.ceil(self._points * self._plan.slots / _BLOCK_CELLS)
        fixed = _PER_STEP * size * blocks + _PER_NODE * sum(self._shape)
        return self._prime_count * (self._points * at_point + fixed)

    def weights(self) -> list[Polynomial] | None:
        """The tree polynomials. None if they have too many terms, or a pivot is always zero."""
        found: dict[int, Array] = {}
        for prime in islice(modular.primes(), self._prime_count * 2 + _SPARE_PRIMES):
            try:
                found[prime] = self._coefficients(prime).astype(np.int32)
            except ZeroDivisionError:
                continue
            if np.count_nonzero(found[prime]) > work_limit.MAX_TERMS:
                return None
            if len(found) == self._prime_count:
                combine = modular.chinese_remainder(list(found))
                by_state = zip(*found.values(), strict=True)
                weights = [self._polynomial(np.transpose(own), combine) for own in by_state]
                return weights if self._balances(weights) else None
        return None

    def _coefficients(self, prime: int) -> Array:
        """The tree polynomials' coefficients modulo one prime, with shape (states, monomials)."""
        assert self._plan is not None
        # Evenly spaced nodes would hit the zeros of rates such as 1 − p or a − b.
        draw = random.Random(prime).sample
        nodes = [np.array(draw(range(2, prime), n) if n > 1 else [1]) for n in self._shape]
        table = np.array([self._on_grid(rate, nodes, prime) for rate in self._rates.values()])
        width = max(1, _BLOCK_CELLS // self._plan.slots)
        blocks = (table[:, start : start + width] for start in range(0, self._points, width))
        values = np.hstack(
            [_tree_values(self._plan, block[self._row_of], prime) for block in blocks]
        )
        for own in reversed([own for own in nodes if len(own) > 1]):
            basis = modular.lagrange_basis(own, prime)
            for row in values:  # one state's values stay in the cache
                # Each axis in turn is last, and then goes to the front.
                row[:] = modular.matrix_product(row.reshape(-1, len(own)), basis, prime).T.ravel()
        return values

    def _on_grid(self, rate: Polynomial, nodes: list[Array], prime: int) -> Array:
        """A rate's values modulo a prime, at every point of the grid."""
        degrees = map(int, rate.degrees())
        powers = [modular.powers(own, k, prime) for own, k in zip(nodes, degrees, strict=True)]
        total = np.zeros(self._points, dtype=np.int64)
        for monomial, coefficient in rate.terms():
            term = np.array([int(coefficient) % prime])
            for own, k in zip(powers, monomial, strict=True):
                term = residues(np.outer(term, own[int(k)]).ravel(), prime)
            total += term
        return residues(total, prime)

    def _polynomial(self, remainders: Array, combine: Callable[[Array], Array]) -> Polynomial:
        """One state's polynomial, from the remainders of its coefficients modulo each prime."""
        present = np.flatnonzero(remainders.any(axis=1))
        coefficients = combine(remainders[present])
        strides = self._points // np.cumprod(self._shape)
        exponents = present[:, None] // strides % self._shape
        if self._total_degree is not None:
            exponents[:, self._restored] = self._total_degree - exponents.sum(axis=1)
        monomials = map(tuple, exponents.tolist())
        return self._context.from_dict(dict(zip(monomials, coefficients, strict=True)))

    def _balances(self, weights: list[Polynomial]) -> bool:
        """Whether the weights satisfy the balance equations, exactly."""
        gains = [weight * 0 for weight in weights]
        for source, target, row in self._graph.rows():
            flow = weights[source] * self._rates[row]
            gains[source] -= flow
            gains[target] += flow
        return all(gain.is_zero() for gain in gains) and not weights[0].is_zero()


def _tree_values(plan: Plan, transitions: Array, prime: int) -> Array:
    """The tree polynomials (states, points), from the rate of each transition at each point."""
    rates = np.zeros((plan.slots, transitions.shape[1]), dtype=np.int64)
    rates[: len(transitions)] = transitions
    product = np.ones(transitions.shape[1], dtype=np.int64)
    for step in plan.steps:
        leaving = rates[step.outward]
        exit_rate = residues(leaving.sum(axis=0), prime)
        product = residues(product * exit_rate, prime)
        # Back substitution needs the same quotients, so they take the rates' places.
        shares = residues(rates[step.inward] * modular.inverses(exit_rate, prime), prime)
        rates[step.inward] = shares
        for share, detours in zip(shares, step.detours, strict=True):
            rates[detours] = residues(rates[detours] + share * leaving, prime)

    weights = np.empty((len(plan.steps) + 1, len(product)), dtype=np.int64)
    weights[plan.last] = product
    for step in reversed(plan.steps):
        inflows = residues(weights[step.predecessors] * rates[step.inward], prime)
        weights[step.state] = residues(inflows.sum(axis=0), prime)
    return weights
