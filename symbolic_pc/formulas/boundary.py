"""A boundary probability of an infinite queue, as a sympy expression that carries its definition.

A queue's generating function is often a ratio of polynomials whose numerator is linear in a few
unknown probabilities. The function has no pole inside the unit circle, so the numerator vanishes at
the denominator's roots there, and that fixes the unknowns. No short formula gives them. So each is
kept as a name, which has the parameters as its symbols, has derivatives, and has a decimal value
once nothing in it is symbolic.

To find the values, the numerator is divided by the real polynomial of those roots, and the
remainder is set to zero. That is done in balls, with as much precision as it takes.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from hashlib import sha256
from itertools import product
from typing import TYPE_CHECKING, NamedTuple, Self

import sympy as sp
from flint import acb_poly, arb, arb_mat, arb_poly, fmpq, fmpq_poly
from sympy.core.function import AppliedUndef

from ..arithmetic.balls import ball_precision, sympy_float
from ..arithmetic.constants import decimal_value
from . import latex

if TYPE_CHECKING:
    from sympy.printing.printer import Printer

_BITS_STEP = 256
"""Values are found to a multiple of this many bits, so that one solution serves many requests."""
_ATTEMPTS = 6
"""The precision is doubled up to this many times before the equations are taken to be singular."""
_STEP_GUARD_BITS = 40
"""A derivative's step is this many bits shorter than its truncation error alone would require."""


class Vanishing(NamedTuple):
    """Some polynomials in z that vanish at each root of a `factor` inside the unit circle.

    A polynomial is the tuple of its coefficients, from the constant term up.
    """

    factor: tuple[sp.Expr, ...]
    power: int
    """The order to which they vanish."""
    inner: int
    """The number of roots inside the unit circle."""
    numerators: tuple[tuple[tuple[sp.Expr, ...], ...], ...]
    """Each is a constant part, followed by the multiple of each unknown probability."""

    @staticmethod
    def of(
        factor: Iterable[sp.Expr],
        power: int,
        inner: int,
        numerators: Iterable[Iterable[Iterable[sp.Expr]]],
    ) -> Vanishing:
        parts = tuple(tuple(map(tuple, numerator)) for numerator in numerators)
        return Vanishing(tuple(factor), power, inner, parts)

    @property
    def coefficients(self) -> list[sp.Expr]:
        return [*self.factor, *(c for own in self.numerators for part in own for c in part)]

    def replaced(self, rule: Mapping[sp.Expr, sp.Expr]) -> Vanishing:
        def of(part: Iterable[sp.Expr]) -> Iterator[sp.Expr]:
            return (c.xreplace(rule) for c in part)

        return Vanishing.of(
            of(self.factor), self.power, self.inner, (map(of, x) for x in self.numerators)
        )

    def polynomials(self, numerator: int, z: sp.Symbol) -> Iterator[sp.Expr]:
        """The parts of one numerator, as formulas."""
        return (polynomial_of(part, z) for part in self.numerators[numerator])


def polynomial_of(coefficients: Sequence[sp.Expr], z: sp.Symbol) -> sp.Expr:
    """The polynomial with these coefficients, from the constant term up."""
    return sp.Add(*(c * z**k for k, c in enumerate(coefficients)))


class _System(sp.Atom):
    """The labels of some probabilities, and their conditions in the symbols of `_slot`.

    It is an atom so that sympy, which walks through every part of a formula for most operations,
    does not walk through the conditions.
    """

    __slots__ = ("conditions", "digest", "labels")
    labels: tuple[str, ...]
    conditions: tuple[Vanishing, ...]
    digest: str

    def __new__(cls, labels: tuple[str, ...], conditions: tuple[Vanishing, ...]) -> Self:
        self: Self = super().__new__(cls)
        self.labels, self.conditions = labels, conditions
        self.digest = sha256(repr((labels, conditions)).encode()).hexdigest()
        return self

    def __getnewargs__(self) -> tuple[object, ...]:
        return self.labels, self.conditions

    def _hashable_content(self) -> tuple[str]:
        return (self.digest,)

    def at(self, values: Sequence[sp.Expr]) -> list[Vanishing]:
        rule = {_slot(k): value for k, value in enumerate(values)}
        return [condition.replaced(rule) for condition in self.conditions]


def _slot(number: int) -> sp.Symbol:
    return sp.Symbol(f"(argument {number})")


