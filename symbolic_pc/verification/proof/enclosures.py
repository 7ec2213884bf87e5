"""Turning enclosures of integrals into enclosures of statistics, and counting their digits."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import combinations

import gmpy2
import numpy as np
from flint import arb

from ...arithmetic.balls import Ball, log_size, midpoint
from ...arithmetic.precise import Array, elementwise, log10, real
from ..statistics import NAMES, Request, Statistics, Subset


def subsets_needed(inputs: int, request: Request) -> list[Subset]:
    """The subsets S of inputs for which the Sobol' indices need E(E(y | S)²). The empty set and the
    set of all inputs are left out, since the moments give theirs.
    """
    everything = tuple(range(inputs))
    found = {part for i in everything for part in ((i,), everything[:i] + everything[i + 1 :])}
    for subset in request.subsets:
        found |= {part for k in range(len(subset)) for part in combinations(subset, k + 1)}
    return sorted(found - {(), everything})


def statistics_from(
    request: Request,
    offset: Ball,
    unit: Ball,
    powers: Sequence[Ball],
    closed: Callable[[Subset], Ball],
    coefficients: Array,
) -> Statistics:
    """The statistics of one output, from integrals of y = (output − offset)/unit.

    `powers` are E(y^k) for k = 1 … 4, and `closed(S)` is E(E(y | S)²). A ball that is not finite
    says nothing of its statistic.
    """
    m1, m2, m3, m4 = powers
    square = m1 * m1
    variance = m2 - square
    third = m3 - 3 * m1 * m2 + 2 * m1 * square
    fourth = m4 - 4 * m1 * m3 + 6 * square * m2 - 3 * square * square
    inputs = tuple(range(request.multi_indices.shape[1]))

    def share(subset: Subset) -> Ball:
        """The closed Sobol' index of a subset. It is undefined unless the output varies."""
        if not variance > 0:
            return arb.nan()
        return arb(bool(subset)) if subset in ((), inputs) else (closed(subset) - square) / variance

    def interaction(subset: Subset) -> Ball:
        parts = (part for k in range(len(subset)) for part in combinations(subset, k + 1))
        return sum((-1) ** (len(subset) - len(part)) * share(part) for part in parts)

    mean = offset + unit * m1
    scaled = coefficients * unit
    scaled[0] = mean
    values = (
        mean,
        variance * unit * unit,
        third / (variance * variance.sqrt()),
        fourth / (variance * variance),
        [share((i,)) for i in inputs],
        [1 - share(inputs[:i] + inputs[i + 1 :]) for i in inputs],
        [interaction(subset) for subset in request.subsets],
        scaled,
    )
    return Statistics(*(np.array([value], dtype=object) for value in values))


def midpoints(enclosures: Statistics) -> Statistics:
    """The midpoint of each enclosure as a precise number, or 0 if the enclosure holds 0."""

    def value(enclosure: Ball) -> object:
        return real(0) if enclosure.is_finite() and enclosure.contains(0) else midpoint(enclosure)

    return enclosures.mapped(lambda array: elementwise(value, array))


def digits_proved(enclosures: Statistics, values: Statistics) -> Statistics:
    """For each value, the digits such that the truth is within a tenth of a unit of the last."""

    def digits(enclosure: Ball, value: object, scale: object) -> float:
        if not enclosure.is_finite() or gmpy2.is_nan(scale):
            return 0.0
        distance = enclosure.rad() if value else enclosure
        return max(0.0, log10(scale) - log_size(distance) / math.log(10) - 1.001)

    each = np.frompyfunc(digits, 3, 1)
    found = (each(getattr(enclosures, n), getattr(values, n), values.scale(n)) for n in NAMES)
    return Statistics(*(array.astype(float) for array in found))
