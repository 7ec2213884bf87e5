"""Finding a model's own statistics: how many evaluations they get, and which method is used.

Work is counted in arithmetic operations, as `Outputs.cost` estimates them, so that a limit means
the same on every machine.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...arithmetic.kinds import MPFR
from ...chaos.grid import Grid
from ...chaos.methods import fit_surrogate
from ...chaos.settings import FEW_INPUTS, Settings
from ...chaos.surrogate import Surrogate
from ...chaos.task import Task
from ...core.errors import InputError, LimitError, PrecisionError
from ...laws.logarithm import germ_in
from ...models.outputs import PRECISE_SLOWDOWN
from ...models.parts import parts_of
from ...models.problem import Problem
from ...polynomials.axis import Axis
from ..estimates import Estimate
from ..polynomial import Polynomial
from .existence import find_existence
from .grids import Grids, Plan
from .integrand import Deviations, Integrand, cost_on_grids
from .replicates import Replicates
from .survey import Survey

WORK = 4_000_000_000
"""The number of operations at which refinement gives up. They usually take under 15 seconds."""
_WORK_FOR_FEW_INPUTS, _WORK_FOR_ERRORS = 3, 1 / 8
"""Multiples of `WORK`. A model of up to four inputs gets more, since it should reach seven digits.
Statistics that serve only to give a polynomial's errors get less, since they need one or two.
"""
_SUMMARY_COST = 30
"""The operations that the statistics take for each output at each point."""
_MOST_EVALUATIONS, _MOST_CALLS = 16_000_000, 200_000
"""The most evaluations of a cheap model, and the most calls of a Python function, whose cost is
unknown.
"""
_CALLS_IF_SMOOTH = 3000
"""A Python function that a polynomial fits easily is smooth, and further calls would only chase its
noise. It gets this many calls for each input, or ten times those of the fit if that is more.
"""
_LEAST_EVALUATIONS, _MOST_WORK = 800, 4 * WORK
"""Fewer evaluations for each input than the first number tell little. To get them, an expensive
model may take up to the second number of operations.
"""
_FREE_EVALUATIONS = 90_000
"""This many evaluations are spent even after the goal is met. They take a fraction of a second on a
small model, and usually give most of a double's digits.
"""
_LEAST_POINTS = 4096
"""The last grid has at least this many points, in case a feature lies between coarser nodes."""
_GOALS = 3e-8, 1e-5
"""The relative errors to reach with up to four inputs, and with more."""
_MAX_GRID_INPUTS = 6
"""The most inputs with densities that a tensor grid takes. As many again may be discrete."""
_ENOUGH_TO_SAMPLE = 100
"""The fewest evaluations from which sampling gives a usable error: this many, plus three for each
input."""
_SAMPLE_RESERVE = 2400
"""With five or six inputs a sample may beat the grids, so these evaluations are kept for one."""
_POOR_FIT = 3e-3
"""The relative L2 error above which a polynomial counts as poor. At this error, its Sobol' indices
have two sure decimals.
"""
_LOST_TO_ROUNDING = 3e-7
"""An sd below this share of the mean leaves the kurtosis under seven digits in doubles."""
_DEVIATION_SHARE = 3
"""A second integration in high precision gets one part in this many of `WORK`."""
_TOO_FEW_TO_SHARE = 400
"""A budget up to this size all goes to the polynomial, since sampling with half of it would tell
less about the statistics than the polynomial does.
"""


def fit_and_estimate(
    problem: Problem, settings: Settings, executor: Executor | None
) -> tuple[Surrogate, Estimate]:
    """The polynomial for settings with no degree, and the model's statistics.

    If the polynomial is fitted on tensor grids in doubles, the statistics go on from those grids.
    """
    budget, completed = settings.max_evaluations, settings.completed(problem)
    most = budget or _most_evaluations(problem, completed.tolerance)
    is_shared = completed.method == "tensor" and settings.digits is None and _fits(problem, most)
    if not is_shared or _separate_parts(problem):
        if budget is not None and settings.is_automatic and budget > _TOO_FEW_TO_SHARE:
            settings = replace(settings, max_evaluations=budget // 2)
        surrogate = fit_surrogate(problem, settings, executor)
        left = None if budget is None else budget - surrogate.evaluations
        return surrogate, estimate_statistics(Polynomial(surrogate), executor, left)

    integration: list[_Integration] = []

    def grids(task: Task, tolerance: float) -> Iterator[Grid | str]:
        task.at([np.array([law.typical]) for law in problem.laws.values()])  # names the outputs
        integration.append(_Integration(problem, executor, most, tolerance, budget is not None))
        return integration[0].grids_for(task.axes).for_polynomial(task, tolerance)

    surrogate = fit_surrogate(problem, settings, executor, grids=grids)
    integration[0].integrand.evaluations = surrogate.evaluations
    found = integration[0].estimate(Polynomial(surrogate))
    return surrogate, replace(found, evaluations=found.evaluations - surrogate.evaluations)


def estimate_statistics(
    polynomial: Polynomial, executor: Executor | None = None, max_evaluations: int | None = None
) -> Estimate:
    """The statistics of the model behind a polynomial, or what is known of them without it."""
    problem, tolerance = polynomial.surrogate.problem, polynomial.surrogate.tolerance
    if problem is None or not problem.laws:
        return polynomial.as_estimate()
    separate = _separate_parts(problem)

    def of(polynomial: Polynomial, problem: Problem) -> Estimate:
        is_given = max_evaluations is not None
        most = _most_evaluations(problem, tolerance) if max_evaluations is None else max_evaluations
        most //= 1 + len(separate) * is_given
        if most < _ENOUGH_TO_SAMPLE + 3 * len(problem.laws):
            return _polynomial_alone(polynomial)
        return _Integration(problem, executor, most, tolerance, is_given).estimate(polynomial)

    found = of(polynomial, problem)
    for rows, own in separate:
        found = found.with_rows(rows, of(Polynomial(polynomial.surrogate.only(rows, own)), own))
    return found


def _separate_parts(problem: Problem) -> list[tuple[list[int], Problem]]:
    """The outputs that are defined on more of the laws than the others, and so are done again."""

    def left_out(problem: Problem) -> tuple[float, set[object]]:
        return problem.domain.mass, {condition.expression for condition in problem.domain.joint}

    return [part for part in parts_of(problem) if left_out(part.problem) != left_out(problem)]


def _most_evaluations(problem: Problem, tolerance: float | None) -> int:
    """The default limit. With no tolerance, the statistics serve only as a polynomial's errors."""
    cost = cost_on_grids(problem) + _SUMMARY_COST * len(problem.outputs.names)
    inputs = len(problem.laws)
    most = _MOST_CALLS if problem.outputs.is_opaque else _MOST_EVALUATIONS
    if tolerance is None:
        most, least = int(min(WORK / cost, most) * _WORK_FOR_ERRORS), _LEAST_EVALUATIONS // 2
    else:
        work = WORK * (_WORK_FOR_FEW_INPUTS if inputs <= FEW_INPUTS else 1)
        most, least = min(work // cost, most), _LEAST_EVALUATIONS * min(inputs, FEW_INPUTS)
    return max(most, min(least, _MOST_WORK // cost))


def _fits(problem: Problem, evaluations: int) -> bool:
    """Whether so many evaluations allow a survey, and grids up to four nodes along each input."""
    atoms = [len(law.atoms[0]) for law in problem.laws.values() if law.atoms is not None]
    continuous = len(problem.laws) - len(atoms)
    is_few = continuous <= _MAX_GRID_INPUTS and len(problem.laws) <= 2 * _MAX_GRID_INPUTS
    size = math.prod(atoms) * 4**continuous
    return is_few and evaluations >= 3 * size + 40 * (1 + len(problem.laws))


class _Integration:
    """The integration of outputs that share one domain, within a budget of evaluations.

    `is_given` says that the user set the budget. With no `tolerance`, the statistics serve only to
    give a polynomial's errors.
    """

    def __init__(
        self,
        problem: Problem,
        executor: Executor | None,
        budget: int,
        tolerance: float | None,
        is_given: bool,
    ) -> None:
        self.integrand, self._is_given = Integrand(problem, executor, budget), is_given
        self._existence = find_existence(self.integrand)
        goal = _GOALS[len(problem.laws) > FEW_INPUTS or tolerance is None]
        goal = min(goal, tolerance / 10) if tolerance is not None and tolerance < 1e-3 else goal
        free = min(_FREE_EVALUATIONS, budget if is_given else budget // 4)
        free = free // 5 if tolerance is None else free
        # A Python function may be slow, so it is called no more than the goal needs.
        self._plan = Plan(goal, free, min(_LEAST_POINTS, free // 8))
        if problem.outputs.is_opaque and not is_given:
            self._plan = Plan(goal, _CALLS_IF_SMOOTH // 10 * len(problem.laws), 0)
        for_survey = max(free, _LEAST_EVALUATIONS * len(problem.laws))
        self._survey = Survey(self.integrand, self._existence.exists, min(for_survey, budget))
        self._grids: Grids | None = None

    def grids_for(self, axes: Sequence[Axis]) -> Grids:
        """The refinement loop, which is made on first use and shared after that."""
        self._grids = self._grids or Grids(self._survey, axes, self._plan)
        return self._grids

    def estimate(self, polynomial: Polynomial) -> Estimate:
        """The statistics from grids or from sampling, whichever has the smaller errors."""
        integrand, surrogate, found = self.integrand, polynomial.surrogate, []
        problem, inputs = integrand.problem, len(integrand.names)
        if surrogate.error.max() > (surrogate.tolerance or _POOR_FIT):
            # A missed tolerance suggests a feature that the survey may not have crossed.
            if problem.outputs.is_opaque:
                self._plan = self._plan._replace(least=min(_LEAST_POINTS, integrand.budget // 32))
        elif problem.outputs.is_opaque and not self._is_given:
            calls = max(10 * surrogate.evaluations, _CALLS_IF_SMOOTH * inputs)
            integrand.budget = min(integrand.budget, calls)
        if self._grids is not None or _fits(problem, integrand.budget):
            axes = [Axis(law, basis=surrogate.basis) for law in problem.laws.values()]
            reserve = min(_SAMPLE_RESERVE, integrand.budget // 8) * (inputs > FEW_INPUTS)
            integrand.budget -= reserve
            grids = self.grids_for(axes)
            grids.plan = self._plan
            found += [self._with_deviations(e, axes) for e in filter(None, [grids.refined()])]
            integrand.budget += reserve
        bound = max(surrogate.error.max(), self._plan.goal) if inputs > FEW_INPUTS else math.inf
        if all(_worst(e) > bound for e in found) and integrand.remaining >= _ENOUGH_TO_SAMPLE // 2:
            found.append(self._sampled(polynomial))
        best = min(found, key=_worst) if found else _polynomial_alone(polynomial)
        exists, warnings = self._existence
        return replace(
            best,
            statistics=best.statistics.restricted(exists),
            exists=exists,
            evaluations=integrand.evaluations,
            warnings=warnings,
        )

    def _with_deviations(self, estimate: Estimate, axes: Sequence[Axis]) -> Estimate:
        """Integrate again in high precision, if an output varies too little for doubles.

        An availability of 1 − 1e-12 is an example.
        """
        integrand, problem = self.integrand, self.integrand.problem
        mean, sd = estimate.statistics.moments[:2]
        is_lost = sd < _LOST_TO_ROUNDING * np.abs(mean)
        if problem.outputs.is_opaque or not is_lost.any():
            return estimate
        cost = PRECISE_SLOWDOWN * problem.outputs.cost(MPFR)
        most = min(integrand.remaining, WORK // _DEVIATION_SHARE // cost)
        if most < _LEAST_EVALUATIONS * len(axes):
            return estimate
        precise, found = Deviations(problem, integrand.executor, most), None
        is_lost &= (sd > 0) | precise.varies()
        if is_lost.any():
            free = min(_LEAST_POINTS, most)
            survey = Survey(precise, estimate.exists & is_lost, free)
            found = Grids(survey, axes, Plan(self._plan.goal, free, 0)).refined()
        integrand.evaluations += precise.evaluations
        if found is None:
            return estimate
        moments, errors = found.statistics.moments, found.errors
        moments[0], errors[0] = mean, estimate.errors[0]
        rows = np.flatnonzero(is_lost & (errors[1] < estimate.errors[1])).tolist()
        return estimate.with_rows(rows, found.only(rows)) if rows else estimate

    def _sampled(self, polynomial: Polynomial) -> Estimate:
        """The statistics by sampling the model's difference from a polynomial.

        The closer the polynomial, the smaller the errors. So if it is poor, one in the inputs'
        logarithms is tried in its place.
        """
        integrand, surrogate = self.integrand, polynomial.surrogate
        spare = min(integrand.remaining // 2, _FREE_EVALUATIONS // 2)
        differs = any(germ_in("log", x) != germ_in(surrogate.basis, x) for x in surrogate.laws)
        if spare >= _SAMPLE_RESERVE and differs and surrogate.error.max() > _POOR_FIT:
            settings = Settings(tolerance=1e-3, max_evaluations=spare, basis="log")
            with suppress(InputError, LimitError, PrecisionError):
                refitted = fit_surrogate(integrand.problem, settings, integrand.executor)
                integrand.evaluations += refitted.evaluations
                if refitted.error.max() < surrogate.error.max():
                    polynomial = Polynomial(refitted)
        return Replicates(self._survey, polynomial).run()


def _worst(estimate: Estimate) -> float:
    """The largest relative error in a moment."""
    with np.errstate(invalid="ignore", divide="ignore"):
        relative = estimate.errors / estimate.statistics.scales
    return float(relative[np.isfinite(relative)].max(initial=0))


def _polynomial_alone(polynomial: Polynomial) -> Estimate:
    """The polynomial's statistics, for when too few evaluations are left to integrate the model."""
    bounds = polynomial.as_estimate()
    shape = [polynomial.moment(row).astype(float) for row in (2, 3)]
    moments = np.vstack([bounds.statistics.moments[:2], shape])
    return replace(bounds, statistics=replace(bounds.statistics, moments=moments))
