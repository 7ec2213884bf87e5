"""The state sums of an infinite queue whose rates go on depending on n, in numbers.

The queue is cut off at some level, and solved as a finite chain. A move past that level leads back
to a low state, which makes no new closed class. The level is doubled until two things hold:

- The upper half of the levels adds less than a rounding error to every state sum.
- The terms of each sum fall in that half and at all the levels beyond, to judge by the `frozen`
  queue. So no second peak lies out of sight, and the rest of the tail adds less still.

References
----------
D. Gibson and E. Seneta, "Augmented truncations of infinite stochastic matrices", Journal of Applied
Probability 24, 1987.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import sympy as sp

from ...arithmetic.kinds import DOUBLE, Arithmetic
from ...arithmetic.precise import Array
from ...core.errors import DomainError, LimitError
from ...formulas.evaluation import Formulas
from ...formulas.points import Points
from ...markov.building.matrices import explore
from ...markov.building.rates import FormulaRates
from ...markov.graph import UNIT, Graph
from ...markov.solvers import dispatch
from ...markov.solvers.reference.elimination import solve_balance
from .blocks import Blocks
from .cuts import BOTTOM, LEVEL
from .frozen import FrozenQueue, at_levels
from .rules import Move, State, table_of
from .state_sums import DECAY, Piece, StateSum, differences

_FEWEST_LEVELS = 32
"""The first truncation has at least this many levels, since fewer seldom suffice."""
_MAX_STATES = 300_000
"""The most states in a truncation. So many take some seconds to list, and to solve at one point."""
_MAX_CELLS = 4_000_000
"""The most moves times points that are solved at once, which is 32 MB of doubles."""
_COSTED_POINTS = 8
"""The cost at some points is estimated from the truncation that this many of them need."""
_DECAY_COST = 20_000
"""The cost of a decay rate, which is always found in MPFR, for each cell of a block."""


class _OfLevel:
    """A formula of the parameters and of the levels from `start` up, such as a rate or a weight."""

    def __init__(self, formula: sp.Expr, start: int, name: str, signed: bool = False) -> None:
        self._table, self._start = FormulaRates([formula], {0: name}, signed=signed), start
        is_polynomial = formula.is_polynomial(LEVEL)
        self._differences = Formulas(differences(formula, start)) if is_polynomial else None

    def __call__(self, points: Points, levels: Array) -> Array:
        """Its values, with shape (levels, points)."""
        steps = None if self._differences is None else self._differences(points)
        if steps is None or not (steps >= 0).all() or not points.arithmetic.is_finite(steps).all():
            return self._table.evaluate(at_levels(points, levels)).reshape(-1, points.size)
        # Newton's formula is then several times faster, and nothing in it cancels.
        above = points.arithmetic.array(levels - self._start)[:, None]
        found = steps[-1] + 0 * above
        for k in range(len(steps) - 2, -1, -1):
            found = steps[k] + found * (above - k) / (k + 1)
        return np.asarray(found)


class _Weights(NamedTuple):
    """A piece of a term: its `states`, and their weights below its cuts and then above them."""

    term: int
    states: Array
    near: FormulaRates
    far: _OfLevel
    far_levels: Array


class _Chain:
    """The queue cut off below the level `top`, with the rates and weights of any points."""

    def __init__(self, blocks: Blocks, pieces: Sequence[tuple[int, Piece]], top: int) -> None:
        self._blocks, self.top = blocks, top
        self._near: list[Move] = []
        self._home = blocks.home
        names = {rule.rate: rule.name for rule in blocks.rules}
        self._far = [_OfLevel(rate, blocks.level, name) for rate, name in names.items()]
        self._steps = [(rule, list(names).index(rule.rate)) for rule in blocks.rules]
        states, triples = explore([self._home], self._moves)
        sources, targets, rows = np.array(triples, dtype=int).T
        self._near_table, near_rows = table_of(self._near)
        far_rows = len(self._far) * (top - blocks.level)
        rows[rows < 0] = far_rows + near_rows[-1 - rows[rows < 0]]
        order = np.lexsort((targets, sources))
        pairs, self._firsts = np.unique(np.array([sources, targets])[:, order], True, axis=1)
        self._rows = rows[order]
        self.graph = Graph(
            len(states), pairs[0], pairs[1], np.arange(len(self._firsts)), ((0, UNIT),)
        )
        self.levels, phases = np.array(states).T
        self._weights = [self._weights_of(row, piece, phases) for row, piece in pieces]

    def _moves(self, state: State) -> Iterator[tuple[State, int]]:
        """Each move's target, and the row of its rate. Below the level K, rows count from −1."""
        (level, phase), first = state, self._blocks.level
        if level < first:
            for move in self._blocks.queue.moves(state):
                self._near.append(move)
                yield move.target, -len(self._near)
            return
        for rule, place in self._steps:
            after = rule.level_after(level)
            target = (after, rule.target) if after < self.top else self._home
            if rule.source == phase and target != state:
                yield target, place * (self.top - first) + level - first

    def _weights_of(self, term: int, piece: Piece, phases: Array) -> _Weights:
        start, name = piece.cuts(True)[BOTTOM].stop, "The value of a mean"
        own, is_far = phases == piece.phase, self.levels >= start
        if piece.only_level is not None:
            own &= self.levels == int(piece.only_level)
        near, far = np.flatnonzero(own & ~is_far), np.flatnonzero(own & is_far)
        rows = [piece.at(int(level)) for level in self.levels[near]]
        table = FormulaRates(rows, dict.fromkeys(range(len(rows)), name), signed=True)
        beyond = _OfLevel(piece.far_weight(), start, name, signed=True)
        return _Weights(term, np.concatenate([near, far]), table, beyond, self.levels[far])

    @property
    def moves(self) -> int:
        return len(self._rows)

    def sums(self, count: int, points: Points, by_reference: bool) -> tuple[Array, Array]:
        """The terms with their sizes, and whether the upper half is negligible at each point."""
        levels = np.arange(self._blocks.level, self.top)
        rates = np.vstack(
            [*(rate(points, levels) for rate in self._far), self._near_table.evaluate(points)]
        )
        table, arithmetic = np.add.reduceat(rates[self._rows], self._firsts), points.arithmetic
        if by_reference:
            pi = solve_balance(self.graph, table)
        else:
            pi = dispatch.solve(self.graph, table, arithmetic)
        is_upper = self.levels >= self.top // 2
        found = arithmetic.full((3, count, points.size), 0)
        for row, states, near, far, far_levels in self._weights:
            parts = np.vstack([near.evaluate(points), far(points, far_levels)]) * pi[states]
            found[:, row] += [x.sum(0) for x in (parts, abs(parts), abs(parts[is_upper[states]]))]
        # The chance of the upper half bounds the harm that the truncation does to lower states.
        sizes, upper = found[1], pi[is_upper].sum(axis=0)
        is_small = (found[2] + upper <= arithmetic.epsilon * sizes) | (sizes == 0)
        return found[:2], is_small.all(axis=0) & (upper <= arithmetic.epsilon)


