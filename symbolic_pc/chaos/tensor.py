"""Projection on tensor grids of Gauss nodes: one given grid, or finer ones until a goal is met.

References
----------
O. P. Le Maître and O. M. Knio, *Spectral Methods for Uncertainty Quantification*, Springer, 2010,
Chapter 3.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from ..arithmetic.precise import Array, log10
from ..core.errors import DomainError, LimitError, PrecisionError
from ..polynomials.basis import MAX_TERMS, standard_order
from .grid import Grid
from .refinement import finer_counts, first_count
from .task import ROUNDING_SHORTFALL, Fit, Task, refusal
from .validation import validation_size

_UNEXPLAINED = 30
"""Fresh points that show this many times the grid's own error have found something it missed."""
_ROUNDING_SLACK = 8
"""An error within this factor of the rounding floor will not fall with more nodes."""

GridSource: TypeAlias = Callable[[Task, float], Iterator[Grid | str]]
"""A function of a task and a tolerance that yields finer and finer grids. Its last item is a
string, which says why there are no more.
"""


def fit_fixed(task: Task, degree: int, counts: Sequence[int], validate: bool) -> Fit:
    """Fit the basis of a total degree on one grid."""
    indices = task.basis(degree)
    return Grid.evaluated(task, counts).fit(indices, validate)


def fit_settled(task: Task, degree: int, counts: Sequence[int], digits: int) -> Fit:
    """Add nodes until the coefficients are those of the exact projection, to `digits` digits."""
    indices = task.basis(degree)
    fit, agreed = Grid.evaluated(task, counts).fit(indices), 0.0
    while task.continuous.any():
        more = [task.most_nodes(i, n + max(2, n // 5), n) for i, n in enumerate(counts)]
        if reason := _cannot_settle(task, counts, more):
            raise PrecisionError(
                f"The coefficients settled to only {max(0, int(agreed))} of {digits} digits: "
                f"{reason}. Give nodes= for one fixed rule in high precision."
            )
        grid, counts = Grid.evaluated(task, more), more
        previous, fit = fit, grid.fit(indices)
        agreed = _agreement(fit.coefficients, previous.coefficients)
        if agreed >= digits + 1:
            checked = grid.fit(indices, validate=True)  # two grids can miss the same feature
            if (checked.error <= _UNEXPLAINED * fit.error + 10.0**-digits).all():
                return checked
            agreed = 0
    return fit


def _cannot_settle(task: Task, counts: Sequence[int], more: Sequence[int]) -> str:
    """Why a grid with `more` nodes is useless or out of reach, or nothing if it is not."""
    if task.problem.kinks():
        return "the model has a kink"
    for i, n in enumerate(counts):
        if more[i] == n and task.continuous[i]:
            return task.obstacle(i, n + 1)
    return task.over_budget if task.evaluations + math.prod(more) > task.budget else ""


def _agreement(new: Array, old: Array) -> float:
    """The digits to which two sets of coefficients agree.

    They are relative to each output's largest coefficient but the mean, or to the mean if it is
    constant.
    """
    changes, sizes = abs(new - old).max(axis=1), abs(new[:, 1:]).max(axis=1, initial=0)
    rows = zip(changes, sizes, new[:, 0], strict=True)
    return min(-log10(change / (size or abs(mean) or 1)) for change, size, mean in rows)


def fit_adaptive(grids: Iterator[Grid | str], tolerance: float) -> Fit:
    """The polynomial from the first grid that reaches a tolerance, as fresh points confirm."""
    last: Grid | Fit | None = None
    for grid in grids:
        if isinstance(grid, str):
            assert last is not None
            fit = last if isinstance(last, Fit) else _validated(last.in_basis(tolerance), tolerance)
            return replace(fit, shortfall=grid)
        last = grid
        if grid.errors.max() > tolerance_per_input(grid.task, tolerance):
            continue
        own = grid.in_basis(tolerance)
        last = fit = _validated(own, tolerance)
        floor = own.scaling.relative(own.floor, own.variance)
        if (fit.error <= np.maximum(tolerance, _ROUNDING_SLACK * floor)).all():
            return replace(fit, shortfall=ROUNDING_SHORTFALL)
        if own is not grid and fit.error.max() < _UNEXPLAINED * own.errors.max():
            advice = (
                "" if grid.task.problem.basis == "log" else '. For wide laws, try basis = "log"'
            )
            return replace(
                fit, shortfall=f"the basis has reached {len(fit.indices):,} terms{advice}"
            )
    raise AssertionError("The grids ended without a reason.")


def tolerance_per_input(task: Task, tolerance: float) -> float:
    """The error that each input's tail may leave, so that all of them leave half the tolerance."""
    return tolerance / (2 * math.sqrt(max(1, task.continuous.sum())))


def basis_grids(task: Task, tolerance: float) -> Iterator[Grid | str]:
    """Grids of the basis's own Gauss rules, for a polynomial that shares none with statistics."""
    inputs = max(1, int(task.continuous.sum()))
    first = first_count(inputs, task.budget / math.prod(a.node_count(1) for a in task.axes))
    grid = Grid.evaluated(task, [task.most_nodes(i, first, 1) for i in range(len(task.axes))])
    while True:
        yield grid
        most = [task.most_nodes(i, 2 * n, n) for i, n in enumerate(grid.counts)]
        room = task.budget - task.evaluations - validation_size(task)
        enough, worst = tolerance_per_input(task, tolerance), int(grid.errors.argmax())
        counts = finer_counts(grid.counts, grid.errors, most, room, enough)
        if counts is None:
            yield task.obstacle(worst, grid.counts[worst] + 1) or task.over_budget
            return
        try:
            grid = Grid.evaluated(task, counts)
        except (DomainError, LimitError) as error:
            yield refusal(error)
            return


def _validated(grid: Grid, tolerance: float) -> Fit:
    """The fit of the lowest total degree that drops little, with its error at fresh points."""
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
