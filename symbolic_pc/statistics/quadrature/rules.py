"""*Families* of quadrature rules for one input: a rule for each count of nodes.

Gauss rules in the input itself suit narrow and bounded laws. A wide positive law needs Gauss rules
in its logarithm, because a chain's outputs have poles just left of a zero rate. If it is very
wide, or the outputs turn sharply, those spend too many nodes on the tails, and the trapezoid rule
does better.

References
----------
W. Gautschi, *Orthogonal Polynomials: Computation and Approximation*, Oxford, 2004, Section 2.2.

L. N. Trefethen and J. A. C. Weideman, "The exponentially convergent trapezoidal rule", SIAM Review
56, 2014.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from ...arithmetic.precise import Array
from ...laws import Law
from ...laws.integration.log_scale import Lanczos, LogScale
from ...polynomials.axis import Axis, double_rule
from .integrand import GOLDEN

_CORE = 5.7
"""The trapezoid rule is shaped for seven digits, which need the scores within this."""
_BEND = 2.5
"""Its steps are about this many times longer at the far end of the core than at the peak."""


class Rule(NamedTuple):
    """Weights are kept as logarithms, since a rare event's may underflow."""

    nodes: Array
    log_weights: Array

    def within(self, low: float, high: float) -> Rule:
        """With the nodes beyond an end merged into one node at that end."""
        nodes, place = np.unique(np.clip(self.nodes, low, high), return_inverse=True)
        log_weights = np.full(len(nodes), -np.inf)
        np.logaddexp.at(log_weights, place, self.log_weights)
        return Rule(nodes, log_weights - np.logaddexp.reduce(log_weights))


Family: TypeAlias = Callable[[int], Rule]


def gauss_in_the_input(law: Law, scale: LogScale) -> Family:
    """A heavy tail may leave this family's nodes NaN."""
    if not law.germ.law.is_classical:
        return _discretised(scale, scale.x_of(scale.measure.z), lambda x: x)
    axis = Axis(law)

    def rule(count: int) -> Rule:
        with np.errstate(divide="ignore", over="ignore"):
            found = axis.rule(count)
            return Rule(found.nodes, np.log(found.weights))

    return rule


def gauss_in_the_logarithm(scale: LogScale) -> Family:
    """For a bounded law it is the logit, which also suits an output that is singular at an end."""
    return _discretised(scale, scale.measure.z, scale.x_of)


def trapezoid(scale: LogScale, low: float, high: float, i: int) -> Family:
    """In a variable that compresses the tails of the log scale, between two scores.

    Its count is that of the nodes in the core. Steps and offsets differ from one input i to the
    next, since grids that line up with a ratio of two inputs would sample it at few values.
    """
    lowest, left, peak, right, highest = scale.at_score(
        np.array([min(low, -9), -_CORE, 0, _CORE, max(high, 9)])
    )
    bend = max(peak - left, right - peak) / _BEND
    start, *core, stop = np.arcsinh((np.array([lowest, left, right, highest]) - peak) / bend)

    def rule(count: int) -> Rule:
        step = (core[1] - core[0]) / count * (0.9 + 0.2 * (i * GOLDEN % 1))
        offset = (count + i * count**2) * GOLDEN % 1
        t = step * (np.arange(np.floor(start / step), np.ceil(stop / step)) + offset)
        z = peak + bend * np.sinh(t)
        return Rule(scale.x_of(z), scale.log_density(z) + np.log(np.cosh(t)))

    return rule


def even_trapezoid(scale: LogScale, low: float, high: float, step: float) -> Rule:
    """With one step in the log scale itself, between two scores."""
    start, stop = scale.at_score(np.array([min(low, -9), max(high, 9)]))
    z = step * (np.arange(np.floor(start / step), np.ceil(stop / step)) + GOLDEN)
    return Rule(scale.x_of(z), scale.log_density(z))


def _discretised(scale: LogScale, variable: Array, to_input: Callable[[Array], Array]) -> Family:
    with np.errstate(all="ignore"):
        lanczos = Lanczos(variable, scale.measure.root_weights)

    def rule(count: int) -> Rule:
        with np.errstate(all="ignore"):
            a, b = lanczos.recurrence(count)
            if not np.isfinite([a, b]).all():
                return Rule(np.full(1, np.nan), np.zeros(1))
            found = double_rule(tuple(a), tuple(np.sqrt(b).tolist()))
            return Rule(
                to_input(lanczos.centre + lanczos.scale * found.nodes), np.log(found.weights)
            )

    return rule
