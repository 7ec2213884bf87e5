"""Choosing how to solve a chain numerically. Every route keeps small probabilities accurate.

In doubles, the first of these that applies is used. `gth_plan` defines updates and fill-in.

1. A chain that is small, or is banded and has a few hundred states, has its state reduction
   compiled into a function (`gth_program`).
2. A long chain with little fill-in has many states removed in each array operation (`gth_rounds`).
3. Any other chain with little fill-in is reduced one state at a time (`gth`).
4. The rest go to `sparse_lu`, and are reduced by `gth` at the points where that fails.

A point at which doubles underflow is solved again in MPFR. Other arithmetics always use `gth`.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ...arithmetic.kinds import DOUBLE, MPFR, Arithmetic
from ...arithmetic.precise import Array, precision
from ...core.errors import PrecisionError
from ..absorption import Solve, long_run
from ..graph import Graph, by_pattern
from . import WIDE_RANGE_BITS
from .gth import reduce_states
from .gth_plan import Plan, full_plan, plan_for
from .gth_program import compiled_reduction
from .gth_rounds import Rounds, reduce_in_rounds, rounds_for
from .sparse_lu import sparse_solver

# These choose between routes that are all accurate, so they decide only the speed.
_FEW_UPDATES, _PROGRAM_UPDATES_PER_STATE = 400, 10
"""A reduction is compiled if it has this few updates in all, or this few for each state."""
_MAX_PROGRAM_STATES = 500
"""No longer chain is compiled, since its probabilities seldom stay within the range of doubles."""
_MIN_LONG_STATES = 2500
"""With fewer states and many points, removing one state at a time is faster than rounds."""
_CHEAP_UPDATES = 30_000
_CHEAP_UPDATES_PER_TRANSITION = 4
"""State reduction is preferred to sparse LU up to a fixed number of updates, plus this many for
each transition.
"""

_PROGRAM_SPEEDUP = 6
"""How many times faster a compiled reduction's operations are than those of the other routes."""


def solve(graph: Graph, table: Array, arithmetic: Arithmetic) -> Array:
    """The long-run distribution (states, points) for a table of rates (rows, points)."""
    if arithmetic is DOUBLE and (plan := _program_plan(graph)):
        compiled = graph.remembered("compiled", lambda: compiled_reduction(graph, plan))
        with suppress(FloatingPointError):  # a rate is zero, or the weights left the doubles' range
            return compiled(table)
    return with_zeros_removed(graph, table, arithmetic, _long_run, _in_wide_range)


def with_zeros_removed(
    graph: Graph, table: Array, arithmetic: Arithmetic, first: Solve, last_resort: Solve
) -> Array:
    """The long-run distribution, by the solver `first` wherever that succeeds.

    A rate that is zero at some point may change the classes there, so such a point is solved again
    without those transitions. A point that fails though no rate is zero goes to `last_resort`.
    """
    result = first(graph, table, arithmetic)
    doubtful = ~arithmetic.is_finite(result).all(axis=0)
    if not graph.is_irreducible:  # a zero rate out of a transient state makes no solver fail
        doubtful |= (table[graph.used_rows] == 0).any(axis=0)
    failed = np.flatnonzero(doubtful)
    if not failed.size:
        return result

    for zero, own in by_pattern(table[:, failed] == 0):
        points, smaller = failed[own], graph.without(zero)
        rates = table[:, points]
        if smaller is graph:
            result[:, points] = last_resort(graph, rates, arithmetic)
        else:
            result[:, points] = with_zeros_removed(smaller, rates, arithmetic, first, last_resort)
    return result


def _program_plan(graph: Graph) -> Plan | None:
    """The plan of a chain whose reduction is short enough to compile, or None."""
    if not 1 < graph.size <= _MAX_PROGRAM_STATES or not graph.is_irreducible:
        return None
    return plan_for(graph, max(_FEW_UPDATES, _PROGRAM_UPDATES_PER_STATE * graph.size))


def _rounds_plan(graph: Graph) -> Rounds | None:
    """The rounds of a chain that is long and has little fill-in, or None."""
    return rounds_for(graph) if graph.size >= _MIN_LONG_STATES else None


def cheap_plan(graph: Graph) -> Plan | None:
    """The plan of a chain for which state reduction beats sparse LU, or None."""
    return plan_for(graph, _CHEAP_UPDATES + _CHEAP_UPDATES_PER_TRANSITION * len(graph.sources))


def cost(graph: Graph, arithmetic: Arithmetic) -> int:
    """Roughly the operations that `solve` takes at one point."""
    arrays = cost_of_arrays(graph)
    if arithmetic is not DOUBLE or not graph.is_irreducible:
        return arrays
    if (rounds := _rounds_plan(graph)) is not None:
        return arrays + rounds.work
    if (plan := cheap_plan(graph)) is None:  # fitted to sparse LU on grids in two dimensions
        return arrays + int(20 * len(graph.sources) * graph.size**0.5)
    return (arrays + 2 * plan.updates) // (_PROGRAM_SPEEDUP if _program_plan(graph) else 1)


def cost_of_arrays(graph: Graph) -> int:
    """The operations at one point that are spent just passing over the states and transitions."""
    return 12 * graph.size + 5 * len(graph.sources)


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
    if (rounds := _rounds_plan(graph)) is not None:
        return reduce_in_rounds(graph, rounds, table)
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
    """Solve in MPFR where doubles have underflowed. If MPFR has failed too, raise an error."""
    if arithmetic is DOUBLE:
        with precision(WIDE_RANGE_BITS):
            return long_run(graph, MPFR.array(table), MPFR, _irreducible).astype(float)
    arithmetic.require(MPFR)
    raise PrecisionError("The chain's probabilities are too small to represent.")
