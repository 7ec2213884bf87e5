"""Converting exact numbers to balls, and recognising formulas that are linear in one symbol."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import sympy as sp
from flint import arb, fmpq

from ...arithmetic.balls import Ball, ball_bits
from ...core.messages import brief
from ...models.choices import ANALYTIC
from ...models.equations import Unprovable


def ball(number: sp.Expr) -> Ball:
    """A ball that holds an exact real number."""
    if number.is_Rational:
        return arb(fmpq(number.p, number.q))
    return _irrational(number, ball_bits())


@lru_cache(maxsize=1024)
def _irrational(number: sp.Expr, bits: int) -> Ball:
    if number in (sp.pi, sp.E):
        return arb.pi() if number == sp.pi else arb.const_e()
    if number.is_Add or number.is_Mul:
        return (sum if number.is_Add else math.prod)(map(ball, number.args))
    if number.is_Pow:
        return ball(number.base) ** ball(number.exp)
    if number.func.__name__ in ANALYTIC:
        return getattr(ball(number.args[0]), number.func.__name__)()
    raise Unprovable(f"the model has the number {brief(number)}")


class Line(NamedTuple):
    """The formula intercept + slope·x, where x is the input called `name`."""

    name: str
    intercept: sp.Expr
    slope: sp.Expr

    def at(self, x: sp.Expr) -> sp.Expr:
        return self.intercept + self.slope * x


@lru_cache(maxsize=1024)
def gap_from(end: sp.Expr, direction: int = 1) -> Line:
    """The distance of an input above an end, or with a direction of −1, below it."""
    return Line("", -direction * end, sp.Integer(direction))


@lru_cache(maxsize=100_000)
def as_line(formula: sp.Expr) -> Line | None:
    """The formula as a Line, or None if it is not linear in one symbol. A chart evaluates a Line as
    a whole, so that 1 − p need not cancel.
    """
    if formula.is_Symbol:
        return Line(formula.name, sp.S.Zero, sp.S.One)
    if not (formula.is_Add or formula.is_Mul) or len(symbols := formula.free_symbols) != 1:
        return None
    (x,) = symbols
    intercept, varying = formula.as_independent(x, as_Add=True)
    slope, rest = varying.as_independent(x, as_Add=False)
    return Line(x.name, intercept, slope) if rest == x else None
