"""The `Solver` of a level queue whose capacity is infinite."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import compress
from typing import Self

import numpy as np
import sympy as sp

from ...arithmetic.agreement import shared_digits
from ...arithmetic.kinds import DOUBLE, MPFR, Arithmetic
from ...core.errors import LimitError
from ...formulas.conditions import Condition
from ...formulas.evaluation import Formulas
from ...formulas.points import Points
from ...markov.building.rates import FormulaRates
from ...markov.graph import by_pattern
from ...markov.outputs.checking import SPARE_DIGITS
from ...markov.outputs.solver import Definition, Solved, Solver
from ...markov.solvers import SMALLEST
from ...models.outputs import Comparison, Declined, Trial
from .blocks import Blocks, BoundedQueueError, stability_condition
from .matrix_geometric import means_at
from .rules import Rules
from .solution import Solution
from .solver import LevelSolver, finite_solver, solved_in_groups
from .state_sums import StateSum, over

_BLOCK_WORK = 8_000_000
"""The most operations for the points that are solved at once. Their matrices take some megabytes.
"""


class InfiniteSolver(LevelSolver):
    """Solves an infinite queue. It raises `BoundedQueueError` if the rules do not let it grow."""

    error = 32 * DOUBLE.epsilon

    def __init__(
        self, queue: Rules, terms: Mapping[str, StateSum], blocks: Blocks | None = None
    ) -> None:
        super().__init__(queue, terms)
        self._blocks = blocks or Blocks(queue)
        self._smaller: dict[frozenset[sp.Expr], Solver] = {}
        if not queue.symbols:
            stability_condition(self._blocks.stability).check()

    def only(self, names: Iterable[str], probabilities: bool = False) -> Self:
        terms = {name: self.terms[name] for name in names if name in self.terms}
        return type(self)(self.queue, terms, self._blocks)

    def substitute(self, values: Mapping[str, sp.Expr]) -> Solver:
        return _solver(*self._substituted(values))

    @property
    def _table(self) -> FormulaRates:
        return self._blocks.table

    def formulas(self) -> Iterable[sp.Expr]:
        return self._table.formulas()

    def conditions(self) -> Iterable[Condition]:
        yield from self._blocks.table.conditions()
        try:
            margin = self._blocks.stability
        except LimitError:  # each point is still refused if it is unstable
            margin = sp.S.One
        yield stability_condition(margin)
        yield Condition(margin, "The queue's margin of stability", "nonzero")

    def kinks(self) -> set[sp.Expr]:
        return self._table.kinks()

    # Numbers

    def cost(self, arithmetic: Arithmetic, at: Points | None) -> int:
        size, cubic = len(self._blocks.phases), 2 if arithmetic is DOUBLE else 150
        return 500 + 200 * size**2 + cubic * size**3 + 20 * len(self._blocks.watched)

    @property
    def block_size(self) -> int:
        return max(1, _BLOCK_WORK // self.cost(DOUBLE, None))

    def solve(self, points: Points, by_reference: bool) -> Solved:
        """Points at which some rates are zero are solved as a queue that lacks those moves."""
        rates, zero = list(self.formulas()), self._compiled_rates(points) == 0
        groups = (
            (self._solve(frozenset(compress(rates, pattern)), points.take(own), by_reference), own)
            for pattern, own in by_pattern(np.asarray(zero, dtype=bool))
        )
        return solved_in_groups(self.terms, points, groups)

    def _solve(self, vanished: frozenset[sp.Expr], points: Points, by_reference: bool) -> Solved:
        if not vanished:
            by_reference &= points.arithmetic is MPFR
            found = means_at(self._blocks, list(self.terms.values()), points, by_reference)
            values = dict(zip(self.terms, found, strict=True))
            return Solved(values, values)
        if vanished not in self._smaller:
            queue = replace(self.queue, vanished=self.queue.vanished | vanished)
            self._smaller[vanished] = _solver(queue, self.terms).only(self.terms)
        return self._smaller[vanished].solve(points, by_reference)

    @cached_property
    def _compiled_rates(self) -> Formulas:
        return Formulas(self.formulas())

    # Checking

    def equations(self, definitions: Iterable[Definition]) -> Declined:
        return Declined("the queue is infinite, which only the check reaches")

    def comparisons(
        self, definitions: Mapping[str, Definition], trial: Trial, by_reference: bool
    ) -> Iterable[Comparison]:
        terms = {**self.terms, "(level)": over("moment", self._blocks.phases)}
        solver = InfiniteSolver(self.queue, terms, self._blocks)
        true, fast = (
            np.array(list(solver.solve(trial.points.to(arithmetic), is_true).values.values()))
            for arithmetic, is_true in ((MPFR, True), (trial.arithmetic, False))
        )
        correct = shared_digits(fast, true, abs(true) + SMALLEST)
        detail = f"logarithmic reduction against cyclic reduction, at {trial.points.size} points"
        known = trial.digits + SPARE_DIGITS
        yield Comparison("stationary", detail, correct, known, 10.0 ** -min(correct, 300))

    # Closed forms

    @cached_property
    def _samples(self) -> list[dict[str, sp.Expr]]:
        """A few values of the parameters at which the rates are positive and the queue stable."""
        moves = [*self._blocks.repeating, *self._blocks.watched]
        return self._sampled({self._blocks.stability, *(m.rate for m in moves if m.rate != 0)})

    def groups(self) -> set[sp.Expr]:
        return {*super().groups(), self._blocks.stability}

    def _new_solution(self) -> Solution:
        return Solution(self.queue, self._blocks, self._samples)

    def _trial_point(self) -> dict[str, sp.Expr]:
        return self._samples[-1]


def _solver(queue: Rules, terms: Mapping[str, StateSum]) -> Solver:
    """The solver of an infinite queue, or of a finite chain if a zero rate stops its growth."""
    try:
        return InfiniteSolver(queue, terms)
    except BoundedQueueError:
        return finite_solver(queue, terms)
