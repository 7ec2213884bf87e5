"""Finding the reachable states, a whole *frontier* of new ones at a time.

A queue's frontier has only a few states, and each frontier takes the same array operations however
few. So the search also *guesses*: it expands the states that lie further on in the directions in
which the chain has moved, and keeps their successors in case they are reached.

A guess may be a state in which the program makes no sense, so the search is `tentative`. Errors are
found afterwards, when the reachable states get their weights.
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

# These decide only the speed.
_MAX_BATCH = 30_000
_FIRST_GUESSES, _FEWEST_GUESSES, _MAX_KEPT = 4000, 64, 500_000
_GUESSES_PER_HIT, _DECAY = 3, 0.8
_MAX_DIRECTIONS, _SAMPLED_MOVES = 8, 64
_MAX_PHASES = 8
"""A variable with no more values than this is a phase, along which there is no way to go far."""


def reachable(commands: Commands, starts: list[int]) -> list[int]:
    """The codes of the states that these can reach, in order."""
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
        """Expand the frontier, and follow the guesses as far as they go."""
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
        """Take in the new states among these. Returns how many guesses were reached."""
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
        if len(self._kept) > _MAX_KEPT:
            self._kept.clear()
        listed = targets[np.argsort(sources, kind="stable")].tolist()
        bounds = [0, *np.cumsum(np.bincount(sources, minlength=len(guesses))).tolist()]
        self._kept.update(zip(guesses, (listed[a:b] for a, b in pairwise(bounds)), strict=True))

    def _learn(self, batch: States, moves: Moves) -> None:
        """Count the directions of some moves, leaving out what they do to the phases."""
        after = self._coding.decode(batch.codes[moves.sources] + moves.shifts)
        is_long = np.array([size > _MAX_PHASES for size in self._coding.sizes], dtype=bool)
        changes = (after.values - batch.values[:, moves.sources]) * is_long[:, None]
        self._directions.update(filter(any, map(tuple, changes.T.tolist())))

    def _guesses(self, codes: list[int]) -> list[int]:
        """States on the rays that start at these and lead to new ground."""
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
