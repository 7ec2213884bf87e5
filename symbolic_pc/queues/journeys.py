"""The waiting time, the sojourn and the busy period of a finite queue, as journeys.

A step up is an arrival and a step down a departure, and customers are served in the order in which
they came. The first `servers` of them are in service, even while a server is broken, and are
equally likely to be the next to leave. A *tagged* customer starts from what an admitted arrival
sees. Its state is its place in the line, the phase, and the number behind it, as far as that can
matter.

References
----------
M. F. Neuts, *Matrix-Geometric Solutions in Stochastic Models*, Johns Hopkins, 1981, section 3.9.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import sympy as sp

from ..core.arguments import whole_number
from ..core.errors import InputError
from ..markov.building.matrices import explore
from ..markov.definition import ChainDefinition, Journeys
from ..markov.quantities.journeys import Entrance, Journey, Mixture
from ..markov.quantities.quantity import LONG_RUN

_OVER = "over"


class _Move(NamedTuple):
    """A transition of the queue: the change in its level, its new phase and the row of its rate."""

    step: int
    phase: Hashable
    row: int


class Place(NamedTuple):
    """The state of a tagged customer, who has `ahead` others in front."""

    ahead: int
    behind: int
    phase: Hashable


@dataclass(frozen=True)
class CustomerJourneys(Journeys):
    """The durations of a chain whose states have a level n."""

    servers: sp.Expr = sp.S.One
    resting: frozenset[Hashable] = frozenset()
    """The phases in which no service has started, as during a vacation."""

    def journey(self, name: str, chain: ChainDefinition) -> Journey:
        at = chain.variables.index("n")
        is_pair = len(chain.variables) > 1
        states = [
            (s[at], s[1 - at]) if is_pair else (s, None) for s in cast(list[Any], chain.states)
        ]
        if name == "busy_period":
            empty = frozenset(i for i, (level, _) in enumerate(states) if level == 0)
            starts = [
                Entrance(j, i, row)
                for i, j, row in chain.graph.rows()
                if i in empty and j not in empty
            ]
            journey = Journey.along(chain.graph, empty, LONG_RUN, starts)
        else:
            servers = whole_number(self.servers, f"For {name} in a finite chain, servers", 1)
            journey = Line(chain, states, servers, name, self.resting).journey()
        if not journey.entrances:
            raise InputError(f"there is no {name}, because no customer ever arrives to start one.")
        return journey


class Line:
    """Builds the journey of a tagged customer, which is its "waiting" or its "sojourn".

    If the chain is cut from a longer queue, the moves of the level `highest` stand for those of all
    higher levels, where the cut may have blocked some.
    """

    def __init__(
        self,
        chain: ChainDefinition,
        states: Sequence[tuple[int, Hashable]],
        servers: int,
        name: str,
        resting: frozenset[Hashable],
        highest: float = math.inf,
    ) -> None:
        self._table, self._servers, self._name, self._resting = chain.table, servers, name, resting
        self._states = {state: i for i, state in enumerate(states) if state[0] <= highest}
        self._moves: dict[tuple[int, Hashable], list[_Move]] = {state: [] for state in states}
        for i, j, row in chain.graph.rows():
            self._moves[states[i]].append(_Move(states[j][0] - states[i][0], states[j][1], row))
        self._highest = {phase: level for level, phase in sorted(self._states, key=lambda s: s[0])}
        self._require_clear_order()
        self.most_behind = self._count_behind()
        self.places: list[Hashable] = []
        """The states of the `journey`, once that has been built."""

    def _rates(self, parts: Iterator[tuple[Hashable, int, sp.Expr]]) -> dict[Hashable, sp.Expr]:
        """The total rate of each outcome, given shares of the table's rows."""
        found: dict[Hashable, sp.Expr] = defaultdict(lambda: sp.S.Zero)
        for outcome, row, share in parts:
            found[outcome] += share * self._table.expression(row)
        return {outcome: sp.expand(rate) for outcome, rate in found.items()}

    def _last_change(self, view: Callable[[int, Hashable], object], lowest: int) -> int:
        """The lowest level, from a given one, above which a view of each phase stays the same."""
        tops = {
            phase: view(level, phase) for phase, level in self._highest.items() if level >= lowest
        }
        changed = (n for n, phase in self._states if n >= lowest and view(n, phase) != tops[phase])
        return max(changed, default=lowest - 1) + 1

    def _require_clear_order(self) -> None:
        def leaving(level: int, phase: Hashable) -> object:
            return self._rates(
                (m.step, m.row, sp.S.One) for m in self._moves[level, phase] if m.step < 0
            )

        most = max((-move.step for moves in self._moves.values() for move in moves), default=0)
        if most > self._servers or self._last_change(leaving, self._servers) > self._servers:
            raise InputError(
                f"the rules do not say who leaves, so there is no {self._name}. With servers = "
                f"{self._servers}, no more than that many may leave at once, and the rate of "
                "leaving must not depend on n from that level up. Are there more servers?"
            )

    def _count_behind(self) -> float:
        """The number behind a customer beyond which more make no difference to it."""

        def in_line(level: int, phase: Hashable) -> object:
            moves = (m for m in self._moves[level, phase] if m.step < 0 or m.phase != phase)
            return self._rates(((min(m.step, 0), m.phase), m.row, sp.S.One) for m in moves)

        def in_service(level: int, phase: Hashable) -> object:
            ways = (
                (_OVER if leaves else move.phase, move.row, share)
                for move in self._moves[level, phase]
                for leaves, share in self._chances(move, level)
            )
            return self._rates(way for way in ways if way[0] != phase)

        found = self._last_change(in_line, self._servers + 1) - self._servers - 1
        if self._name == "waiting":
            return found
        served = self._last_change(in_service, 1) - 1
        # With several servers, those behind may leave first, so a count that is capped could fall.
        return math.inf if served and self._servers > 1 else max(found, served)

    def _chances(self, move: _Move, level: int) -> Iterator[tuple[bool, sp.Rational]]:
        """Whether a customer in service leaves in a move, with the chance of each answer."""
        leaves = sp.Rational(max(-move.step, 0), min(level, self._servers))
        return ((own, share) for own, share in ((True, leaves), (False, 1 - leaves)) if share)

    def _placed(self, ahead: int, behind: int, phase: Hashable) -> Hashable:
        """A tagged customer's state. In service, everyone else counts as behind."""
        if ahead < self._servers:
            if self._name == "waiting" and phase not in self._resting:
                return _OVER
            ahead, behind = 0, ahead + behind
        return Place(ahead, int(min(behind, self.most_behind)), phase)

    def _onward(self, place: Hashable) -> Iterator[tuple[Hashable, tuple[int, sp.Rational]]]:
        if not isinstance(place, Place):
            return
        ahead, behind, phase = place
        is_capped = behind == self.most_behind
        level = self._highest[phase] if is_capped else min(ahead + 1 + behind, self._highest[phase])
        for move in self._moves[level, phase]:
            if ahead:
                after = self._placed(
                    ahead + min(move.step, 0), behind + max(move.step, 0), move.phase
                )
                yield after, (move.row, sp.S.One)
                continue
            for leaves, share in self._chances(move, level):
                others = behind if is_capped else behind + move.step
                yield (_OVER if leaves else self._placed(0, others, move.phase)), (move.row, share)

    def journey(self) -> Journey:
        arrivals = [
            (self._placed(level + k, move.step - 1 - k, move.phase), i, move.row)
            for (level, phase), i in self._states.items()
            for move in self._moves[level, phase]
            for k in range(move.step)
        ]
        starts = dict.fromkeys([_OVER, *(place for place, _, _ in arrivals)])
        places, triples = explore(list(starts), self._onward)
        transitions: dict[tuple[int, int], Mixture] = defaultdict(tuple)
        for source, target, part in triples:
            if source != target:
                transitions[source, target] += (cast(tuple[int, sp.Rational], part),)
        number = {place: i for i, place in enumerate(places)}
        entrances = [Entrance(number[place], i, row) for place, i, row in arrivals]
        self.places, labels = places, [_in_words(place) for place in places]
        return Journey(labels, dict(transitions), frozenset([0]), LONG_RUN, entrances)


def _in_words(place: Hashable) -> str:
    if not isinstance(place, Place):
        return str(place)
    where = f"{place.ahead} ahead" if place.ahead else "in service"
    return where if place.phase is None else f"{where}, in phase {place.phase}"
