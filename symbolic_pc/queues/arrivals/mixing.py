"""The counts of arrivals (see `counts`) for any law of service times, by quadrature.

Given the service time x, the arrivals are Poisson with mean λx. So the counts are a *mixture* of
Poisson counts: their integral over the law of x, for which `mixing_rule` has the nodes.
"""

from __future__ import annotations

import math

import numpy as np

from ...arithmetic.kinds import DOUBLE, MPFR, Arithmetic
from ...arithmetic.precise import Array, Real
from ...core.errors import PrecisionError
from ...formulas.points import Points
from ...laws import Law
from ...markov.solvers.sparse_lu import SMALLEST
from .counts import Counts, poisson_counts
from .mixing_rule import MixingRule

_DOUBLE_TOLERANCE = 2e-13
"""How far two levels may differ: about 1000 ε, to stay clear of their rounding. It grows by as much
for each hundred terms of the recurrence."""
_PRECISE_SHARE = 0.65
"""A level about doubles the digits, so two that share well over half of them are enough."""
_SPARE_LOG = 10
"""A node is dropped if it adds under e⁻¹⁰·ε of the largest term, as thousands may be dropped."""
_MIN_LOG_MEAN = -1e6
"""Stands for log 0, so that 0·log 0 is 0."""

# These bound the memory in use.
_ROWS_PER_GROUP = 2000
_EXTRA_ROWS = 20
"""Each point of a group takes n rows for its counts, and about this many for its series."""
_CELLS_PER_BATCH = 1_000_000


def mixed_counts(rule: MixingRule, points: Points, lam: Array, n: int) -> Counts:
    """The counts up to n, integrated once for each distinct set of arguments."""
    points.arithmetic.require(DOUBLE, MPFR)
    arguments = zip(lam, *(points.values[name] for name in rule.law.symbols), strict=True)
    first: dict[tuple[Real, ...], int] = {}
    first_alike = [first.setdefault(key, i) for i, key in enumerate(arguments)]
    distinct, position = np.unique(first_alike, return_inverse=True)

    wanted = math.ceil(len(distinct) * (n + _EXTRA_ROWS) / _ROWS_PER_GROUP)
    groups = np.array_split(distinct, min(wanted, len(distinct)))
    mixed = [_integrate(rule, points.take(group), lam[group], n) for group in groups]
    return Counts(*np.concatenate(mixed, axis=2)[:, :, position])


def _integrate(rule: MixingRule, points: Points, lam: Array, n: int) -> Array:
    """The three arrays of `Counts`, stacked. The step is halved until they settle."""
    arithmetic = points.arithmetic
    tolerance = _tolerance(rule.law, n, arithmetic)
    floor = SMALLEST if arithmetic is DOUBLE else 0
    sums = arithmetic.full((3, n + 1, points.size), 0)
    mass = arithmetic.full(points.size, 0)
    levels = rule.levels(points, _Significance(lam, n, arithmetic))
    for level, (times, weights) in enumerate(levels):
        previous = sums
        sums = sums / 2  # the earlier nodes' weights halve with the step
        mass = mass / 2 + weights.sum(axis=0)
        batches = 1 + times.size * (n + 1) // _CELLS_PER_BATCH
        for nodes in np.array_split(np.arange(len(times)), batches):
            sums = sums + _weighted_counts(times[nodes] * lam, weights[nodes], n, arithmetic)
        # The sums are compared before they are normalised. So a peak that only one node hits
        # halves at each level, and does not pass for converged.
        can_stop = level > 1 and (mass > 0).all()
        if can_stop and (abs(sums - previous) <= tolerance * sums + floor * mass).all():
            return np.asarray(sums / mass)
    raise PrecisionError(
        f"The a_k integrals of {rule.law} do not converge{points.where(0)}. "
        "Its density may have a kink, a very narrow peak or a very heavy tail."
    )


def _tolerance(law: Law, n: int, arithmetic: Arithmetic) -> Real:
    """A law whose density has only so many digits gains nothing from precise numbers."""
    if arithmetic is MPFR and law.max_digits == np.inf:
        return MPFR.epsilon**_PRECISE_SHARE
    return max(_DOUBLE_TOLERANCE * (1 + n / 100), 10.0 ** (1 - law.max_digits))


def _weighted_counts(means: Array, weights: Array, n: int, arithmetic: Arithmetic) -> Array:
    """The sum over the nodes of the Poisson counts. Both arrays have shape (nodes, points)."""
    counts = poisson_counts(means.ravel(), n, arithmetic)
    stacked = np.array([counts.exactly, counts.at_least, counts.overflow])
    return (stacked.reshape(3, n + 1, *means.shape) * weights).sum(axis=2)


class _Significance:
    """Tells which nodes add to some a_k or to the top overflow, from the logarithms of terms."""

    def __init__(self, lam: Array, n: int, arithmetic: Arithmetic) -> None:
        self._lam = lam
        self._arithmetic = arithmetic
        self._peaks = np.full((n + 2, 1, len(lam)), -np.inf)
        """The largest so far at each point: for a_0 … a_n, and then for the overflow."""

    def __call__(self, times: Array, weights: Array) -> Array:
        arithmetic, peaks = self._arithmetic, self._peaks
        rows = len(peaks)
        means = times * self._lam
        log_means = np.maximum(arithmetic.log(means).astype(float), _MIN_LOG_MEAN)
        log_weights = arithmetic.log(weights).astype(float)
        # k! is left out, since it is the same for every node.
        sizes = log_weights + np.arange(rows)[:, None, None] * log_means - means.astype(float)
        # The overflow goes like a power of a small mean, and like a large mean itself. That is
        # rough in between, so the cut below has two more units for each row.
        sizes[-1] = log_weights + np.minimum(log_means, rows * log_means)
        np.fmax(peaks, sizes.max(axis=1, keepdims=True, initial=-np.inf), out=peaks)
        log_epsilon = -0.7 * arithmetic.bits  # 0.7 is log 2, rounded up
        cut = peaks + log_epsilon - _SPARE_LOG - 2 * rows
        return np.asarray((sizes > cut).any(axis=(0, 2)))
