"""The least or the greatest of a quantity's sums, over the states in which a chain might start."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import sympy as sp

from ...arithmetic.kinds import DOUBLE, MPFR, Arithmetic
from ...arithmetic.precise import Array
from ...core.errors import LimitError
from ...formulas.conditions import Condition
from ..graph import Graph
from .courses import Course, Initial, States
from .quantity import Algebra, Batch, Quantity, Weights

_MAX_FORMULAS = 30


@dataclass(frozen=True)
class Extreme(Quantity):
    """It has a single row. The course's own start is not used."""

    course: Course
    weights: tuple[tuple[int, sp.Expr], ...]
    starts: States
    greatest: bool

    name = "filter"
    reference_detail = "the extreme, found backward, against a solve forward from its state"

    def _from(self, states: States) -> Course:
        return self.course.starting(Initial(states))

    def _legs(self) -> list[Quantity]:
        return list(self._from(self.starts).with_sources())

    @property
    def arguments(self) -> Sequence[sp.Expr]:
        return [*(x for leg in self._legs() for x in leg.arguments), *{w for _, w in self.weights}]

    def conditions(self) -> Sequence[Condition]:
        return [condition for leg in self._legs() for condition in leg.conditions()]

    def check(self, graph: Graph) -> None:
        for leg in self._legs():
            leg.check(graph)

    def rewritten(self, rewrite: Callable[[sp.Expr], sp.Expr]) -> Self:
        course = self.course.rewritten(rewrite)
        assert isinstance(course, Course)
        return replace(self, course=course, weights=tuple((i, rewrite(w)) for i, w in self.weights))

    @property
    def may_be_negative(self) -> bool:
        return not all(weight.is_nonnegative for weight in {w for _, w in self.weights})

    def why_infinite(self, graph: Graph) -> str:
        # The least is infinite only if all are, which the values will show.
        return self._from(self.starts).why_infinite(graph) if self.greatest else ""

    def survives(self, graph: Graph, zero: Array) -> bool:
        legs = (leg for i in self.starts for leg in self._from(frozenset([i])).with_sources())
        return all(leg.survives(graph, zero) for leg in legs)

    def cost(self, graph: Graph, arithmetic: Arithmetic, batch: Batch | None) -> float:
        runs = 1 if arithmetic is DOUBLE else 2  # the reference also runs forward
        return runs * sum(leg.cost(graph, arithmetic, batch) for leg in self._legs())

    def _worth(self, batch: Batch) -> Array:
        size, formulas = batch.graph.size, list(dict.fromkeys(w for _, w in self.weights))
        values = dict(zip(formulas, batch.values_of(formulas), strict=True))
        rows = size * (1 + max((row for row, _ in self.weights), default=0) // size)
        worth = batch.arithmetic.full((rows, batch.points.size), 0)
        for row, weight in self.weights:
            worth[row] = values[weight]
        return worth

    def _by_start(self, batch: Batch) -> Array:
        return self.course.backward(batch, self._worth(batch))[sorted(self.starts)]

    def evaluate(self, batch: Batch) -> Array:
        return np.asarray(
            (np.max if self.greatest else np.min)(self._by_start(batch), axis=0, keepdims=True)
        )

    def reference(self, batch: Batch) -> Array:
        chosen = (np.argmax if self.greatest else np.argmin)(self._by_start(batch), axis=0)
        rows = [row for row, _ in self.weights]
        result, worth = MPFR.full((1, batch.points.size), 0), self._worth(batch)[rows]
        for place in np.unique(chosen):
            forward = batch[self._from(frozenset([sorted(self.starts)[place]]))][rows]
            result[0, chosen == place] = (forward * worth).sum(axis=0)[chosen == place]
        return result

    def formula(self, algebra: Algebra, weights: Weights) -> sp.Expr:
        if len(self.starts) > _MAX_FORMULAS:
            raise LimitError(
                f"A filter over {len(self.starts):,} states has no formula here; the limit is "
                f"{_MAX_FORMULAS}."
            )
        each = (
            self._from(frozenset([i])).formula(algebra, dict(self.weights))
            for i in sorted(self.starts)
        )
        return weights[0] * (sp.Max if self.greatest else sp.Min)(*each)
