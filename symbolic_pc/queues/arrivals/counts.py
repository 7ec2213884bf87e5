"""The distribution of the number A of Poisson arrivals in a random time, as numbers.

Its *counts* are the chances a_k = P(A = k), the *tails* P(A ≥ k), and the *overflows* E(max(A − k,
0)), for k = 0 … n. In light traffic 1 − Σa_k cancels completely. So the top tail and the top
overflow are computed directly, and the lower ones follow from them by adding.

This module serves the laws of time whose counts obey a recurrence, and `quadrature` the others.
Throughout, `lam` is the rate of arrivals at each point.

References
----------
H. H. Panjer, "Recursive evaluation of a family of compound distributions", ASTIN Bulletin 12, 1981.

M. F. Neuts, *Matrix-Geometric Solutions in Stochastic Models*, Johns Hopkins, 1981, chapter 2.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp

from ...arithmetic.kinds import DOUBLE, MPFR, Arithmetic
from ...arithmetic.precise import Array
from ...core.pickling import DropsCache
from ...formulas.evaluation import Formulas
from ...formulas.points import Points
from ...laws import Gamma, Law
from ...laws.phase_type import Phases
from ...markov.solvers.gth import solve_dense

_MIN_DOUBLE_LOG = -700
"""If log a_0 is below this, a_0 is near the smallest normal double, which is exp(−708)."""
_SMALL_TAIL = 0.05
"""A smaller tail is summed directly, since 1 − Σa_k would magnify its error more than 20 times."""
_MIN_DECAY = 0.002
"""A tail is summed directly only if its terms fall by about this share over n + 1 of them. A slower
series would take too long, and its tail is too heavy to cancel much. The value is a compromise, and
not a bound.
"""
_NEGLIGIBLE_DOUBLE = 1e-320
"""A series stops at terms this small, since a subnormal term may round to itself for ever."""
_MIXTURE_CELLS = 1_000_000
"""The most entries in each array when the counts of several times are found together: 8 MB."""


class Counts(NamedTuple):
    """The counts of arrivals.

    Each array has a row for each k = 0 … n, and a column for each point.
    """

    exactly: Array
    """P(A = k)"""
    at_least: Array
    """P(A ≥ k)"""
    overflow: Array
    """E(max(A − k, 0))"""


def has_recurrence(law: Law) -> bool:
    """Whether a `RecurrenceCounter` serves this law. The others need quadrature."""
    return law.atoms is not None or isinstance(law, Gamma | Phases)


class RecurrenceCounter(DropsCache):
    """Finds the counts for a gamma, phase-type or discrete law of service times."""

    def __init__(self, law: Law) -> None:
        self.law = law

    def __call__(self, points: Points, lam: Array, n: int) -> Counts:
        """The counts up to n, for arrivals at the rate `lam`."""
        law, arithmetic = self.law, points.arithmetic
        values = self._arguments(points)
        if isinstance(law, Phases):
            size = len(law.exits)
            initial, exits = values[:size], values[size : 2 * size]
            moves = values[2 * size :].reshape(size, size, -1)
            return phase_counts(lam, initial, moves, exits, n, arithmetic)
        if isinstance(law, Gamma):
            shape, rate = values
            if law.shape == 1:
                return exponential_counts(lam, rate, n, arithmetic)
            return gamma_counts(lam, shape, rate, n, arithmetic)
        times, chances = np.split(values, 2)
        return discrete_counts(lam, times, chances, n, arithmetic)

    @cached_property
    def _arguments(self) -> Formulas:
        """The law's arguments as compiled formulas, in the order in which `__call__` reads them."""
        if isinstance(self.law, Phases):
            initial, generator = self.law.representation()
            moves = generator - sp.diag(*generator.diagonal())
            return Formulas([*initial, *self.law.exits, *moves])
        if isinstance(self.law, Gamma):
            return Formulas([self.law.shape, self.law.rate])
        times, chances = self.law.atoms or ((), ())
        return Formulas([*times, *chances])


def poisson_counts(mean: Array, n: int, arithmetic: Arithmetic) -> Counts:
    """The counts in a fixed time, which are Poisson with the given mean."""
    return panjer(-mean, mean * 0, mean, mean, n, arithmetic)


