"""Reading matrices and lists of transitions out of data frames, arrays and networkx graphs."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from ...arithmetic.precise import Array
from ...core.arguments import require_order
from ...core.errors import InputError, warn
from ...core.frames import Frame, are_positions, columns_of, row_labels
from ...core.labels import label_text
from ...core.messages import brief, listing
from .state_labels import as_label, distinct_labels

NetworkGraph: TypeAlias = Any
"""A networkx graph. It has no type here because networkx need not be installed."""

_ROLES = {
    "from": ("from", "source", "src", "origin", "fromstate", "start", "state", "current"),
    "to": ("to", "target", "dst", "dest", "destination", "tostate", "end", "next", "nextstate"),
    "rate": ("rate", "probability", "prob", "weight", "count", "counts", "value"),
}
"""The headings by which the columns of a table of transitions are known."""


# A frame as a matrix


def labelled_matrix(
    frame: Frame, states: Iterable[Hashable] | None
) -> tuple[Array, Sequence[Hashable] | None] | None:
    """A data frame's entries as a square array, and the states that label both its sides.

    The columns are put in the order of the rows. The result is None if this is not a data frame.
    """
    columns = columns_of(frame)
    if not columns:
        return None
    rows = row_labels(frame)
    first = next(iter(columns))
    if (
        _is_unlabelled(frame, "index", rows or [])
        and _order(np.asarray(columns[first]).tolist(), list(columns)[1:]) is not None
    ):
        rows = np.asarray(columns.pop(first)).tolist()  # as read_csv leaves the labels
    across = list(columns)
    down: list[Hashable] = list(range(len(columns[across[0]]))) if rows is None else rows
    if len(across) != len(down):
        raise _mismatch(down, across)
    if _is_unlabelled(frame, "index", down) and _order(down, across) is None:
        down = across
    elif _is_unlabelled(frame, "columns", across) and _order(down, across) is None:
        across = down
    given = None if states is None else distinct_labels(states)
    if given is not None and _order(given, down) is None:  # they would be taken by position
        require_order(states, "states")
    wanted = (
        down if given is None or (are_positions(down) and _order(given, down) is None) else given
    )
    in_rows, in_columns = _order(wanted, down), _order(wanted, across)
    if in_columns is None and _order(down, across) is None:
        raise _mismatch(down, across)
    if in_rows is None or in_columns is None:
        raise InputError(f"states has {listing(wanted)}, but the frame's are {listing(down)}.")
    entries = np.array([list(np.asarray(column)) for column in columns.values()], dtype=object).T
    return entries[np.ix_(in_rows, in_columns)], wanted if given is None else given


def _is_unlabelled(frame: Frame, side: str, labels: Sequence[Hashable]) -> bool:
    """Whether one side of a frame has only the default labels 0, 1, 2, …

    The sides of a cross-tabulation have names, and their 0, 1, 2, … are real states.
    """
    return are_positions(labels) and getattr(getattr(frame, side, None), "name", None) is None


def _order(wanted: Sequence[Hashable], labels: Sequence[Hashable]) -> list[int] | None:
    """The position of each wanted label, or None unless both lists have the same labels as text."""
    places = {label_text(as_label(label)).strip(): i for i, label in enumerate(labels)}
    texts = [label_text(as_label(label)).strip() for label in wanted]
    return [places[text] for text in texts] if sorted(texts) == sorted(places) else None


def _mismatch(down: Sequence[Hashable], across: Sequence[Hashable]) -> InputError:
    return InputError(
        f"The frame's rows are {listing(down)}, but its columns are {listing(across)}. A matrix "
        "needs the same states on both. For a table of from, to and rate, use from_transitions."
    )


# Lists of transitions


def triples_in(table: object) -> Iterable[object]:
    """The rows of a frame or an array, or the edges of a graph. Anything else is left as it is."""
    if is_graph(table):
        return _edges(table)
    if isinstance(table, np.ma.MaskedArray) and np.ma.flatten_mask(np.ma.getmaskarray(table)).any():
        raise InputError("The transitions have masked entries. Drop those rows, or fill them.")
    if (columns := columns_of(table)) is not None:
        parts = [np.asarray(column) for column in _by_role(columns)]
    elif isinstance(table, np.ndarray) and table.ndim == 2 and table.shape[1] == 3:
        parts = list(np.asarray(table).T)
    else:
        return table  # type: ignore[return-value]
    sources, targets = (map(_whole_if_possible, part.tolist()) for part in parts[:2])
    return list(zip(sources, targets, parts[2], strict=True))


def _whole_if_possible(label: object) -> object:
    """Turn a label such as 2.0 back into 2. An array that also holds rates has made it a float."""
    return int(label) if isinstance(label, float) and label.is_integer() else label


def _by_role(columns: Mapping[Hashable, object]) -> list[object]:
    """The columns of sources, targets and rates, found by their headings.

    If there are just three columns, those with unknown headings are taken in order.
    """
    found: dict[str, Hashable] = {}
    for role, headings in _ROLES.items():
        known = [label for label in columns if _heading(label) in headings]
        if len(known) > 1:
            raise InputError(f"The columns {listing(known)} could each be '{role}'. Keep one.")
        found |= dict.fromkeys([role] * len(known), *known)
    others = [label for label in columns if label not in found.values()]
    if len(found) < len(_ROLES) and len(columns) != len(_ROLES):
        raise InputError(
            f"A table of transitions needs columns from, to and rate; it has {listing(columns)}."
        )
    guessed = dict(zip([role for role in _ROLES if role not in found], others, strict=False))
    if len(guessed) > 1 and not are_positions(list(columns)):
        warn(
            f"The columns {listing(guessed.values())} are taken in order, as {listing(guessed)}. "
            "Rename them to be sure."
        )
    return [columns[(found | guessed)[role]] for role in _ROLES]


def _heading(label: Hashable) -> str:
    """A heading in lower case and without separators, so that its spellings compare equal."""
    return re.sub(r"[\s_.-]+", "", str(label)).casefold()


def is_graph(value: object) -> bool:
    """Whether this is a networkx graph."""
    return all(hasattr(value, name) for name in ("edges", "nodes", "is_directed"))


def _edges(graph: NetworkGraph) -> list[tuple[Hashable, Hashable, object]]:
    """A graph's edges as (from, to, rate).

    An undirected edge goes both ways. If no edge has any attribute, every rate is 1.
    """
    edges = list(graph.edges(data=True))
    has_attributes = any(data for _, _, data in edges)
    triples = [(i, j, edge_rate(data, i, j) if has_attributes else 1) for i, j, data in edges]
    if not graph.is_directed():
        triples += [(j, i, rate) for i, j, rate in triples if i != j]
    return triples


def edge_rate(attributes: Mapping[Hashable, object], source: object, target: object) -> object:
    """An edge's rate: the first of its attributes with a name such as 'rate' or 'weight'."""
    known = {_heading(name): value for name, value in attributes.items()}
    for name in _ROLES["rate"]:
        if name in known:
            return known[name]
    raise InputError(
        f"The edge from {brief(source)} to {brief(target)} needs an attribute 'rate', "
        f"'probability' or 'weight'; it has {listing(attributes) or 'none'}."
    )
