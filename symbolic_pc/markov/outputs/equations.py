"""A chain's outputs as equations, for a proof."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import cache

import sympy as sp

from ...core.errors import LimitError, NoClosedFormError
from ...formulas.symbols import symbols_of
from ...models.equations import Average, Balance, Equations
from ..definition import ChainDefinition
from ..graph import UNIT, Graph, Part
from ..quantities.long_run import LONG_RUN
from ..quantities.quantity import Weights
from .complements import TermWriter
from .deriving import Term

_MAX_TRANSITIONS = 20_000


class EquationWriter(TermWriter):
    """Each weighted sum of the solution of some balance equations becomes a symbol."""

    def __init__(self, chain: ChainDefinition) -> None:
        super().__init__(chain.graph)
        self.symbols: dict[Average, sp.Symbol] = {}
        self._table, self._equation = chain.table, cache(chain.table.equation)
        self._balances: dict[tuple[object, ...], Balance] = {}

    def equations(self, outputs: Iterable[sp.Expr]) -> Equations:
        averages = {symbol.name: average for average, symbol in self.symbols.items()}
        return Equations(tuple(outputs), averages)

    def term(self, term: Term) -> sp.Expr:
        if isinstance(term, int):
            return self.long_run(self.graph, (), {term: sp.S.One})
        table = term.table or self._table
        weights = term.weights(table.equation)
        if term.quantity != LONG_RUN:
            return term.quantity.formula(self, weights)
        return self._weighted(self.graph, (), weights, table.ceiling(set(term.entries.tolist())))

    def rate(self, row: int) -> sp.Expr:
        return self._equation(row)

    def can_be_rates(self, formulas: Sequence[sp.Expr]) -> bool:
        return set(symbols_of(formulas).values()).isdisjoint(self.symbols.values())

    def long_run(
        self, graph: Graph, extra: Sequence[sp.Expr], weights: Weights, per: int | None = None
    ) -> sp.Expr:
        total = self._weighted(graph, extra, weights)
        return total if per is None else total / self._weighted(graph, extra, {per: sp.S.One})

    def inverted(
        self, transform: Callable[[sp.Symbol], sp.Expr], time: sp.Expr, continuous: bool
    ) -> sp.Expr:
        raise NoClosedFormError(
            "An output asks for the state at a time, which only the check reaches. Without it, the "
            "others may be proved."
        )

    def _weighted(
        self,
        graph: Graph,
        extra: Sequence[sp.Expr],
        weights: Weights,
        ceiling: sp.Expr | None = None,
    ) -> sp.Expr:
        structure = graph.structure
        averages = [self._average(part, extra, weights, ceiling) for part in structure.classes]
        if structure.restarted is None:
            return averages[0]
        # Each return to the start passes through one class, and stays there a unit of time.
        visits = [
            self._average(structure.restarted, extra, dict.fromkeys(part.states.tolist(), sp.S.One))
            for part in structure.classes
        ]
        return sp.Add(
            *(share / sp.Add(*visits) * own for share, own in zip(visits, averages, strict=True))
        )

    def _balance(self, graph: Graph, extra: Sequence[sp.Expr]) -> Balance:
        def rate(row: int) -> sp.Expr:
            own = self.graph.rows_in_table
            return sp.S.One if row == UNIT else self.rate(row) if row < own else extra[row - own]

        key = (graph, *extra)
        if key not in self._balances:
            if (
                len(graph.sources) + sum(len(b.transitions) for b in self._balances.values())
                > _MAX_TRANSITIONS
            ):
                raise LimitError(f"The equations have more than {_MAX_TRANSITIONS:,} transitions.")
            self._balances[key] = Balance(
                graph.size, tuple((i, j, rate(row)) for i, j, row in graph.rows())
            )
        return self._balances[key]

    def _average(
        self, part: Part, extra: Sequence[sp.Expr], weights: Weights, ceiling: sp.Expr | None = None
    ) -> sp.Expr:
        """Over one irreducible part, whose states are numbered afresh."""
        own = [weights.get(state, sp.S.Zero) for state in part.states.tolist()]
        if len(set(own)) == 1:
            return own[0]
        listed = tuple((i, w) for i, w in enumerate(own) if w != 0)
        average = Average(self._balance(part.graph, extra), listed, ceiling)
        return self.symbols.setdefault(average, sp.Symbol(f"(average {len(self.symbols)})"))
