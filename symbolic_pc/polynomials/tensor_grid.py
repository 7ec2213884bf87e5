"""Tensor grids, and linear maps that act along one axis at a time."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..arithmetic.precise import Array


def along_axes(values: Array, matrices: Sequence[Array]) -> Array:
    """Apply one matrix along each axis of values (rows, grid), the grid being flattened in C order."""
    rows = len(values)
    for matrix in reversed(
        matrices
    ):  # one product both transforms the last axis and moves it to the front
        values = matrix @ values.reshape(-1, matrix.shape[1]).T
    return values.reshape(-1, rows).T if len(matrices) else values


def grid_columns(nodes: Sequence[Array], start: int, stop: int) -> list[Array]:
    """Points start … stop − 1 of a tensor grid, as one array for each input."""
    stride, columns = math.prod(map(len, nodes)), []
    for axis in nodes:
        stride //= len(axis)
        runs = axis.take(np.arange(start // stride, -(-stop // stride)) % len(axis))
        if stride > stop - start:  # at most two runs meet this block
            columns.append(runs[np.arange(start, stop) // stride - start // stride])
        else:
            columns.append(runs.repeat(stride)[start % stride :][: stop - start])
    return columns


def flat_positions(indices: Array, shape: Sequence[int]) -> Array:
    return np.asarray(
        indices @ np.array([math.prod(shape[i + 1 :]) for i in range(len(shape))], dtype=int)
    )
