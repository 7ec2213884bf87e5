"""Writing a precise number in decimal, down to its last established digit and no further."""

from __future__ import annotations

import math
from decimal import Context, Decimal

import gmpy2
import numpy as np

from ..arithmetic.precise import Array, Real, log10

_NO_ROUNDING = Context(prec=10**6)
_POWER_OF_TEN_SLACK = 1e-12
"""A scale whose logarithm is this near below a whole number is a power of ten but for rounding."""


def decimal_text(value: Real, scale: Real, digits: int) -> str | None:
    """A value down to the last of `digits` digits of `scale`, or None if it has no known digit.

    A zero is written like 0e-30, because it too is known only that far.
    """
    if digits < 1 or not gmpy2.is_finite(value):
        return None
    if scale == 1 and abs(value) != 1:  # against 1, the digits are decimal places
        last_place = -digits
    else:
        last_place = math.floor(log10(scale) + _POWER_OF_TEN_SLACK) + 1 - digits
    units = int(gmpy2.rint(value / gmpy2.exp10(last_place)))
    if units == 0:
        return f"0e{last_place}"
    rounded = Decimal(units).scaleb(last_place, _NO_ROUNDING)
    is_moderate = rounded.adjusted() > -5 and last_place <= 0
    return format(rounded, "f" if is_moderate else "e")


def decimal_texts(values: Array, scales: Array, digits: int) -> Array:
    """The `decimal_text` of each value, in an array of the same shape."""
    pairs = zip(values.flat, scales.flat, strict=True)
    texts = [decimal_text(value, scale, digits) for value, scale in pairs]
    return np.array(texts, dtype=object).reshape(values.shape)
