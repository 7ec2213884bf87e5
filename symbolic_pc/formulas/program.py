"""A *program*: formulas written as a list of assignments, so that no part is written twice."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from ..core.mappings import Named
from ..core.messages import listing
from .near_one import fused

_MAX_TERMS = 50
"""In one sum. A compiler may recurse once for each."""


@dataclass(frozen=True, eq=False, repr=False)
class Program:
    """Outputs as a straight-line program of sympy expressions. It is what `Outputs.program` gives.

    Attributes
    ----------
    parameters : tuple of sympy.Symbol
        The arguments, in the order of the outputs' `parameters`.
    assignments : tuple of (sympy.Symbol, sympy.Expr)
        In order. Each expression uses only the parameters and the symbols before it.
    results : mapping of str to sympy.Expr
        Each output, in those symbols.

    Examples
    --------
    >>> program = spc.CTMC([["-a", "a"], ["b", "-b"]]).outputs({"up": "pi[0]"}).program()
    >>> program.assignments, program.results["up"]
    (((t0, b/a), (t1, 1/(t0 + 1))), t0*t1)
    """

    parameters: tuple[sp.Symbol, ...]
    assignments: tuple[tuple[sp.Symbol, sp.Expr], ...]
    results: Mapping[str, sp.Expr]

    def __repr__(self) -> str:
        return (
            f"<Program for {listing(self.results, 3)} in {listing(self.parameters) or 'numbers'}: "
            f"{len(self.assignments):,} assignments>"
        )


class Recorder:
    """Collects assignments. An expression that is met again keeps its first name."""

    def __init__(self, parameters: Mapping[str, sp.Symbol]) -> None:
        self._parameters = parameters
        self._prefix = "t"
        while any(re.fullmatch(rf"{self._prefix}\d+", name) for name in parameters):
            self._prefix += "_"
        self.names: dict[sp.Expr, sp.Symbol] = {}
        """The symbol of each expression, in the order of the assignments."""

    def name(self, expression: sp.Expr) -> sp.Expr:
        """A symbol or a number that stands for the expression."""
        if expression.is_Atom:
            return expression
        if expression not in self.names:
            self.names[expression] = numbered_symbol(self._prefix, len(self.names))
        return self.names[expression]

    def sum(self, terms: Sequence[sp.Expr]) -> sp.Expr:
        """A name for the sum of some terms, which may be products."""
        while len(terms) > _MAX_TERMS:
            terms = [self.sum(terms[k : k + _MAX_TERMS]) for k in range(0, len(terms), _MAX_TERMS)]
        return self.name(sp.Add._from_args(terms, True))  # noqa: SLF001

    def finished(self, results: Mapping[str, sp.Expr]) -> Program:
        """The program for some results, with only the assignments that they need."""
        short = {
            name: formula.replace(
                lambda part: part.is_Add and len(part.args) > _MAX_TERMS, lambda x: self.sum(x.args)
            )
            for name, formula in results.items()
        }
        needed, kept = set().union(*(f.free_symbols for f in short.values())), []
        for expression, symbol in reversed(self.names.items()):
            if symbol in needed:
                needed |= expression.free_symbols
                kept.append((symbol, expression))
        new = {old: numbered_symbol(self._prefix, k) for k, (old, _) in enumerate(reversed(kept))}

        def renamed(expression: sp.Expr) -> sp.Expr:
            """This also puts sympy's own order on the sums and products."""
            if expression.is_Add or expression.is_Mul or expression.is_Pow:
                return expression.func(*map(renamed, expression.args))
            return expression.xreplace(new)

        return Program(
            tuple(self._parameters.values()),
            tuple((new[symbol], renamed(fused(formula))) for symbol, formula in reversed(kept)),
            Named({name: renamed(fused(formula)) for name, formula in short.items()}),
        )


def times(a: sp.Expr, b: sp.Expr) -> sp.Expr:
    """The product as it stands. Sorting its factors would take most of a small chain's time."""
    return b if a is sp.S.One else a if b is sp.S.One else sp.Mul._from_args((a, b), True)  # noqa: SLF001


def over(a: sp.Expr, b: sp.Expr) -> sp.Expr:
    """The quotient as it stands."""
    reciprocal = sp.Expr.__new__(sp.Pow, b, sp.S.NegativeOne)
    reciprocal.is_commutative = True
    return times(a, reciprocal)


_SYMBOLS: dict[tuple[str, int], sp.Symbol] = {}


def numbered_symbol(prefix: str, number: int) -> sp.Symbol:
    """Such as t3. They are kept, since sympy's own cache holds too few for a long program."""
    if (prefix, number) not in _SYMBOLS:
        _SYMBOLS[prefix, number] = sp.Symbol(f"{prefix}{number}")
    return _SYMBOLS[prefix, number]
