"""Noticing when a few draws carry a Monte Carlo estimate, so that its standard error misleads.

A sum of terms t is worth (Σ|t|)²/Σt² draws. A sample that has missed its law's tail looks healthy
by that measure just when it is most wrong. So the measure is also taken from a *wide sample*: a
small sample of the model under wider laws, weighted down to the true ones.

References
----------
W. G. Cochran, *Sampling Techniques*, Wiley, 1977, Section 2.15.
"""

from __future__ import annotations

import numpy as np

from ...arithmetic.precise import Array
from ...models.problem import MAX_VALUES
from ..cubature.integrand import Integrand

_ENOUGH = np.array([[25], [50], [50], [50], [50]])
_ENOUGH_SHARE = np.array([[1 / 4], [1 / 10], [1 / 25], [1 / 50], [1 / 50]])
"""A statistic is trusted if it rests in effect on `_ENOUGH` draws, or on this share of the sample.
The rows are for the four moments and the indices. Even a normal law's kurtosis rests on a twelfth
of the draws, so a small sample needs the second test.
"""
_LEAST_WIDE_DRAWS, _MOST_WIDE_DRAWS, _WIDE_WORK = 256, 2048, 1e8
"""The wide sample is as large as the main one, within the first two numbers. It is made larger than
the main one only as far as the third number of operations allows.
"""
_MAX_SCORE = 8
"""Beyond this many standard deviations, a double cannot tell a distribution function from 1."""


def carried_by_few(m: Array, samples: int) -> Array:
    """Flag the statistics that rest on few draws, given the standardised moments `m`.

    There is a row for each of the four moments, and one for the indices.
    """
    with np.errstate(all="ignore"):
        shares = np.array([1 / m[3] ** 2, 1 / m[4], m[4] / m[6], m[4] ** 2 / m[8], 1 / m[4]])
    few = samples * shares < np.minimum(_ENOUGH, _ENOUGH_SHARE * samples)
    few[:4] = np.logical_or.accumulate(few[:4])  # each moment is computed from the lower ones
    return np.asarray(few)


def wide_sample_moments(integrand: Integrand, samples: int) -> Array:
    """The standardised moments from a wide sample. Row k has the k-th, up to 8, or NaN."""
    from scipy.special import ndtr

    problem, outputs = integrand.problem, len(integrand.problem.outputs.names)
    size = max(samples, min(_LEAST_WIDE_DRAWS, int(_WIDE_WORK / problem.cost)))
    size = min(size, _MOST_WIDE_DRAWS, MAX_VALUES // 10 // outputs)
    # With any number of inputs, this spread leaves the weights fairly even.
    spread = min(2.5, 1 + 3 / len(problem.laws))
    scores = spread * np.random.default_rng(0).standard_normal((size, len(problem.laws)))
    scores = scores.clip(-_MAX_SCORE, _MAX_SCORE)
    values = integrand.at(problem.sample(ndtr(scores)))
    defined = ~np.isnan(values).any(axis=0)
    if not defined.any():
        return np.full((9, outputs), np.nan)
    weights = np.exp(-(scores[defined] ** 2).sum(axis=1) * (1 - spread**-2) / 2)
    weights /= weights.sum()
    with np.errstate(all="ignore"):
        z = values[:, defined] - values[:, defined][:, :1]
        z -= (z @ weights)[:, None]
        z /= np.abs(z).max(axis=1, keepdims=True)
        z /= np.sqrt(z**2 @ weights)[:, None]
        return np.array([z**k @ weights for k in range(9)])
