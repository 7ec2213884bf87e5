"""The counts of arrivals (see `counts`) as formulas that a proof can bound.

In light traffic a tail 1 − Σa_k cancels, so bounds on its terms say nothing about it. But write a_k
= λ^k·f(λ). Integrating the tail's derivative in λ shows that the tail is λ^k times a weighted mean
of f between 0 and λ. Integrating once more shows the same of the overflow at k − 1. Such a mean,
which a proof takes as a `Mean`, cannot cancel.
"""

from __future__ import annotations

import numpy as np
import sympy as sp

from ...laws import Gamma, Law, Uniform
from ...models.equations import MIXING, Mean
from .counts import Counts
from .formulas import arrival_probability

_U, _V = MIXING


def has_cancelling_counts(law: Law) -> bool:
    """Whether a law's tails have closed forms that cancel.

    Rational ones simplify, and so do not.
    """
    is_gamma = isinstance(law, Gamma) and not law.shape.is_Integer
    return is_gamma or isinstance(law, Uniform) or law.atoms is not None


def counts_as_means(law: Law, lam: sp.Expr, n: int) -> Counts:
    """The counts up to n, for arrivals at a rate `lam` that is not zero."""
    exactly = [arrival_probability(law, lam, sp.Integer(k)) for k in range(n + 1)]
    if isinstance(law, Uniform):  # these are differences too
        exactly = [Mean(a, *_arrivals(law, lam, k, sp.S.One)) for k, a in enumerate(exactly)]
    tails, overflows = [sp.S.One], [lam * law.moment_formula(1)]
    for k in range(1, n + 1):
        formula, density = _arrivals(law, lam, k, _U)
        tails.append(Mean(tails[-1] - exactly[k - 1], formula, density * k * _U ** (k - 1)))
        formula, density = _arrivals(law, lam, k + 1, _U)
        density *= (k + 1) * k * _U ** (k - 1) * (1 - _U)
        overflows.append(Mean(overflows[-1] - tails[-1], formula, density))
    return Counts(*(np.array(formulas, dtype=object) for formulas in (exactly, tails, overflows)))


def _arrivals(law: Law, lam: sp.Expr, k: int, u: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """The formula λ^k·f(u·λ), and a density by which to weight it.

    For a uniform law both depend on a second variable, which runs over the law's times. For any
    other law the density is 1.
    """
    if isinstance(law, Gamma):
        load = lam / law.rate
        factor = sp.rf(law.shape, k) / sp.factorial(k)
        return factor * load**k * (1 + u * load) ** (-law.shape - k), sp.S.One
    if isinstance(law, Uniform):
        if not (least := law.low / law.high).is_number:
            return _in_fixed_time(lam * (law.low + (law.high - law.low) * _V), k, u), sp.S.One
        # With the power of the time in the density, what is left varies far less.
        share, moment = least + (1 - least) * _V, Uniform(least, 1).moment_formula(k)
        factor = moment * (lam * law.high) ** k / sp.factorial(k)
        return factor * sp.exp(-u * lam * law.high * share), share**k / moment
    times, chances = law.atoms or ((), ())
    parts = (p * _in_fixed_time(lam * t, k, u) for t, p in zip(times, chances, strict=True))
    return sp.Add(*parts), sp.S.One


def _in_fixed_time(load: sp.Expr, k: int, u: sp.Expr) -> sp.Expr:
    return load**k / sp.factorial(k) * sp.exp(-u * load)
