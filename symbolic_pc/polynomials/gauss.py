"""Gauss rules from a recurrence: eigenvalues in doubles, then Newton steps to any precision."""

from __future__ import annotations

from typing import Any

import gmpy2
import numpy as np
import sympy as sp

from ..arithmetic.precise import (
    Array,
    bits_for,
    checked_digits,
    current_bits,
    export,
    precision,
    real,
    reals,
    sqrt,
)
from ..core.errors import InputError, NoClosedFormError, PrecisionError, whole_number
from ..formulas.exact import exact
from ..laws import Law
from ..laws.foreign import as_law
from .recurrence import check_continuous, exact_moment, exact_recurrence, precise_recurrence

MAX_ORDER = 1_000
DOUBLE_DIGITS = 18
"""What is computed precisely and then rounded to a double is computed to this many digits."""


def recurrence(law: Any, n: int, digits: int | None = None) -> tuple[Array, Array]:
    """The first n monic recurrence coefficients (a, b) in the law's own variable, with b[0] = 1.

    They are doubles, or mpmath numbers good to `digits`, or exact if the law's arguments are symbolic.

    >>> from symbolic_pc import Normal
    >>> recurrence(Normal(0, 1), 4)
    (array([0., 0., 0., 0.]), array([1., 1., 2., 3.]))
    """
    law, n, working = _arguments(law, n, digits)
    if law.symbols and digits is None:
        a, b = exact_recurrence(law, n)
        return np.array(a, dtype=object), np.array(b, dtype=object)
    return _finished(law, precise_recurrence(law, n, working), digits)


def gauss_rule(law: Any, n: int, digits: int | None = None) -> tuple[Array, Array]:
    """The n-point Gauss rule (nodes, weights) in the law's own variable. The weights sum to 1.

    >>> from symbolic_pc import Uniform
    >>> gauss_rule(Uniform(-1, 1), 3)
    (array([-0.77459667,  0.        ,  0.77459667]), array([0.27777778, 0.44444444, 0.27777778]))
    """
    law, n, working = _arguments(law, n, digits)
    with precision(bits_for(working + 3)):
        return _finished(
            law, precise_rule(*precise_recurrence(law, n, working + (8 if digits else 0))), digits
        )


def _arguments(law: Any, n: int, digits: int | None) -> tuple[Law, int, int]:
    law = as_law(law, "law")
    check_continuous(law)
    if digits is not None:
        check_reach(law, checked_digits(digits))
    return law, whole_number(n, "n", 1, MAX_ORDER), DOUBLE_DIGITS if digits is None else int(digits)


def check_reach(law: Law, digits: int) -> None:
    if digits > law.max_digits - 3:
        raise PrecisionError(
            f"The density of {law} is known only in double precision, which cannot give {digits} digits. "
            "Give its formula to Density."
        )


def _finished(law: Law, pair: tuple[Array, Array], digits: int | None) -> tuple[Array, Array]:
    if digits is not None:
        with precision(bits_for(digits + 3)):
            return export(reals(pair[0])), export(reals(pair[1]))
    first, second = pair[0].astype(float), pair[1].astype(float)
    if not np.isfinite([first, second]).all():
        raise PrecisionError(
            f"At this order the numbers for {law} overflow a double. Pass digits=."
        )
    return first, second


def jacobi_eigenvalues(a: Array, root_b: Array) -> Array:
    if root_b.max() < 1e6:
        matrix = np.zeros((len(a), len(a)))
        matrix.flat[:: len(a) + 1], matrix.flat[len(a) :: len(a) + 1] = a, root_b[1:]
        return np.linalg.eigvalsh(matrix)
    from scipy.linalg import eigvalsh_tridiagonal

    # Only bisection finds the small eigenvalues of a matrix so steeply graded.
    return np.asarray(eigvalsh_tridiagonal(a, root_b[1:], lapack_driver="stebz", tol=1e-300))


def precise_rule(a: Array, b: Array) -> tuple[Array, Array]:
    """Nodes and weights to the working precision, from monic coefficients."""
    n, bits = len(a), current_bits()
    if n == 1:
        return a, reals([1])
    guard = 40 + gmpy2.get_exp(max(b[1:]) / min(b[1:]))
    failure = PrecisionError(
        f"The {n} Gauss nodes of this law span too wide a range to be found. Use fewer."
    )
    with precision(bits + guard + 200):
        centre, scale, symmetric = a[0], gmpy2.sqrt(b[1]), bool((a == a[0]).all())
        a, b = (a - centre) / scale, np.append(real(1), b[1:] / b[1])
        band = a.astype(float), sqrt(b).astype(float)
        if not np.abs(band).max() < 1e150:
            raise failure
        z = reals(jacobi_eigenvalues(*band))
    if symmetric:
        z = np.append(reals([0] * (n % 2)), z[(n + 1) // 2 :])
    correct = 45
    for _ in range(40):
        with precision(min(2 * correct, bits) + guard):
            value, slope, lower = _monic(z, reals(a), reals(b), symmetric)
            step = value / slope
            z = z - step
            weights = np.prod(b) / (slope * lower)
            if 2 * correct >= bits and (abs(step) <= (abs(z) + 1) * gmpy2.exp2(-bits - 16)).all():
                break
        correct *= 2
    else:
        raise failure
    with precision(bits + guard + 200):
        if symmetric:
            z, weights = np.append(-z[n % 2 :][::-1], z), np.append(weights[n % 2 :][::-1], weights)
        if not (np.diff(z) > 0).all() or abs(weights.sum() - 1) > gmpy2.exp2(4 - bits):
            raise failure
        return centre + scale * z, weights


def _monic(z: Array, a: Array, b: Array, symmetric: bool) -> tuple[Array, Array, Array]:
    """Ψ_n, its derivative, and Ψ_(n−1), for each z."""
    terms, results = list(zip(a, b, strict=True)), []
    zero, one = real(0), real(1)
    for x in z:
        lower, value, lower_slope, slope = zero, one, zero, zero
        for a_k, b_k in terms:
            shifted = x if symmetric else x - a_k
            lower_slope, slope = slope, shifted * slope + value - b_k * lower_slope
            lower, value = value, shifted * value - b_k * lower
        results.append((value, slope, lower))
    value, slope, lower = np.array(results, dtype=object).T
    return value, slope, lower


def mean_of(law: Law) -> sp.Expr:
    """Exact where the law has a formula for it, and otherwise to double precision."""
    try:
        return exact_moment(law, 1)
    except (NoClosedFormError, InputError):
        return exact(recurrence(law, 1)[0][0], "The mean")
