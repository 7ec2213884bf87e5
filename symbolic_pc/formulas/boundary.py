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

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import product
from typing import TYPE_CHECKING, NamedTuple

import sympy as sp
from flint import acb_poly, arb, arb_mat, arb_poly, fmpq, fmpq_poly
from sympy.core.symbol import Str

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
        factor: Sequence[sp.Expr],
        power: int,
        inner: int,
        numerators: Sequence[Sequence[Sequence[sp.Expr]]],
    ) -> Vanishing:
        parts = tuple(tuple(map(tuple, numerator)) for numerator in numerators)
        return Vanishing(tuple(factor), int(power), int(inner), parts)

    def polynomials(self, numerator: int, z: sp.Symbol) -> Iterator[sp.Expr]:
        """The parts of one numerator, as formulas."""
        return (polynomial_of(part, z) for part in self.numerators[numerator])


def polynomial_of(coefficients: Sequence[sp.Expr], z: sp.Symbol) -> sp.Expr:
    """The polynomial with these coefficients, from the constant term up."""
    return sp.Add(*(c * z**k for k, c in enumerate(coefficients)))


def _as_tuples(nested: object) -> sp.Basic:
    # A formula that is multiplied out keeps its form when a symbol in it is swapped and put back.
    return sp.Tuple(*map(_as_tuples, nested)) if isinstance(nested, tuple) else sp.expand(nested)


class BoundaryProbability(sp.Expr):
    """One of several probabilities that some `Vanishing` conditions fix. It prints as its state.

    Its arguments are the labels of them all, its place among them, the conditions, and a pair
    for each derivative that has been taken: a variable that is added to a parameter in the
    conditions, and that parameter.
    """

    is_commutative = is_real = True

    @staticmethod
    def all_of(labels: Sequence[str], conditions: Sequence[Vanishing]) -> list[BoundaryProbability]:
        shared = sp.Tuple(*map(Str, labels)), _as_tuples(tuple(conditions))
        return [
            BoundaryProbability(shared[0], sp.Integer(k), shared[1], sp.Tuple())
            for k in range(len(labels))
        ]

    @property
    def place(self) -> int:
        return int(self.args[1])

    @property
    def label(self) -> str:
        return str(self.args[0][self.place].name)

    @property
    def conditions(self) -> list[Vanishing]:
        return [Vanishing.of(*condition) for condition in self.args[2]]

    @property
    def variables(self) -> list[sp.Expr]:
        """The parameters by which it has been differentiated."""
        return [parameter for _, parameter in self.args[3]]

    @property
    def undifferentiated(self) -> BoundaryProbability:
        labels, place, conditions, changes = self.args
        return self.func(labels, place, conditions.xreplace({x: 0 for x, _ in changes}), sp.Tuple())

    @property
    def family(self) -> list[BoundaryProbability]:
        """All the probabilities that its conditions fix."""
        labels, _, *rest = self.undifferentiated.args
        return [self.func(labels, sp.Integer(k), *rest) for k in range(len(labels))]

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        return set(_symbols_in(self.args[2]) - {change for change, _ in self.args[3]})

    @property
    def is_number(self) -> bool:
        return not self.free_symbols

    def sort_key(self, order: object = None) -> tuple[object, ...]:
        return tuple(sp.Symbol(f"{self.place:04} {self}").sort_key())

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        labels, place, conditions, changes = self.args
        change = sp.Dummy()
        moved = conditions.xreplace({symbol: symbol + change})
        return self.func(labels, place, moved, sp.Tuple(*changes, (change, symbol)))

    def _eval_evalf(self, bits: int) -> sp.Expr | None:
        """The value, or a derivative by central differences."""
        if self.free_symbols:
            return None
        _, _, conditions, changes = self.args
        # A derivative's step would be lost if it were added to a decimal.
        conditions = conditions.xreplace({x: sp.Rational(x) for x in conditions.atoms(sp.Float)})
        bits += -bits % _BITS_STEP
        shortness = bits // 2 + _STEP_GUARD_BITS
        steps = {x: sp.Rational(abs(decimal_value(at, 3)) or 1) / 2**shortness for x, at in changes}
        total = sp.S.Zero
        for signs in product((1, -1), repeat=len(changes)):
            point = {x: sign * step for (x, step), sign in zip(steps.items(), signs, strict=True)}
            values = _values(conditions.xreplace(point), bits + 2 * shortness * len(changes))
            total += sp.Mul(*signs) * values[self.place] if values else sp.nan
        return total / sp.Mul(*(2 * step for step in steps.values()))

    def _sympystr(self, printer: Printer) -> str:
        variables = ", ".join(map(printer.doprint, self.variables))
        return f"Derivative({self.label}, {variables})" if variables else self.label

    def _latex(self, printer: Printer, exp: str | None = None) -> str:
        text = latex.left_side(self.label)
        for variable in self.variables:
            text = rf"\frac{{\partial {text}}}{{\partial {printer.doprint(variable)}}}"
        return text if exp is None else rf"\left({text}\right)^{{{exp}}}"


@lru_cache(maxsize=64)
def _symbols_in(conditions: sp.Tuple) -> frozenset[sp.Symbol]:
    return frozenset(conditions.free_symbols)


@lru_cache(maxsize=64)
def _values(conditions: sp.Tuple, bits: int) -> list[sp.Expr] | None:
    """The probabilities, right to this many bits, or None if the conditions do not fix them."""
    given = [Vanishing.of(*condition) for condition in conditions]
    if conditions.has(sp.nan, sp.zoo, sp.I):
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
