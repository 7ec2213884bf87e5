"""`level_queue`, which builds a queue from a few rules that move its level and its phase."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import overload

import numpy as np
import sympy as sp

from ..arithmetic.precise import Array
from ..core.errors import InputError
from ..core.mappings import Deferred
from ..core.messages import listing
from ..formulas.grammar import Scope
from ..markov.building.rates import Transitions
from ..markov.chain import CTMC
from ..markov.definition import Initial, Wording
from ..markov.outputs.parsing import ANY_NAME
from ..markov.quantities.rewards import Reward
from .levels.arguments import named_state, read_capacity, read_count, read_rules
from .levels.cuts import LEVEL
from .levels.queue import AnyLengthQueue
from .levels.rules import finite_chain
from .levels.state_sums import DEPARTURES, departures, over
from .measures import MEANINGS, NO_FLOW, AnyCapacity, Capacity, capacity_in_words

_CUSTOMERS, _THROUGHPUT = sp.Symbol("E(customers)"), sp.Symbol(DEPARTURES)
_MEASURES = {
    "mean_customers": _CUSTOMERS,
    "throughput": _THROUGHPUT,
    "mean_sojourn": _CUSTOMERS / _THROUGHPUT,  # Little's law
}
# The level need not be the number in the system. In a retrial queue it is the number in orbit.
_MEANINGS = {
    "mean_customers": "mean of the level n",
    "throughput": "rate at which the level falls",
    "mean_sojourn": "mean time counted in the level",
}


@overload
def level_queue(
    *,
    capacity: int,
    rules: Sequence[Mapping[str, object]],
    phases: Iterable[Hashable] | None = None,
    initial: Initial = None,
    servers: int | str | sp.Symbol = 1,
) -> CTMC: ...


@overload
def level_queue(
    *,
    capacity: AnyCapacity,
    rules: Sequence[Mapping[str, object]],
    phases: Iterable[Hashable] | None = None,
    initial: Initial = None,
    servers: int | str | sp.Symbol = 1,
) -> AnyLengthQueue: ...


def level_queue(
    *,
    capacity: Capacity,
    rules: Sequence[Mapping[str, object]],
    phases: Iterable[Hashable] | None = None,
    initial: Initial = None,
    servers: int | str | sp.Symbol = 1,
) -> CTMC | AnyLengthQueue:
    """A queue from rules that move its level n and its phase.

    Parameters
    ----------
    capacity : int, inf, str or sympy.Symbol
        The highest level. If it is infinite, each rule's condition must stop depending on n.
    rules : sequence of mapping
        Each has a "rate", which may use n, and any of: "step", by which the level changes, or
        "to_level", to which it jumps; "from", a phase or a list of them, by default all; "to", the
        new phase; and "when", a condition, which may compare n with a parameter. A move out of 0 …
        capacity does not happen.
    phases : sequence of hashable, optional
        Without them, a state is just its level.
    initial : tuple or mapping, optional
        The first state, or each state's chance of being it. By default level 0 in the first phase.
        Only the states that can be reached from it exist.
    servers : int, str or sympy.Symbol, default 1
        The number of customers at the head of the queue who count as in service, for ``waiting``
        and ``sojourn``. It does not change the rules.

    Returns
    -------
    CTMC or AnyLengthQueue
        The first if the capacity is a whole number and no condition has a parameter. Its states are
        (n, phase), and each phase is a set. Its measures are ``mean_customers``, ``throughput`` and
        ``mean_sojourn``, and ``decay_rate`` if it is infinite.

    Examples
    --------
    >>> two_servers = [{"step": 1, "rate": 1}, {"step": -1, "rate": "min(n, 2)"}]
    >>> spc.level_queue(capacity="inf", rules=two_servers).measures["mean_customers"]
    4/3
    """
    return build_level_queue(capacity, rules, phases, initial, servers, ANY_NAME)


def build_level_queue(
    capacity: object,
    rules: object,
    phases: Iterable[Hashable] | None,
    initial: Initial,
    servers: object,
    scope: Scope,
) -> CTMC | AnyLengthQueue:
    """The same as `level_queue`, with a `scope` that gives the parameters of the rules."""
    queue = read_rules(read_capacity(capacity), phases, rules, scope)
    queue = replace(queue, servers=read_count(servers, "servers"))
    if initial is not None:
        labels = initial if isinstance(initial, Mapping) else [initial]
        starts = [named_state(queue, label) for label in labels]
        if any(not n.is_Integer or (queue.capacity - n).is_negative for n, _ in starts):
            raise InputError("The initial level must be a number from 0 to the capacity.")
        queue = replace(queue, starts=tuple((int(level), phase) for level, phase in starts))
    in_phases = "" if phases is None else f", in the phases {listing(queue.phases)}"
    description = (
        f"A queue with {capacity_in_words(queue.capacity)}{in_phases}. "
        f"pi[{','.join(queue.variables)}] is the long-run share of time in a state."
    )
    lacking = MEANINGS.keys() - _MEASURES.keys()
    wording = Wording(description, measures=_MEANINGS, lacking=lacking, undefined=NO_FLOW)
    if queue.is_infinite or queue.counts:
        terms = {
            _CUSTOMERS.name: over(range(len(queue.phases)), LEVEL),
            DEPARTURES: departures(queue),
        }
        return AnyLengthQueue(queue, _MEASURES, terms, wording, defaults=["mean_customers"])
    chain, states = finite_chain(queue)
    sets = {
        name: frozenset(i for i, (_, own) in enumerate(states) if own == phase)
        for phase, name in enumerate(queue.phases)
        if isinstance(name, str)
    }
    rewards = Deferred(_rewards, chain.transitions, np.array([level for level, _ in states]))
    chain = replace(chain, rewards=rewards, measures=_MEASURES, sets=sets, wording=wording)
    return CTMC.from_definition(chain.starting(initial))


def _rewards(moves: Transitions, levels: Array) -> dict[str, Reward]:
    """The rewards that a finite queue's measures are made of, given each state's level."""
    falls = levels[moves.sources] - levels[moves.targets]
    is_down = falls > 0
    kinds, entries = np.unique(
        [moves.entries[is_down], falls[is_down]], axis=1, return_inverse=True
    )
    rows = [fall * moves.table.expression(row) for row, fall in kinds.T.tolist()]
    return {
        _CUSTOMERS.name: Reward.of(enumerate(levels.tolist()), "the level"),
        DEPARTURES: Reward.of_rows(moves.sources[is_down], entries.ravel(), rows, "the throughput"),
    }
