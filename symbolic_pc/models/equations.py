"""Describing outputs by the equations that define them, which is all that a proof needs.

The description holds no solver, so a proof does not depend on the code that it checks.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace

import sympy as sp

MIXING = sp.symbols("⟨u⟩ ⟨v⟩", real=True)
"""The variables over which a `Mean` is taken. Each runs from 0 to 1."""


class Unprovable(Exception):
    """The model or a law is beyond the proof. The message completes "They are not proved: …"."""


class Mean(sp.Function):
    """``Mean(value, formula, density)`` equals `value`, and claims that it is the formula's mean.

    The mean is over `MIXING`, under a density that does not depend on the parameters. This gives a
    proof a second way to bound a value whose own formula cancels. The proof checks the claim before
    it relies on it.
    """

    nargs = 3


@dataclass(frozen=True, eq=False)
class Balance:
    """The balance equations of an irreducible chain, whose solution sums to 1."""

    size: int
    transitions: tuple[tuple[int, int, sp.Expr], ...]
    """Each transition is a source state, a different target state, and a nonnegative rate."""


@dataclass(frozen=True)
class Average:
    """A weighted sum of the solution of some balance equations."""

    balance: Balance
    weights: tuple[tuple[int, sp.Expr], ...]
    """Pairs of a state and its weight. No state is listed twice."""
    ceiling: sp.Expr | None = None
    """If it is given, every weight lies between 0 and this."""


@dataclass(frozen=True, eq=False)
class Equations:
    """Each output is a formula of the parameters and of symbols that stand for `averages`."""

    outputs: tuple[sp.Expr, ...]
    averages: Mapping[str, Average] = field(default_factory=dict)
    """The averages, by the names of their symbols. Their own formulas hold only parameters."""

    @property
    def balances(self) -> list[Balance]:
        return list(dict.fromkeys(average.balance for average in self.averages.values()))

    def formulas(self) -> Iterator[sp.Expr]:
        """Every formula here: the outputs, the weights, their ceilings and the rates."""
        yield from self.outputs
        for average in self.averages.values():
            yield from (weight for _, weight in average.weights)
            yield from () if average.ceiling is None else (average.ceiling,)
        for balance in self.balances:
            yield from (rate for _, _, rate in balance.transitions)

    def rewritten(self, rewrite: Callable[[sp.Expr], sp.Expr]) -> Equations:
        """The same equations, with a function applied to each of their `formulas`."""
        new = {formula: rewrite(formula) for formula in set(self.formulas())}
        balances = {
            old: Balance(old.size, tuple((i, j, new[rate]) for i, j, rate in old.transitions))
            for old in self.balances
        }
        averages = {
            name: replace(
                old,
                balance=balances[old.balance],
                weights=tuple((state, new[weight]) for state, weight in old.weights),
                ceiling=None if old.ceiling is None else new[old.ceiling],
            )
            for name, old in self.averages.items()
        }
        return Equations(tuple(new[output] for output in self.outputs), averages)
