"""Exact statistics of a polynomial: an expectation replaces each power of an input by a moment."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import cache, reduce
from itertools import combinations
from operator import add

import sympy as sp

from ..arithmetic.precise import Array
from ..arithmetic.rational import Field, Ratio, common_denominator
from ..core.errors import LimitError, NoClosedFormError
from ..formulas.conditions import degree_bound
from ..formulas.symbols import substitute, symbols_of
from ..laws import Law, LogNormal
from ..polynomials.basis import univariate
from ..polynomials.recurrence import exact_moment

MAX_PRODUCT = 30_000_000
MAX_DEGREE = 100


class PolynomialOutput:
    def __init__(self, formula: sp.Expr, laws: dict[str, Law]) -> None:
        symbols = symbols_of([formula, *(s for law in laws.values() for s in law.symbols.values())])
        self._formula = substitute(formula, symbols)
        self._laws = [law.substitute(symbols) for law in laws.values()]
        self._variables = [symbols.get(name, sp.Symbol(name)) for name in laws]
        self._degrees = [int(degree_bound(formula, {name})) for name in laws]
        total = degree_bound(formula, set(laws))
        size = min(
            math.prod(d + 1 for d in self._degrees), math.comb(int(total) + len(laws), len(laws))
        )
        if max(self._degrees, default=0) > MAX_DEGREE or (
            size > MAX_PRODUCT and sp.count_ops(formula) > 1000
        ):
            raise LimitError(
                f"A polynomial of degree {total:g} is too large for exact statistics. Use verify."
            )
        self._everything = tuple(range(len(laws)))
        self._field = Field([self._formula, *self._variables])
        self._closed = cache(self._closed_variance)
        self._ready = 0

    def _prepare(self, order: int, extra: Iterable[sp.Expr] = ()) -> None:
        """Extend the field by the moments that the output's power `order` needs."""
        self._ready = max(order, self._ready)
        self._moments = [
            [exact_moment(law, k) for k in range(self._ready * degree + 1)]
            for law, degree in zip(self._laws, self._degrees, strict=True)
        ]
        self._field = Field([*(m for row in self._moments for m in row), *extra], self._field)
        self._closed.cache_clear()

    @property
    def _y(self) -> Ratio:
        return self._field.ratio(self._formula)

    def _replace_powers(self, value: Ratio, i: int, moments: Sequence[sp.Expr]) -> Ratio:
        field = self._field
        x, rest, total = field.ratio(self._variables[i]).numerator, value.numerator, field.one * 0
        numerators, denominator = common_denominator([field.ratio(m) for m in moments], field.one)
        for moment in numerators:
            rest, coefficient = divmod(rest, x)
            total += coefficient * moment
        return Ratio.reduced(total, value.denominator * denominator)

    def _expect(self, value: Ratio, over: Iterable[int]) -> Ratio:
        for i in over:
            value = self._replace_powers(value, i, self._moments[i])
        return value

    def _times(self, a: Ratio, b: Ratio) -> Ratio:
        if len(a.numerator) * len(b.numerator) > MAX_PRODUCT:
            raise LimitError(
                f"A polynomial of {len(a.numerator):,} terms is too large for this moment. Use verify."
            )
        return a * b

    def _centred(self) -> Ratio:
        return self._y + self._expect(self._y, self._everything) * self._field.ratio(
            sp.S.NegativeOne
        )

    def _show(self, value: Ratio) -> sp.Expr:
        return self._field.factored(value.numerator) / self._field.factored(value.denominator)

    def mean(self) -> sp.Expr:
        self._prepare(1)
        return self._show(self._expect(self._y, self._everything))

    def central_moment(self, order: int) -> sp.Expr:
        self._prepare(order)
        return self._show(
            self._expect(reduce(self._times, [self._centred()] * order), self._everything)
        )

    def _closed_variance(self, kept: tuple[int, ...]) -> Ratio:
        conditional = self._expect(self._centred(), (i for i in self._everything if i not in kept))
        return self._expect(self._times(conditional, conditional), kept)

    def _fraction(self, signed: Iterable[tuple[int, tuple[int, ...]]]) -> sp.Expr:
        if self._ready < 2:
            self._prepare(2)
        variance = self._closed(self._everything)
        part = reduce(
            add, (self._closed(kept) * self._field.ratio(sp.Integer(sign)) for sign, kept in signed)
        )
        return sp.nan if variance.numerator.is_zero() else self._show(part * variance**-1)

    def share(self, subset: tuple[int, ...]) -> sp.Expr:
        sizes = range(1, len(subset) + 1)
        return self._fraction(
            ((-1) ** (len(subset) - n), part) for n in sizes for part in combinations(subset, n)
        )

    def total_share(self, i: int) -> sp.Expr:
        return self._fraction(
            [(1, self._everything), (-1, self._everything[:i] + self._everything[i + 1 :])]
        )

    def coefficients(self, indices: Array) -> list[sp.Expr]:
        tables = [self._against_basis(i, int(indices[:, i].max())) for i in self._everything]
        self._prepare(1, (m for mixed, _ in tables for row in mixed for m in row))

        @cache
        def projected(index: tuple[int, ...]) -> Ratio:
            i = len(index) - 1
            return (
                self._replace_powers(projected(index[:-1]), i, tables[i][0][index[i]])
                if index
                else self._y
            )

        def norm(index: list[int]) -> sp.Expr:
            return sp.Mul(*(_root(norms[k]) for (_, norms), k in zip(tables, index, strict=True)))

        return [self._show(projected(tuple(index))) / norm(index) for index in indices.tolist()]

    def _against_basis(self, i: int, top: int) -> tuple[list[list[sp.Expr]], list[sp.Expr]]:
        """E(x^k·Ψ_n) for each monic Ψ_n and each power k in the output, and the squared norms."""
        law, x, powers = self._laws[i], sp.Dummy("x"), range(self._degrees[i] + 1)
        polynomials, norms = univariate(law, x, top)
        if isinstance(law, LogNormal):  # tilting by x^k shifts the logarithm's mean by k·σ²
            return [
                [exact_moment(law, k) * (k * law.log_sd**2) ** n for k in powers]
                for n in range(top + 1)
            ], norms
        if law.germ[1] is not None:
            raise NoClosedFormError(
                f"The coefficients under {law} have no closed form. Use verify."
            )
        terms = [sp.Poly(polynomial, x).terms() for polynomial in polynomials]
        return [
            [sp.Add(*(c * exact_moment(law, k + j) for (j,), c in p)) for k in powers]
            for p in terms
        ], norms


def _root(norm: sp.Expr) -> sp.Expr:
    return sp.sqrt(sp.factor(norm))
