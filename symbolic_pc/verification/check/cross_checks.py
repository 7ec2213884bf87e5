"""Cross-checks, which can overrule rules that agree because they all miss the same thing.

A large quasi-random *sample* of the model shares no point with any rule. It is compared with the
claimed moments, and point by point with the claimed projection on the polynomials. An expansion
has evaluated the model at other points again, so what it found is compared too. A cross-check that
disagrees raises an *objection*, which can only take digits away.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...arithmetic.kinds import DOUBLE
from ...arithmetic.precise import Array, reals
from ...core.messages import listing
from ...formulas.evaluation import Formulas
from ...models.problem import MAX_VALUES, sobol_points
from ...statistics.cubature.integrand import Integrand
from ...statistics.expansion import Expansion
from ..statistics import Request, Statistics
from .polynomials import ReferenceAxis
from .record import COEFFICIENTS, INDICES
from .reference import Reference

_REPLICATES = 16
"""The sample is this many independently scrambled Sobol' sequences, whose scatter gives its
standard error."""
_LEAST_POINTS, _MOST_POINTS = 16, 2**14
"""The shortest and the longest that one of those sequences may be."""
_WORK = 1e9
"""The operations in doubles that the sample may take, which sets its size between those limits."""
_CALLS_PER_EVALUATION = 20
"""A Python function has no known cost, so its sample is this many times the check's budget."""
_SEED = 20_170_515
"""The sample is always the same, so that a check can be repeated."""
_STANDARD_ERRORS, _LARGEST_DRAWS = 8, 3
"""A sample mean may be off by this many standard errors, plus this many times the contribution of
its largest draw. Both are generous, since the powers of an output are far from normal."""
_UNSEEN_DRAWS = 20
"""The sample may have missed a tail in which it should have had this many draws."""
_MARKOV_FACTOR = 100
"""By Markov's inequality, the sample mean of something that is never negative passes this many
times its true mean with a chance of at most 1 in this many, whatever its law. That exposes a
narrow peak which only a few draws hit, and which the standard error would excuse."""
_ROUNDINGS, _NOISE = 1e4, 30
"""Doubles are allowed these multiples of the rounding error that is expected, and that is seen."""
_PRECISE_POINTS = 8
"""The rounding error is seen by evaluating this many of the sample's points in high precision."""
_MAX_ROUNDING = 0.01
"""An output's moments are not compared if its rounding error is over this share of its sd."""
_DRAWS_BESIDE_A_KINK = 500
"""No digit is claimed unless the sample has this many draws on each side of every kink, since the
model may do anything on a side that is seldom seen."""
_STATED_ERRORS, _OWN_ERROR = 30, 1000
"""An expansion objects if its statistics differ by this many times their stated errors, or its L2
error is this many times what the claim implies. Both of its figures are only estimates."""
_MAX_TERMS_TIMES_POINTS = 3e8
"""The most work in evaluating the projection. Beyond it, only part of the sample is compared."""


class Objection(NamedTuple):
    """The most digits that a cross-check allows, and why."""

    table: Array
    """The digits, as anything that broadcasts to a table."""
    reason: str


class ExpansionPart(NamedTuple):
    """An expansion, and the positions in it of the outputs that are being checked."""

    expansion: Expansion
    rows: list[int]


class Projection(NamedTuple):
    """The polynomial that the rules found as the model's orthogonal projection on some terms."""

    axes: list[ReferenceAxis]
    multi_indices: Array
    coefficients: Array

    def deviations(self, columns: list[Array], sd: Array) -> Array:
        """Its values at some points, less its mean and divided by `sd`, in doubles."""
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


def objections(
    reference: Reference,
    request: Request,
    statistics: Statistics,
    table: Array,
    sparse: Projection | None,
    expanded: ExpansionPart | None,
) -> Iterator[Objection]:
    """Cross-check the claim that some statistics have the digits in `table`.

    `sparse` is the polynomial that sparse grids found, if the statistics come from those.
    """
    if all(axis.atoms for axis in reference.axes) or table.max() < 1:
        return
    sample = Sample(reference)
    if sparse is None:
        projection = Projection(reference.axes, request.multi_indices, statistics.coefficients)
        yield from sample.objections(statistics, table, projection)
    else:  # its coefficients are as settled as the variance that they add up to
        yield from sample.objections(statistics, np.vstack([table[:-1], table[1]]), sparse)
    if expanded is not None:
        yield from _of_expansion(expanded, statistics, table, sample.noise)


