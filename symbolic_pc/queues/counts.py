"""The number A of Poisson arrivals in a random time, as numbers: a_k, tails and overflows.

In light traffic 1 − Σa_k cancels completely. So the top tail and the top overflow are computed
directly, and the lower ones follow from them by adding. Arrays hold doubles or precise numbers.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import sympy as sp

from ..arithmetic.kinds import DOUBLE, MPFR, Arithmetic
from ..arithmetic.precise import Array
from ..core.errors import PrecisionError
from ..core.pickling import DropsCache
from ..formulas.evaluation import Formulas
from ..formulas.points import Points
from ..laws import Deterministic, Gamma, Law
from ..laws.phase_type import Phases
from .mixing import MixingRule


@dataclass(frozen=True)
class Counts:
    """Each array has one row for each k = 0 … n, and a column for each point."""

    exactly: Array
    """P(A = k)"""
    at_least: Array
    """P(A ≥ k)"""
    overflow: Array
    """E(max(A − k, 0))"""


def _from_top(exactly: Array, beyond: Array, overflow: Array) -> Counts:
    """From P(A = k) for k ≤ n, P(A > n) and E(max(A − n, 0))."""
    tails = np.cumsum(np.vstack([beyond, exactly[::-1]]), axis=0)[1:]
    return Counts(exactly, tails[::-1], np.cumsum(np.vstack([overflow, tails[:-1]]), axis=0)[::-1])


def panjer(
    log_first: Array, a: Array, b: Array, mean: Array, n: int, arithmetic: Arithmetic
) -> Counts:
    """The counts when a_(k+1)/a_k = (a·k + b)/(k + 1): Poisson (a = 0) and negative binomial."""
    precise, k = arithmetic is not DOUBLE, np.arange(n + 1)[:, None]
    if precise:
        k = k.astype(object)
    ratios = (a * k[:-1] + b) / (k[:-1] + 1)
    exactly = np.cumprod(np.vstack([arithmetic.exp(log_first), ratios]), axis=0)
    lost = np.flatnonzero(log_first < -700)
    if lost.size and not precise:
        # a_0 has underflowed, so add logarithms, in extended precision where the platform has it.
        logs = np.vstack([log_first[lost], np.log(ratios[:, lost].astype(np.longdouble))])
        exactly[:, lost] = np.exp(np.cumsum(logs, axis=0))
    beyond = 1 - exactly.sum(axis=0)
    overflow = mean - n + ((n - k) * exactly).sum(axis=0)
    # Where those cancel, sum the series instead; unless it is so slow that they cannot cancel much.
    light = np.flatnonzero((beyond < 0.05) & ((1 - a) * (n + 1) > 0.002))
    if light.size:
        beyond[light], overflow[light] = _series(
            exactly[-1, light], a[light], b[light], n, arithmetic
        )
    return _from_top(exactly, beyond, overflow)


def _series(term: Array, a: Array, b: Array, n: int, arithmetic: Arithmetic) -> tuple[Array, Array]:
    beyond, overflow = term * 0, term * 0
    active, k, small = np.arange(len(term)), n, arithmetic.epsilon / 8
    while active.size:
        ks = np.arange(k, k + 8 + (k - n) // 2)[:, None].astype(term.dtype)
        terms = term * np.cumprod((a * ks + b) / (ks + 1), axis=0)
        beyond[active] += terms.sum(axis=0)
        overflow[active] += (terms * (ks + 1 - n)).sum(axis=0)
        k += len(ks)
        going = terms[-1] * (k - n) > small * (1 - a) * overflow[active] + (
            1e-320 if arithmetic is DOUBLE else 0
        )
        active, term, a, b = active[going], terms[-1, going], a[going], b[going]
    return beyond, overflow


def poisson_counts(mean: Array, n: int, arithmetic: Arithmetic) -> Counts:
    return panjer(-mean, mean * 0, mean, mean, n, arithmetic)


def exponential_counts(lam: Array, rate: Array, n: int, arithmetic: Arithmetic) -> Counts:
    share = lam / (lam + rate)
    tails = np.cumprod(np.vstack([arithmetic.full(len(lam), 1), *[share] * n]), axis=0)
    return Counts(tails * (rate / (lam + rate)), tails, tails * (lam / rate))


def phase_counts(
    lam: Array, initial: Array, moves: Array, exits: Array, n: int, arithmetic: Arithmetic
) -> Counts:
    """Follow the phase from arrival to arrival: P(A ≥ k) is the mass left after k of them."""
    resolvent = _inverse(moves, exits + lam, arithmetic)
    ending = (resolvent * exits).sum(axis=1)
    remaining = lam * _inverse(moves, exits, arithmetic).sum(axis=1)
    phases = [initial]
    for _ in range(n):
        phases.append(lam * (phases[-1][:, None] * resolvent).sum(axis=0))
    mass = np.array(phases)
    return Counts((mass * ending).sum(axis=1), mass.sum(axis=1), (mass * remaining).sum(axis=1))


def _inverse(moves: Array, leaks: Array, arithmetic: Arithmetic) -> Array:
    """The inverse of diag(leaks + row sums of moves) − moves, by elimination without subtraction."""
    size = len(leaks)
    moves, leaks, inverse = moves.copy(), leaks.copy(), arithmetic.full(moves.shape, 0)
    inverse[range(size), range(size)] = arithmetic.full(leaks.shape, 1)
    for k in range(size):
        moves[k, k] = moves[k, k] * 0
        total = moves[k].sum(axis=0) + leaks[k]
        moves[k], leaks[k], inverse[k] = moves[k] / total, leaks[k] / total, inverse[k] / total
        into = moves[:, k].copy()
        moves[:, k] = into * 0
        moves, leaks = moves + into[:, None] * moves[k], leaks + into * leaks[k]
        inverse = inverse + into[:, None] * inverse[k]
    return inverse


def _significant(
    arithmetic: Arithmetic, lam: Array, peaks: Array, times: Array, weights: Array
) -> Array:
    """Which nodes add to some a_k or to the overflow. `peaks` keeps the largest logarithm of each so far."""
    means, bits = times * lam, arithmetic.bits
    m, log_m, log_w = (
        means.astype(float),
        arithmetic.log(means).astype(float),
        arithmetic.log(weights).astype(float),
    )
    log_m = np.maximum(log_m, -1e6)
    sizes = log_w + np.arange(len(peaks))[:, None, None] * log_m - m
    sizes[-1] = log_w + np.minimum(log_m, len(peaks) * log_m)
    np.fmax(peaks, sizes.max(axis=1, keepdims=True, initial=-np.inf), out=peaks)
    return np.asarray((sizes > peaks - 0.7 * bits - 10 - 2 * len(peaks)).any(axis=(0, 2)))


class ArrivalCounter(DropsCache):
    """The counts for one service law, whose arguments may vary from point to point."""

    def __init__(self, law: Law) -> None:
        self.law = law

    @cached_property
    def _arguments(self) -> Formulas:
        if isinstance(self.law, Phases):
            initial, generator = self.law.representation()
            return Formulas(
                [*initial, *self.law.exits, *(generator - sp.diag(*generator.diagonal()))]
            )
        return Formulas(
            [self.law.shape, self.law.rate] if isinstance(self.law, Gamma) else self.law.arguments
        )

    @cached_property
    def _rule(self) -> MixingRule:
        return MixingRule(self.law)

    @property
    def integrates(self) -> bool:
        return not isinstance(self.law, Deterministic | Gamma | Phases)

    def __call__(self, points: Points, lam: Array, n: int) -> Counts:
        if isinstance(self.law, Deterministic):
            return poisson_counts(lam * self._arguments(points)[0], n, points.arithmetic)
        if isinstance(self.law, Gamma):
            shape, rate = self._arguments(points)
            if self.law.shape == 1:
                return exponential_counts(lam, rate, n, points.arithmetic)
            share = lam / (lam + rate)
            return panjer(
                -shape * points.arithmetic.log1p(lam / rate),
                share,
                share * shape,
                shape * lam / rate,
                n,
                points.arithmetic,
            )
        if isinstance(self.law, Phases):
            values, size = self._arguments(points), len(self.law.exits)
            moves = values[2 * size :].reshape(size, size, -1)
            return phase_counts(
                lam, values[:size], moves, values[size : 2 * size], n, points.arithmetic
            )
        return self._by_quadrature(points, lam, n)

    def _by_quadrature(self, points: Points, lam: Array, n: int) -> Counts:
        """Mix Poisson counts over the service time, once for each distinct set of arguments."""
        columns = [lam, *(points.values[name] for name in self.law.symbols)]
        first: dict[tuple[float, ...], int] = {}
        origin = [first.setdefault(key, i) for i, key in enumerate(zip(*columns, strict=True))]
        distinct, back = np.unique(origin, return_inverse=True)
        groups = np.array_split(
            distinct, -(-len(distinct) * (n + 20) // 2000) if n < 1980 else len(distinct)
        )
        mixed = np.concatenate(
            [self._mix(points.take(group), lam[group], n) for group in groups], axis=2
        )
        return Counts(*mixed[:, :, back])

    def _mix(self, points: Points, lam: Array, n: int) -> Array:
        # Each level doubles the digits, so precise sums that agree in well over half of them are done.
        tolerance = max(2e-13 * (1 + n / 100), 10.0 ** (1 - self.law.max_digits))
        if points.arithmetic is not DOUBLE and self.law.max_digits == np.inf:
            tolerance = MPFR.epsilon**0.65
        floor = 0 if points.arithmetic is not DOUBLE else 1e-290
        sums = previous = points.arithmetic.full((3, n + 1, points.size), 0)
        mass, peaks = (
            points.arithmetic.full(points.size, 0),
            np.full((n + 2, 1, points.size), -np.inf),
        )
        for level, (times, weights) in enumerate(
            self._rule.levels(points, partial(_significant, points.arithmetic, lam, peaks))
        ):
            sums, mass = sums / 2, mass / 2 + weights.sum(axis=0)
            for rows in np.array_split(
                np.arange(len(times)), 1 + times.size * (n + 1) // 1_000_000
            ):
                counts = poisson_counts((times[rows] * lam).ravel(), n, points.arithmetic)
                stacked = np.array([counts.exactly, counts.at_least, counts.overflow])
                sums = sums + (stacked.reshape(3, n + 1, *times[rows].shape) * weights[rows]).sum(
                    axis=2
                )
            # The sums are not yet normalised, so a peak that only one node hits halves at each level.
            if (
                level > 1
                and (mass > 0).all()
                and (abs(sums - previous) <= tolerance * sums + floor * mass).all()
            ):
                return np.asarray(sums / mass)
            previous = sums
        raise PrecisionError(
            f"The a_k integrals of {self.law} do not converge{points.where(0)}. "
            "Its density may have a kink, a very narrow peak or a very heavy tail."
        )
