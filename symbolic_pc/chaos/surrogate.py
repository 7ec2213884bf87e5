"""A *surrogate*: the polynomial Σ c_α·Ψ_α(X) that stands in for a model, and how it was fitted."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..arithmetic.kinds import DOUBLE, MPFR, Arithmetic, arithmetic_for
from ..arithmetic.precise import Array, bits_for, elementwise, precision, real
from ..core.errors import InputError
from ..core.messages import suggestion
from ..core.pickling import DropsCache, ReadOnlyArrays
from ..formulas.exact import exact
from ..formulas.points import Points, broadcast, named_values
from ..laws import Law
from ..laws.logarithm import Basis
from ..models.outputs import unbounded_ranges
from ..models.problem import Problem
from ..polynomials.axis import Axis
from ..polynomials.basis import sum_series
from .task import Design

GUARD_DIGITS = 20
"""The digits that an expansion in high precision carries beyond those asked for."""


def working_precision(digits: int | None) -> AbstractContextManager[object]:
    """The precision at which an expansion of this many digits is kept and used."""
    return precision(bits_for((digits or 0) + GUARD_DIGITS))


@dataclass(frozen=True, eq=False, repr=False)
class Surrogate(DropsCache, ReadOnlyArrays):
    """A fitted polynomial for each output. `Expansion` describes the fields that users see."""

    outputs: tuple[str, ...]
    inputs: tuple[str, ...]
    laws: tuple[Law, ...]
    coefficients: Array
    multi_indices: Array
    error: Array
    method: str
    evaluations: int
    warnings: tuple[str, ...]
    digits: int | None
    nodes: tuple[int, ...] | None
    tolerance: float | None
    fixed: Mapping[str, float]
    """The values of the inputs that were not uncertain."""
    basis: Basis = "standard"
    model_shape: Array | None = None
    """From a file of format 1: the model's skewness and kurtosis on the fit's grid."""
    saved_ranges: Array | None = None
    problem: Problem | None = None
    """None if the surrogate was loaded, or fitted to data."""
    design: Design = field(default_factory=Design)

    @property
    def arithmetic(self) -> Arithmetic:
        return arithmetic_for(self.digits)

    @cached_property
    def axes(self) -> list[Axis]:
        with working_precision(self.digits):
            return [Axis(law, self.arithmetic, self.basis) for law in self.laws]

    def only(self, rows: list[int], problem: Problem) -> Surrogate:
        """The polynomials of some outputs, which are those of a smaller problem."""
        return replace(
            self,
            outputs=problem.outputs.names,
            coefficients=self.coefficients[rows],
            error=self.error[rows],
            problem=problem,
            design=Design(),
        )

    def ranges(self) -> Array:
        """Bounds that the model's outputs keep, with shape (2, outputs)."""
        if self.problem is not None:
            return self.problem.outputs.ranges()
        unbounded = unbounded_ranges(len(self.outputs))
        return unbounded if self.saved_ranges is None else self.saved_ranges

    def evaluate(self, arguments: Sequence[object]) -> Array:
        """The polynomials at points given as `Expansion.__call__` takes them, outputs last."""
        given = named_values(arguments, self.inputs, self.fixed)
        points, shape = broadcast(given, self.inputs)
        self._check_others(given)
        with working_precision(self.digits), np.errstate(invalid="ignore", divide="ignore"):
            if self.arithmetic is not DOUBLE:  # a decimal must not pass through a double
                columns = {name: _precise_column(given[name], shape) for name in self.inputs}
                points = Points(columns, points.size, MPFR)
            coefficients = self.arithmetic.array(self.coefficients)
            values = sum_series(self.axes, self.multi_indices, coefficients, points)
            return self.arithmetic.export(values.T.reshape(*shape, len(self.outputs)))

    def _check_others(self, given: Mapping[str, object]) -> None:
        """A fixed input may be named too, but only with the value that it had."""
        for name in given.keys() - set(self.inputs):
            if name not in self.fixed:
                raise InputError(
                    f"'{name}' is not an uncertain input.{suggestion(name, self.inputs)}"
                )
            if not np.allclose(np.asarray(given[name], dtype=float), self.fixed[name], 1e-12, 0):
                raise InputError(
                    f"The expansion was made with {name} = {self.fixed[name]:g}, and cannot "
                    "vary it."
                )


def _precise_column(values: object, shape: tuple[int, ...]) -> Array:
    numbers = elementwise(lambda x: real(exact(x, "A value")), values)
    return np.broadcast_to(numbers, shape).ravel()
