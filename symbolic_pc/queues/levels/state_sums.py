"""A *state sum*: the long-run mean of a function of the state, in a queue of any length.

Such a queue has too many states to give each a weight. So a state sum is a list of *pieces*, each
of which gives the weight as a formula of the level n, within one phase. Beyond its cuts, a weight
that is a sum of polynomials times powers zⁿ can be summed over infinitely many levels.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import sympy as sp

from ...core.errors import InputError, NoClosedFormError
from ...core.messages import brief
from ...formulas.conditions import degree_bound
from ...formulas.exact import exact
from ...formulas.symbols import substitute
from ...markov.quantities.rewards import Reward
from .cuts import (
    LEVEL,
    Cuts,
    check_depth,
    counts_in,
    cuts_of,
    holds_at,
    holds_for,
    joined,
    resolved,
)
from .rules import Rules, State

DECAY = "(decay rate)"
"""The name of the one term that is no state sum. It has no pieces, so in a finite chain it is 0."""
DEPARTURES = "(departures)"
"""The name of the term that is a queue's throughput."""
_MAX_DEGREE = 50
"""The highest power of n in a weight. Each power takes one more sum over the levels."""


class Piece(NamedTuple):
    """The sum of a weight times π, over the levels of one phase at which a condition holds."""

    phase: int
    weight: sp.Expr = sp.S.One
    condition: sp.Basic = sp.true

    @property
    def only_level(self) -> sp.Expr | None:
        """The level, if the condition names just one."""
        return _only_level(self.condition)

    def at(self, level: int) -> sp.Expr:
        """The weight of a level, which is 0 where the condition fails. It must have no counts."""
        only = self.only_level
        if not (holds_at(self.condition, level) if only is None else only == level):
            return sp.S.Zero
        value = self.weight.xreplace({LEVEL: sp.Integer(level)})
        return exact(value, f"The value of a mean at n = {level}")

    def between_cuts(self, numbers: Mapping[sp.Symbol, int]) -> sp.Expr:
        """The weight near typical values of the level and the counts, as a formula with no kink."""
        return resolved(self.weight, numbers) if holds_for(self.condition, numbers) else sp.S.Zero

    def cuts(self, is_infinite: bool) -> Cuts:
        """The cuts of the weight and the condition. It is an error if there are none."""
        parts = {"set": self.condition, "mean of": self.weight}
        for kind, part in parts.items():
            if cuts_of(part) is not None:
                continue
            cause = f"The {kind} {brief(part)} never stops depending on n"
            if is_infinite:
                raise InputError(
                    f"{cause}, as far as can be seen. Give the queue a finite capacity."
                )
            raise NoClosedFormError(
                f"{cause} or on the capacity. For a formula, give the capacity a number."
            )
        cuts = joined(cuts_of(part) or {} for part in parts.values())
        check_depth(max(max(-offsets.start, offsets.stop) for offsets in cuts.values()))
        return cuts

    def far_weight(self) -> sp.Expr:
        """The weight in an infinite queue, above all the piece's cuts."""
        cuts = self.cuts(True)
        level = max(offsets.stop for offsets in cuts.values())
        return self.between_cuts({**dict.fromkeys(counts_in(cuts), 0), LEVEL: level})


StateSum: TypeAlias = tuple[Piece, ...]


@lru_cache(maxsize=1024)
def _only_level(condition: sp.Basic) -> sp.Expr | None:
    if not isinstance(condition, sp.Eq):
        return None
    rest, line = (condition.lhs - condition.rhs).as_independent(LEVEL, as_Add=True)
    return -rest * (line / LEVEL) if line in (LEVEL, -LEVEL) else None


def over(
    phases: Iterable[int], weight: sp.Expr = sp.S.One, condition: sp.Basic = sp.true
) -> StateSum:
    """A state sum that has the same weight and condition in each of some phases."""
    return tuple(Piece(phase, weight, condition) for phase in phases)


