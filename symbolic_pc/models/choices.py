"""Rewriting every kink and jump as a `Choice` or a floor, so that all else in a formula is
analytic.

Proofs and interval arithmetic then have only these two to handle. A `Choice` takes one of two
branches by the sign of a formula, its *switch*. A floor takes one of the whole numbers, and its
argument serves as its switch.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import lru_cache, reduce

import sympy as sp

from ..core.messages import brief
from .equations import Mean, Unprovable

ANALYTIC = frozenset(
    "exp log sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh erf erfc gamma".split()
)
"""The analytic functions that sympy and Arb both know by these names."""


class Choice(sp.Function):
    """``Choice(switch, a, b)`` is a if the switch is positive, and b otherwise.

    The value at a zero switch matters although no bound uses it: sympy cancels equal choices, and
    a switch such as max(x, 0) may be zero over a whole range.
    """

    nargs = 3

    @property
    def is_continuous(self) -> bool:
        """Whether the branches meet where the switch is zero, as those of abs, min and max do."""
        switch, a, b = self.args
        return bool(switch in (a - b, b - a) or switch == a == -b)


class _Midway(Choice):
    """A choice that lies halfway between its branches where its switch is zero."""


@lru_cache(maxsize=100_000)
def with_choices(formula: sp.Expr) -> sp.Expr:
    """Rewrite a formula with only sums, products, powers, `ANALYTIC` functions, choices and floors.

    Raises Unprovable if it holds anything that cannot be written so.
    """
    if formula.is_Atom:
        if formula.is_Symbol or formula.is_Rational or formula in (sp.pi, sp.E):
            return formula
    elif isinstance(formula, sp.Piecewise):
        pairs = reversed(formula.args)
        return reduce(lambda rest, p: _branch(p.cond, with_choices(p.expr), rest), pairs, sp.nan)
    elif (found := _from_parts(formula)) is not None:
        return found
    name = formula.func.__name__ if formula.args else brief(formula)
    raise Unprovable(f"the model has {name} in a formula")


def _from_parts(formula: sp.Expr) -> sp.Expr | None:
    kind = formula.func
    if not all(isinstance(part, sp.Expr) for part in formula.args):
        return None
    x, *rest = parts = tuple(map(with_choices, formula.args))
    if (
        kind in (sp.Add, sp.Mul, sp.Pow, sp.floor, Mean, Choice, _Midway)
        or kind.__name__ in ANALYTIC
    ):
        return formula if parts == formula.args else kind(*parts)
    rewritings = {
        sp.Abs: lambda: Choice(x, x, -x),
        sp.sign: lambda: _Midway(x, 1, -1),
        sp.Heaviside: lambda: {
            0: Choice(x, 1, 0),
            sp.S.Half: _Midway(x, 1, 0),
            1: Choice(-x, 0, 1),
        }.get(rest[0]),
        sp.Max: lambda: reduce(lambda a, b: Choice(a - b, a, b), parts),
        sp.Min: lambda: reduce(lambda a, b: Choice(a - b, b, a), parts),
        sp.ceiling: lambda: -sp.floor(-x),
        sp.factorial: lambda: sp.gamma(x + 1),
        sp.binomial: lambda: sp.gamma(x + 1) / sp.gamma(rest[0] + 1) / sp.gamma(x - rest[0] + 1),
    }
    return rewritings[kind]() if kind in rewritings else None


def _branch(condition: sp.Basic, then: sp.Expr, otherwise: sp.Expr) -> sp.Expr:
    """Nested choices that give `then` where the condition holds, and `otherwise` elsewhere."""
    if condition == sp.true:
        return then
    if isinstance(condition, sp.And):
        return reduce(lambda inner, part: _branch(part, inner, otherwise), condition.args, then)
    if isinstance(condition, sp.Or):
        return reduce(lambda inner, part: _branch(part, then, inner), condition.args, otherwise)
    if isinstance(condition, sp.Lt | sp.Le | sp.Gt | sp.Ge) and otherwise is not sp.nan:
        switch = with_choices(condition.gts - condition.lts)
        is_strict = isinstance(condition, sp.Lt | sp.Gt)
        return Choice(switch, then, otherwise) if is_strict else Choice(-switch, otherwise, then)
    raise Unprovable(f"the model has the condition {brief(condition)}")


def switches_in(name: str, formulas: Iterable[sp.Expr]) -> list[sp.Expr]:
    """The choices and floors in the formulas whose switches depend on the named input alone."""
    found = set().union(*(formula.atoms(Choice, sp.floor) for formula in set(formulas)))
    own = (c for c in found if {symbol.name for symbol in c.args[0].free_symbols} == {name})
    return sorted(own, key=sp.default_sort_key)
