"""From a problem and its settings to a surrogate, by whichever method they call for."""

from __future__ import annotations

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace

from ..arithmetic.kinds import arithmetic_for, read_only
from ..arithmetic.precise import bits_for, log10, precision
from ..core.errors import InputError
from ..core.messages import listing
from ..models.problem import Problem
from ..polynomials.gauss import check_reach
from . import lars, regression, sparse, tensor
from .data import Data
from .settings import Settings, node_counts
from .surrogate import GUARD_DIGITS, Surrogate, working_precision
from .task import Fit, Task

CONVERGED = 0.05
"""The relative L2 error above which an expansion warns. It then misses 0.25% of the variance."""
_LEAST_GUARD_DIGITS = 5
"""A fit in high precision is repeated if cancellation leaves it fewer spare digits than this."""
_MAX_UNASKED_VALUES = 5000
"""A sparse fit is tried unasked only up to this many points times outputs. More take minutes."""
_FEW_POINTS = "no few terms fit these points better. Add points"


def fit_surrogate(
    problem: Problem,
    given: Settings,
    executor: Executor | None,
    data: Data | None = None,
    grids: tensor.GridSource = tensor.basis_grids,
) -> Surrogate:
    """Fit the polynomial, with settings that have been checked. No warning is issued yet.

    If tensor grids are to be refined until they reach a tolerance, they come from `grids`.
    """
    settings, arithmetic = given.completed(problem), arithmetic_for(given.digits)
    problem = replace(problem, basis=given.basis)
    if settings.digits is not None:
        for law in problem.laws.values():
            check_reach(law, settings.digits)

    def attempt(digits: int) -> tuple[Task, Fit]:
        with precision(bits_for(digits)):
            task = Task(problem, executor, arithmetic, settings.max_evaluations or 0)
            task.is_asked = not given.is_automatic
            task.evaluations = 0 if data is None else data.size
            return task, _fit(task, settings, data, grids)

    task, fit = attempt(16 if settings.digits is None else settings.digits + GUARD_DIGITS)
    if settings.digits is not None:
        lost = _digits_lost(task, fit)
        if lost > GUARD_DIGITS - _LEAST_GUARD_DIGITS:
            task, fit = attempt(settings.digits + GUARD_DIGITS + int(lost))
    names, asked = problem.outputs.names, None if given.is_automatic else settings.tolerance
    # With a model and no settings, the user has asked for statistics, and they do not rest on this.
    shortfalls = [] if given.is_automatic and data is None else _shortfalls(names, fit, asked)
    with working_precision(settings.digits):
        coefficients = arithmetic.export(arithmetic.array(fit.coefficients))
    return Surrogate(
        outputs=names,
        inputs=tuple(problem.laws),
        laws=tuple(problem.laws.values()),
        coefficients=coefficients,
        multi_indices=read_only(fit.indices),
        error=read_only(fit.error),
        method=fit.method or str(settings.method),
        evaluations=task.evaluations,
        warnings=(*problem.domain.warnings, *shortfalls),
        digits=settings.digits,
        nodes=fit.design.nodes or None,
        tolerance=settings.tolerance,
        fixed={name: float(value) for name, value in problem.fixed.items() if value.is_number},
        basis=given.basis,
        problem=problem if data is None else None,
        design=fit.design,
    )


def _fit(task: Task, settings: Settings, data: Data | None, grids: tensor.GridSource) -> Fit:
    degree, tolerance = settings.degree, settings.tolerance or 0.0
    if settings.method == "lars":
        if data is None:
            return lars.fit_on_designs(task, degree, tolerance, settings.rng)
        return replace(lars.fit_to_data(task, degree, data), shortfall=_FEW_POINTS)
    if settings.may_be_sparse and data is not None:
        return _better_regression(task, tolerance, data)
    if settings.method == "regression":
        if degree is None:
            return regression.fit_adaptive(task, tolerance, settings.rng, data)
        return regression.fit_fixed(task, degree, settings.rng, data)
    if settings.method == "sparse":
        if degree is None:
            return sparse.fit_adaptive(task, tolerance)
        return sparse.fit_fixed(task, degree)
    if degree is None:
        return tensor.fit_adaptive(grids(task, tolerance), tolerance)
    return _fit_on_grid(task, degree, settings)


def _better_regression(task: Task, tolerance: float, data: Data) -> Fit:
    """The full regression or the sparse one, whichever has the smaller error on the data."""
    if data.size < lars.LEAST_POINTS or len(data.values) * data.size > _MAX_UNASKED_VALUES:
        return regression.fit_adaptive(task, tolerance, None, data)
    try:
        full = regression.fit_adaptive(task, tolerance, None, data)
    except InputError:  # even degree 1 has too many terms
        full = None
    if full is not None and full.error.max() <= tolerance:
        return full
    sparse = replace(lars.fit_to_data(task, None, data), shortfall=_FEW_POINTS, method="lars")
    return sparse if full is None or sparse.error.max() < full.error.max() else full


def _fit_on_grid(task: Task, degree: int, settings: Settings) -> Fit:
    if settings.nodes is not None:
        counts = node_counts(settings.nodes, task.problem.laws, degree)
        # The user has set the cost. Only a known kink is worth more points.
        return tensor.fit_fixed(task, degree, counts, validate=bool(task.problem.kinks()))
    # Two degrees beyond the basis, one even and one odd, show how much the basis leaves out.
    counts = [task.most_nodes(i, degree + 3, degree + 1) for i in range(len(task.axes))]
    if settings.digits is None:
        return tensor.fit_fixed(task, degree, counts, validate=True)
    return tensor.fit_settled(task, degree, counts, settings.digits)


def _digits_lost(task: Task, fit: Fit) -> float:
    """The digits lost because an output varies little beside its mean, or an input is narrow."""
    means, spreads = fit.coefficients[:, 0], abs(fit.coefficients[:, 1:]).max(axis=1, initial=0)
    lost = [log10(mean / spread) for mean, spread in zip(means, spreads, strict=True) if spread]
    return max([*lost, math.log10(1 + task.conditioning)])


def _shortfalls(names: Sequence[str], fit: Fit, tolerance: float | None) -> list[str]:
    """A warning if some outputs missed the tolerance, or with none, have not converged."""
    poor = (fit.error > (CONVERGED if tolerance is None else tolerance)).nonzero()[0]
    if not poor.size:
        return []
    goal = "" if tolerance is None else f" to the tolerance {tolerance:g}"
    finding = (
        f"The expansion has not converged{goal} for {listing(names[i] for i in poor.tolist())} "
        f"(estimated relative error up to {fit.error.max():.2g})"
    )
    if fit.shortfall:
        return [f"{finding}: {fit.shortfall}."]
    return [f"{finding}. Raise the degree and the nodes, or give a tolerance."]
