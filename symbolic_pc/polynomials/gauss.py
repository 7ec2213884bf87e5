"""Gauss rules from a recurrence: eigenvalues in doubles, then Newton steps to any precision.

The n nodes are the zeros of Ψ_n, and the eigenvalues of the *Jacobi matrix*, which has a_k on its
diagonal and √b_k beside it. The rule integrates polynomials up to degree 2n − 1 exactly.
"""

from __future__ import annotations

import gmpy2
import numpy as np

from ..arithmetic.kinds import MPFR
from ..arithmetic.precise import (
    Array,
    bits_for,
    checked_digits,
    current_bits,
    precision,
    real,
    reals,
)
from ..core.arguments import whole_number
from ..core.errors import PrecisionError
from ..laws import Law
from ..laws.registry import LawLike, as_law
from .atoms import atom_count
from .recurrence import DOUBLE_DIGITS, check_varies, exact_recurrence, precise_recurrence

MAX_ORDER = 1_000
"""The most nodes or coefficients that a user may ask for."""
_STEEP_GRADING = 1e6
"""If a √b_k is above this, bisection is used, as a general eigensolver loses the small nodes."""
_EIGENVALUE_BITS = 45
"""The correct bits of a node from the eigensolver. Each Newton step then doubles them."""
_MAX_NEWTON_STEPS = 40
"""Newton's method has failed after this many steps. A good start needs about ten at most."""
_CENTRING_BITS = 200
"""Extra bits for subtracting the mean, since a law may be narrow and far from zero."""


def recurrence(law: LawLike, n: int, digits: int | None = None) -> tuple[Array, Array]:
    """The recurrence of the monic polynomials that are orthogonal under a law.

    They satisfy Ψ_(k+1)(x) = (x − a_k)·Ψ_k(x) − b_k·Ψ_(k−1)(x), in the law's own variable.

    Parameters
    ----------
    law : Law
        Any law but a constant.
    n : int
        How many coefficients of each kind. A `Discrete` law has no more than it has values.
    digits : int, optional
        Gives mpmath numbers that are good to this many digits.

    Returns
    -------
    a, b : numpy.ndarray
        With ``b[0] = 1``. They are exact if the law's arguments are symbolic.

    References
    ----------
    .. [1] W. Gautschi, *Orthogonal Polynomials: Computation and Approximation*, Oxford, 2004.

    Examples
    --------
    >>> spc.recurrence(spc.Normal(0, 1), 4)
    (array([0., 0., 0., 0.]), array([1., 1., 2., 3.]))
    """
    law, n, working = _arguments(law, n, digits)
    if law.symbols and digits is None:
        a, b = exact_recurrence(law, n)
        return np.array(a, dtype=object), np.array(b, dtype=object)
    return _rounded(law, precise_recurrence(law, n, working), digits)


def gauss_rule(law: LawLike, n: int, digits: int | None = None) -> tuple[Array, Array]:
    """The Gauss quadrature rule of a law, which is exact for polynomials up to degree 2n − 1.

    Parameters
    ----------
    law : Law
        Any law but a constant.
    n : int
        The number of nodes. A `Discrete` law has no more than it has values.
    digits : int, optional
        Gives mpmath numbers that are good to this many digits.

    Returns
    -------
    nodes, weights : numpy.ndarray
        The nodes ascend, in the law's own variable. The weights sum to 1.

    References
    ----------
    .. [1] G. H. Golub and J. H. Welsch, "Calculation of Gauss quadrature rules", Mathematics of
       Computation 23, 1969.

    Examples
    --------
    >>> spc.gauss_rule(spc.Uniform(-1, 1), 2)
    (array([-0.57735027,  0.57735027]), array([0.5, 0.5]))
    """
    law, n, working = _arguments(law, n, digits)
    with precision(bits_for(working + 3)):
        if law.atoms is not None and not law.symbols and n == atom_count(law):
            return _rounded(law, (reals(law.atoms[0]), reals(law.atoms[1])), digits)
        # A far node's weight is more sensitive than the coefficients are.
        a, b = precise_recurrence(law, n, working + (8 if digits else 0))
        return _rounded(law, precise_rule(a, b), digits)


def _arguments(given: LawLike, n: int, digits: int | None) -> tuple[Law, int, int]:
    """Check a user's arguments, and return the law, n and the digits at which to work."""
    law = as_law(given, "law")
    check_varies(law)
    working = DOUBLE_DIGITS
    if digits is not None:
        working = checked_digits(digits)
        check_reach(law, working)
    return law, whole_number(n, "n", 1, MAX_ORDER), working


