"""The graph of a chain: which transitions it has, whatever their rates.

A *class* is a largest set of states that can all reach each other. It is *closed* if no transition
leaves it. The states of closed classes are *recurrent*, and the others *transient*. A chain that is
a single class is *irreducible*.

References
----------
J. R. Norris, *Markov Chains*, Cambridge, 1997, chapter 1.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar, cast

import numpy as np
from sympy.utilities.iterables import strongly_connected_components

from ..arithmetic.precise import Array
from ..core.errors import DomainError
from ..core.labels import label_text
from ..core.messages import listing
from ..core.pickling import DropsCache

if TYPE_CHECKING:
    from scipy.sparse import csr_array

T = TypeVar("T")

UNIT = -1
"""The row number of a rate of 1. Solvers append such a row to the table, so −1 finds it."""

_REMEMBERED_PATTERNS = 8
"""The most patterns of zero rates whose graphs are cached. Each may hold a large plan."""

_MIN_TRANSITIONS_FOR_SCIPY = 5000
"""With fewer transitions, importing scipy costs more than its search for classes saves."""


class Part(NamedTuple):
    """A graph cut from a larger one. Its state k is the state ``states[k]`` of the larger graph."""

    graph: Graph
    states: Array


@dataclass(frozen=True)
class Structure:
    """The irreducible chains from which the long run is put together."""

    classes: list[Part]
    """The closed classes in which the chain can end."""
    restarted: Part | None
    """With several classes, the chain that restarts whenever it enters one. See `absorption`."""


@dataclass(frozen=True, eq=False)
class Graph(DropsCache):
    """Transitions between different states.

    Transition t goes from `sources[t]` to `targets[t]`, at the rate in row `entries[t]` of a table.
    """

    size: int
    sources: Array
    targets: Array
    entries: Array
    starts: tuple[tuple[int, int], ...] = ()
    """Each state in which the chain may start, with the row of its chance, or `UNIT`."""
    labels: Sequence[Hashable] = ()
    rows_in_table: int = 0
    loops: Array = field(default_factory=lambda: np.zeros((2, 0), dtype=int))
    """Two rows: the states in which a DTMC may stay put, and the table rows of those chances."""

    @cached_property
    def memo(self) -> dict[Hashable, Any]:
        """A cache in which solvers keep what they have worked out about this graph."""
        return {}

    def remembered(self, key: Hashable, make: Callable[[], T]) -> T:
        """The value that the memo has under a key. The first call computes it with `make`."""
        if key not in self.memo:
            self.memo[key] = make()
        return cast(T, self.memo[key])

    @cached_property
    def used_rows(self) -> Array:
        """The rows of the table that some transition or start has, in order."""
        chances = np.array([row for _, row in self.starts if row != UNIT], dtype=int)
        return np.unique(np.concatenate([self.entries, chances]))

    def rows(self) -> Iterator[tuple[int, int, int]]:
        """Each transition's source, target, and row of the table."""
        return zip(self.sources.tolist(), self.targets.tolist(), self.entries.tolist(), strict=True)

    def adjacency(self) -> csr_array:
        """The sparse matrix with a 1 for each transition."""
        from scipy.sparse import coo_array

        ones = np.ones(len(self.sources))
        return coo_array((ones, (self.sources, self.targets)), (self.size, self.size)).tocsr()

    def reached_from(self, states: Sequence[int] | Array) -> Array:
        """Flag the states that any of these can reach, themselves included."""
        if not len(states):
            return np.zeros(self.size, dtype=bool)
        from scipy.sparse import csgraph

        steps = csgraph.dijkstra(self.adjacency(), indices=states, unweighted=True, min_only=True)
        return np.asarray(np.isfinite(steps))

    def until(self, stops: Array, starts: Array) -> Part:
        """The part that the `starts` can reach, if the chain halts in the flagged `stops`."""
        moving = self.only(~stops[self.sources])
        reached = moving.reached_from(starts)
        return _part(moving, np.flatnonzero(reached), np.flatnonzero(reached[moving.sources]))

    def restarted(
        self, stops: Array, starts: Array, start_rows: Array, return_row: int, killed: bool = False
    ) -> Part:
        """The chain that runs until it reaches one of the flagged `stops`, and then starts again.

        It restarts by way of one more state, the *hub*, which is numbered after the graph's own.
        The hub is entered at the rate in `return_row`: from the stops, or from every state if the
        chain is `killed`. It is left for the `starts` at the rates in `start_rows`.
        """
        moves, states = self.until(stops, starts)
        hub = len(states)
        leaving = np.arange(hub) if killed else np.flatnonzero(stops[states])
        parts = [
            (moves.sources, moves.targets, moves.entries),
            np.broadcast_arrays(hub, np.searchsorted(states, starts), start_rows),
            np.broadcast_arrays(leaving, hub, return_row),
        ]
        sources, targets, entries = np.hstack(parts)
        graph = Graph(hub + 1, sources, targets, entries, ((hub, UNIT),))
        return Part(graph, np.append(states, self.size))

    def without(self, zero: Array) -> Graph:
        """The graph that remains when the table rows flagged in `zero` vanish."""
        keep = ~zero[self.entries]
        starts = tuple((state, row) for state, row in self.starts if row == UNIT or not zero[row])
        if keep.all() and starts == self.starts:
            return self
        # The smaller graph is kept so that its plans serve the next batch of points.
        known = self.memo.setdefault("without", {})
        if (smaller := known.get(zero.tobytes())) is None:
            if len(known) >= _REMEMBERED_PATTERNS:
                known.clear()
            smaller = known[zero.tobytes()] = replace(self.only(keep), starts=starts)
        return cast(Graph, smaller)

    def only(self, keep: Array) -> Graph:
        """The graph with just the flagged transitions."""
        return replace(
            self, sources=self.sources[keep], targets=self.targets[keep], entries=self.entries[keep]
        )

    def reversed(self) -> Graph:
        """The graph with every transition turned round."""
        return replace(self, sources=self.targets, targets=self.sources)

    @cached_property
    def structure(self) -> Structure:
        """The closed classes. Raises DomainError if there are several and no initial state."""
        return _structure(self)

    def closed_classes(self) -> list[Part]:
        """All the closed classes, whether or not the chain can reach them from its start."""
        everywhere = replace(self, starts=tuple((state, UNIT) for state in range(self.size)))
        return everywhere.structure.classes

    @property
    def is_irreducible(self) -> bool:
        """Whether every state can reach every other."""
        return self.structure.classes[0].graph is self

    def keeps_closed_classes(self, zero: Array) -> bool:
        """Whether no closed class is added if the table rows flagged in `zero` vanish.

        Each class then keeps a spanning tree, so its π is the limit of the π with those rates.
        """
        if not zero[self.entries].any():
            return True
        left = self.only(~zero[self.entries])
        class_of = _class_numbers(left)
        recurrent = _reachable(self) & _are_closed(left, class_of)[class_of]
        return len(np.unique(class_of[recurrent])) == len(self.structure.classes)

    def require_unique_long_run(self) -> None:
        """Refuse a chain with several closed classes and no initial state."""
        _ = self.structure


