"""Choosing how to solve a chain numerically. Every route keeps small probabilities accurate."""

from __future__ import annotations

import numpy as np

from ...arithmetic.kinds import DOUBLE, MPFR, Arithmetic
from ...arithmetic.precise import Array, precision, reals
from ...core.errors import LimitError, PrecisionError
from ..absorption import Solve, long_run
from ..graph import Graph
from .compiled import compile_reduction
from .plan import Plan, plan_for
from .reduction import reduce_states
from .sparse import sparse_solver

MAX_UPDATES = 30_000_000
_COMPILE_BELOW = 400


def solve(graph: Graph, table: Array, arithmetic: Arithmetic) -> Array:
    """The long-run distribution (states, points) for a table of rates (rows, points)."""
    if arithmetic is DOUBLE and _is_small(graph):
        try:
            return np.asarray(graph.memo["compiled"](table))
        except FloatingPointError:
            pass  # a rate is zero, or the weights left the range of doubles
    return with_zeros_removed(graph, table, arithmetic, _irreducible, _in_wide_range)


def _is_small(graph: Graph) -> bool:
    if "compiled" not in graph.memo:
        small = 0 < len(graph.sources) < _COMPILE_BELOW and graph.is_irreducible
        plan = plan_for(graph, _COMPILE_BELOW) if small else None
        graph.memo["compiled"] = plan and compile_reduction(graph, plan)
    return graph.memo["compiled"] is not None


def with_zeros_removed(
    graph: Graph, table: Array, arithmetic: Arithmetic, first: Solve, last_resort: Solve
) -> Array:
    """Solve with `first`. Where a zero rate may have changed the classes, drop those arrows and start again."""
    result = long_run(graph, table, arithmetic, first)
    doubtful = ~arithmetic.is_finite(result).all(axis=0)
    if not graph.is_irreducible:  # no solver has looked at the transient states' arrows
        doubtful |= (table[np.unique(graph.entries)] == 0).any(axis=0)
    failed = np.flatnonzero(doubtful)
    if failed.size:
        patterns, group = np.unique(table[:, failed] == 0, axis=1, return_inverse=True)
        for number, zero in enumerate(patterns.T):
            points = failed[group.ravel() == number]
            pattern, remains = graph.memo.get(
                "remains", (None, graph)
            )  # read once, as threads share the memo
            if pattern != zero.tobytes():
                remains = graph.without(zero)
                graph.memo["remains"] = zero.tobytes(), remains
            if remains is graph:
                result[:, points] = last_resort(graph, table[:, points], arithmetic)
            else:
                result[:, points] = with_zeros_removed(
                    remains, table[:, points], arithmetic, first, last_resort
                )
    return result


def cheap_plan(graph: Graph) -> Plan | None:
    """The plan of a chain with little fill-in, for which state reduction beats sparse LU."""
    return plan_for(graph, 30_000 + 4 * len(graph.sources))


def full_plan(graph: Graph, purpose: str, last: int | None = None) -> Plan:
    plan = plan_for(graph, MAX_UPDATES, last)
    if plan is None:
        raise LimitError(
            f"This chain of {graph.size:,} states is too large {purpose}: eliminating its states takes "
            f"more than the limit of {MAX_UPDATES:,} updates."
        )
    return plan


def _irreducible(graph: Graph, table: Array, arithmetic: Arithmetic) -> Array:
    if graph.size == 1:
        return arithmetic.full((1, table.shape[1]), 1)
    if arithmetic is not DOUBLE:
        return reduce_states(
            graph, full_plan(graph, "to solve in high precision"), table, arithmetic
        )
    plan = cheap_plan(graph)
    if plan is not None:
        return reduce_states(graph, plan, table, DOUBLE)
    result = sparse_solver(graph).solve(table)
    stiff = np.isnan(result[0]) & table[np.unique(graph.entries)].all(axis=0)
    if stiff.any():
        plan = full_plan(graph, "for rates so far apart that sparse solvers lose their digits")
        result[:, stiff] = reduce_states(graph, plan, table[:, stiff], DOUBLE)
    return result


def _in_wide_range(graph: Graph, table: Array, arithmetic: Arithmetic) -> Array:
    """Doubles have underflowed; gmpy2's exponents do not."""
    if arithmetic is not DOUBLE:
        raise PrecisionError("The chain's probabilities are too small to represent.")
    with precision(64):
        return long_run(graph, reals(table), MPFR, _irreducible).astype(float)
