"""The true statistics of a model, refined until the digits settle.

A *survey* at a few points comes first. An output that varies little for its size *loses* digits
when its variance is taken, and the working precision makes up for them. Then the integrals are
refined, and the `vetoes` are heard. Of all that limits the digits, the tightest is reported.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import NamedTuple

import gmpy2
import numpy as np
import sympy as sp

from ...arithmetic.kinds import DOUBLE, MPFR
from ...arithmetic.precise import Array, bits_for, log10, precision, real, reals
from ...core.errors import PrecisionError
from ...formulas.symbols import symbols_of
from ...formulas.zeros import find_zeros
from ...models.problem import Problem
from ...polynomials.axis import Axis
from ...statistics.expansion import Expansion
from ..statistics import Established, Indices, Request, Statistics, fast_digits, from_powers
from .atoms import AtomAxis
from .evaluator import Evaluator
from .polynomials import ReferenceAxis
from .record import COEFFICIENTS, by_statistic
from .refinement import Refined, by_grids
from .sections import of_single_input
from .vetoes import Projection, Sample, Veto, expansion_vetoes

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

_OF_A_FUNCTION = (
    "A Python function is known only where it was called. These digits hold if it does nothing "
    "between those points that it did not show at them."
)
_OF_SPARSE_GRIDS = (
    "The digits come from sparse grids. They hold if no interaction of many inputs has escaped "
    "both those grids and a random sample."
)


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
    limits: list[_Limit]
    kinks: list[sp.Expr]


def reference_for(
    problem: Problem,
    request: Request,
    executor: Executor | None,
    budget: int | None,
    expansion: Expansion | None,
) -> Reference:
    """It is good to an expansion's digits even if fewer are requested, to check those."""
    least_digits = 0 if expansion is None else fast_digits(expansion)
    working_digits = max(request.digits, least_digits)
    second, survey = _reference_problem(problem, working_digits)
    limits = [_Limit(float(request.digits), ""), *_limits_known_beforehand(second, survey)]
    budget = budget or max(_LEAST_BUDGET, min(WORK // second.outputs.precise_cost, _MOST_BUDGET))
    bits = bits_for(working_digits + _GUARD_DIGITS + survey.lost_digits)
    axis_digits = (
        max(int(min(limits).digits), least_digits, 1) + _AXIS_GUARD_DIGITS + survey.lost_digits
    )
    with precision(bits):
        kinks = second.kinks(request.digits)
        axes = [
            ReferenceAxis(law, axis_digits, _cuts(second, name, kinks), second.basis)
            if law.atoms is None
            else AtomAxis(law, axis_digits)
            for name, law in second.laws.items()
        ]
        noise, exists = _noise(second, survey, bits), np.ones((4, len(survey.offset)), bool)
    evaluator = Evaluator(second, axes, axes, executor, survey.offset, survey.spread, noise, exists)
    return Reference(problem, evaluator, bits, budget, limits, kinks)


def check(
    reference: Reference, request: Request, exists: Array, expansion: Expansion | None
) -> tuple[Established, list[str]]:
    """The statistics as far as they can be established, and any caveats. Use its precision."""
    limits, evaluator = list(reference.limits), replace(reference.evaluator, exists=exists)
    goal = replace(request, digits=max(1, int(min(limits).digits)))
    refined = _integrate(evaluator, goal, reference.budget, has_kink=bool(reference.kinks))
    for axis in evaluator.axes:
        reason = f"the inner products under {axis.germ} converge slowly"
        limits.append(_Limit(axis.digits - 1, reason))
    table, statistics = (
        np.minimum(refined.table, min(limits).digits),
        refined.statistics.restricted(exists),
    )
    reason = (
        refined.reason
        if refined.table[:COEFFICIENTS].min() < min(limits).digits
        else min(limits).reason
    )
    for veto in _vetoes(
        reference, request, refined._replace(statistics=statistics, table=table), expansion
    ):
        if (veto.table < np.floor(table))[:COEFFICIENTS].any():
            table, reason = np.minimum(table, veto.table), veto.reason
    caveats = [_OF_A_FUNCTION] * (evaluator.problem.outputs.is_opaque and bool(evaluator.axes))
    caveats += [_OF_SPARSE_GRIDS] * (refined.sparse is not None)
    return Established(statistics, by_statistic(np.maximum(table, 0), statistics), reason), caveats


def _vetoes(
    reference: Reference, request: Request, refined: Refined, expansion: Expansion | None
) -> Iterator[Veto]:
    evaluator, (statistics, table, *_) = reference.evaluator, refined
    if all(axis.atoms is not None for axis in evaluator.axes) or table.max() < 1:
        return
    sample = Sample(reference.problem, reference.budget, evaluator)
    projection = refined.sparse or Projection(
        evaluator.axes, request.multi_indices, statistics.coefficients
    )
    if refined.sparse:  # its own coefficients are as settled as the variance that they add up to
        table = np.vstack([table[:COEFFICIENTS], table[1]])
    kinks = reference.kinks if len(evaluator.axes) > 1 else []
    yield from sample.vetoes(statistics, table, projection, kinks)
    if expansion is not None:
        yield from expansion_vetoes(expansion, statistics, refined.table, sample.noise)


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


def _integrate(evaluator: Evaluator, request: Request, budget: int, has_kink: bool) -> Refined:
    """The statistics, by the quadrature that suits the number of inputs."""
    inputs = len(evaluator.axes)
    if inputs == 0:
        table = np.full((COEFFICIENTS + 1, evaluator.output_count), np.inf)
        return Refined(_of_constants(evaluator, request), table)
    if inputs == 1 and not evaluator.axes[0].atoms and (budget >= _TANH_SINH_BUDGET or has_kink):
        record = of_single_input(evaluator, request)
        return Refined(record.found[-1], record.table)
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
