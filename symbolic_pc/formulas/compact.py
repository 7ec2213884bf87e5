"""Short ways to write a ratio of polynomials: factored, nested, and with its signs in order.

A *group* is a difference that the user wrote, such as 1 − c. Terms are paired off to bring it back.
Among equal forms the one with the fewest symbols and operations is taken.
"""

from __future__ import annotations

from functools import lru_cache

import sympy as sp

from ..arithmetic.rational import Factored, Field, Polynomial, Ratio, product, short_factors

_MAX_NESTED_TERMS = 60
_NESTING = 2


@lru_cache(maxsize=4096)
def size(expression: sp.Expr) -> int:
    """Its symbols, numbers and operations. A name counts for one, however long it is."""
    return int(expression is not sp.S.NegativeOne) + sum(map(size, expression.args))


def _factors_of(ratio: Ratio) -> Factored:
    """Those below the line have negative powers."""
    found, number = [], sp.S.One
    for polynomial, side in ((ratio.numerator, 1), (ratio.denominator, -1)):
        content, factors = short_factors(polynomial) or Factored(sp.S.One, [(polynomial, 1)])
        number *= content**side
        found += [(factor, side * power) for factor, power in factors]
    return Factored(number, found)


def rough_size(ratio: Ratio) -> int:
    """Much as `size`, for the factored form, without writing it out."""
    monomials = (m for factor, _ in _factors_of(ratio).factors for m in factor.monoms())
    return sum(1 + sum(min(int(power), 2) for power in monomial) for monomial in monomials)


class Compactor:
    """Writes the ratios of a field, which must hold the groups and a stand-in for each."""

    def __init__(self, field: Field, groups: dict[sp.Symbol, sp.Expr]) -> None:
        self._field, self._meanings = field, groups
        self._groups = [
            (field.ratio(symbol).numerator, field.ratio(group).numerator)
            for symbol, group in groups.items()
            if field.ratio(group).denominator.is_one()
        ]
        self._known: dict[tuple[str, int], sp.Expr] = {}

    def oriented(self, ratio: Ratio) -> Factored:
        """Each factor has the sign of a group or of most of its terms, and the whole has none."""
        number, factors = _factors_of(ratio)
        signs = [self._sign(factor) for factor, _ in factors]
        for (sign, _), (_, power) in zip(signs, factors, strict=True):
            number *= sign ** abs(power)
        mixed = [i for i, (_, doubt) in enumerate(signs) if doubt and factors[i][1] % 2]
        if number < 0 and mixed:
            place = max(mixed, key=lambda i: signs[i][1])
            signs[place], number = (-signs[place][0], 0), -number
        return Factored(number, [(s * f, k) for (s, _), (f, k) in zip(signs, factors, strict=True)])

    def _sign(self, factor: Polynomial) -> tuple[int, float]:
        """The better sign, and the share of the terms that speak against it."""
        for sign in (1, -1):
            if any(sign * factor == group for _, group in self._groups):
                return sign, 0.01
        signs = [1 if c > 0 else -1 for c in factor.coeffs()]
        sign = signs[-1] if sum(signs) == 0 else 1 if sum(signs) > 0 else -1
        return sign, signs.count(-sign) / len(signs)

    def polynomial(self, polynomial: Polynomial) -> sp.Expr:
        """One factor, in its shortest form."""
        if not 2 < len(polynomial) <= _MAX_NESTED_TERMS:
            return self._field.expression(polynomial)
        paired = polynomial
        for symbol, group in self._groups:
            paired = _paired(paired, symbol, group) if len(group) == 2 else paired
        forms = [self._product(paired, _NESTING)] * (paired != polynomial)
        return min([*forms, self._nested(polynomial, _NESTING)], key=size).xreplace(self._meanings)

    def _nested(self, polynomial: Polynomial, depth: int) -> sp.Expr:
        """Collected by the powers of whichever generator serves best."""
        key = str(polynomial), depth
        if key not in self._known:
            forms = [self._field.expression(polynomial)]
            for x, degree in zip(polynomial.context().gens(), polynomial.degrees(), strict=True):
                if depth and degree > 0 and len(polynomial) > 2:
                    parts = (polynomial // x**k % x * x**k for k in range(degree + 1))
                    forms.append(sp.Add(*(self._product(p, depth - 1) for p in parts if p != 0)))
            self._known[key] = min(forms, key=size)
        return self._known[key]

    def _product(self, polynomial: Polynomial, depth: int) -> sp.Expr:
        number, factors = self.oriented(Ratio(polynomial, self._field.one))
        return product(number, (self._nested(f, depth) ** k for f, k in factors))


def _paired(polynomial: Polynomial, symbol: Polynomial, group: Polynomial) -> Polynomial:
    """With the symbol for each pair of terms that is a multiple of the group."""
    context = polynomial.context()
    (first, a), (second, b) = group.terms()
    while True:
        terms = dict(polynomial.terms())
        for powers, c in terms.items():
            rest = tuple(p - q for p, q in zip(powers, first, strict=True))
            other = terms.get(tuple(p + q for p, q in zip(rest, second, strict=True)), 0)
            times = min(abs(c) // abs(a), abs(other) // abs(b))
            if min(rest) >= 0 and times and (c * a > 0) == (other * b > 0):
                multiple = context.from_dict({rest: times if c * a > 0 else -times})
                polynomial = polynomial + multiple * (symbol - group)
                break
        else:
            return polynomial
