"""The worth of a passage from every state at once, by state reduction. `plan` explains the method.

The worth v of the states on the way solves s_i·v_i = b_i + Σ q_ij·v_j, where s_i is the exit rate.
Removing a state hands its b on to its predecessors, so with b ≥ 0 nothing is ever subtracted.
"""

from __future__ import annotations

import numpy as np

from ...arithmetic.kinds import DOUBLE, MPFR, Arithmetic
from ...arithmetic.precise import Array, precision
from ..graph import Graph
from .dispatch import WIDE_RANGE_BITS, full_plan


def worth_of_passage(
    graph: Graph, table: Array, target: Array, worth: Array, at_stops: bool, arithmetic: Arithmetic
) -> Array:
    """`worth` is that of stopping in each state, or else that of a unit of time there.

    The chain stops in the target, or where it can no longer reach it. Time has no end if it can do
    the second.
    """
    traps = ~graph.reversed().reached_from(np.flatnonzero(target))
    stops = target | traps
    moving = graph.only(~stops[graph.sources])
    result = np.where((stops == at_stops)[:, None], worth, arithmetic.number(0))
    if not stops.all():
        try:
            with np.errstate(all="ignore", under="raise" if arithmetic is DOUBLE else "ignore"):
                result[~stops] = _on_the_way(moving, table, stops, result, arithmetic)
        except FloatingPointError:  # the rate that underflowed may be the only way out of a region
            with precision(WIDE_RANGE_BITS), np.errstate(all="ignore"):
                wide = _on_the_way(moving, MPFR.array(table), stops, MPFR.array(result), MPFR)
                result[~stops] = wide.astype(float)
    if not at_stops:
        result[moving.reversed().reached_from(np.flatnonzero(traps))] = arithmetic.number(np.inf)
    return result


def _on_the_way(
    moving: Graph, table: Array, stops: Array, worth: Array, arithmetic: Arithmetic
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
    earned, ends = worth[~stops], stops[moving.targets]
    np.add.at(earned, number[moving.sources[ends]], given[ends] * worth[moving.targets[ends]])
    for step in plan.steps:
        total = rates[step.outward].sum(axis=0)
        rates[step.outward] /= total
        earned[step.state] /= total
        earned[step.predecessors] += rates[step.inward] * earned[step.state]
        if step.inward.size:
            rates[step.detours] += rates[step.inward][:, None] * rates[step.outward]
    values = arithmetic.full((last + 1, points), 0)
    for step in reversed(plan.steps):
        values[step.state] = earned[step.state] + (
            rates[step.outward] * values[step.successors]
        ).sum(axis=0)
    return values[:-1]
