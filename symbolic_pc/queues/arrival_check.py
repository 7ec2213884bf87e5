"""The a_k and their tails, against the integrals that define them."""

from __future__ import annotations

import math
from typing import Protocol

import gmpy2
import numpy as np
import sympy as sp

from ..arithmetic.agreement import shared_digits
from ..arithmetic.kinds import DOUBLE, MPFR
from ..arithmetic.precise import Array, Real, current_bits, real, reals
from ..formulas.evaluation import Formulas
from ..formulas.points import Points
from ..formulas.symbols import substitute
from ..laws.base import Law
from ..laws.classical import Exponential
from ..laws.elementary import Deterministic
from ..laws.integration.tanh_sinh import Integrator
from ..models.outputs import Comparison, Trial
from .arrivals import has_closed_form
from .counts import Counts

_MAX_ARRIVALS = 40


def _integrated(counts: Counts, top: int) -> Array:
    """The rows of the counts that `_arrival_integrals` computes."""
    return np.vstack(
        [counts.exactly[: top + 1], counts.at_least[top], counts.overflow[top], counts.overflow[0]]
    )


def _arrival_integrals(law: Law, lam: Real, top: int, digits: int) -> tuple[Array, float]:
    """a_0 … a_top, P(A ≥ top), E(max(A − top, 0)) and E(A), straight from their integrands."""

    def integrand(x: Real) -> list[Real]:
        mean = lam * x
        terms = [gmpy2.exp(-mean)]
        while len(terms) <= top + 1 or (
            mean < top + 1 and terms[-1] > terms[top + 1] * gmpy2.exp2(-current_bits())
        ):
            terms.append(terms[-1] * mean / len(terms))
        if mean < top + 1:
            tail, overflow = sum(terms[top:]), sum(k * term for k, term in enumerate(terms[top:]))
        else:
            tail, overflow = (
                1 - sum(terms[:top]),
                mean - top + sum((top - k) * terms[k] for k in range(top)),
            )
        return [*terms[: top + 1], tail, overflow, mean, real(1)]

    if isinstance(law, Deterministic):
        return reals(integrand(real(law.value))[:-1]), math.inf
    total, reached = Integrator(law).quad(
        lambda level: (
            level.weights
            @ np.array([integrand(x) for x in level.nodes], dtype=object).reshape(-1, top + 5)
        ),
        lambda new, old: shared_digits(new, old, new),
        digits,
    )
    return total[:-1] / total[-1], reached


class CountedArrivals(Protocol):
    """The part of the queue's table that is checked."""

    capacity: int
    lam: sp.Expr
    repair: sp.Expr
    p: sp.Expr
    law: Law

    def counts(self, points: Points) -> tuple[Counts, Counts, Array, Array]: ...

    def arrivals(self, k: sp.Expr) -> sp.Expr: ...


def compare_arrivals(rates: CountedArrivals, trial: Trial) -> Comparison:
    doubles = trial.points.take(slice(3))
    points, top = doubles.to(MPFR), min(rates.capacity, _MAX_ARRIVALS)
    fast, precise = rates.counts(doubles)[:2], rates.counts(points)[:2]
    goal = max(trial.digits, trial.fast_digits) + 1
    formulas = Formulas(
        rates.arrivals(sp.Integer(k)) for k in range(min(top, 12) + 1) if has_closed_form(rates.law)
    )(points)
    correct = backing = known = math.inf
    integrals: dict[tuple[Law, sp.Expr], tuple[Array, float]] = {}
    for j in range(points.size):
        at = {name: sp.Rational(float(x[j])) for name, x in doubles.values.items()}
        lam, repair, p = (substitute(value, at) for value in (rates.lam, rates.repair, rates.p))
        mixed = MPFR.full(top + 1, 0)
        for part, weight, law in (
            (0, 1 - p, rates.law.substitute(at)),
            (1, p, Exponential(repair) if repair else None),
        ):
            if law is None or weight == 0:
                continue
            if (law, lam) not in integrals:
                integrals[law, lam] = _arrival_integrals(law, real(lam), top, goal)
            true, reached = integrals[law, lam]
            ours = [_integrated(counts[part], top)[:, j] for counts in (fast, precise)]
            correct = min(
                correct,
                shared_digits(ours[trial.arithmetic is not DOUBLE], true, true + 1e-290),
            )
            backing, known = (
                min(backing, shared_digits(ours[1], true, true)),
                min(known, reached),
            )
            mixed += real(weight) * true[: top + 1]
        backing = min(
            backing,
            shared_digits(formulas[:, j], mixed[: len(formulas)], mixed[: len(formulas)]),
        )
    supports = min(backing, known) - 1
    fast_error = 10.0 ** -min(correct, 300)
    if backing < min(known, trial.digits):
        correct = min(correct, backing)
    detail = (
        f"a_0 to a_{top} and their tail against the defining integrals, at {points.size} points"
    )
    return Comparison(
        "arrivals",
        detail,
        correct,
        known,
        fast_error,
        before_solving=True,
        supports=supports,
        shortfall="the a_k agree with their integrals only that far",
    )
