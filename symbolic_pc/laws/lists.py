"""Checking the arguments of laws that are lists."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np
import sympy as sp

from ..core.errors import InputError, LimitError
from ..core.messages import brief
from ..formulas.exact import exact
from ..formulas.text import readable

Vector = tuple[sp.Expr, ...]

SUM_TOLERANCE = 1e-12
"""Computed doubles may miss a sum by this much."""


def exact_list(values: object, what: str, most: int, items: str) -> Vector:
    """From 1 to `most` exact values. `what` names the list in messages, and `items` its entries."""
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable | sp.MatrixBase):
        raise InputError(f"{what} must be a list; got {brief(repr(values))}.")
    if isinstance(values, np.ndarray) and values.ndim == 2 and 1 in values.shape:
        values = np.asarray(values).ravel()  # a row or a column of a matrix
    vector = tuple(exact(value, what) for value in values)
    if not vector:
        raise InputError(f"{what} must not be empty.")
    if len(vector) > most:
        raise LimitError(f"{what} has {len(vector):,} {items}, and the limit is {most:,}.")
    return vector


def summing_to_one(vector: Vector, what: str) -> Vector:
    """Probabilities, with any rounding taken out of their sum."""
    total = sp.cancel(sp.Add(*vector))
    if not total.is_number or abs(total - 1) > SUM_TOLERANCE:
        raise InputError(f"{what} must sum to 1; the sum is {brief(readable(total))}.")
    return tuple(value / total for value in vector)
