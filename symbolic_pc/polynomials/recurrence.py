"""Three-term recurrences of the monic polynomials orthogonal under a law.

Ψ_(k+1)(x) = (x − a_k)·Ψ_k(x) − b_k·Ψ_(k−1)(x)
    a_k = ⟨xΨ_k, Ψ_k⟩/⟨Ψ_k, Ψ_k⟩,   b_k = ⟨Ψ_k, Ψ_k⟩/⟨Ψ_(k−1), Ψ_(k−1)⟩
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import gmpy2
import numpy as np
import sympy as sp

from ..arithmetic.precise import Array, bits_for, log10, precision, real, reals
from ..core.errors import InputError, NoClosedFormError, PrecisionError, listing
from ..laws import Beta, Deterministic, Gamma, Law, LogNormal, Normal, Uniform
from ..laws.custom import Shifted
from ..laws.integration.fejer import discretise
from ..laws.integration.subintervals import moment_limit, require_moments

_REFINEMENTS = 6
_CLASSICAL = (Normal, Uniform, Gamma, Beta, LogNormal)


def is_classical(law: Law) -> bool:
    return isinstance(law.law if isinstance(law, Shifted) else law, _CLASSICAL)


def classical_recurrence(
    law: Law, n: int, number: Callable[[sp.Expr], Any]
) -> tuple[list[Any], list[Any]]:
    """The Hermite, Legendre, Laguerre, Jacobi and Stieltjes–Wigert coefficients, in any kind of number."""
    ks = range(1, n)
    if isinstance(law, Shifted):
        a, b = classical_recurrence(law.law, n, number)
        return [value + number(law.shift) for value in a], b
    if isinstance(law, Normal):
        variance = number(law.sd) ** 2
        a, b = [number(law.mean)] * n, [k * variance for k in ks]
    elif isinstance(law, Uniform):
        low, high = number(law.low), number(law.high)
        a, b = [(low + high) / 2] * n, [(high - low) ** 2 * k**2 / (16 * k**2 - 4) for k in ks]
    elif isinstance(law, Gamma):
        shape, rate = number(law.shape), number(law.rate)
        a, b = (
            [(2 * k + shape) / rate for k in range(n)],
            [k * (k - 1 + shape) / rate**2 for k in ks],
        )
    elif isinstance(law, LogNormal):
        median, q = number(sp.exp(law.log_mean)), number(sp.exp(law.log_sd**2 / 2))
        a = [median * q ** (2 * k - 1) * (q ** (2 * k) * (q**2 + 1) - 1) for k in range(n)]
        b = [median**2 * q ** (6 * k - 4) * (q ** (2 * k) - 1) for k in ks]
    else:
        p, q, low, high = map(number, law.arguments)
        s, width = p + q, high - low
        tilts = [(p - q) / s] + [(p - q) * (s - 2) / ((2 * k + s - 2) * (2 * k + s)) for k in ks]
        a = [(low + high) / 2 + width * tilt / 2 for tilt in tilts]
        b = [
            width**2 * k * (k + p - 1) * (k + q - 1) / ((2 * k + s - 2) ** 2 * (2 * k + s - 1))
            * ((k + s - 2) / (2 * k + s - 3) if k > 1 else 1)  # at k = 1 this is 0/0 when p + q = 1
            for k in ks
        ]  # fmt: skip
    return a, [number(sp.S.One), *b]


def exact_recurrence(law: Law, n: int) -> tuple[list[sp.Expr], list[sp.Expr]]:
    """The first n coefficients as exact expressions: by formula, or from the law's exact moments."""
    if is_classical(law):
        return classical_recurrence(law, n, lambda value: value)
    moments = [exact_moment(law, k) for k in range(2 * n)]
    # Chebyshev's algorithm, which is hopeless in floating point but harmless in exact arithmetic.
    a, b, before = [], [], [sp.S.Zero] * (2 * n + 2)
    for k in range(n):
        b.append(sp.cancel(moments[0] / before[0]) if k else sp.S.One)
        a.append(sp.cancel(moments[1] / moments[0] - (before[1] / before[0] if k else 0)))
        following = (
            moments[j + 2] - a[k] * moments[j + 1] - b[k] * before[j + 2]
            for j in range(len(moments) - 2)
        )
        before, moments = moments, [sp.cancel(value) for value in following]
    return a, b


