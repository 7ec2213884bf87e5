"""The stages of `verify` that test a finite chain's solvers, closed forms and identities.

At a few points, each quantity is found by the fast solver and by an independent *reference* in high
precision. If the chain is small, its closed forms are compared with the reference too.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from ...arithmetic.agreement import shared_digits
from ...arithmetic.kinds import DOUBLE, MPFR
from ...arithmetic.precise import Array, current_bits, precision
from ...arithmetic.rational import Polynomial
from ...core.errors import LimitError, NoClosedFormError
from ...core.messages import listing
from ...formulas.evaluation import Formulas
from ...formulas.points import Points
from ...formulas.symbols import symbols_of
from ...formulas.transforms import InverseTransform
from ...models.outputs import Comparison, Trial
from ..definition import ChainDefinition
from ..quantities.quantity import LONG_RUN, Batch, Quantity
from ..solvers import SMALLEST
from ..symbolic.closed_form import ClosedForm
from .solver import Definition, Evaluator, Solver

# Within these sizes, deriving and evaluating the closed form adds under a second to a check.
_MAX_STATES, _MAX_SYMBOLS, _MAX_TERMS = 16, 6, 5000
_CANCELLING_SHARE = 1e-8
"""An output that cancels has its error measured against at least this share of its terms' size."""
_IDENTITY_DIGITS = 9
"""The digits to which an identity must hold. A wrong model misses by far more, and rates that come
from a tabulated law are not known any better.
"""
MASS = sp.Symbol("(mass)")
"""The symbol of the term that is the sum of all the probabilities."""
SPARE_DIGITS = 10
"""The reference has at least this many more digits than were asked for."""


def compare(
    chain: ChainDefinition, quantities: Sequence[Quantity], trial: Trial, closed: float | None
) -> Comparison:
    """The stage that compares some quantities, which share a name, with their references.

    `closed` is the number of digits on which the outputs' closed forms agree with the reference, or
    None if they were not compared.
    """
    precise, fast_points = trial.points.to(MPFR), trial.points.to(trial.arithmetic)
    true = Batch(chain.graph, chain.table.evaluate(precise), precise, by_reference=True)
    fast = Batch(chain.graph, chain.table.evaluate(fast_points), fast_points)
    floor = SMALLEST if trial.arithmetic is DOUBLE else 0
    correct = min(shared_digits(fast[q], true[q], abs(true[q]) + floor) for q in quantities)
    fast_error = 10.0 ** -min(correct, 300)
    detail = f"{quantities[0].reference_detail}, at {precise.size} points"
    agreed = [] if closed is None else [closed]
    if LONG_RUN in quantities and has_small_closed_form(chain):
        zeros = np.asarray(true.rates == 0, dtype=bool).T
        generic = np.flatnonzero([LONG_RUN.holds_at_zero(chain.graph, zero) for zero in zeros])
        pi = true[LONG_RUN][:, generic]
        if generic.size:
            values = _closed_form_values(chain.closed_form, precise.take(generic))
            agreed.append(shared_digits(values, pi, pi))
    if agreed:
        correct = min(correct, *agreed) if min(agreed) >= trial.digits else 0
        detail += "; the closed forms too"
    return Comparison(quantities[0].name, detail, correct, trial.digits + SPARE_DIGITS, fast_error)


def closed_form_digits(
    solver: Solver, definitions: Mapping[str, Definition], points: Points
) -> float | None:
    """The digits to which some outputs match their closed forms, or None if none is elementary."""
    try:
        forms = {name: solver.closed_form(own) for name, own in definitions.items()}
    except (LimitError, NoClosedFormError):
        return None
    beyond = (sp.Integral, sp.nan, sp.oo, sp.I, sp.KroneckerDelta, InverseTransform)
    forms = {name: form for name, form in forms.items() if not form.has(*beyond)}
    if not forms:
        return None
    evaluator = Evaluator(solver, {name: definitions[name] for name in forms}, by_reference=True)
    cancelled = evaluator.rounding_scale(points.take(slice(1)))
    true, closed = evaluator(points.to(MPFR)), Formulas(forms.values())(points.to(MPFR))
    closed = np.where(MPFR.is_finite(closed), closed, true)  # a root may be complex at a point
    scale = abs(true).max(axis=1) + cancelled * _CANCELLING_SHARE + SMALLEST
    return shared_digits(closed, true, scale[:, None])


def compare_identities(
    solver: Solver,
    identities: Mapping[str, tuple[sp.Expr, sp.Expr]],
    trial: Trial,
    by_reference: bool,
) -> Comparison:
    """The "identities" stage: the probabilities must sum to 1, and the model's identities hold."""
    pairs = {"mass 1": (MASS, sp.S.One), **identities}
    sides = {f"{name} {k}": side for name, pair in pairs.items() for k, side in enumerate(pair)}
    # An identity holds whatever a parameter is, so one that no output has may take any value.
    spare = symbols_of(sides.values()).keys() - solver.terms.keys() - trial.points.values.keys()
    given = {**dict.fromkeys(spare, np.ones(trial.points.size)), **trial.points.values}
    values = Evaluator(solver, sides, by_reference)(Points(given, trial.points.size).to(MPFR))
    left, right = values[::2], values[1::2]
    defined = MPFR.is_finite(left) & MPFR.is_finite(right)
    correct = shared_digits(left[defined], right[defined], (abs(left) + abs(right))[defined])
    return Comparison(
        "identities",
        f"{listing(pairs)}, at {trial.points.size} points",
        correct,
        known=math.inf,
        fast_error=0.0,
        supports=correct if correct < _IDENTITY_DIGITS else math.inf,
        shortfall="the model's own identities hold only that far",
        enough=_IDENTITY_DIGITS,
    )


def is_small(chain: ChainDefinition) -> bool:
    """Whether a chain is small enough for a check to try its closed forms."""
    return len(chain.states) <= _MAX_STATES and len(chain.table.symbols) <= _MAX_SYMBOLS


def has_small_closed_form(chain: ChainDefinition) -> bool:
    """Whether the closed form of π is quick to derive and to evaluate."""
    if not is_small(chain):
        return False
    try:
        form = chain.closed_form
    except LimitError:
        return False
    has_integral = any(g.has(sp.Integral) for g in form.field.generators)
    return len(form.denominator) <= _MAX_TERMS and not has_integral


def _closed_form_values(form: ClosedForm, points: Points) -> Array:
    """The closed form of π at some points, with enough extra digits for what cancels in it."""
    generators = form.field.generators
    with precision(4 * current_bits() + 2000):
        variables = Formulas(generators)(points)
        zero = MPFR.full(points.size, 0)  # so that a constant polynomial gives an array too
        numerators = np.array([zero + value_at(n, variables) for n in form.numerators])
        return np.asarray(numerators / value_at(form.denominator, variables))


def value_at(polynomial: Polynomial, variables: Iterable[Any]) -> Any:
    """The value of a polynomial. Its variables may be numbers of any kind, or arrays of them."""
    return sum(
        int(c) * math.prod(x ** int(k) for x, k in zip(variables, powers, strict=False) if k)
        for powers, c in polynomial.terms()
    )
