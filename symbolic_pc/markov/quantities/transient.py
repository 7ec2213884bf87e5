"""Where a chain is at a time, and how long it has spent in each state by then."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import sympy as sp

from ...arithmetic.kinds import DOUBLE, MPFR, Arithmetic
from ...arithmetic.precise import Array
from ...core.errors import DomainError
from ...formulas.conditions import Condition, domain_of
from ..graph import Graph, Part
from ..solvers import dispatch
from ..solvers.uniformisation import MAX_OPERATIONS, StepMatrix, costs, evolve, exit_rates
from .passage import restart_chain
from .propagation import Propagator, States, flags
from .quantity import Algebra, Batch, Weights

_ROUNDINGS = 64
"""Numbers that differ by up to this many rounding errors are taken to be equal."""


@dataclass(frozen=True)
class Evolution(Propagator):
    """The distribution at a time, and the mean time spent in each state until then.

    It has two rows for each state: first all the chances, and then all the times. The chain stays
    for ever in any of the `absorbing` states that it reaches.
    """

    absorbing: States
    time: sp.Expr
    continuous: bool

    name = "transient"
    reference_detail = "every probability and time against the matrix exponential or power"

    @property
    def arguments(self) -> Sequence[sp.Expr]:
        return (self.time,)

    def conditions(self) -> Sequence[Condition]:
        what = f"The time {self.time}" if self.time.free_symbols else "A time"
        found = [Condition(self.time, what), *domain_of(self.time, "a time")]
        if self.continuous or isinstance(self.time, sp.floor | sp.ceiling):
            return found
        return [*found, Condition(self.time, "The number of steps", "whole")]

    def check(self, graph: Graph) -> None:
        for condition in self.conditions():
            condition.check()
        if not self.continuous and self.time.is_number and not self.time.is_Integer:
            raise DomainError(
                "A DTMC's time is its steps, so it must be a whole number; got "
                f"{float(self.time):g}."
            )

    def rewritten(self, rewrite: Callable[[sp.Expr], sp.Expr]) -> Self:
        return replace(super().rewritten(rewrite), time=rewrite(self.time))

    def _reach(self, graph: Graph, starts: Array | None = None) -> Part:
        """The part of the graph that the chain can reach from its start."""
        starts = self.source.support(graph) if starts is None else starts
        return graph.remembered(
            ("reach", self.absorbing, starts.tobytes()),
            lambda: graph.until(flags(self.absorbing, graph.size), starts),
        )

    def support(self, graph: Graph) -> Array:
        return self._reach(graph).states

    def _times(self, batch: Batch) -> Array:
        """The time at each point. It must be finite, not negative, and whole for a DTMC."""
        times: Array = batch.values_of([self.time])[0]
        wrong = ~batch.arithmetic.is_finite(times) | (times < 0)
        if not self.continuous:
            wrong |= times > 2**batch.arithmetic.bits - 1  # it would be rounded
            fraction = (np.where(wrong, 0, times) % 1 + 0.5) % 1 - 0.5
            wrong |= abs(fraction) > _ROUNDINGS * batch.arithmetic.epsilon * np.minimum(times, 1e9)
            times = times - fraction
        if wrong.any():
            point = int(wrong.argmax())
            need = "finite" if self.continuous else "a whole number of steps, below 2^53,"
            raise DomainError(
                f"The time {self.time} is {float(times[point]):.6g}{batch.points.where(point)}, "
                f"but it must be {need} and not negative."
            )
        return times

    def _steps(self, batch: Batch, reach: Part) -> tuple[StepMatrix, Array]:
        """The DTMC to run, and its mean number of steps in a unit of time at each point."""
        graph, arithmetic = reach.graph, batch.arithmetic
        rates = batch.rates[graph.entries]
        exits = exit_rates(graph.sources, rates, graph.size, arithmetic)
        if self.continuous:
            clock = exits.max(axis=0)
            scale = np.where(clock == 0, 1, clock)
            moves, stays = rates / scale, (scale - exits) / scale
            return StepMatrix(graph.sources, graph.targets, moves, stays, arithmetic), clock
        # The diagonal is 1 less the rest. As it was given it has more digits, if the two agree.
        given = arithmetic.full((batch.graph.size, batch.points.size), 0)
        given[batch.graph.loops[0]] = batch.rates[batch.graph.loops[1]]
        agree = abs(given[reach.states] + exits - 1) <= _ROUNDINGS * arithmetic.epsilon
        stays = np.where(agree, given[reach.states], np.maximum(1 - exits, 0 * exits))
        clock = arithmetic.full(batch.points.size, 1)
        return StepMatrix(graph.sources, graph.targets, rates, stays, arithmetic), clock

    def _evolved(self, batch: Batch, reach: Part, vectors: Array, backward: bool) -> Array:
        size, times = batch.graph.size, self._times(batch)
        result = batch.arithmetic.full((2, size, batch.points.size), 0)
        if reach.states.size:
            steps, clock = self._steps(batch, reach)
            with np.errstate(over="ignore"):
                ticks = clock * times
            at, mean = evolve(
                replace(steps, backward=backward), vectors[reach.states], ticks, self.continuous
            )
            result[:, reach.states] = at, mean * times
        return result.reshape(2 * size, -1)

    def evaluate(self, batch: Batch) -> Array:
        return self._evolved(
            batch, self._reach(batch.graph), self._source_rows(batch), backward=False
        )

    def backward(self, batch: Batch, payoffs: Array) -> Array:
        size, reach = batch.graph.size, self._reach(batch.graph, np.arange(batch.graph.size))
        result = batch.arithmetic.full((size, batch.points.size), 0)
        for rows in (slice(size), slice(size, None)):
            if (payoffs[rows] != 0).any():
                result += self._evolved(batch, reach, payoffs[rows], backward=True)[rows]
        return self.source.backward(batch, result)

    def reference(self, batch: Batch) -> Array:
        from ..solvers.reference.exponential import evolved

        (graph, states), given = self._reach(batch.graph), self._source_rows(batch)
        result = MPFR.full((2, *given.shape), 0)
        for k, time in enumerate(self._times(batch) if states.size else ()):
            found = evolved(
                graph, batch.rates[graph.entries, k], given[states, k], time, self.continuous
            )
            result[:, states, k] = found.reshape(2, -1)
        return result.reshape(2 * len(given), -1)

    def cost(self, graph: Graph, arithmetic: Arithmetic, batch: Batch | None) -> float:
        reach = self._reach(graph)
        size, moves = reach.graph.size, len(reach.graph.sources)
        cost = float(dispatch.cost_of_arrays(graph))
        if arithmetic is not DOUBLE:  # a matrix exponential, or some hundreds of terms of a series
            cost += 1000 + min(12 * size**3, 1000 * (moves + 2 * size))
        if batch is None or not size:
            return cost
        with np.errstate(over="ignore"):
            ticks = np.minimum(self._steps(batch, reach)[1] * self._times(batch), 1e290)
        operations = costs(size, moves, ticks, 100).min(axis=0)
        return cost + float(operations[operations <= MAX_OPERATIONS].sum()) / len(ticks)

    def formula(self, algebra: Algebra, weights: Weights) -> sp.Expr:
        """Invert the Laplace transform of the weighted sum.

        The transform of a state's probability is the mean time spent there if the chain is killed
        at rate s, so it comes from a restarted chain.
        """
        size, starts = algebra.graph.size, self.source.support(algebra.graph)
        if not starts.size:
            return sp.S.Zero
        restart = algebra.graph.remembered(
            ("killed", self.absorbing, starts.tobytes()),
            lambda: restart_chain(algebra.graph, starts, flags(self.absorbing, size), killed=True),
        )

        def transform(s: sp.Symbol) -> sp.Expr:
            both = {
                i: weights.get(i, 0) + weights.get(size + i, 0) / s
                for i in {row % size for row in weights}
            }
            extra = [*self.source.formulas(algebra), sp.S.One, s]
            return algebra.long_run(restart.graph, extra, restart.renumbered(both), restart.hub)

        return algebra.inverted(transform, self.time, self.continuous)
