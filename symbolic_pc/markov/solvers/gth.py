"""State reduction on arrays, at all the points at once. `plan` explains the method.

It runs in any arithmetic. Doubles get extra care, because the weights of a long chain can differ by
more than their range.
"""

from __future__ import annotations

import numpy as np

from ...arithmetic.kinds import DOUBLE, MPFR, Arithmetic
from ...arithmetic.precise import Array, precision
from ..graph import Graph
from . import WIDE_RANGE_BITS
from .gth_plan import Plan, full_plan

_MIN_TRUSTED_FLOW = 1e-270
"""Below this, a term lost to underflow could matter. It is a wide margin above 2e-308."""
_MAX_CELLS = 8_000_000
"""Slots times points in one block, which is 64 MB of doubles."""


def _remove_states(plan: Plan, rates: Array, arithmetic: Arithmetic) -> Array:
    """Add every detour to `rates`, in place, and return each state's exit rate at its removal.

    `rates` has a row for each slot of the plan. Afterwards, the slots of a removed state's
    transitions hold the rates that they had when it was removed.
    """
    exit_rates = arithmetic.full((len(plan.steps) + 1, rates.shape[1]), 1)
    for state, _, inward, _, outward, detours in plan.steps:
        leaving = rates[outward]
        exit_rates[state] = total = leaving.sum(axis=0)
        rates[detours] += rates[inward][:, None] * (leaving / total)
    return exit_rates


# The stationary distribution


def reduce_states(graph: Graph, plan: Plan, table: Array, arithmetic: Arithmetic) -> Array:
    """The stationary distribution. It is NaN where a needed rate vanished or underflowed."""
    width = max(1, _MAX_CELLS // plan.slots)
    blocks = (table[:, start : start + width] for start in range(0, table.shape[1], width))
    with np.errstate(all="ignore"):
        return np.hstack([_solve_block(graph, plan, block, arithmetic) for block in blocks])


def _solve_block(graph: Graph, plan: Plan, table: Array, arithmetic: Arithmetic) -> Array:
    rates = arithmetic.full((plan.slots, table.shape[1]), 0)
    rates[: len(graph.entries)] = table[graph.entries]
    if arithmetic is DOUBLE:
        rates /= rates.max(axis=0)  # so that no sum overflows
    exit_rates = _remove_states(plan, rates, arithmetic)
    if arithmetic is DOUBLE:
        return _back_substitute_doubles(plan, rates, exit_rates)
    return _back_substitute(plan, rates, exit_rates, arithmetic)


def _back_substitute(plan: Plan, rates: Array, exit_rates: Array, arithmetic: Arithmetic) -> Array:
    weights = arithmetic.full(exit_rates.shape, 1)
    for state, predecessors, inward, *_ in reversed(plan.steps):
        inflow = (weights[predecessors] * rates[inward]).sum(axis=0)
        weights[state] = inflow / exit_rates[state]
    return weights / weights.sum(axis=0)


def _back_substitute_doubles(plan: Plan, rates: Array, exit_rates: Array) -> Array:
    """The same, with each weight held as a mantissa and a binary exponent of its own."""
    mantissas = np.ones(exit_rates.shape)
    exponents = np.zeros(exit_rates.shape, dtype=np.int32)
    inflows = np.ones(exit_rates.shape)
    for state, predecessors, inward, *_ in reversed(plan.steps):
        powers = exponents[predecessors]
        top = powers.max(axis=0)
        aligned = np.ldexp(mantissas[predecessors], powers - top)
        inflows[state] = (aligned * rates[inward]).sum(axis=0)
        mantissas[state], power = np.frexp(inflows[state] / exit_rates[state])
        exponents[state] = top + power
    weights = np.ldexp(mantissas, exponents - exponents.max(axis=0))
    trusted = np.minimum(exit_rates, inflows).min(axis=0) > _MIN_TRUSTED_FLOW
    return np.where(trusted, weights / weights.sum(axis=0), np.nan)


# The value of a passage, from every state at once


def passage_values(
    graph: Graph,
    table: Array,
    target: Array,
    payoffs: Array,
    at_stops: bool,
    arithmetic: Arithmetic,
) -> Array:
    """`payoffs` is that of stopping in each state, or else that of a unit of time there.

    The chain stops in the target, or where it can no longer reach it. Time has no end if it can do
    the second.
    """
    traps = ~graph.reversed().reached_from(np.flatnonzero(target))
    stops = target | traps
    moving = graph.only(~stops[graph.sources])
    result = np.where((stops == at_stops)[:, None], payoffs, arithmetic.number(0))
    if not stops.all():
        try:
            with np.errstate(all="ignore", under="raise" if arithmetic is DOUBLE else "ignore"):
                result[~stops] = _values_before_stopping(moving, table, stops, result, arithmetic)
        except FloatingPointError:  # the rate that underflowed may be the only way out of a region
            with precision(WIDE_RANGE_BITS), np.errstate(all="ignore"):
                wide = _values_before_stopping(
                    moving, MPFR.array(table), stops, MPFR.array(result), MPFR
                )
                result[~stops] = wide.astype(float)
    if not at_stops:
        result[moving.reversed().reached_from(np.flatnonzero(traps))] = arithmetic.number(np.inf)
    return result


def _values_before_stopping(
    moving: Graph, table: Array, stops: Array, payoffs: Array, arithmetic: Arithmetic
) -> Array:
    """All the stops become one state, the last."""
    last, points = int((~stops).sum()), table.shape[1]
    number = np.where(stops, last, np.cumsum(~stops) - 1)
    pairs, slot = np.unique(
        [number[moving.sources], number[moving.targets]], axis=1, return_inverse=True
    )
    merged = Graph(last + 1, pairs[0], pairs[1], np.arange(pairs.shape[1]))
    plan = full_plan(merged, "to solve from every state", last)
    rates, given = arithmetic.full((plan.slots, points), 0), table[moving.entries]
    np.add.at(rates, slot.ravel(), given)
    earned, ends = payoffs[~stops], stops[moving.targets]
    np.add.at(earned, number[moving.sources[ends]], given[ends] * payoffs[moving.targets[ends]])
    exit_rates = _remove_states(plan, rates, arithmetic)
    for state, predecessors, inward, *_ in plan.steps:
        earned[state] /= exit_rates[state]
        earned[predecessors] += rates[inward] * earned[state]
    values = arithmetic.full((last + 1, points), 0)
    for state, _, _, successors, outward, _ in reversed(plan.steps):
        chances = rates[outward] / exit_rates[state]
        values[state] = earned[state] + (chances * values[successors]).sum(axis=0)
    return values[:-1]


# Small dense matrices


def solve_dense(within: Array, exits: Array, right: Array) -> Array:
    """X in (D − within)·X = right, where the diagonal D makes the rows sum to `exits`."""
    size = within.shape[1]
    rows = np.dstack([within, exits[:, :, None], right])
    for k in range(size):
        rows[:, k, k + 1 :] /= rows[:, k, k + 1 : size + 1].sum(axis=1, keepdims=True)
        rows[:, k + 1 :, k + 1 :] += rows[:, k + 1 :, k, None] * rows[:, k, None, k + 1 :]
    found = rows[:, :, size + 1 :]
    for k in range(size - 2, -1, -1):
        found[:, k] += (rows[:, k, None, k + 1 : size] @ found[:, k + 1 :])[:, 0]
    return np.asarray(found)
