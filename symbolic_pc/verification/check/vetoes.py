"""Evidence that can overrule refinements which agree because they all miss the same thing.

A large quasi-random *sample* of the model shares no point with any rule. It contradicts a claim if
it lies further from it than its own scatter, its largest draws, and the tails that it misses can
explain. An expansion's own findings can contradict it too. A veto only ever takes digits away.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import sympy as sp

from ...arithmetic.kinds import DOUBLE, MPFR
from ...arithmetic.precise import Array, reals
from ...core.messages import listing
from ...formulas.evaluation import Formulas
from ...models.problem import MAX_VALUES, Problem, sobol_points
from ...statistics.cubature.integrand import Integrand
from ...statistics.expansion import Expansion
from ..statistics import Statistics
from .evaluator import Evaluator
from .polynomials import ReferenceAxis
from .record import COEFFICIENTS, INDICES

_REPLICATES, _MOST_POINTS, _LEAST_POINTS = 16, 2**14, 16
"""The sample is so many scrambled Sobol' sequences, each of a length between the other two."""
_WORK, _CALLS_PER_EVALUATION = 1e9, 20
"""Operations in doubles. A function, whose cost is unknown, gets a multiple of the budget."""
_SEED = 20_170_515
_STANDARD_ERRORS, _LARGEST_DRAWS, _UNSEEN_DRAWS = 8, 3, 20
"""What a gap may be put down to. The last is the mass, in draws, that may have been missed."""
_ROUNDINGS, _NOISE, _PRECISE_POINTS = 1e4, 30, 8
"""Safety factors on the rounding that is expected, and on that seen at so many points."""
_MAX_BLUR = 0.01
"""Of rounding over the sd."""
_DRAWS_BESIDE_A_KINK = 500
_STATED_ERRORS, _OWN_ERROR = 30, 1000
"""By these factors an expansion's statistics, and its L2 error, may be at odds with a claim."""
_MAX_TERMS_TIMES_POINTS = 3e8


class Veto(NamedTuple):
    table: Array
    """The most digits that may be claimed."""
    reason: str


class Projection(NamedTuple):
    """A polynomial that the refinements take for the model's projection."""

    axes: list[ReferenceAxis]
    multi_indices: Array
    coefficients: Array

    def left_over(self, statistics: Statistics) -> Array:
        """The share of the variance that it is claimed to miss."""
        explained = (self.coefficients[:, 1:] ** 2).sum(axis=1) + 0 * statistics.variance
        return np.maximum((1 - explained / statistics.variance).astype(float), 0)

    def deviations(self, columns: list[Array], sd: Array) -> Array:
        """Less its mean and over the sd, in doubles."""
        tables = [
            axis.in_doubles(x, int(degree))
            for axis, x, degree in zip(
                self.axes, columns, self.multi_indices.max(axis=0), strict=True
            )
        ]
        values = np.zeros((len(sd), len(columns[0])))
        scaled = (self.coefficients / sd[:, None]).astype(float)
        for index, column in zip(self.multi_indices[1:], scaled.T[1:], strict=True):
            values += np.outer(
                column, math.prod(tables[i][index[i]] for i in np.flatnonzero(index))
            )
        return values


