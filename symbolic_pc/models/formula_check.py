"""The stage that compares compiled formulas with sympy's own evaluation of them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import numpy as np
import sympy as sp

from ..arithmetic.agreement import shared_digits
from ..arithmetic.constants import decimal_value
from ..arithmetic.kinds import MPFR
from ..arithmetic.precise import Array, real, reals
from ..formulas.evaluation import Formulas
from ..formulas.points import Points
from .outputs import Comparison, Trial

_MAX_FORMULAS, _MAX_OPERATIONS = 60, 3000
_SPARE_DIGITS = 10
_MIX = 0.372
"""Points are taken between the trial's, which may lie on a jump. The figure is arbitrary."""
_UNDERFLOW = 1e-290


def compare_formulas(formulas: Iterable[sp.Expr], trial: Trial) -> Iterator[Comparison]:
    """The "formulas" stage, unless they are all plain numbers and symbols.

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
    """The points at which a formula has a real value, and those values."""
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
