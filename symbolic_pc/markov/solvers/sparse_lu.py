"""Solving large chains by sparse linear algebra, with a bound on every probability's error.

The balance equations have the matrix A = −Qᵀ, with the exit rates on its diagonal D. It is
singular. To *pin* a state is to drop the inflows from its row, which fixes its weight and makes A a
nonsingular M-matrix: one whose inverse has no negative entry.

Rounding acts like a relative error of ε in D, which changes the solution x by at most ε·A⁻¹·D·x.
One more solve gives that, and the *growth* is the largest ratio of A⁻¹·D·x to x. It is small when
the pinned state is likely and quickly reached. If it is not small, the solution is refined or given
up.

References
----------
W. J. Stewart, *Introduction to the Numerical Solution of Markov Chains*, Princeton, 1994.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ...arithmetic.kinds import DOUBLE
from ...arithmetic.precise import Array
from ..graph import Graph
from . import SMALLEST
from .krylov import GaussSeidel

if TYPE_CHECKING:
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import SuperLU


# What is accepted. These are chosen, not derived: the aim is twelve digits in every probability.
_MAX_ERROR = 1e-12
"""A solution whose bound, ε times its growth, is below this needs no refinement."""
_MAX_REFINABLE_ERROR = 1e-2
"""The largest bound at which refinement is tried. Each step multiplies the error by about that."""
_MAX_LAST_CHANGE = 1e-13
"""Refinement ends with a relative change below this, a digit beyond the aim."""
_MAX_IMBALANCE = 1e-14
"""The largest imbalance, relative to a state's flow, that an iterative solution may leave: some 50
ε. It is tested because an iteration that has stalled also makes only small changes.
"""
_MAX_WEIGHT = 1e6
"""The largest weight, where the pinned state has 1. A larger one shows that the pin was bad."""
_MAX_REFINEMENTS = 10
"""A solution that has not converged after this many refinements is given up."""

# How a solution is sought. These decide the speed, and whether one is found.
_MIN_STATES_TO_ITERATE = 1500
"""A chain with no more states than this always goes to LU first."""
_MAX_FILL_PER_STATE = 30
"""Iteration goes first if LU's largest dense block would have more entries than this per state."""
_MAX_SEPARATOR = 5_000
"""LU is not tried if its largest dense block would have a longer side. This one takes 200 MB."""
_THIN_TRANSITIONS_PER_STATE = 4
"""LU is always tried with fewer transitions than this for each state. Such a graph may be like a
tree, which has wide layers and yet little fill-in.
"""
_KILLING_RATE = 1e-11
"""The exit rates are raised by this share to choose a pin. It survives rounding, and so makes A
nonsingular.
"""
_MAX_ITERATIONS = 12
"""The most rough iterations, each of Gauss–Seidel sweeps and a Krylov correction."""
_ROUGHLY_RIGHT = 1e-3
"""The relative change at which refinement takes over from the first, rough iterations."""
_MIN_SHRINKAGE = 1e-4
"""No rough iteration multiplies a weight by less than this, so the weights stay positive."""
_ITERATION_TOLERANCE = 1e-6
"""The Krylov method's relative tolerance in a rough iteration."""
_BOUND_TOLERANCE = 1e-7
"""Its tolerance when it bounds the growth. That bound is verified afterwards."""
_CORRECTION_TOLERANCE = 1e-9
"""Its tolerance in a step of refinement."""


