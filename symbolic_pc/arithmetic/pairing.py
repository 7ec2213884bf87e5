"""Pairing the items of two lists that share a key, in array operations."""

from __future__ import annotations

import numpy as np

from .precise import Array


def matching_pairs(keys: Array, counts: Array) -> tuple[Array, Array]:
    """Find every pair of items, one from each of two lists, that have the same key.

    The first list has these `keys`. The second is sorted by key, with ``counts[k]`` items of key k.
    The result gives each pair's position in the first list and in the second, in the order of the
    first.

    >>> [places.tolist() for places in matching_pairs(np.array([2, 1, 0]), np.array([1, 0, 2]))]
    [[0, 0, 2], [1, 2, 0]]
    """
    partners = counts[keys]
    first = np.repeat(np.arange(len(keys)), partners)
    offsets = np.cumsum(counts)[keys] - np.cumsum(partners)
    return first, np.arange(len(first)) + offsets[first]
