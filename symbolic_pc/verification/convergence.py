"""Error against degree and against evaluations, for expansions and for Monte Carlo."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..arithmetic.precise import Array, precision, reals
from ..core.arguments import generator, whole_number
from ..core.errors import (
    DomainError,
    InputError,
    LimitError,
    MomentError,
    PrecisionError,
    SymbolicPCWarning,
    warn,
)
from ..core.tables import Table
from ..models.binding import bind
from ..statistics.expand import expand
from ..statistics.sampling import Sample
from ..statistics.tables import MOMENTS
from .check.statistics import Request
from .check.true_values import TrueValues, find_true_values

_REPEATS = 8


class ConvergenceRow(NamedTuple):
    """The worst error over the outputs: relative for mean, variance and kurtosis, and else absolute."""

    degree: int | None
    evaluations: int
    mean: float
    variance: float
    skewness: float
    kurtosis: float
    sobol: float


@dataclass(frozen=True, repr=False)
class Convergence:
    expansions: tuple[ConvergenceRow, ...]
    monte_carlo: tuple[ConvergenceRow, ...]
    """Root-mean-square errors over eight runs of each size."""
    digits: int
    """How far the true values are established; no error below 10^−digits is reported."""

    def __repr__(self) -> str:
        return f"<Convergence over {len(self.expansions)} degrees, judged to {self.digits} digits>"

    def _repr_html_(self) -> str:
        return convergence_table(self).html()


def convergence_table(result: Convergence) -> Table:
    rows = [
        [
            "Monte Carlo" if row.degree is None else "expansion",
            "" if row.degree is None else str(row.degree),
            str(row.evaluations),
            *(
                "" if math.isnan(error) else f"{max(0, -math.log10(error)):.1f}"
                for error in row[2:]
            ),
        ]
        for row in (*result.expansions, *result.monte_carlo)
    ]
    note = (
        f"Each entry is for the worst output, against true values checked to {result.digits} digits. "
        f"Monte Carlo rows are root-mean-square errors over {_REPEATS} runs."
    )
    return Table(
        "Correct digits", ["method", "degree", "evaluations", *MOMENTS, "indices"], rows, note
    )


def convergence(
    outputs: Any,
    inputs: Mapping[Any, Any],
    *,
    degrees: Iterable[int] = range(1, 9),
    samples: Iterable[int] = (10, 100, 1_000, 10_000, 100_000),
    method: Any = None,
    rng: Any = None,
    executor: Executor | None = None,
) -> Convergence:
    """Measure expansions of several degrees, and Monte Carlo runs of several sizes, against the truth."""
    model, rng = bind(outputs, inputs), generator(rng)
    if not model.laws:
        raise InputError("Convergence needs an uncertain input, and there is none.")
    if not isinstance(degrees, Iterable) or not isinstance(samples, Iterable):
        raise InputError(
            "degrees and samples must be lists, such as range(1, 9) and [100, 10_000]."
        )
    degrees = [whole_number(degree, "A degree") for degree in degrees]
    samples = [whole_number(size, "A sample size", 2) for size in samples]
    truth = find_true_values(model, Request(np.zeros((1, len(model.laws)), int), [], 17), executor)
    if truth.digits < 1:
        raise PrecisionError(f"There are no true values to judge by: {truth.reason}.")
    expansions, sampled = [], []
    for degree in degrees:
        try:
            with warnings.catch_warnings(
                action="ignore", category=SymbolicPCWarning
            ):  # low degrees are poor on purpose
                # With its nodes given, a fit spends no evaluations on estimating an error that is known here.
                nodes = (
                    degree + 2
                    if method == "tensor" or (method is None and len(model.laws) <= 4)
                    else None
                )
                fit = expand(
                    model.outputs,
                    model.laws,
                    degree=degree,
                    nodes=nodes,
                    method=method,
                    executor=executor,
                )
                errors = [_worst(truth, name, getattr(fit, name)) for name in MOMENTS]
        except (DomainError, LimitError, MomentError) as error:
            warn(f"Stopped before degree {degree}. {error}")
            break
        indices = max(_worst(truth, name, getattr(fit.sobol, name)) for name in ("first", "total"))
        errors.append(indices if len(model.laws) > 1 else math.nan)
        expansions.append(ConvergenceRow(degree, fit.evaluations, *errors))
    for size in samples:
        runs = [
            Sample(model, size, [int(seed)]).moments(executor)
            for seed in rng.integers(2**63, size=_REPEATS)
        ]
        found = [(mean, sd**2 * size / (size - 1), m[3], m[4]) for mean, sd, m in runs]
        squares = [
            [_worst(truth, name, value) ** 2 for name, value in zip(MOMENTS, run, strict=True)]
            for run in found
        ]
        sampled.append(
            ConvergenceRow(None, size, *[*np.sqrt(np.mean(squares, axis=0)).tolist(), math.nan])
        )
    return Convergence(tuple(expansions), tuple(sampled), truth.digits)


def _worst(truth: TrueValues, name: str, values: Array) -> float:
    with precision(truth.bits):
        errors = (
            abs(reals(values) - getattr(truth.statistics, name)) / truth.statistics.scale(name)
        ).astype(float)
    return (
        math.nan if np.isnan(errors).all() else max(float(np.nanmax(errors)), 10.0**-truth.digits)
    )
