"""Integrating a model on finer and finer rules, until its statistics settle.

One input is integrated by tanh–sinh rules, which cope with singular ends and can be cut at kinks.
Several inputs are integrated on tensor grids of Gauss rules, or on sparse grids if tensor grids
are too large. Every grid holds each combination of the discrete inputs' atoms, so only the other
inputs are refined. Whatever the rules, a `Record` counts the digits and says when to stop.

Until a section has more digits than are wanted, the sequence of grids does not depend on that
number. So asking for more digits carries the same sequence further.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arithmetic.agreement import MARGIN
from ...arithmetic.kinds import MPFR
from ...arithmetic.precise import Array
from ...chaos.sparse import count_points
from ...core.errors import DomainError, LimitError, PrecisionError
from ...polynomials.basis import basis_indices
from ..statistics import Indices, Request, Statistics, from_powers
from .cross_checks import Projection
from .grids import on_sparse_grid, on_tensor_grid
from .record import COEFFICIENTS, Record, table_of_moments, unlimited_table
from .reference import Reference
from .sections import FIRST_PRODUCT, POWERS, Section, next_count, section_for

_TANH_SINH_BUDGET = 3000
"""With a smaller budget, a smooth model of one input is integrated by Gauss rules, which need far
fewer evaluations than tanh–sinh rules do."""
_MAX_VALUES = 30_000_000
"""The most points times outputs over all the grids, which limits time and memory."""
_SPARSE_POINT_COST = 4
"""The budget is divided by this to give the most points in one sparse grid, as several are run."""
_ENOUGH_GRIDS = 3
"""Tensor grids are used only if the budget allows this many, the fewest that show convergence."""
_MANY_INPUTS = 5
"""With more inputs than this, those grids are counted from three nodes an input and not from two,
since grids so coarse would spend the budget and establish little."""
_GROWTH = 2.0
"""Each tensor grid has up to this many times the points of the last, so that all the earlier grids
together cost about as much as the finest."""
_MAX_STEP = 1.5
"""An input's nodes grow from n to at most this times n, plus one. Larger steps leave fewer grids to
compare before the budget or the model's domain ends them, which can cost several digits.
"""
_LEAD = 1.0
"""An input gets no extra nodes while its section is this many digits ahead of the worst, which
limits the whole grid anyway.
"""
_FIRST_DIGITS = 2.0
"""The first grid has this many digits on each section, if a hundredth of the budget allows. Without
that start, the bundled threshold study loses three digits at 4,000 evaluations."""
_KINK_COMPARISONS = 3
"""With a kink inside, two grids may agree by luck, so the worst of this many comparisons counts."""
_KINK_DIGITS = 3
"""The most digits that are claimed for a model with a kink, however well its grids agree."""

_SLOW = "the integrals converge slowly; the model may have a kink, a narrow peak or a pole nearby"


class Refined(NamedTuple):
    """The statistics on one rule, and the most digits that can be claimed of them."""

    statistics: Statistics
    table: Array
    """The digits, as a table with the layout that `record` describes."""
    reason: str = _SLOW
    """Why there are no more digits."""
    sparse: Projection | None = None
    """The polynomial that the grid found, if it was a sparse grid."""


def integrate(reference: Reference, request: Request) -> Refined:
    """The statistics on the finest rule that was needed or affordable, with their digits."""
    axes, budget = reference.axes, reference.budget
    if reference.combinations > budget:
        raise PrecisionError(
            f"No digit could be established: the inputs' values have {reference.combinations:,} "
            f"combinations, and the limit is {budget:,} evaluations. Raise max_evaluations."
        )
    if not axes:
        return Refined(_of_constants(reference, request), unlimited_table(reference.output_count))
    if all(axis.atoms for axis in axes):
        statistics = on_tensor_grid(reference, [1] * len(axes), request)
        return Refined(statistics, unlimited_table(reference.output_count))
    if len(axes) == 1 and (budget >= _TANH_SINH_BUDGET or reference.kinks):
        return _by_tanh_sinh(reference, request)
    return _by_grids(reference, request)


def _of_constants(reference: Reference, request: Request) -> Statistics:
    """The statistics of a model with no inputs, whose outputs equal their offsets."""
    zeros = MPFR.full((reference.output_count, 4), 0)
    indices = Indices(*[zeros[:, :0]] * 3)
    return from_powers(
        request, reference.offset, reference.noise, zeros.T, zeros[:, :1], lambda _: indices
    )


def _by_tanh_sinh(reference: Reference, request: Request) -> Refined:
    """Integrate a model of one input. `mpmath.quad` halves its step until the record is done."""
    record = Record(reference.exists, request.digits)

    def indices(variance: Array) -> Indices:
        one = (variance / variance)[:, None]  # NaN for a constant output
        return Indices(first=one, total=one, interactions=one[:, :0])

    def statistics(sums: Array) -> Statistics:
        means = sums / sums[0]
        coefficients = means[FIRST_PRODUCT + request.multi_indices[:, 0]].T
        return from_powers(
            request, reference.offset, reference.noise, means[POWERS], coefficients, indices
        )

    def agreement(new: Array, old: Array) -> float:
        for sums in (new,) if record.found else (old, new):
            record.add(statistics(sums))
        return math.inf if record.is_finished(coefficients=True) else 0

    Section(reference, 0, request.digits, request.degrees[0]).by_tanh_sinh(agreement)
    return Refined(record.found[-1], record.table)


def _by_grids(reference: Reference, request: Request) -> Refined:
    """Integrate on finer and finer grids, until the record is done or the grids run out."""
    sections = {
        i: section_for(reference, i, request.digits)
        for i, axis in enumerate(reference.axes)
        if axis.atoms is None
    }
    rules = [sections[i].axis if i in sections else axis for i, axis in enumerate(reference.axes)]
    reference = replace(reference, rules=rules, budget=reference.most_points(_MAX_VALUES))
    counts = _first_counts(reference, sections, request)
    is_tensor = _can_afford_tensor_grids(reference, counts)
    if is_tensor:
        grids = _tensor_grids(reference, sections, counts, request)
    else:
        grids = _sparse_grids(reference, request)

    record, reason, sparse = Record(reference.exists, request.digits), _SLOW, None
    try:
        for grid in grids:
            record.add(grid.statistics, grid.table)
            sparse = grid.sparse
            if reference.kinks:
                if len(record.history) >= _KINK_COMPARISONS:
                    break
            # Only a tensor grid of the basis's own rules can be expected to settle coefficients.
            elif record.is_finished(coefficients=is_tensor and rules == reference.axes):
                break
    except (DomainError, LimitError) as error:
        reason = str(error).rstrip(".")
    if not record.found:
        raise PrecisionError(f"No digit could be established: {reason}.")
    table = record.table
    if reference.kinks:
        worst = np.min(record.history or [0 * table], axis=0)
        table = np.minimum(table, np.minimum(worst - MARGIN, _KINK_DIGITS))
        reason = "the model has a kink"
    return Refined(record.found[-1], table, reason, sparse)


def _first_counts(
    reference: Reference, sections: dict[int, Section], request: Request
) -> dict[int, int]:
    """The nodes of the first tensor grid, for each input that has a density."""
    points, start = reference.budget / reference.combinations, 2
    if reference.kinks:  # the sections may have missed it, so start fine, with room for more grids
        start = int(np.clip((points / 30) ** (1 / len(sections)), 2, 40))
    # Fewer nodes than these cannot give every coefficient that is wanted.
    counts = {
        i: max(start, request.degrees[i] + 1 if section.axis is reference.axes[i] else 0)
        for i, section in sections.items()
    }
    if 10 * math.prod(counts.values()) >= points:
        counts = dict.fromkeys(sections, start)
    return _grown(reference, sections, counts, points / 100, _FIRST_DIGITS, {})


def _grown(
    reference: Reference,
    sections: dict[int, Section],
    counts: dict[int, int],
    points: float,
    digits: float,
    most: dict[int, float],
) -> dict[int, int]:
    """Give nodes to the input whose section has the fewest digits, again and again.

    This stops when every section has `digits` digits, or no input that lacks them can grow. The
    grid is limited to `points`, and the inputs in `most` to that many nodes.
    """
    while True:
        ranked = sorted((sections[i].least_digits(n), i) for i, n in counts.items())
        enough = min(digits, ranked[0][0] + _LEAD)
        for found, i in ranked:
            grown = counts | {i: next_count(counts[i])}
            fits = grown[i] <= most.get(i, math.inf) and math.prod(grown.values()) <= points
            if found < enough and fits and not reference.obstacle(i, grown[i]):
                counts = grown
                break
        else:
            return counts


def _can_afford_tensor_grids(reference: Reference, first: dict[int, int]) -> bool:
    """Whether the budget allows enough tensor grids. A single input has no other kind."""
    counts, points = [max(n, 3) if len(first) > _MANY_INPUTS else n for n in first.values()], 0
    for _ in range(_ENOUGH_GRIDS):
        points += math.prod(counts) * reference.combinations
        counts = list(map(next_count, counts))
    return len(first) == 1 or points <= reference.budget


def _tensor_grids(
    reference: Reference, sections: dict[int, Section], counts: dict[int, int], request: Request
) -> Iterator[Refined]:
    """Finer and finer tensor grids, until LimitError is raised.

    A grid may claim no more digits than its rules have on the sections.
    """
    left = reference.budget / reference.combinations
    while True:
        nodes = [counts.get(i, 1) for i in range(len(reference.axes))]
        _require_rules(reference, nodes)
        left -= math.prod(nodes)
        if left < 0:
            raise LimitError(
                f"a finer grid would pass the limit of {reference.budget:,} evaluations"
            )
        on_sections = np.min([sections[i].gauss_digits(n) for i, n in counts.items()], axis=0)
        yield Refined(on_tensor_grid(reference, nodes, request), table_of_moments(on_sections))
        most = {i: _MAX_STEP * n + 1 for i, n in counts.items()}
        # Every input gains a node, or the comparison could not show its error.
        counts = {i: next_count(n) for i, n in counts.items()}
        points = min(_GROWTH * math.prod(nodes), left)
        counts = _grown(reference, sections, counts, points, request.digits + MARGIN + 1, most)


def _sparse_grids(reference: Reference, request: Request) -> Iterator[Refined]:
    """Sparse grids of higher and higher total degree, until LimitError is raised."""
    inputs = len(reference.axes)
    most_points = reference.budget // _SPARSE_POINT_COST // reference.combinations
    degree = int(request.multi_indices.sum(axis=1).max())
    last = next(level for level in range(2, 100) if count_points(inputs, level + 1) > most_points)
    for level in range(max(1, min(degree, last - 3)), last + 1):
        _require_rules(reference, [level + 1] * inputs)
        levels = basis_indices(reference.problem.laws.values(), level)
        statistics, coefficients = on_sparse_grid(reference, levels, request, every_atom=True)
        table = unlimited_table(reference.output_count)
        if level < degree or reference.rules != reference.axes:
            table[COEFFICIENTS] = 0  # some were left out, or are those of other polynomials
        yield Refined(statistics, table, sparse=Projection(reference.rules, levels, coefficients))
    raise LimitError("a finer sparse grid would pass the limit on evaluations")


def _require_rules(reference: Reference, counts: Sequence[int]) -> None:
    for i, n in enumerate(counts):
        if obstacle := reference.obstacle(i, n):
            raise LimitError(obstacle)
