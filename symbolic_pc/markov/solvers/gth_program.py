"""A thin chain's state reduction in doubles, as a straight-line program on rows of points.

When a step touches only a few rates, gathering them into arrays costs several times more than the
arithmetic. Here each rate is a row of points that is never copied, and an operation that recurs is
done once.

The steps are compiled, not the closed form's polynomials. They grow only linearly with a banded
chain, and they neither cancel nor reach the enormous powers that the polynomials do.
"""

from __future__ import annotations

from functools import partial, reduce

import numpy as np

from ...arithmetic.precise import Array
from ..graph import Graph
from .gth_plan import LOOP, Plan

_Operation = tuple[np.ufunc, int, int]
"""A function and the numbers of its operands."""
_ONE = -1
"""The number of the value 1. The table's rows come next, and then the results of the operations."""


class CompiledReduction:
    """A function from a table of doubles to the stationary distribution.

    It raises FloatingPointError on underflow, overflow or division by zero.
    """

    def __init__(self, graph: Graph, plan: Plan) -> None:
        self._rows = graph.used_rows.tolist()
        self._numbers: dict[_Operation, int] = {}
        self._weights = self._record(graph, plan)
        # Reusing the memory of values that are finished leaves few arrays to compete for the cache.
        last_use = {operand: n for (_, *pair), n in self._numbers.items() for operand in pair}
        last_use |= dict.fromkeys([*self._weights, _ONE, *range(len(self._rows))], _ONE)
        places, free = list(range(len(self._rows))), list[int]()
        self._size, self._code = len(places), []
        for (function, a, b), number in self._numbers.items():
            free += [places[x] for x in {a, b} if last_use[x] == number]
            places.append(free.pop() if free else self._size)
            self._size = max(self._size, places[-1] + 1)
            self._code.append((function, places[a], places[b], places[-1]))
        self._results = [_ONE if number == _ONE else places[number] for number in self._weights]

    def __call__(self, table: Array) -> Array:
        memory = np.empty((self._size + 1, table.shape[1]))
        memory[_ONE] = 1
        rows = [*(table[row] for row in self._rows), *memory[len(self._rows) :]]
        with np.errstate(all="raise"):
            for function, a, b, result in self._code:
                function(rows[a], rows[b], rows[result])
            weights = np.array([rows[place] for place in self._results])
            weights *= 1 / weights.sum(axis=0)
        return weights

    def _do(self, function: np.ufunc, a: int, b: int) -> int:
        if a == _ONE:  # only a weight is 1, and it is only multiplied
            return b
        return self._numbers.setdefault((function, a, b), len(self._rows) + len(self._numbers))

    def _record(self, graph: Graph, plan: Plan) -> list[int]:
        """Record the reduction, and return the numbers of the weights."""
        add, multiply, divide = (partial(self._do, f) for f in (np.add, np.multiply, np.divide))
        slots = dict(enumerate(np.searchsorted(graph.used_rows, graph.entries).tolist()))
        for step in plan.steps:
            leaving = [slots[slot] for slot in step.outward.tolist()]
            exit_rate = reduce(add, leaving)
            for inward, detours in zip(step.inward.tolist(), step.detours.tolist(), strict=True):
                # Back substitution needs the same quotient, so it takes the rate's place.
                share = slots[inward] = divide(slots[inward], exit_rate)
                for slot, rate in zip(detours, leaving, strict=True):
                    if slot != LOOP:
                        detour = multiply(share, rate)
                        slots[slot] = add(slots[slot], detour) if slot in slots else detour

        weights = [_ONE] * graph.size
        for step in reversed(plan.steps):
            pairs = zip(step.predecessors.tolist(), step.inward.tolist(), strict=True)
            weights[step.state] = reduce(add, (multiply(weights[i], slots[s]) for i, s in pairs))
        return weights
