"""Moments, indices and coefficients in high precision, and how many digits two sets of them share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from itertools import combinations

import gmpy2
import numpy as np

from ...arithmetic.agreement import shared_digits
from ...arithmetic.kinds import MPFR
from ...arithmetic.precise import Array, real

Subset = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Statistics:
    """Arrays of precise numbers, with the outputs along their first axis."""

    mean: Array
    variance: Array
    skewness: Array
    kurtosis: Array
    first: Array
    total: Array
    interactions: Array
    coefficients: Array

    @staticmethod
    def stack(parts: Sequence[Statistics]) -> Statistics:
        return Statistics(
            *(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(Statistics))
        )

    def scale(self, name: str) -> Array:
        """What the digits of a statistic are measured against."""
        value, sd = getattr(self, name), MPFR.sqrt(abs(self.variance))
        spread = np.where(sd == 0, np.where(self.mean == 0, real(1), abs(self.mean)), sd)
        if name == "coefficients":
            return spread[:, None] + 0 * value
        if name in ("mean", "variance", "kurtosis"):
            return np.where(value == 0, spread ** (1 if name == "mean" else 2), abs(value))
        return MPFR.full(value.shape, 1)

    def agreement(self, other: Statistics) -> float:
        names = (field.name for field in fields(self))
        return min(shared_digits(getattr(self, n), getattr(other, n), self.scale(n)) for n in names)


@dataclass(frozen=True, eq=False)
class Request:
    """What to compute, and to how many digits."""

    indices: Array
    subsets: Sequence[Subset]
    digits: int


def pairs(inputs: int) -> list[Subset]:
    return list(combinations(range(inputs), 2))


def from_powers(
    request: Request,
    offset: Array,
    noise: Array,
    powers: Array,
    coefficients: Array,
    shares: Callable[[Array], tuple[Array, Array, Array]],
) -> Statistics:
    """From E((y − offset)^k) for k = 1 … 4. `shares` turns the variance into the three kinds of index."""
    m1, m2, m3, m4 = powers
    variance = m2 - m1**2
    constant = abs(variance) <= noise**2
    third, fourth = m3 - 3 * m1 * m2 + 2 * m1**3, m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
    divisor, sd = np.where(constant, real(np.nan), variance), MPFR.sqrt(abs(variance))
    mean = offset + m1
    # A mean of zero has no significant digits. It is told from a small one as far as the request goes.
    mean[abs(mean) <= np.maximum(noise, sd * gmpy2.exp10(-request.digits - 4))] = real(0)
    coefficients = coefficients.copy()
    coefficients[constant] = real(0)
    coefficients[:, 0] = mean
    variance[constant] = real(0)
    return Statistics(
        mean, variance, third / (divisor * sd), fourth / divisor**2, *shares(divisor), coefficients
    )


def shares_of(
    indices: Array, coefficients: Array, subsets: Sequence[Subset]
) -> tuple[Array, Array, Array]:
    """First-order, total and interaction indices, by Parseval's identity."""
    inputs, zero = indices.shape[1], MPFR.full(len(coefficients), 0)
    parts: dict[Subset, Array] = {}
    for index, column in zip(indices[1:], coefficients.T[1:], strict=True):
        support = tuple(np.flatnonzero(index).tolist())
        parts[support] = parts.get(support, zero) + column**2
    groups = (
        [parts.get((i,), zero) for i in range(inputs)],
        [
            sum((part for support, part in parts.items() if i in support), zero)
            for i in range(inputs)
        ],
        [parts.get(subset, zero) for subset in subsets],
    )
    variance = sum(parts.values(), zero)
    first, total, joint = (
        (np.array(g, dtype=object).reshape(len(g), len(zero)) / variance).T for g in groups
    )
    return first, total, joint


def contract(values: Array, matrices: Sequence[Array]) -> Array:
    """Multiply the leading axes of an array by one matrix each."""
    for matrix in matrices:
        values = np.tensordot(values, matrix, axes=(0, 1))
    return values