class Sample:
    """The model in doubles. Points at which it has no value are left out."""

    def __init__(self, problem: Problem, evaluations: int, evaluator: Evaluator) -> None:
        outputs, executor = problem.outputs, evaluator.executor
        affordable = (
            _CALLS_PER_EVALUATION * evaluations if outputs.is_opaque else _WORK / (2 * problem.cost)
        )
        affordable = min(affordable, MAX_VALUES / 10 / len(outputs.names))
        length = 2 ** int(math.log2(np.clip(affordable / _REPLICATES, _LEAST_POINTS, _MOST_POINTS)))
        cubes = [sobol_points(len(problem.laws), length, _SEED + k) for k in range(_REPLICATES)]
        self._problem, self._columns = problem, problem.sample(np.vstack(cubes))
        self._values = Integrand(problem, executor, 0).at(self._columns)
        self._size = self._values.shape[1]
        tried = np.flatnonzero(~np.isnan(self._values).any(axis=0))[:_PRECISE_POINTS]
        precise = evaluator.at([reals(x[tried]) for x in self._columns]) + evaluator.offset[:, None]
        self.noise = _NOISE * abs(precise - self._values[:, tried]).astype(float).max(
            axis=1, initial=0
        )
        """What doubles may get wrong in each output. A function may cancel unseen."""

    def _mean(self, terms: Array) -> tuple[Array, Array]:
        """For each row, and how far it may be off by chance."""
        means = np.nan_to_num(terms).reshape(len(terms), _REPLICATES, -1).mean(axis=2)
        scatter = _STANDARD_ERRORS * means.std(axis=1, ddof=1) / math.sqrt(_REPLICATES)
        largest = _LARGEST_DRAWS * np.abs(np.nan_to_num(terms)).max(axis=1) / self._size
        return means.mean(axis=1), scatter + largest

    def vetoes(
        self, statistics: Statistics, table: Array, projection: Projection, kinks: list[sp.Expr]
    ) -> Iterator[Veto]:
        """`table` has the digits that are claimed."""
        names = np.array(self._problem.outputs.names)
        sd = MPFR.sqrt(abs(statistics.variance))
        with np.errstate(all="ignore"):
            centre, unit = statistics.mean.astype(float), sd.astype(float)
            noise = self.noise + _ROUNDINGS * self._problem.noise(np.abs(centre), DOUBLE)
            deviations = self._values - centre[:, None]
            # Where doubles cannot resolve the sd, they show only a change that is far larger.
            farthest = np.nan_to_num(np.abs(deviations)).max(axis=1)
            moves = (unit * _MAX_BLUR <= noise) & (farthest > noise + self._size * unit)
            z, blur = deviations / unit[:, None], noise / unit
            gaps, chance = self._gaps(z, statistics)
            sizes = np.array([np.abs(centre) / unit + 1, *_sizes(statistics)])
            beyond = gaps - chance - 10.0 ** -table[:4] * sizes - 10 * blur * np.fmax(sizes[3], 1)
            excess = np.nan_to_num(beyond, nan=-1, posinf=-1).max(axis=0)
            excess = np.fmax(excess, self._unexplained(z, blur, statistics, table, projection))
            excess[blur > _MAX_BLUR] = -1
            resolved = -np.log10(np.nan_to_num(np.abs(gaps) + chance, nan=np.inf).max(axis=0))
        if (found := moves | (excess > 0)).any():
            most = np.where(moves, 0, _digits_despite(excess))
            reason = f"{self._size:,} other points contradict any more for {listing(names[found])}"
            yield Veto(np.broadcast_to(most, table.shape), reason)
        if kinks:
            most = resolved if self._sees_both_sides(kinks) else 0 * resolved
            yield Veto(np.broadcast_to(np.nan_to_num(most), table.shape), "the model has a kink")

    def _gaps(self, z: Array, statistics: Statistics) -> tuple[Array, Array]:
        """For each standardised power: its distance from the claim, less what unseen tails may
        hold by Hölder's inequality; and what chance explains.
        """
        skewness, kurtosis = statistics.skewness.astype(float), statistics.kurtosis.astype(float)
        gaps, chances = [], []
        for order, claim in enumerate((0, 1, skewness, kurtosis), 1):
            mean, chance = self._mean(z**order)
            unseen = (_UNSEEN_DRAWS / self._size) ** (1 - order / 4) * kurtosis ** (order / 4)
            beyond_tails = np.abs(mean - claim) - unseen
            # Missing a tail can only lower an even power.
            gaps.append(
                np.maximum(beyond_tails if order % 2 else np.fmax(beyond_tails, mean - claim), 0)
            )
            chances.append(chance)
        return np.array(gaps), np.array(chances)

    def _unexplained(
        self, z: Array, blur: Array, statistics: Statistics, table: Array, projection: Projection
    ) -> Array:
        """By how much more of the variance the sample differs from the projection than is claimed.

        The typical draw is tried too, since a product of many inputs has a very rare bulk.
        """
        count = int(min(self._size, _MAX_TERMS_TIMES_POINTS / projection.coefficients.size))
        step = self._size // 2 ** int(math.log2(max(count, _REPLICATES)))
        sd = MPFR.sqrt(abs(statistics.variance))
        polynomial = projection.deviations([x[::step] for x in self._columns], sd)
        squares = np.nan_to_num((z[:, ::step] - polynomial) ** 2)
        # Clipping can only lower the mean, and it takes the scatter out of it.
        ceilings = np.quantile(squares, [0.9, 0.999, 1], axis=1)
        least = np.max(
            [np.subtract(*self._mean(np.minimum(squares, c[:, None]))) for c in ceilings], axis=0
        )
        doubt = (
            10 * 10.0 ** -np.minimum(table[1], table[COEFFICIENTS]) * len(projection.multi_indices)
        )
        return np.asarray(least - 1.5 * projection.left_over(statistics) - doubt - blur**2 - 1e-18)

    def _sees_both_sides(self, kinks: list[sp.Expr]) -> bool:
        """If not, the model may do anything on the side that is rare."""
        with np.errstate(all="ignore"):
            values = Formulas(kinks).unchecked(self._problem.points(self._columns))
        fewest = np.minimum((values > 0).sum(axis=1), (values < 0).sum(axis=1)).min()
        return bool(fewest >= _DRAWS_BESIDE_A_KINK)


