"""Arranging formulas for print."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import Any

import sympy as sp

from ..arithmetic.rational import Field, tidy
from ..formulas.symbols import fresh_symbol, symbols_of


def for_reading(formulas: Mapping[str, sp.Expr]) -> list[tuple[Any, sp.Expr]]:
    """Factor where that is shorter, and name each integral and each long shared denominator once."""
    taken = {*formulas, *symbols_of(formulas.values())}
    integrals = sorted(
        set().union(*(f.atoms(sp.Integral) for f in formulas.values())), key=sp.default_sort_key
    )
    names = {integral: fresh_symbol(f"I_{i}", taken) for i, integral in enumerate(integrals, 1)}
    short = [formula.xreplace(names) for formula in formulas.values()]
    field = Field(short)
    fractions = [
        (field.factored(r.numerator), field.factored(r.denominator))
        for r in map(field.ratio, short)
    ]
    bases = ({part.as_base_exp()[0] for part in sp.Mul.make_args(below)} for _, below in fractions)
    uses = Counter(base for found in bases for base in sorted(found, key=sp.default_sort_key))
    shared = [
        base
        for base, count in uses.items()
        if count > 1 and (len(base.args) > 2 or (base.is_Integer and base > 10**30))
    ]
    letters = {
        base: fresh_symbol("D" if len(shared) == 1 else f"D_{i}", taken)
        for i, base in enumerate(shared, 1)
    }
    lines = [
        (name, above.xreplace(letters) / below.xreplace(letters))
        for name, (above, below) in zip(formulas, fractions, strict=True)
    ]
    return [*lines, *((symbol, value) for value, symbol in (letters | names).items())]


def shortest(expression: sp.Expr) -> sp.Expr:
    return min(expression, tidy(expression), key=lambda form: len(str(form)))
