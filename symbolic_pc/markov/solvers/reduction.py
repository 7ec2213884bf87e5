"""State reduction on arrays: all points at once, in doubles with their own exponents, or precisely."""

from __future__ import annotations

import numpy as np

from ...arithmetic.kinds import DOUBLE, Arithmetic
from ...arithmetic.precise import Array
from ..graph import Graph
from .plan import Plan

# Below this, a rate that has underflowed on the way could be large enough to matter.
_TINY = 1e-270
_MAX_CELLS = 8_000_000


def reduce_states(graph: Graph, plan: Plan, table: Array, arithmetic: Arithmetic) -> Array:
    """The stationary distribution (states, points); NaN where a rate vanished or left the range of doubles."""
    width = max(1, _MAX_CELLS // plan.slots)
    blocks = (table[:, start : start + width] for start in range(0, table.shape[1], width))
    with np.errstate(all="ignore"):
        return np.hstack([_block(graph, plan, block, arithmetic) for block in blocks])


def _block(graph: Graph, plan: Plan, table: Array, arithmetic: Arithmetic) -> Array:
    precise, points = arithmetic is not DOUBLE, table.shape[1]
    rates = arithmetic.full((plan.slots, points), 0)
    rates[: len(graph.entries)] = table[graph.entries]
    if not precise:
        rates /= rates.max(axis=0)
    totals = arithmetic.full((graph.size, points), 1)
    for state, _, inward, outward, fills in plan.steps:
        leaving = rates[outward]
        totals[state] = total = leaving.sum(axis=0)
        rates[fills] += rates[inward][:, None] * (leaving / total)
    weights = arithmetic.full((graph.size, points), 1)
    if precise:
        for state, before, inward, _, _ in reversed(plan.steps):
            weights[state] = (weights[before] * rates[inward]).sum(axis=0) / totals[state]
        return weights / weights.sum(axis=0)
    exponents, inflows = np.zeros(weights.shape, dtype=np.int32), np.ones(weights.shape)
    for state, before, inward, _, _ in reversed(plan.steps):
        powers = exponents[before]
        top = powers.max(axis=0)
        inflows[state] = (np.ldexp(weights[before], powers - top) * rates[inward]).sum(axis=0)
        weights[state], power = np.frexp(inflows[state] / totals[state])
        exponents[state] = top + power
    weights = np.ldexp(weights, exponents - exponents.max(axis=0))
    sound = np.minimum(totals, inflows).min(axis=0) > _TINY
    return np.where(sound, weights / weights.sum(axis=0), np.nan)
