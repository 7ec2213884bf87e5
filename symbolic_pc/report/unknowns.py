"""Naming the roots and the boundary probabilities in a report's formulas, and defining the names.

A root is called w_1, w_2, and so on, and a boundary probability p_1, p_2, and so on. For programs,
a boundary probability is instead written out in the roots, if there are only one or two of those.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import sympy as sp

from ..arithmetic.constants import decimal_value
from ..core.errors import LimitError
from ..core.files import Json
from ..core.messages import counted, in_prose
from ..core.tables import Table
from ..formulas.arranging import compact
from ..formulas.boundary import BoundaryProbability, Vanishing, polynomial_of
from ..formulas.boundary_roots import in_roots
from ..formulas.roots import Root, SumOverRoots
from ..formulas.symbols import fresh_symbol
from ..formulas.text import plain_text
from .document import Block, Equations, flattened

_MAX_ROOTS_WRITTEN_OUT = 2
"""Programs get formulas in roots alone if a polynomial has at most this many on one side of the
unit circle. With more, such formulas are far longer than those in the boundary probabilities.
"""
_DIGITS = 20


_Family = tuple[BoundaryProbability, ...]


class Unknowns:
    """Gives names to unknowns as it meets them. The names avoid those that are `taken`."""

    def __init__(self, taken: Collection[str]) -> None:
        self._taken, self._z = taken, fresh_symbol("z", taken)
        self._roots: dict[Root, sp.Symbol] = {}
        self._probabilities: dict[BoundaryProbability, sp.Symbol] = {}
        self._in_roots: dict[_Family, dict[sp.Expr, sp.Expr]] = {}
        self._shown: dict[Root | _Family, None] = {}
        """The unknowns in the formulas for people."""
        self._given: dict[Root | _Family, None] = {}
        """The unknowns in the formulas for programs."""

    def _named(self, formula: sp.Expr, used: dict[Root | _Family, None]) -> sp.Expr:
        for root in _parts(formula, Root):
            self._roots.setdefault(root, fresh_symbol(f"w_{len(self._roots) + 1}", self._taken))
            used[root] = None
        for family in _families(formula):
            for p in family:
                name = fresh_symbol(f"p_{len(self._probabilities) + 1}", self._taken)
                self._probabilities.setdefault(p, name)
            used[family] = None
        return _replaced(formula, self._probabilities, evaluate=False).xreplace(self._roots)

    def for_people(self, formula: sp.Expr) -> sp.Expr:
        """A formula in the parameters and the names that `blocks` then defines."""
        return self._named(formula, self._shown)

    def for_programs(self, formula: sp.Expr) -> sp.Expr:
        """A formula in the parameters and the names that `data` then defines."""
        formula = formula.replace(lambda x: isinstance(x, SumOverRoots), lambda x: x.term_by_term())
        for family in _families(formula):
            if family not in self._in_roots:
                self._in_roots[family] = _solved_out(family)
            formula = _replaced(formula, self._in_roots[family], evaluate=True)
        return self._named(formula, self._given)

    def _sides(
        self, family: Sequence[BoundaryProbability], condition: Vanishing
    ) -> tuple[sp.Expr, list[sp.Expr]]:
        """A condition's polynomial, and the numerators that vanish at its inner roots."""
        names = [sp.S.One, *(self._probabilities[p] for p in family)]
        rows = (condition.polynomials(k, self._z) for k in range(len(condition.numerators)))
        return polynomial_of(condition.factor, self._z), [
            sp.Add(*map(sp.Mul, names, row)) for row in rows
        ]

    def data(self) -> dict[str, Json]:
        """The JSON keys "roots" and "definitions", for the formulas that programs were given."""
        roots = {
            name.name: {
                "polynomial": plain_text(root.args[0]),
                "variable": str(root.args[1]),
                "pick": _pick(root),
            }
            for root, name in self._roots.items()
            if root in self._given
        }
        definitions = {
            self._probabilities[p].name: {
                "probability": p.label,
                "value": str(decimal_value(p, _DIGITS)) if p.is_number else None,
                "conditions": [self._as_data(family, condition) for condition in p.conditions],
            }
            for family in self._given
            if isinstance(family, tuple)
            for p in family
        }
        return {key: own for key, own in (("roots", roots), ("definitions", definitions)) if own}

    def rows(self) -> list[tuple[str, str, str | None]]:
        """The same entries for the sheet, each as its kind, the name that it is about, and text."""
        found: list[tuple[str, str, str | None]] = []
        for name, entry in (item for own in self.data().values() for item in own.items()):
            conditions = entry.pop("conditions", ())
            parts = [entry, *conditions]
            found += [
                (kind, name, str(x))
                for own in parts
                for kind, x in flattened(own).items()
                if x is not None
            ]
        return found

    def _as_data(self, family: Sequence[BoundaryProbability], condition: Vanishing) -> Json:
        polynomial, numerators = self._sides(family, condition)
        return {
            "polynomial": plain_text(polynomial),
            "variable": self._z.name,
            "roots_inside": condition.inner,
            "order": condition.power,
            "vanishing": list(map(plain_text, numerators)),
        }

    def blocks(self) -> list[Block]:
        blocks: list[Block] = [
            Equations(f"{name} is {_pick(root)}, of", [(sp.S.Zero, compact(root.args[0]))])
            for root, name in self._roots.items()
            if root in self._shown
        ]
        for family in (own for own in self._shown if isinstance(own, tuple)):
            rows = [[str(self._probabilities[p]), p.label] for p in family]
            if family[0].is_number:
                rows = [
                    [*row, str(decimal_value(p, _DIGITS))]
                    for row, p in zip(rows, family, strict=True)
                ]
            blocks.append(
                Table("Boundary probabilities", ["name", "state", "value"][: len(rows[0])], rows)
            )
            blocks += [self._as_block(family, condition) for condition in family[0].conditions]
        return blocks

    def _as_block(self, family: Sequence[BoundaryProbability], condition: Vanishing) -> Block:
        polynomial, numerators = self._sides(family, condition)
        suffixes = [""] if len(numerators) == 1 else [f"_{k + 1}" for k in range(len(numerators))]
        left = [sp.Function(f"B{suffix}")(self._z) for suffix in suffixes]
        order = f" to order {condition.power}" * (condition.power > 1)
        title = (
            f"They are fixed by {in_prose(f'{x} = 0' for x in left)}{order} at the "
            f"{counted(condition.inner, 'root')} of Q({self._z}) inside the unit circle"
        )
        lines = [*zip(left, numerators, strict=True), (sp.Function("Q")(self._z), polynomial)]
        return Equations(title, [(name, compact(formula)) for name, formula in lines])


