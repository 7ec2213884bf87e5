"""Least squares, with the leave-one-out error.

The error at a point that is left out of the fit equals its residual divided by one minus its
leverage, so a single fit gives them all.

An input with atoms needs points at its rare ones too. They are drawn more often than their chances
say, and weighted down.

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
from ..arithmetic.precise import Array
from ..core.arguments import Seed
from ..core.errors import InputError, LimitError, MomentError
from ..models.problem import sobol_points
from ..polynomials.basis import design_matrix
from .data import Data
from .task import Design, Fit, Scaling, Task, refusal
from .validation import Validation

MAX_CELLS = 50_000_000
_POINTS_PER_TERM = 2.5
"""Two to three points for each term is the usual advice. Fewer make the fit unstable."""
_LEAST_POINTS = 32
FRESH_POINTS = 128
"""The number of fresh points at which a regression's error is measured. It is half of what other
fits get, since the leave-one-out error checks a regression too.
"""
_MAX_CONDITION = 1e11
"""Beyond this condition number, doubles leave the coefficients fewer than five digits."""
_PATIENCE = 4
"""How many degrees are tried beyond the best. Symmetry can make two in a row useless."""
_EVEN_INPUTS = 1.0
"""At each point, about this many discrete inputs take all their values with equal chance. More
would make the weights too unequal when there are many such inputs.
"""
_MOST_EVENNESS = 0.7
"""The greatest share of the points at which one discrete input is drawn in that way."""


def fit_fixed(task: Task, degree: int, rng: Seed, data: Data | None = None) -> Fit:
    """Fit the basis of a total degree to the user's data, or else to points drawn for it."""
    if data is not None:
        return _least_squares(task, degree, data, validate=False)
    indices = task.basis(degree)
    size = _points_for(len(indices))
    _check_size(len(indices), size)
    if task.continuous.all():
        columns, weights = task.problem.quasi_random(size, rng), None
    else:
        columns, weights = _design_with_atoms(task, indices, size, rng)
    data = Data(columns, task.at(columns))
    return _least_squares(task, degree, data, validate=True, weights=weights)


def _design_with_atoms(
    task: Task, indices: Array, size: int, rng: Seed
) -> tuple[list[Array], Array]:
    """Points and their weights, doubled until they show the atoms that the basis needs."""
    # Only these terms can fail for want of an atom. More points would not cure the others.
    terms = indices[~indices[:, task.continuous].any(axis=1)]
    # A leverage of 1/k means k points at a combination of atoms. The other inputs' polynomials
    # need one for each degree, and the leave-one-out error another; the half allows for rounding.
    needed = int(indices[:, task.continuous].max(initial=0)) + 1.5
    while True:
        columns, weights = draw_design(task, size, rng)
        matrix = design_matrix(task.axes, terms, columns, len(weights), DOUBLE)
        q, r = np.linalg.qr((matrix * np.sqrt(weights)).T)
        if _is_determined(r) and (q * q).sum(axis=1).max() * needed < 1:
            return columns, weights
        size *= 2
        _check_size(len(indices), size)


def draw_design(task: Task, size: int, rng: Seed) -> tuple[list[Array], Array]:
    """At least so many quasi-random points, less any outside the domain, and their weights."""
    problem = task.problem
    uniform = sobol_points(len(task.axes), size, rng)
    columns, weights = problem.sample(uniform), np.ones(len(uniform))
    discrete = np.flatnonzero(~task.continuous).tolist()
    evenness = min(_MOST_EVENNESS, _EVEN_INPUTS / max(len(discrete), 1))
    for i in discrete:
        rule = task.axes[i].rule(1)
        chances = (1 - evenness) * rule.weights + evenness / len(rule.weights)
        picks = np.searchsorted(np.cumsum(chances)[:-1], uniform[:, i])
        columns[i] = rule.nodes[picks]
        weights *= (rule.weights / chances)[picks]
    inside = problem.domain.admits(problem.points(columns))
    return [x[inside] for x in columns], weights[inside] / weights[inside].mean()


def fit_adaptive(task: Task, tolerance: float, rng: Seed, data: Data | None = None) -> Fit:
    """Raise the degree while it helps, and keep the best."""
    best, best_degree = fit_fixed(task, 1, rng, data), 1
    for degree in count(2):
        if best.error.max() <= tolerance:
            break
        if degree > best_degree + _PATIENCE:
            return replace(best, shortfall="a higher degree no longer lowers the error")
        try:
            cost = _points_for(len(task.basis(degree))) + FRESH_POINTS
            if data is None and task.evaluations + cost > task.budget:
                return replace(best, shortfall=task.over_budget)
            fit = fit_fixed(task, degree, rng, data)
        except (InputError, LimitError, MomentError) as error:
            return replace(best, shortfall=refusal(error, "a higher degree"))
        if fit.error.max() < best.error.max():
            best, best_degree = fit, degree
    return best


def _points_for(terms: int) -> int:
    """The number of points for so many terms. It is a power of two, as Sobol' points need."""
    wanted = max(_LEAST_POINTS, _POINTS_PER_TERM * terms)
    return 2 ** math.ceil(math.log2(wanted))


def _check_size(terms: int, points: int) -> None:
    if terms * points > MAX_CELLS:
        raise LimitError(
            f"A regression of {terms:,} terms on {points:,} points has more than the limit of "
            f'{MAX_CELLS:,} matrix entries. Lower the degree, or use method = "sparse".'
        )


def _is_determined(triangle: Array) -> bool:
    pivots = np.abs(np.diag(triangle))
    return bool(pivots.min() * _MAX_CONDITION > pivots.max())


def _least_squares(
    task: Task, degree: int, data: Data, validate: bool, weights: Array | None = None
) -> Fit:
    inputs = len(task.axes)
    indices = task.basis(degree)
    if data.size <= len(indices):
        raise InputError(
            f"Degree {degree} in {inputs} inputs has {len(indices):,} terms, so it needs more "
            f"than that many points; got {data.size:,}. Add points or lower the degree."
        )
    _check_size(len(indices), data.size)
    root = 1.0 if weights is None else np.sqrt(weights)
    matrix = design_matrix(task.axes, indices, data.columns, data.size, DOUBLE)
    matrix *= root
    q, r = np.linalg.qr(matrix.T)
    if not _is_determined(r):
        raise InputError(
            f"The points do not determine a polynomial of degree {degree}. "
            "Spread them, or lower it."
        )
    scaling = Scaling.of(task, data.values, 0)
    y = scaling.scaled(data.values)
    mean = np.average(y, axis=1, weights=weights, keepdims=True)
    variance = np.average((y - mean) ** 2, axis=1, weights=weights)
    y *= root
    projected, leverage = y @ q, (q * q).sum(axis=1)
    scaled = np.linalg.solve(r, projected.T).T
    left_out = (y - projected @ q.T) / np.maximum(1 - leverage, 1e-15)
    error = np.sqrt((left_out**2).mean(axis=1))
    if validate:  # a design rarely reaches the tails, where most of a polynomial's error may be
        validation = Validation(task, [degree] * inputs, FRESH_POINTS)
        error = np.maximum(error, validation.error(scaling, scaled, indices))
    fit = scaling.finish(scaled, indices, error, variance)
    return replace(fit, design=Design(points=tuple(data.columns), weights=weights))
