"""The entry point of the check: integrate the model, and decide how many digits to claim.

The digits are limited by what was known beforehand, by the agreement of the rules, and by the
cross-checks. The reason that is reported is that of the tightest limit.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...arithmetic.precise import Array
from ..statistics import Established, Request
from .cross_checks import ExpansionPart, objections
from .record import COEFFICIENTS, by_statistic
from .reference import Limit, Reference
from .refinement import integrate

_OF_A_FUNCTION = (
    "A Python function is known only where it was called. These digits hold if it does nothing "
    "between those points that it did not show at them."
)
_OF_SPARSE_GRIDS = (
    "The digits come from sparse grids. They hold if no interaction of many inputs has escaped "
    "both those grids and a random sample."
)


def check(
    reference: Reference, request: Request, exists: Array, expanded: ExpansionPart | None
) -> tuple[Established, list[str]]:
    """The statistics as far as they can be established, and notes on what those digits assume.

    Call it at the reference's precision. `exists` tells which moments do, with shape (4, outputs).
    """
    limits, reference = list(reference.limits), replace(reference, exists=exists)
    refined = integrate(reference, replace(request, digits=max(1, int(min(limits).digits))))
    for axis in reference.axes:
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
    for objection in objections(reference, request, statistics, table, refined.sparse, expanded):
        if (objection.table < np.floor(table))[:COEFFICIENTS].any():
            table, reason = np.minimum(table, objection.table), objection.reason
    caveats = [_OF_A_FUNCTION] * (reference.problem.outputs.is_opaque and bool(reference.axes))
    caveats += [_OF_SPARSE_GRIDS] * (refined.sparse is not None)
    caveats *= bool(table.max() >= 1)
    return Established(statistics, by_statistic(np.maximum(table, 0), statistics), reason), caveats
