"""Printing formulas and exact values as plain text."""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction

import sympy as sp
from sympy.printing.str import StrPrinter

from .general import as_derivative
from .symbols import generating_variables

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
    """A sum's terms: by powers if it is a polynomial in something, and else the positive first.

    The powers descend, unless ascending ones avoid a minus sign at the start.

    >>> x = sp.Symbol("x")
    >>> ordered_terms(x**3 - x**2 + 5), ordered_terms(1 - x**2 + x)
    ([x**3, -x**2, 5], [1, x, -x**2])
    """
    is_long = len(expression.args) >= _LONG_SUM
    terms = list(expression.args) if is_long else expression.as_ordered_terms()
    # A fraction comes after the whole terms, as in ρ + ρ²/(1 − ρ).
    terms.sort(key=lambda term: (_is_negative(term), _divides_by_a_sum(term)))
    for load in (term for term in terms if term.is_Symbol and not is_long):
        if any(1 / (1 - load) in term.args for term in terms):
            return sorted(terms, key=lambda term: term != load)
    if (powers := _main_powers(terms)) is None:
        return terms
    down, up = (sorted(terms, key=lambda term: way * powers[term]) for way in (-1, 1))
    return up if _is_negative(down[0]) and not _is_negative(up[0]) else down


def _is_negative(term: sp.Expr) -> bool:
    return bool(term.as_coeff_Mul()[0].is_negative)


def _divides_by_a_sum(term: sp.Expr) -> bool:
    return any(f.is_Pow and f.base.is_Add and f.exp.is_negative for f in sp.Mul.make_args(term))


def _main_powers(terms: list[sp.Expr]) -> dict[sp.Expr, sp.Rational] | None:
    """Each term's power of the variable by which a sum is collected, if there is one.

    That is a generating function's z, or else whatever has the most distinct powers, if it has
    three or more. It may be a symbol, or a part such as 1 − θ or exp(ρ).
    """
    found: dict[tuple[sp.Expr, sp.Expr], dict[sp.Expr, sp.Rational]] = defaultdict(dict)
    for term in terms:
        for factor in sp.Mul.make_args(term.as_coeff_Mul()[1]):
            base, exponent = factor.as_base_exp()
            power, unit = exponent.as_coeff_Mul(rational=True)
            if base != 1:
                found[base, unit][term] = power
    variables = generating_variables(base for base, _ in found if base.is_Symbol)

    def merit(key: tuple[sp.Expr, sp.Expr]) -> tuple[bool, int]:
        has_constant = len(found[key]) < len(terms)
        return key[0] in variables, len(set(found[key].values())) + has_constant

    for key in sorted(found, key=merit, reverse=True):
        if merit(key) < (False, 3):
            break
        factors = (factor for term in terms for factor in sp.Mul.make_args(term))
        others = (factor for factor in factors if factor.as_base_exp()[0] != key[0])
        if not any(factor.has(key[0] ** key[1]) for factor in others):
            return {term: found[key].get(term, sp.S.Zero) for term in terms}
    return None


class _ReadingPrinter(_TextPrinter):
    def _as_ordered_terms(self, expr: sp.Add, order: str | None = None) -> list[sp.Expr]:
        return ordered_terms(expr)

    def _print_Subs(self, expr: sp.Subs) -> str:
        """Write the derivative of a general law's transform as B'(x), B''(x) or B^(3)(x)."""
        if (found := as_derivative(expr)) is None:
            return str(super()._print_Subs(expr))
        call, order = found
        mark = "'" * order if order in (1, 2) else f"^({self._print(order)})"
        return f"{call.name}{mark}({self._print(call.args[0])})"


def for_people(expression: sp.Expr) -> str:
    """A formula in sympy's syntax, with the terms of each sum in the order for reading."""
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
