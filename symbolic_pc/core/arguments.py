"""Checking the plain arguments that many functions take."""

from __future__ import annotations

import numbers
from typing import TypeAlias, cast

import numpy as np

from .errors import InputError, LimitError
from .messages import brief

Seed: TypeAlias = "int | np.random.Generator | None"


def whole_number(value: object, what: str, least: int = 0, most: int | None = None) -> int:
    """Check that a value is a whole number within bounds, and return it as an int.

    A float such as 1e6 is accepted. `what` names the value in messages.
    """
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    is_integer = isinstance(value, (int, numbers.Integral)) and not isinstance(
        value, bool | np.timedelta64
    )
    count = int(cast(int, value)) if is_integer else None
    if count is None or count < least:
        raise InputError(
            f"{what} must be a whole number, at least {least}; got {brief(repr(value))}."
        )
    if most is not None and count > most:
        raise LimitError(f"{what} is {brief(value)}, and the limit is {most:,}.")
    return count


def is_unordered(values: object) -> bool:
    """Whether this is a set, of Python or of sympy, whose order is not the one that was written."""
    return isinstance(values, set | frozenset) or getattr(values, "is_FiniteSet", False) is True


def require_order(values: object, what: str) -> None:
    """Refuse a set for an argument in which the order of the items matters."""
    if is_unordered(values):
        raise InputError(f"{what} must be a list, since their order matters and a set has none.")


def generator(rng: Seed) -> np.random.Generator:
    """Make the random generator that an `rng` argument stands for."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(
            f"rng must be a non-negative integer seed or a numpy Generator; got {brief(repr(rng))}."
        ) from None
