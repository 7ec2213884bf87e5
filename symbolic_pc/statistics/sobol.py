"""Sobol' indices: the share of the variance that lies in the terms of each set of inputs."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..arithmetic.precise import Array
from ..core.digits import supported
from ..core.errors import InputError, UnknownNameError
from ..core.mappings import Named
from ..core.messages import listing, suggestion
from ..core.pickling import DropsCache
from ..formulas.symbols import Name, name_of
from .estimates import Selector
from .frames import Axes, IndexTable

Names: TypeAlias = Name | Iterable[Name]


@dataclass(frozen=True, eq=False, repr=False)
class SobolIndices(DropsCache, IndexTable):
    """The shares of each output's variance that are due to the inputs, alone and together.

    Attributes
    ----------
    inputs : tuple of str
        The names of the inputs.
    first, total : numpy.ndarray
        With shape (outputs, inputs).
    interactions : mapping of (str, str) to numpy.ndarray
        The index of every pair.

    References
    ----------
    .. [1] B. Sudret, "Global sensitivity analysis using polynomial chaos expansions", Reliability
       Engineering and System Safety 93, 2008.

    Examples
    --------
    >>> inputs = {"x": spc.Normal(0, 1), "y": spc.Normal(0, 1)}
    >>> sobol = spc.expand("x + x*y", inputs, degree=2).sobol
    >>> sobol.first.round(12), sobol.total.round(12)
    (array([[0.5, 0. ]]), array([[1. , 0.5]]))
    """

    _names: Axes
    _share: Callable[[Selector], Array]
    _errors: Callable[[], SobolIndices] | None = None
    """Gives the indices' errors, which decide how many digits a table shows."""

    @property
    def inputs(self) -> tuple[str, ...]:
        """The names of the inputs."""
        return self._names.inputs

    @cached_property
    def first(self) -> Array:
        """The share due to each input alone, with shape (outputs, inputs)."""
        return self._share(lambda groups: groups & (groups.sum(axis=1) == 1)[:, None])

    @cached_property
    def total(self) -> Array:
        """The share in which each input has any part, with shape (outputs, inputs)."""
        return self._share(total_groups)

    @cached_property
    def interactions(self) -> Mapping[tuple[str, str], Array]:
        """The second-order index of every pair, named in the order of the inputs."""
        return Named({pair: self.interaction(*pair) for pair in combinations(self.inputs, 2)})

    def interaction(self, *inputs: Names) -> Array:
        """The share due to exactly these inputs acting together.

        Parameters
        ----------
        *inputs : str or sympy.Symbol
            One or more, one by one or as a list.

        Returns
        -------
        numpy.ndarray
            With shape (outputs,).

        Examples
        --------
        >>> inputs = dict.fromkeys("xyz", spc.Normal(0, 1))
        >>> spc.expand("x + x*y", inputs, degree=2).sobol.interaction("x", "y").round(12)
        array([0.5])
        """
        return self._select(lambda groups: (groups == self._mask(inputs)).all(axis=1))

    def closed(self, *inputs: Names) -> Array:
        """The share explained by these inputs, alone or with one another.

        Parameters
        ----------
        *inputs : str or sympy.Symbol
            One or more, one by one or as a list.

        Returns
        -------
        numpy.ndarray
            With shape (outputs,).

        Examples
        --------
        >>> inputs = dict.fromkeys("xyz", spc.Normal(0, 1))
        >>> spc.expand("x + y*z", inputs, degree=2).sobol.closed("x", "y").round(12)
        array([0.5])
        """
        return self._select(lambda groups: ~groups[:, ~self._mask(inputs)].any(axis=1))

    def group_total(self, *inputs: Names) -> Array:
        """The share in which any of these inputs has a part.

        Parameters
        ----------
        *inputs : str or sympy.Symbol
            One or more, one by one or as a list.

        Returns
        -------
        numpy.ndarray
            With shape (outputs,).

        Examples
        --------
        >>> inputs = dict.fromkeys("xyz", spc.Normal(0, 1))
        >>> spc.expand("x + y*z", inputs, degree=2).sobol.group_total("x", "y").round(12)
        array([1.])
        """
        return self._select(lambda groups: groups[:, self._mask(inputs)].any(axis=1))

    def _select(self, select: Callable[[Array], ArrayLike]) -> Array:
        return self._share(lambda groups: np.reshape(select(groups), (-1, 1)))[:, 0]

    def _mask(self, inputs: Iterable[Names]) -> Array:
        return np.isin(np.arange(len(self.inputs)), positions(inputs, self.inputs))

    def _cells(self) -> list[list[str]]:
        if self._errors is None:
            return super()._cells()
        errors = self._errors()
        return [
            index_cells(self.first.ravel(), errors.first.ravel()),
            index_cells(self.total.ravel(), errors.total.ravel()),
        ]

    def __repr__(self) -> str:
        return f"<Sobol' indices for {listing(self.inputs)}>"


def index_cells(indices: Array, errors: Array) -> list[str]:
    """Some Sobol' indices, with the digits that their errors support."""
    return [supported(y, error, ".4f") for y, error in zip(indices, errors, strict=True)]


def total_groups(groups: Array) -> Array:
    """The `Selector` of the total indices."""
    return groups


def positions(chosen: Iterable[Names], inputs: tuple[str, ...]) -> list[int]:
    """Where the chosen inputs stand. They may come one by one or as one collection."""
    names: list[str] = []
    for item in chosen:
        is_several = isinstance(item, Iterable) and not isinstance(item, str | bytes)
        names += map(name_of, item if is_several else [item])
    for name in names:
        if name not in inputs:
            raise UnknownNameError(f"'{name}' is not an uncertain input.{suggestion(name, inputs)}")
    if not names or len(set(names)) < len(names):
        raise InputError(f"Name one or more different inputs; got ({listing(names)}).")
    return sorted(inputs.index(name) for name in names)
