"""Inverting a rational Laplace transform by residues, which gives a function of time.

The function is the sum of the residues of F(s)·e^(st), or for a DTMC of F(s)·(1 + s)^k. The poles
are eigenvalues of the generator, or of P − I. If the denominator splits into factors of degree 1
and 2, the poles and the residues have formulas. Otherwise the inverse is left unevaluated.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add

import sympy as sp

from ...arithmetic.rational import Field, Polynomial, Ratio, irreducible_factors
from ...formulas.conditions import subtraction_free
from ...formulas.limits import MAX_NUMERAL_DIGITS, digits_in
from ...formulas.transforms import InverseLaplace, InverseZ

_MAX_STEPS = 40
"""For up to this many steps, a DTMC's probability is written out as a polynomial."""


def inverse(
    transform: sp.Expr, s: sp.Symbol, z: sp.Symbol, time: sp.Expr, continuous: bool
) -> sp.Expr:
    """The function that has a transform in `s`, evaluated at `time`.

    `z` is a spare symbol, in which a DTMC's transform is written if it cannot be inverted.
    """
    if transform == 0:
        return transform
    field = Field([transform, s])
    ratio, place = field.ratio(transform), field.generators.index(s)
    above, below = (_coefficients(part, place) for part in (ratio.numerator, ratio.denominator))
    if time == 0 or (not continuous and time.is_Integer and time <= _MAX_STEPS):
        return field.factored_quotient(_after_steps(above, below, int(time)))
    factors = [
        (_coefficients(factor, place), int(power))
        for factor, power in irreducible_factors(ratio.denominator).factors
    ]
    # sympy would work out a number to a high power in full.
    is_huge = (
        not continuous and time.is_Integer and time * digits_in(transform) > MAX_NUMERAL_DIGITS
    )
    if all(len(factor) <= 3 for factor, _ in factors) and not is_huge:
        residues = _Residues(field, above, below, time, continuous)
        return sp.Add(
            *(residues.at_roots_of(factor, power) for factor, power in factors if len(factor) > 1)
        )
    if continuous:
        return InverseLaplace(field.factored_quotient(ratio), s, time)
    shifted = z * transform.xreplace({s: z - 1})
    field = Field([shifted])
    return InverseZ(field.factored_quotient(field.ratio(shifted)), z, time)


def _coefficients(polynomial: Polynomial, place: int) -> list[Ratio]:
    """A polynomial's coefficients in the generator numbered `place`, from the constant term up."""
    context = polynomial.context()
    terms: list[dict[tuple[int, ...], int]] = [{} for _ in range(polynomial.degrees()[place] + 1)]
    for powers, coefficient in polynomial.terms():
        terms[powers[place]][*powers[:place], 0, *powers[place + 1 :]] = coefficient
    return [Ratio(context.from_dict(part), context.constant(1)) for part in terms]


def _times(ratio: Ratio, whole: int) -> Ratio:
    return Ratio.reduced(ratio.numerator * whole, ratio.denominator)


def _after_steps(above: list[Ratio], below: list[Ratio], steps: int) -> Ratio:
    """A DTMC's value after some steps, found without the poles.

    The transform is multiplied by 1 + s once for each step, modulo its denominator. The sum of the
    residues is then the ratio of the leading coefficients.
    """
    zero, scale = _times(below[0], 0), below[-1] ** -1
    rest = [*above, *[zero] * (len(below) - 1 - len(above))]
    for _ in range(steps):
        excess = -rest[-1] * scale
        rest = [
            own + lower + excess * c
            for own, lower, c in zip(rest, [zero, *rest], below, strict=False)
        ]
    return rest[-1] * scale


@dataclass(frozen=True)
class _Surd:
    """The number plain + surd·√radicand."""

    plain: Ratio
    surd: Ratio
    radicand: Ratio

    def __add__(self, other: _Surd) -> _Surd:
        return _Surd(self.plain + other.plain, self.surd + other.surd, self.radicand)

    def __mul__(self, other: _Surd) -> _Surd:
        plain = self.plain * other.plain + self.surd * other.surd * self.radicand
        return _Surd(plain, self.plain * other.surd + self.surd * other.plain, self.radicand)

    def __neg__(self) -> _Surd:
        return _Surd(-self.plain, -self.surd, self.radicand)

    def reciprocal(self) -> _Surd:
        scale = (self.plain**2 - self.surd**2 * self.radicand) ** -1
        return _Surd(self.plain * scale, -self.surd * scale, self.radicand)


@dataclass(frozen=True)
class _Residues:
    """The residues of a transform whose numerator and denominator have these coefficients."""

    field: Field
    above: list[Ratio]
    below: list[Ratio]
    time: sp.Expr
    continuous: bool

    def at_roots_of(self, factor: list[Ratio], power: int) -> sp.Expr:
        """The sum of the residues at the roots of `factor`, whose multiplicity is `power`."""
        zero = _times(factor[0], 0)
        if len(factor) == 2:
            root = _Surd(-factor[0] / factor[1], zero, zero)
        else:
            c, b, a = factor
            half = _times(a, 2) ** -1
            root = _Surd(-b * half, half, b**2 - _times(a * c, 4))
        above = _shifted(self.above, root, power)
        below = _shifted(self.below, root, 2 * power)[power:]
        series: list[_Surd] = []  # of F times (s − root)^power
        for term in above:
            known = (-(c * below[k]) for k, c in enumerate(reversed(series), 1))
            series.append(reduce(add, known, term) * below[0].reciprocal())
        return sp.Add(*(self._term(c, root, order) for order, c in enumerate(reversed(series))))

    def _term(self, coefficient: _Surd, root: _Surd, order: int) -> sp.Expr:
        """The term of one Laurent coefficient at a root, plus that at any conjugate root."""
        parts = (coefficient.plain, coefficient.surd, root.plain, root.surd, root.radicand)
        plain, surd, centre, spread, radicand = map(self.field.factored_quotient, parts)
        if spread == 0:
            return plain * self._kernel(centre, order)
        if self.continuous and subtraction_free(sp.expand(-radicand)):
            angle = spread * sp.sqrt(-radicand) * self.time
            wave = plain * sp.cos(angle) - surd * sp.sqrt(-radicand) * sp.sin(angle)
            return 2 * wave * self._kernel(centre, order)
        roots = sp.sqrt(radicand), -sp.sqrt(radicand)
        return sp.Add(
            *((plain + surd * r) * self._kernel(centre + spread * r, order) for r in roots)
        )

    def _kernel(self, pole: sp.Expr, order: int) -> sp.Expr:
        """The Taylor coefficient of e^(st), or of (1 + s)^k, about a pole."""
        if self.continuous:
            # Written so, a sum of rates keeps its plus signs.
            return self.time**order / sp.factorial(order) * sp.exp(-self.time * -pole)
        base = sp.factor(1 + pole)
        if base == 0:
            return sp.KroneckerDelta(self.time, order)
        return sp.expand_func(sp.binomial(self.time, order)) * base ** (self.time - order)


def _shifted(coefficients: Sequence[Ratio], root: _Surd, count: int) -> list[_Surd]:
    """A polynomial's first Taylor coefficients about a root, by repeated synthetic division."""
    zero = _times(root.plain, 0)
    left = [_Surd(c, zero, root.radicand) for c in reversed(coefficients)]
    found = []
    for _ in range(count):
        for k in range(1, len(left)):
            left[k] = left[k] + left[k - 1] * root
        found.append(left.pop() if left else _Surd(zero, zero, root.radicand))
    return found
