"""A law given by the formula of its density."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property

import sympy as sp

from ..arithmetic.precise import Real, real
from ..core.errors import InputError
from ..core.messages import brief
from ..formulas.conditions import Condition, kinks_of
from ..formulas.evaluation import Formulas
from ..formulas.exact import FormulaLike, exact
from ..formulas.symbols import Name, fresh_symbol, name_of, substitute, symbols_of
from ..formulas.zeros import find_breakpoints
from .base import Law
from .integration.subintervals import check_normalisable
from .registry import register


@register
class Density(Law):
    """The law whose density is proportional to a formula. It is normalised for you.

    Parameters
    ----------
    formula : sympy.Expr or str
        Not negative between `low` and `high`, and with a finite integral there.
    variable : sympy.Symbol or str
        The formula's variable. Any other symbol is a parameter of the law.
    low, high : number, sympy.Expr or str
        The ends of the support, either of which may be infinite.

    Examples
    --------
    >>> spc.Density("x^2", "x", 0, 3).cdf([1.5]).round(12)
    array([0.125])
    """

    fields = ("formula", "variable", "low", "high")
    variable_position = 1
    """The position of the argument that names a bound variable, which the formula parser needs."""
    formula: sp.Expr
    variable: sp.Symbol
    low: sp.Expr
    high: sp.Expr

    def __init__(
        self, formula: FormulaLike, variable: Name, low: FormulaLike, high: FormulaLike
    ) -> None:
        symbol = sp.Symbol(name_of(variable))
        kernel = substitute(exact(formula, self._about("formula")), {symbol.name: symbol})
        self._store(kernel, symbol, low, high, infinite=True)
        if symbol.name in symbols_of(self.support):
            raise InputError(f"Density's low and high must not depend on its variable {symbol}.")
        if kernel.is_nonpositive:
            raise InputError(f"Density's formula must be positive somewhere; got {brief(kernel)}.")
        if not self.symbols:
            check_normalisable(self)

    @cached_property
    def symbols(self) -> dict[str, sp.Symbol]:
        found = symbols_of([self.formula, *self.support])
        return {name: symbol for name, symbol in found.items() if name != self.variable.name}

    def substitute(self, values: Mapping[str, sp.Expr]) -> Law:
        used = {name: value for name, value in values.items() if name in self.symbols}
        if not used:
            return self
        variable = fresh_symbol(self.variable.name, {*self.symbols, *symbols_of(used.values())})
        formula = substitute(self.formula, {**used, self.variable.name: variable})
        return Density(formula, variable, substitute(self.low, used), substitute(self.high, used))

    def conditions(self) -> list[Condition]:
        return self._ordered(self.low, self.high)

    @property
    def support(self) -> tuple[sp.Expr, sp.Expr]:
        return self.low, self.high

    @cached_property
    def breakpoints(self) -> tuple[sp.Expr, ...]:
        if not self.symbols:
            return find_breakpoints(self.formula, *self.support)
        # With symbols there is nothing to scan, but a linear kink or slope gives its point away.
        slopes = {atom.args[0].diff(self.variable) for atom in self.formula.atoms(sp.exp)}
        lines = (f.as_poly(self.variable) for f in sorted(kinks_of(self.formula) | slopes, key=str))
        return tuple(-p.nth(0) / p.nth(1) for p in lines if p is not None and p.degree() == 1)

    def density_function(self) -> Callable[[Real], Real]:
        """Return the kernel, evaluated with care: a user's formula may cancel, or be 0/0."""
        kernel = Formulas([self.kernel(sp.Symbol("x", real=True))])
        return lambda x: kernel.settled(*[real(x)] * len(kernel.names))[0]

    def kernel(self, x: sp.Symbol) -> sp.Expr:
        return self.formula.xreplace({self.variable: x})
