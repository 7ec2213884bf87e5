"""Many states at once, each held as one integer.

A state's *code* has the variables for its digits, so codes sort as states do. A move changes the
code by a *shift*, and the shifts of synchronised commands add up.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ...arithmetic.precise import Array
from .terms import State

if TYPE_CHECKING:
    from .program import Variable

SMALL = 2**40
"""No sum that a file could hold overflows an int64, if its terms are below this."""


class Coding:
    """The codes of a program's states. They are Python's integers if an int64 is too short."""

    def __init__(self, variables: Sequence[Variable]) -> None:
        self.variables = variables
        self.lows = [int(variable.values[0]) for variable in variables]
        self.highs = [int(variable.values[-1]) for variable in variables]
        self.sizes = [high - low + 1 for low, high in zip(self.lows, self.highs, strict=True)]
        self.strides = [math.prod(self.sizes[place + 1 :]) for place in range(len(variables))]
        largest = max([math.prod(self.sizes), *map(abs, self.lows + self.highs)])
        self.dtype = np.dtype(np.int64 if largest < 2**62 else object)

    def encode(self, states: Iterable[State]) -> list[int]:
        """The code of each."""
        offset = sum(map(int.__mul__, self.strides, self.lows))
        return [sum(map(int.__mul__, self.strides, state)) - offset for state in states]

    def decode(self, listed: Sequence[int] | Array) -> States:
        """The states with these codes."""
        codes = np.array(listed, dtype=self.dtype)
        digits = zip(self.strides, self.sizes, self.lows, strict=True)
        columns = [codes // stride % size + low for stride, size, low in digits]
        values = np.array(columns, dtype=self.dtype).reshape(len(columns), len(codes))
        is_small = np.abs(values).max(initial=0) < SMALL
        values = values.astype(np.int64 if is_small else object, copy=False)
        return States(self, codes, values, np.arange(len(codes)))


@dataclass(frozen=True)
class States:
    """The states at some `positions` of a batch."""

    coding: Coding
    codes: Array
    """Of the whole batch."""
    values: Array
    """Of the whole batch, with a row for each variable."""
    positions: Array

    def __len__(self) -> int:
        return len(self.positions)

    def only(self, chosen: Array) -> States:
        """Those that flags or numbers pick."""
        return replace(self, positions=self.positions[chosen])

    def column(self, place: int) -> Array:
        """One variable in each state, with 0 and 1 for false and true."""
        return self.values[place].take(self.positions)

    def tuples(self) -> list[State]:
        """The states as terms take them."""
        columns = [
            (self.column(place) > 0 if variable.kind == "bool" else self.column(place)).tolist()
            for place, variable in enumerate(self.coding.variables)
        ]
        return list(zip(*columns, strict=True)) if columns else [()] * len(self)

    def distinct(self, places: Iterable[int]) -> tuple[list[State], Array]:
        """A state for each combination of values in some places, and the number of each state's."""
        coding = self.coding
        keys = np.zeros(len(self), dtype=coding.dtype)
        for place in places:
            digits = self.column(place).astype(coding.dtype, copy=False) - coding.lows[place]
            keys += digits * coding.strides[place]
        _, first, numbers = np.unique(keys, return_index=True, return_inverse=True)
        return self.only(first).tuples(), numbers

    def describe(self, state: State) -> str:
        """A state, for a message."""
        pairs = zip(self.coding.variables, state, strict=True)
        return f"({', '.join(f'{v.name}={str(value).lower()}' for v, value in pairs)})"
