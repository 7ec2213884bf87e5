"""A chain's state at a time, and the time spent in each state until then.

*Uniformisation* runs a CTMC as a DTMC that steps at the *ticks* of a Poisson process, whose rate is
the largest exit rate. The result is a sum of terms that are never negative, so a probability of
1e-43 keeps its digits. The sum stops only when what is left could not change its smallest entry.

That takes one step for each tick. When the ticks are many and the chain is small, the transition
matrix of a short time is squared repeatedly instead. Its rows are rescaled to sum to 1 after each
squaring, or their rounding error would double each time.

References
----------
A. Jensen, "Markoff chains as an aid in the study of Markoff processes", Skandinavisk
Aktuarietidskrift 36, 1953.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count

import numpy as np

from ...arithmetic.kinds import DOUBLE, Arithmetic
from ...arithmetic.precise import Array, elementwise
from ...core.errors import LimitError

MAX_OPERATIONS = 3e10
"""The most operations that one point may take, which is about half a minute's worth."""
_MAX_TICKS = 1e290
"""The number of ticks is capped at this, so that no estimate of cost overflows."""
_MAX_CELLS = 2_000_000
"""The most array entries in one block of points, which is 16 MB of doubles."""
_MANY_STEPS, _MAX_DENSE_STATES = 30_000, 700
"""Stepping accumulates rounding errors. So beyond this many steps, a chain with up to this many
states is squared even if stepping would be faster.
"""
_SUBDIVISION = 16
"""The short time that is squared is the whole time divided by at least this many times the ticks,
or the states if they are more. Its Taylor series then converges fast.
"""
_STEPS_BETWEEN_CHECKS = 8
"""The Poisson sum is rescaled, and tested for convergence, once in this many steps."""
_OVERHEAD = 20_000
"""The time that Python adds to each step, as a number of operations."""


@dataclass(frozen=True, eq=False)
class StepMatrix:
    """A DTMC's transition matrix at some points.

    `moves` has the chances of the transitions, with shape (transitions, points). `stays` has the
    diagonal, with shape (states, points).
    """

    sources: Array
    targets: Array
    moves: Array
    stays: Array
    arithmetic: Arithmetic
    backward: bool = False
    """Whether the matrix acts on columns of payoffs, and not on rows of probabilities."""

    def take(self, points: Array) -> StepMatrix:
        return replace(self, moves=self.moves[:, points], stays=self.stays[:, points])

    @cached_property
    def step(self) -> Callable[[Array], Array]:
        """A function that advances vectors of shape (states, points) by one step.

        A chance of staying that is near 1 has lost the digits of the chance of leaving. Such a
        state is therefore given what it had, minus what leaves it.
        """
        size, points = self.stays.shape
        keeps = self.stays > 0.5
        diagonal = np.where(
            keeps, -exit_rates(self.sources, self.moves, size, self.arithmetic), self.stays
        )
        read, written = (
            (self.targets, self.sources) if self.backward else (self.sources, self.targets)
        )
        if self.arithmetic is not DOUBLE:
            return lambda v: (
                np.where(keeps, v, 0)
                + (diagonal * v + exit_rates(written, self.moves * v[read], size, self.arithmetic))
            )
        from scipy.sparse import csr_array

        cells = np.arange(size * points, dtype=np.int32).reshape(size, points)
        places = np.vstack([cells[written], cells]).ravel(), np.vstack([cells[read], cells]).ravel()
        matrix = csr_array((np.vstack([self.moves, diagonal]).ravel(), places), (cells.size,) * 2)
        kept = keeps.astype(float)
        return lambda v: kept * v + (matrix @ v.ravel()).reshape(v.shape)

    def matrices(self) -> Array:
        """The dense matrices, with shape (points, states, states)."""
        size, points = self.stays.shape
        dense = self.arithmetic.full((points, size, size), 0)
        dense[:, self.sources, self.targets] = self.moves.T
        dense[:, range(size), range(size)] = self.stays.T
        return dense

    def apply(self, matrices: Array, vectors: Array) -> Array:
        """Multiply each point's vector by that point's matrix."""
        if self.backward:
            return np.asarray((matrices @ vectors.T[:, :, None])[:, :, 0].T)
        return np.asarray((vectors.T[:, None] @ matrices)[:, 0].T)


