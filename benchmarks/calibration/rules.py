"""Quadrature rules for one input: trapezoid rules in u, and Gauss rules.

Weights are kept as logarithms, because a fourth moment can come from where they underflow.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from .laws import Law

MOST_GAUSS_NODES = 48
DISCRETE_NODES = 3000


class Rule(NamedTuple):
    nodes: np.ndarray
    log_weights: np.ndarray


def _normalised(nodes: np.ndarray, log_weights: np.ndarray) -> Rule:
    return Rule(nodes, log_weights - special.logsumexp(log_weights))


def abscissae(
    law: Law, n: int, span: tuple[float, float], even: float
) -> tuple[np.ndarray, np.ndarray]:
    """Values of u across a span, and the logarithms of their spacings.

    They are evenly spaced within `even` widths of the mode. Beyond that they spread out
    exponentially, in any tail where the density of u falls only exponentially.
    """
    mode, width = law.mode_and_width
    width = min(width, 1)

    def stretch(t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        left = np.exp(np.minimum(-t - even, 50)) * (law.family != "LogNormal")
        right = np.exp(np.minimum(t - even, 50)) * law.bounded
        return mode + width * (t - left + right), 1 + left + right

    table = np.linspace(
        min(span[0] - mode, 0) / width - 1, max(span[1] - mode, 0) / width + 1, 4000
    )
    u, slope = stretch(np.linspace(*np.interp(span, stretch(table)[0], table), n))
    return u, np.log(slope)


def trapezoid(law: Law, n: int, span: tuple[float, float], even: float) -> Rule:
    u, log_spacing = abscissae(law, n, span, even)
    return _normalised(law.value(u), law.log_density(u) + log_spacing)


@functools.lru_cache(64)
def _stieltjes(law: Law, in_u: bool, tilt: int) -> tuple[np.ndarray, np.ndarray]:
    """The Jacobi matrix of the discretised density over x^tilt, in u or in x."""
    u, log_spacing = abscissae(law, DISCRETE_NODES, law.span, even=15)
    x = law.value(u)
    t = u if in_u else x
    rule = _normalised(t, law.log_density(u) + log_spacing - tilt * np.log(x))
    vectors, diagonal, beside = [np.exp(rule.log_weights / 2)], [], []
    for _ in range(MOST_GAUSS_NODES):
        diagonal.append(t @ vectors[-1] ** 2)
        following = (t - diagonal[-1]) * vectors[-1] - (beside[-1] * vectors[-2] if beside else 0)
        beside.append(np.linalg.norm(following))
        vectors.append(following / beside[-1])
    return np.array(diagonal), np.array(beside)


def gauss(law: Law, n: int, in_u: bool, tilt: int = 0) -> Rule:
    """Exact for polynomials in u, or for polynomials in x divided by x^tilt."""
    diagonal, beside = _stieltjes(law, in_u, tilt)
    t = linalg.eigvalsh_tridiagonal(diagonal[:n], beside[: n - 1])
    before, current, christoffel = np.zeros(n), np.ones(n), np.ones(n)
    for k in range(n - 1):
        before, current = (
            current,
            ((t - diagonal[k]) * current - beside[k - 1] * before) / beside[k],
        )
        christoffel += current**2
    x = law.value(t) if in_u else t
    return _normalised(x, tilt * np.log(x) - np.log(christoffel))


def candidates(law: Law, n: int, span: tuple[float, float], tilt: int) -> list[Rule]:
    evens = (1,) if law.family == "LogNormal" else (1, 4, 12)
    rules = [trapezoid(law, n, span, even) for even in evens]
    if n <= MOST_GAUSS_NODES:
        rules.append(gauss(law, n, in_u=True))
        if law.family != "LogNormal":
            rules.append(gauss(law, n, in_u=False, tilt=tilt))
    return rules
