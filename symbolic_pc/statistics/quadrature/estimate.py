"""A model's own statistics, each with an error.

A polynomial that is close in L2 may still have the wrong kurtosis, so the model itself is
integrated, and refined for each moment:

1. ``existence.py`` finds which moments exist, and ``modes.py`` the rare events that carry them.
2. With few inputs, ``ladders.py`` tries rules for each input on the ``sections.py`` through those
   places, and ``grids.py`` refines their tensor products. ``even_grids.py`` takes over where an
   output turns sharply, and ``deviations.py`` repeats the work in more precision for one that
   barely varies.
3. With many inputs or few evaluations, ``replicates.py`` samples what the polynomial misses.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from ...arithmetic.precise import Array
from ...chaos.fitting import fit_surrogate
from ...chaos.settings import FEW_INPUTS, Settings
from ...chaos.surrogate import Surrogate
from ...core.errors import InputError, LimitError, PrecisionError
from ...laws.logarithm import germ_in
from ...models.parts import parts_of
from ...models.problem import Problem
from ..estimates import Estimate
from ..polynomial import Polynomial
from .deviations import Deviations, drowned_rows, mended
from .even_grids import even_verdicts
from .existence import find_existence
from .grid_errors import Verdict
from .grids import Refinement
from .integrand import Integrand, cost_on_grids
from .ladders import build_ladder
from .modes import Rays, cast_rays
from .replicates import Replicates
from .sections import Sections

WORK = 4_000_000_000
"""Evaluations times the cost of each, at which refinement gives up: some seconds."""
_PROMISED_WORK = 3
"""So many times more, for the seven digits that few inputs should get."""
_SHARE_FOR_ERRORS = 8
"""A polynomial's errors need only a digit or two, so they get that many times less work."""
_SUMMARY_COST = 30
"""For each output at each point."""
_MOST_EVALUATIONS, _MOST_CALLS, _LEAST_EVALUATIONS = 16_000_000, 200_000, 400
"""The second is for a function, whose cost is unknown."""
_STRETCH = 4
"""The most by which the work is raised to give a dear model its least evaluations."""
_CALLS_PER_FIT = 10
_FIRST_EVALUATIONS = 48_000
"""So many go toward every digit of a double. More are spent only to reach the goal."""
_BEFORE_EVEN_GRIDS, _EVEN_ADVANTAGE = 400_000, 30
"""Past so many evaluations, even grids are tried too. They converge faster from there on, so they
take over unless their error is so many times larger."""
_GOALS = 3e-8, 1e-5
"""Relative errors, for few inputs and for more."""
_MAX_GRID_INPUTS = 6
_THOROUGH, _ENOUGH_FOR_GRIDS = 8000, 800
"""Evaluations for each input. Their sections take up to a quarter of the first, or, if they are
thrifty, two thirds of the second."""
_ENOUGH_TO_SAMPLE = 100
"""Besides three for each input."""
_SAMPLE_RESERVE = 2400
_LEAST_POINTS, _LEAST_NODES = 4096, 40
"""A grid has one or the other even if the sections have settled, to look between them."""
_WORTH_A_LOG_BASIS = 3e-3
"""An L2 error. The Sobol' indices of a polynomial with this much have two sure decimals."""


class _Budget(NamedTuple):
    evaluations: int
    first: int
    goal: float


def estimate_statistics(
    polynomial: Polynomial, executor: Executor | None = None, max_evaluations: int | None = None
) -> Estimate:
    """The statistics of the model behind a polynomial, or what is known of them without it."""
    problem = polynomial.surrogate.problem
    if problem is None or not problem.laws:
        return polynomial.as_estimate()
    parts = parts_of(problem)
    # A tail whose mass is no double is beyond every rule, whether it is left out or not.
    apart = [part for part in parts if _left_out(part.problem) != _left_out(problem)]
    share = None if max_evaluations is None else max_evaluations // (1 + len(apart))
    found = _of_one_domain(polynomial, problem, executor, share)
    for rows, own in apart:
        surrogate = polynomial.surrogate.only(rows, own)
        found = found.with_rows(rows, _of_one_domain(Polynomial(surrogate), own, executor, share))
    return found


def _left_out(problem: Problem) -> tuple[float, set[object]]:
    return problem.domain.mass, {condition.expression for condition in problem.domain.joint}


