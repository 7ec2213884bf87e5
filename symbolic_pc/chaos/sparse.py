"""Smolyak pseudo-spectral projection (Constantine, Eldred and Phipps; Conrad and Marzouk).

The multi-index k stands for a small tensor grid with k_i + 1 Gauss nodes along input i. Each grid
projects only onto the degrees up to k, which it integrates exactly, and the projections are combined.
So there is no internal aliasing, and the basis is the set of multi-indices itself.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from ..arithmetic.precise import Array
from ..core.errors import DomainError, LimitError
from ..models.problem import check_memory
from ..polynomials.basis import MAX_TERMS, standard_order, total_degree
from ..polynomials.tensor_grid import along_axes
from .fit import Fit, Scaling, Task, variance_of
from .validation import Validation

MAX_POINTS = 1_000_000

Index = tuple[int, ...]


def count_points(inputs: int, degree: int) -> int:
    """The points of all the small grids; symmetric laws share a few."""
    return math.comb(2 * inputs + degree, degree)


class Smolyak:
    """A growing downward-closed set of multi-indices, with the sum of their surpluses."""

    def __init__(self, task: Task) -> None:
        self.task = task
        self._values: dict[tuple[Any, ...], Array] = {}
        self._projections: dict[Index, Array] = {}
        self._coefficients: dict[Index, Array] = {}
        self.surplus: dict[Index, Array] = {}
        """What each multi-index added to the coefficients (outputs, modes)."""

    def _points(self, index: Index) -> list[tuple[Any, ...]]:
        return list(
            product(
                *(
                    axis.rule(k + 1).nodes.tolist()
                    for axis, k in zip(self.task.axes, index, strict=True)
                )
            )
        )

    def cost(self, indices: Iterable[Index]) -> int:
        return sum(math.prod(k + 1 for k in index) for index in indices)

    def add(self, indices: list[Index]) -> None:
        """Add multi-indices, each after those below it."""
        grids = [self._points(index) for index in indices]
        new = [
            point
            for point in dict.fromkeys(p for grid in grids for p in grid)
            if point not in self._values
        ]
        check_memory(
            len(self.task.model.outputs.names), len(self._values) + len(new), self.task.precise
        )
        self._values.update(zip(new, self.task.at(list(np.array(new).T)).T, strict=True))
        centre = next(iter(self._values.values()))
        for index, grid in zip(indices, grids, strict=True):
            rules = [axis.rule(k + 1) for axis, k in zip(self.task.axes, index, strict=True) if k]
            values = (np.array([self._values[point] for point in grid]) - centre).T
            self._projections[index] = along_axes(
                values, [rule.polynomials * rule.weights for rule in rules]
            )
            difference = self._difference(index)
            self.surplus[index] = difference
            for mode, column in zip(
                product(*(range(k + 1) for k in index)), difference.T, strict=True
            ):
                self._coefficients[mode] = self._coefficients.get(mode, 0) + column

    def _difference(self, index: Index) -> Array:
        active = [i for i, k in enumerate(index) if k]
        result = self._projections[index].reshape(-1, *(index[i] + 1 for i in active)).copy()
        for steps in list(product((0, 1), repeat=len(active)))[1:]:
            lower = list(index)
            for i, step in zip(active, steps, strict=True):
                lower[i] -= step
            shape = [lower[i] + 1 for i in active]
            result[:, *map(slice, shape)] += (-1) ** sum(steps) * self._projections[
                tuple(lower)
            ].reshape(-1, *shape)
        return result.reshape(len(result), -1)

    def expansion(self, validation: Validation) -> tuple[Scaling, Array, Array]:
        scaling = Scaling.of(
            self.task, np.hstack([np.array(list(self._values.values())).T, validation.values]), 0
        )
        indices = np.array(list(self._coefficients), dtype=int)
        order = standard_order(indices)
        return (
            scaling,
            np.array(list(self._coefficients.values()))[order].T / scaling.unit[:, None],
            indices[order],
        )

    @property
    def degrees(self) -> list[int]:
        return [int(k) for k in np.max(list(self.surplus), axis=0)]


def fit_fixed(task: Task, degree: int) -> Fit:
    indices, points = total_degree(len(task.axes), degree), count_points(len(task.axes), degree)
    if points > MAX_POINTS:
        raise LimitError(
            f"A sparse grid of degree {degree} in {len(task.axes)} inputs has {points:,} points, and the limit "
            f"is {MAX_POINTS:,}. Lower the degree, or give a tolerance."
        )
    grid = Smolyak(task)
    grid.add(list(map(tuple, indices.tolist())))
    validation = Validation(task, grid.degrees)
    scaling, scaled, indices = grid.expansion(validation)
    return scaling.finish(
        task,
        scaled,
        indices,
        validation.error(scaling, scaled, indices),
        validation.variance(scaling),
    )


def fit_adaptive(task: Task, tolerance: float) -> Fit:
    """Grow the set where its edge still adds most (Gerstner and Griebel)."""
    grid, inputs = Smolyak(task), len(task.axes)
    grid.add(list(map(tuple, total_degree(inputs, 1).tolist())))
    edge, obstacle, validation = set(list(grid.surplus)[1:]), "", None
    size = min(256, max(16, task.budget // 8))
    while True:
        if validation is None or any(
            p > q + 1 + q // 8 for p, q in zip(grid.degrees, validation.degrees, strict=True)
        ):
            validation = Validation(task, [p + 1 for p in grid.degrees], size)
        scaling, scaled, indices = grid.expansion(validation)
        measured, variance = validation.error(scaling, scaled, indices), variance_of(scaled)
        energy = {
            k: ((grid.surplus[k] / scaling.unit[:, None]).astype(float) ** 2).sum(axis=1)
            for k in sorted(edge)
        }
        latest = np.sqrt(sum(energy.values(), np.zeros(len(scaled))))
        # The edge's surplus is the error before it was added, so it is only a loose bound on the error now.
        fit = scaling.finish(
            task,
            scaled,
            indices,
            np.maximum(1.5 * measured, latest / 10),
            validation.variance(scaling),
        )
        floor = (
            scaling.relative(scaling.floor(task, variance), variance) * 8 * math.sqrt(len(indices))
        )
        open_ = fit.error > np.maximum(tolerance, np.where(floor < 1, floor, 0))
        if not open_.any():
            return replace(fit, shortfall="rounding in the model's values is larger than that")
        gains = {
            k: float((e[open_] / (variance + measured**2)[open_]).max()) for k, e in energy.items()
        }
        new: list[Index] = []
        while edge and not new:
            chosen = _choose(
                {k: gains[k] for k in sorted(edge)},
                misled=bool((measured > 2 * latest)[open_].any()),
            )
            edge -= chosen
            for index in sorted(
                {_moved(k, i, 1) for k in chosen for i in range(inputs)} - grid.surplus.keys()
            ):
                if all(_moved(index, i, -1) in grid.surplus for i, k in enumerate(index) if k):
                    reason = next(
                        filter(None, (task.obstacle(i, k + 1) for i, k in enumerate(index) if k)),
                        "",
                    )
                    obstacle = reason or obstacle
                    new += [] if reason else [index]
        if not new:
            return replace(fit, shortfall=obstacle)
        if task.evaluations + grid.cost(new) + size > task.budget:
            return replace(fit, shortfall=obstacle or task.over_budget)
        if len(indices) + len(new) > MAX_TERMS // 10:
            return replace(
                fit, shortfall=obstacle or f"the basis has reached {len(indices):,} terms"
            )
        try:
            grid.add(new)
        except (DomainError, LimitError) as error:
            return replace(fit, shortfall=f"a finer grid was refused. {str(error).rstrip('.')}")
        edge |= set(new)


def _moved(index: Index, i: int, step: int) -> Index:
    return (*index[:i], index[i] + step, *index[i + 1 :])


def _choose(gains: dict[Index, float], misled: bool) -> set[Index]:
    """The edge indices with most of the gain; and the lowest ones, if the gains do not explain the error."""
    ranked = sorted(gains, key=lambda index: -gains[index])
    running = np.cumsum([gains[index] for index in ranked])
    chosen = set(ranked[: np.searchsorted(running, 0.8 * running[-1]) + 1])
    lowest = min(map(sum, gains))
    return chosen | {index for index in gains if misled and sum(index) == lowest}
