"""The functions of sets and time that a formula may call, such as ``mean_time_to(down)``."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Protocol

import sympy as sp

from ...core.errors import InputError, warn
from ...formulas.syntax import Node
from ..definition import ChainDefinition
from ..quantities.courses import States
from ..quantities.questions import Questions
from ..quantities.rewards import Reward

SIGNATURES = {
    "mean_time_to": ("set",),
    "variance_time_to": ("set",),
    "probability_before": ("set", "other set"),
    "probability_at": ("set", "time"),
    "probability_by": ("set", "time"),
    "reward_until": ("reward", "set"),
    "reward_at": ("reward", "time"),
    "reward_by": ("reward", "time"),
}


class Reader(Protocol):
    """What the functions need of whatever is reading the formula."""

    chain: ChainDefinition

    def states_in(self, node: Node) -> States: ...

    def time_in(self, node: Node) -> sp.Expr: ...

    def rewards_in(self, node: Node, instant: bool) -> list[tuple[sp.Expr, Reward]]:
        """A sum of multiples of rewards. At an `instant`, transitions earn nothing."""

    def symbol(self, term: Reward) -> sp.Expr:
        """The symbol that stands for a new term."""


def call(reader: Reader, name: str, nodes: Sequence[Node]) -> sp.Expr:
    """The value of one of the `SIGNATURES`, in terms of the reader's symbols."""
    keywords = {str(n.children[0]): n.children[1] for n in nodes if n.data == "keyword"}
    given = [node for node in nodes if node.data != "keyword"]
    if not len(given) == len(SIGNATURES[name]) == len(nodes) - len(keywords) or keywords.keys() - {
        "start"
    }:
        raise InputError(f"write {name}({', '.join(SIGNATURES[name])}), and if you like start=set.")
    start = reader.states_in(keywords["start"]) if keywords else None
    if start is not None and len(start) != 1:
        raise InputError(f"start must be a set of one state, and this has {len(start):,}.")
    ask = Questions(reader.chain, start)
    if name.startswith("reward"):
        return _reward(reader, ask, name, *given)
    target = reader.states_in(given[0])
    if name == "mean_time_to":
        return reader.symbol(ask.time_to(target))
    if name == "variance_time_to":
        return _variance(reader, ask, target)
    if name == "probability_before":
        other = reader.states_in(given[1])
        if target & other:
            warn("The sets of probability_before overlap. A state in both counts for the first.")
        return reader.symbol(ask.reaching(target, ask.everywhere - other))
    time = reader.time_in(given[1])
    if name == "probability_at":
        return reader.symbol(ask.at(Reward.of_set(target), time))
    return reader.symbol(ask.reaching(target, ask.everywhere, latest=time))


def _variance(reader: Reader, ask: Questions, target: States) -> sp.Expr:
    term = ask.time_to(target)
    mean = reader.symbol(term)
    square = 2 * reader.symbol(ask.time_left(target))
    # In a DTMC the time that remains counts the present step in full.
    variance = square - mean**2 - (0 if reader.chain.continuous else mean)
    if not term.quantity.why_infinite(reader.chain.graph):
        return variance
    # The way to a trap may yet have a rate of zero.
    return sp.Piecewise((mean, 1 / (1 + mean) <= 0), (variance, True))


def _reward(reader: Reader, ask: Questions, name: str, reward: Node, limit: Node) -> sp.Expr:
    question: Callable[[Reward], Reward]
    if name == "reward_until":
        question = partial(ask.until, target=reader.states_in(limit))
    else:
        question = partial(ask.at if name == "reward_at" else ask.by, time=reader.time_in(limit))
    parts = reader.rewards_in(reward, instant=name == "reward_at")
    return sp.Add(*(multiple * reader.symbol(question(own)) for multiple, own in parts))
