"""The `Solver` of a level queue whose capacity is a symbol."""

from __future__ import annotations

import random
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np
import sympy as sp
from flint import fmpq, fmpq_mat

from ...arithmetic.kinds import Arithmetic
from ...arithmetic.precise import Array
from ...arithmetic.rational import Ratio
from ...core.arguments import whole_number
from ...core.errors import NoClosedFormError, SymbolicPCError
from ...core.messages import listing
from ...formulas.conditions import Condition, kinks_of, subtraction_free
from ...formulas.points import Points
from ...formulas.symbols import symbols_of
from ...formulas.text import for_people
from ...markov.building.rates import FormulaRates
from ...markov.outputs.chain_solver import ChainSolver
from ...markov.outputs.checking import value_at
from ...markov.outputs.solver import Definition, Solved, Solver
from ...models.outputs import Comparison, Declined, Outputs, Remark, Trial
from .blocks import drift_down
from .depths import LEVEL
from .rules import table_of
from .solution import Solution
from .solver import LevelSolver, finite_solver, solved_in_groups
from .state_sums import multiple, substituted

_TESTED_CAPACITIES = 3
"""The formulas are tested at this many capacities above the least at which they must hold."""
_GENERIC = 10**9
"""Tests use random whole numbers up to this, at which a wrong formula is almost never right."""


