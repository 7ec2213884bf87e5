"""The rules of a level queue, the moves that they allow, and the chain of a finite capacity."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import sympy as sp

from ...arithmetic.precise import Array
from ...core.errors import InputError, NoClosedFormError
from ...core.labels import label_text
from ...core.messages import brief
from ...core.pickling import DropsCache
from ...formulas.conditions import Condition
from ...formulas.limits import MAX_NUMERAL_DIGITS, check_state_digits, digits_in
from ...formulas.symbols import substitute, symbols_of
from ...markov.building.matrices import explore
from ...markov.building.rates import FormulaRates, Transitions
from ...markov.definition import ChainDefinition
from ..journeys import CustomerJourneys
from .cuts import (
    BOTTOM,
    LEVEL,
    MAX_SETTLING,
    Cuts,
    below,
    check_depth,
    counts_in,
    cuts_of,
    fixed_zeros,
    holds_at,
    holds_for,
    joined,
    resolved,
    truth_at,
)

State: TypeAlias = tuple[int, int]
"""A level, and the number of a phase."""


class Rule(NamedTuple):
    """A move from one phase. Its rate and its condition may depend on the level."""

    source: int
    target: int
    step: int
    rate: sp.Expr
    name: str
    """The name of its rate in messages, fit to start a sentence."""
    when: sp.Basic = sp.true
    to_level: int | None = None
    """The level to which it jumps, if it does. Its step is then 0."""

    def level_after(self, level: int) -> int:
        return level + self.step if self.to_level is None else self.to_level

    def fall(self) -> sp.Expr:
        """The number of levels by which it lowers the queue from the level n."""
        return sp.Integer(-self.step) if self.to_level is None else LEVEL - self.to_level


class Move(NamedTuple):
    """A rule as it applies in one state."""

    source: State
    target: State
    rate: sp.Expr
    name: str
    is_jump: bool = False


@dataclass(frozen=True, eq=False)
class Rules(DropsCache):
    """The phases, rules and capacity of a queue. The capacity may be infinite or a symbol."""

    phases: tuple[Hashable, ...]
    rules: tuple[Rule, ...]
    capacity: sp.Expr
    starts: tuple[State, ...] = ((0, 0),)
    variables: tuple[str, ...] = ("n", "phase")
    """The parts of a state's label: "n" for the level, and another name for the phase."""
    vanished: frozenset[sp.Expr] = frozenset()
    """Rates that are to be taken for zero, as they are at the points where the queue is solved."""
    servers: sp.Expr = sp.S.One
    """The number of customers who count as in service. Only their durations depend on it."""
    resting: frozenset[Hashable] = frozenset()
    """The phases in which none of them do, by their labels."""
    requirements: tuple[Condition, ...] = ()
    """Conditions on the counts, such as that a threshold must not exceed the capacity."""

    def label(self, state: State) -> Hashable:
        parts = tuple(state[0] if v == "n" else self.phases[state[1]] for v in self.variables)
        return parts if len(parts) > 1 else parts[0]

    @cached_property
    def symbols(self) -> dict[str, sp.Symbol]:
        parts = (part for rule in self.rules for part in (rule.rate, rule.when))
        found = symbols_of([self.capacity, *parts])
        return {name: symbol for name, symbol in found.items() if name != LEVEL.name}

    @cached_property
    def phase_numbers(self) -> dict[str, int]:
        """The position of each phase, by the text of its label."""
        return {label_text(phase): number for number, phase in enumerate(self.phases)}

    @property
    def is_infinite(self) -> bool:
        return bool(self.capacity == sp.oo)

    @cached_property
    def counts(self) -> set[sp.Symbol]:
        """The parameters that must be numbers before the states and the moves can be listed."""
        return self.capacity.free_symbols.union(
            *(deciding(rule.when, rule.rate, self.is_infinite) for rule in self.rules)
        )

    @cached_property
    def solutions(self) -> dict[Hashable, Any]:
        """A cache of the closed forms that have been derived, which all the outputs share."""
        return {}

    def substitute(self, values: Mapping[str, sp.Expr]) -> Rules:
        """The queue with some parameters replaced."""
        values = {name: value for name, value in values.items() if name != LEVEL.name}
        rules = tuple(
            rule._replace(rate=substitute(rule.rate, values), when=substitute(rule.when, values))
            for rule in self.rules
        )
        needs = [replace(c, expression=substitute(c.expression, values)) for c in self.requirements]
        for condition in needs:
            condition.check()
        capacity, servers = (substitute(x, values) for x in (self.capacity, self.servers))
        return replace(
            self, rules=rules, capacity=capacity, servers=servers, requirements=tuple(needs)
        )

    def with_counts(self, counts: Mapping[sp.Symbol, int]) -> Rules:
        """The queue with numbers in the place of its counts."""
        return self.substitute({x.name: sp.Integer(number) for x, number in counts.items()})

    def cut_off(self, capacity: int) -> Rules:
        """The queue with a lower capacity, of which its rules know nothing."""
        return replace(self, capacity=sp.Integer(capacity))

    # Moves

    @cached_property
    def _by_phase(self) -> list[list[tuple[Rule, int | None]]]:
        """The rules of each phase, each with any level from which it no longer depends on n."""
        found: list[list[tuple[Rule, int | None]]] = [[] for _ in self.phases]
        for rule in self.rules:
            found[rule.source].append((rule, _constant_from(rule.when, rule.rate)))
        return found

    @cached_property
    def _rates(self) -> dict[tuple[Rule, int], sp.Expr]:
        return {}

    def moves(self, state: State) -> Iterator[Move]:
        """The moves that can happen in a state. The queue must have no `counts`."""
        level, phase = state
        limit = int(self.capacity) if self.capacity.is_finite else level + MAX_SETTLING
        for rule, settled in self._by_phase[phase]:
            target = rule.level_after(level), rule.target
            if target == state or not 0 <= target[0] <= limit:
                continue
            key = rule, level if settled is None else min(level, settled)
            if key not in self._rates:
                self._rates[key] = _rate_at(*key)
                # A rate with very many digits may grow further, so check it at its last level now.
                if digits_in(self._rates[key]) > MAX_NUMERAL_DIGITS:
                    last = max(n for n in (level, limit - 1) if holds_at(rule.when, n))
                    check_state_digits(rule.rate, {LEVEL: sp.Integer(last)}, rule.name)
            if not self._is_zero(self._rates[key]):
                yield Move(state, target, self._rates[key], rule.name, rule.to_level is not None)

    def states(self) -> list[State]:
        """The states that can be reached, in order. There must be finitely many."""
        return reachable(self.starts, self.moves)

    def _is_zero(self, rate: sp.Expr) -> bool:
        return rate == 0 or bool(self.vanished and self.vanished & {rate, steady_factor(rate)})

    # Where the rules repeat

    @cached_property
    def reach(self) -> tuple[int, int]:
        """The longest step down and the longest step up. Each counts as at least 1."""
        steps = [rule.step for rule in self.rules]
        return -min([-1, *steps]), max([1, *steps])

    @cached_property
    def cuts(self) -> Cuts:
        """The cuts of all the rules. It is an error if some condition has none.

        Above the cuts at the bottom lie no start and no target of a jump, and every step down can
        be taken. A rate that has no cuts is passed over.
        """
        check_depth(max(self.reach))
        jumps = (rule.to_level + 1 for rule in self.rules if rule.to_level is not None)
        found = [below(max(self.reach[0], *jumps, *(level for level, _ in self.starts)))]
        for rule in self.rules:
            if (when := cuts_of(rule.when)) is None:
                cause = (
                    f"{rule.name} ({brief(rule.rate)}) belongs to a rule whose condition never "
                    "stops depending on n or on the capacity, as far as can be seen."
                )
                if not self.is_infinite:
                    raise NoClosedFormError(f"{cause} For a formula, give the capacity a number.")
                raise InputError(
                    f"{cause} Give the queue a finite capacity, and raise it until the results no "
                    "longer change."
                )
            found += [when] if _ends(rule.when) else [when, cuts_of(rule.rate) or {}]
        cuts = joined(found)
        check_depth(cuts[BOTTOM].stop)
        return cuts

    def rules_at(self, numbers: Mapping[sp.Symbol, int]) -> list[Rule]:
        """The rules that apply at typical values of the level and the counts, without conditions.

        Their rates hold all the way between the cuts on either side, and may still depend on n.
        """
        found = []
        for rule in self.rules:
            is_move = rule.source != rule.target or rule.fall() != 0
            if is_move and holds_for(rule.when, numbers):
                rate = _rate_between_cuts(rule.rate, tuple(numbers.items()))
                found += [] if self._is_zero(rate) else [rule._replace(rate=rate, when=sp.true)]
        return found

    @cached_property
    def far_rules(self) -> list[Rule]:
        """The rules of an infinite queue above all its cuts."""
        level = max(offsets.stop for offsets in self.cuts.values())
        return self.rules_at({**dict.fromkeys(counts_in(self.cuts), 0), LEVEL: level})

    @cached_property
    def far_level(self) -> int:
        """A level from which the `far_rules` hold, and no rate is zero at just some levels."""
        zeros = (fixed_zeros(rule.rate) for rule in self.far_rules if rule.rate.has(LEVEL))
        level = joined([self.cuts, *zeros])[BOTTOM].stop
        check_depth(level)
        return level


