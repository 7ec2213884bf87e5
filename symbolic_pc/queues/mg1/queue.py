"""The M/G/1/N queue whose server may break down at the start of a service.

The chain is embedded at the ends of services and repairs, and its state is the number of customers
just afterwards. Its probabilities are not time averages. The measures are: each is the mean reward
of one step divided by the step's mean length, by the renewal–reward theorem.

References
----------
S. M. Ross, *Stochastic Processes*, second edition, Wiley, 1996, chapter 3.
"""

from __future__ import annotations

import math
from typing import Literal, cast, overload

import numpy as np
import sympy as sp

from ...arithmetic.precise import Array
from ...core.arguments import whole_number
from ...core.errors import InputError
from ...core.messages import brief, suggestion
from ...formulas.exact import FormulaLike, exact
from ...laws import Law
from ...laws.integration.subintervals import require_moments
from ...laws.registry import LawLike, as_law
from ...markov.building.rates import Transitions
from ...markov.chain import DTMC
from ...markov.definition import ChainDefinition, Initial, Wording
from ...markov.quantities.rewards import Reward
from ..arrivals.formulas import has_closed_form
from ..levels.arguments import read_capacity
from ..levels.cuts import LEVEL
from ..levels.queue import AnyLengthQueue
from ..measures import (
    MEANINGS,
    NO_FLOW,
    AnyCapacity,
    Capacity,
    customers_in_words,
    kendall,
    queue_identities,
    queue_measures,
)
from ..registry import register_queue
from .infinite import InfiniteMG1
from .phased import PhasedMG1
from .rates import BROKEN, SERVING, QueueRates, RowGroup
from .server import Server

MAX_CAPACITY = 3_000
"""The largest finite capacity. The number of transitions grows as its square."""
_MAX_ARRIVALS = 10_000
"""The largest k that `MG1Queue.arrivals` accepts."""
_FATES = {"leaves": "leaves when the repair ends", "waits": "waits for a new attempt"}


_UNAVERAGED = (
    "since this queue's states are those at the ends of services and repairs. Use its measures: "
    "the mean number who are not being served is mean_customers - utilization."
)
_UNTIMED = (
    "the M/G/1 queue's chain counts steps and not time: it is seen only as a service or a repair "
    "ends. probability_before needs no time, and waiting, sojourn and busy_period need a "
    "phase-type service time with an infinite or a symbolic capacity. For the rest, write the "
    "queue as a CTMC with the service time's phases as states, or take spc.DTMC(queue.matrix) to "
    "count the steps."
)


class MG1Queue(DTMC):
    """The chain that `unreliable_mg1` returns: a `DTMC` that also knows its a_k.

    Its state is the number of customers just after a service or a repair ends. It has the methods
    and attributes of `Chain`.

    Examples
    --------
    >>> queue = spc.unreliable_mg1(
    ...     capacity=3, arrival_rate=1, service_time=spc.Exponential(2),
    ...     repair_rate=1, breakdown_probability=0,
    ... )
    >>> isinstance(queue, spc.MG1Queue), queue.states
    (True, (0, 1, 2))
    """

    def arrivals(self, k: FormulaLike) -> sp.Expr:
        """a_k, the chance of k arrivals in one service or repair.

        Parameters
        ----------
        k : int, sympy.Expr or str
            A whole number up to 10,000, or a symbol for the general term.

        Returns
        -------
        sympy.Expr
            A closed form if the service law has one, and otherwise an integral.

        Examples
        --------
        >>> queue = spc.unreliable_mg1(
        ...     capacity=3, arrival_rate=1, service_time=spc.Exponential("mu"),
        ...     repair_rate=1, breakdown_probability=0,
        ... )
        >>> queue.arrivals(2)
        mu/(mu + 1)**3
        """
        count = exact(k, "k")
        if count.is_number:
            whole_number(count, "k", 0, _MAX_ARRIVALS)
        return cast(QueueRates, self._definition.transitions.table).arrivals(count)


@overload
def unreliable_mg1(
    *,
    capacity: int,
    arrival_rate: FormulaLike,
    service_time: LawLike,
    repair_rate: FormulaLike | None = None,
    breakdown_probability: FormulaLike | None = None,
    on_breakdown: Literal["leaves", "waits"] = "leaves",
    initial: Initial = None,
) -> MG1Queue: ...


@overload
def unreliable_mg1(
    *,
    capacity: AnyCapacity,
    arrival_rate: FormulaLike,
    service_time: LawLike,
    repair_rate: FormulaLike | None = None,
    breakdown_probability: FormulaLike | None = None,
    on_breakdown: Literal["leaves", "waits"] = "leaves",
    vacation_time: LawLike | None = None,
    batch_size: LawLike | None = None,
    initial: Initial = None,
) -> AnyLengthQueue: ...