def _parts(formula: sp.Expr, kind: type) -> list[sp.Expr]:
    return sorted(formula.atoms(kind), key=sp.default_sort_key)


def _families(formula: sp.Expr) -> list[_Family]:
    parts = _parts(formula, BoundaryProbability)
    own = (p for p in parts if all(variable.is_Symbol for variable in p.variables))
    return list(dict.fromkeys(tuple(p.family) for p in own))


def _replaced(formula: sp.Expr, meanings: Mapping[Any, sp.Expr], evaluate: bool) -> sp.Expr:
    """Replace boundary probabilities and their derivatives, which at a point become decimals."""
    found = {}
    for p in formula.atoms(BoundaryProbability):
        if not all(variable.is_Symbol for variable in p.variables):
            if formula.is_number:
                return decimal_value(formula, _DIGITS)
            found[p] = decimal_value(p, _DIGITS)
        elif (meaning := meanings.get(p.family[p.place])) is not None:
            found[p] = (
                sp.Derivative(meaning, *p.variables, evaluate=evaluate) if p.variables else meaning
            )
    return formula.xreplace(found)


def _solved_out(family: _Family) -> dict[sp.Expr, sp.Expr]:
    try:
        return in_roots(family, _MAX_ROOTS_WRITTEN_OUT)
    except LimitError:
        return {}


def _pick(root: Root) -> str:
    return f"root number {root.args[2]} from the smallest in modulus, inside the unit circle"
