"""Exact algebra on rational functions in FLINT, with conversions to and from sympy.

A *field* is the set of fractions of integer polynomials in some *generators*. A generator is a
symbol, or anything that is not rational in the symbols, such as exp(−λD) or an integral. FLINT
knows no identity between generators, so "lowest terms" ignores those.
"""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, cached_property, reduce
from operator import add, mul
from typing import NamedTuple, TypeAlias

import flint
import sympy as sp
from sympy.polys.rings import PolyElement, PolyRing

from ..core.errors import DomainError

Polynomial: TypeAlias = flint.fmpz_mpoly

_MAX_SHARED_POWER = 24
"""The highest power of a shared generator. exp(−λ) and exp(−2λ) share one, but sharing one with
exp(−713λ/1000) would make the degrees too high.
"""
_MAX_FACTORED_TERMS = 5000
"""A polynomial with this many terms or more is not factored for display, to save time."""
_REMEMBERED_EXPRESSIONS = 40
"""How many of its latest conversions to sympy a field keeps, since outputs share denominators."""


@dataclass(frozen=True)
class Ratio:
    """A fraction of polynomials in lowest terms."""

    numerator: Polynomial
    denominator: Polynomial

    @staticmethod
    def reduced(numerator: Polynomial, denominator: Polynomial) -> Ratio:
        """The fraction in lowest terms, with a denominator whose leading term is positive."""
        if denominator.is_zero():
            raise DomainError("A formula divides by zero, whatever the parameters are.")
        common = numerator.gcd(denominator)
        if denominator.leading_coefficient() < 0:
            common = -common
        return Ratio(numerator / common, denominator / common)

    def __add__(self, other: Ratio) -> Ratio:
        common = self.denominator.gcd(other.denominator)
        left, right = other.denominator / common, self.denominator / common
        numerator = self.numerator * left + other.numerator * right
        return Ratio.reduced(numerator, self.denominator * left)

    def __neg__(self) -> Ratio:
        return Ratio(-self.numerator, self.denominator)

    def __sub__(self, other: Ratio) -> Ratio:
        return self + -other

    def __truediv__(self, other: Ratio) -> Ratio:
        return self * other**-1

    def __bool__(self) -> bool:
        return not self.numerator.is_zero()

    def __mul__(self, other: Ratio) -> Ratio:
        return Ratio.reduced(self.numerator * other.numerator, self.denominator * other.denominator)

    def __pow__(self, exponent: int) -> Ratio:
        above, below = self.numerator ** abs(exponent), self.denominator ** abs(exponent)
        return Ratio(above, below) if exponent >= 0 else Ratio.reduced(below, above)


def common_denominator(ratios: list[Ratio], one: Polynomial) -> tuple[list[Polynomial], Polynomial]:
    """The numerators of the ratios over their least common denominator, and that denominator."""
    denominator = one
    for ratio in ratios:
        if not ratio.denominator.is_one():
            denominator *= ratio.denominator / denominator.gcd(ratio.denominator)
    return [r.numerator * (denominator / r.denominator) for r in ratios], denominator


class _Power(NamedTuple):
    """The value base^(unit·multiple).

    If `unit` is None, it is a whole power of a rational formula, which needs no generator.
    """

    base: sp.Expr
    unit: sp.Expr | None
    multiple: sp.Rational


def _is_arithmetic(expression: sp.Expr) -> bool:
    is_whole_power = expression.is_Pow and expression.exp.is_Integer
    return bool(expression.is_Add or expression.is_Mul or is_whole_power)


def _powers(atom: sp.Expr) -> Iterator[_Power]:
    """Write an irrational part as a product of powers, one for each term of its exponent."""
    base, exponent = atom.as_base_exp()
    for term in sp.Add.make_args(sp.expand_mul(exponent)):
        count, unit = term.as_coeff_Mul(rational=True)
        if unit == 1 and (base.is_Rational or _is_arithmetic(base)):
            yield _Power(base, None, sp.floor(count))
            count -= sp.floor(count)
        if count:
            yield _Power(base, unit, count)


def _powers_in(expressions: Iterable[sp.Expr]) -> dict[tuple[sp.Expr, sp.Expr], set[sp.Rational]]:
    """For each base and unit that needs a generator, the multiples with which it occurs."""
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
        for base, unit, count in _powers(node):
            if unit is None:
                stack.append(base)
            else:
                counts[base, unit].add(count)
    return counts


def _symbols_first(key: tuple[sp.Expr, sp.Expr]) -> tuple[object, ...]:
    base, unit = key
    if base.is_Symbol and unit == 1:
        return 0, base.name
    return 1, sp.default_sort_key(base), sp.default_sort_key(unit)


