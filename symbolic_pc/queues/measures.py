"""The time-average measures that the built-in queues share, and words to describe them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypeAlias

import sympy as sp

AnyCapacity: TypeAlias = float | str | sp.Expr
"""A capacity that is infinite or a symbol."""
Capacity: TypeAlias = int | AnyCapacity

MEANINGS = {
    "mean_customers": "mean number in the system",
    "blocking": "share of arrivals turned away",
    "throughput": "departures per unit time",
    "mean_sojourn": "mean time in the system",
    "utilization": "share of time spent serving",
    "downtime": "share of time spent broken",
}


NO_FLOW = "no customer ever arrives or leaves at these rates"
"""The reason that is given when a mean sojourn is undefined."""


def queue_measures(
    *, customers: sp.Expr, blocking: sp.Expr, throughput: sp.Expr, serving: sp.Expr, broken: sp.Expr
) -> dict[str, sp.Expr]:
    """The formula of each measure in `MEANINGS`."""
    return {
        "mean_customers": customers,
        "blocking": blocking,
        "throughput": throughput,
        "mean_sojourn": customers / throughput,  # Little's law
        "utilization": serving,
        "downtime": broken,
    }


def customers_in_words(count: int) -> str:
    """A number of customers in words, such as "no customers" or "3 customers"."""
    return {0: "no customers", 1: "1 customer"}.get(count, f"{count} customers")


def capacity_in_words(capacity: sp.Expr) -> str:
    """A capacity in words, such as "capacity N"."""
    return "no limit on its length" if capacity == sp.oo else f"capacity {capacity}"


def kendall(service: str, capacity: sp.Expr) -> str:
    """A queue's name in Kendall's notation, such as "M/G/1/5"."""
    if capacity is sp.oo:
        return f"M/{service}/1"
    return f"M/{service}/1/{int(capacity) if capacity.is_Integer else capacity}"


def queue_identities(
    measures: Mapping[str, sp.Expr], arrival_rate: sp.Expr
) -> dict[str, tuple[sp.Expr, sp.Expr]]:
    """The identities of any queue with Poisson arrivals, written so that neither side cancels."""
    lost, served = arrival_rate * measures["blocking"], measures["throughput"]
    # Little's law is multiplied by the throughput, so that it is not 0/0 when no one arrives.
    present, waited = measures["mean_customers"] * served, measures["mean_sojourn"] * served
    return {
        "the flow of customers": (served + lost, arrival_rate),
        "Little's law": (present + waited * lost, waited * arrival_rate),
    }
