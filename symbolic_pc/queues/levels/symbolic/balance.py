"""Solving the balance equations of a queue whose rates are constant between its cuts.

The unknowns are the probabilities at the explicit levels of the `Layout`. The balance equations,
and those of each `Stretch`, are solved for them as far as rational functions allow. In an infinite
queue a factor of the denominator may be *split*, with roots on both sides of the unit circle. Then
a few unknowns remain, one for each root inside. They are given names, as papers do, and each is a
`BoundaryProbability`, which carries the equations that fix it.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from itertools import accumulate
from typing import cast

import sympy as sp

from ....arithmetic.rational import Polynomial, Ratio
from ....core.errors import LimitError, NoClosedFormError
from ....core.labels import label_text, probability_name
from ....core.work import HOW_TO_RAISE, scaled_limit
from ....formulas.algebra import Algebra, Elimination, Form
from ....formulas.boundary import BoundaryProbability, Vanishing
from ..blocks import Blocks, BoundedQueueError
from ..cuts import LEVEL
from ..rules import Rule, Rules, finite_chain
from .layout import MAX_LEVELS, Layout, Position
from .recurrences import Point, Recurrence, W
from .stretch import Characteristic, Stretch, Z, powers_needed

MAX_PHASES = 8
"""The most repeating phases for which a formula is sought, since it would be too long to use with
more. It rises with the limit on work.
"""


_State = tuple[Position, int]


def _check_size(phases: int, levels: int) -> None:
    most_phases, most_levels = scaled_limit(MAX_PHASES), scaled_limit(MAX_LEVELS)
    if phases > most_phases or levels > most_levels:
        raise LimitError(
            f"A formula is sought only for up to {most_phases} repeating phases, which start by "
            f"level {most_levels}, and for steps up to that size {HOW_TO_RAISE}. Numerical results "
            "(run, expand, lambdify) do not need it."
        )


def _stand_in(layout: Layout) -> tuple[Rules, list[int], int]:
    """The queue with counts that leave room for any phase to occur in each stretch.

    The other results are the values of its origins, and a level that is beyond them all.
    """
    queue, zones = layout.queue, layout.zones
    _check_size(0, max(*map(len, zones), *queue.reach))
    room = 3 * min(len(queue.phases), scaled_limit(MAX_PHASES) + 1) * sum(queue.reach) + 4
    values = [0, *accumulate(gap + room for gap in layout.least_gaps([]))]
    counts = dict(zip(layout.origins[1:], values[1:], strict=True))
    top = values[-1] + (zones[-1].stop + room if queue.is_infinite else 0)
    return queue.with_counts(counts), values, top


def _recurrent(queue: Rules) -> Rules:
    """A queue without counts, started in a state to which it always comes back."""
    if queue.is_infinite:
        with suppress(BoundedQueueError):
            return replace(queue, starts=(Blocks(queue).home,))
    chain, states = finite_chain(queue)
    classes = chain.graph.structure.classes
    return replace(queue, starts=(states[classes[0].states[0]],)) if len(classes) == 1 else queue


def _reachable(
    layout: Layout, queue: Rules, values: list[int], top: int
) -> tuple[list[_State], list[list[int]]]:
    """The explicit states that a stand-in can reach, and the phases of each stretch."""
    zones, states, phases = layout.zones, [], [set[int]() for _ in layout.stretches]
    for level, phase in queue.cut_off(top).states():
        origin = max(i for i, zone in enumerate(zones) if level >= values[i] + zone.start)
        position = Position(origin, level - values[origin])
        if (stretch := layout.stretch_of(position)) is None:
            states.append((position, phase))
        else:
            phases[stretch].add(phase)
    _check_size(max(map(len, phases)), 0)
    return states, list(map(sorted, phases))


class Balance:
    """The solved equations. An infinite queue needs `samples` at which it is stable.

    `values` has each explicit probability times `mass`, in `algebra`. They may contain the symbols
    that are the keys of `named`.
    """

    def __init__(self, layout: Layout, samples: Sequence[Point], taken: set[str]) -> None:
        self.layout, self.samples, self.taken = layout, samples, taken
        queue, values, top = _stand_in(layout)
        self.all_phases = _reachable(layout, queue, values, top)[1]
        """Each stretch's phases. Unlike `phases`, these include any that are left for good."""
        self._states, self.phases = _reachable(layout, _recurrent(queue), values, top)
        self.rules = {i: layout.rules_of(i) for i in layout.stretches if self.phases[i]}
        rules = [rule for position in layout.explicit for rule, _ in layout.moves(position)]
        rules += [rule for own in self.rules.values() for rule in own]
        self._rates = Algebra([Z, LEVEL, *layout.origins, *(rule.rate for rule in rules)])
        inverses = {i: self.characteristic(i, self.phases[i]) for i in self.rules}
        decaying = self._find_recurrences(inverses)
        self.split = {
            recurrence: recurrence.degree - count
            for i, own in decaying.items()
            for recurrence, count in own.items()
            if 0 < count < recurrence.degree
        }
        """Each split factor, and the number of its roots z inside the unit circle."""
        self._names = [
            sp.Dummy()
            for r, count in self.split.items()
            for _ in range(count * r.power * len(self.phases[-1]))
        ]
        lengths = {i: layout.length(i) for i in decaying if layout.last(i) is not None}
        powers = [x for i, m in lengths.items() for r in decaying[i] for x in powers_needed(r, m)]
        self._names = self._names[: len(self._states) + len(list(self._jumps()))]
        self.algebra = Algebra([*powers, *self._names], self._rates)
        self.stretches = {
            i: Stretch(self.algebra, inverses[i], layout.length(i), decaying[i]) for i in inverses
        }
        self._solve()

    def characteristic(self, stretch: int, phases: list[int]) -> Characteristic:
        return Characteristic(self._rates, self.rules[stretch], phases, self.layout.queue.reach[0])

    def _find_recurrences(
        self, inverses: Mapping[int, Characteristic]
    ) -> dict[int, dict[Recurrence, int]]:
        """Each stretch's recurrences, with the number of their roots that π has."""
        factors = {i: list(inverse.factors()) for i, inverse in inverses.items()}
        distinct = list(dict.fromkeys(pair for own in factors.values() for pair in own))
        named = [pair for pair in distinct if sp.degree(pair[0], W) > 1]
        numbers = {pair: k for k, pair in enumerate(named)}
        known = {pair: Recurrence(*pair, numbers.get(pair, 0), self.taken) for pair in distinct}
        self.recurrences = [known[pair] for pair in named]
        return {
            i: {
                r: r.decaying(self.samples) if self.layout.last(i) is None else r.degree
                for r in map(known.__getitem__, own)
            }
            for i, own in factors.items()
        }

    # The equations

    def _flows(self) -> dict[_State, Form]:
        """The net flow into each state from the explicit states, and by jumps from the stretches.

        The probability of a phase within a stretch is one more unknown, if it can jump.
        """
        algebra = self.algebra
        flows: dict[_State, list[tuple[Ratio, Form]]] = defaultdict(list)
        for state in self._states:
            for rule, target in self.layout.moves(state[0]):
                if rule.source == state[1]:
                    rate, form = algebra.ratio(rule.rate), {state: algebra.one}
                    flows[state].append((-rate, form))
                    flows[target, rule.target].append((rate, form))
        for i, rule in self._jumps():
            inflow = algebra.ratio(rule.rate), {(i, rule.source): algebra.one}
            flows[Position(0, rule.level_after(0)), rule.target].append(inflow)
        return {state: algebra.combination(parts) for state, parts in sorted(flows.items())}

    def _jumps(self) -> Iterator[tuple[int, Rule]]:
        for i, rules in self.rules.items():
            yield from (
                (i, r) for r in rules if r.to_level is not None and r.source in self.phases[i]
            )

    def _equations(self) -> Iterator[Form]:
        algebra, layout, (down, up) = self.algebra, self.layout, self.layout.queue.reach
        flows, z = self._flows(), self.algebra.ratio(Z)
        for i, stretch in self.stretches.items():
            first, last = layout.first(i), layout.last(i)
            ends: list[dict[int, Form]] = [{}, {}]
            for end, start in enumerate([first, last.moved(1)] if last else [first]):
                for phase in stretch.phases:
                    levels = (start.moved(k) for k in range(-down, up))
                    forms = (flows.pop((level, phase), {}) for level in levels)
                    ends[end][phase] = algebra.combination((z**k, b) for k, b in enumerate(forms))
            stretch.feed(*ends)
        yield from flows.values()
        for i, phase in dict.fromkeys((i, rule.source) for i, rule in self._jumps()):
            mass = self.stretches[i].mass(phase)
            yield algebra.combination(
                [(algebra.one, mass), (-algebra.one, {(i, phase): algebra.one})]
            )
        # The phases' equations mostly repeat each other, so each stretch's first come first.
        for k in range(max(map(len, self.phases))):
            for stretch in self.stretches.values():
                yield from stretch.equations(stretch.phases[k]) if k < len(stretch.phases) else ()

    def _solve(self) -> None:
        algebra, system = self.algebra, Elimination(self.algebra)
        unknowns: list[Hashable] = [
            *self._states,
            *dict.fromkeys((i, r.source) for i, r in self._jumps()),
        ]
        for equation in self._equations():
            if len(system.solved) < len(unknowns) - 1:
                system.add(equation)
        count = len(unknowns) - len(system.solved)
        if count > 1 + len(self._names):
            raise NoClosedFormError(
                "The queue has several closed classes, or its states depend on whether a level is "
                "odd or even, so it has no single formula."
            )
        masses = (s.mass(phase) for s in self.stretches.values() for phase in s.phases)
        forms: list[Form] = [dict.fromkeys(self._states, algebra.one), *masses]
        total = algebra.combination((algebra.one, form) for form in forms)
        if count == 1:  # dividing by the total is left until last, which keeps the ratios short
            values = {x: algebra.one for x in unknowns if x not in system.solved}
        else:
            values = self._name(system, unknowns, count, total)
        self.values = {
            x: algebra.dot(form.values(), map(values.__getitem__, form))
            for x in unknowns
            for form in [system.form_of(x)]
        }
        for stretch in self.stretches.values():
            stretch.settle(self.values)
        self.mass = algebra.dot(total.values(), map(self.values.__getitem__, total))
        self.named = self._boundary_probabilities() if count > 1 else {}

    def _name(
        self, system: Elimination, unknowns: list[Hashable], count: int, total: Form
    ) -> dict[Hashable, Ratio]:
        """Choose the free unknowns, and give all but one a name. The total of 1 fixes that one."""
        algebra, free = self.algebra, list[Hashable]()
        nearest = sorted(self._states, key=lambda state: (-state[0].origin, state))
        for unknown in [*nearest, *unknowns[len(nearest) :]]:
            if len(free) < count and system.free(unknown, free):
                free.append(unknown)
        total = system.in_free_unknowns(total)
        last = next(x for x in reversed(free) if x in total)
        self._free = [x for x in unknowns if x in free and x != last]
        values: dict[Hashable, Ratio] = dict(
            zip(self._free, map(algebra.ratio, self._names), strict=False)
        )
        rest = algebra.dot((total.get(x, algebra.zero) for x in values), values.values())
        return values | {last: algebra.over(algebra.one - rest, total[last])}

    def _boundary_probabilities(self) -> dict[sp.Expr, BoundaryProbability]:
        """What each name stands for, with the polynomials that must vanish at the inner roots."""
        names, found = self._names[: len(self._free)], []
        is_simple = len(names) == sum(self.split.values()) and all(r.power == 1 for r in self.split)
        for recurrence, count in self.split.items():
            numerators = list(self._vanishing(recurrence, names))
            # At a simple root, each phase's numerator gives the same equation.
            numerators = numerators[:1] if is_simple else numerators
            if numerators:
                found.append(
                    Vanishing.of(recurrence.coefficients[::-1], recurrence.power, count, numerators)
                )
        probabilities = BoundaryProbability.all_of(list(map(self._label, self._free)), found)
        return dict(zip(names, probabilities, strict=True))

    def _label(self, unknown: Hashable) -> str:
        """The name of an explicit state's probability, or of a phase's within a stretch."""
        layout, (where, phase) = self.layout, cast(tuple[Position | int, int], unknown)
        if isinstance(where, Position):
            level = str(layout.level(where))
        else:
            last = layout.last(where)
            level = f"{layout.level(layout.first(where))}..{layout.level(last) if last else ''}"
        own = {"n": level.replace(" ", "")}
        parts = (own.get(v, label_text(layout.queue.phases[phase])) for v in layout.queue.variables)
        return probability_name(",".join(parts))

    def _vanishing(
        self, recurrence: Recurrence, names: list[sp.Dummy]
    ) -> Iterator[list[list[sp.Expr]]]:
        """The numerators that a split factor does not divide, with the shortest first.

        Each is given as the coefficients in z of its constant part, and of each name's multiple.
        """
        algebra, one = self.algebra, self.algebra.field.one
        factor = algebra.ratio(
            sp.Add(*(c * Z**k for k, c in enumerate(recurrence.coefficients[::-1])))
        ).numerator
        generators, found = [algebra.ratio(name).numerator for name in names], []
        for low, _ in self.stretches[self.layout.stretches[-1]].numerators.values():
            if not algebra.divided(low, factor**recurrence.power, algebra.place(Z))[1]:
                continue
            parts = [low.numerator // name for name in generators]
            parts.insert(0, low.numerator - sum(map(Polynomial.__mul__, parts, generators)))
            common = reduce(Polynomial.gcd, parts)
            common /= common.gcd(factor**recurrence.power)
            found.append([part / common for part in parts])
        for parts in sorted(found, key=lambda parts: sum(len(str(part)) for part in parts)):
            rows = (algebra.coefficients(Ratio(part, one), Z) for part in parts)
            yield [list(map(algebra.field.quotient, row)) for row in rows]
