"""The linear recurrences that π obeys within a stretch, and the powers of their roots.

Each irreducible factor of the stretch's characteristic polynomial gives one `Recurrence`. Its
*fundamental sequence* u is the solution that starts 0, …, 0, 1, and the shifts of u span all its
other solutions. Working with whole factors avoids radicals until u is written out.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import sympy as sp

from ....arithmetic.constants import decimal_value
from ....arithmetic.rational import tidy
from ....core.errors import NoClosedFormError
from ....formulas.arranging import compact
from ....formulas.nesting import size
from ....formulas.roots import Root, SumOverRoots, by_modulus, root_of
from ....formulas.symbols import fresh_symbol, substitute
from ....markov.symbolic.laplace_inversion import inverse

W = sp.Dummy("w")
"""The variable of the characteristic polynomial. Each root w gives π a term in wⁿ."""
_DIGITS = 80
"""Roots are found to this many digits, to tell on which side of the unit circle they lie."""
_ON_THE_CIRCLE = sp.Rational(1, 10**60)
"""A root whose modulus is this close to 1 is taken to be on the circle, as 1 itself is."""

_LETTERS = ("u", "r_"), ("v", "s_")
"""The names of the first recurrences' sequences, and the starts of those of their roots."""

Point = Mapping[str, sp.Expr]


class _Quadratic(NamedTuple):
    """The roots of a quadratic, which are scale·(centre ± radical)."""

    scale: sp.Expr
    centre: sp.Expr
    radical: sp.Expr

    def roots(self) -> list[sp.Expr]:
        return [self.scale * (self.centre + sign * self.radical) for sign in (1, -1)]


