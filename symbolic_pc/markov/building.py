"""From a matrix, a list of transitions or a rule to checked arrows."""

from __future__ import annotations

import gc
import math
import re
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from difflib import SequenceMatcher
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
import sympy as sp

from ..core.errors import InputError, LimitError, warn
from ..core.labels import label_text
from ..core.messages import brief
from ..formulas.exact import exact
from ..formulas.symbols import substitute, symbols_of
from ..formulas.text import readable
from .rates import FormulaRates
from .transitions import Transitions

MAX_STATES = 500_000
MAX_TRANSITIONS = 10_000_000
ROW_TOLERANCE = 1e-12

Triple = tuple[int, int, Any]
MatrixLike: TypeAlias = Any
"""Rows, or a sympy, numpy or scipy.sparse matrix. Those have no common type."""
Rule: TypeAlias = Callable[..., object]
"""From a state to (next state, rate) pairs, to a mapping of next states to rates, or to None."""


def check_size(states: int, transitions: int = 0) -> None:
    if states > MAX_STATES or transitions > MAX_TRANSITIONS:
        raise LimitError(
            f"The chain has more than the limit of {MAX_STATES:,} states or {MAX_TRANSITIONS:,} "
            "transitions. Lower a capacity, or check that every variable is bounded."
        )


def from_matrix(matrix: Any, states: Iterable[Hashable] | None, continuous: bool) -> Transitions:
    size, triples = _nonzero(matrix)
    labels = tuple(range(size)) if states is None else _labels(states)
    if len(labels) != size:
        raise InputError(f"The matrix has {size} rows, but states has {len(labels)} labels.")
    return assemble(labels, triples, continuous, row_sum=0 if continuous else 1)


def from_transitions(
    transitions: Iterable[Any], states: Iterable[Hashable] | None, continuous: bool
) -> Transitions:
    shape = "[from, to, rate]" if continuous else "[from, to, probability]"
    if isinstance(transitions, str | Mapping) or not isinstance(transitions, Iterable):
        raise InputError(f"transitions must be a list of {shape}; got {brief(repr(transitions))}.")
    listed = []
    for number, item in enumerate(transitions, 1):
        if not isinstance(item, list | tuple) or len(item) != 3:
            raise InputError(f"Transition {number} must be {shape}; got {brief(repr(item))}.")
        listed.append((as_label(item[0]), as_label(item[1]), item[2]))
    seen = dict.fromkeys(label for source, target, _ in listed for label in (source, target))
    if states is None:
        states = sorted(seen) if all(type(label) is int for label in seen) else seen  # type: ignore[type-var]
    index = {label: i for i, label in enumerate(_labels(states))}
    for label in seen.keys() - index.keys():
        raise InputError(f"A transition names the state {label!r}, which is not in states.")
    _warn_of_typos(listed)
    triples = [(index[source], index[target], rate) for source, target, rate in listed]
    return assemble(tuple(index), triples, continuous, row_sum=None if continuous else 1)


def _warn_of_typos(transitions: list[tuple[Any, Any, Any]]) -> None:
    """A misspelt state makes a valid chain, but one with a state that is never entered or never left."""
    sources, targets = ({t[end] for t in transitions if isinstance(t[end], str)} for end in (0, 1))
    for name in sorted(sources ^ targets)[:20]:
        # Names that differ in a number, such as up1 and up2, are meant to.
        others = [
            o
            for o in sorted(sources | targets)[:2000]
            if o != name and re.findall(r"\d+", o) == re.findall(r"\d+", name)
        ]
        alike = [
            o
            for o in others
            if SequenceMatcher(None, o.casefold().strip(), name.casefold().strip()).ratio() > 0.85
        ]
        if alike:
            warn(
                f"The state '{name}' is never {'entered' if name in sources else 'left'}. Did you mean '{alike[0]}'?"
            )
            return


