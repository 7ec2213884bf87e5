"""The M/M/1/N queue whose server breaks down, and is repaired once enough customers are waiting.

A state is (m, n): m is 1 while the server is down, and n is the number of customers.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import sympy as sp

from ..core.arguments import whole_number
from ..core.errors import InputError
from ..formulas.exact import exact
from ..markov.building import check_size
from ..markov.chain import CTMC
from ..markov.definition import ChainDefinition, Wording
from ..markov.rates import FormulaRates
from ..markov.rewards import Reward
from ..markov.transitions import Transitions
from .measures import MEANINGS, customers_in_words, queue_measures
from .registry import register_queue

_RATES = ("arrival_rate", "service_rate", "breakdown_rate", "repair_rate")
_ARRIVAL, _SERVICE, _BREAKDOWN, _REPAIR = range(4)


def _in_words(state: tuple[int, int]) -> str:
    return f"server {'down' if state[0] else 'up'}, {customers_in_words(state[1])}"


@register_queue
def threshold_recovery(
    *,
    capacity: int,
    threshold: int,
    arrival_rate: Any,
    service_rate: Any,
    breakdown_rate: Any,
    repair_rate: Any,
) -> CTMC:
    """The queue with room for `capacity`, whose repair runs while `threshold` or more customers are present.

    >>> queue = threshold_recovery(
    ...     capacity=1, threshold=1, arrival_rate="a", service_rate="s", breakdown_rate=0, repair_rate=1
    ... )
    >>> queue.measures["blocking"]
    a/(a + s)
    """
    capacity, threshold = (
        whole_number(capacity, "capacity", 1),
        whole_number(threshold, "threshold", 1),
    )
    if threshold > capacity:
        raise InputError(f"threshold is {threshold}, but must not exceed the capacity, {capacity}.")
    check_size(2 * capacity + 1)
    rates = list(map(exact, (arrival_rate, service_rate, breakdown_rate, repair_rate), _RATES))
    table = FormulaRates(rates, dict(enumerate(_RATES)))

    levels = np.arange(1, capacity + 1)
    up, down = 2 * levels - 1, 2 * levels
    below = np.append(0, up[:-1])
    moves = [
        (below, up, _ARRIVAL),
        (down[:-1], down[1:], _ARRIVAL),
        (up, below, _SERVICE),
        (up, down, _BREAKDOWN),
        (down[threshold - 1 :], up[threshold - 1 :], _REPAIR),
    ]
    sources, targets, entries = np.hstack([np.broadcast_arrays(*move) for move in moves])
    states = ((0, 0), *((m, n) for n in range(1, capacity + 1) for m in (0, 1)))

    shares = {"P(serving)": up, "P(down)": down, "P(full)": np.array([up[-1], down[-1]])}
    rewards = {
        name: Reward.of(((i, 1) for i in where.tolist()), name) for name, where in shares.items()
    }
    rewards["E(customers)"] = Reward.of(enumerate(n for _, n in states), "the number of customers")
    serving, broken, full, customers = map(sp.Symbol, rewards)
    return CTMC.from_definition(
        ChainDefinition(
            Transitions(states, sources, targets, entries, table),
            continuous=True,
            rewards=rewards,
            measures=queue_measures(
                customers=customers,
                blocking=full,
                throughput=rates[_SERVICE] * serving,
                serving=serving,
                broken=broken,
            ),
            wording=Wording(
                roles=table.roles(),
                measures=MEANINGS,
                state=_in_words,
                description=(
                    f"An M/M/1/{capacity} queue whose server can break down while serving; repair starts once "
                    f"{customers_in_words(threshold)} {'is' if threshold == 1 else 'are'} present. pi[m,n] is the "
                    "long-run share of time with n customers and the server up (m = 0) or down (m = 1)."
                ),
            ),
        )
    )