def deciding(condition: sp.Basic, formula: sp.Expr, is_infinite: bool) -> set[sp.Symbol]:
    """The counts in a condition and, at an infinite capacity, those in the kinks of a formula.

    A finite chain needs no number for the second kind, since it has a formula for each level.
    """
    found = condition.free_symbols - {LEVEL}
    return set(found | counts_in(cuts_of(formula) or {}) if is_infinite else found)


def steady_factor(rate: sp.Expr) -> sp.Expr:
    """The factor of a rate that does not depend on the level."""
    return rate.as_independent(LEVEL, as_Add=False)[0] if rate.has(LEVEL) else rate


def _ends(condition: sp.Basic) -> bool:
    """Whether a condition is false at all the levels above some fixed one."""
    cuts = cuts_of(condition)
    if cuts is None or counts_in(cuts):
        return False
    return truth_at(condition, cuts[BOTTOM].stop) is False


@lru_cache(maxsize=1024)
def _rate_between_cuts(rate: sp.Expr, numbers: tuple[tuple[sp.Symbol, int], ...]) -> sp.Expr:
    if cuts_of(rate) is None:
        return rate
    rate = resolved(rate, dict(numbers), is_rate=True)
    return sp.cancel(rate) if rate.has(LEVEL) and not sp.cancel(rate).has(LEVEL) else rate