class Sample:
    """The model in doubles, at quasi-random points. Those at which it has no value are left out."""

    def __init__(self, reference: Reference) -> None:
        problem = reference.fast_problem
        if problem.outputs.is_opaque:
            affordable = float(_CALLS_PER_EVALUATION * reference.budget)
        else:
            affordable = _WORK / (2 * problem.cost)
        affordable = min(affordable, MAX_VALUES / 10 / reference.output_count)
        length = 2 ** int(math.log2(np.clip(affordable / _REPLICATES, _LEAST_POINTS, _MOST_POINTS)))
        cubes = [sobol_points(len(problem.laws), length, _SEED + k) for k in range(_REPLICATES)]
        self._reference, self._problem = reference, problem
        self._columns = problem.sample(np.vstack(cubes))
        self._values = Integrand(problem, reference.executor, 0).at(self._columns)
        self._size = self._values.shape[1]
        first = np.flatnonzero(~np.isnan(self._values).any(axis=0))[:_PRECISE_POINTS]
        self.noise = _NOISE * self._rounding_at(first)
        """What doubles may get wrong in each output. A function may cancel unseen."""

    def _rounding_at(self, draws: Array) -> Array:
        """Each output's largest error at some draws, found by evaluating them in high precision."""
        reference = self._reference
        precise = reference.at([reals(x[draws]) for x in self._columns]) + reference.offset[:, None]
        return np.asarray(
            abs(precise - self._values[:, draws]).astype(float).max(axis=1, initial=0)
        )

    def _mean(self, terms: Array) -> tuple[Array, Array]:
        """The sample mean of each row, and how far it may be off by chance."""
        means = np.nan_to_num(terms).reshape(len(terms), _REPLICATES, -1).mean(axis=2)
        scatter = _STANDARD_ERRORS * means.std(axis=1, ddof=1) / math.sqrt(_REPLICATES)
        largest = _LARGEST_DRAWS * np.abs(np.nan_to_num(terms)).max(axis=1) / self._size
        return means.mean(axis=1), scatter + largest

    def objections(
        self, statistics: Statistics, table: Array, projection: Projection
    ) -> Iterator[Objection]:
        """Compare the sample with statistics that are claimed to have the digits in `table`."""
        with np.errstate(all="ignore"):
            mean, sd = statistics.mean.astype(float), statistics.sd.astype(float)
            kurtosis, ones = statistics.kurtosis.astype(float), np.ones(len(sd))
            noise = self.noise + _ROUNDINGS * self._problem.noise(np.abs(mean), DOUBLE)
            deviations = self._values - mean[:, None]
            z, rounding = deviations / sd[:, None], noise / sd

            # Outliers show even where doubles cannot resolve the sd, or it is claimed to be zero.
            beyond_noise = np.fmax(np.abs(deviations) - noise[:, None], 0)
            squares = np.nan_to_num(beyond_noise / sd[:, None]) ** 2
            has_outliers = squares.mean(axis=1) > _MARKOV_FACTOR
            is_too_peaked = (squares**2).mean(axis=1) > _MARKOV_FACTOR * kurtosis
            has_outliers |= is_too_peaked & (table[3] >= 1)

            gaps, chance = self._gaps(z, statistics)
            doubt = 10.0 ** -table[:4] * np.array([np.abs(mean) / sd + 1, ones, ones, kurtosis])
            beyond = gaps - chance - doubt - 10 * rounding * np.fmax(kurtosis, 1)
            excess = np.nan_to_num(beyond, nan=-1, posinf=-1).max(axis=0)
            excess = np.fmax(excess, self._unexplained(z, rounding, statistics, table, projection))
            excess[rounding > _MAX_ROUNDING] = -1
            resolved = -np.log10(np.nan_to_num(gaps + chance, nan=np.inf).max(axis=0))
        if (found := has_outliers | (excess > 0)).any():
            names = listing(np.array(self._problem.outputs.names)[found])
            reason = f"{self._size:,} other points contradict any more for {names}"
            yield Objection(np.where(has_outliers, 0, _digits_despite(excess)), reason)
        # A single input's integrals are cut at its kinks, which then do no harm.
        if self._reference.kinks and len(self._columns) > 1:
            most = np.nan_to_num(resolved * self._sees_both_sides())
            yield Objection(most, "the model has a kink")

    def _gaps(self, z: Array, statistics: Statistics) -> tuple[Array, Array]:
        """How far the mean of each power of z is from the claim, and how much of that chance
        explains.

        A gap leaves out what the tails that the sample missed may hold, by Hölder's inequality.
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
        self,
        z: Array,
        rounding: Array,
        statistics: Statistics,
        table: Array,
        projection: Projection,
    ) -> Array:
        """How much further the sample is from the projection than is claimed, in mean square.

        `z` holds the standardised values, and `rounding` their error. The result is a share of the
        variance, and is negative if there is no contradiction.
        """
        count = int(min(self._size, _MAX_TERMS_TIMES_POINTS / projection.coefficients.size))
        step = self._size // 2 ** int(math.log2(max(count, _REPLICATES)))
        polynomial = projection.deviations([x[::step] for x in self._columns], statistics.sd)
        squares = np.nan_to_num((z[:, ::step] - polynomial) ** 2)
        digits = np.minimum(table[1], table[COEFFICIENTS])
        doubt = 10 * 10.0**-digits * len(projection.multi_indices) + rounding**2 + 1e-18
        allowed = 1.5 * _left_over(projection.coefficients, statistics) + doubt

        # Clipping can only lower a mean, and it takes out the scatter that rare large draws cause.
        ceilings = np.quantile(squares, [0.9, 0.999, 1], axis=1)
        least = np.max(
            [np.subtract(*self._mean(np.minimum(squares, c[:, None]))) for c in ceilings], axis=0
        )
        by_markov = squares.mean(axis=1) / _MARKOV_FACTOR
        if (suspect := (by_markov > allowed) & (least <= allowed)).any():
            # A few draws decide this, and they may be just those at which doubles cancel.
            worst = np.unique(squares[suspect].argmax(axis=1))[:_PRECISE_POINTS] * step
            seen = _NOISE * self._rounding_at(worst) / statistics.sd.astype(float)
            least = np.fmax(least, by_markov * (seen**2 < squares.max(axis=1)))
        return np.asarray(least - allowed)

    def _sees_both_sides(self) -> bool:
        """Whether the sample has enough draws on each side of every kink."""
        with np.errstate(all="ignore"):
            values = Formulas(self._reference.kinks).unchecked(self._problem.points(self._columns))
        fewest = np.minimum((values > 0).sum(axis=1), (values < 0).sum(axis=1)).min()
        return bool(fewest >= _DRAWS_BESIDE_A_KINK)


def _left_over(coefficients: Array, statistics: Statistics) -> Array:
    """The share of the variance that a polynomial with these coefficients is claimed to miss."""
    explained = (coefficients[:, 1:] ** 2).sum(axis=1) + 0 * statistics.variance
    return np.maximum((1 - explained / statistics.variance).astype(float), 0)


def _digits_despite(share: Array) -> Array:
    """The digits to claim if a feature with this share of the variance was missed. They are those
    of its sd, less two, since nothing else is known of it.
    """
    with np.errstate(all="ignore"):
        return np.where(share > 0, np.maximum(-np.log10(share) / 2 - 2, 0), np.inf)


def _of_expansion(
    expanded: ExpansionPart, statistics: Statistics, table: Array, noise: Array
) -> Iterator[Objection]:
    """Compare the claim with what `expand` found at its own points: first the L2 error of its
    polynomial, and then the statistics that it integrated from the model.
    """
    expansion, rows = expanded
    sd, error = statistics.sd, expansion.error[rows]
    is_clean = ~(noise > 1e-9 * sd.astype(float))  # or else it may have met only rounding
    fast = reals(expansion.coefficients[rows])
    apart = (((fast - statistics.coefficients) / sd[:, None]) ** 2).sum(axis=1).astype(float)
    claimed = _left_over(statistics.coefficients, statistics)
    implied = np.sqrt(claimed + apart) + 10.0 ** (-np.minimum(table[1], table[COEFFICIENTS]) / 2)
    # With no node to spare, an expansion can only guess at its error.
    is_measured = not expansion.nodes or min(expansion.nodes) > expansion.degree + 1
    seen = is_measured & (error > _OWN_ERROR * implied + 1e-9) & is_clean
    if seen.any():
        most = _digits_despite(np.where(seen, error**2, 0))
        yield Objection(
            most,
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
        yield Objection(
            np.maximum(most, 0)[kinds], "the expansion's own quadrature disagrees beyond that"
        )
