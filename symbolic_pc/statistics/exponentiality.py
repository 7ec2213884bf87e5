"""Whether recorded durations are clearly not exponential.

Sort n durations. The *total time on test* at the ith is the time that all of them had run when it
ended, as a share of their sum. If they are exponential, at whatever rate, the first n − 1 shares
are an ordered sample of a uniform law. Two tests of that share the false alarms: the shares' mean,
which is one minus Gini's statistic and sees too much or too little spread, and Kolmogorov's
distance, which sees any other shape.

Records are rounded, and it is seldom known which way. So for each usual way, equal records are
spread over the interval that they stand for, and the durations are rejected only if they fail
every time.

References
----------
M. H. Gail and J. L. Gastwirth, "A scale-free goodness-of-fit test for the exponential distribution
based on the Gini statistic", Journal of the Royal Statistical Society B 40, 1978.
"""

from __future__ import annotations

import math
from statistics import NormalDist

import numpy as np

from ..arithmetic.precise import Array

FALSE_ALARMS = 0.01
"""The greatest chance that durations which really are exponential are rejected."""
_LEAST_DEPARTURE = 0.05
"""A long log shows up departures too small to matter. This one is that of a gamma law whose
standard deviation is 13% below its mean, or 14% above."""
_ROUNDINGS = (0.0, 0.5, 1.0)
"""How far below a record its interval starts, in steps: rounded down, to the nearest, and up."""
_FITTING_STEPS = 8
"""The rate and the spread records depend on each other, and are iterated this many times. Each step
gains a digit, unless nearly all the records are equal.
"""


def is_clearly_not_exponential(durations: Array, step: float) -> bool:
    """Test durations that are not negative, not all zero, and recorded as multiples of `step`."""
    if len(durations) < 2:
        return False
    records, step = np.sort(durations) / durations.max(), step / durations.max()
    # Rounding up never gives zero.
    roundings = [below for below in _ROUNDINGS if below < 1 or records[0] > 0]
    return all(_is_rejected(_spread(records, step, below)) for below in roundings)


def _spread(records: Array, step: float, below: float) -> Array:
    """Spread equal records over their interval, at even quantiles of the fitted law."""
    _, first, group, counts = np.unique(
        records, return_index=True, return_inverse=True, return_counts=True
    )
    quantiles = (np.arange(len(records)) - first[group] + 0.5) / counts[group]
    start, stop = np.maximum(records - below * step, 0), records + (1 - below) * step
    if records[0] > 0:  # people write down one step for anything shorter
        start[records < 1.5 * step] = 0
    spread = (start + stop) / 2
    for _ in range(_FITTING_STEPS):
        mean = spread.mean()
        spread = start - mean * np.log1p(quantiles * np.expm1((start - stop) / mean))
    return spread


def _is_rejected(ordered: Array) -> bool:
    n = len(ordered) - 1
    elapsed = np.cumsum(ordered) + np.arange(n, -1, -1) * ordered
    shares = elapsed[:-1] / elapsed[-1]
    level = FALSE_ALARMS / 2
    # A mean of uniform variables has lighter tails than the normal law.
    for_mean = NormalDist().inv_cdf(1 - level / 2) / math.sqrt(12 * n)
    # By Massart's form of the Dvoretzky–Kiefer–Wolfowitz inequality.
    for_distance = math.sqrt(math.log(2 / level) / (2 * n))
    distance = abs(shares - (np.arange(n) + 0.5) / n).max() + 0.5 / n
    return bool(
        abs(shares.mean() - 0.5) > max(for_mean, _LEAST_DEPARTURE)
        or distance > max(for_distance, _LEAST_DEPARTURE)
    )
