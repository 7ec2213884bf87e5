"""How much error rounding can explain in an expansion's results. More fails a stage.

The allowance starts as an absolute error in each coefficient, and is carried through to each
statistic. It is generous, since it is meant to catch a faulty routine and never a sound one.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from ...arithmetic.kinds import DOUBLE, MPFR
from ...arithmetic.precise import Array, real, reals
from ...statistics.expansion import Expansion
from ..statistics import Statistics
from .evaluator import Evaluator
from .stages import DOUBLE_NEEDS

_SAFETY = 100
"""The factor between the rounding error expected of a coefficient in doubles and that allowed."""
_ROUNDINGS = 10
"""The roundings expected for each degree of a polynomial, besides those of standardising a node."""
_MAX_MODEL_ERROR = 10.0**-DOUBLE_NEEDS
"""A model that is less accurate than its stages must be gets no further allowance for it."""
_AXIS_MARGIN = 2
"""The last digits of the reference polynomials, to which a precise expansion is not held."""
_RATIO_SAFETY = 10
"""A further factor for a skewness, a kurtosis or an index, which are ratios of moments."""
_SUBNORMAL = 1e-320
"""A variance this small has hardly a digit left in a double."""


def coefficient_allowance(
    expansion: Expansion, evaluator: Evaluator, statistics: Statistics, model_error: float
) -> Array:
    """For each output, the absolute error allowed in a coefficient.

    `model_error` is the relative error that was found in the model's own fast values.
    """
    sd = MPFR.sqrt(abs(statistics.variance))
    known = min((axis.digits for axis in evaluator.axes), default=math.inf)
    if expansion.digits:
        digits = min(expansion.digits, known - _AXIS_MARGIN)
        scale = sd + abs(statistics.mean) * (sd == 0)
        return real(10) ** -digits * scale + evaluator.noise

    size = abs(statistics.mean.astype(float))
    # With the safety factor, the model's measured error is allowed ten times over.
    in_values = evaluator.problem.noise(size) + min(model_error, _MAX_MODEL_ERROR) * size / 10
    conditioning = max((axis.conditioning for axis in expansion.surrogate.axes), default=0)
    per_degree = DOUBLE.epsilon * (_ROUNDINGS + conditioning) + 10.0**-known
    in_polynomials = per_degree * (1 + expansion.degree) * sd
    return _SAFETY * (reals(in_values) + in_polynomials)


@dataclass(frozen=True, eq=False)
class Allowance:
    """The error allowed in a coefficient, with what it takes to carry that to a statistic."""

    coefficient: Array
    statistics: Statistics
    terms: int
    tail_gain: float
    """By how much the higher moments magnify an error in a coefficient."""

    def of(self, name: str) -> Array:
        """For each output, the absolute error allowed in a statistic."""
        if name in ("coefficients", "mean"):
            return self.coefficient
        sd = MPFR.sqrt(abs(self.statistics.variance))
        sd_error = self.coefficient * math.sqrt(self.terms)  # the sd is the coefficients' norm
        if name == "variance":
            return sd_error * (2 * sd + sd_error) + _SUBNORMAL
        is_higher_moment = name in ("skewness", "kurtosis")
        gain = abs(self.statistics.kurtosis) * self.tail_gain if is_higher_moment else 1
        return _RATIO_SAFETY * gain * sd_error / sd
