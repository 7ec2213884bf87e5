"""Finding a model's reachable states, by a breadth-first search on arrays.

The *frontier* holds the states that have been found but not yet expanded. A queue's frontier has
only a few states, and a step costs the same array operations however few there are. So the search
also *guesses*: it expands states that lie further on in the directions in which the chain has been
moving, and keeps their successors in case they are reached. That makes it about 80 times faster on
the threshold queue with a capacity of 5,000.

A guess may be a state in which the model makes no sense, so the search runs with `tentative` set.
Errors are found afterwards, when the weights are computed in the reachable states.
"""

from __future__ import annotations

from collections import Counter
from itertools import pairwise

import numpy as np

from ...arithmetic.precise import Array
from ...core.context import setting
from ...core.errors import LimitError
from ...markov.building.matrices import check_size, collector_paused
from .batches import States
from .moves import Commands, Moves
from .terms import tentative

# These affect only the speed and the memory, and never the states that are found.
_MAX_BATCH = 30_000
"""The most states of the frontier that one step expands, and also the most guesses."""
_FIRST_GUESSES, _FEWEST_GUESSES = 4000, 64
"""The number of guesses allowed in the first step, and the least to which that may fall."""
_GUESSES_PER_HIT, _DECAY = 3, 0.8
"""A step may make this many guesses for each that was just reached, or this share of the last."""
_MAX_KEPT = 500_000
"""When more guesses than this are waiting to be reached, they are all forgotten."""
_MAX_DIRECTIONS, _SAMPLED_MOVES = 8, 64
"""Guesses follow this many of the commonest directions, counted on this many moves of each step."""
_MAX_PHASES = 8
"""A variable with at most this many values is taken for a phase, and guesses do not vary it."""


def reachable(commands: Commands, starts: list[int]) -> list[int]:
    """The sorted codes of the states that can be reached from the codes in `starts`."""
    search = _Search(commands, starts)
    with setting(tentative, True), collector_paused():
        while search.frontier:
            search.advance()
    return sorted(search.seen)


class _Search:
    def __init__(self, commands: Commands, starts: list[int]) -> None:
        self._commands, self._coding = commands, commands.coding
        self.seen, self.frontier = set(starts), list(starts)
        self._transitions = 0
        self._kept: dict[int, list[int]] = {}
        """The successors of each guess that has not been reached."""
        self._directions: Counter[tuple[int, ...]] = Counter()
        self._budget: float = _FIRST_GUESSES

    def advance(self) -> None:
        """Expand a batch from the frontier, and follow its successors through the kept guesses."""
        codes, self.frontier = self.frontier[:_MAX_BATCH], self.frontier[_MAX_BATCH:]
        guesses = self._guesses(codes)
        try:
            batch, moves = self._moves(codes + guesses)
        except LimitError:  # the guesses may be to blame
            guesses, (batch, moves) = [], self._moves(codes)
        targets = batch.codes[moves.sources] + moves.shifts
        is_guess = moves.sources >= len(codes)
        self._keep(guesses, moves.sources[is_guess] - len(codes), targets[is_guess])
        if len(codes) < self._budget:
            self._learn(batch, moves.only(np.flatnonzero(~is_guess)[:_SAMPLED_MOVES]))
        self._transitions += len(targets) - int(is_guess.sum())
        hits = self._follow(_distinct(targets[~is_guess]))
        wanted = max(_GUESSES_PER_HIT * hits, _DECAY * self._budget, _FEWEST_GUESSES)
        self._budget = min(wanted, _MAX_BATCH)
        check_size(len(self.seen), self._transitions)

    def _moves(self, codes: list[int]) -> tuple[States, Moves]:
        batch = self._coding.decode(codes)
        return batch, self._commands.joined(list(self._commands.moves(batch).values()))

    def _follow(self, targets: set[int]) -> int:
        """Record the new states among the targets. Return how many guesses they led to."""
        seen, kept = self.seen, self._kept
        new, before = list(targets - seen), len(kept)
        seen.update(new)
        for state in new:  # the list grows as it is read
            successors = kept.pop(state, None)
            if successors is None:
                self.frontier.append(state)
                continue
            self._transitions += len(successors)
            for target in successors:
                if target not in seen:
                    seen.add(target)
                    new.append(target)
        return before - len(kept)

    def _keep(self, guesses: list[int], sources: Array, targets: Array) -> None:
        """Remember the successors of each guess. `sources` are indices into `guesses`."""
        if len(self._kept) > _MAX_KEPT:
            self._kept.clear()
        listed = targets[np.argsort(sources, kind="stable")].tolist()
        bounds = [0, *np.cumsum(np.bincount(sources, minlength=len(guesses))).tolist()]
        self._kept.update(zip(guesses, (listed[a:b] for a, b in pairwise(bounds)), strict=True))

    def _learn(self, batch: States, moves: Moves) -> None:
        """Count the directions of some moves, ignoring any change of phase."""
        after = self._coding.decode(batch.codes[moves.sources] + moves.shifts)
        is_long = np.array([size > _MAX_PHASES for size in self._coding.sizes], dtype=bool)
        changes = (after.values - batch.values[:, moves.sources]) * is_long[:, None]
        self._directions.update(filter(any, map(tuple, changes.T.tolist())))

    def _guesses(self, codes: list[int]) -> list[int]:
        """Choose unseen states on straight lines from these states, in the commonest directions."""
        coding, directions = self._coding, dict(self._directions.most_common(_MAX_DIRECTIONS))
        self._directions = Counter(directions)
        if not directions or 2 * len(codes) > self._budget:
            return []
        batch, rays = coding.decode(codes), []
        for direction in directions:
            room = np.full(len(codes), _MAX_BATCH)
            for place, step in enumerate(direction):
                if step:
                    end = coding.highs[place] if step > 0 else coding.lows[place]
                    gaps = end - batch.column(place).astype(coding.dtype, copy=False)
                    room = np.minimum(room, gaps // step)
            shift = sum(map(int.__mul__, coding.strides, direction))
            pairs = zip(codes, room.tolist(), strict=True)
            rays += [(code, shift, n) for code, n in pairs if n and code + shift not in self.seen]
        length = int(self._budget) // max(len(rays), 1)
        found: set[int] = set()
        for code, shift, n in rays if length > 1 else ():
            found.update(range(code + shift, code + shift * (min(n, length) + 1), shift))
        return [code for code in found - self.seen if code not in self._kept]


def _distinct(codes: Array) -> set[int]:
    if codes.dtype != object:  # sorting is far cheaper than making an object of each
        codes = np.sort(codes)
        codes = codes[np.diff(codes, prepend=-1) > 0]
    return set(codes.tolist())
