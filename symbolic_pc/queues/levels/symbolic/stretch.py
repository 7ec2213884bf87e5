"""The generating function of a stretch of levels in which the rates are constant.

Let G(z) be the row of each phase's generating function over the stretch, counted from its first
level. The balance equations then read G(z)·A(z) + b(z) + z^M·c(z) = 0. Here A is a matrix of
polynomials, which comes from the rules. M is the length of the stretch, and b and c have the flows
from the explicit levels below it and above it. So

    G(z) = (low(z) + z^M·high(z))/D(z),

where D is the denominator of A⁻¹, and the *numerators* low and high are linear in the explicit
probabilities. G can have no pole where its series converges: inside the unit circle for an infinite
stretch, and anywhere for a finite one. So the numerators vanish at those roots of D, and that gives
the equations for the explicit probabilities.

References
----------
N. T. J. Bailey, "On queueing processes with bulk service", Journal of the Royal Statistical Society
B 16, 1954.

I. Mitrany and B. Avi-Itzhak, "A many-server queue with service interruptions", Operations Research
16, 1968.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from itertools import zip_longest
from typing import NamedTuple

import sympy as sp

from ....arithmetic.rational import Polynomial, Ratio, common_denominator, irreducible_factors
from ....core.errors import NoClosedFormError
from ....formulas.algebra import Algebra, Form
from ..rules import Rule
from .recurrences import Recurrence, W

Z = W
"""The variable of the generating function. A root z of D gives the root w = 1/z of a `Recurrence`,
whose polynomial is that in z read backward. The two never meet, so one symbol serves both.
"""


class Characteristic:
    """The inverse of the matrix A for some rules and phases, as polynomials over one denominator.

    Each row of A is multiplied by z to the power `down`, to clear the negative powers.
    """

    def __init__(
        self, algebra: Algebra, rules: Sequence[Rule], phases: list[int], down: int
    ) -> None:
        self.algebra, self.phases = algebra, phases
        z, place = algebra.ratio(Z), {phase: i for i, phase in enumerate(phases)}
        cells = [[algebra.zero for _ in phases] for _ in phases]
        for rule in (rule for rule in rules if rule.source in place):
            i, rate = place[rule.source], algebra.ratio(rule.rate)
            cells[i][i] -= rate * z**down
            if rule.to_level is None and rule.target in place:
                cells[i][place[rule.target]] += rate * z ** (down + rule.step)
        if (inverse := algebra.inverse(cells)) is None:
            raise NoClosedFormError(
                "The queue can stop for good at any length, so it has no formula."
            )
        entries, self.denominator = common_denominator(
            [x for row in inverse for x in row], algebra.field.one
        )
        self.rows = [entries[i : i + len(phases)] for i in range(0, len(entries), len(phases))]

    def factors(self) -> Iterator[tuple[sp.Expr, int]]:
        """The denominator's factors that have a root other than 0, read backward, with powers."""
        algebra = self.algebra
        for factor, power in irreducible_factors(self.denominator).factors:
            coefficients = algebra.coefficients(Ratio(factor, algebra.field.one), Z)
            if len(coefficients) > 1 and coefficients[0]:
                terms = (algebra.field.quotient(c) * W**k for k, c in enumerate(coefficients[::-1]))
                yield sp.Add(*terms), power


class Numerators(NamedTuple):
    """The two numerators of a generating function, as polynomials in z."""

    low: Ratio
    high: Ratio


