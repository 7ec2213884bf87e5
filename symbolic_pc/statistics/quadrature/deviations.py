"""Outputs that vary by very little of their size, such as an availability of 1 − 1e-12.

A double then keeps few digits of the variation. So these are computed in higher precision, and only
their *deviations* from their means are rounded.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import sympy as sp

from ...arithmetic.kinds import MPFR
from ...arithmetic.precise import Array, precision
from ...formulas.points import Points
from ...models.outputs import Outputs
from ...models.problem import PRECISE_SLOWDOWN
from ..estimates import Estimate

_BITS = 128
_DROWNED = 3e-7
"""An sd below this share of the mean leaves the kurtosis under seven digits in doubles."""


def drowned_rows(estimate: Estimate) -> Array:
    """The outputs whose variation rounding spoils."""
    mean, sd = estimate.statistics.moments[:2]
    return np.flatnonzero((sd > 0) & (sd < _DROWNED * np.abs(mean)))


class Deviations(Outputs):
    """Some rows of other outputs, less their offsets. They are evaluated in doubles only."""

    def __init__(self, outputs: Outputs, rows: Array, offsets: Array) -> None:
        self._outputs, self._rows, self._offsets = outputs, rows, offsets
        self.names = tuple(outputs.names[row] for row in rows)
        self.parameters = outputs.parameters

    def evaluate(self, points: Points) -> Array:
        with precision(_BITS):
            values = self._outputs.evaluate(points.to(MPFR))[self._rows]
            return np.asarray((values - MPFR.array(self._offsets)[:, None]).astype(float))

    def substitute(self, values: Mapping[str, sp.Expr]) -> Outputs:
        return Deviations(self._outputs.substitute(values), self._rows, self._offsets)

    def closed_forms(self) -> dict[str, sp.Expr]:
        forms = self._outputs.closed_forms()
        offsets = zip(self.names, self._offsets.tolist(), strict=True)
        return {name: forms[name] - sp.Rational(offset) for name, offset in offsets}

    def kinks(self) -> set[sp.Expr]:
        return self._outputs.kinks()

    def peaks(self) -> set[sp.Expr]:
        return self._outputs.peaks()

    @property
    def cost(self) -> int:
        return PRECISE_SLOWDOWN * self._outputs.precise_cost


def mended(estimate: Estimate, rows: Array, of_deviations: Estimate) -> Estimate:
    """With the statistics of the deviations in those of the rows where they are better."""
    better = of_deviations.errors[1] < estimate.errors[1, rows]
    rows, old, new = rows[better], estimate.statistics, of_deviations.statistics
    moments, errors = old.moments.copy(), estimate.errors.copy()
    shares, share_errors = old.shares.copy(), estimate.share_errors.copy()
    moments[1:, rows], errors[1:, rows] = new.moments[1:, better], of_deviations.errors[1:, better]
    shares[rows], share_errors[rows] = new.shares[better], of_deviations.share_errors[better]
    correlation = old.correlation
    if correlation is not None and new.correlation is not None:
        correlation = correlation.copy()
        correlation[np.ix_(rows, rows)] = new.correlation[np.ix_(better, better)]
    statistics = replace(old, moments=moments, shares=shares, correlation=correlation)
    return replace(estimate, statistics=statistics, errors=errors, share_errors=share_errors)