@lru_cache(maxsize=256)
def exact_moment(law: Law, order: int) -> sp.Expr:
    moment = law.moment(order) if order else sp.S.One
    if moment.has(sp.Integral):
        # Only a polynomial is sure to be integrated promptly.
        x = sp.Dummy("x", real=True)
        if not law.kernel(x).is_polynomial(x):
            raise NoClosedFormError(
                f"The moments of {law} have no known closed form. Use verify for digits."
            )
        mass, weighted = (
            sp.integrate(sp.expand(x**k * law.kernel(x)), (x, *law.support)) for k in (0, order)
        )
        return weighted / mass
    return moment


def check_continuous(law: Law) -> None:
    if isinstance(law, Deterministic):
        raise InputError(f"{law} is a constant, and has no orthogonal polynomials.")


def precise_recurrence(law: Law, n: int, digits: int) -> tuple[Array, Array]:
    """The first n coefficients, to at least `digits` digits, or as many as the law's density has."""
    check_continuous(law)
    if law.symbols:
        raise InputError(
            f"{law} has no value for {listing(law.symbols)}. An input's law needs numbers."
        )
    if is_classical(law):
        with precision(bits_for(digits + 40)):
            a, b = np.array(classical_recurrence(law, n, real), dtype=object)
        return a, b
    require_moments(law, 2 * n - 1, f"a Gauss rule of {n} nodes (degree {n - 1})")
    # Refinement asks for a few more each time, so round up where the moments allow.
    more = -(-n // 8) * 8
    a, b = _refined_stieltjes(
        law, more if 2 * more < moment_limit(law) else n, int(min(digits, law.max_digits))
    )
    return a[:n], b[:n]


@lru_cache(maxsize=32)
def _refined_stieltjes(law: Law, n: int, digits: int) -> tuple[Array, Array]:
    """The discretised Stieltjes procedure, on finer and finer Fejér rules until two agree."""
    previous, agreed = None, 0.0
    for level in range(_REFINEMENTS):
        target = min(digits + 6 + level * (4 + n // 4), law.max_digits + 1)
        with precision(bits_for(target + 30)):
            order = int((12 + 0.6 * digits + n / 2) * 1.3**level)
            panels = discretise(law, order, target, 2 * n - 1)
            nodes, weights = (
                np.concatenate([getattr(p, part) for p in panels]) for part in ("nodes", "weights")
            )
            a, b, spread = _stieltjes(nodes[weights > 0], weights[weights > 0], n)
            a[abs(a) < spread * gmpy2.exp10(-min(digits + 4, law.max_digits))] = real(
                0
            )  # by symmetry
            if previous is not None:
                size = (
                    np.where(a == 0, spread, abs(a)) if digits < law.max_digits else abs(a) + spread
                )
                agreed = -log10(max(*(abs(a - previous[0]) / size), *(abs(b - previous[1]) / b)))
                if agreed >= min(digits + 1, law.max_digits - 1):
                    return a, b
        previous = a, b
    raise PrecisionError(
        f"The recurrence of {law} settled to only {max(0, int(agreed))} of {digits} digits."
    )


def _stieltjes(nodes: Array, weights: Array, n: int) -> tuple[Array, Array, Any]:
    weights = weights / weights.sum()
    centre = weights @ nodes
    x = nodes - centre
    before, current, norm = x * 0, x * 0 + 1, real(1)
    a: list[Any] = []
    b: list[Any] = []
    for _ in range(n):
        squares = weights * current * current
        total = squares.sum()
        a.append(squares @ x / total)
        b.append(total / norm if b else real(1))
        before, current, norm = current, (x - a[-1]) * current - b[-1] * before, total
    return reals(a) + centre, reals(b), weights @ abs(x)
