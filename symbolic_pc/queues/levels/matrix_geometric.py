"""The matrices that describe an infinite queue above its boundary, where the rates repeat.

From one layer to the next (see `blocks`), π is multiplied by one matrix R. The layers are the
*tail*, and every sum over them is a geometric series.

The fast route to R is logarithmic reduction, in which each iteration doubles the number of layers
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

from typing import NamedTuple

import numpy as np

from ...arithmetic.precise import Array, Real
from ...markov.solvers.gth import solve_dense
from .blocks import DOWN, STAY, UP, Rates, closure

_MAX_ITERATIONS = 64
"""A series that has not converged within 2 to this power of terms is taken to diverge."""


class Diverges(Exception):
    """Raised when an iteration has not converged. `stuck` flags the points where it has not."""

    def __init__(self, stuck: Array) -> None:
        self.stuck = stuck


class Tail(NamedTuple):
    """The matrices that describe the tail, each with the points along its first axis."""

    returns: Array
    """The rates at which a step above the first layer comes back to each slot of that layer."""
    rate: Array
    """The matrix R."""


class FastRoute:
    """The operations on the tail, without subtraction. `epsilon` is the accuracy to reach."""

    def __init__(self, epsilon: Real) -> None:
        self.epsilon = epsilon

    def tail(self, rates: Rates) -> Tail:
        """By logarithmic reduction. A jump ends a passage, so its chance is carried as `lost`."""
        blocks, jumps = rates.blocks, rates.jumps.sum(axis=2, keepdims=True)
        up, down, lost = _first_moves(blocks[STAY], blocks[UP], blocks[DOWN], jumps)
        descents, losses, away = down, lost, up
        for _ in range(_MAX_ITERATIONS):
            up, down, lost = _first_moves(
                up @ down + down @ up, up @ up, down @ down, lost + (up + down) @ lost
            )
            more, more_lost = away @ down, away @ lost
            descents, losses, away = descents + more, losses + more_lost, away @ up
            is_done = self._is_negligible(more, descents, away)
            if (is_done := is_done & self._is_negligible(more_lost, losses, away)).all():
                break
        else:
            raise Diverges(~is_done)
        returns = blocks[UP] @ descents
        exits = blocks[DOWN].sum(axis=2) + (jumps + blocks[UP] @ losses)[:, :, 0]
        return Tail(returns, blocks[UP] @ solve_dense(blocks[STAY] + returns, exits, _identity(up)))

    def _is_negligible(self, more: Array, total: Array, factor: Array) -> Array:
        """Flag the points where a series' last term and the factor of the rest are both tiny."""
        is_small = (abs(more) <= abs(total) * self.epsilon).all(axis=(1, 2))
        return np.asarray(is_small & (abs(factor) <= self.epsilon).all(axis=(1, 2)))

    def series(self, matrix: Array) -> Array:
        """The sum of all the powers of a matrix, by doubling the number of terms."""
        total, power = _identity(matrix) + matrix, matrix @ matrix
        for _ in range(_MAX_ITERATIONS):
            more = total @ power
            total, power = total + more, power @ power
            if (is_done := self._is_negligible(more, total, power)).all():
                return total
        raise Diverges(~is_done)

    def radius(self, matrix: Array) -> Array:
        """The spectral radius of a matrix with no negative entry: the k-th root of ‖Rᵏ‖."""
        # The links between classes change no eigenvalue, but their growth would cause underflow.
        reach = closure(np.asarray((matrix > 0).any(axis=0)))
        matrix, found = matrix * (reach & reach.T), 1 + 0 * matrix[:, 0, 0]
        exponent = found
        while exponent[0] > self.epsilon / _MAX_ITERATIONS:
            norm = matrix.max(axis=(1, 2))
            matrix = matrix / np.where(norm > 0, norm, 1)[:, None, None]
            matrix, found, exponent = matrix @ matrix, found * norm**exponent, exponent / 2
        return np.asarray(found)


class ReferenceRoute(FastRoute):
    """The same operations by other algorithms, which cancel and so need spare digits."""

    def tail(self, rates: Rates) -> Tail:
        """By cyclic reduction."""
        blocks = rates.blocks
        up, down, exits = blocks[UP], blocks[DOWN], blocks.sum(axis=(0, 3)) + rates.jumps.sum(2)
        first = middle = blocks[STAY] - _identity(up) * exits[:, :, None]
        for _ in range(_MAX_ITERATIONS):
            inverse = _eliminated(middle)[0]
            rise, fall = up @ inverse, down @ inverse
            first, middle = first - rise @ down, middle - rise @ down - fall @ up
            up, down = -rise @ up, -fall @ down
            if (is_done := (abs(up @ inverse) <= self.epsilon).all(axis=(1, 2))).all():
                rate = -blocks[UP] @ _eliminated(first)[0]
                return Tail(rate @ blocks[DOWN], rate)
        raise Diverges(~is_done)

    def series(self, matrix: Array) -> Array:
        """The inverse of I − R. For R ≥ 0, the series converges if all its pivots are positive."""
        inverse, converges = _eliminated(_identity(matrix) - matrix)
        if not converges.all():
            raise Diverges(~converges)
        return inverse

    def radius(self, matrix: Array) -> Array:
        """By bisection for the least x at which the series of R/x converges."""
        high = 1 + 0 * matrix[:, 0, 0]
        low = high * self.epsilon**_MAX_ITERATIONS
        least, identity = low, _identity(matrix)
        while (high > low * (1 + self.epsilon**0.5)).any():  # half of the digits are spare ones
            middle = (low * high) ** 0.5
            is_above = _eliminated(identity * middle[:, None, None] - matrix)[1]
            low, high = np.where(is_above, low, middle), np.where(is_above, middle, high)
        return np.where(low > least, low, 0 * low)


def _identity(like: Array) -> Array:
    return np.asarray(like * 0 + np.eye(like.shape[1], dtype=int))


def _first_moves(within: Array, up: Array, down: Array, lost: Array) -> list[Array]:
    """The chances of first leaving the layer upward and downward into each slot, and by a jump."""
    exits, size = np.dstack([up, down, lost]), within.shape[1]
    return np.split(solve_dense(within, exits.sum(axis=2), exits), [size, 2 * size], axis=2)


def _eliminated(matrices: Array) -> tuple[Array, Array]:
    """The inverses, by Gauss–Jordan with no exchanges, and whether all pivots were positive."""
    size = matrices.shape[1]
    rows, is_positive = np.dstack([matrices, _identity(matrices)]), np.ones(len(matrices), bool)
    for k in range(size):
        is_positive &= rows[:, k, k] > 0
        pivot = rows[:, k] / rows[:, k, k, None]
        rows = rows - rows[:, :, k, None] * pivot[:, None]
        rows[:, k] = pivot
    return np.asarray(rows[:, :, size:]), is_positive
