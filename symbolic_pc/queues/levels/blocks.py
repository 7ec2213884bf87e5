"""The shape of an infinite queue: its boundary, and the phases that repeat above it.

From some level K up, the rules have no conditions. Those levels are grouped into *layers*, each as
wide as the longest step, so that no step passes over a layer. A *slot* is a phase at one of a
layer's levels. The rates between slots are those of three matrices, the *blocks*: A₀ to the layer
above, A₁ within a layer, and A₂ to the layer below. A fourth matrix has the rates of the jumps.

Watched only up to its first layer, the queue is a finite chain, the *boundary*. In it, a step above
that layer *returns* at once: to a slot of the layer, or by a jump to a lower state.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property, partial, reduce
from typing import NamedTuple

import numpy as np

from ...arithmetic.precise import Array
from ...core.errors import DomainError, InputError, LimitError
from ...core.pickling import DropsCache
from ...markov.building.matrices import explore
from ...markov.graph import Graph
from .cuts import LEVEL
from .rules import Move, Rule, Rules, State, table_of
from .stability import Drift

UP, STAY, DOWN, _JUMP = range(4)
MAX_SLOTS = 600
"""The most slots. The blocks are dense, so the work grows as the cube of their number."""


class BoundedQueueError(InputError):
    """The rules keep a queue of infinite capacity to finitely many states."""


class Rates(NamedTuple):
    """The rates that repeat, at some points."""

    blocks: Array
    """The blocks, with shape (3, points, slots, slots), and no diagonal in A₁."""
    jumps: Array
    """The rates from each slot to each of the `Blocks.landings`, with the points first."""


class Blocks(DropsCache):
    """The blocks and the boundary of an infinite queue that has no counts.

    `level` is K and `width` that of a layer. `slots` are the states of the first layer that recur
    in arbitrarily high ones, and `rules` the rules of their phases from K up. `landings` are the
    states to which jumps lead. `states` are those of the boundary.
    """

    def __init__(self, queue: Rules) -> None:
        self.queue, self.level = queue, queue.far_level
        self.width = max([1, *(abs(rule.step) for rule in queue.far_rules)])
        size = self.width * len(queue.phases)
        if size > MAX_SLOTS:
            steps = f", counting each {self.width} times for its longest step" * (self.width > 1)
            raise LimitError(
                f"An infinite queue may have up to {MAX_SLOTS} phases, and this has {size:,}"
                f"{steps}. Give it a finite capacity."
            )
        jumping = (rule for rule in queue.far_rules if rule.to_level is not None)
        self.landings = sorted({(rule.level_after(0), rule.target) for rule in jumping})
        self.slots = self._find_slots(size)
        self._places = {state: i for i, state in enumerate(self.slots)}
        phases = {phase for _, phase in self.slots}
        self.rules = [rule for rule in queue.far_rules if rule.source in phases]
        self.drift = Drift(self.rules)
        self._inside = [move for state in self.states for move in self._moves_inside(state)]
        self._repeating = [move for slot in self.slots for move in queue.moves(slot)]
        self.table, self._rows = table_of([*self._repeating, *self._inside])
        if len(self.graph.structure.classes) > 1:
            raise DomainError("The queue has several closed classes. Give it a finite capacity.")

    @cached_property
    def repeats(self) -> bool:
        """Whether the blocks are the same in every layer, and not only their pattern."""
        return not any(rule.rate.has(LEVEL) for rule in self.rules)

    @cached_property
    def is_closed(self) -> bool:
        """Whether no jump leaves the slots, and each of them leads to all the others."""
        if any(move.is_jump for move in self._repeating):
            return False
        linked = np.zeros((len(self.slots),) * 2, bool)
        linked[self._cells[1], self._cells[2]] = True
        return bool(closure(linked).all())

    @property
    def home(self) -> State:
        """The lowest state to which the queue always comes back."""
        return self.states[self.graph.structure.classes[0].states.min()]

    @cached_property
    def recurrent(self) -> Array:
        """Flags for the cells of R between the slots that have any probability in the long run."""
        closed = {self.states[i] for i in self.graph.structure.classes[0].states}
        layer = self._layer()
        reached = np.array([state in closed for state in layer]) @ closure(self._rises)
        flags = reached[[state in self._places for state in layer]]
        return np.outer(flags, flags)

    def _layer(self) -> list[State]:
        levels = range(self.level, self.level + self.width)
        return [(level, phase) for level in levels for phase in range(len(self.queue.phases))]

    def _find_slots(self, size: int) -> list[State]:
        """Find the slots and the boundary's states. It raises K until only slots occur there."""
        pattern, jumps = np.zeros((3, size, size), bool), np.zeros((size, len(self.landings)), bool)
        for rule, offset in ((r, k) for r in self.queue.far_rules for k in range(self.width)):
            self._add(pattern, jumps, rule, offset)
        returns, rises = _patterns(pattern)
        self._rises = rises
        self._returns = np.hstack([returns, _linked(rises, closure(rises), jumps)])
        onward = closure(pattern[UP] | pattern[STAY] | pattern[DOWN])
        while True:
            layer = self._layer()
            self._ends = [*layer, *self.landings]
            self.states = sorted(explore(self.queue.starts, partial(self._onward, set()))[0])
            known = set(self.states)
            lasting = here = np.array([state in known for state in layer])
            for _ in range(size):
                lasting = rises[lasting].any(axis=0)
            if not lasting.any():
                raise BoundedQueueError(
                    "The queue cannot grow beyond a few customers, so give it a finite capacity."
                )
            if (here <= lasting @ onward).all():
                return [layer[i] for i in np.flatnonzero(lasting @ onward)]
            self.level += self.width

    def _add(self, pattern: Array, jumps: Array, rule: Rule, offset: int) -> None:
        """Flag the move that a rule makes from the level at an offset within its layer."""
        count = len(self.queue.phases)
        source = offset * count + rule.source
        if rule.to_level is not None:
            jumps[source, self.landings.index((rule.to_level, rule.target))] = True
        else:
            layers, offset = divmod(offset + rule.step, self.width)
            pattern[STAY - layers, source, offset * count + rule.target] = True

    def _moves_inside(self, state: State) -> Iterator[Move]:
        """The moves from a state of the boundary that do not leave it."""
        top = self.level + self.width
        return (move for move in self.queue.moves(state) if move.target[0] < top)

    def _row(self, state: State) -> int:
        """The place of a state among all those of the first layer."""
        return (state[0] - self.level) * len(self.queue.phases) + state[1]

    def _onward(self, seen: set[int], state: State) -> Iterator[tuple[State, int]]:
        """Where a state of the boundary leads. Returns are dense, so each end is given once."""
        yield from ((move.target, 1) for move in self._moves_inside(state))
        if state[0] >= self.level:
            ends = set(np.flatnonzero(self._returns[self._row(state)]).tolist()) - seen
            seen |= ends
            yield from ((self._ends[i], 1) for i in ends)

    def place(self, state: State) -> tuple[int, int | None]:
        """The number of a state's layer, from 0, and that of its slot if it has one."""
        layer = (state[0] - self.level) // self.width
        return layer, self._places.get((state[0] - layer * self.width, state[1]))

    def has(self, state: State) -> bool:
        """Whether a state can be reached."""
        layer, slot = self.place(state)
        return state in self.states if layer <= 0 else slot is not None

    # In numbers

    @cached_property
    def first_slots(self) -> Array:
        """The slot of each state of the boundary that is in the first layer. Those come last."""
        return np.array([self._places[x] for x in self.states if x[0] >= self.level], dtype=int)

    @cached_property
    def _return_cells(self) -> Array:
        """For each return, its row and column in `boundary_rates`, and its source and target."""
        places, number = [*self.slots, *self.landings], {x: i for i, x in enumerate(self.states)}
        numbers = np.array([number.get(state, -1) for state in places])
        rows = [self._row(slot) for slot in self.slots]
        flags = self._returns[np.ix_(rows, [*rows, *range(-len(self.landings), 0)])]
        sources = numbers[: len(rows), None]
        cells = np.array(np.nonzero(flags & (sources >= 0) & (sources != numbers)))
        return np.vstack([cells, numbers[cells]])

    @cached_property
    def _pairs(self) -> tuple[Array, Array]:
        """The boundary's transitions, and the one to which each move and each return belongs."""
        number = {state: i for i, state in enumerate(self.states)}
        ends = np.array([[number[m.source], number[m.target]] for m in self._inside], dtype=int)
        sources, targets = np.hstack([ends.reshape(-1, 2).T, self._return_cells[2:]])
        pairs, place = np.unique(sources * len(number) + targets, return_inverse=True)
        return np.array(np.divmod(pairs, len(number))), place

    @cached_property
    def graph(self) -> Graph:
        """The graph of the boundary. Each transition has its own row of `boundary_rates`."""
        sources, targets = self._pairs[0]
        labels = list(map(self.queue.label, self.states))
        return Graph(len(labels), sources, targets, np.arange(len(sources)), labels=labels)

    def _cells_of(self, moves: list[Move]) -> Array:
        """The block, row and column of each move from a slot. The jumps count as a fourth block."""
        cells: list[tuple[int, int, int | None]] = []
        for move in moves:
            if move.is_jump:
                cells.append((_JUMP, self._places[move.source], self.landings.index(move.target)))
            else:
                layer, slot = self.place(move.target)
                cells.append((STAY - layer, self._places[move.source], slot))
        return np.array(cells, dtype=int).reshape(-1, 3).T

    @cached_property
    def _cells(self) -> Array:
        return self._cells_of(self._repeating)

    def matrices(self, rates: Array) -> Rates:
        """The rates that repeat, given the values of the `table`."""
        return self._in_cells(self._cells, rates[self._rows[: len(self._repeating)]])

    def arranged(self, moves: list[Move], rates: Array) -> Rates:
        """Put the rates of the moves from the slots into matrices."""
        return self._in_cells(self._cells_of(moves), rates)

    def _in_cells(self, cells: Array, rates: Array) -> Rates:
        size, points, zero = len(self.slots), rates.shape[1], 0 * rates[0, 0]
        blocks = np.full((3, points, size, size), zero, rates.dtype)
        jumps = np.full((points, size, len(self.landings)), zero, rates.dtype)
        is_jump = cells[0] == _JUMP
        np.add.at(np.moveaxis(blocks, 1, 3), tuple(cells[:, ~is_jump]), rates[~is_jump])
        np.add.at(np.moveaxis(jumps, 0, 2), tuple(cells[1:, is_jump]), rates[is_jump])
        return Rates(blocks, jumps)

    def drifts(self, rates: Array, leads: Array) -> Array:
        """The speed of the fall from each slot, if entering a slot counts as falling by its lead.

        `rates` are the values of the `table`, and there must be no jumps. The points are last.
        """
        ways, sources, targets = self._cells
        falls = leads[targets] - leads[sources] + (ways - STAY)[:, None]
        found = np.zeros_like(leads)
        np.add.at(found, sources, rates[self._rows[: len(self._repeating)]] * falls)
        return found

    def boundary_rates(self, rates: Array, returns: Array) -> Array:
        """The rate of each of the boundary's transitions.

        `returns` has those from each slot, to the slots and then to the landings.
        """
        rows, columns = self._return_cells[:2]
        inside = rates[self._rows[len(self._repeating) :]]
        own = np.vstack([inside, returns[:, rows, columns].T.astype(rates.dtype)])
        merged = own[: len(self.graph.sources)] * 0
        np.add.at(merged, self._pairs[1], own)
        return np.asarray(merged)


def _linked(*patterns: Array) -> Array:
    """The product of boolean matrices. It is found in floats, whose products are far faster."""
    return np.asarray(reduce(np.matmul, (pattern.astype(float) for pattern in patterns)) > 0)


def closure(linked: Array) -> Array:
    """The transitive closure of a boolean matrix: what each row can reach, itself included."""
    reach = (linked | np.eye(len(linked), dtype=bool)).astype(float)
    for _ in range(len(linked).bit_length()):
        reach = np.minimum(reach @ reach, 1)
    return np.asarray(reach > 0)


def _patterns(blocks: Array) -> tuple[Array, Array]:
    """Flag the slots in which a step up can come back, and those it can reach one layer higher."""
    returns = np.zeros_like(blocks[STAY])
    while True:
        within = closure(blocks[STAY] | returns)
        found = _linked(blocks[UP], within, blocks[DOWN])
        if (found == returns).all():
            return returns, _linked(blocks[UP], within)
        returns = found