def _of_one_domain(
    polynomial: Polynomial, problem: Problem, executor: Executor | None, max_evaluations: int | None
) -> Estimate:
    inputs, budget = len(problem.laws), _budget(problem, polynomial.surrogate, max_evaluations)
    if budget.evaluations < _ENOUGH_TO_SAMPLE + 3 * inputs:
        return _polynomial_alone(polynomial)
    integrand = Integrand(problem, executor, budget.evaluations)
    exists, warnings = find_existence(integrand)
    may_be_slow = problem.outputs.is_opaque and not _met_trouble(polynomial.surrogate)
    thrifty = may_be_slow or budget.evaluations < _THOROUGH * inputs
    rays = cast_rays(integrand, exists.sum(axis=0), thrifty)
    found = []
    continuous = sum(law.atoms is None for law in problem.laws.values())
    fits_a_grid = continuous <= _MAX_GRID_INPUTS and inputs <= 2 * _MAX_GRID_INPUTS
    if fits_a_grid and budget.evaluations >= _ENOUGH_FOR_GRIDS * inputs:
        reserve = min(_SAMPLE_RESERVE, budget.evaluations // 8) if inputs > FEW_INPUTS else 0
        integrand.budget -= reserve
        found += _on_grids(Sections(integrand, rays, exists, thrifty), polynomial.surrogate, budget)
        integrand.budget += reserve
        found = [_undrowned(e, integrand, polynomial.surrogate, budget, executor) for e in found]
    beaten = inputs > FEW_INPUTS and all(
        _worst(e) > max(polynomial.surrogate.error.max(), budget.goal) for e in found
    )
    if (beaten or not found) and integrand.remaining >= _ENOUGH_TO_SAMPLE // 2:
        found.append(_sampled(integrand, polynomial, rays, exists, executor))
    best = min(found, key=_worst) if found else _polynomial_alone(polynomial)
    return replace(
        best,
        statistics=best.statistics.restricted(exists),
        exists=exists,
        evaluations=integrand.evaluations,
        warnings=warnings,
    )


def _budget(problem: Problem, surrogate: Surrogate, given: int | None) -> _Budget:
    cost = cost_on_grids(problem) + _SUMMARY_COST * len(problem.outputs.names)
    is_promised = surrogate.tolerance is not None and len(problem.laws) <= FEW_INPUTS
    work = WORK * (_PROMISED_WORK if is_promised else 1)
    most = min(work // cost, _MOST_CALLS if problem.outputs.is_opaque else _MOST_EVALUATIONS)
    if problem.outputs.is_opaque and not _met_trouble(surrogate):
        # A function that was this easy to fit is smooth, and more calls would only chase its noise.
        most = min(most, _CALLS_PER_FIT * max(surrogate.evaluations, 300 * len(problem.laws)))
    first, tolerance = min(_FIRST_EVALUATIONS, most // 4), surrogate.tolerance
    goal = _GOALS[len(problem.laws) > FEW_INPUTS]
    if tolerance is None:
        most, first, goal = most // _SHARE_FOR_ERRORS, first // 3, _GOALS[1]
    elif tolerance < 1e-3:
        goal = min(goal, tolerance / 10)
    # The dearest models get some more work, since too few evaluations would tell nothing at all.
    least = (
        _LEAST_EVALUATIONS
        if tolerance is None
        else _ENOUGH_FOR_GRIDS * min(len(problem.laws), FEW_INPUTS)
    )
    most = max(most, min(least, _STRETCH * WORK // cost))
    return _Budget(most if given is None else given, max(first, least), goal)


def _met_trouble(surrogate: Surrogate) -> bool:
    """If so, the grids must look for it, even if the sections do not cross it."""
    return bool(surrogate.error.max() > (surrogate.tolerance or _WORTH_A_LOG_BASIS))


def _on_grids(sections: Sections, surrogate: Surrogate, budget: _Budget) -> list[Estimate]:
    inputs, problem = len(surrogate.inputs), sections.integrand.problem
    has_ridge = any(len(kink.free_symbols) > 1 for kink in problem.kinks())
    met_trouble = _met_trouble(surrogate)
    tall = has_ridge or (met_trouble and problem.outputs.is_opaque)
    ladders = [build_ladder(sections, i, tall) for i in range(inputs)]
    if has_ridge:
        enough = budget.first
    elif met_trouble or not sections.thrifty:
        enough = min(budget.first if met_trouble else _LEAST_POINTS, _LEAST_NODES**inputs)
    else:
        enough = 0
    verdicts = Refinement(sections, ladders, has_ridge).verdicts(budget.first, enough)
    may_be_even = 1 < inputs <= FEW_INPUTS and not problem.kinks()
    pause = _BEFORE_EVEN_GRIDS if may_be_even else math.inf
    best = _refined(verdicts, budget.goal, lambda: sections.integrand.evaluations > pause)
    if best is not None and best.shortfall > budget.goal and may_be_even:
        rivals = even_verdicts(sections, ladders)
        rival = next(rivals, None)
        if rival is not None and rival.shortfall < _EVEN_ADVANTAGE * best.shortfall:
            best, verdicts = rival, rivals
        best = _refined(chain([best], verdicts), budget.goal)
    return [] if best is None else [best.estimate]


def _refined(
    verdicts: Iterator[Verdict], goal: float, pause: Callable[[], bool] = lambda: False
) -> Verdict | None:
    """The first verdict to reach the goal or the pause, or else the last."""
    verdict = None
    for verdict in verdicts:
        if verdict.shortfall <= goal or pause():
            break
    return verdict


def _undrowned(
    estimate: Estimate,
    integrand: Integrand,
    surrogate: Surrogate,
    budget: _Budget,
    executor: Executor | None,
) -> Estimate:
    """Integrate again, precisely, the outputs whose variation is lost beside their size."""
    problem, rows = integrand.problem, drowned_rows(estimate)
    if not rows.size or problem.outputs.is_opaque:
        return estimate
    deviations = Deviations(problem.outputs, rows, estimate.statistics.moments[0, rows])
    most, inputs = min(integrand.remaining, WORK // deviations.cost), len(problem.laws)
    if most < _ENOUGH_FOR_GRIDS * inputs:
        return estimate
    precise = Integrand(replace(problem, outputs=deviations), executor, most)
    exists, thrifty = estimate.exists[:, rows], most < _THOROUGH * inputs
    sections = Sections(precise, cast_rays(precise, exists.sum(axis=0), thrifty), exists, thrifty)
    found = _on_grids(sections, surrogate, budget._replace(first=min(budget.first, _LEAST_POINTS)))
    integrand.evaluations += precise.evaluations
    return mended(estimate, rows, found[0]) if found else estimate


def _worst(estimate: Estimate) -> float:
    """The largest relative error in a moment."""
    with np.errstate(invalid="ignore", divide="ignore"):
        relative = estimate.errors / estimate.statistics.scales
    return float(relative[np.isfinite(relative)].max(initial=0))


def _polynomial_alone(polynomial: Polynomial) -> Estimate:
    bounds = polynomial.as_estimate()
    shape = [polynomial.moment(row).astype(float) for row in (2, 3)]
    moments = np.vstack([bounds.statistics.moments[:2], shape])
    return replace(bounds, statistics=replace(bounds.statistics, moments=moments))


def _sampled(
    integrand: Integrand,
    polynomial: Polynomial,
    rays: Rays,
    exists: Array,
    executor: Executor | None,
) -> Estimate:
    surrogate = polynomial.surrogate
    spare = min(integrand.remaining // 2, _FIRST_EVALUATIONS)
    if spare >= _SAMPLE_RESERVE and _may_gain_from_logarithms(surrogate):
        settings = Settings(tolerance=1e-3, max_evaluations=spare, basis="log")
        with suppress(InputError, LimitError, PrecisionError):
            refitted = fit_surrogate(integrand.problem, settings, executor)
            integrand.evaluations += refitted.evaluations
            if refitted.error.max() < surrogate.error.max():
                polynomial = Polynomial(refitted)
    return Replicates(integrand, polynomial, rays).run(exists)


def _may_gain_from_logarithms(surrogate: Surrogate) -> bool:
    changes = any(germ_in("log", law) != germ_in(surrogate.basis, law) for law in surrogate.laws)
    return changes and surrogate.error.max() > _WORTH_A_LOG_BASIS
