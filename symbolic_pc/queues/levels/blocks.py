"""The shape of an infinite queue: its boundary, its repeating phases, and when it is stable.

From some level K up, the rates between phases are those of three matrices, the *blocks*: A₀ for a
step up, A₁ for none, and A₂ for a step down. The matrix G holds the chances of first reaching the
level below in each phase. Watched only at the levels up to K, the queue is a finite chain, the
*boundary*. In it, a step up from K *returns* at once, at the rates A₀G.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import sympy as sp

from ...arithmetic.precise import Array
from ...core.errors import DomainError, InputError, LimitError
from ...core.pickling import DropsCache
from ...formulas.conditions import Condition, subtraction_free
from ...markov.chain import CTMC
from ...markov.graph import Graph
from .depths import check_depth
from .rules import Move, Rules, State, reachable, table_of

UP, STAY, DOWN = range(3)
MAX_PHASES = 600
"""The most phases. The blocks are dense, so the work grows as its cube: here about ten seconds."""


class BoundedQueueError(InputError):
    """The rules keep a queue of infinite capacity to finitely many states."""


def stability_condition(margin: sp.Expr) -> Condition:
    """The condition that a queue's margin of stability be positive."""
    return Condition(
        margin,
        "The queue is unstable",
        "positive",
        remedy="Give it a finite capacity, or bound the laws with Truncated so that it is stable.",
    )


class Blocks(DropsCache):
    """The blocks and the boundary of an infinite queue.

    `level` is K. `phases` are those that occur at arbitrarily high levels, and the blocks number
    them from 0. `repeating` has the moves from those phases at K, and `watched` the moves of the
    boundary, whose states are `states`.
    """

    def __init__(self, queue: Rules) -> None:
        self.queue, self.level = queue, queue.depths.bottom
        check_depth(self.level)
        size = len(queue.phases)
        if size > MAX_PHASES:
            raise LimitError(
                f"An infinite queue may have up to {MAX_PHASES} phases, and this has {size:,}. "
                "Give it a finite capacity."
            )
        pattern = np.zeros((3, size, size), dtype=bool)
        for (level, i), (following, j), *_ in self._moves_from(range(size)):
            pattern[1 + level - following, i, j] = True
        self._returns, rises = _patterns(pattern)
        onward = _closure(pattern[UP] | pattern[STAY] | pattern[DOWN])
        # K is raised until each phase that occurs there also occurs at every greater height.
        while True:
            self.states = reachable(queue.starts, self._watched)
            here = np.isin(range(size), [j for level, j in self.states if level == self.level])
            lasting = here
            for _ in range(size):
                lasting = lasting @ rises
            if not lasting.any():
                raise BoundedQueueError(
                    "The queue cannot grow beyond a few customers, so give it a finite capacity."
                )
            if (here <= lasting @ onward).all():
                break
            self.level += 1
        self.phases: list[int] = np.flatnonzero(lasting @ onward).tolist()
        self.repeating = list(self._moves_from(self.phases))
        self.watched = [move for state in self.states for move in self._watched(state)]
        self.table, self._rows = table_of([*self.repeating, *self.watched])
        if len(self.graph.structure.classes) > 1:
            raise DomainError("The queue has several closed classes. Give it a finite capacity.")

    def _moves_from(self, phases: range | list[int]) -> Iterator[Move]:
        return (move for phase in phases for move in self.queue.moves((self.level, phase)))

    def _watched(self, state: State) -> Iterator[Move]:
        """The boundary's moves from a state.

        A return gets the rate 0, until `boundary_rates` sets it.
        """
        yield from (move for move in self.queue.moves(state) if move.target[0] <= self.level)
        for phase in np.flatnonzero(self._returns[state[1]]) if state[0] == self.level else ():
            if phase != state[1]:
                yield Move(state, (self.level, int(phase)), sp.S.Zero, "A return")

    def has(self, state: State) -> bool:
        """Whether a state can be reached."""
        return state in self.states if state[0] <= self.level else state[1] in self.phases

    # In numbers

    @cached_property
    def _pairs(self) -> tuple[Array, Array]:
        """The boundary's transitions, and the one to which each watched move belongs."""
        number = {state: i for i, state in enumerate(self.states)}
        ends = np.array([[number[m.source], number[m.target]] for m in self.watched], dtype=int)
        pairs, place = np.unique(ends.reshape(-1, 2), axis=0, return_inverse=True)
        return pairs.T, place.ravel()

    @cached_property
    def graph(self) -> Graph:
        """The graph of the boundary. Each transition has its own row of `boundary_rates`."""
        sources, targets = self._pairs[0]
        labels = list(map(self.queue.label, self.states))
        return Graph(len(labels), sources, targets, np.arange(len(sources)), labels=labels)

    def matrices(self, rates: Array) -> Array:
        """The blocks, with shape (3, points, phases, phases), and no diagonal in A₁."""
        place = {phase: i for i, phase in enumerate(self.phases)}
        size = len(place)
        blocks = np.zeros((3, rates.shape[1], size, size), rates.dtype) + 0 * rates[0, 0]
        for ((level, i), (following, j), *_), row in zip(self.repeating, self._rows, strict=False):
            blocks[1 + level - following, :, place[i], place[j]] += rates[row]
        return np.asarray(blocks)

    def boundary_rates(self, rates: Array, returns: Array) -> Array:
        """The rate of each of the boundary's transitions, given the matrix A₀G as `returns`."""
        own = rates[self._rows[len(self.repeating) :]]
        for k, move in enumerate(self.watched):
            if move.rate == 0:
                i, j = (self.phases.index(phase) for _, phase in (move.source, move.target))
                own[k] = returns[:, i, j]
        merged = own[: len(self.graph.sources)] * 0
        np.add.at(merged, self._pairs[1], own)
        return np.asarray(merged)

    # Stability

    @cached_property
    def stability(self) -> sp.Expr:
        """A formula that is positive exactly when the queue drifts down (Neuts's condition)."""
        return drift_down(self.repeating)


