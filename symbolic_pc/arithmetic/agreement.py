"""Counting the digits on which two computations agree, and the digits that can then be claimed.

A computation is *refined* by repeating it with more nodes or more precision. A *history* lists the
digits on which each refinement agreed with the one before it. Agreement is evidence, not proof:
these rules are cautious, and were tuned on integrals with known values.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise

import gmpy2
import numpy as np

from .precise import real, reals

MARGIN = 2
"""Two refinements must agree on this many digits beyond those that are claimed."""
_STEADY_GAIN = 0.8
"""Convergence counts as steady if each refinement gains this many digits. At that rate, the changes
still to come sum to under a fifth of the last one.
"""
_NO_GAIN = 0.3
"""A gain of fewer digits than this over four refinements counts as none. It is a factor of two,
which noise alone can give.
"""


def established(history: Sequence[float], digits: float) -> float:
    """The number of digits that a history justifies claiming, when `digits` were asked for."""
    if history and history[-1] >= digits + MARGIN:
        return history[-1] - MARGIN
    gains = [later - earlier for earlier, later in pairwise(history[-3:])]
    if len(gains) == 2 and all(gain > _STEADY_GAIN for gain in gains):
        return max(0, min(history[-1] - 1, history[-2]))
    # Slow convergence can agree once by luck, and its error exceeds its steps.
    return max(0, min(history[-2:]) - MARGIN) if len(history) > 1 else 0


def stagnant(history: Sequence[float], begun: float = 1) -> bool:
    """Whether the refinements had reached more than `begun` digits and have stopped improving."""
    if len(history) <= 5:
        return False
    earlier, recent = max(history[:-4]), max(history[-4:])
    return earlier > begun and earlier > recent - _NO_GAIN


def shared_digits(new: object, old: object, scale: object) -> float:
    """The least number of digits, measured against `scale`, on which two arrays agree."""
    arrays = np.broadcast_arrays(reals(new), reals(old), reals(scale))
    worst = real(0)
    for a, b, size in zip(*map(np.ravel, arrays), strict=True):
        if a == b or (gmpy2.is_nan(a) and gmpy2.is_nan(b)):
            continue
        error = abs((a - b) / size)
        worst = max(worst, error) if gmpy2.is_finite(error) else real(math.inf)
    return max(-1.0, float(-gmpy2.log10(worst)))
