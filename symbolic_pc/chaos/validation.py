"""The model at *fresh points*, which a fit has not used, to measure the fit's error directly.

The points come from much finer Gauss rules, which reach close to the ends of a support. Outer nodes
are drawn more often than their weights say, and weighted down, because the error of a polynomial
lies in the tails where plain sampling rarely goes.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..arithmetic.precise import Array
from ..polynomials.basis import sum_series
from .task import Scaling, Task

VALIDATION_POINTS = 256
_EXPENSIVE_COST, _POINTS_IF_EXPENSIVE = 100_000, 32
"""A model that takes more operations than the first number gets only the second number of points.
"""
LEAST_VALIDATION_POINTS = 16
_EVERY_COMBINATION = 8192
"""A model may differ at just one combination of atoms, so up to this many are all tried. Each
round of a sparse fit sums its series at them, which is what limits the number."""
_FINE_NODES = 64
"""The nodes of the rule from which an input's fresh values are drawn, if it can have so many."""
_NEGLIGIBLE_REACH = 1e-9
"""A node where every weighted polynomial is below this adds under 1e-18 to any energy."""


def validation_size(task: Task) -> int:
    """The fresh points that a refinement can afford: up to an eighth of its evaluations."""
    return min(VALIDATION_POINTS, max(LEAST_VALIDATION_POINTS, task.budget // 8))


class Validation:
    """Fresh points, the model's values there, and weights that sum to 1."""

    def __init__(self, task: Task, degrees: Sequence[int], size: int = VALIDATION_POINTS) -> None:
        """`degrees` are the highest that the fit uses, so its own rules have one node more."""
        self.task, self.degrees = task, list(degrees)
        self._is_expensive = task.problem.outputs.cost() > _EXPENSIVE_COST
        size = min(
            _POINTS_IF_EXPENSIVE if self._is_expensive else size, task.budget - task.evaluations
        )
        nodes, weights = zip(*(self._rule(i, p) for i, p in enumerate(degrees)), strict=True)
        combinations = math.prod(map(len, nodes))
        if not task.continuous.any() and combinations <= min(_EVERY_COMBINATION, task.budget // 2):
            size = combinations
        if len(nodes) == 1:  # every node of a single rule, if the budget allows
            size = min(combinations, task.budget - task.evaluations)
        picks, importance = _draw(weights, max(LEAST_VALIDATION_POINTS, size))
        columns = [x[pick] for x, pick in zip(nodes, picks, strict=True)]
        inside = task.problem.domain.admits(task.problem.points(columns, task.arithmetic))
        self.columns = [x[inside] for x in columns]
        self.weights = importance[inside] / importance[inside].sum()
        self.values = task.at(self.columns)

    def _rule(self, i: int, degree: int) -> tuple[Array, Array]:
        """The nodes and weights from which input i is drawn, for a fit of some degree in it."""
        axis = self.task.axes[i]
        if axis.atoms is not None:
            rule = axis.rule(axis.atoms)
            return rule.nodes, rule.weights.astype(float)
        fine = (
            0
            if self._is_expensive
            else min(_FINE_NODES, axis.max_nodes // 4, self.task.budget // 4)
        )
        count = self.task.most_nodes(i, max(fine, degree + 4 + degree // 2), 1, stretch=2)
        if count == degree + 1 > 1:  # the fit's own rule would show no error
            count -= 1
        rule = axis.rule(count)
        weights = rule.weights.astype(float)
        # Where a node adds nothing the model may overflow, so it is left out.
        reach = np.abs(rule.polynomials[: degree + 3].astype(float) * np.sqrt(weights)).max(axis=0)
        used = reach > _NEGLIGIBLE_REACH
        return rule.nodes[used], weights[used]

    def _norm(self, values: Array) -> Array:
        return np.asarray(np.linalg.norm(values.astype(float) * np.sqrt(self.weights), axis=1))

    def error(self, scaling: Scaling, scaled: Array, indices: Array) -> Array:
        """The L2 distance of a fit from the model, in scaled units."""
        points = self.task.problem.points(self.columns, self.task.arithmetic)
        fitted = sum_series(self.task.axes, indices, scaled, points)
        return self._norm(scaling.scaled(self.values) - fitted)

    def variance(self, scaling: Scaling) -> Array:
        """The model's variance at the fresh points, in scaled units."""
        values = scaling.scaled(self.values).astype(float)
        return self._norm(values - (values @ self.weights)[:, None]) ** 2


def _draw(weights: Sequence[Array], size: int) -> tuple[list[Array], Array]:
    """Which node each point takes along each input, and the points' importance weights."""
    counts = [len(w) for w in weights]
    if math.prod(counts) <= size:  # the whole grid
        picks = list(np.indices(counts).reshape(len(counts), -1))
        chances = [np.ones(n) for n in counts]
    else:  # a Latin hypercube, in which a point is drawn evenly along about two inputs
        rng, strata = np.random.default_rng(0), (np.arange(size) + 0.5) / size
        evenness = min(0.7, 2 / len(counts))
        chances = [(1 - evenness) * w + evenness / len(w) for w in weights]
        picks = [rng.permutation(np.searchsorted(np.cumsum(c), strata)) for c in chances]
    ratios = [(w / c)[pick] for w, c, pick in zip(weights, chances, picks, strict=True)]
    return picks, np.prod(ratios, axis=0)
