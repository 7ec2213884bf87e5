"""A function of inputs with atoms, as the polynomial that equals it there, in Lagrange's form."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import sympy as sp

from ..core.errors import LimitError
from ..core.messages import listing
from ..formulas.conditions import degree_bound
from ..formulas.symbols import symbols_of
from ..laws import Law

MAX_COMBINATIONS = 1_000
"""Of the atoms. An exact sum of so many unlike fractions already has thousands of digits."""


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
    return formula


def _cardinal(x: sp.Symbol, at: sp.Expr, values: Sequence[sp.Expr]) -> sp.Expr:
    """The polynomial that is 1 at one of the values, and 0 at the others."""
    return sp.Mul(*((x - other) / (at - other) for other in values if other != at))