def _sizes(statistics: Statistics) -> list[Array]:
    kurtosis = statistics.kurtosis.astype(float)
    return [np.ones(len(kurtosis)), np.ones(len(kurtosis)), kurtosis]


def _digits_despite(share: Array) -> Array:
    """If something with this share of the variance was missed, its size is unknown but for that."""
    with np.errstate(all="ignore"):
        return np.where(share > 0, np.maximum(-np.log10(share) / 2 - 2, 0), np.inf)


class Witness(NamedTuple):
    """An expansion, and the positions in it of the outputs that are being checked."""

    expansion: Expansion
    rows: list[int]


def expansion_vetoes(
    witness: Witness, statistics: Statistics, table: Array, noise: Array
) -> Iterator[Veto]:
    """What `expand` found of the model, at points of its own."""
    expansion, rows = witness
    sd, error = MPFR.sqrt(abs(statistics.variance)), expansion.error[rows]
    is_clean = ~(noise > 1e-9 * sd.astype(float))  # or else it may have met only rounding
    fast = reals(expansion.coefficients[rows])
    apart = (((fast - statistics.coefficients) / sd[:, None]) ** 2).sum(axis=1).astype(float)
    claimed = Projection([], expansion.multi_indices, statistics.coefficients).left_over(statistics)
    implied = np.sqrt(claimed + apart) + 10.0 ** (-np.minimum(table[1], table[COEFFICIENTS]) / 2)
    # With no node to spare, an expansion can only guess at its error.
    is_measured = not expansion.nodes or min(expansion.nodes) > expansion.degree + 1
    seen = is_measured & (error > _OWN_ERROR * implied + 1e-9) & is_clean
    if seen.any():
        most = _digits_despite(np.where(seen, error**2, 0))
        yield Veto(
            np.broadcast_to(most, table.shape),
            "the expansion met something that the check's rules did not",
        )
    if expansion.estimate is None or expansion.estimate.residual.any():
        return
    true = np.array([statistics.mean, sd, statistics.skewness, statistics.kurtosis]).astype(float)
    found, stated = expansion.estimate.statistics, expansion.estimate.errors[:, rows]
    scales = found.scales[:, rows]
    with np.errstate(all="ignore"):
        gaps = np.abs(true - found.moments[:, rows])
        allowed = _STATED_ERRORS * (stated + 10.0 ** -table[:4] * np.abs(true))
        most = np.where(
            is_clean & (gaps > allowed + 1e-9 * scales),
            -np.log10(gaps / scales) - 1,
            np.inf,
        )
    if np.isfinite(most).any():
        kinds = [0, 1, 2, 3, *[1] * (len(table) - INDICES)]
        yield Veto(
            np.maximum(most, 0)[kinds], "the expansion's own quadrature disagrees beyond that"
        )
