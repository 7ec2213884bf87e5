"""A high-precision stationary distribution that shares no arithmetic with state reduction.

It solves the balance equations as a linear system, with the likeliest state pinned: by Gaussian
elimination, or for a chain with much fill-in by iterative refinement.
"""

from __future__ import annotations

import gmpy2
import numpy as np

from ...arithmetic.kinds import DOUBLE, MPFR, Arithmetic
from ...arithmetic.precise import Array, current_bits, precision, real, reals
from ...core.errors import PrecisionError
from ..graph import Graph
from . import dispatch as solver
from .sparse import SMALLEST, sparse_solver


def solve_balance(graph: Graph, table: Array) -> Array:
    def give_up(graph: Graph, table: Array, arithmetic: Arithmetic) -> Array:
        raise PrecisionError("The balance equations are too ill-conditioned to be solved.")

    return solver.with_zeros_removed(graph, table, MPFR, _irreducible, give_up)


def _irreducible(graph: Graph, table: Array, arithmetic: Arithmetic) -> Array:
    if graph.size == 1:
        return MPFR.full((1, table.shape[1]), 1)
    refined = _refined(graph, table) if solver.cheap_plan(graph) is None else None
    if refined is not None:
        return refined
    # The fast solver only suggests the pin. A bad suggestion costs time, not digits.
    middle = table[:, [table.shape[1] // 2]].astype(float)
    pin = int(solver.solve(graph, np.clip(middle, 1e-200, 1e100), DOUBLE).argmax())
    order = [
        step.state for step in solver.full_plan(graph, "to check in high precision", pin).steps
    ]
    bits = current_bits()
    for guard in (32, 256, 2048, 16384):
        with precision(bits + guard):
            weights, error = _eliminated(graph, table, order, pin)
            if error < gmpy2.exp2(-bits - 8):
                return weights / weights.sum(axis=0)
    return MPFR.full(weights.shape, np.nan)


def _eliminated(graph: Graph, table: Array, order: list[int], pin: int) -> tuple[Array, gmpy2.mpfr]:
    """Solve Qᵀx = 0. Columns of Qᵀ keep summing to zero, which shows how much each pivot has cancelled."""
    zero = MPFR.full(table.shape[1], 0)
    equations = [{j: zero} for j in range(graph.size)]
    holders: list[set[int]] = [set() for _ in range(graph.size)]
    for i, j, row in zip(
        graph.sources.tolist(), graph.targets.tolist(), graph.entries.tolist(), strict=True
    ):
        equations[j][i] = table[row]
        equations[i][i] = equations[i][i] - table[row]
        holders[i].add(j)
    error, pivots, vanished = real(0), {}, np.zeros(len(zero), dtype=bool)
    for k in order:
        pivot = pivots[k] = equations[k].pop(k)
        below = {j: equations[j].pop(k) for j in holders[k]}
        column = sum(below.values())
        vanished |= column == 0
        error = max(error, abs((pivot + column) / column)[~vanished].max(initial=0))
        for j, entry in below.items():
            factor, target = entry / pivot, equations[j]
            for i, value in equations[k].items():
                target[i] = target.get(i, zero) - factor * value
                holders[i].add(j)
        for i in equations[k]:
            holders[i] -= {i, k}
    weights = MPFR.full((graph.size, len(zero)), 1)
    for k in reversed(order):
        weights[k] = -sum(value * weights[i] for i, value in equations[k].items()) / pivots[k]
    weights[:, vanished] = real(np.nan)
    return weights, error


def _refined(graph: Graph, table: Array) -> Array | None:
    """Drive the high-precision imbalance to zero. Doubles only propose the corrections; None if they cannot."""
    bits, columns, guess = current_bits(), [], None
    into, out_of = (np.argsort(ends, kind="stable") for ends in (graph.targets, graph.sources))
    entering, leaving = (
        np.searchsorted(np.sort(ends), np.arange(graph.size))
        for ends in (graph.targets, graph.sources)
    )
    for column in table.T:
        with precision(bits + 64):
            column = column / column[graph.entries].max()
            doubles = column.astype(float)[graph.entries]
            start = sparse_solver(graph).pinned(doubles, guess) if doubles.all() else None
            if start is None or not start.weights.min() > SMALLEST or start.growth > 1e11:
                return None
            rates, exits = (
                column[graph.entries[into]],
                np.add.reduceat(column[graph.entries[out_of]], leaving),
            )
            guess, weights = start.weights, reals(start.weights)
            flow = exits.astype(float) * guess
            for _ in range(bits // 10):
                residual = (
                    np.add.reduceat(weights[graph.sources[into]] * rates, entering)
                    - weights * exits
                )
                residual[start.pin] *= 0
                size = abs(residual / flow).max()
                if size * start.growth < gmpy2.exp2(-bits):
                    break
                weights += start.correction((residual / size).astype(float)).astype(object) * size
            else:
                return None
            columns.append(weights / weights.sum())
    return np.array(columns).T
