"""The means, general term and decay rate of a queue whose rates are constant between its cuts.

Once `balance` has found the explicit probabilities, each `Stretch` has a known generating function.
A mean is a sum of its derivatives, and the general term a sum of its residues.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np
import sympy as sp

from ....arithmetic.constants import decimal_value
from ....arithmetic.rational import Ratio, tidy
from ....core.errors import LimitError
from ....formulas.algebra import Algebra
from ....formulas.arranging import compact
from ....formulas.boundary_roots import in_roots, inner_factor
from ....formulas.nesting import size
from ....formulas.roots import root_of
from ..blocks import closure
from ..cuts import LEVEL
from ..state_sums import Piece, StateSum, differences, summable
from .balance import Balance
from .layout import Layout, Position
from .recurrences import Point, Recurrence, W
from .solution import Mean, Solution, general_level
from .stretch import Z

_MAX_COMPACTED_TERMS = 40
"""A longer amplitude is left multiplied out, since nesting it would take half a second."""


class GeneratingSolution(Solution):
    """An infinite queue needs `samples` of the parameters at which it is stable."""

    def __init__(self, layout: Layout, samples: Sequence[Point], taken: set[str]) -> None:
        self.layout, self._balance = layout, Balance(layout, samples, taken)
        self.recurrences, self.names = self._balance.recurrences, self._balance.named.values()

    def phases_of(self, stretch: int) -> list[int]:
        return self._balance.all_phases[stretch]

    @cached_property
    def in_roots(self) -> Mapping[sp.Expr, sp.Expr]:
        """The names are solved out for quadratics, or for one factor with one root on some side."""
        is_short = len(self._balance.split) == 1 or all(r.degree == 2 for r in self._balance.split)
        with suppress(LimitError):
            if self._balance.named and is_short:
                return in_roots(list(self._balance.named.values()), 1)
        return {}

    # Sums

    def mean(self, mean: StateSum, cancels: bool = False) -> Mean:
        if mean and general_level(mean[0]):
            return Mean(sp.S.Zero, self._general_term(mean).xreplace(self._balance.named))
        groups: dict[Piece, list[int]] = defaultdict(list)
        for piece in mean:
            groups[piece._replace(phase=0)].append(piece.phase)
        algebra, total, powers = self._sum(
            list(groups.items()), self._inner if cancels else sp.S.One
        )
        found = algebra.expression(algebra.over(total, algebra.lifted(self._balance.mass)))
        return Mean(found.xreplace(self._balance.named), powers.xreplace(self._balance.named))

    def _sum(
        self, groups: Sequence[tuple[Piece, Sequence[int]]], inner: sp.Expr = sp.S.One
    ) -> tuple[Algebra, Ratio, sp.Expr]:
        """The sum of pieces that each cover some phases, as a ratio and a sum over roots.

        `inner` is a factor to cancel in the generating function of an infinite stretch.
        """
        layout, series, singles, powers = self.layout, [], [], []
        for piece, phases in groups:
            weights, corrections = layout.split(piece, layout.stretch_of)
            if self._is_far(corrections):
                weights, corrections, more = self._split_off(piece, phases)
                powers.append(more)
            singles += [(c, position, phases) for position, c in corrections.items()]
            for i in self._balance.stretches:
                first = layout.level(layout.first(i))
                for base, polynomial in summable(weights[i]).items():
                    steps = enumerate(differences(polynomial, first))
                    series += [(c * base**first, i, k, base, phases) for k, c in steps if c != 0]
        bases = {
            (base, self._balance.stretches[i].length) for _, i, _, base, _ in series if base != 1
        }
        needed = [x for base, m in bases for x in (base, inner if m == sp.oo else base**m)]
        needed += [term[0] for term in (*series, *singles)]
        algebra = (
            Algebra(needed, self._balance.algebra)
            if any(not x.is_Rational for x in needed)
            else self._balance.algebra
        )
        found = [
            (c, self._probability(algebra, position, phases)) for c, position, phases in singles
        ]
        for c, i, order, base, phases in series:
            stretch = self._balance.stretches[i]
            numerators = stretch.combined(algebra, ((algebra.one, phase) for phase in phases))
            cancelled = inner if base != 1 and stretch.length == sp.oo else sp.S.One
            found.append((c, stretch.series(algebra, numerators, order, base, cancelled)))
        total = algebra.sum(algebra.times(algebra.ratio(c), x) for c, x in found)
        return algebra, total, sp.Add(*powers)

    @cached_property
    def _inner(self) -> sp.Expr:
        """The polynomial of the inner roots of the split factors, for use with `in_roots`."""
        factors = (
            inner_factor(r.coefficients[::-1], count, Z) ** r.power
            for r, count in self._balance.split.items()
        )
        return sp.Mul(*factors)

    def _probability(self, algebra: Algebra, position: Position, phases: Sequence[int]) -> Ratio:
        layout = self.layout
        if (i := layout.stretch_of(position)) is None:
            values = (self._balance.values.get((position, phase)) for phase in phases)
            return algebra.sum(algebra.lifted(x) for x in values if x)
        if i not in self._balance.stretches:
            return algebra.zero
        stretch, is_top = self._balance.stretches[i], position.origin > i
        end = layout.zones[i + 1].start - 1 if is_top else layout.zones[i].stop
        numerators = stretch.combined(algebra, ((algebra.one, phase) for phase in phases))
        return stretch.near_end(algebra, numerators, abs(position.offset - end), is_top)

    @cached_property
    def _far(self) -> Position:
        """The level from which sums over roots are used, if a factor is split.

        Further up, a formula in the named probabilities would be long, and its terms would cancel.
        """
        first = self.general_range(self.layout.stretches[-1])[0]
        return first.moved(max(recurrence.degree for recurrence in self._balance.split))

    def _is_far(self, corrections: Mapping[Position, sp.Expr]) -> bool:
        return bool(self._balance.named) and any(position > self._far for position in corrections)

    def _split_off(
        self, piece: Piece, phases: Sequence[int]
    ) -> tuple[list[sp.Expr], dict[Position, sp.Expr], sp.Expr]:
        """Split a piece as `Layout.split` does, but sum its highest levels over the roots."""
        layout, last = self.layout, self.layout.stretches[-1]
        weights, corrections = layout.split(piece, layout.stretch_of)
        first, start = layout.first(last), max(corrections).moved(1)
        corrections = {position: c for position, c in corrections.items() if position < first}
        levels = map(first.moved, range(start.offset - first.offset))
        own = {position: layout.weight_at(piece, position) for position in levels}
        corrections |= {position: c for position, c in own.items() if position < self._far}

        def summed(amplitude: sp.Expr) -> sp.Expr:
            steady, polynomial = amplitude.as_independent(LEVEL, as_Add=False)
            terms = [
                c * polynomial.xreplace({LEVEL: layout.level(p)}) * W ** (p.offset - first.offset)
                for p, c in own.items()
                if p >= self._far
            ]
            level, power = layout.level(start), W ** (start.offset - first.offset)
            for base, factor in summable(weights[last]).items():
                steps, x = enumerate(differences(factor * polynomial, level)), base * W
                terms += [power * base**level * c * x**k / (1 - x) ** (k + 1) for k, c in steps]
            return steady * sp.Add(*terms)

        powers = self._over_roots(last, [(sp.S.One, 0, phase) for phase in phases], summed)
        return [*weights[:last], sp.S.Zero], corrections, powers

    # The general term

    def general_range(self, stretch: int) -> tuple[Position, Position | None]:
        bottom, top = (
            self._balance.stretches[stretch].exceptions()
            if stretch in self._balance.stretches
            else (0, 0)
        )
        last = self.layout.last(stretch)
        return self.layout.first(stretch).moved(bottom), last and last.moved(-top)

    def _general_term(self, mean: StateSum) -> sp.Expr:
        levels = [level for piece in mean if (level := general_level(piece))]
        parts = [(p.weight, shift, p.phase) for p, (_, shift) in zip(mean, levels, strict=True)]
        steps = LEVEL - self.layout.level(self.layout.first(levels[0][0]))
        found = self._over_roots(levels[0][0], parts, lambda amplitude: amplitude * W**steps)
        return found if self.recurrences else min(tidy(found), found, key=size)

    def _over_roots(
        self, i: int, parts: list[tuple[sp.Expr, int, int]], term: Callable[[sp.Expr], sp.Expr]
    ) -> sp.Expr:
        """The sum, over the roots that a stretch has, of a `term` that is made of their amplitudes.

        These are the amplitudes of a sum of `parts`: a weight times π at n plus a shift, in a
        phase.
        """
        if i not in self._balance.stretches:
            return sp.S.Zero
        stretch, found = self._balance.stretches[i], []
        algebra = Algebra((weight for weight, _, _ in parts), self._balance.algebra)
        z, most = algebra.ratio(Z), max(shift for _, shift, _ in parts)
        weights = ((algebra.ratio(c) * z ** (most - shift), phase) for c, shift, phase in parts)
        low = stretch.combined(algebra, weights).low
        steps = LEVEL - self.layout.level(self.layout.first(i)) + most
        for recurrence, count in stretch.decaying.items():
            if not (count and low):
                continue
            relation = [(algebra.place(W), algebra.ratio(recurrence.factor).numerator)]
            amplitude = stretch.amplitude(algebra, low, recurrence, steps) * z**most
            amplitude = algebra.over(amplitude, algebra.lifted(self._balance.mass))
            if count == recurrence.degree == 2:
                slope = algebra.ratio(recurrence.factor.diff(W))
                scaled = algebra.rationalised(algebra.times(amplitude, slope), relation)
                found.append(recurrence.over_slopes(term(_written(algebra, scaled))))
            elif reduced := algebra.reduced(amplitude, relation):
                shorter = min(reduced, amplitude, key=lambda x: len(str(x)))
                found.append(recurrence.over_roots(term(_written(algebra, shorter)), count))
        return sp.Add(*found)

    def decay_rate(self) -> sp.Expr:
        """The largest of the dominant roots of the classes of phases that reach each other."""
        last = self.layout.stretches[-1]
        phases, found = self._balance.phases[last], [sp.S.Zero]
        linked = np.zeros((len(self.layout.queue.phases),) * 2, dtype=bool)
        for rule in self._balance.rules.get(last, ()):
            linked[rule.source, rule.target] |= rule.to_level is None
        reach = closure(linked[np.ix_(phases, phases)])
        for members in np.unique(reach & reach.T, axis=0) if phases else ():
            own, roots = np.compress(members, phases).tolist(), []
            for factor, power in self._balance.characteristic(last, own).factors():
                recurrence = Recurrence(factor, power, 0, self._balance.taken)
                if count := recurrence.decaying(self._balance.samples):
                    value = recurrence.roots_at(self._balance.samples[0])[count - 1]
                    roots.append((sp.re(value), recurrence.coefficients, count))
            if roots:
                found.append(root_of(*max(roots, key=lambda root: root[0])[1:]))
        return found[-1] if len(found) <= 2 else _largest(found[1:])


def _written(algebra: Algebra, amplitude: Ratio) -> sp.Expr:
    formula = algebra.expression(amplitude)
    is_short = len(amplitude.numerator) + len(amplitude.denominator) <= _MAX_COMPACTED_TERMS
    return compact(formula) if is_short else formula


def _largest(roots: list[sp.Expr]) -> sp.Expr:
    """The largest of some real roots. sympy's own Max would be slow to compare formulas."""
    if not any(root.free_symbols for root in roots):
        return max(roots, key=lambda root: decimal_value(root, 30))
    return roots[0] if len(set(roots)) == 1 else sp.Max(*set(roots), evaluate=False)
