"""Cutting an input's core into *pieces*, on each of which the model has no kink in that input.

A `Choice` takes one of two branches by the sign of its *switch*, and bisection finds where the
switches may change sign. A *sliver* is left around each such place, so narrow that its mass is
negligible.
"""

from __future__ import annotations

from typing import NamedTuple

import sympy as sp

from ...arithmetic.balls import Ball, balls, log_size
from ...models.choices import Choice, switches_in
from ...models.equations import Equations, Unprovable
from .axes import Axis
from .evaluation import Decisions, InBalls
from .statement import Statement

_MAX_UNDECIDED = 600
"""The most intervals that bisection follows at once. It ends the search if a switch is zero over a
whole range, where their number would double at every step.
"""


class Piece(NamedTuple):
    start: Ball
    stop: Ball
    decisions: Decisions | None
    """The branch that each choice takes on this piece, or None if the piece is a sliver."""


def pieces_of(
    statement: Statement, axis: Axis, core: tuple[Ball, Ball], log_width: float
) -> list[Piece]:
    """The pieces of a core, from left to right. Slivers are about exp(`log_width`) wide."""
    choices = switches_in(axis.name, (f for case in statement.cases for f in case.formulas()))
    pending, found = [core], []
    while pending:
        places = {axis.name: (axis.chart, balls(start.union(stop) for start, stop in pending))}
        evaluate = InBalls(Equations(()), places)
        switches = {choice: evaluate(choice.args[0]) for choice in choices}
        undecided = []
        for k, (start, stop) in enumerate(pending):
            decisions = {choice: _decided(choice, values[k]) for choice, values in switches.items()}
            if None not in decisions.values():
                found.append(Piece(start, stop, decisions))
            elif log_size(stop - start) < log_width:
                found.append(Piece(start, stop, None))
            else:
                middle = ((start + stop) / 2).mid()
                undecided += [(start, middle), (middle, stop)]
        if len(undecided) > _MAX_UNDECIDED:
            raise Unprovable(f"the kinks in {axis.name} could not be told apart")
        pending = undecided
    merged: list[Piece] = []
    for piece in sorted(found, key=lambda piece: piece.start):
        joins = bool(merged) and merged[-1].decisions == piece.decisions
        merged.append(piece._replace(start=merged.pop().start) if joins else piece)
    return merged


def _decided(choice: sp.Expr, switch: Ball) -> sp.Expr | None:
    if isinstance(choice, Choice):
        return choice.args[1] if switch > 0 else choice.args[2] if switch < 0 else None
    whole = switch.floor().unique_fmpz() if switch.is_finite() else None
    return None if whole is None else sp.Integer(int(whole))
