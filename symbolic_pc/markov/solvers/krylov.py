"""Iteration for chains of many components, whose LU factors would be nearly dense."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...arithmetic.precise import Array


class GaussSeidel:
    """Symmetric Gauss–Seidel sweeps over an M-matrix. They only add, so a positive vector stays positive."""

    def __init__(self, matrix: Any) -> None:
        from scipy.sparse import tril, triu
        from scipy.sparse.linalg import splu

        self.matrix, self._diagonal = matrix.tocsr(), matrix.diagonal()
        self._below, self._above = -tril(matrix, -1, "csr"), -triu(matrix, 1, "csr")
        # Factoring a triangle costs nothing, and gives a fast triangular solve.
        self._forward, self._backward = (
            splu(
                part(matrix, 0, "csc"), "NATURAL", diag_pivot_thresh=0, relax=1, panel_size=1
            ).solve
            for part in (tril, triu)
        )

    def relaxed(self, weights: Array) -> Array:
        """Sweeps toward the null vector, until every entry has about the right size."""
        for _ in range(300):
            following = self._backward(self._below @ self._forward(self._above @ weights))
            following = np.maximum(following / following.max(), 1e-300)
            change, weights = np.abs(following / weights - 1).max(), following
            if change < 0.01:
                break
        return weights

    def solved(self, right: Array, scale: Array, tolerance: float) -> Array:
        """Solve in units of `scale`, so that the least likely state counts as much as the likeliest."""
        from scipy.sparse.linalg import LinearOperator, gcrotmk

        flow = self._diagonal * scale
        size = np.abs(right / flow).max()
        if not size > 0:
            return right * 0

        def sweep(vector: Array) -> Array:
            return np.asarray(self._backward(self._diagonal * self._forward(vector * flow)))

        system = LinearOperator(
            self.matrix.shape, lambda vector: self.matrix @ sweep(vector) / flow, dtype=float
        )
        return (
            sweep(gcrotmk(system, right / flow / size, rtol=tolerance, m=30, k=10, maxiter=60)[0])
            * size
        )
