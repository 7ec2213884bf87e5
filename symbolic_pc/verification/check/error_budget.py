"""Splitting the error of each fast result into rounding, quadrature and truncation.

fast ── rounding ── the same rule, precisely ── quadrature ── the exact projection ── truncation ── truth
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...arithmetic.kinds import MPFR
from ...arithmetic.precise import Array, real, reals
from ...statistics.expansion import Expansion
from ...statistics.moments import EXACT, tail_gain
from .grids import of_polynomial, on_sparse_grid, on_tensor_grid
from .stages import Checker, Stage
from .statistics import Request, Statistics
from .true_values import TrueValues

_MAX_GRID_VALUES = 1_500_000
_STAGES = {
    "coefficients": ("coefficients",),
    "moments": ("mean", "variance", "skewness", "kurtosis"),
    "indices": ("first", "total", "interactions"),
}


@dataclass(frozen=True)
class Accuracy:
    """One fast result against the truth. Errors are in the unit of its digits, and NaN where unknown."""

    output: str
    statistic: str
    correct_digits: int
    error: float
    rounding: float
    quadrature: float
    truncation: float


def fast_statistics(expansion: Expansion) -> Statistics:
    sobol, shape = expansion.sobol, (-1, len(expansion.outputs))
    joint = np.array(list(sobol.interactions.values()), dtype=object).reshape(shape).T
    moments = (expansion.mean, expansion.variance, expansion.skewness, expansion.kurtosis)
    return Statistics(
        *map(reals, (*moments, sobol.first, sobol.total, joint, expansion.coefficients))
    )


def statistic_names(expansion: Expansion) -> dict[str, list[str]]:
    return {
        "first": [f"S[{name}]" for name in expansion.inputs],
        "total": [f"ST[{name}]" for name in expansion.inputs],
        "interactions": [f"S[{a},{b}]" for a, b in expansion.sobol.interactions],
    }


def _same_rule(
    expansion: Expansion, truth: TrueValues, request: Request
) -> tuple[Array | None, float]:
    """The fit's own coefficients without rounding, if affordable, and how much the fit magnifies it."""
    oracle = truth.oracle
    if not expansion.inputs:
        return truth.statistics.coefficients, 1
    if expansion.nodes:
        counts = expansion.nodes
        affordable = math.prod(counts) <= min(
            truth.budget, 10_000_000 // max(5, len(expansion.outputs))
        )
        return on_tensor_grid(oracle, counts, request).coefficients if affordable else None, 1
    if expansion.evaluations > truth.budget:
        return None, 1
    if expansion.method == "sparse":
        return on_sparse_grid(oracle, expansion.multi_indices, request).coefficients, float(
            len(request.indices)
        )
    columns = [reals(x) for x in expansion.surrogate.design.points]
    if (
        not columns
        or len(columns[0]) * len(request.indices) * (2 + len(expansion.outputs)) > 30_000_000
    ):
        return None, 1
    design = MPFR.full((len(request.indices), len(columns[0])), 1)
    for axis, x, powers in zip(oracle.axes, columns, request.indices.T, strict=True):
        design[powers > 0] *= axis.polynomials(axis.from_input(x), int(powers.max()))[
            powers[powers > 0]
        ]
    values, coefficients = (
        oracle.at(columns) + oracle.offset[:, None],
        reals(expansion.coefficients),
    )
    factor: Array = np.linalg.qr(design.astype(float).T).R
    for _ in range(3):  # the normal equations, by iterative refinement
        gradient = design @ (values - coefficients @ design).T
        size = np.where(abs(gradient).max(axis=0) == 0, real(1), abs(gradient).max(axis=0))
        step = np.linalg.solve(factor, np.linalg.solve(factor.T, (gradient / size).astype(float)))
        coefficients = coefficients + (reals(step) * size).T
    return coefficients, float(np.linalg.cond(factor))


