"""Formulas as plain text."""

from __future__ import annotations

import functools
from fractions import Fraction

import sympy as sp
from sympy.printing.str import StrPrinter


class _TextPrinter(StrPrinter):
    """Sorting the terms of a huge sum, and printing the same integral in each, would take minutes."""

    def __init__(self) -> None:
        super().__init__()
        self._print_Integral = functools.cache(super()._print_Integral)

    def _print_Add(self, expr: sp.Add, order: str | None = None) -> str:
        if len(expr.args) < 100:
            return str(super()._print_Add(expr, order))
        previous, self._settings["order"] = self._settings["order"], "none"
        text = str(super()._print_Add(expr))
        self._settings["order"] = previous
        return text

    def _print_Mul(self, expr: sp.Mul) -> str:
        previous = self._settings["order"]
        if any(len(part.as_base_exp()[0].args) >= 100 for part in expr.args):
            self._settings["order"] = "none"
        text = str(super()._print_Mul(expr))
        self._settings["order"] = previous
        return text


def plain_text(expression: sp.Expr) -> str:
    """A formula in sympy's own syntax."""
    return str(_TextPrinter().doprint(expression))


def readable(value: sp.Expr) -> str:
    """Text for an exact value, with terminating fractions written as decimals.

    >>> readable(sp.Rational(73, 10)), readable(sp.Rational(1, 3))
    ('7.3', '1/3')
    """
    if value in (sp.oo, -sp.oo):
        return str(float(value))
    if value.is_Rational and not value.is_Integer and max(abs(value.p), value.q) < 10**300:
        text = repr(float(value))
        if Fraction(text) == Fraction(value.p, value.q):
            return text
    return str(value)
