"""A polynomial chaos expansion, Y ≈ Σ c_α·Ψ_α(X), and the statistics that its coefficients give."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..arithmetic.precise import (
    Array,
    bits_for,
    elementwise,
    export,
    full,
    precision,
    real,
    reals,
    sqrt,
)
from ..chaos.fit import Design
from ..core.errors import InputError, MomentError, listing, suggestion, warn
from ..core.files import PathLike, write_files
from ..core.pickling import DropsCache
from ..formulas.exact import exact
from ..formulas.points import broadcast, named_values
from ..laws import Law
from ..models.problem import Problem
from ..polynomials.axis import Axis
from ..polynomials.basis import surrogate
from . import moments
from .sobol import SobolIndices
from .tables import moments_table, sobol_tables

GUARD_DIGITS = 20


@dataclass(frozen=True, eq=False, repr=False)
class Expansion(DropsCache):
    """The result of `expand`. Statistics have shape (outputs,), and those that are undefined are NaN."""

    outputs: tuple[str, ...]
    inputs: tuple[str, ...]
    laws: tuple[Law, ...]
    coefficients: Array
    """Of orthonormal polynomials, with shape (outputs, terms)."""
    multi_indices: Array
    """The degree of each term in each input, with shape (terms, inputs)."""
    error: Array
    """The estimated L2 error of each output, relative to its standard deviation."""
    method: str
    evaluations: int
    warnings: tuple[str, ...] = ()
    digits: int | None = None
    nodes: tuple[int, ...] | None = None
    """Along each input, if the fit was on a tensor grid."""
    tolerance: float | None = None
    """What the degree was chosen to reach, or None if it was given."""
    _model: Problem | None = None
    _design: Design = field(default_factory=Design)
    _model_shape: Array | None = None
    _fixed: Mapping[str, float] = field(default_factory=dict)

    @property
    def degree(self) -> int:
        return int(self.multi_indices.sum(axis=1).max())

    def _working(self) -> Any:
        return precision(bits_for((self.digits or 0) + GUARD_DIGITS))

    def _result(self, compute: Callable[[], Array]) -> Array:
        with self._working(), np.errstate(invalid="ignore", divide="ignore"):
            values = compute()
            return export(reals(values) if self.digits else values)

    @cached_property
    def _axes(self) -> list[Axis]:
        with self._working():
            return [Axis(law, self.digits is not None) for law in self.laws]

    @cached_property
    def _standardised(self) -> tuple[Array, Array]:
        """The standard deviations, and the coefficients of the outputs scaled to mean 0 and variance 1."""
        with self._working(), np.errstate(invalid="ignore"):
            varying = (
                reals(self.coefficients)
                if self.digits
                else np.array(self.coefficients, dtype=float)
            )
            varying[:, 0] *= 0
            unit = abs(varying).max(
                axis=1, keepdims=True
            )  # squares of tiny probabilities would underflow
            varying = varying / unit
            norm = sqrt((varying * varying).sum(axis=1, keepdims=True))
            return np.where(unit == 0, unit, unit * norm)[:, 0], varying / norm

    @cached_property
    def mean(self) -> Array:
        return self._result(lambda: self.coefficients[:, 0])

    @cached_property
    def sd(self) -> Array:
        return self._result(lambda: self._standardised[0])

    @cached_property
    def variance(self) -> Array:
        return self._result(lambda: self._standardised[0] ** 2)

    @cached_property
    def covariance(self) -> Array:
        """Between outputs, with shape (outputs, outputs)."""
        with self._working():
            varying = reals(self.coefficients[:, 1:]) if self.digits else self.coefficients[:, 1:]
        return self._result(lambda: varying @ varying.T)

    @cached_property
    def skewness(self) -> Array:
        return self._result(lambda: self._shape[0].skewness)

    @cached_property
    def kurtosis(self) -> Array:
        """3 for a normal law."""
        return self._result(lambda: self._shape[0].kurtosis)

    @property
    def moment_method(self) -> str:
        """How skewness and kurtosis were found: "exact" for the expansion, or the way they were estimated."""
        return self._shape[0].method

    @cached_property
    def _shape(self) -> tuple[moments.Shape, list[str]]:
        sd, standard = self._standardised
        varies = np.flatnonzero(sd != 0)
        messages: list[str] = []
        with self._working():
            result, method = full((2, len(sd)), np.nan, self.digits is not None), moments.EXACT
            try:
                if varies.size:
                    shape, messages = self._shape_of(varies, standard[varies])
                    result[:, varies], method = shape[:2], shape.method
            except MomentError as error:
                messages = [f"Skewness and kurtosis are undefined at this degree. {error}"]
        for message in messages:
            warn(message)
        return moments.Shape(result[0], result[1], method), messages

    def _shape_of(self, rows: Array, standard: Array) -> tuple[moments.Shape, list[str]]:
        # Under an unbounded law, a polynomial that is close in L2 can be far off in its fourth power.
        risk = self.error[rows] * moments.tail_gain(self._axes, self.multi_indices)
        distorted = self.tolerance is not None and risk.max() > max(1e-3, 10 * self.error.max())
        shape = None if distorted else moments.exact_shape(self._axes, self.multi_indices, standard)
        if shape is None and self._model_shape is not None:
            skewness, kurtosis = self._model_shape[:, rows]
            return moments.Shape(
                skewness, kurtosis, "estimated by Gauss quadrature of the model"
            ), []
        if shape is None:
            return moments.sampled_shape(self._axes, self.multi_indices, standard), []
        wild = rows[(risk > 0.3) & (risk > 4 * self.error[rows])]
        message = (
            f"The skewness and kurtosis of {listing(self.outputs[i] for i in wild)} are those of the polynomial, "
            "and may be far from the model's, because its tails dominate them. Give a tolerance, or use verify."
        )
        return shape, [message] if wild.size else []

    @cached_property
    def sobol(self) -> SobolIndices:
        return SobolIndices(self.inputs, self.multi_indices > 0, self._share)

    def _share(self, selections: Array) -> Array:
        standard = self._standardised[1]
        return self._result(lambda: standard**2 @ selections.astype(standard.dtype))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A copy is as read-only as its original."""
        vars(self).update(state)
        for array in (self.coefficients, self.multi_indices, self.error):
            array.flags.writeable = False

    def __call__(self, *values: Any) -> Array:
        """The surrogate, at a mapping from inputs to values or at one array for each input.

        The values broadcast, and the result's last axis runs over the outputs.
        """
        given = named_values(values, self.inputs)
        points, shape = broadcast(given, self.inputs)
        for name in given.keys() - set(self.inputs):
            if name not in self._fixed:
                raise InputError(
                    f"'{name}' is not an uncertain input.{suggestion(name, self.inputs)}"
                )
            if not np.allclose(np.asarray(given[name], dtype=float), self._fixed[name], 1e-12, 0):
                raise InputError(
                    f"The expansion was made with {name} = {self._fixed[name]:g}, and cannot vary it."
                )

        def evaluate() -> Array:
            columns, coefficients = list(points.values.values()), self.coefficients
            if self.digits:
                precise = (
                    elementwise(lambda x: real(exact(x, "A value")), given[name])
                    for name in self.inputs
                )
                columns, coefficients = (
                    [np.broadcast_to(x, shape).ravel() for x in precise],
                    reals(coefficients),
                )
            return surrogate(self._axes, self.multi_indices, coefficients, columns, points.size)

        return self._result(lambda: evaluate().T.reshape(*shape, len(self.outputs)))

    def save(self, path: PathLike) -> None:
        """Write the expansion as JSON, whole or not at all. The model itself is not saved."""
        from ..chaos.storage import expansion_json

        write_files({Path(path): expansion_json(self).encode()})

    def __repr__(self) -> str:
        return (
            f"<Expansion of {listing(self.outputs, 3)} in {listing(self.inputs) or 'no inputs'}: degree "
            f"{self.degree}, {self.evaluations:,} evaluations, estimated error {self.error.max():.1e}>"
        )

    def _repr_html_(self) -> str:
        return "".join(table.html() for table in (moments_table(self), *sobol_tables(self)))
