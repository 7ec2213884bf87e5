"""Tensor grids, and linear maps that act along one axis at a time.

A *tensor grid* has every combination of the inputs' nodes. Values on it are kept flat, with the
last input varying fastest. A map that is a product of one matrix for each input then costs the
grid's size times the *sum* of the node counts, not times the size again.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..arithmetic.precise import Array


def along_axes(values: Array, matrices: Sequence[Array]) -> Array:
    """Apply one matrix along each axis of values with shape (rows, grid)."""
    if not matrices:
        return values
    rows = len(values)
    for matrix in reversed(matrices):
        # One product both transforms the last axis and moves it to the front.
        values = matrix @ values.reshape(-1, matrix.shape[1]).T
    return values.reshape(-1, rows).T


def grid_columns(nodes: Sequence[Array], start: int, stop: int) -> list[Array]:
    """Return points start … stop − 1 of a tensor grid, as one array for each input."""
    stride, columns = math.prod(map(len, nodes)), []
    is_whole = stop - start == stride
    for axis in nodes:
        stride //= len(axis)
        if is_whole:
            columns.append(np.empty(stop, dtype=axis.dtype))
            columns[-1].reshape(-1, len(axis), stride)[:] = axis[:, None]
            continue
        # Along this input the grid stays at one node for a run of `stride` points.
        runs = axis.take(np.arange(start // stride, -(-stop // stride)) % len(axis))
        if stride > stop - start:  # at most two runs meet this block
            columns.append(runs[np.arange(start, stop) // stride - start // stride])
        else:
            columns.append(runs.repeat(stride)[start % stride :][: stop - start])
    return columns


def flat_positions(indices: Array, shape: Sequence[int]) -> Array:
    """Return the positions of multi-indices in a flattened grid of the given shape."""
    strides = [math.prod(shape[i + 1 :]) for i in range(len(shape))]
    return np.asarray(indices @ np.array(strides, dtype=int))
