"""The general term of a queue of any length: π as a formula in n, and the levels where it holds."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import takewhile

import sympy as sp

from ...core.work import HOW_TO_RAISE, scaled_limit
from ...models.outputs import Remark
from .cuts import LEVEL
from .solver import Forms, LevelSolver, disagreement
from .symbolic.layout import Position
from .symbolic.presenting import length
from .symbolic.solution import ANY_LEVEL
from .symbolic_counts import CountSolver, scope_as_data, scope_in_words
from .validity import Validity, agrees, precise_values

_MAX_NAMES = 4
"""`derive` gives no general term with more boundary probabilities, since it would take seconds to
test and be of no use. The limit rises with that on work.
"""
_MAX_PRINTED_SIZE = 700
"""A general term of a larger `size`, in all its phases together, goes only into JSON and CSV."""

AtLevels = Callable[[Sequence[sp.Expr]], tuple[LevelSolver, list[dict[str, sp.Expr]]]]
"""Gives a solver for π at some levels, and at each a formula of its terms for each phase."""


class GeneralTerm:
    """The general term of each phase in one stretch of a solver's `Layout`."""

    def __init__(self, solver: LevelSolver, stretch: int, at: AtLevels) -> None:
        self._solver, self._stretch, self._at = solver, stretch, at

    @cached_property
    def _terms(self) -> tuple[LevelSolver, dict[str, sp.Expr]]:
        solver, (definitions,) = self._at([ANY_LEVEL(self._stretch)])
        return solver, definitions

    @cached_property
    def _formulas(self) -> dict[str, sp.Expr]:
        solver, definitions = self._terms
        return {name: solver.formula_of(definition) for name, definition in definitions.items()}

    @property
    def _is_too_long(self) -> bool:
        return (
            len(self._solver.solution.names) > scaled_limit(_MAX_NAMES)
            and not self._solver.solution.in_roots
        )

    @cached_property
    def _forms(self) -> dict[str, Forms]:
        solver, definitions = self._terms
        return {name: solver.forms(definition) for name, definition in definitions.items()}

    @cached_property
    def levels(self) -> tuple[sp.Expr, sp.Expr]:
        """The lowest and the highest level. They are found by comparing it with the numbers."""
        layout = self._solver.layout
        first, last = self._solver.solution.general_range(self._stretch)
        lowest = (
            max(0, layout.zones[0].start)
            if not self._stretch
            else layout.zones[self._stretch].start - 1
        )
        down = [first.moved(-k) for k in range(max(1, first.offset - lowest + 1))]
        if last is None:
            return self._furthest(down), sp.oo
        # π may be about the level one below the queue's own, so the search starts one lower.
        up = [last.moved(k) for k in range(-1, layout.zones[last.origin].stop - last.offset + 1)]
        return self._furthest(down), self._furthest(list(filter(layout.exists, up)))

    def _furthest(self, positions: list[Position]) -> sp.Expr:
        """The last of some levels up to which it holds. It must do so at the first."""
        levels, point = list(map(self._solver.layout.level, positions)), self._solver.samples[0]
        solver, definitions = self._at(levels)
        if not self._formulas:
            return levels[-1]
        flat = [own[name] for own in definitions for name in self._formulas]
        true = iter(precise_values(solver, flat, point))

        def holds(level: sp.Expr) -> bool:
            there = (formula.xreplace({LEVEL: level}) for formula in self._formulas.values())
            return all(agrees(solver.solution.value(x, point), next(true)) for x in there)

        if not (good := list(takewhile(holds, levels))):
            raise disagreement()
        return good[-1]

    def in_full(self) -> dict[str, sp.Expr]:
        _ = self.levels  # which tests the formulas
        return {name: forms.alone for name, forms in self._forms.items()}

    def remark(self, key: str) -> Remark:
        """The section of `derive`, which goes under this key in JSON."""
        if self._is_too_long:
            return Remark(note=f"The general term is longer than the limit {HOW_TO_RAISE}.")
        first, last = self.levels
        data = {"terms": self.in_full(), "from": int(first) if first.is_Integer else first}
        where = f"n ≥ {first}"
        if last != sp.oo:
            data["to"], where = last, f"{first} ≤ n ≤ {last}"
        if isinstance(self._solver, CountSolver):
            ends = [level for level in (first, last) if level != sp.oo]
            solver, definitions = self._at(ends)
            assert isinstance(solver, CountSolver)
            claims = [
                (formula.xreplace({LEVEL: level}), own[name])
                for level, own in zip(ends, definitions, strict=True)
                for name, formula in self._formulas.items()
            ]
            least = solver.scope([Validity(solver, solver.gaps, claims)])
            data |= scope_as_data(least, solver.queue.capacity)
            where += f" and {scope_in_words(least)}"
        lines = {name: forms.written for name, forms in self._forms.items()}
        if sum(map(length, lines.values())) > _MAX_PRINTED_SIZE:
            note = f"The general term for {where} is long, and is in the JSON and CSV output only."
            return Remark(note=note, data={key: data})
        return Remark(f"General term, for {where}", lines, data={key: data})
