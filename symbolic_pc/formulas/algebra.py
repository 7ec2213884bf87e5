"""Exact linear algebra on rational functions, within the limit on work.

The variables are the generators of a `Field`. A generator that is a square root or a `Root` has a
*relation*, which is the polynomial that vanishes at it, as x² − 2 does at √2.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import cached_property, reduce
from typing import Any, TypeAlias

import sympy as sp

from ..arithmetic.rational import Field, Polynomial, Ratio
from ..arithmetic.work_limit import Budget
from ..core.errors import LimitError
from ..core.work import HOW_TO_RAISE, scaled_limit
from .roots import Root

_MAX_TERMS = 3000
"""The most terms in a ratio, since a longer one is of no use. It rises with the limit on work."""

Form: TypeAlias = Mapping[Any, Ratio]
"""A linear combination of unknowns, as the coefficient of each."""


def _too_long(reason: str) -> LimitError:
    return LimitError(
        f"The formula is too long: {reason}. Give some symbols values. Numerical results "
        "(run, expand, lambdify) do not need it."
    )


class Algebra:
    """The arithmetic of a field that holds some expressions, and all those of any `parent`."""

    def __init__(self, expressions: Iterable[sp.Expr], parent: Algebra | None = None) -> None:
        expressions = list(expressions)
        roots = {root for expression in expressions for root in expression.atoms(Root)}
        expressions += [*roots, *(c for root in roots for c in root.coefficients)]
        self.field: Field = Field(expressions, parent.field if parent else None)
        self.ratio = self.field.ratio
        self.zero, self.one = self.ratio(sp.S.Zero), self.ratio(sp.S.One)
        self._budget = Budget(len(self.field.generators), True, _too_long)
        self._max_terms = scaled_limit(_MAX_TERMS)

    def lifted(self, ratio: Ratio) -> Ratio:
        """A ratio of the parent, as a ratio of this algebra."""
        return Ratio(self.field.lift(ratio.numerator), self.field.lift(ratio.denominator))

    def expression(self, ratio: Ratio) -> sp.Expr:
        return self.field.factored_quotient(ratio)

    # Arithmetic

    def times(self, a: Ratio, b: Ratio) -> Ratio:
        if not (a and b):
            return self.zero
        above, below = self._cancel(a.numerator, b.denominator)
        more_above, more_below = self._cancel(b.numerator, a.denominator)
        multiply = self._budget.multiply
        return self._checked(multiply(above, more_above), multiply(below, more_below))

    def over(self, a: Ratio, b: Ratio) -> Ratio:
        return self.times(a, b**-1)

    def plus(self, a: Ratio, b: Ratio) -> Ratio:
        if not (a and b):
            return a or b
        if a.denominator == b.denominator:
            return self._checked(*self._cancel(a.numerator + b.numerator, a.denominator))
        multiply, (left, right) = self._budget.multiply, self._cancel(a.denominator, b.denominator)
        above = multiply(a.numerator, right) + multiply(b.numerator, left)
        return self._checked(*self._cancel(above, multiply(a.denominator, right)))

    def sum(self, terms: Iterable[Ratio]) -> Ratio:
        return reduce(self.plus, terms, self.zero)

    def dot(self, left: Iterable[Ratio], right: Iterable[Ratio]) -> Ratio:
        return self.sum(map(self.times, left, right))

    def _cancel(self, above: Polynomial, below: Polynomial) -> list[Polynomial]:
        return [above, below] if below.is_one() else self._budget.cancel(above, below)

    def _checked(self, above: Polynomial, below: Polynomial) -> Ratio:
        if len(above) + len(below) > self._max_terms:
            raise _too_long(f"it needs more than {self._max_terms:,} terms {HOW_TO_RAISE}")
        return Ratio(above, below)

    # Polynomials in one generator, which no denominator may contain

    def place(self, generator: sp.Expr) -> int:
        return self.field.generators.index(generator)

    def coefficients(self, polynomial: Ratio, generator: sp.Expr) -> list[Ratio]:
        """The coefficients, from the constant term up."""
        x, left, found = self.ratio(generator).numerator, polynomial.numerator, []
        while not left.is_zero():
            left, lowest = divmod(left, x)
            found.append(Ratio(*self._cancel(lowest, polynomial.denominator)))
        return found

    def divided(self, polynomial: Ratio, divisor: Polynomial, place: int) -> tuple[Ratio, Ratio]:
        """The quotient and the remainder, as polynomials in the generator at `place`."""
        degree, multiply = int(divisor.degrees()[place]), self._budget.multiply
        power = self.field.context.gens()[place] ** degree
        lead, left, scale = divisor // power, polynomial.numerator, polynomial.denominator
        quotient = self.zero.numerator
        while left.degrees()[place] >= degree:
            top = left // power
            left = multiply(lead, left) - multiply(top, divisor)
            quotient, scale = multiply(lead, quotient) + top, multiply(scale, lead)
        sign = -1 if scale.leading_coefficient() < 0 else 1
        whole, rest = (self._cancel(sign * part, sign * scale) for part in (quotient, left))
        return self._checked(*whole), self._checked(*rest)

    def shifted(self, coefficients: Sequence[Ratio], to: Ratio, count: int) -> list[Ratio]:
        """The first Taylor coefficients of a polynomial at a point, by Horner's scheme."""
        row, found = list(coefficients), []
        for _ in range(count):
            for i in range(len(row) - 2, -1, -1):
                row[i] = self.plus(row[i], self.times(to, row[i + 1]))
            found.append(row.pop(0) if row else self.zero)
        return found

    def product(self, left: Sequence[Ratio], right: Sequence[Ratio]) -> list[Ratio]:
        """The first coefficients of the product of two power series, given as many of each."""
        return [self.dot(left[: k + 1], right[k::-1]) for k in range(len(left))]

    def laurent(self, above: Sequence[Ratio], below: Sequence[Ratio], power: int) -> Ratio:
        """One coefficient of the Laurent series of a ratio of two power series."""
        zeros = next(i for i, c in enumerate(below) if c)
        lead, *rest = below[zeros:]
        found: list[Ratio] = []
        for k in range(power + zeros + 1):
            known = self.dot(rest, reversed(found))
            found.append(
                self.over(self.plus(above[k] if k < len(above) else self.zero, -known), lead)
            )
        return found[-1] if found else self.zero

    # Relations

    @cached_property
    def relations(self) -> list[tuple[int, Polynomial]]:
        """The place and the relation of each generator that has one."""
        found = []
        for place, generator in enumerate(self.field.generators):
            if isinstance(generator, Root):
                coefficients = list(map(self.ratio, generator.coefficients))
            elif generator.is_Pow and generator.exp == sp.S.Half and not generator.base.is_Symbol:
                coefficients = [-self.ratio(generator.base), self.zero, self.one]
            else:
                continue
            x = Ratio(self.field.context.gens()[place], self.field.one)
            found.append((place, self.sum(c * x**k for k, c in enumerate(coefficients)).numerator))
        return found

    def reduced(self, ratio: Ratio, relations: Iterable[tuple[int, Polynomial]] = ()) -> Ratio:
        """Lower a ratio's degrees by some relations, which by default are the generators' own."""
        for place, relation in relations or self.relations:
            above, below = (
                self.divided(Ratio(part, self.field.one), relation, place)[1]
                for part in (ratio.numerator, ratio.denominator)
            )
            ratio = self.over(above, below)
        return ratio

    def rationalised(
        self,
        ratio: Ratio,
        relations: Iterable[tuple[int, Polynomial]] = (),
        variables: Iterable[sp.Expr] = (),
    ) -> Ratio:
        """The same as `reduced`, but with no root in the denominator.

        If that is a polynomial in some `variables`, only its constant term is cleared. To clear the
        rest would bring in the conjugate factors, and with them false poles.
        """
        at_zero = {self.place(x): 0 for x in variables if x in self.field.generators}
        for relation in relations or self.relations:
            ratio = self.reduced(ratio, [relation])
            first = ratio.denominator.subs(at_zero)
            if first.degrees()[relation[0]] > 0:
                parts = [ratio.numerator, ratio.denominator]
                parts = self._budget.multiply_each(self._conjugates(first, *relation), parts)
                ratio = self.reduced(Ratio(*parts), [relation])
        return ratio

    def _conjugates(self, polynomial: Polynomial, place: int, relation: Polynomial) -> Polynomial:
        """A factor whose product with a polynomial is free of the root that has this relation."""
        generator, degree = self.field.generators[place], int(relation.degrees()[place])
        powers = [self.ratio(generator) ** k for k in range(degree)]
        products = (
            self.divided(x * Ratio(polynomial, self.field.one), relation, place) for x in powers
        )
        columns, system = (
            [self.coefficients(rest, generator) for _, rest in products],
            Elimination(self),
        )
        for k in range(1, degree):
            system.add({j: column[k] for j, column in enumerate(columns) if k < len(column)})
        return self.dot(
            powers, (self.sum(system.form_of(j).values()) for j in range(degree))
        ).numerator

    # Linear equations

    def combination(self, parts: Iterable[tuple[Ratio, Form]]) -> dict[Hashable, Ratio]:
        """The sum of some forms, each times its multiple, without any zero coefficients."""
        found: dict[Hashable, Ratio] = {}
        for multiple, form in parts:
            for unknown, coefficient in form.items():
                term = self.times(multiple, coefficient)
                found[unknown] = self.plus(found.get(unknown, self.zero), term)
        return {unknown: total for unknown, total in found.items() if total}

    def inverse(self, rows: list[list[Ratio]]) -> list[list[Ratio]] | None:
        """The inverse of a matrix, or None if a leading minor is zero."""
        size = len(rows)
        rows = [
            [*row, *(self.one if i == j else self.zero for j in range(size))]
            for i, row in enumerate(rows)
        ]
        for k in range(size):
            if not rows[k][k]:
                return None
            scale = rows[k][k] ** -1
            pivot = [self.times(scale, x) for x in rows[k]]
            rows = [
                pivot
                if i == k
                else [self.plus(x, self.times(-row[k], y)) for x, y in zip(row, pivot, strict=True)]
                for i, row in enumerate(rows)
            ]
        return [row[size:] for row in rows]


