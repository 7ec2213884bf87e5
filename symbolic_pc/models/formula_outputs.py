"""Outputs that are plain formulas of the parameters, and the check of their compiled code.

The check is the "formulas" stage of `verify`. It compares the code with sympy's own evaluation of
each formula, and also serves the formulas within a chain's outputs.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np
import sympy as sp

from ..arithmetic.agreement import shared_digits
from ..arithmetic.constants import decimal_value
from ..arithmetic.kinds import DOUBLE, MPFR, Arithmetic
from ..arithmetic.precise import Array, real, reals
from ..formulas.arranging import Written
from ..formulas.conditions import Condition, degree_bound, domain_of, kinks_of
from ..formulas.evaluation import Formulas
from ..formulas.exact import exact
from ..formulas.points import Points
from ..formulas.relations import in_terms_of_earlier
from ..formulas.symbols import substitute, symbols_of
from .equations import Equations
from .outputs import COST_PER_FORMULA, PRECISE_SLOWDOWN, Comparison, Outputs, Trial

_MAX_CANCELLED_OPERATIONS = 100
_MAX_CANCELLED_TERMS = 2000
"""Common factors are cancelled only from a formula with fewer operations than the limit above, and
at most about this many terms. Within these sizes sympy's gcd takes well under a second.
"""
_MAX_FORMULAS, _MAX_OPERATIONS = 60, 3000
"""The check takes at most this many formulas, each of at most this many operations, because sympy's
own evaluation is slow.
"""
_SPARE_DIGITS = 10
"""sympy's values are computed to this many more digits than are compared."""
_MIX = 0.372
"""The check moves each trial point this share of the way to another, since a trial point may lie on
a jump. The figure is arbitrary.
"""
_UNDERFLOW = 1e-290
"""Values below this are not expected to keep their digits in doubles, and those above its
reciprocal are left out of the check.
"""


class FormulaOutputs(Outputs):
    """Outputs that are given by one formula for each name."""

    def __init__(self, formulas: Mapping[str, object]) -> None:
        given = {name: exact(formula, f"Output '{name}'") for name, formula in formulas.items()}
        symbols = symbols_of(given.values())
        self._formulas = {name: _cancelled(substitute(f, symbols)) for name, f in given.items()}
        self.names, self.parameters = tuple(given), tuple(symbols)

    @cached_property
    def _compiled(self) -> Formulas:
        return Formulas(self._formulas.values())

    def evaluate(self, points: Points) -> Array:
        return self._compiled(points)

    def cost(self, arithmetic: Arithmetic = DOUBLE, at: Points | None = None) -> int:
        cost = COST_PER_FORMULA * len(self.names)
        if at is None or arithmetic is not DOUBLE:
            return cost
        return cost + PRECISE_SLOWDOWN * cost * self._compiled.cancelling(at) // max(at.size, 1)

    def substitute(self, values: Mapping[str, sp.Expr]) -> Outputs:
        return FormulaOutputs({name: substitute(f, values) for name, f in self._formulas.items()})

    def closed_forms(self) -> dict[str, sp.Expr]:
        return dict(self._formulas)

    def abbreviated(self) -> dict[str, Written]:
        return in_terms_of_earlier(super().abbreviated(), self._formulas)

    def reference(self) -> Outputs:
        """These same outputs, whose precise values have code that `comparisons` checks."""
        return self

    def equations(self) -> Equations:
        return Equations(tuple(self._formulas.values()))

    def comparisons(self, trial: Trial) -> Iterable[Comparison]:
        return compare_formulas(self._formulas.values(), trial)

    def conditions(self) -> Iterable[Condition]:
        return [condition for name in self.names for condition in self.own_conditions(name)]

    def own_conditions(self, name: str) -> Iterable[Condition]:
        return domain_of(self._formulas[name], f"output '{name}'")

    def only(self, names: Sequence[str]) -> Outputs:
        return FormulaOutputs({name: self._formulas[name] for name in names})

    def kinks(self) -> set[sp.Expr]:
        return set().union(*map(kinks_of, self._formulas.values()))

    def peaks(self) -> set[sp.Expr]:
        """The slopes of exponents that are polynomials in one parameter, as in a Gaussian bump."""
        exponents = {atom.args[0] for f in self._formulas.values() for atom in f.atoms(sp.exp)}
        simple = (e for e in exponents if len(e.free_symbols) == 1 and e.is_polynomial())
        slopes = (exponent.diff(*exponent.free_symbols) for exponent in simple)
        return {slope for slope in slopes if slope.free_symbols}

    def polynomial_degrees(self, name: str) -> Array:
        return np.array([degree_bound(formula, {name}) for formula in self._formulas.values()])


