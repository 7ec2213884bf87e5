"""The quantile of a passage time: the least time by which the passage is over with a given chance.

It is found by Newton's method on the logarithm of the distribution function, or of the tail if that
is the smaller, so that a chance such as 1 − 1e-12 keeps its digits. A bracket guards each step.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import sympy as sp

from ...arithmetic.kinds import DOUBLE, Arithmetic
from ...arithmetic.precise import Array
from ...arithmetic.rational import tidy
from ...core.errors import DomainError, NoClosedFormError, PrecisionError
from ...formulas.conditions import Condition, domain_of
from ...formulas.points import Points
from ..graph import Graph
from .passage import Entry, by_zeros
from .propagation import FromStart, States, flags
from .quantity import Algebra, Batch, Quantity, Weights
from .transient import Evolution

_TIME = sp.Symbol("(time)")
_MAX_STEPS = 400
"""The most steps of the search. Growing a bracket across the range of doubles takes fewer."""
_GROWTH = 16
"""Until there is a bracket, a step changes the time by at most this factor."""
_TIE = 8
"""Chances within this many rounding errors count as equal. A quantile jumps where they are."""
_TYPICAL_STEPS = 10
"""About this many steps are needed, which scales the cost."""


@dataclass(frozen=True)
class Quantile(Quantity):
    """The quantile at a `chance` of the time from the `source` to a `target`. It has one row.

    It is infinite if there is no time by which the target is reached with that chance.
    """

    source: FromStart
    target: States
    chance: sp.Expr
    continuous: bool

    name = "quantile"
    reference_detail = "each quantile against a root of the matrix exponential or power"

    @property
    def _evolution(self) -> Evolution:
        return Evolution(self.source, self.target, _TIME, self.continuous)

    @property
    def sources(self) -> Sequence[Quantity]:
        return (self.source,)

    @property
    def arguments(self) -> Sequence[sp.Expr]:
        return (self.chance,)

    def conditions(self) -> Sequence[Condition]:
        return [
            Condition(self.chance, "The chance of a quantile", "positive"),
            Condition(1 - self.chance, "1 minus the chance of a quantile", "positive"),
            *domain_of(self.chance, "a quantile"),
        ]

    def check(self, graph: Graph) -> None:
        for condition in self.conditions():
            condition.check()

    def rewritten(self, rewrite: Callable[[sp.Expr], sp.Expr]) -> Self:
        return replace(self, chance=rewrite(self.chance))

    def cost(self, graph: Graph, arithmetic: Arithmetic, batch: Batch | None) -> float:
        size = len(self._evolution.support(graph))
        return _TYPICAL_STEPS * (
            self._evolution.cost(graph, arithmetic, None) + 100 * size * min(size, 30)
        )

    def evaluate(self, batch: Batch) -> Array:
        arithmetic, start = batch.arithmetic, batch[self.source][: batch.graph.size]
        chances = batch.values_of([self.chance, 1 - self.chance])
        if (wrong := ~(chances > 0).all(axis=0)).any():
            where = batch.points.where(int(wrong.argmax()))
            raise DomainError(f"The chance of a quantile must be between 0 and 1{where}.")
        wanted, is_over = chances * start.sum(axis=0), flags(self.target, batch.graph.size)
        never = batch[Entry(self.source, self.target)][~is_over].sum(axis=0)
        slack = 1 + _TIE * arithmetic.epsilon
        is_later = np.where(
            wanted[1] < wanted[0],
            start[~is_over].sum(axis=0) > wanted[1] * slack,
            start[is_over].sum(axis=0) * slack < wanted[0],
        )
        is_reached = np.asarray(never * slack < wanted[1], dtype=bool)
        if not self.continuous and (ties := ~is_reached & (never <= wanted[1] * slack)).any():
            is_reached |= ties & self._is_bounded(batch, start)
        found = arithmetic.full(batch.points.size, 0)
        found[is_later & ~is_reached] = arithmetic.number(np.inf)
        found[wanted[0] == 0] = arithmetic.number(np.nan)
        if (own := np.flatnonzero(is_later & is_reached)).size:
            found[own] = self._search(batch, start, wanted, own)
        return found[None]

    reference = evaluate  # the batch says which solver to use

    def _is_bounded(self, batch: Batch, start: Array) -> Array:
        """At each point, whether a DTMC's passages that end do so in a bounded number of steps."""
        found = np.zeros(batch.points.size, dtype=bool)
        is_over = flags(self.target, batch.graph.size)
        for graph, points in by_zeros(batch):
            on_the_way = graph.reversed().reached_from(np.flatnonzero(is_over)) & ~is_over
            moves, rates = on_the_way[graph.sources] & on_the_way[graph.targets], batch.rates
            occupied = np.asarray(start[:, points] > 0, dtype=bool) & on_the_way[:, None]
            leaving = batch.arithmetic.full(occupied.shape, 0)
            np.add.at(leaving, graph.sources, rates[:, points][graph.entries])
            stays = np.asarray(leaving < 1 - _TIE * batch.arithmetic.epsilon, dtype=bool)
            for _ in range(graph.size):  # a path of more steps than states has a cycle
                before, occupied = occupied, occupied & stays
                np.logical_or.at(occupied, graph.targets[moves], before[graph.sources[moves]])
            found[points] = ~occupied.any(axis=0)
        return found

    def _search(self, batch: Batch, start: Array, wanted: Array, own: Array) -> Array:
        """The quantiles at the points where they are positive and finite."""
        arithmetic = batch.arithmetic
        time = (
            1 / batch.rates[batch.graph.entries][:, own].max(axis=0)
            if self.continuous
            else arithmetic.full(own.size, 1)
        )
        if arithmetic is not DOUBLE:  # most of the steps can be taken in doubles
            rough = Batch(batch.graph, batch.rates.astype(float), batch.points.to(DOUBLE))
            time = arithmetic.array(
                self._search(rough, start.astype(float), wanted.astype(float), own)
            )
        low, high, pending = 0 * time, time * np.inf, np.arange(own.size)
        for _ in range(_MAX_STEPS):
            now = time[pending]
            excess, step = self._excess(batch, start, wanted, own[pending], now)
            is_late = np.asarray(excess >= 0, dtype=bool)
            high[pending[is_late]], low[pending[~is_late]] = now[is_late], now[~is_late]
            time[pending], is_done = self._next(now, step, low[pending], high[pending], arithmetic)
            if not (pending := pending[~is_done]).size:
                return np.asarray(time)
        raise PrecisionError(f"A quantile was not found{batch.points.where(int(own[pending[0]]))}.")

    def _next(
        self, now: Array, step: Array, low: Array, high: Array, arithmetic: Arithmetic
    ) -> tuple[Array, Array]:
        """The next times to try, and flags for those that are the answer."""
        if not self.continuous:
            is_done = np.asarray(high - low <= 1, dtype=bool)
            return np.where(is_done, high, (low + np.minimum(high, 3 * low + 2)) // 2), is_done
        newton = now - step
        # Newton's method doubles the digits, so a step this small leaves only rounding errors.
        is_done = np.asarray(abs(step) <= now * arithmetic.epsilon**0.6, dtype=bool)
        is_inside = (newton > np.maximum(low, now / _GROWTH)) & (
            newton < np.minimum(high, now * _GROWTH)
        )
        halved = np.where(
            high == np.inf, low * _GROWTH, np.where(low == 0, high / _GROWTH, (low + high) / 2)
        )
        return np.where(is_done | is_inside, newton, halved), is_done | (
            high - low <= low * arithmetic.epsilon
        )

    def _excess(
        self, batch: Batch, start: Array, wanted: Array, own: Array, times: Array
    ) -> tuple[Array, Array]:
        """How far the chance at some times exceeds the one wanted, in logs, and Newton's step."""
        graph, arithmetic, rates = batch.graph, batch.arithmetic, batch.rates[:, own]
        points = Points({_TIME.name: times}, own.size, arithmetic)
        later = Batch(graph, rates, points, batch.by_reference).knowing(self.source, start[:, own])
        chances, is_over = later[self._evolution][: graph.size], flags(self.target, graph.size)
        ending = ~is_over[graph.sources] & is_over[graph.targets]
        density = (chances[graph.sources[ending]] * rates[graph.entries[ending]]).sum(axis=0)
        is_upper = wanted[1, own] < wanted[0, own]
        side = np.where(is_upper, chances[~is_over].sum(axis=0), chances[is_over].sum(axis=0))
        with np.errstate(all="ignore"):
            excess = arithmetic.log(side / wanted[:, own].min(axis=0)) * np.where(is_upper, -1, 1)
            # Rounding errors in the rates change a chance in proportion to its logarithm.
            slack = _TIE * arithmetic.epsilon * (1 - arithmetic.log(wanted[:, own].min(axis=0)))
            return excess + (0 if self.continuous else slack), excess * side / density

    def formula(self, algebra: Algebra, weights: Weights) -> sp.Expr:
        """It has one if the tail is a single exponential, as the wait's is in an M/M/c queue."""
        everywhere = dict.fromkeys(range(algebra.graph.size), sp.S.One)
        on_the_way = {i: weight for i, weight in everywhere.items() if i not in self.target}
        tail = self._evolution.formula(algebra, on_the_way) / self.source.formula(
            algebra, everywhere
        )
        return weights[0] * quantile_of(tail if self.continuous else sp.nan, _TIME, self.chance)


def quantile_of(tail: sp.Expr, time: sp.Symbol, chance: sp.Expr) -> sp.Expr:
    """The quantile of a law whose tail is a multiple of one exponential in the time."""
    first, rest = tail.as_independent(time, as_Add=False)
    if not isinstance(rest, sp.exp):
        raise NoClosedFormError(
            "A quantile has a formula only if the tail is a single exponential. Numerical results "
            "(run, expand, lambdify) do not need one."
        )
    found = sp.log(tidy(first / (1 - chance))) / tidy(-rest.args[0] / time)
    return found if tidy(first) == 1 else sp.Max(found, 0)
