"""The quadrature rules of one input, for any number of nodes.

Every input starts with the Gauss rules of its law. They are for polynomials in the input itself, or
in its logarithm if the survey shows that to suit the model better. It usually does under a wide
law, because a chain's outputs have poles just left of a zero rate.

Gauss rules converge slowly where the model is not smooth on the scale of the law, and there an
input falls back on another kind of rule:

- `PanelRules`, for a kink or a sharp turn at a fixed place.
- `EvenRules`, for a sharp turn that moves with the other inputs, as where a long queue overloads.

References
----------
W. Gautschi, *Orthogonal Polynomials: Computation and Approximation*, Oxford, 2004, Section 2.2.

L. N. Trefethen and J. A. C. Weideman, "The exponentially convergent trapezoidal rule", SIAM Review
56, 2014.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...arithmetic.kinds import DOUBLE
from ...arithmetic.precise import Array
from ...core.errors import MomentError
from ...laws.logarithm import germ_in
from ...polynomials.axis import Axis
from .survey import Survey

_NEGLIGIBLE = 1e-100
"""Nodes of a Gauss rule at which the integrands weigh less than this are moved inward, since so far
out a solver may need slow high precision.
"""
_MAX_LOG_NODES = 128
"""The most nodes of a Gauss rule in an input's logarithm. Its recurrence is accurate well beyond.
"""
_TRIAL_DEGREE = 4
"""The fits that choose between an input and its logarithm have this degree, divided by the survey's
step. The survey then has about two points of some weight for each coefficient.
"""
_ADVANTAGE = 10
"""The basis's own variable is kept unless the other fits so many times better, since its grid
gives the polynomial directly."""
_EXACT = 1e-26
"""A squared misfit below this is only rounding, so the model is a polynomial along that line."""
_MAX_PANEL_NODES, _MAX_EVEN_NODES = 200, 100_000
_TAIL_NODES = 16
"""The number of nodes with which the probability of each stretch of a tail is found."""


class Rule(NamedTuple):
    """Ascending nodes, and the logarithms of their weights, since a rare event's may underflow."""

    nodes: Array
    log_weights: Array

    @staticmethod
    def normalised(nodes: Array, log_weights: Array) -> Rule:
        return Rule(nodes, log_weights - np.logaddexp.reduce(log_weights))


class Rules(ABC):
    """A family of rules for one input. The rule for a count has count × `multiple` nodes."""

    multiple = 1

    @abstractmethod
    def rule(self, count: int) -> Rule: ...

    @abstractmethod
    def most(self, wanted: int) -> int:
        """The largest count up to `wanted` that has a rule."""


class GaussRules(Rules):
    """The Gauss rules of an `axis`. For an input with atoms, the only rule is those atoms."""

    def __init__(self, survey: Survey, i: int, own: Axis) -> None:
        """`own` is the input's axis in the expansion's basis."""
        integrand = survey.integrand
        is_used = integrand.names[i] in integrand.problem.outputs.parameters
        self.varies = is_used and own.atoms is None
        """Whether there is anything to refine."""
        self.axis, self.multiple = own, own.atoms or 1
        self.ends = np.array([-np.inf, np.inf])
        """Nodes beyond these are moved to them."""
        if self.varies:
            self.axis = _better_axis(survey, i, own)
            self.ends = integrand.coordinates[i].at(np.array(survey.reach(i, _NEGLIGIBLE)))

    def rule(self, count: int) -> Rule:
        with np.errstate(all="ignore"):
            found = self.axis.rule(count)
            return Rule(np.clip(found.nodes, *self.ends), np.log(found.weights))

    def most(self, wanted: int) -> int:
        if not self.varies:
            return 1
        limit = _MAX_LOG_NODES if self.axis.is_logarithmic else self.axis.max_nodes
        for count in range(min(wanted, limit), 1, -1):
            with suppress(MomentError):
                self.axis.coefficients(count)
                return count
        return 1

    def predicted_error(self, count: int, root: Array, noise: float) -> float:
        """The relative error that a rule seems to leave in an integrand.

        `root` is a unit vector: the integrand's square root times that of the weights, with this
        input along its middle axis. A rule of n nodes first errs at degree 2n, so the integrand's
        coefficient there is estimated, in two ways. One is the square of the root's coefficient of
        degree n. That is too small for an input with a weak effect. So the integrand is also
        averaged over the other inputs: if its coefficients fall geometrically from a size A to a
        size c at degree n, they are A·(c/A)² at 2n. A square below `noise` is only rounding.
        """
        # Two degrees are taken together, since symmetry may zero every other coefficient.
        rule, top = self.axis.rule(count), 1 + (count > 4)
        rows = rule.polynomials[-top:] * np.sqrt(rule.weights)
        squared = ((root[:, :, 0] @ rows.T if root.shape[2] == 1 else rows @ root) ** 2).sum()
        if squared <= noise:
            return 0.0
        averaged = rule.polynomials[1:] @ np.einsum("ijk,ijk->j", root, root)
        first, last = np.linalg.norm(averaged[:2]), np.linalg.norm(averaged[-top:])
        further = count / max(count - 1, 1)  # the top degrees lie a step or two before n
        of_average = min(first, 1) * (last / first) ** (2 * further) if last < first else last
        # A weak effect of size A makes the first estimate too small by no more than that factor.
        most = squared / max(first, math.sqrt(squared))
        return float(np.fmax(squared**further, min(of_average, most)))


