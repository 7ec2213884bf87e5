"""Bounds on the difference between each integral and its sum over the grid: the errors of the
rules, plus the tails.
"""

from __future__ import annotations

import math

from flint import arb

from ...arithmetic.balls import Ball, around_zero, largest
from ...arithmetic.precise import Array
from ..statistics import Subset
from .plan import AxisRule
from .statement import Task


class Remainders:
    """Balls about zero that hold what the grid misses, for any standardised output.

    The integrals become sums one input at a time. Each step errs by that input's own error, times
    the sizes of the integrals and the sums over the others.
    """

    def __init__(
        self,
        task: Task,
        rules: dict[str, AxisRule],
        weights: dict[str, Array],
        tails: dict[int, Ball],
    ) -> None:
        self._rules = {task.inputs.index(name): rule for name, rule in rules.items()}
        self._tails = tails
        self._of_atoms = math.prod(
            largest(abs(weights[n]).sum(axis=1)) for n in task.statement.discrete
        )
        self._norm = math.prod(map(task.norm, task.inputs))
        self._cut = sum((cut.odds for cut in task.cuts), arb(0)).upper().sqrt()

    def _others(self, i: int) -> list[AxisRule]:
        return [rule for j, rule in self._rules.items() if j != i]

    def _of_moments(self, i: int) -> Ball:
        return math.prod(rule.of_moments for rule in self._others(i))

    def of_power(self, order: int) -> Ball:
        steps = (rule.moment_errors[order] * self._of_moments(i) for i, rule in self._rules.items())
        return around_zero(sum(steps) + self._tails[order])

    def of_closed(self, subset: Subset, second_moment: Ball) -> Ball:
        """The remainder of E(E(y | subset)²). That is the integral of a product of two values of y,
        which share only the inputs in the subset.
        """
        steps = (
            (rule.moment_errors[2] if i in subset else 2 * rule.moment_errors[1] * rule.of_bounds)
            * self._of_moments(i) ** 2
            for i, rule in self._rules.items()
        )
        tail = self._tails[2].upper()
        return around_zero(sum(steps) + 2 * (tail * second_moment).abs_upper().sqrt() + tail)

    def of_coefficient(self, mean: Ball) -> Ball:
        """The remainder of E((y − mean)·P), for any basis polynomial P. The mean matters because,
        under a law that is cut, P's own mean is not 0.
        """
        steps = (
            rule.coefficient_error * math.prod(other.of_coefficients for other in self._others(i))
            for i, rule in self._rules.items()
        )
        of_tail = self._tails[2].upper().sqrt() + abs(mean) * self._cut
        return around_zero(sum(steps) * self._of_atoms + of_tail * self._norm)
