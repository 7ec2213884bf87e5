"""Whether a user's points look like independent draws from the declared laws.

A regression's statistics are those of its polynomial under the laws, but its leave-one-out error
is measured where the points are. If the two differ, that error says too little.

Grids and other designs repeat values, and are more even than random draws. Ties are therefore given
the benefit of the doubt, and a test must fail by a wide margin.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from ..arithmetic.precise import Array
from ..core.messages import listing
from ..laws import Law

_LEVEL = 1e-4
"""The chance that a test rejects true draws."""
_LEAST_DISTANCE, _LEAST_CORRELATION, _LEAST_UNSEEN = 0.05, 0.15, 0.03
"""The least departures that get a warning: in the distribution function, in a rank correlation, and
in the share of a law that has no points. Smaller ones do little harm, however certain.
"""
_TAIL = 0.01
"""The probability of each tail in which a surplus of points is looked for."""
_LEAST_POINTS = 5


def doubts_about(columns: Mapping[str, Array], laws: Mapping[str, Law]) -> list[str]:
    """A warning for each input that does not look like its law, and one for any dependence."""
    if min(map(len, columns.values()), default=0) < _LEAST_POINTS:
        return []
    messages = [
        f"The points do not look like draws of '{name}' from {laws[name]}: {finding}. The "
        "statistics are for the declared law, so they may be further off than the error says."
        for name, x in columns.items()
        if (finding := _misfit(x, laws[name]))
    ]
    if pairs := _dependent_pairs(columns):
        messages.append(
            f"The points are dependent: {listing(pairs, 3)}. The statistics and the Sobol' indices "
            "are for independent inputs, so they do not describe these data, and may be further "
            "off than the error says."
        )
    return messages


def _misfit(x: Array, law: Law) -> str:
    """How some values differ from draws of a law, in words, or nothing if they do not."""
    from scipy import stats

    values, counts = np.unique(x, return_counts=True)
    up_to, seen = law.cdf(values), np.cumsum(counts) / len(x)
    span = f"they run from {values[0]:.4g} to {values[-1]:.4g}"
    if law.atoms is not None:
        if unseen := [atom for atom in law.atoms[0] if float(atom) not in values]:
            return f"it is never {listing(unseen, 3)}, so the model is not known there"
        below = law.cdf(np.nextafter(values, -np.inf))
        distance = max(abs(seen - up_to).max(), abs(seen - counts / len(x) - below).max())
    else:
        distance = max((up_to - seen).max(), (seen - counts / len(x) - up_to).max())
        covered, distinct = up_to[-1] - up_to[0], len(values)
        # The range of n uniform draws has a beta law.
        if covered < 1 - _LEAST_UNSEEN and stats.beta.cdf(covered, distinct - 1, 2) < _LEVEL:
            return f"{span}, which holds only {covered:.0%} of the law"
        far = int((np.minimum(up_to, 1 - up_to) < _TAIL).sum())
        if (
            far > _LEAST_DISTANCE * distinct
            and stats.binom.sf(far - 1, distinct, 2 * _TAIL) < _LEVEL
        ):
            return f"{span}, with {far / distinct:.0%} of them in its outer {2 * _TAIL:.0%}"
    # The inequality of Dvoretzky, Kiefer and Wolfowitz holds for any law.
    if distance > max(_LEAST_DISTANCE, math.sqrt(math.log(2 / _LEVEL) / (2 * len(x)))):
        return f"{span}, and their distribution function is up to {distance:.2f} from the law's"
    return ""


def _dependent_pairs(columns: Mapping[str, Array]) -> list[str]:
    """Descriptions of the pairs of inputs that are clearly dependent.

    The test is on the correlations of their ranks. To see a U-shaped dependence, it also takes the
    ranks' distances from the middle.
    """
    from scipy import stats

    names, count = list(columns), len(columns)
    ranks = stats.rankdata(list(columns.values()), axis=1)
    ranks -= ranks.mean(axis=1, keepdims=True)
    size = ranks.shape[1]
    with np.errstate(invalid="ignore", divide="ignore"):
        correlations = np.nan_to_num(np.corrcoef([*ranks, *abs(ranks)])).reshape(2, count, 2, count)
    t = stats.t.isf(_LEVEL / max(count * (count - 1), 1), size - 2)
    least = max(_LEAST_CORRELATION, t / math.sqrt(size - 2 + t**2))
    pairs = []
    for i, j in np.argwhere(np.triu(abs(correlations).max(axis=(0, 2)), 1) > least):
        plain = correlations[0, i, 0, j]
        how = f"have rank correlation {plain:.2f}" if abs(plain) > least else "vary together"
        pairs.append(f"'{names[i]}' and '{names[j]}' {how}")
    return pairs
