"""The outputs of an infinite level queue."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import compress

import numpy as np
import sympy as sp

from ...arithmetic.agreement import shared_digits
from ...arithmetic.kinds import DOUBLE, MPFR
from ...arithmetic.precise import Array
from ...core.errors import LimitError, NoClosedFormError
from ...formulas.conditions import Condition, interval_of
from ...formulas.evaluation import Formulas
from ...formulas.points import Points
from ...formulas.rounding import doubtful_points, recomputed
from ...markov.graph import by_pattern
from ...markov.outputs.evaluating import bounds_from_terms
from ...markov.solvers.sparse_lu import SMALLEST
from ...models.equations import Equations
from ...models.formula_check import compare_formulas
from ...models.outputs import Comparison, Outputs, Trial
from .blocks import Blocks, BoundedQueueError, stability_condition
from .geometric import means_at
from .means import Mean, over
from .outputs import LevelOutputs, on_finite_chain
from .rules import Rules
from .solution import Solution

_BLOCK_CELLS = 400_000
_SOLVER_ERROR = 32 * DOUBLE.epsilon
_SPARE_DIGITS = 10


class InfiniteOutputs(LevelOutputs):
    """With `by_reference`, precise values come by the independent route."""

    def __init__(
        self,
        queue: Rules,
        formulas: Mapping[str, sp.Expr],
        terms: Mapping[str, Mean],
        meanings: Mapping[str, str],
        by_reference: bool = False,
    ) -> None:
        super().__init__(queue, formulas, terms, meanings, by_reference)
        self._blocks = Blocks(queue)
        if not queue.symbols:
            stability_condition(self._blocks.stability).check()

    def substitute(self, values: Mapping[str, sp.Expr]) -> Outputs:
        queue, formulas, terms, _ = self._substituted(values)
        return self._for_rules(queue, formulas, terms)

    def _for_rules(
        self, queue: Rules, formulas: Mapping[str, sp.Expr], terms: Mapping[str, Mean]
    ) -> Outputs:
        """A rate of zero may have left the queue unable to grow, and so finite."""
        try:
            return InfiniteOutputs(queue, formulas, terms, self._meanings)
        except BoundedQueueError:
            return on_finite_chain(queue, formulas, terms)

    def _rates(self) -> Iterable[sp.Expr]:
        return self._blocks.table.formulas()

    def conditions(self) -> Iterable[Condition]:
        yield from self._blocks.table.conditions()
        try:
            margin = self._blocks.stability
        except LimitError:  # each point is still refused if it is unstable
            margin = sp.S.One
        yield stability_condition(margin)
        yield Condition(margin, "The queue's margin of stability", "nonzero")
        yield from super().conditions()

    def kinks(self) -> set[sp.Expr]:
        return super().kinks() | self._blocks.table.kinks()

    def ranges(self) -> Array:
        known = {
            name: (0.0, np.inf if any(piece.kind == "moment" for piece in mean) else 1.0)
            for name, mean in self._terms.items()
        }
        return np.array([interval_of(formula, known) for formula in self._formulas.values()]).T

    # Numbers

    @property
    def cost(self) -> int:
        size = len(self._blocks.phases)
        return 500 + 200 * size**2 + 2 * size**3 + 20 * len(self._blocks.watched)

    @property
    def precise_cost(self) -> int:
        return self.cost + 150 * len(self._blocks.phases) ** 3

    @cached_property
    def _compiled(self) -> Formulas:
        return Formulas(self._formulas.values())

    def _arguments(self, points: Points) -> Points:
        """The parameters, and the terms."""
        found = self._means(tuple(self._terms.values()), points, self._by_reference)
        values = {**points.values, **dict(zip(self._terms, found, strict=True))}
        return Points(values, points.size, points.arithmetic)

    def _means(self, means: tuple[Mean, ...], points: Points, by_reference: bool) -> Array:
        """With shape (means, points). Where some rates are zero, the queue is one without them."""
        by_reference &= points.arithmetic is MPFR
        rates, width = list(self._rates()), max(1, _BLOCK_CELLS // self.cost * 20)
        found = points.arithmetic.full((len(means), points.size), 0)
        for pattern, own in by_pattern(np.asarray(self._compiled_rates(points) == 0, dtype=bool)):
            vanished = frozenset(compress(rates, pattern))
            for block in np.split(own, range(width, own.size, width)):
                if vanished:
                    smaller = self._without(vanished, means)
                    smaller = (by_reference and smaller.reference()) or smaller
                    found[:, block] = smaller.evaluate(points.take(block))
                else:
                    found[:, block] = means_at(
                        self._blocks, means, points.take(block), by_reference
                    )
        return found

    @cached_property
    def _compiled_rates(self) -> Formulas:
        return Formulas(self._rates())

    @cached_property
    def _smaller(self) -> dict[tuple[frozenset[sp.Expr], tuple[Mean, ...]], Outputs]:
        return {}

    def _without(self, vanished: frozenset[sp.Expr], means: tuple[Mean, ...]) -> Outputs:
        """Some means, as the outputs of the queue in which these rates are zero."""
        if (vanished, means) not in self._smaller:
            terms = {f"(mean {k})": mean for k, mean in enumerate(means)}
            queue = replace(self._queue, vanished=self._queue.vanished | vanished)
            formulas = {name: sp.Symbol(name) for name in terms}
            self._smaller[vanished, means] = self._for_rules(queue, formulas, terms)
        return self._smaller[vanished, means]

    def _bounds(self, arguments: Points) -> Array:
        sizes = {name: arguments.values[name] for name in self._terms}
        return bounds_from_terms(self._compiled, arguments, sizes, _SOLVER_ERROR)

    def evaluate(self, points: Points) -> Array:
        arguments = self._arguments(points)
        values = self._compiled(arguments)
        if points.arithmetic is DOUBLE:

            def precisely(positions: Array) -> Array:
                return self._compiled(self._arguments(points.take(positions).to(MPFR)))

            bounds = self._bounds(arguments)
            if (doubtful := doubtful_points(values, bounds)).size:
                values[:, doubtful] = recomputed(precisely, doubtful, bounds[:, doubtful])
        return values

    def rounding_scale(self, point: Points) -> Array:
        bounds = self._bounds(self._arguments(point))[:, 0]
        return np.asarray(np.nan_to_num(bounds, posinf=0) / _SOLVER_ERROR)

    # Checking

    def reference(self) -> Outputs:
        return InfiniteOutputs(self._queue, self._formulas, self._terms, self._meanings, True)

    def equations(self) -> Equations | None:
        raise NoClosedFormError("The queue is infinite, which only the check reaches.")

    def comparisons(self, trial: Trial) -> Iterable[Comparison]:
        blocks, precise = self._blocks, trial.points.to(MPFR)
        means = (*self._terms.values(), over("moment", blocks.phases))
        true = self._means(means, precise, by_reference=True)
        fast = self._means(means, trial.points.to(trial.arithmetic), by_reference=False)
        correct = shared_digits(fast, true, abs(true) + SMALLEST)
        detail = f"logarithmic reduction against cyclic reduction, at {precise.size} points"
        known = trial.digits + _SPARE_DIGITS
        yield Comparison("stationary", detail, correct, known, 10.0 ** -min(correct, 300))
        yield from compare_formulas([*blocks.table.formulas(), *self._formulas.values()], trial)

    # Closed forms

    @cached_property
    def _samples(self) -> list[dict[str, sp.Expr]]:
        moves = [*self._blocks.repeating, *self._blocks.watched]
        return self._sampled({self._blocks.stability, *(m.rate for m in moves if m.rate != 0)})

    def groups(self) -> set[sp.Expr]:
        return {*super().groups(), self._blocks.stability}

    def _solve(self) -> Solution:
        return Solution(self._queue, self._blocks, self._samples)

    def _trial_points(self) -> list[dict[str, sp.Expr]]:
        return self._samples[-1:]
