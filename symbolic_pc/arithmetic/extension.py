"""Linear algebra over rational functions in which some generators are roots of polynomials.

The generators are those of a `Field`. A *relation* is the polynomial of which such a generator is a
root, as x² − 2 is for √2. Results are reduced by the relations, so that their degrees stay low.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import reduce
from operator import add
from typing import TypeAlias

import sympy as sp

from ..core.errors import LimitError
from ..core.work import HOW_TO_RAISE
from .rational import Field, Polynomial, Ratio

Form: TypeAlias = Mapping[Hashable, Ratio]
"""A linear combination of unknowns, as the coefficient of each."""


class Extension:
    """A field with relations. Each relation involves its own generator and only earlier ones."""

    def __init__(
        self,
        expressions: Iterable[sp.Expr],
        relations: Mapping[sp.Symbol, sp.Expr],
        max_terms: int,
        parent: Field | None = None,
    ) -> None:
        self.field = Field([*expressions, *relations, *relations.values()], parent)
        self.relations, self.max_terms = relations, max_terms
        self.zero, self.one = self.field.ratio(sp.S.Zero), self.field.ratio(sp.S.One)
        self._rules = [
            (self.field.generators.index(x), self.field.ratio(polynomial).numerator)
            for x, polynomial in reversed(list(relations.items()))
        ]

    def with_more(self, expressions: Iterable[sp.Expr]) -> Extension:
        """An extension that also holds these expressions. `lifted` carries ratios over to it."""
        return Extension(expressions, self.relations, self.max_terms, self.field)

    def lifted(self, ratio: Ratio) -> Ratio:
        """A ratio of the extension that this one was made from, as a ratio of this one."""
        return Ratio(self.field.lift(ratio.numerator), self.field.lift(ratio.denominator))

    def reduced(self, ratio: Ratio) -> Ratio:
        """Reduce a ratio by the relations, and clear square roots from its denominator."""
        for place, relation in self._rules:
            degree, x = int(relation.degrees()[place]), self.field.context.gens()[place]
            below = ratio.denominator
            if max(ratio.numerator.degrees()[place], below.degrees()[place]) >= degree:
                ratio = _remainder(ratio.numerator, relation, place) / _remainder(
                    below, relation, place
                )
                below = ratio.denominator
            if degree == 2 and below.degrees()[place] == 1 and not relation // x % x:
                conjugate = below - 2 * x * (below // x)
                above = _remainder(ratio.numerator * conjugate, relation, place)
                ratio = above / _remainder(below * conjugate, relation, place)
        if len(ratio.numerator) + len(ratio.denominator) > self.max_terms:
            raise LimitError(
                f"The formula needs more than {self.max_terms:,} terms {HOW_TO_RAISE}. Give "
                "some symbols values. Numerical results (run, expand, lambdify) do not need it."
            )
        return ratio

    def sum(self, terms: Iterable[Ratio]) -> Ratio:
        return self.reduced(reduce(add, terms, self.zero))

    def combination(self, parts: Iterable[tuple[Ratio, Form]]) -> dict[Hashable, Ratio]:
        """The sum of some forms, each times its multiple, without any zero coefficients."""
        terms: dict[Hashable, list[Ratio]] = {}
        for multiple, form in parts:
            for unknown, coefficient in form.items():
                terms.setdefault(unknown, []).append(multiple * coefficient)
        sums = {unknown: self.sum(own) for unknown, own in terms.items()}
        return {unknown: total for unknown, total in sums.items() if total}

    def null_vector(self, equations: Iterable[Form], unknowns: Sequence[Hashable]) -> Form | None:
        """The solution of some homogeneous equations, if there is just one up to a factor."""
        solved: dict[Hashable, Form] = {}
        for equation in equations:
            left = self.combination((c, solved.get(x, {x: self.one})) for x, c in equation.items())
            if not left:
                continue
            pivot = min(left, key=lambda x: len(left[x].numerator) + len(left[x].denominator))
            value = self.combination([(-(left.pop(pivot) ** -1), left)])
            for x, form in solved.items():
                if pivot in form:
                    rest = {y: c for y, c in form.items() if y != pivot}
                    solved[x] = self.combination([(self.one, rest), (form[pivot], value)])
            solved[pivot] = value
        free = [x for x in unknowns if x not in solved]
        if len(free) != 1:
            return None
        return {x: solved[x].get(free[0], self.zero) if x in solved else self.one for x in unknowns}

    def determinant(self, rows: list[list[Ratio]]) -> Ratio:
        """The determinant of a matrix up to its sign. No leading minor may be zero."""
        found = self.one
        while rows:
            (pivot, *top), *rest = rows
            found = self.reduced(found * pivot)
            rows = [
                [self.reduced(x - first / pivot * y) for x, y in zip(row, top, strict=True)]
                for first, *row in rest
            ]
        return found


def _remainder(polynomial: Polynomial, relation: Polynomial, place: int) -> Ratio:
    """The remainder of a polynomial on division by a relation, in the generator at `place`."""
    degree = int(relation.degrees()[place])
    power, scale = relation.context().gens()[place] ** degree, relation.context().constant(1)
    lead = relation // power
    while polynomial.degrees()[place] >= degree:
        polynomial, scale = lead * polynomial - polynomial // power * relation, scale * lead
    return Ratio.reduced(polynomial, scale)
