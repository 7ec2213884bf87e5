"""A model's statistics from quasi-random points, where there are too many inputs for a grid.

The polynomial serves as a *control variate*: its own moments are known, so only its difference from
the model is sampled. Errors come from independently scrambled *replicates* of the points, which are
drawn from slightly wider laws and weighted back, so as to reach the tails. The Sobol' indices are
the polynomial's.

References
----------
A. B. Owen, *Monte Carlo Theory, Methods and Examples*, 2013, Chapters 8, 9 and 17.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from ...arithmetic.kinds import DOUBLE
from ...arithmetic.precise import Array
from ...core.errors import MomentError
from ...models.problem import Columns, sobol_points
from ...polynomials.axis import Axis
from ...polynomials.basis import sum_series
from ..estimates import Estimate
from ..polynomial import Polynomial
from ..shape import exact_shape
from .errors import ROUNDING, TAIL_WEIGHT
from .existence import ORDERS
from .survey import Survey

REPLICATES = 8
_FIRST_POINTS = 128
"""The number of points in each replicate at first. It is doubled until the goals are met."""
_GOALS = np.array([1e-3, 1e-3, 2e-2, 2e-2])[:, None]
"""The relative errors to reach in the mean, sd, skewness and kurtosis. The first two match a
polynomial's default tolerance in many inputs.
"""
_STANDARD_ERRORS = 3
"""A stated error is this many standard errors of the replicates' mean."""
_WIDENING = 0.7
"""To reach the tails, the points' scores are stretched by 1 + this/√inputs. The uneven weights that
result waste about a third of the points.
"""
_MAX_SERIES_WORK = 150_000_000
"""The limit on points times terms of the polynomial. That many take a few seconds to sum."""
_CLOSENESS = np.array([10, 10, 1e4, 1e4])[:, None]
"""For each moment: a polynomial whose L2 error is 1 over this tells nothing of the model's."""
_LEADING_TERMS = 1200
"""The control for skewness and kurtosis keeps this many terms, whose exact moments take a second.
"""
_BLOCK_VALUES = 1_000_000


