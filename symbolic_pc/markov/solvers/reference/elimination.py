"""A high-precision stationary distribution that shares no arithmetic with state reduction.

It solves the balance equations Qᵀx = 0 as a linear system, with the weight of a likely state
*pinned* at 1: by Gaussian elimination, or for a chain with much fill-in by iterative refinement.
Everything here is in MPFR, at the working precision and some *guard bits* more.

References
----------
N. J. Higham, *Accuracy and Stability of Numerical Algorithms*, second edition, SIAM, 2002.
"""

from __future__ import annotations

import gmpy2
import numpy as np

from ....arithmetic.kinds import DOUBLE, MPFR, Arithmetic
from ....arithmetic.precise import Array, Real, current_bits, precision, real
from ....core.errors import PrecisionError
from ...graph import Graph
from .. import SMALLEST, dispatch
from ..gth_plan import full_plan
from ..sparse_lu import Pinned, sparse_solver

_ELIMINATION_GUARD_BITS = (32, 256, 2048, 16384)
"""The guard bits that elimination tries in turn, since its cancellation is known only afterwards.
"""
_SPARE_BITS = 8
"""Each pivot must be right to this many more bits than are wanted, as their errors add up."""
_REFINEMENT_GUARD_BITS = 64
"""The guard bits of refinement. They cover a growth of up to 37 bits, and the residual's rounding.
"""
_MAX_GROWTH = 1e11
"""The most growth (see `sparse_lu`) for refinement. Each correction then still gains four digits.
"""
_MIN_BITS_PER_CORRECTION = 10
"""Refinement is given up if its corrections gain fewer bits than this on average."""
_SAFE_RATES = 1e-200, 1e100
"""Rates are clipped to these to choose the pin, so that none is zero or infinite as a double."""


def solve_balance(graph: Graph, table: Array) -> Array:
    """The long-run distribution (states, points) for a table of precise rates (rows, points)."""
    return dispatch.with_zeros_removed(graph, table, MPFR, _long_run, _give_up)


def _give_up(graph: Graph, table: Array, arithmetic: Arithmetic) -> Array:
    raise PrecisionError("The balance equations are too ill-conditioned to be solved.")


def _long_run(graph: Graph, table: Array, arithmetic: Arithmetic) -> Array:
    if graph.is_irreducible:
        return _irreducible(graph, table, arithmetic)
    classes, result = graph.structure.classes, MPFR.full((graph.size, table.shape[1]), 0)
    chances = [1] if len(classes) == 1 else _absorption_chances(graph, table)
    for part, chance in zip(classes, chances, strict=True):
        result[part.states] = _irreducible(part.graph, table, arithmetic) * chance
    return result


def _irreducible(graph: Graph, table: Array, arithmetic: Arithmetic) -> Array:
    arithmetic.require(MPFR)
    if graph.size == 1:
        return MPFR.full((1, table.shape[1]), 1)
    refined = _by_refinement(graph, table) if dispatch.cheap_plan(graph) is None else None
    return _by_elimination(graph, table) if refined is None else refined


