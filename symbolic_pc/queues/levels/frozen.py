"""The far tail of a queue whose rates go on depending on n, from the rates *frozen* at one level.

If the rates change slowly, π falls near a level as it would in a queue that had that level's rates
everywhere. That queue's drift shows whether π falls at all, and its decay rate how fast. They are
found at a geometric sequence of levels, which is good evidence about the tail but no proof.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
import sympy as sp

from ...arithmetic.kinds import DOUBLE, MPFR
from ...arithmetic.precise import Array, precision
from ...core.errors import DomainError, InputError
from ...core.messages import brief
from ...formulas.conditions import degree_bound
from ...formulas.evaluation import Formulas
from ...formulas.points import Points
from .blocks import Blocks
from .cuts import LEVEL
from .geometric_sums import unstable
from .matrix_geometric import Diverges, FastRoute, ReferenceRoute, Route
from .rules import Move, table_of
from .state_sums import by_base

_FAR_LEVELS = np.unique(np.geomspace(1, 2.0**50, 151).round())
"""The levels at which the drift is tried: three for each doubling, as far as doubles can count."""
_DECAY_LEVELS = 2.0 ** np.arange(3, 31)
"""The levels at which the decay rate is tried. Further up, doubles could not tell it from 1 − k/n.
"""
_STEADY_LEVELS = np.append(2.0**30 + np.arange(16), _FAR_LEVELS[_FAR_LEVELS > 2.0**31])
"""A rate must not both rise and fall over these levels, some of which are consecutive."""
_STEADY = 1e-6
"""A relative change in a rate that is smaller than this is no rise or fall."""
_GUARD_BITS = 64
"""The bits that are added to the working precision to find a decay rate."""
_MODEST_BITS = 12
"""A rate such as 2ⁿ overflows at a huge level, so it is frozen at a level with this many bits."""


def at_levels(points: Points, levels: Sequence[object] | Array) -> Points:
    """Every pair of a level and a point. The level varies most slowly."""
    values = {name: np.tile(column, len(levels)) for name, column in points.values.items()}
    values[LEVEL.name] = np.repeat(points.arithmetic.array(np.asarray(levels)), points.size)
    return Points(values, len(levels) * points.size, points.arithmetic)


class FrozenQueue:
    """The far tail of a queue, and of its sums with some `weights`."""

    def __init__(self, blocks: Blocks, weights: Iterable[sp.Expr]) -> None:
        self._blocks, self._drift = blocks, Formulas(blocks.drift.at_level)
        self._moves = [
            Move(slot, (r.level_after(slot[0]), r.target), r.rate, r.name, r.to_level is not None)
            for slot in blocks.slots
            for r in blocks.rules
            if r.source == slot[1]
        ]
        self._table, self._rows = table_of(self._moves)
        self._rules = [rule for rule in blocks.rules if not rule.rate.is_rational_function(LEVEL)]
        self._rates = Formulas(rule.rate for rule in self._rules)
        # Only a jump can give a stable queue a tail that falls as slowly as a power of n.
        parts = {pair for weight in weights for pair in (by_base(weight) or {}).items()}
        growing = [(z, p) for z, p in parts if blocks.landings or (abs(z) <= 1) != sp.true]
        self._bases = Formulas(base for base, _ in growing)
        self._degrees = np.array([degree_bound(p, {LEVEL.name}) for _, p in growing])

    def _on_grid(self, formulas: Formulas, points: Points, levels: Array) -> Array:
        values = formulas.unchecked(at_levels(points, levels))
        return values.reshape(len(values), len(levels), points.size)

    def last_rising_level(self, points: Points) -> Array:
        """At each point, a level above which the terms of every sum fall. Else it is an error."""
        points, levels = points.to(DOUBLE), _FAR_LEVELS[self._blocks.level <= _FAR_LEVELS]
        with np.errstate(all="ignore"):
            self._require_steady(points)
            rises = np.asarray((self._on_grid(self._drift, points, levels) <= 0).any(axis=0))
            if rises[-1].any():
                raise unstable(points, rises[-1])
            found = np.asarray((rises[:-1] * levels[1:, None]).max(axis=0))
            return self._with_weights(points, found) if self._degrees.size else found

    def _require_steady(self, points: Points) -> None:
        for rule, rates in zip(
            self._rules, self._on_grid(self._rates, points, _STEADY_LEVELS), strict=True
        ):
            changes = np.diff(rates, axis=0) / rates[1:]
            if ((changes > _STEADY).any(axis=0) & (changes < -_STEADY).any(axis=0)).any():
                raise InputError(
                    f"{rule.name} ({brief(rule.rate)}) goes on rising and falling with n. Put a "
                    "cycle into the phases, or give the queue a finite capacity."
                )

    def _with_weights(self, points: Points, rising: Array) -> Array:
        """Raise those levels to where π falls faster than the weights grow."""
        bases, levels = (
            abs(self._bases(points)),
            _DECAY_LEVELS[max(rising.max(), self._blocks.level) <= _DECAY_LEVELS],
        )
        if not levels.size or not (self._blocks.landings or (bases > 1).any()):
            return rising
        frozen = at_levels(points, levels)
        rates = Formulas(move.rate for move in self._moves).unchecked(frozen)
        is_finite = np.isfinite(rates).all(axis=0)
        decay = np.zeros(frozen.size)
        decay[is_finite] = self._radius(
            FastRoute(DOUBLE.epsilon), rates[:, is_finite], frozen.take(np.flatnonzero(is_finite))
        )
        # A sum converges if its terms fall faster than 1/n.
        growth = bases[:, None] * ((1 + 1 / levels) ** (self._degrees[:, None] + 1))[:, :, None]
        rises = growth.max(axis=0) * decay.reshape(len(levels), points.size) >= 1
        if rises[-1].any():
            raise DomainError(
                f"A mean is infinite{points.where(int(rises[-1].argmax()))}, because its weight "
                "grows with n at least as fast as the probabilities fall."
            )
        return np.maximum(rising.max(), (rises[:-1] * levels[1:, None]).max(axis=0, initial=0))

    def _radius(self, route: Route, rates: Array, frozen: Points) -> Array:
        """The decay rate from one level to the next, given the rate of each move."""
        try:
            matrix = route.tail(self._blocks.arranged(self._moves, rates)).rate
        except Diverges as error:
            raise _no_limit(frozen, error.stuck) from None
        root = frozen.arithmetic.number(1) / self._blocks.width
        return np.asarray(route.radius(matrix * self._blocks.recurrent) ** root)

    def decay_rate(self, points: Points, by_reference: bool) -> Array:
        """The limit of the frozen queue's decay rate, as the level grows.

        It is found at a huge level and at the square of that. Either they agree, or both are so
        small that the limit is 0.
        """
        epsilon, bits = points.arithmetic.epsilon, points.arithmetic.bits
        needed = (bits + _GUARD_BITS) * (1 + by_reference)
        with precision(needed):
            route = (ReferenceRoute if by_reference else FastRoute)(MPFR.epsilon)

        def at(power: int) -> Array:
            # The reference cancels as many digits as the level has.
            with precision(needed + 2 * power * by_reference):
                frozen = at_levels(points.to(MPFR), [sp.Integer(2) ** power])
                return self._radius(route, self._table.evaluate(frozen)[self._rows], frozen)

        power = 4 * bits * self._blocks.width
        try:
            first, second = at(power), at(2 * power)
        except DomainError:
            if not self._rules:
                raise
            first, second = at(_MODEST_BITS), at(2 * _MODEST_BITS)
        vanishes = (second <= first * epsilon) & (first < epsilon)
        if (is_unsettled := ~vanishes & ~(abs(first - second) <= second * epsilon)).any():
            raise _no_limit(points, is_unsettled)
        return np.where(vanishes, 0 * second, second).astype(points.arithmetic.dtype)


def _no_limit(points: Points, stuck: Array) -> DomainError:
    return DomainError(
        f"P(n + 1)/P(n) reaches no limit below 1 that can be found"
        f"{points.where(int(stuck.argmax()))}, so there is no decay rate."
    )
