"""A *state sum*: the long-run mean of a function of the state, in a queue of any length.

Such a queue has too many states to give each a weight. So a state sum is a list of *pieces*, each
of which sums π over a simple range of levels within one phase.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Literal, NamedTuple, TypeAlias

import sympy as sp

from ...core.errors import InputError, NoClosedFormError
from ...core.messages import brief
from ...formulas.exact import exact
from ...formulas.symbols import substitute
from ...markov.quantities.rewards import Reward
from .depths import LEVEL, check_depth, depths_of, holds_at
from .rules import State


class Piece(NamedTuple):
    """A weight times the sum of π, or of n·π, over some levels within one phase."""

    kind: Literal["at", "from", "moment", "top", "any", "set", "each"]
    """Which levels are summed, and so what `level` means.

    - "at": π at the level.
    - "from": the sum of π from the level up.
    - "moment": the sum of n·π from the level up.
    - "top": π at so many levels below the capacity.
    - "any": π at n plus the level, for a general n.
    - "set": the sum of π where the condition holds. The level is the sum of the condition's depths.
    - "each": the same, but the weight or the condition never stops depending on n. It has a value
      at every capacity, but no formula.
    """
    level: int
    phase: int
    weight: sp.Expr = sp.S.One
    condition: sp.Basic = sp.true


StateSum: TypeAlias = tuple[Piece, ...]


def over(kind: Literal["from", "moment", "top"], phases: Iterable[int], level: int = 0) -> StateSum:
    """A state sum that has the same piece, with the weight 1, in each of some phases."""
    return tuple(Piece(kind, level, phase) for phase in phases)


def of_state(state: State) -> StateSum:
    """The probability of one state. A negative level counts down from the capacity, which is −1."""
    level, phase = state
    return (Piece("at", level, phase) if level >= 0 else Piece("top", -1 - level, phase),)


def of_set(conditions: Sequence[sp.Basic], capacity: sp.Expr) -> StateSum:
    """The probability of a set, given its condition on the level in each phase."""
    pieces: list[Piece] = []
    for phase, condition in enumerate(conditions):
        depths = depths_of(condition, capacity)
        if depths is None and capacity.is_Symbol:
            pieces.append(Piece("each", 0, phase, condition=condition))
            continue
        if depths is None:
            raise InputError(
                "this never stops depending on n, as far as can be seen. Give the queue a finite "
                "capacity."
            )
        check_depth(max(depths))
        whole = Piece("set", sum(depths), phase, condition=condition)
        # In a short queue the two ends overlap, and only the condition itself is right.
        pieces += [whole] if depths.top else apart(whole, capacity)
    return tuple(pieces)


def apart(piece: Piece, capacity: sp.Expr) -> list[Piece]:
    """Split a "set" piece into simpler ones, for a capacity that keeps the two ends apart."""
    if piece.kind == "each":
        is_set = piece.condition != sp.true
        what = f"set {brief(piece.condition)}" if is_set else f"mean of {brief(piece.weight)}"
        raise NoClosedFormError(
            f"The {what} never stops depending on n or on the capacity. For a formula, give "
            "the capacity a number."
        )
    depths = depths_of(piece.condition, capacity)
    if piece.kind != "set" or depths is None:
        return [piece]
    (_, _, phase, weight, condition), last = piece, sum(depths)
    own = substitute(condition, {str(capacity): sp.Integer(last)})
    holds = [holds_at(own, n) for n in range(last + 1)]
    start, is_between = depths.bottom, holds[depths.bottom]
    while is_between and start and holds[start - 1]:
        start -= 1
    pieces = [Piece("at", n, phase, weight) for n in range(start) if holds[n]]
    pieces += [Piece("from", start, phase, weight)] * is_between
    return pieces + [
        Piece("top", depth, phase, weight * (holds[last - depth] - is_between))
        for depth in range(depths.top)
        if holds[last - depth] != is_between
    ]


def substituted(mean: StateSum, values: Mapping[str, sp.Expr]) -> StateSum:
    """A state sum with some parameters replaced in its weights and conditions."""
    return tuple(
        p._replace(weight=substitute(p.weight, values), condition=substitute(p.condition, values))
        for p in mean
    )


def multiple(piece: Piece, state: State, capacity: float) -> int:
    """How many times a piece counts a state.

    Its condition must no longer have the capacity's symbol.
    """
    level, phase = state
    if phase != piece.phase:
        return 0
    if piece.kind in ("set", "each"):
        return int(holds_at(piece.condition, level))
    if piece.kind in ("at", "top"):
        return int(level == (piece.level if piece.kind == "at" else capacity - piece.level))
    return (level >= piece.level) * (level if piece.kind == "moment" else 1)


def as_reward(mean: StateSum, states: Sequence[State], capacity: float) -> Reward:
    """A state sum as a reward on the finite chain that has these states."""

    def weight(state: State) -> sp.Expr:
        parts = (piece.weight * k for piece in mean if (k := multiple(piece, state, capacity)))
        total = sp.Add(*parts).xreplace({LEVEL: sp.Integer(state[0])})
        return exact(total, f"The value of a mean at n = {state[0]}")

    return Reward.of(enumerate(map(weight, states)), "a mean")
