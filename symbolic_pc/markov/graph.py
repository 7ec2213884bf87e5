"""The shape of a chain: its arrows, its closed classes, and the long run built from irreducible parts."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from sympy.utilities.iterables import strongly_connected_components

from ..arithmetic.precise import Array
from ..core.errors import DomainError
from ..core.labels import label_text
from ..core.messages import listing
from ..core.pickling import DropsCache

UNIT = -1
"""The entry of an arrow whose rate is 1. Solvers put it after the last row of the table."""


class Part(NamedTuple):
    """An irreducible chain cut from a larger one, whose `states` it names."""

    graph: Graph
    states: Array


@dataclass(frozen=True)
class Structure:
    classes: list[Part]
    """The closed classes in which the chain can end."""
    restarted: Part | None
    """With several: the way to them, closed into a cycle by restarting on entry to any class. Its
    stationary weights on the entry states are then proportional to the chances of entering there."""


@dataclass(frozen=True, eq=False)
class Graph(DropsCache):
    """Transitions between different states. The rate of an arrow is the row `entries` of a table."""

    size: int
    sources: Array
    targets: Array
    entries: Array
    initial: int | None = None
    labels: Sequence[Hashable] = ()

    @cached_property
    def memo(self) -> dict[Any, Any]:
        """Where solvers keep what they have worked out about this shape."""
        return {}

    def without(self, zero: Array) -> Graph:
        """The graph that remains when the table rows flagged in `zero` vanish."""
        keep = ~zero[self.entries]
        if keep.all():
            return self
        arrows = (self.sources[keep], self.targets[keep], self.entries[keep])
        return Graph(self.size, *arrows, self.initial, self.labels)

    @cached_property
    def structure(self) -> Structure:
        component = self._components()
        if not component.any():
            return Structure([Part(self, np.arange(self.size))], None)
        leaky = np.zeros(component.max() + 1, dtype=bool)
        leaky[component[self.sources][component[self.sources] != component[self.targets]]] = True
        recurrent = ~leaky[component]
        if self.initial is not None:
            reached = self._reachable()
            recurrent &= reached
        members = _groups(np.flatnonzero(recurrent), component)
        if len(members) > 1 and self.initial is None:
            classes = (
                "{" + listing((label_text(self.labels[i], True) for i in m), 4) + "}"
                for m in members
            )
            raise DomainError(
                f"The chain has {len(members)} closed classes, {listing(classes, 4)}, so its stationary "
                "distribution is not unique. Connect them, or give an initial state."
            )
        inside = np.flatnonzero(recurrent[self.sources])
        arrows = {
            component[self.sources[g[0]]]: g for g in _groups(inside, component[self.sources])
        }
        parts = [self._part(m, arrows.get(component[m[0]], inside[:0])) for m in members]
        return Structure(parts, self._absorption(reached & ~recurrent) if len(parts) > 1 else None)

    @property
    def is_irreducible(self) -> bool:
        return self.structure.classes[0].graph is self

    def require_unique_long_run(self) -> None:
        """Refuse a chain with several closed classes and no initial state."""
        _ = self.structure

    def _components(self) -> Array:
        if len(self.sources) > 5000:  # below this, importing scipy costs more than it saves
            from scipy.sparse import coo_array, csgraph

            pattern = coo_array(
                (np.ones(len(self.sources)), (self.sources, self.targets)), (self.size,) * 2
            )
            return np.asarray(csgraph.connected_components(pattern, connection="strong")[1])
        component = np.zeros(self.size, dtype=int)
        arrows = list(zip(self.sources.tolist(), self.targets.tolist(), strict=True))
        for number, states in enumerate(strongly_connected_components((range(self.size), arrows))):
            component[states] = number
        return component

    def _reachable(self) -> Array:
        from scipy.sparse import coo_array, csgraph

        pattern = coo_array(
            (np.ones(len(self.sources)), (self.sources, self.targets)), (self.size,) * 2
        )
        found = csgraph.breadth_first_order(
            pattern.tocsr(), self.initial, return_predecessors=False
        )
        return np.isin(np.arange(self.size), found)

    def _part(self, states: Array, arrows: Array) -> Part:
        ends = (np.searchsorted(states, end[arrows]) for end in (self.sources, self.targets))
        return Part(Graph(len(states), next(ends), next(ends), self.entries[arrows]), states)

    def _absorption(self, transient: Array) -> Part:
        arrows = np.flatnonzero(transient[self.sources])
        entrances = np.unique(self.targets[arrows][~transient[self.targets[arrows]]])
        sources = np.concatenate([self.sources[arrows], entrances])
        targets = np.concatenate([self.targets[arrows], np.full(len(entrances), self.initial)])
        entries = np.concatenate([self.entries[arrows], np.full(len(entrances), UNIT)])
        return Graph(self.size, sources, targets, entries)._part(
            np.unique(sources), np.arange(len(sources))
        )


def _groups(items: Array, keys: Array) -> list[Array]:
    """Items that share a key, each group ascending and the groups ordered by their first item."""
    ordered = items[np.argsort(keys[items], kind="stable")]
    groups = np.split(ordered, np.flatnonzero(np.diff(keys[ordered])) + 1) if len(items) else []
    return sorted(groups, key=lambda group: group[0])
