"""Repeating an expansion's fit in high precision, and the statistics of a polynomial.

The repeated fit uses the same method at the same points, so it differs from the fast one by
rounding alone. For least squares by iterative refinement see Å. Björck, "Numerical Methods for
Least Squares Problems", SIAM, 1996.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arithmetic.kinds import MPFR
from ...arithmetic.precise import Array, real, reals
from ...statistics.expansion import Expansion
from ..statistics import Request, Statistics, contract, from_powers, indices_by_parseval
from .evaluator import Evaluator
from .reference import Reference
from .sparse_grid import on_sparse_grid
from .tensor_grid import on_tensor_grid

_MAX_TENSOR_VALUES = 10_000_000
"""Points times outputs, in a tensor fit that is repeated."""
_MAX_REGRESSION_WORK = 30_000_000
"""Roughly the precise multiplications in one step of refining a regression."""
_REFINEMENTS = 3
"""Each step gains at most the digits of a double, fewer if the design is ill conditioned."""
_MAX_MOMENT_VALUES = 1_500_000
"""Points times outputs, on the grid that gives a polynomial's skewness and kurtosis."""


class Refit(NamedTuple):
    """A fit's coefficients without rounding, and the factor by which the fit magnifies rounding."""

    coefficients: Array
    magnification: float = 1


def refit(expansion: Expansion, reference: Reference, request: Request) -> Refit | None:
    """The expansion's fit in high precision, or None if it is too dear or its points are lost.

    Nor is a sparse fit repeated: which terms it chooses may itself turn on the rounding.
    """
    evaluator = reference.evaluator
    if not expansion.inputs:
        return Refit(evaluator.offset[:, None])
    if expansion.nodes:
        # A grid that was refined may be of other Gauss rules than the basis's own.
        if expansion.tolerance is not None and not expansion.surrogate.design.rules:
            return None
        most = min(reference.budget, evaluator.most_points(_MAX_TENSOR_VALUES))
        if math.prod(expansion.nodes) > most:
            return None
        return Refit(on_tensor_grid(evaluator, expansion.nodes, request).coefficients)
    if expansion.evaluations > reference.budget or expansion.method == "lars":
        return None
    terms = len(request.multi_indices)
    if expansion.method == "sparse":
        statistics, _ = on_sparse_grid(evaluator, expansion.multi_indices, request)
        return Refit(statistics.coefficients, float(terms))  # it adds up to a grid for each term
    columns = [reals(x) for x in expansion.surrogate.design.points]
    if not columns or len(columns[0]) * terms * (2 + evaluator.output_count) > _MAX_REGRESSION_WORK:
        return None
    weights = expansion.surrogate.design.weights
    return _least_squares(evaluator, columns, weights, request, reals(expansion.coefficients))


def _least_squares(
    evaluator: Evaluator,
    columns: list[Array],
    weights: Array | None,
    request: Request,
    coefficients: Array,
) -> Refit:
    """Refine the fast coefficients, with precise residuals and normal equations in doubles."""
    design = MPFR.full((len(request.multi_indices), len(columns[0])), 1)
    for axis, x, degrees in zip(evaluator.axes, columns, request.multi_indices.T, strict=True):
        polynomials = axis.polynomials(axis.from_input(x), int(degrees.max()))
        varies = degrees > 0
        design[varies] *= polynomials[degrees[varies]]
    values = evaluator.at(columns) + evaluator.offset[:, None]
    if weights is not None:
        root = MPFR.sqrt(reals(weights))
        design, values = design * root, values * root
    triangle: Array = np.linalg.qr(design.astype(float).T).R
    for _ in range(_REFINEMENTS):
        gradient = design @ (values - coefficients @ design).T
        largest = abs(gradient).max(axis=0)
        size = np.where(largest == 0, real(1), largest)
        scaled = (gradient / size).astype(float)  # or it might underflow
        step = np.linalg.solve(triangle, np.linalg.solve(triangle.T, scaled))
        coefficients = coefficients + (reals(step) * size).T
    return Refit(coefficients, float(np.linalg.cond(triangle)))


def of_polynomial(
    evaluator: Evaluator, coefficients: Array, request: Request, higher_moments: bool
) -> Statistics:
    """A truncated expansion's statistics. Skewness and kurtosis are NaN if unwanted or too dear."""
    mean = coefficients[:, 0]
    centred = coefficients.copy()
    centred[:, 0] = real(0)
    powers = MPFR.full((4, len(centred)), np.nan)
    powers[0] = real(0)
    powers[1] = (centred**2).sum(axis=1)
    counts = evaluator.node_counts([2 * degree + 1 for degree in request.degrees])
    values = math.prod(counts) * len(centred)
    if higher_moments and request.degrees and values <= _MAX_MOMENT_VALUES:
        powers[2:] = _third_and_fourth_moments(evaluator, centred, request)
    indices = indices_by_parseval(request.multi_indices, centred, request.subsets)
    statistics = from_powers(request, mean, evaluator.noise, powers, centred, lambda _: indices)
    return replace(statistics, mean=mean, coefficients=coefficients)


def _third_and_fourth_moments(evaluator: Evaluator, centred: Array, request: Request) -> Array:
    """Exactly, since 2p + 1 Gauss nodes integrate the fourth power of a polynomial of degree p."""
    polynomials, weights = [], []
    for axis, degree in zip(evaluator.axes, request.degrees, strict=True):
        z, w = axis.rule(2 * degree + 1)
        polynomials.append(axis.polynomials(z, degree).T)
        weights.append(w[None, :])
    moments = MPFR.full((2, len(centred)), 0)
    for row, terms in enumerate(centred):
        dense = MPFR.full(tuple(degree + 1 for degree in request.degrees), 0)
        dense[tuple(request.multi_indices.T)] = terms
        y = contract(dense, polynomials)
        cube = y * y * y
        moments[:, row] = [contract(power, weights).item() for power in (cube, cube * y)]
    return moments
