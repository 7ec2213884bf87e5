"""The stages of `verify` that compare the counts of arrivals with their definitions.

The defining integrals are taken in MPFR, by code that the queue itself does not use. Three
things are compared with them: the *fast* counts, which the results under check used; the *precise*
counts, on which the check's own true values rest; and sympy's formulas. Each is compared by its
*summary* up to some n, which is a_0 … a_n, P(A ≥ n), E(max(A − n, 0)) and E(A).

A second stage serves an infinite queue with batches or vacations. It starts from those counts, and
finds the queue's moves again as the coefficients of their generating functions.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any, Protocol

import gmpy2
import numpy as np
import sympy as sp

from ...arithmetic.agreement import shared_digits
from ...arithmetic.kinds import DOUBLE, MPFR
from ...arithmetic.precise import Array, Real, current_bits, real, reals
from ...formulas.evaluation import Formulas
from ...formulas.points import Points
from ...formulas.symbols import substitute
from ...laws.base import Law
from ...laws.classical import Exponential
from ...laws.integration.tanh_sinh import Integrator
from ...markov.solvers import SMALLEST
from ...models.outputs import Comparison, Trial
from ..arrivals.formulas import has_closed_form
from .server import Server

_MAX_POINTS = 3
_MAX_ARRIVALS = 40
_MAX_ARRIVALS_BY_FORMULA = 12

_MAX_ERROR_DIGITS = 300
"""Digits are capped at this, so that the relative error stays within the range of doubles."""


class Queue(Protocol):
    """What the check needs of a queue's rates."""

    capacity: int
    lam: sp.Expr
    law: Law
    repair: sp.Expr
    p: sp.Expr

    def arrivals(self, k: sp.Expr) -> sp.Expr: ...
    def counts(self, points: Points) -> Any: ...


def compare_arrivals(queue: Queue, trial: Trial, name: str = "arrivals") -> Comparison:
    """The stage that compares the counts at the first few trial points."""
    points = trial.points.take(slice(_MAX_POINTS))
    n = min(queue.capacity, _MAX_ARRIVALS)
    fast, precise, known = _agreement(queue, trial, points, n)
    correct = min(fast, precise) if precise < min(known, trial.digits) else fast
    return Comparison(
        name,
        f"a_0 to a_{n} and their tail against the defining integrals, at {points.size} points",
        correct,
        known=known,
        fast_error=10.0 ** -min(fast, _MAX_ERROR_DIGITS),
        before_solving=True,
        supports=min(precise, known) - 1,
        shortfall="the a_k agree with their integrals only that far",
    )


def _agreement(queue: Queue, trial: Trial, points: Points, n: int) -> tuple[float, float, float]:
    """The fewest digits on which the counts agree with the integrals, over some points.

    The results are those of the fast counts, those of the precise counts and the formulas, and the
    digits to which the integrals themselves are known.
    """
    trial.arithmetic.require(DOUBLE, MPFR)
    precise_points = points.to(MPFR)
    precise = _summaries(queue, precise_points, n)
    fast = _summaries(queue, points, n) if trial.arithmetic is DOUBLE else precise
    by_formula = _formula_values(queue, precise_points, n)
    goal = max(trial.digits, trial.fast_digits) + 1

    of_fast = of_precise = known = math.inf
    integrals: dict[tuple[Law, sp.Expr], tuple[Array, float]] = {}
    for point in range(points.size):
        at = {name: sp.Rational(float(column[point])) for name, column in points.values.items()}
        lam = substitute(queue.lam, at)
        mixed = MPFR.full(n + 1, 0)
        for kind, chance, law in _kinds_of_step(queue, at):
            if (law, lam) not in integrals:
                integrals[law, lam] = _integrated_summary(law, real(lam), n, goal)
            true, reached = integrals[law, lam]
            scale = true + SMALLEST
            of_fast = min(of_fast, shared_digits(fast[kind][:, point], true, scale))
            of_precise = min(of_precise, shared_digits(precise[kind][:, point], true, true))
            known = min(known, reached)
            mixed += real(chance) * true[: n + 1]
        true = mixed[: len(by_formula)]
        of_precise = min(of_precise, shared_digits(by_formula[:, point], true, true))
    return of_fast, of_precise, known


def _summaries(queue: Queue, points: Points, n: int) -> dict[str, Array]:
    """The summaries of the queue's own counts, for a service and for a repair."""
    counts = queue.counts(points)
    return {
        kind: np.vstack([own.exactly[: n + 1], own.at_least[n], own.overflow[n], own.overflow[0]])
        for kind, own in (("service", counts.service), ("repair", counts.repair))
    }


def _formula_values(queue: Queue, points: Points, n: int) -> Array:
    """The first few a_k by their formulas, or none if those would only be the integrals again."""
    count = min(n, _MAX_ARRIVALS_BY_FORMULA) + 1 if has_closed_form(queue.law) else 0
    return Formulas(queue.arrivals(sp.Integer(k)) for k in range(count))(points)


def _kinds_of_step(queue: Queue, at: Mapping[str, sp.Expr]) -> Iterator[tuple[str, sp.Expr, Law]]:
    """The name, chance and law of a service and of a repair, if they can happen at a point."""
    p = substitute(queue.p, at)
    repair_rate = substitute(queue.repair, at)
    if p != 1:
        yield "service", 1 - p, queue.law.substitute(at)
    if p != 0 and repair_rate != 0:
        yield "repair", p, Exponential(repair_rate)


