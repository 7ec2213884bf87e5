"""Plain Monte Carlo on the model itself, with standard errors by the delta method."""

from __future__ import annotations

import math
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product

import numpy as np

from ...arithmetic.kinds import read_only
from ...arithmetic.precise import Array
from ...chaos.task import NOISE_FACTOR
from ...core.arguments import Seed, generator, whole_number
from ...core.digits import UNKNOWN
from ...core.errors import warn
from ...core.frames import Layout, Tabular
from ...core.messages import listing
from ...core.pickling import ReadOnlyArrays
from ...core.tables import Table, number
from ...models.binding import Inputs, OutputsLike, bind
from ..comparison import constancy, subject
from ..cubature.existence import find_existence
from ..cubature.integrand import Integrand
from ..estimates import MOMENTS
from ..frames import Axes, IndexTable, statistics_layout
from ..tables import FORMATS
from .few_draws import carried_by_few, wide_sample_moments
from .sums import Sample

MAX_SAMPLES = 10**10
_PROBES = 5000
"""The least budget from which the test for missing moments takes its tenth."""


@dataclass(frozen=True)
class MonteCarloIndices(ReadOnlyArrays, IndexTable):
    """Sampled Sobol' indices, or their standard errors.

    Attributes
    ----------
    first, total : numpy.ndarray
        First-order and total indices, each with shape (outputs, inputs).

    Examples
    --------
    >>> inputs = {"x": spc.Normal(0, 1), "y": spc.Normal(0, 1)}
    >>> spc.monte_carlo("3*x + y", inputs, rng=1).sobol.total.round(1)
    array([[0.9, 0.1]])
    """

    first: Array
    total: Array
    _names: Axes = field(repr=False)
    _errors: MonteCarloIndices | None = field(default=None, repr=False)

    def _cells(self) -> list[list[str]]:
        if self._errors is None:
            return super()._cells()
        pairs = ((self.first, self._errors.first), (self.total, self._errors.total))
        return [list(map(index_with_error, values.flat, errors.flat)) for values, errors in pairs]


def index_with_error(value: float, error: float) -> str:
    """A table cell for an index and its standard error."""
    text = number(value, ".4f")
    return text if np.isnan(value) else f"{text} ± {number(error, '.4f')}"


@dataclass(eq=False)
class _Deferred(ReadOnlyArrays):
    """The statistics that are sampled only when asked for, each with its standard error."""

    sample: Sample
    names: Axes
    mean: Array
    sd: Array
    indices: tuple[MonteCarloIndices, ...] = ()

    def sobol(self, executor: Executor | None = None) -> tuple[MonteCarloIndices, ...]:
        if not self.indices:
            values, spreads = self.sample.indices(self.mean, self.sd, executor)
            errors = MonteCarloIndices(read_only(spreads[0]), read_only(spreads[1]), self.names)
            first, total = map(read_only, values)
            self.indices = MonteCarloIndices(first, total, self.names, errors), errors
        return self.indices

    @cached_property
    def covariance(self) -> tuple[Array, ...]:
        return tuple(map(read_only, self.sample.covariance(self.mean)))


@dataclass(frozen=True, eq=False)
class MonteCarloEstimates(ReadOnlyArrays, Tabular):
    """Sampled statistics, or their standard errors.

    Attributes
    ----------
    mean, variance, sd, skewness, kurtosis : numpy.ndarray
        Each with shape (outputs,).
    covariance : numpy.ndarray
        With shape (outputs, outputs).
    sobol : MonteCarloIndices
        The indices.

    Examples
    --------
    >>> result = spc.monte_carlo("x", {"x": spc.Normal(0, 1)}, samples=10_000, rng=1)
    >>> result.standard_error.mean.round(3)
    array([0.01])
    """

    mean: Array
    variance: Array
    sd: Array
    skewness: Array
    kurtosis: Array
    _deferred: _Deferred = field(repr=False)
    _are_errors: bool = field(repr=False)

    @property
    def sobol(self) -> MonteCarloIndices:
        """Sampled when first asked for."""
        return self._deferred.sobol()[self._are_errors]

    @property
    def covariance(self) -> Array:
        """Sampled when first asked for, from the same draws as the moments."""
        return self._deferred.covariance[self._are_errors]

    def _layout(self) -> Layout:
        """The indices are there only if they have been sampled."""
        sobol = self.sobol if self._deferred.indices else None
        return statistics_layout(self, *self._deferred.names, sobol)


@dataclass(frozen=True, eq=False, repr=False)
class MonteCarlo(MonteCarloEstimates):
    """The result of `monte_carlo`. It has the statistics of `MonteCarloEstimates`, and these.

    Attributes
    ----------
    outputs, inputs : tuple of str
        The names along the axes.
    samples : int
        The number of draws.
    standard_error : MonteCarloEstimates
        Of each statistic, under the same name.
    warnings : tuple of str
        Those that were issued.

    Examples
    --------
    >>> spc.monte_carlo("x^2", {"x": spc.Uniform(0, 1)}, samples=1000, rng=1)
    <MonteCarlo of y in x: 1,000 samples>
    """

    outputs: tuple[str, ...]
    inputs: tuple[str, ...]
    samples: int
    standard_error: MonteCarloEstimates
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        subject = f"{listing(self.outputs, 3)} in {listing(self.inputs)}"
        return f"<MonteCarlo of {subject}: {self.samples:,} samples>"

    def _repr_html_(self) -> str:
        rows = [
            [name, *(with_error(self, moment, i) for moment in MOMENTS)]
            for i, name in enumerate(self.outputs)
        ]
        return Table(f"Monte Carlo, {self.samples:,} samples", ["output", *MOMENTS], rows).html()


