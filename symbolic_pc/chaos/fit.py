"""What every fitting method shares: its task, its result, and the scaling of values."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..arithmetic.precise import Array, epsilon, is_precise, sqrt
from ..core.errors import MomentError
from ..models.problem import Columns, Problem
from ..polynomials.axis import Axis, Rule

# An output is constant if it moves by less than this many roundings.
NOISE_FACTOR = 16


@dataclass(frozen=True, eq=False)
class Design:
    """Where the model was evaluated: what `verify` needs to repeat a fit."""

    rules: tuple[Rule, ...] = ()
    """A tensor grid's rule for each input."""
    points: tuple[Array, ...] = ()
    """A regression's points, one array for each input."""


@dataclass(frozen=True, eq=False)
class Fit:
    coefficients: Array
    indices: Array
    error: Array
    """The estimated L2 error of each output, relative to its standard deviation."""
    design: Design = field(default_factory=Design)
    shortfall: str = ""
    """Why a tolerance was not reached."""
    model_shape: Array | None = None
    """The skewness and kurtosis of the model itself on the fit's grid, with shape (2, outputs)."""


@dataclass(eq=False)
class Task:
    """A model on its way to an expansion, with a count of its evaluations."""

    model: Problem
    executor: Executor | None
    precise: bool
    budget: int
    evaluations: int = 0

    def __post_init__(self) -> None:
        self.axes = [Axis(law, self.precise) for law in self.model.laws.values()]

    def at(self, columns: Columns) -> Array:
        self.evaluations += len(columns[0])
        return self.model.at(columns, self.executor, self.precise)

    @cached_property
    def conditioning(self) -> float:
        return max((axis.conditioning for axis in self.axes), default=0)

    @property
    def over_budget(self) -> str:
        return f"the limit of {self.budget:,} evaluations was reached"

    def obstacle(self, i: int, nodes: int, stretch: int = 1) -> str:
        """Why input i cannot have a rule of this many nodes, if it cannot."""
        name = list(self.model.laws)[i]
        if nodes > self.axes[i].max_nodes * stretch:
            return f"{name} has reached {self.axes[i].max_nodes} nodes, which suggests a kink or a pole nearby"
        try:
            rule = self.axes[i].rule(nodes)
        except MomentError:
            return f"the law of {name} lacks the moments for more nodes"
        return self.model.domain.obstacle(name, rule.nodes)

    def most_nodes(self, i: int, wanted: int, least: int, stretch: int = 1) -> int:
        return next(
            (n for n in range(wanted, least, -1) if not self.obstacle(i, n, stretch)), least
        )


@dataclass(frozen=True, eq=False)
class Scaling:
    """Values are fitted as (y − offset)/unit, so that squares neither underflow nor drown in the mean."""

    offset: Array
    unit: Array
    noise: Array
    """The rounding error of the scaled values."""
    constant: Array

    @staticmethod
    def of(task: Task, values: Array, reference: int) -> Scaling:
        """`reference` is a point near the middle of the inputs."""
        offset = values[:, reference].copy()
        spread = np.maximum(values.max(axis=1) - offset, offset - values.min(axis=1))
        noise = task.model.noise(abs(offset))
        constant = spread <= NOISE_FACTOR * noise
        unit = np.where(constant, abs(offset) + 1, spread)
        return Scaling(offset, unit, (noise / unit).astype(float), constant)

    def scaled(self, values: Array, out: Array | None = None) -> Array:
        result: Array = np.subtract(values, self.offset[:, None], out=out)
        result /= self.unit[:, None]
        return result

    def relative(self, error: Array, variance: Array) -> Array:
        """An error in scaled units as a share of the standard deviation, the missing part included."""
        with np.errstate(invalid="ignore", divide="ignore"):
            share = np.fmin(error / np.hypot(np.sqrt(variance), error), 1)
        return np.where(self.constant | (error == 0), 0, share)

    def floor(self, task: Task, variance: Array) -> Array:
        """The error that rounding alone leaves, in scaled units."""
        return 2 * self.noise + float(epsilon(task.precise)) * (8 + task.conditioning) * np.sqrt(
            variance
        )

    def finish(
        self, task: Task, scaled: Array, indices: Array, error: Array, sampled: Array | None = None
    ) -> Fit:
        """Undo the scaling. `sampled` is the model's own variance, which a wild fit can far exceed."""
        variance = variance_of(scaled)
        coefficients = scaled * self.unit[:, None]
        coefficients[:, 0] += self.offset
        # Indices of rounding noise would look like real ones.
        floor = 4 * self.noise + NOISE_FACTOR * float(epsilon(task.precise)) * error
        empty = self.constant | (sqrt((scaled[:, 1:] ** 2).sum(axis=1)) <= floor)
        coefficients[empty, 1:] *= 0
        relative = self.relative(np.hypot(error, self.floor(task, variance)), variance)
        if sampled is not None:
            wild = ~self.constant & (4 * sampled > 0) & (4 * sampled < variance)
            relative[wild] = np.maximum(relative[wild], error[wild] / np.sqrt(sampled[wild]))
        return Fit(coefficients, indices, relative)


def variance_of(scaled: Array) -> Array:
    squares = (scaled[:, 1:] ** 2).sum(axis=1)
    return np.asarray(squares.astype(float) if is_precise(scaled) else squares)
