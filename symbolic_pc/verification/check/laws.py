"""The "laws" stage, which tests that the descriptions of each input's law agree with each other.

A law is written down several times: as a density, as moments, as a distribution function with its
quantiles, and as the variable in which it is expanded. Each is compared with an integral of the
density.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np
import sympy as sp

from ...arithmetic.agreement import shared_digits
from ...arithmetic.constants import decimal_value
from ...arithmetic.precise import Array, precision, real, reals
from ...laws import Law
from ...laws.integration.subintervals import moment_limit
from ...laws.integration.tanh_sinh import Integrator, Level
from ...models.outputs import Comparison

_BITS, _DIGITS = 128, 16
"""The precision of the integrals, and the digits that they aim at, which are those of a double."""
_PROBABILITY = 0.3
"""The quantile that is tested. It is not the median, at which a symmetry could hide a fault."""
_ENOUGH = 8
"""The digits that this stage needs to pass. A tabulated law's quantile may have few more, and a
fault shows in far fewer.
"""


def compare_laws(laws: Iterable[Law]) -> Comparison:
    """Test each law, and report the worst agreement."""
    with precision(_BITS):
        found = [_agreement(law) for law in dict.fromkeys(laws)]
    detail = "each density against mass 1, its known moments, a quantile and its germ"
    correct, known = (min(digits) for digits in zip(*found, strict=True))
    return Comparison("laws", detail, correct, known, fast_error=0.0, enough=_ENOUGH)


def _agreement(law: Law) -> tuple[float, float]:
    """The digits on which a law's descriptions agree, and the digits that its integrals have."""
    if law.atoms is not None:
        x, weights = map(reals, law.atoms)
        known = [1, law.moment_formula(1), law.moment_formula(2)]
        sums = [weights @ x**k for k in range(3)]
        return shared_digits(sums, known, [weights @ abs(x) ** k for k in range(3)]), _DIGITS
    quantile = sp.Rational(float(law.quantile(_PROBABILITY)))
    orders = [k for k in (1, 2) if k + 1 < moment_limit(law)]
    (mass, below, *powers), reached = _integrals(law, quantile, orders)
    digits = [shared_digits(below / mass, law.cdf(float(quantile)), 1)]
    digits.append(shared_digits(below / mass, _PROBABILITY, 1) + _lost_in_a_double(law, quantile))
    for k, power in zip(orders, powers, strict=True):
        formula = law.moment_formula(k) if math.isinf(law.max_digits) else None
        if formula is not None and not formula.has(sp.Integral):
            digits.append(
                shared_digits(
                    power / mass,
                    formula,
                    abs(power / mass) + abs(quantile) ** k + _spread(law) ** k,
                )
            )
    x = sp.Symbol("x", real=True)
    if (
        math.isinf(law.max_digits)
        and law.has_plain_kernel
        and not (density := law.density_formula(x)).has(sp.Integral)
    ):
        normalised = law.density_function()(real(quantile)) / mass
        digits.append(
            shared_digits(normalised, decimal_value(density, 30, {x: quantile}), normalised)
        )
    germ, origin = law.germ
    if origin is not None:
        (its_mass, its_below), _ = _integrals(germ, sp.log(quantile - origin), [])
        digits.append(shared_digits(its_below / its_mass, below / mass, 1))
    return min(digits), reached


def _spread(law: Law) -> float:
    return float(np.ptp(law.quantile([0.2, 0.8])))


def _lost_in_a_double(law: Law, quantile: sp.Rational) -> float:
    """The digits of a probability that rounding its quantile costs."""
    return math.log10(1 + abs(float(quantile)) * float(law.pdf(float(quantile))))


def _integrals(law: Law, cut: sp.Expr, orders: list[int]) -> tuple[Array, float]:
    """Integrals of the unnormalised density: over the whole support, below `cut`, and times x to
    each of the `orders`. The digits that they reached are returned too.
    """
    place = real(cut)

    def sums(level: Level) -> Array:
        x, weights = level.nodes, level.weights / 2  # the rule is for an interval of length 2
        parts = [weights, weights[np.asarray(x < place, bool)], *(weights * x**k for k in orders)]
        return reals([part.sum() for part in (*parts, *(abs(part) for part in parts[2:]))])

    def agreement(new: Array, old: Array) -> float:
        count = 2 + len(orders)
        return shared_digits(new[:count], old[:count], [new[0], new[0], *new[count:]])

    found, reached = Integrator(law, [cut]).quad(sums, agreement, _DIGITS)
    return found[: 2 + len(orders)], reached
