"""`AnyLengthQueue`, the model of a queue whose capacity is infinite or a symbol."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property

import sympy as sp

from ...core.errors import InputError, LimitError, NoClosedFormError
from ...core.labels import PROBABILITY, label_text, probability_name
from ...core.mappings import Named
from ...core.pickling import DropsCache
from ...formulas.arranging import Written
from ...formulas.grammar import Scope
from ...markov.definition import Wording
from ...markov.outputs.mapping import ChainOutputs
from ...markov.outputs.parsing import Definitions
from ...models.model import Model
from ...models.outputs import Remark
from .blocks import Blocks
from .depths import check_depth
from .infinite_capacity import InfiniteSolver
from .reader import LevelReader
from .rules import Rules, State
from .solution import Solution, in_full
from .solver import LevelSolver
from .state_sums import Piece, StateSum
from .symbolic_capacity import SymbolicSolver

_SHOWN_LEVELS = 2
"""The default outputs include the probabilities of this many of the lowest levels."""
_MOST_SHOWN_STATES = 12
"""The most probabilities among the default outputs."""


class AnyLengthQueue(DropsCache, Model):
    """A queue whose capacity is infinite or a symbol. The functions that make queues return one.

    Attributes
    ----------
    measures : ChainOutputs
        Its long-run measures: a mapping from names to closed forms, with `lambdify`.
    symbols : mapping of str to sympy.Symbol
        The symbol that stands for each parameter.
    stability : sympy.Expr
        For an infinite queue, a formula that is positive exactly when the queue is stable.
    generating_function : sympy.Expr
        For an infinite queue, E(z^n).
    general_term : mapping of str to sympy.Expr
        π as a formula in n, for each phase. `derive` says at which levels it holds.

    Examples
    --------
    >>> rules = [{"step": 1, "rate": "a"}, {"step": -1, "rate": "s"}]
    >>> queue = spc.level_queue(capacity="inf", rules=rules)
    >>> queue.stability, queue.measures["mean_customers"]
    (-a + s, a/(-a + s))
    """

    def __init__(
        self,
        queue: Rules,
        measures: Mapping[str, sp.Expr],
        terms: Mapping[str, StateSum],
        wording: Wording,
    ) -> None:
        self._queue, self._measures, self._terms, self._wording = queue, measures, terms, wording
        if self._is_infinite:
            check_depth(queue.depths.bottom)

    @property
    def description(self) -> str:
        return self._wording.description

    def __repr__(self) -> str:
        return f"<queue of capacity {self._queue.capacity}>"

    @property
    def symbols(self) -> Mapping[str, sp.Symbol]:
        """The symbol of each parameter, to differentiate or substitute with."""
        return Named(self._queue.symbols)

    def parameter_roles(self) -> Mapping[str, Sequence[str]]:
        return self._wording.roles

    # A subclass overrides these if its π is about other states than those of its rules

    @property
    def _shown(self) -> Rules:
        """The rules whose phases and labels name the states of π."""
        return self._queue

    def _mean(self, mean: StateSum, terms: dict[str, StateSum]) -> sp.Expr:
        """The formula of a sum over the states of π. Any new term in it is added to `terms`."""
        name = f"(term {len(terms)})"
        terms[name] = mean
        return sp.Symbol(name)

    def _has(self, state: State) -> bool:
        """Whether a state exists. With a symbolic capacity, it need do so at only one capacity."""
        if self._is_infinite:
            return self._blocks.has(state)
        level, phase = state
        if not self._queue.repeats:  # it may have the state at some capacity
            return True
        bottom, top = self._queue.depths
        in_long_queue = self._states_at(bottom + top + 2 * len(self._queue.phases))
        if not 0 <= level <= bottom:
            return any(own == phase and (level < 0 or n > bottom) for n, own in in_long_queue)
        # A phase that belongs to the top of a long queue comes down to this level in a short one.
        least = max(1, level, *(n for n, _ in self._queue.starts))
        short = range(least, level + top + 1)
        return state in in_long_queue or any(state in self._states_at(size) for size in short)

    @cached_property
    def _states_by_capacity(self) -> dict[int, set[State]]:
        return {}

    def _states_at(self, capacity: int) -> set[State]:
        if capacity not in self._states_by_capacity:
            queue = self._queue.with_capacity(capacity)
            self._states_by_capacity[capacity] = set(queue.states())
        return self._states_by_capacity[capacity]

    def _outputs(
        self,
        formulas: Mapping[str, sp.Expr],
        terms: Mapping[str, StateSum],
        meanings: Mapping[str, str],
    ) -> ChainOutputs:
        return ChainOutputs(self._solver(terms), formulas, meanings)

    # Outputs

    @property
    def _is_infinite(self) -> bool:
        return bool(self._queue.capacity == sp.oo)

    @cached_property
    def _blocks(self) -> Blocks:
        return Blocks(self._queue)

    def _solver(self, terms: Mapping[str, StateSum]) -> LevelSolver:
        if self._is_infinite:
            return InfiniteSolver(self._queue, terms, self._blocks)
        return SymbolicSolver(self._queue, terms)

    @cached_property
    def measures(self) -> ChainOutputs:
        """Long-run measures by name, each derived in closed form when it is looked up."""
        return self._outputs(self._measures, self._terms, self._wording.measures)

    def outputs(
        self, definitions: Definitions, sets: Mapping[str, object] | None = None
    ) -> ChainOutputs:
        """Outputs of your choice, which need no closed form to be expanded.

        Parameters
        ----------
        definitions : mapping of str to formula, or sequence of str
            Each is a formula of ``pi[state]``, sets, measures, parameters and earlier outputs. It
            may call ``mean_of`` on a formula of the state that ends as a line in n.
        sets : mapping of str to list or str, optional
            Each is a list of states, or a condition that stops depending on n.

        Returns
        -------
        ChainOutputs
            A mapping from the names to closed forms, with `lambdify`.

        Examples
        --------
        >>> rules = [{"step": 1, "rate": 1}, {"step": -1, "rate": 2}]
        >>> queue = spc.level_queue(capacity="inf", rules=rules)
        >>> queue.outputs(["long"], {"long": "n > 2"})["long"]
        1/8
        """
        return self._defined(definitions, sets, None)

    def default_outputs(self) -> ChainOutputs:
        low = ((n, j) for n in range(_SHOWN_LEVELS) for j in range(len(self._shown.phases)))
        names = [probability_name(self._shown.label(state)) for state in low if self._has(state)]
        measures = [name for name in self._measures if name != "blocking" or not self._is_infinite]
        return self.outputs([*names[:_MOST_SHOWN_STATES], *measures])

    def read_outputs(
        self, definitions: Mapping[str, object], sets: Mapping[str, object], scope: Scope
    ) -> ChainOutputs:
        return self._defined(definitions, sets, scope)

    def _defined(
        self, definitions: Definitions, sets: Mapping[str, object] | None, study: Scope | None
    ) -> ChainOutputs:
        terms = dict(self._terms)
        reader = LevelReader(
            self._shown,
            study,
            self._queue.symbols,
            self._measures,
            self._wording,
            mean=lambda mean: self._mean(mean, terms),
            has=self._has,
            outputs=lambda formulas, meanings: self._outputs(formulas, terms, meanings),
        )
        return reader.read(definitions, sets)

    # The stability condition, the generating function and the general term

    def _require_infinite(self, what: str) -> None:
        if not self._is_infinite:
            raise InputError(f"Only an infinite queue has a {what}.")

    @property
    def stability(self) -> sp.Expr:
        """A formula that is positive exactly when the queue is stable."""
        self._require_infinite("stability condition")
        return self._blocks.stability

    @cached_property
    def _solution(self) -> Solution:
        return self._solver({}).solution

    @cached_property
    def generating_function(self) -> sp.Expr:
        """The generating function E(z^n). If a parameter is called z, its variable is z_."""
        self._require_infinite("generating function")
        found = self._solution.algebra.field.factored_quotient(self._solution.generating_function())
        return in_full(*self._solution.written(found))

    @property
    def general_term(self) -> Mapping[str, sp.Expr]:
        """π at the level n in each phase that repeats, under a name like pi[n,busy]."""
        return Named({name: in_full(*written) for name, written in self._general_terms.items()})

    def _at_levels(self, piece: Piece) -> tuple[LevelSolver, dict[str, sp.Expr]]:
        """A solver for the same piece in each phase that repeats, and each one's formula."""
        shown, formulas = self._shown, {}
        terms: dict[str, StateSum] = {}
        for j in self._solution.phases if shown is self._queue else range(len(shown.phases)):
            parts = ("n" if v == "n" else label_text(shown.phases[j]) for v in shown.variables)
            name = f"{PROBABILITY}[{','.join(parts)}]"
            formulas[name] = self._mean((piece._replace(phase=j),), terms)
        return self._solver(terms), formulas

    @cached_property
    def _general_terms(self) -> dict[str, Written]:
        solver, formulas = self._at_levels(Piece("any", 0, 0))
        return {name: solver.written(formula) for name, formula in formulas.items()}

    def remarks(self) -> list[Remark]:
        found = []
        if self._is_infinite:
            title = "Stability: the queue has a long run exactly when this is positive"
            lines = {"margin": Written(self.stability)}
            found.append(Remark(title, lines, data={"stability": self.stability}))
            with suppress(LimitError):
                data = {"generating_function": self.generating_function}
                lines = {"E(z^n)": Written(self.generating_function)}
                found.append(Remark("Generating function", lines, data=data))
        with suppress(LimitError, NoClosedFormError):
            found.append(self._remark_on_general_term())
        return found

    def _remark_on_general_term(self) -> Remark:
        first, capacity = self._solution.first_general_level(), self._queue.capacity
        data: dict[str, object] = {"terms": dict(self.general_term), "from": first}
        where = f"n ≥ {first}"
        if not self._is_infinite:
            tested = self._at_levels(Piece("at", first, 0))[0]
            assert isinstance(tested, SymbolicSolver)
            # If π is about the ends of services, its level is one below the queue's own.
            data["to"] = capacity - self._solution.depth - int(self._shown is not self._queue)
            data["least_capacity"] = least = tested.least_capacity
            where = f"{first} ≤ n ≤ {data['to']} and {capacity} ≥ {least}"
        return Remark(
            f"General term, for {where}", self._general_terms, data={"general_term": data}
        )
