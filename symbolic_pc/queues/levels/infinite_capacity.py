"""The `Solver` of a level queue whose capacity is infinite, and which has no symbolic count."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import compress

import numpy as np
import sympy as sp

from ...arithmetic.agreement import shared_digits
from ...arithmetic.kinds import DOUBLE, MPFR, Arithmetic
from ...core.errors import LimitError, NoClosedFormError
from ...formulas.conditions import Condition, kinks_of
from ...formulas.evaluation import Formulas
from ...formulas.points import Points
from ...markov.graph import by_pattern
from ...markov.outputs.checking import SPARE_DIGITS
from ...markov.outputs.solver import Definition, Solved, Solver
from ...markov.solvers import SMALLEST
from ...models.outputs import Comparison, Declined, Trial
from .blocks import Blocks, BoundedQueueError
from .cuts import LEVEL
from .geometric_sums import GeometricSums
from .rules import Rules, steady_factor
from .solver import LevelSolver, Point, finite_solver, no_samples, samples_of, solved_in_groups
from .state_sums import StateSum, over
from .truncation import TruncatedSums

_BLOCK_WORK = 8_000_000
"""The most operations for the points that are solved at once. Their matrices take some megabytes.
"""


def blocks_of(queue: Rules) -> Blocks:
    """A queue's blocks, which all its outputs share."""
    if Blocks not in queue.solutions:
        queue.solutions[Blocks] = Blocks(queue)
    found: Blocks = queue.solutions[Blocks]
    return found


class InfiniteSolver(LevelSolver):
    """Solves an infinite queue. It raises `BoundedQueueError` if the rules do not let it grow."""

    error = 32 * DOUBLE.epsilon

    def __init__(self, queue: Rules, terms: Mapping[str, StateSum]) -> None:
        super().__init__(queue, terms)
        self._blocks = blocks_of(queue)
        self._smaller: dict[frozenset[sp.Expr], Solver] = {}
        for condition in () if queue.symbols else self._blocks.drift.conditions():
            condition.check()

    def _with_terms(self, terms: Mapping[str, StateSum]) -> Solver:
        return InfiniteSolver(self.queue, terms)

    def substitute(self, values: Mapping[str, sp.Expr]) -> Solver:
        solver = infinite_solver(*self._substituted(values))
        if self.bases and not solver.symbols:  # a formula would not show that a mean is infinite
            solver.solve(Points({}, 1), False)
        return solver

    @cached_property
    def _rates(self) -> list[sp.Expr]:
        steady = (steady_factor(rule.rate) for rule in self._blocks.rules)
        return list(dict.fromkeys([*self.formulas(), *(x for x in steady if x.free_symbols)]))

    def formulas(self) -> Iterable[sp.Expr]:
        return self._blocks.table.formulas()

    def conditions(self) -> Iterable[Condition]:
        return [*self._blocks.table.conditions(), *self._blocks.drift.conditions()]

    def kinks(self) -> set[sp.Expr]:
        weights = (kink for piece in self.pieces for kink in kinks_of(piece.weight))
        return self._blocks.table.kinks() | {kink for kink in weights if not kink.has(LEVEL)}

    # Numbers

    @cached_property
    def _sums(self) -> GeometricSums | TruncatedSums:
        return (GeometricSums if self._blocks.repeats else TruncatedSums)(self._blocks, self.terms)

    def cost(self, arithmetic: Arithmetic, at: Points | None) -> int:
        return self._sums.cost(arithmetic, at)

    @property
    def block_size(self) -> int:
        return max(1, _BLOCK_WORK // self.cost(DOUBLE, None))

    def solve(self, points: Points, by_reference: bool) -> Solved:
        """Points at which some rates are zero are solved as a queue that lacks those moves."""
        zero = np.asarray(self._compiled_rates(points) == 0, dtype=bool)
        groups = (
            (
                self._solve(
                    frozenset(compress(self._rates, pattern)), points.take(own), by_reference
                ),
                own,
            )
            for pattern, own in by_pattern(zero)
        )
        return solved_in_groups(self.terms, points, groups)

    def _solve(self, vanished: frozenset[sp.Expr], points: Points, by_reference: bool) -> Solved:
        if vanished <= self.queue.vanished:
            found = self._sums(points, by_reference and points.arithmetic is MPFR)
            values, sizes = (dict(zip(self.terms, rows, strict=True)) for rows in found)
            return Solved(values, sizes)
        if vanished not in self._smaller:
            queue = replace(self.queue, vanished=self.queue.vanished | vanished)
            self._smaller[vanished] = infinite_solver(queue, self.terms).only(self.terms)
        return self._smaller[vanished].solve(points, by_reference)

    @cached_property
    def _compiled_rates(self) -> Formulas:
        return Formulas(self._rates)

    # Checking

    def equations(self, definitions: Iterable[Definition]) -> Declined:
        return Declined("the queue is infinite, which only the check reaches")

    def comparisons(
        self, definitions: Mapping[str, Definition], trial: Trial, by_reference: bool
    ) -> Iterable[Comparison]:
        solver = InfiniteSolver(
            self.queue, {**self.terms, "(level)": over(range(len(self.queue.phases)), LEVEL)}
        )
        true, fast = (
            solver.solve(trial.points.to(arithmetic), is_true)
            for arithmetic, is_true in ((MPFR, True), (trial.arithmetic, False))
        )
        expected, found = (np.array(list(own.values.values())) for own in (true, fast))
        sizes = np.array(list(fast.sizes.values())) if fast.sizes else abs(expected)
        correct = shared_digits(found, expected, sizes + SMALLEST)
        routes = "logarithmic reduction against cyclic reduction"
        if not self._blocks.repeats:
            routes = "state reduction against Gaussian elimination on a longer truncation"
        detail, known = f"{routes}, at {trial.points.size} points", trial.digits + SPARE_DIGITS
        yield Comparison("stationary", detail, correct, known, 10.0 ** -min(correct, 300))

    # Closed forms

    @cached_property
    def samples(self) -> list[Point]:
        if self._blocks.repeats:  # without a margin, the samples might not be stable
            _ = self._blocks.drift.margin
        if not (found := samples_of(self)):
            raise no_samples()
        return found

    def groups(self) -> set[sp.Expr]:
        with suppress(LimitError, NoClosedFormError):
            return {*super().groups(), self._blocks.drift.margin}
        return super().groups()


def infinite_solver(queue: Rules, terms: Mapping[str, StateSum]) -> Solver:
    """The solver of an infinite queue, or of a finite chain if a zero rate stops its growth."""
    try:
        return InfiniteSolver(queue, terms)
    except BoundedQueueError:
        return finite_solver(queue, terms)
