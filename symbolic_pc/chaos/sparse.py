"""Smolyak pseudo-spectral projection.

The multi-index k stands for a small tensor grid with k_i + 1 Gauss nodes along input i. Each grid
projects only onto the degrees up to k, which it integrates exactly, and the projections are
combined. So there is no internal aliasing, and the basis is the set of multi-indices itself. An
index's *surplus* is what it adds to the coefficients. The *frontier* holds the indices whose
neighbours above have not yet been considered.

An input with atoms has just its median at k_i = 0, and all of its atoms at any higher degree.

References
----------
P. R. Conrad and Y. M. Marzouk, "Adaptive Smolyak pseudospectral approximations", SIAM Journal on
Scientific Computing 35, 2013.
T. Gerstner and M. Griebel, "Dimension-adaptive tensor-product quadrature", Computing 71, 2003.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import product

import numpy as np

from ..arithmetic.precise import Array, Real
from ..core.errors import DomainError, LimitError
from ..models.problem import check_memory
from ..polynomials.basis import MAX_TERMS, standard_order
from ..polynomials.tensor_grid import along_axes
from .task import ROUNDING_SHORTFALL, Fit, Scaling, Task, refusal
from .validation import Validation, validation_size

Index = tuple[int, ...]
Point = tuple[Real, ...]

MAX_POINTS = 1_000_000
_MAX_ADAPTIVE_TERMS = MAX_TERMS // 10
"""An adaptive fit has fewer terms than others, since each round of growth goes through them all."""
_SAMPLING_ALLOWANCE = 1.5
"""A few hundred fresh points can understate an error by about this factor."""
_SURPLUS_DISCOUNT = 10
"""The frontier's surplus was the error before the frontier was added. Divided by this, it is taken
as the least that the error now can be.
"""
_BULK = 0.8
"""Each round grows from the frontier indices that hold this share of its surplus."""


def count_points(inputs: int, degree: int) -> int:
    """The total number of points in the small grids of a degree, of which a few may coincide."""
    return math.comb(2 * inputs + degree, degree)


def _grid_sizes(task: Task, indices: Iterable[Index]) -> int:
    return sum(
        math.prod(axis.node_count(k + 1) for axis, k in zip(task.axes, index, strict=True) if k)
        for index in indices
    )


def _moved(index: Index, i: int, step: int) -> Index:
    return (*index[:i], index[i] + step, *index[i + 1 :])


class Smolyak:
    """A growing downward-closed set of multi-indices, with the sum of their surpluses."""

    def __init__(self, task: Task, degree: int) -> None:
        """Start with the multi-indices of a total degree."""
        self.task = task
        self._values: dict[Point, Array] = {}
        self._projections: dict[Index, Array] = {}
        self._coefficients: dict[Index, Array] = {}
        self.surplus: dict[Index, Array] = {}
        """What each index adds to the coefficients, with shape (outputs, terms up to it)."""
        self.add(list(map(tuple, task.basis(degree).tolist())))

    def _points(self, index: Index) -> list[Point]:
        rules = (axis.level_rule(k) for axis, k in zip(self.task.axes, index, strict=True))
        return list(product(*(rule.nodes.tolist() for rule in rules)))

    def add(self, indices: list[Index]) -> None:
        """Add multi-indices, each after those below it."""
        task, grids = self.task, [self._points(index) for index in indices]
        distinct = dict.fromkeys(point for grid in grids for point in grid)
        new = [point for point in distinct if point not in self._values]
        check_memory(len(task.problem.outputs.names), len(self._values) + len(new), task.arithmetic)
        if new:  # a higher degree in an input with atoms needs no more points
            self._values.update(zip(new, task.at(list(np.array(new).T)).T, strict=True))
        centre = next(iter(self._values.values()))
        for index, grid in zip(indices, grids, strict=True):
            rules = [axis.level_rule(k) for axis, k in zip(task.axes, index, strict=True) if k]
            values = (np.array([self._values[point] for point in grid]) - centre).T
            self._projections[index] = along_axes(values, [rule.projector for rule in rules])
            self.surplus[index] = self._surplus_of(index)
            terms = product(*(range(k + 1) for k in index))
            for term, column in zip(terms, self.surplus[index].T, strict=True):
                self._coefficients[term] = self._coefficients.get(term, 0) + column

    def _surplus_of(self, index: Index) -> Array:
        """The index's projection less those just below it, by inclusion and exclusion."""
        active = [i for i, k in enumerate(index) if k]
        result = self._projections[index].reshape(-1, *(index[i] + 1 for i in active)).copy()
        for steps in list(product((0, 1), repeat=len(active)))[1:]:
            lower = list(index)
            for i, step in zip(active, steps, strict=True):
                lower[i] -= step
            shape = [lower[i] + 1 for i in active]
            projection = self._projections[tuple(lower)].reshape(-1, *shape)
            result[:, *map(slice, shape)] += (-1) ** sum(steps) * projection
        return result.reshape(len(result), -1)

    def expansion(self, validation: Validation) -> tuple[Scaling, Array, Array]:
        """The scaling, the scaled coefficients, and their multi-indices."""
        values = np.array(list(self._values.values())).T
        scaling = Scaling.of(self.task, np.hstack([values, validation.values]), 0)
        indices = np.array(list(self._coefficients), dtype=int)
        order = standard_order(indices)
        coefficients = np.array(list(self._coefficients.values()))[order].T
        return scaling, coefficients / scaling.unit[:, None], indices[order]

    @property
    def degrees(self) -> list[int]:
        """The highest degree along each input."""
        return [int(k) for k in np.max(list(self.surplus), axis=0)]


