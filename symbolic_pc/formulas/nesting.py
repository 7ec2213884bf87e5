"""Writing a polynomial with brackets, so that it has few symbols and operations.

A polynomial is collected by the powers of one variable, its coefficients are factored, and their
factors are collected in turn. A *group* is a difference such as 1 − c that the reader would like to
see. It is brought back only where it divides a whole coefficient. So a polynomial in one variable
is never written partly in powers of c and partly in powers of 1 − c.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping
from functools import lru_cache

import sympy as sp
from sympy.core.function import AppliedUndef

from ..arithmetic.rational import (
    Factored,
    Field,
    Polynomial,
    Ratio,
    factors_of,
    product,
    short_factors,
)

_MAX_SEARCHED_TERMS = 60
"""A polynomial with more terms is collected by its variable of highest degree, with no search."""
_MAX_NESTED_TERMS = 1000
"""A polynomial with more terms is left multiplied out, since no one would read it in any form."""
_NESTING = 2
"""The most levels of brackets that are tried within a factor."""


@lru_cache(maxsize=4096)
def size(expression: sp.Expr) -> int:
    """The number of symbols, numbers and operations in an expression. A long name counts as one."""
    return int(expression is not sp.S.NegativeOne) + sum(map(size, expression.args))


class Nester:
    """Writes the ratios of a field in short forms.

    `groups` maps a stand-in symbol to each group, and the field must hold both. A polynomial in one
    of the `variables`, such as a generating function's z, is always collected by its powers, and so
    is one in the terms of a sequence such as u(k).
    """

    def __init__(
        self, field: Field, groups: Mapping[sp.Symbol, sp.Expr], variables: Collection[sp.Expr]
    ) -> None:
        self._field = field
        self._variables = [i for i, x in enumerate(field.generators) if x in variables]
        self._sequences = [i for i, x in enumerate(field.generators) if isinstance(x, AppliedUndef)]
        self._groups: list[tuple[Polynomial, Polynomial]] = []
        self._meanings: dict[sp.Symbol, sp.Expr] = {}
        for symbol, group in groups.items():
            # Parameters are taken to be positive, so 1 − λ/μ has the sign of μ − λ.
            numerator = field.ratio(group).numerator
            if len(numerator) > 1:
                numerator /= numerator.term_content()
                self._groups.append((field.ratio(symbol).numerator, numerator))
            if len(numerator) == 2:  # a longer group only decides a sign
                self._meanings[symbol] = field.expression(numerator)
        self._known: dict[tuple[str, int], sp.Expr] = {}

    def oriented(self, ratio: Ratio) -> Factored:
        """Factor a ratio, and choose the sign of each factor for easy reading.

        A factor gets the sign that makes it a group, or else that of most of its terms. If that
        leaves a minus sign in front of the whole, one factor with mixed signs absorbs it.
        """
        number, factors = factors_of(ratio, short_factors)
        signs = [self._sign(factor) for factor, _ in factors]
        for (sign, _), (_, power) in zip(signs, factors, strict=True):
            number *= sign ** abs(power)
        mixed = [i for i, (_, doubt) in enumerate(signs) if doubt and factors[i][1] % 2]
        # A factor that ends in −1 is likely to be minus a chance, as a + b − 1 is.
        origin = [0] * len(self._field.one.degrees())
        turned = [i for i in mixed if signs[i][0] * factors[i][0](*origin) == -1]
        turned.sort(key=lambda i: -signs[i][1])
        if number < 0 and mixed:
            place = turned.pop(0) if turned else max(mixed, key=lambda i: signs[i][1])
            signs[place], number = (-signs[place][0], 0), -number
        for place in turned[: len(turned) // 2 * 2]:
            signs[place] = -signs[place][0], 0
        return Factored(number, [(s * f, k) for (s, _), (f, k) in zip(signs, factors, strict=True)])

    def _sign(self, factor: Polynomial) -> tuple[int, float]:
        """The better sign for a factor, and the share of its terms that suggest the other one.

        A generating function's factor is judged by its value at z = 0, since it keeps that sign
        between 0 and 1 unless it has a root there.
        """
        for sign in (1, -1):
            if any(sign * factor == group for _, group in self._groups):
                return sign, 0
        if (start := factor.subs(dict.fromkeys(self._variables, 0))) not in (0, factor):
            sign, doubt = self._sign(start)
            return sign, max(doubt, 1 / len(factor)) if min(factor.coeffs()) < 0 else 0
        signs = [1 if c > 0 else -1 for c in factor.coeffs()]
        sign = signs[-1] if sum(signs) == 0 else 1 if sum(signs) > 0 else -1
        return sign, signs.count(-sign) / len(signs)

    def polynomial(self, polynomial: Polynomial) -> sp.Expr:
        """Write one factor in the shortest form that is found."""
        if not 2 < len(polynomial) <= _MAX_NESTED_TERMS:
            return self._field.expression(polynomial)
        degrees = polynomial.degrees()
        index = next((i for i in (*self._variables, *self._sequences) if degrees[i] > 0), None)
        if index is None and len(polynomial) > _MAX_SEARCHED_TERMS:
            index = degrees.index(max(degrees))
        if index is not None:
            x, terms = polynomial.context().gens()[index], []
            for part in _split(polynomial, index):
                # The power is taken out here, since a part is not factored if that lengthens it.
                power = x ** part.degrees()[index]
                number, factors = self.oriented(Ratio(part / power, self._field.one))
                terms.append(
                    product(number, (self.polynomial(f) ** k for f, k in [(power, 1), *factors]))
                )
            return sp.Add(*terms)
        grouped = polynomial
        for symbol, group in self._groups:
            grouped = _with_group(grouped, symbol, group) if len(group) == 2 else grouped
        forms = [self._product(grouped, _NESTING)] if grouped != polynomial else []
        return min([*forms, self._nested(polynomial, _NESTING)], key=size).xreplace(self._meanings)

    def _nested(self, polynomial: Polynomial, depth: int) -> sp.Expr:
        """Collect a polynomial by the powers of whichever generator gives the shortest form."""
        key = str(polynomial), depth
        if key not in self._known:
            forms = [self._field.expression(polynomial)]
            used = [i for i, degree in enumerate(polynomial.degrees()) if degree > 0]
            if depth and len(polynomial) > 2 and len(used) > 1:
                for index in used:
                    parts = _split(polynomial, index)
                    forms.append(sp.Add(*(self._product(part, depth - 1) for part in parts)))
            self._known[key] = min(forms, key=size)
        return self._known[key]

    def _product(self, polynomial: Polynomial, depth: int) -> sp.Expr:
        number, factors = self.oriented(Ratio(polynomial, self._field.one))
        return product(number, (self._nested(f, depth) ** k for f, k in factors))


def _split(polynomial: Polynomial, *indices: int) -> list[Polynomial]:
    """Split a polynomial into parts, in each of which some generators have fixed powers."""
    parts: dict[tuple[int, ...], dict[tuple[int, ...], int]] = defaultdict(dict)
    for powers, coefficient in polynomial.terms():
        parts[tuple(powers[i] for i in indices)][powers] = coefficient
    return [polynomial.context().from_dict(terms) for terms in parts.values()]


def _with_group(polynomial: Polynomial, symbol: Polynomial, group: Polynomial) -> Polynomial:
    """Put a symbol for the group wherever that divides a coefficient of the other generators."""
    result = polynomial * 0
    for part in _split(polynomial, *(i for i, degree in enumerate(group.degrees()) if not degree)):
        while part % group == 0:
            part = part / group * symbol
        result += part
    return result
