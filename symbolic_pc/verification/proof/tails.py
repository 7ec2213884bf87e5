"""Choosing each input's core, and bounding the part of each moment that lies outside the cores.

An input's *core* is the finite interval on which it is integrated. Outputs are standardised, as
(output − offset)/unit. A point outside the cores has some input beyond its own core. There an
output is bounded by a sum of monomials, its envelope, and the integral of a monomial is a product
of integrals over single inputs.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import product
from typing import NamedTuple, TypeAlias

from flint import arb

from ...arithmetic.balls import Ball, ball_precision, log_size
from ...arithmetic.precise import Array
from .axes import FLAT, SIDES, Axis, least_depth, total_mass
from .envelopes import Orthant, envelope
from .growth import Monomials, Powers
from .halves import Half, mass_beyond
from .statement import Statement

ORDERS = (1, 2, 3, 4)
_Weights: TypeAlias = dict[tuple[int, Fraction, Fraction], Ball]
"""For one half of a law, the factor by which each weighted tail mass enters the bounds. The keys
are the moment's order, and the power and the rate of the weight.
"""


class Tails(NamedTuple):
    cores: list[tuple[Ball, Ball]]
    """The two ends of each input's core, in its chart."""
    bounds: dict[int, Ball]
    """For each order k, a bound on the integral of |y|^k outside the cores. It holds for every
    output whose moment of that order has a bound.
    """


class TailBounds:
    """The envelopes of all outputs. `orders` gives each output's highest moment that they bound."""

    def __init__(
        self,
        statement: Statement,
        axes: Sequence[Axis],
        offsets: Array,
        units: Array,
    ) -> None:
        self._axes = axes
        self.orders = [len(ORDERS)] * len(offsets)
        self._envelopes: list[tuple[int, tuple[int, ...], Monomials]] = []
        if not any(axis.open_sides for axis in axes):
            return
        with ball_precision(128):
            self._masses = [total_mass(axis.density) for axis in axes]
            for sides in product(SIDES, repeat=len(axes)):
                for case in statement.cases:
                    orthant = Orthant(case, axes, sides)
                    for row, output in enumerate(case.outputs):
                        self._add(row, sides, envelope(orthant, output, offsets[row], units[row]))

    def _add(self, row: int, sides: tuple[int, ...], found: Monomials | None) -> None:
        if found is None:
            self.orders[row] = 0
            return
        self._envelopes.append((row, sides, found))
        for powers in found:
            for _, half, power, rate in self._open_halves(sides, powers):
                finite = sum(half.has_moment(k * power, k * rate) for k in ORDERS)
                self.orders[row] = min(self.orders[row], finite)

    def growth(self, i: int) -> Fraction:
        """The highest power of input i's size in any envelope."""
        return max([FLAT, *(powers[2 * i] for *_, found in self._envelopes for powers in found)])

    def _open_halves(
        self, sides: Sequence[int], powers: Powers
    ) -> Iterator[tuple[int, Half, Fraction, Fraction]]:
        """For each input that has a tail in this orthant, its position, its half, and the power and
        rate of a monomial. A negative one is raised to 0, which only weakens the bound, and lets
        more monomials share one integral.
        """
        for i, (axis, side) in enumerate(zip(self._axes, sides, strict=True)):
            if side in axis.open_sides:
                power, rate = powers[2 * i : 2 * i + 2]
                yield i, axis.half(side), max(power, FLAT), max(rate, FLAT)

    def _weights(self) -> dict[tuple[int, int], _Weights]:
        """The factors of the tail masses, for each input and side. They use the inequality (x₁ + …
        + xₙ)^k ≤ n^(k−1)·(x₁^k + … + xₙ^k).
        """
        weights: dict[tuple[int, int], _Weights] = defaultdict(lambda: defaultdict(lambda: arb(0)))
        for row, sides, monomials in self._envelopes:
            for (powers, factor), k in product(monomials.items(), ORDERS[: self.orders[row]]):
                halves = list(self._open_halves(sides, powers))
                whole = {i: self._mass(i, half, 0.0, k * p, k * r) for i, half, p, r in halves}
                size = factor**k * len(monomials) ** (k - 1)
                for i, half, power, rate in halves:
                    others = math.prod(mass for j, mass in whole.items() if j != i)
                    weights[i, half.side][k, k * power, k * rate] += size * others
        return weights

    def _mass(self, i: int, half: Half, depth: float, power: Fraction, rate: Fraction) -> Ball:
        return mass_beyond(half, depth, power, rate) / self._masses[i]

    def beyond_cores(self, log_tolerance: float) -> Tails:
        """Choose cores whose tails are within a tolerance. The second moment's tail is held to the
        square of the tolerance, since the remainders use its root.
        """
        bounds, cores = {k: arb(0) for k in ORDERS}, []
        with ball_precision(128):
            weights = self._weights()
            for i, axis in enumerate(self._axes):
                depths: dict[int, float | None] = dict.fromkeys(SIDES)
                for side in axis.open_sides:
                    depths[side] = self._cut(
                        i, axis.half(side), weights[i, side], log_tolerance, bounds
                    )
                low, high = (axis.end_of_core(side, depths[side]) for side in SIDES)
                cores.append((low, high))
        return Tails(cores, bounds)

    def _cut(
        self, i: int, half: Half, weights: _Weights, log_tolerance: float, bounds: dict[int, Ball]
    ) -> float:
        """The depth at which a half is cut. What lies beyond is added to the bounds."""

        def parts(depth: float) -> Iterator[tuple[int, Ball]]:
            for (k, power, rate), factor in weights.items():
                yield k, factor * self._mass(i, half, depth, power, rate)

        def is_enough(depth: float) -> bool:
            aim = log_tolerance - math.log(8 * len(self._axes))
            return all(log_size(part) < (2 * aim if k == 2 else aim) for k, part in parts(depth))

        depth = least_depth(half, is_enough)
        for k, part in parts(depth):
            bounds[k] += part
        return depth
