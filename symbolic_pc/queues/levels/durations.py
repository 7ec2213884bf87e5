"""The durations of a queue of any length, from the finite chain at each value of its counts.

An infinite queue is cut off at a level, which is doubled until the answers no longer change and the
cut queue has the mean length of the whole one.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp

from ...arithmetic.kinds import DOUBLE, Arithmetic
from ...arithmetic.precise import Array
from ...core.arguments import whole_number
from ...core.errors import InputError, LimitError, NoClosedFormError, SymbolicPCError
from ...core.messages import listing
from ...formulas.conditions import Condition, kinks_of
from ...formulas.loads import Load
from ...formulas.points import Points
from ...formulas.symbols import substitute, symbols_of
from ...markov.outputs.chain_reader import ChainReader
from ...markov.outputs.chain_solver import ChainSolver
from ...markov.outputs.parsing import Question
from ...markov.outputs.solver import Definition, Evaluator, Solved, Solver
from ...markov.quantities.rewards import Reward
from ...markov.solvers import SMALLEST
from ...models.outputs import Comparison, Declined, Trial
from .cuts import BOTTOM, LEVEL, joined
from .duration_formulas import closed_form_of
from .rules import Rules, finite_chain
from .solver import by_counts, require_agreement, solved_in_groups, worst_of
from .state_sums import StateSum, as_reward, over, substituted
from .symbolic_counts import solver_of

_LENGTH, _AT_CUT = "(mean length)", "(chance of the highest levels)"
_FEWEST_LEVELS = 32
"""The first cut is at least this high, since a lower one seldom suffices."""
_MAX_STATES = 20_000
"""The most states in a cut queue. A time in so many takes seconds at each point."""
_AGREEMENT = 0.7
"""Two cuts must agree to this share of the digits. The higher one then has them all, since doubling
the level squares the error.
"""
_COSTED_POINTS = 4
"""The cost at some points is estimated from the cut that this many of them need."""


class Asked(NamedTuple):
    """A question, with the sets that a time to a set ends and starts in."""

    question: Question
    target: StateSum | None = None
    start: StateSum | None = None

    @property
    def pieces(self) -> StateSum:
        return *(self.target or ()), *(self.start or ())

    def substitute(self, values: Mapping[str, sp.Expr]) -> Asked:
        question = self.question._replace(argument=substitute(self.question.argument, values))
        return Asked(question, *(x and substituted(x, values) for x in (self.target, self.start)))


class _Chain:
    """A queue with a number for its capacity, and the formulas of some questions in its terms.

    Its values are the answers, then its mean length, then the chance that it is too full for the
    largest step up.
    """

    def __init__(self, queue: Rules, questions: Mapping[str, Asked]) -> None:
        chain, states = finite_chain(queue)
        reader = ChainReader(chain, None)

        def members(own: StateSum | None) -> frozenset[int] | None:
            return None if own is None else frozenset(as_reward(own, states).states.tolist())

        self.formulas: dict[str, Definition] = {}
        for name, (question, target, start) in questions.items():
            if (first := members(start)) is not None and len(first) != 1:
                raise InputError("start must be a set of one state.")
            self.formulas[name] = reader.answer(question, members(target), first)
        levels, highest = [n for n, _ in states], int(queue.capacity) - queue.reach[1]
        self.formulas[_LENGTH] = reader.symbol(Reward.of(enumerate(levels), "the level"))
        self.formulas[_AT_CUT] = reader.symbol(
            Reward.of_set(i for i, n in enumerate(levels) if n > highest)
        )
        self.solver = ChainSolver(chain, reader.terms).only(reader.terms)
        self._evaluators = [Evaluator(self.solver, self.formulas, flag) for flag in (False, True)]

    def __call__(self, points: Points, by_reference: bool) -> Array:
        with np.errstate(all="ignore"):
            return self._evaluators[by_reference](points)


class DurationSolver(Solver):
    """Adds questions about durations to the state sums of a queue of any length."""

    error, may_be_infinite = 128 * DOUBLE.epsilon, True

    def __init__(
        self, queue: Rules, sums: Mapping[str, StateSum], questions: Mapping[str, Asked]
    ) -> None:
        self._queue, self._sums, self._questions = queue, sums, questions
        self.terms = {**sums, **questions}
        length = over(range(len(queue.phases)), LEVEL)
        self._base = solver_of(queue, {**sums, _LENGTH: length})
        conditions = [piece.condition for asked in questions.values() for piece in asked.pieces]
        in_line = any(
            asked.question.duration in ("waiting", "sojourn") for asked in questions.values()
        )
        counts = symbols_of([*queue.counts, *conditions, *[queue.servers] * in_line])
        self._counts = {name: x for name, x in counts.items() if x != LEVEL}
        arguments = symbols_of(asked.question.argument for asked in questions.values())
        self.symbols = {**arguments, **self._counts, **self._base.symbols}
        if not self._counts:  # so that a duration which is not defined is refused at once
            self._chain(self._first_cut)

    @cached_property
    def _chains(self) -> dict[int, _Chain]:
        return {}

    @cached_property
    def _with_numbers(self) -> dict[tuple[int, ...], DurationSolver]:
        return {}

    def __repr__(self) -> str:
        return repr(self._base)

    def only(self, names: Iterable[str], probabilities: bool = False) -> Solver:
        names = set(names) & self.terms.keys()
        if names == self.terms.keys():
            return self
        sums = {name: own for name, own in self._sums.items() if name in names}
        questions = {name: own for name, own in self._questions.items() if name in names}
        return (
            DurationSolver(self._queue, sums, questions)
            if questions
            else solver_of(self._queue, sums)
        )

    def substitute(self, values: Mapping[str, sp.Expr]) -> DurationSolver:
        self._base.substitute(values)  # which refuses a count that is not whole
        sums = {name: substituted(own, values) for name, own in self._sums.items()}
        questions = {name: asked.substitute(values) for name, asked in self._questions.items()}
        return DurationSolver(self._queue.substitute(values), sums, questions)

    # Numbers

    @cached_property
    def _first_cut(self) -> int:
        queue = self._queue
        if not queue.is_infinite:
            return int(queue.capacity)
        pieces = (piece for asked in self._questions.values() for piece in asked.pieces)
        highest = joined([queue.cuts, *(piece.cuts(True) for piece in pieces)])[BOTTOM].stop
        servers = int(queue.servers) if queue.servers.is_Integer else 0
        return max(_FEWEST_LEVELS, 2 * (max(highest, servers) + queue.reach[1]))

    def _chain(self, cut: int) -> _Chain:
        if cut not in self._chains:
            self._chains[cut] = _Chain(self._queue.cut_off(cut), self._questions)
        return self._chains[cut]

    def _by_counts(self, points: Points) -> Iterator[tuple[DurationSolver, Array]]:
        """The solver for each value of the counts among some points, with their positions."""
        if not self._counts:
            yield self, np.arange(points.size)
            return
        for column, own in by_counts(points, self._counts):
            key = tuple(map(whole_number, column, self._counts))
            if key not in self._with_numbers:
                self._with_numbers[key] = self.substitute(
                    dict(zip(self._counts, map(sp.Integer, key), strict=True))
                )
            yield self._with_numbers[key], own

    def solve(self, points: Points, by_reference: bool) -> Solved:
        if self._counts:
            groups = (
                (s.solve(points.take(own), by_reference), own) for s, own in self._by_counts(points)
            )
            return solved_in_groups(self.terms, points, groups)
        solved = self._base.solve(points, by_reference)
        found = self._answers(points, solved.values[_LENGTH], by_reference)[0]
        answers = dict(zip(self._questions, found, strict=False))
        return Solved({**solved.values, **answers}, {**solved.sizes, **answers})

    def _answers(self, points: Points, length: Array, by_reference: bool) -> tuple[Array, int]:
        """The answers, given the queue's mean length, and the highest cut that they needed."""
        cut, pending = self._first_cut, np.arange(points.size)
        found, tolerance = (
            self._chain(cut)(points, by_reference),
            points.arithmetic.epsilon**_AGREEMENT,
        )
        floor = SMALLEST if points.arithmetic is DOUBLE else 0
        questions = enumerate(asked.question for asked in self._questions.values())
        tails = [k for k, own in questions if own.function == "tail" and own.argument != sp.oo]
        while self._queue.is_infinite and pending.size:
            if (cut := 2 * cut) * len(self._queue.phases) > _MAX_STATES:
                raise LimitError(
                    f"A duration has not settled{points.where(int(pending[0]))} with the queue cut "
                    f"off at {cut // 2:,} customers. The limit is {_MAX_STATES:,} states."
                )
            before = np.vstack([found[:-2, pending], length[pending]])
            found[:, pending] = self._chain(cut)(points.take(pending), by_reference)
            after, at_cut = found[:-1, pending], found[-1, pending]
            with np.errstate(all="ignore"):
                differs = (before != after) & ~(
                    abs(after - before) <= tolerance * abs(after) + floor
                )
                # A far tail comes from the long queues, so it can underflow at two cuts and yet be
                # large in the whole queue. It is not, once the chance of the cut underflows too.
                differs[tails] |= (after[tails] < floor) & (at_cut >= floor)
            pending = pending[(differs & (after == after)).any(axis=0)]  # NaN stays NaN
        return found, cut

    @property
    def block_size(self) -> int:
        return self._base.block_size

    def needed(self, points: Points) -> _Chain:
        """The chain of the highest cut that some points need."""
        points = points.take(slice(_COSTED_POINTS)).to(DOUBLE)
        with suppress(SymbolicPCError):
            return self._chain(
                self._answers(points, self._base.solve(points, False).values[_LENGTH], False)[1]
            )
        return self._chain(self._first_cut)

    def cost(self, arithmetic: Arithmetic, at: Points | None) -> int:
        if at is None or not at.size:
            own = (
                [] if self._counts else [self._chain(self._first_cut).solver.cost(arithmetic, None)]
            )
        else:
            own = [
                s.needed(at.take(k)).solver.cost(arithmetic, at.take(k))
                for s, k in self._by_counts(at)
            ]
        return self._base.cost(arithmetic, at) + 2 * max(own, default=0)

    def ranges(self) -> dict[str, tuple[float, float]]:
        chances = "cdf", "tail", "transform"
        own = {
            n: (0, 1 if x.question.function in chances else math.inf)
            for n, x in self._questions.items()
        }
        return {**self._base.ranges(), **own}

    # Formulas

    def _formula_of(self, name: str) -> sp.Expr:
        if name in self._sums:
            return self._base.closed_form(sp.Symbol(name))
        if self._counts:
            raise NoClosedFormError(
                f"For the formula of a duration, give {listing(self._counts)} a number."
            )
        if not self._queue.is_infinite:
            chain = self._chain(self._first_cut)
            return chain.solver.closed_form(chain.formulas[name])
        return closed_form_of(self._queue, self._questions[name].question)

    def closed_form(self, definition: Definition) -> sp.Expr:
        """The formula, once it has been seen to agree with the numbers at a sample."""
        formula = sp.S(definition)
        own = self.only(symbols_of([formula]))
        if own is not self:
            return own.closed_form(formula)
        found = formula.xreplace(
            {x: self._formula_of(x.name) for x in formula.free_symbols if x.name in self.terms}
        )
        require_agreement(self, formula, [found])
        return found

    def formulas(self) -> Iterable[sp.Expr]:
        return self._base.formulas()

    def groups(self) -> set[sp.Expr]:
        return self._base.groups()

    def loads(self) -> set[Load]:
        return self._base.loads()

    def assumptions(self, may_be_zero: Callable[[sp.Expr], bool]) -> list[Condition]:
        return self._base.assumptions(may_be_zero)

    # Where the terms are defined and smooth

    def conditions(self) -> Iterable[Condition]:
        yield from self._base.conditions()
        yield from (
            Condition(count, f"The count {count}", "whole") for count in self._counts.values()
        )
        if not self._counts:
            solver = self._chain(self._first_cut).solver
            yield from solver.own_conditions(solver.terms)

    def kinks(self) -> set[sp.Expr]:
        arguments = (asked.question.argument for asked in self._questions.values())
        return self._base.kinks().union(*map(kinks_of, arguments))

    # Checking

    def equations(self, definitions: Iterable[Definition]) -> Declined:
        return Declined("a duration in a queue of any length is reached only by the check")

    def comparisons(
        self, definitions: Mapping[str, Definition], trial: Trial, by_reference: bool
    ) -> Iterable[Comparison]:
        """The stages of the state sums and of the finite chains, each where it is worst."""
        steps = list(self._base.comparisons({}, trial, by_reference))
        for solver, own in self._by_counts(trial.points):
            part = replace(trial, points=trial.points.take(own))
            steps += solver.needed(part.points).solver.comparisons({}, part, by_reference)
        return worst_of(steps)
