"""Outputs that are plain formulas of the parameters."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from ..arithmetic.precise import Array
from ..formulas.conditions import Condition, degree_bound, domain_of, switches
from ..formulas.evaluation import Formulas
from ..formulas.exact import exact
from ..formulas.points import Points
from ..formulas.symbols import substitute, symbols_of
from .outputs import Outputs


class FormulaOutputs(Outputs):
    """Outputs that are plain formulas of the parameters."""

    def __init__(self, formulas: Mapping[str, Any]) -> None:
        formulas = {name: exact(formula, f"Output '{name}'") for name, formula in formulas.items()}
        symbols = symbols_of(formulas.values())
        self._formulas = {
            name: _cancelled(substitute(formula, symbols)) for name, formula in formulas.items()
        }
        self.names, self.parameters = tuple(formulas), tuple(symbols)

    @cached_property
    def _compiled(self) -> Formulas:
        return Formulas(self._formulas.values())

    def evaluate(self, points: Points) -> Array:
        return self._compiled(points)

    def substitute(self, values: Mapping[str, sp.Expr]) -> Outputs:
        return FormulaOutputs({name: substitute(f, values) for name, f in self._formulas.items()})

    def closed_forms(self) -> dict[str, sp.Expr]:
        return dict(self._formulas)

    def conditions(self) -> Iterable[Condition]:
        return [
            c
            for name, formula in self._formulas.items()
            for c in domain_of(formula, f"output '{name}'")
        ]

    def kinks(self) -> set[sp.Expr]:
        return set().union(*map(switches, self._formulas.values()))

    def peaks(self) -> set[sp.Expr]:
        exponents = {
            atom.args[0] for formula in self._formulas.values() for atom in formula.atoms(sp.exp)
        }
        slopes = (
            e.diff(*e.free_symbols)
            for e in exponents
            if len(e.free_symbols) == 1 and e.is_polynomial()
        )
        return {slope for slope in slopes if slope.free_symbols}

    def polynomial_degrees(self, name: str) -> Array:
        return np.array([degree_bound(formula, {name}) for formula in self._formulas.values()])


def _cancelled(formula: sp.Expr) -> sp.Expr:
    """Remove the removable singularities of a short rational formula, such as (1 − ρ)/(1 − ρ⁶)."""
    powers = formula.atoms(sp.Pow)
    if not any(p.exp.is_negative for p in powers) or not formula.is_rational_function():
        return formula
    parts = sp.together(formula).as_numer_denom() if sp.count_ops(formula) < 100 else None
    names = set(symbols_of([formula]))
    if parts is None or max(degree_bound(part, names) for part in parts) ** len(names) > 2000:
        return formula
    return sp.cancel(formula) if sp.gcd(*parts).free_symbols else formula
