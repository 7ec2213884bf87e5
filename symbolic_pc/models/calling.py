"""Deciding how to call a user's function: which argument gets which input, and how many points.

A function written for one point often runs on arrays too, and then mixes the points, as
``np.linalg.norm([a, b])`` does. So a few points are tried together and alone. Unless the two agree,
the function is called a point at a time.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from ..arithmetic.precise import Array
from ..core.errors import InputError, warn
from ..core.frames import out_of_place
from ..core.messages import listing
from .results import Rows, rows_of_batch, rows_of_point

Style: TypeAlias = Literal["batches", "numbers", "arrays of one"]
"""What the function is given for each input: an array of many points, a single number, or an array
that holds one number.
"""

_RESULT = "The function's result"
_TRIED_ALONE = 3
"""How many of the trial points are also evaluated one at a time."""
_AGREEMENT = 1e-9
"""Values found together and alone may differ by this share of an output's spread. It allows for
sums taken in another order, and no more.
"""
_ROUNDINGS = 64
"""The values may also differ by this many rounding errors of the function's own type."""
_NOT_AN_ARRAY = (IndexError, AttributeError, TypeError)
"""The errors that a function is likely to raise if it gets a number where it expects an array."""

_POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)


@dataclass(frozen=True)
class Call:
    """A user's function, and how to call it.

    Points are passed to it as *columns*: an array with one row for each of the `inputs`.
    """

    function: Callable[..., object]
    inputs: tuple[str, ...]
    positional: tuple[int, ...]
    """For each positional argument, the index of the input that it gets."""
    keywords: tuple[tuple[str, int], ...] = ()
    """For each keyword argument, its name and the index of the input that it gets."""
    style: Style = "batches"

    def __call__(self, columns: Array) -> Rows:
        """Evaluate the function. Any exception that it raises is told at which point it arose."""
        if self.style != "batches":
            return self._one_by_one(columns)
        try:
            result = self._raw(columns)
        except Exception:
            pass  # handled outside, so that the traceback is the one point's alone
        else:
            return rows_of_batch(result, columns.shape[1], _RESULT)
        # Either one point is to blame, or this batch took a branch that is written for one point.
        return replace(self, style="arrays of one")(columns)

    def _raw(self, values: Array) -> object:
        values = values.copy()  # the function may change its arguments
        keywords = {name: values[i] for name, i in self.keywords}
        return self.function(*(values[i] for i in self.positional), **keywords)

    def _one_by_one(self, columns: Array) -> Rows:
        found = [self._alone(point) for point in columns.T]
        for point, rows in zip(columns.T, found, strict=True):
            if rows.names != found[0].names:
                raise InputError(
                    f"The function must return the same outputs at every point. It gave "
                    f"{listing(found[0].names, 3)} {self._where(columns[:, 0])}, but "
                    f"{listing(rows.names, 3)} {self._where(point)}. "
                    "A series needs the same times at every point."
                )
        return Rows(found[0].names, np.hstack([rows.values for rows in found]))

    def _alone(self, point: Array) -> Rows:
        try:
            result = self._raw(point if self.style == "numbers" else point[:, None])
        except Exception as error:
            _locate(error, self._where(point))
            raise
        if self.style == "numbers":
            return rows_of_point(result, _RESULT)
        return rows_of_batch(result, 1, _RESULT)

    def _where(self, point: Array) -> str:
        pairs = zip(self.inputs, point, strict=True)
        return "at " + ", ".join(f"{name} = {float(value)!r}" for name, value in pairs)

    def style_at(self, columns: Array) -> Style:
        """Find the `Style` that suits the function, by trying it at these few points."""
        few = columns[:, :_TRIED_ALONE]
        together = _attempt(lambda: self._in_one_batch(columns))
        alone = _attempt(lambda: replace(self, style="arrays of one")(few))
        if isinstance(together, Rows) and isinstance(alone, Rows) and _agree(together, alone):
            return "batches"
        as_numbers = _attempt(lambda: replace(self, style="numbers")(few))
        if isinstance(as_numbers, Rows):
            return "numbers"
        if isinstance(alone, Rows):
            return "arrays of one"
        if isinstance(together, Rows | InputError):
            return "batches"
        # Every style failed. Choose the one whose error is likeliest to be the function's fault.
        needs_arrays = isinstance(as_numbers, _NOT_AN_ARRAY) and not isinstance(alone, TypeError)
        return "arrays of one" if needs_arrays else "numbers"

    def _in_one_batch(self, columns: Array) -> Rows | None:
        """Evaluate all the points in one call, or give None if only one number comes back."""
        result = self._raw(columns)
        rows = rows_of_batch(result, columns.shape[1], _RESULT)
        return None if (rows.values == rows.values[:, :1]).all() and _is_single(result) else rows


