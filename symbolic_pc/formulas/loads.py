"""The ratios that may be called ρ in print, and how to bring one into a formula.

A *load* has no unit, as λ/μ has none. A formula alone cannot tell the load λ·d, where d is a time,
from the rate λ·q, where q is a chance. So loads are found from a model's rates.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from itertools import filterfalse, permutations
from typing import NamedTuple

import sympy as sp

_ARRIVALS = ("lam", "λ", "arriv", "fail")
"""A parameter whose name starts with one of these is taken to be a rate of arrivals or failures."""
_MAX_RATES = 6
"""No load is offered for a model with more distinct rates, since one name would then save little,
and each pair of rates takes a factorisation of every formula.
"""


class Load(NamedTuple):
    """A formula of the parameters that has no unit, and that may be called ρ."""

    value: sp.Expr

    def substitutions(self, rho: sp.Symbol) -> Iterator[Callable[[sp.Expr], sp.Expr]]:
        """The ways to bring ρ in: where the load stands whole, or in place of one parameter."""
        yield lambda formula: formula.subs(self.value, rho)
        for symbol in sorted(self.value.free_symbols, key=lambda s: (not is_arrival(s), s.name)):
            if not (rest := self.value / symbol).has(symbol):
                yield lambda formula: formula.xreplace({symbol: rho / rest})  # noqa: B023
                return


def is_arrival(rate: sp.Expr) -> bool:
    """Whether a rate is that of arrivals, to judge by the names in it."""
    return any(symbol.name.startswith(_ARRIVALS) for symbol in rate.free_symbols)


def _is_count(factor: sp.Expr) -> bool:
    """Whether a factor of a rate is a number, or a count such as n or min(n, c)."""
    counts = (x.is_integer for x in (factor.args if isinstance(factor, sp.Min) else [factor]))
    return bool(factor.is_number or any(counts))


def loads_of(rates: Iterable[sp.Expr]) -> set[Load]:
    """The ratios of two of a model's rates, without numbers or counts, with any arrivals on top.

    A rate that is a sum counts as its terms.

    >>> lam, mu, q = sp.symbols("lambda mu q")
    >>> sorted(str(load.value) for load in loads_of([lam * q, lam * (1 - q), 2 * mu]))
    ['lambda*q/mu', 'lambda/mu']
    """
    found: set[sp.Expr] = set()
    chances: set[sp.Symbol] = set()
    for rate in set(rates):
        for part in rate.atoms(sp.Add):
            constant, rest = part.as_coeff_Add()
            if constant and (rest / -constant).is_Symbol:  # a multiple of 1 − q
                chances |= rest.free_symbols
        terms = sp.Add.make_args(sp.expand_mul(rate))
        found |= {sp.Mul(*filterfalse(_is_count, sp.Mul.make_args(term))) for term in terms}
    # In the rate 2·q, where q is a chance, the unit is in the number.
    found = {term for term in found if term.free_symbols - chances}
    if len(found) > _MAX_RATES:
        return set()
    ratios = (x / y for x, y in permutations(found, 2) if is_arrival(x) or not is_arrival(y))
    return {Load(ratio) for ratio in ratios if len(ratio.free_symbols - chances) > 1}
