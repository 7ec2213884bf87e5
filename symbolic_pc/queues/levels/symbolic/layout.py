"""The levels of a queue of any length, as a few explicit ones with long stretches between them.

The *origins* are the level 0, then any symbolic threshold, and then any symbolic capacity. Around
each lies a *zone* of explicit levels, which holds all the cuts of the rules (see `cuts`). After
each zone comes a *stretch*, in which the rules keep one form. The last one is infinite if the
capacity is. The counts are taken to be so far apart that no two zones meet.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

import sympy as sp

from ....core.errors import LimitError, NoClosedFormError
from ....core.messages import brief, in_prose
from ....core.work import HOW_TO_RAISE, scaled_limit
from ..cuts import BOTTOM, LEVEL, MAX_SETTLING, Cuts, counts_in, cuts_of, joined
from ..rules import Rule, Rules
from ..state_sums import Piece

MAX_LEVELS = 60
"""The most levels that a formula tells apart near one origin. It rises with the limit on work."""
_SPACING = 4 * MAX_SETTLING
"""The origins are given values this far apart, to decide comparisons. No cuts can then meet."""


class Position(NamedTuple):
    """A level, as the number of an origin and an offset from it. Positions sort as levels do."""

    origin: int
    offset: int

    def moved(self, levels: int) -> Position:
        return Position(self.origin, self.offset + levels)


class Layout:
    """The origins, zones and stretches of a queue. `counts` are further origins for its outputs."""

    def __init__(self, queue: Rules, counts: Iterable[sp.Symbol] = ()) -> None:
        self.queue, (down, up) = queue, queue.reach
        cuts = joined([queue.cuts, dict.fromkeys({*counts} - queue.cuts.keys(), range(0))])
        thresholds = sorted(counts_in(cuts) - {queue.capacity}, key=str)
        if len(thresholds) > 1:
            raise NoClosedFormError(
                f"{in_prose(map(str, thresholds))} are each compared with n, and a formula depends "
                "on which is the larger. Give all but one of them a number."
            )
        self.origins: list[sp.Expr] = [BOTTOM, *thresholds]
        # A zone is so wide that no level gets moves from the stretches on both sides of it.
        self.zones = [cuts[BOTTOM]]
        self.zones += [
            range(min(cuts[x].start, cuts[x].stop - down - up), cuts[x].stop) for x in thresholds
        ]
        self.stretches = range(len(self.origins))
        if not queue.is_infinite:
            self.origins.append(queue.capacity)
            self.zones.append(range(min(cuts.get(queue.capacity, range(0, 1)).start, 1 - up), 1))
        self._rules: dict[Position, list[Rule]] = {}

    def level(self, position: Position) -> sp.Expr:
        return self.origins[position.origin] + position.offset

    def first(self, stretch: int) -> Position:
        return Position(stretch, self.zones[stretch].stop)

    def last(self, stretch: int) -> Position | None:
        """The highest level of a stretch, or None if it is infinite."""
        if stretch + 1 == len(self.origins):
            return None
        return Position(stretch + 1, self.zones[stretch + 1].start - 1)

    def length(self, stretch: int) -> sp.Expr:
        last = self.last(stretch)
        return sp.oo if last is None else self.level(last) - self.level(self.first(stretch)) + 1

    @cached_property
    def explicit(self) -> list[Position]:
        return [Position(i, offset) for i, zone in enumerate(self.zones) for offset in zone]

    def exists(self, position: Position) -> bool:
        top = len(self.stretches), 0
        return (0, 0) <= position <= top

    def stretch_of(self, position: Position) -> int | None:
        """The stretch in which a level lies, or None if it is explicit."""
        zone = self.zones[position.origin]
        if position.offset in zone:
            return None
        return position.origin - (position.offset < zone.start)

    def numbers(self, position: Position) -> dict[sp.Symbol, int]:
        """Typical values of the level at a position, and of the counts."""
        counts = {origin: i * _SPACING for i, origin in enumerate(self.origins) if i}
        return {**counts, LEVEL: position.origin * _SPACING + position.offset}

    def rules_of(self, stretch: int) -> list[Rule]:
        """The rules within a stretch, without conditions. Their rates may depend on n."""
        rules = self.queue.rules_at(self.numbers(self.first(stretch)))
        if rough := [rule for rule in rules if cuts_of(rule.rate) is None]:
            raise NoClosedFormError(
                f"{rough[0].name} ({brief(rough[0].rate)}) has kinks or jumps that are not a fixed "
                "number of levels from 0 or from a parameter. For a formula, give the capacity, or "
                "the parameters in it, a number."
            )
        return rules

    def moves(self, position: Position) -> Iterator[tuple[Rule, Position]]:
        """The rules that can be followed at a level, with their rates there, and their targets."""
        if position not in self._rules:
            here, rules = {LEVEL: self.level(position)}, self.queue.rules_at(self.numbers(position))
            self._rules[position] = [r._replace(rate=r.rate.xreplace(here)) for r in rules]
        for rule in self._rules[position]:
            target = (
                position.moved(rule.step) if rule.to_level is None else Position(0, rule.to_level)
            )
            if rule.rate != 0 and self.exists(target):
                yield rule, target

    def least_gaps(self, more: Iterable[Cuts]) -> list[int]:
        """The least distance between each origin and the next, at which no two cuts meet."""
        cuts = joined([dict(zip(self.origins, self.zones, strict=True)), *more])
        ranges = [cuts[origin] for origin in self.origins]
        return [ranges[i].stop - ranges[i + 1].start for i in range(len(ranges) - 1)]

    def split(
        self, piece: Piece, owner: Callable[[Position], int | None]
    ) -> tuple[list[sp.Expr], dict[Position, sp.Expr]]:
        """A piece's weight as a formula for each stretch, plus corrections at single levels.

        `owner` gives the stretch, if any, whose formula will be summed over a level.
        """
        cuts, weights = piece.cuts(self.queue.is_infinite), []
        for stretch in self.stretches:
            offset = max(self.zones[stretch].stop, cuts.get(self.origins[stretch], range(0)).stop)
            weights.append(piece.between_cuts(self.numbers(Position(stretch, offset))))
        corrections = {}
        for position in filter(self.exists, self._near_cuts(cuts)):
            counted = sp.S.Zero if (i := owner(position)) is None else weights[i]
            if (extra := self.weight_at(piece, position, counted)) != 0:
                corrections[position] = extra
        return weights, corrections

    def weight_at(self, piece: Piece, position: Position, less: sp.Expr = sp.S.Zero) -> sp.Expr:
        """A piece's weight at a level, minus another formula there."""
        weight = piece.between_cuts(self.numbers(position)) - less
        return sp.expand(weight.xreplace({LEVEL: self.level(position)}))

    def _near_cuts(self, cuts: Cuts) -> Iterator[Position]:
        for i, (origin, zone) in enumerate(zip(self.origins, self.zones, strict=True)):
            own = cuts.get(origin, zone)
            low, high = min(own.start, zone.start - 1), max(own.stop, zone.stop + 1)
            if (far := max(own.stop - zone.stop, zone.start - own.start)) > scaled_limit(
                MAX_LEVELS
            ):
                raise LimitError(
                    f"A level {far:,} steps beyond those at which the rules change is too far for "
                    f"a formula {HOW_TO_RAISE}. Use the general term."
                )
            yield from (Position(i, offset) for offset in range(low, high))