def discrete_counts(
    lam: Array, times: Array, chances: Array, n: int, arithmetic: Arithmetic
) -> Counts:
    """The counts in a time that takes one of several values: a mixture of Poisson counts.

    `times` and `chances` have a row for each value.
    """
    totals = arithmetic.full((3, n + 1, len(lam)), 0)
    step = max(1, _MIXTURE_CELLS // max(1, totals[0].size))
    for start in range(0, len(times), step):
        means, weights = lam * times[start : start + step], chances[start : start + step]
        given = poisson_counts(means.ravel(), n, arithmetic)
        for total, part in zip(totals, given, strict=True):
            total += (part.reshape(n + 1, *means.shape) * weights).sum(axis=1)
    return Counts(*totals)


def exponential_counts(lam: Array, rate: Array, n: int, arithmetic: Arithmetic) -> Counts:
    """The counts in an exponential time, which are geometric."""
    share = lam / (lam + rate)
    tails = np.cumprod(np.vstack([arithmetic.full(len(lam), 1), *[share] * n]), axis=0)
    return Counts(tails * (rate / (lam + rate)), tails, tails * (lam / rate))


def gamma_counts(lam: Array, shape: Array, rate: Array, n: int, arithmetic: Arithmetic) -> Counts:
    """The counts in a gamma time, which are negative binomial."""
    share = lam / (lam + rate)
    log_first = -shape * arithmetic.log1p(lam / rate)
    return panjer(log_first, share, share * shape, shape * lam / rate, n, arithmetic)


def panjer(
    log_first: Array, a: Array, b: Array, mean: Array, n: int, arithmetic: Arithmetic
) -> Counts:
    """The counts when a_(k+1)/a_k = (a·k + b)/(k + 1), given log(a_0) and the mean of A."""
    arithmetic.require(DOUBLE, MPFR)  # a series is cut off, with no bound on the rest
    k: Array = np.arange(n + 1)[:, None].astype(arithmetic.dtype)
    ratios = (a * k[:-1] + b) / (k[:-1] + 1)
    exactly = np.cumprod(np.vstack([arithmetic.exp(log_first), ratios]), axis=0)
    if arithmetic is DOUBLE:
        _recompute_underflowed(exactly, log_first, ratios)

    beyond = 1 - exactly.sum(axis=0)
    overflow = mean - n + ((n - k) * exactly).sum(axis=0)
    cancelled = np.flatnonzero((beyond < _SMALL_TAIL) & ((1 - a) * (n + 1) > _MIN_DECAY))
    if cancelled.size:
        beyond[cancelled], overflow[cancelled] = _sum_beyond(
            exactly[-1, cancelled], a[cancelled], b[cancelled], n, arithmetic
        )
    return _from_top(exactly, beyond, overflow)


def _recompute_underflowed(exactly: Array, log_first: Array, ratios: Array) -> None:
    """Where a_0 underflows, find the a_k from sums of logarithms, in extended precision if any."""
    lost = np.flatnonzero(log_first < _MIN_DOUBLE_LOG)
    if lost.size:
        logs = np.vstack([log_first[lost], np.log(ratios[:, lost].astype(np.longdouble))])
        exactly[:, lost] = np.exp(np.cumsum(logs, axis=0))


def _sum_beyond(
    term: Array, a: Array, b: Array, n: int, arithmetic: Arithmetic
) -> tuple[Array, Array]:
    """P(A > n) and E(max(A − n, 0)), by continuing the recurrence from `term`, which is a_n."""
    beyond = term * 0
    overflow = term * 0
    tolerance = arithmetic.epsilon / 8
    floor = _NEGLIGIBLE_DOUBLE if arithmetic is DOUBLE else 0
    active = np.arange(len(term))
    k = n
    while active.size:
        # The batches grow, so that a slow series takes few array operations.
        batch = np.arange(k, k + 8 + (k - n) // 2)[:, None].astype(term.dtype)
        terms = term * np.cumprod((a * batch + b) / (batch + 1), axis=0)
        beyond[active] += terms.sum(axis=0)
        overflow[active] += (terms * (batch + 1 - n)).sum(axis=0)
        k += len(batch)
        # The ratio of the terms tends to a, so the rest is about the last one over 1 − a.
        going = terms[-1] * (k - n) > tolerance * (1 - a) * overflow[active] + floor
        active = active[going]
        term = terms[-1, going]
        a, b = a[going], b[going]
    return beyond, overflow


def _from_top(exactly: Array, beyond: Array, overflow: Array) -> Counts:
    """All the counts, given P(A = k) for k ≤ n, then P(A > n), and then E(max(A − n, 0))."""
    # These run from k = n down to 0.
    tails = np.cumsum(np.vstack([beyond, exactly[::-1]]), axis=0)[1:]
    overflows = np.cumsum(np.vstack([overflow, tails[:-1]]), axis=0)
    return Counts(exactly, tails[::-1], overflows[::-1])


def phase_counts(
    lam: Array, initial: Array, moves: Array, exits: Array, n: int, arithmetic: Arithmetic
) -> Counts:
    """The counts in a phase-type time. `moves` has the rates between different phases.

    The phase is followed from arrival to arrival: P(A ≥ k) is the mass left after k of them.
    """
    resolvent = _inverse(moves, exits + lam, arithmetic)
    # From each phase: the chance of ending before the next arrival, and the mean arrivals to come.
    ending = (resolvent * exits).sum(axis=1)
    to_come = lam * _inverse(moves, exits, arithmetic).sum(axis=1)
    phases = [initial]
    for _ in range(n):
        phases.append(lam * (phases[-1][:, None] * resolvent).sum(axis=0))
    mass = np.array(phases)
    return Counts((mass * ending).sum(axis=1), mass.sum(axis=1), (mass * to_come).sum(axis=1))


def _inverse(moves: Array, leaks: Array, arithmetic: Arithmetic) -> Array:
    """The inverse of diag(leaks + row sums of moves) − moves. The last axis is the points'."""
    identity = arithmetic.array(np.eye(len(leaks)))[:, :, None].repeat(leaks.shape[1], axis=2)
    found = solve_dense(moves.transpose(2, 0, 1), leaks.T, identity.transpose(2, 0, 1))
    return found.transpose(1, 2, 0)