class BoundaryProbability(sp.Expr):
    """One of several probabilities that some `Vanishing` conditions fix. It prints as its state.

    It is a function of the parameters in those conditions. Its arguments are the system of them
    all, its place in that, the parameters' values, and the numbers of those parameters by which it
    has been differentiated.
    """

    is_commutative = is_real = True

    @staticmethod
    def all_of(labels: Sequence[str], conditions: Sequence[Vanishing]) -> list[BoundaryProbability]:
        whole = sp.Tuple(*(c for condition in conditions for c in condition.coefficients))
        values = sorted(whole.free_symbols | whole.atoms(AppliedUndef), key=sp.default_sort_key)
        rule = {value: _slot(k) for k, value in enumerate(values)}
        system = _System(tuple(labels), tuple(condition.replaced(rule) for condition in conditions))
        return BoundaryProbability(system, sp.S.Zero, sp.Tuple(*values), sp.Tuple()).family

    @property
    def place(self) -> int:
        return int(self.args[1])

    @property
    def label(self) -> str:
        return str(self.args[0].labels[self.place])

    @property
    def conditions(self) -> list[Vanishing]:
        return list(self.args[0].at(self.args[2]))

    @property
    def variables(self) -> list[sp.Expr]:
        """The parameters by which it has been differentiated."""
        return [self.args[2][k] for k in self.args[3]]

    @property
    def family(self) -> list[BoundaryProbability]:
        """All the probabilities that its conditions fix, with no derivative taken."""
        system, _, values, _ = self.args
        places = map(sp.Integer, range(len(system.labels)))
        return [self.func(system, place, values, sp.Tuple()) for place in places]

    @property
    def is_number(self) -> bool:
        return all(value.is_number for value in self.args[2])

    def sort_key(self, order: object = None) -> tuple[object, ...]:
        return tuple(sp.Symbol(f"{self.place:04} {self}").sort_key())

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        *fixed, values, taken = self.args
        slopes = (
            self.func(*fixed, values, sp.Tuple(*sorted([*taken, k]))) for k in range(len(values))
        )
        return sp.Add(
            *(value.diff(symbol) * slope for value, slope in zip(values, slopes, strict=True))
        )

    def _eval_evalf(self, bits: int) -> sp.Expr | None:
        """The value, or a derivative by central differences."""
        system, _, values, taken = self.args
        bits += -bits % _BITS_STEP
        shortness = bits // 2 + _STEP_GUARD_BITS
        bits += 2 * shortness * len(taken)
        decimals = [x if x.is_Number else decimal_value(x, bits) for x in values]
        if not all(x.is_Number and x.is_finite for x in decimals):
            return None
        centre, total = list(map(sp.Rational, decimals)), sp.S.Zero
        steps = [(abs(centre[k]) or sp.S.One) / 2**shortness for k in taken]
        for signs in product((1, -1), repeat=len(taken)):
            point = list(centre)
            for k, sign, step in zip(taken, signs, steps, strict=True):
                point[k] += sign * step
            found = _values(system, tuple(point), bits)
            total += sp.Mul(*signs) * found[self.place] if found else sp.nan
        return total / sp.Mul(*(2 * step for step in steps))

    def _sympystr(self, printer: Printer) -> str:
        variables = ", ".join(map(printer.doprint, self.variables))
        return f"Derivative({self.label}, {variables})" if variables else self.label

    def _latex(self, printer: Printer, exp: str | None = None) -> str:
        text = latex.left_side(self.label)
        for variable in self.variables:
            text = rf"\frac{{\partial {text}}}{{\partial {printer.doprint(variable)}}}"
        return text if exp is None else rf"\left({text}\right)^{{{exp}}}"


@lru_cache(maxsize=64)
def _values(system: _System, point: tuple[sp.Expr, ...], bits: int) -> list[sp.Expr] | None:
    """The probabilities, right to this many bits, or None if the conditions do not fix them."""
    given = system.at(point)
    if any(c.has(sp.nan, sp.zoo, sp.I) for condition in given for c in condition.coefficients):
        return None
    for attempt in range(1, _ATTEMPTS + 1):
        with ball_precision(working := bits << attempt):
            rows = [row for condition in given for row in _equations(condition, working)]
            constants, matrix = (
                arb_mat([[-row[0]] for row in rows]),
                arb_mat([row[1:] for row in rows]),
            )
            # There may be more equations than unknowns, but they agree, so least squares is exact.
            transposed = matrix.transpose()
            found = (transposed * matrix).solve(transposed * constants, nonstop=True).entries()
            # A probability may be exactly zero, which no precision can show.
            tiny = arb(2) ** (-working // 2) if attempt == _ATTEMPTS else arb(0)
            if all(x.rel_accuracy_bits() >= bits or abs(x) < tiny for x in found):
                return [sp.S.Zero if x.contains(0) else sympy_float(x, bits) for x in found]
    return None


def _equations(condition: Vanishing, bits: int) -> Iterator[list[arb]]:
    """The linear equations of one condition, each with its constant first."""

    def exactly(coefficients: Sequence[sp.Expr]) -> list[fmpq]:
        # A third of the bits would be enough digits. The rest cover the roots' sensitivity.
        own = (sp.Rational(c if c.is_Number else decimal_value(c, bits)) for c in coefficients)
        return [fmpq(c.p, c.q) for c in own]

    found = fmpq_poly(exactly(condition.factor)).numer().complex_roots()
    roots = sorted((z for z, count in found for _ in range(count)), key=lambda z: abs(z).mid())
    inner = acb_poly.from_roots(roots[: condition.inner] * condition.power)
    divisor = arb_poly([c.real for c in inner.coeffs()])
    for numerator in condition.numerators:
        remainders = [arb_poly(exactly(part)) % divisor for part in numerator]
        yield from ([remainder[k] for remainder in remainders] for k in range(divisor.degree()))