def _cancelled(formula: sp.Expr) -> sp.Expr:
    """Cancel the common factors of a short rational formula, such as (1 − ρ)/(1 − ρ⁶)."""
    divides = any(power.exp.is_negative for power in formula.atoms(sp.Pow))
    if not divides or not formula.is_rational_function():
        return formula
    if sp.count_ops(formula) >= _MAX_CANCELLED_OPERATIONS:
        return formula
    parts, names = sp.together(formula).as_numer_denom(), set(symbols_of([formula]))
    if max(degree_bound(part, names) for part in parts) ** len(names) > _MAX_CANCELLED_TERMS:
        return formula
    return sp.cancel(formula) if sp.gcd(*parts).free_symbols else formula


def compare_formulas(formulas: Iterable[sp.Expr], trial: Trial) -> Iterator[Comparison]:
    """Compare compiled formulas with sympy's evaluation of them, unless all are numbers or symbols.

    A symbol that is not an input, such as a probability, is given an arbitrary value.
    """
    compound = [f for f in dict.fromkeys(formulas) if not (f.is_Symbol or f.is_Rational)]
    # If there are many, those with functions in them go first.
    compound.sort(key=lambda f: not f.atoms(sp.Function))
    chosen = [f for f in compound[:_MAX_FORMULAS] if sp.count_ops(f) <= _MAX_OPERATIONS]
    fast, precise = math.inf, math.inf
    for formula in chosen:
        points, true = _by_sympy(formula, trial)
        if points.size:
            compiled, scale = Formulas([formula]), abs(true).max()
            values = compiled(points.to(trial.arithmetic))[0]
            fast = min(fast, shared_digits(values, true, scale + _UNDERFLOW))
            precise = min(precise, shared_digits(compiled(points.to(MPFR))[0], true, scale))
    if chosen:
        yield Comparison(
            "formulas",
            "each as it is compiled against sympy's own evaluation",
            fast if precise >= trial.digits else min(fast, precise),
            known=max(trial.digits, trial.fast_digits) + 1,
            fast_error=0.0,
            supports=precise,
            shortfall="the compiled formulas agree with sympy only that far",
        )


def _by_sympy(formula: sp.Expr, trial: Trial) -> tuple[Points, Array]:
    """Evaluate a formula with sympy at a few points, and keep those where it is real and finite."""
    size = min(trial.points.size, 3)
    columns = {}
    for k, symbol in enumerate(sorted(formula.free_symbols, key=str)):
        given = trial.points.values.get(symbol.name, np.full(size, _MIX / (k + 1)))[:size]
        columns[symbol] = given + _MIX * (np.roll(given, 1) - given)
    digits = max(trial.digits, trial.fast_digits) + _SPARE_DIGITS
    found = {}
    for point in range(size):
        at = {symbol: sp.Float(float(x[point]), 3 * digits + 60) for symbol, x in columns.items()}
        value = decimal_value(formula, digits, at)
        if value.is_Number and value.is_finite and abs(value) < 1 / _UNDERFLOW:
            found[point] = real(value)
    points = Points({symbol.name: x for symbol, x in columns.items()}, size)
    return points.take(np.array(list(found), int)), reals(list(found.values()))
