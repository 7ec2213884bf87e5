"""Finite Markov chains in discrete and continuous time.

A DTMC has a stochastic matrix P, and its stationary distribution solves πP = π. A CTMC has a generator
Q, whose rows sum to zero, and solves πQ = 0. Only the entries off the diagonal decide π in either case,
so the two share everything but their diagonal.
"""

from __future__ import annotations

import copy
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import sympy as sp

from ..core.errors import InputError, UnknownNameError, brief, suggestion
from ..core.labels import label_text, normal_text
from ..core.pickling import DropsCache
from ..formulas import latex
from ..formulas.exact import exact
from ..formulas.symbols import substitute
from . import building
from .building import Transitions
from .closed_form import ClosedForm
from .graph import Graph
from .outputs import ChainOutputs
from .rates import Reward
from .stationary import StationaryDistribution, define_outputs

MAX_SHOWN_STATES = 30


class Chain(DropsCache):
    continuous: ClassVar[bool]

    def __init__(
        self, matrix: Any, states: Iterable[Hashable] | None = None, initial: Hashable | None = None
    ) -> None:
        self._start(building.from_matrix(matrix, states, self.continuous), initial)

    @classmethod
    def from_transitions(
        cls,
        transitions: Iterable[Any],
        states: Iterable[Hashable] | None = None,
        initial: Hashable | None = None,
    ) -> Self:
        """The chain with these (from, to, rate or probability) triples. Repeated ones add up."""
        return cls._from_arrows(
            building.from_transitions(transitions, states, cls.continuous), initial
        )

    @classmethod
    def explore(cls, initial: Hashable, transitions: Callable[[Any], Any]) -> Self:
        """The chain reached from `initial`, where `transitions(state)` yields (next state, rate) pairs."""
        return cls._from_arrows(building.from_rule(initial, transitions, cls.continuous), initial)

    @classmethod
    def _from_arrows(
        cls,
        arrows: Transitions,
        initial: Hashable | None = None,
        *,
        rewards: Mapping[str, Reward] | None = None,
        measures: Mapping[str, sp.Expr] | None = None,
        description: str = "",
    ) -> Self:
        """`measures` are formulas of parameters and of symbols that are named like the `rewards`."""
        chain = cls.__new__(cls)
        chain._start(arrows, initial)
        chain._rewards, chain._measures, chain._description = (
            dict(rewards or {}),
            dict(measures or {}),
            description,
        )
        return chain

    def _start(self, arrows: Transitions, initial: Hashable | None) -> None:
        self._arrows, self._description = arrows, ""
        self._rewards: dict[str, Reward] = {}
        self._measures: dict[str, sp.Expr] = {}
        moves = arrows.sources != arrows.targets
        start = None if initial is None else self._index(initial)
        ends = (arrows.sources[moves], arrows.targets[moves], arrows.entries[moves])
        self._graph = Graph(len(arrows.states), *ends, start, arrows.states).without(
            arrows.table.zeros
        )
        self._graph.structure  # noqa: B018 (refuses a chain without a unique long run)

    @property
    def states(self) -> tuple[Hashable, ...]:
        return self._arrows.states

    @property
    def initial(self) -> Hashable | None:
        return None if self._graph.initial is None else self.states[self._graph.initial]

    @cached_property
    def matrix(self) -> sp.ImmutableMatrix:
        """The transition matrix or the generator, by rows. It is sparse above 100 states."""
        rows: list[dict[int, sp.Expr]] = [{} for _ in self.states]
        for i, j, value in self._transitions():
            rows[i][j] = value
        for i, row in enumerate(rows):
            rest = int(not self.continuous) - sp.Add(*(value for j, value in row.items() if j != i))
            if (
                self.continuous
                or rest.is_Rational
                or not self._keeps_diagonal(row.get(i, sp.S.Zero), rest)
            ):
                row[i] = rest
        cells = {(i, j): value for i, row in enumerate(rows) for j, value in row.items()}
        matrix = sp.ImmutableSparseMatrix(len(rows), len(rows), cells)
        return matrix if len(rows) > 100 else sp.ImmutableMatrix(matrix)

    def _keeps_diagonal(self, given: sp.Expr, rest: sp.Expr) -> bool:
        """The diagonal as it was written reads better, unless rounding made the row miss its sum."""
        return not (given - rest).is_polynomial() or sp.expand(given - rest) == 0

    def _transitions(self) -> list[tuple[int, int, sp.Expr]]:
        arrows = self._arrows
        values = {row: arrows.table.expression(row) for row in np.unique(arrows.entries).tolist()}
        triples = zip(
            arrows.sources.tolist(), arrows.targets.tolist(), arrows.entries.tolist(), strict=True
        )
        return [(i, j, values[row]) for i, j, row in triples if values[row] != 0]

    def stationary(self) -> StationaryDistribution:
        """The stationary distribution. Nothing is solved until a formula or a number is asked for."""
        return self._stationary

    @cached_property
    def _stationary(self) -> StationaryDistribution:
        return StationaryDistribution(self)

    @cached_property
    def measures(self) -> ChainOutputs:
        """Long-run measures by name, each derived in closed form when it is looked up."""
        return ChainOutputs(self, self._measures, self._rewards)

    def outputs(self, definitions: Mapping[str, Any] | Iterable[str]) -> ChainOutputs:
        """Chosen outputs, which need no closed form to be expanded.

        Each is a formula of ``pi[state]``, measures and parameters, or a function of the state, whose
        expectation is meant. A list of formulas names each by its text.
        """
        return define_outputs(self, definitions)

    @cached_property
    def _closed_form(self) -> ClosedForm:
        return ClosedForm(self._graph, self._arrows.table)

    @cached_property
    def _positions(self) -> dict[Hashable, int]:
        return {label: i for i, label in enumerate(self.states)}

    @cached_property
    def _texts(self) -> dict[str, int]:
        return {normal_text(label_text(label)): i for i, label in enumerate(self.states)}

    def _index(self, state: Any) -> int:
        label = building.as_label(state)
        index = self._positions.get(label)
        if index is None:
            text = normal_text(label_text(label))
            index = self._texts.get(text, self._texts.get(text.removeprefix("(").removesuffix(")")))
        if index is None:
            word = (
                text if any(map(str.isalpha, text)) else ""
            )  # a number is not a misspelling of another
            raise UnknownNameError(
                f"The chain has no state {brief(text)}.{suggestion(word, self._texts)}"
            )
        return index

    def _meaning(self, state: Hashable) -> str:
        """A state in words, where the chain knows any."""
        return ""

    def _substitute(self, values: Mapping[str, sp.Expr]) -> Self:
        chain, table = copy.copy(self), self._arrows.table.substitute(values)
        chain._arrows, chain._graph = (
            replace(self._arrows, table=table),
            self._graph.without(table.zeros),
        )
        chain._graph.structure  # noqa: B018
        chain._rewards = {name: reward.substitute(values) for name, reward in self._rewards.items()}
        chain._measures = {
            name: substitute(formula, values) for name, formula in self._measures.items()
        }
        return chain

    def __repr__(self) -> str:
        symbols = ", ".join(self._arrows.table.symbols)
        kind = "CTMC" if self.continuous else "DTMC"
        return (
            f"<{kind}: {len(self.states):,} states{f'; parameters {symbols}' if symbols else ''}>"
        )

    def _repr_latex_(self) -> str | None:
        if len(self.states) > MAX_SHOWN_STATES:
            return None
        return f"$\\displaystyle {'Q' if self.continuous else 'P'} = {latex.formula(self.matrix)}$"


