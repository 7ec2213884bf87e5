"""Grids with even steps in the logarithms, for outputs that turn sharply across several inputs.

A long queue turns where its load passes 1, and the load is about a ratio of two rates. No rule for
one rate can follow that turn with few nodes. But the errors on neighbouring sections cancel if the
turn falls at evenly spread places between the nodes. It does when the two rates have constant
steps of unlike sizes. Gauss rules and stretched rules have steps that vary, so that somewhere along
the turn they match, and there the errors add up.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .grid_errors import Grid, Verdict, judge
from .grids import MAX_UNDEFINED, evaluate_grid, largest_grid
from .ladders import Rung
from .rules import even_trapezoid
from .sections import Sections

_GROWTH = 2.1
_FIRST_SHARE = 1 / 3
"""The first grid's size, beside the evaluations that other grids have spent."""
_LEAST_STEP = 1.05
_UNLIKE = 1.3
"""The least ratio of the two finest steps. Their harmonics first come close at the fourth."""
_ROUGH, _SMOOTH = 1e-3, 1e-9
"""Errors on the sections. Inputs get nodes in proportion to those that they need for the first,
unless so many give a rule of their own ladder the second."""


def even_verdicts(sections: Sections, ladders: Sequence[Sequence[Rung]]) -> Iterator[Verdict]:
    """Those of finer and finer grids, while they can be afforded. None unless two inputs suit."""
    integrand = sections.integrand
    grids: list[Grid] = []
    size = integrand.evaluations * _FIRST_SHARE
    if size * (1 + _GROWTH + _GROWTH**2) > integrand.remaining:
        return
    while True:
        size = integrand.remaining if integrand.remaining < size * (1 + _GROWTH) else size
        rungs = _rungs(sections, ladders, min(size, largest_grid(sections)))
        if rungs is None or (grids and not _is_finer(rungs, grids[-1].rungs)):
            return
        grids.append(evaluate_grid(sections, rungs))
        if grids[-1].undefined > MAX_UNDEFINED:
            return
        if len(grids) >= 3:
            yield judge(grids[-3:], sections, has_ridge=False, even=True)
        size = math.prod(rung.size for rung in rungs) * _GROWTH


def _is_finer(rungs: Sequence[Rung], before: Sequence[Rung]) -> bool:
    pairs = zip(rungs, before, strict=True)
    return all(new.excess <= _SMOOTH or new.size >= old.size * _LEAST_STEP for new, old in pairs)


def _first_within(ladder: Sequence[Rung], error: float) -> Rung:
    return next((rung for rung in ladder if rung.excess <= error), ladder[-1])


class _Even(NamedTuple):
    """An even rule that is not built yet, since a density can be slow to evaluate."""

    width: float
    step: float

    @property
    def size(self) -> int:
        return math.ceil(self.width / self.step) + 2  # with the two that stand for the tails


def _rungs(sections: Sections, ladders: Sequence[Sequence[Rung]], size: float) -> list[Rung] | None:
    """The finest grid of at most that size."""
    needs = [_first_within(ladder, _ROUGH).size for ladder in ladders]
    widths = [_width(sections, i) if len(ladder) > 1 else None for i, ladder in enumerate(ladders)]
    for factor in (8 * 0.98 ** np.arange(200)).tolist():
        choices = [
            _choice(ladder, width, factor * need)
            for ladder, width, need in zip(ladders, widths, needs, strict=True)
        ]
        even = {i: choice for i, choice in enumerate(choices) if isinstance(choice, _Even)}
        if len(even) < 2:
            continue
        finest, second = sorted(even, key=lambda i: even[i].step)[:2]
        step = min(even[finest].step, even[second].step / _UNLIKE)
        choices[finest] = even[finest]._replace(step=step)
        if math.prod(choice.size for choice in choices) <= size:
            return [
                _built(sections, i, choice.step) if isinstance(choice, _Even) else choice
                for i, choice in enumerate(choices)
            ]
    return None


def _width(sections: Sections, i: int) -> float | None:
    """Of the part of the log scale that matters. None for a bounded law, which Gauss rules suit."""
    coordinate = sections.integrand.coordinates[i]
    if np.isfinite(coordinate.law.bounds).all():
        return None
    low, high = coordinate.scale.z_of(np.array(sections.reaches[i].ends_for(_SMOOTH)))
    return float(high - low)


def _choice(ladder: Sequence[Rung], width: float | None, count: float) -> Rung | _Even:
    settled = _first_within(ladder, _SMOOTH)
    if settled.excess <= _SMOOTH and settled.size <= count:
        return settled
    if width is None:
        return min(ladder, key=lambda rung: abs(rung.size - count))
    return _Even(width, width / count)


def _built(sections: Sections, i: int, step: float) -> Rung:
    """Its excess is infinite, since the sections cannot judge it."""
    reach, scale = sections.reaches[i], sections.integrand.coordinates[i].scale
    ends = reach.ends_for(_SMOOTH)
    missed = reach.missed_by(np.array(ends))
    rule = even_trapezoid(scale, reach.scores[0], reach.scores[-1], step).within(*ends)
    return Rung(rule, missed, missed, math.inf)