@lru_cache(maxsize=1024)
def _constant_from(condition: sp.Basic, rate: sp.Expr) -> int | None:
    """A level from which neither a rule's condition nor its rate depends on n, if there is one."""
    parts = [cuts_of(condition), *([] if _ends(condition) else [cuts_of(rate)])]
    cuts = joined(part for part in parts if part is not None)
    level = cuts[BOTTOM].stop
    if None in parts or counts_in(cuts) or truth_at(condition, level) is None:
        return None
    is_constant = _ends(condition) or not _rate_between_cuts(rate, ((LEVEL, level),)).has(LEVEL)
    return level if is_constant else None


def _rate_at(rule: Rule, level: int) -> sp.Expr:
    return (
        rule.rate.xreplace({LEVEL: sp.Integer(level)}) if holds_at(rule.when, level) else sp.S.Zero
    )


def table_of(moves: list[Move]) -> tuple[FormulaRates, Array]:
    """A table of the distinct rates of some moves, and each move's row in it."""
    return _table({move.rate: move.name for move in moves}, (move.rate for move in moves))


def _table(names: Mapping[sp.Expr, str], rates: Iterable[sp.Expr]) -> tuple[FormulaRates, Array]:
    """A table with a row for each of the named rates, and the row of each of the `rates`."""
    row_of = {rate: row for row, rate in enumerate(names)}
    table = FormulaRates(list(names), dict(enumerate(names.values())))
    return table, np.array([row_of[rate] for rate in rates], dtype=int)


def reachable(starts: Sequence[State], moves: Callable[[State], Iterable[Move]]) -> list[State]:
    """The states that some moves can reach from the starts, in order of level and then of phase."""
    return sorted(explore(starts, lambda state: ((move.target, 1) for move in moves(state)))[0])


def finite_chain(queue: Rules) -> tuple[ChainDefinition, list[State]]:
    """The chain of a queue that has finitely many states, and those states in order."""
    states = queue.states()
    number = {state: i for i, state in enumerate(states)}
    rates: dict[tuple[int, int], sp.Expr] = {}
    names: dict[sp.Expr, str] = {}
    for source, target, rate, name, _ in (move for state in states for move in queue.moves(state)):
        pair = number[source], number[target]
        rates[pair] = rates[pair] + rate if pair in rates else rate
        names.setdefault(rate, name)  # each must be a rate, even if it is only part of a sum
    for rate in rates.values():
        names.setdefault(rate, "A sum of rates")
    table, entries = _table(names, rates.values())
    sources, targets = np.array(list(rates), dtype=int).reshape(-1, 2).T
    transitions = Transitions(tuple(map(queue.label, states)), sources, targets, entries, table)
    initial = queue.label(queue.starts[0])
    journeys = CustomerJourneys(queue.servers, queue.resting)
    return ChainDefinition(
        transitions, True, initial, variables=queue.variables, journeys=journeys
    ), states
