"""State reduction on arrays, one state at a time and at all the points at once.

`gth_plan` explains the method. One loop removes the states, in any arithmetic, and two kinds of
back substitution follow it. One gives the stationary distribution. The other gives the expected
payoff v of a passage from every state, which solves s_i·v_i = b_i + Σ q_ij·v_j for the exit rates
s. Removing a state hands its b on to its predecessors, so with b ≥ 0 that never subtracts either.

`solve_dense` applies the same idea to dense matrices, which need no plan.
"""

from __future__ import annotations

import numpy as np

from ...arithmetic.kinds import DOUBLE, MPFR, Arithmetic
from ...arithmetic.precise import Array, precision
from ..graph import Graph
from . import WIDE_RANGE_BITS
from .gth_plan import Plan, full_plan

_MIN_TRUSTED_FLOW = 1e-270
"""In a smaller flow, a term lost to underflow could matter. It is a wide margin above 2e-308."""
_MAX_CELLS = 8_000_000
"""The most slots times points that are reduced at once, which is 64 MB of doubles."""
_MAX_UNSPLIT = 16
"""A dense system with more states is split in two. This decides only the speed."""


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
    """The stationary distribution, from the rates that `_remove_states` has left."""
    weights = arithmetic.full(exit_rates.shape, 1)
    for state, predecessors, inward, *_ in reversed(plan.steps):
        inflow = (weights[predecessors] * rates[inward]).sum(axis=0)
        weights[state] = inflow / exit_rates[state]
    return weights / weights.sum(axis=0)


def _back_substitute_doubles(plan: Plan, rates: Array, exit_rates: Array) -> Array:
    """Back substitution with a separate binary exponent for each weight.

    The weights of a long chain can differ by more than the range of doubles.
    """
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
    """The expected payoff of a passage to the flagged `target`, from each state.

    The chain stops in the target, or in a trap from which it cannot reach the target. With
    `at_stops`, `payoffs` are those of stopping in each state. Otherwise they are those of a unit of
    time in each state, and the result is infinite wherever a trap can be reached.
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
    """The values of the states that are not stops. The stops are merged into one last state."""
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


# Dense matrices


def solve_dense(within: Array, exits: Array, right: Array) -> Array:
    """Solve (D − within)·X = right at each point, without subtracting.

    The first axis of each array runs over the points. `within` has the rates between states, and
    its diagonal is ignored. D is the diagonal that makes each row of D − within sum to `exits`.
    Each pivot is therefore found as a sum of rates.

    A large system loses the first half of its states at once, so that most of the work is done in
    products of matrices.
    """
    size, half = within.shape[1], within.shape[1] // 2
    if size <= _MAX_UNSPLIT:
        if right.shape[2] <= 2 * _MAX_UNSPLIT:
            return _solve_by_states(within, exits, right)
        identity = within * 0 + np.eye(size, dtype=int)
        return np.asarray(_solve_by_states(within, exits, identity) @ right)
    others = size - half
    onward = np.concatenate([within[:, :, half:], exits[:, :, None], right], axis=2)
    leaving = onward[:, :half, : others + 1].sum(axis=2)
    first = solve_dense(within[:, :half, :half], leaving, onward[:, :half])
    rest = within[:, half:, :half] @ first
    rest += onward[:, half:]
    second = solve_dense(rest[:, :, :others], rest[:, :, others], rest[:, :, others + 1 :])
    return np.hstack([first[:, :, others + 1 :] + first[:, :, :others] @ second, second])


def _solve_by_states(within: Array, exits: Array, right: Array) -> Array:
    """`solve_dense` by Gauss–Jordan elimination, which removes one state at a time."""
    size = within.shape[1]
    # The points go last, so that the innermost loops are long when there are many of them.
    rows = np.concatenate([within, exits[:, :, None], right], axis=2).T.copy()
    for k in range(size):
        later = rows[k + 1 :]
        chances = later[:, k] / np.add.reduce(later[: size - k, k])
        later += chances[:, None] * rows[k]
        later[:, k] = chances
    return np.ascontiguousarray(rows[size + 1 :].T)