class TruncatedSums:
    """Finds some terms of a queue whose rates go on depending on the level."""

    def __init__(self, blocks: Blocks, terms: Mapping[str, StateSum]) -> None:
        self._blocks, self._terms = blocks, terms
        self._pieces = [(row, piece) for row, mean in enumerate(terms.values()) for piece in mean]
        cuts = (piece.cuts(True)[BOTTOM].stop for _, piece in self._pieces)
        self._first_top = max(_FEWEST_LEVELS, 2 * (max([blocks.level, *cuts]) + blocks.width))
        self._chains: dict[int, _Chain] = {}
        self._frozen = FrozenQueue(blocks, {piece.far_weight() for _, piece in self._pieces})

    def _chain(self, top: int) -> _Chain:
        if top not in self._chains:
            self._chains[top] = _Chain(self._blocks, self._pieces, top)
        return self._chains[top]

    def cost(self, arithmetic: Arithmetic, at: Points | None) -> int:
        top = 4 * self._first_top
        if at is not None and at.size:
            with suppress(DomainError, LimitError):
                top = self._sums(at.take(slice(_COSTED_POINTS)).to(DOUBLE), False)[1]
        chain = self._chain(top)
        once = dispatch.cost_of_arrays(chain.graph) + chain.moves * len(self._blocks.slots)
        once += _DECAY_COST * len(self._blocks.slots) ** 2 * (DECAY in self._terms)
        return 2 * once * (1 if arithmetic is DOUBLE else max(1, arithmetic.bits // DOUBLE.bits))

    def __call__(self, points: Points, by_reference: bool) -> Array:
        """The terms, and the sums of their parts' magnitudes, with shape (2, terms, points)."""
        found = self._sums(points, by_reference)[0]
        if DECAY in self._terms:
            found[:, list(self._terms).index(DECAY)] = self._frozen.decay_rate(points, by_reference)
        return found

    def _sums(self, points: Points, by_reference: bool) -> tuple[Array, int]:
        """The sums, and the number of levels in the longest truncation that they needed."""
        found = points.arithmetic.full((2, len(self._terms), points.size), 0)
        rising, top = self._frozen.last_rising_level(points), self._first_top
        is_pending = np.ones(points.size, dtype=bool)
        while True:
            ready = np.flatnonzero(is_pending & (rising < top // 2))
            width = max(1, _MAX_CELLS // self._chain(top).moves) if ready.size else 1
            for own in (ready[start : start + width] for start in range(0, ready.size, width)):
                with np.errstate(all="ignore"):
                    sums = self._chain(top).sums(len(self._terms), points.take(own), by_reference)
                found[:, :, own], is_pending[own] = sums[0], ~sums[1]
            if not is_pending.any():
                return found, top
            top *= 2
            if top * len(self._blocks.slots) > _MAX_STATES * self._blocks.width:
                raise LimitError(
                    f"The queue's rates depend on n, so it is cut off where its tail no longer "
                    f"matters.{points.where(int(is_pending.argmax())).replace(' at', ' At', 1)} "
                    f"{'that' if points.values else 'That'} is beyond {top // 2:,} levels, or a "
                    "mean "
                    f"is infinite. The limit is {_MAX_STATES:,} states."
                )
