"""A polynomial chaos expansion, Y ≈ Σ c_α·Ψ_α(X), and the statistics that its coefficients give.

The polynomials are orthonormal, so the mean is the constant term, and the variance is the sum of
the other squared coefficients.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..arithmetic.precise import Array
from ..chaos.storage import surrogate_json
from ..chaos.surrogate import Surrogate, working_precision
from ..core.errors import warn
from ..core.files import PathLike, write_files
from ..core.messages import listing
from ..core.pickling import DropsCache
from ..formulas.symbols import ByName
from ..laws import Law
from ..laws.logarithm import Basis
from .moments import Shape, shape_of
from .sobol import SobolIndices
from .tables import moments_table, sobol_tables


@dataclass(frozen=True, eq=False, repr=False)
class Expansion(DropsCache):
    """The result of `expand`: a polynomial for each output, and its statistics.

    Statistics have shape (outputs,) unless stated, and those that are undefined are NaN. They hold
    mpmath numbers if `digits` was given.

    Attributes
    ----------
    mean, variance, sd, skewness, kurtosis, covariance : numpy.ndarray
        The moments.
    sobol : SobolIndices
        The shares of the variance.
    outputs, inputs, laws : tuple
        What lies along the axes of the arrays.
    coefficients, multi_indices, error : numpy.ndarray
        The polynomial, and its distance from the model.
    method, basis, degree, nodes, tolerance, digits, evaluations, moment_method, warnings
        How it was made.
    surrogate
        The fit itself. It serves the package, and may change.

    Examples
    --------
    >>> expansion = spc.expand("x^2", {"x": spc.Normal(0, 1)}, degree=2)
    >>> expansion.variance.round(12), expansion.kurtosis.round(12)
    (array([2.]), array([15.]))
    """

    surrogate: Surrogate

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names of the outputs."""
        return self.surrogate.outputs

    @property
    def inputs(self) -> tuple[str, ...]:
        """The names of the uncertain inputs."""
        return self.surrogate.inputs

    @property
    def laws(self) -> tuple[Law, ...]:
        """The law of each uncertain input."""
        return self.surrogate.laws

    @property
    def coefficients(self) -> Array:
        """Of the orthonormal polynomials, with shape (outputs, terms)."""
        return self.surrogate.coefficients

    @property
    def multi_indices(self) -> Array:
        """The degree of each term in each input, with shape (terms, inputs)."""
        return self.surrogate.multi_indices

    @property
    def error(self) -> Array:
        """The polynomial's estimated L2 distance from the model, relative to the sd."""
        return self.surrogate.error

    @property
    def method(self) -> str:
        """How the coefficients were fitted: "tensor", "sparse" or "regression"."""
        return self.surrogate.method

    @property
    def basis(self) -> Basis:
        """The polynomials' variables: "standard", or "log" for positive inputs' logarithms."""
        return self.surrogate.basis

    @property
    def degree(self) -> int:
        """The greatest total degree of a term."""
        return int(self.multi_indices.sum(axis=1).max())

    @property
    def nodes(self) -> tuple[int, ...] | None:
        """The number along each input, if the fit was on a tensor grid."""
        return self.surrogate.nodes

    @property
    def tolerance(self) -> float | None:
        """What the degree was chosen to reach, or None if it was given."""
        return self.surrogate.tolerance

    @property
    def digits(self) -> int | None:
        """The precision asked for, or None for doubles."""
        return self.surrogate.digits

    @property
    def evaluations(self) -> int:
        """The number of points at which the model was evaluated."""
        return self.surrogate.evaluations

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings that were issued when it was made."""
        return self.surrogate.warnings

    def _result(self, compute: Callable[[], Array]) -> Array:
        arithmetic = self.surrogate.arithmetic
        with working_precision(self.digits), np.errstate(invalid="ignore", divide="ignore"):
            return arithmetic.export(arithmetic.array(compute()))

    @cached_property
    def _standardised(self) -> tuple[Array, Array]:
        """The standard deviations, and the coefficients scaled to mean 0 and variance 1."""
        arithmetic = self.surrogate.arithmetic
        with working_precision(self.digits), np.errstate(invalid="ignore"):
            varying = arithmetic.array(self.coefficients)
            varying[:, 0] *= 0
            unit = abs(varying).max(
                axis=1, keepdims=True
            )  # tiny probabilities underflow if squared
            varying = varying / unit
            norm = arithmetic.sqrt((varying * varying).sum(axis=1, keepdims=True))
            return np.where(unit == 0, unit, unit * norm)[:, 0], varying / norm

    @cached_property
    def _shape(self) -> Shape:
        with working_precision(self.digits):
            shape = shape_of(self.surrogate, *self._standardised)
        for message in shape.warnings:
            warn(message)
        return shape

    @cached_property
    def mean(self) -> Array:
        """The mean of each output."""
        return self._result(lambda: self.coefficients[:, 0])

    @cached_property
    def sd(self) -> Array:
        """The standard deviation of each output."""
        return self._result(lambda: self._standardised[0])

    @cached_property
    def variance(self) -> Array:
        """The variance of each output."""
        return self._result(lambda: self._standardised[0] ** 2)

    @cached_property
    def covariance(self) -> Array:
        """Between outputs, with shape (outputs, outputs)."""
        with working_precision(self.digits):
            varying = self.surrogate.arithmetic.array(self.coefficients[:, 1:])
        return self._result(lambda: varying @ varying.T)

    @cached_property
    def skewness(self) -> Array:
        """The third standardised moment, which is 0 for a normal law."""
        return self._result(lambda: self._shape.skewness)

    @cached_property
    def kurtosis(self) -> Array:
        """The fourth standardised moment, which is 3 for a normal law."""
        return self._result(lambda: self._shape.kurtosis)

    @property
    def moment_method(self) -> str:
        """How skewness and kurtosis were found: "exact" for the polynomial, or how estimated."""
        return self._shape.method

    @cached_property
    def sobol(self) -> SobolIndices:
        """The shares of each output's variance that are due to the inputs."""
        return SobolIndices(self.inputs, self.multi_indices > 0, self._share)

    def _share(self, selections: Array) -> Array:
        standard = self._standardised[1]
        return self._result(lambda: standard**2 @ selections.astype(standard.dtype))

    def __call__(self, *values: ArrayLike | ByName[ArrayLike]) -> Array:
        """Evaluate the polynomial, as a cheap stand-in for the model.

        Parameters
        ----------
        *values : array_like or mapping
            One array for each input, or one mapping from the inputs to arrays. They broadcast.

        Returns
        -------
        numpy.ndarray
            With one more axis, the last, which runs over the outputs.

        Examples
        --------
        >>> expansion = spc.expand("x^2", {"x": spc.Normal(0, 1)}, degree=2)
        >>> expansion({"x": [2, 3]}).round(12)
        array([[4.],
               [9.]])
        """
        return self.surrogate.evaluate(values)

    def save(self, path: PathLike) -> None:
        """Write the expansion as JSON, whole or not at all. The model itself is not saved.

        Parameters
        ----------
        path : str or os.PathLike
            The file, which `load_expansion` reads.

        Examples
        --------
        >>> spc.expand("x^2", {"x": spc.Normal(0, 1)}, degree=2).save("square.json")
        """
        write_files({Path(path): expansion_json(self).encode()})

    def __repr__(self) -> str:
        return (
            f"<Expansion of {listing(self.outputs, 3)} in {listing(self.inputs) or 'no inputs'}: "
            f"degree {self.degree}, {self.evaluations:,} evaluations, "
            f"estimated error {self.error.max():.1e}>"
        )

    def _repr_html_(self) -> str:
        return "".join(table.html() for table in (moments_table(self), *sobol_tables(self)))


def expansion_json(expansion: Expansion) -> str:
    """The text that `Expansion.save` writes."""
    return surrogate_json(expansion.surrogate)
