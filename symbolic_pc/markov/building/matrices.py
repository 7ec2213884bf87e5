"""Building a chain's checked `Transitions` from a matrix, a list of transitions or a rule.

Each form is first read into *triples*: the number of a source state, the number of a target state,
and a rate as the user gave it. `assemble` then does what the forms have in common. In discrete
time, a "rate" is a probability.
"""

from __future__ import annotations

import gc
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeAlias, TypeVar

import numpy as np
import sympy as sp

from ...arithmetic.precise import Array
from ...core.arguments import require_order
from ...core.errors import InputError, LimitError, warn
from ...core.labels import label_text
from ...core.messages import brief
from ...formulas.exact import exact
from ...formulas.text import readable
from .containers import edge_rate, is_graph, labelled_matrix, triples_in
from .rates import ROW_TOLERANCE, FormulaRates, Rate, Transitions
from .row_sums import (
    DOUBLE_NOISE,
    Cells,
    Sums,
    is_number,
    is_plain,
    noise_of,
    scaled_rows,
    size_of,
    sums_to_scale,
    totals_in,
)
from .state_labels import as_label, distinct_labels, warn_of_typos

MAX_STATES = 500_000
"""The most states. It stops a rule with endless states before that exhausts the memory."""
MAX_TRANSITIONS = 10_000_000
"""The most transitions, for the same reason."""

State = TypeVar("State", bound=Hashable)
Triple: TypeAlias = tuple[int, int, object]
MatrixLike: TypeAlias = Any
"""A list of rows, or a sympy, numpy or scipy.sparse matrix. Those have no common type."""
Rule: TypeAlias = Callable[..., object]
"""A function from a state to (next state, rate) pairs, a mapping of them, or None."""
_Describe: TypeAlias = Callable[[int, int], str]
"""A function that describes the entry in a given row and column, to start a message."""


def check_size(states: int, transitions: int = 0) -> None:
    """Refuse a chain that is too large to hold."""
    if states > MAX_STATES or transitions > MAX_TRANSITIONS:
        raise LimitError(
            f"The chain has more than the limit of {MAX_STATES:,} states or {MAX_TRANSITIONS:,} "
            "transitions. Lower a capacity, or check that every variable is bounded."
        )


# From a matrix


def from_matrix(
    matrix: MatrixLike, states: Iterable[Hashable] | None, continuous: bool, normalize: bool
) -> Transitions:
    """The transitions of a generator or of a transition matrix."""
    if is_graph(matrix):
        return from_transitions(matrix, states, continuous, normalize)
    matrix, states = labelled_matrix(matrix, states) or (matrix, states)
    (size, columns), triples = _shape_and_triples(matrix)
    if size != columns:
        raise InputError(f"The matrix must be square; it is {size} by {columns}.")
    require_order(states, "states")
    labels = tuple(range(size)) if states is None else distinct_labels(states)
    if len(labels) != size:
        raise InputError(f"The matrix has {size} rows, but states has {len(labels)} labels.")
    return assemble(labels, triples, continuous, 0 if continuous else 1, normalize)


def _shape_and_triples(matrix: MatrixLike) -> tuple[Sequence[int], Iterable[Triple]]:
    if hasattr(matrix, "tocoo"):  # scipy.sparse, which is not imported just to ask
        sparse = matrix.tocoo()
        return sparse.shape, zip(sparse.row.tolist(), sparse.col.tolist(), sparse.data, strict=True)
    if isinstance(matrix, sp.MatrixBase):
        cells = matrix.todok()
        return matrix.shape, [(i, j, cells[i, j]) for i, j in sorted(cells)]
    if isinstance(matrix, np.ndarray) and matrix.ndim == 2:
        if np.ma.is_masked(matrix):
            raise InputError("The matrix has masked entries. Fill them, as with filled(0).")
        array = np.asarray(matrix)
        rows, columns = np.nonzero(array != 0)
        return array.shape, zip(rows.tolist(), columns.tolist(), array[rows, columns], strict=True)
    is_list = isinstance(matrix, list | tuple)
    if not is_list or not all(isinstance(row, list | tuple | np.ndarray) for row in matrix):
        raise InputError(
            "The matrix must be a list of rows, a sympy, numpy or scipy matrix, a data frame "
            f"or a graph; got {brief(matrix)}."
        )
    size = len(matrix)
    for i, row in enumerate(matrix):
        if len(row) != size:
            raise InputError(
                f"The matrix must be square: it has {size} rows, but row {i} has {len(row)} "
                "entries."
            )
    triples = ((i, j, value) for i, row in enumerate(matrix) for j, value in enumerate(row))
    return (size, size), triples


# From a list