class Stretch:
    """A stretch's equations, and then its sums.

    `decaying` has each recurrence, and how many of its roots π has. In a finite stretch that is
    all.
    """

    def __init__(
        self,
        algebra: Algebra,
        characteristic: Characteristic,
        length: sp.Expr,
        decaying: Mapping[Recurrence, int],
    ) -> None:
        self._algebra, self._characteristic = algebra, characteristic
        self.phases, self.length, self.decaying = characteristic.phases, length, decaying
        self.denominator = self._lifted(characteristic.denominator)
        self._forms: dict[int, tuple[Form, Form]] = {}
        self.numerators: dict[int, Numerators] = {}
        """Each phase's numerators, once the explicit probabilities have been found."""

    def _lifted(self, polynomial: Polynomial) -> Ratio:
        return Ratio(self._algebra.field.lift(polynomial), self._algebra.field.one)

    # The equations

    def feed(self, low: Mapping[int, Form], high: Mapping[int, Form]) -> None:
        """Take the flows b(z) and c(z) into each phase, as forms in the explicit probabilities."""
        rows = dict(zip(self.phases, self._characteristic.rows, strict=True))
        for j, phase in enumerate(self.phases):
            below, above = (
                self._algebra.combination((-self._lifted(rows[i][j]), b) for i, b in flows.items())
                for flows in (low, high)
            )
            self._forms[phase] = below, above

    def _by_unknown(self, phase: int) -> Iterator[tuple[Hashable, Numerators]]:
        (low, high), zero = self._forms[phase], self._algebra.zero
        return ((x, Numerators(low.get(x, zero), high.get(x, zero))) for x in {**low, **high})

    def mass(self, phase: int) -> Form:
        """The probability of a phase within the stretch."""
        algebra = self._algebra
        return {x: self.series(algebra, own, 0, sp.S.One) for x, own in self._by_unknown(phase)}

    def equations(self, phase: int) -> Iterator[Form]:
        """The equations that keep a phase's function free of poles.

        They leave out any factor that has roots on both sides of the unit circle.
        """
        parts = {x: self._residuals(own) for x, own in self._by_unknown(phase)}
        for groups in zip(*parts.values(), strict=True):
            for row in zip_longest(*groups, fillvalue=self._algebra.zero):
                yield dict(zip(parts, row, strict=True))

    def _residuals(self, numerators: Numerators) -> list[list[Ratio]]:
        """What must vanish at 0, at infinity, and at the roots of each factor."""
        algebra, z = self._algebra, self._algebra.ratio(Z)
        low, high, below = (algebra.coefficients(x, Z) for x in (*numerators, self.denominator))
        found = [low[: next(i for i, c in enumerate(below) if c)], high[len(below) - 1 :]]
        for recurrence, count in self.decaying.items():
            if self.length == sp.oo and count:
                continue
            whole = list(map(algebra.ratio, recurrence.whole))
            total = numerators.low
            if self.length != sp.oo:
                # Modulo the factor, z^(r − 1 − M) is a polynomial in z, with coefficients in u.
                u = list(map(algebra.ratio, powers_needed(recurrence, self.length)))
                weights = [algebra.dot(whole[j + 1 :], u) for j in range(len(u))]
                power = algebra.dot(weights[::-1], (z**k for k in range(len(u))))
                total = algebra.dot([power, z ** (len(u) - 1)], numerators)
            divisor = algebra.dot(whole[::-1], (z**k for k in range(len(whole)))).numerator
            remainder = algebra.divided(total, divisor, algebra.place(Z))[1]
            found.append(algebra.coefficients(remainder, Z))
        return found

    def settle(self, values: Mapping[Hashable, Ratio]) -> None:
        """Take the values of the explicit probabilities."""
        for phase, forms in self._forms.items():
            sums = (
                self._algebra.dot(form.values(), map(values.__getitem__, form)) for form in forms
            )
            self.numerators[phase] = Numerators(*sums)

    # Sums. Each takes an algebra that extends the stretch's own.

    def combined(self, algebra: Algebra, weights: Iterable[tuple[Ratio, int]]) -> Numerators:
        """The sum of some phases' numerators, each with a weight."""
        pairs = [(w, self.numerators[phase]) for w, phase in weights if phase in self.numerators]
        return Numerators(
            *(
                algebra.sum(algebra.times(w, algebra.lifted(x[end])) for w, x in pairs)
                for end in (0, 1)
            )
        )

    def series(
        self,
        algebra: Algebra,
        numerators: Numerators,
        order: int,
        base: sp.Expr,
        cancelled: sp.Expr = sp.S.One,
    ) -> Ratio:
        """The sum of C(j, order)·baseʲ times π at j levels above the first.

        `cancelled` is a polynomial in z that is known to divide both numerator and denominator.
        """
        at, parts = algebra.ratio(base), [*numerators, algebra.lifted(self.denominator)]
        if cancelled != 1:
            divisor = algebra.ratio(cancelled).numerator
            parts = [algebra.divided(part, divisor, algebra.place(Z))[0] for part in parts]
        low, high, below = (algebra.coefficients(part, Z) for part in parts)
        zeros = 0
        while not algebra.shifted(below, at, zeros + 1)[-1]:
            zeros += 1
        count = order + zeros + 1
        above = algebra.shifted(low, at, count)
        if self.length != sp.oo:
            powers = [algebra.ratio(x) for x in taylor_of_power(base, self.length, count)]
            more = algebra.product(powers, algebra.shifted(high, at, count))
            above = list(map(algebra.plus, above, more))
        found = algebra.laurent(above, algebra.shifted(below, at, count + zeros), order)
        return algebra.times(found, at**order)

    def near_end(self, algebra: Algebra, numerators: Numerators, steps: int, is_top: bool) -> Ratio:
        """π at so many levels above the first, or below the last."""
        above = algebra.coefficients(numerators[is_top], Z)
        below = algebra.coefficients(algebra.lifted(self.denominator), Z)
        if not is_top:
            return algebra.laurent(above, below, steps)
        return algebra.laurent(above[::-1], below[::-1], steps + 1 + len(above) - len(below))

    def exceptions(self) -> tuple[int, int]:
        """How many levels at the bottom and at the top may not follow the general term."""
        algebra = self._algebra
        below = algebra.coefficients(self.denominator, Z)
        zeros, bottom, top = next(i for i, c in enumerate(below) if c), 0, 0
        for low, high in self.numerators.values():
            bottom = max(bottom, len(algebra.coefficients(low, Z)) - len(below) + 1)
            lowest = (i for i, c in enumerate(algebra.coefficients(high, Z)) if c)
            top = max(top, zeros - next(lowest, zeros))
        return bottom, top

    def amplitude(
        self, algebra: Algebra, low: Ratio, recurrence: Recurrence, steps: sp.Expr
    ) -> Ratio:
        """The factor of wʲ in π at j levels above the first, for a root w of a recurrence.

        It is the residue at w of G(1/w)·w^(j − 1), without its power. `steps` is the formula for j.
        """
        w, count = algebra.ratio(W), recurrence.power
        coefficients = list(map(algebra.ratio, recurrence.coefficients))
        at = w if recurrence.degree > 1 else -coefficients[0] / coefficients[1]
        above = algebra.coefficients(low, Z)[::-1]
        below = algebra.coefficients(algebra.lifted(self.denominator), Z)[::-1]
        excess = len(below) - len(above) - 1
        binomials = taylor_of_power(sp.S.One, steps + excess, count)
        powers = [algebra.ratio(c) * at ** (excess - k) for k, c in enumerate(binomials)]
        # The first Taylor coefficients of the denominator are zero at the root.
        above, below = algebra.shifted(above, at, count), algebra.shifted(below, at, 2 * count)
        return algebra.laurent(algebra.product(powers, above), below[count:], count - 1)


def powers_needed(recurrence: Recurrence, length: sp.Expr) -> list[sp.Expr]:
    """The values of a recurrence's sequence that a finite stretch's equations use."""
    return [recurrence.sequence(length + k) for k in range(recurrence.degree * recurrence.power)]


def taylor_of_power(base: sp.Expr, exponent: sp.Expr, count: int) -> list[sp.Expr]:
    """The first Taylor coefficients of z to a power, at a base."""
    return [sp.expand_func(sp.binomial(exponent, k)) * base ** (exponent - k) for k in range(count)]
