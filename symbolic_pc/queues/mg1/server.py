"""The description of an M/G/1 queue, from which all its formulas are read.

A *step* is one service or one repair. Customers arrive in *batches*, which are single unless there
is a law of their size. A server that finds the queue empty waits for a batch, or else takes one
*vacation* after another until it finds a customer.

The formulas need three things: the transform of a step, that of a vacation, and the generating
function of a batch. The transform of a time T is E(exp(−sT)).
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TypeAlias

import sympy as sp

from ...formulas.symbols import substitute, symbols_of
from ...laws import General, Law
from ..arrivals.formulas import arrival_probability

Transform: TypeAlias = Callable[[Law, sp.Expr], sp.Expr]
"""A function that gives a law's transform at some s."""


def transform(law: Law, s: sp.Expr) -> sp.Expr:
    """A law's transform. It is the chance that nothing arrives, at the rate s, in that time."""
    return arrival_probability(law, s, sp.S.Zero)


@dataclass(frozen=True)
class Server:
    """The arguments of `unreliable_mg1`.

    `law` is that of a service time, and `breakdown` the chance that a step is a repair. Its
    customer then `waits` for a new attempt, or else leaves.
    """

    arrival_rate: sp.Expr
    law: Law
    repair_rate: sp.Expr
    breakdown: sp.Expr
    waits: bool
    vacation: Law | None = None
    batch: Law | None = None

    @property
    def general_laws(self) -> list[General]:
        laws = dict.fromkeys([self.law, self.vacation])
        return [law for law in laws if isinstance(law, General)]

    def arguments(self) -> dict[str, list[sp.Expr]]:
        """The formulas in each argument, by its keyword."""

        def of(law: Law | None) -> list[sp.Expr]:
            return list(law.symbols.values()) if law else []

        return {
            "arrival_rate": [self.arrival_rate],
            "service_time": of(self.law),
            "repair_rate": [self.repair_rate],
            "breakdown_probability": [self.breakdown],
            "vacation_time": of(self.vacation),
            "batch_size": of(self.batch),
        }

    @property
    def symbols(self) -> dict[str, sp.Symbol]:
        return symbols_of(x for formulas in self.arguments().values() for x in formulas)

    def roles(self) -> dict[str, list[str]]:
        """For each symbol, the arguments that it appears in."""
        used = {role: symbols_of(formulas) for role, formulas in self.arguments().items()}
        return {name: [role for role in used if name in used[role]] for name in self.symbols}

    def substitute(self, values: Mapping[str, sp.Expr]) -> Server:
        return replace(
            self,
            arrival_rate=substitute(self.arrival_rate, values),
            law=self.law.substitute(values),
            repair_rate=substitute(self.repair_rate, values),
            breakdown=substitute(self.breakdown, values),
            vacation=self.vacation and self.vacation.substitute(values),
            batch=self.batch and self.batch.substitute(values),
        )

    # Batches

    @property
    def sizes(self) -> dict[sp.Expr, sp.Expr]:
        """The chance of each size of a batch."""
        if self.batch is None or self.batch.atoms is None:
            return {sp.S.One: sp.S.One}
        return dict(zip(*self.batch.atoms, strict=True))

    def batch_mean(self, function: Callable[[sp.Expr], sp.Expr] = lambda size: size) -> sp.Expr:
        """The mean of a batch's size, or of a function of it."""
        mean = sp.Add(*(chance * function(size) for size, chance in self.sizes.items()))
        return min(sp.expand_mul(mean), mean, key=sp.count_ops)

    def batch_function(self, z: sp.Expr) -> sp.Expr:
        """X(z), the generating function of a batch's size."""
        return sp.Add(*(chance * z**size for size, chance in self.sizes.items()))

    @property
    def flow(self) -> sp.Expr:
        """The rate at which customers arrive."""
        return self.arrival_rate * self.batch_mean()

    # Transforms

    @property
    def rests(self) -> Law | None:
        """The law of a vacation, unless there are none or they take no time."""
        atoms = self.vacation.atoms if self.vacation else None
        return None if atoms and not any(atoms[0]) else self.vacation

    def step_transform(
        self, s: sp.Expr, stays: sp.Expr = sp.S.One, of: Transform = transform
    ) -> sp.Expr:
        """The transform of a step's length. A step whose customer stays is weighted by `stays`."""
        p, rate = self.breakdown, self.repair_rate
        repair = p * (stays if self.waits else 1) * rate / (rate + s) if p != 0 else p
        return (1 - p) * of(self.law, s) + repair