def _solve_quadratic(coefficients: Sequence[sp.Expr]) -> _Quadratic:
    """The constant term comes first."""
    c, b, a = coefficients
    # The sign of the square root does not matter, so squares may come out of it.
    number, factors = sp.factor_list(b**2 - 4 * a * c)
    outside = sp.Mul(*(f ** (k // 2) for f, k in factors))
    centre, scale = tidy(-b / outside), tidy(outside / (2 * a))
    if scale.could_extract_minus_sign():
        centre, scale = -centre, -scale
    inside = compact(number * sp.Mul(*(f ** (k % 2) for f, k in factors)))
    square = (-centre if centre.could_extract_minus_sign() else centre) ** 2
    inside = min(square - compact(tidy(4 * a * c / outside**2)), inside, key=size)
    return _Quadratic(scale, centre, sp.sqrt(inside))


def as_radical(root: Root, sample: Point) -> sp.Expr:
    """The root of a quadratic as a radical. A stable `sample` of the parameters shows its sign."""
    value = decimal_value(substitute(root, sample), _DIGITS)
    return min(
        _solve_quadratic(root.coefficients).roots(),
        key=lambda x: abs(decimal_value(substitute(x, sample), _DIGITS) - value),
    )


class Recurrence:
    """The recurrence whose characteristic polynomial is an irreducible `factor` in `W`, to a power.

    Its sequence and its roots get names by its `number`, which avoid those that are `taken`.
    """

    def __init__(self, factor: sp.Expr, power: int, number: int, taken: set[str]) -> None:
        self.factor, self.power, self._taken = factor, power, taken
        self.coefficients: list[sp.Expr] = sp.Poly(factor, W).all_coeffs()[::-1]
        self.degree = len(self.coefficients) - 1
        function, root = (
            _LETTERS[number] if number < len(_LETTERS) else (f"u_{number}", f"r_{number}")
        )
        self._function = sp.Function(fresh_symbol(function, taken).name)
        self._roots = [fresh_symbol(f"{root}{i}", taken) for i in (1, 2)]
        self._radical_name = fresh_symbol(f"Delta_{number + 1}" if number else "Delta", taken)

    @cached_property
    def whole(self) -> list[sp.Expr]:
        """The coefficients of the factor to its power, scaled to end in 1."""
        *lower, lead = sp.Poly(self.factor**self.power, W).all_coeffs()[::-1]
        return [*(c / lead for c in lower), sp.S.One]

    def roots_at(self, point: Point) -> list[sp.Expr]:
        return by_modulus(substitute(self.factor, point), W, _DIGITS)

    def decaying(self, samples: Sequence[Point]) -> int:
        """The number of roots inside the unit circle, which are all that an infinite queue has.

        No root crosses the circle while the queue is stable, so a few stable `samples` of the
        parameters show it.
        """
        counts = {
            sum(bool(abs(root) < 1 - _ON_THE_CIRCLE) for root in self.roots_at(point))
            for point in samples
        }
        if len(counts) > 1:
            raise NoClosedFormError("The queue has different formulas for different parameters.")
        return counts.pop()

    def sequence(self, index: sp.Expr) -> sp.Expr:
        """The fundamental sequence at an index. It is written out if it is a plain power."""
        if self.degree > 1:
            return self._function(index)
        root, order = root_of(self.coefficients, 1), self.power - 1
        return sp.expand_func(sp.binomial(index, order)) * root ** (index - order)

    def over_roots(self, term: sp.Expr, count: int) -> sp.Expr:
        """The sum of a term in `W` over so many of the smallest roots."""
        if count == 1:
            return term.xreplace({W: root_of(self.coefficients, 1)})
        if self.degree == 2:
            return sp.Add(*(term.xreplace({W: root}) for root in self._roots))
        w = fresh_symbol("w", self._taken)
        some = [sp.Integer(count)] * (count < self.degree)
        return SumOverRoots(self.factor.xreplace({W: w}), w, term.xreplace({W: w}), *some)

    @cached_property
    def _quadratic(self) -> _Quadratic:
        return _solve_quadratic(self.coefficients)

    @property
    def _radical(self) -> sp.Expr:
        """The quadratic's square root, or its name if it is not just a number."""
        return self._quadratic.radical if self._quadratic.radical.is_number else self._radical_name

    def over_slopes(self, term: sp.Expr) -> sp.Expr:
        """A term in `W` divided by the slope of a quadratic factor, and summed over both roots."""
        steady, rest = term.as_independent(W, as_Add=False)
        first, second = (rest.xreplace({W: root}) for root in self._roots)
        scale = tidy(steady / (2 * self.coefficients[2] * self._quadratic.scale))
        return compact(scale) * (first - second) / self._radical

    def definitions(self, formula: sp.Expr) -> dict[sp.Expr, sp.Expr]:
        """The meanings of those of its names that a formula uses."""
        found, k = {}, fresh_symbol("k", self._taken)
        if formula.has(self._function):
            found[self._function(k)] = self._written_out(k)
        if self.degree == 2 and sp.Tuple(formula, *found.values()).has(
            *self._roots, self._radical_name
        ):
            named = self._quadratic._replace(radical=self._radical)
            found |= dict(zip(self._roots, named.roots(), strict=True))
            found |= {self._radical: self._quadratic.radical} if self._radical.is_Symbol else {}
        return found

    def _written_out(self, k: sp.Symbol) -> sp.Expr:
        lead = self.coefficients[-1]
        if self.power > 1:
            transform = (lead / self.factor.xreplace({W: 1 + W})) ** self.power
            index = sp.Dummy(integer=True, nonnegative=True)
            found = inverse(transform, W, fresh_symbol("w", self._taken), index, continuous=False)
            return found.xreplace({index: k})
        if self.degree > 2:
            return self.over_roots(lead * W**k / self.factor.diff(W), self.degree)
        return self.over_slopes(lead * W**k)

    def values(self, formula: sp.Expr, point: Point) -> dict[sp.Expr, sp.Expr]:
        """The value at a point of each of its names in a formula."""

        def term(index: sp.Integer) -> sp.Expr:
            whole = [substitute(c, point) for c in self.whole]
            values = [sp.S.Zero] * (len(whole) - 2) + [sp.S.One]
            if index < 0:  # the same recurrence, read from the other end
                whole, values = whole[::-1], values[::-1]
            for _ in range(abs(index)):
                values = [*values[1:], -sp.Add(*map(sp.Mul, whole, values)) / whole[-1]]
            return values[-1] if index < 0 else values[0]

        found = {u: term(substitute(u.args[0], point)) for u in formula.atoms(self._function)}
        if self.degree == 2:
            names = *self._roots, self._radical_name
            meanings = *self._quadratic.roots(), self._quadratic.radical
            found |= {name: substitute(x, point) for name, x in zip(names, meanings, strict=True)}
        return found
