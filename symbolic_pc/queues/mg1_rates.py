"""The table of transition probabilities and rewards of the unreliable M/G/1/N queue."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from ..arithmetic.precise import Array
from ..arithmetic.rational import tidy
from ..core.errors import DomainError, LimitError
from ..formulas.conditions import Condition, domain_of
from ..formulas.points import Points
from ..formulas.symbols import fresh_symbol, substitute, symbols_of
from ..formulas.text import readable
from ..laws import Erlang, Law
from ..markov.rates import FormulaRates, RateTable
from ..models.model import FormulaSequence
from ..models.outputs import Comparison, Trial
from .arrival_check import compare_arrivals
from .arrivals import arrival_probability, arrival_sequence, gamma_arrivals, has_closed_form
from .counts import ArrivalCounter, Counts, exponential_counts

MAX_SYMBOLIC_CAPACITY = 60

# The table has a block of `capacity + 1` rows for each of these. Row k of a block is about k arrivals,
# or about a step that starts with room for k more customers.
MOVE, LAST, FULL, LOST, AREA, BUSY = range(6)
SERVING, BROKEN = range(2)  # the rows of BUSY


def _blocks(service: Counts, repair: Counts, p: Any, q: Any, waits: bool) -> list[Array]:
    """The table from the counts, whether these hold numbers or expressions. Times are in units of 1/λ."""

    def weighted(weight: Any, values: Array) -> Array:
        return np.where(
            weight == 0, weight, weight * values
        )  # a repair that never starts may be endless

    size = len(service.exactly)
    repaired = p * repair.exactly
    if waits:  # no one leaves after a repair, so it ends one state higher than a service would
        repaired = np.concatenate([repaired[:1] * 0, repaired[:-1]])
    served, mended = weighted(q, service.overflow), weighted(p, repair.overflow)
    lost = served + mended
    # Arrival j is present for the time that overflow j measures, and those at the start throughout.
    present = np.arange(size - 1, -1, -1).reshape(-1, *[1] * (lost.ndim - 1)).astype(lost.dtype)
    area = present * lost[:1] + np.cumsum(np.concatenate([repaired[:1] * 0, lost[1:]]), axis=0)
    return [
        q * service.exactly + repaired,
        q * service.at_least + (repaired if waits else p * repair.at_least),
        p * repair.at_least,
        lost,
        area,
        np.concatenate([served[:1], mended[:1], repaired[2:] * 0]),
    ]


class QueueRates(RateTable):
    is_exact = True

    def __init__(
        self, capacity: int, lam: sp.Expr, law: Law, repair: sp.Expr, p: sp.Expr, waits: bool
    ) -> None:
        self.symbols = symbols_of([lam, repair, p, *law.symbols.values()])
        self.lam, self.repair, self.p = (
            substitute(value, self.symbols) for value in (lam, repair, p)
        )
        self.capacity, self.law, self.waits = capacity, law.substitute(self.symbols), waits
        if self.p.is_number and not 0 <= self.p <= 1:
            raise DomainError(
                f"breakdown_probability must lie between 0 and 1; got {readable(self.p)}."
            )
        limits = {
            "arrival_rate": self.lam,
            "repair_rate": self.repair,
            "breakdown_probability": self.p,
            "One minus breakdown_probability": 1 - self.p,
            "The shortest service_time": self.law.support[0],
        }
        limits |= {f"service_time: {c.what}": c.expression for c in self.law.conditions()}
        self._limits = FormulaRates(list(limits.values()), dict(enumerate(limits)))
        self._counter = ArrivalCounter(self.law)
        self.quadrature_cost = 10_000 * (capacity + 15) * self._counter.integrates
        self.zeros = np.zeros(6 * (capacity + 1), dtype=bool)
        self.zeros[self.row(FULL, np.arange(capacity + 1))] = self.p == 0
        self.zeros[self.row(MOVE, 0)] = self.zeros[self.row(LAST, 0)] = waits and self.p == 1

    def row(self, block: int, k: Any) -> Any:
        return block * (self.capacity + 1) + k

    def conditions(self) -> Iterable[Condition]:
        if isinstance(self.law, Erlang) and self.law.stages.free_symbols:
            yield Condition(self.law.stages, f"The number of stages in {self.law}", "whole")
        yield from self._limits.conditions()
        for condition in self.law.conditions():
            yield from domain_of(condition.expression, "service_time")

    def kinks(self) -> set[sp.Expr]:
        return self._limits.kinks()

    def roles(self) -> dict[str, list[str]]:
        parts = {
            "arrival_rate": [self.lam],
            "service_time": list(self.law.symbols.values()),
            "repair_rate": [self.repair],
            "breakdown_probability": [self.p],
        }
        return {
            name: [role for role, values in parts.items() if name in symbols_of(values)]
            for name in self.symbols
        }

    def substitute(self, values: Mapping[str, sp.Expr]) -> RateTable:
        lam, repair, p = (substitute(value, values) for value in (self.lam, self.repair, self.p))
        return QueueRates(self.capacity, lam, self.law.substitute(values), repair, p, self.waits)

    def arrivals(self, k: sp.Expr) -> sp.Expr:
        """a_k, the chance of k arrivals in one service or repair."""
        served = arrival_probability(self.law, self.lam, k)
        return (1 - self.p) * served + self.p * gamma_arrivals(sp.S.One, self.repair, self.lam, k)

    def abbreviations(self) -> tuple[Mapping[int, str], str] | None:
        if self.waits:
            return None
        names = {
            self.row(block, k): f"{letter}_{k}"
            for block, letter in ((MOVE, "a"), (LAST, "t"))
            for k in range(self.capacity + 1)
        }
        return names, "t_k = 1 - a_0 - ... - a_(k-1)"

    def ingredients(self, taken: Collection[str]) -> Sequence[FormulaSequence]:
        k = fresh_symbol("k", taken, integer=True, nonnegative=True)
        terms = [self.arrivals(sp.Integer(i)) for i in range(max(1, self.capacity - 1))]
        general = self.arrivals(k)
        title = "The chance of k arrivals in one service or repair"
        shown = None if general.has(sp.MatPow) else general
        return [FormulaSequence("arrivals", title, "a", terms, k, shown)]

    def comparisons(self, trial: Trial) -> Iterable[Comparison]:
        return [compare_arrivals(self, trial)]

    def counts(self, points: Points) -> tuple[Counts, Counts, Array, Array]:
        """Arrivals in a service and in a repair, and the chances of a breakdown and of none."""
        lam, repair, p, q = self._limits.evaluate(points)[:4]
        with np.errstate(all="ignore"):
            repair = np.where(p == 0, p + 1, repair)
            return (
                self._counter(points, lam, self.capacity),
                exponential_counts(lam, repair, self.capacity, points.arithmetic),
                p,
                q,
            )

    def evaluate(self, points: Points) -> Array:
        with np.errstate(invalid="ignore"):
            table = np.concatenate(_blocks(*self.counts(points), self.waits))
        wrong = np.flatnonzero(~points.arithmetic.is_finite(table[: self.row(LOST, 0)]).all(axis=0))
        if wrong.size:
            raise DomainError(
                f"The queue's transition probabilities are undefined{points.where(wrong[0])}."
            )
        return table

    @cached_property
    def _formulas(self) -> Array:
        if self.capacity > MAX_SYMBOLIC_CAPACITY:
            raise LimitError(
                f"The formulas of this queue (capacity {self.capacity:,}) are too large: the limit is capacity "
                f"{MAX_SYMBOLIC_CAPACITY}. Numerical results (run, expand, lambdify) do not need them."
            )
        ks = range(self.capacity + 1)
        exactly = arrival_sequence(self.law, self.lam, len(ks))
        short = tidy if has_closed_form(self.law) else lambda value: value
        tails = [sp.S.One]
        overflows = [self.lam * self.law.moment(1)]
        for k in ks[:-1]:
            tails.append(short(tails[-1] - exactly[k]))
            overflows.append(short(overflows[-1] - tails[-1]))
        rate = self.repair if self.p != 0 else sp.S.One
        stays = [(self.lam / (self.lam + rate)) ** k for k in ks]
        repair = ([gamma_arrivals(sp.S.One, rate, self.lam, sp.Integer(k)) for k in ks], stays)
        both = (exactly, tails, overflows), (*repair, [stay * self.lam / rate for stay in stays])
        service, mending = (
            Counts(*(np.array(part, dtype=object) for part in parts)) for parts in both
        )
        p, q = (np.array([value], dtype=object) for value in (self.p, 1 - self.p))
        return np.concatenate(_blocks(service, mending, p, q, self.waits))

    def expression(self, row: int) -> sp.Expr:
        value = self._formulas[row]
        if value.has(sp.zoo, sp.nan):
            raise DomainError(
                "With repair_rate = 0 a repair never ends, so the queue has no time averages."
            )
        return value
