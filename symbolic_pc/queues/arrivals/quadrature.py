"""The counts of arrivals (see `counts`) for any law of service times, by quadrature.

Given the service time x, the arrivals are Poisson with mean λx. So the counts are the integrals of
Poisson counts over the law of x, whose arguments may vary from point to point.

The rule is double-exponential. The support is split at *cuts*: its ends and the law's breakpoints.
With r = exp(3·sinh t), a node lies at the share r/(1 + r) of a finite piece, or at a multiple r of
a scale beyond the last cut. The trapezoid rule is applied in t, and each *refinement* halves its
step. A node is held as an *offset* from the nearest cut, so that its distance from a singularity
there does not cancel.

References
----------
H. Takahasi and M. Mori, "Double exponential formulas for numerical integration", Publications of
the Research Institute for Mathematical Sciences 9, 1974.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp

from ...arithmetic.kinds import DOUBLE, MPFR, Arithmetic
from ...arithmetic.precise import Array, Real, elementwise, precision
from ...core.errors import PrecisionError
from ...core.pickling import DropsCache
from ...formulas.evaluation import Formulas
from ...formulas.points import Points
from ...laws import Law
from ...markov.solvers import SMALLEST
from .counts import Counts, discrete_counts

_DOUBLE_TOLERANCE = 2e-13
"""The relative difference between two refinements at which doubles have converged. It is about 1000
ε, to stay clear of their rounding, and grows by as much for each hundred terms of the recurrence.
"""
_PRECISE_SHARE = 0.65
"""In MPFR, two refinements must agree to this share of the digits. Each about doubles the correct
digits, so well over half is enough.
"""
_SPARE_LOG = 10
"""A node is dropped if it adds under e⁻¹⁰·ε of the largest term. Thousands may be dropped."""
_MIN_LOG_MEAN = -1e6
"""This stands for log 0, so that 0·log 0 is 0."""

# These bound the memory in use.
_ROWS_PER_GROUP = 2000
"""The most rows, over all its points, in a group of points that are integrated together."""
_EXTRA_ROWS = 20
"""Each point of a group takes n rows for its counts, and about this many for its series."""


_MAX_REFINEMENTS = 11
"""The step goes from 1/4 to 1/4096. An integral that needs a smaller one is given up."""
_DOUBLE_REACH = 6.05
"""The largest |t| in doubles. There r is about 1e±276, which leaves room for the other factors."""
_PRECISE_POWER = 20
"""In MPFR, nodes come about as near to a cut as this power of ε, in case the density is singular.
"""
_SURVEY_HALVINGS = 2
"""After this many halvings, the significant nodes show how far in t the rule must go."""
_SURVEY_MARGIN = 0.5
"""Later refinements go only this much further in t than those nodes."""
_DOUBLE_DENSITY_BITS = 64
"""The precision of a density that is computed in MPFR and then rounded to a double."""

# The spaces keep these apart from any name of a user's.
_TIME = sp.Symbol(" anchor")
_OFFSET = sp.Symbol(" offset")


def _tolerance(law: Law, n: int, arithmetic: Arithmetic) -> Real:
    """The relative change at which the refinements stop. A density with few digits loosens it."""
    if arithmetic is MPFR and law.max_digits == np.inf:
        return MPFR.epsilon**_PRECISE_SHARE
    return max(_DOUBLE_TOLERANCE * (1 + n / 100), 10.0 ** (1 - law.max_digits))


class _Significance:
    """Flags the nodes that matter to some a_k or to the top overflow, judging by logarithms."""

    def __init__(self, lam: Array, n: int, arithmetic: Arithmetic) -> None:
        self._lam = lam
        self._arithmetic = arithmetic
        self._peaks = np.full((n + 2, 1, len(lam)), -np.inf)
        """The largest log of a term so far at each point: for a_0 … a_n, and then for the overflow.
        """

    def __call__(self, times: Array, weights: Array) -> Array:
        arithmetic, peaks = self._arithmetic, self._peaks
        rows = len(peaks)
        means = times * self._lam
        log_means = np.maximum(arithmetic.log(means).astype(float), _MIN_LOG_MEAN)
        log_weights = arithmetic.log(weights).astype(float)
        # k! is left out, since it is the same for every node.
        sizes = log_weights + np.arange(rows)[:, None, None] * log_means - means.astype(float)
        # The overflow goes like a power of a small mean, and like a large mean itself. That is
        # rough in between, so the cut below has two more units for each row.
        sizes[-1] = log_weights + np.minimum(log_means, rows * log_means)
        np.fmax(peaks, sizes.max(axis=1, keepdims=True, initial=-np.inf), out=peaks)
        log_epsilon = -0.7 * arithmetic.bits  # 0.7 is log 2, rounded up
        cut = peaks + log_epsilon - _SPARE_LOG - 2 * rows
        return np.asarray((sizes > cut).any(axis=(0, 2)))


class _Nodes(NamedTuple):
    """The nodes on one side of a cut. Offsets and weights have shape (nodes, points)."""

    rank: int
    """The position of the cut, when the cuts of each point are sorted."""
    t: Array
    offsets: Array
    weights: Array
    """The weights of the rule, not yet multiplied by the density."""


class _Cuts(NamedTuple):
    """The cuts at each point, with shape (cuts, points). Their order may vary with the point."""

    values: Array
    order: Array
    """For each rank, the row of `values` that has it."""
    ascending: Array
    """The values sorted, and moved into the support if they lay outside it."""


class QuadratureCounter(DropsCache):
    """Finds the counts for a law by integrating against its kernel, the unnormalised density."""

    def __init__(self, law: Law) -> None:
        self.law = law
        low, high = law.support
        self._unbounded = high == sp.oo
        inner = [
            point
            for point in law.breakpoints
            if not (point - low).is_nonpositive and not (high - point).is_extended_nonpositive
        ]
        self._cuts = [low, *inner] if self._unbounded else [low, *inner, high]

    def __call__(self, points: Points, lam: Array, n: int) -> Counts:
        """The counts up to n, integrated once for each distinct set of arguments."""
        points.arithmetic.require(DOUBLE, MPFR)
        arguments = zip(lam, *(points.values[name] for name in self.law.symbols), strict=True)
        first: dict[tuple[Real, ...], int] = {}
        first_alike = [first.setdefault(key, i) for i, key in enumerate(arguments)]
        distinct, position = np.unique(first_alike, return_inverse=True)

        wanted = math.ceil(len(distinct) * (n + _EXTRA_ROWS) / _ROWS_PER_GROUP)
        groups = np.array_split(distinct, min(wanted, len(distinct)))
        mixed = [self._integrate(points.take(group), lam[group], n) for group in groups]
        return Counts(*np.concatenate(mixed, axis=2)[:, :, position])

    def _integrate(self, points: Points, lam: Array, n: int) -> Array:
        """The three arrays of `Counts`, stacked. The step is halved until they converge."""
        arithmetic = points.arithmetic
        tolerance = _tolerance(self.law, n, arithmetic)
        floor = SMALLEST if arithmetic is DOUBLE else 0
        sums = arithmetic.full((3, n + 1, points.size), 0)
        mass = arithmetic.full(points.size, 0)
        refinements = self._refinements(points, _Significance(lam, n, arithmetic))
        for halvings, (times, weights) in enumerate(refinements):
            previous = sums
            sums = sums / 2  # the earlier nodes' weights halve with the step
            mass = mass / 2 + weights.sum(axis=0)
            sums = sums + np.array(discrete_counts(lam, times, weights, n, arithmetic))
            # The sums are compared before they are normalised. So a peak that only one node hits
            # halves at each refinement, and does not pass for converged.
            can_stop = halvings > 1 and (mass > 0).all()
            if can_stop and (abs(sums - previous) <= tolerance * sums + floor * mass).all():
                return np.asarray(sums / mass)
        raise PrecisionError(
            f"The a_k integrals of {self.law} do not converge{points.where(0)}. "
            "Its density may have a kink, a very narrow peak or a very heavy tail."
        )

    @cached_property
    def _cut_formulas(self) -> Formulas:
        return Formulas(self._cuts)

    @cached_property
    def _kernels(self) -> list[Formulas]:
        """The kernel as a function of the offset from each cut."""
        kernel = self.law.kernel(_TIME)
        return [Formulas([kernel.xreplace({_TIME: cut + _OFFSET})]) for cut in self._cuts]

    def _refinements(
        self, points: Points, significant: Callable[[Array, Array], Array]
    ) -> Iterator[tuple[Array, Array]]:
        """The `significant` times and weights (nodes, points) that each refinement adds."""
        cuts = self._cuts_at(points)
        reach = _reach(points.arithmetic)
        for halvings in range(_MAX_REFINEMENTS):
            sides = list(self._new_nodes(cuts.ascending, halvings, reach, points.arithmetic))
            times = np.vstack([cuts.ascending[side.rank] + side.offsets for side in sides])
            weights = np.vstack([self._weights(points, cuts, side) for side in sides])
            useful = (weights > 0).any(axis=1) & significant(times, weights)
            if halvings == _SURVEY_HALVINGS and useful.any():
                t = np.concatenate([side.t for side in sides])
                reach = min(reach, np.abs(t[useful]).max() + _SURVEY_MARGIN)
            yield times[useful], weights[useful]

    def _cuts_at(self, points: Points) -> _Cuts:
        values = self._cut_formulas(points)
        if self._unbounded:
            inside = np.maximum(values, values[0])
        else:
            inside = np.clip(values, values[0], values[-1])
        order = np.argsort(inside, axis=0, kind="stable")
        return _Cuts(values, order, np.take_along_axis(inside, order, axis=0))

    def _new_nodes(
        self, cuts: Array, halvings: int, reach: float, arithmetic: Arithmetic
    ) -> Iterator[_Nodes]:
        """The nodes that are added by so many halvings of the step, for cuts in ascending order."""
        step = 2.0 ** -(halvings + 2)
        ticks = np.arange(-int(reach / step), int(reach / step) + 1)
        t = step * (ticks if halvings == 0 else ticks[ticks % 2 == 1])
        exp_t = arithmetic.exp(arithmetic.array(t[:, None]))
        r = arithmetic.exp((exp_t - 1 / exp_t) * 1.5)
        log_r_step = (exp_t + 1 / exp_t) * 1.5 * step

        # A finite piece is done in two halves, one from each end, which share the node at t = 0.
        half = t <= 0
        share = np.where(t[half] == 0, 0.5, 1)[:, None]
        for rank in range(len(cuts) - 1):
            length = cuts[rank + 1] - cuts[rank]
            offsets = length * (r[half] / (1 + r[half]))
            weights = offsets / (1 + r[half]) * log_r_step[half] * share
            yield _Nodes(rank, t[half], offsets, weights)
            yield _Nodes(rank + 1, t[half], -offsets, weights)
        if self._unbounded:
            scale = np.where(cuts[-1] > 0, cuts[-1], cuts[-1] + 1)
            offsets = scale * r
            yield _Nodes(len(cuts) - 1, t, offsets, offsets * log_r_step)

    def _weights(self, points: Points, cuts: _Cuts, nodes: _Nodes) -> Array:
        """The nodes' weights times the kernel, or 0 where that is not finite."""
        arithmetic = points.arithmetic
        count = len(nodes.t)
        which = cuts.order[nodes.rank]
        kernel = arithmetic.full(nodes.offsets.shape, 0)
        for cut in np.unique(which):
            chosen = np.flatnonzero(which == cut)
            moved = cuts.ascending[nodes.rank, chosen] - cuts.values[cut, chosen]
            offsets = (nodes.offsets[:, chosen] + moved).ravel()
            values = {
                name: np.tile(points.values[name][chosen], count) for name in self.law.symbols
            }
            batch = Points({**values, _OFFSET.name: offsets}, len(offsets), arithmetic)
            kernel[:, chosen] = self._kernel(cut, batch).reshape(count, -1)
        weights = kernel * nodes.weights
        return np.where(arithmetic.is_finite(weights), weights, arithmetic.full(1, 0))

    def _kernel(self, cut: int, batch: Points) -> Array:
        if self.law.symbols or self.law.has_plain_kernel:
            with np.errstate(all="ignore"):
                return self._kernels[cut].unchecked(batch)[0]
        offsets = batch.values[_OFFSET.name]
        if batch.arithmetic is DOUBLE:
            with precision(_DOUBLE_DENSITY_BITS):
                return self._precise_density(cut, offsets).astype(float)
        batch.arithmetic.require(MPFR)
        return self._precise_density(cut, offsets)

    def _precise_density(self, cut: int, offsets: Array) -> Array:
        times = MPFR.array([self._cuts[cut]]) + MPFR.array(offsets)
        return elementwise(self.law.density_function(), times)


def _reach(arithmetic: Arithmetic) -> float:
    """The largest |t| at which there is a node."""
    if arithmetic is DOUBLE:
        return _DOUBLE_REACH
    arithmetic.require(MPFR)
    return math.asinh(_PRECISE_POWER * arithmetic.bits * math.log(2) / math.pi)
