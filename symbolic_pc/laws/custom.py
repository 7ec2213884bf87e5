"""Laws that the user shapes: a truncation, or a density given by a formula."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from ..arithmetic.precise import Array, Real
from ..core.errors import InputError, brief
from ..formulas.conditions import Condition, switches
from ..formulas.exact import exact
from ..formulas.symbols import name_of, substitute, symbols_of
from ..formulas.text import readable
from ..formulas.zeros import find_breakpoints
from .base import Law
from .classical import Deterministic


class Truncated(Law):
    """A law conditioned to lie between low and high, either of which may be infinite.

    >>> from symbolic_pc import Normal
    >>> Truncated(Normal(1, 0.25), 0, float("inf"))
    Truncated(Normal(1, 0.25), 0, inf)
    """

    fields = ("law", "low", "high")

    def __init__(self, law: Any, low: Any, high: Any) -> None:
        from .foreign import as_law

        inner = as_law(law, self._about("law"))
        if isinstance(inner, Deterministic):
            raise InputError("A Deterministic law cannot be truncated.")
        self._store(inner, low, high, infinite=True)
        if (self.support[1] - self.support[0]).is_extended_nonpositive:
            raise InputError(
                f"{inner} has no mass between {readable(self.low)} and {readable(self.high)}."
            )

    @property
    def max_digits(self) -> float:  # type: ignore[override]
        return float(self.law.max_digits)

    def conditions(self) -> list[Condition]:
        return self.law.conditions() + self._ordered()

    @cached_property
    def support(self) -> tuple[sp.Expr, sp.Expr]:  # type: ignore[override]
        low, high = self.law.support
        return sp.Max(low, self.low), sp.Min(high, self.high)

    @property
    def breakpoints(self) -> tuple[sp.Expr, ...]:
        return tuple(self.law.breakpoints)

    def kernel(self, x: sp.Symbol) -> sp.Expr:
        return self.law.kernel(x)

    def density_function(self) -> Callable[[Real], Real]:
        return self.law.density_function()


class Density(Law):
    """The law on (low, high) whose density is proportional to `formula`, a function of `variable`.

    >>> Density("exp(-x^2)", "x", 0, float("inf"))
    Density(exp(-x**2), x, 0, inf)
    """

    fields = ("formula", "variable", "low", "high")
    variable_position = 1

    def __init__(self, formula: Any, variable: Any, low: Any, high: Any) -> None:
        symbol = sp.Symbol(name_of(variable))
        formula = substitute(exact(formula, self._about("formula")), {symbol.name: symbol})
        self._store(formula, symbol, low, high, infinite=True)
        if symbol.name in symbols_of(self.support):
            raise InputError(f"Density's low and high must not depend on its variable {symbol}.")
        if formula.is_nonpositive:
            raise InputError(f"Density's formula must be positive somewhere; got {brief(formula)}.")
        if not self.symbols:
            from .integration.subintervals import check_normalisable

            check_normalisable(self)

    @cached_property
    def symbols(self) -> dict[str, sp.Symbol]:
        found = symbols_of([self.formula, *self.support])
        return {name: symbol for name, symbol in found.items() if name != self.variable.name}

    def substitute(self, values: Mapping[str, sp.Expr]) -> Law:
        used = {name: value for name, value in values.items() if name in self.symbols}
        if not used:
            return self
        name, taken = self.variable.name, {*self.symbols, *symbols_of(used.values())}
        while name in taken:
            name += "_"
        formula = substitute(self.formula, {**used, self.variable.name: sp.Symbol(name)})
        return Density(formula, name, *(substitute(end, used) for end in self.support))

    def conditions(self) -> list[Condition]:
        return self._ordered()

    @property
    def support(self) -> tuple[sp.Expr, sp.Expr]:
        return self.low, self.high

    @cached_property
    def breakpoints(self) -> tuple[sp.Expr, ...]:  # type: ignore[override]
        if not self.symbols:
            return find_breakpoints(self.formula, *self.support)
        # With symbols there is nothing to scan, but a linear switch or exponent gives its point away.
        slopes = {atom.args[0].diff(self.variable) for atom in self.formula.atoms(sp.exp)}
        lines = (f.as_poly(self.variable) for f in sorted(switches(self.formula) | slopes, key=str))
        return tuple(
            -line.nth(0) / line.nth(1) for line in lines if line is not None and line.degree() == 1
        )

    def kernel(self, x: sp.Symbol) -> sp.Expr:
        return self.formula.xreplace({self.variable: x})


class Shifted(Law):
    """A law moved along the line, as scipy's `loc` does."""

    fields = ("law", "shift")

    def __init__(self, law: Law, shift: Any) -> None:
        self._store(law, shift)

    @property
    def support(self) -> tuple[sp.Expr, sp.Expr]:
        low, high = self.law.support
        return low + self.shift, high + self.shift

    @property
    def breakpoints(self) -> tuple[sp.Expr, ...]:
        return tuple(point + self.shift for point in self.law.breakpoints)

    def kernel(self, x: sp.Symbol) -> sp.Expr:
        return self.law.kernel(x - self.shift)

    def pdf(self, x: sp.Symbol) -> sp.Expr:
        return self.law.pdf(x - self.shift)

    def moment(self, order: int) -> sp.Expr:
        terms = (
            sp.binomial(order, j) * self.law.moment(j) * self.shift ** (order - j)
            for j in range(order + 1)
        )
        return sum(terms)

    def cdf(self, x: Array) -> Array:
        return np.asarray(self.law.cdf(x - float(self.shift)))

    def sf(self, x: Array) -> Array:
        return np.asarray(self.law.sf(x - float(self.shift)))

    def quantile(self, probability: Array) -> Array:
        return np.asarray(self.law.quantile(probability) + float(self.shift))
