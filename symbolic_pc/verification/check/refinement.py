"""Refining grids of Gauss rules until a model's statistics settle.

The first grid has the nodes that each input needs along its section, as far as the *budget* of
evaluations allows. Finer grids follow until two agree, or no finer one is possible. The grids are
tensor grids if those are affordable, and sparse grids otherwise. Either kind holds every
combination of any inputs' atoms, so only the other inputs are refined.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

from ...arithmetic.agreement import MARGIN, established, shared_digits, stagnant
from ...chaos.sparse import count_points
from ...core.errors import DomainError, LimitError, PrecisionError
from ...polynomials.basis import basis_indices
from .evaluator import Evaluator
from .sections import (
    NodeEstimate,
    Section,
    next_count,
    nodes_against_tanh_sinh,
    nodes_by_extrapolation,
)
from .sparse_grid import on_sparse_grid
from ..statistics import Request, Statistics
from .tensor_grid import on_tensor_grid

_MAX_VALUES = 30_000_000
"""Points times outputs, over all the grids."""
_OVERRUN = 1.2
"""A last tensor grid may take the evaluations to this multiple of the budget."""
_SPARSE_POINT_COST = 4
"""The budget is divided by this to give the most points in one sparse grid, as several are run."""
_MANY_INPUTS = 5
"""With more inputs than this, a sparse grid is preferred to a tensor grid that was cut down."""
_TANH_SINH_BUDGET = 10_000
"""The budget for each input from which a solved model can afford tanh–sinh along its sections."""
_KINK_COMPARISONS = 3
"""With a kink inside, two grids may agree by luck, so the worst of this many comparisons counts."""
_KINK_DIGITS = 3
"""The most digits that are claimed for a model with a kink, however well its grids agree."""

_SLOW = "the integrals converge slowly along one input; it may have a kink or a narrow peak"


class Estimate(NamedTuple):
    """Statistics, a bound on their digits, and the reason to give if those are too few."""

    statistics: Statistics
    digits: float = math.inf
    reason: str = ""


def by_grids(evaluator: Evaluator, request: Request, budget: int, has_kink: bool) -> Estimate:
    """The statistics on the finest grid that was needed or possible, and the digits established."""
    if evaluator.combinations > budget:
        raise PrecisionError(
            f"No digit could be established: the inputs' values have {evaluator.combinations:,} "
            f"combinations, and the limit is {budget:,} evaluations. Raise max_evaluations."
        )
    if all(axis.atoms is not None for axis in evaluator.axes):
        return Estimate(on_tensor_grid(evaluator, [1] * len(evaluator.axes), request))
    needs = _needs(evaluator, request, budget)
    evaluator.evaluations = 0  # the budget is for the grids alone
    budget = min(budget, evaluator.most_points(_MAX_VALUES))
    counts = _first_counts(evaluator, request, [need.nodes for need in needs], budget, has_kink)
    if counts is None:
        grids = _sparse_grids(evaluator, request, budget // _SPARSE_POINT_COST)
    else:
        grids = _tensor_grids(evaluator, request, counts, budget)

    is_enough = _enough_for_kink if has_kink else partial(_has_settled, request.digits)
    statistics, history, reason = _refine(grids, is_enough)
    digits = min(established(history, request.digits), *(need.digits for need in needs))
    if not has_kink:
        return Estimate(statistics, digits, reason or _SLOW)

    worst = min(history[-_KINK_COMPARISONS:], default=0)
    digits = min(digits, worst - MARGIN, _KINK_DIGITS)
    if (statistics.variance == 0).any():  # every node may have missed the part that varies
        digits = 0
    return Estimate(statistics, digits, "the model has a kink")


def _needs(evaluator: Evaluator, request: Request, budget: int) -> list[NodeEstimate]:
    """The nodes that each input needs along its section."""
    inputs = len(evaluator.axes)
    most = min(budget // 20, 120 if inputs < 3 else 50)  # a grid could not afford more
    is_costly = evaluator.problem.outputs.is_solved and budget < _TANH_SINH_BUDGET * inputs
    estimate = nodes_by_extrapolation if is_costly else nodes_against_tanh_sinh
    return [
        NodeEstimate(axis.atoms, math.inf)
        if axis.atoms
        else estimate(Section(evaluator, i, request), most)
        for i, axis in enumerate(evaluator.axes)
    ]


def _first_counts(
    evaluator: Evaluator, request: Request, needed: list[int], budget: int, has_kink: bool
) -> list[int] | None:
    """The nodes of the first tensor grid, or None if sparse grids would serve better."""
    continuous = [i for i, axis in enumerate(evaluator.axes) if axis.atoms is None]
    inputs, budget = len(continuous), budget // evaluator.combinations
    fewest = [request.degrees[i] + 1 for i in continuous]
    wanted = [max(needed[i], least) for i, least in zip(continuous, fewest, strict=True)]
    counts = wanted
    if has_kink:  # the sections may have missed it, so start fine, with room for several grids
        fine = int((budget / 30) ** (1 / inputs)) if inputs > 2 else 60
        counts = [max(n, fine) for n in counts]
    if _points_in(counts, grids=2) > budget:
        counts = _cut_down(counts, fewest, budget)
    is_too_dear = _points_in(counts, grids=2) > budget
    if inputs > 1 and (is_too_dear or (inputs > _MANY_INPUTS and counts != wanted)):
        return None
    chosen = dict(zip(continuous, counts, strict=True))
    return [chosen.get(i, n) for i, n in enumerate(needed)]


def _points_in(counts: Sequence[int], grids: int) -> int:
    """The points in this many successive tensor grids, the first of which has these nodes."""
    points = 0
    for _ in range(grids):
        points += math.prod(counts)
        counts = [next_count(n) for n in counts]
    return points


def _cut_down(counts: list[int], fewest: list[int], budget: int) -> list[int]:
    """Take nodes from the longest rules until three grids fit: enough to show a trend."""
    counts = list(counts)
    while _points_in(counts, grids=3) > budget and counts != fewest:
        reducible = [i for i, n in enumerate(counts) if n > fewest[i]]
        counts[max(reducible, key=lambda i: counts[i])] -= 1
    return counts


def _require_rules(evaluator: Evaluator, counts: Sequence[int]) -> None:
    for i, n in enumerate(counts):
        if obstacle := evaluator.obstacle(i, n):
            raise LimitError(obstacle)


def _tensor_grids(
    evaluator: Evaluator, request: Request, counts: list[int], budget: int
) -> Iterator[Estimate]:
    """Estimates on finer and finer tensor grids. Raises LimitError when there is no finer one."""
    while True:
        yield Estimate(on_tensor_grid(evaluator, counts, request))
        counts = evaluator.node_counts([next_count(n) for n in counts])
        _require_rules(evaluator, counts)
        if evaluator.evaluations + math.prod(counts) > budget * _OVERRUN:
            raise LimitError(f"a finer grid would pass the limit of {budget:,} evaluations")


def _sparse_grids(evaluator: Evaluator, request: Request, most_points: int) -> Iterator[Estimate]:
    """The same on sparse grids of growing total degree."""
    inputs = len(evaluator.axes)
    term_degrees = request.multi_indices.sum(axis=1)
    degree = int(term_degrees.max())
    most_points //= evaluator.combinations
    last = next(level for level in range(2, 100) if count_points(inputs, level + 1) > most_points)
    first = max(1, min(degree, last - 3))
    for level in range(first, last + 1):
        _require_rules(evaluator, [level + 1] * inputs)
        levels = basis_indices(evaluator.problem.laws.values(), level)
        statistics = on_sparse_grid(evaluator, levels, request, every_atom=True)
        digits = math.inf
        if level < degree:
            # Coefficients above the level come out as zero. Those at it show how small they are.
            edge = term_degrees == level
            scale = statistics.scale("coefficients")[:, edge]
            digits = shared_digits(statistics.coefficients[:, edge], 0, scale)
        yield Estimate(statistics, digits)
    raise LimitError("a finer sparse grid would pass the limit on evaluations")


def _has_settled(digits: int, history: list[float]) -> bool:
    return history[-1] >= digits + MARGIN or stagnant(history)


def _enough_for_kink(history: list[float]) -> bool:
    return len(history) >= _KINK_COMPARISONS


def _refine(
    grids: Iterator[Estimate], is_enough: Callable[[list[float]], bool]
) -> tuple[Statistics, list[float], str]:
    """The finest statistics, each grid's agreement with the last, and why the grids ran out."""
    finest = None
    history: list[float] = []
    reason = ""
    try:
        for estimate in grids:
            if finest is not None:
                history.append(min(estimate.statistics.agreement(finest), estimate.digits))
            finest = estimate.statistics
            if history and is_enough(history):
                break
    except (DomainError, LimitError) as error:
        reason = str(error).rstrip(".")
    if finest is None:
        raise PrecisionError(f"No digit could be established: {reason}.")
    return finest, history, reason
