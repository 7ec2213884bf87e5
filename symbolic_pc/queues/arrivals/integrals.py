"""The counts of arrivals (see `counts`) straight from the integrals that define them, in MPFR.

This is the independent reference for a check, so it shares no code with the fast routes. Its
*summary* of the counts up to n is a_0 … a_n, P(A ≥ n), E(max(A − n, 0)) and E(A).
"""

from __future__ import annotations

import math

import gmpy2
import numpy as np

from ...arithmetic.agreement import shared_digits
from ...arithmetic.precise import Array, Real, current_bits, real, reals
from ...laws.base import Law
from ...laws.integration.tanh_sinh import Integrator
from .counts import Counts


def summary(counts: Counts, n: int) -> Array:
    """The same summary of counts that were found another way."""
    mean = counts.overflow[0]
    return np.vstack([counts.exactly[: n + 1], counts.at_least[n], counts.overflow[n], mean])


def integrated_summary(law: Law, lam: Real, n: int, digits: int) -> tuple[Array, float]:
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
