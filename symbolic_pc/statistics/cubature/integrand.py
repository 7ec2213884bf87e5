"""The model as an integrand: evaluated far into the tails, where it may fail, within a budget.

A place along an input is given by its *score*, which for a normal law is the number of standard
deviations from the mean. ``laws/integration/log_scale.py`` defines it for any law.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import NormalDist

import numpy as np

from ...arithmetic.kinds import DOUBLE, MPFR, Arithmetic
from ...arithmetic.precise import Array, precision
from ...chaos.task import NOISE_FACTOR
from ...core.errors import SymbolicPCError
from ...formulas.points import Points
from ...laws import Law
from ...laws.integration.log_scale import LogScale
from ...laws.logarithm import log_scale
from ...models.domain import ABOVE, BELOW
from ...models.problem import Columns, Problem
from ...polynomials.tensor_grid import grid_columns

MAX_SCORE = 38.0
"""The furthest score at which a model is evaluated. The density there is 1e-314 of its peak."""
_MAX_OPAQUE_SCORE = 9.0
"""The furthest score for a Python function, which may fail or overflow further out."""
_NEAREST_ZERO, _NEAREST_END, _NEAREST_OPAQUE_END = 690.0, 34.0, 14.0
"""How closely a finite end of a law is approached, as a natural logarithm: to 1e-300 of zero, and
to a few roundings of any other end. A Python function is taken only to 1e-6, since nearer than that
it may lose its digits unnoticed.
"""
_GOLDEN = 0.6180339887
"""The golden ratio less one. Its multiples, modulo 1, are evenly spread and never line up."""
_MAX_RETRIES = 120
"""A block of points in which the model fails is halved to find the points at fault. This limits the
number of halves that are tried.
"""
_DEVIATION_BITS, _SURE_BITS = 192, 160
"""The precision in which deviations are computed, and the bits of it that a solver's rounding
leaves right. An output that varies by 1e-35 of its size then keeps 13 digits of that variation."""
_GRID_SCORE = 6.5
"""The score out to which a typical grid has nodes."""
_MARGIN, _JOINT_MARGIN = 30.0, 1.05
"""The domain may end at a pole, beside which one node could outweigh all the others. So nodes stop
where the density is 30 times that at the edge, or 5% short of an edge in several inputs."""


class Coordinate:
    """One input, and how far along it the model may be evaluated."""

    def __init__(self, problem: Problem, name: str) -> None:
        self.law, self._is_opaque = problem.laws[name], problem.outputs.is_opaque
        self._cuts = [limit for limit in problem.domain.limits.values() if limit.name == name]

    @property
    def scale(self) -> LogScale:
        """Only for a law with a density."""
        return log_scale(self.law)

    @cached_property
    def limits(self) -> tuple[float, float]:
        """The least and the greatest score."""
        most = _MAX_OPAQUE_SCORE if self._is_opaque else MAX_SCORE
        if self.law.atoms is not None:
            return -most, most
        low, high = map(self._nearest, self.law.bounds)
        below, above = np.interp([-low, high], *self.scale.scores)
        limits = {BELOW: max(float(below), -most), ABOVE: min(float(above), most)}
        for cut in self._cuts:
            inside = math.sqrt(max(self.score_of(cut.position) ** 2 - 2 * math.log(_MARGIN), 0))
            limits[cut.side] = cut.side * min(abs(limits[cut.side]), inside)
        return limits[BELOW], limits[ABOVE]

    def _nearest(self, end: float) -> float:
        """How far toward an end the model may be evaluated, in the input's log scale."""
        if math.isinf(end):
            return _NEAREST_ZERO
        if self._is_opaque:
            return _NEAREST_OPAQUE_END
        return _NEAREST_ZERO if end == 0 else min(_NEAREST_END + self.headroom(end), _NEAREST_ZERO)

    def headroom(self, end: float) -> float:
        """How much nearer an end can be approached because it is small, as a logarithm.

        Doubles are spaced more finely at a small end than at the middle of the law.
        """
        return math.log(max(abs(self.scale.centre - end) / abs(end), 1))

    def score_of(self, x: float) -> float:
        """The score of a value. An atom counts as lying in the middle."""
        if self.law.atoms is not None:
            return 0.0
        with np.errstate(all="ignore"):
            return float(np.interp(self.scale.z_of(np.array([x])), *self.scale.scores)[0])

    def at(self, scores: Array) -> Array:
        """The input's values. Scores beyond the limits stop at them."""
        if self.law.atoms is not None:
            return self.law.quantile([NormalDist().cdf(score) for score in scores.tolist()])
        return self.scale.x_of(self.scale.at_score(np.clip(scores, *self.limits)))


