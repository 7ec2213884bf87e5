"""What the law of an output offers, and how its errors follow from one another.

A method has two kinds of error. A *value error* moves the output at each point of the inputs, as a
polynomial does that stands in for the model. A *chance error* misweighs those points, as a sample
does. Either shows in both the quantiles and the distribution function.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...arithmetic.precise import Array
from ...core.errors import PrecisionError, warn
from ...laws.base import checked_probabilities

_ROUNDING = 2e-14
"""The relative rounding error in the model's values."""
_DOUBTFUL = 0.25
"""A quantile warns if its error passes this share of the spread of the law around it."""
_DECADES = 300
"""Values span orders of magnitude if their 98% and 2% quantiles differ by this factor."""


class Origin(NamedTuple):
    """Where an output's values come from."""

    name: str
    low: float
    high: float
    """Bounds that the model's output keeps."""
    distance: float | None
    """The L2 distance of the polynomial from the model, or None for the model itself."""
    left_out: float
    """The chance of the inputs at which the model is not defined."""


class OutputDistribution(ABC):
    """The law of one output. Its methods mean what a `Law`'s do, and broadcast.

    Attributes
    ----------
    method : str
        "change of variables" with one input, "enumeration" with discrete ones, and otherwise
        "quasi-Monte Carlo".
    source : str
        "model", or "expansion" if its polynomial stands in.

    Examples
    --------
    >>> spc.distributions("x^2", {"x": spc.Uniform(0, 1)})["y"]
    <Distribution by change of variables: median 0.25>
    """

    method: str
    _resolution = 0.0
    """The least chance that the method can tell from zero."""
    _cure = ""

    def __init__(self, origin: Origin) -> None:
        self._origin = origin

    @property
    def source(self) -> str:
        """What was evaluated: "model" or "expansion"."""
        return "model" if self._origin.distance is None else "expansion"

    def pdf(self, y: ArrayLike) -> Array:
        """The density, which is infinite where the output turns round.

        Parameters
        ----------
        y : array_like
            Values of the output.

        Returns
        -------
        numpy.ndarray
            With the shape of `y`.

        Examples
        --------
        >>> spc.distributions("x^2", {"x": spc.Uniform(0, 1)})["y"].pdf([0.25]).round(9)
        array([1.])
        """
        return _shaped(self._pdf, y)

    def cdf(self, y: ArrayLike) -> Array:
        """The chance that the output is at most `y`. It warns if that is too small to measure.

        Parameters
        ----------
        y : array_like
            Values of the output.

        Returns
        -------
        numpy.ndarray
            With the shape of `y`.

        Examples
        --------
        >>> spc.distributions("x^2", {"x": spc.Uniform(0, 1)})["y"].cdf([0.25]).round(9)
        array([0.5])
        """
        return self._tail(self._cdf, y, np.asarray(y, dtype=float) > self._origin.low, "is at most")

    def sf(self, y: ArrayLike) -> Array:
        """The chance that the output exceeds a limit. It warns if that is too small to measure.

        Parameters
        ----------
        y : array_like
            Limits.

        Returns
        -------
        numpy.ndarray
            With the shape of `y`. Its error is `cdf_error`.

        Examples
        --------
        >>> law = spc.distributions("exp(x)", {"x": spc.Normal(0, 1)})["y"]
        >>> f"{law.sf(400):.3g}"
        '1.04e-09'
        """
        return self._tail(self._sf, y, np.asarray(y, dtype=float) < self._origin.high, "exceeds")

    def _tail(
        self, chance: Callable[[Array], Array], y: ArrayLike, is_possible: Array, verb: str
    ) -> Array:
        chances = _shaped(chance, y)
        if (unseen := (chances < self._resolution) & is_possible).any():
            limit = np.asarray(y)[unseen][np.asarray(chances)[unseen].argmax()]
            warn(
                f"The chance that {self._origin.name} {verb} {limit:g} is too small to measure: "
                f"all that is known is that it is below about {3 * self._resolution:.1g}. "
                f"{self._cure}"
            )
        return chances

    def quantile(self, probability: ArrayLike) -> Array:
        """The least value at which the distribution function reaches a probability.

        Parameters
        ----------
        probability : array_like
            From 0 to 1. Those two give the extremes that were met, not the ends of the support.

        Returns
        -------
        numpy.ndarray
            With the shape of `probability`.

        Raises
        ------
        PrecisionError
            If a probability lies further into a tail than the method reaches.

        Examples
        --------
        >>> spc.distributions("x^2", {"x": spc.Uniform(0, 1)})["y"].quantile([0.5]).round(9)
        array([0.25])
        """
        p = checked_probabilities(np.asarray(probability, dtype=float))
        inner = p[(p > 0) & (p < 1)]
        tail = np.minimum(inner, 1 - inner)
        if (tail < self._resolution).any():
            raise PrecisionError(
                f"The {inner[tail.argmin()]:.12g} quantile of {self._origin.name} lies beyond the "
                f"reach of {self.method}, which is a chance of {self._resolution:.1g}. {self._cure}"
            )
        if self._origin.distance and inner.size:
            spread = self._bounded(inner + tail / 2) - self._bounded(inner - tail / 2)
            if (self._origin.distance / np.sqrt(tail) > _DOUBTFUL * spread).any():
                warn(
                    f"These quantiles of {self._origin.name} come from a polynomial that is too "
                    "far from the model to place them. Give distributions the outputs and inputs."
                )
        return _shaped(self._bounded, p)

    def quantile_error(self, probability: ArrayLike) -> Array:
        """An estimate of the absolute error of `quantile`.

        Parameters
        ----------
        probability : array_like
            From 0 to 1.

        Returns
        -------
        numpy.ndarray
            With the shape of `probability`. It is infinite where nothing is known.

        Examples
        --------
        >>> law = spc.distributions("x + y", dict.fromkeys("xy", spc.Normal(0, 1)))["y"]
        >>> bool(abs(law.quantile(0.5)) < law.quantile_error(0.5) < 0.01)
        True
        """
        p = checked_probabilities(np.asarray(probability, dtype=float))
        return _shaped(self._quantile_error, p)

    def cdf_error(self, y: ArrayLike) -> Array:
        """An estimate of the absolute error of `cdf` and of `sf`.

        Parameters
        ----------
        y : array_like
            Values of the output.

        Returns
        -------
        numpy.ndarray
            With the shape of `y`.

        Examples
        --------
        >>> law = spc.distributions("x + y", dict.fromkeys("xy", spc.Normal(0, 1)))["y"]
        >>> bool(abs(law.sf(0) - 0.5) < law.cdf_error(0) < 0.003)
        True
        """
        return _shaped(self._cdf_error, y)

    def pdf_error(self, y: ArrayLike) -> Array:
        """An estimate of the absolute error of `pdf`.

        Parameters
        ----------
        y : array_like
            Values of the output.

        Returns
        -------
        numpy.ndarray
            With the shape of `y`.

        Examples
        --------
        >>> law = spc.distributions("x + y", dict.fromkeys("xy", spc.Uniform(0, 1)))["y"]
        >>> bool(abs(law.pdf(0.5) - 0.5) < law.pdf_error(0.5) < 0.03)
        True
        """
        return _shaped(self._pdf_error, y)

    def logarithmic_from(self) -> float | None:
        """0 or 1, if the distance from that spans orders of magnitude. It serves the package."""
        least, low, high, most = self._bounded(np.array([0, 0.02, 0.98, 1]))
        if least >= 0 and high > _DECADES * low > 0:
            return 0.0
        near_one = most <= 1 + _ROUNDING and 1 - low > _DECADES * max(1 - high, _ROUNDING)
        return 1.0 if near_one else None

    def bulk(self, tail: float) -> Array:
        """The extremes, and two quantiles as far out as `tail`. It serves the package's plots."""
        tail = min(max(tail, 4 * self._resolution), 0.25)
        return self._bounded(np.array([0, tail, 1 - tail, 1]))

    def usual_values(self) -> Array:
        """Fifty quantiles that are evenly spaced in probability. It serves the package's plots."""
        return self._bounded(np.linspace(0.01, 0.99, 50))

    def _bounded(self, p: Array) -> Array:
        """Quantiles, clipped to the range that the model's output keeps."""
        return np.clip(self._quantile(p), self._origin.low, self._origin.high)

    def _shift(self, y: Array) -> Array:
        """The whole value error at y. A polynomial's L2 error may all lie in the tail beyond it."""
        shift = self._value_error(y) + _ROUNDING * np.abs(y)
        if not self._origin.distance:
            return np.asarray(shift)
        tail = np.maximum(np.minimum(self._cdf(y), self._sf(y)), max(self._resolution, 1e-300))
        return np.asarray(shift + self._origin.distance / np.sqrt(tail))

    def _quantile_error(self, p: Array) -> Array:
        y = self._bounded(p)
        slip = self._chance_error(y) + self._origin.left_out
        below = np.where(p < slip, self._origin.low, self._bounded(np.maximum(p - slip, 0)))
        above = np.where(1 - p < slip, self._origin.high, self._bounded(np.minimum(p + slip, 1)))
        return np.asarray(np.maximum(y - below, above - y) + self._shift(y))

    def _cdf_error(self, y: Array) -> Array:
        shift = self._shift(y)
        with np.errstate(over="ignore"):
            below, above = np.nan_to_num(y - shift), np.nan_to_num(y + shift)
        moved = np.where(
            self._cdf(y) < 0.5,
            self._cdf(above) - self._cdf(below),
            self._sf(below) - self._sf(above),
        )
        error = np.minimum(np.abs(moved) + self._chance_error(y) + self._origin.left_out, 1)
        return np.where((y < self._origin.low) | (y >= self._origin.high), 0, error)

    def _pdf_error(self, y: Array) -> Array:
        density, shift = self._pdf(y), self._shift(y)
        with np.errstate(invalid="ignore", over="ignore"):
            moved = [self._pdf(np.nan_to_num(y + sign * shift)) - density for sign in (-1, 1)]
            error = np.abs(moved).max(axis=0) + self._density_error(y, density)
        return np.where(np.isnan(error), np.inf, error)

    @abstractmethod
    def _pdf(self, y: Array) -> Array: ...

    @abstractmethod
    def _cdf(self, y: Array) -> Array: ...

    @abstractmethod
    def _sf(self, y: Array) -> Array: ...

    @abstractmethod
    def _quantile(self, p: Array) -> Array: ...

    def _value_error(self, y: Array) -> Array:
        """The value error that the method itself makes, where the output is y."""
        return 0 * y

    def _chance_error(self, y: Array) -> Array:
        """The chance error that the method makes in the distribution function at y."""
        return 0 * y

    def _density_error(self, y: Array, density: Array) -> Array:
        """The error in the density at y, apart from what follows from the value error."""
        return 0 * y

    def __repr__(self) -> str:
        median = self._bounded(np.full(1, 0.5))[0]
        return f"<Distribution by {self.method}: median {median:.6g}>"


def _shaped(function: Callable[[Array], Array], values: ArrayLike) -> Array:
    array = np.asarray(values, dtype=float)
    found = function(np.nan_to_num(array.ravel())).reshape(array.shape)
    return np.where(np.isnan(array), np.nan, found)[()]