def from_transitions(
    transitions: Iterable[object],
    states: Iterable[Hashable] | None,
    continuous: bool,
    normalize: bool,
) -> Transitions:
    """The transitions in a list of (from, to, rate), which names states by their labels."""
    listed = _checked_list(triples_in(transitions), continuous)
    named = dict.fromkeys(map(as_label, transitions) if is_graph(transitions) else ())
    named |= dict.fromkeys(label for source, target, _ in listed for label in (source, target))
    if states is None:
        numbers = [label for label in named if type(label) is int]
        states = sorted(numbers) if len(numbers) == len(named) else named
    index = {label: i for i, label in enumerate(distinct_labels(states))}
    unknown = [label for label in named if label not in index]
    if unknown:
        raise InputError(f"A transition names the state {unknown[0]!r}, which is not in states.")
    warn_of_typos((source for source, _, _ in listed), (target for _, target, _ in listed))
    triples = [(index[source], index[target], rate) for source, target, rate in listed]
    # A graph or a table that was made from a generator has its diagonal too.
    has_diagonal = continuous and any(
        i == j and exact(rate, "A rate").is_negative for i, j, rate in triples
    )
    row_sum = 0 if has_diagonal else None if continuous else 1
    return assemble(tuple(index), triples, continuous, row_sum, normalize)


def _checked_list(
    transitions: Iterable[object], continuous: bool
) -> list[tuple[Hashable, Hashable, object]]:
    shape = "[from, to, rate]" if continuous else "[from, to, probability]"
    if isinstance(transitions, str | Mapping) or not isinstance(transitions, Iterable):
        raise InputError(f"transitions must be a list of {shape}; got {brief(repr(transitions))}.")
    listed = []
    for number, item in enumerate(transitions, 1):
        if not isinstance(item, list | tuple) or len(item) != 3:
            raise InputError(f"Transition {number} must be {shape}; got {brief(repr(item))}.")
        source, target, rate = item
        if isinstance(rate, Mapping):  # from a graph's edges(data=True)
            rate = edge_rate(rate, source, target)
        listed.append((as_label(source), as_label(target), rate))
    return listed


# From a rule


def from_rule(start: Hashable, rule: Callable[..., Any], continuous: bool) -> Transitions:
    """The transitions among all the states that a `Rule` can reach."""

    def steps(state: Hashable) -> Iterator[tuple[Hashable, object]]:
        found = rule(state)
        if isinstance(found, Mapping):
            found = found.items()
        for step in found or ():
            if not isinstance(step, list | tuple) or len(step) != 2:
                raise InputError(
                    f"The rule must yield (next state, rate); at {state!r} it gave {step!r}."
                )
            target, rate = step
            if rate != 0:
                yield as_label(target), rate

    states, triples = explore([as_label(start)], steps)
    return assemble(distinct_labels(states), triples, continuous, row_sum=None if continuous else 1)


def explore(
    starts: Sequence[State], steps: Callable[[State], Iterable[tuple[State, object]]]
) -> tuple[list[State], list[Triple]]:
    """Search breadth first, and return the states in the order found and the triples among them."""
    states = list(starts)
    index = {state: i for i, state in enumerate(states)}
    triples: list[Triple] = []
    with collector_paused():
        for source, state in enumerate(states):  # the list grows as it is read
            count = len(states)
            for following, rate in steps(state):
                target = index.setdefault(following, count)
                if target == count:
                    states.append(following)
                    count += 1
                    if count > MAX_STATES:  # one state's steps may never end
                        check_size(count)
                triples.append((source, target, rate))
            check_size(count, len(triples))
    return states, triples


@contextmanager
def collector_paused() -> Iterator[None]:
    """Pause Python's cycle collector during a search of the states.

    It would otherwise spend as long scanning the states as the search spends finding them.
    """
    enabled = gc.isenabled()
    if enabled:  # if another thread has paused it, that one resumes it
        gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


# What the forms share


