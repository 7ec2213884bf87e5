"""Evaluating equations in sectors, with one input complex and the others real.

A *sector* is an interval of moduli with an interval of arguments. A result that is known bounds the
output, and shows that it is analytic in the complex input. A part of a formula that does not depend
on that input is real, and need only be bounded.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np
import sympy as sp
from flint import acb, arb

from ...arithmetic.balls import ball_precision, outward
from ...arithmetic.precise import Array
from ...arithmetic.sectors import Rectangle, Sector, above, below
from ...models.choices import Choice
from ...models.equations import MIXING, Average, Balance, Equations, Mean
from .charts import IDENTITY, Chart, constant_sector
from .constants import Line
from .elimination import order_for, solve, total
from .evaluation import Decisions, Evaluation

_OFF_THE_CUTS: dict[str, Callable[[acb], bool]] = {
    **dict.fromkeys(("asin", "acos", "atanh"), lambda z: abs(z.real) < 1 or abs(z.imag) > 0),
    **dict.fromkeys(("atan", "asinh"), lambda z: abs(z.imag) < 1 or abs(z.real) > 0),
    "acosh": lambda z: z.real > 1 or abs(z.imag) > 0,
}
"""For each function with branch cuts, a test that a ball avoids them. The other functions have at
worst poles, where Arb's value is not finite.
"""
_MAX_SPREAD = math.pi - 1e-3
"""The tree theorem needs the trees' arguments to differ by under π. This leaves room to round."""
_MAX_EXPONENT = 2**50
"""An exponent whose numerator and denominator are at most this has both exact in a double."""
_LONG_STATES, _LONG_OPERATIONS = 30, 400
"""A chain is long if it has more states than the first, and solving it takes more operations than
the second.
"""


def is_long(balance: Balance) -> bool:
    """Whether state reduction in sectors is slow, and too coarse to add to the tree theorem."""
    return balance.size > _LONG_STATES and order_for(balance).operations > _LONG_OPERATIONS


@dataclass(frozen=True)
class _Modulus:
    """Bounds on the logarithm of a positive number."""

    low: Array
    high: Array

    def __add__(self, other: _Modulus) -> _Modulus:
        low, high = np.logaddexp(self.low, other.low), np.logaddexp(self.high, other.high)
        return _Modulus(below(low), above(high))

    def __mul__(self, other: _Modulus) -> _Modulus:
        return _Modulus(below(self.low + other.low), above(self.high + other.high))

    def __truediv__(self, other: _Modulus) -> _Modulus:
        return _Modulus(below(self.low - other.high), above(self.high - other.low))


