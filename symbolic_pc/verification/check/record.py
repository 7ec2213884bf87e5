"""The check's stopping rule: how many digits a sequence of finer and finer rules supports.

Digits are kept in a *table*, which has a column for each output and six rows: the mean, the
variance, the skewness, the kurtosis, all the indices, and all the coefficients. So a kurtosis that
will not settle costs the mean nothing.
"""

from __future__ import annotations

import math

import numpy as np

from ...arithmetic.agreement import MARGIN, established, shared_digits, stagnant
from ...arithmetic.precise import Array
from ..statistics import NAMES, Statistics

GROUP_OF = dict(zip(NAMES, (0, 1, 2, 3, 4, 4, 4, 5), strict=True))
"""For each statistic, its row in a table."""
INDICES, COEFFICIENTS = 4, 5


def unlimited_table(outputs: int) -> Array:
    """A table that puts no limit on the digits."""
    return np.full((COEFFICIENTS + 1, outputs), np.inf)


def table_of_moments(digits: Array) -> Array:
    """The table that follows from the digits of the first four powers, with shape (4, outputs). A
    moment needs all the lower powers, the indices need two, and the coefficients one.
    """
    lowest = np.minimum.accumulate(digits)
    return np.asarray(lowest[[0, 1, 2, 3, 1, 0]])


def by_statistic(table: Array, statistics: Statistics) -> Statistics:
    """Spread a table over the shapes of the statistics, so that each number has its own digits."""

    def spread(name: str) -> Array:
        shape = getattr(statistics, name).shape
        return np.broadcast_to(table[GROUP_OF[name]], shape[::-1]).T.copy()

    return Statistics(*map(spread, NAMES))


def _agreement(new: Statistics, old: Statistics) -> Array:
    """The table of digits that two sets of statistics share. Two NaNs share them all."""
    table = unlimited_table(len(new.mean))
    for name, group in GROUP_OF.items():
        rows = zip(getattr(new, name), getattr(old, name), new.scale(name), strict=True)
        table[group] = np.minimum(table[group], [shared_digits(*row) for row in rows])
    return table


class Record:
    """The statistics that each rule gave, and the `table` of digits established for the last.

    `digits` is how many are wanted. Moments that do not exist, by `exists` with shape (4, outputs),
    are set aside.
    """

    def __init__(self, exists: Array, digits: int) -> None:
        self._exists, self._digits = exists, digits
        self.found: list[Statistics] = []
        self.history: list[Array] = []
        """The table of each rule's agreement with the one before."""
        self.table: Array = np.zeros((COEFFICIENTS + 1, exists.shape[1]))

    def add(self, statistics: Statistics, ceiling: Array | float = math.inf) -> None:
        """Add the statistics of a finer rule. `ceiling` is the most digits that they can have
        right.
        """
        self.found.append(statistics.restricted(self._exists))
        if len(self.found) == 1:
            return
        self.history.append(_agreement(self.found[-1], self.found[-2]))
        # What was established stands, as far as the finer rule bears it out.
        kept = np.minimum(self.table, self.history[-1])
        self.table = np.maximum(kept, np.minimum(self._supported(), ceiling))

    def _supported(self) -> Array:
        """The table that the history supports, by the rules of `established`.

        The last comparison is also enough by itself, less a margin, for the digits that all of an
        output's moments and indices share. They are unlikely all to agree by luck.
        """
        history = np.minimum(self.history, 10 * self._digits + 100)
        table = np.zeros(history.shape[1:])
        for group, row in np.ndindex(table.shape):
            table[group, row] = established(history[:, group, row].tolist(), math.inf)
        together = np.minimum(history[-1], history[-1, :COEFFICIENTS].min(axis=0))
        return np.asarray(np.maximum(table, together - MARGIN))

    def is_finished(self, coefficients: bool) -> bool:
        """Whether every row has its digits or has stopped gaining. The coefficients count only if
        `coefficients` is true.
        """
        history = np.array(self.history)
        short = np.argwhere(self.table[: COEFFICIENTS + coefficients] < self._digits)
        return bool(self.history) and all(stagnant(history[:, g, r].tolist()) for g, r in short)
