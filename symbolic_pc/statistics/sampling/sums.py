"""Sums over random draws of a model, block by block, in constant memory.

Each block draws from a random stream of its own, so it does not matter who runs it, and the same
draws can be made again for a statistic that is asked for later.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple, TypeVar

import numpy as np

from ...arithmetic.kinds import DOUBLE
from ...arithmetic.precise import Array
from ...core.errors import DomainError
from ...core.parallel import SharedObject, run_blocks
from ...models.problem import Problem

T = TypeVar("T")
Designs = Callable[..., list[list[Array]]]
"""A function from independent draws, each with shape (inputs, points), to the sets of points at
which the model is to be evaluated.
"""

_POWERS = 9
"""The powers from 0 to 8 are summed, since the kurtosis's standard error needs the eighth."""
_MAX_REDRAWS = 100
_MOMENT_STREAM, _INDEX_STREAM = 0, 1


class SampleMoments(NamedTuple):
    """The moments of the sample itself, with no correction for bias."""

    mean: Array
    sd: Array
    standardised: Array
    """Row k is the mean k-th power of the standardised outputs, for k up to 8."""


@dataclass(frozen=True, eq=False)
class Sample:
    """A number of draws of a problem, which are made whenever a statistic needs them."""

    problem: Problem
    size: int
    seed: list[int]

    def _blocks(
        self, task: Callable[..., T], stream: int, executor: Executor | None, *extra: Array
    ) -> Iterator[T]:
        width, shared = self.problem.block_size(self.size), SharedObject(self.problem)
        starts = range(0, self.size, width)
        blocks = (
            (shared, [*self.seed, stream, start], min(width, self.size - start), *extra)
            for start in starts
        )
        return run_blocks(task, blocks, len(starts), executor, "Monte Carlo")

    def moments(self, executor: Executor | None) -> SampleMoments:
        """The sample's moments, from sums of powers.

        The sums are kept about the first block's centre, in a unit that grows as needed, so that
        they neither cancel nor overflow.
        """
        blocks = self._blocks(_power_sums, _MOMENT_STREAM, executor)
        self.problem.outputs.names, centre, unit, sums = next(blocks)
        orders = np.arange(_POWERS)[:, None]
        for _, its_centre, its_unit, its_sums in blocks:
            wider = np.maximum(unit, np.maximum(its_unit, np.abs(its_centre - centre)))
            moved = _transformed(its_sums, (its_centre - centre) / wider, its_unit / wider)
            sums, unit = sums * (unit / wider) ** orders + moved, wider
        shift = sums[1] / self.size
        central = _transformed(sums, -shift, 1.0) / self.size
        sd = np.sqrt(np.maximum(central[2], 0))
        with np.errstate(invalid="ignore", divide="ignore"):
            return SampleMoments(centre + unit * shift, unit * sd, central / sd**orders)

    def covariance(self, mean: Array) -> tuple[Array, Array]:
        """The covariance and its standard error, from the same draws as the moments."""
        sums = reduce(np.add, self._blocks(_cross_sums, _MOMENT_STREAM, None, mean))
        products, squares = sums / self.size
        error = np.sqrt(np.maximum(squares - products**2, 0) / self.size)
        return products * self.size / (self.size - 1), error

    def indices(self, mean: Array, sd: Array, executor: Executor | None) -> tuple[Array, Array]:
        """First-order and total indices (2, outputs, inputs), and their standard errors.

        Each index is the ratio of the sums of t and v, so the delta method gives its error.
        """
        sd = np.where(sd > 0, sd, np.nan)
        blocks = self._blocks(_index_sums, _INDEX_STREAM, executor, mean, sd)
        t, v, tt, tv, vv = reduce(np.add, blocks)
        index = t / v
        return index, np.sqrt(np.maximum(tt - 2 * index * tv + index**2 * vv, 0)) / v


def _draw(
    problem: Problem, seed: list[int], size: int, designs: Designs, copies: int
) -> list[Array]:
    """The model on each design. A draw that puts any of them outside the domain is made again."""
    if not problem.laws:
        return [np.repeat(problem([]), size, axis=1)] * 2
    rng, pending = np.random.default_rng(seed), np.arange(size)
    draws = np.empty((copies, len(problem.laws), size))
    for _ in range(_MAX_REDRAWS):
        for draw in draws:
            draw[:, pending] = problem.sample(rng.random((len(problem.laws), len(pending))).T)
        inside = [problem.domain.admits(problem.points(design)) for design in designs(*draws)]
        pending = np.flatnonzero(~np.all(inside, axis=0))
        if not pending.size:
            return [problem(design) for design in designs(*draws)]
    raise DomainError("The inputs' laws keep falling outside the model's domain.")


def _plain_draw(problem: Problem, seed: list[int], size: int) -> Array:
    return _draw(problem, seed, size, lambda a: [list(a)], 1)[0]


def _power_sums(
    shared: SharedObject[Problem], seed: list[int], size: int
) -> tuple[tuple[str, ...], Array, Array, Array]:
    """The outputs' names, and a centre, a unit and the sums of the powers of (y − centre)/unit."""
    values = _plain_draw(shared.content, seed, size)
    centre = values[:, 0] + (values - values[:, :1]).mean(axis=1)
    values = values - centre[:, None]
    unit = np.maximum(np.abs(values).max(axis=1), DOUBLE.underflow)
    values /= unit[:, None]
    power, sums = np.ones_like(values), []
    for _ in range(_POWERS):
        sums.append(power.sum(axis=1))
        power *= values
    return shared.content.outputs.names, centre, unit, np.array(sums)


def _transformed(sums: Array, shift: Array | float, ratio: Array | float) -> Array:
    """The power sums of ratio·z + shift, from those of z."""
    return np.array(
        [
            sum(math.comb(k, j) * shift ** (k - j) * ratio**j * sums[j] for j in range(k + 1))
            for k in range(_POWERS)
        ]
    )


def _cross_sums(shared: SharedObject[Problem], seed: list[int], size: int, mean: Array) -> Array:
    values = _plain_draw(shared.content, seed, size) - mean[:, None]
    return np.array([values @ values.T, values**2 @ values.T**2])


def _pick_freeze_designs(a: Array, b: Array) -> list[list[Array]]:
    """Two independent draws, and the first with each input in turn taken from the second."""
    return [list(a), list(b), *([*a[:i], b[i], *a[i + 1 :]] for i in range(len(a)))]


def _index_sums(
    shared: SharedObject[Problem], seed: list[int], size: int, mean: Array, sd: Array
) -> Array:
    """One block's sums for Saltelli's first-order estimator and Jansen's total one."""
    values = _draw(shared.content, seed, size, _pick_freeze_designs, 2)
    with np.errstate(invalid="ignore", divide="ignore"):
        a, b, *mixed = ((y - mean[:, None]) / sd[:, None] for y in values)
        v, sums = (a * a + b * b) / 2, np.zeros((5, 2, len(mean), len(mixed)))
        for i, y in enumerate(mixed):
            for kind, t in enumerate((b * (y - a), (y - a) ** 2 / 2)):
                sums[:, kind, :, i] = [x.sum(axis=1) for x in (t, v, t * t, t * v, v * v)]
    return sums
