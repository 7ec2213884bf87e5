"""Projection on tensor grids of Gauss nodes: one given grid, or finer ones until a goal is met.

References
----------
O. P. Le Maître and O. M. Knio, *Spectral Methods for Uncertainty Quantification*, Springer, 2010,
Chapter 3.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arithmetic.precise import Array, log10
from ..core.errors import DomainError, LimitError, PrecisionError
from ..polynomials.basis import MAX_TERMS, standard_order
from .fit import ROUNDING_SHORTFALL, Fit, Task, refusal
from .grid import Grid

_UNEXPLAINED = 30
"""Fresh points that show this many times the grid's own error have found something it missed."""
_ROUNDING_SLACK = 8
"""An error within this factor of the rounding floor will not fall with more nodes."""
_WORTH_GROWING = 0.3
"""Refinement stops once the tails that can shrink are under this share of one that cannot."""
_VALIDATION_RESERVE = 300


def fit_fixed(task: Task, degree: int, counts: Sequence[int], validate: bool) -> Fit:
    """The basis of a total degree, on one grid."""
    indices = task.basis(degree)
    return Grid(task, counts).fit(indices, validate)


def fit_settled(task: Task, degree: int, counts: Sequence[int], digits: int) -> Fit:
    """Add nodes until the coefficients are those of the exact projection, to `digits` digits."""
    indices = task.basis(degree)
    fit, agreed = Grid(task, counts).fit(indices), 0.0
    while task.continuous.any():
        more = [task.most_nodes(i, n + max(2, n // 5), n) for i, n in enumerate(counts)]
        if reason := _cannot_settle(task, counts, more):
            raise PrecisionError(
                f"The coefficients settled to only {max(0, int(agreed))} of {digits} digits: "
                f"{reason}. Give nodes= for one fixed rule in high precision."
            )
        grid, counts = Grid(task, more), more
        previous, fit = fit, grid.fit(indices)
        agreed = _agreement(fit.coefficients, previous.coefficients)
        if agreed >= digits + 1:
            checked = grid.fit(indices, validate=True)  # two grids can miss the same feature
            if (checked.error <= _UNEXPLAINED * fit.error + 10.0**-digits).all():
                return checked
            agreed = 0
    return fit


def _cannot_settle(task: Task, counts: Sequence[int], more: Sequence[int]) -> str:
    if task.problem.kinks():
        return "the model has a kink"
    for i, n in enumerate(counts):
        if more[i] == n and task.continuous[i]:
            return task.obstacle(i, n + 1)
    return task.over_budget if task.evaluations + math.prod(more) > task.budget else ""


def _agreement(new: Array, old: Array) -> float:
    """In digits of each output's largest varying coefficient, or of its mean if it has none."""
    changes, sizes = abs(new - old).max(axis=1), abs(new[:, 1:]).max(axis=1, initial=0)
    rows = zip(changes, sizes, new[:, 0], strict=True)
    return min(-log10(change / (size or abs(mean) or 1)) for change, size, mean in rows)


def fit_adaptive(task: Task, tolerance: float) -> Fit:
    """Add nodes along the inputs whose tails are too large, then confirm at fresh points."""
    inputs = max(1, int(task.continuous.sum()))
    budget = task.budget // math.prod(axis.node_count(1) for axis in task.axes)
    start = max(2, min(5 if inputs <= 4 else 4, int((budget / 2) ** (1 / inputs))))
    grid = Grid(task, [task.most_nodes(i, start, 1) for i in range(len(task.axes))])
    while True:
        shares = [grid.scaling.relative(np.sqrt(tail), grid.variance) for tail in grid.tails.T]
        tails = np.max(shares, axis=1)
        wanted, fit = tails > tolerance / (2 * math.sqrt(inputs)), None
        if not wanted.any():
            fit = _validated(grid, tolerance)
            floor = grid.scaling.relative(grid.floor, grid.variance)
            if (fit.error <= np.maximum(tolerance, _ROUNDING_SLACK * floor)).all():
                return replace(fit, shortfall=ROUNDING_SHORTFALL)
            explained = fit.error.max() < _UNEXPLAINED * tails.max()
            wanted = task.continuous & (tails >= (tails.max() * 1e-3 if explained else 0))
            if not wanted.any():
                return replace(fit, shortfall=f"the basis has reached {len(fit.indices):,} terms")
        finer = _refined(grid, wanted, tails)
        if isinstance(finer, str):
            return replace(fit or _validated(grid, tolerance), shortfall=finer)
        grid = finer


def _refined(grid: Grid, wanted: Array, tails: Array) -> Grid | str:
    """A grid with a third more nodes along the wanted inputs, or why there can be none."""
    task, counts = grid.task, list(grid.counts)
    for i in np.flatnonzero(wanted).tolist():
        counts[i] = task.most_nodes(i, counts[i] + max(1, counts[i] // 3), counts[i])
    growing = np.array(counts) > grid.counts
    blocked = np.flatnonzero(wanted & ~growing)
    if blocked.size and tails[growing].max(initial=-1) < _WORTH_GROWING * tails[blocked].max():
        return task.obstacle(blocked[0], counts[blocked[0]] + 1)
    size = math.prod(counts)
    if task.evaluations + size + min(_VALIDATION_RESERVE, 2 * size) > task.budget:
        return task.over_budget
    try:
        return Grid(task, counts)
    except (DomainError, LimitError) as error:
        return refusal(error)


def _validated(grid: Grid, tolerance: float) -> Fit:
    """The lowest total degree that drops little, with its error measured at fresh points."""
    indices = np.indices(grid.counts).reshape(len(grid.counts), -1).T
    totals = indices.sum(axis=1)
    by_degree = np.array([np.bincount(totals, row) for row in grid.energy])
    from_degree = np.cumsum(by_degree[:, ::-1], axis=1)[:, ::-1]
    # Little is a tenth of the energy that the tolerance allows, or of what the grid lacks anyway.
    little = np.maximum.reduce(
        [(tolerance / 3) ** 2 * grid.variance, grid.tails.sum(axis=1) / 10, grid.floor**2]
    )
    needed = (from_degree > little[:, None]).any(axis=0).sum() - 1
    affordable = np.searchsorted(np.cumsum(np.bincount(totals)), MAX_TERMS, side="right") - 1
    indices = indices[totals <= min(max(needed, 1), affordable)]
    return grid.fit(indices[standard_order(indices)], validate=True)
