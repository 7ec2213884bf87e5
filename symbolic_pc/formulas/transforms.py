"""Sympy expressions for functions of time that are known only by their rational transforms.

They print as formulas, can be differentiated, and have decimal values when nothing in them is
symbolic.
"""

from __future__ import annotations

from typing import ClassVar

import sympy as sp
from flint import arb, arb_mat
from sympy.printing.printer import Printer

from ..arithmetic.balls import ball_precision, of_fraction, sympy_float
from ..arithmetic.constants import decimal_value

_GUARD_BITS = (200, 2000, 20_000)
"""The extra bits that are tried in turn, until the ball of the value is narrow enough."""


class InverseTransform(sp.Expr):
    """The inverse of a rational transform. Its arguments are the transform, its variable and a
    time.
    """

    is_commutative = True
    is_real = True
    _text: ClassVar[str]
    _letter: ClassVar[str]

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        transform, variable, time = self.args
        return set(transform.free_symbols - {variable} | time.free_symbols)

    @property
    def is_number(self) -> bool:
        return not self.free_symbols

    def _sympystr(self, printer: Printer) -> str:
        return self._text.format(*map(printer.doprint, self.args))

    def _latex(self, printer: Printer, exp: str | None = None) -> str:
        transform, variable, time = map(printer.doprint, self.args)
        operator = rf"\mathcal{{{self._letter}}}^{{-1}}_{{{variable}}}"
        text = rf"{operator}\left[{transform}\right]\left({time}\right)"
        return text if exp is None else rf"\left({text}\right)^{{{exp}}}"

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        transform, variable, time = self.args
        slope = transform.diff(symbol)
        inside = sp.S.Zero if slope == 0 else self.func(slope, variable, time)
        return inside + (time.diff(symbol) * self._rate_of_change() if time.has(symbol) else 0)

    def _rate_of_change(self) -> sp.Expr:
        """The derivative by the time, or NaN if the time is a number of steps."""
        return sp.nan

    def _advanced(self, companion: arb_mat, time: arb) -> arb_mat:
        """The matrix that carries the companion matrix's linear system forward by this time."""
        raise NotImplementedError

    def _proper(self) -> sp.Expr:
        """The fraction whose residues, times exp(s·t) or z^k, sum to the function."""
        return self.args[0]

    def _eval_evalf(self, bits: int) -> sp.Float | None:
        """Evaluate through the denominator's companion matrix, which copes with repeated poles."""
        if self.free_symbols:
            return None
        _, variable, time = self.args
        above, below = (
            sp.Poly(part, variable).all_coeffs()[::-1]
            for part in sp.fraction(sp.together(self._proper()))
        )
        size = len(below) - 1
        for guard in _GUARD_BITS:
            with ball_precision(bits + guard):
                companion = arb_mat(size, size)
                for k in range(size):
                    companion[size - 1, k] = -_ball(below[k] / below[-1], bits + guard)
                    if k:
                        companion[k - 1, k] = 1
                advanced = self._advanced(companion, _ball(time, bits + guard))
                value = arb(0)
                for k, coefficient in enumerate(above):
                    value += _ball(coefficient / below[-1], bits + guard) * advanced[k, size - 1]
                if value.rel_accuracy_bits() >= bits:
                    return sympy_float(value, bits)
        return None


def _ball(number: sp.Expr, bits: int) -> arb:
    """A ball around an exact number, about as narrow as this precision allows."""
    if number.is_Rational:
        return of_fraction(number)
    return arb(str(decimal_value(number, bits // 3))) * (1 + arb(0, arb(2) ** -bits))


class InverseLaplace(InverseTransform):
    """The function f of which the transform is ∫ f(t)·exp(−s·t) dt."""

    _text, _letter = "InverseLaplaceTransform({}, {}, {}, None)", "L"

    def _rate_of_change(self) -> sp.Expr:
        transform, s, time = self.args
        above, below = sp.fraction(sp.together(s * transform))
        return self.func(sp.rem(above, below, s) / below, s, time)

    def _advanced(self, companion: arb_mat, time: arb) -> arb_mat:
        return (companion * time).exp()


class InverseZ(InverseTransform):
    """The sequence f of which the transform is Σ f(k)·z^(−k)."""

    _text, _letter = "InverseZTransform({}, {}, {})", "Z"

    def _proper(self) -> sp.Expr:
        return self.args[0] / self.args[1]

    def _advanced(self, companion: arb_mat, time: arb) -> arb_mat:
        return companion ** int(self.args[2])
