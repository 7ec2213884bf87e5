"""The table of transition probabilities and rewards of the unreliable M/G/1/N queue.

A *step* is one service or one repair. Its *room* is the number of customers who can still join when
it starts. The table has `capacity + 1` rows in each `Block`. Times are in units of the mean time
between arrivals, so that the mean length of a period is the mean number of arrivals in it.

The same code makes the table from numbers and from formulas.
"""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ...arithmetic.precise import Array
from ..arrivals.counts import Counts


class Block(IntEnum):
    """What row k of each block holds."""

    MOVE = 0
    """The chance that a step ends k − 1 customers above its start, short of the last states."""
    LAST = 1
    """The chance that a step with room k ends with `capacity` − 1 customers."""
    FULL = 2
    """The chance that it ends with `capacity`. That takes a customer who waits after a repair."""
    TIME_FULL = 3
    """The mean time for which the queue is full, in a step with room k."""
    CUSTOMER_TIME = 4
    """The mean integral of the number of customers over such a step."""
    BUSY = 5
    """In row `SERVING` the mean time that a step spends serving, and in `BROKEN` under repair."""


SERVING, BROKEN = 0, 1


class StepCounts(NamedTuple):
    """The arrivals in each kind of step, and the chance of each kind."""

    service: Counts
    repair: Counts
    no_breakdown: Array
    breakdown: Array


def build_table(counts: StepCounts, waits: bool) -> Array:
    """All the rows. `waits` says whether a customer who meets a breakdown stays."""
    service, repair, q, p = counts
    by_repair = p * repair.exactly
    repair_fills = p * repair.at_least
    zero = by_repair[:1] * 0
    if waits:  # no one leaves after a repair, so it ends one state higher than a service would
        by_repair = np.concatenate([zero, by_repair[:-1]])

    full_in_service = _weighted(q, service.overflow)
    full_in_repair = _weighted(p, repair.overflow)
    time_full = full_in_service + full_in_repair

    # Those present at the start stay for the whole step, whose length is the time full with no
    # room. The jth arrival stays for the time full with room j.
    present = np.arange(len(time_full))[::-1].astype(time_full.dtype)
    if time_full.ndim == 2:
        present = present[:, None]
    of_arrivals = np.cumsum(np.concatenate([zero, time_full[1:]]), axis=0)

    blocks = {
        Block.MOVE: q * service.exactly + by_repair,
        Block.LAST: q * service.at_least + (by_repair if waits else repair_fills),
        Block.FULL: repair_fills,
        Block.TIME_FULL: time_full,
        Block.CUSTOMER_TIME: present * time_full[:1] + of_arrivals,
        Block.BUSY: np.concatenate([full_in_service[:1], full_in_repair[:1], by_repair[2:] * 0]),
    }
    return np.concatenate([blocks[block] for block in Block])


def _weighted(chance: Array, times: Array) -> Array:
    """The product, with 0·∞ = 0: a repair that never starts may be endless."""
    return np.where(chance == 0, chance, chance * times)
