"""Passage to a set: the time spent in each state on the way, and where the set is entered.

Both come from the long run of one irreducible chain, the *restarted* chain. It follows the model
until it *stops*, either in the target set or in a *trap*, a state from which the set cannot be
reached. It then goes at rate 1 to one more state, the *hub*, and from there to each starting state
at a rate equal to that state's initial chance.

Then π_i/π_hub is the mean time spent in i if that is a state on the way, and the chance of stopping
in i if it is a stop. So every solver of π serves, in numbers and in closed form, and none of them
subtracts.

References
----------
J. G. Kemeny and J. L. Snell, *Finite Markov Chains*, Van Nostrand, 1960, chapter 3.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import gmpy2
import numpy as np
import sympy as sp

from ...arithmetic.kinds import DOUBLE, MPFR, Arithmetic
from ...arithmetic.precise import Array, current_bits, precision
from ...core.errors import SymbolicPCError
from ...core.labels import label_text
from ...core.messages import listing
from ..absorption import magnifies_underflow
from ..graph import Graph, by_pattern
from ..solvers import WIDE_RANGE_BITS, dispatch
from ..solvers.gth import passage_values
from ..solvers.reference.elimination import solve_balance
from .propagation import Propagator, States, flags
from .quantity import LONG_RUN, Algebra, Batch, Weights

_LOST_BITS = 40
"""The most bits of precision by which the reference may miss the chain's own equations."""


@dataclass(frozen=True, eq=False)
class Restart:
    """A restarted chain. Its graph numbers the model's `states` from 0, and the hub comes last.

    Its extra rates are, in order: those from the hub to each of the `starts`; the rate 1; and, if
    the chain is killed, the rate at which every state is left for the hub.
    """

    graph: Graph
    states: Array
    starts: Array
    stops: Array
    """True for each of the model's states that is in the target or is a trap."""
    traps: Array
    """True for each of the model's states from which the target cannot be reached."""

    @property
    def hub(self) -> int:
        return len(self.states)

    @cached_property
    def may_be_trapped(self) -> Array:
        """The model's states from which the passage may end in a trap."""
        onward = self.graph.only(self.graph.targets != self.hub)
        traps = np.flatnonzero(self.traps[self.states])
        return self.states[onward.reversed().reached_from(traps)[:-1]]

    def renumbered(self, weights: Weights) -> dict[int, sp.Expr]:
        """Weights on the model's states, as weights on the states of the restarted chain."""
        return {
            k: weights[state] for k, state in enumerate(self.states.tolist()) if state in weights
        }


def restart_chain(graph: Graph, starts: Array, target: Array, *, killed: bool = False) -> Restart:
    """The restarted chain of a passage to the flagged `target`.

    A chain that is `killed` has no traps, since it returns to the hub from every state.
    """
    can_reach = graph.reversed().reached_from(np.flatnonzero(target))
    traps = np.zeros_like(target) if killed else ~can_reach
    stops, one = target | traps, graph.rows_in_table + len(starts)
    start_rows = np.arange(graph.rows_in_table, one)
    restarted, states = graph.restarted(stops, starts, start_rows, one + killed, killed)
    return Restart(restarted, states[:-1], starts, stops, traps)


def by_zeros(batch: Batch) -> Iterator[tuple[Graph, Array | slice]]:
    """Group a batch's points by which rates are zero, each with the graph that then remains."""
    graph = batch.graph
    zero = (batch.rates == 0) & np.isin(np.arange(len(batch.rates)), graph.entries)[:, None]
    if not zero.any():
        yield graph, slice(None)
        return
    for pattern, points in by_pattern(zero):
        yield graph.without(pattern), points


