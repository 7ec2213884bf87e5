"""A *task*: a statement, what is asked of it, and the means that are allowed."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass

import sympy as sp
from flint import arb

from ...arithmetic.balls import Ball
from ..statistics import Request
from .cuts import Cut
from .statement import Statement


@dataclass(frozen=True)
class Task:
    """What stays the same from one attempt to the next."""

    statement: Statement
    inputs: tuple[str, ...]
    origins: dict[str, sp.Expr | None]
    """Of the inputs that are expanded in a logarithm."""
    cuts: Sequence[Cut]
    request: Request
    most_points: int
    executor: Executor | None

    def degree(self, name: str) -> int:
        return self.request.degrees[self.inputs.index(name)]

    def norm(self, name: str) -> Ball:
        """A bound on the norms of an input's polynomials, under its law as it is cut."""
        return sum((cut.odds for cut in self.cuts if cut.name == name), arb(1)).sqrt()
