"""Least squares, with the leave-one-out error."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np

from ..arithmetic.precise import Array
from ..core.errors import InputError, LimitError, MomentError
from ..models.problem import Columns
from ..polynomials.basis import design_matrix, total_degree
from .fit import Design, Fit, Scaling, Task
from .validation import Validation

MAX_CELLS = 50_000_000
_OVERSAMPLING = 2.5


def _check_size(terms: int, points: int) -> None:
    if terms * points > MAX_CELLS:
        raise LimitError(
            f"A regression of {terms:,} terms on {points:,} points has more than the limit of "
            f'{MAX_CELLS:,} matrix entries. Lower the degree, or use method = "sparse".'
        )


def fit_data(
    task: Task, degree: int, columns: Columns, values: Array, validate: bool = False
) -> Fit:
    indices, size = total_degree(len(task.axes), degree), values.shape[1]
    if size <= len(indices):
        raise InputError(
            f"Degree {degree} in {len(task.axes)} inputs has {len(indices):,} terms, so it needs more than "
            f"that many points; got {size:,}. Add points or lower the degree."
        )
    _check_size(len(indices), size)
    q, r = np.linalg.qr(design_matrix(task.axes, indices, columns, size, False).T)
    pivots = np.abs(np.diag(r))
    if not pivots.min() > 1e-11 * pivots.max():
        raise InputError(
            f"The points do not determine a polynomial of degree {degree}. Spread them, or lower it."
        )
    scaling = Scaling.of(task, values, 0)
    y = scaling.scaled(values)
    projected = y @ q
    scaled = np.linalg.solve(r, projected.T).T
    left_out = (y - projected @ q.T) / np.maximum(1 - (q * q).sum(axis=1), 1e-15)
    error = np.sqrt((left_out**2).mean(axis=1))
    if validate:  # a design rarely reaches the tails, where most of a polynomial's error may be
        error = np.maximum(
            error, Validation(task, [degree] * len(task.axes), 128).error(scaling, scaled, indices)
        )
    return replace(
        scaling.finish(task, scaled, indices, error, y.var(axis=1)),
        design=Design(points=tuple(columns)),
    )


def _points_for(inputs: int, degree: int) -> int:
    return 2 ** math.ceil(math.log2(max(32, _OVERSAMPLING * math.comb(inputs + degree, degree))))


def fit_fixed(task: Task, degree: int, rng: Any) -> Fit:
    size = _points_for(len(task.axes), degree)
    _check_size(math.comb(len(task.axes) + degree, degree), size)
    columns = task.model.quasi_random(size, rng)
    return fit_data(task, degree, columns, task.at(columns), validate=True)


def fit_adaptive(
    task: Task, tolerance: float, rng: Any, data: tuple[Columns, Array] | None = None
) -> Fit:
    """Raise the degree while it helps, and keep the best."""

    def fit_at(degree: int) -> Fit:
        return fit_fixed(task, degree, rng) if data is None else fit_data(task, degree, *data)

    best, best_degree = fit_at(1), 1
    for degree in count(2):
        if best.error.max() <= tolerance:
            break
        if degree > best_degree + 4:
            return replace(best, shortfall="a higher degree no longer lowers the error")
        if (
            data is None
            and task.evaluations + _points_for(len(task.axes), degree) + 128 > task.budget
        ):
            return replace(best, shortfall=task.over_budget)
        try:
            fit = fit_at(degree)
        except (InputError, LimitError, MomentError) as error:
            return replace(best, shortfall=f"a higher degree was refused. {str(error).rstrip('.')}")
        if fit.error.max() < best.error.max():
            best, best_degree = fit, degree
    return best