@dataclass(frozen=True)
class _Passage(Propagator):
    """What `Occupation` and `Entry` share: both are rows of the same solution."""

    target: States

    _at_stops: ClassVar[bool]
    """Whether its rows are the chances of stopping in each state, and not the times on the way."""
    name = "passage"
    reference_detail = (
        "times and entries against a separate linear solve, and the chain's own flows"
    )

    def _restart(self, graph: Graph, starts: Array | None = None) -> Restart:
        starts = self.source.support(graph) if starts is None else starts
        return graph.remembered(
            ("restart", self.target, starts.tobytes()),
            lambda: restart_chain(graph, starts, flags(self.target, graph.size)),
        )

    def support(self, graph: Graph) -> Array:
        restart = self._restart(graph)
        return restart.states[restart.stops[restart.states] == self._at_stops]

    def cost(self, graph: Graph, arithmetic: Arithmetic, batch: Batch | None) -> float:
        return dispatch.cost(self._restart(graph).graph, arithmetic)

    def holds_at_zero(self, graph: Graph, zero: Array) -> bool:
        """The formula still holds if the zero rates leave every state a way to the target."""
        restart, left = self._restart(graph), graph.only(~zero[graph.entries])
        can_stop = left.reversed().reached_from(np.flatnonzero(restart.stops))
        return bool(can_stop[restart.states].all())

    def evaluate(self, batch: Batch) -> Array:
        arithmetic, given = batch.arithmetic, self._source_rows(batch)
        starts, result = self.source.support(batch.graph), arithmetic.full(given.shape, 0)
        is_finite = arithmetic.is_finite(given).all(axis=0)
        given = np.where(is_finite, given, arithmetic.number(1))
        for graph, points in by_zeros(batch) if starts.size else ():
            restart = self._restart(graph, starts)
            rates, own = batch.rates[:, points], given[:, points]
            table = np.vstack([rates, own[starts], arithmetic.full((1, rates.shape[1]), 1)])
            found = arithmetic.full(own.shape, 0)
            found[restart.states] = self._over_hub(restart, table, arithmetic, batch.by_reference)
            checked = np.asarray(is_finite)[points] & batch.by_reference
            if checked.any() and not _balances(graph, rates, own, found, restart)[checked].all():
                raise SymbolicPCError(
                    "The passage times do not satisfy the chain's own equations, so they cannot "
                    "be trusted. This is a fault in symbolic_pc."
                )
            result[:, points] = self._part(found, own, restart, arithmetic)
        return np.where(is_finite, result, arithmetic.number(np.inf))

    reference = evaluate  # the batch says which solver to use

    def _over_hub(
        self, restart: Restart, table: Array, arithmetic: Arithmetic, by_reference: bool
    ) -> Array:
        """The ratios π_i/π_hub of a restarted chain.

        After a very long passage both may underflow though their ratio does not, so such points are
        solved again in MPFR.
        """
        graph = restart.graph
        pi = (
            solve_balance(graph, table)
            if by_reference
            else dispatch.solve(graph, table, arithmetic)
        )
        with np.errstate(all="ignore"):
            ratios: Array = pi[:-1] / pi[-1]
        if arithmetic is DOUBLE:
            # The chance of stopping somewhere matters however small it is, and so does the hub's.
            needed = pi[np.append(restart.stops[restart.states] & self._at_stops, True)]
            if (lost := magnifies_underflow(needed, pi[-1])).any():
                with precision(WIDE_RANGE_BITS):
                    wide = self._over_hub(restart, MPFR.array(table[:, lost]), MPFR, False)
                ratios[:, lost] = wide.astype(float)
        return ratios

    def _part(self, found: Array, given: Array, restart: Restart, arithmetic: Arithmetic) -> Array:
        """This quantity's part of a solution that has both the times and the stopping chances."""
        return np.where((restart.stops == self._at_stops)[:, None], found, arithmetic.full(1, 0))

    def formula(self, algebra: Algebra, weights: Weights) -> sp.Expr:
        def from_starts(starts: Array, chances: list[sp.Expr]) -> sp.Expr:
            restart = self._restart(algebra.graph, starts)
            own = {i: w for i, w in weights.items() if restart.stops[i] == self._at_stops}
            if not (own := restart.renumbered(own)):
                return sp.S.Zero
            return algebra.long_run(restart.graph, [*chances, sp.S.One], own, restart.hub)

        starts, given = self.source.support(algebra.graph), self.source.formulas(algebra)
        if algebra.can_be_rates(given):
            return from_starts(starts, given)
        return sp.Add(*(x * from_starts(starts[[k]], [sp.S.One]) for k, x in enumerate(given)))

    def backward(self, batch: Batch, payoffs: Array) -> Array:
        arithmetic, target = batch.arithmetic, flags(self.target, batch.graph.size)
        result = arithmetic.full(payoffs.shape, 0)
        for graph, points in by_zeros(batch):
            rates, own = batch.rates[:, points], payoffs[:, points]
            result[:, points] = passage_values(
                graph, rates, target, own, self._at_stops, arithmetic
            )
        return self.source.backward(batch, result)


