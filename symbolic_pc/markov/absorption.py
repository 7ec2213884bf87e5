"""The long run of a chain that is not irreducible, from the solutions of its irreducible parts.

Each closed class is weighted by the chance that the chain ends in it. Those chances come from one
more irreducible chain, which follows the transient states and restarts whenever a class is entered.
Its stationary probabilities of the entry states are proportional to the chances. So absorption
needs no solver of its own, in numbers or in closed form, and it never subtracts.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce
from operator import add
from typing import TypeVar

import numpy as np

from ..arithmetic.kinds import DOUBLE, Arithmetic
from ..arithmetic.precise import Array
from .graph import Graph, Structure
from .solvers import SMALLEST

T = TypeVar("T")
Solve = Callable[[Graph, Array, Arithmetic], Array]
"""A solver, which maps a table of rates (rows, points) to a distribution (states, points)."""

_TINY_DIVISOR = 1e-18
"""Dividing a subnormal double by less than this could magnify its rounding error into view."""


def magnifies_underflow(probabilities: Array, divisor: Array) -> Array:
    """Flag the points at which a probability has underflowed and is divided by a tiny number."""
    return np.asarray((divisor < _TINY_DIVISOR) & (probabilities.min(axis=0) < SMALLEST))


def absorption_weights(structure: Structure, solve: Callable[[Graph], Sequence[T]]) -> list[T]:
    """For each of several closed classes, a weight proportional to the chance of ending there.

    `solve` gives the stationary weights of an irreducible graph, as numbers or as polynomials.
    """
    assert structure.restarted is not None
    graph, states = structure.restarted
    visits = dict(zip(states.tolist(), solve(graph), strict=True))
    return [
        reduce(add, (visits[state] for state in part.states.tolist() if state in visits))
        for part in structure.classes
    ]


def long_run(graph: Graph, rates: Array, arithmetic: Arithmetic, solve: Solve) -> Array:
    """The long-run distribution (states, points), given a solver for irreducible chains."""
    if graph.is_irreducible:
        return solve(graph, rates, arithmetic)
    structure, points = graph.structure, rates.shape[1]
    result = arithmetic.full((graph.size, points), 0)
    for part in structure.classes:
        result[part.states] = solve(part.graph, rates, arithmetic)
    if structure.restarted is not None:
        with_unit = np.vstack([rates, arithmetic.full((1, points), 1)])
        weights = absorption_weights(structure, lambda g: list(solve(g, with_unit, arithmetic)))
        total = sum(weights)
        with np.errstate(invalid="ignore"):
            for part, weight in zip(structure.classes, weights, strict=True):
                result[part.states] *= weight / total
        if arithmetic is DOUBLE:  # a point that is NaN is solved again in a wider range
            result[:, magnifies_underflow(np.array(weights), np.array(total))] = np.nan
    return result
