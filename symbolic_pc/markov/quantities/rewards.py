"""A *reward*: a weighted sum of a quantity over the states, such as a long-run mean cost."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import sympy as sp

from ...arithmetic.precise import Array
from ...formulas.points import Points
from ...formulas.symbols import substitute
from ..building.rates import FormulaRates, Rate, RateTable
from ..building.row_sums import is_plain
from .quantity import LONG_RUN, Quantity


@dataclass(frozen=True, eq=False)
class Reward:
    """A weighted sum of the rows of a quantity.

    Row ``states[k]`` of the quantity has the weight in row ``entries[k]`` of the table.
    """

    states: Array
    entries: Array
    table: RateTable | None = None
    """The table of the weights, or None if they are rows of the chain's own table of rates."""
    quantity: Quantity = LONG_RUN

    @staticmethod
    def of(weights: Iterable[tuple[int, Rate]], name: str) -> Reward:
        """The long-run reward that gives each listed state a number or an expression."""
        rows: dict[Rate, int] = {}
        pairs = [(state, rows.setdefault(w, len(rows))) for state, w in weights if w != 0]
        states, entries = np.array(pairs, dtype=int).reshape(-1, 2).T
        return Reward.of_rows(states, entries, list(rows), name)

    @staticmethod
    def of_rows(states: Array, entries: Array, rows: Sequence[Rate], name: str) -> Reward:
        """The long-run reward in which ``states[k]`` has the weight ``rows[entries[k]]``."""
        names = {i: f"The value of {name}" for i, row in enumerate(rows) if not is_plain(row)}
        return Reward(states, entries, FormulaRates(rows, names, signed=True))

    @staticmethod
    def of_set(states: Iterable[int]) -> Reward:
        """The long-run probability of some states."""
        listed = np.sort(states if isinstance(states, np.ndarray) else np.fromiter(states, int))
        return Reward(listed, np.zeros_like(listed), FormulaRates([1], {}, signed=True))

    def weights(self, formula: Callable[[int], sp.Expr]) -> dict[int, sp.Expr]:
        """Each state's weight, given the formula of each row of the table."""
        formulas = {row: formula(row) for row in np.unique(self.entries).tolist()}
        weights: dict[int, sp.Expr] = {}
        for state, row in zip(self.states.tolist(), self.entries.tolist(), strict=True):
            weights[state] = weights[state] + formulas[row] if state in weights else formulas[row]
        return weights

    @property
    def is_nonnegative(self) -> bool:
        """Whether the reward is known never to be negative. Symbolic weights count as unknown."""
        if self.quantity.may_be_negative:
            return False
        if self.table is None:
            return True
        return not self.table.symbols and bool((self.table.evaluate(Points({}, 1)) >= 0).all())

    def substitute(self, values: Mapping[str, sp.Expr]) -> Reward:
        """The reward with some parameters replaced."""
        quantity = self.quantity.rewritten(lambda formula: substitute(formula, values))
        return replace(self, table=self.table and self.table.substitute(values), quantity=quantity)


Term: TypeAlias = Reward | int
"""What a symbol in an output may stand for: a reward, or the long-run probability of a state."""


def quantity_of(term: Term) -> Quantity:
    """The quantity that a term reads."""
    return term.quantity if isinstance(term, Reward) else LONG_RUN