class Elimination:
    """Homogeneous linear equations, which are solved as they are added.

    `tidy` is applied to each new coefficient, so that one which is zero can be seen to be.
    """

    def __init__(self, algebra: Algebra, tidy: Callable[[Ratio], Ratio] = lambda x: x) -> None:
        self._algebra, self._tidy = algebra, tidy
        self.solved: dict[Any, Form] = {}
        """Each unknown that has been solved for, as a form in the others, which are *free*."""

    def form_of(self, unknown: Hashable) -> Form:
        return self.solved.get(unknown, {unknown: self._algebra.one})

    def in_free_unknowns(self, form: Form) -> dict[Hashable, Ratio]:
        return self._combination((c, self.form_of(x)) for x, c in form.items())

    def _combination(self, parts: Iterable[tuple[Ratio, Form]]) -> dict[Hashable, Ratio]:
        found = self._algebra.combination(parts)
        return {x: tidied for x, c in found.items() if (tidied := self._tidy(c))}

    def add(self, equation: Form, keep: Iterable[Hashable] = ()) -> bool:
        """Solve an equation for an unknown that is not to be kept free. Say if there was one."""
        left = self.in_free_unknowns(equation)
        if not (choices := [x for x in left if x not in keep]):
            return False
        pivot = min(choices, key=lambda x: len(left[x].numerator) + len(left[x].denominator))
        value = self._combination([(-(left.pop(pivot) ** -1), left)])
        for x, form in self.solved.items():
            if pivot in form:
                rest = {y: c for y, c in form.items() if y != pivot}
                self.solved[x] = self._combination(
                    [(self._algebra.one, rest), (form[pivot], value)]
                )
        self.solved[pivot] = value
        return True

    def free(self, unknown: Hashable, keep: Sequence[Hashable]) -> bool:
        """Make an unknown free, in place of one that is not to be kept. Say if it now is."""
        form = self.form_of(unknown)
        if unknown not in self.solved or all(x in keep for x in form):
            return unknown not in self.solved
        del self.solved[unknown]
        return self.add({**form, unknown: -self._algebra.one}, [*keep, unknown])