class Field:
    """A field of rational functions that holds the given expressions, and any `parent` field."""

    def __init__(self, expressions: Iterable[sp.Expr], parent: Field | None = None) -> None:
        self.roots: list[_Power] = list(parent.roots) if parent else []
        """The generators as powers. Each power in the expressions is a whole power of one."""
        counts = _powers_in(expressions)
        for key in sorted(counts, key=_symbols_first):
            self._add_generators(*key, counts[key])
        self.generators = tuple(base ** (unit * count) for base, unit, count in self.roots)
        names = tuple(f"x{i}" for i in range(max(1, len(self.generators))))
        self.context = flint.fmpz_mpoly_ctx.get(names, "lex")
        self.one = self.context.constant(1)
        self._ratios: dict[sp.Expr, Ratio] = {}
        self._expressions: deque[tuple[Polynomial, sp.Expr]] = deque(maxlen=_REMEMBERED_EXPRESSIONS)

    def _add_generators(self, base: sp.Expr, unit: sp.Expr, counts: set[sp.Rational]) -> None:
        new = sorted(
            (c for c in counts if not self._as_generator_powers(_Power(base, unit, c))), key=abs
        )
        if not new:
            return
        divisor = sp.Rational(math.gcd(*(c.p for c in new)), math.lcm(*(c.q for c in new)))
        if max(new) < 0:
            divisor = -divisor
        shared = abs(new[-1] / divisor) <= _MAX_SHARED_POWER
        self.roots += [_Power(base, unit, count) for count in ([divisor] if shared else new)]

    def _as_generator_powers(self, power: _Power) -> list[tuple[int, int]]:
        """The ways to write a power as a generator's index and a whole exponent."""
        return [
            (i, int(power.multiple / root.multiple))
            for i, root in enumerate(self.roots)
            if root[:2] == power[:2] and (power.multiple / root.multiple).is_Integer
        ]

    def ratio(self, expression: sp.Expr, values: Mapping[sp.Expr, Ratio] | None = None) -> Ratio:
        """Convert an expression to a ratio of this field, with `values` for some symbols."""
        if values and expression in values:
            return values[expression]
        if expression.is_Rational:
            return Ratio(self.one * int(expression.p), self.one * int(expression.q))
        if expression not in self._ratios:
            self._ratios[expression] = self._compound(expression, values)
        return self._ratios[expression]

    def _compound(self, expression: sp.Expr, values: Mapping[sp.Expr, Ratio] | None) -> Ratio:
        if expression.is_Add or expression.is_Mul:
            parts = (self.ratio(argument, values) for argument in expression.args)
            return reduce(add if expression.is_Add else mul, parts)
        if _is_arithmetic(expression):
            return self.ratio(expression.base, values) ** int(expression.exp)
        return reduce(mul, (self._power(power, values) for power in _powers(expression)))

    def _power(self, power: _Power, values: Mapping[sp.Expr, Ratio] | None) -> Ratio:
        if power.unit is None:
            return self.ratio(power.base, values) ** int(power.multiple)
        index, exponent = min(self._as_generator_powers(power), key=lambda pair: abs(pair[1]))
        return Ratio(self.context.gens()[index], self.one) ** exponent

    def lift(self, polynomial: Polynomial) -> Polynomial:
        """Convert a polynomial of the parent field to one of this field."""
        if polynomial.context() is self.context:
            return polynomial
        return polynomial.project_to_context(self.context)

    @cached_property
    def ring(self) -> PolyRing:
        """sympy's own ring of polynomials in the same generators."""
        return PolyRing(self.generators, sp.ZZ)

    def ring_element(self, polynomial: Polynomial) -> PolyElement:
        """A polynomial in sympy's ring, which is far cheaper to build than an expression."""
        size, convert = len(self.generators), sp.ZZ.dtype
        coefficients = polynomial.coeffs()
        if convert is not flint.fmpz:
            coefficients = [convert(int(c)) for c in coefficients]
        exponents = [tuple(map(int, monomial[:size])) for monomial in polynomial.monoms()]
        return self.ring.zero.new(dict(zip(exponents, coefficients, strict=True)))

    @property
    def weight(self) -> int:
        """Roughly the cost of building and printing a term, relative to one of plain symbols."""
        return 1 if all(generator.is_Symbol for generator in self.generators) else 3

    def expression(self, polynomial: Polynomial) -> sp.Expr:
        """A polynomial as a sympy expression."""
        # Outputs mostly share their denominator, so it is built once.
        for known, expression in self._expressions:
            if known == polynomial:
                return expression
        power = cache(lambda i, k: self.generators[i] ** k)
        terms = (
            sp.Mul(sp.Integer(int(c)), *(power(i, int(k)) for i, k in enumerate(monomial) if k))
            for monomial, c in polynomial.terms()
        )
        expression = sp.Add(*terms)
        self._expressions.append((polynomial, expression))
        return expression

    def quotient(self, ratio: Ratio) -> sp.Expr:
        """A ratio as a sympy expression, multiplied out."""
        above, below = _with_fewest_minus_signs(ratio)
        return self.expression(above) / self.expression(below)

    def _factored(self, polynomial: Polynomial) -> sp.Expr:
        """The polynomial as a product, if that is shorter to write."""
        split = short_factors(polynomial) if len(polynomial) > 1 else None
        if split is None:
            return self.expression(polynomial)
        number, factors = split
        powers = []
        for factor, power in factors:
            sign = _usual_sign(factor)
            number *= sign**power
            powers.append(self.expression(sign * factor) ** power)
        return product(number, powers)

    def factored_quotient(self, ratio: Ratio) -> sp.Expr:
        """A ratio as a sympy expression, factored where that is shorter."""
        above, below = _with_fewest_minus_signs(ratio)
        return self._factored(above) / self._factored(below)


