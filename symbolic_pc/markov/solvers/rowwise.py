"""State reduction in doubles, one rate at a time. `plan` explains the method.

When a step touches only a few rates, and there are many points, gathering rates into arrays costs
several times more than the arithmetic. Here each rate is a row of points, and is never copied.
"""

from __future__ import annotations

import numpy as np

from ...arithmetic.precise import Array
from ..graph import Graph
from .plan import LOOP, Plan


def reduce_by_rows(graph: Graph, plan: Plan, table: Array) -> Array:
    """The stationary distribution. Raises FloatingPointError if doubles lack the range for it."""
    rates = dict(enumerate(table[row] for row in graph.entries.tolist()))
    shares, weights = [], np.empty((graph.size, table.shape[1]))
    with np.errstate(all="raise"):
        for step in plan.steps:
            leaving = [rates.pop(slot) for slot in step.outward.tolist()]
            exit_rate = sum(leaving[1:], leaving[0])
            shares.append([rates.pop(slot) / exit_rate for slot in step.inward.tolist()])
            for share, detours in zip(shares[-1], step.detours.tolist(), strict=True):
                for slot, rate in zip(detours, leaving, strict=True):
                    if slot != LOOP:
                        detour = share * rate
                        if slot in rates:
                            detour += rates[slot]
                        rates[slot] = detour

        weights[plan.last] = 1
        for step in reversed(plan.steps):
            pairs = zip(step.predecessors.tolist(), shares.pop(), strict=True)
            inflows = [weights[state] * share for state, share in pairs]
            weights[step.state] = sum(inflows[1:], inflows[0])
        weights /= weights.sum(axis=0)
    return weights