class InSectors(Evaluation):
    """Evaluation in sectors. `places` has each input's chart and its rectangles of t. If
    `complex_input` is None, every input is real.
    """

    def __init__(
        self,
        equations: Equations,
        places: Mapping[str, tuple[Chart, Rectangle]],
        complex_input: str | None,
        decisions: Decisions,
    ) -> None:
        super().__init__(equations, decisions)
        unit = IDENTITY, Rectangle(*np.array([[0.0], [1], [0], [0]]))
        self._places = {**places, **{symbol.name: unit for symbol in MIXING}}
        self._complex_input = complex_input
        self._trees: dict[Balance, tuple[Array, list[_Modulus]]] = {}

    def _is_real(self, formula: sp.Expr) -> bool:
        names = {symbol.name for symbol in formula.free_symbols}
        varying = {self._complex_input, *self.equations.averages}
        return self._complex_input is None or not names & varying

    def constant(self, number: sp.Expr) -> Sector:
        return constant_sector(number)

    def line(self, line: Line) -> Sector:
        chart, t = self._places[line.name]
        return chart.sector(line, t)

    def power(self, formula: sp.Pow) -> Sector:
        base: Sector = self(formula.base)
        if not formula.exp.is_Rational or max(abs(formula.exp.p), formula.exp.q) > _MAX_EXPONENT:
            exponent: Sector = self(formula.exp)
            return (base.log() * exponent).exp()
        if formula.exp.is_Integer:
            return base.power(float(formula.exp))
        if self._is_real(formula):
            size = Sector(base.low, base.high, *np.zeros((2, 1))).power(float(formula.exp))
            # `definedness` has shown that a base is not negative, unless it reads averages.
            names = {symbol.name for symbol in formula.base.free_symbols}
            return size.only(base.is_rightward) if names & self.equations.averages.keys() else size
        return base.power(float(formula.exp)).only(base.is_off_the_cut)

    def choice(self, formula: Choice) -> Sector:
        switch: Sector = self(formula.args[0])
        positive: Sector = self(formula.args[1])
        negative: Sector = self(formula.args[2])
        either = (
            positive.union(negative)
            .convex_hull()
            .only(switch.is_known & self._is_real(formula.args[0]))
        )
        return positive.where(switch.is_positive, negative.where((-switch).is_positive, either))

    def mean(self, formula: Mean) -> Sector:
        value: Sector = self(formula.args[0])
        return value.intersection(self(formula.args[1]).convex_hull())

    def function(self, formula: sp.Expr) -> Sector:
        name = formula.func.__name__
        argument: Sector = self(formula.args[0])
        if name in ("exp", "log"):
            return argument.exp() if name == "exp" else argument.log()
        box, is_real = argument.rectangle(), self._is_real(formula)
        if name == "floor":
            least, most = np.floor(box.left), np.floor(box.right)
            found = Sector.around(Rectangle(least, most, *np.zeros((2, 1))))
            return found.only(argument.is_known & ((least == most) | is_real))
        with ball_precision(53):
            sides = np.transpose(np.broadcast_arrays(*box)).tolist()
            found_sides = np.array([_in_arb(name, is_real, *one) for one in sides])
        return Sector.around(Rectangle(*found_sides.T)).only(argument.is_known)

    def average(self, average: Average) -> Sector:
        """An average over a chain's states: the intersection of its sectors by state reduction and
        by the Markov chain tree theorem, either of which may be the only one known.
        """
        if average.balance not in self._trees:
            moduli = solve(average.balance, self._modulus)
            self._trees[average.balance] = self._spread_of_trees(average.balance), moduli
        spread, moduli = self._trees[average.balance]
        size = total(self._modulus(weight) * moduli[state] for state, weight in average.weights)
        weights = reduce(Sector.union, map(self, {weight for _, weight in average.weights}))
        joint = above(spread + weights.stop - weights.start)
        is_narrow = joint < _MAX_SPREAD
        by_trees = Sector.holding(
            np.where(is_narrow, size.low + np.log(np.cos(joint / 2)), -np.inf),
            np.minimum(size.high, weights.high) - np.log(np.cos(spread / 2)),
            np.where(is_narrow, weights.start - spread, -math.pi),
            np.where(is_narrow, weights.stop + spread, math.pi),
        )
        by_trees = by_trees.only((spread < _MAX_SPREAD) & weights.is_known)
        if is_long(average.balance) and (spread < np.inf).all():
            return by_trees
        return by_trees.intersection(super().average(average))

    def _modulus(self, formula: sp.Expr) -> _Modulus:
        return _Modulus(self(formula).low, self(formula).high)

    def _spread_of_trees(self, balance: Balance) -> Array:
        """How far the arguments of the spanning trees can differ. Infinite if a rate may be zero.

        A tree is a product of one rate out of each state but its root.
        """
        rates: list[set[sp.Expr]] = [set() for _ in range(balance.size)]
        for source, _, rate in balance.transitions:
            rates[source].add(rate)
        hulls = [_hull([self(rate) for rate in leaving]) for leaving in rates]
        lows, starts, stops = (
            np.array(np.broadcast_arrays(*row)) for row in zip(*hulls, strict=True)
        )
        spread = (stops - starts).sum(axis=0) + starts.max(axis=0) - stops.min(axis=0)
        return np.where(lows.min(axis=0) > -np.inf, above(spread, 10.0 * balance.size), np.inf)


def _hull(sectors: list[Sector]) -> tuple[Array, Array, Array]:
    """The least modulus of some sectors, and the range of their arguments, not reduced modulo
    2π.
    """
    return (
        reduce(np.minimum, (sector.low for sector in sectors)),
        reduce(np.minimum, (sector.start for sector in sectors)),
        reduce(np.maximum, (sector.stop for sector in sectors)),
    )


def _in_arb(name: str, is_real: bool, *sides: float) -> tuple[float, ...]:
    """The sides of a rectangle that holds a function's values."""
    left, right, bottom, top = sides
    x = arb(left).union(arb(right))
    if is_real:
        return *outward(getattr(x, name)()), 0.0, 0.0
    z = acb(x, arb(bottom).union(arb(top)))
    if name in _OFF_THE_CUTS and not _OFF_THE_CUTS[name](z):
        return -math.inf, math.inf, -math.inf, math.inf
    value = getattr(z, name)()
    return *outward(value.real), *outward(value.imag)
