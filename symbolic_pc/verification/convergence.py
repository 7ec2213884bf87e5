"""Error against degree and against evaluations, for expansions and for Monte Carlo.

Each error is measured against the model's true statistics, which are checked and not proved.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arithmetic.precise import Array, precision, reals
from ..chaos.settings import FEW_INPUTS, Method
from ..core.arguments import Seed, generator, whole_number
from ..core.errors import (
    DomainError,
    InputError,
    LimitError,
    MomentError,
    PrecisionError,
    quietly,
    warn,
)
from ..core.frames import Layout, Tabular, records_layout
from ..core.messages import counted
from ..core.tables import Table
from ..models.binding import Inputs, OutputsLike, bind
from ..models.problem import Problem
from ..statistics.estimates import MOMENTS
from ..statistics.expand import expand
from ..statistics.sampling.sums import Sample
from .statistics import Request
from .true_values import TrueValues, find_true_values

_TRUE_DIGITS = 17
"""The digits sought of the true values: one more than a double can have right."""
_RUNS = 8
"""Monte Carlo runs of each size. Their root-mean-square error is good to about 1/√(2·8), or 25%."""


class ConvergenceRow(NamedTuple):
    """The errors of one expansion, or of Monte Carlo at one size. Each is the worst output's.

    Attributes
    ----------
    degree : int or None
        The expansion's degree, or None for Monte Carlo.
    evaluations : int
        The points at which the model was evaluated.
    mean, variance, kurtosis : float
        Relative errors.
    skewness : float
        The absolute error.
    sobol : float
        The largest absolute error in a first-order or total index. It is NaN for Monte Carlo, and
        for a single input.

    Examples
    --------
    >>> result = spc.convergence("exp(x)", {"x": spc.Uniform(0, 1)}, degrees=[2], samples=[])
    >>> (row,) = result.expansions
    >>> row.degree, row.evaluations, row.variance < 1e-3
    (2, 4, True)
    """

    degree: int | None
    evaluations: int
    mean: float
    variance: float
    skewness: float
    kurtosis: float
    sobol: float


@dataclass(frozen=True, repr=False)
class Convergence(Tabular):
    """The result of `convergence`.

    Attributes
    ----------
    expansions : tuple of ConvergenceRow
        One for each degree.
    monte_carlo : tuple of ConvergenceRow
        Root-mean-square errors over eight runs of each size.
    digits : int
        How far the true values are established. No error below 10^−digits is reported.

    Examples
    --------
    >>> spc.convergence("exp(x)", {"x": spc.Uniform(0, 1)}, degrees=[1, 2], samples=[10], rng=0)
    <Convergence over 2 degrees, judged to 17 digits>
    """

    expansions: tuple[ConvergenceRow, ...]
    monte_carlo: tuple[ConvergenceRow, ...]
    digits: int

    def __repr__(self) -> str:
        degrees, digits = counted(len(self.expansions), "degree"), counted(self.digits, "digit")
        return f"<Convergence over {degrees}, judged to {digits}>"

    def _layout(self) -> Layout:
        by_method = {"expansion": self.expansions, "Monte Carlo": self.monte_carlo}
        return records_layout(
            [{"method": name, **row._asdict()} for name, rows in by_method.items() for row in rows]
        )

    def _repr_html_(self) -> str:
        return convergence_table(self).html()


def convergence_table(result: Convergence) -> Table:
    """A table of the errors, each shown as a number of correct digits."""

    def correct_digits(error: float) -> str:
        return "" if math.isnan(error) else f"{max(0, -math.log10(error)):.1f}"

    rows = []
    for degree, evaluations, *errors in (*result.expansions, *result.monte_carlo):
        method = ["Monte Carlo", ""] if degree is None else ["expansion", str(degree)]
        rows.append([*method, str(evaluations), *map(correct_digits, errors)])
    header = ["method", "degree", "evaluations", *MOMENTS, "indices"]
    note = (
        "Each entry is for the worst output, "
        f"against true values checked to {result.digits} digits. "
        f"Monte Carlo rows are root-mean-square errors over {_RUNS} runs."
    )
    return Table("Correct digits", header, rows, note)


def convergence(
    outputs: OutputsLike,
    inputs: Inputs,
    *,
    degrees: Iterable[int] = range(1, 9),
    samples: Iterable[int] = (10, 100, 1_000, 10_000, 100_000),
    method: Method | None = None,
    rng: Seed = None,
    executor: Executor | None = None,
) -> Convergence:
    """Measure the errors of expansions of several degrees, and of Monte Carlo at several sizes.

    Parameters
    ----------
    outputs : Outputs, formula, mapping, sequence or callable
        The model, as for `expand`.
    inputs : mapping
        A law or a value for each parameter. At least one must be a law.
    degrees : iterable of int, default 1 to 8
        The degrees to try. At the first that cannot be fitted, they stop with a warning.
    samples : iterable of int, default 10 to 100,000 by factors of ten
        The sizes of the Monte Carlo runs.
    method : {"tensor", "sparse", "regression", "lars"}, optional
        How the expansions are fitted, as for `expand`.
    rng : int or numpy.random.Generator, optional
        The seed of the Monte Carlo runs.
    executor : concurrent.futures.Executor, optional
        Shares out the model's evaluations.

    Returns
    -------
    Convergence
        The errors against the model's true statistics.

    Examples
    --------
    >>> inputs = {"x": spc.Uniform(0, 1)}
    >>> result = spc.convergence("exp(x)", inputs, degrees=[4], samples=[100], rng=0)
    >>> result.expansions[0].variance < 1e-8 < result.monte_carlo[0].variance
    True
    """
    problem = bind(outputs, inputs)
    random = generator(rng)
    if not problem.laws:
        raise InputError("Convergence needs an uncertain input, and there is none.")
    if not isinstance(degrees, Iterable) or not isinstance(samples, Iterable):
        raise InputError(
            "degrees and samples must be lists, such as range(1, 9) and [100, 10_000]."
        )
    degrees = [whole_number(degree, "A degree") for degree in degrees]
    samples = [whole_number(size, "A sample size", 2) for size in samples]

    request = Request.without_coefficients(len(problem.laws), [], _TRUE_DIGITS)
    try:
        true_values = find_true_values(problem, request, executor, proving=False)
    except PrecisionError as error:  # a function may fall back on doubles at only some points
        true_values = find_true_values(problem, request, executor, proving=False, failure=error)
    if true_values.digits < 1:
        raise PrecisionError(
            f"There are no true values to judge by: {true_values.established.reason}."
        )

    expansions = []
    for degree in degrees:
        try:
            expansions.append(_expansion_row(problem, true_values, degree, method, executor))
        except (DomainError, LimitError, MomentError) as error:
            warn(f"Stopped before degree {degree}. {error}")
            break
    sampled = [_monte_carlo_row(problem, true_values, size, random, executor) for size in samples]
    return Convergence(tuple(expansions), tuple(sampled), true_values.digits)


def _expansion_row(
    problem: Problem,
    true_values: TrueValues,
    degree: int,
    method: Method | None,
    executor: Executor | None,
) -> ConvergenceRow:
    # With its nodes given, a fit spends no evaluations on estimating an error that is known here.
    is_tensor = method == "tensor" or (method is None and len(problem.laws) <= FEW_INPUTS)
    nodes = degree + 2 if is_tensor else None
    # Low degrees are poor on purpose.
    with quietly():
        fit = expand(
            problem.outputs,
            problem.laws,
            degree=degree,
            nodes=nodes,
            method=method,
            executor=executor,
        )
        errors = {name: _worst_error(true_values, name, getattr(fit, name)) for name in MOMENTS}
    first = _worst_error(true_values, "first", fit.sobol.first)
    total = _worst_error(true_values, "total", fit.sobol.total)
    sobol = max(first, total) if len(problem.laws) > 1 else math.nan
    return ConvergenceRow(degree, fit.evaluations, **errors, sobol=sobol)


def _monte_carlo_row(
    problem: Problem,
    true_values: TrueValues,
    size: int,
    random: np.random.Generator,
    executor: Executor | None,
) -> ConvergenceRow:
    squares = []
    for seed in random.integers(2**63, size=_RUNS):
        mean, sd, standardised = Sample(problem, size, [int(seed)]).moments(executor)
        unbiased_variance = sd**2 * size / (size - 1)
        estimates = (mean, unbiased_variance, standardised[3], standardised[4])
        named = zip(MOMENTS, estimates, strict=True)
        squares.append([_worst_error(true_values, name, value) ** 2 for name, value in named])
    errors = dict(zip(MOMENTS, np.sqrt(np.mean(squares, axis=0)).tolist(), strict=True))
    return ConvergenceRow(None, size, **errors, sobol=math.nan)


def _worst_error(true_values: TrueValues, name: str, values: Array) -> float:
    """The largest error in a statistic, against its scale. It is never reported as smaller than the
    uncertainty of the true values.
    """
    true = true_values.established.values
    with precision(true_values.reference.bits):
        errors = (abs(reals(values) - getattr(true, name)) / true.scale(name)).astype(float)
    if np.isnan(errors).all():
        return math.nan
    return max(float(np.nanmax(errors)), 10.0**-true_values.digits)
