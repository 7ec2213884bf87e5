"""Evaluating outputs, and the interface that a model supplies for it.

An output is a formula of the parameters and of *terms*. A term is a number that the model must be
solved for, such as the probability of a set or a mean reward. A `Solver` holds the terms of some
outputs, and finds them as numbers, as closed forms, and by an independent *reference* route.

The `Evaluator` puts the terms into the formulas, and keeps 12 digits even where those cancel. It
carries an error bound through each formula, starting from the solver's error in the terms. Where
the bound is too large, it solves for the terms again in high precision.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np
import sympy as sp

from ...arithmetic.kinds import DOUBLE, MPFR, Arithmetic
from ...arithmetic.precise import Array
from ...core.errors import LimitError, warn
from ...core.messages import listing
from ...core.pickling import DropsCache
from ...formulas.arranging import Written, differences_in
from ...formulas.conditions import Condition, subtraction_free
from ...formulas.evaluation import Formulas
from ...formulas.loads import Load, loads_of
from ...formulas.points import Points
from ...formulas.program import Program, Recorder
from ...formulas.rounding import TOLERANCE, Bounded, doubtful_points, error_bounds, recomputed
from ...models.equations import Equations
from ...models.outputs import COST_PER_FORMULA, Comparison, Declined, Outputs, Remark, Trial
from ..solvers import SMALLEST

Definition: TypeAlias = sp.Expr | int
"""An output: a formula, or the position of a state if it is just that state's probability.
Positions are much faster for a chain with many states.
"""


class Solved(NamedTuple):
    """The values of a solver's terms at some points."""

    values: dict[str, Array]
    sizes: dict[str, Array]
    """In doubles, the sum of the magnitudes of each term's parts, which scales its rounding error.
    """
    probabilities: Array | None = None
    """All of π, if any output is defined by a position in it."""


class Solver(DropsCache, ABC):
    """Finds the terms of some outputs for one model.

    A method that has the name of one of `Outputs` answers the same question for the terms alone.
    """

    terms: Mapping[str, object]
    """The terms, by the names of their symbols."""
    symbols: Mapping[str, sp.Symbol]
    """The one symbol for each parameter of the model and its terms."""
    error: ClassVar[float]
    """The relative error that solving in doubles typically leaves in a term."""
    roundings = 0
    may_be_infinite = False
    """Whether an infinite term can be an answer, and not a division by zero."""

    @abstractmethod
    def only(self, names: Iterable[str], probabilities: bool = False) -> Solver:
        """A solver for those of the names that are terms, and for all of π if that is asked for."""

    @abstractmethod
    def substitute(self, values: Mapping[str, sp.Expr]) -> Solver: ...

    # Numbers

    @abstractmethod
    def solve(self, points: Points, by_reference: bool) -> Solved:
        """The terms at some points.

        With `by_reference`, precise ones take the independent route.
        """

    @property
    @abstractmethod
    def block_size(self) -> int:
        """The most points to solve at once."""

    @abstractmethod
    def cost(self, arithmetic: Arithmetic, at: Points | None) -> int: ...

    @abstractmethod
    def ranges(self) -> dict[str, tuple[float, float]]:
        """The least and greatest value that each term can have, whatever the parameters."""

    def without_differences(self, formulas: list[sp.Expr]) -> tuple[Solver, list[sp.Expr]]:
        """Formulas with the same values that cancel less, and a solver for their terms."""
        return self, formulas

    def why_infinite(self, point: Points) -> str:
        return ""

    def recurrent_states(self, point: Points) -> Array:
        """The positions in π that are not zero at a point."""
        raise NotImplementedError

    def state_in_words(self, position: int) -> str:
        return ""

    # Formulas

    @abstractmethod
    def closed_form(self, definition: Definition) -> sp.Expr: ...

    def abbreviated(self, definition: Definition, closed_form: sp.Expr) -> Written:
        return Written(closed_form)

    def check_formulas(self, count: int) -> None:
        """Refuse to derive so many outputs together, if they would be too long."""

    @property
    def is_short(self) -> bool:
        """Whether the closed forms are short enough for a notebook to show them unasked."""
        return True

    def record(self, definitions: Mapping[str, Definition], recorder: Recorder) -> Program:
        """The outputs as a program. By default its results are simply their closed forms."""
        return recorder.finished({name: self.closed_form(d) for name, d in definitions.items()})

    @abstractmethod
    def formulas(self) -> Iterable[sp.Expr]:
        """The formulas that are compiled to evaluate the rates and the weights."""

    def groups(self) -> set[sp.Expr]:
        return differences_in(self.formulas())

    def loads(self) -> set[Load]:
        """What may be called ρ in print. By default the `formulas` are all taken to be rates."""
        return loads_of(self.formulas())

    def remarks(self, outputs: Outputs) -> list[Remark]:
        return []

    @abstractmethod
    def assumptions(self, may_be_zero: Callable[[sp.Expr], bool]) -> list[Condition]: ...

    # Where the terms are defined and smooth

    @abstractmethod
    def conditions(self) -> Iterable[Condition]: ...

    def own_conditions(self, names: Iterable[str]) -> Iterable[Condition]:
        """The conditions that are due to some of the terms, and not to the model itself."""
        return ()

    @abstractmethod
    def kinks(self) -> set[sp.Expr]: ...

    # Checking

    @abstractmethod
    def equations(self, definitions: Iterable[Definition]) -> Equations | Declined: ...

    @abstractmethod
    def comparisons(
        self, definitions: Mapping[str, Definition], trial: Trial, by_reference: bool
    ) -> Iterable[Comparison]: ...


