"""A level queue with a whole number for its capacity, as an ordinary chain."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

import numpy as np
import sympy as sp

from ...markov.building.matrices import explore
from ...markov.building.rates import FormulaRates, Transitions
from ...markov.definition import ChainDefinition
from .rules import Move, Rules, State


def reachable(starts: Sequence[State], moves: Callable[[State], Iterable[Move]]) -> list[State]:
    """In order of level, and then of phase."""
    return sorted(explore(starts, lambda state: ((move.target, 1) for move in moves(state)))[0])


def finite_chain(queue: Rules) -> tuple[ChainDefinition, list[State]]:
    """The chain, and its states."""
    states = reachable(queue.starts, queue.moves)
    number = {state: i for i, state in enumerate(states)}
    rates: dict[tuple[int, int], sp.Expr] = {}
    names: dict[sp.Expr, str] = {}
    for source, target, rate, name in (move for state in states for move in queue.moves(state)):
        pair = number[source], number[target]
        rates[pair] = rates[pair] + rate if pair in rates else rate
        names.setdefault(rate, name)  # each must be a rate, even if it is only part of a sum
    for rate in rates.values():
        names.setdefault(rate, "A sum of rates")
    row_of = {rate: row for row, rate in enumerate(names)}
    table = FormulaRates(list(names), dict(enumerate(names.values())))
    sources, targets = np.array(list(rates), dtype=int).reshape(-1, 2).T
    entries = np.array([row_of[rate] for rate in rates.values()], dtype=int)
    transitions = Transitions(tuple(map(queue.label, states)), sources, targets, entries, table)
    initial = queue.label(queue.starts[0])
    return ChainDefinition(transitions, True, initial, variables=queue.variables), states
