"""The closed forms of an infinite queue's durations, which all follow from their transforms.

Let f(n) be the column of the transforms of the rest of a customer's time, with n others ahead, for
each phase and number behind. Far up, f(n) = T(s)·f(n − 1) for one matrix T. So the sum over what an
arrival sees is the queue's generating function at that matrix. This holds even if later arrivals
change the customer's stay, as they do when they start a repair.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable
from functools import cached_property

import sympy as sp

from ...arithmetic.rational import Ratio
from ...core.arguments import whole_number
from ...core.errors import NoClosedFormError
from ...formulas.algebra import Algebra, Elimination, Form
from ...formulas.symbols import fresh_symbol, symbols_of
from ...markov.outputs.parsing import Question
from ...markov.quantities.quantiles import quantile_of
from ...markov.symbolic.laplace_inversion import inverse
from ..journeys import Line, Place
from .cuts import LEVEL
from .infinite_capacity import InfiniteSolver
from .rules import Rules, finite_chain
from .state_sums import Piece, StateSum, at_level
from .symbolic.presenting import simplest

_S, _Z = sp.Symbol("(s)"), sp.Symbol("(z)")


def _no_formula(reason: str) -> NoClosedFormError:
    return NoClosedFormError(
        f"This duration has no formula at an infinite capacity, because {reason}. Give the "
        "capacity a number. Numerical results (run, expand, lambdify) do not need a formula."
    )


def closed_form_of(queue: Rules, question: Question) -> sp.Expr:
    """The answer to a question about a duration of an infinite queue that has no counts."""
    function, name, argument = question
    if any(rule.rate.has(LEVEL) for rule in queue.far_rules):
        raise _no_formula("the rates go on depending on n")
    if name not in queue.solutions:
        if name not in ("waiting", "sojourn", "busy_period"):
            raise _no_formula("it is the time to a set")
        queue.solutions[name] = (
            _busy_period(queue) if name == "busy_period" else _Tagged(queue, name).transform()
        )
    transform = queue.solutions[name]
    if function == "transform" and argument in (0, sp.oo):  # every duration of a stable queue ends
        return sp.S.One if argument == 0 else simplest(sp.limit(transform, _S, sp.oo))
    if function == "transform":
        return transform.xreplace({_S: argument})
    if function == "moment":
        order = whole_number(argument, "The order of a moment", 1)
        return _moment(queue, transform, order)
    if not transform.is_rational_function(_S):
        raise _no_formula("its transform is not rational")
    taken = {*queue.symbols, *symbols_of([argument])}
    s, time = fresh_symbol("s", taken), fresh_symbol("t", taken)
    side = (transform if function == "cdf" else 1 - transform).xreplace({_S: s}) / s
    if function == "quantile":
        return quantile_of(inverse(side, s, _Z, time, True), time, argument)
    return (
        sp.Integer(function == "cdf") if argument == sp.oo else inverse(side, s, _Z, argument, True)
    )


def _moment(queue: Rules, transform: sp.Expr, order: int) -> sp.Expr:
    if transform.is_rational_function(_S):
        algebra = Algebra([transform, _S])
        ratio, one = algebra.ratio(transform), algebra.field.one
        sides = (
            algebra.coefficients(Ratio(x, one), _S) for x in (ratio.numerator, ratio.denominator)
        )
        found = algebra.expression(
            algebra.laurent(next(sides), next(sides), order)
        ) * math.factorial(order)
    else:  # at 0 the square root is the margin of stability, which is positive
        (root,) = {
            sp.sqrt(p.base)
            for p in transform.atoms(sp.Pow)
            if p.base.has(_S) and not p.exp.is_Integer
        }
        margin, named = (
            -sum(rule.step * rule.rate for rule in queue.far_rules),
            sp.Function("root")(_S),
        )
        found = transform.subs(root, named)
        for _ in range(order):
            found = found.diff(_S).subs(named.diff(_S), (root**2).diff(_S) / (2 * named))
        found = found.subs(named, margin).subs(_S, 0)
    return simplest((-1) ** order * found)


def _busy_period(queue: Rules) -> sp.Expr:
    """The transform for a birth–death queue, as a continued fraction that ends in a square root."""
    if len(queue.phases) > 1 or any(abs(rule.step) != 1 for rule in queue.rules):
        raise _no_formula("the queue has several phases, or steps other than 1")

    def rates(level: int) -> list[sp.Expr]:
        moves = list(queue.moves((level, 0)))
        return [sp.Add(*(m.rate for m in moves if m.target[0] == level + step)) for step in (1, -1)]

    first = queue.far_level
    while first > 1 and rates(first - 1) == rates(first):
        first -= 1
    up, down = rates(first)
    root = sp.sqrt((up + down + _S) ** 2 - 4 * up * down)
    found = (up + down + _S - root) / (2 * up) if up != 0 else down / (down + _S)
    for up, down in map(rates, range(first - 1, 0, -1)):
        found = down / (up + down + _S - up * found)
    return found


class _Tagged:
    """A tagged customer's journey, read off a queue that is cut well above where it repeats."""

    def __init__(self, queue: Rules, name: str) -> None:
        self._queue, servers = queue, int(queue.servers)
        self._first = queue.far_level + servers + 1
        """From this many ahead, and from this level, everything repeats."""
        highest = 3 * (self._first + queue.reach[1])
        chain, self._states = finite_chain(queue.cut_off(highest + queue.reach[1]))
        line = Line(chain, self._states, servers, name, queue.resting, highest)
        if line.most_behind > self._first or queue.reach[0] > 1:
            raise _no_formula("it depends on how many are behind, or on departures in batches")
        self._journey, self._places = line.journey(), line.places
        self._rate = chain.table.expression

    def _mean(self, mean: StateSum) -> sp.Expr:
        solver = InfiniteSolver(self._queue, {"(term)": mean})
        return solver.closed_form(sp.Symbol("(term)"))

    def _ahead(self, state: int) -> int:
        place = self._places[state]
        return place.ahead if isinstance(place, Place) else 0

    @cached_property
    def _moves(self) -> dict[int, dict[int, sp.Expr]]:
        found: dict[int, dict[int, sp.Expr]] = defaultdict(dict)
        for (source, target), mixture in self._journey.transitions.items():
            found[source][target] = sp.Add(*(share * self._rate(row) for row, share in mixture))
        return found

    def transform(self) -> sp.Expr:
        first, seen, far = self._first, defaultdict(list), defaultdict(list)
        for state, origin, row in self._journey.entrances:
            level, phase = self._states[origin]
            if level < first:
                seen[state].append(
                    at_level([phase], sp.Integer(level))[0]._replace(weight=self._rate(row))
                )
            elif level == first:
                far[state].append(
                    Piece(phase, self._rate(row) * _Z ** (LEVEL - first), first <= LEVEL)
                )
        chances, functions = (
            {state: self._mean(tuple(pieces)) for state, pieces in own.items()}
            for own in (seen, far)
        )
        rates = [rate for own in self._moves.values() for rate in own.values()]
        algebra = Algebra([_S, _Z, *rates, *chances.values(), *functions.values()])
        values, step = self._solved(algebra)
        total = algebra.dot(map(algebra.ratio, chances.values()), map(values.__getitem__, chances))
        column = {self._kind(i): x for i, x in values.items() if self._ahead(i) == first - 1}
        for state, function in functions.items():
            own = _at_matrix(
                algebra,
                algebra.ratio(function * _Z ** (self._ahead(state) - first + 1)),
                step,
                column,
            )
            total = algebra.plus(total, own[self._kind(state)])
        sides = (
            algebra.coefficients(Ratio(x, algebra.field.one), _S)
            for x in (total.numerator, total.denominator)
        )
        return simplest(
            algebra.expression(algebra.over(total, algebra.laurent(next(sides), next(sides), 0)))
        )

    def _kind(self, state: int) -> Hashable:
        place = self._places[state]
        assert isinstance(place, Place)
        return place.behind, place.phase

    def _solved(self, algebra: Algebra) -> tuple[dict[int, Ratio], dict[Hashable, Form]]:
        """The transform from each state near the head of the line, and the rows of T."""
        near, step = Elimination(algebra), Elimination(algebra)
        states = sorted(range(1, len(self._places)), key=self._ahead)
        lower = [0, *(i for i in states if self._ahead(i) == self._first - 1)]
        for state in states:
            ahead, moves = self._ahead(state), self._moves[state]
            equation = {
                state: -algebra.ratio(_S + sp.Add(*moves.values())),
                **{j: algebra.ratio(x) for j, x in moves.items()},
            }
            if ahead < self._first + self._queue.reach[1]:
                near.add(equation, keep=[0])
            if ahead == self._first:
                step.add(equation, keep=lower)
        rows: dict[Hashable, Form] = {
            self._kind(i): {self._kind(j): x for j, x in form.items()}
            for i, form in step.solved.items()
        }
        if rows.keys() != set(map(self._kind, lower[1:])):
            raise _no_formula("its states depend on whether a level is odd or even")
        return {
            0: algebra.one,
            **{i: form.get(0, algebra.zero) for i, form in near.solved.items()},
        }, rows


def _at_matrix(
    algebra: Algebra, function: Ratio, matrix: dict[Hashable, Form], column: Form
) -> Form:
    """A rational function of z at a matrix, times a column."""

    def polynomial_times(polynomial: Ratio, vectors: dict[Hashable, Form]) -> dict[Hashable, Form]:
        found: dict[Hashable, Form] = {i: {} for i in matrix}
        for c in reversed(algebra.coefficients(polynomial, _Z)):
            found = {
                i: algebra.combination([*((x, found[j]) for j, x in row.items()), (c, vectors[i])])
                for i, row in matrix.items()
            }
        return found

    one, system = algebra.field.one, Elimination(algebra)
    above = polynomial_times(Ratio(function.numerator, one), {i: {None: column[i]} for i in matrix})
    below = polynomial_times(
        Ratio(function.denominator, one), {i: {i: -algebra.one} for i in matrix}
    )
    for i in matrix:
        system.add({**below[i], **above[i]}, keep=[None])
    return {i: system.solved[i].get(None, algebra.zero) for i in matrix}