def by_pattern(zero: Array) -> Iterator[tuple[Array, Array]]:
    """Group points by which rates are zero there.

    `zero` has shape (rates, points). Each distinct column is yielded with the points that have it.
    """
    if not zero.any():
        yield np.zeros(len(zero), dtype=bool), np.arange(zero.shape[1])
        return
    patterns, pattern_of = np.unique(zero, axis=1, return_inverse=True)
    for number, pattern in enumerate(patterns.T):
        yield pattern, np.flatnonzero(pattern_of.ravel() == number)


def _structure(graph: Graph) -> Structure:
    class_of = _class_numbers(graph)
    if not class_of.any():
        return Structure([Part(graph, np.arange(graph.size))], None)

    source_class = class_of[graph.sources]
    recurrent = _reachable(graph) & _are_closed(graph, class_of)[class_of]
    classes = _groups(np.flatnonzero(recurrent), class_of)
    if len(classes) > 1 and not graph.starts:
        raise _not_unique(graph, classes)

    inside = np.flatnonzero(recurrent[graph.sources])
    transitions = {source_class[group[0]]: group for group in _groups(inside, source_class)}
    none = inside[:0]  # those of an absorbing state
    parts = [_part(graph, states, transitions.get(class_of[states[0]], none)) for states in classes]
    if len(parts) == 1:
        return Structure(parts, None)
    starts, chances = np.array(graph.starts).T
    return Structure(parts, graph.restarted(recurrent, starts, chances, UNIT))


def _are_closed(graph: Graph, class_of: Array) -> Array:
    """Flag the classes that no transition leaves."""
    is_closed, source_class = np.ones(class_of.max() + 1, dtype=bool), class_of[graph.sources]
    is_closed[source_class[source_class != class_of[graph.targets]]] = False
    return is_closed


def _not_unique(graph: Graph, classes: list[Array]) -> DomainError:
    def written(states: Array) -> str:
        return "{" + listing((label_text(graph.labels[i], True) for i in states), 4) + "}"

    return DomainError(
        f"The chain has {len(classes)} closed classes, {listing(map(written, classes), 4)}, so its "
        "stationary distribution is not unique. Connect them, or give an initial state."
    )


def _class_numbers(graph: Graph) -> Array:
    """For each state the number of its class, which is its strongly connected component."""
    if len(graph.sources) > _MIN_TRANSITIONS_FOR_SCIPY:
        from scipy.sparse import csgraph

        return np.asarray(csgraph.connected_components(graph.adjacency(), connection="strong")[1])
    numbers = np.zeros(graph.size, dtype=int)
    edges = list(zip(graph.sources.tolist(), graph.targets.tolist(), strict=True))
    for number, states in enumerate(strongly_connected_components((range(graph.size), edges))):
        numbers[states] = number
    return numbers


def _reachable(graph: Graph) -> Array:
    """Flag the states that the chain can reach from its start, or all if it has no start."""
    if not graph.starts:
        return np.ones(graph.size, dtype=bool)
    return graph.reached_from([state for state, _ in graph.starts])


def _part(graph: Graph, states: Array, transitions: Array) -> Part:
    """The graph of some states, given in ascending order, and of some transitions among them."""
    sources = np.searchsorted(states, graph.sources[transitions])
    targets = np.searchsorted(states, graph.targets[transitions])
    return Part(Graph(len(states), sources, targets, graph.entries[transitions]), states)


def _groups(items: Array, keys: Array) -> list[Array]:
    """Group the items that share a key. Each group ascends, and so do the groups' first items."""
    if not len(items):
        return []
    ordered = items[np.argsort(keys[items], kind="stable")]
    groups = np.split(ordered, np.flatnonzero(np.diff(keys[ordered])) + 1)
    return sorted(groups, key=lambda group: group[0])