def _by_elimination(graph: Graph, table: Array) -> Array:
    """The stationary distribution by Gaussian elimination, or NaN where that fails."""
    # The fast solver only suggests the pin. A bad suggestion costs time, not digits.
    middle = table[:, [table.shape[1] // 2]].astype(float)
    pin = int(dispatch.solve(graph, np.clip(middle, *_SAFE_RATES), DOUBLE).argmax())
    weights = _pinned_weights(graph, table, pin)
    with precision(current_bits() + _ELIMINATION_GUARD_BITS[0]):
        return np.asarray(weights / weights.sum(axis=0))


def _absorption_chances(graph: Graph, table: Array) -> Array:
    """The chance of ending in each closed class, with shape (classes, points).

    The mean times x in the transient states solve −Qᵀx = e, where e has the initial chances. Those
    are the balance equations of the transient states and one pinned state, which stands for all the
    classes and feeds the others at the rates e. The chance of a class is the flow into it. The
    chances are NaN at a point where they do not sum to 1.
    """
    classes, class_of = graph.structure.classes, np.full(graph.size, -1)
    for number, part in enumerate(classes):
        class_of[part.states] = number
    starts, chances = np.array(graph.starts).T
    is_transient = graph.reached_from(starts) & (class_of < 0)
    moves, pin = graph.only(is_transient[graph.sources]), int(is_transient.sum())
    place = np.where(is_transient, np.cumsum(is_transient) - 1, pin)
    sources = np.append(place[moves.sources], np.full(len(starts), pin))
    targets, entries = np.append(moves.targets, starts), np.append(moves.entries, chances)
    merged = graph.remembered(
        "transient states",
        lambda: Graph(pin + 1, sources, place[targets], entries).only(sources != place[targets]),
    )
    table = np.vstack([table, MPFR.full((1, table.shape[1]), 1)])  # the row `UNIT`
    times, bits = _pinned_weights(merged, table, pin), current_bits()
    with precision(bits + _ELIMINATION_GUARD_BITS[0]):
        found, ends = MPFR.full((len(classes), table.shape[1]), 0), class_of[targets] >= 0
        np.add.at(found, class_of[targets[ends]], times[sources[ends]] * table[entries[ends]])
        # The initial chances sum to 1 only as nearly as they were rounded.
        total = table[chances].sum(axis=0)
        is_whole = abs(found.sum(axis=0) - total) < graph.size * gmpy2.exp2(-bits)
    return np.where(is_whole, found, real(np.nan))


def _pinned_weights(graph: Graph, table: Array, pin: int) -> Array:
    """The weights that give the pinned state 1, or NaN if no number of guard bits is enough."""
    order = [step.state for step in full_plan(graph, "to check in high precision", pin).steps]
    bits = current_bits()
    for guard in _ELIMINATION_GUARD_BITS:
        with precision(bits + guard):
            weights, error = _eliminate(graph, table, order)
            if error < gmpy2.exp2(-bits - _SPARE_BITS):
                return weights
    return MPFR.full(weights.shape, np.nan)


def _eliminate(graph: Graph, table: Array, order: list[int]) -> tuple[Array, Real]:
    """The weights, with 1 for the state that is not in `order`, and the worst error of a pivot.

    The columns of Qᵀ keep summing to zero, which shows how much each pivot has cancelled.
    """
    points = table.shape[1]
    zero = MPFR.full(points, 0)
    rows = [{j: zero} for j in range(graph.size)]
    rows_in_column: list[set[int]] = [set() for _ in range(graph.size)]
    for i, j, entry in graph.rows():
        rows[j][i] = rows[j][i] + table[entry] if i in rows[j] else table[entry]
        rows[i][i] = rows[i][i] - table[entry]
        rows_in_column[i].add(j)

    error = real(0)
    pivots = {}
    singular = np.zeros(points, dtype=bool)
    for k in order:
        pivot = pivots[k] = rows[k].pop(k)
        column = {j: rows[j].pop(k) for j in rows_in_column[k]}
        total = sum(column.values())
        singular |= total == 0
        error = max(error, abs((pivot + total) / total)[~singular].max(initial=0))
        for j, below in column.items():
            factor = below / pivot
            row = rows[j]
            for i, value in rows[k].items():
                row[i] = row.get(i, zero) - factor * value
                rows_in_column[i].add(j)
        for i in rows[k]:
            rows_in_column[i] -= {i, k}

    weights = MPFR.full((graph.size, points), 1)
    for k in reversed(order):
        weights[k] = -sum(value * weights[i] for i, value in rows[k].items()) / pivots[k]
    weights[:, singular] = real(np.nan)
    return weights, error


def _by_refinement(graph: Graph, table: Array) -> Array | None:
    """The stationary distribution by iterative refinement, or None if that does not converge.

    The residuals are computed precisely. The solver in doubles only proposes corrections.
    """
    bits = current_bits()
    refiner = _Refiner(graph)
    solutions = []
    guess = None
    with precision(bits + _REFINEMENT_GUARD_BITS):
        for column in table.T:
            scaled = column / column[graph.entries].max()
            doubles = scaled.astype(float)[graph.entries]
            start = sparse_solver(graph).pinned(doubles, guess) if doubles.all() else None
            if start is None or not start.weights.min() > SMALLEST or start.growth > _MAX_GROWTH:
                return None
            weights = refiner.refine(scaled, start, bits)
            if weights is None:
                return None
            solutions.append(weights / weights.sum())
            guess = start.weights
    return np.array(solutions).T


class _Refiner:
    """Holds the transitions sorted by target and by source, to sum the flows of each state."""

    def __init__(self, graph: Graph) -> None:
        states = np.arange(graph.size)
        by_target = np.argsort(graph.targets, kind="stable")
        self._inward_sources = graph.sources[by_target]
        self._inward_entries = graph.entries[by_target]
        self._inward_starts = np.searchsorted(graph.targets[by_target], states)
        by_source = np.argsort(graph.sources, kind="stable")
        self._outward_entries = graph.entries[by_source]
        self._outward_starts = np.searchsorted(graph.sources[by_source], states)

    def refine(self, column: Array, start: Pinned, bits: int) -> Array | None:
        """The weights at one point to so many bits, or None if they converge too slowly."""
        inward_rates = column[self._inward_entries]
        exits = np.add.reduceat(column[self._outward_entries], self._outward_starts)
        flows = exits.astype(float) * start.weights
        weights = MPFR.array(start.weights)
        for _ in range(bits // _MIN_BITS_PER_CORRECTION):
            arriving = weights[self._inward_sources] * inward_rates
            residual = np.add.reduceat(arriving, self._inward_starts) - weights * exits
            residual[start.pin] *= 0
            size = abs(residual / flows).max()
            if size * start.growth < gmpy2.exp2(-bits):
                return weights
            # The residual itself may be too small for a double.
            change = start.correction((residual / size).astype(float))
            weights += change.astype(object) * size
        return None
