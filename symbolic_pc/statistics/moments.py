"""The third and fourth moments of a standardised expansion."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arithmetic.precise import Array, full, is_precise
from ..polynomials.axis import MAX_NODES, Axis
from ..polynomials.basis import surrogate
from ..polynomials.tensor_grid import along_axes, flat_positions

_MAX_GRID = 4_000_000
_MAX_PRODUCTS = 8_000_000
_SAMPLES_LOG2 = 16

EXACT = "exact"


class Shape(NamedTuple):
    skewness: Array
    kurtosis: Array
    method: str


def tail_gain(axes: Sequence[Axis], indices: Array) -> float:
    """The largest L4 norm of a top polynomial: how much an error in it is magnified in the kurtosis."""
    gains = [1.0]
    for axis, degree in zip(axes, indices.max(axis=0).tolist(), strict=True):
        rule = axis.rule(2 * degree + 1)
        with np.errstate(over="ignore"):
            gains.append(
                float(((rule.polynomials[degree] ** 2 * rule.weights**0.5) ** 2).sum()) ** 0.25
            )
    return max(gains)


def exact_shape(axes: Sequence[Axis], indices: Array, standard: Array) -> Shape | None:
    """By whichever exact method is cheaper, or None if neither is affordable."""
    counts = [2 * degree + 1 for degree in indices.max(axis=0).tolist()]
    size, pairs = math.prod(counts), len(indices) ** 2 // 2
    slow = 30 if is_precise(standard) else 1
    affordable = (
        size * slow <= _MAX_GRID * 2
        and size * slow * len(standard) <= 100 * _MAX_GRID
        and max(counts, default=1) <= 2 * MAX_NODES
    )
    if (not affordable or size > 200 * pairs) and pairs * slow <= _MAX_PRODUCTS // 2:
        found = _by_squaring(axes, indices, standard, _MAX_PRODUCTS // slow)
        if found is not None:
            return found
    return Shape(*_on_grid(axes, indices, standard, counts), EXACT) if affordable else None


def sampled_shape(axes: Sequence[Axis], indices: Array, standard: Array) -> Shape:
    from scipy.stats import qmc

    uniform = qmc.Sobol(len(axes), bits=52, rng=np.random.default_rng(0)).random_base2(
        _SAMPLES_LOG2
    )
    columns = [axis.law.quantile(u) for axis, u in zip(axes, uniform.T, strict=True)]
    doubles = [Axis(axis.law) for axis in axes]
    values = surrogate(doubles, indices, standard.astype(float), columns, len(uniform))
    values = (values - values.mean(axis=1, keepdims=True)) / values.std(axis=1, keepdims=True)
    method = f"estimated from {len(uniform):,} quasi-random points of the expansion"
    return Shape((values**3).mean(axis=1), (values**4).mean(axis=1), method)


def _on_grid(
    axes: Sequence[Axis], indices: Array, standard: Array, counts: Sequence[int]
) -> tuple[Array, Array]:
    """By Gauss quadrature, which is exact with 2p + 1 nodes along an input of degree p."""
    shape = (indices.max(axis=0) + 1).tolist()
    rules = [axis.rule(n) for axis, n in zip(axes, counts, strict=True)]
    synthesis = [rule.polynomials[:size].T for rule, size in zip(rules, shape, strict=True)]
    averaging = [rule.weights[None, :] for rule in rules]
    third, fourth = [], []
    for rows in np.array_split(
        standard, min(len(standard), 1 + len(standard) * math.prod(counts) // 1_000_000)
    ):
        dense = full((len(rows), math.prod(shape)), 0, is_precise(standard))
        dense[:, flat_positions(indices, shape)] = rows
        with np.errstate(over="ignore", invalid="ignore"):
            values = along_axes(dense, synthesis)
            cubes = values * values * values
            third.append(along_axes(cubes, averaging)[:, 0])
            fourth.append(along_axes(cubes * values, averaging)[:, 0])
    return np.concatenate(third), np.concatenate(fourth)


def _by_squaring(axes: Sequence[Axis], indices: Array, standard: Array, most: int) -> Shape | None:
    """Expand Y² in the same polynomials; then E(Y³) = ⟨Y², Y⟩ and E(Y⁴) = ⟨Y², Y²⟩.

    With many inputs most pairs of terms share none, and their product is a single term. A multi-index
    is known by a linear 64-bit hash, so that a product's key is the sum of its factors' keys.
    """
    precise = is_precise(standard)
    salt = np.random.default_rng(0).integers(-(2**63), 2**63, len(axes), dtype=np.int64)
    own = indices @ salt
    left, right = np.triu_indices(len(indices))
    keys, weights = (
        own[left] + own[right],
        full(len(left), 1, precise) * np.where(left == right, 1, 2),
    )
    for i, (axis, powers) in enumerate(zip(axes, indices.T, strict=True)):
        shared = np.flatnonzero((powers[left] > 0) & (powers[right] > 0))
        if not shared.size:
            continue
        top = int(powers.max())
        rule = axis.rule(2 * top + 1)
        low = rule.polynomials[: top + 1]
        triple = (low[:, None] * low * rule.weights) @ rule.polynomials.T
        a, b = powers[left[shared]], powers[right[shared]]
        stride = (
            1 if axis.coefficients(2 * top + 1)[0].any() else 2
        )  # symmetry zeroes every other term
        extra = 2 * np.minimum(a, b) // stride
        if len(keys) + extra.sum() > most:
            return None
        origin = np.repeat(np.arange(len(shared)), extra)
        drop = stride * (np.arange(len(origin)) - (np.cumsum(extra) - extra)[origin] + 1)
        rows = shared[origin]
        lower = weights[rows] * triple[a[origin], b[origin], (a + b)[origin] - drop]
        weights[shared] *= triple[a, b, a + b]
        keys, weights = np.append(keys, keys[rows] - drop * salt[i]), np.append(weights, lower)
        left, right = np.append(left, left[rows]), np.append(right, right[rows])
    distinct, slot = np.unique(keys, return_inverse=True)
    places, third, fourth = np.searchsorted(distinct, own), [], []
    for row in standard:
        square = full(len(distinct), 0, precise)
        np.add.at(square, slot, row[left] * row[right] * weights)
        third.append(square[places] @ row)
        fourth.append(square @ square)
    return Shape(np.array(third), np.array(fourth), EXACT)
