"""Printing only the digits of a number that its error supports.

A digit's *place* is its power of ten. The last place shown is worth at least twice the error, so
that the text, once rounded, is within one unit of that place of the true value.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from decimal import Decimal
from typing import SupportsFloat

from .tables import number

UNKNOWN = "?"
"""Stands for a number of which not even the first digit is known."""
_MAX_DIGITS = 16
"""The most significant digits that are shown, which is about what a double holds."""
_NEGLIGIBLE = 1e-6
"""A number with no known digit is shown as 0 if it is surely below this share of its scale."""


def supported(
    value: SupportsFloat,
    error: SupportsFloat,
    spec: str = "#.6g",
    apart_from: Iterable[float] = (),
    scale: float = 0.0,
) -> str:
    """Format a value by `spec`, but with no more digits than its error supports.

    More digits than `spec` asks for are shown where they are needed to give two digits of the
    distance from each number in `apart_from`, such as 1 for a probability. An error of NaN is
    unknown, and supports no digit. `scale` is the size beside which the value may count as zero.
    """
    value, error = float(value), float(error)
    if not math.isfinite(value):
        return number(value)
    if not math.isfinite(error):
        return UNKNOWN
    decimals, style = int(spec.lstrip("#.")[:-1]), spec[-1]
    first = _first_place(value)
    last = {"f": -decimals, "e": first - decimals, "g": first - decimals + 1}[style]
    gaps = [abs(value - float(other)) for other in apart_from]
    last = min([last, *(_first_place(gap) - 1 for gap in gaps if 2 * error < gap < math.inf)])
    last = max(last, first - _MAX_DIGITS + 1)
    if error > 0:
        last = max(last, math.ceil(math.log10(2 * error)))
    if style == "f" and (last < 0 or last == 0 <= first):
        return number(value, f".{-last}f")
    if last > first or (value == 0 and error > 0):
        return "0" if abs(value) + error <= _NEGLIGIBLE * scale else UNKNOWN
    # Rounding may carry into a new first place, as from 0.9996 to 1.000.
    rounded = float(round(Decimal(value), -last))
    count = (first if style == "e" else _first_place(rounded)) - last + 1
    return number(rounded, f"#.{count}g" if style == "g" else f".{count - 1}e")


def _first_place(value: float) -> int:
    """The power of ten of a number's first significant digit."""
    return Decimal(repr(value)).adjusted() if value else 0
