"""The *shape* of a polynomial's law: its skewness and kurtosis.

Everything here takes *standard* coefficients, which are those of the outputs scaled to mean 0 and
variance 1. The shape is then the mean of the third and of the fourth power.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arithmetic.kinds import DOUBLE, Arithmetic
from ..arithmetic.precise import Array
from ..chaos.surrogate import Surrogate
from ..core.errors import MomentError
from ..core.messages import listing
from ..formulas.points import Points
from ..models.problem import sobol_points
from ..polynomials.axis import MAX_NODES, Axis
from ..polynomials.basis import sum_series
from ..polynomials.tensor_grid import along_axes, flat_positions

EXACT = "exact"

# Each of these takes a few seconds in doubles.
_MAX_GRID_POINTS = 8_000_000
_MAX_GRID_VALUES = 400_000_000
_MAX_PRODUCTS = 8_000_000
_PRECISE_SLOWDOWN = 30
"""High precision is about this many times slower than doubles."""
_GRID_POINTS_PER_PRODUCT = 200
"""A product of two terms costs about as much as this many points of a grid."""
_SAMPLES = 65_536
"""The number of quasi-random points that are used when no exact method is affordable."""


class Shape(NamedTuple):
    """Skewness and kurtosis for each output, with how they were found."""

    skewness: Array
    kurtosis: Array
    method: str = EXACT
    warnings: tuple[str, ...] = ()


def shape_of(surrogate: Surrogate, sd: Array, standard: Array) -> Shape:
    """The shape of each output. It is NaN for a constant, or if an input lacks the moments."""
    varies = np.flatnonzero(sd != 0)
    skewness, kurtosis = surrogate.arithmetic.full((2, len(sd)), np.nan)
    if not varies.size:
        return Shape(skewness, kurtosis)
    try:
        found = _shape_of_rows(surrogate, varies, standard[varies])
    except MomentError as error:
        message = f"Skewness and kurtosis are undefined at this degree. {error}"
        return Shape(skewness, kurtosis, EXACT, (message,))
    skewness[varies], kurtosis[varies] = found.skewness, found.kurtosis
    return Shape(skewness, kurtosis, found.method, found.warnings)


def _shape_of_rows(surrogate: Surrogate, rows: Array, standard: Array) -> Shape:
    # Under an unbounded law, a polynomial that is close in L2 can be far off in its fourth power.
    axes, indices, error = surrogate.axes, surrogate.multi_indices, surrogate.error
    risk = error[rows] * tail_gain(axes, indices)
    distorted = surrogate.tolerance is not None and risk.max() > max(1e-3, 10 * error.max())
    exact = None if distorted else exact_shape(axes, indices, standard, surrogate.arithmetic)
    if exact is None and surrogate.model_shape is not None:
        skewness, kurtosis = surrogate.model_shape[:, rows]
        return Shape(skewness, kurtosis, "estimated by Gauss quadrature of the model")
    if exact is None:
        return sampled_shape(axes, indices, standard)
    doubtful = rows[(risk > 0.3) & (risk > 4 * error[rows])]
    message = (
        f"The skewness and kurtosis of {listing(surrogate.outputs[i] for i in doubtful)} are those "
        "of "
        "the polynomial, and may be far from the model's, because its tails dominate them. "
        "Leave out the degree to get the model's own."
    )
    return Shape(exact.skewness, exact.kurtosis, EXACT, (message,) if doubtful.size else ())


def tail_gain(axes: Sequence[Axis], indices: Array) -> float:
    """The largest L4 norm of a top polynomial: how much the kurtosis magnifies an error in it."""
    gains = [1.0]
    for axis, degree in zip(axes, indices.max(axis=0).tolist(), strict=True):
        rule = axis.rule(2 * degree + 1)
        with np.errstate(over="ignore"):
            fourth = ((rule.polynomials[degree] ** 2 * rule.weights**0.5) ** 2).sum()
        gains.append(float(fourth) ** 0.25)
    return max(gains)


def exact_shape(
    axes: Sequence[Axis], indices: Array, standard: Array, arithmetic: Arithmetic
) -> Shape | None:
    """The shape by Gauss quadrature or by squaring the series, whichever is cheaper.

    It is None if neither is affordable.
    """
    degrees = indices.max(axis=0).tolist()
    counts = [axis.node_count(2 * p + 1) for axis, p in zip(axes, degrees, strict=True)]
    points, pairs = math.prod(counts), len(indices) ** 2 // 2
    slowdown = 1 if arithmetic is DOUBLE else _PRECISE_SLOWDOWN
    grid_affordable = (
        points * slowdown <= _MAX_GRID_POINTS
        and points * slowdown * len(standard) <= _MAX_GRID_VALUES
        and max(counts, default=1) <= 2 * MAX_NODES
    )
    squaring_better = not grid_affordable or points > _GRID_POINTS_PER_PRODUCT * pairs
    if squaring_better and pairs * slowdown <= _MAX_PRODUCTS // 2:
        square = _square_terms(axes, indices, arithmetic, _MAX_PRODUCTS // slowdown)
        if square is not None:
            return _by_squaring(square, standard, arithmetic)
    return Shape(*on_grid(axes, indices, standard, arithmetic)) if grid_affordable else None


def sampled_shape(axes: Sequence[Axis], indices: Array, standard: Array) -> Shape:
    """The shape from the polynomial's values at quasi-random points."""
    uniform = sobol_points(len(axes), _SAMPLES)
    columns = {str(i): axis.law.quantile(uniform[:, i]) for i, axis in enumerate(axes)}
    doubles = [Axis(axis.law, DOUBLE, axis.basis) for axis in axes]
    values = sum_series(doubles, indices, standard.astype(float), Points(columns, _SAMPLES))
    values = (values - values.mean(axis=1, keepdims=True)) / values.std(axis=1, keepdims=True)
    method = f"estimated from {_SAMPLES:,} quasi-random points of the expansion"
    return Shape((values**3).mean(axis=1), (values**4).mean(axis=1), method)


