"""Checking conditions and evaluating outputs at the values of discrete inputs, their *atoms*.

A discrete input never takes a value between its atoms, so nothing need hold there. A condition on
it splits into *cases*, one for each combination of atoms, which are conditions on the other inputs.

An atom may lie exactly on an *edge*: a jump or the boundary of the domain, as 0.29 does in
floor(100·x). Rounding it would change the answer, so the atoms of such an input are substituted in
the formulas exactly.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
import sympy as sp

from ..arithmetic.precise import Array
from ..core.errors import DomainError
from ..core.messages import brief, listing
from ..formulas.conditions import Condition, subtraction_free
from ..formulas.points import Points
from ..formulas.symbols import substitute, symbols_of
from ..formulas.text import readable
from ..laws import Law
from .outputs import Outputs

_MAX_CASES = 1024
"""The most combinations of several inputs' atoms that are checked, as each takes sympy up to a
millisecond. If there are more, a sample is tried. A failure that the sample misses is still refused
when the model is evaluated there.
"""


def atoms_of(names: Iterable[str], laws: Mapping[str, Law]) -> dict[str, Sequence[sp.Expr]]:
    """The atoms of each of the named inputs that has a discrete law."""
    return {name: law.atoms[0] for name in names if (law := laws.get(name)) and law.atoms}


def combinations_of(atoms: Mapping[str, Sequence[sp.Expr]]) -> Iterator[dict[str, sp.Expr]]:
    """Every way to give each input one of its atoms."""
    return (dict(zip(atoms, values, strict=True)) for values in product(*atoms.values()))


def in_words(values: Mapping[str, sp.Expr]) -> str:
    """Exact values as a phrase for a message, such as "a = 1, b = 0.5"."""
    return listing(f"{name} = {readable(value)}" for name, value in values.items())


def cases(
    condition: Condition, laws: Mapping[str, Law]
) -> Iterator[tuple[Condition, dict[str, float]]]:
    """Substitute each combination of atoms in a condition, and refuse any that breaks it.

    The cases that still depend on other inputs are yielded, each with the atoms that it was given.
    """
    symbols = symbols_of([condition.expression])
    atoms = atoms_of(symbols, laws)
    if not atoms:
        yield condition, {}
        return
    if _always_holds(condition, [laws[name] for name in symbols]):
        return
    for at in _combinations_to_try(atoms):
        expression, what = substitute(condition.expression, at), condition.what
        case = replace(condition, expression=expression, what=f"{what}, at {in_words(at)},")
        _check(case)
        if expression.free_symbols:
            yield case, {name: float(value) for name, value in at.items()}


class ExactAtAtoms:
    """Evaluates outputs, substituting exactly the atoms of any input that has one on an edge."""

    def __init__(self, outputs: Outputs, laws: Mapping[str, Law]) -> None:
        self.outputs = outputs
        atoms = atoms_of(laws, laws)
        on_an_edge = _inputs_on_an_edge(outputs, atoms) if atoms else set()
        self._atoms = {name: values for name, values in atoms.items() if name in on_an_edge}
        self._doubles = {name: np.array(values, float) for name, values in self._atoms.items()}
        self._substituted: dict[tuple[int, ...], Outputs] = {}

    def evaluate(self, points: Points) -> Array:
        """The outputs, with shape (outputs, points)."""
        if not self._atoms:
            return self.outputs.evaluate(points)
        nearest = [
            np.searchsorted((atoms[:-1] + atoms[1:]) / 2, points.values[name].astype(float))
            for name, atoms in self._doubles.items()
        ]
        combinations, groups = np.unique(np.transpose(nearest), axis=0, return_inverse=True)
        values = points.arithmetic.full((len(self.outputs.names), points.size), 0)
        for group, picks in enumerate(map(tuple, combinations.tolist())):
            if picks not in self._substituted:
                at = {name: x[i] for (name, x), i in zip(self._atoms.items(), picks, strict=True)}
                self._substituted[picks] = self.outputs.substitute(at)
            chosen = np.flatnonzero(groups == group)
            values[:, chosen] = self._substituted[picks].evaluate(points.take(chosen))
        return values


def _inputs_on_an_edge(outputs: Outputs, atoms: Mapping[str, Sequence[sp.Expr]]) -> set[str]:
    """The discrete inputs with atoms at which a kink's or a condition's formula is exactly zero."""
    found: set[str] = set()
    for edge in {*outputs.kinks(), *(condition.expression for condition in outputs.conditions())}:
        own = {name: atoms[name] for name in symbols_of([edge]) if name in atoms}
        # Without a subtraction, no rounding makes or spoils a zero.
        if own.keys() <= found or subtraction_free(edge):
            continue
        if any(substitute(edge, at) == 0 for at in _combinations_to_try(own)):
            found |= own.keys()
    return found


def _always_holds(condition: Condition, laws: Sequence[Law]) -> bool:
    """Whether the condition only adds, multiplies and divides positive inputs, as most rates do."""
    are_positive = all(law.bounds[0] > 0 for law in laws)
    return condition.kind != "whole" and are_positive and subtraction_free(condition.expression)


def _combinations_to_try(atoms: Mapping[str, Sequence[sp.Expr]]) -> Iterator[dict[str, sp.Expr]]:
    """All the combinations of atoms, or a fixed sample of them if there are too many."""
    counts = [len(values) for values in atoms.values()]
    if len(atoms) == 1 or math.prod(counts) <= _MAX_CASES:
        return combinations_of(atoms)
    rng = np.random.default_rng(0)
    # Half of them are corners, where a monotone formula is at its least.
    corners = rng.integers(-1, 1, (_MAX_CASES // 2, len(atoms)))
    inner = rng.integers(0, counts, corners.shape)
    picks = np.unique(np.vstack([corners, inner]), axis=0)
    return ({name: atoms[name][i] for name, i in zip(atoms, row, strict=True)} for row in picks)


def _check(case: Condition) -> None:
    value = case.expression
    if case.kind != "whole":
        case.check()
    elif value.is_number and not value.is_Integer:
        raise DomainError(f"{case.what} must be a whole number; got {brief(readable(value))}.")
