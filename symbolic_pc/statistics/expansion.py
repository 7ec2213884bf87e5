"""A polynomial chaos expansion, Y ≈ Σ c_α·Ψ_α(X), and its statistics.

With a degree, they are the polynomial's, and the model's own serve only to give their errors.
Without one, they are the model's.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..arithmetic.precise import Array
from ..chaos.methods import CONVERGED
from ..chaos.surrogate import Surrogate, working_precision
from ..core.errors import warn
from ..core.files import PathLike, write_files
from ..core.frames import Layout, Tabular
from ..core.messages import listing
from ..core.pickling import DropsCache
from ..formulas.points import with_keywords
from ..formulas.symbols import ByName
from ..laws import Law
from ..laws.logarithm import Basis
from .comparison import Comparison, ErrorEstimates, compare
from .cubature.planning import estimate_statistics
from .estimates import Estimate, Selector
from .frames import Axes, statistics_layout
from .polynomial import Polynomial
from .sobol import SobolIndices
from .storage import saved_text
from .tables import statistics_tables

_SD_RANGE = 1.5e-154, 1.3e154
"""The range of standard deviations whose squares are normal doubles."""


@dataclass(frozen=True, eq=False, repr=False)
class Expansion(DropsCache, Tabular):
    """The result of `expand`: a polynomial for each output, and its statistics.

    Statistics have shape (outputs,) unless stated, and those that are undefined are NaN. They hold
    mpmath numbers if `digits` was given. If a degree was given they are the polynomial's, and may
    be far from the model's: look at `errors`. If not, they are the model's own.

    Attributes
    ----------
    mean, variance, sd, skewness, kurtosis, covariance : numpy.ndarray
        The moments.
    sobol : SobolIndices
        The shares of the variance.
    errors : ErrorEstimates
        How far each of those may be from the model's true value.
    outputs, inputs, laws : tuple
        What lies along the axes of the arrays.
    coefficients, multi_indices, error : numpy.ndarray
        The polynomial, and its distance from the model.
    method, basis, degree, nodes, tolerance, digits, evaluations, moment_method, warnings
        How it was made.
    surrogate, estimate
        The fit itself, and the model's statistics. They serve the package, and may change.

    Examples
    --------
    >>> expansion = spc.expand("x^2", {"x": spc.Normal(0, 1)}, degree=2)
    >>> expansion.variance.round(12), expansion.kurtosis.round(12)
    (array([2.]), array([15.]))
    """

    surrogate: Surrogate
    estimate: Estimate | None = None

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
        """How the coefficients were fitted: "tensor", "sparse", "regression" or "lars"."""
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
        return self.surrogate.evaluations + (self._own.evaluations if self._own else 0)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings that were issued when it was made."""
        return self.surrogate.warnings

    def _result(self, compute: Callable[[], Array]) -> Array:
        arithmetic = self.surrogate.arithmetic
        with working_precision(self.digits), np.errstate(all="ignore"):
            return arithmetic.export(arithmetic.array(compute()))

    @cached_property
    def _polynomial(self) -> Polynomial:
        return Polynomial(self.surrogate)

    @property
    def _own(self) -> Estimate | None:
        """The model's statistics, if they are the ones to report."""
        return None if self.tolerance is None else self.estimate

    def _best(self, own: Array, errors: Array, of_polynomial: Callable[[], Array]) -> Array:
        """The model's own values, or a high-precision polynomial's where the two agree.

        The model's are only doubles, so such a polynomial has more digits.
        """
        if self.digits is None:
            return own
        precise = of_polynomial()
        return np.where(abs(precise.astype(float) - own) <= errors, precise, own)

    def _moment(self, row: int) -> Array:
        if self._own is None:
            return self._polynomial.moment(row)
        own, errors = self._own.statistics.moments[row], self._own.errors[row]
        return self._best(own, errors, lambda: self._polynomial.moment(row))

    def _share(self, select: Selector) -> Array:
        if (own := self._own) is None:
            return self._result(lambda: self._polynomial.share(select))
        shares, errors = own.statistics.share(select), own.share_error(select)
        return self._result(
            lambda: self._best(shares, errors, lambda: self._polynomial.share(select))
        )

    @cached_property
    def _shape(self) -> tuple[Array, Array]:
        for message in () if self._own else self._polynomial.shape.warnings:
            warn(message)
        return self._result(lambda: self._moment(2)), self._result(lambda: self._moment(3))

    @cached_property
    def mean(self) -> Array:
        """The mean of each output."""
        return self._result(lambda: self._moment(0))

    @cached_property
    def sd(self) -> Array:
        """The standard deviation of each output."""
        return self._result(lambda: self._moment(1))

    @cached_property
    def variance(self) -> Array:
        """The variance of each output."""
        sd = self.sd
        lost = (sd != 0) & ((sd < _SD_RANGE[0]) | (sd > _SD_RANGE[1]))
        if self.digits is None and lost.any():
            names = listing(self.outputs[i] for i in np.flatnonzero(lost))
            warn(
                f"The variance of {names} underflows or overflows a double. Read the sd, which is "
                f"{sd[lost][0]:.3g}, or rescale the output."
            )
        return self._result(lambda: self.surrogate.arithmetic.array(self._moment(1)) ** 2)

    @cached_property
    def covariance(self) -> Array:
        """Between outputs, with shape (outputs, outputs)."""
        with working_precision(self.digits):
            varying = self.surrogate.arithmetic.array(self.coefficients[:, 1:])
        if (own := self._own) is None:
            return self._result(lambda: varying @ varying.T)
        correlation, sd = own.statistics.correlation, own.statistics.moments[1]
        if correlation is None:
            self._check_polynomial("The correlations come from the polynomial, which")
            correlation = self._polynomial.correlation()
        covariance = np.nan_to_num(correlation) * np.outer(sd, sd)
        errors = np.outer(own.errors[1], sd) + np.outer(sd, own.errors[1])
        return self._result(lambda: self._best(covariance, errors, lambda: varying @ varying.T))

    @property
    def skewness(self) -> Array:
        """The third standardised moment, which is 0 for a normal law."""
        return self._shape[0]

    @property
    def kurtosis(self) -> Array:
        """The fourth standardised moment, which is 3 for a normal law."""
        return self._shape[1]

    @property
    def moment_method(self) -> str:
        """How skewness and kurtosis were found: "exact" for the polynomial, or how estimated."""
        return self._own.method if self._own else self._polynomial.shape.method

    @cached_property
    def sobol(self) -> SobolIndices:
        """The shares of each output's variance that are due to the inputs."""
        return SobolIndices(Axes(self.outputs, self.inputs), self._share, self._index_errors)

    def _index_errors(self) -> SobolIndices:
        return without_new_calls(self).comparison.errors.sobol

    def _layout(self) -> Layout:
        return statistics_layout(self, self.outputs, self.inputs, self.sobol)

    @cached_property
    def comparison(self) -> Comparison:
        """The statistics beside the model's. It serves the package, and may change."""
        model = self.estimate or estimate_statistics(self._polynomial)
        with working_precision(self.digits):
            moments = np.array([self._moment(row).astype(float) for row in range(4)])
        names = Axes(self.outputs, self.inputs)
        return compare(moments, self._share, names, model, is_model=self._own is not None)

    @cached_property
    def errors(self) -> ErrorEstimates:
        """How far each statistic may be from the model's true value.

        If a degree was given, the first look at this evaluates the model again, and warns of any
        statistic that is far off or does not exist.
        """
        for message in () if self._own else self.comparison.warnings(self.outputs):
            warn(message)
        return self.comparison.errors

    def _check_polynomial(self, subject: str) -> None:
        """Warn of a poor polynomial. With no degree, that matters only once it is used."""
        poor = self.error > max(CONVERGED, self.tolerance or 0)
        if self._own and poor.any():
            warn(
                f"{subject} has not converged for "
                f"{listing(self.outputs[i] for i in np.flatnonzero(poor))} (estimated relative "
                f'error up to {self.error.max():.2g}). For wide laws, try basis = "log".'
            )

    def __call__(self, /, *values: ArrayLike | ByName[ArrayLike], **named: ArrayLike) -> Array:
        """Evaluate the polynomial, as a cheap stand-in for the model.

        Parameters
        ----------
        *values : array_like, mapping or data frame
            One array for each input, which broadcast; or one mapping or frame with the inputs'
            names; or, with several inputs, one array of shape (points, inputs).
        **named : array_like
            The same, as keywords.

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
        self._check_polynomial("The polynomial")
        return self.surrogate.evaluate(with_keywords(values, named))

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
        return "".join(table.html() for table in statistics_tables(without_new_calls(self)))


def expansion_json(expansion: Expansion) -> str:
    """The text that `Expansion.save` writes."""
    return saved_text(expansion.surrogate, without_new_calls(expansion).comparison.model)


def without_new_calls(expansion: Expansion) -> Expansion:
    """The expansion in a form whose errors can be shown without calling a Python function.

    A function may be slow, so it is called again only when the user asks for the errors.
    """
    problem = expansion.surrogate.problem
    is_known = expansion.estimate is not None or "comparison" in vars(expansion)
    if is_known or problem is None or not problem.outputs.is_opaque:
        return expansion
    return Expansion(replace(expansion.surrogate, problem=None))
