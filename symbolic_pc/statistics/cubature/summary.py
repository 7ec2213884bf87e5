"""The statistics of values on a tensor grid.

A far node may have a value whose fourth power overflows, and a weight that underflows. So for the
k-th moment, a value is first multiplied by the k-th root of its weight.

References
----------
I. M. Sobol', "Global sensitivity indices for nonlinear mathematical models and their Monte Carlo
estimates", Mathematics and Computers in Simulation 55, 2001.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import product

import numpy as np

from ...arithmetic.precise import Array
from ..estimates import MAX_CORRELATED, Statistics
from .rules import Rule
from .survey import Survey

_BLOCK_VALUES = 300_000
"""Outputs are taken a few at a time, so that their values stay in the processor's cache."""


def weight_roots(rules: Sequence[Rule]) -> list[Array]:
    """The first to the fourth root of each point's weight."""
    return [
        reduce(np.multiply.outer, [np.exp(rule.log_weights / k) for rule in rules]).ravel()
        for k in (1, 2, 3, 4)
    ]


def root_integrands(
    values: Array, survey: Survey, roots: Sequence[Array]
) -> Iterator[tuple[int, Array]]:
    """Yield the square roots of the integrands of each output's variance and highest moment.

    The k-th moment is the squared norm of (y − centre)^(k/2). Each item is an output's row, and a
    unit vector that has this function at each point of the grid, times the root of the point's
    weight.
    """
    for row in np.flatnonzero(survey.counted[0]).tolist():
        y, top = (
            (values[row] - survey.centre[row]) / survey.units[row],
            survey.counted[:, row].sum(),
        )
        for k in sorted({min(2, top), top}):
            with np.errstate(all="ignore"):
                term = y * roots[k - 1]
                # An odd power is smoothed, since its root would have a kink at the centre.
                term = np.hypot(roots[k - 1], term) ** (k / 2) if k % 2 else term ** (k // 2)
                term /= np.abs(term).max()
            if np.isfinite(norm := np.linalg.norm(term)):
                yield row, term / norm


def summarise(
    values: Array, centre: Array, rules: Sequence[Rule], roots: Sequence[Array]
) -> Statistics:
    """The moments, shares and correlations of values with shape (outputs, points of the grid).

    The values are overwritten. `centre` has a typical value of each output.
    """
    axis_roots = [np.exp(rule.log_weights / 2) for rule in rules]
    moments, shares = np.empty((4, len(values))), np.empty((len(values), 2 ** len(rules)))
    rows = max(1, _BLOCK_VALUES // values.shape[1])
    with np.errstate(all="ignore"):
        for block in (slice(start, start + rows) for start in range(0, len(values), rows)):
            moments[:, block] = _standardise(values[block], centre[block], roots)
            shares[block] = _group_variances(values[block].copy(), axis_roots)
        correlation = values @ values.T if len(values) <= MAX_CORRELATED else None
    groups = np.array(list(product((False, True), repeat=len(rules))))
    return Statistics(moments, groups[1:], shares[:, 1:], correlation)


def _standardise(y: Array, centre: Array, roots: Sequence[Array]) -> Array:
    """Return the moments, and overwrite `y` with standardised values times roots of weights."""
    y -= centre[:, None]
    shift = y @ roots[0]
    y -= shift[:, None]
    term = y * roots[1]
    unit = np.maximum(term.max(axis=1), -term.min(axis=1))[:, None]
    term /= np.where(unit > 0, unit, 1)
    sd = unit[:, 0] * np.sqrt(_dot(term, term))
    y /= sd[:, None]
    np.multiply(y, roots[2], out=term)
    skewness = _dot(term * term, term)
    np.multiply(y, roots[3], out=term)
    term *= term
    kurtosis = _dot(term, term)
    y *= roots[1]
    return np.array([centre + shift, sd, skewness, kurtosis])


def _dot(a: Array, b: Array) -> Array:
    return np.asarray((a[:, None, :] @ b[:, :, None])[:, 0, 0])


def _group_variances(y: Array, roots: Sequence[Array]) -> Array:
    """The variance due to each group of inputs, with shape (outputs, groups).

    Along each input in turn, the values split into their mean over that input, and the rest. `y` is
    overwritten.
    """

    def split(part: Array, done: int, i: int) -> list[Array]:
        if i == len(roots):
            return [_dot(*2 * [part.reshape(len(y), -1)])]
        part = part.reshape(len(y) * done, len(roots[i]), -1)
        mean = part[:, :, 0] @ roots[i] if part.shape[2] == 1 else roots[i] @ part
        part -= roots[i][:, None] * mean.reshape(len(part), 1, -1)
        return split(mean, done, i + 1) + split(part, done * len(roots[i]), i + 1)

    return np.array(split(y, 1, 0)).T
