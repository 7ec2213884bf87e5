"""An infinite queue's probabilities in numbers, by the matrix-geometric method.

From the level K up (see `blocks`), π_(n+1) = π_n·R for one matrix R. The levels from K up are the
*tail*, and every sum over them is a geometric series.

The fast route to R is logarithmic reduction, in which each iteration doubles the number of levels
that are accounted for. It solves its systems by state reduction, so it never subtracts. The
reference is cyclic reduction on the generator itself, with spare digits for what that cancels.

References
----------
G. Latouche and V. Ramaswami, "A logarithmic reduction algorithm for quasi-birth-death processes",
Journal of Applied Probability 30, 1993.

D. Bini and B. Meini, "On the solution of a nonlinear matrix equation arising in queueing problems",
SIAM Journal on Matrix Analysis and Applications 17, 1996.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arithmetic.kinds import DOUBLE, MPFR
from ...arithmetic.precise import Array, Real, current_bits, precision
from ...core.errors import DomainError, LimitError
from ...formulas.points import Points
from ...markov.solvers import dispatch
from ...markov.solvers.gth import solve_dense
from ...markov.solvers.reference.elimination import solve_balance
from .blocks import DOWN, STAY, UP, Blocks
from .state_sums import StateSum, multiple

_MAX_ITERATIONS = 64
"""A queue that has not come back down within 2 to this power of levels is taken to be unstable."""
_ALLOWED_ERROR = 1e-13
"""The sums magnify a rounding error by the mean length of the tail. Where that product exceeds
this, the point is solved again in higher precision.
"""
_GUARD_BITS = 64
"""The bits that are added to the working precision in MPFR."""
_MAX_EXTENDED_PHASES, _MAX_PRECISE_PHASES = 400, 150
"""The most phases in extended precision, and in MPFR. Those have no fast matrix products, so this
many take minutes for each point.
"""


class _Tail(NamedTuple):
    """The matrices that describe the tail, each with shape (points, phases, phases)."""

    returns: Array
    """A₀G, the rates at which a step up from K comes back in each phase."""
    rate: Array
    """The matrix R."""
    total: Array
    """The sum of the powers of R, which is (I − R)⁻¹."""


def means_at(
    blocks: Blocks, means: Sequence[StateSum], points: Points, by_reference: bool
) -> Array:
    """The values of some state sums, with shape (sums, points). Their pieces' weights must be 1."""
    if points.arithmetic is MPFR:
        _check_size(blocks, _MAX_PRECISE_PHASES, "in high precision")
        with precision(current_bits() * (1 + by_reference) + _GUARD_BITS):
            rates = blocks.table.evaluate(points)
            matrices = blocks.matrices(rates)
            reduce = _by_cyclic_reduction if by_reference else _by_logarithmic_reduction
            tail = reduce(matrices, MPFR.epsilon, points)
            boundary = blocks.boundary_rates(rates, tail.returns)
            if by_reference:
                return _sums(blocks, means, solve_balance(blocks.graph, boundary), tail)[0]
            return _sums(blocks, means, dispatch.solve(blocks.graph, boundary, MPFR), tail)[0]
    rates = blocks.table.evaluate(points)
    found, pending = np.empty((len(means), points.size)), np.arange(points.size)
    for kind in (np.finfo(np.float64), np.finfo(np.longdouble)):
        if not pending.size:
            return found
        if kind.dtype != float:
            _check_size(blocks, _MAX_EXTENDED_PHASES, "at so heavy a load")
        with np.errstate(all="ignore"):
            matrices = blocks.matrices(rates[:, pending].astype(kind.dtype))
            tail = _by_logarithmic_reduction(matrices, kind.eps, points.take(pending))
            boundary = blocks.boundary_rates(rates[:, pending], tail.returns)
            pi = dispatch.solve(blocks.graph, boundary, DOUBLE)
            found[:, pending], lengths = _sums(blocks, means, pi, tail)
        pending = pending[lengths * kind.eps > _ALLOWED_ERROR]
    if pending.size:
        with precision(DOUBLE.bits):
            found[:, pending] = means_at(blocks, means, points.take(pending).to(MPFR), False)
    return found


