"""Rational functions in FLINT, to and from sympy.

Whatever is not rational in the symbols, such as exp(−λD) or an integral, becomes one more variable.
"""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, cached_property, reduce
from operator import add, mul
from typing import Any

import flint
import sympy as sp

from ..core.errors import DomainError

Polynomial = Any  # flint.fmpz_mpoly

# exp(−λ) and exp(−2λ) share a variable; exp(−λ) and exp(−713λ/1000) would need too high a power of one.
_MAX_SHARED_POWER = 24


@dataclass(frozen=True)
class Ratio:
    """A fraction of polynomials in lowest terms."""

    numerator: Polynomial
    denominator: Polynomial

    @staticmethod
    def reduced(numerator: Polynomial, denominator: Polynomial) -> Ratio:
        if denominator.is_zero():
            raise DomainError("A formula divides by zero, whatever the parameters are.")
        common = numerator.gcd(denominator)
        if denominator.leading_coefficient() < 0:
            common = -common
        return Ratio(numerator / common, denominator / common)

    def __add__(self, other: Ratio) -> Ratio:
        common = self.denominator.gcd(other.denominator)
        left, right = other.denominator / common, self.denominator / common
        return Ratio.reduced(
            self.numerator * left + other.numerator * right, self.denominator * left
        )

    def __mul__(self, other: Ratio) -> Ratio:
        return Ratio.reduced(self.numerator * other.numerator, self.denominator * other.denominator)

    def __pow__(self, exponent: int) -> Ratio:
        parts = (self.numerator ** abs(exponent), self.denominator ** abs(exponent))
        return Ratio(*parts) if exponent >= 0 else Ratio.reduced(*parts[::-1])


def common_denominator(ratios: list[Ratio], one: Polynomial) -> tuple[list[Polynomial], Polynomial]:
    denominator = one
    for ratio in ratios:
        if not ratio.denominator.is_one():
            denominator *= ratio.denominator / denominator.gcd(ratio.denominator)
    return [r.numerator * (denominator / r.denominator) for r in ratios], denominator


def _is_arithmetic(expression: sp.Expr) -> bool:
    return bool(
        expression.is_Add or expression.is_Mul or (expression.is_Pow and expression.exp.is_Integer)
    )


def _powers(atom: sp.Expr) -> Iterator[tuple[sp.Expr, sp.Expr, sp.Rational]]:
    """An atom as a product of base^(tail·count). A tail of None marks a whole power of a formula."""
    base, exponent = atom.as_base_exp()
    for term in sp.Add.make_args(sp.expand_mul(exponent)):
        count, tail = term.as_coeff_Mul(rational=True)
        if tail == 1 and (base.is_Rational or _is_arithmetic(base)):
            yield base, None, sp.floor(count)
            count -= sp.floor(count)
        if count:
            yield base, tail, count