def from_rule(start: Hashable, rule: Callable[[Any], Any], continuous: bool) -> Transitions:
    def steps(state: Hashable) -> Iterator[tuple[Hashable, Any]]:
        found = rule(state)
        for step in found.items() if isinstance(found, Mapping) else found or ():
            if not isinstance(step, list | tuple) or len(step) != 2:
                raise InputError(
                    f"The rule must yield (next state, rate); at {state!r} it gave {step!r}."
                )
            if step[1] != 0:
                yield as_label(step[0]), step[1]

    states, triples = explore(as_label(start), steps)
    return assemble(_labels(states), triples, continuous, row_sum=None if continuous else 1)


def explore(
    start: Any, steps: Callable[[Any], Iterable[tuple[Any, Any]]]
) -> tuple[list[Any], list[Triple]]:
    """Breadth-first search: the states in the order found, and the transitions between their numbers."""
    states, index = [start], {start: 0}
    triples: list[Triple] = []
    with _collector_paused():
        for source, state in enumerate(states):
            count = len(states)
            for following, rate in steps(state):
                target = index.setdefault(following, count)
                if target == count:
                    states.append(following)
                    count += 1
                    if count > MAX_STATES:
                        check_size(count)
                triples.append((source, target, rate))
            check_size(count, len(triples))
    return states, triples


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Python's cycle collector would spend as long scanning the states as the search takes to find them."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def as_label(label: Any) -> Hashable:
    if isinstance(label, list | tuple):
        return tuple(map(as_label, label))
    if not isinstance(label, Hashable):
        raise InputError(
            f"A state must be a number, a word or a tuple of them; got {brief(repr(label))}."
        )
    return label.item() if isinstance(label, np.generic) else label


def _labels(states: Iterable[Hashable]) -> tuple[Hashable, ...]:
    if isinstance(states, str) or not isinstance(states, Iterable):
        raise InputError(f"states must be a list of labels; got {brief(repr(states))}.")
    labels, seen = tuple(map(as_label, states)), set()
    for label in labels:
        if label in seen or label_text(label) in seen:
            raise InputError(
                f"Two states are both written '{label_text(label)}'. Labels must differ."
            )
        seen |= {label, label_text(label)}
    return labels


def _nonzero(matrix: Any) -> tuple[int, Iterable[Triple]]:
    triples: Iterable[Triple]
    if hasattr(matrix, "tocoo"):
        sparse = matrix.tocoo()
        shape, triples = (
            sparse.shape,
            zip(sparse.row.tolist(), sparse.col.tolist(), sparse.data, strict=True),
        )
    elif isinstance(matrix, sp.MatrixBase):
        shape, triples = (
            matrix.shape,
            sorted(((*at, v) for at, v in matrix.todok().items()), key=lambda t: t[:2]),
        )
    elif isinstance(matrix, np.ndarray) and matrix.ndim == 2:
        array = np.asarray(matrix)
        at = np.nonzero(array != 0)
        shape, triples = array.shape, zip(at[0].tolist(), at[1].tolist(), array[at], strict=True)
    elif isinstance(matrix, list | tuple) and all(
        isinstance(row, list | tuple | np.ndarray) for row in matrix
    ):
        for i, row in enumerate(matrix):
            if len(row) != len(matrix):
                raise InputError(
                    f"The matrix must be square: it has {len(matrix)} rows, but row {i} has {len(row)} entries."
                )
        shape = (len(matrix),) * 2
        triples = ((i, j, value) for i, row in enumerate(matrix) for j, value in enumerate(row))
    else:
        raise InputError(
            f"The matrix must be a list of rows, or a sympy, numpy or scipy matrix; got {brief(matrix)}."
        )
    if shape[0] != shape[1]:
        raise InputError(f"The matrix must be square; it is {shape[0]} by {shape[1]}.")
    return shape[0], triples


def _is_plain(value: Any) -> bool:
    return type(value) in (int, Fraction) or (isinstance(value, float) and math.isfinite(value))


