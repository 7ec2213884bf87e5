"""The table of transition probabilities and rewards of the unreliable M/G/1/N queue.

A *step* is one service or one repair. Its *room* is the number of customers who can still join when
it starts. The table has `capacity + 1` rows in each `RowGroup`. Times are in units of the mean time
between arrivals, so that the mean length of a period is the mean number of arrivals in it.

The same code makes the table from numbers and from formulas.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp

from ...arithmetic.precise import Array
from ...arithmetic.rational import tidy
from ...core.errors import DomainError, LimitError
from ...core.work import HOW_TO_RAISE, scaled_limit
from ...formulas.conditions import Condition, domain_of
from ...formulas.general import Abbreviation
from ...formulas.loads import Load
from ...formulas.points import Points
from ...formulas.symbols import fresh_symbol
from ...formulas.text import readable
from ...laws import Erlang, General, Law
from ...markov.building.rates import FormulaRates, RateTable
from ...models.model import FormulaSequence
from ...models.outputs import Comparison, Trial
from ..arrivals.counts import Counts, RecurrenceCounter, exponential_counts, has_recurrence
from ..arrivals.equations import counts_as_means, has_cancelling_counts
from ..arrivals.formulas import (
    arrival_probability,
    arrival_sequence,
    gamma_arrivals,
    has_closed_form,
)
from ..arrivals.quadrature import QuadratureCounter
from .checking import compare_arrivals
from .pollaczek_khinchine import load
from .server import Server

MAX_SYMBOLIC_CAPACITY = 60
"""The largest capacity that has formulas. It only saves time, so it rises with the limit on work.
"""


class RowGroup(IntEnum):
    """The groups of rows in the table, and what row k of each holds."""

    MOVE = 0
    """The chance that a step ends k − 1 customers above its start, short of the last states."""
    LAST = 1
    """The chance that a step with room k ends with `capacity` − 1 customers."""
    FULL = 2
    """The chance that it ends with `capacity`, which needs a customer who waits after a repair."""
    TIME_FULL = 3
    """The mean time for which the queue is full, in a step with room k."""
    CUSTOMER_TIME = 4
    """The mean integral of the number of customers over such a step."""
    BUSY = 5
    """In row `SERVING` the mean time that a step spends serving, and in `BROKEN` under repair."""


SERVING, BROKEN = 0, 1


class StepCounts(NamedTuple):
    """The arrivals in each kind of step, and the chance of each kind."""

    service: Counts
    repair: Counts
    no_breakdown: Array
    breakdown: Array


def build_table(counts: StepCounts, waits: bool) -> Array:
    """All the rows of the table. `waits` says whether a customer who meets a breakdown stays."""
    service, repair, q, p = counts
    by_repair = p * repair.exactly
    repair_fills = p * repair.at_least
    zero = by_repair[:1] * 0
    if waits:  # no one leaves after a repair, so it ends one state higher than a service would
        by_repair = np.concatenate([zero, by_repair[:-1]])

    full_in_service = _weighted(q, service.overflow)
    full_in_repair = _weighted(p, repair.overflow)
    time_full = full_in_service + full_in_repair

    # Those present at the start stay for the whole step, whose length is the time full with no
    # room. The jth arrival stays for the time full with room j.
    present = np.arange(len(time_full))[::-1].astype(time_full.dtype)
    if time_full.ndim == 2:
        present = present[:, None]
    of_arrivals = np.cumsum(np.concatenate([zero, time_full[1:]]), axis=0)

    groups = {
        RowGroup.MOVE: q * service.exactly + by_repair,
        RowGroup.LAST: q * service.at_least + (by_repair if waits else repair_fills),
        RowGroup.FULL: repair_fills,
        RowGroup.TIME_FULL: time_full,
        RowGroup.CUSTOMER_TIME: present * time_full[:1] + of_arrivals,
        RowGroup.BUSY: np.concatenate([full_in_service[:1], full_in_repair[:1], by_repair[2:] * 0]),
    }
    return np.concatenate([groups[group] for group in RowGroup])


def require_defined(probabilities: Array, points: Points) -> None:
    """Raise DomainError at the first point whose column of probabilities is not finite."""
    wrong = np.flatnonzero(~points.arithmetic.is_finite(probabilities).all(axis=0))
    if wrong.size:
        raise DomainError(
            f"The queue's transition probabilities are undefined{points.where(wrong[0])}."
        )


def _weighted(chance: Array, times: Array) -> Array:
    """The product, with 0·∞ = 0, since a repair that never starts may be endless."""
    return np.where(chance == 0, chance, chance * times)


class QueueRates(RateTable):
    """The queue's rate table, made from its parameters.

    `lam` is the arrival rate, `law` the law of a service time, `repair` the repair rate, and `p`
    the chance of a breakdown. `waits` says whether a customer who meets a breakdown stays. `role`
    is what messages call the law.
    """

    is_exact = True

    def __init__(self, capacity: int, server: Server, role: str = "service_time") -> None:
        self.capacity, self._role = capacity, role
        self.symbols = server.symbols
        self._server = server = server.substitute(self.symbols)
        self.lam, self.law, self.waits = server.arrival_rate, server.law, server.waits
        self.repair, self.p = server.repair_rate, server.breakdown
        if self.p.is_number and not 0 <= self.p <= 1:
            raise DomainError(
                f"breakdown_probability must lie between 0 and 1; got {readable(self.p)}."
            )
        self._parameters = self._nonnegative_parameters()
        if not has_recurrence(self.law):
            self.quadrature_cost = 10_000 * (capacity + 15)
        elif self.law.atoms is not None:  # each further value is one more Poisson series
            self.quadrature_cost = 100 * (len(self.law.atoms[0]) - 1) * (capacity + 15)

        self.zeros = np.zeros(len(RowGroup) * (capacity + 1), dtype=bool)
        if self.p == 0:
            self.zeros[self.rows(RowGroup.FULL, np.arange(capacity + 1))] = True
        if self.waits and self.p == 1:  # no one ever leaves
            self.zeros[[self.row(RowGroup.MOVE, 0), self.row(RowGroup.LAST, 0)]] = True

    def _nonnegative_parameters(self) -> FormulaRates:
        """A table that checks everything which must not be negative.

        `counts` reads its first four rows.
        """
        named = {
            "arrival_rate": self.lam,
            "repair_rate": self.repair,
            "breakdown_probability": self.p,
            "One minus breakdown_probability": 1 - self.p,
        }
        if self.law.atoms is None:
            named[f"The shortest {self._role}"] = self.law.support[0]
        else:  # one by one, since the least of several formulas would look like a kink
            times, _ = self.law.atoms
            for time in (times[0], *(time for time in times if time.free_symbols)):
                named[f"The {self._role} {readable(time)}"] = time
        for condition in self.law.conditions():
            named[f"{self._role}: {condition.what}"] = condition.expression
        return FormulaRates(list(named.values()), dict(enumerate(named)))

    def row(self, group: RowGroup, k: int) -> int:
        """The number in the table of a group's row k."""
        return group * (self.capacity + 1) + k

    def rows(self, group: RowGroup, ks: Array) -> Array:
        """The numbers in the table of several rows of one group."""
        return self.row(group, 0) + ks

    def conditions(self) -> Iterable[Condition]:
        if isinstance(self.law, Erlang) and self.law.stages.free_symbols:
            yield Condition(self.law.stages, f"The number of stages in {self.law}", "whole")
        yield from self._parameters.conditions()
        for condition in self.law.conditions():
            yield from domain_of(condition.expression, self._role)

    def vanishing(self, may_be_zero: Callable[[sp.Expr], bool]) -> dict[int, sp.Expr]:
        """The rows that may be zero, each with a formula whose vanishing could make it so.

        The rows of a departure with no arrival are positive whenever some step can end in a
        departure.
        """
        rows = set(np.flatnonzero(~self.zeros).tolist())
        departures = 1 - self.p if self.waits else 1 - self.p + self.repair
        if may_be_zero(departures):
            return dict.fromkeys(rows, departures)
        rows -= {self.row(RowGroup.MOVE, 0), self.row(RowGroup.LAST, 0)}
        # Any other row may be zero with no arrivals, no service time, or only one kind of step.
        has_length = self.law.atoms is None
        causes = [self.lam, self.p, 1 - self.p, sp.S.One if has_length else self.law.mean]
        cause = next((f for f in causes if f.free_symbols and may_be_zero(f)), None)
        return {} if cause is None else dict.fromkeys(rows, cause)

    def kinks(self) -> set[sp.Expr]:
        return self._parameters.kinks()

    def formulas(self) -> Iterable[sp.Expr]:
        return self._parameters.formulas()

    def loads(self) -> set[Load]:
        """The queue's own load, and the arrivals in a mean service or a mean repair."""
        mean = self.law.moment_formula(1)
        ratios = {load(self._server, mean), self.lam * mean}
        ratios |= {self.lam / self.repair} if self.p != 0 else set()
        return {Load(ratio) for ratio in ratios if len(ratio.free_symbols) > 1}

    def substitute(self, values: Mapping[str, sp.Expr]) -> RateTable:
        return QueueRates(self.capacity, self._server.substitute(values), self._role)

    def arrivals(self, k: sp.Expr) -> sp.Expr:
        """a_k, the chance of k arrivals in one service or repair."""
        served = arrival_probability(self.law, self.lam, k)
        repaired = gamma_arrivals(sp.S.One, self.repair, self.lam, k)
        repaired = tidy(repaired) if k.is_Integer else repaired
        return (1 - self.p) * served + self.p * repaired

    def abbreviations(self) -> tuple[Mapping[int, str], str] | None:
        if self.waits:
            return None
        names = {
            self.row(group, k): f"{letter}_{k}"
            for group, letter in ((RowGroup.MOVE, "a"), (RowGroup.LAST, "t"))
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

    def ceiling(self, rows: Collection[int]) -> sp.Expr | None:
        """Bound the time for which the queue is full by a step's length, and its customers by N."""
        factors = {RowGroup.TIME_FULL: 1, RowGroup.CUSTOMER_TIME: self.capacity}
        groups = {RowGroup(row // (self.capacity + 1)) for row in rows}
        if len(groups) != 1 or not groups <= factors.keys():
            return None
        return factors[groups.pop()] * self.equation(self.row(RowGroup.TIME_FULL, 0))

    def comparisons(self, trial: Trial) -> Iterable[Comparison]:
        return [compare_arrivals(self, trial)]

    # As numbers

    @cached_property
    def _counter(self) -> RecurrenceCounter | QuadratureCounter:
        return (RecurrenceCounter if has_recurrence(self.law) else QuadratureCounter)(self.law)

    def counts(self, points: Points) -> StepCounts:
        """The counts of arrivals in a service and in a repair, and the chance of each."""
        if isinstance(self.law, General):
            self.law.require_numbers()
        lam, repair_rate, p, q = self._parameters.evaluate(points)[:4]
        with np.errstate(all="ignore"):
            # Without breakdowns the repair rate may be 0, so 1 stands in for it.
            repair_rate = np.where(p == 0, p + 1, repair_rate)
            service = self._counter(points, lam, self.capacity)
            repair = exponential_counts(lam, repair_rate, self.capacity, points.arithmetic)
        return StepCounts(service, repair, no_breakdown=q, breakdown=p)

    def evaluate(self, points: Points) -> Array:
        with np.errstate(invalid="ignore"):
            table = build_table(self.counts(points), self.waits)
        probabilities = table[: self.row(RowGroup.TIME_FULL, 0)]  # the times may be infinite
        require_defined(probabilities, points)
        return table

    # As formulas

    def expression(self, row: int) -> sp.Expr:
        return _finite(self._formulas[row])

    def equation(self, row: int) -> sp.Expr:
        return _finite(self._equations[row])

    @cached_property
    def _formulas(self) -> Array:
        counts = self.written_counts(for_proof=False)
        if not isinstance(self.law, General):
            return build_table(counts, self.waits)
        service = _with_tails(self._by_name(counts), counts.service.overflow[0], tidy)
        table = build_table(counts._replace(service=service), self.waits)
        return _objects([x if x.has(sp.zoo, sp.nan) else tidy(x) for x in table])

    def _by_name(self, counts: StepCounts) -> list[sp.Expr]:
        """The chances of arrivals in a general service time, written in a few names.

        If every step ends in a departure, π depends only on the a_k, so those are named. Otherwise
        the names are b_k, for the chances in a service.
        """
        served, p = enumerate(counts.service.exactly), self.p
        if (self.waits and p != 0) or p == 1:
            return [Abbreviation(f"b_{k}", chance) for k, chance in served]
        named = (Abbreviation(f"a_{k}", self.arrivals(sp.Integer(k))) for k, _ in served)
        return [(a - p * b) / (1 - p) for a, b in zip(named, counts.repair.exactly, strict=True)]

    @cached_property
    def _equations(self) -> Array:
        if not self._cancels:
            return self._formulas
        return build_table(self.written_counts(for_proof=True), self.waits)

    @property
    def _cancels(self) -> bool:
        return has_cancelling_counts(self.law) and self.lam != 0

    def written_counts(self, for_proof: bool) -> StepCounts:
        """The `counts` as formulas, or in the form that a proof can bound."""
        service_counts = counts_as_means if for_proof and self._cancels else _service_formulas
        limit = scaled_limit(MAX_SYMBOLIC_CAPACITY)
        if self.capacity > limit:
            raise LimitError(
                f"The formulas of this queue (capacity {self.capacity:,}) are too large: the limit "
                f"is capacity {limit:,} {HOW_TO_RAISE}. Numerical results (run, expand, lambdify) "
                "do not need them."
            )
        repair_rate = self.repair if self.p != 0 else sp.S.One
        return StepCounts(
            service_counts(self.law, self.lam, self.capacity),
            _repair_formulas(repair_rate, self.lam, self.capacity),
            no_breakdown=_objects([1 - self.p]),
            breakdown=_objects([self.p]),
        )


def _finite(formula: sp.Expr) -> sp.Expr:
    if formula.has(sp.zoo, sp.nan):
        raise DomainError(
            "With repair_rate = 0 a repair never ends, so the queue has no time averages."
        )
    return formula


def _service_formulas(law: Law, lam: sp.Expr, n: int) -> Counts:
    """The counts in a service, as formulas."""
    shortened = tidy if has_closed_form(law) else lambda formula: formula
    return _with_tails(arrival_sequence(law, lam, n + 1), lam * law.moment_formula(1), shortened)


def _with_tails(
    exactly: Sequence[sp.Expr], mean: sp.Expr, shortened: Callable[[sp.Expr], sp.Expr]
) -> Counts:
    """The counts with these chances and this mean. They are exact, so the tails may subtract."""
    tails, overflows = [sp.S.One], [mean]
    for chance in exactly[:-1]:
        tails.append(shortened(tails[-1] - chance))
        overflows.append(shortened(overflows[-1] - tails[-1]))
    return Counts(_objects(exactly), _objects(tails), _objects(overflows))


def _repair_formulas(rate: sp.Expr, lam: sp.Expr, n: int) -> Counts:
    exactly = [gamma_arrivals(sp.S.One, rate, lam, sp.Integer(k)) for k in range(n + 1)]
    tails = [(lam / (lam + rate)) ** k for k in range(n + 1)]
    overflows = [tail * lam / rate for tail in tails]
    return Counts(_objects(exactly), _objects(tails), _objects(overflows))


def _objects(formulas: Sequence[sp.Expr]) -> Array:
    return np.array(formulas, dtype=object)
