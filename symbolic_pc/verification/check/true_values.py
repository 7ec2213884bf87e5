"""The true statistics of a model, refined until the digits settle."""

from __future__ import annotations

import math
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import gmpy2
import sympy as sp

from ...arithmetic.kinds import MPFR
from ...arithmetic.precise import Array, bits_for, log10, precision, real, reals
from ...core.errors import PrecisionError
from ...formulas.symbols import symbols_of
from ...formulas.zeros import find_zeros
from ...models.problem import Problem
from ...polynomials.axis import Axis
from .grids import Oracle
from .polynomials import ReferenceAxis
from .refinement import by_grids, by_quad
from .statistics import Request, Statistics, from_powers

WORK = 400_000_000
"""Evaluations times the model's cost that a check may spend by default: a minute or two."""
_GUARD_DIGITS = 15


@dataclass(frozen=True, eq=False)
class TrueValues:
    statistics: Statistics
    digits: int
    reason: str
    """Why fewer digits than requested were established, if so."""
    oracle: Oracle
    bits: int
    budget: int


def find_true_values(
    model: Problem,
    request: Request,
    executor: Executor | None,
    budget: int | None = None,
    least_digits: int = 0,
) -> TrueValues:
    """`least_digits` keeps the arithmetic and the polynomials good enough to check fast results by."""
    model = replace(model, outputs=model.outputs.reference() or model.outputs)
    dear, in_doubles = model.outputs.is_solved or model.outputs.is_opaque, None
    caps = [(float(request.digits), "")]
    depth = max(request.digits, least_digits) + (70 if dear else 400)
    try:
        offset, spread, lost = _survey(model, depth)
    except PrecisionError as error:
        in_doubles = model.outputs.in_doubles()
        if in_doubles is None:
            raise
        model = replace(model, outputs=in_doubles)
        offset, spread, lost = _survey(model, 20)
        caps.append((12 - lost, str(error).rstrip(".")))
    if model.domain.mass > 0:
        reason = f"the inputs leave the model's domain with probability {model.domain.mass:.1g}; Truncated would prevent it"
        caps.append((-math.log10(model.domain.mass) - 5, reason))
    caps += [
        (law.max_digits - 4, f"the density of {law} is known only in double precision")
        for law in model.laws.values()
    ]
    goal = replace(request, digits=max(1, int(min(caps)[0])))
    budget = budget or max(200, min(WORK // model.outputs.precise_cost, 2_000_000))
    bits = bits_for(max(request.digits, least_digits) + _GUARD_DIGITS + lost)
    with precision(bits):
        kinks, working = model.kinks(request.digits), max(goal.digits, least_digits) + 8 + lost
        axes = [
            ReferenceAxis(law, working, _cuts(model, name, kinks))
            for name, law in model.laws.items()
        ]
        unit = real(2.0**-52) if in_doubles is not None else gmpy2.exp2(10 - bits)
        noise = 4 * unit * (abs(offset) + model.rounding_scale)
        oracle = Oracle(model, axes, executor, offset, spread, noise)
        if not axes:
            found, reached, reason = _constants(oracle, goal), math.inf, ""
        elif len(axes) == 1 and (budget >= 3000 or kinks):
            found, reached = by_quad(oracle, goal)
            reason = "the integrals converge slowly; the model may have a kink or a pole, or a moment may not exist"
        else:
            found, reached, reason = by_grids(oracle, goal, budget, bool(kinks))
        caps += [(reached, reason)] if reached < goal.digits else []
        caps += [
            (axis.digits - 1, f"the inner products under {axis.germ} converge slowly")
            for axis in axes
        ]
    digits, reason = min(caps)
    return TrueValues(found, max(0, int(digits)), reason, oracle, bits, budget)


def _survey(model: Problem, digits: int) -> tuple[Array, Array, int]:
    """The outputs at the centre, how far they move nearby, and the digits that small variation costs."""
    axes = [Axis(law) for law in model.laws.values()]
    columns = [axis.rule(2).nodes[[0, 0, 1, i % 2]] for i, axis in enumerate(axes)]
    for column, axis in zip(columns, axes, strict=True):
        column[0] = axis.rule(1).nodes[0] + 0.0137 * (column[2] - column[1])
    with precision(bits_for(digits)):
        values = model([reals(column) for column in columns], MPFR)
        spreads = (values.max(axis=1) - values.min(axis=1)) / 4
        ratios = [
            log10(size / spread)
            for size, spread in zip(abs(values).max(axis=1), spreads, strict=True)
            if spread
        ]
    lost = [r for r in ratios if r < digits - 10] + [
        math.log10(1 + axis.conditioning) for axis in axes
    ]
    return values[:, 0], spreads, int(max([0, *lost]))


def _cuts(model: Problem, name: str, kinks: list[sp.Expr]) -> list[sp.Expr]:
    """Where to cut an input's integrals: at the kinks and peaks that depend on it alone."""
    own = (f for f in (*kinks, *model.outputs.peaks()) if list(symbols_of([f])) == [name])
    return find_zeros(own, *model.laws[name].support)


def _constants(oracle: Oracle, request: Request) -> Statistics:
    outputs = len(oracle.offset)
    empty = MPFR.full((outputs, 0), 0)
    powers, coefficients = MPFR.full((4, outputs), 0), MPFR.full((outputs, 1), 0)
    return from_powers(
        request, oracle.offset, oracle.noise, powers, coefficients, lambda _: (empty, empty, empty)
    )
