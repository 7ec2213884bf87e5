"""Local sensitivity: exact derivatives and elasticities."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import sympy as sp

from ..arithmetic.rational import tidy
from ..core.errors import InputError, warn
from ..core.messages import listing, suggestion
from ..formulas import latex
from ..formulas.conditions import kinks_of
from ..formulas.exact import exact
from ..formulas.symbols import by_name, substitute, symbols_of
from ..models.binding import as_outputs


@dataclass(frozen=True, repr=False)
class Sensitivity:
    """Matrices with a row for each output and a column for each parameter."""

    outputs: tuple[str, ...]
    parameters: tuple[str, ...]
    derivatives: sp.ImmutableMatrix
    elasticities: sp.ImmutableMatrix
    """(x/y)·∂y/∂x: the relative change in the output for each relative change in the parameter."""

    def __repr__(self) -> str:
        return f"<Sensitivity of {listing(self.outputs, 3)} to {listing(self.parameters)}>"

    def _repr_latex_(self) -> str:
        return f"$\\displaystyle {latex.formula(self.derivatives)}$"


def sensitivity(outputs: Any, at: Mapping[Any, Any] | None = None) -> Sensitivity:
    """Derivatives and elasticities as formulas, or exactly at the point `at`, which may be partial.

    >>> sensitivity("a/(a + b)", {"a": 1, "b": 3}).elasticities
    Matrix([[3/4, -3/4]])
    """
    point = {
        name: exact(value, f"The value of '{name}'")
        for name, value in by_name(at or {}, "at").items()
    }
    model = as_outputs(outputs, point)
    for name in point.keys() - set(model.parameters):
        raise InputError(
            f"'{name}' is not a parameter of the outputs.{suggestion(name, model.parameters)}"
        )
    model.substitute(point)  # refuses a point outside the domain
    parameters = (*point, *(name for name in model.parameters if name not in point))
    shared, derivatives, elasticities = None if point else model.closed_forms(), [], []
    for name in parameters:
        # With the others given values first, even a large chain has a closed form in one symbol.
        formulas = (
            shared or model.substitute({n: v for n, v in point.items() if n != name}).closed_forms()
        )
        for formula in formulas.values():
            x = symbols_of([formula]).get(name, sp.Symbol(name))
            slope, value, place = (
                substitute(part, point) for part in (_derivative(formula, x), formula, x)
            )
            if any(
                switch.has(x) and substitute(switch, point) == 0 for switch in kinks_of(formula)
            ):
                slope = sp.nan
            derivatives.append(_simplest(slope))
            elasticities.append(sp.nan if value == 0 else _simplest(slope * place / value))
    if sp.nan in (*derivatives, *elasticities):
        warn(
            "Some sensitivities are undefined, because an output is zero or has no derivative there."
        )
    shape = (len(parameters), len(model.names))
    matrices = (sp.ImmutableMatrix(*shape, entries).T for entries in (derivatives, elasticities))
    return Sensitivity(model.names, parameters, *matrices)


def _derivative(formula: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """Away from kinks and jumps, and for real x."""
    held = {step: sp.Dummy() for step in formula.atoms(sp.floor, sp.ceiling, sp.sign, sp.Heaviside)}
    held |= {symbol: sp.Dummy(real=True) for symbol in formula.free_symbols if not symbol.is_real}
    return (
        formula.xreplace(held)
        .diff(held.get(x, x))
        .xreplace({dummy: part for part, dummy in held.items()})
    )


def _simplest(value: sp.Expr) -> sp.Expr:
    return sp.nan if value.has(sp.nan, sp.zoo) else tidy(value)
