"""Laws of outputs that need no sample: by a change of variables, or by listing every case."""

from __future__ import annotations

import numpy as np

from ...arithmetic.precise import Array
from ...laws import Law
from .base import Origin, OutputDistribution
from .monotone import TAIL, Branches

_LAW_ERROR = 1e-12
"""The relative error of an input's own distribution function."""
_SLOPE_LOSS = 1e4
"""A series' derivative has about this many times its relative error."""


class Transformed(OutputDistribution):
    """The law of an output of one input, as a sum over the branches on which it is monotone."""

    method = "change of variables"
    _cure = "The input's own tails are followed no further."

    def __init__(self, origin: Origin, branches: Branches, law: Law) -> None:
        super().__init__(origin)
        self._branches, self._law = branches, law
        self._masses = self._between(branches.x[:-1], branches.x[1:])
        # Beside a pole, the last panel is unresolved. Its mass counts as a chance error instead.
        self._errors = np.where(self._masses > TAIL, branches.errors, 0)
        self._resolution = 0.0 if np.isfinite(law.bounds).all() else 10 * TAIL

    def _between(self, start: Array, stop: Array) -> Array:
        """The input's mass, from whichever tail keeps its digits."""
        law = self._law
        return np.where(
            start > law.typical, law.sf(start) - law.sf(stop), law.cdf(stop) - law.cdf(start)
        )

    def _pdf(self, y: Array) -> Array:
        which, _, x, slope = self._branches.crossings(y)
        with np.errstate(divide="ignore"):
            density = np.bincount(which, self._law.pdf(x) / np.abs(slope), len(y))
        return np.where(np.isin(y, self._branches.turning_values), np.inf, density)

    def _cdf(self, y: Array) -> Array:
        return self._mass(y, above=False)

    def _sf(self, y: Array) -> Array:
        return self._mass(y, above=True)

    def _mass(self, y: Array, above: bool) -> Array:
        """The chance that the output is above each level y, or else at most y.

        It is that of the branches wholly on that side, plus parts of those that cross the level.
        """
        cuts, ends = self._branches.x, self._branches.y
        bottoms, tops = np.minimum(ends[:-1], ends[1:]), np.maximum(ends[:-1], ends[1:])
        keys = bottoms if above else tops
        order = np.argsort(keys)
        masses, count = self._masses[order], np.searchsorted(keys[order], y, side="right")
        if above:
            whole = np.append(np.cumsum(masses[::-1])[::-1], 0)[count]
        else:
            whole = np.append(0, np.cumsum(masses))[count]
        which, branch, x, _ = self._branches.crossings(y)
        on_left = (ends[branch + 1] > ends[branch]) != above
        part = np.where(on_left, self._between(cuts[branch], x), self._between(x, cuts[branch + 1]))
        parts = np.bincount(which, part * (y[which] < tops[branch]), len(y))
        return np.clip((whole + parts) / self._masses.sum(), 0, 1)

    def _quantile(self, p: Array) -> Array:
        from scipy.optimize.elementwise import find_root

        levels = np.unique(self._branches.y)
        reached = np.maximum.accumulate(self._cdf(levels))
        above = np.minimum(np.searchsorted(reached, p), len(levels) - 1)
        low, high = levels[np.maximum(above - 1, 0)], levels[above]
        root = find_root(lambda y, p: self._cdf(y) - p, (low, high), args=(p,))
        return np.where(p == 1, levels[-1], np.where(root.success, root.x, high))

    def _value_error(self, y: Array) -> Array:
        which, branch, _, _ = self._branches.crossings(y)
        errors = np.zeros(len(y))
        np.maximum.at(errors, which, self._errors[branch])
        return errors

    def _chance_error(self, y: Array) -> Array:
        below, above = self._cdf(y), self._sf(y)
        return np.asarray(
            _LAW_ERROR * np.minimum(below, above) + TAIL * (2 if self._resolution else 0.2)
        )

    def _density_error(self, y: Array, density: Array) -> Array:
        which, branch, _, slope = self._branches.crossings(y)
        relative = np.zeros(len(y))
        with np.errstate(divide="ignore", invalid="ignore"):
            change = np.abs(slope) * self._branches.half[branch]
            np.maximum.at(relative, which, _SLOPE_LOSS * self._errors[branch] / change)
        return np.asarray(density * (relative + _LAW_ERROR))


class Enumerated(OutputDistribution):
    """The outputs at every combination of discrete inputs, of which there may be none."""

    method = "enumeration"

    def __init__(self, origin: Origin, values: Array, chances: Array) -> None:
        super().__init__(origin)
        order = np.argsort(values)
        self._values, chances = values[order], chances[order] / chances.sum()
        self._below = np.append(0, np.cumsum(chances))
        self._above = np.append(np.cumsum(chances[::-1])[::-1], 0)

    def _pdf(self, y: Array) -> Array:
        return np.where(np.isin(y, self._values), np.inf, 0)

    def _cdf(self, y: Array) -> Array:
        return np.minimum(self._below[np.searchsorted(self._values, y, side="right")], 1)

    def _sf(self, y: Array) -> Array:
        return np.minimum(self._above[np.searchsorted(self._values, y, side="right")], 1)

    def _quantile(self, p: Array) -> Array:
        place = np.searchsorted(self._below[1:], p * (1 - 4e-16 * len(self._values)))
        return np.asarray(
            self._values[np.where(p == 1, -1, np.minimum(place, len(self._values) - 1))]
        )
