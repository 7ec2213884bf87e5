"""Finding the values of the inputs at which closed forms and a proof's equations do not hold.

Both are derived for the *generic* model, in which every rate that is not always zero is positive.
Where a rate is zero, the chain can have other closed classes, and the generic formulas are then
wrong without being undefined. A model names what must not be zero in `Outputs.assumptions`. This
module decides whether the inputs' laws can break that, and at which *exceptional* values.

A law with a density matters only if a formula is zero with positive probability, as max(x, 0) may
be. An exceptional value of a discrete law is substituted exactly, which gives a model of its own.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import sympy as sp

from ..arithmetic.rational import tidy
from ..core.errors import DomainError, SymbolicPCError
from ..formulas.conditions import Condition, subtraction_free
from ..formulas.symbols import substitute, symbols_of
from ..laws.base import Law
from ..laws.discrete import Discrete
from .atoms import atoms_of, combinations_of, in_words
from .choices import with_choices
from .equations import Unprovable
from .outputs import Outputs
from .signs import Ranges, is_nonzero

_MAX_BOXES = 100
"""The most boxes that are spent on proving a formula nonzero. If they do not suffice, it is assumed
that the formula may be zero, which is the safe side.
"""
_ANY_POSITIVE = sp.S.Zero, sp.oo


class Case(NamedTuple):
    """The model as it is for one part of the inputs' values."""

    values: dict[str, sp.Expr]
    """The exceptional values that have been substituted in the outputs."""
    outputs: Outputs
    laws: dict[str, Law]
    """The laws of the other inputs. A discrete one has only the values that belong to this case."""
    unmet: list[Condition]
    """Assumptions that inputs with densities may still break."""


def cases_of(outputs: Outputs, laws: Mapping[str, Law]) -> Iterator[Case]:
    """Split the inputs' values into cases that do not overlap, each with its own generic model.

    If no value is exceptional, there is just one case.
    """
    unmet = outputs.assumptions(
        lambda formula: _is_about(formula, laws) and may_be_zero(formula, laws)
    )
    used = symbols_of(condition.expression for condition in unmet)
    name = next((name for name in used if name in laws and laws[name].atoms), None)
    if name is None:
        yield Case({}, outputs, dict(laws), unmet)
        return
    others = {other: law for other, law in laws.items() if other != name}
    formulas = [c.expression for c in unmet if name in symbols_of([c.expression])]
    ordinary = {}
    for value, chance in zip(*laws[name].atoms or (), strict=True):
        if any(may_be_zero(substitute(f, {name: value}), others) for f in formulas):
            for case in cases_of(substituted(outputs, {name: value}), others):
                yield case._replace(values={name: value, **case.values})
        else:
            ordinary[value] = chance
    if ordinary:
        total = sp.Add(*ordinary.values())
        rest = Discrete(list(ordinary), [chance / total for chance in ordinary.values()])
        yield from cases_of(outputs, {**laws, name: rest})


def _is_about(formula: sp.Expr, laws: Mapping[str, Law]) -> bool:
    """Whether a formula is a constant or involves an input that has a law.

    A symbol with no law stands for a generic value, so it breaks no assumption by itself.
    """
    names = symbols_of([formula])
    return not names or not laws.keys().isdisjoint(names)


def cases_by_count(outputs: Outputs, laws: Mapping[str, Law]) -> Iterator[Case]:
    """One case for each value of the inputs that shape the model, as a capacity does.

    There are none if no such input is uncertain.
    """
    counts = symbols_of(c.expression for c in outputs.conditions() if c.kind == "whole")
    atoms = atoms_of(counts, laws)
    others = {name: law for name, law in laws.items() if name not in atoms}
    for values in combinations_of(atoms) if atoms else ():
        yield Case(values, substituted(outputs, values), others, [])


def substituted(outputs: Outputs, values: Mapping[str, sp.Expr]) -> Outputs:
    """Call `Outputs.substitute`, and add the values to the message of any DomainError."""
    try:
        return outputs.substitute(values)
    except DomainError as error:
        raise DomainError(f"At {in_words(values)}: {error}") from None


def may_be_zero(formula: sp.Expr, laws: Mapping[str, Law]) -> bool:
    """Whether a formula may be zero with positive probability. An answer of False is proved.

    A symbol with no law is taken to be positive.
    """
    symbols = symbols_of([formula])
    atoms = atoms_of(symbols, laws)
    ranges = {name: laws[name].support if name in laws else _ANY_POSITIVE for name in symbols}
    if formula != 0 and subtraction_free(formula):  # the usual rate
        lows = ((name, low) for name, (low, _) in ranges.items())
        if all(low.is_positive or (low.is_zero and name not in atoms) for name, low in lows):
            return False
    # A support that depends on a symbol is some interval, of which nothing more is assumed.
    ranges |= {name: (-sp.oo, sp.oo) for name, ends in ranges.items() if symbols_of(ends)}
    for values in combinations_of(atoms):
        own = substitute(formula, values)
        free = dict.fromkeys(symbols_of([own]), _ANY_POSITIVE)
        if not is_almost_never_zero(own, free | ranges):
            return True
    return False


def is_almost_never_zero(formula: sp.Expr, ranges: Ranges) -> bool:
    """Whether a formula is proved to be zero with probability 0, for densities on the ranges."""
    if formula.is_Rational:
        return bool(formula)
    try:
        return is_nonzero(with_choices(formula), ranges, _MAX_BOXES)
    except Unprovable:  # a function that the proof does not know
        return False


def failing_outputs(outputs: Outputs, values: Mapping[str, sp.Expr]) -> list[str]:
    """The outputs whose closed forms give a wrong value, or none, when these are substituted."""
    if not outputs.assumptions(lambda formula: substitute(formula, values) == 0):
        return []
    try:
        true = outputs.substitute(values).closed_forms()
    except SymbolicPCError:
        return list(outputs.names)
    generic = {name: substitute(f, values) for name, f in outputs.closed_forms().items()}
    return [name for name in outputs.names if not _are_equal(generic[name], true[name])]


def _are_equal(a: sp.Expr, b: sp.Expr) -> bool:
    return a == b or (not (a - b).has(sp.nan, sp.zoo, sp.oo, -sp.oo) and tidy(a - b) == 0)
