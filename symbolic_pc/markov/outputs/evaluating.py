"""The values of outputs, kept to 12 digits even where their formulas cancel.

A running error bound goes through each formula, starting from the solver's error in the terms.
Where it is too large, the terms are solved for again in high precision.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from ...arithmetic.kinds import DOUBLE, MPFR
from ...arithmetic.precise import Array
from ...core.errors import LimitError, warn
from ...core.messages import listing
from ...formulas.conditions import subtraction_free
from ...formulas.evaluation import Formulas
from ...formulas.points import Points
from ...formulas.rounding import TOLERANCE, Bounded, doubtful_points, error_bounds, recomputed
from ...models.outputs import COST_PER_FORMULA
from ..solvers import SMALLEST
from .solver import Definition, Solved, Solver


class Evaluator:
    """With `by_reference`, precise values come from the solver's independent route."""

    def __init__(
        self, solver: Solver, definitions: Mapping[str, Definition], by_reference: bool
    ) -> None:
        self._names, self._by_reference = definitions.keys(), by_reference
        given = list(definitions.values())
        states = np.array([d if isinstance(d, int) else -1 for d in given], dtype=int)
        self._is_probability = states >= 0
        self._states = states[self._is_probability]
        self._in_order = np.array_equal(states, np.arange(len(states)))
        formulas = [given[i] for i in np.flatnonzero(~self._is_probability)]
        solver, formulas = solver.without_differences(formulas)
        self._formulas = Formulas(formulas)
        self._solver = solver.only(self._formulas.names, bool(self._states.size))
        self._parts: dict[tuple[int, ...], tuple[Formulas, Solver]] = {}

    @cached_property
    def _may_cancel(self) -> bool:
        if any(low < 0 for low, _ in self._solver.ranges().values()):
            return True
        return not all(map(subtraction_free, self._formulas.expressions))

    def __call__(self, points: Points) -> Array:
        """With shape (outputs, points)."""
        width = self._solver.block_size
        if 0 < points.size <= width:
            return self._block(points)
        result: Array = np.empty((len(self._names), points.size), dtype=points.arithmetic.dtype)
        for start in range(0, points.size, width):
            block = slice(start, start + width)
            result[:, block] = self._block(points.take(block))
        return result

    def _block(self, points: Points) -> Array:
        solved = self._solver.solve(points, self._by_reference)
        pi = solved.probabilities
        if pi is not None and self._in_order and len(pi) == len(self._names):
            return pi
        result: Array = np.empty((len(self._names), points.size), dtype=points.arithmetic.dtype)
        if pi is not None:
            result[self._is_probability] = pi[self._states]
        values = self._formulas(_with_terms(points, solved))
        # A ratio or a logarithm would bring a term that has underflowed back into view.
        underflows = any(size.min(initial=1) < SMALLEST for size in solved.sizes.values())
        if points.arithmetic is DOUBLE and (self._may_cancel or underflows):
            self._mend(values, self._bounds(points, solved), points)
        result[~self._is_probability] = values
        return result

    def _bounds(self, points: Points, solved: Solved) -> Array:
        """The formulas' errors, if each term is off by a share of its size or has underflowed."""
        errors = {n: self._solver.error * (size + SMALLEST) for n, size in solved.sizes.items()}
        given = {
            name: Bounded(value, errors.get(name, np.array(0.0)))
            for name, value in _with_terms(points, solved).values.items()
        }
        bounds = error_bounds(self._formulas.for_doubles, given, points.size)
        return np.where(bounds < SMALLEST, 0, bounds)

    def _doubtful(self, values: Array, bounds: Array) -> tuple[Array, Array, Formulas, Solver]:
        """The rows and the points at which some value is in doubt, and what those rows need."""
        rows = doubtful_points(values.T, bounds.T)
        if (key := tuple(rows.tolist())) not in self._parts:
            formulas = Formulas(self._formulas.expressions[row] for row in key)
            self._parts[key] = formulas, self._solver.only(formulas.names)
        return rows, doubtful_points(values, bounds), *self._parts[key]

    def _mend(self, values: Array, bounds: Array, points: Points) -> None:
        rows, doubtful, formulas, solver = self._doubtful(values, bounds)
        if not doubtful.size:
            return

        def precisely(positions: Array) -> Array:
            precise = points.take(positions).to(MPFR)
            return formulas(_with_terms(precise, solver.solve(precise, self._by_reference)))

        cells = np.ix_(rows, doubtful)
        try:
            values[cells] = recomputed(precisely, doubtful, bounds[cells])
        except LimitError as error:
            names = np.array(list(self._names))[~self._is_probability]
            spoilt = ~(bounds <= TOLERANCE * np.abs(values)).all(axis=1)
            warn(f"{listing(names[spoilt])} cancels, and may have few correct digits. {error}")

    def rounding_scale(self, point: Points) -> Array | float:
        """The size of the terms that cancel in each output, at one point."""
        if not self._may_cancel:
            return 0.0
        scale = np.zeros(len(self._names))
        bounds = self._bounds(point, self._solver.solve(point, False))[:, 0]
        scale[~self._is_probability] = np.nan_to_num(bounds, posinf=0) / self._solver.error
        return scale

    def precise_work(self, points: Points) -> int:
        """The operations in high precision that cancellation takes, at all of some points."""
        if not self._may_cancel or not points.size:
            return 0
        solved = self._solver.solve(points, False)
        values = self._formulas(_with_terms(points, solved))
        rows, doubtful, _, solver = self._doubtful(values, self._bounds(points, solved))
        if not doubtful.size:
            return 0
        return doubtful.size * (
            solver.cost(MPFR, points.take(doubtful)) + COST_PER_FORMULA * len(rows)
        )


def _with_terms(points: Points, solved: Solved) -> Points:
    return Points({**points.values, **solved.values}, points.size, points.arithmetic)
