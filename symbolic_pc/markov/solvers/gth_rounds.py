"""State reduction of a long chain in doubles, many states at a time. `gth_plan` has the method.

States with no transition between them can be removed at once. A *round* removes such a set in a few
array operations. A long banded chain loses a fixed fraction of its states in each round, so n
states take about log n rounds. On a path this is cyclic reduction. The *share* of a transition into
a removed state is its rate divided by that state's exit rate.

References
----------
M. Luby, "A simple parallel algorithm for the maximal independent set problem", SIAM Journal on
Computing 15, 1986.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from ...arithmetic.pairing import matching_pairs
from ...arithmetic.precise import Array
from ...arithmetic.scaled import Scaled
from ..graph import Graph

Numbers = TypeVar("Numbers", Array, Scaled)

_MAX_WORK_PER_TRANSITION = 60
"""The most transitions and updates in all the rounds, for each of the chain's transitions. With
more, sparse LU is faster.
"""
_MAX_FILL = 3
"""The most by which fill-in may multiply the transitions. A chain in two dimensions soon passes it.
"""
_WORK_PER_ROUND = 1000
"""The fixed cost of a round, as a number of transitions."""
_SAFE_EXPONENT = 900
"""Numbers below 2 to this power can be summed without overflow."""
_STATE_BITS = 31
"""A transition's key has its target in this many low bits, and its source above them."""
_BLOCK_CELLS = 1_000_000
"""The most transitions times points that are reduced at once, which is 8 MB of doubles."""


class _Sums:
    """Adds up the rows of an array that share a key, in the order of the keys."""

    def __init__(self, keys: Array) -> None:
        from scipy.sparse import csr_array

        order = np.argsort(keys, kind="stable")
        ordered = keys[order]
        is_bound = np.ones(len(keys) + 1, dtype=bool)
        np.not_equal(ordered[1:], ordered[:-1], out=is_bound[1:-1])
        bounds = np.flatnonzero(is_bound)
        self.keys: Array = ordered[bounds[:-1]]
        self._matrix = csr_array((np.ones(len(keys)), order, bounds), (len(self.keys), len(keys)))

    @cached_property
    def groups(self) -> Array:
        """For each row, the number of its sum."""
        matrix = self._matrix
        groups = np.empty(matrix.shape[1], dtype=np.intp)
        groups[matrix.indices] = np.repeat(np.arange(len(self.keys)), np.diff(matrix.indptr))
        return groups

    def __call__(self, rows: Numbers) -> Numbers:
        matrix = self._matrix
        if not isinstance(rows, Scaled):
            return np.asarray(matrix @ rows)
        # The first term's exponent will mostly do, and is far quicker to find than the largest.
        common = rows.exponents.take(matrix.indices[matrix.indptr[:-1]], 0)
        spread = common.take(self.groups, 0)
        if (rows.exponents - spread).max(initial=0) > _SAFE_EXPONENT:
            common = np.maximum.reduceat(rows.exponents.take(matrix.indices, 0), matrix.indptr[:-1])
            spread = common.take(self.groups, 0)
        return Scaled.of(matrix @ rows.over(spread), common)


class Round(NamedTuple):
    """The removal of some states. States and transitions are numbered afresh after each round."""

    removed: Array
    """True for each state that this round removes."""
    inward: Array
    """The transitions into the removed states."""
    predecessors: Array
    """The sources of those transitions, as they are numbered after the round."""
    inflow: _Sums
    """Adds up the inward transitions of each removed state."""
    outward: Array
    """The transitions out of the removed states."""
    outflow: _Sums
    """Adds up the outward transitions of each removed state."""
    parts: Array
    """The transitions that are kept, and then the second transition of each detour."""
    detours: Array
    """The place in `inward` of each detour's first transition."""
    merge: _Sums
    """Adds up the parts that have the same ends, which gives the transitions after the round."""


@dataclass(frozen=True)
class Rounds:
    """The rounds that remove every state but one."""

    order: Array
    """The graph's transitions, sorted by their sources as the first round takes them."""
    rounds: list[Round]
    work: int


def rounds_for(graph: Graph) -> Rounds | None:
    """The rounds of an irreducible chain, or None if it has too much fill-in for them."""
    return graph.remembered("rounds", lambda: _make(graph))


def _make(graph: Graph) -> Rounds | None:
    order = np.argsort(graph.sources, kind="stable")
    sources, targets = graph.sources[order], graph.targets[order]
    size, rounds, work = graph.size, [], 0
    tie_breaks = np.random.default_rng(0).permutation(size)
    while size > 1:
        costs = np.bincount(sources) * np.bincount(targets)
        removed = _independent(sources, targets, costs * graph.size + tie_breaks[:size])
        work += len(sources) + int(costs[removed].sum()) + _WORK_PER_ROUND
        if work > _MAX_WORK_PER_TRANSITION * len(order) or len(sources) > _MAX_FILL * len(order):
            return None
        rounds.append(_round(sources, targets, removed))
        keys = rounds[-1].merge.keys
        sources, targets = keys >> _STATE_BITS, keys & (2**_STATE_BITS - 1)
        size -= len(rounds[-1].inflow.keys)
    return Rounds(order, rounds, work)


