"""Bounding a formula over an *orthant*, which takes one half of each input's law.

A *monomial* is a positive number times a power of each input's size, and of the exponential of its
distance from the centre; ``halves.py`` defines those. All these variables are at least 1. A value's
`Growth` holds its sign if that is known, monomials whose sum is at least its size, and monomials
each of which is at most its size.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from functools import reduce
from typing import NamedTuple, TypeAlias

import sympy as sp
from flint import arb

from ...arithmetic.balls import Ball, of_fraction, outward
from .constants import ball

Powers: TypeAlias = tuple[Fraction, ...]
"""The exponents of a monomial: for each input, the power of its size and then its rate."""
Monomials: TypeAlias = dict[Powers, Ball]
"""Monomials with their factors. A factor is a ball, of which an upper bound uses only the upper
end, and a lower bound only the lower.
"""

_MAX_MONOMIALS = 24
"""The most monomials in a bound. Products multiply their number, so any more are merged."""


class Growth(NamedTuple):
    sign: int
    """1 or −1 if the value times this is never negative, and otherwise 0."""
    upper: Monomials | None
    """Monomials whose sum is at least the size of the value, or None if there is no bound."""
    lower: Monomials


UNBOUNDED = Growth(0, None, {})


def exponent_range(number: sp.Expr) -> tuple[Fraction, Fraction]:
    """Fractions between which a constant lies."""
    if number.is_Rational:
        return Fraction(number.p, number.q), Fraction(number.p, number.q)
    low, high = outward(ball(number))
    return Fraction(low), Fraction(high)


def _within(small: Powers, large: Powers) -> bool:
    return all(map(operator.le, small, large))


def _plus(a: Powers, b: Powers) -> Powers:
    return tuple(map(operator.add, a, b))


def _minus(a: Powers, b: Powers) -> Powers:
    return tuple(map(operator.sub, a, b))


def collapsed(upper: Monomials) -> tuple[Powers, Ball]:
    """A single monomial that is at least the sum of the given ones."""
    return tuple(map(max, zip(*upper, strict=True))), sum(upper.values())


def _share(upper: Monomials | None, lower: Monomials) -> Ball:
    """A constant that bounds the ratio of two values, which may be infinite."""
    if upper is None:
        return arb.pos_inf()
    found = arb(0)
    for powers, factor in upper.items():
        ratios = [(factor / c).upper() for other, c in lower.items() if _within(powers, other)]
        found += min(ratios, default=arb.pos_inf())
    return found


class Calculus:
    """The rules that give the growth of a sum, product or power from that of its parts. `cost` says
    how hard a monomial is to integrate, and only guides the choice among valid bounds.
    """

    def __init__(self, variables: int, cost: Callable[[Powers], float]) -> None:
        self.flat: Powers = (Fraction(0),) * variables
        self.cost = cost
        self.one = self.between(arb(1), arb(1))

    def between(self, a: Ball, b: Ball, powers: Powers | None = None) -> Growth:
        """The growth of a number between two balls, times a monomial with the given powers."""
        if not (a.is_finite() and b.is_finite()):
            return UNBOUNDED
        powers = powers or self.flat
        sign = 1 if a >= 0 and b >= 0 else -1 if a <= 0 and b <= 0 else 0
        least = a.abs_lower().min(b.abs_lower()).lower()
        most = a.abs_upper().max(b.abs_upper()).upper()
        return Growth(sign, {powers: most}, {powers: least} if sign and least > 0 else {})

    def _summed(self, terms: Iterable[tuple[Powers, Ball]]) -> Monomials:
        found: Monomials = {}
        for powers, factor in terms:
            found[powers] = found.get(powers, 0) + factor
        if len(found) > _MAX_MONOMIALS:  # each goes into one that grows at least as fast
            kept: Monomials = {}
            for powers in sorted(found, key=sum, reverse=True):
                host = next((other for other in kept if _within(powers, other)), powers)
                kept[host] = kept.get(host, 0) + found[powers]
            found = kept if len(kept) <= _MAX_MONOMIALS else dict([collapsed(kept)])
        return found

    def _best(self, terms: Iterable[tuple[Powers, Ball]]) -> Monomials:
        """Keep those lower bounds that no other one beats everywhere."""
        kept: Monomials = {}
        for powers, factor in sorted(terms, key=lambda t: (sum(t[0]), float(t[1])), reverse=True):
            beaten = any(_within(powers, other) and not factor > 2 * c for other, c in kept.items())
            if len(kept) < _MAX_MONOMIALS and not beaten and powers not in kept:
                kept[powers] = factor
        return kept

    def least(self, lowers: Sequence[Monomials]) -> Monomials:
        """A lower bound on whichever of several values is the least."""
        if not all(lowers):
            return {}
        chosen = [self.largest_of(lower) for lower in lowers]
        powers = tuple(map(min, zip(*(powers for powers, _ in chosen), strict=True)))
        return {powers: reduce(arb.min, (factor.lower() for _, factor in chosen))}

    def largest_of(self, lower: Monomials) -> tuple[Powers, Ball]:
        """The monomial of a lower bound whose reciprocal is the easiest to integrate."""
        return min(lower.items(), key=lambda term: self.cost(_minus(self.flat, term[0])))

    def product(self, a: Growth, b: Growth) -> Growth:
        def pairs(x: Monomials, y: Monomials) -> Iterable[tuple[Powers, Ball]]:
            return ((_plus(p, q), c * d) for p, c in x.items() for q, d in y.items())

        upper = (
            None if a.upper is None or b.upper is None else self._summed(pairs(a.upper, b.upper))
        )
        return Growth(a.sign * b.sign, upper, self._best(pairs(a.lower, b.lower)))

    def quotient(self, a: Growth, b: Growth) -> Growth:
        """The growth of a/b. Each monomial of a is divided by whichever of b leaves the least
        cost.
        """
        upper, lower = None, {}
        if a.upper is not None and b.lower:
            upper = self._summed(
                min(
                    ((_minus(p, q), c / d) for q, d in b.lower.items()),
                    key=lambda term: self.cost(term[0]),
                )
                for p, c in a.upper.items()
            )
        if b.upper is not None and (most := collapsed(b.upper))[1] > 0:
            lower = {_minus(p, most[0]): c / most[1] for p, c in a.lower.items()}
        return Growth(a.sign * b.sign, upper, lower)

    def upper_of_sum(self, terms: Sequence[Growth]) -> Monomials | None:
        uppers = [term.upper for term in terms if term.upper is not None]
        if len(uppers) < len(terms):
            return None
        return self._summed(item for upper in uppers for item in upper.items())

    def sum(self, terms: Sequence[Growth]) -> Growth:
        """The growth of a sum. Its sign is known if the terms of one sign outweigh all the
        others.
        """
        upper = self.upper_of_sum(terms)
        for sign in (1, -1):
            lower = self._best(item for t in terms if t.sign == sign for item in t.lower.items())
            rest = [term for term in terms if term.sign != sign]
            if not rest:
                return Growth(sign, upper, lower)
            share = _share(self.upper_of_sum(rest), lower)
            if share <= 1:
                kept = {p: c * (1 - share) for p, c in lower.items()} if share < 1 else {}
                return Growth(sign, upper, kept)
        return Growth(0, upper, {})

    def greatest(self, value: Growth) -> Ball:
        """A constant that bounds a value's size. It is infinite if the value may grow."""
        if value.upper is None or not all(_within(powers, self.flat) for powers in value.upper):
            return arb.pos_inf()
        return sum(value.upper.values(), arb(0)).upper()

    def power(self, base: Growth, least: Fraction, most: Fraction) -> Growth:
        """The growth of |base|^p, for any exponent p between `least` and `most`."""

        def raised(
            powers: Powers, factor: Ball, pick: Callable[..., Fraction]
        ) -> tuple[Powers, Ball]:
            ends = [factor ** of_fraction(exponent) for exponent in (least, most)]
            outer = ends[0].max(ends[1]) if pick is max else ends[0].min(ends[1])
            return tuple(pick(p * least, p * most) for p in powers), outer

        if least < 0:
            inverse = self.quotient(self.one, self.power(base, max(-most, Fraction(0)), -least))
            return (
                inverse
                if most <= 0
                else self.either([inverse, self.power(base, Fraction(0), most)])
            )
        upper = None
        if base.upper is not None:  # a sum is at most its count times its largest term
            count = len(base.upper)
            upper = self._summed(raised(p, (count * c).upper(), max) for p, c in base.upper.items())
        return Growth(
            1, upper, self._best(raised(p, c.lower(), min) for p, c in base.lower.items())
        )

    def either(self, values: Sequence[Growth]) -> Growth:
        """The growth of something that is always one of the values, or lies between them."""
        signs = {value.sign for value in values}
        sign = signs.pop() if len(signs) == 1 else 0
        lower = self.least([value.lower for value in values]) if sign else {}
        return Growth(sign, self.upper_of_sum(values), lower)

    def single(self, position: int, power: Fraction) -> Powers:
        """The exponents of the monomial that is a power of just one variable."""
        return tuple(power if i == position else Fraction(0) for i in range(len(self.flat)))


def costs_for(tail_indices: Mapping[int, float]) -> Callable[[Powers], float]:
    """A function that ranks monomials by how hard they are to integrate. `tail_indices` gives, for
    some variables, the power at which their integrals diverge.
    """

    def cost(powers: Powers) -> float:
        shares = [float(p) / tail_indices.get(i, math.inf) for i, p in enumerate(powers)]
        return max(0, *shares) + 1e-3 * sum(max(p, p / 100) for p in map(float, powers))

    return cost
