"""The roots of a polynomial in one variable, isolated and refined by Arb."""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp
from flint import fmpq, fmpq_poly

from .balls import Ball, ball_precision
from .constants import decimal_value
from .precise import bits_for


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
    numbers = [
        (_number(z.real, bits) + (0 if z.imag.is_zero() else sp.I * _number(z.imag, bits)), count)
        for z, count in found
    ]
    return [root for root, count in numbers for _ in range(count)]


def _number(value: Ball, bits: int) -> sp.Float:
    mantissa, exponent = map(int, value.mid().man_exp())
    return sp.Float(mantissa * sp.Integer(2) ** exponent, precision=bits)
