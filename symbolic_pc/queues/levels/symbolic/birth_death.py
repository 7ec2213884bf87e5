"""The closed form of a birth–death queue: one phase, steps of 1, and rates that may depend on n.

Its probabilities are proportional to *weights* t(n), where t(n)/t(n − 1) is the rate up from n − 1
over the rate down from n. A *run* is a longest range of levels in which that ratio has one formula.
If the ratio is a product of linear factors in n, the weights are powers and factorials. Their sum
over a finite run is left as a `Sum`, as in Erlang's formulas, and over an infinite run it is a
hypergeometric function. The balance equations reduce every moment to those same sums.
"""

from __future__ import annotations

from functools import cache

import sympy as sp

from ....arithmetic.rational import tidy
from ....core.errors import NoClosedFormError
from ....core.messages import brief
from ....formulas.nesting import size
from ....formulas.sums import FiniteSum
from ....formulas.symbols import fresh_symbol
from ..cuts import LEVEL
from ..stability import far_limit
from ..state_sums import Piece, StateSum, summable
from .layout import Layout, Position
from .solution import Mean, Solution, general_level


class _Run:
    """The weights at k = 0, 1, … levels above `start`, relative to the first."""

    def __init__(self, ratio: sp.Expr, start: sp.Expr, k: sp.Symbol) -> None:
        self.start, self._k = start, k
        self.ratio = sp.factor(ratio.xreplace({LEVEL: start + k}))
        self._scale, rest = self.ratio.as_independent(k, as_Add=False)
        self._shifts: list[tuple[sp.Expr, int]] = []
        """The ratio is the scale times each k − 1 + shift to its power."""
        for factor in sp.Mul.make_args(rest) if rest.has(k) else ():
            base, power = factor.as_base_exp()
            line = base.as_poly(k)
            if not power.is_Integer or line is None or line.degree() != 1:
                raise NoClosedFormError(
                    f"The ratio of the rates up and down, {brief(ratio)}, is not made of factors "
                    "that are linear in n, so it has no formula. Give the capacity a number."
                )
            self._scale *= line.nth(1) ** power
            self._shifts.append((sp.expand(1 + line.nth(0) / line.nth(1)), int(power)))

    def ratio_at(self, steps: sp.Expr) -> sp.Expr:
        return self.ratio.xreplace({self._k: steps})

    def weight(self, steps: sp.Expr) -> sp.Expr:
        scale, found = self._scale, sp.S.One
        for shift, power in self._shifts:
            if shift.is_Integer and shift > 0:
                found *= (sp.factorial(steps + shift - 1) / sp.factorial(shift - 1)) ** power
            elif shift.could_extract_minus_sign() or shift == 0:
                scale, found = scale * (-1) ** power, found * sp.ff(-shift, steps) ** power
            else:
                found *= sp.rf(shift, steps) ** power
        return scale**steps * found

    def total(self, polynomial: sp.Expr, base: sp.Expr, count: sp.Expr, has_next: bool) -> sp.Expr:
        """The sum of a polynomial in n times baseⁿ times the weight, over the first `count` levels.

        With the ratio written as P/Q, each g(k + 1)·P(k + 1) − g(k)·Q(k) has a sum that telescopes.
        Such terms are taken out of the polynomial until only its lowest powers are left. The result
        uses the weight of the level after the last, if the run `has_next`, and else of the last.
        """
        k = self._k
        above, below = sp.fraction(sp.together(base * self.ratio))
        left = sp.Poly(polynomial.xreplace({LEVEL: self.start + k}), k, field=True)
        found, degree = sp.S.Zero, max(sp.degree(above, k), sp.degree(below, k))
        while not left.is_zero:
            # If the leading terms of P and Q cancel, a power that is one higher is needed.
            powers = (m for m in (left.degree() - degree, left.degree() - degree + 1) if m >= 0)
            images = {
                m: sp.Poly((k**m * above).xreplace({k: k + 1}) - k**m * below, k) for m in powers
            }
            m = next((m for m, image in images.items() if image.degree() == left.degree()), None)
            if m is None:
                break
            multiple = sp.cancel(left.LC() / images[m].LC())
            rest = [
                sp.cancel(a - multiple * b)
                for a, b in zip(left.all_coeffs(), images[m].all_coeffs(), strict=True)
            ]
            left = sp.Poly(rest, k)
            found -= multiple * (k**m * below).xreplace({k: sp.S.Zero})
            if count != sp.oo:
                factor, steps = (below, count) if has_next else (above, count - 1)
                found += (
                    multiple
                    * (k**m * factor).xreplace({k: count})
                    * base**steps
                    * self.weight(steps)
                )
        found += sp.Add(*(c * self._moment(m, base, count) for (m,), c in left.terms() if c != 0))
        return base**self.start * found

    def _moment(self, power: int, base: sp.Expr, count: sp.Expr) -> sp.Expr:
        k = self._k
        if count != sp.oo:
            return FiniteSum(k**power * base**k * self.weight(k), (k, 0, count - 1))
        # With a power of k, the first term is 0, so the series starts at the second.
        first = int(power > 0)
        above = [1, *[2] * power, *(x + first for x, m in self._shifts for _ in range(m))]
        below = [*[1] * power, *(x + first for x, m in self._shifts for _ in range(-m))]
        for x in [x for x in above if x in below]:
            if x in below:
                above.remove(x)
                below.remove(x)
        x = base * self._scale
        if below or len(above) > 1:
            series = sp.hyper(above, below, x)
        else:
            series = (1 - x) ** -above[0] if above else sp.exp(x)
        return base**first * self.weight(sp.Integer(first)) * series