class Replicates:
    """The sums over the points of each replicate, and the statistics that follow from them.

    Raw moments here are those of the outputs less the polynomial's mean, over its sd.
    """

    def __init__(self, survey: Survey, polynomial: Polynomial) -> None:
        self._survey, self._integrand = survey, survey.integrand
        self._surrogate = polynomial.surrogate
        self._bounds = polynomial.as_estimate()
        self._axes = [Axis(law, DOUBLE, self._surrogate.basis) for law in self._surrogate.laws]
        self._mean, sd = self._bounds.statistics.moments[:2]
        self._unit = np.where(sd > 0, sd, np.where(self._mean != 0, abs(self._mean), 1))
        self._standard = np.nan_to_num(polynomial.standardised[1].astype(float))
        largest = np.argsort(-np.abs(self._standard[:, 1:]).max(axis=0), kind="stable") + 1
        self._leading = np.append(0, np.sort(largest[:_LEADING_TERMS]))
        """The terms that serve as the control for skewness and kurtosis."""
        self._known = self._polynomial_moments()
        self._stretch = 1 + _WIDENING / math.sqrt(len(self._axes))
        self._count = 0
        # The first axis runs over the model, the polynomial, and their difference.
        self._sums = np.zeros((3, 4, len(sd), REPLICATES))
        self._largest = np.zeros((3, 4, len(sd)))
        self._weights, self._squared_residual = np.zeros(REPLICATES), np.zeros(len(sd))

    def _polynomial_moments(self) -> Array:
        """The raw moments of the controls. A long polynomial's shape takes too long to find."""
        indices = self._surrogate.multi_indices[self._leading]
        known = np.full((4, len(self._mean)), np.nan)
        known[:2] = 0 * self._mean, (self._standard**2).sum(axis=1)
        with suppress(MomentError):
            if shape := exact_shape(self._axes, indices, self._standard[:, self._leading], DOUBLE):
                known[2:] = shape.skewness, shape.kurtosis
        return known

    def run(self) -> Estimate:
        """Double the points until the goals are met, starting from at least one a replicate."""
        left = self._integrand.remaining // REPLICATES
        affordable = _MAX_SERIES_WORK // (REPLICATES * len(self._surrogate.multi_indices))
        most = min(left, max(affordable, _FIRST_POINTS))
        count = min(_FIRST_POINTS, 2 ** int(math.log2(most)))
        while True:
            self._draw(count)
            estimate, count = self._estimate(self._survey.exists), 2 * count
            if count > most or not (estimate.errors > _GOALS * estimate.statistics.scales).any():
                return estimate

    def _draw(self, count: int) -> None:
        """Bring each replicate up to `count` points."""
        from scipy.special import ndtr, ndtri

        width = max(1, _BLOCK_VALUES // len(self._mean))
        for replicate in range(REPLICATES):
            uniform = sobol_points(len(self._axes), count, replicate)
            for start in range(self._count, count, width):
                scores = ndtri(np.maximum(uniform[start : start + width], 2.0**-60))
                log_weights = ((1 - self._stretch**2) * scores**2 / 2).sum(axis=1)
                weights = np.exp(log_weights + len(self._axes) * math.log(self._stretch))
                columns = self._integrand.problem.sample(ndtr(self._stretch * scores))
                self._add(replicate, columns, weights)
        self._count = count

    def _add(self, replicate: int, columns: Columns, weights: Array) -> None:
        powers = self._powers(columns, self._integrand.at(columns))
        with np.errstate(over="ignore", invalid="ignore"):
            self._squared_residual += powers[2, 0] ** 2 @ weights
            powers *= weights
            self._sums[..., replicate] += powers.sum(axis=-1)
        self._largest = np.maximum(self._largest, np.abs(powers).max(axis=-1))
        self._weights[replicate] += weights.sum()

    def _powers(self, columns: Columns, values: Array) -> Array:
        """The first four powers of the model, of the polynomial, and their differences.

        The shape is (3, 4, outputs, points). Where the model has no value, all are zero.
        """
        points, indices = self._integrand.problem.points(columns), self._surrogate.multi_indices
        with np.errstate(all="ignore"):
            y = (values - self._mean[:, None]) / self._unit[:, None]
            whole = leading = sum_series(self._axes, indices, self._standard, points)
            if len(self._leading) < len(indices):
                chosen = self._leading
                leading = sum_series(self._axes, indices[chosen], self._standard[:, chosen], points)
            powers = np.array([[y, y**2, y**3, y**4], [whole, whole**2, leading**3, leading**4]])
            powers[:, :, np.isnan(values)] = 0
            return np.concatenate([powers, powers[:1] - powers[1:]])

    def _unseen(self) -> Array:
        """The integrals beyond the points' reach, as far as the survey's rays show them."""
        reach = -self._stretch * NormalDist().inv_cdf(1 / (REPLICATES * self._count))
        total = np.zeros(self._largest.shape)
        for ray in self._survey.rays:
            far = ray.radii > reach
            powers = self._powers(self._integrand.columns(ray.scores[far]), ray.values[:, far])
            densities = np.exp(-(ray.radii[far] ** 2) / 2) / math.sqrt(2 * math.pi)
            total += np.abs(powers) @ (densities * np.diff(ray.radii, prepend=0)[far])
        return total

    def _raw_moments(self) -> tuple[Array, Array]:
        """The raw moments and their errors. Each uses the control only if that helps."""
        means = self._sums / self._weights
        standard_errors = means.std(axis=-1, ddof=1) / math.sqrt(REPLICATES)
        model, fitted, difference = means.mean(axis=-1)
        # With heavy tails the spread of the replicates is too small, and one draw tells more.
        spreads = _STANDARD_ERRORS * (standard_errors + self._largest / self._weights.sum())
        plain, _, controlled = spreads + self._unseen()
        # What the points miss of the polynomial's moments is the model's too, if the two are close.
        # The higher moments need them far closer, since a polynomial's tails may be wild.
        missed = np.abs(fitted - self._known)
        missed = np.where(missed > spreads[1], missed, 0)
        unlike = np.fmin(_CLOSENESS * self._bounds.residual, 1)
        plain, controlled = plain + missed * (1 - unlike), controlled + missed * unlike
        control = (controlled < plain) & np.isfinite(self._known)
        return np.where(control, self._known + difference, model), np.where(
            control, controlled, plain
        )

    def _estimate(self, exists: Array) -> Estimate:
        problem = self._integrand.problem
        with np.errstate(all="ignore"):
            raw, raw_errors = self._raw_moments()
            raw_errors += (ROUNDING + TAIL_WEIGHT * problem.domain.mass) * np.maximum(abs(raw), 1)
            moments = _standardised(raw)
            nudged = (raw + raw_errors * (k == ORDERS)[:, None] for k in ORDERS)
            changes = [np.abs(_standardised(moved) - moments) for moved in nudged]
            errors = np.array([sum(changes[k][j] for k in range(j + 1)) for j in range(4)])
            residual = np.sqrt(self._squared_residual / self._weights.sum()) / moments[1]
            # What the points miss of the variance, the polynomial may miss too.
            residual = np.fmax(np.fmax(residual, self._bounds.residual), errors[1] / moments[1])
            moments[:2], errors[:2] = moments[:2] * self._unit, errors[:2] * self._unit
            noise = self._integrand.noise(self._mean)
            errors[:2] += noise
            errors[2:] += 4 * noise / moments[1] * np.maximum(abs(moments[2:]), 1)
        moments[0] += self._mean
        moments[1:, ~(moments[1] > noise / 2) & exists[1]] = np.array([[0], [np.nan], [np.nan]])
        statistics = replace(self._bounds.statistics, moments=moments).restricted(exists)
        points = REPLICATES * self._count
        return replace(
            self._bounds,
            statistics=statistics,
            errors=np.where(np.isnan(statistics.moments), np.nan, errors),
            residual=np.fmin(residual, 1),
            exists=exists,
            method=f"estimated from the polynomial and {points:,} quasi-random points of the model",
        )


def _standardised(raw: Array) -> Array:
    """The mean, sd, skewness and kurtosis, from the raw moments."""
    mean, second, third, fourth = raw
    variance = np.maximum(second - mean**2, 0)
    skewness = (third - 3 * mean * second + 2 * mean**3) / variance**1.5
    kurtosis = (fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4) / variance**2
    return np.array([mean, np.sqrt(variance), skewness, kurtosis])