def _sums(blocks: Blocks, means: Sequence[StateSum], pi: Array, tail: _Tail) -> tuple[Array, Array]:
    """The state sums, and the mean number of levels by which the queue exceeds K in the tail."""
    below = {s: row for s, row in zip(blocks.states, pi, strict=True) if s[0] < blocks.level}
    rows = [tail.rate[:, :1] * 0]
    for (level, phase), row in zip(blocks.states, pi, strict=True):
        if level == blocks.level:
            rows[0][:, 0, blocks.phases.index(phase)] = row
    total = sum(below.values()) + (rows[0] @ tail.total).sum(axis=(1, 2))
    beyond = tail.rate @ tail.total
    found = np.zeros((len(means), len(total)), total.dtype) + 0 * total
    for row, mean in zip(found, means, strict=True):
        for piece in mean:
            row += sum(k * p for state, p in below.items() if (k := multiple(piece, state, np.inf)))
            start = max(piece.level, blocks.level)
            if piece.phase not in blocks.phases or (piece.kind == "at" and start > piece.level):
                continue
            while len(rows) <= start - blocks.level:
                rows.append(rows[-1] @ tail.rate)
            own = rows[start - blocks.level]
            if piece.kind != "at":
                own = own @ tail.total
            if piece.kind == "moment":
                own = start * own + own @ beyond
            row += own[:, 0, blocks.phases.index(piece.phase)]
    powers = (rows[0] @ tail.total @ beyond).sum(axis=(1, 2))
    mass = (rows[0] @ tail.total).sum(axis=(1, 2))
    return found / total, powers / np.where(mass > 0, mass, 1)


def _unstable(points: Points, stuck: Array) -> DomainError:
    return DomainError(
        f"The queue is unstable{points.where(int(stuck.argmax()))}, so it has no long run. Give it "
        "a finite capacity, or a lighter load."
    )


def _identity(like: Array) -> Array:
    return np.asarray(like * 0 + np.eye(like.shape[1], dtype=int))


def _by_logarithmic_reduction(blocks: Array, epsilon: Real, points: Points) -> _Tail:
    up, down = _first_moves(blocks[STAY], blocks[UP], blocks[DOWN])
    descents, away = down, up
    for _ in range(_MAX_ITERATIONS):
        up, down = _first_moves(up @ down + down @ up, up @ up, down @ down)
        more = away @ down
        descents, away = descents + more, away @ up
        is_done = ((more <= descents * epsilon) & (away <= epsilon)).all(axis=(1, 2))
        if is_done.all():
            break
    else:
        raise _unstable(points, ~is_done)
    returns = blocks[UP] @ descents
    rate = blocks[UP] @ solve_dense(blocks[STAY] + returns, blocks[DOWN].sum(axis=2), _identity(up))
    total, power = _identity(rate) + rate, rate @ rate
    for _ in range(_MAX_ITERATIONS):
        more = total @ power
        total, power = total + more, power @ power
        is_done = ((more <= total * epsilon) & (power <= epsilon)).all(axis=(1, 2))
        if is_done.all():
            return _Tail(returns, rate, total)
    raise _unstable(points, ~is_done)


def _first_moves(within: Array, up: Array, down: Array) -> list[Array]:
    """The chances of first leaving the level upward, and downward, into each phase."""
    return np.split(solve_dense(within, (up + down).sum(axis=2), np.dstack([up, down])), 2, axis=2)


def _check_size(blocks: Blocks, most: int, task: str) -> None:
    if len(blocks.phases) > most:
        raise LimitError(
            f"The infinite queue has {len(blocks.phases):,} repeating phases, and the limit {task} "
            f"is {most:,}. Give it a finite capacity."
        )


def _by_cyclic_reduction(blocks: Array, epsilon: Real, points: Points) -> _Tail:
    up, down, identity = blocks[UP], blocks[DOWN], _identity(blocks[UP])
    first = middle = blocks[STAY] - identity * blocks.sum(axis=(0, 3))[:, :, None]
    for _ in range(_MAX_ITERATIONS):
        inverse = _inverse(middle)
        rise, fall = up @ inverse, down @ inverse
        first, middle = first - rise @ down, middle - rise @ down - fall @ up
        up, down = -rise @ up, -fall @ down
        is_done = (abs(up @ inverse) <= epsilon).all(axis=(1, 2))
        if is_done.all():
            rate = -blocks[UP] @ _inverse(first)
            return _Tail(rate @ blocks[DOWN], rate, _inverse(identity - rate))
    raise _unstable(points, ~is_done)


def _inverse(matrices: Array) -> Array:
    """The inverses, by Gauss–Jordan elimination. These matrices need no pivoting."""
    size = matrices.shape[1]
    rows = np.dstack([matrices, _identity(matrices)])
    for k in range(size):
        pivot = rows[:, k] / rows[:, k, k, None]
        rows = rows - rows[:, :, k, None] * pivot[:, None]
        rows[:, k] = pivot
    return np.asarray(rows[:, :, size:])