def check_reach(law: Law, digits: int) -> None:
    """Refuse more digits than a law's density can give."""
    if digits > law.max_digits - 3:
        raise PrecisionError(
            f"The density of {law} is known only in double precision, which cannot give {digits} "
            "digits. Give its formula to Density."
        )


def _rounded(law: Law, pair: tuple[Array, Array], digits: int | None) -> tuple[Array, Array]:
    """Round two precise arrays for the user: to `digits` digits, or to doubles if that is None."""
    if digits is not None:
        with precision(bits_for(digits + 3)):
            return MPFR.export(reals(pair[0])), MPFR.export(reals(pair[1]))
    first, second = pair[0].astype(float), pair[1].astype(float)
    if not np.isfinite([first, second]).all():
        raise PrecisionError(
            f"At this order the numbers for {law} overflow a double. Pass digits=."
        )
    return first, second


def jacobi_eigenvalues(a: Array, root_b: Array) -> Array:
    """Return the eigenvalues of the Jacobi matrix in doubles, in ascending order."""
    if root_b.max() < _STEEP_GRADING:
        n = len(a)
        lower = np.zeros((n, n))
        lower.flat[:: n + 1], lower.flat[n :: n + 1] = a, root_b[1:]
        return np.linalg.eigvalsh(lower)
    from scipy.linalg import eigvalsh_tridiagonal

    # "stebz" is bisection.
    return np.asarray(eigvalsh_tridiagonal(a, root_b[1:], lapack_driver="stebz", tol=1e-300))


def precise_rule(a: Array, b: Array) -> tuple[Array, Array]:
    """Return Gauss nodes and weights at the working precision, given the monic recurrence."""
    n, bits = len(a), current_bits()
    if n == 1:
        return a, reals([1])
    guard = 40 + gmpy2.get_exp(max(b[1:]) / min(b[1:]))
    with precision(bits + guard + _CENTRING_BITS):
        centre, scale = a[0], gmpy2.sqrt(b[1])
        rule = _standard_rule((a - centre) / scale, np.append(real(1), b[1:] / b[1]), bits, guard)
        if rule is None:
            raise PrecisionError(
                f"The {n} Gauss nodes of this law span too wide a range to be found. Use fewer."
            )
        return centre + scale * rule[0], rule[1]


def _standard_rule(a: Array, b: Array, bits: int, guard: int) -> tuple[Array, Array] | None:
    """Return the rule of a law with mean 0 and variance 1, or None if Newton's method fails.

    It fails when the eigenvalues in doubles are not a good enough start.
    """
    n, symmetric = len(a), bool((a == 0).all())
    band = a.astype(float), MPFR.sqrt(b).astype(float)
    if not np.abs(band).max() < 1e150:
        return None
    z = reals(jacobi_eigenvalues(*band))
    if symmetric:  # half the nodes are enough
        z = np.append(reals([0] * (n % 2)), z[(n + 1) // 2 :])
    polished = _newton(z, a, b, bits, guard)
    if polished is None:
        return None
    z, weights = polished
    if symmetric:
        z, weights = np.append(-z[n % 2 :][::-1], z), np.append(weights[n % 2 :][::-1], weights)
    distinct = (np.diff(z) > 0).all()
    return (z, weights) if distinct and abs(weights.sum() - 1) <= gmpy2.exp2(4 - bits) else None


def _newton(z: Array, a: Array, b: Array, bits: int, guard: int) -> tuple[Array, Array] | None:
    """Refine the nodes z by Newton's method, and return them with their weights, or None.

    Each step works at only the precision that it can reach.
    """
    correct = _EIGENVALUE_BITS
    for _ in range(_MAX_NEWTON_STEPS):
        correct *= 2
        with precision(min(correct, bits) + guard):
            value, slope, lower = _monic(z, reals(a), reals(b))
            step = value / slope
            z = z - step
            if correct >= bits and (abs(step) <= (abs(z) + 1) * gmpy2.exp2(-bits - 16)).all():
                return z, np.prod(b) / (slope * lower)
    return None


def _monic(z: Array, a: Array, b: Array) -> tuple[Array, Array, Array]:
    """Return Ψ_n, its derivative and Ψ_(n−1) at each z. Plain loops are faster here than arrays."""
    terms, results = list(zip(a, b, strict=True)), []
    zero, one, symmetric = real(0), real(1), not a.any()
    for x in z:
        lower, value, lower_slope, slope = zero, one, zero, zero
        for a_k, b_k in terms:
            shifted = x if symmetric else x - a_k
            lower_slope, slope = slope, shifted * slope + value - b_k * lower_slope
            lower, value = value, shifted * value - b_k * lower
        results.append((value, slope, lower))
    values, slopes, lowers = np.array(results, dtype=object).T
    return values, slopes, lowers
