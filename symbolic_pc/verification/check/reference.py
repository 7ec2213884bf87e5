"""Setting up the *reference*: the model and its inputs' polynomials, by independent routes.

An output that varies little for its size loses digits when its variance is taken. So the model is
first *surveyed* at a few points, and the working precision is raised to make up for that loss.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import gmpy2
import numpy as np
import sympy as sp

from ...arithmetic.kinds import DOUBLE, MPFR
from ...arithmetic.precise import Array, bits_for, log10, precision, real, reals
from ...core.errors import MomentError, PrecisionError
from ...formulas.symbols import symbols_of
from ...formulas.zeros import find_zeros
from ...laws import Law, Uniform
from ...models.outputs import Declined
from ...models.probes import may_change_sign
from ...models.problem import Columns, Problem
from ...polynomials.axis import Axis
from ...statistics.cubature.integrand import MAX_SCORE, Coordinate
from ...statistics.expansion import Expansion
from ..statistics import Request, fast_digits
from .polynomials import AtomAxis, ReferenceAxis

WORK = 400_000_000
"""Evaluations times the model's cost that a check may spend by default: a minute or two."""
_LEAST_BUDGET = 200
"""The default budget is never below this, so that even a large chain gets a few grids."""
_MOST_BUDGET = 2_000_000
"""Nor is it above this, since for a cheap model the sums take longer than the evaluations."""
_MAX_NODES = 200
"""The most nodes along one input. A smooth model seldom needs so many, and larger rules are slow
to build."""

_GUARD_DIGITS = 15
"""The working precision has this many digits to spare, for rounding in solvers and long sums."""
_AXIS_GUARD_DIGITS = 8
"""The polynomials' inner products aim at this many spare digits. That is fewer than the working
precision has, so that rounding does not keep them from agreeing.
"""
_NOISE_BITS = 10
"""This many of the last bits of a precise output are taken to be rounding error."""
_NOISE_FACTOR = 4
"""An output counts as constant if its sd is within this many times its rounding error."""

_SURVEY_DIGITS = 400
"""The survey's extra digits, with which it sees a variation even below the range of doubles."""
_COSTLY_SURVEY_DIGITS = 70
"""The survey's extra digits for a model that needs a solver, or whose cost is unknown."""
_SURVEY_NOISE_DIGITS = 10
"""An output that varies only in this many of the survey's last digits is taken to be constant."""
_OFF_CENTRE = 0.0137
"""The survey's centre is moved by this share of the gap between two Gauss nodes, to miss a point
such as the 0 of sin(x)/x. The figure is arbitrary."""

_DOUBLE_MODEL_DIGITS = 12
"""The digits trusted of a model that runs only in doubles, which hold about 16."""
_DENSITY_MARGIN = 4
"""The digits that are not trusted, of those that a density known only in doubles has."""
_OUTSIDE_DOMAIN_MARGIN = 5
"""If a mass m lies outside the model's domain, −log₁₀(m) digits less this many are claimed. That
mass is left out, and lies far out, so it weighs more in a moment than in a probability.
"""


class Limit(NamedTuple):
    """A bound on the digits that can be claimed, and its cause. Limits sort by their digits."""

    digits: float
    reason: str


class _Survey(NamedTuple):
    offset: Array
    """The outputs near the centre."""
    spread: Array
    """Roughly how far the outputs move between nearby points."""
    lost_digits: int
    doubles_only: str = ""
    """Why the model runs only in doubles, or blank if it runs in high precision."""


@dataclass(frozen=True, eq=False)
class Reference:
    """A model and its inputs' polynomials, ready to be evaluated in high precision."""

    problem: Problem
    """The model by its independent route, or by its usual one if it declines to supply another."""
    fast_problem: Problem
    """The model as `expand` evaluates it."""
    axes: list[ReferenceAxis]
    """For each input, the polynomials of the expansion's basis."""
    rules: list[ReferenceAxis]
    """For each input, the axis whose Gauss rules the grids use. It is the one in `axes`, unless
    `sections` chooses to integrate the input in its logarithm."""
    executor: Executor | None
    offset: Array
    """The outputs near the middle of the inputs. Powers are taken about it, so as not to cancel."""
    spread: Array
    """Roughly the outputs' standard deviations."""
    noise: Array
    """The rounding error to expect in each output."""
    exists: Array
    """Which of the first four moments exist, with shape (4, outputs)."""
    bits: int
    """The working precision, which the caller must set before using any of this."""
    budget: int
    """The most evaluations of the model on the grids."""
    limits: list[Limit]
    """The limits on the digits that are known before any integration."""
    kinks: list[sp.Expr]
    """Formulas that are zero where the model has a kink or a jump that the laws can reach."""

    @property
    def output_count(self) -> int:
        """The number of outputs."""
        return len(self.offset)

    def at(self, columns: Columns) -> Array:
        """The outputs less their offset, with shape (outputs, points)."""
        return self.problem.at(columns, self.executor, MPFR) - self.offset[:, None]

    def obstacle(self, i: int, n: int) -> str:
        """Why input i cannot have a Gauss rule of n nodes, or blank if it can."""
        name, axis = list(self.problem.laws)[i], self.rules[i]
        if axis.atoms is not None:
            return ""
        if n > _MAX_NODES:
            return (
                f"{name} has reached {_MAX_NODES} nodes; the model may have a kink or a pole nearby"
            )
        try:
            nodes = axis.to_input(axis.rule(n)[0])
        except MomentError:
            return f"the law of {name} lacks the moments for more nodes"
        return self.problem.domain.obstacle(name, nodes)

    def node_counts(self, counts: Sequence[int]) -> list[int]:
        """The nodes of rules of these sizes. A discrete input always has one at each atom."""
        return [axis.atoms or n for axis, n in zip(self.axes, counts, strict=True)]

    @property
    def combinations(self) -> int:
        """The number of combinations of the discrete inputs' atoms. Every grid holds them all."""
        return math.prod(axis.atoms or 1 for axis in self.axes)

    def most_points(self, values: int) -> int:
        """The budget, or the points that give this many values if those are fewer.

        As in `check_memory`, a point counts as at least five values.
        """
        return min(self.budget, values // max(5, self.output_count))


def reference_for(
    problem: Problem,
    request: Request,
    executor: Executor | None,
    budget: int | None,
    expansion: Expansion | None,
    failure: PrecisionError | None = None,
) -> Reference:
    """Survey a problem and build its reference.

    If an expansion has more digits than are requested, the reference is good to those, so that they
    can be checked. `failure` is an error that the model has already raised in high precision, which
    makes the reference use doubles.
    """
    least_digits = 0 if expansion is None else fast_digits(expansion)
    working_digits = max(request.digits, least_digits)
    second, survey = _reference_problem(problem, working_digits, failure)
    limits = [Limit(float(request.digits), ""), *_limits_known_beforehand(second, survey)]
    if not budget:
        cost = second.outputs.cost(MPFR, second.centre)
        budget = max(_LEAST_BUDGET, min(WORK // cost, _MOST_BUDGET))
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
        return Reference(
            problem=second,
            fast_problem=problem,
            axes=axes,
            rules=axes,
            executor=executor,
            offset=survey.offset,
            spread=survey.spread,
            noise=_noise(second, survey, bits),
            exists=np.ones((4, len(survey.offset)), bool),
            bits=bits,
            budget=budget,
            limits=limits,
            kinks=kinks,
        )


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
    """Drop the kinks that lie only where a law's density has fallen below the range of doubles."""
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
