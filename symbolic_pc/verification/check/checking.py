"""The true statistics of a model, refined until the digits settle.

The integrals are refined, and then the `vetoes` are heard. Of all that limits the digits, the
tightest is reported.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...arithmetic.kinds import MPFR
from ...arithmetic.precise import Array
from ..statistics import Established, Indices, Request, Statistics, from_powers
from .evaluator import Evaluator
from .record import COEFFICIENTS, by_statistic
from .reference import Limit, Reference
from .refinement import Refined, by_grids
from .sections import of_single_input
from .vetoes import Projection, Sample, Veto, Witness, expansion_vetoes

_TANH_SINH_BUDGET = 3000
"""With fewer evaluations than this, a smooth model of one input is integrated by Gauss rules."""

_OF_A_FUNCTION = (
    "A Python function is known only where it was called. These digits hold if it does nothing "
    "between those points that it did not show at them."
)
_OF_SPARSE_GRIDS = (
    "The digits come from sparse grids. They hold if no interaction of many inputs has escaped "
    "both those grids and a random sample."
)


def check(
    reference: Reference, request: Request, exists: Array, witness: Witness | None
) -> tuple[Established, list[str]]:
    """The statistics as far as they can be established, and any caveats. Use its precision."""
    limits, evaluator = list(reference.limits), replace(reference.evaluator, exists=exists)
    goal = replace(request, digits=max(1, int(min(limits).digits)))
    refined = _integrate(evaluator, goal, reference.budget, has_kink=bool(reference.kinks))
    for axis in evaluator.axes:
        reason = f"the inner products under {axis.germ} converge slowly"
        limits.append(Limit(axis.digits - 1, reason))
    tightest = min(limits)
    table = np.minimum(refined.table, tightest.digits)
    statistics = refined.statistics.restricted(exists)
    # The refinement aims at a limit's whole digits, so stopping there is no fault of its own.
    fell_short = refined.table[:COEFFICIENTS].min() < np.floor(tightest.digits)
    reason = refined.reason if fell_short else tightest.reason
    if not exists[0].any():
        reason = "no output has a mean"
    for veto in _vetoes(
        reference, request, refined._replace(statistics=statistics, table=table), witness
    ):
        if (veto.table < np.floor(table))[:COEFFICIENTS].any():
            table, reason = np.minimum(table, veto.table), veto.reason
    caveats = [_OF_A_FUNCTION] * (evaluator.problem.outputs.is_opaque and bool(evaluator.axes))
    caveats += [_OF_SPARSE_GRIDS] * (refined.sparse is not None)
    caveats *= bool(table.max() >= 1)
    return Established(statistics, by_statistic(np.maximum(table, 0), statistics), reason), caveats


def _vetoes(
    reference: Reference, request: Request, refined: Refined, witness: Witness | None
) -> Iterator[Veto]:
    evaluator, (statistics, table, *_) = reference.evaluator, refined
    if all(axis.atoms is not None for axis in evaluator.axes) or table.max() < 1:
        return
    sample = Sample(reference.problem, reference.budget, evaluator)
    projection = refined.sparse or Projection(
        evaluator.axes, request.multi_indices, statistics.coefficients
    )
    if refined.sparse:  # its own coefficients are as settled as the variance that they add up to
        table = np.vstack([table[:COEFFICIENTS], table[1]])
    kinks = reference.kinks if len(evaluator.axes) > 1 else []
    yield from sample.vetoes(statistics, table, projection, kinks)
    if witness is not None:
        yield from expansion_vetoes(witness, statistics, refined.table, sample.noise)


def _integrate(evaluator: Evaluator, request: Request, budget: int, has_kink: bool) -> Refined:
    """The statistics, by the quadrature that suits the number of inputs."""
    inputs = len(evaluator.axes)
    if inputs == 0:
        table = np.full((COEFFICIENTS + 1, evaluator.output_count), np.inf)
        return Refined(_of_constants(evaluator, request), table)
    if inputs == 1 and not evaluator.axes[0].atoms and (budget >= _TANH_SINH_BUDGET or has_kink):
        record = of_single_input(evaluator, request)
        return Refined(record.found[-1], record.table)
    return by_grids(evaluator, request, budget, has_kink)


def _of_constants(evaluator: Evaluator, request: Request) -> Statistics:
    """With no inputs, the outputs are their offsets."""
    outputs = evaluator.output_count
    powers = MPFR.full((4, outputs), 0)
    coefficients = MPFR.full((outputs, 1), 0)
    empty = MPFR.full((outputs, 0), 0)
    indices = Indices(empty, empty, empty)
    return from_powers(
        request, evaluator.offset, evaluator.noise, powers, coefficients, lambda _: indices
    )