@register_queue
def unreliable_mg1(
    *,
    capacity: Capacity,
    arrival_rate: FormulaLike,
    service_time: LawLike,
    repair_rate: FormulaLike | None = None,
    breakdown_probability: FormulaLike | None = None,
    on_breakdown: Literal["leaves", "waits"] = "leaves",
    vacation_time: LawLike | None = None,
    batch_size: LawLike | None = None,
    initial: Initial = None,
) -> MG1Queue | AnyLengthQueue:
    """The M/G/1/N queue in which each service may be replaced by a repair.

    Parameters
    ----------
    capacity : int, inf, str or sympy.Symbol
        N, the most customers in the system, with the one in service. At most 3,000, or infinite.
        A symbol needs a phase-type service time.
    arrival_rate : number, sympy.Expr or str
        The rate of the Poisson arrivals. Those who find the system full are lost.
    service_time : Law, str or frozen scipy.stats law
        The law of a service time, which is never negative. Its arguments may be symbolic, and it
        may be `General`.
    repair_rate : number, sympy.Expr or str, optional
        The rate of the exponential repair time.
    breakdown_probability : number, sympy.Expr or str, optional
        The chance that the server breaks down as a service starts. By default it never does.
    on_breakdown : {"leaves", "waits"}, optional
        Whether that customer leaves when the repair ends, or waits for a new attempt.
    vacation_time : Law, str or frozen scipy.stats law, optional
        The law of a vacation, at an infinite capacity. A server that finds the queue empty takes
        one vacation after another, until it finds a customer.
    batch_size : Discrete or str, optional
        The law of the number who arrive together, at an infinite capacity. `arrival_rate` then
        counts batches.
    initial : int or mapping, optional
        The first state, or each state's chance of being it. By default the queue starts empty.

    Returns
    -------
    MG1Queue or AnyLengthQueue
        The first if the capacity is a whole number. π is about the number of customers just after a
        service or a repair: 0 to N − 1, or to N if they wait. Its `measures` are time averages:
        ``mean_customers``, ``blocking``, ``throughput``, ``mean_sojourn``, ``utilization`` and
        ``downtime``.

    References
    ----------
    .. [1] Bachi, Chauvière, Djellout and Abbas, "Propagation of Epistemic Uncertainty in Queueing
       Models with Unreliable Server using Chaos expansions", arXiv:1705.05577.

    Examples
    --------
    >>> queue = spc.unreliable_mg1(
    ...     capacity=3, arrival_rate=1, service_time=spc.Exponential(2),
    ...     repair_rate=1, breakdown_probability="p",
    ... )
    >>> queue.arrivals(0)
    2/3 - p/6
    """
    size = read_capacity(capacity)
    if on_breakdown not in list(_FATES):
        advice = suggestion(on_breakdown, list(_FATES))
        raise InputError(f"on_breakdown is {brief(repr(on_breakdown))}.{advice}")
    can_break = breakdown_probability is not None
    p = exact(breakdown_probability if can_break else 0, "breakdown_probability")
    if (repair_rate is None and p != 0) or (repair_rate is not None and not can_break):
        raise InputError("Give both breakdown_probability and repair_rate, or neither.")
    repair = exact(1 if repair_rate is None else repair_rate, "repair_rate")
    for name, given in (("vacation_time", vacation_time), ("batch_size", batch_size)):
        if given is not None and size != sp.oo:
            raise InputError(f'{name} needs capacity = "inf", and this queue has capacity {size}.')
    server = Server(
        exact(arrival_rate, "arrival_rate"),
        _time_law(service_time, "service_time"),
        repair,
        p,
        waits=on_breakdown == "waits",
        vacation=None if vacation_time is None else _time_law(vacation_time, "vacation_time"),
        batch=None if batch_size is None else _batch_law(batch_size),
    )
    for law in server.general_laws:
        if law.name in server.symbols:
            raise InputError(f"{law.name} names both {law} and a parameter. Rename one of them.")
    wording = Wording(
        _description(server, size, on_breakdown if can_break else None),
        server.roles(),
        MEANINGS,
        customers_in_words,
        _UNTIMED,
        _UNAVERAGED,
        NO_FLOW,
    )
    if size.is_Integer:
        return MG1Queue.from_definition(_finite(server, wording, int(size)).starting(initial))
    if LEVEL.name in server.symbols:
        raise InputError("A parameter of a queue of any length cannot be called n. Rename it.")
    if size.is_Symbol:
        QueueRates(1, server)  # which refuses wrong arguments
        return PhasedMG1(server, size, wording)
    return InfiniteMG1(server, wording)