class Factored(NamedTuple):
    """A factorisation: a rational number, and pairs of a polynomial and its power."""

    number: sp.Rational
    factors: list[tuple[Polynomial, int]]


def irreducible_factors(polynomial: Polynomial) -> Factored:
    """A polynomial's factors, each with a positive leading term, in a reproducible order.

    All factoring goes through here. python-flint 0.9 raises OverflowError while it sorts integer
    factors with a coefficient of 2³¹ or more, so they are found over the rationals.
    """
    context = polynomial.context()
    rational = flint.fmpq_mpoly_ctx.get(context.names(), context.ordering())
    content, found = flint.fmpq_mpoly(polynomial, rational).factor()
    number, factors = sp.Rational(int(content.p), int(content.q)), []
    for factor, power in found:
        scale = math.lcm(*(int(c.q) for c in factor.coeffs()))
        factors.append((context.from_dict({m: (c * scale).p for m, c in factor.terms()}), power))
        number /= scale ** int(power)
    factors.sort(key=lambda pair: (pair[1], list(pair[0].terms())))
    return Factored(number, [(factor, int(power)) for factor, power in factors])


def short_factors(polynomial: Polynomial) -> Factored | None:
    """The irreducible factors, or None if they are longer to write or too expensive to find."""
    if len(polynomial) >= _MAX_FACTORED_TERMS:
        return None
    found = irreducible_factors(polynomial)
    terms = sum(len(factor) for factor, _ in found.factors if len(factor) > 1)
    return found if terms <= len(polynomial) + 1 else None


def factors_of(
    ratio: Ratio, split: Callable[[Polynomial], Factored | None] = irreducible_factors
) -> Factored:
    """The factors of a ratio, in which those of the denominator have negative powers.

    `split` factors one polynomial. Where it returns None, that polynomial is kept whole.
    """
    number, found = sp.S.One, []
    for polynomial, side in ((ratio.numerator, 1), (ratio.denominator, -1)):
        content, factors = split(polynomial) or Factored(sp.S.One, [(polynomial, 1)])
        number *= content**side
        found += [(factor, side * power) for factor, power in factors]
    return Factored(number, found)


def product(number: sp.Rational, factors: Iterable[sp.Expr]) -> sp.Expr:
    """Multiply a number by some factors, without letting sympy distribute it over a lone sum."""
    whole = sp.Mul(*factors)
    if whole.is_Add and number.is_Number and abs(number) not in (0, 1, sp.nan):
        return sp.Mul(number, whole, evaluate=False)
    return number * whole


def _usual_sign(*polynomials: Polynomial) -> int:
    """The sign, 1 or −1, that most of the polynomials' terms have."""
    return -1 if sum(1 if c > 0 else -1 for p in polynomials for c in p.coeffs()) < 0 else 1


def _with_fewest_minus_signs(ratio: Ratio) -> tuple[Polynomial, Polynomial]:
    """The numerator and the denominator, both negated if most of their terms are negative."""
    sign = _usual_sign(ratio.numerator, ratio.denominator)
    return sign * ratio.numerator, sign * ratio.denominator


def tidy(expression: sp.Expr) -> sp.Expr:
    """An expression over one denominator, in lowest terms, and factored where that is shorter."""
    field = Field([expression])
    return field.factored_quotient(field.ratio(expression))
