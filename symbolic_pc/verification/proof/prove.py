"""The entry point of the proof, which repeats its attempts until the enclosures are narrow
enough.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import sympy as sp

from ...arithmetic.balls import ball_precision, balls, log_size
from ...arithmetic.precise import Array, bits_for, precision
from ...core.messages import listing
from ...laws.logarithm import germ_in
from ...models.equations import Unprovable
from ...models.problem import Problem
from ...statistics.estimates import MOMENTS
from ..statistics import Established, Request, Statistics
from .axes import Axis
from .covering import SingularEnds
from .cuts import Cut, cut_axes, digits_of_odds
from .definedness import require_defined
from .densities import density_of
from .enclosures import digits_proved, midpoints
from .means import check_means
from .polynomials import bits_lost, enclose_polynomials, is_polynomial
from .quadrature import enclose
from .scales import Scales, scales_of
from .statement import Task, equations_of, statement_of
from .tails import TailBounds

WORK = 350_000_000
"""Operations on balls that a grid may take by default: about a minute."""
_SUMS_COST = 10
"""The operations that the weighted sums take, for each output at each point."""
_GUARD_DIGITS = 1.5
"""The integrals aim at this many extra digits. One puts the radius under a tenth of the last digit,
and the rest are lost in the ratios of moments.
"""
_ATTEMPTS = 4
"""The most attempts, each with more precision than the last, before fewer digits are accepted."""
_KEPT_DIGITS = 400
"""Midpoints keep this many digits beyond those proved, since a skewness or a coefficient may be far
larger than the scale against which its digits are counted.
"""
_CUT_MARGIN = 4
"""If a mass m is cut off a law, −log₁₀(m) digits less this many are claimed. That mass lies far
out, so it weighs more in a moment than in a probability.
"""


@dataclass(frozen=True, eq=False)
class Proof:
    """The statistics with their proved digits, and the balls that enclose them. A ball that is not
    finite says nothing of its statistic.
    """

    established: Established
    enclosures: Statistics
    cuts: tuple[Cut, ...]
    is_complete: bool
    """Whether it has all the digits that were asked for, or that a cut allows."""

    @property
    def lacks_moments(self) -> bool:
        """Whether some output that may vary has no enclosure of its kurtosis."""
        pairs = zip(self.enclosures.variance, self.enclosures.kurtosis, strict=True)
        return any(not k.is_finite() and (v > 0 or not v.is_finite()) for v, k in pairs)


def prove(
    problem: Problem,
    request: Request,
    exists: Callable[[], Array],
    executor: Executor | None = None,
    max_evaluations: int | None = None,
) -> Proof:
    """Enclose a problem's statistics to the requested digits, or raise Unprovable.

    `exists` returns which moments are thought to exist, with shape (4, outputs). It is called only
    if the tail of some moment has no bound. The proof is then given up, unless that moment is
    thought not to exist.
    """
    for law in problem.laws.values():
        if law.max_digits < math.inf:
            raise Unprovable(f"the law {law} is known only in double precision")
    with ball_precision(128):
        if problem.laws and not problem.outputs.is_solved:
            formulas, names = equations_of(problem.outputs).outputs, set(problem.laws)
            if is_polynomial(formulas, names):
                return _of_polynomials(problem, formulas, request)
        return _by_quadrature(problem, request, exists, executor, max_evaluations)


def _of_polynomials(problem: Problem, formulas: Sequence[sp.Expr], request: Request) -> Proof:
    spare = 200 + bits_lost(formulas, set(problem.laws))
    for attempt in range(_ATTEMPTS):
        with ball_precision(bits_for(request.digits) + spare * 3**attempt):
            proof = _judged(enclose_polynomials(problem, formulas, request), request.digits, ())
        varies = all(variance > 0 or variance == 0 for variance in proof.enclosures.variance)
        if proof.established.least >= request.digits and (varies or attempt > 1):
            break
    return proof


def _by_quadrature(
    problem: Problem,
    request: Request,
    exists: Callable[[], Array],
    executor: Executor | None,
    max_evaluations: int | None,
) -> Proof:
    statement = statement_of(problem)
    densities = {name: density_of(law) for name, law in statement.continuous.items()}
    axes, cuts = cut_axes(densities, problem.domain)
    require_defined(statement, axes)
    check_means(statement)
    odds_digits = digits_of_odds(cuts)
    digits = max(1, int(min(request.digits, odds_digits - _CUT_MARGIN)))

    cases, outputs = len(statement.cases), len(problem.outputs.names)
    cost = (statement.operations + _SUMS_COST * outputs * cases) * max(1, digits / 60)
    most = int(WORK / cost) if max_evaluations is None else max_evaluations // cases
    origins = {name: germ_in(problem.basis, law).origin for name, law in problem.laws.items()}
    # Polynomials in a logarithm are singular at its origin, even if the model is not.
    axes = [replace(axis, opened=origins[axis.name] == axis.density.low) for axis in axes]
    goal = replace(request, digits=digits)
    task = Task(statement, tuple(problem.laws), origins, cuts, goal, most, executor)

    scales, aim = scales_of(statement, bits_for(digits)), digits + _GUARD_DIGITS
    for _ in range(_ATTEMPTS):
        axes, enclosures = _attempt(problem, task, axes, scales, aim, exists)
        proof = _judged(enclosures, digits, tuple(cuts))
        if proof.established.least >= digits:
            break
        improved = _rescaled(scales, enclosures)
        if improved is scales:
            aim += digits - proof.established.least + 1 if proof.established.least else digits
        scales = improved._replace(lost_bits=2 * improved.lost_bits + 64)
    if not all(mean.is_finite() for mean in enclosures.mean):
        raise Unprovable("the model could not be evaluated in balls")
    if not proof.is_complete or digits == request.digits:
        return proof
    reason = (
        f"the inputs leave the model's domain with probability under 1e-{int(odds_digits)}; "
        "Truncated would prevent it"
    )
    return replace(proof, established=replace(proof.established, reason=reason))


def _attempt(
    problem: Problem,
    task: Task,
    axes: list[Axis],
    scales: Scales,
    aim: float,
    exists: Callable[[], Array],
) -> tuple[list[Axis], Statistics]:
    """Try once. Returns the axes, with any ends that had to be opened, and the enclosures."""
    while True:
        tails = TailBounds(task.statement, axes, scales.offsets, scales.units)
        _require_bounds(problem.outputs.names, tails.orders, exists)
        axes = [replace(axis, growth=tails.growth(i)) for i, axis in enumerate(axes)]
        try:
            return axes, enclose(task, axes, scales, tails, aim)
        except SingularEnds as error:
            if not error.names:
                raise
            axes = [replace(a, opened=True) if a.name in error.names else a for a in axes]


def _require_bounds(names: tuple[str, ...], orders: list[int], exists: Callable[[], Array]) -> None:
    for order, moment in enumerate(MOMENTS):
        lacking = [row for row, found in enumerate(orders) if found == order]
        lacking = [row for row in lacking if order == 0 or exists()[order, row]]
        if lacking:
            subject = f"the {moment} of {listing(names[row] for row in lacking)}"
            raise Unprovable(f"no bound was found for the tails of {subject}")


def _rescaled(scales: Scales, enclosures: Statistics) -> Scales:
    """New scales whose unit is the sd that was found, if that is far below the old unit. Otherwise
    the same object is returned.
    """
    pairs = zip(enclosures.variance, scales.units, strict=True)
    units = balls(v.sqrt().mid() if v > 0 and 100 * v < u * u else u for v, u in pairs)
    lost = max(log_size(old / new) for old, new in zip(scales.units, units, strict=True))
    if lost < 1:
        return scales
    offsets = balls(mean.mid() for mean in enclosures.mean)
    return Scales(offsets, units, scales.lost_bits + math.ceil(1.5 * lost))


def _judged(enclosures: Statistics, digits: int, cuts: tuple[Cut, ...]) -> Proof:
    with precision(bits_for(digits + _KEPT_DIGITS)):
        values = midpoints(enclosures)
        proved = Established(values, digits_proved(enclosures, values))
    established = proved.limited(digits, "the enclosures could not be made narrow enough")
    return Proof(established, enclosures, cuts, established.least >= digits)
