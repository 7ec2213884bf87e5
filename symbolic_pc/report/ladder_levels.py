"""Choosing the levels of a queue that its diagram shows, and those for which it puts dots.

A *run* is a range of levels with the same phases and the same kinds of move, whose rates have no
kink. Dots replace the middle of a long run, so every level at which something changes is shown.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import groupby
from typing import NamedTuple

import sympy as sp

from ..models.model import Cell, Ladder

_MAX_WHOLE = 9
"""A finite queue with no more levels than this is shown whole."""
_MIN_HIDDEN = 3
"""Dots stand for at least this many levels."""
_MAX_LEVELS, _FIRST_LEVELS, _LAST_LEVELS = 16, 6, 3
"""If more levels than the first of these differ, only some at the start and the end are shown."""


class Arrow(NamedTuple):
    """A move between two cells, each a column and a row. One of them may be in a column of dots."""

    source: Cell
    target: Cell
    rate: sp.Expr
    step: int | None
    """The change in the level, or None for a jump to a fixed level."""


@dataclass(frozen=True)
class Excerpt:
    """The part of a ladder that is drawn."""

    columns: list[sp.Expr | None]
    """The level of each column, or None for dots."""
    rows: list[Hashable]
    """The phase of each row."""
    variables: tuple[str, ...]
    states: list[Cell]
    dots: list[Cell]
    arrows: list[Arrow]


def excerpt_of(ladder: Ladder) -> Excerpt:
    """The columns, states and arrows that show a queue's pattern."""
    levels = sorted({level for level, _ in ladder.states})
    steps = _steps(ladder)
    shown = _shown_levels(ladder, levels, steps)
    columns: list[sp.Expr | None] = []
    column_of = {}
    for level in levels:
        if level in shown or columns[-1:] != [None]:
            columns.append(ladder.levels[level] if level in shown else None)
        column_of[level] = len(columns) - 1
    row_of = {phase: row for row, phase in enumerate(sorted({j for _, j in ladder.states}))}

    def cell(state: Cell) -> Cell:
        return column_of[state[0]], row_of[state[1]]

    arrows = [
        Arrow(cell(source), cell(target), rate, steps[source, target])
        for (source, target), rate in ladder.moves.items()
        # Every hidden level may have a jump, and those of the levels that are shown say enough.
        if source[0] in shown or (target[0] in shown and steps[source, target] is not None)
    ]
    return Excerpt(
        columns,
        [ladder.phases[phase] for phase in row_of],
        ladder.variables,
        [cell(state) for state in ladder.states if state[0] in shown],
        sorted({cell(state) for state in ladder.states if state[0] not in shown}),
        arrows,
    )


def _steps(ladder: Ladder) -> dict[tuple[Cell, Cell], int | None]:
    """Each move's step. It is None if more moves share its target than share its step."""
    by_step = Counter((i, j, m - n) for (n, i), (m, j) in ladder.moves)
    by_target = Counter((i, j, m) for (_, i), (m, j) in ladder.moves)
    return {
        ((n, i), (m, j)): None if by_target[i, j, m] > by_step[i, j, m - n] else m - n
        for (n, i), (m, j) in ladder.moves
    }


def _shown_levels(
    ladder: Ladder, levels: list[int], steps: dict[tuple[Cell, Cell], int | None]
) -> set[int]:
    if not ladder.unseen and len(levels) <= _MAX_WHOLE:
        return set(levels)
    reach = max((abs(step or 1) for step in steps.values()), default=1)
    named = {n + k for n in levels if ladder.levels[n].is_Symbol for k in (-1, 0, 1)}
    named |= {target[0] for (_, target), step in steps.items() if step is None}
    is_endless, shown = levels[-1] in ladder.unseen, set()
    has_dots = False
    for run in _runs(ladder, levels, steps):
        if is_endless and run[-1] == levels[-1]:
            head = 1 if has_dots else reach + 2
            shown |= set(run[:head]) if ladder.levels[run[0]].is_Integer else {run[0]}
            continue
        head = 1 if has_dots else reach + 1  # the first long run shows each kind of move whole
        if len(run) - head - 1 >= max(_MIN_HIDDEN, reach) or not set(run).isdisjoint(ladder.unseen):
            run, has_dots = [*run[:head], run[-1]], True
        shown |= set(run)
    kept = sorted(shown.difference(ladder.unseen))
    if len(kept) > _MAX_LEVELS:
        kept = kept[:_FIRST_LEVELS] + kept[-_LAST_LEVELS:]
    return {*kept, *named.difference(ladder.unseen)}


def _runs(
    ladder: Ladder, levels: list[int], steps: dict[tuple[Cell, Cell], int | None]
) -> Iterator[list[int]]:
    rates: dict[int, dict[Hashable, sp.Expr]] = defaultdict(dict)
    for level, phase in ladder.states:
        rates[level][phase] = sp.S.Zero
    for (source, target), rate in ladder.moves.items():
        step = steps[source, target]
        rates[source[0]][source[1], target[1], step, target[0] if step is None else None] = rate

    @cache
    def bends(before: sp.Expr | None, rate: sp.Expr, after: sp.Expr | None) -> bool:
        return (
            before is not None and after is not None and sp.expand(before + after - 2 * rate) != 0
        )

    forms: dict[int, object] = {}
    for before, level, after in zip([-1, *levels], levels, [*levels[1:], -1], strict=False):
        if level in ladder.unseen and before in forms:
            forms[level] = forms[before]
            continue
        forms[level] = {
            kind: bends(rates[before].get(kind), rate, rates[after].get(kind))
            for kind, rate in rates[level].items()
        }
    return (list(run) for _, run in groupby(levels, forms.get))
