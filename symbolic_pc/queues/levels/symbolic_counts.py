"""The `Solver` of a level queue with a symbolic count: its capacity, a threshold, or both."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import sympy as sp

from ...arithmetic.kinds import Arithmetic
from ...arithmetic.precise import Array
from ...core.arguments import whole_number
from ...core.errors import LimitError, NoClosedFormError, SymbolicPCError
from ...core.messages import in_prose, listing
from ...formulas.arranging import Written
from ...formulas.conditions import Condition, kinks_of, subtraction_free
from ...formulas.points import Points
from ...formulas.symbols import OutputName, fresh_symbol, symbols_of
from ...formulas.text import for_people
from ...markov.building.rates import FormulaRates
from ...markov.outputs.chain_solver import ChainSolver
from ...markov.outputs.solver import Definition, Solved, Solver
from ...models.outputs import Comparison, Declined, Outputs, Remark, Trial
from .cuts import BOTTOM, LEVEL, cuts_of
from .infinite_capacity import InfiniteSolver, infinite_solver
from .rules import Rules, deciding, steady_factor
from .solver import Forms, LevelSolver, Point, by_counts, finite_solver, solved_in_groups, worst_of
from .stability import Drift
from .state_sums import StateSum, at_level
from .validity import DIGITS, Gaps, Validity

Scope = Mapping[sp.Expr, sp.Expr]
"""The least value of each count. That of a capacity is relative to any threshold."""


def _counts_of(queue: Rules, terms: Mapping[str, StateSum]) -> list[sp.Symbol]:
    """The parameters that must be numbers before a queue's terms can be found in numbers."""
    pieces = {(piece.condition, piece.weight) for mean in terms.values() for piece in mean}
    found = queue.counts.union(*(deciding(*piece, queue.is_infinite) for piece in pieces))
    return list(symbols_of(found).values())


def solver_of(queue: Rules, terms: Mapping[str, StateSum], may_be_bounded: bool = True) -> Solver:
    """The right solver for some terms of a queue."""
    if _counts_of(queue, terms):
        return CountSolver(queue, terms)
    if not queue.is_infinite:
        return finite_solver(queue, terms)
    return (infinite_solver if may_be_bounded else InfiniteSolver)(queue, terms)