class DTMC(Chain):
    """A discrete-time chain, from its transition matrix by rows.

    >>> DTMC([[0.7, 0.2, 0.1], [0.3, 0.6, 0.1], [0.1, 0.3, 0.6]]).stationary()[0]
    13/30
    """

    continuous = False


class CTMC(Chain):
    """A continuous-time chain, from its generator by rows.

    >>> chain = CTMC.from_transitions([("up", "down", "alpha"), ("down", "up", "beta")])
    >>> chain.stationary()["up"]
    beta/(alpha + beta)
    """

    continuous = True

    def uniformized(self, rate: Any = None) -> DTMC:
        """The chain seen at the events of a Poisson process: P = I + Q/rate, with the same π.

        By default the rate is the largest exit rate; with symbols, the sum of each term's largest weight.
        """
        generator = self.matrix
        if rate is None:
            weights: dict[sp.Expr, sp.Expr] = defaultdict(lambda: sp.S.Zero)
            for leaving in set(-generator.diagonal()):
                for term, weight in sp.expand(leaving).as_coefficients_dict().items():
                    weights[term] = max(weights[term], weight)
            rate = sp.Add(*(weight * term for term, weight in weights.items())) or 1
        rate = exact(rate, "The uniformisation rate")
        if rate.is_nonpositive or any(
            (rate + entry).is_negative for entry in set(generator.diagonal())
        ):
            raise InputError(
                f"The uniformisation rate must be at least every exit rate; got {rate}."
            )
        triples = [(i, j, value / rate) for i, j, value in self._transitions()]
        triples += [(i, i, (rate + generator[i, i]) / rate) for i in range(len(self.states))]
        return DTMC._from_arrows(
            building.assemble(self.states, triples, False, row_sum=1),
            self.initial,
            rewards=self._rewards,
            measures=self._measures,
        )
