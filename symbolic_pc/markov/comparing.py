"""A quantity's fast values and closed form, against its independent reference."""

from __future__ import annotations

import math

import numpy as np
import sympy as sp

from ..arithmetic.agreement import shared_digits
from ..arithmetic.kinds import DOUBLE, MPFR
from ..arithmetic.precise import Array, current_bits, precision
from ..arithmetic.rational import Polynomial
from ..core.errors import LimitError
from ..formulas.evaluation import Formulas
from ..formulas.points import Points
from ..models.outputs import Comparison, Trial
from .definition import ChainDefinition
from .quantity import Quantity
from .solvers.sparse import SMALLEST

# Within these sizes, deriving and evaluating the closed form adds under a second to a check.
_MAX_STATES, _MAX_SYMBOLS, _MAX_TERMS = 16, 6, 5000
_SPARE_DIGITS = 10
"""The reference has at least this many more digits than were asked for."""


def compare(chain: ChainDefinition, quantity: Quantity, trial: Trial) -> Comparison | None:
    """None if the quantity has no independent reference."""
    precise, fast_points = trial.points.to(MPFR), trial.points.to(trial.arithmetic)
    true = quantity.reference(chain.graph, chain.table.evaluate(precise))
    if true is None:
        return None
    fast = quantity.evaluate(chain.graph, chain.table.evaluate(fast_points), trial.arithmetic)
    correct = shared_digits(fast, true, true + (SMALLEST if trial.arithmetic is DOUBLE else 0))
    fast_error = 10.0 ** -min(correct, 300)
    detail = f"{quantity.reference_detail}, at {precise.size} points"
    exact = _closed_form_values(chain, quantity, precise)
    if exact is not None:
        agreed = shared_digits(exact, true, true)
        correct = min(correct, agreed) if agreed >= trial.digits else 0
        detail += "; the closed form too"
    return Comparison(quantity.name, detail, correct, trial.digits + _SPARE_DIGITS, fast_error)


def _closed_form_values(chain: ChainDefinition, quantity: Quantity, points: Points) -> Array | None:
    """A small chain's closed form at the points, with ample digits for its cancellation."""
    if len(chain.states) > _MAX_STATES or len(chain.table.symbols) > _MAX_SYMBOLS:
        return None
    try:
        form = chain.closed_form(quantity)
    except LimitError:
        return None
    generators = form.field.generators
    if len(form.denominator) > _MAX_TERMS or any(g.has(sp.Integral) for g in generators):
        return None
    with precision(4 * current_bits() + 2000):
        variables = Formulas(generators)(points)
        numerators = np.array([_value(n, variables) for n in form.numerators])
        return numerators / _value(form.denominator, variables)


def _value(polynomial: Polynomial, variables: Array) -> Array:
    total = MPFR.full(variables.shape[1], 0)
    for exponents, coefficient in polynomial.terms():
        powers = (x ** int(k) for x, k in zip(variables, exponents, strict=False) if k)
        total = total + int(coefficient) * math.prod(powers)
    return total