def _better_axis(survey: Survey, i: int, own: Axis) -> Axis:
    """The axis in input i or in its logarithm, whichever fits the survey's line best.

    A line cannot show what happens where two rates are small together, and Gauss rules in a rate
    itself have no nodes there. So with several inputs, a law on all the positive numbers takes the
    logarithm unless the model is a polynomial.
    """
    law, integrand, (scores, values) = own.law, survey.integrand, survey.line(i)
    if germ_in("log", law).law == law.germ.law or len(scores) < 5:
        return own
    plain, logarithmic = (
        own if own.basis == basis else Axis(law, DOUBLE, basis) for basis in ("standard", "log")
    )
    degrees = integrand.problem.outputs.polynomial_degrees(integrand.names[i])
    x, degree = integrand.coordinates[i].at(scores), int(_TRIAL_DEGREE / survey.step)
    misfits = [_misfit(survey, v, scores, values, min(degree, len(x) - 3)) for v in (x, np.log(x))]
    is_exact = integrand.problem.outputs.is_opaque and misfits[0] < _EXACT
    if is_exact or (degrees is not None and np.isfinite(degrees).all()):
        better = plain
    elif len(integrand.names) > 1 and law.bounds == (0, math.inf):
        better = logarithmic
    elif max(misfits) > _ADVANTAGE * min(misfits):
        better = plain if misfits[0] < misfits[1] else logarithmic
    else:
        better = own
    with suppress(MomentError):
        better.coefficients(2 * degree)
        return better
    return logarithmic


def _misfit(survey: Survey, variable: Array, scores: Array, values: Array, degree: int) -> float:
    """The largest share of an output, or of its square, that a fitted polynomial leaves out."""
    roots = np.exp(-(scores**2) / 4)
    with np.errstate(all="ignore"):
        basis = [roots / np.linalg.norm(roots)]
        for _ in range(degree):  # Arnoldi's process, since powers would be too much alike
            following = variable / np.abs(variable).max() * basis[-1]
            for _ in range(2):
                following = following - np.array(basis) @ following @ np.array(basis)
            basis.append(following / np.linalg.norm(following))
        y = (values - survey.centre[:, None]) / survey.units[:, None]
        rows = np.vstack(
            [(y * roots)[survey.counted[0]], ((y * roots**0.5) ** 2)[survey.counted[3]]]
        )
        rows /= np.abs(rows).max(axis=1, keepdims=True)
        left = rows - rows @ np.array(basis).T @ np.array(basis)
        return float(np.nan_to_num((left**2).sum(axis=1), nan=0).max(initial=0))


class PanelRules(Rules):
    """Gauss–Legendre rules on the panels between some cuts in the input's log scale.

    The count is that of the nodes on each panel.
    """

    def __init__(self, survey: Survey, i: int, cuts: Array) -> None:
        self._scale, self._cuts = survey.integrand.coordinates[i].scale, cuts
        self.multiple = len(cuts)  # one more than the panels, which allows for the tails
        known = self._scale.scores[0]
        outside = [[*known[known < cuts[0]], cuts[0]], [cuts[-1], *known[known > cuts[-1]]]]
        tails = [
            self._scale.panel_rule(np.array(z[:-1]), np.array(z[1:]), _TAIL_NODES)[1]
            for z in outside
        ]
        self._log_tails = [np.logaddexp.reduce(tail.ravel(), initial=-np.inf) for tail in tails]

    def rule(self, count: int) -> Rule:
        """The rule with `count` nodes on each panel. Each tail's mass goes to the outermost cut."""
        cuts, (below, above) = self._cuts, self._log_tails
        z, log_weights = self._scale.panel_rule(cuts[:-1], cuts[1:], count)
        nodes = self._scale.x_of(np.array([cuts[0], *z.flat, cuts[-1]]))
        return Rule.normalised(nodes, np.array([below, *log_weights.flat, above]))

    def most(self, wanted: int) -> int:
        return min(wanted, _MAX_PANEL_NODES)


class EvenRules(Rules):
    """Trapezoid rules with one step in the input's log scale.

    A long queue turns where its load passes 1, and the load is about a ratio of two rates. No rule
    for one rate can follow that turn with few nodes. But if the two rates have constant steps of
    unlike sizes, the turn falls at evenly spread places between the nodes, and the errors cancel.
    """

    def __init__(self, survey: Survey, i: int) -> None:
        self._survey, self._i, self._scale = survey, i, survey.integrand.coordinates[i].scale

    def _span(self, count: int) -> Array:
        """The first and last node. More nodes reach further, so that the two errors stay balanced.

        Those are the error of the step, and that of leaving out the tails.
        """
        error = max(10 ** (-1.6 * math.sqrt(count)), DOUBLE.epsilon)
        return self._scale.at_score(np.array(self._survey.reach(self._i, error)))

    def step(self, count: int) -> float:
        return float(np.ptp(self._span(count))) / (count - 1)

    def rule(self, count: int) -> Rule:
        """The rule with `count` nodes. The outermost take the weights of the tails beyond them."""
        (start, stop), step = self._span(count), self.step(count)
        low, high = self._scale.at_score(np.array([-9.0, 9.0]))
        extra = np.ceil(np.maximum([start - low, high - stop], 0) / step).astype(int)
        places = np.arange(-extra[0], count + extra[1])
        log_weights = np.full(count, -np.inf)
        densities = self._scale.log_density(start + step * places)
        np.logaddexp.at(log_weights, np.clip(places, 0, count - 1), densities)
        return Rule.normalised(self._scale.x_of(np.linspace(start, stop, count)), log_weights)

    def most(self, wanted: int) -> int:
        return min(wanted, _MAX_EVEN_NODES)
