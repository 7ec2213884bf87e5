"""The errors of a grid's statistics, from how they have changed since the coarser grids.

The change between the last two grids is about the error of the coarser one. The finer is credited
with a smaller error only if the changes have been falling fast.

Relative errors are kept in *tables*, with a column for each output, and a row for each of the four
moments and then for the share of each group of inputs.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arithmetic.precise import Array
from ..estimates import Estimate, Statistics
from .survey import Survey

TAIL_WEIGHT = 1000
"""Where the model is undefined, a part of the inputs' laws is left out. That part lies in the
tails, so its effect on a moment is taken to be this many times its probability.
"""
ROUNDING = 2e-13
"""The relative error that rounding leaves in any statistic. It covers the rules' weights and a
solver's values, which are good to about 1e-14.
"""
_LEAST_FACTOR, _MOST_FACTOR = 0.25, 3.0
"""The error is the last change times ten times the rate of decay, but within these factors. They
were set with the calibration benchmark."""
_POOLED = 0.05
"""One statistic may stand still by luck, so each counts as having changed by at least this share
of the largest change in its output."""


class GridResult(NamedTuple):
    """The statistics from one grid, and what is known to be missing from them."""

    nodes: tuple[int, ...]
    statistics: Statistics
    undefined: float
    """The weight of the points at which the model has no value."""
    unseen: Array
    """Relative errors in the four moments that a comparison with the last grid cannot show. They
    come from inputs that were not refined, and from bumps that the grid does not reach.
    """


class Verdict(NamedTuple):
    """The statistics of the finest grid so far, with their errors."""

    estimate: Estimate
    shortfall: float
    """The largest relative error that a finer grid could remove."""


def judge(history: Sequence[GridResult], survey: Survey, has_ridge: bool) -> Verdict:
    """The statistics of the last of two or more grids, with their errors.

    A *ridge* is a known kink that runs across several inputs. No rule converges fast across one.
    """
    last, integrand = history[-1], survey.integrand
    mean, sd = last.statistics.moments[:2]
    noise = integrand.noise(mean)
    varies = ~(sd <= noise / 2)
    with np.errstate(all="ignore"):
        scales = np.vstack([last.statistics.scales, np.ones(last.statistics.shares.T.shape)])
        tables = [np.vstack([g.statistics.moments, g.statistics.shares.T]) for g in history[-4:]]
        removable = extrapolated(np.abs(np.diff(tables, axis=0)) / scales, has_ridge)
        removable = np.fmax(removable, _table(last.unseen, last.statistics))
        left_out = TAIL_WEIGHT * (integrand.problem.domain.mass + last.undefined)
        relative_noise = np.nan_to_num(noise / sd)  # an output may have no variance
        rounding = ROUNDING + integrand.input_rounding + relative_noise / 8
        fixed = _table(survey.remainder + left_out + rounding, last.statistics)
        errors = (removable + fixed) * scales
        # A change that is as small as the noise in the values is no reason for a finer grid.
        excess = _largest(removable - fixed) - _MOST_FACTOR * relative_noise
        shortfall = float(excess[varies].max(initial=0))
    errors[0] += noise
    errors[:2, ~varies] = noise[~varies]
    moments = last.statistics.moments.copy()
    moments[1:, ~varies] = np.array([[0], [np.nan], [np.nan]])
    estimate = Estimate(
        replace(last.statistics.restricted(np.tile(varies, (4, 1))), moments=moments),
        errors=np.where(np.isnan(moments), np.nan, errors[:4]),
        share_errors=errors[4:].T,
        residual=np.zeros(len(sd)),
        exists=survey.exists,
        method=f"estimated by quadrature of the model on {' x '.join(map(str, last.nodes))} nodes",
    )
    return Verdict(estimate, shortfall)


def extrapolated(changes: Array, is_slow: bool) -> Array:
    """The table of the last grid's errors, from the tables of the changes between the grids."""
    sizes = np.array([_largest(change) for change in changes])
    decays = np.fmin(sizes[1:] / sizes[:-1], 1)
    if is_slow or not len(decays):
        decays = np.ones((1, sizes.shape[1]))
    # Even geometric convergence cannot gain more than twice the digits of the step before, so a
    # change that falls faster is small by luck.
    decay = np.fmax(decays[-1], decays[-2] ** 2 if len(decays) > 1 else 0)
    change = np.fmax(changes[-1], decay * changes[-2] if len(changes) > 1 else 0)
    factor = np.clip(10 * decay, _LEAST_FACTOR, _MOST_FACTOR)
    return np.asarray(factor * np.maximum(change, _POOLED * _largest(change)))


def _largest(table: Array) -> Array:
    """The largest entry of a table for each output."""
    return np.asarray(np.nan_to_num(table).max(axis=0))


def _table(errors: Array, statistics: Statistics) -> Array:
    """The table of errors that follows from relative errors in the four raw moments."""
    first, second, third, fourth = errors
    of_shares = second * np.sqrt(np.abs(statistics.shares.T))
    return np.vstack([first, second, third + 1.5 * second, fourth + 2 * second, of_shares])
