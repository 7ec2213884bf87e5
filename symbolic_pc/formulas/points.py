"""Batches of values for named parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..arithmetic.kinds import DOUBLE, Arithmetic
from ..arithmetic.precise import Array
from ..core.errors import InputError
from ..core.messages import brief, listing
from .symbols import ByName, by_name, require


@dataclass(frozen=True)
class Points:
    """A batch of parameter values: one flat array of `size` numbers for each name."""

    values: Mapping[str, Array]
    size: int
    arithmetic: Arithmetic = DOUBLE

    def take(self, which: slice | Array) -> Points:
        """The points in a slice, or at an array of positions."""
        size = len(range(self.size)[which]) if isinstance(which, slice) else len(which)
        values = {name: column[which] for name, column in self.values.items()}
        return Points(values, size, self.arithmetic)

    def to(self, arithmetic: Arithmetic) -> Points:
        """The same points in another arithmetic."""
        if arithmetic is self.arithmetic:
            return self
        values = {name: arithmetic.array(column) for name, column in self.values.items()}
        return Points(values, self.size, arithmetic)

    def where(self, index: int) -> str:
        """Words that locate one point, to end a message."""
        pairs = (f"{name} = {float(column[index]):.6g}" for name, column in self.values.items())
        return f" at {listing(pairs)}" if self.values else ""


def named_values(arguments: Sequence[object], names: Sequence[str]) -> dict[str, object]:
    """The arguments of a call that takes a mapping, or one value for each name."""
    if len(arguments) == 1 and isinstance(arguments[0], Mapping):
        return by_name(arguments[0], "the values")
    if len(arguments) != len(names):
        raise InputError(
            f"Give a mapping from names to values, or one value for each of: {listing(names)}."
        )
    return dict(zip(names, arguments, strict=True))


def broadcast(values: ByName[object], names: Sequence[str]) -> tuple[Points, tuple[int, ...]]:
    """A user's values as flat arrays of doubles, and the shape that they broadcast to."""
    given = by_name(values, "the values")
    require(names, given, "value")
    arrays = {name: doubles(value, f"The value of '{name}'") for name, value in given.items()}
    try:
        shape = np.broadcast_shapes(*(array.shape for array in arrays.values()))
    except ValueError:
        shapes = listing(f"{name} {array.shape}" for name, array in arrays.items())
        raise InputError(f"The shapes of the values do not broadcast together: {shapes}.") from None
    columns = {name: np.broadcast_to(arrays[name], shape).reshape(-1) for name in names}
    return Points(columns, int(np.prod(shape))), shape


def doubles(value: object, what: str) -> Array:
    """A user's number or array as doubles."""
    try:
        if not np.iscomplexobj(np.asarray(value)):
            return np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{what} must be real numbers; got {brief(repr(value))}.")
