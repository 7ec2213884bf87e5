"""From a PRISM program to the chain of its reachable states."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cache, partial
from operator import itemgetter
from typing import Any, TypeVar

import sympy as sp

from ...core.errors import InputError
from ...markov.building import assemble, explore
from ...markov.chain import CTMC, DTMC, Chain
from ...markov.definition import ChainDefinition, Wording
from ...markov.rewards import Reward
from ...markov.row_sums import miss
from .program import Command, Program, RewardItem
from .syntax import Node, fault
from .terms import State, plain

T = TypeVar("T")
Update = tuple[tuple[int, Any], ...]


@dataclass
class Offer:
    """What the enabled commands of one module offer under one action."""

    commands: int = 0
    moves: list[tuple[Any, Update]] = field(default_factory=list)
    error: InputError | None = None
    """Raised only if the action happens: another module may block it."""


def _remembered(function: Callable[[State], T], reads: Iterable[int]) -> Callable[[State], T]:
    """A module sees few of the variables, so most states look the same to it as an earlier one."""
    places = sorted(reads)
    known: dict[Any, T] = {}
    view = itemgetter(*places) if places else len

    def lookup(state: State) -> T:
        key = view(state)
        found = known.get(key)
        if found is None:
            found = function(state)
            if len(known) < 100_000:
                known[key] = found
        return found

    return lookup


class _Explorer:
    def __init__(self, program: Program) -> None:
        self.program = program
        self._product, self.plus = (
            cache(lambda a, b: plain(a * b)),
            cache(lambda a, b: plain(a + b)),
        )
        self.modules = [
            _remembered(partial(self._offers, module), _reads(module)) for module in program.modules
        ]
        self.parties: dict[str, list[int]] = defaultdict(list)
        for number, module in enumerate(program.modules):
            for action in dict.fromkeys(command.action for command in module if command.action):
                self.parties[action].append(number)
        rewarded = {item.action for items in program.measures.values() for item in items}
        self.frequency: dict[str, dict[State, Any]] = {
            action: {} for action in rewarded if action is not None
        }
        """How often each rewarded action happens in each state, per unit of time or per step."""

    def describe(self, state: State) -> str:
        return (
            "("
            + ", ".join(
                f"{v.name}={str(x).lower()}"
                for v, x in zip(self.program.variables, state, strict=True)
            )
            + ")"
        )

    def number(self, value: Any, node: Node, state: State, role: str, signed: bool = False) -> Any:
        value = plain(value)
        exact = type(value) in (int, Fraction)
        undefined = not exact and (
            isinstance(value, float) or value.has(sp.nan, sp.zoo, sp.oo, sp.I)
        )
        if undefined or (not signed and (value < 0 if exact else value.is_negative)):
            raise fault(node, f"{role} is {value} in the state {self.describe(state)}.")
        return value

    def _offers(self, module: list[Command], state: State) -> dict[str, Offer]:
        offers: dict[str, Offer] = {}
        for command in module:
            if command.guard.value(state):
                offer = offers.setdefault(command.action, Offer())
                offer.commands += 1
                try:
                    offer.moves += self._moves(command, state)
                except InputError as error:
                    offer.error = error
        return offers

    def _moves(self, command: Command, state: State) -> Iterator[tuple[Any, Update]]:
        role = "the rate" if self.program.continuous else "the probability"
        weights = [
            self.number(branch.weight.value(state), branch.node, state, role)
            for branch in command.branches
        ]
        if not self.program.continuous and weights != [1] and (excess := miss(weights, 1, {})) != 0:
            raise fault(
                command.node,
                f"the probabilities sum to {excess + 1} in the state {self.describe(state)}, not to 1.",
            )
        for branch, weight in zip(command.branches, weights, strict=True):
            if weight != 0:
                update = tuple((place, term.value(state)) for place, term, _ in branch.assignments)
                for (place, value), (_, _, node) in zip(update, branch.assignments, strict=True):
                    variable = self.program.variables[place]
                    if not isinstance(value, int) or value not in variable.values:
                        raise fault(
                            node,
                            f"'{variable.name}' would become {value}, outside its range, "
                            f"from the state {self.describe(state)}.",
                        )
                yield weight, update

    def steps(self, state: State) -> Iterator[tuple[State, Any]]:
        offers = [module(state) for module in self.modules]
        enabled = [("", [offer[""]]) for offer in offers if "" in offer]
        for action, parties in self.parties.items():
            for number in parties:
                if action not in offers[number]:
                    break
            else:
                enabled.append((action, [offers[number][action] for number in parties]))
        # In a DTMC every enabled choice of commands is equally likely, and a deadlocked state loops.
        choices = (
            1
            if self.program.continuous
            else sum(math.prod(o.commands for o in group) for _, group in enabled)
        )
        if choices == 0:
            yield state, 1
        for action, group in enabled:
            moves = (
                group[0].moves
                if choices == 1
                else [(self.times(w, Fraction(1, choices)), u) for w, u in group[0].moves]
            )
            for offer in group:
                if offer.error:
                    raise offer.error
                if offer is not group[0]:  # synchronised commands multiply their rates
                    moves = [(self.times(a, b), u + v) for a, u in moves for b, v in offer.moves]
            counts = self.frequency.get(action)
            for weight, update in moves:
                following = list(state)
                for place, value in update:
                    following[place] = value
                if counts is not None:
                    counts[state] = self.plus(counts[state], weight) if state in counts else weight
                yield tuple(following), weight

    def times(self, a: Any, b: Any) -> Any:
        return (
            a
            if type(b) is int and b == 1
            else b
            if type(a) is int and a == 1
            else self._product(a, b)
        )

    def earnings(self, items: list[RewardItem], states: list[State]) -> Iterator[tuple[int, Any]]:
        """Each state's reward per unit of time, or per step."""

        def earned(item: RewardItem, state: State) -> Any:
            return (
                self.number(item.value.value(state), item.node, state, "the reward", True)
                if item.guard.value(state)
                else 0
            )

        parts = [
            (item.action, _remembered(partial(earned, item), item.guard.reads | item.value.reads))
            for item in items
        ]
        for index, state in enumerate(states):
            total = 0
            for action, reward in parts:
                frequency = 1 if action is None else self.frequency[action].get(state)
                if frequency is not None:
                    total = self.plus(total, self.times(frequency, reward(state)))
            yield index, total


