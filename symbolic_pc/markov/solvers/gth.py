"""State reduction on arrays, at all the points at once. `plan` explains the method.

It runs in any arithmetic. Doubles get extra care, because the weights of a long chain can differ by
more than their range.
"""

from __future__ import annotations

import numpy as np

from ...arithmetic.kinds import DOUBLE, Arithmetic
from ...arithmetic.precise import Array
from ..graph import Graph
from .gth_plan import Plan

_MIN_TRUSTED_FLOW = 1e-270
"""Below this, a term lost to underflow could matter. It is a wide margin above 2e-308."""
_MAX_CELLS = 8_000_000
"""Slots times points in one block, which is 64 MB of doubles."""


def reduce_states(graph: Graph, plan: Plan, table: Array, arithmetic: Arithmetic) -> Array:
    """The stationary distribution. It is NaN where a needed rate vanished or underflowed."""
    width = max(1, _MAX_CELLS // plan.slots)
    blocks = (table[:, start : start + width] for start in range(0, table.shape[1], width))
    with np.errstate(all="ignore"):
        return np.hstack([_solve_block(graph, plan, block, arithmetic) for block in blocks])


def _solve_block(graph: Graph, plan: Plan, table: Array, arithmetic: Arithmetic) -> Array:
    points = table.shape[1]
    rates = arithmetic.full((plan.slots, points), 0)
    rates[: len(graph.entries)] = table[graph.entries]
    if arithmetic is DOUBLE:
        rates /= rates.max(axis=0)  # so that no sum overflows

    exit_rates = arithmetic.full((graph.size, points), 1)
    for state, _, inward, _, outward, detours in plan.steps:
        leaving = rates[outward]
        exit_rates[state] = total = leaving.sum(axis=0)
        rates[detours] += rates[inward][:, None] * (leaving / total)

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
