"""Enclosing a statement's statistics: a plan, a grid, and bounds on what the grid misses."""

from __future__ import annotations

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import sympy as sp
from flint import arb

from ...arithmetic.balls import (
    Ball,
    Packed,
    around_zero,
    ball_bits,
    ball_precision,
    balls,
    largest,
    log_size,
    of_fraction,
)
from ...arithmetic.precise import Array
from ...core.parallel import track
from ...laws import Law
from ..statistics import Request, Statistics, Subset
from .axes import Axis
from .constants import ball
from .covering import Covering
from .cuts import Cut
from .enclosures import statistics_from, subsets_needed
from .errors import TooDear, Unprovable
from .grid import Grid, Sums, sums_on
from .kinks import pieces_of
from .panels import Division, Panel
from .pilot import Scales
from .recurrences import polynomials_of
from .rules import bits_for_rule, dropped, rule_for
from .statement import Statement
from .tails import ORDERS, TailBounds

_GUARD_BITS, _SPARE_BITS, _BITS_FOR_SUMS = 40, 10, 22
"""For planning, and the others for the grid. They are few, since Arb is faster up to 128 bits."""
_LEAST_NODES = {"linear": 4, "log": 25, "logit": 25}
"""By its chart, the fewest nodes that an input is likely to need."""
_MAX_LOG_RANGE = 1500
_HOPELESS = 2
"""The panels' terms are twice an input's nodes, or up to about this factor more."""


class AxisRule(NamedTuple):
    """One input's rule over all its panels, for the standardised outputs."""

    nodes: Array
    weights: Array
    moment_errors: dict[int, Ball]
    """By the order of the moment."""
    coefficient_error: Ball
    of_moments: Ball
    """A bound on its integral, and its sum, of the allowed growth to the fourth power."""
    of_coefficients: Ball
    """The same for the growth itself, times any polynomial."""
    of_bounds: Ball
    """The same for the panels' bounds."""


@dataclass(frozen=True)
class Task:
    """What stays the same from one attempt to the next."""

    statement: Statement
    inputs: tuple[str, ...]
    origins: dict[str, sp.Expr | None]
    """Of the inputs that are expanded in a logarithm."""
    cuts: Sequence[Cut]
    request: Request
    most_points: int
    executor: Executor | None

    def degree(self, name: str) -> int:
        return self.request.degrees[self.inputs.index(name)]

    def norm(self, name: str) -> Ball:
        """A bound on the norms of an input's polynomials, under its law as it is cut."""
        return sum((cut.odds for cut in self.cuts if cut.name == name), arb(1)).sqrt()


def enclose(
    task: Task, axes: Sequence[Axis], scales: Scales, tails: TailBounds, digits: float
) -> Statistics:
    """Aims to miss each standardised integral by under 10^−digits."""
    log_tolerance = -digits * math.log(10)
    cores, beyond = tails.beyond_cores(log_tolerance)
    bits = math.ceil(digits * math.log2(10))
    rules = {}
    if axes:
        with ball_precision(128):
            covering = Covering(task.statement, axes, cores, scales.offsets, scales.units)
        if covering.on_cores > _MAX_LOG_RANGE:
            raise Unprovable("an output is far larger in some narrow place than anywhere typical")
        with ball_precision(2 * (bits + _GUARD_BITS) + 6 * max(math.ceil(covering.on_cores), 0)):
            rules = _rules(task, axes, cores, covering, log_tolerance)
    with ball_precision(bits + max(scales.lost_bits + _SPARE_BITS, _BITS_FOR_SUMS)):
        # The longest comes first, since it is the one that is shared out.
        rules = dict(sorted(rules.items(), key=lambda item: -len(item[1].nodes)))
        charts = {name: next(a.chart for a in axes if a.name == name) for name in rules}
        nodes = [Packed(rule.nodes) for rule in rules.values()]
        weights = {name: rule.weights for name, rule in rules.items()}
        weights |= {n: _at_atoms(law, task.degree(n)) for n, law in task.statement.discrete.items()}
        places = [list(weights).index(name) for name in task.inputs]
        subsets = {
            s: tuple(sorted(places[i] for i in s))
            for s in subsets_needed(len(places), task.request)
        }
        matrices = [Packed(rows) for rows in list(weights.values()) or [np.full((1, 1), arb(1))]]
        grid = Grid(
            task.statement, charts, nodes, matrices, Packed(scales.offsets), list(subsets.values())
        )
        sums = sums_on(grid, task.executor)
        remainders = _Remainders(task, rules, weights, beyond)
        return Statistics.stack(
            [
                _of_output(task, row, sums, subsets, places, remainders, scales, order)
                for row, order in enumerate(tails.orders)
            ]
        )


