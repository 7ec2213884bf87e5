"""The balance equations at one point, as a sparse matrix of doubles.

The matrix is A = −Qᵀ: exit rates on the diagonal, and minus the rate from i to j in row j, column
i. It is singular. To *pin* a state is to drop the inflows from its row, which fixes its weight and
makes A a nonsingular M-matrix, one whose inverse has no negative entry.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ...arithmetic.precise import Array
from ..graph import Graph

if TYPE_CHECKING:
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import SuperLU


class Layout:
    """Where A's entries go in compressed columns, with state i in row and column `place[i]`.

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
        """A, from each transition's rate and each state's exit rate."""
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
        """Multiplication by A⁻¹, or with "T" by its transpose, in the states' own order."""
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
