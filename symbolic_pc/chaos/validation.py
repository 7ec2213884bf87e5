"""The model at points that a fit has not used, to measure the fit's error directly.

The points come from much finer Gauss rules, which reach close to the ends of a support. Outer nodes are
drawn more often than their weights say, and weighted down, because the error of a polynomial lies in
the tails where plain sampling rarely goes.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..arithmetic.precise import Array
from ..polynomials.basis import surrogate
from .fit import Scaling, Task

_DEAR = 100_000
"""A model that costs more than this is checked at fewer points."""


class Validation:
    def __init__(self, task: Task, degrees: Sequence[int], size: int = 256) -> None:
        """`degrees` are the highest that the fit uses, so its own rules have one node more."""
        self.task, self.degrees, self._dear = task, list(degrees), task.model.outputs.cost > _DEAR
        size = max(16, min(32 if self._dear else size, task.budget - task.evaluations))
        nodes, weights = zip(
            *(self._rule(i, degree) for i, degree in enumerate(degrees)), strict=True
        )
        counts = [len(w) for w in weights]
        if math.prod(counts) <= size or len(counts) == 1:
            picks, chances = (
                list(np.indices(counts).reshape(len(counts), -1)),
                [np.ones(n) for n in counts],
            )
        else:
            rng, evenness, strata = (
                np.random.default_rng(0),
                min(0.7, 2 / len(counts)),
                (np.arange(size) + 0.5) / size,
            )
            chances = [(1 - evenness) * w + evenness / len(w) for w in weights]
            picks = [rng.permutation(np.searchsorted(np.cumsum(c), strata)) for c in chances]
        importance = np.prod(
            [(w / c)[pick] for w, c, pick in zip(weights, chances, picks, strict=True)], axis=0
        )
        columns = [x[pick] for x, pick in zip(nodes, picks, strict=True)]
        inside = task.model.domain.admits(task.model.points(columns))
        self.columns, self._weights = (
            [x[inside] for x in columns],
            importance[inside] / importance[inside].sum(),
        )
        self.values = task.at(self.columns)

    def _rule(self, i: int, degree: int) -> tuple[Array, Array]:
        axis = self.task.axes[i]
        fine = 0 if self._dear else min(64, axis.max_nodes // 4, self.task.budget // 4)
        count = self.task.most_nodes(i, max(fine, degree + 4 + degree // 2), 1, stretch=2)
        rule = axis.rule(
            count - 1 if count == degree + 1 > 1 else count
        )  # the fit's own rule would show no error
        weights = rule.weights.astype(float)
        # Beyond the reach of the fit's polynomials a node adds nothing, and the model may overflow there.
        used = (
            np.abs(rule.polynomials[: degree + 3].astype(float) * np.sqrt(weights)).max(axis=0)
            > 1e-9
        )
        return rule.nodes[used], weights[used]

    def _norm(self, values: Array) -> Array:
        return np.asarray(np.linalg.norm(values.astype(float) * np.sqrt(self._weights), axis=1))

    def error(self, scaling: Scaling, scaled: Array, indices: Array) -> Array:
        """In scaled units."""
        fitted = surrogate(self.task.axes, indices, scaled, self.columns, len(self._weights))
        return self._norm(scaling.scaled(self.values) - fitted)

    def variance(self, scaling: Scaling) -> Array:
        values = scaling.scaled(self.values).astype(float)
        return self._norm(values - (values @ self._weights)[:, None]) ** 2
