"""Choosing the shortest way to write a closed form that has roots or boundary probabilities.

A boundary probability may be solved out, or kept as a name. The root of a quadratic may be written
as a radical wherever it occurs, or be called r.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from typing import NamedTuple

import sympy as sp

from ....core.errors import LimitError
from ....formulas.algebra import Algebra
from ....formulas.arranging import Written, compact, joined_powers
from ....formulas.boundary import BoundaryProbability
from ....formulas.nesting import size
from ....formulas.roots import Root
from ....formulas.symbols import fresh_symbol, generating_variables
from ..cuts import LEVEL
from .recurrences import Point, as_radical
from .solution import Solution


class Forms(NamedTuple):
    """A closed form with names for its long parts, and an equal one that stands alone."""

    written: Written
    alone: sp.Expr


def simplest(formula: sp.Expr) -> sp.Expr:
    """A formula over one denominator, with its powers of roots lowered if that makes it shorter."""
    algebra = Algebra([formula])
    forms = [algebra.ratio(formula)]
    if algebra.relations:
        forms.insert(0, algebra.reduced(forms[0]))
        with suppress(LimitError):
            forms.insert(
                0, algebra.rationalised(forms[0], variables=generating_variables([formula]))
            )
    return algebra.expression(min(forms, key=lambda ratio: len(str(ratio))))


def in_full(written: Written) -> sp.Expr:
    """A formula with its definitions substituted into it. Each may use only later ones."""
    formula, definitions = written
    for name, meaning in definitions.items():
        if name.is_Symbol:
            formula = formula.xreplace({name: meaning})
        else:
            formula = formula.replace(name.func, sp.Lambda(name.args, meaning))
    return formula if definitions else joined_powers(formula)


class Presenter:
    """Writes the formulas of one solution. `sample` gives a stable value of each parameter."""

    def __init__(
        self,
        solution: Solution,
        groups: Collection[sp.Expr],
        sample: Callable[[], Point],
        taken: Collection[str],
    ) -> None:
        self._solution, self._groups, self._sample, self._taken = solution, groups, sample, taken

    def forms(self, named: sp.Expr, cancelled: Callable[[], sp.Expr]) -> Forms:
        """The forms of a formula, given also with the inner roots cancelled from its fraction."""
        named, solved = compact(named, self._groups), self._solution.in_roots
        used = {p: sp.Symbol(p.label) for p in solved if named.has(p)}
        meanings = {name: self._short(solved[p]) for p, name in used.items()}
        options = [Written(named.xreplace(used), meanings)]
        with suppress(LimitError):
            options[:0] = [Written(self._short(cancelled().xreplace(solved)))] if used else []
        options = [
            self._completed(own) for option in options for own in self._with_radicals(option)
        ]
        alone = list(map(in_full, options))
        # Any program can evaluate a radical. Another root is no easier than a named probability.
        if used and alone[0].has(Root):
            alone.append(in_full(self._completed(Written(named))))
        return Forms(min(options, key=length), min(alone, key=size))

    def _short(self, formula: sp.Expr) -> sp.Expr:
        """Apply `simplest` and `compact`, but leave alone the powers of n in a general term."""
        if not formula.has(LEVEL):
            return compact(simplest(formula), self._groups)
        terms = []
        for term in sp.Add.make_args(formula):
            # The power wⁿ may have a shorter coefficient than wⁿ⁻³ has, or a longer one.
            forms = (own.as_independent(LEVEL, as_Add=False) for own in (term, _split_powers(term)))
            terms.append(min((self._short(steady) * rest for steady, rest in forms), key=size))
        return sp.Add(*terms)

    def _with_radicals(self, written: Written) -> Iterator[Written]:
        """The ways to write a formula with no `Root` of a quadratic."""
        formula, meanings = written
        roots = sp.Tuple(formula, *meanings.values()).atoms(Root)
        roots = sorted((x for x in roots if len(x.coefficients) == 3), key=sp.default_sort_key)
        radicals = {root: as_radical(root, self._sample()) for root in roots}
        if not radicals:
            yield written
            return
        with suppress(LimitError):
            own = {name: self._short(x.xreplace(radicals)) for name, x in meanings.items()}
            yield Written(self._short(formula.xreplace(radicals)), own)
        texts = ["r"] if len(roots) == 1 else [f"x_{k + 1}" for k in range(len(roots))]
        names = {
            root: fresh_symbol(text, self._taken) for root, text in zip(roots, texts, strict=True)
        }
        own = {name: x.xreplace(names) for name, x in meanings.items()}
        yield Written(
            compact(formula.xreplace(names), self._groups),
            own | {names[x]: radicals[x] for x in roots},
        )

    def _completed(self, written: Written) -> Written:
        """Add the definitions of the recurrences' names."""
        whole, found = (
            sp.Tuple(written.formula, *written.definitions.values()),
            dict(written.definitions),
        )
        for recurrence in self._solution.recurrences:
            found |= recurrence.definitions(whole)
        return Written(written.formula, found)


def _split_powers(term: sp.Expr) -> sp.Expr:
    """A product with each power wⁿ⁺ᵏ written as wᵏ times wⁿ, which are kept apart."""
    factors = []
    for base, exponent in (factor.as_base_exp() for factor in sp.Mul.make_args(term)):
        constant, rest = exponent.as_coeff_Add()
        factors += [base**constant, base**rest]
    return sp.Mul(*factors, evaluate=False)


def length(written: Written) -> int:
    """A formula's size in print, with its definitions, where each root is written only once."""
    whole = sp.Tuple(written.formula, *written.definitions.values())
    radicals = [part for part in whole.atoms(sp.Pow) if part.exp == sp.S.Half and part.base.is_Add]
    roots = [*whole.atoms(Root, BoundaryProbability), *radicals]
    return size(whole.xreplace({root: sp.Dummy() for root in roots})) + sum(map(size, radicals))
