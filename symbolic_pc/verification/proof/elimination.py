"""Solving balance equations by state reduction, in anything that adds, multiplies and divides.

It is written out again here, so that a proof shares no solver with the results that it judges.
"""

from __future__ import annotations

import heapq
import operator
from collections.abc import Callable, Iterable
from functools import reduce
from typing import Any, NamedTuple, TypeAlias
from weakref import WeakKeyDictionary

import sympy as sp

from ...models.equations import Balance, Unprovable

Value: TypeAlias = Any
"""An array of balls, or a sector."""

_MAX_OPERATIONS = 400_000
"""The most operations in solving a chain once. A grid solves it at every point."""


class Order(NamedTuple):
    states: list[int]
    """The states in the order of their removal. The last one is never removed."""
    operations: int


_orders: WeakKeyDictionary[Balance, Order] = WeakKeyDictionary()


def total(values: Iterable[Value]) -> Value:
    """The sum of at least one value."""
    return reduce(operator.add, values)


def order_for(balance: Balance) -> Order:
    """An order of removal that keeps the chain sparse. It takes first the state with the least
    product of arrows in and arrows out, which is the Markowitz rule.
    """
    if balance in _orders:
        return _orders[balance]
    out: list[set[int]] = [set() for _ in range(balance.size)]
    into: list[set[int]] = [set() for _ in range(balance.size)]
    for i, j, _ in balance.transitions:
        out[i].add(j)
        into[j].add(i)
    heap = sorted((len(into[k]) * len(out[k]), -k) for k in range(balance.size))
    removed: dict[int, None] = {}
    operations = 0
    while heap:
        detours, k = heapq.heappop(heap)
        if -k in removed or detours != len(into[-k]) * len(out[-k]):
            continue
        k = -k
        removed[k] = None
        operations += 2 * detours + 3 * len(into[k]) + len(out[k])
        if operations > _MAX_OPERATIONS:
            raise Unprovable(f"a chain of {balance.size:,} states is too large")
        for i in into[k]:
            out[i] = (out[i] | out[k]) - {i, k}
        for j in out[k]:
            into[j] = (into[j] | into[k]) - {j, k}
        for i in into[k] | out[k]:
            heapq.heappush(heap, (len(into[i]) * len(out[i]), -i))
    _orders[balance] = Order(list(removed), operations)
    return _orders[balance]


def solve(balance: Balance, value: Callable[[sp.Expr], Value]) -> list[Value]:
    """The long-run probability of each state. `value` evaluates the formula of a rate."""
    out: list[dict[int, Value]] = [{} for _ in range(balance.size)]
    into: list[set[int]] = [set() for _ in range(balance.size)]

    def add(i: int, j: int, rate: Value) -> None:
        out[i][j] = out[i][j] + rate if j in out[i] else rate
        into[j].add(i)

    for i, j, rate in balance.transitions:
        add(i, j, value(rate))
    *removed, last = order_for(balance).states
    shares = {}
    for k in removed:
        leaving, out[k] = out[k], {}
        exit_rate = total(leaving.values())
        for j in leaving:
            into[j].remove(k)
        rates = {i: out[i].pop(k) for i in sorted(into[k])}
        shares[k] = {i: rate / exit_rate for i, rate in rates.items()}
        for i, share in shares[k].items():
            for j in sorted(leaving.keys() - {i}):
                add(i, j, rates[i] if len(leaving) == 1 else share * leaving[j])

    weights = {last: value(sp.S.One)}
    for k in reversed(removed):
        weights[k] = total(weights[i] * share for i, share in shares.pop(k).items())
    scale = value(sp.S.One) / total(weights.values())
    return [weights[state] * scale for state in range(balance.size)]
