"""The rules of a level queue, the moves that they allow, and the chain of a finite capacity."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import sympy as sp

from ...arithmetic.precise import Array
from ...core.errors import InputError, NoClosedFormError
from ...core.messages import brief, listing
from ...core.pickling import DropsCache
from ...formulas.conditions import kinks_of
from ...formulas.limits import MAX_NUMERAL_DIGITS, check_state_digits, digits_in
from ...formulas.symbols import substitute, symbols_of
from ...markov.building.matrices import explore
from ...markov.building.rates import FormulaRates, Transitions
from ...markov.definition import ChainDefinition
from .depths import LEVEL, MAX_SETTLING, Depths, depths_of, holds_at, polynomial_from, truth_at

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


class Move(NamedTuple):
    """A rule as it applies in one state."""

    source: State
    target: State
    rate: sp.Expr
    name: str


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

    def label(self, state: State) -> Hashable:
        parts = tuple(state[0] if v == "n" else self.phases[state[1]] for v in self.variables)
        return parts if len(parts) > 1 else parts[0]

    @cached_property
    def symbols(self) -> dict[str, sp.Symbol]:
        found = symbols_of([self.capacity, *(rule.rate for rule in self.rules)])
        return {name: symbol for name, symbol in found.items() if name != LEVEL.name}

    @cached_property
    def solutions(self) -> dict[int, Any]:
        """A cache of the closed form for each limit on work, which all the outputs share."""
        return {}

    def substitute(self, values: Mapping[str, sp.Expr]) -> Rules:
        """The queue with some parameters replaced."""
        values = {name: value for name, value in values.items() if name != LEVEL.name}
        rules = tuple(
            rule._replace(rate=substitute(rule.rate, values), when=substitute(rule.when, values))
            for rule in self.rules
        )
        return replace(self, rules=rules, capacity=substitute(self.capacity, values))

    def with_capacity(self, capacity: int) -> Rules:
        """The queue with a number in the place of its symbolic capacity."""
        return self.substitute({self.capacity.name: sp.Integer(capacity)})

    # Moves

    @cached_property
    def _by_phase(self) -> list[list[tuple[Rule, int | None]]]:
        """The rules of each phase, each with the level at which it settles, if it does."""
        found: list[list[tuple[Rule, int | None]]] = [[] for _ in self.phases]
        for rule in self.rules:
            depths = _depths_of_rule(rule, self.capacity)
            found[rule.source].append((rule, depths and depths.bottom))
        return found

    @cached_property
    def _rates(self) -> dict[tuple[Rule, int], sp.Expr]:
        return {}

    def moves(self, state: State) -> Iterator[Move]:
        """The moves that can happen in a state. The capacity must not be a symbol."""
        level, phase = state
        limit = int(self.capacity) if self.capacity.is_finite else level + MAX_SETTLING
        for rule, settled in self._by_phase[phase]:
            target = level + rule.step, rule.target
            if target == state or not 0 <= target[0] <= limit:
                continue
            key = rule, level if settled is None else min(level, settled)
            if key not in self._rates:
                self._rates[key] = _rate_at(*key)
                # A rate with very many digits may grow further, so check it at its last level now.
                if digits_in(self._rates[key]) > MAX_NUMERAL_DIGITS:
                    last = max(n for n in (level, limit - 1) if holds_at(rule.when, n))
                    check_state_digits(rule.rate, {LEVEL: sp.Integer(last)}, rule.name)
            if self._rates[key] != 0 and self._rates[key] not in self.vanished:
                yield Move(state, target, self._rates[key], rule.name)

    def states(self) -> list[State]:
        """The states that can be reached, in order. There must be finitely many."""
        return reachable(self.starts, self.moves)

    @cached_property
    def depths(self) -> Depths:
        """The depths at which all the rules have settled. It is an error if there are none."""
        found = [Depths(max(1, *(level for level, _ in self.starts)))]
        for rule in self.rules:
            depths = _depths_of_rule(rule, self.capacity)
            if abs(rule.step) > 1:
                problem = f"has the step {rule.step}, and only -1, 0 and 1 serve at any length"
            elif depths is None:
                problem = "never stops depending on n or on the capacity, as far as can be seen"
            else:
                found.append(depths)
                continue
            cause = f"{rule.name} ({brief(rule.rate)}) belongs to a rule that {problem}."
            deciding = symbols_of(kinks_of(rule.rate)).keys() - {LEVEL.name, str(self.capacity)}
            cause += f" It may serve once {listing(sorted(deciding))} is a number." * bool(deciding)
            if self.capacity.is_Symbol:
                raise NoClosedFormError(f"{cause} For a formula, give the capacity a number.")
            raise InputError(
                f"{cause} Give the queue a finite capacity, and raise it until the results no "
                "longer change."
            )
        return Depths(*map(max, zip(*found, strict=True)))

    @cached_property
    def repeats(self) -> bool:
        """Whether the queue has `depths`.

        One that has none can still be solved at each capacity.
        """
        try:
            return self.depths is not None
        except NoClosedFormError:
            return False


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


def _depths_of_rule(rule: Rule, capacity: sp.Expr) -> Depths | None:
    """The depths between which a rule's rate and condition are constant, if there are any."""
    when, rate = depths_of(rule.when, capacity), depths_of(rule.rate, capacity)
    if when is not None and not when.top:
        between = substitute(rule.when, {str(capacity): sp.Integer(when.bottom)})
        if not (truth := truth_at(between, when.bottom)):
            return None if truth is None else when
    if when is not None and rate is None and not rule.rate.free_symbols & capacity.free_symbols:
        level = polynomial_from(rule.rate, degree=0)
        return None if level is None else Depths(max(when.bottom, level), when.top)
    if when is None or rate is None or rate.top:
        return None
    if rule.rate.has(LEVEL):
        positive = {symbol: sp.Dummy(positive=True) for symbol in rule.rate.free_symbols}
        far = rule.rate.xreplace(positive | {LEVEL: rate.bottom + positive[LEVEL]})
        if sp.cancel(far).has(positive[LEVEL]):
            return None
    return Depths(max(when.bottom, rate.bottom), when.top)


def reachable(starts: Sequence[State], moves: Callable[[State], Iterable[Move]]) -> list[State]:
    """The states that some moves can reach from the starts, in order of level and then of phase."""
    return sorted(explore(starts, lambda state: ((move.target, 1) for move in moves(state)))[0])


def finite_chain(queue: Rules) -> tuple[ChainDefinition, list[State]]:
    """The chain of a queue that has finitely many states, and those states in order."""
    states = queue.states()
    number = {state: i for i, state in enumerate(states)}
    rates: dict[tuple[int, int], sp.Expr] = {}
    names: dict[sp.Expr, str] = {}
    for source, target, rate, name in (move for state in states for move in queue.moves(state)):
        pair = number[source], number[target]
        rates[pair] = rates[pair] + rate if pair in rates else rate
        names.setdefault(rate, name)  # each must be a rate, even if it is only part of a sum
    for rate in rates.values():
        names.setdefault(rate, "A sum of rates")
    table, entries = _table(names, rates.values())
    sources, targets = np.array(list(rates), dtype=int).reshape(-1, 2).T
    transitions = Transitions(tuple(map(queue.label, states)), sources, targets, entries, table)
    initial = queue.label(queue.starts[0])
    return ChainDefinition(transitions, True, initial, variables=queue.variables), states
