"""Choosing how to solve a chain numerically. Every route keeps small probabilities accurate.

In doubles, the first of these that applies is used.

1. A small chain's state reduction is compiled (`compiled`).
2. A *thin* chain, such as a queue of a few hundred states, is reduced a rate at a time (`rowwise`).
3. A chain with little fill-in is reduced on arrays (`reduction`).
4. The rest go to sparse linear algebra (`sparse`), and are reduced at the points where that fails.

A point at which doubles underflow is solved again in MPFR. Other arithmetics always use reduction.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ...arithmetic.kinds import DOUBLE, MPFR, Arithmetic
from ...arithmetic.precise import Array, precision
from ...core.errors import LimitError, PrecisionError
from ..absorption import Solve, long_run
from ..graph import Graph
from .compiled import compile_reduction
from .plan import Plan, plan_for
from .reduction import reduce_states
from .rowwise import reduce_by_rows
from .sparse import sparse_solver

MAX_UPDATES = 30_000_000

# These choose between routes that are all accurate, so they decide only the speed.
_MAX_COMPILED_UPDATES = 400
_MAX_THIN_STATES, _THIN_UPDATES_PER_STATE, _MANY_POINTS = 500, 10, 64
"""A longer chain's probabilities seldom stay within the range of doubles."""
_CHEAP_UPDATES = 30_000
_CHEAP_UPDATES_PER_TRANSITION = 4

_WIDE_RANGE_BITS = 64
"""A little more than a double has, since the result is rounded to one."""


def solve(graph: Graph, table: Array, arithmetic: Arithmetic) -> Array:
    """The long-run distribution (states, points) for a table of rates (rows, points)."""
    compiled = _compiled(graph) if arithmetic is DOUBLE else None
    with suppress(FloatingPointError):  # a rate is zero, or the weights left the range of doubles
        if compiled is not None:
            return compiled(table)
        if arithmetic is DOUBLE and table.shape[1] >= _MANY_POINTS and (plan := thin_plan(graph)):
            return reduce_by_rows(graph, plan, table)
    return with_zeros_removed(graph, table, arithmetic, _long_run, _in_wide_range)


def _compiled(graph: Graph) -> Callable[[Array], Array] | None:
    if "compiled" not in graph.memo:
        is_small = 0 < len(graph.sources) < _MAX_COMPILED_UPDATES and graph.is_irreducible
        plan = plan_for(graph, _MAX_COMPILED_UPDATES) if is_small else None
        graph.memo["compiled"] = None if plan is None else compile_reduction(graph, plan)
    return graph.memo["compiled"]


def with_zeros_removed(
    graph: Graph, table: Array, arithmetic: Arithmetic, first: Solve, last_resort: Solve
) -> Array:
    """The long run, by `first` where that succeeds.

    A rate that is zero at some point may change the classes there, so such a point is solved again
    without those transitions. One that fails with no zero to blame goes to `last_resort`.
    """
    result = first(graph, table, arithmetic)
    doubtful = ~arithmetic.is_finite(result).all(axis=0)
    if not graph.is_irreducible:  # a zero rate out of a transient state makes no solver fail
        doubtful |= (table[graph.used_rows] == 0).any(axis=0)
    failed = np.flatnonzero(doubtful)
    if not failed.size:
        return result

    patterns, pattern_of = np.unique(table[:, failed] == 0, axis=1, return_inverse=True)
    for number, zero in enumerate(patterns.T):
        points = failed[pattern_of.ravel() == number]
        rates = table[:, points]
        smaller = _without(graph, zero)
        if smaller is graph:
            result[:, points] = last_resort(graph, rates, arithmetic)
        else:
            result[:, points] = with_zeros_removed(smaller, rates, arithmetic, first, last_resort)
    return result


def _without(graph: Graph, zero: Array) -> Graph:
    """`Graph.without`, remembering the latest result so that its plans serve the next batch."""
    # The pair is read and written whole, because threads share the memo.
    pattern, smaller = graph.memo.get("without", (None, graph))
    if pattern != zero.tobytes():
        smaller = graph.without(zero)
        graph.memo["without"] = zero.tobytes(), smaller
    return smaller


def thin_plan(graph: Graph) -> Plan | None:
    """The plan of a chain that is short, and whose steps each touch a few rates."""
    if not 1 < graph.size <= _MAX_THIN_STATES or not graph.is_irreducible:
        return None
    return plan_for(graph, _THIN_UPDATES_PER_STATE * graph.size)


def cheap_plan(graph: Graph) -> Plan | None:
    """The plan of a chain with little fill-in, for which state reduction beats sparse LU."""
    return plan_for(graph, _CHEAP_UPDATES + _CHEAP_UPDATES_PER_TRANSITION * len(graph.sources))


def solving_cost(graph: Graph) -> int:
    """Roughly the operations at one point. Those of sparse LU were fitted to queues in tandem."""
    if not graph.is_irreducible:
        return 0
    plan = cheap_plan(graph)
    return int(20 * len(graph.sources) * graph.size**0.5) if plan is None else 2 * plan.updates


def full_plan(graph: Graph, purpose: str, last: int | None = None) -> Plan:
    """The plan of any chain within the limit. `purpose` tells a refusal why it was needed."""
    plan = plan_for(graph, MAX_UPDATES, last)
    if plan is None:
        raise LimitError(
            f"This chain of {graph.size:,} states is too large {purpose}: eliminating its states "
            f"takes more than the limit of {MAX_UPDATES:,} updates."
        )
    return plan


def _long_run(graph: Graph, table: Array, arithmetic: Arithmetic) -> Array:
    return long_run(graph, table, arithmetic, _irreducible)


def _irreducible(graph: Graph, table: Array, arithmetic: Arithmetic) -> Array:
    if graph.size == 1:
        return arithmetic.full((1, table.shape[1]), 1)
    if arithmetic is DOUBLE:
        return _irreducible_in_doubles(graph, table)
    plan = full_plan(graph, "to solve in high precision")
    return reduce_states(graph, plan, table, arithmetic)


def _irreducible_in_doubles(graph: Graph, table: Array) -> Array:
    plan = cheap_plan(graph)
    if plan is not None:
        return reduce_states(graph, plan, table, DOUBLE)
    result = sparse_solver(graph).solve(table)
    stiff = np.isnan(result[0]) & table[graph.used_rows].all(axis=0)
    if stiff.any():
        plan = full_plan(graph, "for rates so far apart that sparse solvers lose their digits")
        result[:, stiff] = reduce_states(graph, plan, table[:, stiff], DOUBLE)
    return result


def _in_wide_range(graph: Graph, table: Array, arithmetic: Arithmetic) -> Array:
    """Where doubles have underflowed, MPFR's exponents have room. Nothing has more room than it."""
    if arithmetic is DOUBLE:
        with precision(_WIDE_RANGE_BITS):
            return long_run(graph, MPFR.array(table), MPFR, _irreducible).astype(float)
    arithmetic.require(MPFR)
    raise PrecisionError("The chain's probabilities are too small to represent.")