def _at_atoms(law: Law, degree: int) -> Array:
    """A discrete input's weights. The recurrence is unstable at atoms, so it gets more bits."""
    with ball_precision(ball_bits() + 10 * degree):
        x, chances = (balls(map(ball, part)) for part in law.atoms or ())
        return np.asarray(polynomials_of(law, degree).at(x) * chances)


def _rules(
    task: Task,
    axes: Sequence[Axis],
    cores: Sequence[tuple[Ball, Ball]],
    covering: Covering,
    log_tolerance: float,
) -> dict[str, AxisRule]:
    """Within the limit on points. The coefficients give way first."""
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
        _require_affordable(task, math.prod(counts + to_come), _HOPELESS ** len(counts))
    for thrifty in (False, True):
        rules = {
            axis.name: _axis_rule(task, axis, own, aim, thrifty) for axis, own in panels.items()
        }
        points = math.prod(len(rule.nodes) for rule in rules.values())
        if points <= task.most_points:
            break
    _require_affordable(task, points)
    return rules


def _require_affordable(task: Task, points: float, doubt: float = 1) -> None:
    if points > task.most_points * doubt:
        # An input's nodes grow a little faster than the digits, less some that are always spent.
        share = (task.most_points / points) ** (0.8 / len(task.statement.continuous))
        digits, cases = task.request.digits, len(task.statement.cases)
        raise TooDear(
            f"{digits} digits would take {points * cases / doubt:.0e} or more evaluations, "
            f"and the limit is {task.most_points * cases:,}",
            min(int((digits + 10) * share - 10), digits - 1),
        )


def _axis_rule(
    task: Task, axis: Axis, panels: Sequence[Panel], log_tolerance: float, thrifty: bool
) -> AxisRule:
    degree, law = task.degree(axis.name), task.statement.continuous[axis.name]
    aim = log_tolerance - math.log(len(panels))
    bits = max((bits_for_rule(panel, degree, aim) for panel in panels if panel.rho > 1), default=64)
    with ball_precision(bits):
        polynomials = polynomials_of(law, degree, task.origins[axis.name])
    rules = [
        rule_for(axis, panel, polynomials, aim, thrifty)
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


class _Remainders:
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
        """It is an integral of a product of two values, which share only the subset's inputs."""
        steps = (
            (rule.moment_errors[2] if i in subset else 2 * rule.moment_errors[1] * rule.of_bounds)
            * self._of_moments(i) ** 2
            for i, rule in self._rules.items()
        )
        tail = self._tails[2].upper()
        return around_zero(sum(steps) + 2 * (tail * second_moment).abs_upper().sqrt() + tail)

    def of_coefficient(self, mean: Ball) -> Ball:
        """It is that of y less its mean. Under a law that is cut, a polynomial's mean is not 0."""
        steps = (
            rule.coefficient_error * math.prod(other.of_coefficients for other in self._others(i))
            for i, rule in self._rules.items()
        )
        of_tail = self._tails[2].upper().sqrt() + abs(mean) * self._cut
        return around_zero(sum(steps) * self._of_atoms + of_tail * self._norm)


def _of_output(
    task: Task,
    row: int,
    sums: Sums,
    subsets: dict[Subset, Subset],
    places: list[int],
    remainders: _Remainders,
    scales: Scales,
    order: int,
) -> Statistics:
    """`order` is that of its highest moment whose tail has a bound."""
    offset, unit = scales.offsets[row], scales.units[row]
    powers = [sums.powers[k - 1][row] / unit**k + remainders.of_power(k) for k in ORDERS]
    powers[order:] = [arb.nan()] * (len(ORDERS) - order)

    def closed(subset: Subset) -> Ball:
        return sums.closed[subsets[subset]][row] / unit**2 + remainders.of_closed(subset, powers[1])

    products = sums.products[row].transpose(places or [0])
    coefficients = products[tuple(task.request.multi_indices.T)].reshape(-1) / unit
    coefficients = coefficients + (remainders.of_coefficient(powers[0]) if order > 1 else arb.nan())
    return statistics_from(task.request, offset, unit, powers, closed, coefficients)
