"""The error of a grid's statistics, from two coarser grids and from the sections.

The change between the last two grids is about the error of the coarser. The finer is credited with
less only if the changes fall fast, as the sections said that they would. The sections also give a
second opinion, which counts where grids agree because they all miss the same thing.

Relative errors are kept in *tables*, with a column for each output, and a row for each of the four
moments and then each share.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arithmetic.precise import Array
from ...chaos.fit import NOISE_FACTOR
from ..estimates import Estimate, Statistics
from .ladders import Rung
from .sections import Sections

TAIL_WEIGHT = 1000
"""A part of the laws that is left out lies in the tails, so it carries more than its mass."""
ROUNDING = 2e-13
"""Relative. It covers the rules' weights and a solver's values, which are good to 1e-14 or so."""
_LEAST_CREDIT, _SLOW_FACTOR = 0.25, 3.0
"""The last grid's error is taken as between these multiples of the last change."""
_POOLED = 0.05
"""No statistic of an output is taken to change by under this share of its largest change."""
_SECTION_CREDIT, _LEAST_SECTION_CREDIT = 0.5, 0.03
"""A grid averages many sections, whose errors differ in sign. These factors, like those above, were
set with the calibration benchmark."""
_SURPRISE = 30
"""A change of this many times the sections' errors comes from something that they do not cross."""


class Grid(NamedTuple):
    rungs: Sequence[Rung]
    statistics: Statistics
    undefined: float
    """The weight of the points at which the model has no value."""

    @property
    def on_sections(self) -> Array:
        return _table(np.max([rung.errors for rung in self.rungs], axis=0), self.statistics)


class Verdict(NamedTuple):
    estimate: Estimate
    shortfall: float
    """The largest relative error that a finer grid could remove."""
    surprise: bool
    """Whether the grids show something that the sections do not."""


def judge(
    grids: Sequence[Grid], sections: Sections, has_ridge: bool, even: bool = False
) -> Verdict:
    """The last of three grids. Across a ridge, a known kink, convergence is slow.

    The sections predict nothing of `even` grids, so no change between those is a surprise.
    """
    last = grids[-1].statistics
    mean, sd = last.moments[:2]
    noise = NOISE_FACTOR * sections.integrand.problem.noise(np.abs(mean))
    varies = ~(sd <= noise / 2)
    with np.errstate(all="ignore"):
        scales = np.vstack([last.scales, np.ones(last.shares.T.shape)])
        values = [np.vstack([g.statistics.moments, g.statistics.shares.T]) for g in grids]
        changes = np.abs(np.diff(values, axis=0)) / scales
        fixed = _table(_fixed_errors(grids[-1], sections, noise / sd / 8), last)
        expected = _SURPRISE * _largest(grids[1].on_sections) + _largest(fixed)
        surprise = varies & (_largest(changes[1]) > expected) & (not even)
        removable = np.fmax(
            _extrapolated(changes, slow=surprise | has_ridge), _second_opinion(grids, changes)
        )
        errors = (removable + fixed) * scales
        shortfall = float(_largest(removable - fixed)[varies].max(initial=0))
    errors[0] += noise
    errors[:2, ~varies] = noise[~varies]
    moments = last.moments.copy()
    moments[1:, ~varies] = np.array([[0], [np.nan], [np.nan]])
    nodes = " x ".join(str(rung.size) for rung in grids[-1].rungs)
    estimate = Estimate(
        replace(last.restricted(np.tile(varies, (4, 1))), moments=moments),
        errors=np.where(np.isnan(moments), np.nan, errors[:4]),
        share_errors=errors[4:].T,
        residual=np.zeros(len(sd)),
        exists=sections.exists,
        method=f"estimated by quadrature of the model on {nodes} nodes",
    )
    return Verdict(estimate, shortfall, bool(surprise.any()))


def _largest(table: Array) -> Array:
    return np.asarray(np.nan_to_num(table).max(axis=0))


def _table(errors: Array, statistics: Statistics) -> Array:
    """From relative errors in the four raw moments."""
    first, second, third, fourth = errors
    of_shares = second * np.sqrt(np.abs(statistics.shares.T))
    return np.vstack([first, second, third + 1.5 * second, fourth + 2 * second, of_shares])


def _extrapolated(changes: Array, slow: Array) -> Array:
    """One statistic's last change may be small by luck, so all of an output's decay alike."""
    decay = np.fmin(_largest(changes[1]) / _largest(changes[0]), 1)
    factor = np.where(slow, _SLOW_FACTOR, np.clip(10 * decay, _LEAST_CREDIT, _SLOW_FACTOR))
    change = np.maximum(np.fmax(changes[1], decay * changes[0]), _POOLED * _largest(changes[1]))
    return np.asarray(factor * change)


def _second_opinion(grids: Sequence[Grid], changes: Array) -> Array:
    """The last grid's errors on the sections, less what the other inputs are seen to average away.

    Nothing averages away what lies beyond the outermost nodes, or an error that has not fallen.
    """
    coarse, middle, fine = (grid.on_sections for grid in grids)
    surviving = np.fmax(changes[0] / coarse, changes[1] / middle)
    credit = np.fmin(np.maximum(3 * surviving, _LEAST_SECTION_CREDIT), _SECTION_CREDIT)
    credit = np.where(2 * fine < coarse, credit, _SECTION_CREDIT)
    missed = _table(np.sum([rung.missed for rung in grids[-1].rungs], axis=0), grids[-1].statistics)
    return np.asarray(np.fmax(credit * fine, missed))


def _fixed_errors(grid: Grid, sections: Sections, relative_noise: Array) -> Array:
    """Those that no grid removes, with shape (4, outputs)."""
    left_out = TAIL_WEIGHT * (sections.integrand.problem.domain.mass + grid.undefined)
    rounding = ROUNDING + sections.input_rounding + np.nan_to_num(relative_noise)
    return np.asarray(sum(reach.remainder for reach in sections.reaches) + left_out + rounding)