class Field:
    """The rational functions in which some expressions lie. With a parent, an extension of it."""

    def __init__(self, expressions: Iterable[sp.Expr], parent: Field | None = None) -> None:
        counts: dict[tuple[sp.Expr, sp.Expr], set[sp.Rational]] = defaultdict(set)
        seen: set[sp.Expr] = set()
        stack = list(expressions)
        while stack:
            node = stack.pop()
            if node.is_Rational or node in seen:
                continue
            seen.add(node)
            if _is_arithmetic(node):
                stack += node.args
                continue
            for base, tail, count in _powers(node):
                if tail is None:
                    stack.append(base)
                else:
                    counts[base, tail].add(count)
        self._roots: list[tuple[sp.Expr, sp.Expr, sp.Rational]] = (
            list(parent._roots) if parent else []
        )
        for (base, tail), found in sorted(counts.items(), key=lambda item: _order(*item[0])):
            new = sorted((c for c in found if self._variable(base, tail, c) is None), key=abs)
            if new:
                unit = sp.Rational(math.gcd(*(c.p for c in new)), math.lcm(*(c.q for c in new)))
                unit *= -1 if max(new) < 0 else 1
                shared = abs(new[-1] / unit) <= _MAX_SHARED_POWER
                self._roots += [(base, tail, count) for count in ([unit] if shared else new)]
        self.generators = tuple(base ** (tail * unit) for base, tail, unit in self._roots)
        names = tuple(f"x{i}" for i in range(max(1, len(self.generators))))
        self.context = flint.fmpz_mpoly_ctx.get(names, "lex")
        self.one = self.context.constant(1)
        self._known: dict[sp.Expr, Ratio] = {}
        self._expressions: deque[tuple[Polynomial, sp.Expr]] = deque(maxlen=40)

    def _variable(self, base: sp.Expr, tail: sp.Expr, count: sp.Rational) -> tuple[int, int] | None:
        found = [
            (i, int(count / unit))
            for i, (b, t, unit) in enumerate(self._roots)
            if b == base and t == tail and (count / unit).is_Integer
        ]
        return min(found, key=lambda pair: abs(pair[1]), default=None)

    def ratio(self, expression: sp.Expr, values: Mapping[sp.Expr, Ratio] | None = None) -> Ratio:
        """An expression in the field, with `values` standing in for some symbols."""
        if values and expression in values:
            return values[expression]
        if expression.is_Rational:
            return Ratio(self.one * int(expression.p), self.one * int(expression.q))
        if expression not in self._known:
            if expression.is_Add or expression.is_Mul:
                parts = (self.ratio(argument, values) for argument in expression.args)
                result = reduce(add if expression.is_Add else mul, parts)
            elif _is_arithmetic(expression):
                result = self.ratio(expression.base, values) ** int(expression.exp)
            else:
                result = reduce(mul, (self._power(*part, values) for part in _powers(expression)))
            self._known[expression] = result
        return self._known[expression]

    def _power(
        self,
        base: sp.Expr,
        tail: sp.Expr,
        count: sp.Rational,
        values: Mapping[sp.Expr, Ratio] | None,
    ) -> Ratio:
        if tail is None:
            return self.ratio(base, values) ** int(count)
        index, exponent = self._variable(base, tail, count)  # type: ignore[misc]
        return Ratio(self.context.gens()[index], self.one) ** exponent

    def lift(self, polynomial: Polynomial) -> Polynomial:
        """A polynomial of the parent field, in this one."""
        return (
            polynomial
            if polynomial.context() is self.context
            else polynomial.project_to_context(self.context)
        )

    @cached_property
    def ring(self) -> Any:
        return sp.polys.rings.PolyRing(self.generators, sp.ZZ)

    def ring_element(self, polynomial: Polynomial) -> Any:
        element, size, convert = self.ring.zero, len(self.generators), sp.ZZ.dtype
        coefficients = polynomial.coeffs()
        if convert is not flint.fmpz:
            coefficients = [convert(int(c)) for c in coefficients]
        exponents = [tuple(map(int, monomial[:size])) for monomial in polynomial.monoms()]
        return element.new(dict(zip(exponents, coefficients, strict=True)))

    @property
    def weight(self) -> int:
        """Roughly how much dearer a term is to build and to print than one of plain symbols."""
        return 1 if all(generator.is_Symbol for generator in self.generators) else 3

    def expression(self, polynomial: Polynomial) -> sp.Expr:
        # Outputs mostly share their denominator, so it is built once.
        for known, expression in self._expressions:
            if known == polynomial:
                return expression
        power = cache(lambda i, k: self.generators[i] ** k)
        terms = (
            sp.Mul(sp.Integer(int(c)), *(power(i, int(k)) for i, k in enumerate(monomial) if k))
            for monomial, c in polynomial.terms()
        )
        self._expressions.append((polynomial, sp.Add(*terms)))
        return self._expressions[-1][1]

    def quotient(self, ratio: Ratio) -> sp.Expr:
        return self.expression(ratio.numerator) / self.expression(ratio.denominator)

    def factored(self, polynomial: Polynomial) -> sp.Expr:
        """The polynomial as a product, if that is shorter to write."""
        if 1 < len(polynomial) < 5000:
            content, factors = polynomial.factor()
            if sum(len(factor) for factor, _ in factors if len(factor) > 1) <= len(polynomial) + 1:
                parts = [self.expression(factor) ** int(power) for factor, power in factors]
                return sp.core.mul._keep_coeff(sp.Integer(int(content)), sp.Mul(*parts))
        return self.expression(polynomial)


def _order(base: sp.Expr, tail: sp.Expr) -> tuple[Any, ...]:
    plain = base.is_Symbol and tail == 1
    return (0, base.name) if plain else (1, sp.default_sort_key(base), sp.default_sort_key(tail))


def tidy(expression: sp.Expr) -> sp.Expr:
    """An expression over one denominator, in lowest terms, and factored where that is shorter."""
    field = Field([expression])
    ratio = field.ratio(expression)
    return field.factored(ratio.numerator) / field.factored(ratio.denominator)
