"""Three-term recurrences of the monic polynomials Ψ_k that are orthogonal under a law.

    Ψ_(k+1)(x) = (x − a_k)·Ψ_k(x) − b_k·Ψ_(k−1)(x)
    a_k = ⟨xΨ_k, Ψ_k⟩/⟨Ψ_k, Ψ_k⟩,   b_k = ⟨Ψ_k, Ψ_k⟩/⟨Ψ_(k−1), Ψ_(k−1)⟩,   b_0 = 1

A classical law has formulas for these. For any other law, numbers come from the Stieltjes procedure
(``stieltjes.py`` and ``atoms.py``), and formulas from Chebyshev's algorithm on the exact moments.

References
----------
W. Gautschi, *Orthogonal Polynomials: Computation and Approximation*, Oxford, 2004, Chapter 2.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
import sympy as sp

from ..arithmetic.kinds import MPFR
from ..arithmetic.precise import Array, bits_for, precision, real
from ..core.errors import InputError, NoClosedFormError
from ..core.messages import FOR_NUMBERS
from ..formulas.exact import exact
from ..laws import Law
from ..laws.integration.subintervals import moment_limit, require_moments
from ..laws.logarithm import Logarithm
from .atoms import atom_table, require_polynomials
from .stieltjes import discretised_recurrence, stieltjes

DOUBLE_DIGITS = 18
"""What is computed precisely and then rounded to a double is computed to this many digits."""
GUARD_DIGITS_FOR_CENTRING = 40
"""Extra digits for subtracting the mean. A law may be this many orders narrower than its mean."""
_BATCH = 8
"""Coefficients are computed in multiples of this, as refinement asks for a few more each time."""


def check_varies(law: Law) -> None:
    """Refuse a law that has only one value."""
    if law.constant is not None:
        raise InputError(f"{law} is a constant, and has no orthogonal polynomials.")


def exact_recurrence(law: Law, n: int) -> tuple[list[sp.Expr], list[sp.Expr]]:
    """Return the first n of the a_k and b_k as exact expressions."""
    require_polynomials(law, n)
    if law.is_classical:
        return law.classical_recurrence(n, lambda value: value)
    # Chebyshev's algorithm is hopeless in floating point, but harmless in exact arithmetic.
    current, previous = [exact_moment(law, k) for k in range(2 * n)], [sp.S.Zero] * (2 * n + 2)
    a, b = [], []
    for k in range(n):
        b.append(sp.cancel(current[0] / previous[0]) if k else sp.S.One)
        a.append(sp.cancel(current[1] / current[0] - (previous[1] / previous[0] if k else 0)))
        following = [
            sp.cancel(current[j + 2] - a[k] * current[j + 1] - b[k] * previous[j + 2])
            for j in range(len(current) - 2)
        ]
        previous, current = current, following
    return a, b


@lru_cache(maxsize=256)
def exact_moment(law: Law, order: int) -> sp.Expr:
    """Return E(X^order) with no integral left in it, or raise NoClosedFormError."""
    if order == 0:
        return sp.S.One
    if math.isinf(law.max_digits):
        moment, x = law.moment_formula(order), sp.Dummy("x", real=True)
        if not moment.has(sp.Integral):
            return moment
        if law.kernel(x).is_polynomial(x):  # nothing else is sure to be integrated promptly
            integrands = (sp.expand(x**k * law.kernel(x)) for k in (0, order))
            mass, weighted = (sp.integrate(f, (x, *law.support)) for f in integrands)
            return weighted / mass
    raise NoClosedFormError(f"The moments of {law} have no known closed form. {FOR_NUMBERS}")


def mean_of(law: Law) -> sp.Expr:
    """Return a law's mean: exactly if it has a formula, and otherwise to double precision."""
    try:
        return exact_moment(law, 1)
    except NoClosedFormError:
        a, _ = precise_recurrence(law, 1, DOUBLE_DIGITS)
        return exact(float(a[0]), "The mean")


def central_value(law: Law) -> sp.Expr:
    """Return the value at which to fix an input: its mean, or the atom nearest to its mean."""
    mean = mean_of(law)
    return mean if law.atoms is None else min(law.atoms[0], key=lambda value: abs(value - mean))


def precise_recurrence(law: Law, n: int, digits: int | None) -> tuple[Array, Array]:
    """Return the first n of the a_k and b_k, as precise numbers.

    They have at least `digits` digits, or as many as the law's density has. With None they need
    only serve a computation in doubles, which is much faster for a law without formulas.
    """
    check_varies(law)
    law.require_numbers()
    guarded = (digits or DOUBLE_DIGITS) + GUARD_DIGITS_FOR_CENTRING
    if law.is_classical:
        with precision(bits_for(guarded)):
            a, b = np.array(law.classical_recurrence(n, real), dtype=object)
        return a, b
    if law.atoms is not None:
        table = atom_table(law, n, guarded)
        return table.a, table.b
    with precision(bits_for(guarded)):
        # Beyond a few coefficients, the general measure in doubles is the faster of the two.
        if (digits or n <= _BATCH) and (measure := law.exact_measure(2 * n - 1)) is not None:
            a, root_b, _ = stieltjes(measure[0], MPFR.sqrt(measure[1]), n)
            return a, root_b**2
    count = math.ceil(n / _BATCH) * _BATCH
    if not isinstance(law, Logarithm):  # even a power tail has every moment of its logarithm
        require_moments(law, 2 * n - 1, f"a Gauss rule of {n} nodes (degree {n - 1})")
        if 2 * count >= min(moment_limit(law), law.known_order):
            count = n
    a, b = discretised_recurrence(law, count, digits)
    return a[:n], b[:n]
