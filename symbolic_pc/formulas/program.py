"""Writing formulas as a *program*: a list of assignments in which no part is written twice.

A program is meant to be run in plain doubles. So its long sums are cut into several statements, and
exp(x) − 1 and log(1 + x) become single functions, which keep their digits where x is small.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p

from ..core.mappings import Named
from ..core.messages import listing

_MAX_TERMS = 50
"""The most terms in one statement's sum. A compiler may recurse once for each term."""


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
        """Assign an expression to a new symbol and return that, unless it is already an atom."""
        if expression.is_Atom:
            return expression
        if expression not in self.names:
            self.names[expression] = numbered_symbol(self._prefix, len(self.names))
        return self.names[expression]

    def sum(self, terms: Sequence[sp.Expr]) -> sp.Expr:
        """Assign the sum of some terms to a symbol, in several statements if it is long."""
        while len(terms) > _MAX_TERMS:
            terms = [self.sum(terms[k : k + _MAX_TERMS]) for k in range(0, len(terms), _MAX_TERMS)]
        return self.name(sp.Add._from_args(terms, True))  # noqa: SLF001

    def shortened(self, formula: sp.Expr) -> sp.Expr:
        """The formula, with a name in place of each sum that is too long for one statement.

        A sum that holds a bound variable, such as the index of a ``Sum``, has to stay where it is.
        """
        bound = [index for total in formula.atoms(sp.Sum, sp.Product) for index in total.variables]
        return formula.replace(
            lambda part: part.is_Add and len(part.args) > _MAX_TERMS and not part.has(*bound),
            lambda total: self.sum(total.args),
        )

    def finished(self, results: Mapping[str, sp.Expr]) -> Program:
        """The program for some results, with only the assignments that they need."""
        short = {name: self.shortened(formula) for name, formula in results.items()}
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
    """The product a·b, unsimplified, since sorting factors would dominate a small chain's time."""
    return b if a is sp.S.One else a if b is sp.S.One else sp.Mul._from_args((a, b), True)  # noqa: SLF001


def over(a: sp.Expr, b: sp.Expr) -> sp.Expr:
    """The quotient a/b, unsimplified, for the same reason as in `times`."""
    reciprocal = sp.Expr.__new__(sp.Pow, b, sp.S.NegativeOne)
    reciprocal.is_commutative = True
    return times(a, reciprocal)


@cache
def numbered_symbol(prefix: str, number: int) -> sp.Symbol:
    """A symbol such as t3, cached here because sympy's cache is too small for a long program."""
    return sp.Symbol(f"{prefix}{number}")


def fused(expression: sp.Expr) -> sp.Expr:
    """Rewrite exp(x) − 1 as expm1(x) and log(1 + x) as log1p(x), which cancel less in doubles."""
    if not expression.has(sp.exp, sp.log):
        return expression
    return expression.replace(lambda part: part.is_Add or isinstance(part, sp.log), _fused_part)


def _fused_part(part: sp.Expr) -> sp.Expr:
    if part.is_number:
        return part
    if part.is_Add:
        return _fused_sum(part)
    constant, rest = part.args[0].as_coeff_Add()
    return log1p(rest) if constant == 1 and len(part.args) == 1 else part


def _fused_sum(total: sp.Expr) -> sp.Expr:
    """Replace each pair of terms c·exp(x) − c in a sum by c·expm1(x)."""
    unpaired, pairs = Counter(total.args), []  # an unevaluated sum may repeat a term
    for term in total.args:
        factors = sp.Mul.make_args(term)
        for i, power in enumerate(factors):
            if not isinstance(power, sp.exp):
                continue
            multiple = sp.Mul(*factors[:i], *factors[i + 1 :])
            if unpaired[term] and unpaired[-multiple]:
                unpaired.subtract([term, -multiple])
                pairs.append(multiple * expm1(power.args[0]))
    return sp.Add(*unpaired.elements(), *pairs) if pairs else total
