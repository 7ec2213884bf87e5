"""Batches of values for named parameters, and reading them from the arguments of a user's call."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..arithmetic.kinds import DOUBLE, Arithmetic
from ..arithmetic.precise import Array
from ..core.errors import InputError
from ..core.frames import aligned, columns_of, matched, named_entries
from ..core.messages import brief, listing
from .symbols import ByName, by_name, require

_NOT_REAL = "cmM"
"""numpy's codes for complex numbers, durations and dates, which are refused. A conversion to floats
would drop the imaginary part or the unit of time.
"""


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
        """A phrase such as " at x = 1" that locates one point, for the end of a message."""
        pairs = (f"{name} = {float(column[index]):.6g}" for name, column in self.values.items())
        return f" at {listing(pairs)}" if self.values else ""


def with_keywords(arguments: Sequence[object], keywords: Mapping[str, object]) -> Sequence[object]:
    """A call's arguments, or its keywords as one mapping. A call that has both is refused."""
    if arguments and keywords:
        raise InputError("Give the values as keywords or as arguments, but not both.")
    return [keywords] if keywords else arguments


def by_label(
    values: object, names: Sequence[str], others: Iterable[str] = ()
) -> ByName[object] | None:
    """Values that carry their own names, as a mapping, or None if they carry none.

    A mapping is returned as it is. From a frame or a series, the entries called `names` are taken,
    and any that are called `others`.
    """
    if isinstance(values, Mapping):
        return values
    columns = columns_of(values)
    if columns is not None:
        found = matched(columns, names)
    else:
        found = named_entries(values) or {}
        if not found.keys() & set(names):  # it is labelled by something else, such as the runs
            return None
    return {name: found[name] for name in (*names, *others) if name in found}


def named_values(
    arguments: Sequence[object], names: Sequence[str], others: Iterable[str] = ()
) -> dict[str, object]:
    """Match a call's arguments to `names`.

    The values may come by name, in order, or along the last axis of one array.
    """
    if len(arguments) == 1:
        if (labelled := by_label(arguments[0], names, others)) is not None:
            return by_name(labelled, "the values")
        if len(names) > 1 and (array := doubles(arguments[0], "The values")).shape[-1:] == (
            len(names),
        ):
            arguments = list(np.moveaxis(array, -1, 0))
    if len(arguments) != len(names):
        raise InputError(
            f"Give a mapping from names to values, an array of shape (points, {len(names)}), "
            f"or one value for each of: {listing(names)}."
        )
    return dict(zip(names, arguments, strict=True))


def broadcast(values: ByName[object], names: Sequence[str]) -> tuple[Points, tuple[int, ...]]:
    """A user's values as flat arrays of doubles, and the shape that they broadcast to."""
    given = aligned(by_name(values, "the values"))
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
    """Convert a user's number or array to doubles, with NaN for a masked entry."""
    try:
        if np.asarray(value).dtype.kind not in _NOT_REAL:
            if isinstance(value, np.ma.MaskedArray):
                return np.asarray(np.ma.filled(value.astype(float), np.nan))
            return np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{what} must be real numbers; got {brief(repr(value))}.")
