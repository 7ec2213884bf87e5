"""Reading what a user's function returns, or a user's table of values, as named rows of numbers.

A name may hold a *series*, such as a temperature at eleven times. Its entries become the outputs
``T[0]``, ``T[1]``, …
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..arithmetic.precise import Array
from ..core.errors import InputError
from ..core.frames import aligned, are_positions, columns_of, named_entries

_USE_NAMES = 'Return each part under a name, as in {"T": values}, and leave out the times.'


class Rows(NamedTuple):
    """The names of some outputs, and their values at some points."""

    names: tuple[str, ...]
    values: Array
    """The values, with shape (outputs, points)."""


def rows_of_batch(result: object, size: int, what: str) -> Rows:
    """Read the result for a batch: an array with the points first, or names for such arrays."""
    rule = (
        f"{what} must be an array with the {size} points first, or a mapping of names to such "
        "arrays"
    )
    parts = _named_parts(result)
    if parts is None:
        name = getattr(result, "name", None)  # a pandas Series has a name
        parts = {name if isinstance(name, str) else "y": _unnamed(result, size, rule)}
    arrays = {name: _array(part, rule) for name, part in parts.items()}
    for name, array in arrays.items():
        if array.shape[:1] not in ((), (size,)):
            raise InputError(f"{rule}; '{name}' has shape {array.shape}.")
    spread = {name: np.broadcast_to(a, (size, *a.shape[1:])) for name, a in arrays.items()}
    return _flattened(spread, rule)


def rows_of_point(result: object, what: str) -> Rows:
    """Read the result for one point: a number, a list, or names for numbers and series."""
    rule = (
        f"{what} at one point must be a number, a list of numbers, or a mapping of names to those"
    )
    parts = named_entries(result) or _named_parts(result)
    is_named = parts is not None
    arrays = {}
    for name, part in (parts if parts is not None else {"y": result}).items():
        array = _array(part, rule)
        array = array[0] if array.shape[:1] == (1,) else array
        if array.ndim > 1 and not is_named:
            raise InputError(f"{rule}; got shape {array.shape}. {_USE_NAMES}")
        arrays[name] = np.asarray(array)[None]
    return _flattened(arrays, rule)


def _named_parts(result: object) -> dict[str, object] | None:
    if isinstance(result, Mapping):
        return aligned({str(name): part for name, part in result.items()})
    columns = columns_of(result)
    if columns is not None and not are_positions(list(columns)):
        return {str(name): column for name, column in columns.items()}
    return named_entries(result) if isinstance(result, tuple) else None


def _unnamed(result: object, size: int, rule: str) -> Array:
    array = _array(result, rule)
    if array.ndim > 2 or array.shape[:1] not in ((), (size,)):
        advice = f" {_USE_NAMES}" if array.ndim > 2 else ""
        raise InputError(f"{rule}; got shape {array.shape}.{advice}")
    if isinstance(result, list | tuple) and array.shape == (size, size) and size > 1:
        raise InputError(
            f"{rule}; a list of {size} arrays of {size} could be either way round. Use a mapping."
        )
    return array


def _array(part: object, rule: str) -> Array:
    """Convert one part of a result to an array, with NaN for a masked entry.

    `rule` says what is expected, and starts the message if the part is refused.
    """
    if part is None:
        raise InputError(f"{rule}; got None.")
    try:
        array = part if np.ma.isMaskedArray(part) else np.asarray(part)
        assert isinstance(array, np.ndarray)
        is_ragged = array.dtype == object and any(np.ndim(item) for item in array.flat)
    except ValueError:
        is_ragged = True
    if is_ragged:
        raise InputError(
            f"{rule}; its parts have different lengths. A series needs the same times at every "
            f"point. {_USE_NAMES}"
        )
    if array.dtype.kind in "mM":
        raise InputError(f"{rule}; got durations or dates. Give them as numbers, in your own unit.")
    if np.ma.is_masked(array):
        return np.asarray(np.ma.filled(array.astype(np.result_type(array, float)), np.nan))
    return np.asarray(array)


def _flattened(arrays: Mapping[str, Array], rule: str) -> Rows:
    """Make one row for each entry of each named array. Each array has the points first."""
    names = [
        f"{name}[{','.join(map(str, index))}]" if index else name
        for name, array in arrays.items()
        for index in np.ndindex(array.shape[1:])
    ]
    if not names:
        raise InputError(f"{rule}; got no outputs.")
    if len(set(names)) < len(names):
        raise InputError(f"{rule}; two outputs have the same name.")
    rows = [
        np.moveaxis(array, 0, -1).reshape(-1, len(array)) for array in arrays.values() if array.size
    ]
    return Rows(tuple(names), np.concatenate(rows) if rows else np.empty((len(names), 0)))
