"""The *pilot*: a few values of the model, from which each output gets an offset and a unit."""

from __future__ import annotations

import math
from functools import reduce
from typing import NamedTuple

import numpy as np
from flint import arb

from ...arithmetic.balls import ball_precision, balls, log_size
from ...arithmetic.precise import Array
from .charts import IDENTITY
from .errors import Unprovable
from .grid import values_on
from .statement import Statement

_PROBABILITIES = {1: (0.013, 0.11, 0.31, 0.52, 0.71, 0.9, 0.986), 2: (0.04, 0.33, 0.69, 0.95)}
_FEW_PROBABILITIES = (0.09, 0.52, 0.92)
"""They are uneven, to miss any point of symmetry."""
_SPARE_BITS = (128, 1500)
"""An output that does not vary within the last of these is taken for constant, until it does."""


class Scales(NamedTuple):
    """Exact numbers: about each output's mean, and about its sd or, if it has none, its size."""

    offsets: Array
    units: Array
    lost_bits: int
    """Those that evaluating a standardised output loses."""


def scales_of(statement: Statement, bits: int) -> Scales:
    """For a result of so many bits."""
    laws = statement.continuous
    probabilities = _PROBABILITIES.get(len(laws), _FEW_PROBABILITIES)
    nodes = [balls(map(arb, law.quantile(probabilities).tolist())) for law in laws.values()]
    chances = (np.array(law.atoms[1], float) for law in statement.discrete.values() if law.atoms)
    points = len(probabilities) ** len(laws)
    weights = reduce(np.multiply.outer, chances, np.full(points, 1 / points)).ravel()
    for spare in _SPARE_BITS:
        with ball_precision(bits + spare):
            values = values_on(statement, dict.fromkeys(laws, IDENTITY), nodes)
            rows = [_scale(row.ravel(), weights) for row in values]
        if all(row is not None and row[1] > 0 for row in rows):
            break
    if None in rows:
        raise Unprovable("the model could not be evaluated in balls")
    offsets, spreads, radii = map(balls, zip(*filter(None, rows), strict=True))
    units = balls(
        s if s > 0 else abs(c) if c != 0 else arb(1) for c, s in zip(offsets, spreads, strict=True)
    )
    worst = max(log_size(r / unit) for r, unit in zip(radii, units, strict=True)) / math.log(2)
    return Scales(offsets, units, math.ceil(max(worst + bits + spare, 0)))


def _scale(values: Array, weights: Array) -> tuple[arb, arb, arb] | None:
    """The mean, the sd or 0 if it may be that, and the largest radius."""
    if not all(value.is_finite() for value in values):
        return None
    base = values[int(weights.argmax())].mid()
    mean = base + (values - base) @ weights
    variance = ((values - mean) * (values - mean)) @ weights
    radius = max((value + mean).rad() for value in values)
    offset = arb(0) if mean.contains(0) else mean.mid()
    return offset, variance.sqrt().mid() if variance > 0 else arb(0), radius
