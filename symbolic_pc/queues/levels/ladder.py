"""The `Ladder` of a queue of any length, from which its transition diagram is drawn.

Each stretch (see `symbolic.layout`) is cut down to a few levels at either end. The levels next to
the join are marked as *unseen*, so that a diagram puts dots in their place.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import sympy as sp

from ...core.errors import InputError
from ...core.messages import in_prose
from ...markov.building.matrices import explore
from ...models.model import Ladder
from .cuts import LEVEL, counts_in
from .rules import Rule, Rules, State
from .symbolic.layout import Layout, Position

_SPARE_LEVELS = 4
"""A diagram may show this many levels at each end of a stretch, besides those of one long step."""

_Level = tuple[sp.Expr, list[Rule]]
"""A level, and the rules that can be followed there, with their rates at that level."""


def ladder_of(queue: Rules) -> Ladder:
    """The states and moves of a queue that is infinite or has a symbolic count."""
    thresholds = sorted(map(str, counts_in(queue.cuts) - {queue.capacity}))
    if len(thresholds) > 1:
        raise InputError(
            f"{in_prose(thresholds)} are each compared with n, and the diagram depends on which is "
            "the larger. Give all but one of them a number."
        )
    reach = max(queue.reach)
    # A state may be reachable only by way of every phase, with a step between each and the next.
    unseen = reach * len(queue.phases) + 2
    levels: list[_Level] = []
    joins = []
    for part in _parts(queue, reach + _SPARE_LEVELS + unseen):
        levels += part
        joins.append(len(levels))
    if not queue.is_infinite:
        joins.pop()
    if queue.capacity.is_Integer and queue.capacity < queue.cuts[sp.S.Zero].stop + 2 * reach + 4:
        raise InputError(
            f"With a capacity of only {queue.capacity}, the diagram depends on where "
            f"{in_prose(sorted(map(str, queue.counts)))} lies. Give it a number."
        )
    moves = _moves(levels)

    def onward(state: State) -> Iterator[tuple[State, int]]:
        yield from ((target, 1) for target in moves[state])
        # A stretch may have any length, so a step across a join may land on any level after it.
        for join in joins:
            if join <= state[0] < min(join + reach, len(levels)):
                yield from (((join + k, state[1]), 1) for k in range(reach))

    states = sorted(explore(queue.starts, onward)[0])
    return Ladder(
        [level for level, _ in levels],
        queue.phases,
        queue.variables,
        states,
        {(state, target): rate for state in states for target, rate in moves[state].items()},
        {i for join in joins for i in range(join - unseen, min(join + unseen, len(levels)))},
    )


def _parts(queue: Rules, margin: int) -> Iterator[list[_Level]]:
    """The levels around each origin.

    If 0 is the only one and the rates go on changing, those around a general level n follow.
    """
    # A layout takes its origins to be far apart, which it can do only with symbols.
    top = sp.Dummy() if queue.capacity.is_Integer else queue.capacity
    layout = Layout(replace(queue, capacity=top))

    def at(position: Position) -> _Level:
        known = {top: queue.capacity}
        rules = [
            rule._replace(rate=rule.rate.xreplace(known)) for rule, _ in layout.moves(position)
        ]
        return layout.level(position).xreplace(known), rules

    for origin, zone in enumerate(layout.zones):
        offsets = range(min(zone.start, 0) - margin, max(zone.stop, 0) + margin)
        yield list(map(at, filter(layout.exists, (Position(origin, k) for k in offsets))))
    if len(layout.origins) == 1 and any(rule.rate.has(LEVEL) for rule in queue.far_rules):
        yield [
            (n, [rule._replace(rate=rule.rate.xreplace({LEVEL: n})) for rule in queue.far_rules])
            for n in (LEVEL + k for k in range(-margin, margin))
        ]


def _moves(levels: list[_Level]) -> dict[State, dict[State, sp.Expr]]:
    """The rate from each state to each other. A state's level is a position in `levels`."""
    moves: dict[State, dict[State, sp.Expr]] = defaultdict(dict)
    for i, (_, rules) in enumerate(levels):
        for rule in rules:
            source, target = (i, rule.source), (rule.level_after(i), rule.target)
            if target != source and target[0] < len(levels):
                moves[source][target] = moves[source].get(target, 0) + rule.rate
    return moves