class Layout:
    """Where A's entries go in compressed columns, with state i in row and column ``place[i]``.

    It depends only on the graph, so all the points share it.
    """

    def __init__(self, graph: Graph, place: Array) -> None:
        self._graph = graph
        self._place = place
        self._state = np.argsort(place)
        diagonal = np.arange(graph.size)
        rows = place[np.append(graph.targets, diagonal)]
        columns = place[np.append(graph.sources, diagonal)]
        self._order = np.lexsort((rows, columns))
        self._rows = rows[self._order].astype(np.int32)
        starts = np.searchsorted(columns[self._order], np.arange(graph.size + 1))
        self._starts = starts.astype(np.int32)

    def matrix(self, rates: Array, exits: Array, pin: int | None) -> csc_array:
        """The matrix A, from each transition's rate and each state's exit rate."""
        from scipy.sparse import csc_array

        off_diagonal = np.where(self._graph.targets == pin, 0, -rates)
        data = np.append(off_diagonal, exits)[self._order]
        return csc_array((data, self._rows, self._starts), shape=(len(exits), len(exits)))

    def factors(
        self, rates: Array, exits: Array, pin: int | None, order: str = "NATURAL"
    ) -> SuperLU:
        """A's LU factors. An M-matrix needs no pivoting."""
        from scipy.sparse.linalg import splu

        matrix = self.matrix(rates, exits, pin)
        return splu(matrix, permc_spec=order, diag_pivot_thresh=0, options={"SymmetricMode": True})

    def inverse(self, rates: Array, exits: Array, pin: int | None) -> Callable[..., Array]:
        """A function that multiplies by A⁻¹, or by its transpose if it is also given "T"."""
        factors = self.factors(rates, exits, pin)

        def solve(right: Array, transpose: str = "N") -> Array:
            return factors.solve(right[self._state], transpose)[self._place]

        return solve


def exit_rates(graph: Graph, rates: Array) -> Array:
    """For each state, the sum of the rates out of it."""
    return np.bincount(graph.sources, rates, graph.size)


def imbalance(graph: Graph, rates: Array, exits: Array, weights: Array, pin: int) -> Array:
    """Each state's inflow minus its outflow, or 0 for the pinned state.

    The two nearly cancel. So each flow is split into a head and a small rest, by adding and taking
    away a power of two above its state's total flow. The heads then add up without rounding.
    """
    flows = weights[graph.sources] * rates
    scale = np.ldexp(8.0, np.frexp(exits * weights)[1])
    heads = np.zeros(graph.size)
    rests = np.zeros(graph.size)
    for states, sign in ((graph.targets, 1), (graph.sources, -1)):
        head = (flows + scale[states]) - scale[states]
        heads += sign * np.bincount(states, head, graph.size)
        rests += sign * np.bincount(states, flows - head, graph.size)
    return np.where(np.arange(graph.size) == pin, 0, heads + rests)


@dataclass(frozen=True, eq=False)
class Pinned:
    """A solution in which one state has the weight 1, with the means to correct it."""

    weights: Array
    pin: int
    correction: Callable[[Array], Array]
    """Maps each state's imbalance, inflow minus outflow, to the change in weights that removes it.
    """
    growth: float
    """A bound on how much the correction magnifies a relative imbalance."""


def sparse_solver(graph: Graph) -> SparseSolver:
    """The graph's solver, which is made once."""
    return graph.remembered("sparse", lambda: SparseSolver(graph))