def with_error(result: MonteCarlo, moment: str, row: int) -> str:
    """A table cell for one output's moment and its standard error."""
    value, error = getattr(result, moment)[row], getattr(result.standard_error, moment)[row]
    text = number(value, FORMATS[moment])
    if np.isnan(value):
        return text
    return f"{text} ± {UNKNOWN if np.isnan(error) else number(error, '.1e')}"


def monte_carlo(
    outputs: OutputsLike,
    inputs: Inputs,
    *,
    samples: int = 10_000,
    rng: Seed = None,
    sobol: bool = False,
    executor: Executor | None = None,
) -> MonteCarlo:
    """Estimate what `expand` gives, from random draws of the model.

    Parameters
    ----------
    outputs, inputs
        As for `expand`.
    samples : int, default 10,000
        The number of draws.
    rng : int or numpy.random.Generator, optional
        Seeds the draws.
    sobol : bool, default False
        Sample the indices at once, on the executor, rather than when first asked for. They cost
        ``(inputs + 2) * samples`` more evaluations.
    executor : concurrent.futures.Executor, optional
        Shares out the draws. The result does not depend on it.

    Returns
    -------
    MonteCarlo
        The estimates, with their standard errors.

    Warns
    -----
    SymbolicPCWarning
        If a few draws carry an estimate, or a moment does not exist. It is then NaN.

    References
    ----------
    .. [1] A. Saltelli and others, "Variance based sensitivity analysis of model output. Design and
       estimator for the total sensitivity index", Computer Physics Communications 181, 2010.

    Examples
    --------
    >>> result = spc.monte_carlo("x", {"x": spc.Uniform(0, 1)}, samples=10_000, rng=1)
    >>> bool(abs(result.mean[0] - 0.5) < 4 * result.standard_error.mean[0])
    True
    """
    samples = whole_number(samples, "samples", 2, MAX_SAMPLES)
    problem = bind(outputs, inputs, needs_variance=False)
    sample = Sample(problem, samples, generator(rng).integers(2**63, size=4).tolist())
    mean, sd, m = sample.moments(executor)
    constant = sd <= NOISE_FACTOR * problem.noise(np.abs(mean)) / 4  # a range is about 4 sd
    sd[constant], m[:, constant] = 0, np.nan
    messages = list(problem.domain.warnings)
    if constant.any():
        messages.append(
            f"{constancy(problem.outputs.names, constant, ' in these draws')} An event rarer "
            f"than 1 in {samples:,} would not show."
        )
    few = carried_by_few(m, samples)
    integrand = Integrand(problem, executor, max(samples, _PROBES))
    # A function may be slow, so it is probed only if the draws hint at a moment that is missing.
    if problem.laws and (few.any() or not problem.outputs.is_opaque):
        exists, missing = find_existence(integrand)
        if not problem.outputs.is_opaque:
            few |= carried_by_few(wide_sample_moments(integrand, samples), samples) & ~constant
        mean[~exists[0]], sd[~exists[1]], m[3:, ~exists[2]], m[4:, ~exists[3]] = 4 * [np.nan]
        messages += missing
        few &= exists[[0, 1, 2, 3, 1]]
    few[-1] &= len(problem.laws) > 1
    if few.any():
        messages.append(
            f"A few draws carry the {subject(few, problem.outputs.names)}, so the estimates and "
            "their standard errors may be far too small. Raise samples, or use expand."
        )
    for message in messages:
        warn(message)
    deferred = _Deferred(sample, Axes(problem.outputs.names, tuple(problem.laws)), mean, sd)
    if sobol:
        deferred.sobol(executor)
    unbiased = sd * math.sqrt(samples / (samples - 1))
    return MonteCarlo(
        mean=read_only(mean),
        variance=read_only(unbiased**2),
        sd=read_only(unbiased),
        skewness=read_only(m[3]),
        kurtosis=read_only(m[4]),
        _deferred=deferred,
        _are_errors=False,
        outputs=problem.outputs.names,
        inputs=tuple(problem.laws),
        samples=samples,
        standard_error=_standard_errors(unbiased, m, deferred),
        warnings=tuple(messages),
    )


def _standard_errors(sd: Array, m: Array, deferred: _Deferred) -> MonteCarloEstimates:
    """The standard errors of the moments, from the standardised moments `m` up to the eighth."""
    samples = deferred.sample.size

    def error(*influence: Array | float) -> Array:
        """The standard error, from an influence function's coefficients of 1, z, z² and so on."""
        pairs = product(enumerate(influence), repeat=2)
        square = sum(a * b * m[i + j] for (i, a), (j, b) in pairs)
        return np.asarray(np.sqrt(np.maximum(square, 0) / samples))

    relative = np.where(sd == 0, 0, error(-1, 0, 1))  # of the variance
    return MonteCarloEstimates(
        mean=read_only(sd / math.sqrt(samples)),
        variance=read_only(sd**2 * relative),
        sd=read_only(sd * relative / 2),
        skewness=read_only(error(m[3] / 2, -3, -1.5 * m[3], 1)),
        kurtosis=read_only(error(m[4], -4 * m[3], -2 * m[4], 0, 1)),
        _deferred=deferred,
        _are_errors=True,
    )
