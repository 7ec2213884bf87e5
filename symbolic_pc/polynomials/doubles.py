"""The later coefficients of a recurrence that has no formula, in doubles.

The precise procedure takes seconds for some dozens of coefficients, and an expansion in doubles
keeps only their first 16 digits. The Lanczos process on the law's log scale takes milliseconds.
But its panels do not adapt to the integrands, so its result is used only if it passes three tests.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ..arithmetic.precise import Array
from ..laws import Law
from ..laws.integration.log_scale import Lanczos, Measure
from ..laws.logarithm import log_scale

_FINER_PANELS = 48, 72
"""Nodes in each, tried in turn after the scale's own measure."""
_TOLERANCE = 1e-14
"""Relative to a row of the Jacobi matrix. Rounding alone leaves up to a few parts in 1e15."""
_OUTER_NODES, _OUTER_SHARE = 32, 1e-20
"""So many nodes at each end may hold so much of the squared norm of the last polynomial."""


def continued(law: Law, first: Array, n: int) -> Array | None:
    """Rows of n standardised a_k and √b_k, given the first few; or None if doubles cannot tell.

    Two discretisations must agree with each other and with the given coefficients, and the
    polynomials must have died away where the discretisations end.
    """
    known = first.shape[1]
    coarse = _coefficients(law, log_scale(law).measure, n)
    for nodes in _FINER_PANELS:
        if coarse is None or (fine := _coefficients(law, _measure(law, nodes), n)) is None:
            return None
        allowed = _TOLERANCE * abs(fine).sum(axis=0)
        if (abs(fine - np.hstack([first, coarse[:, known:]])) <= allowed).all():
            if not first[0].any() and (abs(fine[0]) <= allowed).all():  # symmetry
                fine[0] = 0
            return np.hstack([first, fine[:, known:]])
        coarse = fine
    return None


def _coefficients(law: Law, measure: Measure, n: int) -> Array | None:
    with np.errstate(all="ignore"):
        lanczos = Lanczos(log_scale(law).offset_of(measure.z), measure.root_weights)
        a, b = lanczos.recurrence(n)
        is_covered = lanczos.outer_share(_OUTER_NODES) < _OUTER_SHARE
    return np.array([a, np.sqrt(b)]) if is_covered else None


@lru_cache(maxsize=32)
def _measure(law: Law, nodes: int) -> Measure:
    return log_scale(law).measure_with(nodes)
