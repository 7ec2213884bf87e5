"""Batches of values for named parameters."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arithmetic.precise import Array
from ..core.errors import InputError, brief, listing, suggestion
from .symbols import by_name


@dataclass(frozen=True)
class Points:
    """A batch of parameter values: one flat array of `size` entries for each name."""

    values: Mapping[str, Array]
    size: int
    precise: bool = False

    def take(self, which: Any) -> Points:
        size = len(range(self.size)[which]) if isinstance(which, slice) else len(which)
        return Points(
            {name: column[which] for name, column in self.values.items()}, size, self.precise
        )

    def where(self, index: int) -> str:
        """Words that locate one point, to end a message."""
        pairs = (f"{name} = {float(column[index]):.6g}" for name, column in self.values.items())
        return f" at {listing(pairs)}" if self.values else ""


def require(needed: Iterable[str], given: Iterable[str], what: str) -> None:
    """Refuse a missing parameter, pointing at the given name that may be its misspelling."""
    needed, given = list(needed), list(given)
    missing = [name for name in needed if name not in given]
    if missing:
        extra = [name for name in given if name not in needed]
        advice = (
            f" '{extra[0]}' is given but not used.{suggestion(extra[0], missing)}" if extra else ""
        )
        raise InputError(
            f"No {what} is given for {listing(repr(name) for name in missing)}.{advice}"
        )


def named_values(arguments: Sequence[Any], names: Sequence[str]) -> dict[str, Any]:
    """The arguments of a call that takes a mapping, or one value for each name."""
    if len(arguments) == 1 and isinstance(arguments[0], Mapping):
        return by_name(arguments[0], "the values")
    if len(arguments) != len(names):
        raise InputError(
            f"Give a mapping from names to values, or one value for each of: {listing(names)}."
        )
    return dict(zip(names, arguments, strict=True))


def broadcast(values: Mapping[Any, Any], names: Sequence[str]) -> tuple[Points, tuple[int, ...]]:
    """A user's values as flat arrays of doubles, and the shape that they broadcast to."""
    given = by_name(values, "the values")
    require(names, given, "value")
    arrays = {}
    for name, value in given.items():
        try:
            if np.iscomplexobj(value):
                raise TypeError
            arrays[name] = np.asarray(value, dtype=float)
        except (TypeError, ValueError):
            raise InputError(
                f"The value of '{name}' must be real numbers; got {brief(repr(value))}."
            ) from None
    try:
        shape = np.broadcast_shapes(*(array.shape for array in arrays.values()))
    except ValueError:
        shapes = listing(f"{name} {array.shape}" for name, array in arrays.items())
        raise InputError(f"The shapes of the values do not broadcast together: {shapes}.") from None
    columns = {name: np.broadcast_to(arrays[name], shape).reshape(-1) for name in names}
    return Points(columns, int(np.prod(shape))), shape
