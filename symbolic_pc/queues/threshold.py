"""The M/M/1/N queue whose server breaks down, and is repaired once enough customers are waiting.

A state is (m, n): m is 1 while the server is down, and n is the number of customers. The states
are numbered (0, 0), (0, 1), (1, 1), (0, 2), (1, 2), and so on: an idle server does not break down.
"""

from __future__ import annotations

from itertools import cycle
from typing import overload

import numpy as np
import sympy as sp

from ..arithmetic.precise import Array
from ..core.errors import InputError
from ..core.mappings import Deferred
from ..formulas.conditions import Condition
from ..formulas.exact import FormulaLike, exact
from ..formulas.symbols import symbols_of
from ..markov.building.matrices import check_size
from ..markov.building.rates import FormulaRates, Transitions
from ..markov.chain import CTMC
from ..markov.definition import ChainDefinition, Initial, Wording
from ..markov.quantities.rewards import Reward
from .journeys import CustomerJourneys
from .levels.arguments import read_capacity, read_count
from .levels.cuts import LEVEL
from .levels.queue import AnyLengthQueue
from .levels.rules import Rule, Rules
from .levels.state_sums import at_level, over
from .measures import (
    MEANINGS,
    NO_FLOW,
    AnyCapacity,
    Capacity,
    customers_in_words,
    kendall,
    queue_identities,
    queue_measures,
)
from .registry import register_queue

_RATES = ("arrival_rate", "service_rate", "breakdown_rate", "repair_rate")
_TERMS = ("P(serving)", "P(down)", "P(full)", "P(under repair)", "E(customers)")
_ARRIVAL, _SERVICE, _BREAKDOWN, _REPAIR = range(4)


@overload
def threshold_recovery(
    *,
    capacity: int,
    threshold: int,
    arrival_rate: FormulaLike,
    service_rate: FormulaLike,
    breakdown_rate: FormulaLike,
    repair_rate: FormulaLike,
    initial: Initial = None,
) -> CTMC: ...


@overload
def threshold_recovery(
    *,
    capacity: AnyCapacity,
    threshold: int | str | sp.Symbol,
    arrival_rate: FormulaLike,
    service_rate: FormulaLike,
    breakdown_rate: FormulaLike,
    repair_rate: FormulaLike,
    initial: Initial = None,
) -> AnyLengthQueue: ...


@register_queue
def threshold_recovery(
    *,
    capacity: Capacity,
    threshold: int | str | sp.Symbol,
    arrival_rate: FormulaLike,
    service_rate: FormulaLike,
    breakdown_rate: FormulaLike,
    repair_rate: FormulaLike,
    initial: Initial = None,
) -> CTMC | AnyLengthQueue:
    """The M/M/1/N queue whose broken server is repaired only once enough customers are present.

    Parameters
    ----------
    capacity : int, inf, str or sympy.Symbol
        N, the most customers in the system, with the one in service.
    threshold : int, str or sympy.Symbol
        A repair runs while at least this many are present. From 1 to the capacity, or a symbol.
    arrival_rate : number, sympy.Expr or str
        The rate of the Poisson arrivals. Those who find the system full are lost.
    service_rate : number, sympy.Expr or str
        The rate of the exponential service time.
    breakdown_rate : number, sympy.Expr or str
        The rate at which the server breaks down while it is serving.
    repair_rate : number, sympy.Expr or str
        The rate of the exponential repair time.
    initial : tuple or mapping, optional
        The first state, or each state's chance of being it. By default the queue starts empty.

    Returns
    -------
    CTMC or AnyLengthQueue
        The first if the capacity and the threshold are whole numbers. Its states are (m, n), for n
        customers and the server up (m = 0) or down (m = 1). Its `measures` are ``mean_customers``,
        ``blocking``, ``throughput``, ``mean_sojourn``, ``utilization`` and ``downtime``, and
        ``decay_rate`` if it is infinite.

    References
    ----------
    .. [1] Bachi, Chauvière, Djellout and Abbas, "Propagation of Epistemic Uncertainty in Queueing
       Models with Unreliable Server using Chaos expansions", arXiv:1705.05577.

    Examples
    --------
    >>> queue = spc.threshold_recovery(
    ...     capacity=1, threshold=1, arrival_rate="a", service_rate="s",
    ...     breakdown_rate=0, repair_rate=1,
    ... )
    >>> queue.measures["blocking"]
    a/(a + s)
    """
    size, least = read_capacity(capacity), read_count(threshold, "threshold")
    if size.is_Integer and least.is_Integer and least > size:
        raise InputError(f"threshold is {least}, but must not exceed the capacity, {size}.")
    given = (arrival_rate, service_rate, breakdown_rate, repair_rate)
    rates = [exact(value, name) for value, name in zip(given, _RATES, strict=True)]
    table = FormulaRates(rates, dict(enumerate(_RATES)))
    # sympy takes longer over the measures' formulas than a small queue's π takes to expand.
    measures = Deferred(_measures, rates)
    description = (
        f"An {kendall('M', size)} queue whose server can break down while serving; repair starts "
        f"once {'1 customer is' if least == 1 else f'{least} customers are'} present. "
        "pi[m,n] is the long-run share of time with n customers and the server up (m = 0) or down "
        "(m = 1)."
    )
    wording = Wording(description, table.roles(), MEANINGS, _in_words, undefined=NO_FLOW)
    if not (size.is_Integer and least.is_Integer):
        return _of_any_length(size, least, rates, dict(measures), wording)
    check_size(2 * int(size) + 1)
    definition = ChainDefinition(
        _transitions(int(size), int(least), table),
        continuous=True,
        initial=(0, 0),
        variables=("m", "n"),
        rewards=Deferred(_rewards, int(size), int(least)),
        measures=measures,
        identities=Deferred(_identities, rates),
        wording=wording,
        journeys=CustomerJourneys(),
    )
    return CTMC.from_definition(definition.starting(initial))


