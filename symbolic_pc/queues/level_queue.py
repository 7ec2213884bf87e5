"""`level_queue`, which builds a queue from a few rules that move its level and its phase."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import overload

import sympy as sp

from ..core.errors import InputError
from ..core.messages import listing
from ..formulas.grammar import Scope
from ..markov.chain import CTMC
from ..markov.definition import Initial, Wording
from ..markov.outputs.parsing import ANY_NAME
from ..markov.quantities.rewards import Reward
from .levels.arguments import read_capacity, read_rules, state_of
from .levels.queue import AnyLengthQueue
from .levels.rules import finite_chain
from .levels.state_sums import over
from .measures import MEANINGS, AnyCapacity, Capacity, capacity_in_words

_CUSTOMERS = sp.Symbol("E(customers)")


@overload
def level_queue(
    *,
    capacity: int,
    rules: Sequence[Mapping[str, object]],
    phases: Iterable[Hashable] | None = None,
    initial: Initial = None,
) -> CTMC: ...


@overload
def level_queue(
    *,
    capacity: AnyCapacity,
    rules: Sequence[Mapping[str, object]],
    phases: Iterable[Hashable] | None = None,
    initial: Initial = None,
) -> AnyLengthQueue: ...


def level_queue(
    *,
    capacity: Capacity,
    rules: Sequence[Mapping[str, object]],
    phases: Iterable[Hashable] | None = None,
    initial: Initial = None,
) -> CTMC | AnyLengthQueue:
    """A queue from rules that move its level n and its phase.

    Parameters
    ----------
    capacity : int, inf, str or sympy.Symbol
        The highest level. If it is infinite or a symbol, the steps must be -1, 0 and 1, and the
        rules must stop depending on n.
    rules : sequence of mapping
        Each has a "rate", which may use n, and any of: "step", by which the level changes; "from",
        a phase or a list of them, by default all; "to", the new phase; and "when", a condition. A
        move out of 0 … capacity does not happen.
    phases : sequence of hashable, optional
        Without them, a state is just its level.
    initial : tuple or mapping, optional
        The first state, or each state's chance of being it. By default level 0 in the first phase.
        Only the states that can be reached from it exist.

    Returns
    -------
    CTMC or AnyLengthQueue
        The first if the capacity is a whole number. Its states are (n, phase), its measure is
        ``mean_customers``, and each phase is a set.

    Examples
    --------
    >>> two_servers = [{"step": 1, "rate": 1}, {"step": -1, "rate": "min(n, 2)"}]
    >>> spc.level_queue(capacity="inf", rules=two_servers).measures["mean_customers"]
    4/3
    """
    return build_level_queue(capacity, rules, phases, initial, ANY_NAME)


def build_level_queue(
    capacity: object,
    rules: object,
    phases: Iterable[Hashable] | None,
    initial: Initial,
    scope: Scope,
) -> CTMC | AnyLengthQueue:
    """The same as `level_queue`, with a `scope` that gives the parameters of the rules."""
    queue = read_rules(read_capacity(capacity), phases, rules, scope)
    if initial is not None:
        labels = initial if isinstance(initial, Mapping) else [initial]
        queue = replace(queue, starts=tuple(state_of(queue, label) for label in labels))
    if any(level < 0 or (queue.capacity - level).is_negative for level, _ in queue.starts):
        raise InputError("The initial level must be a number from 0 to the capacity.")
    in_phases = "" if phases is None else f", in the phases {listing(queue.phases)}"
    description = (
        f"A queue with {capacity_in_words(queue.capacity)}{in_phases}. "
        f"pi[{','.join(queue.variables)}] is the long-run share of time in a state."
    )
    measures = {"mean_customers": _CUSTOMERS}
    meanings = {name: MEANINGS[name] for name in measures}
    wording = Wording(description, measures=meanings, lacking=MEANINGS.keys() - measures.keys())
    if not queue.capacity.is_Integer:
        terms = {_CUSTOMERS.name: over("moment", range(len(queue.phases)))}
        return AnyLengthQueue(queue, measures, terms, wording)
    chain, states = finite_chain(queue)
    customers = Reward.of(((i, n) for i, (n, _) in enumerate(states)), "the level")
    sets = {
        name: frozenset(i for i, (_, own) in enumerate(states) if own == phase)
        for phase, name in enumerate(queue.phases)
        if isinstance(name, str)
    }
    rewards = {_CUSTOMERS.name: customers}
    chain = replace(chain, rewards=rewards, measures=measures, sets=sets, wording=wording)
    return CTMC.from_definition(chain.starting(initial))
