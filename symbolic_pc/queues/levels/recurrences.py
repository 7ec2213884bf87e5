"""The linear recurrences that a level queue's probabilities obey.

Where the rules no longer depend on the level, π_(n−1)·A₀ + π_n·A₁ + π_(n+1)·A₂ = 0. So each phase's
probability obeys a linear recurrence, whose characteristic polynomial is det(A₀ + w·A₁ + w²·A₂).
Each irreducible factor of that polynomial gives a smaller `Recurrence`. Its *fundamental sequence*
u is the solution that starts 0, …, 0, 1, and the shifts of u span all its other solutions.

Working with whole factors avoids radicals until u is written out. An infinite queue keeps only the
roots inside the unit circle, so a factor with roots on both sides must be split, and only then are
its roots given names.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import sympy as sp

from ...arithmetic.extension import Extension
from ...arithmetic.rational import irreducible_factors, tidy
from ...core.errors import NoClosedFormError
from ...formulas.roots import Root, SumOverRoots, by_modulus
from ...formulas.symbols import fresh_symbol, substitute
from ...markov.symbolic.laplace_inversion import inverse
from .rules import Move

W = sp.Dummy("w")
"""The variable of the characteristic polynomial."""
STEP = sp.Dummy("k", integer=True, nonnegative=True)
"""The index of a sequence."""
_DIGITS = 40
"""Roots are found to this many digits, to tell on which side of the unit circle they lie."""
_ON_THE_CIRCLE = 1e-15
"""A root whose modulus is this close to 1 is taken to be on the circle. One root is always 1."""


class Recurrence(NamedTuple):
    """The recurrence whose characteristic polynomial is `factor`, in `W`, to some `power`."""

    factor: sp.Expr
    power: int

    @property
    def coefficients(self) -> list[sp.Expr]:
        """The coefficients of the characteristic polynomial, from the constant term up."""
        return list(sp.Poly(self.factor**self.power, W).all_coeffs()[::-1])

    @property
    def is_linear(self) -> bool:
        return bool(sp.degree(self.factor, W) == 1)

    @property
    def is_constant(self) -> bool:
        """Whether its root is 1, so that its sequences are polynomials."""
        return bool(sp.expand(self.factor.xreplace({W: 1})) == 0)

    def sequence(self, taken: set[str]) -> tuple[sp.Expr, dict[sp.Symbol, sp.Expr]]:
        """The fundamental sequence at index `STEP`, and the meanings of any new symbols in it."""
        *lower, lead = sp.Poly(self.factor, W).all_coeffs()[::-1]
        if self.is_linear:
            root, order = tidy(-lower[0] / lead), self.power - 1
            return sp.expand_func(sp.binomial(STEP, order)) * root ** (STEP - order), {}
        w = fresh_symbol("w", taken)
        factor = self.factor.xreplace({W: w})
        if self.power > 1:
            transform = (lead / factor.xreplace({w: 1 + W})) ** self.power
            return inverse(transform, W, w, STEP, continuous=False), {}
        if len(lower) > 2:
            return SumOverRoots(factor, w, lead * w**STEP / factor.diff(w)), {}
        first, second = (fresh_symbol(f"r_{i}", taken) for i in (1, 2))
        # The sign of the square root does not matter, so squares may come out of it.
        number, factors = sp.factor_list(lower[1] ** 2 - 4 * lower[0] * lead)
        outside = sp.Mul(*(f ** (k // 2) for f, k in factors))
        spread = sp.sqrt(number * sp.Mul(*(f ** (k % 2) for f, k in factors)))
        centre, scale = tidy(-lower[1] / outside), tidy(outside / (2 * lead))
        if scale.could_extract_minus_sign():
            centre, scale = -centre, -scale
        roots = {first: scale * (centre + spread), second: scale * (centre - spread)}
        return (first**STEP - second**STEP) / (first - second), roots


@dataclass
class Spectrum:
    """The recurrences of a queue, and the symbols that stand for any roots in them."""

    recurrences: list[Recurrence] = field(default_factory=list)
    zeros: int = 0
    """The number of roots at 0. So many more levels at the bottom may not obey the recurrences."""
    infinities: int = 0
    """The number of roots at infinity, which do the same at the top."""
    relations: dict[sp.Symbol, sp.Expr] = field(default_factory=dict)
    """For each symbol that stands for a root, a polynomial that vanishes at it."""
    meanings: dict[sp.Symbol, sp.Expr] = field(default_factory=dict)
    """For each such symbol, the radical or the `Root` that the user is shown."""


def spectrum_of(repeating: Sequence[Move], phases: Sequence[int], max_terms: int) -> Spectrum:
    """The recurrences that the repeating moves give, with all their roots."""
    cells = [[sp.S.Zero for _ in phases] for _ in phases]
    for (level, i), (following, j), rate, _ in repeating:
        row = cells[phases.index(i)]
        row[phases.index(i)] -= rate * W
        if j in phases:
            row[phases.index(j)] += rate * W ** (1 + level - following)
    if any(row[i] == 0 for i, row in enumerate(cells)):
        raise NoClosedFormError("The queue can stop for good at any length, so it has no formula.")
    algebra = Extension([W, *(cell for row in cells for cell in row)], {}, max_terms)
    matrix = [list(map(algebra.field.ratio, row)) for row in cells]
    polynomial, place = algebra.determinant(matrix).numerator, algebra.field.generators.index(W)
    found = Spectrum(infinities=2 * len(phases) - int(polynomial.degrees()[place]))
    for factor, power in irreducible_factors(polynomial).factors:
        if (expression := algebra.field.expression(factor)) == W:
            found.zeros = power
        elif expression.has(W):
            found.recurrences.append(Recurrence(expression, power))
    return found


def inside(whole: Spectrum, samples: Sequence[Mapping[str, sp.Expr]], taken: set[str]) -> Spectrum:
    """The spectrum with only the roots inside the unit circle, which an infinite queue needs.

    No root crosses the circle while the queue is stable, so a few stable values of the parameters,
    the `samples`, show which roots those are.
    """
    found = Spectrum(zeros=whole.zeros)
    for recurrence in whole.recurrences:
        roots = [by_modulus(substitute(recurrence.factor, point), W, _DIGITS) for point in samples]
        counts = {sum(bool(abs(r) < 1 - _ON_THE_CIRCLE) for r in own) for own in roots}
        if len(counts) > 1:
            raise NoClosedFormError("The queue has different formulas for different parameters.")
        if (count := counts.pop()) == len(roots[0]):
            found.recurrences.append(recurrence)
        elif len(roots[0]) == 2 and count:
            found.recurrences.append(
                recurrence._replace(factor=_smaller(recurrence.factor, samples[0], found))
            )
        else:
            factors = _smallest(recurrence.factor, count, found, fresh_symbol("w", taken))
            found.recurrences += [recurrence._replace(factor=factor) for factor in factors]
    return found


def _smaller(quadratic: sp.Expr, sample: Mapping[str, sp.Expr], spectrum: Spectrum) -> sp.Expr:
    """The linear factor of a quadratic's smaller root. Its square root joins the spectrum."""
    a, b, c = sp.Poly(quadratic, W).all_coeffs()
    root, square = sp.Dummy("s"), sp.expand(b**2 - 4 * a * c)
    spectrum.relations[root], spectrum.meanings[root] = root**2 - square, sp.sqrt(square)
    return 2 * a * W + b - sp.sign(substitute(b, sample)) * root


def _smallest(factor: sp.Expr, count: int, spectrum: Spectrum, w: sp.Symbol) -> Iterator[sp.Expr]:
    """The linear factors of the `count` smallest roots, whose symbols join the spectrum.

    Each root is defined by the polynomial that is left when the earlier ones are divided out.
    """
    left = factor
    for place in range(1, count + 1):
        root = sp.Dummy("x")
        spectrum.relations[root] = left.xreplace({W: root})
        spectrum.meanings[root] = Root(factor.xreplace({W: w}), w, sp.Integer(place))
        left = sp.expand(sp.cancel((left - spectrum.relations[root]) / (W - root)))
        yield W - root
