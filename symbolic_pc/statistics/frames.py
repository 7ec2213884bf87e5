"""Statistics and Sobol' indices as data frames, and the indices as a table in a notebook."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple, Protocol

import numpy as np

from ..arithmetic.precise import Array
from ..core.frames import Layout, Tabular
from ..core.tables import Table, number

_ALL_MOMENTS = ("mean", "variance", "sd", "skewness", "kurtosis")


class _Indices(Protocol):
    @property
    def first(self) -> Array: ...
    @property
    def total(self) -> Array: ...


class Axes(NamedTuple):
    """What lies along the axes of a result's arrays."""

    outputs: tuple[str, ...]
    inputs: tuple[str, ...]


class IndexTable(Tabular):
    """A mixin for Sobol' indices. Its frame has a row for each output and input."""

    _names: Axes

    def _columns(self) -> dict[str, Array]:
        return {kind: getattr(self, kind).ravel() for kind in ("first", "total")}

    def _layout(self) -> Layout:
        outputs, inputs = self._names
        index = {
            "output": [name for name in outputs for _ in inputs],
            "input": inputs * len(outputs),
        }
        return Layout(self._columns(), index)

    def _cells(self) -> list[list[str]]:
        """The text of each cell in each of the `_columns`."""
        return [list(map(_cell, column)) for column in self._columns().values()]

    def _repr_html_(self) -> str:
        pairs = product(*self._names)
        rows = [[*pair, *cells] for pair, *cells in zip(pairs, *self._cells(), strict=True)]
        header = ["output", "input", "first order", "total"]
        return Table("Sobol' indices", header, rows, text_columns=2).html()


def _cell(value: object) -> str:
    if isinstance(value, np.floating):
        return number(value, ".3g")
    return "unknown" if value is None else str(value)


def statistics_layout(
    result: object, outputs: Sequence[str], inputs: Sequence[str], sobol: _Indices | None
) -> Layout:
    """A row for each output, with the result's moments, and indices as audit names them."""
    columns = {name: getattr(result, name) for name in _ALL_MOMENTS if hasattr(result, name)}
    if sobol is not None:
        for letters, indices in (("S", sobol.first), ("ST", sobol.total)):
            columns |= {f"{letters}[{name}]": indices[:, j] for j, name in enumerate(inputs)}
    return Layout(columns, {"output": outputs})
