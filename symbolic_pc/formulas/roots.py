"""The roots of a polynomial in one variable, as numbers and as sympy expressions.

Arb isolates and refines the numerical roots. `Root` stands for one root and `SumOverRoots` for a
sum over all of them, where the coefficients may be symbolic. Their derivatives allow for the
movement of the roots, and they have decimal values once nothing in them is symbolic.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import mpmath
import sympy as sp
from flint import fmpq, fmpq_poly
from sympy.printing.printer import Printer

from ..arithmetic.balls import ball_precision, sympy_float
from ..arithmetic.constants import decimal_value
from ..arithmetic.precise import bits_for

_GUARD_DIGITS = 40
"""The extra digits with which a `Root` is found, to cover cancellation in a formula of it."""
_ATTEMPTS = 8
"""How many precisions a sum over roots is tried at. The extra bits double from 64 to 8,192."""
_ZERO_BITS = 500
"""A sum is taken for zero if it is still lost in rounding with this many bits more than twice those
asked for. That is a rule of thumb: evaluation cannot prove a zero."""
_ROUNDING_BITS = 100
"""This many of a sum's last bits are taken to be the rounding error of its roots and terms."""


class _OfRoots(sp.Expr):
    """An expression in a polynomial's roots.

    Its arguments are the polynomial, its variable, and a third that the subclass defines.
    """

    is_commutative = True

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        polynomial, variable, other = self.args
        return set((polynomial.free_symbols | other.free_symbols) - {variable})

    @property
    def is_number(self) -> bool:
        return not self.free_symbols

    def _root_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        """The derivative of any root by a symbol, as a formula in that root."""
        polynomial, variable, _ = self.args
        return -polynomial.diff(symbol) / polynomial.diff(variable)


@lru_cache(maxsize=256)
def by_modulus(polynomial: sp.Expr, variable: sp.Symbol, digits: int) -> list[sp.Expr]:
    """The roots of a polynomial with numerical coefficients, in order of increasing modulus."""
    roots = polynomial_roots(sp.Poly(polynomial, variable).all_coeffs(), digits)
    # Conjugates have the same modulus, but for rounding.
    return sorted(roots, key=lambda root: (abs(root).evalf(digits // 2), sp.im(root)))


class Root(_OfRoots):
    """The root that is in a given place, counted from 1, when they are sorted by modulus."""

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        derivative = self._root_derivative(symbol)
        return derivative.xreplace({self.args[1]: self})

    def _eval_evalf(self, bits: int) -> sp.Expr | None:
        if self.free_symbols:
            return None
        polynomial, variable, place = self.args
        digits = mpmath.libmp.prec_to_dps(bits) + _GUARD_DIGITS
        digits += -digits % _GUARD_DIGITS  # so that the roots are found once for a whole formula
        return by_modulus(polynomial, variable, digits)[int(place) - 1]


class SumOverRoots(_OfRoots):
    """The sum of a term over all the roots. It prints as sympy's RootSum."""

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        polynomial, variable, term = self.args
        slope = term.diff(symbol) + term.diff(variable) * self._root_derivative(symbol)
        return self.func(polynomial, variable, slope)

    def _eval_evalf(self, bits: int) -> sp.Expr | None:
        if self.free_symbols:
            return None
        polynomial, variable, term = self.args
        return sum_over_roots(sp.Poly(polynomial, variable), sp.Lambda(variable, term), bits)

    def _sympystr(self, printer: Printer) -> str:
        return "RootSum({0}, Lambda({1}, {2}), {1})".format(*map(printer.doprint, self.args))

    def _latex(self, printer: Printer, exp: str | None = None) -> str:
        polynomial, variable, term = map(printer.doprint, self.args)
        text = rf"\sum_{{{variable}\,:\,{polynomial} = 0}} {term}"
        return text if exp is None else rf"\left({text}\right)^{{{exp}}}"


def sum_over_roots(polynomial: sp.Poly, term: sp.Lambda, bits: int) -> sp.Expr | None:
    """The real sum of a term over a polynomial's roots, right to this many bits.

    The terms can cancel, so the precision is raised until two results agree. If they never do, the
    result is None.
    """
    function = sp.lambdify(term.variables, term.expr, "mpmath", docstring_limit=0)
    previous = None
    for attempt in range(_ATTEMPTS):
        working = 64 * (bits // 64 + 1 + 2**attempt)  # whole words, so that roots are reused
        ctx, roots = _roots(polynomial, working)
        # mpmath's own functions would compute at the global precision.
        function.__globals__.update({n: getattr(ctx, n) for n in dir(ctx) if not n.startswith("_")})
        terms = [function(root) for root in roots]
        total = ctx.fsum(terms).real
        noise = ctx.ldexp(ctx.fsum(terms, absolute=True), _ROUNDING_BITS - working)
        if working > 2 * bits + _ZERO_BITS and abs(total) <= noise:
            return sp.S.Zero
        # The test is strict, because two precisions may both round the sum to 0.
        if previous is not None and abs(total - previous) < ctx.ldexp(abs(total), -bits):
            return sp.Float(total, precision=bits)
        previous = total
    return None


@lru_cache(maxsize=16)
def _roots(polynomial: sp.Poly, bits: int) -> tuple[mpmath.MPContext, list[mpmath.mpc]]:
    """An mpmath context of this precision, and the polynomial's roots in that context."""
    ctx = mpmath.MPContext()
    ctx.prec = bits
    parts = (root.as_real_imag() for root in polynomial_roots(polynomial.all_coeffs(), ctx.dps + 5))
    return ctx, [ctx.mpc(*(ctx.convert(x) for x in pair)) for pair in parts]


def polynomial_roots(coefficients: Sequence[sp.Expr], digits: int) -> list[sp.Expr]:
    """All the complex roots of a polynomial, as sympy numbers, with multiple roots repeated.

    The highest coefficient comes first. If all are rational, it is certain which roots are real.
    Any other coefficient is first rounded to twice the digits.
    """
    exact = [
        c if c.is_Rational else sp.Rational(decimal_value(c, 2 * digits)) for c in coefficients
    ]
    polynomial, bits = fmpq_poly([fmpq(c.p, c.q) for c in exact[::-1]]), bits_for(digits)
    with ball_precision(bits):
        found = polynomial.numer().complex_roots()
    roots = []
    for z, multiplicity in found:
        imaginary = 0 if z.imag.is_zero() else sp.I * sympy_float(z.imag, bits)
        roots += [sympy_float(z.real, bits) + imaginary] * multiplicity
    return roots
