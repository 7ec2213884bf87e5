"""A function of inputs with atoms, as the polynomial that equals it there, in Lagrange's form."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import sympy as sp

from ..arithmetic.rational import Field
from ..core.errors import LimitError
from ..core.messages import listing
from ..formulas.conditions import degree_bound
from ..formulas.symbols import symbols_of
from ..laws import Law

MAX_COMBINATIONS = 1_000
"""Of the atoms. An exact sum of so many unlike fractions already has thousands of digits."""
_MAX_GENERATORS = 16
"""Symbols and irrational numbers. A fourth power in so many has about 5,000 terms."""
_MAX_DENOMINATOR_OPERATIONS = 60
"""In the denominators that hold those. With more, even their common one is dear to find."""
_MAX_DENOMINATOR_TERMS = 16
"""In that common denominator. With 27, a kurtosis took over half a minute."""


def through_atoms(formula: sp.Expr, laws: Mapping[str, Law]) -> sp.Expr:
    """A formula with the same values, which is a polynomial in every input that has atoms."""
    atoms = {
        symbol: law.atoms[0]
        for name, symbol in symbols_of([formula]).items()
        if name in laws
        and (law := laws[name]).atoms is not None
        and math.isinf(degree_bound(formula, {name}))
    }
    combinations = math.prod(map(len, atoms.values()))
    if combinations > MAX_COMBINATIONS:
        raise LimitError(
            f"The values of {listing(atoms)} have {combinations:,} combinations, and the limit "
            f"for exact statistics is {MAX_COMBINATIONS:,}. Use verify."
        )
    for x, values in atoms.items():
        formula = sp.Add(*(formula.xreplace({x: at}) * _cardinal(x, at, values) for at in values))
    if atoms and _is_unwieldy(formula):
        raise LimitError(
            f"At the values of {listing(atoms)} the output has too many irrational or symbolic "
            "parts for exact statistics. Use verify."
        )
    return formula


def _is_unwieldy(formula: sp.Expr) -> bool:
    denominators = {power.base for power in formula.atoms(sp.Pow) if power.exp.is_negative}
    if sum(map(sp.count_ops, denominators)) > _MAX_DENOMINATOR_OPERATIONS:
        return True
    field = Field([formula])
    if len(field.generators) > _MAX_GENERATORS:
        return True
    return len(field.ratio(formula).denominator) > _MAX_DENOMINATOR_TERMS


def _cardinal(x: sp.Symbol, at: sp.Expr, values: Sequence[sp.Expr]) -> sp.Expr:
    """The polynomial that is 1 at one of the values, and 0 at the others."""
    return sp.Mul(*((x - other) / (at - other) for other in values if other != at))
