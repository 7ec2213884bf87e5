"""Evaluating a *problem*, which is some outputs together with the laws of their inputs.

Points are passed as *columns*: one array for each uncertain input, in the order of the laws. They
are evaluated in *blocks*, which an executor can share among its workers.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import sympy as sp

from ..arithmetic.kinds import DOUBLE, Arithmetic
from ..arithmetic.precise import Array, precision
from ..core.arguments import Seed, generator
from ..core.errors import DomainError, LimitError
from ..core.parallel import SharedObject, run_blocks
from ..formulas.points import Points
from ..formulas.symbols import symbols_of
from ..laws import Law
from ..laws.logarithm import Basis
from .atoms import ExactAtAtoms
from .domain import Domain
from .double_range import overflow_in_words, underflow_warnings
from .outputs import Outputs
from .probes import may_change_sign

Columns = Sequence[Array]

MAX_VALUES = 100_000_000
"""The most values, outputs times points, that may be held at once as doubles. Precise numbers take
ten times the memory, so their limit is a tenth of this.
"""
_BLOCK_WORK = 5_000_000
"""The operations in one block of doubles, which take some tens of milliseconds."""
_PRECISE_BLOCK_WORK = 500_000
"""The operations in one block of precise numbers. They are fewer, since each is slower."""
_MAX_CANCELLATION = 100
"""In doubles, the terms that cancel in an output count as at most this many times its size. Worse
cancellation makes no more noise, because such values are recomputed precisely.
"""


@dataclass(frozen=True, eq=False)
class Problem:
    """Outputs, the laws of their inputs, and the domain in which they are defined.

    Calling a problem evaluates one block in this process. `evaluate` and `at` split many points
    into blocks, and can give them to an executor.
    """

    outputs: Outputs
    laws: dict[str, Law]
    domain: Domain
    fixed: Mapping[str, sp.Expr] = field(default_factory=dict)
    """The inputs that are not uncertain. They are already substituted in the outputs."""
    basis: Basis = "standard"
    """Whether the polynomial is in the inputs themselves or in their logarithms."""

    def points(self, columns: Columns, arithmetic: Arithmetic = DOUBLE) -> Points:
        """Attach the inputs' names to some columns. With no inputs there is one point."""
        size = len(columns[0]) if len(columns) else 1
        return Points(dict(zip(self.laws, columns, strict=True)), size, arithmetic)

    def __call__(self, columns: Columns, arithmetic: Arithmetic = DOUBLE) -> Array:
        """The outputs, with shape (outputs, points)."""
        points = self.points(columns, arithmetic)
        self.domain.require(points)
        values = self._evaluator.evaluate(points)
        finite = arithmetic.is_finite(values)
        if not finite.all():
            output, point = np.argwhere(~finite)[0]
            there = points.take(np.array([point]))
            if reason := self.outputs.why_infinite(output, there):
                raise DomainError(
                    f"Output '{self.outputs.names[output]}' is infinite{points.where(point)}, "
                    f"because {reason}. It has no statistics, so leave it out. For a time to a "
                    "set, ask for the chance of reaching the set instead."
                )
            overflows = arithmetic is DOUBLE and np.isinf(values[output, point])
            if overflows and (size := overflow_in_words(self.outputs, there, output)):
                raise DomainError(
                    f"Output '{self.outputs.names[output]}' is {size}. Ask for its logarithm or "
                    "its reciprocal."
                )
            raise DomainError(
                f"Output '{self.outputs.names[output]}' is {float(values[output, point])}"
                f"{points.where(point)}. "
                "Check for a rate of zero, or an argument outside a function's domain."
            )
        return values

    @cached_property
    def _evaluator(self) -> ExactAtAtoms:
        return ExactAtAtoms(self.outputs, self.laws)

    def block_size(self, total: int, arithmetic: Arithmetic = DOUBLE) -> int:
        """The number of points in a block.

        It depends on the model and the total alone, so that no executor can change a result.
        """
        if self.outputs.is_opaque:  # it may be slow, so leave 32 blocks to share
            return min(max(8, math.ceil(total / 32)), 8192)
        work = _BLOCK_WORK if arithmetic is DOUBLE else _PRECISE_BLOCK_WORK
        # A solver for large chains starts each point from the one before, so blocks have several.
        least = int(np.clip(total // 16, 4, 64)) if arithmetic is DOUBLE else 4
        return min(max(least, work // self.outputs.cost(arithmetic)), 16_384)

    def evaluate(
        self,
        columns: Callable[[int, int], Columns],
        total: int,
        executor: Executor | None,
        arithmetic: Arithmetic = DOUBLE,
    ) -> Array:
        """The outputs at `total` points, of which ``columns(start, stop)`` makes one block."""
        check_memory(len(self.outputs.names), total, arithmetic)
        self.outputs.prepare(executor)
        width = self.block_size(total, arithmetic)
        if executor is None and width >= total:
            return self(columns(0, total), arithmetic)
        shared, starts, bits = SharedObject(self), range(0, total, width), arithmetic.bits
        blocks = ((shared, columns(i, min(i + width, total)), arithmetic, bits) for i in starts)
        answers = run_blocks(_evaluate_block, blocks, len(starts), executor, "Evaluating")
        result = np.empty((0, total))
        for (names, values), start in zip(answers, starts, strict=True):
            if start == 0:
                self.outputs.names = names  # a function tells them only to whoever calls it
                check_memory(len(names), total, arithmetic)
                result = np.empty((len(names), total), dtype=arithmetic.dtype)
            result[:, start : start + width] = values
        return result

    def at(
        self, columns: Columns, executor: Executor | None, arithmetic: Arithmetic = DOUBLE
    ) -> Array:
        """The outputs at the given points."""
        size = len(columns[0])
        return self.evaluate(lambda i, j: [x[i:j] for x in columns], size, executor, arithmetic)

    def noise(self, magnitude: Array, arithmetic: Arithmetic = DOUBLE) -> Array:
        """The rounding error to expect in each output, given the size of its values."""
        scale = self.rounding_scale
        if arithmetic is DOUBLE:  # values that cancel more than this are recomputed
            scale = np.minimum(scale, _MAX_CANCELLATION * magnitude)
        return arithmetic.epsilon * (magnitude + scale) + arithmetic.underflow

    @property
    def centre(self) -> Points:
        """The single point at which every input has its typical value."""
        return self.points([np.array([law.typical]) for law in self.laws.values()])

    def underflow_warnings(self) -> list[str]:
        """A list with one warning if an output underflows at the `centre`, or else empty."""
        if self.outputs.is_opaque:
            return []
        return underflow_warnings(self.outputs, self.centre, self._evaluator.evaluate(self.centre))

    @cached_property
    def rounding_scale(self) -> Array | float:
        """The size of the terms that cancel in each output, in the middle of the inputs."""
        return self.outputs.rounding_scale(self.centre)

    @cached_property
    def cost(self) -> int:
        """The outputs' cost in doubles, in the middle of the inputs."""
        return self.outputs.cost(DOUBLE, self.centre)

    def kinks(self, digits: int = 16) -> list[sp.Expr]:
        """Formulas of the inputs that may pass through zero, where the outputs are not smooth."""
        known = (f for f in self.outputs.kinks() if symbols_of([f]).keys() <= self.laws.keys())
        # Nothing lies between an input's atoms, so it has no use for smoothness.
        continuous = {name for name, law in self.laws.items() if law.atoms is None}
        crossed = (f for f in known if symbols_of([f]).keys() & continuous)
        reached = (f for f in crossed if may_change_sign(f, self.laws, digits))
        return sorted(reached, key=sp.default_sort_key)

    def sample(self, uniform: Array) -> list[Array]:
        """Map points of the unit cube, with shape (points, inputs), to columns by the quantiles."""
        inside = np.clip(uniform, 2.0**-60, 1 - 2.0**-53)
        return [law.quantile(u) for law, u in zip(self.laws.values(), inside.T, strict=True)]

    def quasi_random(self, size: int, rng: Seed) -> list[Array]:
        """A scrambled Sobol' design of at least `size` points, less any outside the domain."""
        columns = self.sample(sobol_points(len(self.laws), size, rng))
        inside = self.domain.admits(self.points(columns))
        return [x[inside] for x in columns]


def sobol_points(inputs: int, size: int, rng: Seed = None) -> Array:
    """At least `size` scrambled Sobol' points of the unit cube. Without `rng` they never vary."""
    from scipy.stats import qmc

    engine = qmc.Sobol(inputs, bits=52, rng=generator(0 if rng is None else rng))
    return np.asarray(engine.random_base2(math.ceil(math.log2(size))))


def _evaluate_block(
    shared: SharedObject[Problem], columns: Columns, arithmetic: Arithmetic, bits: int
) -> tuple[tuple[str, ...], Array]:
    with precision(bits):
        values = shared.content(columns, arithmetic)
    return shared.content.outputs.names, values


def check_memory(outputs: int, points: int, arithmetic: Arithmetic = DOUBLE) -> None:
    """Refuse to hold more values than the limit.

    A point counts as at least five values, to allow for the memory of its inputs.
    """
    most = MAX_VALUES if arithmetic is DOUBLE else MAX_VALUES // 10
    if max(outputs, 5) * points > most:
        raise LimitError(
            f"{points:,} points for {max(outputs, 1):,} outputs is more than the limit of "
            f"{most // 5:,} points or {most:,} values. Use fewer nodes or outputs, or "
            'method = "sparse".'
        )
