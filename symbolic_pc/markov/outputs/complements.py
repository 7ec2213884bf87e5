"""Rewriting sums of probabilities so that they do not cancel.

The probabilities sum to 1, so a constant plus multiples of probabilities and rewards is itself one
reward. Its weights can be added exactly, state by state. Then 1 − π_0 − π_1 becomes the sum of the
other probabilities, which keeps its digits however small it is, and at no further cost.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from fractions import Fraction

import numpy as np
import sympy as sp

from ..quantities.quantity import Quantity
from ..quantities.rewards import Reward, Term, quantity_of

_Multiple = tuple[sp.Rational, Term | None]
"""A number times a term. A term of None stands for the constant 1."""


class Complements:
    """Rewrites formulas so that they cancel less. The new terms that they need join `terms`."""

    def __init__(self, terms: Mapping[str, Term], states: int) -> None:
        self.terms, self._states = dict(terms), states

    def rewritten(self, formula: sp.Expr) -> sp.Expr:
        """A formula with the same value, in which each sum has been rewritten."""
        return formula.replace(lambda part: part.is_Add, self._sum)

    def _sum(self, total: sp.Add) -> sp.Expr:
        """Rewrite one sum.

        Its parts are grouped by what is left of them without their number and their term. A group
        whose numbers differ in sign becomes a single reward.
        """
        groups: dict[tuple[sp.Expr, Quantity], dict[sp.Expr, _Multiple]] = defaultdict(dict)
        constants = []
        for part in total.args:
            number, rest = part.as_coeff_Mul(rational=True)
            symbol = next(filter(self._has_plain_weights, sp.Mul.make_args(rest)), None)
            if symbol is None:
                constants.append(part)
            else:
                term = self.terms[symbol.name]
                groups[rest / symbol, quantity_of(term)][part] = number, term
        parts: list[sp.Expr] = []
        for part in constants:
            number, rest = part.as_coeff_Mul(rational=True)
            group = next((group for (factor, _), group in groups.items() if factor == rest), None)
            if group is None:
                parts.append(part)
            else:
                group[part] = number, None
        for (factor, quantity), group in groups.items():
            if len({number.is_positive for number, _ in group.values()}) == 1:
                parts += group
            else:
                parts.append(factor * self._combined(list(group.values()), quantity))
        return sp.Add(*parts)

    def _has_plain_weights(self, factor: sp.Expr) -> bool:
        """Whether a factor is a term that weights a distribution by rational numbers."""
        term = self.terms.get(factor.name) if factor.is_Symbol else None
        if not isinstance(term, Reward):
            return term is not None
        is_of_states = term.states.max(initial=0) < self._states
        if not (term.quantity.is_distribution and is_of_states) or term.table is None:
            return False
        return all(term.table.expression(row).is_Rational for row in np.unique(term.entries))

    def _combined(self, multiples: list[_Multiple], quantity: Quantity) -> sp.Expr:
        """Add a reward that is the sum of some multiples of terms, and return its symbol."""
        weights = [Fraction(0)] * self._states
        for number, term in multiples:
            multiple = Fraction(number.p, number.q)
            for state, weight in self._weights_of(term):
                weights[state] += multiple * weight
        if not any(weights):
            return sp.S.Zero
        symbol = sp.Symbol(f"(sum {len(self.terms)})")
        self.terms[symbol.name] = replace(
            Reward.of(enumerate(weights), "a sum of probabilities"), quantity=quantity
        )
        return symbol

    def _weights_of(self, term: Term | None) -> Iterator[tuple[int, Fraction | int]]:
        if not isinstance(term, Reward):
            yield from ((state, 1) for state in (range(self._states) if term is None else [term]))
            return
        assert term.table is not None
        for row in np.unique(term.entries).tolist():
            exact = term.table.expression(row)
            weight = Fraction(exact.p, exact.q)
            yield from ((state, weight) for state in term.states[term.entries == row].tolist())
