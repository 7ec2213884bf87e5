"""The true statistics of a model, refined until the digits settle.

A *survey* at a few points comes first. An output that varies little for its size *loses* digits
when its variance is taken, and the working precision makes up for them. Then the integrals are
refined. Whatever limits the digits on the way is noted, and the tightest limit is reported.
"""

from __future__ import annotations

import math
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import NamedTuple

import gmpy2
import sympy as sp

from ...arithmetic.kinds import DOUBLE, MPFR
from ...arithmetic.precise import Array, bits_for, log10, precision, real, reals
from ...core.errors import PrecisionError
from ...formulas.symbols import symbols_of
from ...formulas.zeros import find_zeros
from ...models.problem import Problem
from ...polynomials.axis import Axis
from .atoms import AtomAxis
from .evaluator import Evaluator
from .polynomials import ReferenceAxis
from .refinement import Estimate, by_grids
from .sections import of_single_input
from ..statistics import Indices, Request, Statistics, from_powers

WORK = 400_000_000
"""Evaluations times the model's cost that a check may spend by default: a minute or two."""
_LEAST_BUDGET = 200
_MOST_BUDGET = 2_000_000
_TANH_SINH_BUDGET = 3000
"""With fewer evaluations than this, a smooth model of one input is integrated by Gauss rules."""

_GUARD_DIGITS = 15
"""The working precision has this many digits to spare, for rounding in solvers and long sums."""
_AXIS_GUARD_DIGITS = 8
"""The polynomials' inner products have this many: fewer, so that rounding lets them agree."""
_NOISE_BITS = 10
"""The last bits of a precise output, which are taken to be rounding error."""
_NOISE_FACTOR = 4
"""A safety factor on the rounding error, within which an output counts as constant."""

_SURVEY_DIGITS = 400
"""The survey's extra digits. It sees a variation even if doubles could not hold its size."""
_COSTLY_SURVEY_DIGITS = 70
"""The same for a model that takes a solver, or whose cost is unknown."""
_SURVEY_NOISE_DIGITS = 10
"""A variation in the survey's last digits is rounding, and the output is constant."""
_OFF_CENTRE = 0.0137
"""The survey's centre is moved by this share of the gap between two Gauss nodes, to miss a point
such as the 0 of sin(x)/x. The figure is arbitrary."""

_DOUBLE_MODEL_DIGITS = 12
"""The digits trusted of a model that runs only in doubles, which hold about 16."""
_DENSITY_MARGIN = 4
"""Likewise, this many are taken from the digits of a density that is known only in doubles."""
_OUTSIDE_DOMAIN_MARGIN = 5
"""Mass outside the domain is left out. It lies far out, so it may weigh 10^this in a moment."""


@dataclass(frozen=True, eq=False)
class TrueValues:
    """A model's statistics, how far they are established, and the means by which they were."""

    statistics: Statistics
    digits: int
    reason: str
    """Why fewer digits than requested were established, if so."""
    evaluator: Evaluator
    bits: int
    """The working precision, at which the statistics and the evaluator are to be used."""
    budget: int
    """The limit on evaluations."""


class _Limit(NamedTuple):
    """A bound on the digits that can be claimed, and its cause. The least is the tightest."""

    digits: float
    reason: str


class _Survey(NamedTuple):
    offset: Array
    """The outputs near the centre."""
    spread: Array
    """How far they move nearby."""
    lost_digits: int
    doubles_only: str = ""
    """Why the model runs only in doubles, if so."""


