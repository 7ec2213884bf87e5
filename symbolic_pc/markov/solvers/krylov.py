"""Iteration for chains of many components, whose LU factors would be nearly dense.

The method is GCROT(m, k), a restarted Krylov method, preconditioned by symmetric Gauss–Seidel.
Its results are only proposals: `sparse_lu` bounds their error. So the settings here decide how soon
a solution is found, and not whether a wrong one is accepted.

References
----------
J. E. Hicken and D. W. Zingg, "A simplified and flexible variant of GCROT for solving nonsymmetric
linear systems", SIAM Journal on Scientific Computing 32, 2010.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ...arithmetic.precise import Array

if TYPE_CHECKING:
    from scipy.sparse import csc_array

_MAX_SWEEPS = 300
"""The most Gauss–Seidel sweeps in one relaxation. They only need to find each weight's size."""
_SETTLED = 0.01
"""Sweeps stop when no weight changes by more than this share of itself."""
_MIN_WEIGHT = 1e-300
"""Weights are kept above this, since they are used as divisors."""
_GCROT_SETTINGS = {"m": 30, "k": 10, "maxiter": 60}


class GaussSeidel:
    """Symmetric Gauss–Seidel sweeps over an M-matrix. They only add, so weights stay positive."""

    def __init__(self, matrix: csc_array) -> None:
        from scipy.sparse import tril, triu

        self.matrix = matrix.tocsr()
        self._diagonal = matrix.diagonal()
        self._below = -tril(matrix, -1, "csr")
        self._above = -triu(matrix, 1, "csr")
        self._forward = _triangular_solver(tril(matrix, 0, "csc"))
        self._backward = _triangular_solver(triu(matrix, 0, "csc"))

    def relax(self, weights: Array) -> Array:
        """Sweep toward the null vector, until every entry has about the right size."""
        for _ in range(_MAX_SWEEPS):
            following = self._backward(self._below @ self._forward(self._above @ weights))
            following = np.maximum(following / following.max(), _MIN_WEIGHT)
            change = np.abs(following / weights - 1).max()
            weights = following
            if change < _SETTLED:
                break
        return weights

    def solve(self, right: Array, scale: Array, tolerance: float) -> Array:
        """Solve in units of `scale`, so that the rarest state counts as much as the likeliest."""
        from scipy.sparse.linalg import LinearOperator, gcrotmk

        flow = self._diagonal * scale
        size = np.abs(right / flow).max()
        if not size > 0:
            return right * 0

        def precondition(vector: Array) -> Array:
            return self._backward(self._diagonal * self._forward(vector * flow))

        def apply(vector: Array) -> Array:
            return self.matrix @ precondition(vector) / flow

        system = LinearOperator(self.matrix.shape, apply, dtype=float)
        solution, _ = gcrotmk(system, right / flow / size, rtol=tolerance, **_GCROT_SETTINGS)
        return precondition(solution) * size


def _triangular_solver(triangle: csc_array) -> Callable[[Array], Array]:
    """A solver for a triangular matrix. SuperLU factors one at no cost, and then solves fast."""
    from scipy.sparse.linalg import splu

    return splu(triangle, "NATURAL", diag_pivot_thresh=0, relax=1, panel_size=1).solve
