"""The base class of the laws whose density, distribution function and quantiles come from scipy."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..arithmetic.precise import Array
from .base import Law


class KnownToScipy(Law):
    """A law with a counterpart in ``scipy.stats``, which is imported only when it is needed."""

    def _in_scipy(self) -> tuple[str, tuple[float, ...]]:
        """Return the name of the counterpart in scipy.stats, and its shapes, loc and scale."""
        raise NotImplementedError

    @cached_property
    def _counterpart(self) -> tuple[object, tuple[float, ...]]:
        from scipy import stats

        name, arguments = self._in_scipy()
        return getattr(stats, name), arguments

    def _call(self, method: str, values: Array) -> Array:
        family, arguments = self._counterpart
        return np.asarray(getattr(family, method)(values, *arguments))

    def _pdf(self, x: Array) -> Array:
        with np.errstate(divide="ignore"):  # a density may be infinite at an end
            return self._call("pdf", x)

    def _cdf(self, x: Array) -> Array:
        return self._call("cdf", x)

    def _sf(self, x: Array) -> Array:
        return self._call("sf", x)

    def _quantile(self, p: Array) -> Array:
        return self._call("ppf", p)
