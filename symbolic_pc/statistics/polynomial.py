"""The statistics of a polynomial Σ c_α·Ψ_α(X), from its coefficients.

The polynomials are orthonormal, so the mean is the constant term, and the variance is the sum of
the other squared coefficients. Use everything here at the surrogate's working precision.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arithmetic.precise import Array
from ..chaos.surrogate import Surrogate, working_precision
from ..chaos.task import NOISE_FACTOR
from ..core.pickling import DropsCache
from .estimates import OF_THE_POLYNOMIAL, Estimate, Selector, Statistics
from .shape import Shape, shape_of


@dataclass(frozen=True, eq=False)
class Polynomial(DropsCache):
    """A surrogate's statistics, each of which is computed when it is first needed."""

    surrogate: Surrogate

    @cached_property
    def standardised(self) -> tuple[Array, Array]:
        """The standard deviations, and the coefficients scaled to mean 0 and variance 1."""
        arithmetic = self.surrogate.arithmetic
        with working_precision(self.surrogate.digits), np.errstate(invalid="ignore"):
            varying = arithmetic.array(self.surrogate.coefficients)
            varying[:, 0] *= 0
            unit = abs(varying).max(axis=1, keepdims=True)  # tiny values underflow if squared
            varying = varying / unit
            norm = arithmetic.sqrt((varying * varying).sum(axis=1, keepdims=True))
            return np.where(unit == 0, unit, unit * norm)[:, 0], varying / norm

    @cached_property
    def shape(self) -> Shape:
        with working_precision(self.surrogate.digits):
            return shape_of(self.surrogate, *self.standardised)

    def moment(self, row: int) -> Array:
        """The mean, sd, skewness or kurtosis, by its row in `Statistics.moments`."""
        if row < 2:
            return self.standardised[0] if row else self.surrogate.coefficients[:, 0]
        return self.shape.skewness if row == 2 else self.shape.kurtosis

    def share(self, select: Selector) -> Array:
        """Sobol' indices, with shape (outputs, indices). Each term counts as a group."""
        standard = self.standardised[1]
        return np.asarray(
            standard**2 @ select(self.surrogate.multi_indices > 0).astype(standard.dtype)
        )

    def correlation(self) -> Array:
        standard = self.standardised[1].astype(float)
        return np.asarray(standard @ standard.T)

    def as_estimate(self) -> Estimate:
        """The polynomial's statistics as an estimate of the model's, with errors from its L2 error.

        That error bounds nothing about skewness or kurtosis, so they are NaN.
        """
        mean, sd = (self.moment(row).astype(float) for row in (0, 1))
        relative, unknown = self.surrogate.error, np.full(len(sd), np.nan)
        # A constant that misses the model shows that the model varies, but not by how much.
        sd = np.where((sd == 0) & (relative > 0), np.nan, sd)
        groups, group_of = np.unique(self.surrogate.multi_indices > 0, axis=0, return_inverse=True)
        shares = np.zeros((len(groups), len(sd)))
        np.add.at(shares, group_of.ravel(), self.standardised[1].astype(float).T ** 2)
        problem = self.surrogate.problem
        roundings = max(NOISE_FACTOR, problem.outputs.roundings if problem else 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            residual = relative / np.sqrt(1 - np.minimum(relative, 1) ** 2)
            distance = residual * sd + roundings * np.spacing(abs(mean))
        return Estimate(
            Statistics(np.array([mean, sd, unknown, unknown]), groups, shares.T),
            errors=np.array([distance, distance, unknown, unknown]),
            share_errors=np.zeros(shares.T.shape),
            residual=np.minimum(relative, 1),
            exists=np.ones((4, len(sd)), dtype=bool),
            method=OF_THE_POLYNOMIAL,
        )
