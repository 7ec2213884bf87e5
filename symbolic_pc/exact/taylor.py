"""Taylor coefficients of outputs that have no closed form, from differences in high precision.

With a relative step of 1e-25, the divided differences on a small lattice equal the coefficients to
about 25 digits. They are taken again with the opposite step, which reveals their error and any
kink.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from itertools import combinations_with_replacement
from typing import TypeAlias

import numpy as np
import sympy as sp

from ..arithmetic.kinds import MPFR
from ..arithmetic.precise import Array, bits_for, precision, reals
from ..core.errors import LimitError
from ..formulas.points import Points
from ..formulas.symbols import substitute, symbols_of
from ..models.outputs import Outputs

Index: TypeAlias = tuple[int, ...]
"""A term of a Taylor polynomial, as the power of each parameter."""

DIGITS = 15
"""The digits on which the two steps must agree, and to which a coefficient is reported."""
_STEP_DIGITS, _GUARD_DIGITS = 25, 50
"""The relative step is 10^−25. Each order of differences cancels 25 digits, and the working
precision keeps another 50.
"""
_MAX_TERMS = 5000
"""The most terms in a Taylor polynomial. Each takes two precise evaluations of the model."""


def indices(parameters: int, order: int) -> list[Index]:
    """The terms of a Taylor polynomial of this order, from the constant term up."""
    if math.comb(parameters + order, order) > _MAX_TERMS:
        raise LimitError(f"The Taylor polynomial would have over {_MAX_TERMS:,} terms.")
    picks = (combinations_with_replacement(range(parameters), k) for k in range(order + 1))
    return [tuple(map(pick.count, range(parameters))) for own in picks for pick in own]


def coefficients(
    outputs: Outputs, point: Mapping[str, sp.Expr], order: int
) -> dict[Index, list[sp.Expr]]:
    """Every output's Taylor coefficient, for each term up to this order.

    A coefficient is NaN if the two steps disagree, or if its term involves a parameter that must be
    a whole number, and so cannot take a small step.
    """
    counts = symbols_of(c.expression for c in outputs.conditions() if c.kind == "whole")
    if not counts:
        return _coefficients(outputs, point, order)
    free = {name: value for name, value in point.items() if name not in counts}
    found = _coefficients(outputs.substitute({name: point[name] for name in counts}), free, order)
    terms = {}
    for term in indices(len(point), order):
        own = tuple(power for name, power in zip(point, term, strict=True) if name in free)
        terms[term] = found[own] if sum(own) == sum(term) else [sp.nan] * len(outputs.names)
    return terms


def _coefficients(
    outputs: Outputs, point: Mapping[str, sp.Expr], order: int
) -> dict[Index, list[sp.Expr]]:
    terms = indices(len(point), order)
    with precision(bits_for(_STEP_DIGITS * order + _GUARD_DIGITS)):
        centre = reals(list(point.values()))
        scales = np.where(centre == 0, 1, abs(centre))
        # At the edge of the domain, both steps must be on the same side.
        up, down = ([_is_inside(outputs, point, x, sign) for x in point] for sign in (1, -1))
        steps = scales * np.where(up, 1, -1) * MPFR.number(10) ** -_STEP_DIGITS
        first = _differences(outputs, point, centre, steps, terms)
        others = steps * np.where(np.logical_and(up, down), -1, 3)
        second = _differences(outputs, point, centre, others, terms)
        units = np.prod(scales ** np.array(terms), axis=1)[:, None]
        noise = abs(first * units).max(axis=0) / units * 10.0 ** -(DIGITS + 3)
        agree = abs(first - second) <= abs(first) * 10.0**-DIGITS
        is_zero = (abs(first) <= noise) & (abs(second) <= noise)
        # Beside an infinite value, anything would pass for noise.
        is_zero &= MPFR.is_finite(first).all(axis=0)
        agree &= MPFR.is_finite(first)
        return {
            term: [
                sp.Float(str(x), DIGITS) if good and x else sp.S.Zero if zero else sp.nan
                for x, good, zero in zip(first[i], agree[i], is_zero[i], strict=True)
            ]
            for i, term in enumerate(terms)
        }


def _is_inside(outputs: Outputs, point: Mapping[str, sp.Expr], name: str, sign: int) -> bool:
    """Whether a step along one parameter keeps to the outputs' domain."""
    step = sign * (abs(point[name]) or sp.S.One) / 10**_STEP_DIGITS
    moved = {**point, name: point[name] + step}
    conditions = (condition for condition in outputs.conditions() if condition.is_sign)
    return not any(substitute(c.expression, moved).is_negative for c in conditions)


def _differences(
    outputs: Outputs, point: Mapping[str, sp.Expr], centre: Array, steps: Array, terms: list[Index]
) -> Array:
    """The divided difference of each output for each term, with shape (terms, outputs)."""
    columns = dict(zip(point, (centre + np.array(terms) * steps).T, strict=True))
    table = dict(zip(terms, outputs.evaluate(Points(columns, len(terms), MPFR)).T, strict=True))
    for i, step in enumerate(steps):
        for order in range(1, sum(terms[-1]) + 1):
            for term in reversed(terms):
                if term[i] >= order:
                    lower = (*term[:i], term[i] - 1, *term[i + 1 :])
                    table[term] = (table[term] - table[lower]) / (order * step)
    return np.array(list(table.values()))
