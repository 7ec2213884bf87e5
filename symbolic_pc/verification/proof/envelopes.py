"""An output's *envelope* in an orthant: monomials whose sum bounds it there.

The envelope is built by induction over the formula. ``growth.py`` defines orthants and monomials,
and has the rules for sums, products and powers.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache, reduce
from itertools import pairwise

import sympy as sp
from flint import arb

from ...arithmetic.balls import Ball, of_fraction, outward
from ...models.choices import Choice
from ...models.equations import MIXING, Average, Equations, Mean, Unprovable
from .axes import Axis
from .constants import Line, as_line, ball
from .growth import UNBOUNDED, Calculus, Growth, Monomials, costs_for, exponent_range

_BOUNDS = {"sin": 1, "cos": 1, "tanh": 1, "erf": 1, "erfc": 2, "atan": 2, "asin": 2, "acos": 4}
_ODD_AND_RISING = ("tanh", "erf", "atan", "asin", "asinh")
_MARGINS: dict[str, Callable[[sp.Expr], tuple[sp.Expr, ...]]] = {
    **dict.fromkeys(("asin", "acos", "atanh"), lambda x: (1 - x, 1 + x)),
    "acosh": lambda x: (x - 1,),
    "log": lambda x: (x,),
}
"""For each function, the formulas in its argument that must not be negative for it to be real."""
_LOG_POWER = Fraction(1, 256)
"""The ε in |log v| ≤ (v^ε + v^−ε)/(e·ε). Any positive ε is valid, and a small one adds little to
the power of a tail.
"""


class Orthant:
    """The growth of formulas in one orthant. `sides` says which half of each input it takes."""

    def __init__(self, equations: Equations, axes: Sequence[Axis], sides: Sequence[int]) -> None:
        self._equations = equations
        self._halves = {
            a.name: (2 * i, a, s) for i, (a, s) in enumerate(zip(axes, sides, strict=True))
        }
        indices = {}
        for position, axis, side in self._halves.values():
            if side in axis.open_sides:
                half = axis.half(side)
                if half.end.is_finite and half.kernel.l == 0:
                    indices[position] = float(half.kernel.power_at(half.end)) + 1
                elif half.kernel.q == 0:
                    indices[position + 1] = float(half.kernel.r) or 1e-9
        self._rules = Calculus(2 * len(axes), costs_for(indices))
        self._needs_lower = _averages_inside_functions(equations)
        self.growth = cache(self._growth)

    def _require_nonnegative(self, formula: sp.Expr) -> None:
        """Raise Unprovable if a formula in a chain's averages may be negative. `definedness` has
        dealt with every other formula.
        """
        names = {symbol.name for symbol in formula.free_symbols}
        if names & self._equations.averages.keys() and self.growth(formula).sign <= 0:
            raise Unprovable("the model could not be shown to be defined throughout the tails")

    def _growth(self, formula: sp.Expr) -> Growth:
        rules, averages = self._rules, self._equations.averages
        if not formula.free_symbols and not formula.has(Choice, sp.floor):
            return rules.between(ball(formula), ball(formula))
        if formula.is_Symbol and formula.name in averages:
            return self._average(averages[formula.name], formula.name in self._needs_lower)
        line = as_line(formula)
        if line is not None and line.name not in averages:
            return self._line(line)
        if isinstance(formula, Mean):
            return self._mean(formula)
        if formula.is_Add:
            return rules.sum([part for term in formula.args for part in self._signed_parts(term)])
        if formula.is_Mul or (formula.is_Pow and formula.exp.is_negative):
            factors = sp.Mul.make_args(formula)
            below = [f for f in factors if f.is_Pow and f.exp.is_negative]
            top = [self.growth(f) for f in factors if f not in below]
            bottom = [self._power(f.base, -f.exp) for f in below]
            return rules.quotient(*(reduce(rules.product, fs, rules.one) for fs in (top, bottom)))
        if formula.is_Pow:
            return self._power(formula.base, formula.exp)
        return self._choice(formula) if isinstance(formula, Choice) else self._function(formula)

    def _mean(self, formula: Mean) -> Growth:
        found = self.growth(formula.args[1])
        return found if found.sign else found._replace(lower={})

    def _signed_parts(self, term: sp.Expr) -> list[Growth]:
        """The growth of a term of a sum. A line that changes sign on the way to an infinite end is
        split into two terms that each keep theirs.
        """
        line, whole = as_line(term), self.growth(term)
        if whole.sign or line is None or line.name not in self._halves:
            return [whole]
        position, axis, side = self._halves[line.name]
        if axis.density.end(side).is_finite:
            return [whole]
        chart, size = axis.half(side).chart, self._rules.single(position, Fraction(1))
        slope = ball(line.slope * (chart.stop - chart.start))
        return [self.growth(line.at(chart.stop)), self._rules.between(arb(0), slope, size)]

    def _line(self, line: Line) -> Growth:
        if line.name in (symbol.name for symbol in MIXING):
            return self._rules.between(ball(line.at(sp.S.Zero)), ball(line.at(sp.S.One)))
        position, axis, side = self._halves[line.name]
        density, rules = axis.density, self._rules
        if side not in axis.open_sides:
            return rules.between(ball(line.at(density.centre)), ball(line.at(density.end(side))))
        half = axis.half(side)
        at_start, at_centre = line.at(half.chart.start), ball(line.at(density.centre))
        if half.end.is_infinite:
            # The size times something between the first and the last ratio; and more than at first.
            slope = at_centre - ball(at_start)
            found = rules.between(at_centre, slope, rules.single(position, Fraction(1)))
            if found.sign and found.lower and abs(at_centre) > 2 * abs(slope):
                found.lower[rules.flat] = at_centre.abs_lower()
            return found
        if at_start == 0:
            return rules.between(at_centre, at_centre, rules.single(position, Fraction(-1)))
        return rules.between(at_centre, ball(at_start))

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> Growth:
        rules = self._rules
        if not base.free_symbols:
            return self._exp(exponent * sp.log(base)) if base.is_positive else UNBOUNDED
        inner = self.growth(base)
        if exponent == 1:
            return inner
        if not exponent.is_Integer:
            self._require_nonnegative(base)
        if exponent.is_Rational:
            size = rules.power(inner, *exponent_range(exponent))
            return size._replace(sign=inner.sign if exponent.is_odd else 1)
        outer = self.growth(exponent)
        if not (most := rules.greatest(outer)).is_finite():
            return UNBOUNDED
        reach = Fraction(outward(most)[1])
        size = rules.power(inner, -reach * (outer.sign <= 0), reach * (outer.sign >= 0))
        return size._replace(sign=int(inner.sign > 0))

    def _choice(self, formula: Choice) -> Growth:
        switch, positive, negative = formula.args
        rules, of_switch = self._rules, self.growth(switch)
        if of_switch.sign and of_switch.lower:
            return self.growth(positive if of_switch.sign > 0 else negative)
        a, b = self.growth(positive), self.growth(negative)
        if switch == positive == -negative:  # an absolute value
            return a._replace(sign=1)
        found = rules.either([a, b])
        if switch == positive - negative and (a.sign > 0 or b.sign > 0):  # a maximum
            return Growth(
                1, found.upper, {p: c for v in (a, b) if v.sign > 0 for p, c in v.lower.items()}
            )
        if switch == negative - positive and a.sign > 0 and b.sign > 0:  # a minimum
            uppers = [v.upper for v in (a, b) if v.upper is not None]
            return found._replace(
                upper=min(uppers, key=lambda u: max(map(rules.cost, u)), default=None)
            )
        return found

    def _function(self, formula: sp.Expr) -> Growth:
        rules, name, (argument,) = self._rules, formula.func.__name__, formula.args
        if name == "exp":
            return self._exp(argument)
        if name in ("sinh", "cosh"):
            both = rules.sum([self._exp(argument), self._exp(-argument)])
            halved = rules.product(both, self.growth(sp.S.Half))
            return halved if name == "cosh" else Growth(0, halved.upper, {})
        for margin in _MARGINS.get(name, lambda _: ())(argument):
            self._require_nonnegative(margin)
        inner = self.growth(argument)
        sign = inner.sign if name in _ODD_AND_RISING else int(name in ("erfc", "acos"))
        if name in _BOUNDS:
            return Growth(sign, {rules.flat: arb(_BOUNDS[name])}, {})
        if name in ("floor", "asinh", "acosh"):
            return Growth(sign, rules.upper_of_sum([inner, rules.one]), {})
        if name == "log":
            sizes = rules.power(inner, -_LOG_POWER, _LOG_POWER)
            factor = 1 / (arb.const_e() * of_fraction(_LOG_POWER))
            return rules.product(sizes, rules.between(-factor, factor))
        return self._on_an_interval(name, inner)

    def _on_an_interval(self, name: str, argument: Growth) -> Growth:
        """The growth of any function of a bounded argument, from its values on short intervals."""
        most = self._rules.greatest(argument)
        least = argument.lower.get(self._rules.flat, arb(0)) if argument.sign else -most
        ends = [(argument.sign or 1) * (least + (most - least) * k / 64) for k in range(65)]
        values = [getattr(a.union(b), name)() for a, b in pairwise(ends)]
        lows, highs = [v.lower() for v in values], [v.upper() for v in values]
        return self._rules.between(reduce(arb.min, lows), reduce(arb.max, highs))

    def _exp(self, exponent: sp.Expr) -> Growth:
        line = as_line(exponent)
        if line is not None and line.name in self._halves:
            return self._exp_of_line(line)
        rules = self._rules
        if exponent.is_Add:
            return reduce(rules.product, map(self._exp, exponent.args))
        inner = self.growth(exponent)
        large = self._exp_of_size(inner)
        small = rules.quotient(rules.one, large)
        lower = rules.one.lower if inner.sign > 0 else small.lower
        return Growth(1, rules.one.upper if inner.sign < 0 else large.upper, lower)

    def _exp_of_line(self, line: Line) -> Growth:
        position, axis, side = self._halves[line.name]
        density, rules = axis.density, self._rules
        first = ball(line.at(density.centre)).exp()
        if density.end(side).is_finite:
            return rules.between(first, ball(line.at(density.end(side))).exp())
        least, most = exponent_range(side * line.slope)
        rate = position + 1
        return Growth(1, {rules.single(rate, most): first}, {rules.single(rate, least): first})

    def _exp_of_size(self, value: Growth) -> Growth:
        """A bound on exp |value|, if the value grows at most linearly toward infinite ends."""
        rules, found = self._rules, self._rules.one
        if value.upper is None:
            return UNBOUNDED
        for powers, factor in value.upper.items():
            rising = [position for position, power in enumerate(powers) if power > 0]
            exponential = rules.flat
            if rising:
                halves = {p: axis.half(side) for p, axis, side in self._halves.values()}
                half = halves.get(rising[0])
                if len(rising) > 1 or half is None or half.end.is_finite or powers[rising[0]] > 1:
                    return UNBOUNDED
                rate = factor / abs(ball(half.chart.stop - half.chart.start))
                exponential = rules.single(rising[0] + 1, Fraction(outward(rate)[1]))
            found = rules.product(found, Growth(1, {exponential: factor.exp()}, {}))
        return found

    def _average(self, average: Average, needs_lower: bool) -> Growth:
        """The growth of an average over a chain's states. Its weights bound it, since the
        probabilities sum to 1.
        """
        rules = self._rules
        if average.ceiling is not None:
            sign, upper = 1, self.growth(average.ceiling).upper
        else:
            distinct = dict.fromkeys(weight for _, weight in average.weights)
            numbers = [weight for weight in distinct if weight.is_Rational]
            extremes = {min(numbers), max(numbers)} if numbers else set()
            kept = [w for w in distinct if w in extremes or not w.is_Rational]
            sign, upper, _ = rules.either([self.growth(weight) for weight in kept])
        return Growth(sign, upper, self._along_paths(average) if sign and needs_lower else {})

    def _along_paths(self, average: Average) -> Monomials:
        """A lower bound on an average over a chain's states.

        Some state has a probability of at least 1/size, and a path leads from it to a state of the
        average. Along that path, flow balance gives π_j ≥ π_i·q_ij/q_j, where q_j is the rate of
        leaving j.
        """
        rules, balance = self._rules, average.balance
        leaving: dict[int, list[Growth]] = defaultdict(list)
        entering: dict[int, list[tuple[int, Growth]]] = defaultdict(list)
        for i, j, rate in balance.transitions:
            leaving[i].append(self.growth(rate))
            entering[j].append((i, self.growth(rate)))
        # For each state, a lower bound on the average over that state's probability.
        bounds = {i: lower for i, w in average.weights if (lower := self.growth(w).lower)}
        frontier = dict(bounds)
        while frontier:
            reached: dict[int, Monomials] = defaultdict(dict)
            for j, lower in frontier.items():
                exit_rate = Growth(1, rules.upper_of_sum(leaving[j]), {})
                for i, rate in (pair for pair in entering[j] if pair[0] not in bounds):
                    flow = rules.product(Growth(1, None, lower), rate)
                    reached[i] |= rules.quotient(flow, exit_rate).lower
            frontier = {i: dict([rules.largest_of(lower)]) for i, lower in reached.items() if lower}
            bounds |= frontier
        least = rules.least([bounds.get(state, {}) for state in range(balance.size)])
        return {powers: factor / balance.size for powers, factor in least.items()}


def _averages_inside_functions(equations: Equations) -> set[str]:
    """The names inside powers and functions. Only averages among these can need a lower bound,
    which is slow to find.
    """
    parts = (part for output in equations.outputs for part in output.atoms(sp.Pow, sp.Function))
    return {symbol.name for part in parts for symbol in part.free_symbols}


def envelope(orthant: Orthant, output: sp.Expr, offset: Ball, unit: Ball) -> Monomials | None:
    """The envelope of (output − offset)/unit, or None if no bound was found."""
    upper = orthant.growth(output).upper
    if upper is None or not all(factor.is_finite() for factor in upper.values()):
        return None
    flat = (Fraction(0),) * len(next(iter(upper)))
    shifted = upper | {flat: upper.get(flat, 0) + abs(offset)}
    return {powers: (factor / unit).upper() for powers, factor in shifted.items()}
