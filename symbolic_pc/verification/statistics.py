"""The containers for statistics in high precision, and the formulas that give them from integrals.

A statistic's digits are counted against its *scale*. That is its own size for a mean, a variance or
a kurtosis, 1 for a skewness or a Sobol' index, and the standard deviation for a coefficient.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from itertools import combinations
from typing import NamedTuple

import gmpy2
import numpy as np

from ..arithmetic.kinds import MPFR
from ..arithmetic.precise import Array, real
from ..statistics.expansion import Expansion

Subset = tuple[int, ...]
"""The positions of some inputs, in increasing order."""

DOUBLE_DIGITS = 16
"""The most digits that a double can have right."""
_ZERO_MEAN_DIGITS = 4
"""A mean counts as zero if it is this many digits below the last one requested of the sd."""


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

    @property
    def sd(self) -> Array:
        """The standard deviations. A coarse sparse grid can give a variance below zero."""
        return MPFR.sqrt(abs(self.variance))

    @staticmethod
    def stack(parts: Sequence[Statistics]) -> Statistics:
        """The statistics of several groups of outputs, as one."""
        arrays = (np.concatenate([getattr(part, name) for part in parts]) for name in NAMES)
        return Statistics(*arrays)

    def mapped(self, function: Callable[..., Array], *others: Statistics) -> Statistics:
        """Apply a function to each array, together with the arrays of the same name in `others`."""
        return Statistics(*(function(*(getattr(s, n) for s in (self, *others))) for n in NAMES))

    def restricted(self, exists: Array) -> Statistics:
        """A copy with NaN for each moment that does not exist, and for all that depends on it.
        `exists` has shape (4, outputs).
        """
        needs = dict(zip(NAMES, exists[[0, 1, 2, 3, 1, 1, 1, 1]], strict=True))
        return Statistics(*(np.where(needs[n], getattr(self, n).T, real(np.nan)).T for n in NAMES))

    def scale(self, name: str) -> Array:
        """What the digits of a statistic are measured against. It is never zero."""
        value = getattr(self, name)
        size_of_constant = np.where(self.mean == 0, real(1), abs(self.mean))
        spread = np.where(abs(self.variance) > 0, self.sd, size_of_constant)
        if name == "coefficients":
            return np.repeat(spread[:, None], value.shape[1], axis=1)
        if name in ("mean", "variance", "kurtosis"):
            return np.where(value == 0, spread ** (1 if name == "mean" else 2), abs(value))
        return MPFR.full(value.shape, 1)


NAMES = tuple(field.name for field in fields(Statistics))


@dataclass(frozen=True, eq=False)
class Established:
    """Statistics, and the digits of each that are established. One that does not exist is NaN."""

    values: Statistics
    digits: Statistics
    reason: str = ""
    """Why no more digits are established."""

    @property
    def most(self) -> int:
        """The most digits that any statistic has."""
        return int(max(getattr(self.digits, name).max(initial=0) for name in NAMES))

    def limited(self, digits: float, reason: str) -> Established:
        """A copy that claims at most the given digits, for the given reason."""
        return Established(
            self.values, self.digits.mapped(lambda d: np.minimum(d, max(digits, 0))), reason
        )

    @property
    def least(self) -> float:
        """The fewest digits among the moments and indices that exist, or infinity if none does."""
        found = (
            getattr(self.digits, n)[~is_undefined(getattr(self.values, n))] for n in NAMES[:-1]
        )
        return float(min(digits.min(initial=np.inf) for digits in found))


def is_undefined(values: Array) -> Array:
    """Where an array of precise numbers is NaN."""
    return np.asarray(values != values, dtype=bool)


class Indices(NamedTuple):
    """Sobol' indices, each with a row for each output."""

    first: Array
    total: Array
    interactions: Array


@dataclass(frozen=True, eq=False)
class Request:
    """What to compute besides the moments and the indices of single inputs, and how precisely."""

    multi_indices: Array
    """The terms whose coefficients are wanted, with shape (terms, inputs). The constant is first.
    """
    subsets: Sequence[Subset]
    """The subsets of inputs whose interaction indices are wanted."""
    digits: int

    @staticmethod
    def without_coefficients(inputs: int, subsets: Sequence[Subset], digits: int) -> Request:
        """A request for no coefficient but the constant term, which is the mean."""
        return Request(np.zeros((1, inputs), int), subsets, digits)

    @property
    def degrees(self) -> list[int]:
        """The highest degree in each input."""
        return list(self.multi_indices.max(axis=0).tolist())


def fast_digits(expansion: Expansion) -> int:
    """The most digits that an expansion's results could have right."""
    return expansion.digits or DOUBLE_DIGITS


def pairs(inputs: int) -> list[Subset]:
    """Every subset of two inputs."""
    return list(combinations(range(inputs), 2))


def from_powers(
    request: Request,
    offset: Array,
    noise: Array,
    powers: Array,
    coefficients: Array,
    indices: Callable[[Array], Indices],
) -> Statistics:
    """Statistics from the `powers` E((y − offset)^k), for k = 1 … 4.

    An output whose sd is within its `noise` is constant. `indices` is called with the variances,
    where NaN marks a constant output.
    """
    m1, m2, m3, m4 = powers
    variance = m2 - m1**2
    third = m3 - 3 * m1 * m2 + 2 * m1**3
    fourth = m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
    sd = MPFR.sqrt(abs(variance))

    constant = abs(variance) <= noise**2
    divisor = np.where(constant, real(np.nan), variance)
    variance[constant] = real(0)

    # A mean of zero has no significant digits, so no refinement would ever agree on them.
    mean = offset + m1
    negligible = np.maximum(noise, sd * gmpy2.exp10(-request.digits - _ZERO_MEAN_DIGITS))
    mean[abs(mean) <= negligible] = real(0)

    coefficients = coefficients.copy()
    coefficients[constant] = real(0)
    coefficients[:, 0] = mean
    skewness = third / (divisor * sd)
    kurtosis = fourth / divisor**2
    return Statistics(mean, variance, skewness, kurtosis, *indices(divisor), coefficients)


def indices_by_parseval(
    multi_indices: Array, coefficients: Array, subsets: Sequence[Subset]
) -> Indices:
    """The indices of a polynomial: each term adds its square to the subset of inputs in it."""
    zero = MPFR.full(len(coefficients), 0)
    parts: dict[Subset, Array] = {}
    for index, column in zip(multi_indices[1:], coefficients.T[1:], strict=True):
        subset = tuple(np.flatnonzero(index).tolist())
        parts[subset] = parts.get(subset, zero) + column**2
    variance = sum(parts.values(), zero)

    def involving(i: int) -> Array:
        return sum((part for subset, part in parts.items() if i in subset), zero)

    def shares(variances: list[Array]) -> Array:
        return (np.array(variances, dtype=object).reshape(len(variances), len(zero)) / variance).T

    inputs = range(multi_indices.shape[1])
    return Indices(
        first=shares([parts.get((i,), zero) for i in inputs]),
        total=shares([involving(i) for i in inputs]),
        interactions=shares([parts.get(subset, zero) for subset in subsets]),
    )


def contract(values: Array, matrices: Sequence[Array]) -> Array:
    """Multiply the leading axes of an array by one matrix each. The new axes come last."""
    for matrix in matrices:
        values = np.tensordot(values, matrix, axes=(0, 1))
    return values
