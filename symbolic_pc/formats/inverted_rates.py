"""Noticing that a rate from a file of durations has been taken for their mean.

The test is one of units. An observed rate is per unit of time, and any other parameter is taken for
a plain number. A term of a model's rate should not then come out as a time, nor a term of a mean
time as a rate. A ratio of two observed rates has no unit, so it passes.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator

import sympy as sp

from ..core.errors import warn
from ..formulas.symbols import symbols_of
from ..laws import Law, ObservedRate
from .parameters import Parameters


def warn_of_inverted_rates(
    rates: Iterable[sp.Expr], times: Iterable[Law], parameters: Parameters
) -> None:
    """`times` are the laws of the model's own durations, such as a service time."""
    logged = parameters.from_durations
    observed = {name for name, law in parameters.laws.items() if isinstance(law, ObservedRate)}
    means = (law.mean for law in times if law.symbols.keys() & logged.keys())
    suspects = {
        "a rate of the model divides by it": _inverted(rates, 1, observed),
        "the model uses it as a mean time": _inverted(means, -1, observed),
    }
    for name, law in logged.items():
        if misuses := [misuse for misuse, names in suspects.items() if name in names]:
            warn(
                f"parameters.{name} is already a rate, but {' and '.join(misuses)}. Its mean is "
                f"{float(law.mean):.4g}, the reciprocal of the mean duration "
                f"{float(1 / law.mean):.4g}. Write {name} for the rate, and 1/{name} for the time."
            )


def _inverted(formulas: Iterable[sp.Expr], due: int, observed: Collection[str]) -> set[str]:
    """The names that give a term the opposite of the degree that is `due` in observed rates."""
    return {
        name
        for formula in formulas
        if symbols_of([formula]).keys() & observed
        for term in _terms(formula)
        if _degree(term, observed) == -due
        for name in symbols_of([term])
        if _degree(term, [name]) != due
    }


def _terms(formula: sp.Expr) -> Iterator[sp.Expr]:
    """Parallel transitions are summed, and each may have a mistake of its own."""
    for term in sp.Add.make_args(sp.expand_mul(formula, deep=False)):
        if isinstance(term, sp.Piecewise):
            for branch, _ in term.args:
                yield from _terms(branch)
        else:
            yield term


def _degree(formula: sp.Expr, names: Collection[str]) -> sp.Expr:
    """The power of c by which a formula grows if these all grow c times, or NaN if it has none."""
    if symbols_of([formula]).keys().isdisjoint(names):
        return sp.S.Zero
    if formula.is_Symbol:
        return sp.S.One
    if formula.is_Pow and formula.exp.is_Rational:
        return _degree(formula.base, names) * formula.exp
    if formula.is_Mul:
        return sp.Add(*(_degree(factor, names) for factor in formula.args))
    if isinstance(formula, sp.Add | sp.Min | sp.Max):
        degrees = {_degree(part, names) for part in formula.args}
        return degrees.pop() if len(degrees) == 1 else sp.nan
    return sp.nan
