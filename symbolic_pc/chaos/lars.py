"""A sparse regression, which picks each output's degree and terms by their leave-one-out error.

1. Each total degree in turn offers its terms to `least_angle`, until a higher one no longer helps.
2. The *neighbours* of the chosen terms are offered, which differ from one in a single input. That
   reaches high degrees in the inputs that need them.
3. A smooth model of many inputs has no few terms that matter, but many small ones. So a ridge
   regression on the neighbours is tried too, which expects a term to be small if its inputs matter
   little. It is kept if its leave-one-out error is less.

The least of many estimated errors is too low by luck. So the whole search is repeated without each
fifth of the points, and cross_validated on those.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arithmetic.kinds import DOUBLE
from ..arithmetic.precise import Array
from ..core.arguments import Seed
from ..core.errors import InputError, LimitError, MomentError
from ..polynomials.basis import design_matrix, standard_order
from .data import Data
from .least_angle import CLEARLY, choose
from .regression import FRESH_POINTS, MAX_CELLS, draw_design
from .task import Design, Fit, Scaling, Task
from .validation import LEAST_VALIDATION_POINTS, Validation

_MAX_OFFERED = 2000
"""The most candidate terms in one search, which keeps it to about a second."""
_MAX_DEGREE = 40
_PATIENCE = 3
"""How many degrees are tried beyond the best. Symmetry can make two in a row useless."""
_GAIN_PER_DEGREE = 1.3
"""A higher degree is taken only if it cuts the error by this factor."""
_MAX_ROUNDS = 8
"""The most times that the neighbours of the chosen terms are offered."""
_NEIGHBOUR_PRIORITY = 0.5
"""The priority of a new neighbour in the search, where a term already chosen has 1."""
_DECAYS = (0.03, 0.06, 0.12, 0.25, 0.5)
"""The ridge regression tries each of these as the factor by which the terms of the most important
input shrink with each degree.
"""
_PENALTIES = 10.0 ** np.arange(-2, 1.1, 0.5)
"""The ridge penalties to try, in units of the sparse fit's squared error."""
_MAX_RIDGE_POINTS = 1000
_MEAN_SIZE = 1e3
"""The ridge regression expects the mean to be this much larger than other terms, so that it is not
shrunk.
"""
_ROUNDING = 1e-9
"""A sparse fit with a smaller relative error is as good as exact, and gets no ridge regression."""
_LEAST_ERROR = 1e-12
"""The least error that is claimed, as a share of the values' range. High degrees magnify the
rounding between the points by about this much.
"""
_FOLDS = 5
_MAX_OPTIMISM = 10
"""The cross-validated error is capped at this many times the leave-one-out error, since a fit may
fail just for lack of a fifth of its points.
"""
LEAST_POINTS, _FIRST_DESIGN, _LAST_DESIGN = 6, 64, 2048


class _Terms(NamedTuple):
    """One output's polynomial, and its leave-one-out error."""

    indices: Array
    coefficients: Array
    error: float


