"""Accepting data frames as arguments, and giving results as data frames.

A *frame* is any table with named columns: one of pandas, polars or Arrow, or a structured numpy
array. Frames are recognised by their attributes, so pandas is imported only to make one.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from .errors import InputError, SymbolicPCError, warn
from .messages import listing

Frame: TypeAlias = Any
"""A data frame. Its library need not be installed, so it has no better type."""


def columns_of(table: Frame) -> dict[Hashable, Frame] | None:
    """A frame's columns by their labels, or None if the argument is not a frame."""
    labels = getattr(getattr(table, "dtype", None), "names", None)
    if labels is None and len(getattr(table, "shape", ())) == 2:
        labels = getattr(table, "column_names", getattr(table, "columns", None))
    if labels is None:
        return None
    labels = list(labels)
    if len(set(labels)) < len(labels):
        twice = next(label for label in labels if labels.count(label) > 1)
        raise InputError(f"Two columns are both called '{twice}'. Keep one.")
    return {label: table[label] for label in labels}


def row_labels(table: Frame) -> list[Hashable] | None:
    """The index of a pandas frame or series, or None for anything else."""
    index = getattr(table, "index", None)
    return list(index.tolist()) if index is not None and hasattr(index, "tolist") else None


def aligned(parts: Mapping[str, Any]) -> dict[str, Any]:
    """Reorder pandas series to match the first, where they have its labels in another order."""
    first = next(filter(None, map(row_labels, parts.values())), None)
    found = dict(parts)
    for name, part in parts.items():
        labels = row_labels(part)
        if first is None or labels is None or labels == first or len(labels) != len(first):
            continue
        if len(set(labels)) == len(labels) and set(labels) == set(first):
            found[name] = part.loc[first]
    return found


def are_positions(labels: Sequence[Hashable]) -> bool:
    """Whether labels are just 0, 1, 2, …, as a frame has them when it was given none."""
    return all(isinstance(label, int) and label == i for i, label in enumerate(labels))


def named_entries(record: Frame) -> dict[str, object] | None:
    """The entries of a named tuple, or of a series with string labels; None for anything else."""
    if isinstance(record, tuple) and hasattr(record, "_fields"):
        return dict(zip(record._fields, record, strict=True))
    labels = row_labels(record) if len(getattr(record, "shape", ())) == 1 else None
    if not labels or not all(isinstance(label, str) for label in labels):
        return None
    return dict(zip(map(str, labels), record.tolist(), strict=True))


def matched(columns: Mapping[Hashable, object], names: Sequence[str]) -> dict[str, object]:
    """Match a frame's columns to `names`, and return the columns by name.

    If some names are missing, the columns are taken in order, unless a label contradicts that.
    """
    given = {str(label).strip(): column for label, column in columns.items()}
    missing = [name for name in names if name not in given]
    if not missing:
        return given
    finding = f"The columns are {listing(given)}, with none for {listing(map(repr, missing))}"
    if len(given) != len(names) or out_of_place(list(given), names):
        raise InputError(f"{finding}. Name a column after each of: {listing(names)}.")
    if not are_positions(list(columns)):
        warn(f"{finding}, so they are taken in order, as {listing(names)}. Rename them to be sure.")
    return dict(zip(names, given.values(), strict=True))


def out_of_place(given: Sequence[str], names: Sequence[str]) -> list[str]:
    """The `given` labels that resemble one of the `names`, but not the name at their position."""

    def folded(name: str) -> str:
        return name.casefold().strip("_ ")

    known = [folded(name) for name in names]
    pairs = zip(given, known, strict=False)
    return [name for name, own in pairs if folded(name) in known and folded(name) != own]


class Layout(NamedTuple):
    """The columns and the index from which a result's data frame is made."""

    columns: Mapping[Any, object]
    rows: Mapping[str, Sequence[Hashable]]
    """The name and the labels of each level of the rows' index."""


def records_layout(records: Sequence[Mapping[str, object]]) -> Layout:
    """Lay out a frame with a row for each record, and a column for each key."""
    keys = dict.fromkeys(key for record in records for key in record)
    return Layout({key: [record.get(key) for record in records] for key in keys}, {})


class Tabular:
    """A mixin for a result that can be a data frame."""

    def _layout(self) -> Layout:
        raise NotImplementedError

    def to_frame(self) -> Frame:
        """The result as a pandas DataFrame, with its names as labels. It needs pandas.

        Returns
        -------
        pandas.DataFrame
            Statistics have a row for each output, and Sobol' indices one for each output and input.

        Examples
        --------
        >>> inputs = {"x": spc.Normal(0, 1), "y": spc.Normal(0, 1)}
        >>> spc.expand({"z": "3*x + y"}, inputs, degree=1).sobol.to_frame()
                      first  total
        output input
        z      x        0.9    0.9
               y        0.1    0.1
        """
        try:
            import pandas as pd
        except ImportError:
            raise SymbolicPCError("to_frame needs pandas. Run: pip install pandas") from None
        columns, index = self._layout()
        levels = [pd.Index(rows, name=name, tupleize_cols=False) for name, rows in index.items()]
        rows = pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else next(iter(levels), None)
        frame = pd.DataFrame(dict(enumerate(columns.values())), index=rows, copy=True)
        return frame.set_axis(pd.Index(list(columns), tupleize_cols=False), axis=1)
