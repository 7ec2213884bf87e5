"""Checks the arguments of laws that are lists, such as rates and probabilities."""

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
"""A sum may miss its exact value by this much, since its terms may have been computed in doubles.
"""


def exact_list(values: object, what: str, most: int, items: str) -> Vector:
    """Return a list's values as exact expressions, after checking that it has from 1 to `most`.

    `what` names the list in messages, and `items` names its entries.
    """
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
    """Check that probabilities sum to 1 but for rounding, and scale them to do so exactly."""
    total = sp.cancel(sp.Add(*vector))
    if not total.is_number or abs(total - 1) > SUM_TOLERANCE:
        raise InputError(f"{what} must sum to 1; the sum is {brief(readable(total))}.")
    return tuple(value / total for value in vector)
