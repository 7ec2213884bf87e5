"""Textbook laws whose orthogonal polynomials have no classical formulas."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import sympy as sp

from ..arithmetic.precise import Array
from ..formulas.conditions import Condition
from ..formulas.exact import FormulaLike
from .base import Law
from .in_scipy import KnownToScipy
from .registry import register


@register
class Weibull(KnownToScipy):
    """The Weibull law, with survival function exp(−(x/scale)^shape).

    Parameters
    ----------
    shape, scale : number, sympy.Expr or str
        Both positive.

    Examples
    --------
    >>> spc.Weibull(2, 1).mean
    sqrt(pi)/2
    """

    fields = ("shape", "scale")
    shape: sp.Expr
    scale: sp.Expr

    def __init__(self, shape: FormulaLike, scale: FormulaLike) -> None:
        self._store(shape, scale)

    def conditions(self) -> list[Condition]:
        return self._positive("shape", "scale")

    @property
    def breakpoints(self) -> tuple[sp.Expr, ...]:
        return (self.scale,)

    def density_formula(self, x: sp.Symbol) -> sp.Expr:
        ratio = x / self.scale
        return self.shape / self.scale * ratio ** (self.shape - 1) * sp.exp(-(ratio**self.shape))

    def moment_formula(self, order: int) -> sp.Expr:
        return self.scale**order * sp.gamma(1 + order / self.shape)

    def _in_scipy(self) -> tuple[str, tuple[float, ...]]:
        return "weibull_min", (float(self.shape), 0, float(self.scale))


class Side(NamedTuple):
    """One side of a triangular density."""

    density: sp.Expr
    start: sp.Expr
    stop: sp.Expr


@register
class Triangular(KnownToScipy):
    """The law whose density is a triangle.

    Parameters
    ----------
    low, mode, high : number, sympy.Expr or str
        The least value, the peak and the greatest value. The peak may be at an end.

    Examples
    --------
    >>> spc.Triangular(0, 1, 5).mean
    2
    """

    fields = ("low", "mode", "high")
    low: sp.Expr
    mode: sp.Expr
    high: sp.Expr

    def __init__(self, low: FormulaLike, mode: FormulaLike, high: FormulaLike) -> None:
        self._store(low, mode, high)

    def conditions(self) -> list[Condition]:
        return [
            *self._ordered(self.low, self.high),
            Condition(self.mode - self.low, self._about("mode minus its low")),
            Condition(self.high - self.mode, self._about("high minus its mode")),
        ]

    @property
    def support(self) -> tuple[sp.Expr, sp.Expr]:
        return self.low, self.high

    @property
    def breakpoints(self) -> tuple[sp.Expr, ...]:
        return (self.mode,)

    @property
    def is_piecewise_polynomial(self) -> bool:
        return True

    def sides(self, x: sp.Symbol) -> list[Side]:
        """Return the rising and the falling side of the density, leaving out a vertical one."""
        height = 2 / (self.high - self.low)
        spans = [(self.low, self.low, self.mode), (self.high, self.mode, self.high)]
        return [
            Side(height * (x - foot) / (self.mode - foot), start, stop)
            for foot, start, stop in spans
            if start != stop
        ]

    def density_formula(self, x: sp.Symbol) -> sp.Expr:
        sides = self.sides(x)
        return sp.Piecewise((sides[0].density, x < self.mode), (sides[-1].density, True))

    def moment_formula(self, order: int) -> sp.Expr:
        x = sp.Dummy("x")
        parts = (sp.integrate(sp.expand(x**order * f), (x, a, b)) for f, a, b in self.sides(x))
        return sp.cancel(sum(parts))

    def _in_scipy(self) -> tuple[str, tuple[float, ...]]:
        low, mode, high = self.floats
        return "triang", ((mode - low) / (high - low), low, high - low)


@register
class Deterministic(Law):
    """A constant. As an input it is a fixed parameter.

    Parameters
    ----------
    value : number, sympy.Expr or str
        The constant. The density is infinite there, and 0 elsewhere.

    Examples
    --------
    >>> spc.Deterministic(2).cdf([1, 2])
    array([0., 1.])
    """

    fields = ("value",)
    value: sp.Expr

    def __init__(self, value: FormulaLike) -> None:
        self._store(value)

    @property
    def constant(self) -> sp.Expr:
        return self.value

    @property
    def atoms(self) -> tuple[tuple[sp.Expr, ...], tuple[sp.Expr, ...]]:
        return (self.value,), (sp.S.One,)

    @property
    def support(self) -> tuple[sp.Expr, sp.Expr]:
        return self.value, self.value

    def density_formula(self, x: sp.Symbol) -> sp.Expr:
        return sp.DiracDelta(x - self.value)

    def moment_formula(self, order: int) -> sp.Expr:
        return self.value**order

    def _pdf(self, x: Array) -> Array:
        return np.full(x.shape, np.inf)

    def _cdf(self, x: Array) -> Array:
        return np.heaviside(x - self.floats[0], 1)

    def _sf(self, x: Array) -> Array:
        return np.heaviside(self.floats[0] - x, 0)

    def _quantile(self, p: Array) -> Array:
        return np.full(p.shape, self.floats[0])