def _description(server: Server, capacity: sp.Expr, on_breakdown: str | None) -> str:
    """The queue in words. `on_breakdown` is None if the server never breaks down."""
    sentences = [f"An {kendall('G', capacity)} queue with service time {server.law}."]
    if server.batch is not None:
        sentences.append(f"Customers arrive in batches of size {server.batch}.")
    if server.vacation is not None:
        sentences.append(f"While it is empty, the server takes vacations of {server.vacation}.")
    if on_breakdown is None:
        sentences.append("pi[n] is the long-run chance that a departure leaves n customers behind.")
    else:
        sentences.append(
            "The server may break down as a service starts, and that customer "
            f"{_FATES[on_breakdown]}. pi[n] is the long-run chance that n customers remain just "
            "after a service or a repair ends."
        )
    return " ".join([*sentences, *(law.in_words() for law in server.general_laws)])


def _finite(server: Server, wording: Wording, capacity: int) -> ChainDefinition:
    """The embedded chain of a given capacity, with its measures and identities."""
    whole_number(capacity, "capacity", 1, MAX_CAPACITY)
    lam, p, waits = server.arrival_rate, server.breakdown, server.waits
    table = QueueRates(capacity, server)

    states = np.arange(capacity + 1 if waits else capacity)
    # A step from the empty state starts only when a customer has come.
    room = capacity - np.maximum(states, 1)
    rewards = _rewards(table, states, room)
    idle, serving, broken, full, customer_time, left_behind = map(sp.Symbol, rewards)
    length = idle + serving + broken
    departures = 1 - p if waits else 1  # in one step
    measures = queue_measures(
        customers=customer_time / length,
        blocking=full / length,
        throughput=lam * departures / length,
        serving=serving / length,
        broken=broken / length,
    )
    identities = queue_identities(measures, lam)
    if not waits:  # every step ends in a departure, which leaves what an admitted arrival finds
        blocking = measures["blocking"]
        identities["the arrivals' view"] = (
            measures["mean_customers"] + left_behind * blocking,
            left_behind + capacity * blocking,
        )
    return ChainDefinition(
        _transitions(table, states, room),
        continuous=False,
        initial=0,
        variables=("n",),
        rewards=rewards,
        measures=measures,
        identities=identities,
        known_digits=table.law.max_digits if table.law.atoms else math.inf,
        wording=wording,
    )


def _transitions(table: QueueRates, states: Array, room: Array) -> Transitions:
    """The embedded chain's transitions.

    `room` is how many can still join in a step from each state.
    """
    capacity = table.capacity
    # Each pair of a state and a number of arrivals that does not fill its room.
    origins, arrived = np.nonzero(states < room[:, None])
    at_start = capacity - room[origins]
    groups = [
        np.broadcast_arrays(origins, at_start + arrived - 1, table.rows(RowGroup.MOVE, arrived)),
        np.broadcast_arrays(states, capacity - 1, table.rows(RowGroup.LAST, room)),
    ]
    if table.waits:
        groups.append(np.broadcast_arrays(states, capacity, table.rows(RowGroup.FULL, room)))
    sources, targets, entries = np.hstack(groups)
    return Transitions(tuple(states.tolist()), sources, targets, entries, table)


def _rewards(table: QueueRates, states: Array, room: Array) -> dict[str, Reward]:
    """The mean times in a step from each state, in units of the mean time between arrivals."""
    return {
        "(idle time)": Reward.of([(0, 1)], "the idle time"),
        "(service time)": Reward(states, np.full_like(states, table.row(RowGroup.BUSY, SERVING))),
        "(repair time)": Reward(states, np.full_like(states, table.row(RowGroup.BUSY, BROKEN))),
        "(time full)": Reward(states, table.rows(RowGroup.TIME_FULL, room)),
        "(customer time)": Reward(states, table.rows(RowGroup.CUSTOMER_TIME, room)),
        "(left behind)": Reward.of(((n, n) for n in states.tolist()), "the number left behind"),
    }


def _time_law(given: LawLike, what: str) -> Law:
    law = as_law(given, what)
    if law.support[0].is_extended_negative:
        raise InputError(
            f"{what} {law} can be negative. Use Truncated({law}, 0, inf), or another law."
        )
    if not law.symbols and not has_closed_form(law):
        require_moments(law, 1, f"a {what.replace('_', ' ')}")
    return law


def _batch_law(given: LawLike) -> Law:
    law = as_law(given, "batch_size")
    if law.atoms is None:
        raise InputError(
            f"batch_size must be a law of whole numbers, such as Discrete([1, 2]); got {law}."
        )
    return law