class BirthDeathSolution(Solution):
    """`taken` has the names that the index of a sum must avoid."""

    def __init__(self, layout: Layout, taken: set[str]) -> None:
        self.layout, self.recurrences = layout, []
        self._weight = cache(self._find_weight)
        # Below a level from which the queue cannot fall, it never comes back.
        lowest = (position for position in layout.explicit if position.origin == 0)
        self._floor = max(position for position in lowest if self._rate(position, -1) == 0)
        self._ends: list[tuple[Position, Position | None]] = []
        self._runs: list[_Run] = []
        for stretch in layout.stretches:
            up, down = (
                sp.Add(*(r.rate for r in layout.rules_of(stretch) if r.step == step))
                for step in (1, -1)
            )
            ratio = _quotient(up.xreplace({LEVEL: LEVEL - 1}), down)
            self._ends.append(self._widest(stretch, ratio))
            self._runs.append(
                _Run(ratio, layout.level(self._ends[-1][0]), fresh_symbol("k", taken))
            )
        self._mass = self._sum(Piece(0))

    def _rate(self, position: Position, step: int) -> sp.Expr:
        return sp.Add(*(rule.rate for rule, _ in self.layout.moves(position) if rule.step == step))

    def _ratio(self, position: Position) -> sp.Expr:
        return _quotient(self._rate(position.moved(-1), 1), self._rate(position, -1))

    def _widest(self, stretch: int, ratio: sp.Expr) -> tuple[Position, Position | None]:
        """The first and last levels of the run that contains a stretch."""
        layout = self.layout

        def follows(position: Position) -> bool:
            own = ratio.xreplace({LEVEL: layout.level(position)})
            return bool(sp.cancel(own - self._ratio(position)) == 0)

        first, last = layout.first(stretch), layout.last(stretch)
        lowest = (self._ends[-1][1] if stretch else None) or self._floor
        while ratio != 0 and first > lowest and follows(first):
            first = first.moved(-1)
        while last is not None and last.offset < layout.zones[last.origin].stop:
            if not (layout.exists(last.moved(1)) and follows(last.moved(1))):
                break
            last = last.moved(1)
        return first, last

    def _owner(self, position: Position) -> int | None:
        """The run in whose sum a level is counted. Where two meet, it is the upper one."""
        ends = reversed(list(enumerate(self._ends)))
        return next(
            (i for i, (a, b) in ends if a <= position and (b is None or position <= b)), None
        )

    def _find_weight(self, position: Position) -> sp.Expr:
        """A level's weight. Near the top of a run it is a multiple of that at the very top."""
        if position <= self._floor:
            return sp.Integer(position == self._floor)
        for run, (first, last) in zip(self._runs, self._ends, strict=True):
            if last is not None and position.origin == last.origin and position <= last:
                steps = [
                    self.layout.level(last.moved(-j)) - run.start
                    for j in range(last.offset - position.offset + 1)
                ]
                top = self._weight(first) * run.weight(steps[0]) if run.ratio != 0 else sp.S.Zero
                return top and top / sp.Mul(*(run.ratio_at(k) for k in steps[:-1]))
        return self._weight(position.moved(-1)) * self._ratio(position)

    def _sum(self, piece: Piece) -> sp.Expr:
        layout = self.layout
        weights, corrections = layout.split(piece, self._owner)
        terms = [c * self._weight(position) for position, c in corrections.items()]
        for i, (run, (first, last)) in enumerate(zip(self._runs, self._ends, strict=True)):
            has_next = last is not None and self._owner(last) != i
            count = sp.oo if last is None else layout.level(last) - run.start + int(not has_next)
            if run.ratio == 0:
                terms.append(self._weight(first) * weights[i].xreplace({LEVEL: run.start}))
                continue
            for base, polynomial in summable(weights[i]).items():
                terms.append(self._weight(first) * run.total(polynomial, base, count, has_next))
        return sp.Add(*terms)

    def mean(self, mean: StateSum, cancels: bool = False) -> Mean:
        if mean and (general := general_level(mean[0])):
            run, first = self._runs[general[0]], self._ends[general[0]][0]
            return Mean(tidy(self._weight(first) * run.weight(LEVEL - run.start) / self._mass))
        total = sp.Add(*map(self._sum, mean))
        forms = [Mean(tidy(total / self._mass))]
        # Taking out a multiple of the total weight gives forms such as ρ + C·ρ/(c − ρ).
        for series in sorted(self._mass.atoms(FiniteSum), key=str)[:1]:
            x = sp.Dummy()
            above, below = (part.xreplace({series: x}) for part in (total, self._mass))
            whole = tidy(above.diff(x) / below.diff(x))
            forms.append(Mean(whole, tidy((total - whole * self._mass) / self._mass)))
        return min(forms, key=lambda form: size(sum(form)))

    def decay_rate(self) -> sp.Expr:
        return far_limit(self._runs[-1].ratio_at(LEVEL))

    def phases_of(self, stretch: int) -> list[int]:
        return [0]

    def general_range(self, stretch: int) -> tuple[Position, Position | None]:
        return self._ends[stretch]


def _quotient(up: sp.Expr, down: sp.Expr) -> sp.Expr:
    if down == 0:
        raise NoClosedFormError(
            "The queue cannot fall from some of its levels, so it has no formula of this kind. "
            "Give "
            "the capacity and any threshold a number."
        )
    return up / down
