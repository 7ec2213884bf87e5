"""Choosing the next tensor grid: how large it is, and which inputs get the new nodes.

Every refinement of a tensor grid uses this rule, whether it aims at a polynomial or at statistics.
It assumes that each input's error falls geometrically with its nodes, and gives nodes to the input
whose error would otherwise be the largest.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..arithmetic.precise import Array

_GROWTH_PER_INPUT, _MOST_GROWTH = 1.45, 3.0
"""From one grid to the next, the nodes along an average input grow by the first factor, but the
points by no more than the second. At that rate the last grid has two thirds of all the work.
"""
_FIRST_NODES = 5
"""The fewest nodes that show how a spectrum decays, if symmetry zeroes every other degree."""
_LEAST_STEP, _MOST_STEP = 1.1, 2.0
"""The least and greatest factor by which a refined input's nodes grow. With less, the change
between two grids would not show its error. Beyond the greatest, its error cannot be predicted.
"""
_LEAD = 1.15
"""No input's nodes grow by more than this times the average factor. Errors often fall slowly at
first, and then much faster than predicted.
"""
_NEGLIGIBLE = 1e-4
"""An input whose error is below this share of the largest keeps its nodes."""
_LARGEST_ERROR = 0.3
"""Larger relative errors all mean the same: that nothing is resolved yet."""


def growth(inputs: int) -> float:
    """The factor by which the points grow from one grid to the next."""
    return min(_GROWTH_PER_INPUT ** max(inputs, 1), _MOST_GROWTH)


def first_count(inputs: int, room: float) -> int:
    """The nodes along each input of a first grid that leaves room for two more, if it can."""
    factor = growth(inputs)
    count = (room / (1 + factor + factor**2)) ** (1 / max(inputs, 1))
    return int(np.clip(round(count), 2, _FIRST_NODES - (inputs > 4)))


def _next_size(size: int, inputs: int, room: float) -> float:
    """The number of points in the next grid, such that it or a later one uses up the room."""
    factor, room = growth(inputs), max(room, 1)
    # The sizes of so many more grids form a geometric series whose sum is the room.
    grids = max(1, round(math.log(1 + room / size * (1 - 1 / factor), factor)))
    return room * (factor - 1) / (factor**grids - 1)


def finer_counts(
    counts: Sequence[int], errors: Array, most: Sequence[int], room: float, enough: float
) -> list[int] | None:
    """The nodes along each input of the next grid, or None if no useful grid is possible.

    Parameters
    ----------
    counts, errors : sequence
        Each input's present nodes, and the relative error that is due to them.
    most : sequence of int
        The most nodes that each input can have.
    room : float
        The evaluations left. The grid's size is such that it, or a later one, uses them up.
    enough : float
        An input with an error below this keeps its nodes. If all have, they all get more, in case
        there is something between the nodes.

    Examples
    --------
    >>> finer_counts([5, 5, 5], np.array([1e-2, 1e-4, 0]), [99] * 3, room=300, enough=1e-12)
    [9, 6, 5]
    """
    now, limit = np.array(counts), np.array(most)
    size = _next_size(math.prod(counts), int((limit > 1).sum()), room)
    wanted = errors > max(enough, _NEGLIGIBLE * errors.max())
    if not wanted.any():
        wanted, errors = limit > now, np.full(len(now), _LARGEST_ERROR)
    wanted |= now < np.minimum(limit, _FIRST_NODES)  # so few cannot show that the error is small
    new = np.where(wanted, np.clip(np.ceil(now * _LEAST_STEP).astype(int), now, limit), now)
    for i in np.argsort(errors):  # the last grid may have room for only the worst inputs
        new[i] = new[i] if math.prod(new.tolist()) <= room else now[i]
    if not errors[new > now].max(initial=-1) >= errors[wanted].max(initial=0):
        return None
    step = min(_LEAD * (size / math.prod(counts)) ** (1 / wanted.sum()), _MOST_STEP)
    limit = np.where(wanted, np.minimum(limit, np.ceil(now * step)), now).astype(int)
    rates = np.log(np.clip(errors, 1e-300, _LARGEST_ERROR)) / now
    while True:
        steps = np.minimum(new + 1 + new // 50, limit)
        fits = (steps > new) & (math.prod(new.tolist()) / new * steps <= size)
        if not fits.any():
            return list(new.tolist())
        worst = np.where(fits, rates * new, -np.inf).argmax()
        new[worst] = steps[worst]