def _balances(graph: Graph, rates: Array, given: Array, found: Array, restart: Restart) -> Array:
    """Whether a solution obeys the model's own flow equations.

    This tests the restarted chain too.
    """
    flows = np.where(
        restart.stops[graph.sources, None], 0, found[graph.sources] * rates[graph.entries]
    )
    inflow, outflow = given.copy(), np.where(restart.stops[:, None], found, 0)
    np.add.at(inflow, graph.targets, flows)
    np.add.at(outflow, graph.sources, flows)
    agree = abs(inflow - outflow) <= inflow * gmpy2.exp2(_LOST_BITS - current_bits())
    are_traps = restart.traps[graph.targets[restart.traps[graph.sources]]].all()
    return np.asarray(agree.all(axis=0) & are_traps, dtype=bool)


@dataclass(frozen=True)
class Occupation(_Passage):
    """The mean time spent in each state before the target is reached.

    Every row is infinite if there is a chance of never reaching the target.
    """

    _at_stops = False
    is_distribution = False

    def traps(self, graph: Graph) -> list[int]:
        """The traps that the chain can reach from its start."""
        restart = self._restart(graph)
        return list(restart.states[restart.traps[restart.states]].tolist())

    def holds_at_zero(self, graph: Graph, zero: Array) -> bool:
        """The formula of an infinite time fails if the zero rates cut the way to every trap."""
        if self.traps(graph):
            return bool(self.traps(graph.without(zero)))
        return super().holds_at_zero(graph, zero)

    def why_infinite(self, graph: Graph) -> str:
        trapped = self.traps(graph)
        if not trapped:
            return ""
        if not self.target:
            return "its set is empty"
        states = listing((f"'{label_text(graph.labels[i])}'" for i in trapped), 4)
        return f"the chain may never reach its set: there is no way to it from the state {states}"

    def _part(self, found: Array, given: Array, restart: Restart, arithmetic: Arithmetic) -> Array:
        times = super()._part(found, given, restart, arithmetic)
        # The graph decides this, since the chance of a trap may underflow.
        is_endless = (given[restart.may_be_trapped] > 0).any(axis=0)
        return np.where(is_endless, arithmetic.full(1, np.inf), times)

    def formula(self, algebra: Algebra, weights: Weights) -> sp.Expr:
        if any(quantity.why_infinite(algebra.graph) for quantity in self.with_sources()):
            return sp.oo
        return super().formula(algebra, weights)


@dataclass(frozen=True)
class Entry(_Passage):
    """The chance that a passage stops in each state, which is in the target or is a trap."""

    _at_stops = True


@dataclass(frozen=True)
class LongRunFrom(Propagator):
    """The long-run distribution, which with several closed classes depends on the start."""

    name, reference_detail = LONG_RUN.name, LONG_RUN.reference_detail

    def support(self, graph: Graph) -> Array:
        return np.flatnonzero(graph.reached_from(self.source.support(graph)))

    def _started(self, graph: Graph) -> Graph:
        """The graph with the source for its start. The source's chances are its extra rates."""

        def started() -> Graph:
            starts = enumerate(self.source.support(graph).tolist(), graph.rows_in_table)
            return replace(graph, starts=tuple((state, row) for row, state in starts))

        return graph.remembered(("long run", self.source), started)

    def holds_at_zero(self, graph: Graph, zero: Array) -> bool:
        return self._started(graph).keeps_closed_classes(zero)

    def _rates(self, batch: Batch) -> Array:
        return np.vstack([batch.rates, self._source_rows(batch)[self.source.support(batch.graph)]])

    def evaluate(self, batch: Batch) -> Array:
        return dispatch.solve(self._started(batch.graph), self._rates(batch), batch.arithmetic)

    def reference(self, batch: Batch) -> Array:
        return solve_balance(self._started(batch.graph), self._rates(batch))

    def formula(self, algebra: Algebra, weights: Weights) -> sp.Expr:
        return algebra.long_run(
            self._started(algebra.graph), self.source.formulas(algebra), weights
        )

    def backward(self, batch: Batch, payoffs: Array) -> Array:
        arithmetic, result = batch.arithmetic, batch.arithmetic.full(payoffs.shape, 0)
        for graph, points in by_zeros(batch):
            rates, own = batch.rates[:, points], payoffs[:, points].copy()
            recurrent = np.zeros(graph.size, dtype=bool)
            for part in graph.closed_classes():
                pi = dispatch.solve(part.graph, rates, arithmetic)
                own[part.states], recurrent[part.states] = (pi * own[part.states]).sum(axis=0), True
            result[:, points] = passage_values(graph, rates, recurrent, own, True, arithmetic)
        return self.source.backward(batch, result)
