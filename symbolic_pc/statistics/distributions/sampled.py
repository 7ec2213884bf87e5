"""The law of an output from its values at scrambled Sobol' points.

Consecutive *blocks* of those points are evenly spread too, so the scatter between the blocks gives
an error. It errs on the high side, since the whole is more even than a mean of independent blocks.

References
----------
A. B. Owen, *Practical Quasi-Monte Carlo Integration*, 2023, Chapter 17.
"""

from __future__ import annotations

import math

import numpy as np

from ...arithmetic.precise import Array
from .base import Origin, OutputDistribution

_BLOCKS = 16
_STANDARD_ERRORS = 2.5
_LEAST_POINTS = 2
"""The error of a chance is at least that of this many points of the sample."""
_WINDOW = 0.2
"""The density at the median is measured over this many log-odds each way, with 65,536 points."""


class Sampled(OutputDistribution):
    """Empirical quantiles. The density is the mass of a window of ranks over its width."""

    method = "quasi-Monte Carlo"
    _cure = "Keep only one input uncertain, or in Python give spc.distributions more samples."

    def __init__(self, origin: Origin, values: Array) -> None:
        super().__init__(origin)
        order = np.argsort(values)
        self._sorted, self._resolution = values[order], 1 / len(values)
        self._blocks = (order * _BLOCKS // len(values)).astype(np.uint8)

    def _cdf(self, y: Array) -> Array:
        return np.searchsorted(self._sorted, y, side="right") / len(self._sorted)

    def _sf(self, y: Array) -> Array:
        return 1 - self._cdf(y)

    def _quantile(self, p: Array) -> Array:
        return np.interp(p * len(self._sorted) - 0.5, np.arange(len(self._sorted)), self._sorted)

    def _chance_error(self, y: Array) -> Array:
        blocks = [self._sorted[self._blocks == block] for block in range(_BLOCKS)]
        chances = [np.searchsorted(b, y, side="right") / len(b) for b in blocks if len(b)]
        scatter = np.std(chances, axis=0, ddof=1) / math.sqrt(len(chances))
        return np.asarray(_STANDARD_ERRORS * scatter + _LEAST_POINTS * self._resolution)

    def _windows(self, y: Array, widening: float) -> Array:
        """The probabilities at both ends of ten nested windows, with shape (2, 10, len(y)).

        They are even in log-odds, and widen in the tails, where points are few.
        """
        size = len(self._sorted)
        p = np.interp(y, self._sorted, (np.arange(size) + 0.5) / size).clip(1 / size, 1 - 1 / size)
        widest = widening * _WINDOW * (65_536 / size) ** 0.2 / (4 * p * (1 - p)) ** 0.3
        steps = np.multiply.outer(np.outer([-1, 1], np.linspace(0.1, 1, 10)), widest)
        return np.asarray(
            np.clip(1 / (1 + (1 / p - 1) * np.exp(-steps)), 0.5 / size, 1 - 0.5 / size)
        )

    def _pdf(self, y: Array, widening: float = 1) -> Array:
        windows, origin = self._windows(y, widening), self.logarithmic_from()
        ends = self._quantile(windows)
        with np.errstate(divide="ignore", invalid="ignore"):
            if origin is not None:  # across a window, the density of the logarithm changes less
                ends = np.log(np.abs(ends - origin)) * (y - origin)
            density = (windows[1] - windows[0]).sum(axis=0) / (ends[1] - ends[0]).sum(axis=0)
        inside = (self._sorted[0] <= y) & (y <= self._sorted[-1])
        return np.where(inside, np.nan_to_num(density, nan=np.inf, posinf=np.inf), 0)

    def _density_error(self, y: Array, density: Array) -> Array:
        """The bias that wider windows show, and the noise of counting the points in these."""
        below, above = self._windows(y, 1)[:, -1]
        noise = 2 * density / np.sqrt((above - below) * len(self._sorted))
        return np.asarray(np.abs(self._pdf(y, 2) - density) + noise)