def fit_fixed(task: Task, degree: int) -> Fit:
    """Fit the basis of a total degree on its sparse grid."""
    points = _grid_sizes(task, task.basis(degree).tolist())
    if points > MAX_POINTS:
        raise LimitError(
            f"A sparse grid of degree {degree} in {len(task.axes)} inputs has {points:,} points, "
            f"and the limit is {MAX_POINTS:,}. Lower the degree, or give a tolerance."
        )
    grid = Smolyak(task, degree)
    validation = Validation(task, grid.degrees)
    scaling, scaled, indices = grid.expansion(validation)
    error = validation.error(scaling, scaled, indices)
    return scaling.finish(scaled, indices, error, validation.variance(scaling))


def fit_adaptive(task: Task, tolerance: float) -> Fit:
    """Fit to a tolerance, by adding multi-indices above those that last added most."""
    growth = _Growth(task)
    while True:
        fit, gains, is_unexplained = growth.assess(tolerance)
        shortfall = ROUNDING_SHORTFALL if gains is None else growth.grow(gains, is_unexplained)
        if shortfall is not None:
            return replace(fit, shortfall=shortfall)


class _Growth:
    """The state of an adaptive fit between its rounds."""

    def __init__(self, task: Task) -> None:
        self.task, self.grid = task, Smolyak(task, 1)
        self.frontier = set(list(self.grid.surplus)[1:])
        self.obstacle = ""
        """The latest reason for which an index could not be added."""
        self.validation = self._fresh_validation()

    def _fresh_validation(self) -> Validation:
        return Validation(self.task, [p + 1 for p in self.grid.degrees], validation_size(self.task))

    def assess(self, tolerance: float) -> tuple[Fit, dict[Index, float] | None, bool]:
        """The fit, and unless it is good enough, the share of the variance each index has added.

        The last value says that those shares do not explain the error measured at fresh points.
        """
        degrees = zip(self.grid.degrees, self.validation.degrees, strict=True)
        if any(now > checked + 1 + checked // 8 for now, checked in degrees):
            self.validation = self._fresh_validation()
        scaling, scaled, indices = self.grid.expansion(self.validation)
        measured = self.validation.error(scaling, scaled, indices)
        energy = {
            index: ((self.grid.surplus[index] / scaling.unit[:, None]).astype(float) ** 2).sum(1)
            for index in sorted(self.frontier)
        }
        latest = np.sqrt(sum(energy.values(), np.zeros(len(scaled))))
        error = np.maximum(_SAMPLING_ALLOWANCE * measured, latest / _SURPLUS_DISCOUNT)
        fit = scaling.finish(scaled, indices, error, self.validation.variance(scaling))
        variance = (scaled[:, 1:] ** 2).sum(axis=1).astype(float)
        # Every term brings its own rounding.
        floor = scaling.relative(scaling.floor(variance), variance) * 8 * math.sqrt(len(indices))
        unsettled = fit.error > np.maximum(tolerance, np.where(floor < 1, floor, 0))
        if not unsettled.any():
            return fit, None, False
        total = (variance + measured**2)[unsettled]
        gains = {index: float((e[unsettled] / total).max()) for index, e in energy.items()}
        return fit, gains, bool((measured > 2 * latest)[unsettled].any())

    def grow(self, gains: dict[Index, float], is_unexplained: bool) -> str | None:
        """Add indices above the best of the frontier, or say why none can be."""
        new: list[Index] = []
        had_frontier = bool(self.frontier)
        while self.frontier and not new:
            chosen = _choose(
                {index: gains[index] for index in sorted(self.frontier)}, is_unexplained
            )
            self.frontier -= chosen
            above = {_moved(index, i, 1) for index in chosen for i in range(len(index))}
            new = list(filter(self._can_add, sorted(above - self.grid.surplus.keys())))
        if not new:
            # With no obstacle, the set holds every term there is, and the frontier is no error.
            return self.obstacle or (None if had_frontier else ROUNDING_SHORTFALL)
        if (
            self.task.evaluations + _grid_sizes(self.task, new) + validation_size(self.task)
            > self.task.budget
        ):
            return self.obstacle or self.task.over_budget
        if len(self.grid.surplus) + len(new) > _MAX_ADAPTIVE_TERMS:
            return self.obstacle or f"the basis has reached {len(self.grid.surplus):,} terms"
        try:
            self.grid.add(new)
        except (DomainError, LimitError) as error:
            return refusal(error)
        self.frontier.update(new)
        return None

    def _can_add(self, index: Index) -> bool:
        active = [i for i, k in enumerate(index) if k]
        if any(index[i] == self.task.axes[i].atoms for i in active):  # there is no such term
            return False
        if any(_moved(index, i, -1) not in self.grid.surplus for i in active):
            return False
        for i in active:
            if reason := self.task.obstacle(i, index[i] + 1):
                self.obstacle = reason
                return False
        return True


def _choose(gains: dict[Index, float], is_unexplained: bool) -> set[Index]:
    """The frontier indices to grow from: those that hold most of the gain.

    If the gains do not explain the measured error, the lowest indices are taken too.
    """
    ranked = sorted(gains, key=lambda index: -gains[index])
    running = np.cumsum([gains[index] for index in ranked])
    chosen = set(ranked[: np.searchsorted(running, _BULK * running[-1]) + 1])
    if is_unexplained:
        lowest = min(map(sum, gains))
        chosen |= {index for index in gains if sum(index) == lowest}
    return chosen
