"""The *record* of a refinement: what each finer rule gave, and the digits that they support.

Digits are kept for each output and each *group* of its statistics: a moment, the indices, or the
coefficients. So a kurtosis that will not settle costs the mean nothing.
"""

from __future__ import annotations

import math

import numpy as np

from ...arithmetic.agreement import MARGIN, established, shared_digits, stagnant
from ...arithmetic.precise import Array
from ..statistics import NAMES, Statistics

GROUP_OF = dict(zip(NAMES, (0, 1, 2, 3, 4, 4, 4, 5), strict=True))
"""A *table* of digits has a row for each group, and a column for each output."""
INDICES, COEFFICIENTS = 4, 5


def table_of_moments(digits: Array) -> Array:
    """From digits in the four powers of each output. A moment needs all the lower powers."""
    lowest = np.minimum.accumulate(digits)
    return np.asarray(lowest[[0, 1, 2, 3, 1, 0]])


def by_statistic(table: Array, statistics: Statistics) -> Statistics:
    """A table, spread over the shapes of the statistics."""

    def spread(name: str) -> Array:
        shape = getattr(statistics, name).shape
        return np.broadcast_to(table[GROUP_OF[name]], shape[::-1]).T.copy()

    return Statistics(*map(spread, NAMES))


def agreement(new: Statistics, old: Statistics) -> Array:
    """The table of digits that two sets of statistics share. Two NaNs share them all."""
    table = np.full((COEFFICIENTS + 1, len(new.mean)), np.inf)
    for name, group in GROUP_OF.items():
        rows = zip(getattr(new, name), getattr(old, name), new.scale(name), strict=True)
        table[group] = np.minimum(table[group], [shared_digits(*row) for row in rows])
    return table


class Record:
    """`exists` tells which moments (4, outputs) do. The others are set aside."""

    def __init__(self, exists: Array, digits: int) -> None:
        self._exists, self._digits = exists, digits
        self.found: list[Statistics] = []
        self.history: list[Array] = []
        """The table of each rule's agreement with the one before."""
        self._best: Array = np.zeros((COEFFICIENTS + 1, exists.shape[1]))

    def add(self, statistics: Statistics, ceiling: Array | float = math.inf) -> None:
        """What a finer rule gave, and a table of the most digits that it can have right."""
        self.found.append(statistics.restricted(self._exists))
        if len(self.found) == 1:
            return
        self.history.append(agreement(self.found[-1], self.found[-2]))
        # What was established stands, as far as the finer rule bears it out.
        kept = np.minimum(self._best, self.history[-1])
        self._best = np.maximum(kept, np.minimum(self._supported(), ceiling))

    def _supported(self) -> Array:
        """One comparison counts only for the digits that all of an output's statistics share."""
        history = np.minimum(self.history, 10 * self._digits + 100)
        table = np.zeros(history.shape[1:])
        for group, row in np.ndindex(table.shape):
            table[group, row] = established(history[:, group, row].tolist(), math.inf)
        together = np.minimum(history[-1], history[-1, :COEFFICIENTS].min(axis=0))
        return np.asarray(np.maximum(table, together - MARGIN))

    @property
    def table(self) -> Array:
        """The digits established of the last statistics."""
        return self._best

    def is_finished(self, coefficients: bool) -> bool:
        """Whether every group has its digits, or has stopped gaining."""
        history = np.array(self.history)
        short = np.argwhere(self._best[: COEFFICIENTS + coefficients] < self._digits)
        return bool(self.history) and all(stagnant(history[:, g, r].tolist()) for g, r in short)
