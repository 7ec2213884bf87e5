"""Printing formulas and exact values as plain text."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction

import sympy as sp
from sympy.printing.str import StrPrinter

_LONG_SUM = 100
"""A sum with this many terms or more is printed unsorted, since sorting it is slow."""


class _TextPrinter(StrPrinter):
    """sympy's printer, made fast for huge formulas.

    It leaves long sums unsorted and prints each integral only once. Otherwise it would take
    minutes.
    """

    def __init__(self) -> None:
        super().__init__()
        self._print_Integral = functools.cache(super()._print_Integral)

    @contextmanager
    def _unsorted(self) -> Iterator[None]:
        previous, self._settings["order"] = self._settings["order"], "none"
        yield
        self._settings["order"] = previous

    def _print_Add(self, expr: sp.Add, order: str | None = None) -> str:
        if len(expr.args) < _LONG_SUM:
            return str(super()._print_Add(expr, order))
        with self._unsorted():
            return str(super()._print_Add(expr))

    def _print_Mul(self, expr: sp.Mul) -> str:
        if all(len(part.as_base_exp()[0].args) < _LONG_SUM for part in expr.args):
            return str(super()._print_Mul(expr))
        with self._unsorted():
            return str(super()._print_Mul(expr))


def ordered_terms(expression: sp.Expr) -> list[sp.Expr]:
    """A sum's terms, with the positive ones first."""
    terms = expression.as_ordered_terms()
    return sorted(terms, key=lambda term: bool(term.as_coeff_Mul()[0].is_negative))


class _ReadingPrinter(_TextPrinter):
    def _as_ordered_terms(self, expr: sp.Add, order: str | None = None) -> list[sp.Expr]:
        return ordered_terms(expr) if len(expr.args) < _LONG_SUM else list(expr.args)


def for_people(expression: sp.Expr) -> str:
    """A formula in sympy's syntax, with the positive terms of each sum first."""
    return str(_ReadingPrinter().doprint(expression))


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
