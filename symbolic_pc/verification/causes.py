"""Guessing why a printed number is wrong. A guess never changes a verdict.

A printed number's *unit* is that of its last digit.
"""

from __future__ import annotations

import gmpy2

from ..arithmetic.precise import Real

_NEAR_MISS = 1e-3
"""A wrong number within this relative error may be put down to inaccuracy."""


def likely_cause(printed: Real, unit: Real, true: Real, others: dict[str, Real]) -> str:
    """The common slip that would turn the true value into the printed one, or blank.

    `others` holds values that may have been printed in its place, each under its description.
    """

    def rounds_to_printed(value: Real) -> bool:
        return bool(abs(value - printed) <= unit / 2)

    def truncates_to_printed(value: Real) -> bool:
        return bool(value * printed >= 0 and 0 <= abs(value) - abs(printed) < unit)

    if truncates_to_printed(true):
        return "digits cut off, not rounded"
    if not printed:  # any small value would match a zero
        return ""
    candidates = {"wrong sign": -true, **others, **_power_of_ten_slip(printed, unit, true)}
    for cause, value in candidates.items():
        if rounds_to_printed(value):
            return cause
    for cause, value in candidates.items():
        if truncates_to_printed(value):
            return f"{cause}, and digits cut off"
    return ""


def _power_of_ten_slip(printed: Real, unit: Real, true: Real) -> dict[str, Real]:
    """The true value with its point moved to where the printed one has it, if that is elsewhere."""
    has_two_digits = abs(printed) >= 9.5 * unit  # one digit matches some power of ten too easily
    if not true or not has_two_digits:
        return {}
    power = int(gmpy2.rint(gmpy2.log10(abs(printed / true))))
    if power == 0:
        return {}
    size = "large" if power > 0 else "small"
    return {f"power of ten: 10^{abs(power)} too {size}": true * gmpy2.exp10(power)}


def near_miss(printed: Real, unit: Real, true: Real, scale: Real) -> str:
    """A phrase that says how far off a number is, or blank if it is too far for a near miss."""
    if abs(true - printed) > _NEAR_MISS * scale:
        return ""
    units = float(abs(true - printed) / unit)
    return f"a near miss: off by {units:,.{int(units < 9.95)}f} in its last place"
