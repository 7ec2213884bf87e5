"""The plan of a state reduction: the order of the states, and the rates that each step touches.

Removing state k from a chain adds the *detour* q_ik·q_kj/s_k to each rate q_ij, where s_k is the
sum of k's rates to the states that remain. Afterwards π_k = Σ π_i·q_ik/s_k. Nothing is ever
subtracted, so the smallest probability keeps its relative accuracy.

Adding one detour is an *update*, and a transition that a detour creates is *fill-in*. Each rate is
kept in a numbered *slot*. A plan depends only on the graph, so it serves every point.

References
----------
W. K. Grassmann, M. I. Taksar and D. P. Heyman, "Regenerative analysis and steady state
distributions for Markov chains", Operations Research 33, 1985.
"""

from __future__ import annotations

import heapq
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...arithmetic.precise import Array
from ...core.errors import LimitError
from ..graph import Graph

MAX_UPDATES = 30_000_000
"""The most updates in any state reduction. A plan stores a slot for each, so this bounds memory."""

LOOP = -1
"""The slot for a detour from a state to itself. It is the last one, and is never read."""


class Step(NamedTuple):
    """The removal of one state."""

    state: int
    predecessors: Array
    """The remaining states with a transition to this one."""
    inward: Array
    """The slots of the transitions from the predecessors."""
    successors: Array
    outward: Array
    """The slots of the transitions to the successors."""
    detours: Array
    """The slot that each detour is added to, with shape (inward, outward)."""


@dataclass(frozen=True)
class Plan:
    """The steps that remove every state but the `last`."""

    steps: list[Step]
    last: int
    slots: int
    """The number of slots. The graph's own transitions have the first ones, in their order."""
    updates: int


def plan_for(graph: Graph, max_updates: int, last: int | None = None) -> Plan | None:
    """A plan that always removes the cheapest state, or None if it needs too many updates.

    If `last` is given, that state is the one that remains.
    """
    # The memo holds the plan, or else the largest limit under which none was found.
    key = ("plan", last)
    known = graph.memo.get(key, -1)
    if isinstance(known, int) and known < max_updates:
        known = graph.memo[key] = _make(graph, max_updates, last) or max_updates
    return known if isinstance(known, Plan) and known.updates <= max_updates else None


def full_plan(graph: Graph, purpose: str, last: int | None = None) -> Plan:
    """The plan of any chain within `MAX_UPDATES`.

    A refusal says that it was needed for `purpose`.
    """
    plan = plan_for(graph, MAX_UPDATES, last)
    if plan is None:
        raise LimitError(
            f"This chain of {graph.size:,} states is too large {purpose}: eliminating its states "
            f"takes more than the limit of {MAX_UPDATES:,} updates."
        )
    return plan


class _ShrinkingGraph:
    """The transitions among the remaining states. Each state maps its neighbours to slots."""

    def __init__(self, graph: Graph) -> None:
        self.outward: list[dict[int, int]] = [{} for _ in range(graph.size)]
        self.inward: list[dict[int, int]] = [{} for _ in range(graph.size)]
        for slot, (i, j, _) in enumerate(graph.rows()):
            self.outward[i][j] = self.inward[j][i] = slot
        self.slots = len(graph.sources)

    def remove(self, k: int) -> Step:
        """Replace the transitions through a state by detours."""
        into, out_of = self.inward[k], self.outward[k]
        detours: list[int] = []
        for i in into:
            row = self.outward[i]
            del row[k]
            for j in out_of.keys() - row.keys() - {i}:
                row[j] = self.inward[j][i] = self.slots
                self.slots += 1
            detours += [row.get(j, LOOP) for j in out_of]
        for j in out_of:
            del self.inward[j][k]
        # Making an array costs more than a small step's other work, so its lists share one.
        numbers = np.array([*into, *into.values(), *out_of, *out_of.values(), *detours], np.intp)
        m, n = len(into), len(out_of)
        outward = numbers[2 * m : 2 * (m + n)]
        rest = numbers[2 * (m + n) :].reshape(m, n)
        return Step(k, numbers[:m], numbers[m : 2 * m], outward[:n], outward[n:], rest)


def _make(graph: Graph, max_updates: int, last: int | None) -> Plan | None:
    shrinking = _ShrinkingGraph(graph)
    inward, outward = shrinking.inward, shrinking.outward
    costs = [len(inward[state]) * len(outward[state]) for state in range(graph.size)]
    heap = [(cost, state) for state, cost in enumerate(costs) if state != last]
    heapq.heapify(heap)
    remaining = set(range(graph.size))
    steps: list[Step] = []
    updates = 0
    while len(remaining) > 1:
        cost, state = heapq.heappop(heap)
        if state not in remaining or cost != costs[state]:
            continue  # a later entry in the heap has replaced this one
        updates += cost
        # To give up early on a hopeless plan, guess that the rest cost an eighth as much each.
        if updates + cost * len(remaining) // 8 > max_updates:
            return None
        remaining.remove(state)
        steps.append(shrinking.remove(state))
        for neighbour in inward[state].keys() | outward[state].keys():
            cost = len(inward[neighbour]) * len(outward[neighbour])
            if cost != costs[neighbour] and neighbour != last:
                costs[neighbour] = cost
                heapq.heappush(heap, (cost, neighbour))
    return Plan(steps, remaining.pop(), shrinking.slots + 1, updates)
