"""The chances of ending in each closed class, by a route that the fast one does not share.

The mean times x spent in the transient states solve −Qᵀx = e, from the initial chances e. The
chance of a class is the flow into it. This subtracts, so the chances are trusted only when they
sum to 1, and a higher precision gives them again.
"""

from __future__ import annotations

import numpy as np

from ....arithmetic.agreement import shared_digits
from ....arithmetic.kinds import MPFR
from ....arithmetic.precise import Array, current_bits, precision
from ...graph import UNIT, Graph
from ..dispatch import full_plan

_GUARD_BITS = (64, 256, 2048, 16384)


def absorption_chances(graph: Graph, table: Array) -> Array:
    """With shape (classes, points). They are NaN at a point where no precision is enough."""
    bits, before = current_bits(), None
    for guard in _GUARD_BITS:
        with precision(bits + guard):
            chances = _by_elimination(graph, table)
            totals, undefined = chances.sum(axis=0), ~MPFR.is_finite(chances).all(axis=0)
            if before is not None:
                digits = np.array(
                    [
                        min(shared_digits(new, old, new), shared_digits(total, 1, 1))
                        for new, old, total in zip(chances.T, before.T, totals, strict=True)
                    ]
                )
                if (undefined | (digits > 0.302 * bits)).all():
                    break
            before = chances
    return np.where(digits > 0.302 * bits, chances, MPFR.number(np.nan))


def _by_elimination(graph: Graph, table: Array) -> Array:
    structure, zero = graph.structure, MPFR.full(table.shape[1], 0)
    assert structure.restarted is not None
    class_of = {s: k for k, part in enumerate(structure.classes) for s in part.states.tolist()}
    plan = full_plan(structure.restarted.graph, "to check in high precision")
    order = structure.restarted.states[[*(step.state for step in plan.steps), plan.last]].tolist()
    rows = {j: {j: zero} for j in order if j not in class_of and j < graph.size}
    users: dict[int, set[int]] = {j: set() for j in rows}
    initial = {state: zero + (1 if row == UNIT else table[row]) for state, row in graph.starts}
    right = {j: initial.get(j, zero) for j in rows}
    for i, j, entry in graph.rows():
        if i in rows:
            rows[i][i] = rows[i][i] + table[entry]
            if j in rows:
                rows[j][i] = rows[j].get(i, zero) - table[entry]
                users[i].add(j)

    done: set[int] = set()
    for k, pivot_row in rows.items():
        done.add(k)
        for j in users[k] - done:
            factor = rows[j].pop(k) / pivot_row[k]
            right[j] = right[j] - factor * right[k]
            for i in pivot_row.keys() - {k}:
                rows[j][i] = rows[j].get(i, zero) - factor * pivot_row[i]
                users[i].add(j)
    times: dict[int, Array] = {}
    for k in reversed(rows):
        known = sum(value * times[i] for i, value in rows[k].items() if i != k)
        times[k] = (right[k] - known) / rows[k][k]

    chances = MPFR.full((len(structure.classes), table.shape[1]), 0)
    for state in initial.keys() & class_of.keys():
        chances[class_of[state]] += initial[state]
    for i, j, entry in graph.rows():
        if i in times and j in class_of:
            chances[class_of[j]] += times[i] * table[entry]
    return chances