def assemble(
    states: tuple[Hashable, ...],
    triples: Iterable[Triple],
    continuous: bool,
    row_sum: int | None,
    normalize: bool = False,
) -> Transitions:
    """Add up parallel transitions, check the signs and the rows, and number the distinct rates.

    `row_sum` is what each row must sum to, or None if the triples leave out a generator's diagonal.
    """
    if not states:
        raise InputError("A chain needs at least one state.")
    check_size(len(states))
    describe = partial(_describe_entry, states, continuous)
    if not isinstance(normalize, bool | np.bool_):
        raise InputError(f"normalize must be true or false; got {brief(repr(normalize))}.")
    cells, negative, noise = _cells(triples, describe, has_diagonal=row_sum == 0)
    if normalize and (totals := totals_in(states, cells)) is not None:
        warn(f"'{states[totals]}' holds the totals of the others, so it is left out of the states.")
        kept = ((i, j, x) for (i, j), x in (cells | negative).items() if totals not in (i, j))
        moved = [(i - (i > totals), j - (j > totals), x) for i, j, x in kept]
        others = states[:totals] + states[totals + 1 :]
        return assemble(others, moved, continuous, row_sum, normalize)
    if negative:
        _check_negative(negative, cells, noise, describe, continuous)
    if row_sum is not None:
        sums = Sums(cells, states, row_sum, noise)
        if normalize:
            sums.warn_if_transposed()
        uneven = sums.check() if not normalize else sums_to_scale(cells, states) if row_sum else {}
        if row_sum == 1:  # a generator's diagonal is always computed afresh
            cells = scaled_rows(cells, uneven)

    rows: dict[Rate, int] = {}
    numbered = [(i, j, rows.setdefault(value, len(rows))) for (i, j), value in cells.items()]
    sources, targets, entries = np.array(numbered, dtype=int).reshape(-1, 3).T
    return from_rows(states, sources, targets, entries, list(rows), continuous)


def from_rows(
    states: tuple[Hashable, ...],
    sources: Array,
    targets: Array,
    entries: Array,
    rows: Sequence[Rate],
    continuous: bool,
) -> Transitions:
    """The transitions of a matrix whose entries have been checked and are each given once.

    Entry k goes from ``sources[k]`` to ``targets[k]``, and has the value ``rows[entries[k]]``.
    """
    if continuous:
        moves = sources != targets
        sources, targets, entries = sources[moves], targets[moves], entries[moves]
    used, first, entries = np.unique(entries, return_index=True, return_inverse=True)
    rows = [rows[row] for row in used.tolist()]
    names = {
        row: _describe_entry(states, continuous, sources[first[row]], targets[first[row]])
        for row, value in enumerate(rows)
        if not is_plain(value)
    }
    return Transitions(states, sources, targets, entries, FormulaRates(rows, names))


def _describe_entry(states: Sequence[Hashable], continuous: bool, i: int, j: int) -> str:
    source, target = label_text(states[i], True), label_text(states[j], True)
    noun = "rate" if continuous else "probability"
    return f"The {noun} from state {source} to {target} (row {i})"


def _cells(
    triples: Iterable[Triple], describe: _Describe, has_diagonal: bool
) -> tuple[Cells, Cells, float]:
    """Sort the triples into acceptable entries and negative ones, adding up repeated entries.

    The third result is the relative rounding error of the coarsest number type among them. With
    `has_diagonal` the matrix is a generator, so its diagonal may be negative.
    """
    cells: Cells = {}
    negative: Cells = {}
    noise = DOUBLE_NOISE
    formulas: dict[Hashable, sp.Expr] = {}  # each distinct one is read only once

    def formula(given: object, i: int, j: int) -> sp.Expr:
        key = (type(given), given) if isinstance(given, Hashable) else None
        if key not in formulas:
            formulas[key] = exact(given, describe(i, j))
        return formulas[key]

    value: Rate
    for i, j, given in triples:
        if isinstance(given, np.integer | np.bool_) and not isinstance(given, np.timedelta64):
            given = int(given)
        if is_plain(given):
            value = given
            is_negative = given < 0
        else:
            value = expression = formula(given, i, j)
            is_negative = expression.is_negative
            if isinstance(given, np.floating):
                noise = max(noise, noise_of(type(given)))
        if is_negative and not (has_diagonal and i == j):
            negative[i, j] = value
        elif value != 0:
            cells[i, j] = exact(cells[i, j], "") + exact(value, "") if (i, j) in cells else value
    return cells, negative, noise


def _check_negative(
    negative: Cells, cells: Cells, noise: float, describe: _Describe, continuous: bool
) -> None:
    """Refuse a negative entry, unless it is a zero that rounding has moved."""
    sizes: dict[int, float] = defaultdict(float)
    for (i, _), value in cells.items():
        sizes[i] = max(sizes[i], size_of(value) if is_number(value) else 0)
    largest = max(sizes.values(), default=0) if continuous else 1
    for (i, j), value in negative.items():
        # A row may be nothing but the noise of the rest of the matrix.
        allowed = noise * (sizes[i] if sizes[i] > noise * largest else largest)
        if i == j and not continuous:  # it was computed as 1 minus the others
            allowed = max(allowed, ROW_TOLERANCE)
        if not is_number(value) or -value > allowed:
            shown = brief(readable(exact(value, "")))
            raise InputError(f"{describe(i, j)} must not be negative; got {shown}.")
