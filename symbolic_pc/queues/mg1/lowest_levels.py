"""The chain of the lowest levels of the infinite M/G/1 queue, with its batches and vacations.

The terms are those of `server`. The queue falls by at most one level in a step. So if all the
levels from some *top* one upward are merged, π below the top changes only by a factor. A step from
an empty queue starts with the customers of one batch, or with those who came in the first vacation
in which any did.

The same code makes the chain's table from numbers and from formulas. It never subtracts, so the
tail of each count is carried beside its chances.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp

from ...arithmetic.precise import Array
from ...core.errors import DomainError
from ...formulas.conditions import Condition
from ...formulas.evaluation import Formulas
from ...formulas.loads import Load
from ...formulas.points import Points
from ...formulas.text import readable
from ...markov.building.rates import FormulaRates, RateTable, Transitions
from ...models.outputs import Comparison, Trial
from ..arrivals.counts import Counts
from .checking import compare_arrivals, compare_moves
from .pollaczek_khinchine import LongRun, load, long_run_of
from .rates import QueueRates, StepCounts, require_defined
from .server import Server

_WHOLE = "A batch_size must be a whole number"


class RowGroup(IntEnum):
    """The groups of rows in the table, and what row k of each holds."""

    MOVE = 0
    """The chance that a step ends k − 1 customers above its start."""
    MOVE_TAIL = 1
    """The chance that it ends at least so high."""
    FIRST = 2
    """The chance that the step after an empty queue leaves k − 1 customers."""
    FIRST_TAIL = 3
    """The chance that it leaves at least so many."""
    START = 4
    """In row 0, one over the mean number with which that step starts."""


class Count(NamedTuple):
    """The law of a whole number A, in a row for each k from 0 on."""

    exactly: Array
    """P(A = k). The last row is not to be relied on."""
    at_least: Array
    """P(A ≥ k)"""


def _constant(value: int, like: Array) -> Count:
    """The count that is always `value`, in arrays like this one."""
    exactly, at_least = like * 0, like * 0
    exactly[value] += 1
    at_least[: value + 1] += 1
    return Count(exactly, at_least)


def _sum(a: Count, b: Count) -> Count:
    """The sum of two independent counts. It is quick if the first has few values."""
    exactly, at_least, size = b.exactly * 0, a.at_least.copy(), len(b.exactly)
    for i in np.flatnonzero((a.exactly != 0).reshape(size, -1).any(axis=1)):
        exactly[i:] += a.exactly[i : i + 1] * b.exactly[: size - i]
        at_least[i + 1 :] += a.exactly[i : i + 1] * b.at_least[1 : size - i]
    return Count(exactly, at_least)


def _customers(
    batches: Sequence[Count], size: Count, shortened: Callable[[Array], Array]
) -> list[Count]:
    """The customers in some random numbers of batches, none of which is empty."""
    found = [Count(own.exactly * 0, own.at_least.copy()) for own in batches]
    in_j = _constant(0, size.exactly)
    for j in range(len(size.exactly) - 1):
        for total, own in zip(found, batches, strict=True):
            total.exactly[j:] += own.exactly[j : j + 1] * in_j.exactly[j:]
            # From j = k on there are surely k customers, and `at_least` began with that chance.
            total.at_least[j + 1 :] += own.exactly[j : j + 1] * in_j.at_least[j + 1 :]
        in_j = Count(*map(shortened, _sum(size, in_j)))
    return found


def _given_any(counts: Counts) -> tuple[Count, Array]:
    """The batches in a vacation, given that there are any, and one over their mean.

    Where there never are, it is the limit of rare arrivals, which is one batch.
    """
    never, one = counts.at_least[1:2] == 0, _constant(1, counts.exactly)
    some = np.where(never, one.at_least[:1], counts.at_least[1:2])
    exactly = np.where(never, one.exactly, counts.exactly / some)
    at_least = np.where(never, one.at_least, counts.at_least / some)
    exactly[0], at_least[:2] = one.exactly[0], one.at_least[:2]
    return Count(exactly, at_least), some / np.where(never, some, counts.overflow[:1])


class _Parts(NamedTuple):
    """What the table is made from, as numbers or as formulas."""

    steps: StepCounts
    vacation: Counts | None
    size: Count | None
    mean_size: Array


def _table(parts: _Parts, waits: bool, shortened: Callable[[Array], Array]) -> Array:
    """All the rows of the table. `shortened` keeps formulas from nesting."""
    service, repair, q, p = parts.steps
    one = _constant(1, service.exactly)
    start, share = _given_any(parts.vacation) if parts.vacation else (one, one.at_least[:1])
    counts = [Count(*service[:2]), Count(*repair[:2]), start]
    if parts.size is not None:
        counts = _customers(counts, parts.size, shortened)
    served, repaired, start = counts
    if waits:
        repaired = _sum(one, repaired)
    step = Count(*(q * x + p * y for x, y in zip(served, repaired, strict=True)))
    return np.concatenate([*step, *_sum(start, step), share / parts.mean_size])


class LowestLevels(RateTable):
    """The rate table of the chain on the levels from 0 to `top`."""

    is_exact = True

    def __init__(self, server: Server, top: int) -> None:
        self.symbols = server.symbols
        self.server = server = server.substitute(self.symbols)
        self._top, self._length = top, top + 2
        # An empty batch changes nothing, so those are left out of the arrivals.
        self._sizes = {size: chance for size, chance in server.sizes.items() if size != 0}
        some = 1 - server.sizes.get(sp.S.Zero, sp.S.Zero)
        self._sizes = {size: chance / some for size, chance in self._sizes.items()}
        self._batch = self._batch_parameters()
        lam, n = server.arrival_rate * some, self._length - 1
        self._steps = QueueRates(n, replace(server, arrival_rate=lam, vacation=None, batch=None))
        self._vacations = None
        if server.rests is not None:
            resting = Server(lam, server.rests, sp.S.One, sp.S.Zero, waits=False)
            self._vacations = QueueRates(n, resting, "vacation_time")
        self._tables = [t for t in (self._steps, self._vacations, self._batch) if t is not None]
        self.quadrature_cost = sum(table.quadrature_cost for table in self._tables)
        if server.batch is not None:
            self.quadrature_cost += self._length**2 * (3 + min(len(self._sizes), self._length))
        self.zeros = np.zeros(self.row(RowGroup.START, 1), dtype=bool)

    def _batch_parameters(self) -> FormulaRates:
        """A table that checks the law of a batch."""
        named, batch = {}, self.server.batch
        for size in self.server.sizes:
            if size.is_number and not (size.is_Integer and size >= 0):
                raise DomainError(f"{_WHOLE}, and not negative; got {readable(size)}.")
            if not size.is_number:
                named[f"The batch_size {readable(size)}, less one,"] = size - 1
        if not self._sizes:
            raise DomainError("batch_size is always 0. For no arrivals, make arrival_rate 0.")
        for k, condition in enumerate(batch.conditions() if batch else ()):
            named[f"batch_size: {condition.what} {k + 1}"] = condition.expression
        return FormulaRates(list(named.values()), dict(enumerate(named)))

    @cached_property
    def _symbolic_sizes(self) -> list[sp.Expr]:
        return [size for size in self._sizes if not size.is_number]

    @cached_property
    def long_run(self) -> LongRun:
        """The formulas of the whole queue."""
        return long_run_of(self.server)

    def row(self, group: RowGroup, k: int) -> int:
        """The number in the table of a group's row k."""
        return group * self._length + k

    def transitions(self) -> Transitions:
        top, levels = self._top, np.arange(self._top + 1)
        sources, targets = np.nonzero(levels[:, None] <= levels + 1)
        is_first, is_tail = sources == 0, targets == top
        groups = np.where(is_first, RowGroup.FIRST, RowGroup.MOVE) + is_tail
        entries = groups * self._length + targets + 1 - sources
        return Transitions(tuple(levels.tolist()), sources, targets, entries, self)

    def substitute(self, values: Mapping[str, sp.Expr]) -> RateTable:
        return LowestLevels(self.server.substitute(values), self._top)

    def conditions(self) -> Iterable[Condition]:
        for size in self._symbolic_sizes:
            yield Condition(size, f"The batch_size {readable(size)}", "whole")
        for table in self._tables:
            yield from table.conditions()

    def kinks(self) -> set[sp.Expr]:
        return set().union(*(table.kinks() for table in self._tables))

    def formulas(self) -> Iterable[sp.Expr]:
        return [formula for table in self._tables for formula in table.formulas()]

    def loads(self) -> set[Load]:
        rho = load(self.server, self.server.law.moment_formula(1))
        return self._steps.loads() | ({Load(rho)} if len(rho.free_symbols) > 1 else set())

    def vanishing(self, may_be_zero: Callable[[sp.Expr], bool]) -> dict[int, sp.Expr]:
        """Any row may be zero with a rate or a chance, except that of a step down."""
        causes = [x for table in self._tables for x in table.vanishing(may_be_zero).values()]
        rows = range(self.row(RowGroup.MOVE, 1), self.row(RowGroup.START, 0))
        return dict.fromkeys(rows, causes[0]) if causes else {}

    @cached_property
    def _size_formulas(self) -> list[sp.Expr]:
        """The `Count` of a batch, row by row, and then its mean."""

        def chance(holds: Callable[[sp.Expr, int], sp.Basic], k: int) -> sp.Expr:
            parts = (p * sp.Piecewise((1, holds(x, k)), (0, True)) for x, p in self._sizes.items())
            return sp.Add(*parts)

        largest = math.inf if self._symbolic_sizes else max(self._sizes)
        ks = range(1, self._length)
        exactly = [chance(sp.Eq, k) if k <= largest else sp.S.Zero for k in ks]
        at_least = [chance(sp.Ge, k) if k <= largest else sp.S.Zero for k in ks[1:]]
        mean = sp.Add(*(size * p for size, p in self._sizes.items()))
        return [sp.S.Zero, *exactly, sp.S.One, sp.S.One, *at_least, mean]

    def _parts(self, steps: StepCounts, vacation: StepCounts | None, sizes: Array) -> _Parts:
        size = Count(*np.split(sizes[:-1], 2)) if self.server.batch else None
        return _Parts(steps, vacation.service if vacation else None, size, sizes[-1:])

    # As numbers

    @cached_property
    def _compiled_sizes(self) -> tuple[Formulas, Formulas]:
        return Formulas(self._size_formulas), Formulas(self._symbolic_sizes)

    def parts_at(self, points: Points) -> _Parts:
        """The counts of batches in a step and in a vacation, and the law of their size."""
        counts, symbolic = self._compiled_sizes
        self._batch.evaluate(points)  # which refuses a wrong chance or size
        if self._symbolic_sizes and (wrong := (symbolic(points) % 1 != 0).any(axis=0)).any():
            raise DomainError(f"{_WHOLE}, but is not{points.where(int(wrong.argmax()))}.")
        vacation = self._vacations.counts(points) if self._vacations else None
        return self._parts(self._steps.counts(points), vacation, counts(points))

    def evaluate(self, points: Points) -> Array:
        with np.errstate(all="ignore"):
            table = _table(self.parts_at(points), self.server.waits, lambda numbers: numbers)
        require_defined(table, points)
        return table

    # As formulas

    def expression(self, row: int) -> sp.Expr:
        return self._formulas[row]

    def equation(self, row: int) -> sp.Expr:
        return self._equations[row]

    @cached_property
    def _formulas(self) -> Array:
        return self._written(for_proof=False)

    @cached_property
    def _equations(self) -> Array:
        return self._written(for_proof=True)

    def _written(self, for_proof: bool) -> Array:
        vacation = self._vacations.written_counts(for_proof) if self._vacations else None
        sizes = np.array(self._size_formulas, dtype=object)
        parts = self._parts(self._steps.written_counts(for_proof), vacation, sizes)
        return _table(parts, self.server.waits, np.frompyfunc(sp.expand_mul, 1, 1))

    # Checking

    def comparisons(self, trial: Trial) -> Iterable[Comparison]:
        yield compare_arrivals(self._steps, trial)
        if self._vacations is not None:
            yield compare_arrivals(self._vacations, trial, "vacations")
        if self._vacations is not None or self.server.batch is not None:
            yield compare_moves(self, trial)
