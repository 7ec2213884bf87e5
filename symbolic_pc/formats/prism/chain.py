"""Building the chain of a checked PRISM model: its transitions, labels and rewards."""

from __future__ import annotations

import operator
from collections.abc import Iterable, Mapping

import numpy as np
import sympy as sp

from ...arithmetic.precise import Array
from ...markov.building.matrices import from_rows
from ...markov.definition import ChainDefinition, Start, Wording
from ...markov.quantities.rewards import Reward
from .batches import States, column, where
from .declarations import Program, RewardItem
from .moves import ONE, ZERO, Commands, Moves, checked
from .search import reachable
from .terms import State


class Explored:
    """All the moves among a closed set of states, which is given by its sorted codes."""

    def __init__(self, commands: Commands, codes: list[int]) -> None:
        self.commands, self._weights = commands, commands.weights
        self.states = commands.coding.decode(codes)
        self.by_action: Mapping[str, Moves] = commands.moves(self.states)

    def steps(self, *, stuck_stay: bool) -> tuple[Array, Array, Array]:
        """The source, the target and the row of the weight of every move.

        With `stuck_stay`, a state that has no move gets a loop of weight 1.
        """
        moves = self.commands.joined(list(self.by_action.values()))
        if stuck_stay:
            stuck = np.flatnonzero(np.bincount(moves.sources, minlength=len(self.states)) == 0)
            moves = self.commands.joined([moves, self.commands.staying(stuck)])
        codes = self.states.codes
        following = codes[moves.sources] + moves.shifts
        targets = np.searchsorted(codes, following)
        assert (codes[targets] == following).all()
        return moves.sources, targets, moves.rows

    def chance_of_next(self, wanted: Iterable[int]) -> Reward:
        """Each state's chance that its next move, which may be a loop, ends in a `wanted` state."""
        (sources, targets, rows), count = self.steps(stuck_stay=True), len(self.states)
        into = np.isin(targets, list(wanted))
        above = self._weights.total_for_each(count, sources[into], rows[into])
        below = self._weights.total_for_each(count, sources, rows)
        chances = self._weights.combined(lambda a, b: sp.S(a) / sp.S(b), above, below)
        return self._reward(chances, "the chance of the next state")

    def earnings(self, items: Iterable[RewardItem], name: str) -> Reward:
        """What each state earns from a reward structure's items, per unit of time or per step."""
        weights, count, total = self._weights, len(self.states), np.full(len(self.states), ZERO)
        for item in items:
            frequencies = np.full(count, ONE)
            if item.action is not None:
                moves = self.by_action.get(item.action, self.commands.joined([]))
                frequencies = weights.total_for_each(count, moves.sources, moves.rows)
            earning = where(item.guard, self.states.only(frequencies != ZERO))
            if len(earning):
                rows = weights.products(frequencies[earning.positions], self._values(item, earning))
                before = total[earning.positions]
                total[earning.positions] = (
                    weights.combined(operator.add, before, rows) if before.any() else rows
                )
        return self._reward(total, name)

    def _values(self, item: RewardItem, states: States) -> Array:
        if item.value.kind == "int" and (values := column(item.value, states)).dtype != object:
            whole, numbers = np.unique(values, return_inverse=True)
            return self._weights.rows(whole.tolist())[numbers]
        distinct, numbers = states.distinct(item.value.reads)
        rewards = (
            checked(item.value.value(state), item.node, "the reward", state, states, signed=True)
            for state in distinct
        )
        return self._weights.rows(rewards)[numbers]

    def _reward(self, rows: Array, name: str) -> Reward:
        states = np.flatnonzero(rows != ZERO)
        used, entries = np.unique(rows[states], return_inverse=True)
        return Reward.of_rows(states, entries, [self._weights.values[row] for row in used], name)


def build_chain(program: Program, name: str) -> ChainDefinition:
    """Build the chain, with its states sorted as PRISM sorts them. `name` is that of the file."""
    commands = Commands(program)
    first = commands.coding.encode(program.starts)
    explored = Explored(commands, reachable(commands, first))
    states: list[State] = explored.states.tuples()
    labels = tuple(state[0] for state in states) if len(program.variables) == 1 else tuple(states)
    sources, targets, rows = explored.steps(stuck_stay=not program.continuous)
    pairs, rows = commands.weights.totals(sources * len(states) + targets, rows)
    ends = np.divmod(pairs, len(states))
    transitions = from_rows(labels, *ends, rows, commands.weights.values, program.continuous)

    rewards, structures = {}, {}
    for key, items in program.measures.items():
        earned = in_states = rewards[f'R{{"{key}"}}'] = explored.earnings(items, f"'{key}'")
        if any(item.action is not None for item in items):
            own = [item for item in items if item.action is None]
            in_states = explored.earnings(own, f"'{key}'")
        structures[key] = earned, in_states
    sets = {
        label: frozenset(structures.pop(key)[0].states.tolist())
        for label, key in program.labels.items()
    }
    codes = explored.states.codes
    starts = tuple(np.searchsorted(codes, np.array(first, dtype=codes.dtype)).tolist())
    return ChainDefinition(
        transitions,
        program.continuous,
        labels[starts[0]] if len(starts) == 1 else Start.evenly(starts),
        rewards=rewards,
        measures=dict(zip(program.measures, map(sp.Symbol, rewards), strict=True)),
        default_measures=tuple(program.measures),
        variables=tuple(variable.name for variable in program.variables),
        sets=sets,
        structures=structures,
        wording=Wording(description=_description(program, name, len(states))),
    )


def _description(program: Program, name: str, state_count: int) -> str:
    variables = ",".join(variable.name for variable in program.variables)
    count = len(program.starts)
    period = "unit of time" if program.continuous else "step"
    return (
        f"The PRISM model {name}, with {state_count:,} states pi[{variables}]. A label's output is "
        f"its long-run probability, and a reward structure's is its long-run reward per {period}."
    ) + (f" Its {count:,} initial states are equally likely." if count > 1 else "")
