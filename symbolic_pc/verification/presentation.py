"""The true statistics as users get them: as mpmath numbers, as strings, and as intervals.

A string stops at its last established digit, and the ends of an interval are rounded outward.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from decimal import Context, Decimal
from fractions import Fraction

import gmpy2
import numpy as np
from flint import arb

from ..arithmetic.balls import Ball, ball_precision
from ..arithmetic.kinds import MPFR, read_only
from ..arithmetic.precise import (
    DOUBLE_BITS,
    Array,
    Real,
    bits_for,
    elementwise,
    log10,
    precision,
    real,
)
from ..core.frames import Layout, Tabular
from ..core.mappings import Named
from ..core.messages import listing
from ..core.pickling import ReadOnlyArrays
from ..statistics.expansion import Expansion
from ..statistics.frames import Axes, IndexTable, statistics_layout
from .statistics import NAMES, Established, Statistics

_GUARD_DIGITS = 2
"""Numbers and intervals keep this many digits beyond those established, so they round rightly."""
_CONVERSION_DIGITS = 400
"""The extra precision for rounding in decimal, so that binary rounding does not show."""

_NO_ROUNDING = Context(prec=10**6)
_POWER_OF_TEN_SLACK = 1e-12
"""A scale whose logarithm is this near below a whole number is a power of ten but for rounding."""


@dataclass(frozen=True)
class ReferenceIndices(ReadOnlyArrays, IndexTable):
    """A model's true Sobol' indices. They are NaN for a constant output.

    Attributes
    ----------
    first, total : numpy.ndarray
        The first-order and total indices, with shape (outputs, inputs).
    interactions : mapping
        For each pair of inputs, its second-order index, with shape (outputs,).

    Examples
    --------
    >>> inputs = {"x": spc.Uniform(0, 1), "y": spc.Uniform(0, 1)}
    >>> sobol = spc.verify(spc.expand("x*y", inputs, degree=2), digits=6).reference.sobol
    >>> float(sobol.first[0, 0]), float(sobol.interactions["x", "y"][0])
    (0.42857143, 0.14285714)
    """

    first: Array
    total: Array
    interactions: Mapping[tuple[str, str], Array]
    _names: Axes = field(repr=False)


@dataclass(frozen=True, eq=False, repr=False)
class ReferenceStatistics(ReadOnlyArrays, Tabular):
    """A model's true statistics, under the names and in the shapes of an expansion's.

    In a check's `reference` they are mpmath numbers, in its `decimals` they are strings, and in
    its `enclosures` they are pairs of strings.

    Attributes
    ----------
    outputs, inputs : tuple of str
        Their names, in order.
    mean, variance, sd, skewness, kurtosis : numpy.ndarray
        Each has shape (outputs,). The kurtosis of a normal law is 3.
    sobol : ReferenceIndices
        The Sobol' indices.
    coefficients : numpy.ndarray
        The model's projection on each term of the expansion, with shape (outputs, terms).
    multi_indices : numpy.ndarray
        Each term's degree in each input, with shape (terms, inputs).

    Examples
    --------
    >>> check = spc.verify(spc.expand("x^2", {"x": spc.Uniform(0, 1)}, degree=2), digits=6)
    >>> float(check.reference.mean[0])
    0.33333333
    """

    outputs: tuple[str, ...]
    inputs: tuple[str, ...]
    mean: Array
    variance: Array
    sd: Array
    skewness: Array
    kurtosis: Array
    sobol: ReferenceIndices
    coefficients: Array
    multi_indices: Array

    def _layout(self) -> Layout:
        return statistics_layout(self, self.outputs, self.inputs, self.sobol)

    def __repr__(self) -> str:
        return f"<true statistics of {listing(self.outputs, 3)}>"


def _scales(true: Statistics) -> Statistics:
    with precision(DOUBLE_BITS):  # a scale only places the last digit
        return Statistics(*map(true.scale, NAMES))


def _digits_of_sd(true: Established) -> Array:
    """A variance that is zero to some places has a root that is zero to half as many."""
    return np.where(true.values.variance == 0, true.digits.variance / 2, true.digits.variance)


def as_strings(expansion: Expansion, true: Established) -> ReferenceStatistics:
    """The statistics as strings, each of which stops at its own last established digit."""
    values, scales = true.values, _scales(true.values)
    with precision(bits_for(true.most + _CONVERSION_DIGITS)):
        texts = values.mapped(decimal_texts, scales, true.digits)
        sd = decimal_texts(
            MPFR.sqrt(values.variance), MPFR.sqrt(scales.variance), _digits_of_sd(true)
        )
    return _for_the_user(expansion, texts, sd, read_only)


def as_numbers(expansion: Expansion, true: Established) -> ReferenceStatistics:
    """The statistics as mpmath numbers with guard digits. One with no established digit is NaN."""
    kept = true.digits.mapped(lambda digits: np.where(digits < 1, 0, digits + _GUARD_DIGITS))
    with precision(bits_for(true.most + _CONVERSION_DIGITS)):
        texts = true.values.mapped(decimal_texts, _scales(true.values), kept)
        numbers = texts.mapped(lambda array: elementwise(lambda t: gmpy2.mpfr(t or "nan"), array))
    with precision(bits_for(true.most + _GUARD_DIGITS)):
        sd = MPFR.sqrt(numbers.variance)
    return _for_the_user(expansion, numbers, sd, MPFR.export)


def as_intervals(
    expansion: Expansion, true: Established, enclosures: Statistics
) -> ReferenceStatistics:
    """The enclosures as pairs of strings, rounded outward just beyond the last proved digit."""

    def texts(balls: Array, scales: Array, digits: Array) -> Array:
        return np.asarray(
            np.frompyfunc(interval_text, 3, 1)(balls, scales, digits.astype(int) + _GUARD_DIGITS)
        )

    def root(variance: Ball) -> Ball:
        return variance.nonnegative_part().sqrt() if variance.is_finite() else arb.nan()

    scales = _scales(true.values)
    with ball_precision(bits_for(true.most + _CONVERSION_DIGITS)):
        sd = texts(
            elementwise(root, enclosures.variance), MPFR.sqrt(scales.variance), true.digits.variance
        )
    return _for_the_user(expansion, enclosures.mapped(texts, scales, true.digits), sd, read_only)


def _for_the_user(
    expansion: Expansion, statistics: Statistics, sd: Array, export: Callable[[Array], Array]
) -> ReferenceStatistics:
    by_pair = zip(expansion.sobol.interactions, export(statistics.interactions.T), strict=True)
    return ReferenceStatistics(
        outputs=expansion.outputs,
        inputs=expansion.inputs,
        mean=export(statistics.mean),
        variance=export(statistics.variance),
        sd=export(sd),
        skewness=export(statistics.skewness),
        kurtosis=export(statistics.kurtosis),
        sobol=ReferenceIndices(
            export(statistics.first),
            export(statistics.total),
            Named(dict(by_pair)),
            Axes(expansion.outputs, expansion.inputs),
        ),
        coefficients=export(statistics.coefficients),
        multi_indices=expansion.multi_indices,
    )


def decimal_text(value: Real, scale: Real, digits: int) -> str | None:
    """A value down to the last of `digits` digits of `scale`, or None if it has no known digit.

    A zero is written like 0e-30, because it too is known only that far.
    """
    if digits < 1 or not gmpy2.is_finite(value):
        return None
    last_place = _last_place(value, scale, digits)
    return _text(int(gmpy2.rint(value / gmpy2.exp10(last_place))), last_place)


def _last_place(value: Real, scale: Real, digits: int) -> int:
    if scale == 1 and abs(value) != 1:  # against 1, the digits are decimal places
        return -digits
    return math.floor(log10(scale) + _POWER_OF_TEN_SLACK) + 1 - digits


def _text(units: int, last_place: int) -> str:
    if units == 0:
        return f"0e{last_place}"
    rounded = Decimal(units).scaleb(last_place, _NO_ROUNDING)
    is_moderate = rounded.adjusted() > -5 and last_place <= 0
    return format(rounded, "f" if is_moderate else "e")


def decimal_texts(values: Array, scales: Array, digits: Array) -> Array:
    """The `decimal_text` of each value, in an array of the same shape."""
    triples = zip(values.flat, scales.flat, digits.flat, strict=True)
    texts = [decimal_text(value, scale, int(count)) for value, scale, count in triples]
    return np.array(texts, dtype=object).reshape(values.shape)


def interval_text(enclosure: Ball, scale: Real, digits: int) -> tuple[str, str] | None:
    """The ends of a ball, each rounded outward at the last of `digits` digits of `scale`."""
    if not enclosure.is_finite() or not gmpy2.is_finite(scale):
        return None
    last_place = _last_place(real(0), scale, digits)
    # A zero's radius may be 1e-400000000, which as a fraction would fill the memory.
    speck = arb(2) ** math.floor(4 * min(last_place, 0) - 64)
    if not enclosure.is_exact() and enclosure.rad() < speck:
        enclosure = arb(0, 2 * speck) if abs(enclosure) < speck else arb(enclosure.mid(), speck)
    middle, radius = (_exactly(part) for part in (enclosure.mid(), enclosure.rad()))
    unit = Fraction(10) ** last_place
    low, high = math.floor((middle - radius) / unit), math.ceil((middle + radius) / unit)
    return _text(low, last_place), _text(high, last_place)


def _exactly(number: Ball) -> Fraction:
    mantissa, exponent = map(int, number.man_exp())
    return mantissa * Fraction(2) ** exponent
