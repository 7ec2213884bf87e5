"""Solving for named boundary probabilities in terms of the roots that fix them.

The numerators must be multiples of the *inner factor*, whose roots are those of a polynomial that
lie inside the unit circle. That factor is written through the roots on whichever side has fewer.
With one root the result is short. With more, it soon grows too long to use.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from itertools import combinations, zip_longest

import sympy as sp

from .algebra import Algebra, Elimination
from .boundary import BoundaryProbability
from .roots import root_of

_Z = sp.Dummy("z")
_ONE = "the constant term"


def _side(coefficients: Sequence[sp.Expr], inner: int) -> tuple[list[sp.Expr], bool]:
    """The roots z inside the unit circle, or else the 1/z of those outside, and which they are."""
    outer = len(coefficients) - 1 - inner
    own = coefficients if inner < outer else coefficients[::-1]
    return [root_of(own, k + 1) for k in range(min(inner, outer))], inner < outer


def _factor(coefficients: Sequence[sp.Expr], sums: Sequence[sp.Expr], is_inner: bool) -> sp.Expr:
    """The inner factor, given the elementary symmetric sums of the roots from `_side`."""
    side = [(-1) ** k * x for k, x in enumerate([sp.S.One, *sums])]
    if is_inner:
        return sp.Add(*(c * _Z**k for k, c in enumerate(side[::-1])))
    quotient: list[sp.Expr] = []
    for c in coefficients[: len(coefficients) - len(sums)]:
        quotient.append(sp.expand(c - sp.Add(*map(sp.Mul, side[1:], quotient[::-1]))))
    return sp.Add(*(c * _Z**k for k, c in enumerate(quotient)))


def inner_factor(coefficients: Sequence[sp.Expr], inner: int, z: sp.Symbol) -> sp.Expr:
    """The inner factor of a polynomial that has just one root on some side of the unit circle."""
    return _factor(coefficients, *_side(coefficients, inner)).xreplace({_Z: z})


def in_roots(names: Sequence[BoundaryProbability], most: int) -> dict[sp.Expr, sp.Expr]:
    """Some probabilities that share their equations, in terms of roots.

    The result is empty unless each polynomial has at most so many roots on some side.
    """
    divisors, meanings, conditions = [], {}, names[0].conditions
    for condition in conditions:
        if min(condition.inner, len(condition.factor) - 1 - condition.inner) > most:
            return {}
        roots, is_inner = _side(condition.factor, condition.inner)
        # The equations are symmetric in the roots, and far shorter in their symmetric sums.
        sums = roots if len(roots) == 1 else [sp.Dummy() for _ in roots]
        for k, name in enumerate(sums, 1):
            meanings[name] = sp.Add(*(sp.Mul(*some) for some in combinations(roots, k)))
        divisors.append(_factor(condition.factor, sums, is_inner) ** condition.power)
    rows = [
        [list(condition.polynomials(k, _Z)) for k in range(len(condition.numerators))]
        for condition in conditions
    ]
    algebra = Algebra([_Z, *divisors, *(x for own in rows for row in own for x in row)])
    system, place = Elimination(algebra, algebra.rationalised), algebra.place(_Z)
    unknowns: list[Hashable] = [_ONE, *range(len(rows[0][0]) - 1)]
    for divisor, own in zip(divisors, rows, strict=True):
        modulus = algebra.ratio(divisor).numerator
        for row in own:
            remainders = (algebra.divided(algebra.ratio(x), modulus, place)[1] for x in row)
            columns = [algebra.coefficients(remainder, _Z) for remainder in remainders]
            for equation in zip_longest(*columns, fillvalue=algebra.zero):
                system.add(dict(zip(unknowns, equation, strict=True)), keep=[_ONE])
    if len(system.solved) < len(unknowns) - 1:
        return {}
    values = {name: system.solved[name.place].get(_ONE, algebra.zero) for name in names}
    return {name: algebra.expression(x).xreplace(meanings) for name, x in values.items()}
