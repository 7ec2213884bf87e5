"""The order of state reduction, and the arrows that each step reads and fills in.

Removing state k from a chain (Grassmann, Taksar and Heyman) adds q_ik·q_kj/s_k to each rate q_ij, where
s_k is the sum of k's rates to the states that remain. Afterwards π_k = Σ π_i·q_ik/s_k. Nothing is ever
subtracted, so the smallest probability keeps its relative accuracy.
"""

from __future__ import annotations

import heapq
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...arithmetic.precise import Array
from ..graph import Graph


class Step(NamedTuple):
    state: int
    before: Array
    """The remaining states with an arrow to this one."""
    inward: Array
    outward: Array
    fills: Array
    """Slots of the arrows in, the arrows out, and each detour; a loop goes to the last slot, unread."""


@dataclass(frozen=True)
class Plan:
    steps: list[Step]
    last: int
    slots: int
    """The graph's arrows come first, in their order."""
    work: int


def plan_for(graph: Graph, budget: int, last: int | None = None) -> Plan | None:
    """A plan that removes the cheapest state first, or None if it needs more updates than the budget."""
    key = ("plan", last)
    known = graph.memo.get(key, -1)
    if isinstance(known, int) and known < budget:
        known = graph.memo[key] = _make(graph, budget, last) or budget
    return known if isinstance(known, Plan) and known.work <= budget else None


def _make(graph: Graph, budget: int, last: int | None) -> Plan | None:
    outward: list[dict[int, int]] = [{} for _ in range(graph.size)]
    inward: list[dict[int, int]] = [{} for _ in range(graph.size)]
    for slot, (i, j) in enumerate(zip(graph.sources.tolist(), graph.targets.tolist(), strict=True)):
        outward[i][j] = inward[j][i] = slot
    cost = [len(a) * len(b) for a, b in zip(inward, outward, strict=True)]
    heap = [(c, k) for k, c in enumerate(cost) if k != last]
    heapq.heapify(heap)
    slots, work, remaining = len(graph.sources), 0, set(range(graph.size))
    steps: list[Step] = []
    while len(remaining) > 1:
        price, k = heapq.heappop(heap)
        if k not in remaining or price != cost[k]:
            continue
        # States get dearer as the cheap ones go, so a hopeless plan shows early.
        work += price
        if work + price * len(remaining) // 8 > budget:
            return None
        remaining.remove(k)
        fills = []
        for i in inward[k]:
            row = outward[i]
            del row[k]
            for j in outward[k].keys() - row.keys() - {i}:
                row[j] = inward[j][i] = slots
                slots += 1
            fills.append([row.get(j, -1) for j in outward[k]])
        for j in outward[k]:
            del inward[j][k]
        for n in inward[k].keys() | outward[k].keys():
            price = len(inward[n]) * len(outward[n])
            if price != cost[n] and n != last:
                cost[n] = price
                heapq.heappush(heap, (price, n))
        lists = (list(inward[k]), list(inward[k].values()), list(outward[k].values()), fills)
        steps.append(Step(k, *(np.array(items, dtype=np.intp) for items in lists)))
    return Plan(steps, remaining.pop(), slots + 1, work)