def at_level(phases: Iterable[int], level: sp.Expr) -> StateSum:
    """The probability of a level, within some phases. That of an infinite level is 0."""
    return () if level == sp.oo else over(phases, condition=sp.Eq(LEVEL, level, evaluate=False))


def of_set(conditions: Sequence[sp.Basic]) -> StateSum:
    """The probability of a set, given its condition on the level in each phase."""
    return tuple(Piece(j, condition=own) for j, own in enumerate(conditions) if own != sp.false)


def departures(queue: Rules) -> StateSum:
    """The rate at which a queue's level falls, in levels for each unit of time."""
    found = []
    for rule in queue.rules:
        lowest = -rule.step if rule.to_level is None else rule.to_level + 1
        if lowest > 0:
            condition = rule.when & (lowest <= LEVEL)
            found.append(Piece(rule.source, rule.fall() * rule.rate, condition))
    return tuple(found)


def substituted(mean: StateSum, values: Mapping[str, sp.Expr]) -> StateSum:
    """A state sum with some parameters replaced in its weights and conditions."""
    values = {name: value for name, value in values.items() if name != LEVEL.name}
    return tuple(
        p._replace(weight=substitute(p.weight, values), condition=substitute(p.condition, values))
        for p in mean
    )


def as_reward(mean: StateSum, states: Sequence[State]) -> Reward:
    """A state sum as a reward on the finite chain that has these states."""
    by_phase: dict[int, list[Piece]] = {}
    for piece in mean:
        by_phase.setdefault(piece.phase, []).append(piece)
    weights = (sp.Add(*(piece.at(n) for piece in by_phase.get(j, ()))) for n, j in states)
    return Reward.of(enumerate(weights), "a mean")


# Weights that can be summed


@lru_cache(maxsize=256)
def by_base(weight: sp.Expr) -> dict[sp.Expr, sp.Expr] | None:
    """Write a weight as a sum of polynomials in n times powers zⁿ, with one for each base z.

    The result is None if the weight has no such form.
    """
    found: dict[sp.Expr, sp.Expr] = {}
    if _MAX_DEGREE < degree_bound(weight, {LEVEL.name}) < float("inf"):
        return None
    for term in sp.Add.make_args(sp.expand(weight, power_base=False, log=False)):
        whole_base, polynomial = sp.S.One, sp.S.One
        for factor in sp.Mul.make_args(term):
            base, exponent = factor.as_base_exp()
            if exponent.has(LEVEL) and not base.has(LEVEL):
                slope = exponent.diff(LEVEL)
                whole_base *= base**slope
                factor = base ** exponent.xreplace({LEVEL: sp.S.Zero})
            polynomial *= factor
        if whole_base.has(LEVEL) or degree_bound(polynomial, {LEVEL.name}) > _MAX_DEGREE:
            return None
        found[whole_base] = found.get(whole_base, sp.S.Zero) + polynomial
    return {base: polynomial for base, polynomial in found.items() if polynomial != 0}


def summable(weight: sp.Expr) -> dict[sp.Expr, sp.Expr]:
    """The same as `by_base`, for a closed form, which is refused if the weight has no such form."""
    if (found := by_base(weight)) is None:
        raise NoClosedFormError(
            f"The mean of {brief(weight)} has no formula, since that is no polynomial in n or "
            "power z^n. For a formula, give the capacity a number."
        )
    return found


@lru_cache(maxsize=256)
def differences(polynomial: sp.Expr, start: sp.Expr, step: int = 1) -> list[sp.Expr]:
    """The forward differences of a polynomial in n at a level, from the zeroth on.

    By Newton's formula, its value i steps higher is the sum of the k-th difference times C(i, k).
    Unlike the coefficients of the powers of n, these are seldom negative for a positive weight.
    """
    degree = int(degree_bound(polynomial, {LEVEL.name}))
    row = [polynomial.xreplace({LEVEL: start + step * i}) for i in range(degree + 1)]
    found = []
    while row:
        found.append(sp.expand(row[0]))
        row = [after - before for before, after in pairwise(row)]
    return found
