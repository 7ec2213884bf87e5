"""Large chains by sparse linear algebra, with a bound on the relative error of every probability.

With one state pinned, the balance equations form an M-matrix A with diagonal D. Rounding acts like an
error of one unit in D, which changes the solution x by at most eps·A⁻¹·D·x; one more solve gives that.
It is small when the pinned state is likely and quickly reached. If it is not small, the solution is
refined or given up.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...arithmetic.precise import Array
from ..graph import Graph
from .krylov import GaussSeidel

_EPS = 2.0**-52
SMALLEST = 1e-290
_MAX_SEPARATOR = 5_000


@dataclass(frozen=True, eq=False)
class Pinned:
    """A solution, with the means to correct it."""

    weights: Array
    pin: int
    correction: Callable[[Array], Array]
    """From the imbalance of each state, inflow minus outflow, to the change that removes it."""
    growth: float
    """A bound on how much the correction magnifies a relative imbalance."""


def sparse_solver(graph: Graph) -> SparseSolver:
    if "sparse" not in graph.memo:
        graph.memo["sparse"] = SparseSolver(graph)
    solver: SparseSolver = graph.memo["sparse"]
    return solver


class _Layout:
    """The matrix in a given order of the states, as compressed columns that all points share."""

    def __init__(self, graph: Graph, place: Array) -> None:
        diagonal = np.arange(graph.size)
        self.graph, self.place, self.state = graph, place, np.argsort(place)
        rows, columns = (
            place[np.append(ends, diagonal)] for ends in (graph.targets, graph.sources)
        )
        self._order = np.lexsort((rows, columns))
        self._rows = rows[self._order].astype(np.int32)
        self._starts = np.searchsorted(columns[self._order], np.arange(graph.size + 1)).astype(
            np.int32
        )

    def matrix(self, rates: Array, exits: Array, pin: int | None) -> Any:
        from scipy.sparse import csc_array

        data = np.append(np.where(self.graph.targets == pin, 0, -rates), exits)[self._order]
        return csc_array((data, self._rows, self._starts), shape=(self.graph.size,) * 2)

    def factors(self, rates: Array, exits: Array, pin: int | None, order: str = "NATURAL") -> Any:
        from scipy.sparse.linalg import splu

        options = {"SymmetricMode": True}
        return splu(
            self.matrix(rates, exits, pin), permc_spec=order, diag_pivot_thresh=0, options=options
        )

    def inverse(self, rates: Array, exits: Array, pin: int | None) -> Callable[..., Array]:
        factors = self.factors(rates, exits, pin)
        return lambda right, trans="N": factors.solve(right[self.state], trans)[self.place]


class SparseSolver:
    def __init__(self, graph: Graph) -> None:
        from scipy.sparse import coo_array, csgraph

        self.graph, self._natural = graph, _Layout(graph, np.arange(graph.size))
        # The widest breadth-first level estimates the largest dense block in the LU factors.
        pattern = coo_array(
            (np.ones(len(graph.sources)), (graph.sources, graph.targets)), (graph.size,) * 2
        )
        depth = csgraph.dijkstra(pattern.tocsr(), directed=False, indices=0, unweighted=True)
        separator = int(np.bincount(depth.astype(int)).max())
        self._iterate_first = graph.size > 1500 and separator**2 > 30 * graph.size
        self._can_factor = separator <= _MAX_SEPARATOR or len(graph.sources) < 4 * graph.size

    @cached_property
    def _ordered(self) -> _Layout:
        ones = np.ones(len(self.graph.sources))
        factors = self._natural.factors(ones, self._exits(ones) + 1, None, "MMD_AT_PLUS_A")
        return _Layout(self.graph, factors.perm_c)

    def _exits(self, rates: Array) -> Array:
        return np.bincount(self.graph.sources, rates, self.graph.size)

    def solve(self, table: Array) -> Array:
        """The stationary distribution (states, points); NaN where its accuracy cannot be established."""
        result, last = np.full((table.shape[1], self.graph.size), np.nan), None
        for point, column in enumerate(table.T):
            rates = column[self.graph.entries]
            found = self.pinned(rates / rates.max(), last) if rates.all() else None
            if found is not None:
                result[point] = last = found.weights / found.weights.sum()
        return result.T

    def pinned(self, rates: Array, guess: Array | None) -> Pinned | None:
        """`guess` is the solution at a nearby point, if there is one."""
        exits, found = self._exits(rates), None
        with np.errstate(all="ignore"):
            if self._iterate_first:
                found = self._by_iteration(rates, exits, guess)
            if found is None and self._can_factor and guess is not None:
                found = self._by_factors(rates, exits, int(guess.argmax()))
            if found is None and self._can_factor:
                # The likeliest state is where a chain that is killed very slowly spends most of its time.
                visits = self._ordered.inverse(rates, exits * (1 + 1e-11), None)(
                    np.ones(len(exits))
                )
                found = self._by_factors(rates, exits, int(visits.argmax()))
        return found

    def _by_factors(self, rates: Array, exits: Array, pin: int) -> Pinned | None:
        try:
            inverse = self._ordered.inverse(rates, exits, pin)
        except RuntimeError:  # a pivot cancelled to exactly zero
            return None
        weights = inverse(exits * (np.arange(len(exits)) == pin))
        seen = weights > SMALLEST
        if not (weights >= 0).all() or not weights.max() < 1e6:
            return None
        growth = (inverse(exits * weights)[seen] / weights[seen]).max()
        if not seen.all():
            # A likely region could hide beyond states that underflow, but it would be slow to leave.
            growth = max(growth, np.abs(inverse(exits, "T")).max())
        found = Pinned(weights, pin, inverse, growth)
        return found if growth * _EPS < 1e-12 else self._refined(found, rates, exits)

    def _by_iteration(self, rates: Array, exits: Array, guess: Array | None) -> Pinned | None:
        sweeps = GaussSeidel(self._natural.matrix(rates, exits, None))
        weights = sweeps.relaxed(
            np.ones(len(exits)) if guess is None else np.maximum(guess, SMALLEST)
        )
        pin = int((weights * exits).argmax())
        system = GaussSeidel(self._natural.matrix(rates, exits, pin))
        for _ in range(12):
            if not weights.min() > SMALLEST:
                return None
            imbalance = self._imbalance(rates, exits, weights, pin)
            change = system.solved(imbalance, weights, 1e-6) / weights
            if np.abs(change).max() < 1e-3:
                break
            weights = sweeps.relaxed(weights * np.maximum(1 + change, 1e-4))
        weights = weights * np.maximum(1 + change, 1e-4)
        # A positive y with A·y ≥ D·x/2 proves that A⁻¹·D·x ≤ 2y, however y was found.
        bound = system.solved(exits * weights, weights, 1e-7)
        if not (bound > 0).all() or not (system.matrix @ bound >= exits * weights / 2).all():
            return None
        growth = 2 * (bound / weights).max()
        found = Pinned(weights, pin, lambda right: system.solved(right, weights, 1e-9), growth)
        found = self._refined(found, rates, exits)  # type: ignore[assignment]
        if found is None:
            return None
        left = np.abs(
            self._imbalance(rates, exits, found.weights, pin) / (exits * found.weights)
        ).max()
        return found if left < 1e-14 else None

    def _refined(self, found: Pinned, rates: Array, exits: Array) -> Pinned | None:
        weights, seen = found.weights, found.weights > SMALLEST
        for _ in range(10 if found.growth * _EPS < 1e-2 else 0):
            change = found.correction(self._imbalance(rates, exits, weights, found.pin))
            weights = weights + change
            if np.abs(change[seen] / weights[seen]).max() < 1e-13:
                return replace(found, weights=np.maximum(weights, 0))
        return None

    def _imbalance(self, rates: Array, exits: Array, weights: Array, pin: int) -> Array:
        """Inflow minus outflow. Each flow is split at its state's scale, so the leading parts add exactly."""
        flows, scale = (
            weights[self.graph.sources] * rates,
            np.ldexp(8.0, np.frexp(exits * weights)[1]),
        )
        leading, rest = np.zeros((2, len(exits)))
        for ends, sign in ((self.graph.targets, 1), (self.graph.sources, -1)):
            head = (flows + scale[ends]) - scale[ends]
            leading += sign * np.bincount(ends, head, len(exits))
            rest += sign * np.bincount(ends, flows - head, len(exits))
        return np.where(np.arange(len(exits)) == pin, 0, leading + rest)
