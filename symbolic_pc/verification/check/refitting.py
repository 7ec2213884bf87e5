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
from .grids import on_sparse_grid, on_tensor_grid
from .reference import Reference

_MAX_TENSOR_VALUES = 10_000_000
"""A tensor fit is repeated only up to this many points times outputs, which limits the memory."""
_MAX_REGRESSION_WORK = 30_000_000
"""A regression is repeated only if a step of refining it takes at most this many multiplications.
"""
_REFINEMENTS = 3
"""The steps of iterative refinement. Each gains at most the digits of a double, and fewer if the
design is ill conditioned.
"""
_MAX_MOMENT_VALUES = 1_500_000
"""A polynomial's skewness and kurtosis are found only if their grid has at most this many points
times outputs.
"""


class Refit(NamedTuple):
    """A fit's coefficients without rounding, and the factor by which the fit magnifies rounding."""

    coefficients: Array
    magnification: float = 1


def refit(expansion: Expansion, reference: Reference, request: Request) -> Refit | None:
    """The expansion's fit in high precision, or None if that is too expensive or its points are
    lost.

    A fit by LARS is never repeated, since the terms that it chooses may themselves depend on
    rounding.
    """
    if not expansion.inputs:
        return Refit(reference.offset[:, None])
    if expansion.nodes:
        # A grid that was refined may be of other Gauss rules than the basis's own.
        if expansion.tolerance is not None and not expansion.surrogate.design.rules:
            return None
        if math.prod(expansion.nodes) > reference.most_points(_MAX_TENSOR_VALUES):
            return None
        return Refit(on_tensor_grid(reference, expansion.nodes, request).coefficients)
    if expansion.evaluations > reference.budget or expansion.method == "lars":
        return None
    terms = len(request.multi_indices)
    if expansion.method == "sparse":
        statistics, _ = on_sparse_grid(reference, expansion.multi_indices, request)
        return Refit(statistics.coefficients, float(terms))  # it adds up to a grid for each term
    columns = [reals(x) for x in expansion.surrogate.design.points]
    if not columns or len(columns[0]) * terms * (2 + reference.output_count) > _MAX_REGRESSION_WORK:
        return None
    weights = expansion.surrogate.design.weights
    return _least_squares(reference, columns, weights, request, reals(expansion.coefficients))


def _least_squares(
    reference: Reference,
    columns: list[Array],
    weights: Array | None,
    request: Request,
    coefficients: Array,
) -> Refit:
    """Refine the fast coefficients, with precise residuals and normal equations in doubles."""
    design = MPFR.full((len(request.multi_indices), len(columns[0])), 1)
    for axis, x, degrees in zip(reference.axes, columns, request.multi_indices.T, strict=True):
        polynomials = axis.polynomials(axis.from_input(x), int(degrees.max()))
        varies = degrees > 0
        design[varies] *= polynomials[degrees[varies]]
    values = reference.at(columns) + reference.offset[:, None]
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
    reference: Reference, coefficients: Array, request: Request, higher_moments: bool
) -> Statistics:
    """The statistics of a polynomial. Its skewness and kurtosis are NaN unless `higher_moments`
    asks for them and they can be afforded.
    """
    mean = coefficients[:, 0]
    centred = coefficients.copy()
    centred[:, 0] = real(0)
    powers = MPFR.full((4, len(centred)), np.nan)
    powers[0] = real(0)
    powers[1] = (centred**2).sum(axis=1)
    counts = reference.node_counts([2 * degree + 1 for degree in request.degrees])
    values = math.prod(counts) * len(centred)
    if higher_moments and request.degrees and values <= _MAX_MOMENT_VALUES:
        powers[2:] = _third_and_fourth_moments(reference, centred, request)
    indices = indices_by_parseval(request.multi_indices, centred, request.subsets)
    statistics = from_powers(request, mean, reference.noise, powers, centred, lambda _: indices)
    return replace(statistics, mean=mean, coefficients=coefficients)


def _third_and_fourth_moments(reference: Reference, centred: Array, request: Request) -> Array:
    """The third and fourth moments of a polynomial with no constant term. They are exact, since 2p
    + 1 Gauss nodes integrate the fourth power of a polynomial of degree p.
    """
    polynomials, weights = [], []
    for axis, degree in zip(reference.axes, request.degrees, strict=True):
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
