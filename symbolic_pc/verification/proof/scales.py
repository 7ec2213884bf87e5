"""Choosing an offset and a unit for each output, from the model's values on a small grid.

The proof integrates the *standardised* output (output − offset)/unit, whose size is about 1.
"""

from __future__ import annotations

import math
from functools import reduce
from typing import NamedTuple

import numpy as np
from flint import arb

from ...arithmetic.balls import ball_precision, balls, log_size
from ...arithmetic.precise import Array
from ...models.equations import Unprovable
from .charts import IDENTITY
from .grid import values_on
from .statement import Statement

_PROBABILITIES = {1: (0.013, 0.11, 0.31, 0.52, 0.71, 0.9, 0.986), 2: (0.04, 0.33, 0.69, 0.95)}
"""For one input and for two, the probabilities at whose quantiles the model is evaluated."""
_FEW_PROBABILITIES = (0.09, 0.52, 0.92)
"""The probabilities for more inputs. All are uneven, to miss any point of symmetry."""
_SPARE_BITS = (128, 1500)
"""The extra bits that are tried in turn. An output that does not vary even with the last is scaled
as if it were constant.
"""


class Scales(NamedTuple):
    """Exact numbers near each output's mean and its sd. A constant's unit is its own size."""

    offsets: Array
    units: Array
    lost_bits: int
    """The bits that are lost to rounding and cancellation in evaluating a standardised output."""


def scales_of(statement: Statement, bits: int) -> Scales:
    """The scales of the outputs, for results that are wanted to the given number of bits."""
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
    """The mean of some balls, their sd (0 if it may be zero) and their largest radius. It is None
    if any ball is not finite.
    """
    if not all(value.is_finite() for value in values):
        return None
    base = values[int(weights.argmax())].mid()
    mean = base + (values - base) @ weights
    variance = ((values - mean) * (values - mean)) @ weights
    radius = max((value + mean).rad() for value in values)
    offset = arb(0) if mean.contains(0) else mean.mid()
    return offset, variance.sqrt().mid() if variance > 0 else arb(0), radius