class SparseSolver:
    """Solves an irreducible chain in doubles, point by point, by LU factors or by iteration."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self._natural = Layout(graph, np.arange(graph.size))
        separator = _widest_layer(graph)
        self._iterate_first = (
            graph.size > _MIN_STATES_TO_ITERATE and separator**2 > _MAX_FILL_PER_STATE * graph.size
        )
        is_thin = len(graph.sources) < _THIN_TRANSITIONS_PER_STATE * graph.size
        self._can_factor = separator <= _MAX_SEPARATOR or is_thin

    @cached_property
    def _ordered(self) -> Layout:
        """The layout in minimum-degree order, which SuperLU finds from stand-in rates."""
        ones = np.ones(len(self.graph.sources))
        exits = exit_rates(self.graph, ones) + 1
        factors = self._natural.factors(ones, exits, None, "MMD_AT_PLUS_A")
        return Layout(self.graph, factors.perm_c)

    def solve(self, table: Array) -> Array:
        """The stationary distribution. It is NaN where its accuracy cannot be established."""
        result = np.full((table.shape[1], self.graph.size), np.nan)
        latest = None
        for point, column in enumerate(table.T):
            rates = column[self.graph.entries]
            found = self.pinned(rates / rates.max(), latest) if rates.all() else None
            if found is not None:
                result[point] = latest = found.weights / found.weights.sum()
        return result.T

    def pinned(self, rates: Array, guess: Array | None) -> Pinned | None:
        """An accurate solution at one point, or None.

        `guess` may be the solution at a nearby point.
        """
        exits = exit_rates(self.graph, rates)
        with np.errstate(all="ignore"):
            found = self._by_iteration(rates, exits, guess) if self._iterate_first else None
            if found is not None or not self._can_factor:
                return found
            if guess is not None:
                found = self._by_factors(rates, exits, int(guess.argmax()))
            return found or self._by_factors(rates, exits, self._likeliest(rates, exits))

    def _likeliest(self, rates: Array, exits: Array) -> int:
        """A good pin: the state in which the chain spends most time if it is killed very slowly."""
        inverse = self._ordered.inverse(rates, exits * (1 + _KILLING_RATE), None)
        return int(inverse(np.ones(len(exits))).argmax())

    def _by_factors(self, rates: Array, exits: Array, pin: int) -> Pinned | None:
        try:
            inverse = self._ordered.inverse(rates, exits, pin)
        except RuntimeError:  # a pivot cancelled to exactly zero
            return None
        weights = inverse(exits * (np.arange(len(exits)) == pin))
        if not (weights >= 0).all() or not weights.max() < _MAX_WEIGHT:
            return None
        seen = weights > SMALLEST
        growth = (inverse(exits * weights)[seen] / weights[seen]).max()
        if not seen.all():
            # A likely region could hide beyond states that underflow, but would be slow to leave.
            growth = max(growth, np.abs(inverse(exits, "T")).max())
        found = Pinned(weights, pin, inverse, growth)
        if growth * DOUBLE.epsilon < _MAX_ERROR:
            return found
        return self._refined(found, rates, exits)

    def _by_iteration(self, rates: Array, exits: Array, guess: Array | None) -> Pinned | None:
        rough = self._rough_solution(rates, exits, guess)
        found = None if rough is None else self._refined(rough, rates, exits)
        if found is None:
            return None
        residual = imbalance(self.graph, rates, exits, found.weights, found.pin)
        is_balanced = np.abs(residual / (exits * found.weights)).max() < _MAX_IMBALANCE
        return found if is_balanced else None

    def _rough_solution(self, rates: Array, exits: Array, guess: Array | None) -> Pinned | None:
        """Weights with a few digits each, from sweeps and Krylov corrections in turn."""
        unpinned = GaussSeidel(self._natural.matrix(rates, exits, None))
        start = np.ones(len(exits)) if guess is None else np.maximum(guess, SMALLEST)
        weights = unpinned.relax(start)
        pin = int((weights * exits).argmax())
        system = GaussSeidel(self._natural.matrix(rates, exits, pin))
        for _ in range(_MAX_ITERATIONS):
            if not weights.min() > SMALLEST:
                return None
            residual = imbalance(self.graph, rates, exits, weights, pin)
            change = system.solve(residual, weights, _ITERATION_TOLERANCE) / weights
            factor = np.maximum(1 + change, _MIN_SHRINKAGE)
            if np.abs(change).max() < _ROUGHLY_RIGHT:
                break
            weights = unpinned.relax(weights * factor)
        weights = weights * factor

        # A positive y with A·y ≥ D·x/2 proves that A⁻¹·D·x ≤ 2y, however y was found.
        flows = exits * weights
        bound = system.solve(flows, weights, _BOUND_TOLERANCE)
        if not (bound > 0).all() or not (system.matrix @ bound >= flows / 2).all():
            return None

        def correction(right: Array) -> Array:
            return system.solve(right, weights, _CORRECTION_TOLERANCE)

        return Pinned(weights, pin, correction, growth=2 * (bound / weights).max())

    def _refined(self, found: Pinned, rates: Array, exits: Array) -> Pinned | None:
        """Iterative refinement, or None if it does not converge."""
        if not found.growth * DOUBLE.epsilon < _MAX_REFINABLE_ERROR:
            return None
        weights = found.weights
        seen = weights > SMALLEST
        for _ in range(_MAX_REFINEMENTS):
            change = found.correction(imbalance(self.graph, rates, exits, weights, found.pin))
            weights = weights + change
            if np.abs(change[seen] / weights[seen]).max() < _MAX_LAST_CHANGE:
                return replace(found, weights=np.maximum(weights, 0))
        return None


def _widest_layer(graph: Graph) -> int:
    """The largest number of states that are at the same distance from state 0.

    They separate the graph, so this estimates the side of the LU factors' largest dense block.
    """
    from scipy.sparse import csgraph

    distances = csgraph.dijkstra(graph.adjacency(), directed=False, indices=0, unweighted=True)
    return int(np.bincount(distances.astype(int)).max())
