"""A quantity's fast values and closed form, against its independent reference."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import sympy as sp

from ..arithmetic.agreement import shared_digits
from ..arithmetic.kinds import DOUBLE, MPFR
from ..arithmetic.precise import Array, current_bits, precision
from ..arithmetic.rational import Polynomial
from ..core.errors import LimitError
from ..core.messages import listing
from ..formulas.evaluation import Formulas
from ..formulas.points import Points
from ..formulas.symbols import symbols_of
from ..models.outputs import Comparison, Trial
from .definition import ChainDefinition
from .evaluating import Evaluator
from .long_run import LONG_RUN
from .quantity import Quantity
from .rewards import Reward
from .solvers.sparse import SMALLEST

# Within these sizes, deriving and evaluating the closed form adds under a second to a check.
_MAX_STATES, _MAX_SYMBOLS, _MAX_TERMS = 16, 6, 5000
_NEARLY_ZERO = 1e-8
_IDENTITY_DIGITS = 9
"""A fault in a definition shows far sooner, and a tabulated service law has no more."""
_SPARE_DIGITS = 10
"""The reference has at least this many more digits than were asked for."""


def compare(
    chain: ChainDefinition, quantity: Quantity, trial: Trial, both_ways: tuple[Array, Array] | None
) -> Comparison | None:
    """None if the quantity has no independent reference.

    `both_ways` has the outputs at the trial's points: by their closed forms, and by the reference.
    """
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
        if both_ways is not None:
            closed, outputs = both_ways
            # An output may cancel, so its error is measured against its largest value.
            scale = abs(outputs).max(axis=1, keepdims=True)
            agreed = min(agreed, shared_digits(closed, outputs, scale + _cancelled(scale)))
        correct = min(correct, agreed) if agreed >= trial.digits else 0
        detail += "; the closed forms too"
    return Comparison(quantity.name, detail, correct, trial.digits + _SPARE_DIGITS, fast_error)


def _cancelled(scale: Array) -> Array:
    """An output that is nearly zero at every point may be a difference of terms of size 1."""
    return np.where(scale < _NEARLY_ZERO, 1, 0)


def compare_identities(
    chain: ChainDefinition, trial: Trial, by_reference: bool
) -> Iterator[Comparison]:
    """The "identities" stage: the probabilities sum to 1, and whatever else the model knows."""
    everywhere = Reward.of(((state, 1) for state in range(len(chain.states))), "the mass")
    pairs = {"mass 1": (sp.Symbol("(mass)"), sp.S.One), **chain.identities}
    sides = {f"{name} {k}": side for name, pair in pairs.items() for k, side in enumerate(pair)}
    terms = {**chain.rewards, "(mass)": everywhere}
    used = {name: terms[name] for name in symbols_of(sides.values()) if name in terms}
    if symbols_of(sides.values()).keys() - used.keys() - trial.points.values.keys():
        return
    values = Evaluator(chain, sides, used, [LONG_RUN], by_reference)(trial.points.to(MPFR))
    left, right = values[::2], values[1::2]
    defined = MPFR.is_finite(left) & MPFR.is_finite(right)
    correct = shared_digits(left[defined], right[defined], (abs(left) + abs(right))[defined])
    detail = f"{listing(pairs)}, at {trial.points.size} points"
    yield Comparison(
        "identities",
        detail,
        correct,
        known=math.inf,
        fast_error=0.0,
        supports=correct if correct < _IDENTITY_DIGITS else math.inf,
        shortfall="the model's own identities hold only that far",
        enough=_IDENTITY_DIGITS,
    )


def has_small_closed_form(chain: ChainDefinition, quantity: Quantity) -> bool:
    """Whether it is quick to derive and to evaluate."""
    if len(chain.states) > _MAX_STATES or len(chain.table.symbols) > _MAX_SYMBOLS:
        return False
    try:
        form = chain.closed_form(quantity)
    except LimitError:
        return False
    has_integral = any(g.has(sp.Integral) for g in form.field.generators)
    return len(form.denominator) <= _MAX_TERMS and not has_integral


def _closed_form_values(chain: ChainDefinition, quantity: Quantity, points: Points) -> Array | None:
    """A small chain's closed form at the points, with ample digits for its cancellation."""
    if not has_small_closed_form(chain, quantity):
        return None
    form = chain.closed_form(quantity)
    generators = form.field.generators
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
