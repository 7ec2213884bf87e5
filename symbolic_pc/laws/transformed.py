"""Laws made from another: by truncating it, or by shifting it."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import sympy as sp

from ..arithmetic.precise import Array, Real
from ..core.errors import InputError
from ..formulas.conditions import Condition
from ..formulas.exact import FormulaLike
from ..formulas.text import readable
from .base import Convert, Germ, Law, Recurrence
from .general import General
from .registry import LawLike, as_law, register


def _require_density(law: Law, change: str) -> None:
    if isinstance(law, General):
        law.require_numbers()
    if law.atoms is not None:
        raise InputError(
            f"A {type(law).__name__} law cannot be {change}. Give the values that you want."
        )


@register
class Truncated(Law):
    """A law conditioned to lie in an interval.

    Parameters
    ----------
    law : Law
        Any law but a `Deterministic` or a `Discrete` one.
    low, high : number, sympy.Expr or str
        The ends, either of which may be infinite.

    Examples
    --------
    >>> spc.Truncated(spc.Normal(1, 0.25), 0, float("inf")).support
    (0, oo)
    """

    fields = ("law", "low", "high")
    law: Law
    low: sp.Expr
    high: sp.Expr

    def __init__(self, law: LawLike, low: FormulaLike, high: FormulaLike) -> None:
        inner = as_law(law, self._about("law"))
        _require_density(inner, "truncated")
        self._store(inner, low, high, infinite=True)
        if (self.support[1] - self.support[0]).is_extended_nonpositive:
            raise InputError(
                f"{inner} has no mass between {readable(self.low)} and {readable(self.high)}."
            )

    def conditions(self) -> list[Condition]:
        return self.law.conditions() + self._ordered(self.low, self.high)

    @cached_property
    def support(self) -> tuple[sp.Expr, sp.Expr]:
        low, high = self.law.support
        return sp.Max(low, self.low), sp.Min(high, self.high)

    @property
    def breakpoints(self) -> tuple[sp.Expr, ...]:
        return self.law.breakpoints

    @property
    def max_digits(self) -> float:
        return self.law.max_digits

    @property
    def known_order(self) -> float:
        return self.law.known_order if math.isinf(self.bounds[1] - self.bounds[0]) else math.inf

    @property
    def is_piecewise_polynomial(self) -> bool:
        return self.law.is_piecewise_polynomial

    @property
    def has_plain_kernel(self) -> bool:
        return self.law.has_plain_kernel

    @property
    def germ(self) -> Germ:
        """The variable of the expansion. It is a logarithm only if the inner law's is and the upper
        tail remains, since the polynomials in x are complete once that tail is cut off.
        """
        inner, origin = self.law.germ
        if origin is None or self.support[1] != sp.oo:
            return Germ(self)
        low = self.support[0] - origin
        return Germ(inner if low == 0 else Truncated(inner, sp.log(low), sp.oo), origin)

    def kernel(self, x: sp.Symbol) -> sp.Expr:
        return self.law.kernel(x)

    def density_function(self) -> Callable[[Real], Real]:
        return self.law.density_function()

    def with_data_doubled(self) -> Law | None:
        doubled = self.law.with_data_doubled()
        return None if doubled is None else Truncated(doubled, self.low, self.high)


class Shifted(Law):
    """A law moved along the line, as scipy's `loc` does."""

    fields = ("law", "shift")
    law: Law
    shift: sp.Expr

    def __init__(self, law: Law, shift: FormulaLike) -> None:
        _require_density(law, "shifted")
        self._store(law, shift)

    @property
    def support(self) -> tuple[sp.Expr, sp.Expr]:
        low, high = self.law.support
        return low + self.shift, high + self.shift

    @property
    def breakpoints(self) -> tuple[sp.Expr, ...]:
        return tuple(point + self.shift for point in self.law.breakpoints)

    @property
    def germ(self) -> Germ:
        inner, origin = self.law.germ
        return Germ(self) if origin is None else Germ(inner, origin + self.shift)

    @property
    def is_classical(self) -> bool:
        return self.law.is_classical

    def classical_recurrence(self, n: int, number: Convert) -> Recurrence:
        a, b = self.law.classical_recurrence(n, number)
        return [value + number(self.shift) for value in a], b

    def kernel(self, x: sp.Symbol) -> sp.Expr:
        return self.law.kernel(x - self.shift)

    def density_formula(self, x: sp.Symbol) -> sp.Expr:
        return self.law.density_formula(x - self.shift)

    def moment_formula(self, order: int) -> sp.Expr:
        return sum(
            sp.binomial(order, j) * self.law.moment_formula(j) * self.shift ** (order - j)
            for j in range(order + 1)
        )

    def _pdf(self, x: Array) -> Array:
        return self.law.pdf(x - float(self.shift))

    def _cdf(self, x: Array) -> Array:
        return self.law.cdf(x - float(self.shift))

    def _sf(self, x: Array) -> Array:
        return self.law.sf(x - float(self.shift))

    def _quantile(self, p: Array) -> Array:
        return self.law.quantile(p) + float(self.shift)