@dataclass(frozen=True, eq=False)
class _LenientProblem(Problem):
    """A problem that gives NaN where the model is undefined or fails, and raises no error."""

    offsets: Array | None = None

    def __call__(self, columns: Columns, arithmetic: Arithmetic = DOUBLE) -> Array:
        points = self.points(columns)
        failure = Exception if self.outputs.is_opaque else SymbolicPCError
        values = np.full((len(self.outputs.names), points.size), np.nan)
        with np.errstate(all="ignore"):
            pending = [np.flatnonzero(self.domain.admits(points) & self._clear_of_edges(columns))]
            for attempt, chosen in enumerate(pending):
                if not chosen.size or attempt > _MAX_RETRIES:
                    continue
                whole = chosen.size == points.size
                try:
                    found = self._values(points if whole else points.take(chosen))
                except failure:
                    pending += np.array_split(chosen, 2) if chosen.size > 1 else []
                else:
                    values[:, slice(None) if whole else chosen] = found
        values[np.isinf(values)] = np.nan
        return values

    def _values(self, points: Points) -> Array:
        if self.offsets is None:
            return self._evaluator.evaluate(points)
        with precision(_DEVIATION_BITS):
            return np.asarray((self.precisely(points) - self.offsets[:, None]).astype(float))

    def precisely(self, points: Points) -> Array:
        with precision(_DEVIATION_BITS):
            return self._evaluator.evaluate(points.to(MPFR))

    def _clear_of_edges(self, columns: Columns) -> Array | bool:
        """Whether each point would still be in the domain if it lay a little further out."""
        if self.domain.formulas is None:
            return True
        further = [_further_out(law, x) for law, x in zip(self.laws.values(), columns, strict=True)]
        return np.asarray(~(self.domain.formulas.unchecked(self.points(further)) < 0).any(axis=0))


def _further_out(law: Law, x: Array) -> Array:
    """Values of an input, moved away from its middle by `_JOINT_MARGIN`."""
    low, high = law.bounds
    if math.isfinite(high - low):  # such a law is wholly inside the domain
        return x
    if math.isinf(low) and math.isinf(high):
        return law.typical + _JOINT_MARGIN * (x - law.typical)
    end = low if math.isfinite(low) else high
    return np.asarray(
        end + (law.typical - end) * ((x - end) / (law.typical - end)) ** _JOINT_MARGIN
    )


class Integrand:
    """A problem's outputs in doubles, with a count of the evaluations.

    A value is NaN where the model has none.
    """

    def __init__(self, problem: Problem, executor: Executor | None, budget: int) -> None:
        self.problem, self.budget, self.evaluations = problem, budget, 0
        self.names = list(problem.laws)
        self.coordinates = [Coordinate(problem, name) for name in self.names]
        self._lenient = _LenientProblem(problem.outputs, problem.laws, problem.domain)
        self.executor = executor

    @property
    def remaining(self) -> int:
        return self.budget - self.evaluations

    def at(self, columns: Columns) -> Array:
        """The outputs, with shape (outputs, points)."""
        self.evaluations += len(columns[0])
        return self._lenient.at(columns, self.executor)

    def columns(self, scores: Array) -> list[Array]:
        """The inputs at scores with shape (points, inputs)."""
        return [c.at(column) for c, column in zip(self.coordinates, scores.T, strict=True)]

    def on_grid(self, nodes: Sequence[Array]) -> Array:
        """The outputs on a tensor grid."""
        size = math.prod(map(len, nodes))
        self.evaluations += size
        return self._lenient.evaluate(lambda i, j: grid_columns(nodes, i, j), size, self.executor)

    def noise(self, sizes: Array) -> Array:
        """How far rounding may move each output, where the outputs have these sizes."""
        return NOISE_FACTOR * self.problem.noise(np.abs(sizes))

    @cached_property
    def input_rounding(self) -> float:
        """The relative error from the inputs alone: their densities, and their nodes as doubles."""
        worst = 0.0
        for coordinate in self.coordinates:
            if coordinate.law.atoms is None:
                low, high = coordinate.at(np.array([-1.0, 1.0]))
                narrowness = max(abs(low), abs(high)) / (high - low)
                worst = max(
                    worst, 4 * DOUBLE.epsilon * narrowness, 10.0**-coordinate.law.max_digits
                )
        return worst


class Deviations(Integrand):
    """The outputs less their values near the middle of the inputs, computed in high precision.

    These keep their digits when an output varies too little for a double to show, as an
    availability of 1 − 1e-20 does.
    """

    def __init__(self, problem: Problem, executor: Executor | None, budget: int) -> None:
        super().__init__(problem, executor, budget)
        middle = problem.points(self.columns(base_scores(len(self.names), 0)[None]))
        offsets = self._lenient.precisely(middle)[:, 0]
        self._lenient = replace(self._lenient, offsets=offsets)
        self._floor = np.ldexp(np.abs(offsets.astype(float)), -_SURE_BITS)

    def noise(self, sizes: Array) -> Array:
        return np.asarray(super().noise(sizes) + self._floor)

    def varies(self) -> Array:
        """Whether each output changes at all between the middle and a few other points."""
        scores = np.array([base_scores(len(self.names), which) for which in (1, 2, 3)])
        return np.asarray((self._floor < np.abs(self.at(self.columns(scores))).T).any(axis=0))


def base_scores(inputs: int, which: int) -> Array:
    """A point near the middle, but off every plane of symmetry, where a term might vanish."""
    turns = (np.arange(inputs) + 1) * _GOLDEN + which * 0.37
    signs = np.where((np.arange(inputs) + which) % 2, -1, 1)
    return np.asarray(signs * (0.25 + 0.6 * (turns % 1)) * min(1, 2 / math.sqrt(inputs)))


def cost_on_grids(problem: Problem) -> int:
    """The operations for one point. A grid lies mostly in the tails, where an output may cancel."""
    if problem.outputs.is_opaque:
        return problem.cost
    scores = np.random.default_rng(0).uniform(-_GRID_SCORE, _GRID_SCORE, (32, len(problem.laws)))
    points = problem.points(Integrand(problem, None, 0).columns(scores))
    points = points.take(np.flatnonzero(problem.domain.admits(points)))
    with suppress(SymbolicPCError), np.errstate(all="ignore"):
        return max(problem.outputs.cost(DOUBLE, points), problem.cost)
    return problem.cost
