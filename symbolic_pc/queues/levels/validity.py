"""Testing the formulas of a queue with symbolic counts, to find the counts for which they hold.

A formula is derived for counts that lie far apart. It is tested at several such values, against the
queue that has those numbers in their place, at one random value of each rate. The gaps between the
counts are then narrowed for as long as it passes. A wrong formula is almost never right at a random
point, so the test is all but a proof at each of those counts.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from itertools import accumulate, product

import sympy as sp

from ...arithmetic.constants import decimal_value
from ...arithmetic.kinds import MPFR
from ...arithmetic.precise import bits_for, precision, real
from ...core.errors import DomainError, LimitError, NoClosedFormError
from ...formulas.points import Points
from ...formulas.symbols import substitute
from ...markov.outputs.solver import Evaluator, Solver
from ...models.atoms import in_words
from .cuts import MAX_SETTLING
from .solver import LevelSolver, Point, no_samples, samples_of

DIGITS = 40
"""The digits to which a value is compared, if it is not a fraction."""
_TESTED = 3
"""A formula is tested at this many values of each count, from where it is meant to hold."""

Claim = tuple[sp.Expr, sp.Expr]
"""A closed form, and the formula of a solver's terms that it should equal."""


def precise_values(solver: Solver, formulas: Sequence[sp.Expr], point: Point) -> list[object]:
    """Formulas of a solver's terms at one exact point, from its numbers, with spare digits."""
    with precision(bits_for(DIGITS + 20)):
        points = Points({name: MPFR.array([x]) for name, x in point.items()}, 1, MPFR)
        return list(
            Evaluator(solver, {str(i): f for i, f in enumerate(formulas)}, False)(points)[:, 0]
        )


def agrees(value: sp.Expr, true: object) -> bool:
    """Whether an exact value has `DIGITS` digits in common with one from `precise_values`."""
    found = decimal_value(value, DIGITS + 10)
    with precision(bits_for(DIGITS + 20)):
        tolerance = abs(real(true)) * 10.0**-DIGITS if true else 10.0 ** (-5 * DIGITS)
        return bool(found.is_Number and found.is_finite and abs(real(found) - true) <= tolerance)


class Gaps:
    """The values of a solver's counts, given by the gap between each origin and the next."""

    def __init__(self, solver: LevelSolver) -> None:
        self._solver, self._origins = solver, solver.layout.origins[1:]
        self.at = cache(self._at)

    def counts(self, gaps: Sequence[int]) -> Point:
        values = zip(self._origins, accumulate(gaps), strict=True)
        return {origin.name: sp.Integer(value) for origin, value in values}

    def _at(self, gaps: tuple[int, ...]) -> tuple[Solver, list[Point]]:
        """The solver with those counts, and samples of all the parameters. None may be stable."""
        try:
            solver = self._solver.substitute(counts := self.counts(gaps))
            return solver, [sample | counts for sample in samples_of(solver)]
        except DomainError:
            return self._solver, []

    def stable_from(self, gaps: Sequence[int]) -> tuple[int, ...]:
        """These gaps or wider ones, at which the queue can be stable. It may need more servers."""
        own = tuple(gaps)
        while not self.at(own)[1]:
            if not own or own[0] > MAX_SETTLING // 2:
                raise no_samples()
            own = 2 * own[0], *own[1:]
        return own


class Validity:
    """Finds the least `gaps` from which some claims hold, and says if every test `is_exact`."""

    def __init__(self, solver: LevelSolver, cases: Gaps, claims: Sequence[Claim]) -> None:
        self._solver, self._cases, self._claims = solver, cases, claims
        self._known: dict[tuple[int, ...], bool] = {}
        self.origins, self.is_exact, wide = solver.layout.origins, True, _wide_gaps(solver)
        for start in dict.fromkeys([wide, cases.stable_from(wide)]):
            for gaps in product(*(range(gap, gap + _TESTED) for gap in start)):
                if not self._holds(gaps):
                    raise NoClosedFormError(
                        f"The formula that was found fails at {in_words(cases.counts(gaps))}, so "
                        "it "
                        "is not shown. The queue's states may depend on whether a level is odd or "
                        "even."
                    )
        self.gaps = list(wide)
        floors = [1 + max(level for level, _ in solver.queue.starts), 0]
        while any(self._narrows(i, wide) for i in range(len(wide)) if self.gaps[i] > floors[i]):
            pass

    def _narrows(self, i: int, wide: Sequence[int]) -> bool:
        """Lower one gap by 1, if the claims hold there whatever the other gap is."""
        ranges = [range(gap, most + 1) for gap, most in zip(self.gaps, wide, strict=True)]
        ranges[i] = range(self.gaps[i] - 1, self.gaps[i])
        holds = all(map(self._holds, product(*ranges)))
        self.gaps[i] -= holds
        return holds

    def _holds(self, gaps: tuple[int, ...]) -> bool:
        if gaps not in self._known:
            self._known[gaps] = self._test(gaps)
        return self._known[gaps]

    def _test(self, gaps: tuple[int, ...]) -> bool:
        """Whether the claims hold. Where the queue is never stable, they claim nothing."""
        solver, samples = self._cases.at(gaps)
        if not samples:
            return self._solver.queue.is_infinite
        point, doubtful = samples[0], []
        fixed = solver.substitute(point)
        for formula, definition in self._claims:
            value, own = self._solver.solution.value(formula, point), substitute(definition, point)
            if value.has(sp.nan, sp.zoo):
                return False
            true = sp.nan
            with suppress(LimitError):
                true = fixed.closed_form(own) if value.is_Rational else true
            if not true.is_Rational:
                doubtful.append((value, own))
            elif value != true:
                return False
        if not doubtful:
            return True
        values, definitions = zip(*doubtful, strict=True)
        holds = all(map(agrees, values, precise_values(fixed, definitions, {})))
        self.is_exact &= not holds
        return holds


def _wide_gaps(solver: LevelSolver) -> tuple[int, ...]:
    """The gaps from which a solver's formulas are meant to hold."""
    layout, found = solver.layout, []
    for stretch, gap in enumerate(layout.least_gaps([solver.term_cuts])):
        first, last = solver.solution.general_range(stretch)
        ends = layout.last(stretch)
        assert last is not None and ends is not None
        exceptions = max(0, first.offset - layout.first(stretch).offset) + max(
            0, ends.offset - last.offset
        )
        found.append(gap + exceptions + 1)
    return tuple(found)