class CountSolver(LevelSolver):
    """Gives formulas in the counts, and numbers from the queue that has each of their values."""

    error, block_size = ChainSolver.error, 2048

    def __init__(self, queue: Rules, terms: Mapping[str, StateSum]) -> None:
        super().__init__(queue, terms)
        self._counts = _counts_of(queue, terms)

    def _with_terms(self, terms: Mapping[str, StateSum]) -> Solver:
        return solver_of(self.queue, terms)

    @cached_property
    def _with_numbers(self) -> dict[tuple[int, ...], Solver]:
        """A cache of the solver for each value of the counts."""
        return {}

    def _whole(self, count: sp.Symbol, value: object) -> int:
        if count == self.queue.capacity:
            return whole_number(value, f"The capacity {count}", 1)
        return whole_number(value, f"{count} is compared with n, so it", 0)

    def substitute(self, values: Mapping[str, sp.Expr]) -> Solver:
        for count in self._counts:
            value = values.get(count.name, count)
            if not value.is_Symbol and (value.is_number or count == self.queue.capacity):
                self._whole(count, value)
        return solver_of(*self._substituted(values))

    # Numbers

    def _by_counts(self, points: Points) -> Iterator[tuple[Solver, Array]]:
        """The solver for each value of the counts among some points, with their positions."""
        for column, own in by_counts(points, (count.name for count in self._counts)):
            key = tuple(map(self._whole, self._counts, column))
            if key not in self._with_numbers:
                values = {x.name: sp.Integer(k) for x, k in zip(self._counts, key, strict=True)}
                self._with_numbers[key] = self.substitute(values).only(self.terms)
            yield self._with_numbers[key], own

    def solve(self, points: Points, by_reference: bool) -> Solved:
        def solved(solver: Solver, own: Array) -> Iterator[tuple[Solved, Array]]:
            for start in range(0, len(own), solver.block_size):
                block = own[start : start + solver.block_size]
                yield solver.solve(points.take(block), by_reference), block

        groups = (pair for group in self._by_counts(points) for pair in solved(*group))
        return solved_in_groups(self.terms, points, groups)

    def cost(self, arithmetic: Arithmetic, at: Points | None) -> int:
        """The greatest cost at the points' counts, or that of a short queue if there are none."""
        if at is None:
            return 100
        costs = (solver.cost(arithmetic, at.take(own)) for solver, own in self._by_counts(at))
        return max(costs, default=100)

    @cached_property
    def _table(self) -> FormulaRates:
        """The rates that are the same at any counts. Each value of the counts checks the others."""
        names: dict[sp.Expr, str] = {}
        for rule in self.queue.rules:
            if not rule.rate.has(LEVEL, *self._counts):
                names.setdefault(rule.rate, rule.name)
        return FormulaRates(list(names), dict(enumerate(names.values())))

    def formulas(self) -> Iterable[sp.Expr]:
        return self._table.formulas()

    def conditions(self) -> Iterable[Condition]:
        for count in self._counts:
            what = "The capacity" if count == self.queue.capacity else f"The level {count}"
            yield Condition(count, what, "whole")
        yield from self._table.conditions()
        yield from (need for need in self.queue.requirements if need.expression.free_symbols)

    def kinks(self) -> set[sp.Expr]:
        rates = (rule.rate for rule in self.queue.rules)
        return {kink for rate in rates for kink in kinks_of(rate) if not kink.has(LEVEL)}

    def equations(self, definitions: Iterable[Definition]) -> Declined:
        return Declined(f"{in_prose(map(str, self._counts))} must first be given a number")

    def comparisons(
        self, definitions: Mapping[str, Definition], trial: Trial, by_reference: bool
    ) -> Iterable[Comparison]:
        """The comparisons at each value of the counts. Each stage is reported where it is worst."""
        steps = [
            step
            for solver, own in self._by_counts(trial.points)
            for step in solver.comparisons(
                definitions, replace(trial, points=trial.points.take(own)), by_reference
            )
        ]
        return worst_of(steps)

    # Closed forms

    @cached_property
    def _rates(self) -> list[sp.Expr]:
        """A rate that depends on n is listed by its steady factor, or else at the lowest levels."""
        found = []
        for rule in self.queue.rules:
            levels = range((cuts_of(rule.rate) or {BOTTOM: range(0)})[BOTTOM].stop + 2)
            found += [steady_factor(rule.rate), *(rule.rate.subs(LEVEL, n) for n in levels)]
        own = (rate for rate in found if rate.free_symbols and not rate.has(*self._counts, sp.zoo))
        return list(dict.fromkeys(own))

    @cached_property
    def general(self) -> CountSolver:
        """The same solver with a symbol for any capacity that is a number.

        A single level in the upper half is then counted from the top.
        """
        capacity = self.queue.capacity
        if not capacity.is_Integer:
            return self
        symbol, terms = fresh_symbol("N", self.symbols), {}
        for name, mean in self.terms.items():
            terms[name] = tuple(
                piece._replace(condition=at_level([0], symbol - capacity + level)[0].condition)
                if (level := piece.only_level) is not None
                and level.is_Integer
                and level > capacity / 2
                else piece
                for piece in mean
            )
        if (queue := self.queue.solutions.get(symbol)) is None:
            queue = self.queue.solutions[symbol] = replace(
                self.queue, capacity=symbol, requirements=()
            )
        return CountSolver(queue, terms)

    @cached_property
    def gaps(self) -> Gaps:
        return Gaps(self)

    @cached_property
    def samples(self) -> list[Point]:
        spare = sum(self.queue.reach) * (len(self.queue.phases) + 1)
        gaps = [gap + spare for gap in self.layout.least_gaps([self.term_cuts])]
        return self.gaps.at(self.gaps.stable_from(gaps))[1]

    def forms(self, definition: sp.Expr) -> Forms:
        if self.general is self:
            return super().forms(definition)
        (formula, parts), alone = self.general.forms(definition)
        number = {self.general.queue.capacity: self.queue.capacity}
        return Forms(Written(formula.xreplace(number), parts), alone.xreplace(number))

    def closed_form(self, definition: Definition) -> sp.Expr:
        """The formula, once its terms have been tested at several values of the counts."""
        if (own := self.only(symbols_of([sp.S(definition)]))) is not self:
            return own.closed_form(definition)
        self.scope()
        LevelSolver.closed_form(self.general, definition)
        return self.forms(sp.S(definition)).alone

    @cached_property
    def validity(self) -> Validity:
        return Validity(self, self.gaps, [(sum(self.mean(x)), sp.Symbol(x)) for x in self.terms])

    @property
    def _validities(self) -> list[Validity]:
        """The tests of each term by itself, so that all the outputs can share them."""
        parts = (self.general.only([name]) for name in self.terms)
        return [part.validity for part in parts if isinstance(part, CountSolver)]

    def scope(self, validities: Iterable[Validity] | None = None) -> Scope:
        """The least value of each count at which the formulas hold, or these tests pass."""
        least: dict[sp.Expr, sp.Expr] = {}
        capacity = {self.general.queue.capacity: self.queue.capacity}
        for validity in self._validities if validities is None else validities:
            origins = [origin.xreplace(capacity) for origin in validity.origins]
            if self.queue.capacity.is_Integer and sum(validity.gaps) > self.queue.capacity:
                raise NoClosedFormError(
                    f"A formula in {origins[1]} needs a capacity of at least {sum(validity.gaps)}. "
                    f"Give {origins[1]} a number, or make the capacity symbolic too."
                )
            for lower, count, gap in zip(origins, origins[1:], validity.gaps, strict=False):
                least[count] = sp.Max(least.get(count, lower), lower + gap)
        return least

    def assumptions(self, may_be_zero: Callable[[sp.Expr], bool]) -> list[Condition]:
        found = []
        for count, least in self.scope().items():
            room = sp.Max(count - least + 1, 0)
            if may_be_zero(room):
                found.append(Condition(room, f"The excess of {count} over {least - 1}", "nonzero"))
        return [*found, *super().assumptions(may_be_zero)]

    def groups(self) -> set[sp.Expr]:
        return {
            *super().groups(),
            *([margin] if (margin := self._margin) is not None and self.queue.is_infinite else []),
        }

    @cached_property
    def _margin(self) -> sp.Expr | None:
        """The margin of stability of the last stretch, if its rates are constant."""
        with suppress(LimitError, NoClosedFormError):
            solver = self.general
            last = solver.layout.stretches[-1]
            phases = solver.solution.phases_of(last)
            rules = [rule for rule in solver.layout.rules_of(last) if rule.source in phases]
            if rules and not any(rule.rate.has(LEVEL) for rule in rules):
                return Drift(rules).margin
        return None

    def remarks(self, outputs: Outputs) -> list[Remark]:
        if not (least := self.scope()):
            return []
        how = "exactly" if all(own.is_exact for own in self._validities) else f"to {DIGITS} digits"
        note = (
            f"The formulas hold for {scope_in_words(least)}. They have been tested {how} against "
            "the "
            "queue with numbers in their place, from those values to a few beyond."
        )
        singular = self._singular(outputs)
        if singular:
            places = listing(f"{for_people(formula)} = 0" for formula in singular)
            note += f" They may be 0/0 where {places}; derive again with such values in place."
        found = [
            Remark(
                note=note, data={**scope_as_data(least, self.queue.capacity), "singular": singular}
            )
        ]
        return [*found, *self._at_full_load(outputs)]

    def _at_full_load(self, outputs: Outputs) -> list[Remark]:
        """The outputs where the queue has no drift, since their formulas are 0/0 there."""
        if self.queue.is_infinite or (margin := self._margin) is None:
            return []
        for symbol in symbols_of([margin]).values():
            line = margin.as_poly(symbol)
            if line is None or line.degree() != 1 or not subtraction_free(sp.expand(-line.nth(1))):
                continue
            value = sp.factor(-line.nth(0) / line.nth(1))
            with suppress(SymbolicPCError):
                limits = outputs.substitute({symbol.name: value})
                title = f"At a load of 1, where {symbol} = {for_people(value)}"
                data = {"limit": {"at": {symbol.name: value}, "outputs": limits.closed_forms()}}
                return [Remark(title, limits.abbreviated(), data=data)]
        return []

    def _singular(self, outputs: Outputs) -> list[sp.Expr]:
        """The rational factors of the denominators that can vanish whatever the capacity is."""
        margin = self._margin
        found = set(sp.Min.make_args(margin)) if margin is not None else set()
        for formula, definitions in outputs.abbreviated().values():
            if formula.has(OutputName):
                continue
            factors = {f.as_base_exp()[0] for f in sp.Mul.make_args(sp.denom(formula))}
            radicals = {
                p for x in definitions.values() for p in x.atoms(sp.Pow) if p.exp == sp.S.Half
            }
            found |= factors | {power.base for power in radicals}
        if self.queue.is_infinite and margin is not None:  # where that is 0, it is unstable
            found = {f for f in found if not sp.cancel(f / margin).is_number}
        own = (
            f
            for f in found
            if f.free_symbols and f.is_polynomial() and not f.has(self.queue.capacity)
        )
        own = (f for f in own if symbols_of([f]).keys() <= self.symbols.keys())
        signed = {-f if f.could_extract_minus_sign() else f for f in own}
        return sorted((f for f in signed if not subtraction_free(f)), key=sp.default_sort_key)


def scope_in_words(least: Scope) -> str:
    """The least values of the counts, as in "q ≥ 2 and N ≥ q + 1"."""
    parts = []
    for count, value in least.items():
        gap, lower = value.as_coeff_Add()
        parts.append(f"{lower} ≤ {count - gap}" if count.is_number else f"{count} ≥ {value}")
    return in_prose(parts)


def scope_as_data(least: Scope, capacity: sp.Expr) -> dict[str, object]:
    """The same for JSON. A bound that is a number is given as one."""
    values = {x: int(value) if value.is_Integer else value for x, value in least.items()}
    found: dict[str, object] = (
        {"least_capacity": values.pop(capacity)} if capacity in values else {}
    )
    return found | ({"least_thresholds": {str(x): k for x, k in values.items()}} if values else {})
