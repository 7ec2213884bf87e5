"""Testing that each `Mean` in a statement equals the integral that it claims to be.

A `Mean` is a rate that the model gives both as a closed form and as the mean of a formula under a
density. Both are analytic in the inputs, so a wrong claim fails at almost any point. They are
compared at one point, by the tanh–sinh rule in doubles.
"""

from __future__ import annotations

import numpy as np
import sympy as sp

from ...arithmetic.balls import ball_precision, balls
from ...arithmetic.precise import Array
from ...formulas.evaluation import Formulas
from ...formulas.points import Points
from ...models.choices import Choice
from ...models.equations import MIXING, Equations, Mean, Unprovable
from ...models.signs import is_nonnegative
from .charts import IDENTITY
from .constants import ball
from .evaluation import InBalls
from .statement import Statement

_MAX_CHECKED = 150
"""The most means that are tested. It covers the longest queue, and further cases only repeat its
formulas with other numbers.
"""
_PROBABILITY = 0.47
"""The inputs are put at this quantile, which misses any point of symmetry."""
_BITS = 4000
"""The precision of the closed forms, which may cancel down to the smallest double and further."""
_STEPS = np.linspace(-3.3, 3.3, 201)
"""The steps of the tanh–sinh rule. Its nodes reach within 1e-18 of each end, and it integrates
exp(−1e6·u) to eight digits.
"""
_TOLERANCE = 1e-6
"""The relative difference that is accepted, which leaves two digits of room for the rule."""
_UNDERFLOW = 1e-280
"""The absolute difference that is accepted, since doubles underflow not far below it."""


def check_means(statement: Statement) -> None:
    """Raise Unprovable if a mean differs from its closed form, or its density is not a density."""
    formulas = {formula for case in statement.cases for formula in case.formulas()}
    means = sorted({mean for f in formulas for mean in f.atoms(Mean)}, key=sp.default_sort_key)
    at = {n: float(law.quantile(_PROBABILITY)) for n, law in statement.continuous.items()}
    unit_square = {symbol.name: (sp.S.Zero, sp.S.One) for symbol in MIXING}
    with ball_precision(_BITS):
        places = {name: (IDENTITY, balls([ball(sp.Rational(x))])) for name, x in at.items()}
        in_balls = InBalls(Equations(()), places)
        for mean in means[:: 1 + len(means) // _MAX_CHECKED]:
            value, formula, density = mean.args
            taken = {c: sp.Float(float(in_balls(c)[0])) for c in formula.atoms(Choice)}
            mass, integral = _integrals([density, density * formula.xreplace(taken)], at)
            true = float(in_balls(value)[0])
            agree = abs(integral - true) <= _TOLERANCE * abs(true) + _UNDERFLOW
            if not (agree and abs(mass - 1) < _TOLERANCE and is_nonnegative(density, unit_square)):
                raise Unprovable("a bound that the model offers for one of its rates does not hold")


def _integrals(formulas: list[sp.Expr], at: dict[str, float]) -> Array:
    """The integral of each formula, over those variables of `MIXING` that appear in any of them."""
    growth = np.exp(np.pi * np.sinh(_STEPS))
    nodes = growth / (1 + growth)
    slopes = np.pi * np.cosh(_STEPS) * nodes / (1 + growth) * (_STEPS[1] - _STEPS[0])
    names = [symbol.name for symbol in MIXING if any(f.has(symbol) for f in formulas)]
    columns = [axis.ravel() for axis in np.meshgrid(*[nodes] * len(names))]
    weights = np.prod(np.meshgrid(*[slopes] * len(names)), axis=0).reshape(-1)
    values = {name: np.full(len(weights), x) for name, x in at.items()}
    points = Points(values | dict(zip(names, columns, strict=True)), len(weights))
    with np.errstate(all="ignore"):
        return np.asarray(Formulas(formulas).unchecked(points) @ weights)
