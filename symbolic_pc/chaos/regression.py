"""Least squares, with the leave-one-out error.

The error at a point that is left out of the fit equals its residual divided by one minus its
leverage, so a single fit gives them all.

References
----------
G. Blatman and B. Sudret, "An adaptive algorithm to build up sparse polynomial chaos expansions for
stochastic finite element analysis", Probabilistic Engineering Mechanics 25, 2010.
"""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import count

import numpy as np

from ..arithmetic.kinds import DOUBLE
from ..core.arguments import Seed
from ..core.errors import InputError, LimitError, MomentError
from ..polynomials.basis import design_matrix, total_degree
from .data import Data
from .fit import Design, Fit, Scaling, Task, refusal
from .validation import Validation

MAX_CELLS = 50_000_000
_POINTS_PER_TERM = 2.5
"""Two to three is the usual advice: fewer make the fit unstable."""
_LEAST_POINTS = 32
_VALIDATION_POINTS = 128
_MAX_CONDITION = 1e11
"""Beyond this, doubles leave the coefficients fewer than five digits."""
_PATIENCE = 4
"""Degrees to try past the best. Symmetry can make two in a row useless."""


def fit_fixed(task: Task, degree: int, rng: Seed, data: Data | None = None) -> Fit:
    """A given degree, on the user's data or else on a design made for it."""
    if data is not None:
        return _least_squares(task, degree, data, validate=False)
    size = _points_for(len(task.axes), degree)
    _check_size(math.comb(len(task.axes) + degree, degree), size)
    columns = task.problem.quasi_random(size, rng)
    return _least_squares(task, degree, Data(columns, task.at(columns)), validate=True)


def fit_adaptive(task: Task, tolerance: float, rng: Seed, data: Data | None = None) -> Fit:
    """Raise the degree while it helps, and keep the best."""
    best, best_degree = fit_fixed(task, 1, rng, data), 1
    for degree in count(2):
        if best.error.max() <= tolerance:
            break
        if degree > best_degree + _PATIENCE:
            return replace(best, shortfall="a higher degree no longer lowers the error")
        cost = _points_for(len(task.axes), degree) + _VALIDATION_POINTS
        if data is None and task.evaluations + cost > task.budget:
            return replace(best, shortfall=task.over_budget)
        try:
            fit = fit_fixed(task, degree, rng, data)
        except (InputError, LimitError, MomentError) as error:
            return replace(best, shortfall=refusal(error, "a higher degree"))
        if fit.error.max() < best.error.max():
            best, best_degree = fit, degree
    return best


def _points_for(inputs: int, degree: int) -> int:
    """A power of two, as Sobol' points need."""
    wanted = max(_LEAST_POINTS, _POINTS_PER_TERM * math.comb(inputs + degree, degree))
    return 2 ** math.ceil(math.log2(wanted))


def _check_size(terms: int, points: int) -> None:
    if terms * points > MAX_CELLS:
        raise LimitError(
            f"A regression of {terms:,} terms on {points:,} points has more than the limit of "
            f'{MAX_CELLS:,} matrix entries. Lower the degree, or use method = "sparse".'
        )


def _least_squares(task: Task, degree: int, data: Data, validate: bool) -> Fit:
    inputs = len(task.axes)
    indices = total_degree(inputs, degree)
    if data.size <= len(indices):
        raise InputError(
            f"Degree {degree} in {inputs} inputs has {len(indices):,} terms, so it needs more "
            f"than that many points; got {data.size:,}. Add points or lower the degree."
        )
    _check_size(len(indices), data.size)
    q, r = np.linalg.qr(design_matrix(task.axes, indices, data.columns, data.size, DOUBLE).T)
    pivots = np.abs(np.diag(r))
    if not pivots.min() * _MAX_CONDITION > pivots.max():
        raise InputError(
            f"The points do not determine a polynomial of degree {degree}. "
            "Spread them, or lower it."
        )
    scaling = Scaling.of(task, data.values, 0)
    y = scaling.scaled(data.values)
    projected, leverage = y @ q, (q * q).sum(axis=1)
    scaled = np.linalg.solve(r, projected.T).T
    left_out = (y - projected @ q.T) / np.maximum(1 - leverage, 1e-15)
    error = np.sqrt((left_out**2).mean(axis=1))
    if validate:  # a design rarely reaches the tails, where most of a polynomial's error may be
        validation = Validation(task, [degree] * inputs, _VALIDATION_POINTS)
        error = np.maximum(error, validation.error(scaling, scaled, indices))
    fit = scaling.finish(scaled, indices, error, y.var(axis=1))
    return replace(fit, design=Design(points=tuple(data.columns)))
