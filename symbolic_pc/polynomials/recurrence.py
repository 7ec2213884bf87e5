"""Three-term recurrences of the monic polynomials Ψ_k that are orthogonal under a law.

    Ψ_(k+1)(x) = (x − a_k)·Ψ_k(x) − b_k·Ψ_(k−1)(x)
    a_k = ⟨xΨ_k, Ψ_k⟩/⟨Ψ_k, Ψ_k⟩,   b_k = ⟨Ψ_k, Ψ_k⟩/⟨Ψ_(k−1), Ψ_(k−1)⟩,   b_0 = 1

A classical law has formulas for these. For any other, the Stieltjes procedure computes the inner
products on a discretisation of the law, and Chebyshev's algorithm derives them from exact moments.

References
----------
W. Gautschi, *Orthogonal Polynomials: Computation and Approximation*, Oxford, 2004, Chapter 2.
"""

from __future__ import annotations

import math
from functools import lru_cache

import gmpy2
import numpy as np
import sympy as sp

from ..arithmetic.precise import Array, Real, bits_for, log10, precision, real, reals
from ..core.errors import InputError, NoClosedFormError, PrecisionError
from ..core.messages import FOR_NUMBERS
from ..formulas.exact import exact
from ..laws import Law
from ..laws.integration.fejer import discretise
from ..laws.integration.subintervals import moment_limit, require_moments
from .atoms import atom_table, require_polynomials

DOUBLE_DIGITS = 18
"""What is computed precisely and then rounded to a double is computed to this many digits."""
GUARD_DIGITS_FOR_CENTRING = 40
"""A law may be this many orders narrower than its distance from zero."""
_REFINEMENTS = 6
_BATCH = 8
"""Refinement asks for a few more coefficients each time, so they are computed in batches."""


def check_varies(law: Law) -> None:
    """Refuse a law that has only one value."""
    if law.constant is not None:
        raise InputError(f"{law} is a constant, and has no orthogonal polynomials.")


def exact_recurrence(law: Law, n: int) -> tuple[list[sp.Expr], list[sp.Expr]]:
    """The first n coefficients as exact expressions."""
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
    """E(X^order) with no integral left in it. Raises NoClosedFormError if that cannot be had."""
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
    """Exact where the law has a formula for it, and otherwise to double precision."""
    try:
        return exact_moment(law, 1)
    except NoClosedFormError:
        a, _ = precise_recurrence(law, 1, DOUBLE_DIGITS)
        return exact(float(a[0]), "The mean")


def central_value(law: Law) -> sp.Expr:
    """Where to fix an input: at its mean, or at the nearest atom if it has no other values."""
    mean = mean_of(law)
    return mean if law.atoms is None else min(law.atoms[0], key=lambda value: abs(value - mean))


def precise_recurrence(law: Law, n: int, digits: int) -> tuple[Array, Array]:
    """The first n coefficients, to at least `digits` digits, or as many as the density has."""
    check_varies(law)
    law.require_numbers()
    if law.is_classical:
        with precision(bits_for(digits + GUARD_DIGITS_FOR_CENTRING)):
            a, b = np.array(law.classical_recurrence(n, real), dtype=object)
        return a, b
    if law.atoms is not None:
        table = atom_table(law, n, digits + GUARD_DIGITS_FOR_CENTRING)
        return table.a, table.b
    with precision(bits_for(digits + GUARD_DIGITS_FOR_CENTRING)):
        if (measure := law.exact_measure(2 * n - 1)) is not None:
            return stieltjes(*measure, n)[:2]
    require_rule(law, n)
    batch = math.ceil(n / _BATCH) * _BATCH
    count = batch if 2 * batch < min(moment_limit(law), law.known_order) else n
    a, b = _refined_stieltjes(law, count, int(min(digits, law.max_digits)))
    return a[:n], b[:n]


def require_rule(law: Law, n: int) -> None:
    """Refuse a density that lacks the moments for n coefficients."""
    require_moments(law, 2 * n - 1, f"a Gauss rule of {n} nodes (degree {n - 1})")


@lru_cache(maxsize=32)
def _refined_stieltjes(law: Law, n: int, digits: int) -> tuple[Array, Array]:
    """The discretised Stieltjes procedure, on finer and finer Fejér rules until two agree."""
    previous, agreed = None, 0.0
    for level in range(_REFINEMENTS):
        # These starting sizes let most laws settle at the second level.
        target = min(digits + 6 + level * (4 + n // 4), law.max_digits + 1)
        order = int((12 + 0.6 * digits + n / 2) * 1.3**level)
        with precision(bits_for(target + 30)):
            panels = discretise(law, order, target, 2 * n - 1)
            nodes = np.concatenate([panel.nodes for panel in panels])
            weights = np.concatenate([panel.weights for panel in panels])
            a, b, spread = stieltjes(nodes[weights > 0], weights[weights > 0], n)
            a[abs(a) < spread * gmpy2.exp10(-min(digits + 4, law.max_digits))] = real(0)  # symmetry
            if previous is not None:
                # A density in doubles cannot give a small a_k to its own last digit.
                relative = digits < law.max_digits
                size = np.where(a == 0, spread, abs(a)) if relative else abs(a) + spread
                agreed = -log10(max(*(abs(a - previous[0]) / size), *(abs(b - previous[1]) / b)))
                if agreed >= min(digits + 1, law.max_digits - 1):
                    return a, b
        previous = a, b
    raise PrecisionError(
        f"The recurrence of {law} settled to only {max(0, int(agreed))} of {digits} digits."
    )


def stieltjes(nodes: Array, weights: Array, n: int) -> tuple[Array, Array, Real]:
    """The coefficients for a discrete measure, and its mean distance from its mean."""
    weights = weights / weights.sum()
    centre = weights @ nodes
    x = nodes - centre
    previous, current, previous_norm = x * 0, x * 0 + 1, real(1)
    a, b = [], []
    for k in range(n):
        squares = weights * current * current
        norm = squares.sum()
        a.append(squares @ x / norm)
        b.append(norm / previous_norm if k else real(1))
        previous, current, previous_norm = current, (x - a[k]) * current - b[k] * previous, norm
    return reals(a) + centre, reals(b), weights @ abs(x)