def _reads(module: list[Command]) -> set[int]:
    terms = [c.guard for c in module] + [
        t for c in module for b in c.branches for t in (b.weight, *(a[1] for a in b.assignments))
    ]
    return set().union(*(term.reads for term in terms))


def build_chain(program: Program, name: str) -> Chain:
    explorer = _Explorer(program)
    found, triples = explore(program.start, explorer.steps)
    states = sorted(found)
    position = {state: i for i, state in enumerate(states)}
    moved = [position[state] for state in found]
    single = len(program.variables) == 1
    labels = tuple(state[0] for state in states) if single else tuple(states)
    arrows = assemble(
        labels,
        ((moved[i], moved[j], rate) for i, j, rate in triples),
        program.continuous,
        row_sum=None,
    )
    rewards = {
        f'R{{"{key}"}}': Reward.of(explorer.earnings(items, states), f"'{key}'")
        for key, items in program.measures.items()
    }
    variables = ",".join(variable.name for variable in program.variables)
    return (CTMC if program.continuous else DTMC).from_definition(
        ChainDefinition(
            arrows,
            program.continuous,
            labels[position[program.start]],
            rewards=rewards,
            measures=dict(zip(program.measures, map(sp.Symbol, rewards), strict=True)),
            measures_by_default=bool(rewards),
            wording=Wording(
                description=(
                    f"The PRISM model {name}, with {len(states):,} states pi[{variables}]. A label's output is its long-run "
                    f"probability, and a reward structure's is its long-run reward per "
                    f"{'unit of time' if program.continuous else 'step'}."
                )
            ),
        )
    )