def on_grid(
    axes: Sequence[Axis], indices: Array, standard: Array, arithmetic: Arithmetic
) -> tuple[Array, Array]:
    """The shape by Gauss quadrature, which is exact with 2p + 1 nodes for a degree p."""
    box = (indices.max(axis=0) + 1).tolist()
    rules = [axis.rule(2 * size - 1) for axis, size in zip(axes, box, strict=True)]
    synthesis = [rule.polynomials[:size].T for rule, size in zip(rules, box, strict=True)]
    averaging = [rule.weights[None, :] for rule in rules]
    cells = len(standard) * math.prod(len(rule.nodes) for rule in rules)
    third, fourth = [], []
    for rows in np.array_split(standard, min(len(standard), 1 + cells // 1_000_000)):
        dense = arithmetic.full((len(rows), math.prod(box)), 0)
        dense[:, flat_positions(indices, box)] = rows
        with np.errstate(over="ignore", invalid="ignore"):
            values = along_axes(dense, synthesis)
            cubes = values * values * values
            third.append(along_axes(cubes, averaging)[:, 0])
            fourth.append(along_axes(cubes * values, averaging)[:, 0])
    return np.concatenate(third), np.concatenate(fourth)


class _Square(NamedTuple):
    """Y² in the same polynomials: Σ c[left]·c[right]·weight·Ψ[key].

    A multi-index is known by a linear 64-bit hash, its *key*, so keys add as degrees do.
    """

    left: Array
    right: Array
    weights: Array
    keys: Array
    own_keys: Array
    """The keys of the terms of Y itself."""


def _square_terms(
    axes: Sequence[Axis], indices: Array, arithmetic: Arithmetic, most: int
) -> _Square | None:
    """The products that make up Y², or None if there are more than `most`.

    Two terms that share no input multiply to a single term.
    """
    salt = np.random.default_rng(0).integers(-(2**63), 2**63, len(axes), dtype=np.int64)
    own = indices @ salt
    left, right = np.triu_indices(len(indices))
    keys = own[left] + own[right]
    weights = arithmetic.full(len(left), 1) * np.where(left == right, 1, 2)
    for i, (axis, powers) in enumerate(zip(axes, indices.T, strict=True)):
        shared = np.flatnonzero((powers[left] > 0) & (powers[right] > 0))
        if not shared.size:
            continue
        # Ψ_a·Ψ_b = Σ triple[a, b, c]·Ψ_c, for c from a + b down to |a − b|.
        triple, stride = _linearisation(axis, int(powers.max()))
        a, b = powers[left[shared]], powers[right[shared]]
        extra = 2 * np.minimum(a, b) // stride
        if len(keys) + extra.sum() > most:
            return None
        parent = np.repeat(np.arange(len(shared)), extra)
        drop = stride * (np.arange(len(parent)) - (np.cumsum(extra) - extra)[parent] + 1)
        rows = shared[parent]
        lower = weights[rows] * triple[a[parent], b[parent], (a + b)[parent] - drop]
        weights[shared] *= triple[a, b, a + b]
        keys, weights = np.append(keys, keys[rows] - drop * salt[i]), np.append(weights, lower)
        left, right = np.append(left, left[rows]), np.append(right, right[rows])
    return _Square(left, right, weights, keys, own)


def _linearisation(axis: Axis, top: int) -> tuple[Array, int]:
    """E(Ψ_a·Ψ_b·Ψ_c) for a and b up to `top`, and 2 if symmetry zeroes every other c, else 1."""
    rule = axis.rule(2 * top + 1)
    low = rule.polynomials[: top + 1]
    triple = (low[:, None] * low * rule.weights) @ rule.polynomials.T
    return triple, 1 if axis.coefficients(2 * top + 1)[0].any() else 2


def _by_squaring(terms: _Square, standard: Array, arithmetic: Arithmetic) -> Shape:
    """E(Y³) = ⟨Y², Y⟩ and E(Y⁴) = ⟨Y², Y²⟩."""
    distinct, slot = np.unique(terms.keys, return_inverse=True)
    own, third, fourth = np.searchsorted(distinct, terms.own_keys), [], []
    for row in standard:
        square = arithmetic.full(len(distinct), 0)
        np.add.at(square, slot, row[terms.left] * row[terms.right] * terms.weights)
        third.append(square[own] @ row)
        fourth.append(square @ square)
    return Shape(np.array(third), np.array(fourth))
