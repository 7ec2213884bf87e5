"""Joining the rules of each input's panels into one rule, within the limit on the grid's size."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from flint import arb

from ...arithmetic.balls import Ball, ball_precision, balls, largest, log_size, of_fraction
from ...arithmetic.precise import Array
from ...core.parallel import track
from ...models.equations import Unprovable
from .axes import Axis
from .covering import Covering
from .kinks import pieces_of
from .panels import Division, Panel
from .recurrences import polynomials_of
from .rules import bits_for_rule, dropped, rule_for
from .statement import Task
from .tails import ORDERS

_LEAST_NODES = {"linear": 4, "log": 25, "logit": 25}
"""For each kind of chart, the fewest nodes that an input is likely to need. They predict the size
of the grid before every input has been divided into panels.
"""
_TERMS_UNCERTAINTY = 2
"""An input's nodes are predicted as half its panels' Chebyshev terms. That can be too many by about
this factor, so a grid is given up early only if it is too large even so.
"""


class TooExpensive(Unprovable):
    """The proof would take too many evaluations. One of only `digits` digits may be affordable."""

    def __init__(self, reason: str, digits: int) -> None:
        super().__init__(reason)
        self.digits = digits


class AxisRule(NamedTuple):
    """One input's rule over all its panels, for the standardised outputs."""

    nodes: Array
    weights: Array
    moment_errors: dict[int, Ball]
    """For each order k, a bound on the error in the integral of y^k along this input."""
    coefficient_error: Ball
    of_moments: Ball
    """A bound on both the integral and the rule's sum of ω⁴, where ω is `Axis.allowance`'s growth.
    """
    of_coefficients: Ball
    """A bound on both the integral and the rule's sum of ω times the size of any polynomial."""
    of_bounds: Ball
    """A bound on both the integral and the rule's sum of the panels' bounds on the outputs."""


def plan_rules(
    task: Task,
    axes: Sequence[Axis],
    cores: Sequence[tuple[Ball, Ball]],
    covering: Covering,
    log_tolerance: float,
) -> dict[str, AxisRule]:
    """A rule for each input. Raises TooExpensive if their grid has too many points.

    Before giving up, it tries rules that meet the tolerance for the moments only, and not for the
    coefficients.
    """
    aim = log_tolerance - math.log(4 * len(axes)) - sum(log_size(a.allowed(4)) for a in axes[1:])
    log_width = 2 * aim - 4 * max(covering.on_cores, 0) - 20
    panels = {}
    for i, (axis, core) in enumerate(
        track(list(zip(axes, cores, strict=True)), len(axes), "Bounding")
    ):
        name, law = axis.name, task.statement.continuous[axis.name]
        polynomials = polynomials_of(law, task.degree(name), task.origins[name])
        division = Division(covering, i, len(axes), axis, polynomials, task.norm(name), aim - 3)
        panels[axis] = division.panels(pieces_of(task.statement, axis, core, log_width))
        # Bounding is slow, so a grid that cannot be afforded is given up as soon as that is plain.
        counts = [sum(p.terms(aim) / 2 for p in own if p.rho > 1) for own in panels.values()]
        to_come = [
            _LEAST_NODES[a.chart.kind] for a in axes[i + 1 :] if a.name in task.statement.used
        ]
        _require_affordable(task, math.prod(counts + to_come), _TERMS_UNCERTAINTY ** len(counts))
    for moments_only in (False, True):
        rules = {
            axis.name: _axis_rule(task, axis, own, aim, moments_only)
            for axis, own in panels.items()
        }
        points = math.prod(len(rule.nodes) for rule in rules.values())
        if points <= task.most_points:
            break
    _require_affordable(task, points)
    return rules


def _require_affordable(task: Task, points: float, uncertainty: float = 1) -> None:
    if points > task.most_points * uncertainty:
        # An input's nodes grow about as the digits do, counting some that are always spent.
        share = (task.most_points * uncertainty**0.5 / points) ** (
            1 / len(task.statement.continuous)
        )
        digits, cases = task.request.digits, len(task.statement.cases)
        least = max(int(float(f"{points * cases / uncertainty:.1e}")), task.most_points * cases + 1)
        raise TooExpensive(
            f"{digits} digits would take {least:,} or more evaluations, "
            f"and the limit is {task.most_points * cases:,}",
            min(int((digits + 10) * share - 10), digits - 1),
        )


def _axis_rule(
    task: Task, axis: Axis, panels: Sequence[Panel], log_tolerance: float, moments_only: bool
) -> AxisRule:
    degree, law = task.degree(axis.name), task.statement.continuous[axis.name]
    aim = log_tolerance - math.log(len(panels))
    bits = max((bits_for_rule(panel, degree, aim) for panel in panels if panel.rho > 1), default=64)
    with ball_precision(bits):
        polynomials = polynomials_of(law, degree, task.origins[axis.name])
    rules = [
        rule_for(axis, panel, polynomials, aim, moments_only)
        if panel.rho > 1
        else dropped(panel, degree)
        for panel in track(panels, len(panels), f"Building the rule for {axis.name}")
    ]
    pairs = [(rule, arb(panel.log_bound).exp()) for rule, panel in zip(rules, panels, strict=True)]
    nodes, weights = np.concatenate([r.nodes for r in rules]), np.hstack([r.weights for r in rules])
    growth = balls((of_fraction(axis.allowance) * abs(t)).exp() for t in nodes)
    masses = (
        panel.mass.max(sum(abs(r.weights[0]), arb(0)))
        for r, panel in zip(rules, panels, strict=True)
    )
    return AxisRule(
        nodes,
        weights,
        {k: sum(rule.moment_error * bound**k for rule, bound in pairs) for k in ORDERS},
        sum(rule.coefficient_error * bound for rule, bound in pairs),
        of_moments=largest([axis.allowed(4), abs(weights[0]) @ growth**4]),
        of_coefficients=largest(
            [task.norm(axis.name) * axis.allowed(2).sqrt(), *(abs(weights) @ growth)]
        ),
        of_bounds=sum(mass * bound for mass, (_, bound) in zip(masses, pairs, strict=True)),
    )
