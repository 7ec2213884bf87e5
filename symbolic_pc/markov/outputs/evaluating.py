"""The values of a chain's outputs, kept to 12 digits even where their formulas cancel."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp

from ...arithmetic.kinds import DOUBLE, MPFR
from ...arithmetic.precise import Array
from ...core.errors import DomainError, LimitError, warn
from ...core.messages import listing
from ...formulas.conditions import subtraction_free
from ...formulas.evaluation import Formulas
from ...formulas.points import Points
from ...formulas.rounding import TOLERANCE, Bounded, doubtful_points, error_bounds, recomputed
from ..definition import ChainDefinition
from ..quantities.long_run import LONG_RUN
from ..quantities.quantity import Batch, Quantity
from ..quantities.rewards import Reward
from ..solvers.sparse_lu import SMALLEST
from .complements import Complements
from .deriving import Term, quantity_of

_CACHED_POINTS, _BLOCK_VALUES = 4096, 4_000_000
"""A small chain's block then stays in the processor's cache, and a large one's in memory."""
_SOLVER_ERROR = 8 * DOUBLE.epsilon
"""The relative error that state reduction typically leaves in a probability."""


class _Solved(NamedTuple):
    batch: Batch
    arguments: Points
    """The values of the parameters, together with those of the terms."""
    sizes: dict[str, Array]
    """For each term, the sum of the magnitudes of its parts, in doubles."""


def bounds_from_terms(
    formulas: Formulas, arguments: Points, sizes: Mapping[str, Array], solver_error: float
) -> Array:
    """The formulas' errors, if each term is off by a share of its size or has underflowed."""
    errors = {name: solver_error * (size + SMALLEST) for name, size in sizes.items()}
    given = {
        name: Bounded(value, errors.get(name, np.array(0.0)))
        for name, value in arguments.values.items()
    }
    bounds = error_bounds(formulas.for_doubles, given, arguments.size)
    return np.where(bounds < SMALLEST, 0, bounds)


