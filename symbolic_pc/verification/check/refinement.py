"""Refining quadrature until the statistics settle: mpmath.quad for one input, Gauss grids for several."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import gmpy2
import numpy as np

from ...arithmetic.agreement import MARGIN, established, shared_digits, stagnant
from ...arithmetic.kinds import MPFR
from ...arithmetic.precise import Array, reals
from ...chaos.sparse import count_points
from ...core.errors import DomainError, LimitError, MomentError, PrecisionError
from ...laws.integration.tanh_sinh import Level
from ...polynomials.basis import total_degree
from .grids import Oracle, on_sparse_grid, on_tensor_grid
from .statistics import Request, Statistics, from_powers

_MAX_NODES = 200


def _section_sums(oracle: Oracle, i: int, degree: int, z: Array, weights: Array) -> Array:
    """Along input i: the mass, four powers, and the products with each polynomial."""
    # The other inputs sit off centre, where a symmetry is unlikely to hide this one's effect.
    others = [
        axis.rule(2)[0] @ reals([0.31, 0.69]) if j != i else 0 for j, axis in enumerate(oracle.axes)
    ]
    columns = [
        axis.to_input(z if j == i else z * 0 + others[j]) for j, axis in enumerate(oracle.axes)
    ]
    inside = oracle.model.domain.admits(oracle.model.points(columns, MPFR))
    sums = MPFR.full((6 + degree, len(oracle.offset)), 0)
    if inside.any():
        y = oracle.at([x[inside] for x in columns])
        weighted = y * weights[inside]
        sums[0] = weights[inside].sum()
        sums[5:] = oracle.axes[i].polynomials(z[inside], degree) @ weighted.T
        for order in range(1, 5):
            sums[order], weighted = weighted.sum(axis=1), weighted * y
    return sums


def _level_sums(oracle: Oracle, i: int, degree: int, level: Level) -> Array:
    return _section_sums(oracle, i, degree, level.nodes, level.weights)


def by_quad(oracle: Oracle, request: Request) -> tuple[Statistics, float]:
    (axis,), degree = oracle.axes, int(request.indices.max())

    def shares(variance: Array) -> tuple[Array, Array, Array]:
        whole = (variance / variance)[:, None]
        return whole, whole, whole[:, :0]

    def statistics(sums: Array) -> Statistics:
        means = sums / sums[0]
        return from_powers(
            request,
            oracle.offset,
            oracle.noise,
            means[1:5],
            means[5 + request.indices[:, 0]].T,
            shares,
        )

    axis.recurrence(degree + 1)
    total, reached = axis.integrator.quad(
        partial(_level_sums, oracle, 0, degree),
        lambda new, old: statistics(new).agreement(statistics(old)),
        request.digits,
    )
    return statistics(total), reached


def _obstacle(oracle: Oracle, i: int, n: int) -> str:
    name, axis = list(oracle.model.laws)[i], oracle.axes[i]
    if n > _MAX_NODES:
        return f"{name} has reached {_MAX_NODES} nodes; the model may have a kink or a pole nearby"
    try:
        nodes = axis.to_input(axis.rule(n)[0])
    except MomentError:
        return f"the law of {name} lacks the moments for more nodes"
    return oracle.model.domain.obstacle(name, nodes)


def _next_count(n: int) -> int:
    return n + max(1, n // 8)


def _nodes_needed(
    oracle: Oracle, i: int, request: Request, most: int, thorough: bool
) -> tuple[int, float]:
    """The nodes that settle a section along input i, and a bound on the digits that they can give."""
    axis, degree = oracle.axes[i], int(request.indices[:, i].max())
    orders = np.array([0, 1, 2, 3, 4, *[1] * (degree + 1)], dtype=object)[:, None]

    def agreement(new: Array, old: Array) -> float:
        new, old = new / new[0], old / old[0]
        size = np.maximum(oracle.spread, MPFR.sqrt(new[2])) + oracle.noise * gmpy2.exp10(
            request.digits + 5
        )
        return shared_digits(new, old, size**orders)

    bound, target = math.inf, None
    if (
        thorough
    ):  # Gauss rules can all step over a peak or a thin layer at an end, which tanh–sinh does not
        axis.recurrence(degree + 1)
        target, bound = axis.integrator.quad(
            partial(_level_sums, oracle, i, degree), agreement, request.digits
        )
    counts, previous = [max(degree + 1, 2)], target
    history: list[float] = []
    while (
        not _obstacle(oracle, i, counts[-1])
        and counts[-1] <= max(most, counts[0])
        and not stagnant(history)
    ):
        found = _section_sums(oracle, i, degree, *axis.rule(counts[-1]))
        if previous is not None:
            history.append(agreement(found, previous))
            if history[-1] >= min(request.digits, bound) + MARGIN:
                return counts[-2 if target is None else -1], bound
            if (
                target is None and history[-1] > 4
            ):  # a costly model: digits grow in proportion to the nodes
                return min(
                    max(most, counts[0]),
                    math.ceil(counts[-2] * (request.digits + MARGIN) / (history[-1] + 1)),
                ), bound
        previous = found if target is None else target
        counts.append(_next_count(counts[-1]))
    return counts[max(0, len(counts) - 4)], bound if target is None else min(
        bound, max(history, default=0) - 1
    )


def by_grids(
    oracle: Oracle, request: Request, budget: int, rough: bool
) -> tuple[Statistics, float, str]:
    inputs = len(oracle.axes)
    most = min(budget // 20, 120 if inputs < 3 else 50)
    thorough = budget >= 10_000 * inputs or not oracle.model.outputs.is_solved
    needs = [_nodes_needed(oracle, i, request, most, thorough) for i in range(inputs)]
    oracle.evaluations = 0  # the limit is on the grids
    least = (request.indices.max(axis=0) + 1).tolist()
    wanted = [max(n, floor) for (n, _), floor in zip(needs, least, strict=True)]
    counts = list(wanted)
    budget = min(budget, 30_000_000 // max(5, len(oracle.offset)))

    def cost(counts: Sequence[int], grids: int) -> int:
        return math.prod(counts) + cost([_next_count(n) for n in counts], grids - 1) if grids else 0

    if rough:
        counts = [max(n, int((budget / 30) ** (1 / inputs)) if inputs > 2 else 60) for n in counts]
    if cost(counts, 2) > budget:
        while cost(counts, 3) > budget and counts != least:
            counts[max(range(inputs), key=lambda i: (counts[i] > least[i], counts[i]))] -= 1
    sparse = inputs > 1 and (cost(counts, 2) > budget or (inputs > 5 and counts != wanted))
    ladder = (
        _sparse_ladder(oracle, request, budget // 4)
        if sparse
        else _tensor_ladder(oracle, request, counts, budget)
    )
    found, history, reason = _climb(ladder, request.digits, patience=3 if rough else 0)
    reached = min(established(history, request.digits), *(bound for _, bound in needs))
    if rough:  # with a kink inside, agreement between grids says little
        blind = (found.variance == 0).any()
        return (
            found,
            0 if blind else min(reached, min(history[-3:], default=0) - MARGIN, 3),
            "the model has a kink",
        )
    return (
        found,
        reached,
        reason
        or "the integrals converge slowly along one input; it may have a kink or a narrow peak",
    )


Ladder = Iterator[Callable[[], tuple[Statistics, float]] | str]
"""Finer and finer computations, each with a bound on its digits, and at last the reason to stop."""


def _tensor_ladder(oracle: Oracle, request: Request, counts: list[int], budget: int) -> Ladder:
    while True:
        yield lambda: (on_tensor_grid(oracle, counts, request), math.inf)  # noqa: B023 (called at once)
        counts = [_next_count(n) for n in counts]
        yield from filter(None, (_obstacle(oracle, i, n) for i, n in enumerate(counts)))
        if oracle.evaluations + math.prod(counts) > budget * 1.2:
            yield f"a finer grid would pass the limit of {budget:,} evaluations"


def _sparse_ladder(oracle: Oracle, request: Request, budget: int) -> Ladder:
    inputs, degree = len(oracle.axes), int(request.indices.sum(axis=1).max())
    top = next(level for level in range(2, 100) if count_points(inputs, level + 1) > budget)
    for level in range(max(1, min(degree, top - 3)), top + 1):

        def step(level: int = level) -> tuple[Statistics, float]:
            found = on_sparse_grid(oracle, total_degree(inputs, level), request)
            # Coefficients above the level come out as zero; those at the level show how small they are.
            edge = request.indices.sum(axis=1) == level
            scale = found.scale("coefficients")[:, edge]
            return found, shared_digits(
                found.coefficients[:, edge], 0, scale
            ) if level < degree else math.inf

        yield from filter(None, (_obstacle(oracle, i, level + 1) for i in range(inputs)))
        yield step
    yield "a finer sparse grid would pass the limit on evaluations"


def _climb(ladder: Ladder, digits: int, patience: int) -> tuple[Statistics, list[float], str]:
    best, reason = None, ""
    history: list[float] = []
    for step in ladder:
        try:
            if isinstance(step, str):
                raise LimitError(step)
            found, bound = step()
        except (DomainError, LimitError) as error:
            reason = str(error).rstrip(".")
            break
        if best is not None:
            history.append(min(found.agreement(best), bound))
        best = found
        if (
            history
            and len(history) >= patience
            and (patience or history[-1] >= digits + MARGIN or stagnant(history))
        ):
            break
    if best is None:
        raise PrecisionError(f"No digit could be established: {reason}.")
    return best, history, reason
