"""The states in which the condition of ``init ... endinit`` holds. All are found, or none."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import chain, pairwise

from ...core.errors import LimitError
from ...formulas.syntax import Node
from ...markov.building.matrices import check_size
from .names import Names
from .syntax import error_at
from .terms import State, Term
from .values import Value

_MAX_TRIES = 5_000_000
"""Some seconds."""
_COMPARISONS = ("=", "!=", "<", "<=", ">", ">=")
_CONNECTIVES = ("&", "|", "=>", "<=>", "!")


def initial_states(block: Node, names: Names, ranges: Sequence[Sequence[Value]]) -> list[State]:
    """`ranges` has the values that each variable may take."""
    (condition,) = block.children
    names.guard(condition, {})
    search = _Search(block, names, ranges)
    for conjunct in _conjuncts(condition):
        search.require(conjunct)
    states = []
    for state in search.completions(()):
        states.append(state)
        check_size(len(states))
    if not states:
        raise error_at(block, "no state satisfies init ... endinit.")
    return states


class _Search:
    """Gives the variables values in turn, and tests each conjunct as soon as it can be."""

    def __init__(self, block: Node, names: Names, ranges: Sequence[Sequence[Value]]) -> None:
        self._block, self._names, self._tries = block, names, 0
        self._runs = [[values] for values in ranges]
        """For each variable, the stretches of its range that are still possible."""
        self._tests: list[list[Term]] = [[] for _ in range(len(ranges) + 1)]
        """By how many variables they need."""

    def require(self, conjunct: Node) -> None:
        term = self._names.term(conjunct, {})
        bounds = self._bounds(conjunct) if len(term.reads) == 1 else None
        if bounds is None:
            self._tests[max(term.reads, default=-1) + 1].append(term)
            return
        # The conjunct can change only at a bound, so one value speaks for a whole stretch.
        (place,) = term.reads
        pieces = (piece for run in self._runs[place] for piece in _cut(run, bounds))
        self._runs[place] = [run for run in pieces if term.value((run[0],) * len(self._runs))]

    def _bounds(self, condition: Node) -> list[Value] | None:
        """The numbers with which a variable is compared, if the condition does nothing else."""
        bounds, pending = [], [condition]
        while pending:
            node = pending.pop()
            operator = next((str(part) for part in node.children if isinstance(part, str)), "")
            operands = [part for part in node.children if not isinstance(part, str)]
            if operator in _CONNECTIVES:
                pending += operands
                continue
            others = [part for part in operands if not self._is_variable(part)]
            if operator not in _COMPARISONS or len(others) != 1:
                return None
            if (term := self._names.term(others[0], {})).reads:
                return None
            bounds.append(term.value(()))
        return bounds

    def _is_variable(self, node: Node) -> bool:
        return node.data == "name" and node.children[0] in self._names.places

    def completions(self, known: State) -> Iterator[State]:
        self._tries += 1
        if self._tries > _MAX_TRIES:
            message = (
                f"init ... endinit was tried in {_MAX_TRIES:,} states, which is the limit. "
                "Give each variable a condition of its own, joined by &."
            )
            raise LimitError(str(error_at(self._block, message)))
        if not all(test.value(known) for test in self._tests[len(known)]):
            return
        if len(known) == len(self._runs):
            yield known
            return
        for value in chain.from_iterable(self._runs[len(known)]):
            yield from self.completions((*known, value))


def _cut(run: Sequence[Value], bounds: list[Value]) -> list[Sequence[Value]]:
    """Stretches, in each of which every value lies on the same side of each bound."""
    if not isinstance(run, range):
        return [(value,) for value in run]
    finite = (math.floor(bound) for bound in bounds if not isinstance(bound, float))
    cuts = {cut for whole in finite for cut in (whole, whole + 1) if cut in run}
    return [range(low, high) for low, high in pairwise(sorted({run.start, *cuts, run.stop}))]


def _conjuncts(condition: Node) -> list[Node]:
    """The parts that & joins, in order."""
    found, pending = [], [condition]
    while pending:
        part = pending.pop()
        if part.data == "binary" and part.children[1] == "&":
            pending += part.children[::-2]
        else:
            found.append(part)
    return found