def _integrated_summary(law: Law, lam: Real, n: int, digits: int) -> tuple[Array, float]:
    """The summary for arrivals at the rate `lam`, and the digits that the quadrature reached."""
    if law.atoms is not None:
        times, chances = map(reals, law.atoms)
        return chances @ reals([_poisson_summary(lam * time, n) for time in times]), math.inf

    def integrands(times: Array) -> Array:
        # The last is 1, whose integral normalises the weights.
        rows = [[*_poisson_summary(lam * time, n), real(1)] for time in times]
        return np.array(rows, dtype=object).reshape(-1, n + 5)

    totals, reached = Integrator(law).quad(
        lambda level: level.weights @ integrands(level.nodes),
        lambda new, old: shared_digits(new, old, new),
        digits,
    )
    return totals[:-1] / totals[-1], reached


def _poisson_summary(mean: Real, n: int) -> list[Real]:
    """The summary of a Poisson number of arrivals with the given mean."""
    terms = [gmpy2.exp(-mean)]
    while len(terms) <= n + 1:
        terms.append(terms[-1] * mean / len(terms))
    if mean < n + 1:
        # The tail may be tiny, so sum it. Its terms are falling by now.
        negligible = terms[n + 1] * gmpy2.exp2(-current_bits())
        while terms[-1] > negligible:
            terms.append(terms[-1] * mean / len(terms))
        tail = sum(terms[n:])
        overflow = sum(k * term for k, term in enumerate(terms[n:]))
    else:
        tail = 1 - sum(terms[:n])
        overflow = mean - n + sum((n - k) * terms[k] for k in range(n))
    return [*terms[: n + 1], tail, overflow, mean]


# Batches and vacations


class Moves(Protocol):
    """What the check needs of the table of an infinite queue's lowest levels."""

    server: Server

    def parts_at(self, points: Points) -> Any: ...
    def evaluate(self, points: Points) -> Array: ...


def compare_moves(queue: Moves, trial: Trial) -> Comparison:
    """The stage named "moves", which compares the table's rows at the first few trial points."""
    points = trial.points.take(slice(_MAX_POINTS))
    precise = points.to(MPFR)
    counts = queue.parts_at(precise)
    n = min(len(counts.steps.service.exactly) - 1, _MAX_ARRIVALS)
    true = np.array([_moves(queue.server, counts, points, k, n) for k in range(points.size)]).T

    def digits(table: Array, floor: float) -> float:
        move, tail, first, first_tail = np.split(table[:-1], 4)
        found = np.concatenate([move[:n], first[:n], table[-1:], tail[:1], first_tail[:1]])
        # Each tail exceeds the next by one chance.
        tails = np.concatenate([tail[:n], first_tail[:n]])
        sums = found[: 2 * n] + np.concatenate([tail[1 : n + 1], first_tail[1 : n + 1]])
        return min(
            shared_digits(found, true, true + floor), shared_digits(sums, tails, tails + floor)
        )

    slow = digits(queue.evaluate(precise), 0)
    fast = digits(queue.evaluate(points), SMALLEST) if trial.arithmetic is DOUBLE else slow
    return Comparison(
        "moves",
        f"the queue's moves against their generating functions, at {points.size} points",
        min(fast, slow) if slow < trial.digits else fast,
        known=max(trial.digits, trial.fast_digits) + 1,
        fast_error=0.0,
        before_solving=True,
        supports=slow,
        shortfall="the queue's moves agree with their generating functions only that far",
    )


def _moves(server: Server, counts: Any, points: Points, k: int, n: int) -> list[Real]:
    """At the point k, what `compare_moves` compares.

    That is n chances of a step's move, n of the first step's, one over the mean number with which
    the first step starts, and the total 1 of each kind of step.
    """
    at = {name: sp.Rational(float(column[k])) for name, column in points.values.items()}
    sizes = [(substitute(x, at), real(substitute(p, at))) for x, p in server.sizes.items()]
    some = sum(chance for size, chance in sizes if size)
    batch = reals([sum(p for x, p in sizes if x == j and j) / some for j in range(n)])

    def composed(chances: Array) -> Array:
        """The series with these coefficients, of the batch's series, by Horner's rule."""
        total = batch * 0
        for chance in chances[:n][::-1]:
            total = np.convolve(total, batch)[:n]
            total[0] += chance
        return total

    service, repair, q, p = counts.steps
    repaired = composed(repair.exactly[:, k])
    if server.waits:
        repaired = np.concatenate([batch[:1], repaired[:-1]])
    step = q[k] * composed(service.exactly[:, k]) + p[k] * repaired
    start, mean = batch, sum(int(size) * chance for size, chance in sizes) / some
    if counts.vacation is not None and (ends := counts.vacation.at_least[1, k]):
        start = composed(np.concatenate([batch[:1], counts.vacation.exactly[1:, k]])) / ends
        mean *= counts.vacation.overflow[0, k] / ends
    return [*step, *np.convolve(start, step)[:n], 1 / mean, real(1), real(1)]
