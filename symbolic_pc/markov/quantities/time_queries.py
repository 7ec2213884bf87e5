"""Questions about sets and time, such as the chance of reaching a set by a deadline.

Each is answered by a `Reward`: a weighted sum of a quantity that is built from propagators. Both
the functions of time in formulas and PRISM's properties are translated by this module.
"""

from __future__ import annotations

from dataclasses import replace

import sympy as sp

from ...core.errors import InputError
from ..definition import ChainDefinition
from .passage import Entry, LongRunFrom, Occupation
from .propagation import Extreme, FromStart, InitialDistribution, Restricted, States
from .quantity import LONG_RUN
from .rewards import Reward
from .transient import Evolution

_NOWHERE: States = frozenset()


class Questions:
    """Builds the reward that answers each question, for one chain and one start.

    `start` is a set of equally likely first states, or None for the chain's own start. Where a
    method takes a `reward`, that says what each state earns.
    """

    def __init__(self, chain: ChainDefinition, start: States | None = None) -> None:
        self._chain, self._start = chain, start
        self.everywhere: States = frozenset(range(len(chain.states)))

    @property
    def _initial(self) -> InitialDistribution:
        if self._start is None and not self._chain.graph.starts:
            raise InputError("the chain has no initial state. Give it one, or add start=.")
        return InitialDistribution(self._start)

    def _require_time(self) -> None:
        if self._chain.wording.untimed:
            raise InputError(self._chain.wording.untimed)

    def _evolution(self, source: FromStart, absorbing: States, time: sp.Expr) -> Evolution:
        self._require_time()
        evolution = Evolution(source, absorbing, time, self._chain.continuous)
        evolution.check(self._chain.graph)
        return evolution

    def at_start(self, reward: Reward) -> Reward:
        """The mean of a reward in the first state."""
        return replace(reward, quantity=self._initial)

    def in_long_run(self, reward: Reward) -> Reward:
        """The long-run mean of a reward."""
        return replace(
            reward, quantity=LONG_RUN if self._start is None else LongRunFrom(self._initial)
        )

    def at(self, reward: Reward, time: sp.Expr) -> Reward:
        """The mean of a reward at a given time."""
        if time == sp.oo:
            raise InputError(
                "the time is infinite. For the long run, write the set or the reward alone."
            )
        return replace(reward, quantity=self._evolution(self._initial, _NOWHERE, time))

    def by(self, reward: Reward, time: sp.Expr) -> Reward:
        """The mean of the total reward that is earned by a given time."""
        return replace(self.at(reward, time), states=reward.states + len(self.everywhere))

    def until(self, reward: Reward, target: States) -> Reward:
        """The mean of the total reward that is earned before a set is reached."""
        self._require_time()
        times = Occupation(self._initial, target)
        if times.why_infinite(self._chain.graph):
            # As in PRISM, the total is then infinite whatever the reward. A trap's row is 0 or
            # infinite, so giving it a weight does that and changes nothing else.
            weights = reward.weights((reward.table or self._chain.table).expression)
            traps = dict.fromkeys(times.traps(self._chain.graph), sp.S.One)
            reward = Reward.of((weights | traps).items(), "a reward")
        return replace(reward, quantity=times)

    def time_to(self, target: States) -> Reward:
        """The mean time to reach a set."""
        return self.until(Reward.of_set(self.everywhere), target)

    def passage_to(self, target: States) -> tuple[InitialDistribution, States]:
        """The start and the end of the time to reach a set, for a `Duration`."""
        self._require_time()
        return self._initial, target

    def reaching(
        self,
        target: States,
        through: States,
        earliest: sp.Expr = sp.S.Zero,
        latest: sp.Expr = sp.oo,
        *,
        fails: bool = False,
    ) -> Reward:
        """The chance of being in `target` between two times, having stayed in `through` until then.

        With `fails` it is the chance that this does not happen, and `through` must then be every
        state.
        """
        quantity: FromStart = self._initial
        barred = self.everywhere - through
        if earliest != 0 and not barred:
            quantity = self._evolution(quantity, _NOWHERE, earliest)
        elif earliest != 0 and self._chain.continuous:
            quantity = Restricted(self._evolution(quantity, barred, earliest), through)
        elif earliest != 0:  # the step that ends at the earliest time may leave the other set
            quantity = Restricted(self._evolution(quantity, barred, earliest - 1), through)
            quantity = self._evolution(quantity, _NOWHERE, sp.S.One)
        if latest == sp.oo:
            quantity = Entry(quantity, target | barred)
        elif latest != earliest:
            quantity = self._evolution(quantity, target | barred, latest - earliest)
        return replace(
            Reward.of_set(self.everywhere - target if fails else target), quantity=quantity
        )

    def extreme(self, question: Reward, greatest: bool) -> Reward:
        """The least or the greatest answer to a question, over the states of this start."""
        assert isinstance(question.quantity, FromStart) and self._start is not None
        weights = question.weights((question.table or self._chain.table).expression)
        found = Extreme(question.quantity, tuple(weights.items()), self._start, greatest)
        return replace(Reward.of_set([0]), quantity=found)
