"""When an infinite queue is stable.

Far above its cuts, the phases form a chain of their own. The queue is stable if, on average over
that chain, the level falls faster than it rises. That is Neuts's condition. Where the rates go on
depending on n, the two speeds are found as if the rates were frozen at a level n, and compared as n
grows.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
import sympy as sp

from ...core.errors import DomainError, LimitError, NoClosedFormError
from ...core.pickling import DropsCache
from ...formulas.conditions import Condition, subtraction_free
from ...markov.chain import CTMC
from ...markov.graph import Graph
from .cuts import LEVEL
from .rules import Rule


def stability_condition(margin: sp.Expr) -> Condition:
    """The condition that a queue's margin of stability be positive."""
    return Condition(
        margin,
        "The queue is unstable",
        "positive",
        remedy="Give it a finite capacity, or bound the laws with Truncated so that it is stable.",
    )


class Drift(DropsCache):
    """The mean movement of the level under some rules that have no conditions.

    If the phases form several closed classes, each of them must drift down.
    """

    def __init__(self, rules: Sequence[Rule]) -> None:
        # A rate's sign is known, though that of a symbol in it is not. So each gets a stand-in.
        parts = [rule.rate.as_coeff_Mul() for rule in rules]
        parts = [(c, rest) if c > 0 else (-c, -rest) for c, rest in parts]
        stand_ins = {rest: sp.Symbol(f"r{i}") for i, (_, rest) in enumerate(parts) if rest != 1}
        self._rules, self._meanings = rules, {x: rest for rest, x in stand_ins.items()}
        self._rates = [c * stand_ins.get(rest, rest) for c, rest in parts]

    def _closed_classes(self) -> Iterator[list[int]]:
        ends = np.array([rule[:2] for rule in self._rules], dtype=int).reshape(-1, 2)
        phases = np.unique(ends)
        sources, targets = np.searchsorted(phases, ends).T
        graph = Graph(len(phases), sources, targets, np.arange(len(ends))).only(sources != targets)
        return (phases[part.states].tolist() for part in graph.closed_classes() if len(phases))

    @cached_property
    def _speeds(self) -> list[tuple[sp.Expr, sp.Expr]]:
        """For each closed class, the mean speeds at which the level rises and falls."""
        found = []
        for members in self._closed_classes():
            rises, falls, arrows = *(dict.fromkeys(members, sp.S.Zero) for _ in "rf"), []
            for rule, rate in zip(self._rules, self._rates, strict=True):
                if rule.source not in rises:
                    continue
                # A jump at a steady rate outweighs any growth that is in proportion to n.
                jump = LEVEL if rule.rate.has(LEVEL) else LEVEL**2
                falls[rule.source] += rate * (max(-rule.step, 0) if rule.to_level is None else jump)
                rises[rule.source] += rate * max(rule.step, 0)
                arrows += [(rule.source, rule.target, rate)] * (rule.source != rule.target)
            if arrows:
                mean = CTMC.from_transitions(arrows, members).stationary().expectation
                found.append((mean(rises.get), mean(falls.get)))
            else:
                found.append((rises[members[0]], falls[members[0]]))
        return found

    @cached_property
    def at_level(self) -> list[sp.Expr]:
        """For each closed class, a formula in n that has the sign of the drift downward there."""
        found = []
        for rise, fall in self._speeds:
            factors = sp.Mul.make_args(sp.factor(fall - rise))
            unsure = (f for f in factors if f == 0 or not subtraction_free(f))
            signed = sp.Mul(*(sp.sign(f) if f.is_number else f for f in unsure))
            found.append(sp.expand(signed).xreplace(self._meanings))
        return found

    @cached_property
    def margin(self) -> sp.Expr:
        """A formula without n that is positive where the queue is stable."""
        return sp.Min(*map(self._margin_of, self._speeds, self.at_level))

    def _margin_of(self, speeds: tuple[sp.Expr, sp.Expr], at_level: sp.Expr) -> sp.Expr:
        rise, fall = (speed.xreplace(self._meanings) for speed in speeds)
        if fall == 0 or not (rise.has(LEVEL) or fall.has(LEVEL)):
            return at_level
        load = far_limit(rise / fall)
        if load == 1:
            raise DomainError(
                "As n grows, the queue comes to rise as fast as it falls. It is then unstable, or "
                "else its tail is too heavy to sum. Give it a finite capacity."
            )
        return -sp.S.One if load == sp.oo else 1 - load

    def conditions(self) -> Iterator[Condition]:
        """What the parameters must satisfy. Without them, each unstable point is still refused."""
        try:
            margin = self.margin
        except (LimitError, NoClosedFormError):
            return
        yield stability_condition(margin)
        yield Condition(margin, "The queue's margin of stability", "nonzero")


def far_limit(formula: sp.Expr) -> sp.Expr:
    """The limit as n grows of a formula that is not negative, for positive parameters."""
    if formula.is_rational_function(LEVEL):
        above, below = (sp.Poly(part, LEVEL) for part in sp.fraction(sp.together(formula)))
        if above.degree() == below.degree():
            return sp.factor(above.LC() / below.LC())
        return sp.oo if above.degree() > below.degree() else sp.S.Zero
    positive = {symbol: sp.Dummy(positive=True) for symbol in formula.free_symbols}
    try:
        found = sp.limit(formula.xreplace(positive), positive[LEVEL], sp.oo)
    except (NotImplementedError, TypeError, ValueError, sp.PoleError):
        found = sp.nan
    if found != sp.oo and found.has(sp.nan, sp.zoo, sp.oo, sp.Limit, sp.AccumBounds):
        raise NoClosedFormError("No formula was found for the limit of the load as n grows.")
    return found.xreplace({stand_in: symbol for symbol, stand_in in positive.items()})
