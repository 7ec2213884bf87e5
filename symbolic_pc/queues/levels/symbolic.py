"""The outputs of a level queue whose capacity is a symbol."""

from __future__ import annotations

import math
import random
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np
import sympy as sp
from flint import fmpq, fmpq_mat

from ...arithmetic.precise import Array
from ...arithmetic.rational import Polynomial, Ratio
from ...core.arguments import whole_number
from ...core.errors import NoClosedFormError, SymbolicPCError
from ...core.messages import listing
from ...formulas.conditions import Condition, subtraction_free
from ...formulas.points import Points
from ...formulas.symbols import symbols_of
from ...formulas.text import for_people
from ...markov.building.rates import FormulaRates
from ...models.outputs import Comparison, Outputs, Remark, Trial
from .blocks import drift_down
from .finite import reachable
from .means import multiple, substituted
from .outputs import LevelOutputs, on_finite_chain
from .rules import table_of
from .solution import Solution

_TESTED_CAPACITIES = 3
"""Besides all the lower ones."""
_GENERIC = 10**9
"""A wrong formula is right at random whole numbers of this size with next to no chance."""


class SymbolicOutputs(LevelOutputs):
    """Its numbers come from the finite chain at each capacity."""

    def substitute(self, values: Mapping[str, sp.Expr]) -> Outputs:
        queue, formulas, terms, meanings = self._substituted(values)
        if queue.capacity.is_Symbol:
            return SymbolicOutputs(queue, formulas, terms, meanings, self._by_reference)
        capacity = whole_number(queue.capacity, f"The capacity {self._queue.capacity}", 1)
        if len(values) == 1:
            return self._at_capacity(capacity)
        return on_finite_chain(queue, formulas, terms, self._by_reference)

    @cached_property
    def _finite(self) -> dict[int, Outputs]:
        return {}

    def _by_capacity(self, points: Points) -> Iterator[tuple[Outputs, Array]]:
        """The finite chain's outputs for each capacity among some points, with their positions."""
        name = self._queue.capacity.name
        for value in np.unique(points.values[name]):
            capacity = whole_number(float(value), f"The capacity {name}", 1)
            yield self._at_capacity(capacity), np.flatnonzero(points.values[name] == value)

    def _at_capacity(self, capacity: int) -> Outputs:
        if capacity not in self._finite:
            values = {self._queue.capacity.name: sp.Integer(capacity)}
            self._finite[capacity] = on_finite_chain(
                *self._substituted(values)[:3], self._by_reference
            )
        return self._finite[capacity]

    def evaluate(self, points: Points) -> Array:
        found = points.arithmetic.full((len(self.names), points.size), 0)
        for outputs, own in self._by_capacity(points):
            found[:, own] = outputs.evaluate(points.take(own))
        return found

    def reference(self) -> Outputs:
        return SymbolicOutputs(self._queue, self._formulas, self._terms, self._meanings, True)

    def comparisons(self, trial: Trial) -> Iterable[Comparison]:
        """Those of the finite chains. Each step is reported at the capacity where it is worst."""
        steps = [
            step
            for outputs, own in self._by_capacity(trial.points)
            for step in outputs.comparisons(replace(trial, points=trial.points.take(own)))
        ]
        return [
            min((step for step in steps if step.name == name), key=lambda step: step.correct)
            for name in dict.fromkeys(step.name for step in steps)
        ]

    @cached_property
    def _rates_are_general(self) -> bool:
        """Whether every capacity has the same rates, but for those that it is too short for."""
        capacity = self._queue.capacity
        return self._queue.repeats and not any(r.rate.has(capacity) for r in self._queue.rules)

    @cached_property
    def _table(self) -> FormulaRates:
        """The rates at a capacity that is large enough to have every kind of move."""
        queue = self._queue.with_capacity(sum(self._queue.depths) + 2)
        states = reachable(queue.starts, queue.moves)
        return table_of([move for state in states for move in queue.moves(state)])[0]

    def _rates(self) -> Iterable[sp.Expr]:
        return self._table.formulas()

    def conditions(self) -> Iterable[Condition]:
        capacity = Condition(self._queue.capacity, "The capacity", "whole")
        rates = self._table.conditions() if self._rates_are_general else ()
        return [capacity, *rates, *super().conditions()]

    # Closed forms

    def _solve(self) -> Solution:
        if any(rule.rate.has(self._queue.capacity) for rule in self._queue.rules):
            raise NoClosedFormError("A rate depends on the capacity, so give that a number.")
        return Solution(self._queue, None, ())

    def _trial_points(self) -> list[dict[str, sp.Expr]]:
        signs = (c.expression for c in self._table.conditions() if c.is_sign)
        sample = self._sampled([sp.S.One, *signs])[0]
        return [sample | {self._queue.capacity.name: sp.Integer(self.least_capacity + 2)}]

    @cached_property
    def least_capacity(self) -> int:
        """The least capacity from which the formulas hold. It is found by testing them exactly."""
        solution, pieces = self.solution, [p for mean in self._terms.values() for p in mean]
        reach = 2 * max((piece.level for piece in pieces), default=0)
        enough = solution.first + solution.depth + reach + 1
        means = [solution.mean(mean) for mean in self._terms.values()]
        capacity = enough + _TESTED_CAPACITIES
        while capacity > max(level for level, _ in self._queue.starts) and self._holds(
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
        """Against the finite chain, in fractions, at a random point."""
        field, rng = self.solution.algebra.field, random.Random(capacity)
        point = [fmpq(rng.randrange(1, _GENERIC)) for _ in field.generators]

        def value(ratio: Ratio) -> fmpq:
            return _at(ratio.numerator, point) / _at(ratio.denominator, point)

        for generator, ratio in self.solution.at_capacity(capacity).items():
            point[field.generators.index(generator)] = value(ratio)
        queue = self._queue.with_capacity(capacity)
        states = reachable(queue.starts, queue.moves)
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
                    for piece in substituted(mean, {self._queue.capacity.name: queue.capacity})
                    for state, p in zip(states, pi, strict=True)
                )
                for mean in self._terms.values()
            )
            return all(value(mean) == x for mean, x in zip(means, true, strict=True))
        except ZeroDivisionError:
            return False

    def assumptions(self, may_be_zero: Callable[[sp.Expr], bool]) -> list[Condition]:
        capacity, least = self._queue.capacity, self.least_capacity
        room = sp.Max(capacity - least + 1, 0)
        too_short = Condition(room, f"The excess of {capacity} over {least - 1}", "nonzero")
        return [*[too_short] * may_be_zero(room), *super().assumptions(may_be_zero)]

    def remarks(self) -> list[Remark]:
        capacity = self._queue.capacity
        note = (
            f"The formulas hold for {capacity} ≥ {self.least_capacity}. They have been tested "
            "exactly against the finite chain, at that capacity and the next few."
        )
        margin = drift_down(self.solution.repeating)
        singular = self._singular(margin)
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
                limits = self.substitute({symbol.name: value})
                title = f"At a load of 1, where {symbol} = {for_people(value)}"
                data = {"limit": {"at": {symbol.name: value}, "outputs": limits.closed_forms()}}
                return [*found, Remark(title, limits.abbreviated(), data=data)]
        return found

    def _singular(self, margin: sp.Expr) -> list[sp.Expr]:
        """The factors of the denominators that can vanish whatever the capacity is."""
        found = set(margin.args if isinstance(margin, sp.Min) else [margin])
        for formula, definitions in self.abbreviated().values():
            factors = {f.as_base_exp()[0] for f in sp.Mul.make_args(sp.denom(formula))}
            radicals = {
                p for x in definitions.values() for p in x.atoms(sp.Pow) if p.exp == sp.S.Half
            }
            found |= factors | {power.base for power in radicals}
        own = (f for f in found if f.free_symbols and not f.has(self._queue.capacity))
        signed = {-f if f.could_extract_minus_sign() else f for f in own}
        return sorted((f for f in signed if not subtraction_free(f)), key=sp.default_sort_key)


def _at(polynomial: Polynomial, point: list[fmpq]) -> fmpq:
    terms = (
        c * math.prod(x ** int(k) for x, k in zip(point, powers, strict=True) if k)
        for powers, c in polynomial.terms()
    )
    return sum(terms, fmpq(0))
