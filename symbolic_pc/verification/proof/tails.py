"""Choosing each input's *core*, and bounding the part of each moment that lies outside the cores.

Outputs are standardised: less an offset, and over a unit. A point outside the cores has some input
beyond its own, and an envelope's monomials are products, so their integrals are products too.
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
"""For one half: by order, power and rate, the factor of its weighted mass."""


class Tails(NamedTuple):
    cores: list[tuple[Ball, Ball]]
    """Each input's, in its chart."""
    bounds: dict[int, Ball]
    """By order k, on the integral of any output's |y|^k outside the cores, if it has that order."""


class TailBounds:
    """`orders` has each output's highest moment that has a bound."""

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
        """A negative power is raised to 0, which only weakens the bound, and shares the work."""
        for i, (axis, side) in enumerate(zip(self._axes, sides, strict=True)):
            if side in axis.open_sides:
                power, rate = powers[2 * i : 2 * i + 2]
                yield i, axis.half(side), max(power, FLAT), max(rate, FLAT)

    def _weights(self) -> dict[tuple[int, int], _Weights]:
        """By input and side. The power of a sum of n terms is at most n^(k−1) times theirs."""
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
        """The variance's tail is held to the square of the tolerance, since its root is used."""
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
