"""The stationary distribution in closed form, by state reduction over FLINT polynomials.

Each balance equation, π_j·s_j = Σ π_i·q_ij, is kept with polynomial coefficients that have no common
factor. Removing a state substitutes its equation into those of its successors.
"""

from __future__ import annotations

import time
from collections.abc import Iterable
from functools import reduce
from operator import add

import numpy as np
import sympy as sp

from ..arithmetic.rational import Field, Polynomial, Ratio, common_denominator
from ..core.errors import LimitError
from .absorption import absorption_weights
from .graph import UNIT, Graph
from .rates import RateTable
from .solvers.plan import plan_for

MAX_STATES = 1_000
MAX_STATES_WITHOUT_SYMBOLS = 3_000
MAX_TERMS = 1_000_000
MAX_SYMPY_TERMS = 150_000
MAX_SECONDS = 5
_MAX_PRODUCT = 3e8
_MAX_UPDATES = 400_000


class ClosedForm:
    """π as `numerators` over one `denominator`, polynomials of `field` with no factor common to all."""

    def __init__(self, graph: Graph, table: RateTable) -> None:
        self._size, self._deadline = (
            graph.size,
            time.thread_time() + MAX_SECONDS * (1 if table.symbols else 4),
        )
        self._symbols = len(table.symbols)
        if graph.size > (MAX_STATES if table.symbols else MAX_STATES_WITHOUT_SYMBOLS):
            raise self.too_large(
                f"the limit is {MAX_STATES:,} states, or {MAX_STATES_WITHOUT_SYMBOLS:,} with no symbols"
            )
        expressions = {row: table.expression(row) for row in np.unique(graph.entries).tolist()}
        self.field = Field(expressions.values())
        # With many variables, the terms of a product seldom merge and gcds grow dear.
        self._sparsity = max(1, len(self.field.generators) / 4) ** 3
        self._longest = MAX_TERMS / 5 / self._sparsity**0.5
        rates = {row: self.field.ratio(expression) for row, expression in expressions.items()}
        zero = table.zeros.copy()
        zero[[row for row, rate in rates.items() if rate.numerator.is_zero()]] = True
        self.numerators = self._long_run(graph.without(zero), rates)
        self.denominator = reduce(add, self.numerators)
        if self.denominator.leading_coefficient() < 0:
            self.numerators, self.denominator = [-n for n in self.numerators], -self.denominator

    def too_large(self, reason: str) -> LimitError:
        return LimitError(
            f"The closed form of this chain ({self._size:,} states, {self._symbols} symbols) is too large: "
            f"{reason}. Give some symbols values or shrink the chain. Numerical results (run, expand, "
            "lambdify) do not need the closed form."
        )

    def probability(self, state: int) -> Ratio:
        return Ratio.reduced(self.numerators[state], self.denominator)

    def _long_run(self, graph: Graph, rates: dict[int, Ratio]) -> list[Polynomial]:
        structure, one = graph.structure, self.field.one
        weights = [self._irreducible(part.graph, rates) for part in structure.classes]
        if structure.restarted is not None:
            with_unit = {**rates, UNIT: Ratio(one, one)}
            chances = absorption_weights(structure, lambda g: self._irreducible(g, with_unit))
            scales = [
                Ratio.reduced(chance, sum(within))
                for chance, within in zip(chances, weights, strict=True)
            ]
            factors = _primitive(common_denominator(scales, one)[0])
            weights = [
                [self._times(f, w) for w in within]
                for f, within in zip(factors, weights, strict=True)
            ]
        result = [one * 0] * graph.size
        for part, within in zip(structure.classes, weights, strict=True):
            for state, weight in zip(part.states.tolist(), within, strict=True):
                result[state] = weight
        return result

    def _times(self, a: Polynomial, b: Polynomial) -> Polynomial:
        # The cost of gcds defies prediction, so the clock has the last word.
        late = time.thread_time() > self._deadline
        if (
            late
            or len(a) * len(b) > _MAX_PRODUCT / self._sparsity
            or max(len(a), len(b)) > self._longest
        ):
            raise self.too_large(
                f"its polynomials have reached {max(len(a), len(b)):,} terms and keep growing"
            )
        return a * b

    def _irreducible(self, graph: Graph, rates: dict[int, Ratio]) -> list[Polynomial]:
        one = self.field.one
        if graph.size > 100 and plan_for(graph, _MAX_UPDATES) is None:
            raise self.too_large(f"it takes more than {_MAX_UPDATES:,} steps")
        rows = np.unique(graph.entries).tolist()
        polynomials = dict(
            zip(rows, common_denominator([rates[row] for row in rows], one)[0], strict=True)
        )
        inflow: list[dict[int, Polynomial]] = [{} for _ in range(graph.size)]
        outflow = [one * 0] * graph.size
        successors: list[set[int]] = [set() for _ in range(graph.size)]
        for i, j, row in zip(
            graph.sources.tolist(), graph.targets.tolist(), graph.entries.tolist(), strict=True
        ):
            inflow[j][i] = polynomials[row]
            outflow[i] = outflow[i] + polynomials[row]
            successors[i].add(j)

        def price(k: int) -> tuple[int, int]:
            # Markowitz's count, weighted by the size of the pivot, which multiplies every equation it enters.
            return len(outflow[k]) * len(successors[k]) * len(inflow[k]), -k

        remaining, order = {k: price(k) for k in range(graph.size)}, []
        while len(remaining) > 1:
            k = -min(remaining.values())[1]
            del remaining[k]
            order.append(k)
            for j in successors[k] if len(remaining) > 1 else ():
                rate = inflow[j].pop(k)
                common = rate.gcd(outflow[k])
                keep, pass_on = outflow[k] / common, rate / common
                terms = {i: self._times(keep, q) for i, q in (*inflow[j].items(), (j, outflow[j]))}
                for i, q in inflow[k].items():
                    detour = self._times(pass_on, q)
                    terms[i] = (
                        detour
                        if i not in terms
                        else terms[i] - detour
                        if i == j
                        else terms[i] + detour
                    )
                    if i != j:
                        successors[i].add(j)
                inflow[j] = dict(zip(terms, _primitive(terms.values()), strict=True))
                outflow[j] = inflow[j].pop(j)
            for i in inflow[k]:
                successors[i].discard(k)
            remaining.update((n, price(n)) for n in (*inflow[k], *successors[k]))
        return self._back_substitute(order[::-1], next(iter(remaining)), inflow, outflow)

    def _back_substitute(
        self,
        order: list[int],
        last: int,
        inflow: list[dict[int, Polynomial]],
        outflow: list[Polynomial],
    ) -> list[Polynomial]:
        """Each new weight may need a denominator. Earlier weights take it up only when they are next used."""
        factors: list[Polynomial] = []
        weights, taken = {last: self.field.one}, {last: 0}

        def current(state: int) -> Polynomial:
            for factor in factors[taken[state] :]:
                weights[state] = self._times(weights[state], factor)
            taken[state] = len(factors)
            return weights[state]

        for k in order:
            total = reduce(add, (self._times(current(i), q) for i, q in inflow[k].items()))
            common = total.gcd(outflow[k])
            weights[k], factor = total / common, outflow[k] / common
            if not factor.is_one():
                factors.append(factor)
            taken[k] = len(factors)
            self._check_terms(weights.values())
        pending, done = self.field.one, len(factors)
        for state in sorted(weights, key=lambda state: -taken[state]):
            for factor in factors[taken[state] : done]:
                pending = self._times(pending, factor)
            done, weights[state] = taken[state], self._times(weights[state], pending)
            self._check_terms(weights.values())
        return [weights[state] for state in range(len(inflow))]

    def _check_terms(self, polynomials: Iterable[Polynomial]) -> None:
        if sum(map(len, polynomials)) > MAX_TERMS:
            raise self.too_large(f"it has more than {MAX_TERMS:,} terms")


def _primitive(polynomials: Iterable[Polynomial]) -> list[Polynomial]:
    """The polynomials divided by their greatest common divisor."""
    items = list(polynomials)
    common, *others = sorted(items, key=len)
    for other in others:
        common = common.gcd(other)
        if common.is_one():
            return items
    return [item / common for item in items]


def to_sympy(form: ClosedForm, field: Field, ratio: Ratio) -> sp.Expr:
    """A ratio as a sympy expression, which is far dearer to build than the ratio was."""
    terms = len(ratio.numerator) + len(ratio.denominator)
    if terms * field.weight > MAX_SYMPY_TERMS // 3:
        raise form.too_large(f"one formula has {terms:,} terms (polynomials() still gives them)")
    return field.quotient(ratio)
