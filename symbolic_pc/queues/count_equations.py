"""The counts of arrivals (see `counts`) as formulas that a proof can bound.

In light traffic a tail 1 − Σa_k cancels, and bounds on its terms say nothing of it. But integrating
its derivative in λ shows that, if a_k = λ^k·f(λ), the tail is λ^k times a mean of f between 0 and
λ. Integrating again, so is the overflow of the count before. Such a mean cannot cancel.
"""

from __future__ import annotations

import numpy as np
import sympy as sp

from ..laws import Gamma, Law, Uniform
from ..models.equations import MIXING, Mean
from .arrivals import arrival_probability
from .counts import Counts

_U, _V = MIXING


def has_cancelling_counts(law: Law) -> bool:
    """Whether they are closed forms, but not the rational ones of a phase-type law."""
    is_gamma = isinstance(law, Gamma) and not law.shape.is_Integer
    return is_gamma or isinstance(law, Uniform) or law.atoms is not None


def counts_as_means(law: Law, lam: sp.Expr, n: int) -> Counts:
    """Up to n arrivals at the rate `lam`, which is not zero."""
    means = [_averaged(law, lam, k) for k in range(n + 2)]
    exactly = [arrival_probability(law, lam, sp.Integer(k)) for k in range(n + 1)]
    if isinstance(law, Uniform):  # these are differences too
        exactly = [Mean(a, mean) for a, mean in zip(exactly, means, strict=False)]
    tails, overflows = [sp.S.One], [lam * law.moment_formula(1)]
    for k in range(n):
        tails.append(Mean(tails[-1] - exactly[k], means[k + 1]))
        overflows.append(Mean(overflows[-1] - tails[-1], means[k + 2]))
    return Counts(*(np.array(formulas, dtype=object) for formulas in (exactly, tails, overflows)))


def _averaged(law: Law, lam: sp.Expr, k: int) -> sp.Expr:
    """λ^k·f(u·λ). A uniform time is averaged over too."""
    if isinstance(law, Gamma):
        load = lam / law.rate
        return sp.rf(law.shape, k) / sp.factorial(k) * load**k * (1 + _U * load) ** (-law.shape - k)
    if isinstance(law, Uniform):
        if (law.low / law.high).is_number:
            return lam**k * law.moment_formula(k) / sp.factorial(k) * sp.exp(-_U * lam * law.high)
        return _in_fixed_time(lam * (law.low + (law.high - law.low) * _V), k)
    times, chances = law.atoms or ((), ())
    return sp.Add(*(p * _in_fixed_time(lam * t, k) for t, p in zip(times, chances, strict=True)))


def _in_fixed_time(load: sp.Expr, k: int) -> sp.Expr:
    return load**k / sp.factorial(k) * sp.exp(-_U * load)
