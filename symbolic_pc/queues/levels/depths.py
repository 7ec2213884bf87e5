"""Finding the levels beyond which a formula or a condition of the level n no longer changes.

A queue's *depths* are the numbers of levels at its bottom and at its top that behave differently
from all the levels between.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import sympy as sp

from ...arithmetic.rational import Field, irreducible_factors
from ...core.errors import InputError, LimitError
from ...core.messages import brief
from ...formulas.conditions import degree_bound, domain_of, kinks_of
from ...formulas.zeros import is_rational_polynomial, real_roots
from ...models.choices import with_choices
from ...models.equations import Unprovable
from ...models.signs import interval_over

LEVEL = sp.Symbol("n")
"""The symbol of the level in rates and conditions."""
MAX_SETTLING = 10_000
"""The highest level by which a formula must have settled. Each lower one is treated separately."""


class Depths(NamedTuple):
    """How many levels at each end differ from those between."""

    bottom: int = 0
    top: int = 0


def holds_at(condition: sp.Basic, level: int) -> bool:
    """Whether a condition is true at a level. A part may be undefined if the rest decides it."""
    truth = truth_at(condition, level)
    if truth is None:
        raise InputError(
            f"The condition {brief(condition)} has no value at n = {level}. Decide that level "
            f'first, as in "n > {level} and ...".'
        )
    return truth


def truth_at(condition: sp.Basic, level: int) -> bool | None:
    """Whether a condition is true at a level, or None if it has no value, as 1/n > 1 at n = 0."""
    if isinstance(condition, sp.Rel):
        difference = (condition.lhs - condition.rhs).xreplace({LEVEL: sp.Integer(level)})
        return bool(condition.func(difference, 0)) if difference.is_real else None
    parts = [truth_at(part, level) for part in condition.args]
    if isinstance(condition, sp.And | sp.Or):
        decisive = isinstance(condition, sp.Or)
        return decisive if decisive in parts else None if None in parts else not decisive
    return None if None in parts else bool(condition.func(*parts) if parts else condition)


def polynomial_from(formula: sp.Expr, degree: int) -> int | None:
    """A level from which a formula is a polynomial in n of at most this degree, if there is one.

    sympy settles each min, max and abs by itself, once it knows n to be large enough.
    """
    beyond = sp.Dummy(positive=True)

    def is_polynomial(level: int) -> bool:
        far = formula.xreplace({LEVEL: level - 1 + beyond})
        return degree_bound(far, {beyond.name}) <= degree

    if not is_polynomial(MAX_SETTLING):
        return None
    return bisect_left(range(MAX_SETTLING), True, key=is_polynomial)


def depths_of(formula: sp.Basic, capacity: sp.Expr) -> Depths | None:
    """The depths that contain all of a formula's kinks, or None if there are no such depths.

    A condition's kinks are where a comparison in it changes its answer, or ceases to have one.
    """
    if isinstance(formula, sp.Expr):
        edges = kinks_of(formula)
    else:
        edges = {part.lhs - part.rhs for part in formula.atoms(sp.Rel)}
        if not all(edge.has(LEVEL) for edge in edges):
            return None
        edges |= {condition.expression for edge in edges for condition in domain_of(edge, "")}
    bottom = top = 0
    for factor in (factor for edge in edges for factor in _factors(edge) if factor.has(LEVEL)):
        if factor.free_symbols == {LEVEL}:
            if (level := _beyond_zeros(factor)) is None:
                return None
            bottom = max(bottom, level)
            continue
        line = factor.as_poly(LEVEL)
        root = -line.nth(0) / line.nth(1) if line is not None and line.degree() == 1 else LEVEL
        if not (capacity.is_Symbol and (depth := sp.expand(capacity - root)).is_number):
            return None
        top = max(top, int(sp.floor(depth)) + 1)
    return Depths(bottom, top)


def _factors(formula: sp.Expr) -> Iterator[sp.Expr]:
    """The irreducible factors of a formula's numerator and of its denominator."""
    field = Field([formula])
    ratio = field.ratio(formula)
    for polynomial in (ratio.numerator, ratio.denominator):
        yield from (field.expression(f) for f, _ in irreducible_factors(polynomial).factors)


def _beyond_zeros(formula: sp.Expr) -> int | None:
    """A level from which a formula of the level alone keeps one sign, if that can be shown."""
    if is_rational_polynomial(formula.as_poly(LEVEL)):
        roots = real_roots(Field([formula]).ratio(formula).numerator)
        return max([0, *(int(sp.floor(root)) + 1 for root in roots)])
    beyond = sp.Symbol("beyond", positive=True)

    def keeps_its_sign(level: int) -> bool:
        far = with_choices(formula.xreplace({LEVEL: level - 1 + beyond}))
        low, high = interval_over(far, {beyond.name: (sp.S.One, sp.oo)})
        return bool(low > 0 or high < 0 or low == high)

    with suppress(Unprovable):
        if keeps_its_sign(MAX_SETTLING):
            return bisect_left(range(MAX_SETTLING), True, key=keeps_its_sign)
    return None


def check_depth(level: int) -> None:
    """Refuse a level that is too high for all those below it to be treated one by one."""
    if level > MAX_SETTLING:
        raise LimitError(
            f"A queue of any length tells apart only the levels up to {MAX_SETTLING:,}; this "
            f"needs {level:,}."
        )
