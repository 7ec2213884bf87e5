"""State reduction over polynomials, without fractions.

The *balance equation* of state j is π_j·s_j = Σ π_i·q_ij, with *outflow* s_j and *inflows* q_ij.
Removing a state substitutes its equation into those of its successors. Each equation is then
divided by the common factor of its coefficients, which keeps them small. When one state is left,
back substitution gives *weights*: polynomials that are proportional to π.

References
----------
H. M. Markowitz, "The elimination form of the inverse and its application to linear programming",
Management Science 3, 1957.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import reduce
from operator import add

from ...arithmetic.rational import Polynomial
from ...arithmetic.work_limit import Budget
from ..graph import Graph


def stationary_weights(
    graph: Graph, rates: Mapping[int, Polynomial], one: Polynomial, budget: Budget
) -> list[Polynomial]:
    """The weights of an irreducible chain. `rates` has a polynomial for each row that it uses."""
    equations = _Equations(graph, rates, one, budget)
    *removed, last = equations.eliminate()
    weights = _Weights(last, one, budget)
    for state in reversed(removed):
        weights.solve_for(state, equations.inflows[state], equations.outflow[state])
    return weights.finished()


class _Equations:
    """The balance equations. A removed state's equation stays as it was at its removal."""

    def __init__(
        self, graph: Graph, rates: Mapping[int, Polynomial], one: Polynomial, budget: Budget
    ) -> None:
        self._budget = budget
        self.inflows: list[dict[int, Polynomial]] = [{} for _ in range(graph.size)]
        self.outflow = [one * 0] * graph.size
        self._successors: list[set[int]] = [set() for _ in range(graph.size)]
        for source, target, row in graph.rows():
            self.inflows[target][source] = rates[row]
            self.outflow[source] = self.outflow[source] + rates[row]
            self._successors[source].add(target)

    def eliminate(self) -> list[int]:
        """Remove all the states but one, the cheapest first, and return them all in order."""
        remaining = {state: self._priority(state) for state in range(len(self.outflow))}
        order = []
        while len(remaining) > 1:
            state = -min(remaining.values())[1]
            del remaining[state]
            order.append(state)
            if len(remaining) == 1:
                break  # the last equation would only say 0 = 0
            before = self._budget.spent
            for successor in self._successors[state]:
                self._substitute(state, successor)
            # The cheapest state goes first, so the rest should cost at least as much each.
            self._budget.expect((self._budget.spent - before) * (len(remaining) - 1))
            for predecessor in self.inflows[state]:
                self._successors[predecessor].discard(state)
            for neighbour in (*self.inflows[state], *self._successors[state]):
                remaining[neighbour] = self._priority(neighbour)
        return [*order, *remaining]

    def _priority(self, state: int) -> tuple[int, int]:
        """A sort key for the cost of removing a state. Among equals, the last state goes first.

        The cost is Markowitz's count of updates, times the number of terms in the pivot, since the
        pivot multiplies each equation that it enters.
        """
        updates = len(self._successors[state]) * len(self.inflows[state])
        return len(self.outflow[state]) * updates, -state

    def _substitute(self, k: int, j: int) -> None:
        """Eliminate π_k from the equation of state j."""
        budget = self._budget
        own_factor, their_factor = budget.cancel(self.outflow[k], self.inflows[j].pop(k))
        # The outflow is carried under the state's own number, so that it is scaled with the rest.
        equation = {**self.inflows[j], j: self.outflow[j]}
        scaled = budget.multiply_each(own_factor, equation.values())
        equation = dict(zip(equation, scaled, strict=True))
        detours = budget.multiply_each(their_factor, self.inflows[k].values())
        for i, detour in zip(self.inflows[k], detours, strict=True):
            if i == j:
                equation[j] = equation[j] - detour
            else:
                equation[i] = equation[i] + detour if i in equation else detour
                self._successors[i].add(j)
        coefficients = budget.primitive(list(equation.values()))
        self.inflows[j] = dict(zip(equation, coefficients, strict=True))
        self.outflow[j] = self.inflows[j].pop(j)


class _Weights:
    """The weights during back substitution.

    A new weight may need a denominator. To stay polynomials, all the earlier weights must then be
    multiplied by that *factor*. Each is multiplied by its pending factors only when it is next
    read.
    """

    def __init__(self, first: int, one: Polynomial, budget: Budget) -> None:
        self._one = one
        self._budget = budget
        self._weights = {first: one}
        self._factors: list[Polynomial] = []
        self._taken = {first: 0}
        """How many of the factors have been applied to each weight."""

    def solve_for(self, state: int, inflows: Mapping[int, Polynomial], outflow: Polynomial) -> None:
        """Find a state's weight from its equation. The other states in it have theirs already."""
        flows = (self._budget.multiply(self._current(i), rate) for i, rate in inflows.items())
        self._weights[state], factor = self._budget.cancel(reduce(add, flows), outflow)
        if not factor.is_one():
            self._factors.append(factor)
        self._taken[state] = len(self._factors)
        self._budget.check_terms(self._weights.values())

    def _current(self, state: int) -> Polynomial:
        for factor in self._factors[self._taken[state] :]:
            self._weights[state] = self._budget.multiply(self._weights[state], factor)
        self._taken[state] = len(self._factors)
        return self._weights[state]

    def finished(self) -> list[Polynomial]:
        """The weights in the order of the states, each with all its factors."""
        # Starting from the weights that lack the fewest factors, one running product serves all.
        product = self._one
        end = len(self._factors)
        for state in sorted(self._weights, key=lambda state: -self._taken[state]):
            for factor in self._factors[self._taken[state] : end]:
                product = self._budget.multiply(product, factor)
            end = self._taken[state]
            self._weights[state] = self._budget.multiply(self._weights[state], product)
            self._budget.check_terms(self._weights.values())
        return [self._weights[state] for state in range(len(self._weights))]
