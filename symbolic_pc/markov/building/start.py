"""Where a chain starts, if that is not one state but a distribution over several."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import sympy as sp

from ...core.errors import InputError
from ...core.messages import brief
from ...formulas.exact import exact
from ...formulas.symbols import symbols_of
from ...formulas.text import readable
from .rates import FormulaRates, RateTable
from .row_sums import miss


@dataclass(frozen=True, eq=False)
class Start:
    """The chain starts in `states[k]` with the chance in row `entries[k]` of `table`."""

    states: tuple[int, ...]
    entries: tuple[int, ...]
    table: RateTable

    @staticmethod
    def of(chances: Mapping[object, object], index: Callable[[object], int]) -> Start:
        """From a user's mapping of states to probabilities."""
        found: dict[int, sp.Expr] = {}
        for label, chance in chances.items():
            if index(label) in found:
                raise InputError(f"initial names the state {brief(label)} twice.")
            found[index(label)] = exact(chance, f"The initial probability of {brief(label)}")
        values = list(found.values())
        total = sp.Add(*values)
        if miss(values, 1, symbols_of(values)) != 0:
            raise InputError(
                f"The initial probabilities sum to {brief(readable(total))}, and must sum to 1."
            )
        if total.is_number:  # rounding may have left it a little off
            values = [value / total for value in values]
        rows = {value: row for row, value in enumerate(dict.fromkeys(values))}
        names = dict.fromkeys(range(len(rows)), "An initial probability")
        return Start(
            tuple(found), tuple(map(rows.__getitem__, values)), FormulaRates(list(rows), names)
        )

    @staticmethod
    def evenly(states: tuple[int, ...]) -> Start:
        """Each of the states is equally likely."""
        return Start(states, (0,) * len(states), FormulaRates([sp.Rational(1, len(states))], {}))

    def chances(self) -> dict[int, sp.Expr]:
        """By state."""
        return dict(zip(self.states, map(self.table.expression, self.entries), strict=True))

    def substitute(self, values: Mapping[str, sp.Expr]) -> Start:
        """With some parameters replaced."""
        return replace(self, table=self.table.substitute(values))
