"""Telling a value that is beyond the range of doubles from one that really is zero or infinite."""

from __future__ import annotations

import sys
from collections.abc import Sequence

import numpy as np

from ..arithmetic.kinds import DOUBLE, MPFR
from ..arithmetic.precise import DOUBLE_BITS, Array, log10, precision
from ..core.errors import SymbolicPCError
from ..core.messages import listing
from ..formulas.points import Points
from .outputs import Outputs

_MAX_COST = 3_000_000
"""A model with more operations at one point is not evaluated again in precise numbers, where this
many take a few seconds.
"""
_BITS = 4 * DOUBLE_BITS
"""The precision of the second evaluation. Its purpose is the wider range of precise numbers."""


def underflow_warnings(outputs: Outputs, points: Points, values: Array) -> list[str]:
    """A list with one warning if some values are too small for a double to hold, or else empty.

    `values` has shape (outputs, points). Values that read 0 are examined at one point only.
    """
    least = sys.float_info.min
    # The first test is far quicker, and settles the usual case.
    if values.min(initial=1) >= least or not (tiny := np.abs(values) < least).any():
        return []
    lost = tiny & (values != 0)
    at = int((lost if lost.any() else tiny).sum(axis=0).argmax())
    point, lost = points.take(np.array([at])), lost[:, at]
    if (zeros := np.flatnonzero(values[:, at] == 0)).size:
        nonzero = outputs.are_nonzero(zeros, point)
        if nonzero is None and (wide := _in_wide_range(outputs, point, zeros)) is not None:
            nonzero = _are_tiny(wide, _in_wide_range(outputs, point, zeros, 2 * _BITS))
        lost[zeros] = False if nonzero is None else nonzero
    if not lost.any():
        return []
    rows = np.flatnonzero(lost)
    names = listing(map(outputs.name_of, rows[:3]))
    names += f" and {len(rows) - 3} more" * (len(rows) > 3)
    return [
        f"The value of {names} is below 1e-308{points.where(at)}, where a double loses its digits "
        "and then reads 0. verify gives such values, and so does expand with digits."
    ]


def _are_tiny(values: Array, finer: Array | None) -> Array:
    """Flag the values that are truly nonzero, by comparing them with a `finer` evaluation.

    What is left of terms that cancel exactly is rounding error, which changes with the precision.
    """
    with precision(_BITS):
        agree = True if finer is None else abs(values - finer) <= abs(finer) * 1e-6
    return np.asarray((values != 0) & agree, dtype=bool)


def overflow_in_words(outputs: Outputs, point: Points, row: int) -> str:
    """Describe the true size of an output that overflows in doubles, or give a blank if it has
    none.
    """
    wide = _in_wide_range(outputs, point, [row])
    if wide is None or not MPFR.is_finite(wide).all():
        return ""
    return f"about 1e{round(log10(wide[0]))}{point.where(0)}, which is too large for a double"


def _in_wide_range(
    outputs: Outputs, point: Points, rows: Sequence[int] | Array, bits: int = _BITS
) -> Array | None:
    """Some outputs at a point, in precise numbers; None if that is too slow or cannot be done."""
    if outputs.is_opaque or max(map(outputs.cost, (DOUBLE, MPFR))) > _MAX_COST:
        return None
    try:
        with precision(bits):
            return np.asarray(outputs.evaluate(point.to(MPFR))[rows, 0])
    except SymbolicPCError:
        return None
