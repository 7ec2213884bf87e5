"""Sobol' indices: the share of the variance that lies in the terms of each set of inputs."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from ..arithmetic.precise import Array
from ..core.errors import InputError, UnknownNameError, listing, suggestion
from ..core.names import Named
from ..core.pickling import DropsCache
from ..formulas.symbols import name_of


@dataclass(frozen=True)
class Indices:
    """First-order and total indices, each with shape (outputs, inputs)."""

    first: Array
    total: Array


@dataclass(frozen=True, eq=False, repr=False)
class SobolIndices(DropsCache):
    inputs: tuple[str, ...]
    _involves: Array
    """Whether each term (terms, inputs) depends on each input."""
    _share: Callable[[Array], Array]
    """The variance shares (outputs, selections) of selections (terms, selections) of the terms."""

    @cached_property
    def first(self) -> Array:
        """The share due to each input alone, with shape (outputs, inputs)."""
        return self._share(self._involves & (self._involves.sum(axis=1) == 1)[:, None])

    @cached_property
    def total(self) -> Array:
        """The share in which each input has any part, with shape (outputs, inputs)."""
        return self._share(self._involves)

    @cached_property
    def interactions(self) -> Mapping[tuple[str, str], Array]:
        """The second-order index of every pair, named in the order of the inputs."""
        return Named({pair: self.interaction(*pair) for pair in combinations(self.inputs, 2)})

    def interaction(self, *inputs: Any) -> Array:
        """The share due to exactly these inputs acting together, for each output."""
        return self._select((self._involves == self._mask(inputs)).all(axis=1))

    def closed(self, *inputs: Any) -> Array:
        """The share explained by these inputs, alone or with one another."""
        return self._select(~self._involves[:, ~self._mask(inputs)].any(axis=1))

    def group_total(self, *inputs: Any) -> Array:
        """The share in which any of these inputs has a part."""
        return self._select(self._involves[:, self._mask(inputs)].any(axis=1))

    def _select(self, terms: Any) -> Array:
        return self._share(terms[:, None])[:, 0]

    def _mask(self, inputs: tuple[Any, ...]) -> Array:
        return np.isin(np.arange(len(self.inputs)), positions(inputs, self.inputs))

    def __repr__(self) -> str:
        return f"<Sobol' indices for {listing(self.inputs)}>"


def positions(chosen: Iterable[Any], inputs: tuple[str, ...]) -> list[int]:
    """Where the chosen inputs stand. They may come one by one or as one collection."""
    names = [
        name_of(key)
        for item in chosen
        for key in (item if isinstance(item, list | tuple | set) else [item])
    ]
    for name in names:
        if name not in inputs:
            raise UnknownNameError(f"'{name}' is not an uncertain input.{suggestion(name, inputs)}")
    if not names or len(set(names)) < len(names):
        raise InputError(f"Name one or more different inputs; got ({listing(names)}).")
    return sorted(inputs.index(name) for name in names)
