"""Refining grids of Gauss rules until a model's statistics settle.

Each grid is about twice the size of the last, and gives the new nodes to the inputs whose sections
are least settled. The sequence does not depend on the digits that are wanted, so asking for more
only carries it further. The grids are sparse if tensor grids are too dear. Either kind holds every
combination of any inputs' atoms, so only the other inputs are refined.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arithmetic.agreement import MARGIN
from ...arithmetic.precise import Array
from ...chaos.sparse import count_points
from ...core.errors import DomainError, LimitError, PrecisionError
from ...polynomials.basis import basis_indices
from ..statistics import Request, Statistics
from .evaluator import Evaluator
from .record import COEFFICIENTS, Record, table_of_moments
from .sections import Gauge, best_gauge, next_count
from .sparse_grid import on_sparse_grid
from .tensor_grid import on_tensor_grid
from .vetoes import Projection

_MAX_VALUES = 30_000_000
"""Points times outputs, over all the grids."""
_SPARSE_POINT_COST = 4
"""The budget is divided by this to give the most points in one sparse grid, as several are run."""
_MANY_INPUTS, _ENOUGH_GRIDS = 5, 3
"""With several inputs, tensor grids are used only if `_ENOUGH_GRIDS` of them fit. With more than
`_MANY_INPUTS`, they are counted as starting from at least three nodes an input."""
_TANH_SINH_BUDGET = 10_000
"""The budget for each input from which a solved model can afford tanh–sinh along its sections."""
_GROWTH, _MAX_STEP = 2.0, 1.5
"""Of a grid's points, and of one input's nodes."""
_LEAD = 1.0
"""An input gets no extra nodes while it has so many more digits than the least settled."""
_FIRST_DIGITS = 2.0
"""What the first grid has on each section, if it can within a hundredth of the budget."""
_KINK_COMPARISONS = 3
"""With a kink inside, two grids may agree by luck, so the worst of this many comparisons counts."""
_KINK_DIGITS = 3
"""The most digits that are claimed for a model with a kink, however well its grids agree."""

SLOW = "the integrals converge slowly; the model may have a kink, a narrow peak or a pole nearby"


class Refined(NamedTuple):
    statistics: Statistics
    table: Array
    """Of the digits that the refinements support."""
    reason: str = SLOW
    """Why there are no more."""
    sparse: Projection | None = None
    """If the grids were sparse, the polynomial that the last of them found."""


def by_grids(evaluator: Evaluator, request: Request, budget: int, has_kink: bool) -> Refined:
    """The statistics on the finest grid that was needed or possible, and the digits established."""
    if evaluator.combinations > budget:
        raise PrecisionError(
            f"No digit could be established: the inputs' values have {evaluator.combinations:,} "
            f"combinations, and the limit is {budget:,} evaluations. Raise max_evaluations."
        )
    if all(axis.atoms is not None for axis in evaluator.axes):
        statistics = on_tensor_grid(evaluator, [1] * len(evaluator.axes), request)
        return Refined(statistics, np.full((COEFFICIENTS + 1, evaluator.output_count), np.inf))
    inputs = len(evaluator.axes)
    is_costly = evaluator.problem.outputs.is_solved and budget < _TANH_SINH_BUDGET * inputs
    gauges = {
        i: best_gauge(evaluator, i, request.digits, is_costly)
        for i, axis in enumerate(evaluator.axes)
        if axis.atoms is None
    }
    rules = [gauges[i].axis if i in gauges else axis for i, axis in enumerate(evaluator.axes)]
    evaluator = replace(evaluator, rules=rules, evaluations=0)  # the budget is for the grids alone
    budget = min(budget, evaluator.most_points(_MAX_VALUES))
    ladder = _Ladder(evaluator, gauges, request, budget, has_kink)
    record = Record(evaluator.exists, request.digits)
    polynomials: list[Projection] = []
    is_sparse = ladder.is_too_dear()
    grids = _sparse_grids(evaluator, request, budget, polynomials) if is_sparse else ladder.grids()
    reason = _refine(grids, record, has_kink, rules == evaluator.axes and not is_sparse)
    table = record.table
    if has_kink:
        worst = np.min(record.history[-_KINK_COMPARISONS:] or [0 * table], axis=0)
        table, reason = (
            np.minimum(table, np.minimum(worst - MARGIN, _KINK_DIGITS)),
            "the model has a kink",
        )
    return Refined(record.found[-1], table, reason, polynomials[-1] if is_sparse else None)


def _refine(
    grids: Iterator[tuple[Statistics, Array]], record: Record, has_kink: bool, coefficients: bool
) -> str:
    """Fill the record, and say why the grids ran out."""
    reason = SLOW
    try:
        for statistics, ceiling in grids:
            record.add(statistics, ceiling)
            if (
                len(record.history) >= _KINK_COMPARISONS
                if has_kink
                else record.is_finished(coefficients)
            ):
                break
    except (DomainError, LimitError) as error:
        reason = str(error).rstrip(".")
    if not record.found:
        raise PrecisionError(f"No digit could be established: {reason}.")
    return reason


class _Ladder:
    """The tensor grids. A list of counts has an entry for each input that has a gauge."""

    def __init__(
        self,
        evaluator: Evaluator,
        gauges: dict[int, Gauge],
        request: Request,
        budget: int,
        has_kink: bool,
    ) -> None:
        self._evaluator, self._request, self._budget = evaluator, request, budget
        self._places, self._gauges = list(gauges), list(gauges.values())
        points = budget / evaluator.combinations
        counts = [2] * len(gauges)
        if has_kink:  # the sections may have missed it, so start fine, with room for several grids
            counts = [int(np.clip((points / 30) ** (1 / len(gauges)), 2, 40))] * len(gauges)
        for_terms = [
            max(n, request.degrees[i] + 1 if gauge.axis is evaluator.axes[i] else 0)
            for n, (i, gauge) in zip(counts, gauges.items(), strict=True)
        ]
        if 10 * math.prod(for_terms) < points:
            counts = for_terms
        self._first = self._grown(
            counts, points / 100, _FIRST_DIGITS, [gauge.most for gauge in self._gauges]
        )

    def _grown(
        self, counts: Sequence[int], size: float, digits: float, most: Sequence[float]
    ) -> list[int]:
        """Add to the least settled input, up to a size of grid, or until all have these digits."""
        counts = list(counts)
        while True:
            options = [
                (gauge.least(n), k)
                for k, (gauge, n) in enumerate(zip(self._gauges, counts, strict=True))
                if next_count(n) <= most[k] and math.prod(counts) / n * next_count(n) <= size
            ]
            worst = min(gauge.least(n) for gauge, n in zip(self._gauges, counts, strict=True))
            if not options or min(options)[0] >= min(digits, worst + _LEAD):
                return counts
            k = min(options)[1]
            counts[k] = next_count(counts[k])

    def _next(self, counts: Sequence[int], left: float) -> list[int]:
        """Finer along every input, as it must be to show each one's error."""
        size = min(_GROWTH * math.prod(counts), left / self._evaluator.combinations)
        most = [
            min(_MAX_STEP * n + 1, gauge.most)
            for gauge, n in zip(self._gauges, counts, strict=True)
        ]
        return self._grown(
            list(map(next_count, counts)), size, self._request.digits + MARGIN + 1, most
        )

    def is_too_dear(self) -> bool:
        inputs, counts, points = len(self._first), self._first, 0
        if inputs > _MANY_INPUTS:
            counts = [max(n, 3) for n in counts]
        for _ in range(_ENOUGH_GRIDS):
            points += math.prod(counts) * self._evaluator.combinations
            counts = list(map(next_count, counts))
        return inputs > 1 and points > self._budget

    def grids(self) -> Iterator[tuple[Statistics, Array]]:
        """Each with its rules' digits on the sections. Raises LimitError at the end."""
        evaluator, counts = self._evaluator, self._first
        while True:
            chosen = dict(zip(self._places, counts, strict=True))
            nodes = evaluator.node_counts([chosen.get(i, 1) for i in range(len(evaluator.axes))])
            _require_rules(evaluator, nodes)
            if evaluator.evaluations + math.prod(nodes) > self._budget:
                raise LimitError(
                    f"a finer grid would pass the limit of {self._budget:,} evaluations"
                )
            on_sections = [gauge.digits(n) for gauge, n in zip(self._gauges, counts, strict=True)]
            yield (
                on_tensor_grid(evaluator, nodes, self._request),
                table_of_moments(np.min(on_sections, axis=0)),
            )
            counts = self._next(counts, self._budget - evaluator.evaluations)


