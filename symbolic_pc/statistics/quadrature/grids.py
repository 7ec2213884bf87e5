"""Finer and finer tensor grids, each of which takes one rung from every input's ladder."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np

from .grid_errors import Grid, Verdict, judge
from .ladders import SETTLED, Rung
from .sections import Sections
from .summary import summarise

Steps: TypeAlias = tuple[int, ...]
"""The rung of each ladder."""

_LEAST_STEP = 1.1
"""From one grid to the next, the nodes along every input grow by at least this factor."""
_USUAL_STEP, _MAX_GROWTH = 1.4, 3.0
"""They grow by the first on average, unless the points would grow by more than the second."""
_MAX_GRID_VALUES = 50_000_000
_MAX_GRID_POINTS = 8_000_000
MAX_UNDEFINED = 1e-5
"""A grid is useless if the model has no value at points of more weight than this."""


class Refinement:
    """A *ridge* is a known kink that runs across several inputs."""

    def __init__(
        self, sections: Sections, ladders: Sequence[Sequence[Rung]], has_ridge: bool
    ) -> None:
        self._sections, self._ladders, self._has_ridge = sections, ladders, has_ridge
        self._integrand = sections.integrand
        refined = sum(len(ladder) > 1 for ladder in ladders)
        self._growth = min(_USUAL_STEP ** max(refined, 1), _MAX_GROWTH)
        self._top = tuple(len(ladder) - 1 for ladder in ladders)
        self._largest = largest_grid(sections)

    def verdicts(self, first: int, enough: int) -> Iterator[Verdict]:
        """Those of finer and finer grids, until the evaluations run out or the model fails.

        The first three grids take up to `first` evaluations, and the third has `enough` points if
        it can.
        """
        plan = self._plan(first, enough)
        if sum(map(self._size, plan)) > self._integrand.remaining:
            return
        if self._size(plan[-1]) > self._largest:
            return
        grids = [evaluate_grid(self._sections, self._rungs(steps)) for steps in plan]
        while max(grid.undefined for grid in grids) <= MAX_UNDEFINED:
            verdict = judge(grids[-3:], self._sections, self._has_ridge)
            yield verdict
            steps = self._next(plan[-1], evenly=verdict.surprise)
            if steps is None:
                return
            plan.append(steps)
            grids.append(evaluate_grid(self._sections, self._rungs(steps)))

    # Choosing grids

    def _rungs(self, steps: Sequence[int]) -> list[Rung]:
        return [ladder[step] for ladder, step in zip(self._ladders, steps, strict=True)]

    def _size(self, steps: Sequence[int]) -> int:
        return math.prod(rung.size for rung in self._rungs(steps))

    def _allocate(self, least: Steps, most: Steps, size: float, enough: float) -> Steps:
        """Climb the worst ladder while the grid fits. Past `enough` points, settled ones stay."""
        steps = list(least)
        while True:
            rungs, now, options = self._rungs(steps), self._size(steps), []
            for i, rung in enumerate(rungs):
                wanted = steps[i] < most[i] and (rung.excess > SETTLED or now < enough)
                if wanted and now // rung.size * self._ladders[i][steps[i] + 1].size <= size:
                    options.append((rung.excess, -rung.size, i))
            if not options:
                return tuple(steps)
            steps[max(options)[2]] += 1

    def _scaled(self, steps: Steps, factor: float) -> Steps:
        """The nearest rungs whose sizes differ by this factor, or else the ladders' ends."""
        scaled = []
        for ladder, step in zip(self._ladders, steps, strict=True):
            sizes = [rung.size for rung in ladder]
            above = int(np.searchsorted(sizes, sizes[step] * factor))
            scaled.append(min(above, len(sizes) - 1) if factor > 1 else max(above - 1, 0))
        return tuple(scaled)

    def _plan(self, first: int, enough: float) -> list[Steps]:
        """The first three grids, chosen from the finest down."""
        total = min(first, self._integrand.remaining)
        size = min(total / (1 + 1 / self._growth + 1 / self._growth**2), self._largest)
        plan, most = [], self._top
        for lowest in (2, 1, 0):
            least = tuple(min(lowest, step) for step in most)
            plan.append(self._allocate(least, most, size, enough))
            most = self._scaled(plan[-1], 1 / _LEAST_STEP)
            size = enough = self._size(plan[-1]) / self._growth
        return plan[::-1]

    def _next(self, steps: Steps, evenly: bool) -> Steps | None:
        """None unless a grid can be finer along every input, as it must to show each error."""
        now, left = self._size(steps), self._integrand.remaining
        size = now * self._growth
        size = min(left if left < size * (1 + self._growth) else size, self._largest)
        even_step = (size / now) ** (0.7 / len(steps)) if evenly else 1
        least = self._scaled(steps, max(_LEAST_STEP, even_step))
        finer = self._allocate(least, self._top, size, size)
        stuck = any(0 < old == new for old, new in zip(steps, finer, strict=True))
        is_too_large = self._size(finer) > min(left, self._largest)
        return None if stuck or finer == steps or is_too_large else finer


def largest_grid(sections: Sections) -> int:
    """The most points whose values may be held at once."""
    return min(_MAX_GRID_POINTS, _MAX_GRID_VALUES // len(sections.centre))


def evaluate_grid(sections: Sections, rungs: Sequence[Rung]) -> Grid:
    """The model's statistics on the tensor product of one rung for each input."""
    rules, centre = [rung.rule for rung in rungs], sections.centre
    values, undefined = sections.integrand.on_grid([rule.nodes for rule in rules]), 0.0
    if (holes := np.isnan(values)).any():
        places = np.unravel_index(np.flatnonzero(holes.any(axis=0)), [len(r[0]) for r in rules])
        log_weights = sum(rule.log_weights[j] for rule, j in zip(rules, places, strict=True))
        undefined = float(np.exp(log_weights).sum())
        np.copyto(values, centre[:, None], where=holes)
    return Grid(rungs, summarise(values, centre, rules).restricted(sections.exists), undefined)
