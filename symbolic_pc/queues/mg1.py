"""The M/G/1/N queue whose server may break down at the start of a service.

The chain is embedded at the ends of services and repairs, and its state is the number of customers
just afterwards. Its probabilities are not time averages. The measures are: each is the expected reward
of one step divided by the step's expected length (the renewal–reward theorem).
"""

from __future__ import annotations

from typing import Any, Literal, cast

import numpy as np
import sympy as sp

from ..core.arguments import whole_number
from ..core.errors import InputError
from ..core.messages import brief, suggestion
from ..formulas.exact import exact
from ..laws import Law
from ..laws.integration.subintervals import require_moments
from ..laws.registry import LawLike, as_law
from ..markov.chain import DTMC
from ..markov.definition import ChainDefinition, Wording
from ..markov.rewards import Reward
from ..markov.transitions import Transitions
from .arrivals import has_closed_form
from .measures import MEANINGS, customers_in_words, queue_measures
from .mg1_rates import AREA, BROKEN, BUSY, FULL, LAST, LOST, MOVE, SERVING, QueueRates
from .registry import register_queue

MAX_CAPACITY = 3_000


class MG1Queue(DTMC):
    def arrivals(self, k: Any) -> sp.Expr:
        """a_k, the chance of k arrivals in one service or repair, for an integer or a symbol."""
        count = exact(k, "k")
        if count.is_number:
            whole_number(count, "k", 0, 10_000)
        return cast(QueueRates, self._definition.table).arrivals(count)


@register_queue
def unreliable_mg1(
    *,
    capacity: int,
    arrival_rate: Any,
    service_time: LawLike,
    repair_rate: Any,
    breakdown_probability: Any,
    on_breakdown: Literal["leaves", "waits"] = "leaves",
) -> MG1Queue:
    """The queue with room for `capacity`, in which each service is replaced by a repair with some chance.

    The customer who meets a breakdown `"leaves"` when the repair ends, or `"waits"` for a new attempt.

    >>> from symbolic_pc import Exponential
    >>> queue = unreliable_mg1(
    ...     capacity=3, arrival_rate=1, service_time=Exponential(2), repair_rate=1, breakdown_probability="p"
    ... )
    >>> queue.arrivals(0)
    2/3 - p/6
    """
    capacity = whole_number(capacity, "capacity", 1, MAX_CAPACITY)
    if on_breakdown not in ("leaves", "waits"):
        raise InputError(
            f"on_breakdown is {brief(repr(on_breakdown))}.{suggestion(on_breakdown, ['leaves', 'waits'])}"
        )
    waits, law = on_breakdown == "waits", _service_law(service_time)
    lam, p = (
        exact(arrival_rate, "arrival_rate"),
        exact(breakdown_probability, "breakdown_probability"),
    )
    table = QueueRates(capacity, lam, law, exact(repair_rate, "repair_rate"), p, waits)

    states = np.arange(capacity + waits)
    start = np.maximum(states, 1)
    room = capacity - start
    sources, arrived = np.nonzero(states < room[:, None])
    moves: list[tuple[Any, ...]] = [
        (sources, start[sources] + arrived - 1, table.row(MOVE, arrived)),
        (states, capacity - 1, table.row(LAST, room)),
        *([(states, capacity, table.row(FULL, room))] if waits else []),
    ]
    arrows = np.hstack([np.broadcast_arrays(*move) for move in moves])

    # Times are in units of 1/λ, so the idle spell that starts a step from state 0 has length 1.
    rewards = {
        "(idle time)": Reward.of([(0, 1)], "the idle time"),
        "(service time)": Reward(states, np.full_like(states, table.row(BUSY, SERVING))),
        "(repair time)": Reward(states, np.full_like(states, table.row(BUSY, BROKEN))),
        "(time full)": Reward(states, table.row(LOST, room)),
        "(customer time)": Reward(states, table.row(AREA, room)),
    }
    idle, serving, broken, full, area = map(sp.Symbol, rewards)
    length = idle + serving + broken
    fate = "waits for a new attempt" if waits else "leaves when the repair ends"
    return MG1Queue.from_definition(
        ChainDefinition(
            Transitions(tuple(states.tolist()), arrows[0], arrows[1], arrows[2], table),
            continuous=False,
            rewards=rewards,
            measures=queue_measures(
                customers=area / length,
                blocking=full / length,
                throughput=lam * (1 - p if waits else 1) / length,
                serving=serving / length,
                broken=broken / length,
            ),
            wording=Wording(
                roles=table.roles(),
                measures=MEANINGS,
                state=customers_in_words,
                description=(
                    f"An M/G/1/{capacity} queue with service time {law}. The server may break down as a service "
                    f"starts, and that customer {fate}. pi[n] is the long-run chance that n customers remain just "
                    "after a service or a repair ends."
                ),
            ),
        )
    )


def _service_law(service_time: Any) -> Law:
    law = as_law(service_time, "service_time")
    if law.support[0].is_extended_negative:
        raise InputError(
            f"service_time {law} can be negative. Use Truncated({law}, 0, inf), or another law."
        )
    if not law.symbols and not has_closed_form(law):
        require_moments(law, 1, "a service time")
    return law