def exit_rates(sources: Array, rates: Array, size: int, arithmetic: Arithmetic) -> Array:
    """The sum of the rates out of each state."""
    total = arithmetic.full((size, rates.shape[1]), 0)
    np.add.at(total, sources, rates)
    return total


def costs(states: int, moves: int, ticks: Array, points: int, is_precise: bool = False) -> Array:
    """The operations at each point: in the first row by stepping, and in the second by squaring."""
    steps = ticks + 10 * np.sqrt(ticks) + min(states, 150) + 20
    stepping = steps * (
        3 * moves + 12 * states + _OVERHEAD / max(points, 1) / (200 if is_precise else 1)
    )
    product = 2.0 * states**3 if is_precise else states**3 / 8 + 8 * states**2 + 60
    squaring = (np.log2(_SUBDIVISION * np.maximum(ticks, states)) + 10) * product
    is_long = (ticks > _MANY_STEPS) & (states <= _MAX_DENSE_STATES) & (not is_precise)
    return np.array([np.where(is_long, np.inf, stepping), squaring])


def evolve(steps: StepMatrix, start: Array, ticks: Array, continuous: bool) -> tuple[Array, Array]:
    """The vectors after some steps, and their means over the time until then.

    `ticks` has the number of steps at each point. In continuous time it is their Poisson mean.
    """
    size, points = start.shape
    rough = np.minimum(ticks.astype(float), _MAX_TICKS)
    by_method = costs(size, len(steps.sources), rough, points, steps.arithmetic is not DOUBLE)
    if by_method.min(axis=0).max(initial=0) > MAX_OPERATIONS:
        raise LimitError(
            f"The chain has {size:,} states, and its fastest rate times the time is "
            f"{rough.max():.3g}. That takes more than the limit of {MAX_OPERATIONS:.0e} "
            "operations. Shorten the time, or ask for the long run."
        )
    squares = by_method.argmin(axis=0) == 1
    # Points go together if they take about as long.
    groups = np.where(squares, -1 - np.log2(rough + 1) // 16, np.log2(rough + 50) // 1)
    at, mean = start.copy(), start.copy()
    for group in np.unique(groups):
        members = np.flatnonzero(groups == group)
        cells = size**2 if group < 0 else 8 * (size + len(steps.sources))
        blocks = min(len(members), 1 + cells * len(members) // _MAX_CELLS)
        for part in np.array_split(members, blocks):
            method = _METHODS[continuous, bool(group < 0)]
            with np.errstate(under="ignore"):
                at[:, part], mean[:, part] = method(steps.take(part), start[:, part], ticks[part])
    if not steps.backward:  # rounding may have made or lost a little mass
        at, mean = (_with_mass(vectors, start.sum(axis=0)) for vectors in (at, mean))
    return at, mean


def _with_mass(vectors: Array, mass: Array) -> Array:
    """The vectors rescaled to have the given sums."""
    total = vectors.sum(axis=0)
    return np.asarray(vectors * (mass / np.where(total == 0, 1, total)))


def _poisson_sum(steps: StepMatrix, start: Array, ticks: Array) -> tuple[Array, Array]:
    """Evolve in continuous time, by summing the steps with Poisson weights.

    The weights are only kept in proportion, since their factor e^(−ticks) would underflow.
    """
    arithmetic, scale = steps.arithmetic, abs(start).sum(axis=0)
    weight = total = arithmetic.full(len(ticks), 1)
    vectors, so_far, at, mean = start, start * 0, start.copy(), start * 0
    seen = -1
    for k in count(1):
        so_far += vectors
        mean += so_far * (weight / k)
        weight = weight * ticks / k
        vectors = steps.step(vectors)
        at += vectors * weight
        total = total + weight
        if k % _STEPS_BETWEEN_CHECKS:
            continue
        weight, at, mean, total = weight / total, at / total, mean / total, total / total
        if (ticks >= k).any():
            continue
        rest = scale * weight * (k + 2) / (k + 2 - ticks)
        sizes = abs(mean)
        least = np.where(
            sizes > 0, np.minimum(sizes, np.where(at != 0, abs(at), sizes)), scale
        ).min(axis=0)
        reached = int(np.count_nonzero(so_far))
        has_spread, seen = reached > seen, reached
        negligible = least * arithmetic.epsilon / 4 + arithmetic.underflow * scale
        if not has_spread and (rest <= negligible).all():
            break
    return at, mean


def _stepped(steps: StepMatrix, start: Array, counts: Array) -> tuple[Array, Array]:
    """Evolve in discrete time, one step after another."""
    whole = counts.astype(int)
    vectors, so_far, at, mean = start, start * 0, start.copy(), start.copy()
    for k in range(1, whole.max() + 1):
        so_far += vectors
        vectors = steps.step(vectors)
        if (ends := whole == k).any():
            at[:, ends], mean[:, ends] = vectors[:, ends], so_far[:, ends] / k
    return at, mean


def _squared_in_time(steps: StepMatrix, start: Array, ticks: Array) -> tuple[Array, Array]:
    """Evolve in continuous time, by squaring the matrix of a short time."""
    size = len(start)
    ticks = np.minimum(ticks, steps.arithmetic.number(_MAX_TICKS))
    squarings = math.ceil(math.log2(_SUBDIVISION * max(size, float(ticks.max()))))
    short = ticks / steps.arithmetic.number(2) ** squarings
    # The Taylor series stops where its terms are below the precision; 0.7 is log 2, rounded up.
    wanted = 0.7 * (steps.arithmetic.bits + 6)
    terms = next(k for k in count(1) if math.lgamma(k + 1) + k * math.log(_SUBDIVISION) > wanted)
    one_step = steps.matrices()
    one_tick = one_step * short[:, None, None]
    identity = steps.arithmetic.array(np.eye(size))
    matrices = identity + one_tick / terms
    for k in range(terms - 1, 0, -1):
        matrices = identity + one_tick @ matrices / k
    mean, vectors, so_far, weight = start * 0, start, start * 0, steps.arithmetic.exp(-short)
    for k in range(1, terms + 2):
        so_far, weight = so_far + vectors, weight / k
        mean = mean + so_far * weight
        vectors, weight = steps.apply(one_step, vectors), weight * short
    matrices = _stochastic(matrices)
    for _ in range(squarings):
        mean = (mean + steps.apply(matrices, mean)) / 2
        matrices = _stochastic(matrices @ matrices)
    return steps.apply(matrices, start), mean


def _squared_in_steps(steps: StepMatrix, start: Array, counts: Array) -> tuple[Array, Array]:
    """Evolve in discrete time, by squaring once for each binary digit of the counts."""
    left, matrices = elementwise(int, counts), steps.matrices()
    at, total, block = start, start * 0, start
    while left.any():
        is_odd = (left % 2).astype(bool)
        at = np.where(is_odd, steps.apply(matrices, at), at)
        total = np.where(is_odd, block + steps.apply(matrices, total), total)
        block = block + steps.apply(matrices, block)
        matrices, left = _stochastic(matrices @ matrices), left // 2
    return at, np.where(counts == 0, start, total / np.where(counts == 0, 1, counts))


def _stochastic(matrices: Array) -> Array:
    return np.asarray(matrices / matrices.sum(axis=2, keepdims=True))


_METHODS = {
    (True, False): _poisson_sum,
    (True, True): _squared_in_time,
    (False, False): _stepped,
    (False, True): _squared_in_steps,
}
"""The method to use, by whether time is continuous and whether the matrix is squared."""