class Evaluator:
    """With `by_reference`, precise values come from each quantity's independent route."""

    def __init__(
        self,
        chain: ChainDefinition,
        definitions: Mapping[str, sp.Expr | int],
        terms: Mapping[str, Term],
        by_reference: bool,
    ) -> None:
        self._chain, self._by_reference = chain, by_reference
        self._names, given = definitions.keys(), list(definitions.values())
        states = np.array([d if isinstance(d, int) else -1 for d in given], dtype=int)
        self._is_probability = states >= 0
        self._states = states[self._is_probability]
        complements = Complements(terms, len(chain.states))
        formulas = (given[i] for i in np.flatnonzero(~self._is_probability))
        self._formulas = Formulas(map(complements.rewritten, formulas))
        self._terms = {n: t for n, t in complements.terms.items() if n in self._formulas.names}
        self._parts = {tuple(range(len(self._formulas.expressions))): self._formulas}
        self._required = Formulas(condition.expression for condition in chain.requirements)
        in_order = np.array_equal(self._states, np.arange(len(chain.states)))
        self._is_all_of_pi = in_order and not self._formulas.expressions

    @cached_property
    def _may_cancel(self) -> bool:
        rewards = (term for term in self._terms.values() if isinstance(term, Reward))
        if not all(reward.is_nonnegative for reward in rewards):
            return True
        return not all(map(subtraction_free, self._formulas.expressions))

    def __call__(self, points: Points) -> Array:
        """With shape (outputs, points)."""
        width = min(_CACHED_POINTS, max(1, _BLOCK_VALUES // len(self._chain.states)))
        if 0 < points.size <= width:
            return self._block(points)
        result: Array = np.empty((len(self._names), points.size), dtype=points.arithmetic.dtype)
        for start in range(0, points.size, width):
            block = slice(start, start + width)
            result[:, block] = self._block(points.take(block))
        return result

    def _block(self, points: Points) -> Array:
        solved = self._solved(points, self._formulas)
        if self._is_all_of_pi:
            return solved.batch[LONG_RUN]
        result: Array = np.empty((len(self._names), points.size), dtype=points.arithmetic.dtype)
        if self._states.size:
            result[self._is_probability] = solved.batch[LONG_RUN][self._states]
        values = self._formulas(solved.arguments)
        if points.arithmetic is DOUBLE and (self._may_cancel or self._may_underflow(solved)):
            self._mend(values, self._bounds(solved), points)
        result[~self._is_probability] = values
        return result

    def _solved(self, points: Points, formulas: Formulas) -> _Solved:
        """With the terms that these formulas read."""
        rates = self._chain.table.evaluate(points)
        if self._chain.requirements:
            for condition, row in zip(
                self._chain.requirements, self._required(points), strict=True
            ):
                if (wrong := row <= 0).any():
                    raise DomainError(
                        f"{condition.what}{points.where(int(wrong.argmax()))}. {condition.remedy}"
                    )
        batch = Batch(self._chain.graph, rates, points, self._by_reference)
        values, sizes = dict(points.values), {}
        for name, term in self._terms_of(formulas).items():
            solution = batch[quantity_of(term)]
            if isinstance(term, int):
                parts = solution[[term]]
            else:
                weights = term.table.evaluate(points) if term.table else rates
                with np.errstate(invalid="ignore"):
                    parts = solution[term.states] * weights[term.entries]
            values[name] = parts.sum(axis=0) + points.arithmetic.full(points.size, 0)
            if points.arithmetic is DOUBLE:
                sizes[name] = np.abs(parts).sum(axis=0) if self._may_cancel else values[name]
        return _Solved(batch, Points(values, points.size, points.arithmetic), sizes)

    def _terms_of(self, formulas: Formulas) -> dict[str, Term]:
        return {name: self._terms[name] for name in formulas.names if name in self._terms}

    def _doubtful(self, values: Array, bounds: Array) -> tuple[Array, Array, Formulas]:
        """The rows and the points at which some value is in doubt, and those rows' formulas."""
        rows = doubtful_points(values.T, bounds.T)
        if (key := tuple(rows.tolist())) not in self._parts:
            self._parts[key] = Formulas(self._formulas.expressions[row] for row in key)
        return rows, doubtful_points(values, bounds), self._parts[key]

    def _may_underflow(self, solved: _Solved) -> bool:
        """A ratio or a logarithm would bring a term that has lost its digits back into view."""
        return any(size.min(initial=1) < SMALLEST for size in solved.sizes.values())

    def _bounds(self, solved: _Solved) -> Array:
        return bounds_from_terms(self._formulas, solved.arguments, solved.sizes, _SOLVER_ERROR)

    def _mend(self, values: Array, bounds: Array, points: Points) -> None:
        """Solve the chain again, precisely, where a formula magnifies the solver's rounding."""
        rows, doubtful, formulas = self._doubtful(values, bounds)
        if not doubtful.size:
            return

        def precisely(positions: Array) -> Array:
            return formulas(self._solved(points.take(positions).to(MPFR), formulas).arguments)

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
        bounds = np.nan_to_num(self._bounds(self._solved(point, self._formulas))[:, 0], posinf=0)
        scale[~self._is_probability] = bounds / _SOLVER_ERROR
        return scale

    def cancelling(self, points: Points) -> tuple[Array, list[Quantity]]:
        """The points at which a value has to be computed precisely, and what is then solved for."""
        if not self._may_cancel:
            return np.arange(0), []
        solved = self._solved(points, self._formulas)
        _, doubtful, formulas = self._doubtful(
            self._formulas(solved.arguments), self._bounds(solved)
        )
        read = map(quantity_of, self._terms_of(formulas).values())
        return doubtful, list(dict.fromkeys(own for q in read for own in q.with_sources()))
