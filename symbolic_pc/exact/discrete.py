"""Rewriting any function of discrete inputs as a polynomial, so that its statistics are exact.

A discrete input takes only finitely many values, its *atoms*. At those, any function equals its
Lagrange interpolating polynomial, whose moments ``polynomial.py`` can find.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cache

import sympy as sp

from ..arithmetic.rational import Field
from ..core.errors import LimitError, NoClosedFormError
from ..core.messages import FOR_NUMBERS, listing
from ..formulas.conditions import degree_bound
from ..formulas.symbols import substitute, symbols_of
from ..laws import Law
from ..models.atoms import atoms_of, combinations_of
from ..models.exceptional import Case, cases_by_count, cases_of, substituted
from ..models.outputs import Outputs

MAX_COMBINATIONS = 1_000
"""The most combinations of atoms at which an output is evaluated. An exact sum of that many
fractions with different denominators already has thousands of digits.
"""
_MAX_GENERATORS = 16
"""The most symbols and irrational numbers in an interpolating polynomial. A fourth power in that
many has about 5,000 terms.
"""
_MAX_DENOMINATOR_OPERATIONS = 60
"""The most operations in the polynomial's symbolic or irrational denominators. With more, even
their common denominator is expensive to find.
"""
_MAX_DENOMINATOR_TERMS = 16
"""The most terms in the common denominator. With 27, a kurtosis took over half a minute."""


def through_atoms(outputs: Outputs, laws: Mapping[str, Law]) -> dict[str, sp.Expr]:
    """Formulas that equal the outputs at the atoms, and are polynomials in each discrete input."""
    try:
        outputs.closed_forms()
        return _joined(cases_of(outputs, laws), outputs.names, laws)
    except (NoClosedFormError, LimitError):
        # A formula in a count, such as a capacity, may not exist, or be full of roots that cancel.
        if not (counted := list(cases_by_count(outputs, laws))):
            raise
    cases = (
        case._replace(values=whole.values | case.values)
        for whole in counted
        for case in cases_of(whole.outputs, whole.laws)
    )
    return _joined(cases, outputs.names, laws)


def _joined(
    cases: Iterable[Case], names: Sequence[str], laws: Mapping[str, Law]
) -> dict[str, sp.Expr]:
    """Add up the cases' formulas, each times a polynomial that is 1 only at that case's atoms."""
    found = dict.fromkeys(names, sp.S.Zero)
    for case in cases:
        if case.unmet:
            raise NoClosedFormError(
                f"{case.unmet[0].what} may be zero over a whole range of the inputs, where the "
                f"closed forms do not hold. {FOR_NUMBERS}"
            )
        own: dict[str, Sequence[sp.Expr]] = {name: (value,) for name, value in case.values.items()}
        own |= atoms_of(case.laws, case.laws)
        share = sp.Mul(*(_indicator(name, values, laws[name]) for name, values in own.items()))
        for name, formula in _interpolated(case).items():
            found[name] += share * formula
    symbols = symbols_of(found.values())  # one symbol for each name, as the model describes it
    return {name: substitute(formula, symbols) for name, formula in found.items()}


def _indicator(name: str, values: Sequence[sp.Expr], law: Law) -> sp.Expr:
    """The polynomial that is 1 at some of a law's atoms, and 0 at the others."""
    x, (atoms, _) = sp.Symbol(name), law.atoms or ((), ())
    if 2 * len(values) <= len(atoms):
        return sp.Add(*(_lagrange_polynomial(x, at, atoms) for at in values))
    return 1 - sp.Add(*(_lagrange_polynomial(x, at, atoms) for at in atoms if at not in values))


def _interpolated(case: Case) -> dict[str, sp.Expr]:
    """Interpolate one case's closed forms at its atoms.

    Where a closed form is 0/0 at some atoms, it is derived again with those values in place.
    """

    @cache
    def derived_at(*values: tuple[str, sp.Expr]) -> dict[str, sp.Expr]:
        return substituted(case.outputs, dict(values)).closed_forms()

    found = {}
    for name, formula in case.outputs.closed_forms().items():
        atoms, terms = _atoms_to_visit(formula, case.laws), []
        for at in combinations_of(atoms):
            value = substitute(formula, at)
            if at and case.outputs.is_solved and value.has(sp.nan, sp.zoo):
                value = derived_at(*at.items())[name]
            factors = (_lagrange_polynomial(sp.Symbol(x), at[x], atoms[x]) for x in at)
            terms.append(sp.Mul(value, *factors))
        found[name] = sp.Add(*terms)
        if (
            atoms
            and not found[name].has(sp.nan, sp.zoo, sp.oo)
            and _is_too_complicated(found[name])
        ):
            raise LimitError(
                f"At the values of {listing(atoms)} the output has too many irrational or symbolic "
                f"parts for exact statistics. {FOR_NUMBERS}"
            )
    return found


def _atoms_to_visit(formula: sp.Expr, laws: Mapping[str, Law]) -> dict[str, Sequence[sp.Expr]]:
    """The atoms of each discrete input in which the formula is not already a polynomial."""
    discrete = atoms_of(symbols_of([formula]), laws)
    atoms = {name: x for name, x in discrete.items() if math.isinf(degree_bound(formula, {name}))}
    combinations = math.prod(map(len, atoms.values()))
    if combinations > MAX_COMBINATIONS:
        raise LimitError(
            f"The values of {listing(atoms)} have {combinations:,} combinations, and the limit "
            f"for exact statistics is {MAX_COMBINATIONS:,}. {FOR_NUMBERS}"
        )
    return atoms


def _is_too_complicated(formula: sp.Expr) -> bool:
    denominators = {power.base for power in formula.atoms(sp.Pow) if power.exp.is_negative}
    if sum(map(sp.count_ops, denominators)) > _MAX_DENOMINATOR_OPERATIONS:
        return True
    field = Field([formula])
    if len(field.generators) > _MAX_GENERATORS:
        return True
    return len(field.ratio(formula).denominator) > _MAX_DENOMINATOR_TERMS


def _lagrange_polynomial(x: sp.Symbol, at: sp.Expr, values: Sequence[sp.Expr]) -> sp.Expr:
    """The polynomial that is 1 at one of the values, and 0 at the others."""
    return sp.Mul(*((x - other) / (at - other) for other in values if other != at))
