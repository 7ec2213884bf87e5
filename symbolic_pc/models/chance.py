"""Finding the chance that the inputs' laws break a condition, such as a queue's stability.

For one continuous input the chance comes from the condition's zeros. Otherwise it is estimated by
sampling, and from the nearest failing probe (``probes.py``) if it is too small for that.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from itertools import pairwise

import numpy as np
import sympy as sp

from ..arithmetic.precise import Array
from ..core.errors import DomainError
from ..core.messages import listing
from ..formulas.conditions import Condition
from ..formulas.evaluation import Formulas
from ..formulas.points import Points
from ..formulas.symbols import symbols_of
from ..formulas.zeros import find_zeros
from ..laws import Law
from .domain import QUIET_MASS
from .probes import probe_points

_DRAWS, _LEAST_HITS, _PROBES = 2**16, 10, 200
"""The size of the sample, the fewest failures in it from which a chance is quoted, and the number
of interior probes that are tried before any sampling.
"""
_HARMLESS_MASS = 1e-22
"""A smaller chance gets no warning. With so little beyond a pole, even a kurtosis hardly depends on
where the law is cut.
"""


def refuse_any_chance(condition: Condition, laws: Mapping[str, Law]) -> list[str]:
    """Raise DomainError, stating the chance, if the laws may break the condition.

    A tiny chance is let through, and the result is then a list with any warning about it.
    """
    own = {name: laws[name] for name in symbols_of([condition.expression])}
    (name, law), *others = own.items()
    if others or law.atoms is not None:
        chance, mass = _sampled(condition.expression, own)
    else:
        mass = _exactly(condition.expression, name, law)
        is_bounded = np.isfinite(law.bounds).all()
        chance = f"{mass:.2g}" if mass > (0 if is_bounded else QUIET_MASS) else ""
    if chance:
        raise DomainError(
            f"{condition.what} with probability {chance}, under the law{'s' * bool(others)} of "
            f"{listing(own)}. {condition.remedy}"
        )
    if mass < _HARMLESS_MASS:
        return []
    return [
        f"{condition.what} with probability about {mass:.0e}, which is ignored. An output that "
        "grows "
        "without bound there has no moments, strictly. Those shown are for laws that stop short of "
        "it, and the higher ones depend on where. Truncated lets you say where."
    ]


def _exactly(formula: sp.Expr, name: str, law: Law) -> float:
    """The probability that a formula of one input is negative, from the zeros of the formula."""
    low, high = law.bounds
    cuts = sorted({low, high, *map(float, find_zeros([formula], *law.support))})
    mass = 0.0
    for start, stop in pairwise(cuts):
        inner = np.clip(law.typical, start, stop)
        reach = min(stop - start, abs(inner) + 1) / 2
        inner += reach * (int(inner == start) - int(inner == stop))
        if Formulas([formula])(Points({name: np.array([inner])}, 1))[0, 0] < 0:
            is_upper = start >= law.typical
            mass += law.sf(start) - law.sf(stop) if is_upper else law.cdf(stop) - law.cdf(start)
    return float(mass)


def _sampled(formula: sp.Expr, laws: Mapping[str, Law]) -> tuple[str, float]:
    """Estimate the chance that a formula is negative, in two ways.

    The first result words the chance for a message, from a sample, and is blank if it is tiny. The
    second is the normal tail beyond the nearest probe at which the formula is negative.
    """
    probes = probe_points(laws, _PROBES)
    fails: Array = Formulas([formula])(probes.points)[0] < 0
    if not fails.any():
        return "", 0.0
    radius = probes.radii[fails].min()
    mass = math.erfc(radius / math.sqrt(2)) / 2
    from scipy.stats import qmc

    levels = qmc.Sobol(len(laws), rng=0).random(_DRAWS).T
    columns = {name: law.quantile(p) for (name, law), p in zip(laws.items(), levels, strict=True)}
    hits = int((Formulas([formula])(Points(columns, _DRAWS))[0] < 0).sum())
    if hits >= _LEAST_HITS:
        return f"about {hits / _DRAWS:.2g}", mass
    if mass < QUIET_MASS:
        return "", mass
    return f"above zero, though under {2 * _LEAST_HITS / _DRAWS:.0e}", mass