def fit_to_data(
    task: Task, degree: int | None, data: Data, validate: bool = False, weights: Array | None = None
) -> Fit:
    """A sparse fit to given points. `degree` is the highest that a term may have."""
    if data.size < LEAST_POINTS:
        raise InputError(f"A sparse fit needs at least {LEAST_POINTS} points; got {data.size}.")
    scaling = Scaling.of(task, data.values, 0)
    values = scaling.scaled(data.values)
    candidates = _Candidates(task, degree, data, np.ones(data.size) if weights is None else weights)
    fits = [candidates.cross_validated(y) for y in values]
    indices = np.unique(np.vstack([fit.indices for fit in fits]), axis=0)
    indices = indices[standard_order(indices)]
    place = {index: k for k, index in enumerate(map(tuple, indices.tolist()))}
    scaled = np.zeros((len(fits), len(indices)))
    for row, fit in zip(scaled, fits, strict=True):
        row[[place[index] for index in map(tuple, fit.indices.tolist())]] = fit.coefficients
    error = np.array([max(fit.error, _LEAST_ERROR) for fit in fits])
    if validate:  # a design rarely reaches the tails
        validation = Validation(
            task, indices.max(axis=0).tolist(), min(FRESH_POINTS, data.size // 4)
        )
        error = np.maximum(error, validation.error(scaling, scaled, indices))
    variance = np.cov(values, aweights=weights, bias=True).reshape(len(fits), -1).diagonal()
    finished = scaling.finish(scaled, indices, error, variance)
    return replace(finished, design=Design(points=tuple(data.columns), weights=weights))


def fit_on_designs(task: Task, degree: int | None, tolerance: float, rng: Seed) -> Fit:
    """A sparse fit to quasi-random points, which are doubled until it meets the tolerance.

    With a degree, they stop at one point for each term of that degree.
    """
    most = (
        _LAST_DESIGN
        if degree is None
        else max(_FIRST_DESIGN, math.comb(len(task.axes) + degree, degree))
    )
    columns, weights = draw_design(task, min(most, _LAST_DESIGN), rng)
    values, size = np.empty((0, 0)), 0
    while True:
        left = task.budget - task.evaluations
        affordable = size + left - max(left // 5, LEAST_VALIDATION_POINTS)
        more = min(max(2 * size, _FIRST_DESIGN), len(weights), max(affordable, LEAST_POINTS))
        found = task.at([x[size:more] for x in columns])
        values, size = np.hstack([values, found]) if size else found, more
        data = Data([x[:size] for x in columns], values)
        fit = fit_to_data(
            task, degree, data, True, None if task.continuous.all() else weights[:size]
        )
        if fit.error.max() <= tolerance:
            return fit
        if size == len(weights):
            return replace(
                fit, shortfall=f"a sparse fit stops at {size:,} points" if degree is None else ""
            )
        if task.budget - task.evaluations < size // 2 + FRESH_POINTS // 2:
            return replace(fit, shortfall=task.over_budget)


class _Candidates:
    """The terms from which a sparse fit may choose, and the search among them."""

    def __init__(self, task: Task, degree: int | None, data: Data, weights: Array) -> None:
        self._task, self._data, self._root = task, data, np.sqrt(weights / weights.mean())
        self._degree = _MAX_DEGREE if degree is None else degree
        self._most = min(_MAX_OFFERED, MAX_CELLS // data.size)
        self._highest = [0] * len(task.axes)
        """For each input, the highest degree that it is known to have."""
        self._limits = [
            min(self._degree, len(np.unique(x)) - 1, axis.max_nodes // 2)
            for x, axis in zip(data.columns, task.axes, strict=True)
        ]

    def cross_validated(self, y: Array) -> _Terms:
        """The fit to all the points, with an error that allows for the search."""
        y, points = y * self._root, np.arange(len(y))
        whole = self._fitted(y, points)
        folds = np.random.default_rng(0).permutation(points) % _FOLDS
        missed = np.empty(len(y))
        for fold in range(_FOLDS):
            part, left_out = self._fitted(y, points[folds != fold]), points[folds == fold]
            missed[left_out] = (
                y[left_out] - self._matrix(part.indices, left_out) @ part.coefficients
            )
        crossed = float(np.sqrt((missed**2).mean()))
        return whole._replace(
            error=float(np.clip(crossed, whole.error, _MAX_OPTIMISM * whole.error))
        )

    def _fitted(self, y: Array, rows: Array) -> _Terms:
        """The best polynomial for the points in `rows`, by the module's three steps."""
        best, best_degree = self._chosen(self._of_degree(0), y, rows), 0
        for degree in range(1, self._degree + 1):
            offered = self._of_degree(degree)
            if (
                degree > best_degree + _PATIENCE
                or len(offered) > self._most
                or offered.sum(axis=1).max() < degree
            ):
                break
            fit = self._chosen(offered, y, rows)
            if fit.error * (_GAIN_PER_DEGREE if best_degree else 1) < best.error:
                best, best_degree = fit, degree
        for _ in range(_MAX_ROUNDS):
            offered = self._neighbours(best.indices, 2)
            known = set(map(tuple, best.indices.tolist()))
            priority = np.array(
                [1 if tuple(index) in known else _NEIGHBOUR_PRIORITY for index in offered.tolist()]
            )
            fit = self._chosen(offered, y, rows, priority)
            if CLEARLY * fit.error >= best.error:
                break
            best = fit
        return self._ridge(best, y, rows)

    def _chosen(
        self, offered: Array, y: Array, rows: Array, priority: Array | None = None
    ) -> _Terms:
        matrix = self._matrix(offered, rows)
        columns, error = choose(
            matrix, y[rows], np.ones(len(offered)) if priority is None else priority
        )
        return _Terms(offered[columns], np.linalg.lstsq(matrix[:, columns], y[rows])[0], error)

    def _ridge(self, sparse: _Terms, y: Array, rows: Array) -> _Terms:
        """The best ridge regression, or the sparse fit if that is better."""
        shares = sparse.coefficients[1:] ** 2 @ (sparse.indices[1:] > 0)
        if (
            len(rows) > _MAX_RIDGE_POINTS
            or not sparse.error > _ROUNDING * math.sqrt(shares.sum()) > 0
        ):
            return sparse
        importance = np.sqrt(shares + sparse.error**2 / len(rows))
        top, offered, best = importance.max(), self._neighbours(sparse.indices, 1), sparse
        whole = self._matrix(offered, rows)
        for decay in _DECAYS:
            sizes = top / decay * np.exp(offered @ np.log(decay * importance / top))
            sizes[0] = _MEAN_SIZE * top / decay
            kept = np.argsort(-sizes, kind="stable")[: len(rows) - 1]
            u, singular, vt = np.linalg.svd(whole[:, kept] * sizes[kept], full_matrices=False)
            along = y[rows] @ u
            for penalty in sparse.error**2 * _PENALTIES:
                passed = singular**2 / (singular**2 + penalty)
                left_out = (y[rows] - u @ (passed * along)) / np.maximum(1 - u**2 @ passed, 1e-15)
                if (error := math.sqrt((left_out**2).mean())) < best.error:
                    shrunk = (singular * along / (singular**2 + penalty)) @ vt
                    best = _Terms(offered[kept], sizes[kept] * shrunk, error)
        return best

    def _of_degree(self, degree: int) -> Array:
        try:
            return self._possible(self._task.basis(degree))
        except LimitError:
            return self._task.basis(0)

    def _neighbours(self, indices: Array, reach: int) -> Array:
        """The terms themselves, and those up to `reach` degrees away in one input, lowest first."""
        unit = np.eye(indices.shape[1], dtype=int)
        steps = np.vstack([step * unit for step in range(-reach, reach + 1) if step])
        near = (indices[:, None] + steps).reshape(-1, len(unit))
        near = self._possible(np.unique(near[(near >= 0).all(axis=1)], axis=0))
        near = near[standard_order(near)][: self._most]
        found = np.unique(np.vstack([indices, near]), axis=0)
        return found[standard_order(found)]

    def _possible(self, indices: Array) -> Array:
        """The terms within the degree whose polynomials exist, and which the points tell apart."""
        for i, (axis, wanted) in enumerate(
            zip(self._task.axes, indices.max(axis=0, initial=0), strict=True)
        ):
            while self._highest[i] < min(wanted, self._limits[i]):
                try:
                    axis.coefficients(self._highest[i] + 2)
                    self._highest[i] += 1
                except MomentError:
                    self._limits[i] = self._highest[i]
        return indices[
            (indices <= self._highest).all(axis=1) & (indices.sum(axis=1) <= self._degree)
        ]

    def _matrix(self, indices: Array, rows: Array) -> Array:
        """The terms' values at some points, times the roots of their weights: (points, terms)."""
        columns = [x[rows] for x in self._data.columns]
        return (
            design_matrix(self._task.axes, indices, columns, len(rows), DOUBLE) * self._root[rows]
        ).T
