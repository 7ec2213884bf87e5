"""Exact rates, probabilities and rewards in arrays.

Exact arithmetic is slow, and a model has few distinct values. So each is numbered, arrays hold
those *rows*, and an operation is done once for each distinct pair.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable

import numpy as np

from ...arithmetic.precise import Array
from .values import Value, plain

ZERO, ONE = 0, 1
"""The rows of those two values."""


class Weights:
    """The values that have been met."""

    def __init__(self) -> None:
        self.values: list[Value] = [0, 1]
        self._rows: dict[Value, int] = {0: ZERO, 1: ONE}

    def rows(self, values: Iterable[Value]) -> Array:
        """The row of each value."""
        found = []
        for value in values:
            found.append(self._rows.setdefault(value, len(self.values)))
            if found[-1] == len(self.values):
                self.values.append(value)
        return np.array(found, dtype=np.intp)

    def combined(self, operation: Callable[[Value, Value], Value], a: Array, b: Array) -> Array:
        """The rows of an operation's results."""
        count, values = len(self.values), self.values
        pairs, numbers = np.unique(a * count + b, return_inverse=True)
        operands = (divmod(pair, count) for pair in pairs.tolist())
        return self.rows(plain(operation(values[i], values[j])) for i, j in operands)[numbers]

    def products(self, a: Array, b: Array) -> Array:
        """The rows of the products."""
        if (a == ONE).all() or (b == ONE).all():
            return a * b
        return self.combined(operator.mul, a, b)

    def totals(self, keys: Array, rows: Array) -> tuple[Array, Array]:
        """The distinct keys in order, and for each the row of the sum of its values."""
        order = np.argsort(keys, kind="stable")
        keys, rows = keys[order], rows[order]
        while (repeats := np.flatnonzero(keys[1:] == keys[:-1]) + 1).size:
            # Every second value of a key joins the one before it, which halves their number.
            second = repeats[(repeats - np.searchsorted(keys, keys[repeats])) % 2 == 1]
            rows[second - 1] = self.combined(operator.add, rows[second - 1], rows[second])
            keys, rows = np.delete(keys, second), np.delete(rows, second)
        return keys, rows

    def total_for_each(self, count: int, keys: Array, rows: Array) -> Array:
        """The same for every key below `count`, of which some may have no value."""
        result = np.full(count, ZERO, dtype=np.intp)
        present, sums = self.totals(keys, rows)
        result[present] = sums
        return result
