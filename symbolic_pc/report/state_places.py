"""Where the states of a chain go in its diagram, so that few arrows cross.

A place is a complex number, in units of the distance between neighbouring states on a line.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from itertools import combinations

import numpy as np

from ..arithmetic.precise import Array

_SPACING = 1.55
"""The distance between neighbouring states on a ring. On a line or a grid it is 1."""
_CLEARANCE = 0.3
"""An arrow that passes closer than this to the centre of a state counts as passing through it."""
_MAX_SEARCHED_STATES, _MAX_SEARCHED_LINKS, _RESTARTS = 14, 40, 6
"""The largest diagram whose order on a ring is searched for, and the number of random restarts."""


def state_places(states: Sequence[Hashable], moves: Sequence[tuple[int, int]]) -> Array:
    """Place the states: pairs of numbers on a grid, numbers on a line, and others on a ring.

    Numbers go on a ring too, if arrows would cross on a line and would not on the ring.
    """
    if all(map(_is_pair_of_numbers, states)):
        columns = np.array(states, dtype=int).T
        ranks = [np.unique(column, return_inverse=True)[1] for column in columns]
        across, down = sorted(ranks, key=lambda rank: -rank.max())  # the longer side lies across
        return np.asarray(across - 1j * down)
    line = np.arange(len(states)) + 0j
    are_numbers = all(isinstance(state, int) for state in states)
    if len(states) <= 2 or (are_numbers and not _arches_cross(moves)):
        return line
    links = np.unique(np.sort(np.reshape([m for m in moves if m[0] != m[1]], (-1, 2))), axis=0)
    places = _ring_places(len(states), links.astype(int))
    return line if are_numbers and _clutter(places, links) >= 1 else places


def _is_pair_of_numbers(state: Hashable) -> bool:
    return isinstance(state, tuple) and len(state) == 2 and all(isinstance(x, int) for x in state)


def _arches_cross(moves: Sequence[tuple[int, int]]) -> bool:
    """Whether arrows cross on a line of states, with rightward ones above and others below."""
    return any(
        i < k < j < m or m < j < k < i or k < i < m < j or j < m < i < k
        for (i, j), (k, m) in combinations(moves, 2)
    )


def _ring(count: int) -> Array:
    angles = np.pi / 2 - 2 * np.pi * np.arange(count) / count  # clockwise from the top
    return np.asarray(np.exp(1j * angles) * _SPACING / 2 / np.sin(np.pi / count))


def _ring_places(count: int, links: Array) -> Array:
    """Search for the best order on a ring. One state goes in the centre if that saves crossings."""
    if count > _MAX_SEARCHED_STATES or len(links) > _MAX_SEARCHED_LINKS:
        return _ring(count)
    best, rng = _improved_by_swaps(_ring(count), links), np.random.default_rng(0)
    wheel = _ring(count - 1)
    wheel = np.append(wheel * max(1, _SPACING / abs(wheel[0])), 0)
    for start in [_ring(count)] * _RESTARTS + [wheel] * _RESTARTS:
        if _clutter(best, links) < 1:
            break
        found = _improved_by_swaps(rng.permutation(start), links)
        if int(_clutter(found, links)) < int(_clutter(best, links)):
            best = found
    return best


def _improved_by_swaps(places: Array, links: Array) -> Array:
    """Swap pairs of states for as long as that lowers the `_clutter`."""
    least, has_improved = _clutter(places, links), True
    while has_improved:
        has_improved = False
        for pair in map(list, combinations(range(len(places)), 2)):
            swapped = places.copy()
            swapped[pair] = places[pair[::-1]]
            if (clutter := _clutter(swapped, links)) < least - 1e-9:
                places, least, has_improved = swapped, clutter, True
    return places


def _clutter(places: Array, links: Array) -> float:
    """Score a layout: 1 for each crossing, and 2 for each link that passes through a state.

    A small fraction is added for the links' total length, to break ties.
    """
    starts, ends = places[links].T[:, :, None]
    seen = (places - starts) / (ends - starts)  # each link's view, in which it runs from 0 to 1
    sides = np.sign(seen.imag.round(9))
    straddles = sides[:, links[:, 0]] * sides[:, links[:, 1]] < 0
    lengths = abs(ends - starts)
    grazed = (abs(seen.imag) * lengths < _CLEARANCE) & (abs(seen.real - 0.5) < 0.49)
    return float((straddles & straddles.T).sum() / 2 + 2 * grazed.sum() + lengths.sum() / 1000)
