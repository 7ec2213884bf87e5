"""How many digits two computations share, and how many a run of refinements supports."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import gmpy2
import numpy as np

from .precise import real, reals

MARGIN = 2
"""Digits by which two refinements must agree beyond those that are claimed."""


def established(history: Sequence[float], digits: float) -> float:
    """The digits that a run of agreements between successive refinements supports."""
    if history and history[-1] >= digits + MARGIN:
        return history[-1] - MARGIN
    if len(history) > 2 and all(later - earlier > 0.8 for earlier, later in pairwise(history[-3:])):
        return max(
            0, min(history[-1] - 1, history[-2])
        )  # steady and fast, so the last step is the larger part
    # Slow convergence can agree once by luck, and its error exceeds its steps.
    return max(0, min(history[-2:]) - MARGIN) if len(history) > 1 else 0


def stagnant(history: Sequence[float], begun: float = 1) -> bool:
    """Whether a run that had reached `begun` digits has stopped improving."""
    return len(history) > 5 and begun < max(history[:-4]) > max(history[-4:]) - 0.3


def shared_digits(new: Any, old: Any, scale: Any) -> float:
    """The least number of digits, measured against `scale`, on which two arrays agree."""
    new, old, scale = (
        np.ravel(part) for part in np.broadcast_arrays(*map(reals, (new, old, scale)))
    )
    worst = real(0)
    for a, b, size in zip(new, old, scale, strict=True):
        if a != b and not (gmpy2.is_nan(a) and gmpy2.is_nan(b)):
            error = abs((a - b) / size)
            worst = max(worst, error) if gmpy2.is_finite(error) else real(math.inf)
    return max(-1.0, float(-gmpy2.log10(worst)))