def find_true_values(
    problem: Problem,
    request: Request,
    executor: Executor | None,
    budget: int | None = None,
    least_digits: int = 0,
) -> TrueValues:
    """The requested statistics, to as many of the digits as `budget` evaluations can establish.

    The arithmetic and the polynomials are good to `least_digits` even if fewer are requested, so
    that fast results can be checked by them.
    """
    working_digits = max(request.digits, least_digits)
    problem, survey = _reference_problem(problem, working_digits)
    limits = [_Limit(float(request.digits), ""), *_limits_known_beforehand(problem, survey)]
    goal = replace(request, digits=max(1, int(min(limits).digits)))
    budget = budget or max(_LEAST_BUDGET, min(WORK // problem.outputs.precise_cost, _MOST_BUDGET))
    bits = bits_for(working_digits + _GUARD_DIGITS + survey.lost_digits)
    axis_digits = max(goal.digits, least_digits) + _AXIS_GUARD_DIGITS + survey.lost_digits

    with precision(bits):
        kinks = problem.kinks(request.digits)
        axes = [
            ReferenceAxis(law, axis_digits, _cuts(problem, name, kinks), problem.basis)
            if law.atoms is None
            else AtomAxis(law, axis_digits)
            for name, law in problem.laws.items()
        ]
        noise = _noise(problem, survey, bits)
        evaluator = Evaluator(problem, axes, executor, survey.offset, survey.spread, noise)
        estimate = _integrate(evaluator, goal, budget, has_kink=bool(kinks))

    if estimate.digits < goal.digits:
        limits.append(_Limit(estimate.digits, estimate.reason))
    for axis in axes:
        reason = f"the inner products under {axis.germ} converge slowly"
        limits.append(_Limit(axis.digits - 1, reason))
    digits, reason = min(limits)
    return TrueValues(estimate.statistics, max(0, int(digits)), reason, evaluator, bits, budget)


def _reference_problem(problem: Problem, digits: int) -> tuple[Problem, _Survey]:
    """The problem by its independent route, or in doubles if it must be, and its survey."""
    outputs = problem.outputs.reference() or problem.outputs
    problem = replace(problem, outputs=outputs)
    is_costly = outputs.is_solved or outputs.is_opaque
    extra_digits = _COSTLY_SURVEY_DIGITS if is_costly else _SURVEY_DIGITS
    try:
        return problem, _survey(problem, digits + extra_digits)
    except PrecisionError as error:
        in_doubles = outputs.in_doubles()
        if in_doubles is None:
            raise
        problem = replace(problem, outputs=in_doubles)
        survey = _survey(problem, 20)  # more digits than a double has
        return problem, survey._replace(doubles_only=str(error).rstrip("."))


def _survey(problem: Problem, digits: int) -> _Survey:
    """Evaluate near the centre, and at three corners of the grid of two nodes for each input."""
    axes = [Axis(law) for law in problem.laws.values()]
    columns = []
    for i, axis in enumerate(axes):
        if axis.law.atoms is None:
            low, high = axis.rule(2).nodes
            centre = axis.rule(1).nodes[0] + _OFF_CENTRE * (high - low)
        else:
            atoms, chances = axis.law.atoms
            low, centre, high = atoms[0], atoms[chances.index(max(chances))], atoms[-1]
        columns.append([centre, low, high, high if i % 2 else low])
    with precision(bits_for(digits)):
        values = problem([reals(column) for column in columns], MPFR)
        sizes = abs(values).max(axis=1)
        spreads = (values.max(axis=1) - values.min(axis=1)) / 4
        ratios = [log10(y / spread) for y, spread in zip(sizes, spreads, strict=True) if spread]
    lost_by_outputs = [ratio for ratio in ratios if ratio < digits - _SURVEY_NOISE_DIGITS]
    lost_by_inputs = [math.log10(1 + axis.conditioning) for axis in axes]
    return _Survey(values[:, 0], spreads, int(max([0, *lost_by_outputs, *lost_by_inputs])))


def _limits_known_beforehand(problem: Problem, survey: _Survey) -> list[_Limit]:
    """The limits that no refinement could lift."""
    limits = []
    if survey.doubles_only:
        limits.append(_Limit(_DOUBLE_MODEL_DIGITS - survey.lost_digits, survey.doubles_only))
    mass = problem.domain.mass
    if mass > 0:
        reason = (
            f"the inputs leave the model's domain with probability {mass:.1g}; "
            "Truncated would prevent it"
        )
        limits.append(_Limit(-math.log10(mass) - _OUTSIDE_DOMAIN_MARGIN, reason))
    for law in problem.laws.values():
        reason = f"the density of {law} is known only in double precision"
        limits.append(_Limit(law.max_digits - _DENSITY_MARGIN, reason))
    return limits


def _cuts(problem: Problem, name: str, kinks: list[sp.Expr]) -> list[sp.Expr]:
    """Where to cut an input's integrals: at the kinks and peaks that depend on it alone."""
    own = (f for f in (*kinks, *problem.outputs.peaks()) if list(symbols_of([f])) == [name])
    return find_zeros(own, *problem.laws[name].support)


def _noise(problem: Problem, survey: _Survey, bits: int) -> Array:
    """The rounding error to expect in each output."""
    unit = real(DOUBLE.epsilon) if survey.doubles_only else gmpy2.exp2(_NOISE_BITS - bits)
    return _NOISE_FACTOR * unit * (abs(survey.offset) + problem.rounding_scale)


def _integrate(evaluator: Evaluator, request: Request, budget: int, has_kink: bool) -> Estimate:
    """The statistics, by the quadrature that suits the number of inputs."""
    inputs = len(evaluator.axes)
    if inputs == 0:
        return Estimate(_of_constants(evaluator, request))
    if inputs == 1 and (budget >= _TANH_SINH_BUDGET or has_kink):
        statistics, digits = of_single_input(evaluator, request)
        reason = (
            "the integrals converge slowly; "
            "the model may have a kink or a pole, or a moment may not exist"
        )
        return Estimate(statistics, digits, reason)
    return by_grids(evaluator, request, budget, has_kink)


def _of_constants(evaluator: Evaluator, request: Request) -> Statistics:
    """With no inputs, the outputs are their offsets."""
    outputs = evaluator.output_count
    powers = MPFR.full((4, outputs), 0)
    coefficients = MPFR.full((outputs, 1), 0)
    empty = MPFR.full((outputs, 0), 0)
    indices = Indices(empty, empty, empty)
    return from_powers(
        request, evaluator.offset, evaluator.noise, powers, coefficients, lambda _: indices
    )
