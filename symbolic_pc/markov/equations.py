"""A chain's outputs as equations, for a proof."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import cache

import sympy as sp

from ..core.errors import LimitError
from ..models.equations import Average, Balance, Equations
from .complements import Complements
from .definition import ChainDefinition
from .deriving import Term, quantity_of
from .graph import UNIT, Part
from .long_run import LONG_RUN

_MAX_TRANSITIONS = 20_000


def equations_of(
    chain: ChainDefinition, definitions: Iterable[sp.Expr | int], terms: Mapping[str, Term]
) -> Equations | None:
    """None if some term reads a quantity that has no equations."""
    if any(quantity_of(term) != LONG_RUN for term in terms.values()):
        return None
    if chain.move_count > _MAX_TRANSITIONS:
        raise LimitError(f"The chain has more than {_MAX_TRANSITIONS:,} transitions.")
    writer, complements = _Writer(chain), Complements(terms, len(chain.states))

    def written(definition: sp.Expr | int) -> sp.Expr:
        if isinstance(definition, int):
            return writer.term(definition)
        formula = complements.rewritten(definition)
        used = (symbol for symbol in formula.free_symbols if symbol.name in complements.terms)
        return formula.xreplace({s: writer.term(complements.terms[s.name]) for s in used})

    outputs = tuple(map(written, definitions))
    return Equations(outputs, {symbol.name: average for average, symbol in writer.symbols.items()})


class _Writer:
    def __init__(self, chain: ChainDefinition) -> None:
        self.symbols: dict[Average, sp.Symbol] = {}
        self._table, structure = chain.table, chain.graph.structure
        self._rate = cache(lambda row: sp.S.One if row == UNIT else chain.table.equation(row))
        self._classes = [(part.states.tolist(), self._balance(part)) for part in structure.classes]
        self._chances = [sp.S.One]
        if structure.restarted is not None:
            # Each return to the start passes through one class, and stays there a unit of time.
            restarted = structure.restarted.states.tolist(), self._balance(structure.restarted)
            visits = [
                self._average(*restarted, dict.fromkeys(states, sp.S.One))
                for states, _ in self._classes
            ]
            self._chances = [share / sp.Add(*visits) for share in visits]

    def _balance(self, part: Part) -> Balance:
        rows = part.graph.rows()
        return Balance(part.graph.size, tuple((i, j, self._rate(row)) for i, j, row in rows))

    def term(self, term: Term) -> sp.Expr:
        weights: dict[int, sp.Expr] = defaultdict(lambda: sp.S.Zero)
        ceiling = None
        if isinstance(term, int):
            weights[term] = sp.S.One
        else:
            table = term.table or self._table
            formulas = {row: table.equation(row) for row in set(term.entries.tolist())}
            for state, row in zip(term.states.tolist(), term.entries.tolist(), strict=True):
                weights[state] += formulas[row]
            ceiling = table.ceiling(formulas)
        averages = (self._average(*part, weights, ceiling) for part in self._classes)
        return sp.Add(*(p * average for p, average in zip(self._chances, averages, strict=True)))

    def _average(
        self,
        states: list[int],
        balance: Balance,
        weights: Mapping[int, sp.Expr],
        ceiling: sp.Expr | None = None,
    ) -> sp.Expr:
        """Over one irreducible part, whose states are numbered afresh."""
        own = [weights.get(state, sp.S.Zero) for state in states]
        if len(set(own)) == 1:
            return own[0]
        average = Average(balance, tuple((i, w) for i, w in enumerate(own) if w != 0), ceiling)
        return self.symbols.setdefault(average, sp.Symbol(f"(average {len(self.symbols)})"))
