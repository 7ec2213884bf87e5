"""`AnyLengthQueue`, the model of a queue that is infinite or has a symbolic count."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from itertools import product

import sympy as sp

from ...core.errors import InputError, LimitError, NoClosedFormError
from ...core.labels import PROBABILITY, label_text, probability_name
from ...core.mappings import Named
from ...core.pickling import DropsCache
from ...formulas.arranging import Written
from ...formulas.grammar import Scope
from ...formulas.symbols import fresh_symbol
from ...markov.definition import Wording
from ...markov.outputs.mapping import ChainOutputs
from ...markov.outputs.parsing import Definitions
from ...markov.outputs.solver import Solver
from ...models.model import Ladder, Model
from ...models.outputs import Remark
from .cuts import BOTTOM, LEVEL
from .durations import Asked, DurationSolver
from .general_term import GeneralTerm
from .infinite_capacity import blocks_of
from .ladder import ladder_of
from .reader import LevelReader
from .rules import Rules, State
from .solver import LevelSolver
from .stability import Drift
from .state_sums import DECAY, StateSum, at_level, over
from .symbolic_counts import CountSolver, scope_in_words, solver_of

DECAY_RATE = "decay_rate"
_SHOWN_LEVELS = 2
"""The default outputs include the probabilities of this many of the lowest levels."""
_MOST_SHOWN_STATES = 12
"""The most probabilities among the default outputs."""


class AnyLengthQueue(DropsCache, Model):
    """A queue whose capacity is infinite or a symbol, or that has a symbolic threshold.

    The functions that make queues return one.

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
        π as a formula in n, for each phase. `derive` says at which levels it holds. With a
        symbolic threshold it is a `Piecewise`, with one formula below the threshold and one above.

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
        defaults: Collection[str] | None = None,
    ) -> None:
        self._queue, self._measures, self._terms, self._wording = queue, measures, terms, wording
        self._defaults = list(measures if defaults is None else defaults)
        if queue.is_infinite:
            _ = queue.cuts  # which refuses rules that never repeat
            self._defaults = [name for name in self._defaults if name != "blocking"]
        if queue.is_infinite and terms:
            self._measures, self._terms = (
                {**measures, DECAY_RATE: sp.Symbol(DECAY)},
                {**terms, DECAY: ()},
            )
            meaning = {DECAY_RATE: "limit of P(n + 1)/P(n)"}
            self._wording = replace(wording, measures={**wording.measures, **meaning})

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

    def ladder(self) -> Ladder:
        return ladder_of(self._queue)

    # A subclass overrides these if its π is about other states than those of its rules

    @property
    def _shown(self) -> Rules:
        """The rules whose phases and labels name the states of π."""
        return self._queue

    @property
    def _readable_measures(self) -> Mapping[str, sp.Expr]:
        """The measures that an output may name."""
        return self._measures

    def _mean(self, mean: StateSum, terms: dict[str, StateSum]) -> sp.Expr:
        """The formula of a sum over the states of π. Any new term in it is added to `terms`."""
        name = f"(term {len(terms)})"
        terms[name] = mean
        return sp.Symbol(name)

    def _ask(self, asked: Asked, questions: dict[str, Asked]) -> sp.Expr:
        """The formula of a question about a duration. If it is a term, it joins `questions`."""
        name = f"(duration {len(questions)})"
        questions[name] = asked
        return sp.Symbol(name)

    def _has(self, level: sp.Expr, phase: int) -> bool:
        """Whether a state may exist. It need do so at only one value of the counts."""
        queue = self._queue
        if not queue.counts:
            return not level.is_Integer or blocks_of(queue).has((int(level), phase))
        try:
            span = sum(map(len, queue.cuts.values())) + sum(queue.reach)
        except NoClosedFormError:
            return True
        long = (span + 2 * len(queue.phases)) * queue.reach[1] + 2
        is_low = level.is_Integer and level <= span
        # A state near a threshold, or near the top, comes down to a low level with a small count.
        values = [long, *(range(1, int(level) + span) if is_low else ())]
        for counts in product(values, repeat=len(queue.counts)):
            states = self._states_at(counts, long)
            if (
                (level, phase) in states
                if is_low
                else any(j == phase and (n > span or not level.is_Integer) for n, j in states)
            ):
                return True
        return False

    @cached_property
    def _states_by_counts(self) -> dict[tuple[int, ...], set[State]]:
        return {}

    def _states_at(self, counts: tuple[int, ...], long: int) -> set[State]:
        """The states at some values of the counts, or the lowest ones if the queue is infinite."""
        if counts not in self._states_by_counts:
            values = dict(zip(sorted(self._queue.counts, key=str), counts, strict=True))
            queue = replace(self._queue, requirements=()).with_counts(values)
            found = (queue.cut_off(2 * long) if queue.is_infinite else queue).states()
            self._states_by_counts[counts] = set(found)
        return self._states_by_counts[counts]

    def _outputs(
        self,
        formulas: Mapping[str, sp.Expr],
        terms: Mapping[str, StateSum],
        meanings: Mapping[str, str],
    ) -> ChainOutputs:
        return ChainOutputs(self._solver(terms), formulas, meanings)

    # Outputs

    def _solver(self, terms: Mapping[str, StateSum]) -> Solver:
        return solver_of(self._queue, terms, may_be_bounded=False)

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
            may call ``mean_of`` on a formula of the state, such as ``n^2`` or ``z^n``.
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
        states = (state for state in low if self._has(sp.Integer(state[0]), state[1]))
        names = [probability_name(self._shown.label(state)) for state in states]
        return self.outputs([*names[:_MOST_SHOWN_STATES], *self._defaults])

    def read_outputs(
        self, definitions: Mapping[str, object], sets: Mapping[str, object], scope: Scope
    ) -> ChainOutputs:
        return self._defined(definitions, sets, scope)

    def _defined(
        self, definitions: Definitions, sets: Mapping[str, object] | None, study: Scope | None
    ) -> ChainOutputs:
        terms, questions = dict(self._terms), dict[str, Asked]()

        def outputs(formulas: Mapping[str, sp.Expr], meanings: Mapping[str, str]) -> ChainOutputs:
            if questions:
                return ChainOutputs(
                    DurationSolver(self._queue, terms, questions), formulas, meanings
                )
            return self._outputs(formulas, terms, meanings)

        reader = LevelReader(
            self._shown,
            study,
            self._queue.symbols,
            self._readable_measures,
            self._wording,
            mean=lambda mean: self._mean(mean, terms),
            has=self._has,
            outputs=outputs,
            ask=lambda asked: self._ask(asked, questions),
        )
        return reader.read(definitions, sets)

    # The stability condition, the generating function and the general term

    def _require_infinite(self, what: str) -> None:
        if not self._queue.is_infinite:
            raise InputError(f"Only an infinite queue has a {what}.")

    def _level_solver(self, terms: Mapping[str, StateSum]) -> LevelSolver:
        solver = self._solver(terms)
        assert isinstance(solver, LevelSolver)
        return solver

    @cached_property
    def _drift(self) -> Drift:
        queue = self._queue
        if not queue.counts:
            return blocks_of(queue).drift
        # Which phases occur far up does not depend on the counts, so any values will do.
        span = sum(map(len, queue.cuts.values())) + sum(queue.reach)
        slots = blocks_of(queue.with_counts(dict.fromkeys(queue.counts, span))).slots
        return Drift([rule for rule in queue.far_rules if rule.source in {j for _, j in slots}])

    @property
    def stability(self) -> sp.Expr:
        """A formula that is positive exactly when the queue is stable."""
        self._require_infinite("stability condition")
        return self._drift.margin

    @cached_property
    def _generating(self) -> ChainOutputs:
        terms: dict[str, StateSum] = {}
        z = fresh_symbol("z", self.symbols)
        formula = self._mean(over(range(len(self._shown.phases)), z**LEVEL), terms)
        return self._outputs({"E(z^n)": formula}, terms, {})

    @property
    def generating_function(self) -> sp.Expr:
        """The generating function E(z^n). If a parameter is called z, its variable is z_."""
        self._require_infinite("generating function")
        return self._generating["E(z^n)"]

    def _at_levels(
        self, phases: Sequence[int], levels: Sequence[sp.Expr]
    ) -> tuple[LevelSolver, list[dict[str, sp.Expr]]]:
        """A solver for π at some levels, and at each of them the formula for each phase."""
        shown, names = self._shown, {}
        terms: dict[str, StateSum] = {}
        for j in phases if shown is self._queue else range(len(shown.phases)):
            parts = ("n" if v == "n" else label_text(shown.phases[j]) for v in shown.variables)
            names[j] = f"{PROBABILITY}[{','.join(parts)}]"
        found = [
            {name: self._mean(at_level([j], n), terms) for j, name in names.items()} for n in levels
        ]
        return self._level_solver(terms), found

    @cached_property
    def _general_terms(self) -> list[GeneralTerm]:
        """The general term of each stretch."""
        if self._queue.capacity.is_Integer:
            raise NoClosedFormError("For a general term, make the capacity infinite or a symbol.")
        solver = self._level_solver({})
        phases = map(solver.solution.phases_of, solver.layout.stretches)
        return [
            GeneralTerm(solver, i, partial(self._at_levels, own)) for i, own in enumerate(phases)
        ]

    @property
    def general_term(self) -> Mapping[str, sp.Expr]:
        """π at the level n in each phase that repeats, under a name like pi[n,busy]."""
        parts = [(term.in_full(), *term.levels) for term in self._general_terms]
        if len(self._queue.cuts.keys() - {BOTTOM, self._queue.capacity}) == 0:
            return Named(parts[0][0])
        names = dict.fromkeys(name for terms, _, _ in parts for name in terms)
        ranges = [
            (terms, (a <= LEVEL) & (sp.true if b == sp.oo else b >= LEVEL)) for terms, a, b in parts
        ]
        return Named(
            {
                name: sp.Piecewise(*((terms.get(name, 0), where) for terms, where in ranges))
                for name in names
            }
        )

    def remarks(self) -> list[Remark]:
        found = []
        if self._queue.is_infinite:
            with suppress(NoClosedFormError):
                found.append(self._remark_on_stability())
            with suppress(LimitError, NoClosedFormError):
                found.append(self._remark_on_generating_function())
        with suppress(LimitError, NoClosedFormError):
            keys = ["general_term_below", "general_term"][-len(self._general_terms) :]
            found += map(GeneralTerm.remark, self._general_terms, keys)
        return found

    def _remark_on_stability(self) -> Remark:
        margin, data = self.stability, {"stability": self.stability}
        if margin.is_number:
            has_symbols = any(rule.rate.free_symbols - {LEVEL} for rule in self._queue.rules)
            note = "The queue is stable at any positive rates."
            return Remark(note=note if has_symbols and margin > 0 else "", data=data)
        title = "Stability: the queue has a long run exactly when this is positive"
        if any(rule.rate.has(LEVEL) for rule in self._queue.far_rules):
            title = "Stability: the queue has a long run if this is positive, and none if negative"
        return Remark(title, {"margin": Written(margin)}, data=data)

    def _remark_on_generating_function(self) -> Remark:
        data, solver = {"generating_function": self.generating_function}, self._generating.solver
        where = f", for {scope_in_words(solver.scope())}" if isinstance(solver, CountSolver) else ""
        return Remark(f"Generating function{where}", self._generating.abbreviated(), data=data)