def _measures(rates: list[sp.Expr]) -> dict[str, sp.Expr]:
    serving, broken, full, _, customers = map(sp.Symbol, _TERMS)
    return queue_measures(
        customers=customers,
        blocking=full,
        throughput=rates[_SERVICE] * serving,
        serving=serving,
        broken=broken,
    )


def _identities(rates: list[sp.Expr]) -> dict[str, tuple[sp.Expr, sp.Expr]]:
    serving, _, _, repairing, _ = map(sp.Symbol, _TERMS)
    return {
        **queue_identities(_measures(rates), rates[_ARRIVAL]),
        "the flow of repairs": (rates[_BREAKDOWN] * serving, rates[_REPAIR] * repairing),
    }


def _of_any_length(
    capacity: sp.Expr,
    threshold: sp.Expr,
    rates: list[sp.Expr],
    measures: dict[str, sp.Expr],
    wording: Wording,
) -> AnyLengthQueue:
    """The queue as rules, for an infinite capacity, or a symbolic capacity or threshold."""
    arrival, service, breakdown, repair = zip(rates, _RATES, strict=True)
    if LEVEL.name in symbols_of([*rates, threshold]):
        raise InputError("A parameter of a queue of any length cannot be called n. Rename it.")
    rules = (
        Rule(0, 0, 1, *arrival),
        Rule(1, 1, 1, *arrival),
        Rule(0, 0, -1, *service),
        Rule(0, 1, 0, *breakdown, LEVEL > 0),
        Rule(1, 0, 0, *repair, threshold - 1 < LEVEL),
    )
    needs = []
    if threshold.is_Symbol:
        needs.append(Condition(threshold, "The threshold", "positive"))
        needs += [Condition(capacity - threshold, "The capacity less the threshold")] * (
            capacity != sp.oo
        )
    queue = Rules((0, 1), rules, capacity, variables=("m", "n"), requirements=tuple(needs))
    serving, full = over([0], condition=LEVEL > 0), at_level((0, 1), capacity)
    means = serving, over([1]), full, (), over((0, 1), LEVEL)
    terms = dict(zip(_TERMS, means, strict=True))
    return AnyLengthQueue(queue.substitute(queue.symbols), measures, terms, wording)


def _up_and_down(capacity: int) -> tuple[Array, Array]:
    """The numbers of the states (0, n) and of the states (1, n), for n from 1 to the capacity."""
    customers = np.arange(1, capacity + 1)
    return 2 * customers - 1, 2 * customers


def _transitions(capacity: int, threshold: int, table: FormulaRates) -> Transitions:
    """The transitions of a finite queue.

    They are built as arrays, which is far faster than by rules.
    """
    states = ((0, 0), *zip(cycle((0, 1)), np.arange(1, capacity + 1).repeat(2).tolist()))
    up, down = _up_and_down(capacity)
    one_fewer = np.append(0, up[:-1])
    sources = one_fewer, down[:-1], up, up, down[threshold - 1 :]
    targets = up, down[1:], one_fewer, down, up[threshold - 1 :]
    entries = np.repeat(
        [_ARRIVAL, _ARRIVAL, _SERVICE, _BREAKDOWN, _REPAIR], list(map(len, sources))
    )
    return Transitions(states, np.concatenate(sources), np.concatenate(targets), entries, table)


def _rewards(capacity: int, threshold: int) -> dict[str, Reward]:
    """The reward that each of the `_TERMS` stands for, in a finite queue."""
    up, down = _up_and_down(capacity)
    sets = up, down, np.array([up[-1], down[-1]]), down[threshold - 1 :]
    occupied = np.arange(1, 2 * capacity + 1)
    customers = occupied, (occupied - 1) // 2, range(1, capacity + 1)
    rewards = *map(Reward.of_set, sets), Reward.of_rows(*customers, "the number of customers")
    return dict(zip(_TERMS, rewards, strict=True))


def _in_words(state: tuple[int, int]) -> str:
    is_down, customers = state
    return f"server {'down' if is_down else 'up'}, {customers_in_words(customers)}"
