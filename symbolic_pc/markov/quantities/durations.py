"""A *duration*: a random time that is a passage, and what can be asked of its law.

The time to reach a set is a passage through a chain itself. A customer's wait is one through a
`Journey`. Each question is a formula of rewards on the passage quantities, none of which subtracts.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import sympy as sp
from sympy.functions.combinatorial.numbers import stirling

from ...core.arguments import whole_number
from ..graph import Graph
from .journeys import Entrance, Journey, OnJourney, Setout
from .passage import Entry, Occupation
from .propagation import FromStart, InitialDistribution, States
from .quantiles import Quantile
from .quantity import Quantity
from .rewards import Reward
from .transient import Evolution

DURATION_FUNCTIONS = {"cdf": "t", "tail": "t", "quantile": "p", "moment": "k", "transform": "s"}
"""The functions of a duration, with the name of each one's second argument."""
MAX_MOMENT = 20
"""The highest moment. Each order takes one more solution of the passage."""


class Duration:
    """The time from a start until a target, in a chain or on a journey of its.

    `symbol` adds a reward to the terms of some outputs, and returns the symbol that stands for it.
    """

    def __init__(
        self,
        graph: Graph,
        continuous: bool,
        passage: Journey | tuple[InitialDistribution, States],
        symbol: Callable[[Reward], sp.Expr],
    ) -> None:
        self._graph, self._continuous, self._symbol = graph, continuous, symbol
        self._start: FromStart
        if isinstance(passage, Journey):
            self._journey: Journey | None = passage
            self._start, self._target, size = Setout(passage), passage.ends, len(passage.labels)
        else:
            self._journey, (self._start, self._target), size = None, passage, graph.size
        self._everywhere: States = frozenset(range(size))

    def _asked(self, quantity: Quantity) -> Quantity:
        return quantity if self._journey is None else OnJourney(self._journey, quantity)

    def _mean(self, states: States, quantity: Quantity) -> sp.Expr:
        """The sum of a quantity over some states, for each passage that starts."""
        total = self._symbol(replace(Reward.of_set(states), quantity=quantity))
        if self._journey is None:
            return total
        return total / self._symbol(
            replace(Reward.of_set(self._everywhere), quantity=self._asked(self._start))
        )

    def _at(self, states: States, time: sp.Expr) -> sp.Expr:
        if time == sp.oo:
            return self._mean(states, self._asked(Entry(self._start, self._target)))
        return self._mean(
            states, self._asked(Evolution(self._start, self._target, time, self._continuous))
        )

    def cdf(self, time: sp.Expr) -> sp.Expr:
        return self._at(self._target, time)

    def tail(self, time: sp.Expr) -> sp.Expr:
        return self._at(self._everywhere - self._target, time)

    def quantile(self, chance: sp.Expr) -> sp.Expr:
        quantity = Quantile(self._start, self._target, chance, self._continuous)
        return self._symbol(replace(Reward.of_set([0]), quantity=self._asked(quantity)))

    def transform(self, s: sp.Expr) -> sp.Expr:
        """E(exp(−sT)), as the chance of ending before a clock of rate s rings."""
        if s in (0, sp.oo):  # the clock never rings, or rings at once
            return self.cdf(sp.oo if s == 0 else sp.S.Zero)
        journey = self._journey
        if journey is None:
            entrances = [Entrance(i, i) for i in self._start.support(self._graph).tolist()]
            journey = Journey.along(self._graph, self._target, self._start, entrances)
        ends = Entry(Setout(journey), self._target | {len(self._everywhere)})
        discount = s if self._continuous else sp.exp(s) - 1
        return self._mean(self._target, OnJourney(journey, ends, discount))

    def moment(self, order: sp.Expr) -> sp.Expr:
        """E(Tᵏ), from the time that remains, summed k times along the way."""
        k, times = whole_number(order, "The order of a moment", 1, MAX_MOMENT), [self._start]
        for _ in range(k):
            times.append(Occupation(times[-1], self._target))
        sums = [
            math.factorial(j) * self._mean(self._everywhere, self._asked(times[j]))
            for j in range(1, k + 1)
            if j == k or not self._continuous
        ]
        if self._continuous:
            return sums[-1]
        # In a DTMC those are the means of T(T + 1)…(T + j − 1).
        return self._or_infinite(
            sp.Add(*((-1) ** (k - j) * stirling(k, j) * x for j, x in enumerate(sums, 1))), sums[0]
        )

    def variance(self) -> sp.Expr:
        mean = self.moment(sp.S.One)
        return self._or_infinite(self.moment(sp.Integer(2)) - mean**2, mean)

    def _or_infinite(self, difference: sp.Expr, mean: sp.Expr) -> sp.Expr:
        """A difference of moments, which is to be infinite wherever the mean is."""
        if difference == mean or not self._asked(
            Occupation(self._start, self._target)
        ).why_infinite(self._graph):
            return difference
        # The mean is infinite unless the way to a trap has a rate of zero, so it decides the case.
        return sp.Piecewise((mean, 1 / (1 + mean) <= 0), (difference, True))