class Evaluator:
    """Evaluates some outputs. With `by_reference`, precise values take the independent route."""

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
        """The outputs at some points, with shape (outputs, points)."""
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
            self._recompute_doubtful(values, self._bounds(points, solved), points)
        result[~self._is_probability] = values
        return result

    def _bounds(self, points: Points, solved: Solved) -> Array:
        """Bounds on the formulas' errors, given the solver's error and any underflow."""
        errors = {n: self._solver.error * (size + SMALLEST) for n, size in solved.sizes.items()}
        given = {
            name: Bounded(value, errors.get(name, np.array(0.0)))
            for name, value in _with_terms(points, solved).values.items()
        }
        bounds = error_bounds(self._formulas.for_doubles, given, points.size)
        return np.where(bounds < SMALLEST, 0, bounds)

    def _doubtful(self, values: Array, bounds: Array) -> tuple[Array, Array, Formulas, Solver]:
        """The rows and points that have a doubtful value, and those rows' formulas and solver."""
        rows = doubtful_points(values.T, bounds.T)
        if (key := tuple(rows.tolist())) not in self._parts:
            formulas = Formulas(self._formulas.expressions[row] for row in key)
            self._parts[key] = formulas, self._solver.only(formulas.names)
        return rows, doubtful_points(values, bounds), *self._parts[key]

    def _recompute_doubtful(self, values: Array, bounds: Array, points: Points) -> None:
        """Replace, in place, the values whose error bounds are too large by precise ones."""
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
            inaccurate = ~(bounds <= TOLERANCE * np.abs(values)).all(axis=1)
            warn(f"{listing(names[inaccurate])} cancels, and may have few correct digits. {error}")

    def rounding_scale(self, point: Points) -> Array | float:
        """The size of the terms that cancel in each output, at one point."""
        if not self._may_cancel:
            return 0.0
        scale = np.zeros(len(self._names))
        bounds = self._bounds(point, self._solver.solve(point, False))[:, 0]
        scale[~self._is_probability] = np.nan_to_num(bounds, posinf=0) / self._solver.error
        return scale

    def precise_work(self, points: Points) -> int:
        """The operations in high precision that cancellation would cost over all these points."""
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
