"""Evaluating a problem in high precision, for the check's integrals."""

from __future__ import annotations

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass

from ...arithmetic.kinds import MPFR
from ...arithmetic.precise import Array
from ...core.errors import MomentError
from ...models.problem import Columns, Problem
from .polynomials import ReferenceAxis

MAX_NODES = 200
"""Along one input. A smooth model seldom needs so many, and the rules grow dear to build."""


@dataclass(eq=False)
class Evaluator:
    """A problem, by its independent route if it has one, and a reference axis for each input."""

    problem: Problem
    axes: list[ReferenceAxis]
    """Those whose polynomials are the expansion's."""
    rules: list[ReferenceAxis]
    """Those whose Gauss rules are used. A wide law's may be in its logarithm, in any basis."""
    executor: Executor | None
    offset: Array
    """The outputs near the middle of the inputs. Powers are taken about it, so as not to cancel."""
    spread: Array
    """Roughly the outputs' standard deviations."""
    noise: Array
    """The rounding error to expect in each output."""
    exists: Array
    """Which moments do, with shape (4, outputs)."""
    evaluations: int = 0
    """The points that count against the budget so far."""

    @property
    def output_count(self) -> int:
        """The number of outputs."""
        return len(self.offset)

    def at(self, columns: Columns) -> Array:
        """The outputs less their offset, with shape (outputs, points)."""
        self.evaluations += len(columns[0])
        return self.problem.at(columns, self.executor, MPFR) - self.offset[:, None]

    def obstacle(self, i: int, n: int) -> str:
        """Why input i cannot have a Gauss rule of n nodes, or blank if it can."""
        name = list(self.problem.laws)[i]
        if self.axes[i].atoms is not None:
            return ""
        if n > MAX_NODES:
            return (
                f"{name} has reached {MAX_NODES} nodes; the model may have a kink or a pole nearby"
            )
        axis = self.rules[i]
        try:
            nodes = axis.to_input(axis.rule(n)[0])
        except MomentError:
            return f"the law of {name} lacks the moments for more nodes"
        return self.problem.domain.obstacle(name, nodes)

    def node_counts(self, counts: Sequence[int]) -> list[int]:
        """The nodes that the inputs have when rules of these sizes are asked for."""
        return [axis.node_count(n) for axis, n in zip(self.axes, counts, strict=True)]

    @property
    def combinations(self) -> int:
        """Of the inputs' atoms. Every grid holds each of them."""
        return math.prod(axis.node_count(1) for axis in self.axes)

    def most_points(self, values: int) -> int:
        """The points that give this many values. As in `check_memory`, each costs at least five."""
        return values // max(5, self.output_count)