def assemble(
    states: tuple[Hashable, ...], triples: Iterable[Triple], continuous: bool, row_sum: int | None
) -> Transitions:
    """Add parallel transitions, number the distinct rates, and check the signs and the rows."""
    if not states:
        raise InputError("A chain needs at least one state.")
    check_size(len(states))

    def name(i: int, j: int) -> str:
        noun = "rate" if continuous else "probability"
        return f"The {noun} from state {label_text(states[i], True)} to {label_text(states[j], True)} (row {i})"

    cells: dict[tuple[int, int], Any] = {}
    checked: dict[Any, Any] = {}
    for i, j, value in triples:
        if isinstance(value, np.integer):
            value = int(value)
        elif not _is_plain(value):
            key = (type(value), value) if isinstance(value, Hashable) else None
            value = (
                checked[key]
                if key in checked
                else checked.setdefault(key, exact(value, name(i, j)))
            )
        if (i != j or row_sum is None) and (value < 0 if _is_plain(value) else value.is_negative):
            raise InputError(
                f"{name(i, j)} must not be negative; got {brief(readable(exact(value, '')))}."
            )
        if value != 0:
            cells[i, j] = exact(cells[i, j], "") + exact(value, "") if (i, j) in cells else value
    if row_sum is not None:
        _check_rows(cells, states, row_sum, name)
    rows: dict[Any, int] = {}
    names, arrows = {}, []
    for (i, j), value in cells.items():
        if i != j or not continuous:
            if value not in rows and not _is_plain(value):
                names[len(rows)] = name(i, j)
            arrows.append((i, j, rows.setdefault(value, len(rows))))
    sources, targets, entries = np.array(arrows, dtype=int).reshape(-1, 3).T
    return Transitions(states, sources, targets, entries, FormulaRates(list(rows), names))


def _check_rows(
    cells: dict[tuple[int, int], Any],
    states: Sequence[Hashable],
    total: int,
    name: Callable[[int, int], str],
) -> None:
    """Refuse a row that misses its sum, and let the diagonal absorb a miss that is only rounding."""
    symbols = symbols_of({value for value in cells.values() if not _is_plain(value)})

    def misses(axis: int) -> Iterator[tuple[int, sp.Expr]]:
        lines: list[list[Any]] = [[] for _ in states]
        for at, value in cells.items():
            lines[at[axis]].append(value)
        known: dict[tuple[Any, ...], sp.Expr] = {}
        for i, line in enumerate(map(tuple, lines)):
            if line not in known:
                known[line] = miss(line, total, symbols)
            if known[line] != 0:
                yield i, known[line]

    for i, excess in misses(0):
        transposed = next(misses(1), None) is None
        hint = (
            f" Its columns sum to {total}, so it may be transposed: give it by rows."
            if transposed
            else ""
        )
        raise InputError(
            f"Row {i} (state {label_text(states[i], True)}) sums to {brief(readable(excess + total))}, "
            f"and must sum to {total}.{hint}"
        )
    for i in range(len(states) if total else 0):
        diagonal = cells.get((i, i), 0)
        if (_is_plain(diagonal) or diagonal.is_number) and diagonal < 0:
            if diagonal < -ROW_TOLERANCE:
                raise InputError(f"{name(i, i)} must not be negative; got {float(diagonal):g}.")
            del cells[i, i]


def miss(values: Sequence[Any], total: int, symbols: Mapping[str, sp.Symbol]) -> sp.Expr:
    """How far a sum is from its total, or zero if that is within the rounding of computed floats."""
    if all(_is_plain(value) or value.is_number for value in values):
        scale = max([1.0, *(abs(float(value)) for value in values)])
        if abs(math.fsum(map(float, values)) - total) < ROW_TOLERANCE * scale:
            return sp.S.Zero
    excess = substitute(sp.Add(*(exact(value, "") for value in values)) - total, symbols)
    for simplify in (sp.expand, sp.cancel, sp.simplify):
        simpler = simplify(excess)
        if all(abs(c) < ROW_TOLERANCE for c in simpler.as_coefficients_dict().values()):
            return sp.S.Zero
    return simpler