def _is_single(result: object) -> bool:
    parts = result.values() if isinstance(result, dict) else [result]
    return all(np.asarray(part).ndim == 0 for part in parts)


def _attempt(call: Callable[[], Rows | None]) -> Rows | Exception | None:
    try:
        with np.errstate(all="ignore"):
            return call()
    except Exception as error:
        return error


def _agree(together: Rows, alone: Rows) -> bool:
    if together.names != alone.names:
        return False
    if together.values.dtype.kind not in "fiub":
        return bool((together.values[:, :_TRIED_ALONE] == alone.values).all())
    precision = np.finfo(np.result_type(together.values, np.float32)).eps
    first, second = together.values.astype(float), alone.values.astype(float)
    finite = np.where(np.isfinite(first), first, 0)
    allowed = _AGREEMENT * np.ptp(finite, axis=1) + _ROUNDINGS * precision * abs(finite).max(axis=1)
    near = np.isclose(first[:, :_TRIED_ALONE], second, 0, allowed[:, None], equal_nan=True)
    return bool(near.all())


def _locate(error: Exception, place: str) -> None:
    """Add the point to an exception, which keeps its type so that a caller can still catch it."""
    if len(error.args) == 1 and str(error) == error.args[0]:
        error.args = (f"{error} (the function failed {place})",)
    else:
        error.add_note(f"The function failed {place}.")


def call_for(function: Callable[..., object], inputs: Sequence[str]) -> Call:
    """Match the inputs to a function's arguments: by name if it has them all, or else in order."""
    in_order = Call(function, tuple(inputs), tuple(range(len(inputs))))
    try:
        signature = inspect.signature(
            function.pyfunc if isinstance(function, np.vectorize) else function
        )
    except (TypeError, ValueError):
        return in_order  # a compiled function need not tell its signature
    if (named := _by_name(in_order, signature)) is not None:
        return named
    try:
        signature.bind(*inputs)
    except TypeError as error:
        raise InputError(
            f"The function must take one array for each input, or one number for each "
            f"({listing(inputs)}): {error}."
        ) from None
    names = [p.name for p in signature.parameters.values() if p.kind in _POSITIONAL]
    if moved := out_of_place(names, inputs):
        warn(
            f"The function's arguments ({listing(names)}) are not all the inputs' names, so it is "
            f"called in order, and its '{moved[0]}' gets the input "
            f"'{inputs[names.index(moved[0])]}'. Rename its arguments to {listing(inputs)}."
        )
    return in_order


def _by_name(call: Call, signature: inspect.Signature) -> Call | None:
    """Match the inputs to the arguments by name, or return None if they do not fit.

    Arguments are still passed by position while they can be, since a wrapper may take no keywords.
    """
    left = {name: i for i, name in enumerate(call.inputs)}
    positional: list[int] = []
    keywords: dict[str, int] = {}
    for place, parameter in enumerate(signature.parameters.values()):
        # An input called lambda can only be an argument as lambda_.
        name = parameter.name if parameter.name in left else parameter.name.removesuffix("_")
        if name not in left or parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            continue
        if parameter.kind in _POSITIONAL and place == len(positional):
            positional.append(left.pop(name))
        else:
            keywords[parameter.name] = left.pop(name)
    if left and _binds(signature, call.inputs, {}):
        return None
    keywords |= left  # only ** can take these
    if not _binds(signature, positional, keywords):
        return None
    return replace(call, positional=tuple(positional), keywords=tuple(keywords.items()))


def _binds(
    signature: inspect.Signature, positional: Sequence[object], keywords: dict[str, int]
) -> bool:
    try:
        signature.bind(*positional, **keywords)
    except TypeError:
        return False
    return True
