"""What every fitting method shares: its task, its result, and the scaling of values."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..arithmetic.kinds import Arithmetic
from ..arithmetic.precise import Array
from ..core.errors import MomentError
from ..models.problem import Columns, Problem
from ..polynomials.axis import Axis, Rule
from ..polynomials.basis import basis_indices

NOISE_FACTOR = 16
"""An output is constant if it moves by less than this many roundings."""
_ROUNDINGS_IN_A_FIT = 8
"""What a projection adds to the rounding of the values, at the degrees in common use."""
_WILD_VARIANCE = 4
"""An error is normally relative to the fit's own sd. If the fit has this many times the model's
variance, that would flatter it, so the model's sd is used.
"""

ROUNDING_SHORTFALL = "rounding in the model's values is larger than that"


def refusal(error: Exception, what: str = "a finer grid") -> str:
    """The reason that a fit gives for stopping, when its next step raised an error."""
    return f"{what} was refused. {str(error).rstrip('.')}"


@dataclass(frozen=True, eq=False)
class Design:
    """Where the model was evaluated: what `verify` needs to repeat a fit."""

    nodes: tuple[int, ...] = ()
    """The number of nodes along each input, if the points are a tensor grid."""
    rules: tuple[Rule, ...] = ()
    """The grid's rule for each input, if those are the Gauss rules of the basis."""
    points: tuple[Array, ...] = ()
    """A regression's points, one array for each input."""
    weights: Array | None = None
    """The weight of each point in a regression, or None if they are equal."""


@dataclass(frozen=True, eq=False)
class Fit:
    """Coefficients with shape (outputs, terms), and the multi-indices of those terms."""

    coefficients: Array
    indices: Array
    error: Array
    """The estimated L2 error of each output, relative to its standard deviation."""
    design: Design = field(default_factory=Design)
    shortfall: str = ""
    """Why a tolerance was not reached."""
    method: str = ""
    """The method that was used, if it is not the one that the settings name."""


@dataclass(eq=False)
class Task:
    """A problem that is being fitted, with its axes and a count of the model's evaluations."""

    problem: Problem
    executor: Executor | None
    arithmetic: Arithmetic
    budget: int
    evaluations: int = 0
    is_asked: bool = True
    """False if the user gave neither a degree nor a tolerance, and so wants mainly statistics."""

    def __post_init__(self) -> None:
        self.axes = [
            Axis(law, self.arithmetic, self.problem.basis) for law in self.problem.laws.values()
        ]

    def at(self, columns: Columns) -> Array:
        """The outputs at some points, which are counted."""
        self.evaluations += len(columns[0])
        return self.problem.at(columns, self.executor, self.arithmetic)

    def basis(self, degree: int) -> Array:
        """The multi-indices of the basis of a total degree."""
        return basis_indices(self.problem.laws.values(), degree)

    @property
    def continuous(self) -> Array:
        """Whether each input has a density. A discrete input always has its values for nodes."""
        return np.array([axis.atoms is None for axis in self.axes], dtype=bool)

    @cached_property
    def conditioning(self) -> float:
        """The most by which any input magnifies the rounding of its nodes."""
        return max((axis.conditioning for axis in self.axes), default=0)

    @property
    def over_budget(self) -> str:
        """The reason that a fit gives for stopping when it has run out of evaluations."""
        return f"the limit of {self.budget:,} evaluations was reached"

    def obstacle(self, i: int, nodes: int, stretch: int = 1) -> str:
        """Why input i cannot have so many nodes, if it cannot. `stretch` multiplies the limit."""
        name, axis = list(self.problem.laws)[i], self.axes[i]
        if axis.atoms is not None:
            return "" if nodes <= axis.atoms else f"{name} has only {axis.atoms} values"
        if nodes > axis.max_nodes * stretch:
            return (
                f"{name} has reached {axis.max_nodes} nodes, which suggests a kink or a pole nearby"
            )
        try:
            rule = axis.rule(nodes)
        except MomentError:
            return f"the law of {name} lacks the moments for more nodes"
        return self.problem.domain.obstacle(name, rule.nodes)

    def most_nodes(self, i: int, wanted: int, least: int, stretch: int = 1) -> int:
        """The most nodes up to `wanted` that input i allows, but at least `least`.

        A discrete input has one for each of its values.
        """
        if (atoms := self.axes[i].atoms) is not None:
            return atoms
        allowed = (n for n in range(wanted, least, -1) if not self.obstacle(i, n, stretch))
        return next(allowed, least)


@dataclass(frozen=True, eq=False)
class Scaling:
    """The shift and unit with which values are fitted, as (y − offset)/unit.

    Without them, squares could underflow, and a small variation be lost beside a large mean.
    """

    task: Task
    offset: Array
    unit: Array
    noise: Array
    """The rounding error of the scaled values."""
    constant: Array
    """Whether each output moves by no more than its rounding."""

    @staticmethod
    def of(task: Task, values: Array, reference: int) -> Scaling:
        """The scaling for some values. Column `reference` is at a point near the inputs' middle."""
        offset = values[:, reference].copy()
        spread = np.maximum(values.max(axis=1) - offset, offset - values.min(axis=1))
        noise = task.problem.noise(abs(offset), task.arithmetic)
        constant = spread <= NOISE_FACTOR * noise
        unit = np.where(constant, abs(offset) + 1, spread)
        return Scaling(task, offset, unit, (noise / unit).astype(float), constant)

    def scaled(self, values: Array, out: Array | None = None) -> Array:
        result: Array = np.subtract(values, self.offset[:, None], out=out)
        result /= self.unit[:, None]
        return result

    def relative(self, error: Array, variance: Array) -> Array:
        """An error in scaled units, as a share of the sd of the fit and the error together."""
        with np.errstate(invalid="ignore", divide="ignore"):
            share = np.fmin(error / np.hypot(np.sqrt(variance), error), 1)
        return np.where(self.constant | (error == 0), 0, share)

    def floor(self, variance: Array) -> Array:
        """The error that rounding alone leaves, in scaled units."""
        roundings = _ROUNDINGS_IN_A_FIT + self.task.conditioning
        return 2 * self.noise + float(self.task.arithmetic.epsilon) * roundings * np.sqrt(variance)

    def finish(
        self, scaled: Array, indices: Array, error: Array, sampled: Array | None = None
    ) -> Fit:
        """The fit in the outputs' own units. `sampled` is the model's variance, if measured."""
        arithmetic, squares = self.task.arithmetic, (scaled[:, 1:] ** 2).sum(axis=1)
        coefficients = scaled * self.unit[:, None]
        coefficients[:, 0] += self.offset
        # Indices of rounding noise would look like real ones.
        only_noise = 4 * self.noise + NOISE_FACTOR * float(arithmetic.epsilon) * error
        coefficients[self.constant | (arithmetic.sqrt(squares) <= only_noise), 1:] *= 0
        variance = squares.astype(float)
        relative = self.relative(np.hypot(error, self.floor(variance)), variance)
        if sampled is not None:
            wild = ~self.constant & (sampled > 0) & (_WILD_VARIANCE * sampled < variance)
            relative[wild] = np.maximum(relative[wild], error[wild] / np.sqrt(sampled[wild]))
        return Fit(coefficients, indices, relative)