def _require_rules(evaluator: Evaluator, counts: Sequence[int]) -> None:
    for i, n in enumerate(counts):
        if obstacle := evaluator.obstacle(i, n):
            raise LimitError(obstacle)


def _sparse_grids(
    evaluator: Evaluator, request: Request, budget: int, polynomials: list[Projection]
) -> Iterator[tuple[Statistics, Array]]:
    """Of growing total degree. Each one's polynomial is added to the list."""
    inputs, most_points = (
        len(evaluator.axes),
        budget // _SPARSE_POINT_COST // evaluator.combinations,
    )
    degree = int(request.multi_indices.sum(axis=1).max())
    last = next(level for level in range(2, 100) if count_points(inputs, level + 1) > most_points)
    is_in_basis = evaluator.rules == evaluator.axes
    for level in range(max(1, min(degree, last - 3)), last + 1):
        _require_rules(evaluator, [level + 1] * inputs)
        levels = basis_indices(evaluator.problem.laws.values(), level)
        statistics, coefficients = on_sparse_grid(evaluator, levels, request, every_atom=True)
        polynomials.append(Projection(evaluator.rules, levels, coefficients))
        ceiling = np.full((COEFFICIENTS + 1, evaluator.output_count), np.inf)
        if level < degree or not is_in_basis:  # some were left out, or are of other polynomials
            ceiling[COEFFICIENTS] = 0
        yield statistics, ceiling
    raise LimitError("a finer sparse grid would pass the limit on evaluations")