def _independent(sources: Array, targets: Array, ranks: Array) -> Array:
    """Flag a maximal set of states with no transition between them, preferring low ranks."""
    cheaper = targets + (sources - targets) * (ranks[sources] < ranks[targets])
    costlier = sources + targets - cheaper
    undecided, chosen = np.ones(len(ranks), dtype=bool), np.zeros(len(ranks), dtype=bool)
    while undecided.any():
        winners = undecided.copy()
        winners[costlier] = False
        chosen |= winners
        undecided ^= winners
        undecided[costlier.compress(winners[cheaper])] = False
        still = np.flatnonzero(undecided[cheaper] & undecided[costlier])
        cheaper, costlier = cheaper[still], costlier[still]
    return chosen


def _round(sources: Array, targets: Array, removed: Array) -> Round:
    """The round that removes the flagged states. `sources` must be in ascending order."""
    enters, leaves = removed[targets], removed[sources]
    inward, outward = np.flatnonzero(enters), np.flatnonzero(leaves)
    kept = np.flatnonzero(~(enters | leaves))
    # Pair each transition into a state with each of those out of it.
    via = targets[inward]
    first, second = matching_pairs(via, np.bincount(sources))

    renumbered = np.cumsum(~removed) - 1
    predecessors = renumbered[sources[inward]]
    starts, ends = predecessors[first], renumbered[targets[second]]
    moves = np.flatnonzero(starts != ends)
    keys = renumbered[sources[kept]] << _STATE_BITS | renumbered[targets[kept]]
    merge = _Sums(np.append(keys, (starts << _STATE_BITS | ends)[moves]))
    inflow, outflow = _Sums(via), _Sums(sources[outward])
    parts, detours = np.append(kept, second[moves]), first[moves]
    return Round(removed, inward, predecessors, inflow, outward, outflow, parts, detours, merge)


def reduce_in_rounds(graph: Graph, plan: Rounds, table: Array) -> Array:
    """The stationary distribution. It is NaN at a point where some rate is zero."""
    result = np.full((table.shape[1], graph.size), np.nan)
    points = np.flatnonzero(table[graph.used_rows].all(axis=0))
    # Equal rates round alike, and along n states the errors would add up to n·ε. Scaling each
    # state's rates by a random factor makes the errors independent, which leaves √n·ε. It divides
    # the state's weight by that factor, which is undone below.
    clocks = np.random.default_rng(0).uniform(0.5, 1, graph.size)
    entries, speeds = graph.entries[plan.order], clocks[graph.sources[plan.order], None]
    width = max(1, _BLOCK_CELLS // len(entries))
    for start in range(0, len(points), width):
        block = points[start : start + width]
        weights = _back_substitute(plan, _shares(plan, table[:, block].take(entries, 0), speeds))
        mantissas, exponents = weights.mantissas.T.copy(), weights.exponents.T.copy()
        relative = Scaled(mantissas * clocks, exponents).over(exponents.max(axis=1, keepdims=True))
        result[block] = relative / relative.sum(axis=1, keepdims=True)
    return result.T


def _shares(plan: Rounds, rates: Array, speeds: Array) -> list[Scaled]:
    """Run the rounds and return their shares. Doubles are used until one leaves their range."""
    shares: list[Scaled] = []
    left = None
    try:
        with np.errstate(all="raise"):
            # scipy's sums would overflow in silence. No state's exit rate ever rises.
            if rates.max() > 2.0**_SAFE_EXPONENT:
                raise FloatingPointError
            left = rates * speeds
            for own in plan.rounds:
                share, left = _remove(own, left)
                shares.append(Scaled.of(share))
    except FloatingPointError:
        wide = Scaled.of(rates) * Scaled.of(speeds) if left is None else Scaled.of(left)
        for own in plan.rounds[len(shares) :]:
            scaled, wide = _remove(own, wide)
            shares.append(scaled)
    return shares


def _remove(own: Round, rates: Numbers) -> tuple[Numbers, Numbers]:
    """Run one round, and return its shares and the remaining rates. It avoids copies, for speed."""
    exit_rates = own.outflow(rates.take(own.outward, 0))
    shares = rates.take(own.inward, 0)
    shares /= exit_rates.take(own.inflow.groups, 0)
    parts = rates.take(own.parts, 0)
    parts[len(own.parts) - len(own.detours) :] *= shares.take(own.detours, 0)
    return shares, own.merge(parts)


def _back_substitute(plan: Rounds, shares: list[Scaled]) -> Scaled:
    weights = Scaled.of(np.ones_like(shares[-1].mantissas[:1]))
    for own, share in zip(reversed(plan.rounds), reversed(shares), strict=True):
        found = own.inflow(weights.take(own.predecessors, 0) * share)
        places = np.argsort(own.removed, kind="stable")  # the states that stayed, then the others
        order = np.empty_like(places)
        order[places] = np.arange(len(places))
        weights = Scaled.joined(weights, found).take(order, 0)
    return weights