def error_budget(
    checker: Checker, request: Request, digits: int
) -> tuple[list[Stage], list[Accuracy]]:
    """The last three stages, and every result's accuracy. `digits` is how far the truth is established."""
    expansion, truth = checker.expansion, checker.truth
    true, fast = truth.statistics, fast_statistics(expansion)
    repeated, magnification = _same_rule(expansion, truth, request)
    shaped = (
        expansion.moment_method == EXACT and not np.isnan(expansion.kurtosis.astype(float)).all()
    )
    most = _MAX_GRID_VALUES if shaped else 0
    projected = of_polynomial(truth.oracle, true.coefficients, request, most)
    ruled = None if repeated is None else of_polynomial(truth.oracle, repeated, request, most)
    allowed = _allowed_rounding(checker, ruled or true) * magnification
    gain = tail_gain(expansion.surrogate.axes, expansion.multi_indices) if shaped else 1.0
    labels, stages = statistic_names(expansion), []
    accuracies: list[Accuracy] = []
    for stage, names in _STAGES.items():
        worst, rounding, passed = 0.0, 0.0, True
        for name in names if expansion.inputs or stage != "indices" else ():
            scale = true.scale(name)
            steps = [(fast, true), (fast, ruled), (ruled, projected), (projected, true)]
            errors = np.array([_distance(a, b, name, scale) for a, b in steps]).reshape(
                4, len(scale), -1
            )
            limit = _allowance(name, allowed, ruled or true, len(request.indices), gain)
            limit = (limit / scale.reshape(len(scale), -1)).astype(float)
            if (
                ruled is None and name == "coefficients"
            ):  # only the expansion's own estimate is left to go by
                passed &= not (
                    errors[0] > limit + 10 * expansion.error[:, None] + 10.0**-digits
                ).any()
            passed &= not (errors[1] > limit).any()
            worst = max(worst, np.nanmax(errors[0], initial=0))
            rounding = max(rounding, np.nanmax(errors[1], initial=0))
            accuracies += _accuracies(
                expansion, labels.get(name, [name]), errors, min(digits, checker.most)
            )
        if expansion.inputs or stage != "indices":
            detail = f"against the model's true values; rounding alone leaves {_digits(rounding, checker.most)} digits"
            if ruled is None:
                detail = "against the model's true values; the fit cannot be repeated, so rounding is unchecked"
            stages.append(
                Stage(stage, _digits(worst, min(digits, checker.most)), bool(passed), detail)
            )
    place = {name: i for i, name in enumerate(expansion.outputs)}
    return stages, sorted(accuracies, key=lambda accuracy: place[accuracy.output])


def _distance(a: Statistics | None, b: Statistics | None, name: str, scale: Array) -> Array:
    if a is None or b is None:
        return np.full(scale.shape, np.nan)
    return np.asarray((abs(getattr(a, name) - getattr(b, name)) / scale).astype(float))


def _allowed_rounding(checker: Checker, statistics: Statistics) -> Array:
    """The absolute error in a coefficient that sound arithmetic can explain."""
    expansion, oracle, sd = (
        checker.expansion,
        checker.truth.oracle,
        MPFR.sqrt(abs(statistics.variance)),
    )
    known = min([axis.digits for axis in oracle.axes], default=math.inf)
    if expansion.digits:
        return (
            real(10) ** -min(expansion.digits, known - 2) * (sd + abs(statistics.mean) * (sd == 0))
            + oracle.noise
        )
    size = abs(statistics.mean.astype(float))
    noise = oracle.model.noise(size) + min(checker.model_error, 1e-11) * size / 10
    conditioning = max((axis.conditioning for axis in expansion.surrogate.axes), default=0)
    return 100 * (
        reals(noise) + (2.0**-52 * (10 + conditioning) + 10.0**-known) * (1 + expansion.degree) * sd
    )


def _allowance(name: str, allowed: Array, statistics: Statistics, terms: int, gain: float) -> Array:
    """That error, carried through to a statistic."""
    sd, spread = MPFR.sqrt(abs(statistics.variance)), allowed * math.sqrt(terms)
    if name in ("coefficients", "mean"):
        return allowed[:, None]
    if name == "variance":
        return (spread * (2 * sd + spread) + 1e-320)[:, None]
    shape = abs(statistics.kurtosis) * gain if name in ("skewness", "kurtosis") else 1
    return (10 * shape * spread / sd)[:, None]


def _digits(error: float, most: int) -> int:
    return most if error == 0 else int(np.clip(-math.log10(error), 0, most))


def _accuracies(
    expansion: Expansion, labels: list[str], errors: Array, most: int
) -> Iterator[Accuracy]:
    if labels == ["coefficients"]:
        errors = errors.max(axis=2, keepdims=True)
    for row, output in enumerate(expansion.outputs):
        for column, label in enumerate(labels):
            total, *parts = errors[:, row, column].tolist()
            if not math.isnan(total):
                yield Accuracy(output, label, _digits(total, most), total, *parts)
