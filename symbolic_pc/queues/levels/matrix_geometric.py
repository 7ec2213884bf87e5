"""The matrices that describe an infinite queue above its boundary, where the rates repeat.

From one layer to the next (see `blocks`), π is multiplied by one matrix R. The layers are the
*tail*, and every sum over them is a geometric series.

The fast route to R is logarithmic reduction, in which each iteration doubles the number of layers
that are accounted for. It solves its systems by state reduction, so it never subtracts. The
reference is cyclic reduction on the generator itself, with spare digits for what that cancels.

At a heavy load the tail is long, and a plain sum over it magnifies the rounding errors in R by its
length. But in most queues the phase in which a long descent ends has a distribution g that does not
depend on where it began. The reduction can stop as soon as that is so, and then

    θ(I − R) = d·g·N,

where θ and d are those of `Flow`, and N has the mean times in the slots of a layer before the queue
falls below it. This follows from factoring A₀ + A₁ + A₂ into (I − R)·N⁻¹·(G − I), where G has the
chances of the slots in which the queue enters the layer below. It lets state reduction invert
I − R. The only subtraction is then the one in d, so d alone needs more precision.

References
----------
G. Latouche and V. Ramaswami, "A logarithmic reduction algorithm for quasi-birth-death processes",
Journal of Applied Probability 30, 1993.

D. Bini and B. Meini, "On the solution of a nonlinear matrix equation arising in queueing problems",
SIAM Journal on Matrix Analysis and Applications 17, 1996.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ...arithmetic.precise import Array, Real
from ...markov.solvers.gth import solve_dense
from .blocks import DOWN, STAY, UP, Rates, closure

_MAX_ITERATIONS = 64
"""A series that has not converged within 2 to this power of terms is taken to diverge."""
_LEAST_SHARE = 1e-100
"""The entries of R are scaled by those of θ. With a smaller one, that could cause underflow."""
_LAYERS_PER_MEMORY = 16
"""A descent that forgets its start to half of a double's digits spans over this many memories."""


class Diverges(Exception):
    """Raised when an iteration has not converged. `stuck` flags the points where it has not."""

    def __init__(self, stuck: Array) -> None:
        self.stuck = stuck


class Flow(NamedTuple):
    """The long run far up in a queue that has no jumps, and whose slots all lead to each other."""

    shares: Array
    """θ, the share of the time that is spent in each slot, with shape (points, slots)."""
    drift: Array
    """d, the mean speed at which the queue falls through the layers, less that of its rise."""
    speed: Array
    """The sum of those two speeds."""
    leads: Array
    """h, the layers by which the queue falls further from each slot than from the first one."""


class Tail(NamedTuple):
    """The matrices that describe the tail, each with the points along its first axis."""

    returns: Array
    """The rates at which a step above the first layer comes back to each slot of that layer."""
    rate: Array
    """The matrix R."""
    slack: Array
    """θ(I − R), where the memory is finite."""
    memory: Array
    """The number of layers in which a descent forgets its start, by which R magnifies a rounding
    error. It is infinite where the `Flow` was not used.
    """


def flow_of(rates: Rates) -> Flow:
    """The flow, from the mean times in the other slots before the first one is reached."""
    moves = rates.blocks.sum(axis=0)
    others, first = moves[:, 1:, 1:], moves[:, :1, :1] * 0
    times = solve_dense(others, moves[:, 1:, 0], _identity(others))
    shares = _shares(np.dstack([first + 1, moves[:, :1, 1:] @ times]))[:, 0]
    rises, falls = rates.blocks[UP].sum(axis=2), rates.blocks[DOWN].sum(axis=2)
    rise, fall = (shares * rises).sum(axis=1), (shares * falls).sum(axis=1)
    leads = times @ (falls - rises - (fall - rise)[:, None])[:, 1:, None]
    return Flow(shares, fall - rise, fall + rise, np.hstack([first, leads])[:, :, 0])


class Route(ABC):
    """A way to do the operations on the tail. `epsilon` is the accuracy to reach."""

    def __init__(self, epsilon: Real) -> None:
        self.epsilon = epsilon

    @abstractmethod
    def tail(self, rates: Rates, flow: Flow | None = None) -> Tail:
        """The tail. A route may use the `flow` to save work and digits."""

    @abstractmethod
    def series(self, matrix: Array) -> Array:
        """The sum of all the powers of a matrix."""

    def total(self, tail: Tail, flow: Flow | None) -> Array:
        """The sum of all the powers of R, given the flow with which the tail was found."""
        return self.series(tail.rate)

    @abstractmethod
    def radius(self, matrix: Array) -> Array:
        """The spectral radius of a matrix with no negative entry."""