class SymbolicSolver(LevelSolver):
    """Gives formulas in the capacity, and numbers from the finite chain at each capacity."""

    error, block_size = ChainSolver.error, 2048

    def substitute(self, values: Mapping[str, sp.Expr]) -> Solver:
        queue, terms = self._substituted(values)
        if queue.capacity.is_Symbol:
            return SymbolicSolver(queue, terms)
        capacity = whole_number(queue.capacity, f"The capacity {self.queue.capacity}", 1)
        return self._at_capacity(capacity) if len(values) == 1 else finite_solver(queue, terms)

    @cached_property
    def _finite(self) -> dict[int, Solver]:
        return {}

    def _at_capacity(self, capacity: int) -> Solver:
        if capacity not in self._finite:
            values = {self.queue.capacity.name: sp.Integer(capacity)}
            self._finite[capacity] = finite_solver(*self._substituted(values)).only(self.terms)
        return self._finite[capacity]

    def _by_capacity(self, points: Points) -> Iterator[tuple[Solver, Array]]:
        """The finite chain's solver for each capacity among some points, with their positions."""
        name = self.queue.capacity.name
        for value in np.unique(points.values[name]):
            capacity = whole_number(float(value), f"The capacity {name}", 1)
            yield self._at_capacity(capacity), np.flatnonzero(points.values[name] == value)

    def solve(self, points: Points, by_reference: bool) -> Solved:
        groups = (
            (s.solve(points.take(own), by_reference), own) for s, own in self._by_capacity(points)
        )
        return solved_in_groups(self.terms, points, groups)

    def cost(self, arithmetic: Arithmetic, at: Points | None) -> int:
        """The cost at the points' largest capacity, or that of a short queue if there are none."""
        solvers = () if at is None else self._by_capacity(at)
        return max((solver.cost(arithmetic, None) for solver, _ in solvers), default=100)

    def formulas(self) -> Iterable[sp.Expr]:
        return self._table.formulas() if self._rates_are_general else ()

    def kinks(self) -> set[sp.Expr]:
        rates = (rule.rate for rule in self.queue.rules)
        return {kink for rate in rates for kink in kinks_of(rate) if not kink.has(LEVEL)}

    def equations(self, definitions: Iterable[Definition]) -> Declined:
        return Declined("the capacity is not a number")

    def comparisons(
        self, definitions: Mapping[str, Definition], trial: Trial, by_reference: bool
    ) -> Iterable[Comparison]:
        """The finite chains' comparisons.

        Each stage is reported at the capacity where it is worst.
        """
        steps = [
            step
            for solver, own in self._by_capacity(trial.points)
            for step in solver.comparisons(
                definitions, replace(trial, points=trial.points.take(own)), by_reference
            )
        ]
        return [
            min((step for step in steps if step.name == name), key=lambda step: step.correct)
            for name in dict.fromkeys(step.name for step in steps)
        ]

    @cached_property
    def _rates_are_general(self) -> bool:
        """Whether all capacities share one set of rates, of which a short queue may lack some."""
        capacity = self.queue.capacity
        return self.queue.repeats and not any(r.rate.has(capacity) for r in self.queue.rules)

    @cached_property
    def _table(self) -> FormulaRates:
        """The rates at a capacity that is large enough to have every kind of move."""
        queue = self.queue.with_capacity(sum(self.queue.depths) + 2)
        states = queue.states()
        return table_of([move for state in states for move in queue.moves(state)])[0]

    def conditions(self) -> Iterable[Condition]:
        capacity = Condition(self.queue.capacity, "The capacity", "whole")
        rates = self._table.conditions() if self._rates_are_general else ()
        return [capacity, *rates]

    # Closed forms

    def _new_solution(self) -> Solution:
        if any(rule.rate.has(self.queue.capacity) for rule in self.queue.rules):
            raise NoClosedFormError("A rate depends on the capacity, so give that a number.")
        return Solution(self.queue, None, ())

    def _trial_point(self) -> dict[str, sp.Expr]:
        signs = (c.expression for c in self._table.conditions() if c.is_sign)
        sample = self._sampled([sp.S.One, *signs])[0]
        return sample | {self.queue.capacity.name: sp.Integer(self.least_capacity + 2)}

    @cached_property
    def least_capacity(self) -> int:
        """The least capacity from which the formulas hold. It is found by testing them exactly."""
        solution, pieces = self.solution, [p for mean in self.terms.values() for p in mean]
        reach = 2 * max((piece.level for piece in pieces), default=0)
        enough = solution.first + solution.depth + reach + 1
        means = [solution.mean(mean) for mean in self.terms.values()]
        capacity = enough + _TESTED_CAPACITIES
        while capacity > max(level for level, _ in self.queue.starts) and self._holds(
            means, capacity
        ):
            capacity -= 1
        if capacity > enough:
            raise NoClosedFormError(
                f"The formula that was found fails at capacity {capacity}, so it is not shown. "
                "The queue's states may depend on whether a level is odd or even."
            )
        return capacity + 1

    def _holds(self, means: list[Ratio], capacity: int) -> bool:
        """Whether formulas equal the finite chain's values, at one capacity and random rates."""
        field, rng = self.solution.algebra.field, random.Random(capacity)
        point = [fmpq(rng.randrange(1, _GENERIC)) for _ in field.generators]

        def value(ratio: Ratio) -> fmpq:
            return fmpq(value_at(ratio.numerator, point)) / value_at(ratio.denominator, point)

        for generator, ratio in self.solution.at_capacity(capacity).items():
            point[field.generators.index(generator)] = value(ratio)
        queue = self.queue.with_capacity(capacity)
        states = queue.states()
        balance, last = fmpq_mat(len(states), len(states)), len(states) - 1
        for i, state in enumerate(states):
            for move in queue.moves(state):
                rate = value(field.ratio(move.rate))
                balance[states.index(move.target), i] += rate
                balance[i, i] -= rate
            balance[last, i] = 1
        try:
            pi = balance.solve(fmpq_mat([[0]] * last + [[1]])).entries()
            true = (
                sum(
                    value(field.ratio(piece.weight)) * multiple(piece, state, capacity) * p
                    for piece in substituted(mean, {self.queue.capacity.name: queue.capacity})
                    for state, p in zip(states, pi, strict=True)
                )
                for mean in self.terms.values()
            )
            return all(value(mean) == x for mean, x in zip(means, true, strict=True))
        except ZeroDivisionError:
            return False

    def assumptions(self, may_be_zero: Callable[[sp.Expr], bool]) -> list[Condition]:
        capacity, least = self.queue.capacity, self.least_capacity
        room = sp.Max(capacity - least + 1, 0)
        too_short = Condition(room, f"The excess of {capacity} over {least - 1}", "nonzero")
        return [*[too_short] * may_be_zero(room), *super().assumptions(may_be_zero)]

    def remarks(self, outputs: Outputs) -> list[Remark]:
        capacity = self.queue.capacity
        note = (
            f"The formulas hold for {capacity} ≥ {self.least_capacity}. They have been tested "
            "exactly against the finite chain, at that capacity and the next few."
        )
        margin = drift_down(self.solution.repeating)
        singular = self._singular(outputs, margin)
        if singular:
            places = listing(f"{for_people(formula)} = 0" for formula in singular)
            note += f" They may be 0/0 where {places}; derive again with such values in place."
        scope = {"least_capacity": self.least_capacity, "singular": singular}
        found = [Remark(note=note, data=scope)]
        for symbol in symbols_of([margin]).values():
            line = margin.as_poly(symbol)
            if line is None or line.degree() != 1 or not subtraction_free(sp.expand(-line.nth(1))):
                continue
            value = sp.factor(-line.nth(0) / line.nth(1))
            with suppress(SymbolicPCError):
                limits = outputs.substitute({symbol.name: value})
                title = f"At a load of 1, where {symbol} = {for_people(value)}"
                data = {"limit": {"at": {symbol.name: value}, "outputs": limits.closed_forms()}}
                return [*found, Remark(title, limits.abbreviated(), data=data)]
        return found

    def _singular(self, outputs: Outputs, margin: sp.Expr) -> list[sp.Expr]:
        """The factors of the denominators that can vanish whatever the capacity is."""
        found = set(margin.args if isinstance(margin, sp.Min) else [margin])
        for formula, definitions in outputs.abbreviated().values():
            factors = {f.as_base_exp()[0] for f in sp.Mul.make_args(sp.denom(formula))}
            radicals = {
                p for x in definitions.values() for p in x.atoms(sp.Pow) if p.exp == sp.S.Half
            }
            found |= factors | {power.base for power in radicals}
        own = (f for f in found if f.free_symbols and not f.has(self.queue.capacity))
        signed = {-f if f.could_extract_minus_sign() else f for f in own}
        return sorted((f for f in signed if not subtraction_free(f)), key=sp.default_sort_key)
