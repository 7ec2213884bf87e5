"""A finite chain's terms as a program of sympy assignments, by reducing its states."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial

import sympy as sp

from ...core.errors import LimitError, NoClosedFormError
from ...core.work import HOW_TO_RAISE, scaled_limit
from ...formulas.program import Recorder, over, times
from ...formulas.symbols import substitute
from ..absorption import absorption_weights
from ..definition import ChainDefinition
from ..graph import UNIT, Graph
from ..quantities.quantity import Weights
from ..solvers.gth_plan import plan_for
from ..solvers.gth_program import record_reduction
from .complements import TermWriter
from .deriving import Term

_MAX_UPDATES = 50_000
"""Of all the reductions together. Each is an assignment, and so many take sympy several seconds.
The limit rises with that on work."""


class ProgramWriter(TermWriter):
    """`symbols` has the one symbol that stands for each parameter."""

    def __init__(
        self, chain: ChainDefinition, symbols: Mapping[str, sp.Symbol], recorder: Recorder
    ) -> None:
        super().__init__(chain.graph)
        self._table, self._symbols, self._recorder = chain.table, symbols, recorder
        self._distributions: dict[tuple[object, ...], dict[int, sp.Expr]] = {}
        self._rate = cache(lambda table, row: self._named(table.expression(row)))
        self._updates = 0

    def _named(self, formula: sp.Expr) -> sp.Expr:
        return self._recorder.name(substitute(formula, self._symbols))

    def term(self, term: Term) -> sp.Expr:
        if isinstance(term, int):
            return self._distribution(self.graph, ()).get(term, sp.S.Zero)
        weights = term.weights(partial(self._rate, term.table or self._table))
        quantity = term.quantity.rewritten(lambda x: substitute(x, self._symbols))
        return quantity.formula(self, weights)

    def rate(self, row: int) -> sp.Expr:
        return self._rate(self._table, row)

    def long_run(
        self, graph: Graph, extra: Sequence[sp.Expr], weights: Weights, per: int | None = None
    ) -> sp.Expr:
        pi = self._distribution(graph, extra)
        total = self._recorder.sum([times(w, pi[i]) for i, w in weights.items() if i in pi])
        return total if per is None else self._recorder.name(over(total, pi[per]))

    def inverted(
        self, transform: Callable[[sp.Symbol], sp.Expr], time: sp.Expr, continuous: bool
    ) -> sp.Expr:
        raise NoClosedFormError(
            "An output asks for the state at a time, which has no program. Leave it out, or take "
            "its formula from derive."
        )

    def _distribution(self, graph: Graph, extra: Sequence[sp.Expr]) -> dict[int, sp.Expr]:
        """The long-run probabilities that are not zero."""
        key = (graph, *extra)
        if key not in self._distributions:
            name, structure = self._recorder.name, graph.structure
            reduce = partial(self._reduced, extra=list(map(name, extra)))
            chances = [sp.S.One]
            if structure.restarted is not None:
                visits = [name(x) for x in absorption_weights(structure, reduce)]
                chances = [name(over(x, self._recorder.sum(visits))) for x in visits]
            self._distributions[key] = {
                state: times(chance, x)
                for part, chance in zip(structure.classes, chances, strict=True)
                for state, x in zip(part.states.tolist(), reduce(part.graph), strict=True)
            }
        return self._distributions[key]

    def _reduced(self, graph: Graph, extra: list[sp.Expr]) -> list[sp.Expr]:
        limit, own = scaled_limit(_MAX_UPDATES), self.graph.rows_in_table
        plan = plan_for(graph, limit - self._updates)
        if plan is None:
            raise LimitError(
                f"The program for this chain of {self.graph.size:,} states is too long: removing "
                f"its states takes more than the limit of {limit:,} updates {HOW_TO_RAISE}."
            )
        self._updates += plan.updates
        rates = [
            sp.S.One if row == UNIT else self.rate(row) if row < own else extra[row - own]
            for row in graph.entries.tolist()
        ]
        return record_reduction(graph, plan, rates, self._recorder)
