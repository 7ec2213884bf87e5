"""The *reference*: a model and its inputs' polynomials, ready to evaluate by independent routes.

A *survey* at a few points comes first. An output that varies little for its size *loses* digits
when its variance is taken, and the working precision makes up for them.
"""

from __future__ import annotations

import math
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import gmpy2
import numpy as np
import sympy as sp

from ...arithmetic.kinds import DOUBLE, MPFR
from ...arithmetic.precise import Array, bits_for, log10, precision, real, reals
from ...core.errors import PrecisionError
from ...formulas.symbols import symbols_of
from ...formulas.zeros import find_zeros
from ...laws import Law, Uniform
from ...models.outputs import Declined
from ...models.probes import may_change_sign
from ...models.problem import Problem
from ...polynomials.axis import Axis
from ...statistics.cubature.integrand import MAX_SCORE, Coordinate
from ...statistics.expansion import Expansion
from ..statistics import Request, fast_digits
from .atoms import AtomAxis
from .evaluator import Evaluator
from .polynomials import ReferenceAxis

WORK = 400_000_000
"""Evaluations times the model's cost that a check may spend by default: a minute or two."""
_LEAST_BUDGET = 200
_MOST_BUDGET = 2_000_000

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


class Limit(NamedTuple):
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


@dataclass(frozen=True, eq=False)
class Reference:
    """The means of evaluating a model and its inputs' polynomials by their independent routes."""

    problem: Problem
    """By its fast route."""
    evaluator: Evaluator
    bits: int
    """The working precision, at which the evaluator is to be used."""
    budget: int
    """The limit on evaluations."""
    limits: list[Limit]
    kinks: list[sp.Expr]


def reference_for(
    problem: Problem,
    request: Request,
    executor: Executor | None,
    budget: int | None,
    expansion: Expansion | None,
    failure: PrecisionError | None = None,
) -> Reference:
    """It is good to an expansion's digits even if fewer are requested, to check those.

    `failure` is one that the model has already met in high precision.
    """
    least_digits = 0 if expansion is None else fast_digits(expansion)
    working_digits = max(request.digits, least_digits)
    second, survey = _reference_problem(problem, working_digits, failure)
    limits = [Limit(float(request.digits), ""), *_limits_known_beforehand(second, survey)]
    budget = budget or max(_LEAST_BUDGET, min(WORK // second.outputs.cost(MPFR), _MOST_BUDGET))
    bits = bits_for(working_digits + _GUARD_DIGITS + survey.lost_digits)
    axis_digits = (
        max(int(min(limits).digits), least_digits, 1) + _AXIS_GUARD_DIGITS + survey.lost_digits
    )
    with precision(bits):
        kinks = _within_reach(second, second.kinks(request.digits))

        @cache  # so that inputs with the same law share its rules
        def axis_for(law: Law, cuts: tuple[sp.Expr, ...]) -> ReferenceAxis:
            if law.atoms is not None:
                return AtomAxis(law, axis_digits)
            return ReferenceAxis(law, axis_digits, cuts, second.basis)

        axes = [axis_for(law, _cuts(second, name, kinks)) for name, law in second.laws.items()]
        noise, exists = _noise(second, survey, bits), np.ones((4, len(survey.offset)), bool)
    evaluator = Evaluator(second, axes, axes, executor, survey.offset, survey.spread, noise, exists)
    return Reference(problem, evaluator, bits, budget, limits, kinks)


def _reference_problem(
    problem: Problem, digits: int, failure: PrecisionError | None
) -> tuple[Problem, _Survey]:
    """The problem by its independent route, or in doubles if it must be, and its survey."""
    second = problem.outputs.reference()
    outputs = problem.outputs if isinstance(second, Declined) else second
    problem = replace(problem, outputs=outputs)
    is_costly = outputs.is_solved or outputs.is_opaque
    extra_digits = _COSTLY_SURVEY_DIGITS if is_costly else _SURVEY_DIGITS
    try:
        if failure is not None:
            raise failure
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
            centre = axis.rule(1).nodes[0]
            centre += _OFF_CENTRE * min(high - centre, centre - low)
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


def _limits_known_beforehand(problem: Problem, survey: _Survey) -> list[Limit]:
    """The limits that no refinement could lift."""
    limits = []
    if survey.doubles_only:
        limits.append(Limit(_DOUBLE_MODEL_DIGITS - survey.lost_digits, survey.doubles_only))
    mass = problem.domain.mass
    if mass > 0:
        reason = (
            f"the inputs leave the model's domain with probability {mass:.1g}; "
            "Truncated would prevent it"
        )
        limits.append(Limit(-math.log10(mass) - _OUTSIDE_DOMAIN_MARGIN, reason))
    for law in problem.laws.values():
        reason = f"the law {law} is known only in double precision"
        limits.append(Limit(law.max_digits - _DENSITY_MARGIN, reason))
    return limits


def _within_reach(problem: Problem, kinks: list[sp.Expr]) -> list[sp.Expr]:
    """Less those that lie where a law's density has fallen below the range of doubles."""
    if len(problem.laws) < 2 or not kinks:
        return kinks
    laws = dict(problem.laws)
    for name, law in problem.laws.items():
        if not np.isfinite(law.bounds).all():
            far = Coordinate(problem, name).at(np.array([-MAX_SCORE, MAX_SCORE]))
            ends = (
                end if end.is_finite else x
                for end, x in zip(law.support, far.tolist(), strict=True)
            )
            laws[name] = Uniform(*ends)
    return [kink for kink in kinks if may_change_sign(kink, laws, 0)]


def _cuts(problem: Problem, name: str, kinks: list[sp.Expr]) -> tuple[sp.Expr, ...]:
    """Where to cut an input's integrals: at the kinks and peaks that depend on it alone."""
    own = (f for f in (*kinks, *problem.outputs.peaks()) if list(symbols_of([f])) == [name])
    law = problem.laws[name]
    return () if law.atoms else tuple(find_zeros(own, *law.support))


def _noise(problem: Problem, survey: _Survey, bits: int) -> Array:
    """The rounding error to expect in each output."""
    unit = real(DOUBLE.epsilon) if survey.doubles_only else gmpy2.exp2(_NOISE_BITS - bits)
    return _NOISE_FACTOR * unit * (abs(survey.offset) + problem.rounding_scale)