class FastRoute(Route):
    """The operations on the tail, without subtraction."""

    def tail(self, rates: Rates, flow: Flow | None = None) -> Tail:
        """By logarithmic reduction."""
        blocks, jumps = rates.blocks, rates.jumps.sum(axis=2, keepdims=True)
        descents, losses, ends, memory = self._descents(blocks, jumps, _is_usable(flow, rates))
        returns = blocks[UP] @ descents
        exits = blocks[DOWN].sum(axis=2) + (jumps + blocks[UP] @ losses)[:, :, 0]
        times = solve_dense(blocks[STAY] + returns, exits, _identity(returns))
        slack = (ends @ times)[:, 0] * (0 if flow is None else flow.drift[:, None])
        return Tail(returns, blocks[UP] @ times, slack, memory)

    def total(self, tail: Tail, flow: Flow | None) -> Array:
        """By state reduction: with its rows scaled by θ, the columns of I − R sum to the slack."""
        forgets = tail.memory < np.inf
        if flow is None or not forgets.any():
            return self.series(tail.rate)
        rate, shares = tail.rate[forgets].swapaxes(1, 2), flow.shares[forgets, None]
        found = tail.rate * ~forgets[:, None, None]
        if not forgets.all():
            found = self.series(found)
        inverse = solve_dense(rate * shares, tail.slack[forgets], _identity(rate))
        found[forgets] = inverse.swapaxes(1, 2) * shares
        return np.asarray(found)

    def _descents(
        self, blocks: Array, jumps: Array, is_certain: Array
    ) -> tuple[Array, Array, Array, Array]:
        """G, the chances that a jump cuts a descent short, g, and the `Tail.memory`.

        `is_certain` flags the points at which every descent is known to end.
        """
        up, down, lost = _first_moves(blocks[STAY], blocks[UP], blocks[DOWN], jumps)
        descents, losses, away = down, lost, up
        ends, memory = down[:, :1] * 0, np.full(len(down), np.inf)
        is_done = np.zeros(len(down), bool)
        for doublings in range(_MAX_ITERATIONS):
            if (waiting := is_certain & (memory == np.inf)).any():
                found, agree = self._common_row(down)
                ends[waiting & agree] = found[waiting & agree]
                memory[waiting & agree] = max(1, 2**doublings / _LAYERS_PER_MEMORY)
            if (is_done := is_done | (memory < np.inf)).all():
                # What is still away comes down in the end, and does so as g says.
                return descents + away.sum(axis=2, keepdims=True) * ends, losses, ends, memory
            up, down, lost = _first_moves(
                up @ down + down @ up, up @ up, down @ down, lost + (up + down) @ lost
            )
            more, more_lost = away @ down, away @ lost
            descents, losses, away = descents + more, losses + more_lost, away @ up
            is_done = self._is_negligible(more, descents, away)
            is_done &= self._is_negligible(more_lost, losses, away)
        raise Diverges(~(is_done | (memory < np.inf)))

    def _common_row(self, down: Array) -> tuple[Array, Array]:
        """g, and flags for the points where it is right, since the rows are all in proportion.

        Every longer descent ends with two like these. Half of the digits are enough here, because
        a product squares the relative distance between the rows.
        """
        row = _shares(down.sum(axis=1, keepdims=True))
        expected = down.sum(axis=2, keepdims=True) * row
        agree = (abs(down - expected) <= expected * self.epsilon**0.5).all(axis=(1, 2))
        row = _shares(row @ down)
        return row, agree & (row > 0).any(axis=(1, 2))

    def _is_negligible(self, more: Array, total: Array, factor: Array) -> Array:
        """Flag the points where a series' last term and the factor of the rest are both tiny."""
        if (is_small := (abs(factor) <= self.epsilon).all(axis=(1, 2))).any():
            is_small &= (abs(more) <= abs(total) * self.epsilon).all(axis=(1, 2))
        return np.asarray(is_small)

    def series(self, matrix: Array) -> Array:
        """By doubling the number of terms."""
        total, power = _identity(matrix) + matrix, matrix @ matrix
        for _ in range(_MAX_ITERATIONS):
            more = total @ power
            total, power = total + more, power @ power
            if (is_done := self._is_negligible(more, total, power)).all():
                return total
        raise Diverges(~is_done)

    def radius(self, matrix: Array) -> Array:
        """As the k-th root of ‖Rᵏ‖."""
        # The links between classes change no eigenvalue, but their growth would cause underflow.
        reach = closure(np.asarray((matrix > 0).any(axis=0)))
        matrix, found = matrix * (reach & reach.T), 1 + 0 * matrix[:, 0, 0]
        exponent = found
        while exponent[0] > self.epsilon / _MAX_ITERATIONS:
            norm = matrix.max(axis=(1, 2))
            matrix = matrix / np.where(norm > 0, norm, 1)[:, None, None]
            matrix, found, exponent = matrix @ matrix, found * norm**exponent, exponent / 2
        return np.asarray(found)


class ReferenceRoute(Route):
    """The same operations by other algorithms, which cancel and so need spare digits."""

    def tail(self, rates: Rates, flow: Flow | None = None) -> Tail:
        """By cyclic reduction, which makes no use of the flow."""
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
                return Tail(rate @ blocks[DOWN], rate, rate[:, 0] * 0, np.full(len(up), np.inf))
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


def _shares(rows: Array) -> Array:
    """Some rows, each scaled to have the sum 1 unless it is zero."""
    sums = rows.sum(axis=2, keepdims=True)
    return np.asarray(rows / np.where(sums > 0, sums, 1))


def _is_usable(flow: Flow | None, rates: Rates) -> Array:
    """Flag the points where the flow shows that the queue is stable, and can scale R."""
    if flow is None:
        return np.zeros(len(rates.jumps), bool)
    is_stable = flow.drift > flow.speed / 2.0**_MAX_ITERATIONS
    return np.asarray(is_stable & (flow.shares > _LEAST_SHARE).all(axis=1))


def _first_moves(within: Array, up: Array, down: Array, lost: Array) -> list[Array]:
    """The chances of first leaving the layer upward and downward into each slot, and by a jump."""
    exits, size = np.dstack([up, down, lost]), within.shape[1]
    found = solve_dense(within, exits.sum(axis=2), exits)
    return [found[:, :, :size], found[:, :, size : 2 * size], found[:, :, 2 * size :]]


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
