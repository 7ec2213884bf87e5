"""One attempt at a proof: plan the rules, sum over their grid, and add the remainders."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from flint import arb

from ...arithmetic.balls import Ball, Packed, ball_bits, ball_precision, balls
from ...arithmetic.precise import Array
from ...laws import Law
from ...models.equations import Unprovable
from ..statistics import Statistics, Subset
from .axes import Axis
from .constants import ball
from .covering import Covering
from .enclosures import statistics_from, subsets_needed
from .grid import Grid, Sums, sums_on
from .plan import plan_rules
from .recurrences import polynomials_of
from .remainders import Remainders
from .scales import Scales
from .statement import Task
from .tails import ORDERS, TailBounds

_GUARD_BITS, _SPARE_BITS, _BITS_FOR_SUMS = 40, 10, 22
"""Extra bits: for building the rules, for the values on the grid, and for the sums of those values.
The last two are small, since Arb is faster up to 128 bits.
"""
_MAX_LOG_RANGE = 1500
"""The largest logarithm of an output over its unit. More would take thousands of digits."""


def enclose(
    task: Task, axes: Sequence[Axis], scales: Scales, tails: TailBounds, digits: float
) -> Statistics:
    """Enclose the statistics, aiming at a remainder under 10^−digits in each standardised
    integral.
    """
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
            rules = plan_rules(task, axes, cores, covering, log_tolerance)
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
        remainders = Remainders(task, rules, weights, beyond)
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


def _of_output(
    task: Task,
    row: int,
    sums: Sums,
    subsets: dict[Subset, Subset],
    places: list[int],
    remainders: Remainders,
    scales: Scales,
    order: int,
) -> Statistics:
    """The enclosures of one output. `order` is that of its highest moment whose tail has a
    bound.
    """
    offset, unit = scales.offsets[row], scales.units[row]
    powers = [sums.powers[k - 1][row] / unit**k + remainders.of_power(k) for k in ORDERS]
    powers[order:] = [arb.nan()] * (len(ORDERS) - order)

    def closed(subset: Subset) -> Ball:
        return sums.closed[subsets[subset]][row] / unit**2 + remainders.of_closed(subset, powers[1])

    products = sums.products[row].transpose(places or [0])
    coefficients = products[tuple(task.request.multi_indices.T)].reshape(-1) / unit
    coefficients = coefficients + (remainders.of_coefficient(powers[0]) if order > 1 else arb.nan())
    return statistics_from(task.request, offset, unit, powers, closed, coefficients)
