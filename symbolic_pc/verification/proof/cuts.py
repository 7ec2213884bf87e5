"""*Cuts*: ending an unbounded law just before the model's domain does.

A normal rate may be negative, and a pole fifty standard deviations out makes a moment infinite.
The domain rules accept such laws if the mass beyond is negligible. What is then proved holds for
the law that is cut there, and says so. No other tail is left out.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
import sympy as sp
from flint import arb

from ...arithmetic.balls import Ball, ball_precision, log_size
from ...core.messages import in_prose
from ...formulas.evaluation import Formulas
from ...formulas.points import Points
from ...formulas.symbols import symbols_of
from ...models.domain import Domain
from ...models.equations import Unprovable
from .axes import FLAT, SIDES, Axis, least_depth, total_mass
from .constants import ball
from .densities import Density
from .halves import Half, mass_beyond

_JOINT_LOG_ODDS = (600, 400, 250, 160, 110, 80, 60, 45, 35, 28, 22, 17)
"""A condition on several inputs is met by cutting a tail of mass exp(−x) off each of them. These
values of x are tried in turn, so that as little as possible is cut off.
"""
_FAR_WIDTHS = 40
"""The mass beyond this many of a law's widths is so small that a cut may add to it freely."""
_FAR = 1e9
"""A condition on several inputs is tested this many widths toward an infinite end, or this many
times closer to a finite one. If it holds there, nothing is cut.
"""


class Cut(NamedTuple):
    name: str
    side: int
    value: sp.Rational
    odds: Ball
    """A bound on the mass that is cut off, over the mass that is left."""


def digits_of_odds(cuts: Sequence[Cut]) -> float:
    """A little less than −log₁₀ of the odds of all that is cut off."""
    return -log_size(sum((cut.odds for cut in cuts), arb(0))) / math.log(10) - 1e-6


def cuts_in_words(cuts: Sequence[Cut], subject: str) -> list[str]:
    """A list of one note that tells the user of the cuts, or an empty list if there are none."""
    places = [f"{c.name} {'below' if c.side < 0 else 'above'} {float(c.value):.15g}" for c in cuts]
    if not places:
        return []
    return [
        f"{subject} are conditional, since the laws are cut where the model's domain is about to "
        f"end: {in_prose(places)}. What is cut off has a probability under "
        f"1e-{int(digits_of_odds(cuts))}."
    ]


def cut_axes(densities: Mapping[str, Density], domain: Domain) -> tuple[list[Axis], list[Cut]]:
    """Each input's axis, and the cuts that were made."""
    with ball_precision(128):
        places = {
            (name, side): _short_of(densities[name], limit.position)
            for (name, side), limit in domain.limits.items()
        }
        for name, side, value in _joint_places(densities, domain):
            known = places.get((name, side), value)
            places[name, side] = max(known, value) if side < 0 else min(known, value)
        axes, cuts = [], []
        for name, whole in densities.items():
            ends = {side: places[name, side] for side in SIDES if (name, side) in places}
            density = replace(whole, low=ends.get(-1, whole.low), high=ends.get(1, whole.high))
            if not density.low < density.centre < density.high:
                raise Unprovable(f"the domain ends in the middle of the law of {name}")
            for side, value in ends.items():
                half = Half(whole, side)
                depth = float(abs(half.chart.place(ball(value))).lower()) * (1 - 1e-15)
                odds = mass_beyond(half, depth, FLAT, FLAT) / total_mass(density)
                cuts.append(Cut(name, side, value, odds.upper()))
            axes.append(Axis(name, density, cut=tuple(ends)))
    return axes, cuts


def _short_of(density: Density, limit: float) -> sp.Rational:
    """Where to cut: a short decimal that lies a little way from the limit, toward the centre."""
    distance = float(density.centre) - limit
    width = float(density.width)
    # If the mass beyond is not tiny, the cut should add little to it.
    margin = width / 2 if abs(distance) > _FAR_WIDTHS * width else width**2 / abs(distance) / 2
    margin = min(margin, abs(distance) / 20, abs(limit) / 10 or math.inf)
    return _rounded(limit + math.copysign(margin, distance), margin / 5)


def _rounded(value: float, resolution: float) -> sp.Rational:
    unit = sp.Integer(10) ** math.floor(math.log10(resolution))
    return round(value / float(unit)) * unit


def _joint_places(
    densities: Mapping[str, Density], domain: Domain
) -> Iterator[tuple[str, int, sp.Rational]]:
    """For each condition on several inputs that fails far out, the largest box that keeps it."""
    for condition in domain.joint:
        formula = Formulas([condition.expression])
        own = {name: densities.get(name) for name in symbols_of([condition.expression])}
        involved = {name: density for name, density in own.items() if density is not None}
        if len(involved) < len(own):
            continue
        halves = list(_falling_halves(formula, involved))
        if _holds(formula, involved, {(name, half.side): _far(half) for name, half in halves}):
            continue
        for log_odds in _JOINT_LOG_ODDS:
            if _holds(formula, involved, {(n, h.side): _at(h, 1.1 * log_odds) for n, h in halves}):
                for name, half in halves:
                    value = _at(half, log_odds)
                    yield (
                        name,
                        half.side,
                        _rounded(value, abs(value - _at(half, 1.1 * log_odds)) / 5),
                    )
                break


def _falling_halves(
    formula: Formulas, densities: Mapping[str, Density]
) -> Iterator[tuple[str, Half]]:
    centre = {name: np.full(2, float(density.centre)) for name, density in densities.items()}
    for (name, density), side in product(densities.items(), SIDES):
        if density.is_open(side):
            moved = centre | {name: np.array([centre[name][0], _far(Half(density, side))])}
            with np.errstate(all="ignore"):
                near, far = formula.unchecked(Points(moved, 2))[0]
            if far < near:
                yield name, Half(density, side)


def _far(half: Half) -> float:
    return float(half.value_at(arb(math.log(_FAR))))


def _at(half: Half, log_odds: float) -> float:
    aim = log_size(total_mass(half.density)) - log_odds
    depth = least_depth(half, lambda at: log_size(mass_beyond(half, at, FLAT, FLAT)) < aim)
    return float(half.value_at(arb(depth)))


def _holds(
    formula: Formulas, densities: Mapping[str, Density], ends: Mapping[tuple[str, int], float]
) -> bool:
    """Whether a formula is nonnegative at the corners of a box. An open end that `ends` does not
    give is replaced by the centre.
    """

    def end(name: str, side: int) -> float:
        density = densities[name]
        return ends.get(
            (name, side), float(density.centre if density.is_open(side) else density.end(side))
        )

    corners = np.array(list(product(*([end(name, side) for side in SIDES] for name in densities))))
    with np.errstate(all="ignore"):
        values = formula.unchecked(
            Points(dict(zip(densities, corners.T, strict=True)), len(corners))
        )
    return not (values < 0).any()