def drift_down(moves: list[Move]) -> sp.Expr:
    """The mean rate of the steps down minus that of the steps up, without its positive factors.

    If the phases form several closed classes, it is the least of their drifts.
    """
    # A rate's sign is known, though that of a symbol in it is not.
    parts = [move.rate.as_coeff_Mul() for move in moves]
    parts = [(c, rest) if c > 0 else (-c, -rest) for c, rest in parts]
    stand_ins = {rest: sp.Symbol(f"r{i}") for i, (_, rest) in enumerate(parts) if rest != 1}
    rates = [c * stand_ins.get(rest, rest) for c, rest in parts]
    arrows = [(m.source[1], m.target[1], rate) for m, rate in zip(moves, rates, strict=True)]
    phases = sorted({phase for arrow in arrows for phase in arrow[:2]})
    sources, targets = np.searchsorted(phases, [arrow[:2] for arrow in arrows]).reshape(-1, 2).T
    graph = Graph(len(phases), sources, targets, np.arange(len(arrows))).only(sources != targets)
    margins = set()
    for part in graph.closed_classes() if phases else ():
        members = [phases[k] for k in part.states]
        drifts = dict.fromkeys(members, sp.S.Zero)
        for move, rate in zip(moves, rates, strict=True):
            if move.source[1] in drifts:
                drifts[move.source[1]] += (move.source[0] - move.target[0]) * rate
        own = [arrow for arrow in arrows if arrow[0] in drifts and arrow[0] != arrow[1]]
        if own:
            mean = CTMC.from_transitions(own, members).stationary().expectation(drifts.get)
        else:
            mean = drifts[members[0]]
        factors = sp.Mul.make_args(sp.factor(mean))
        signed = sp.Mul(
            *(sp.sign(f) if f.is_number else f for f in factors if _may_be_nonpositive(f))
        )
        margins.add(sp.expand(signed).xreplace({s: rest for rest, s in stand_ins.items()}))
    return sp.Min(*margins)


def _may_be_nonpositive(factor: sp.Expr) -> bool:
    return factor == 0 or not subtraction_free(factor)


def _closure(linked: Array) -> Array:
    """The transitive closure of a boolean matrix: which phases each can reach, itself included."""
    reach = (linked | np.eye(len(linked), dtype=bool)).astype(float)
    for _ in range(len(linked).bit_length()):
        reach = np.minimum(reach @ reach, 1)
    return np.asarray(reach > 0)


def _patterns(blocks: Array) -> tuple[Array, Array]:
    """Flag where A₀G is not zero, and which phases each can reach one level higher."""
    returns = np.zeros_like(blocks[STAY])
    while True:
        within = _closure(blocks[STAY] | returns)
        found = blocks[UP] @ within @ blocks[DOWN]
        if (found == returns).all():
            return returns, blocks[UP] @ within
        returns = found
