"""The infinite M/G/1 queue, with any service time, batches and vacations.

Its measures and its generating function are in `pollaczek_khinchine`. Its π is proportional to that
of the finite chain in `lowest_levels`, and π[0] has a formula of its own. What only a level queue
can give comes from `phased`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
import sympy as sp
from numpy.typing import DTypeLike

from ...arithmetic.precise import Array
from ...arithmetic.rational import tidy
from ...core.errors import InputError, warn
from ...core.messages import listing
from ...formulas.arranging import Written
from ...formulas.conditions import Condition
from ...formulas.evaluation import Formulas
from ...formulas.grammar import Scope
from ...formulas.points import Points
from ...formulas.symbols import fresh_symbol, symbols_of
from ...markov.building.rates import nonzero_rate
from ...markov.definition import ChainDefinition, Wording
from ...markov.outputs.chain_solver import ChainSolver
from ...markov.outputs.checking import MASS, compare_identities
from ...markov.outputs.mapping import ChainOutputs
from ...markov.outputs.parsing import Definitions
from ...markov.outputs.solver import Definition
from ...markov.quantities.rewards import Reward, Term
from ...models.model import Ladder
from ...models.outputs import Comparison, Remark, Trial
from ..levels.cuts import BOTTOM
from ..levels.durations import Asked
from ..levels.general_term import GeneralTerm
from ..levels.queue import DECAY_RATE, AnyLengthQueue
from ..levels.rules import Rule, Rules
from ..levels.stability import stability_condition
from ..levels.state_sums import DECAY, StateSum, at_level
from .lowest_levels import LowestLevels, RowGroup
from .phased import PhasedMG1, why_no_phases
from .server import Server

_INFINITE = sp.oo, -sp.oo
_START = sp.Symbol("(start)")
"""The term that is one over the mean number of customers with which the server starts work."""


class _NeedsPhases(Exception):
    """Raised when an output can be found only from the queue's phases."""


class InfiniteMG1(AnyLengthQueue):
    """The infinite queue with any service time."""

    def __init__(self, server: Server, wording: Wording) -> None:
        self._server = server = server.substitute(server.symbols)
        self._long_run = LowestLevels(server, 1).long_run  # the table refuses wrong arguments
        measures = self._long_run.measures
        # The rules only declare the parameters.
        symbols = symbols_of([*measures.values(), *server.symbols.values()])
        rules = tuple(Rule(0, 0, 0, symbol, "") for symbol in symbols.values())
        super().__init__(Rules((None,), rules, sp.oo, variables=("n",)), measures, {}, wording)
        heavy = self._long_run.without_variance
        self._infinite = [name for name, f in measures.items() if heavy and f.has(sp.oo)]
        self._defaults = [name for name in self._defaults if name not in self._infinite]

    def default_outputs(self) -> ChainOutputs:
        """An infinite measure is left out, since it would stop the others' statistics."""
        if self._infinite:
            warn(
                f"These are infinite, and are left out of the outputs: {listing(self._infinite)}. "
                f"That is because {self._long_run.why_infinite}."
            )
        return super().default_outputs()

    def _has(self, level: sp.Expr, phase: int) -> bool:
        return True

    def _defined(
        self, definitions: Definitions, sets: Mapping[str, object] | None, study: Scope | None
    ) -> ChainOutputs:
        """Outputs that only a level queue can give, such as the decay rate, need phases."""
        try:
            return super()._defined(definitions, sets, study)
        except _NeedsPhases:
            return self._phased._defined(definitions, sets, study)  # noqa: SLF001

    @property
    def _readable_measures(self) -> Mapping[str, sp.Expr]:
        return {**self._measures, DECAY_RATE: sp.Symbol(DECAY)}

    def _ask(self, asked: Asked, questions: dict[str, Asked]) -> sp.Expr:
        if why := why_no_phases(self._server):
            raise InputError(f"for the law of {asked.question.duration}, the queue needs {why}.")
        raise _NeedsPhases

    def _mean(self, mean: StateSum, terms: dict[str, StateSum]) -> sp.Expr:
        is_plain = self._server.rests is None and self._server.batch is None
        empty = self.stability * (1 if is_plain else _START)

        def at(level: int) -> sp.Expr:
            terms.update({f"(level {n})": at_level([0], sp.Integer(n)) for n in (level, 0)})
            return empty * sp.Symbol(f"(level {level})") / sp.Symbol("(level 0)")

        total = sp.S.Zero
        for piece in mean:
            cuts = piece.cuts(True)
            if cuts.keys() != {BOTTOM}:
                raise _NeedsPhases
            far = piece.far_weight()
            steps = ((n, piece.at(n) - far) for n in range(cuts[BOTTOM].stop))
            total += far + sp.Add(*(step * at(n) for n, step in steps if step != 0))
        return total

    def _outputs(
        self,
        formulas: Mapping[str, sp.Expr],
        terms: Mapping[str, StateSum],
        meanings: Mapping[str, str],
    ) -> ChainOutputs:
        used = symbols_of(formulas.values())
        if DECAY in used:
            raise _NeedsPhases
        levels = {
            name: int(mean[0].only_level or 0) for name, mean in terms.items() if name in used
        }
        table = LowestLevels(self._server, max(levels.values(), default=0) + 1)
        transitions, margin = table.transitions(), self.stability
        states = np.arange(len(transitions.states))
        start = Reward(states, np.full_like(states, table.row(RowGroup.START, 0)))
        chain = ChainDefinition(
            transitions,
            continuous=False,
            initial=0,
            variables=("n",),
            measures=self._measures,
            requirements=(
                stability_condition(margin),
                Condition(margin, "The queue's margin of stability", "nonzero"),
            ),
            known_digits=self._long_run.known_digits,
            wording=self._wording,
        )
        solver = _Solver(chain, {**levels, _START.name: start})
        outputs = (_GeneralOutputs if self._server.general_laws else ChainOutputs)(
            solver, formulas, meanings
        )
        outputs.general_laws = tuple(law.name for law in self._server.general_laws)
        return outputs

    @property
    def stability(self) -> sp.Expr:
        return self._long_run.margin

    @cached_property
    def _written_function(self) -> Written:
        return self._long_run.generating_function(fresh_symbol("z", self.symbols))

    @cached_property
    def generating_function(self) -> sp.Expr:
        found, names = self._written_function
        for name, value in names.items():  # each is defined in terms of the later ones only
            found = found.xreplace({name: value})
        return tidy(found) if found.is_rational_function() else found

    def ladder(self) -> Ladder:
        if why := why_no_phases(self._server):
            raise InputError(f"An infinite M/G/1 queue has a diagram only if it has {why}.")
        return self._phased.ladder()

    @cached_property
    def _phased(self) -> PhasedMG1:
        return PhasedMG1(self._server, sp.oo, self._wording)

    @cached_property
    def _general_terms(self) -> list[GeneralTerm]:
        return self._phased._general_terms  # noqa: SLF001

    def _remark_on_generating_function(self) -> Remark:
        found = self.generating_function
        shown = Written(found) if found.is_rational_function() else self._written_function
        return Remark("Generating function", {"E(z^n)": shown}, data={"generating_function": found})


class _GeneralOutputs(ChainOutputs):
    """Outputs that ask for a real law, and not for the values of a general one's moments."""

    def lambdify(self) -> Callable[..., Array]:
        self.require_real_laws()
        return super().lambdify()

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        if dtype != np.dtype(object):
            self.require_real_laws()
        return super().__array__(dtype, copy)


class _Solver(ChainSolver):
    """Solves the chain of the lowest levels, and answers for the formulas of the measures too."""

    def __init__(
        self, chain: ChainDefinition, terms: Mapping[str, Term], probabilities: bool = False
    ) -> None:
        super().__init__(chain, terms, probabilities)
        table = chain.transitions.table
        assert isinstance(table, LowestLevels)
        self._table = table
        self.may_be_infinite = bool(table.long_run.without_variance)

    def only(self, names: Iterable[str], probabilities: bool = False) -> _Solver:
        return _Solver(self.chain, super().only(names, probabilities).terms, probabilities)

    def substitute(self, values: Mapping[str, sp.Expr]) -> _Solver:
        found = super().substitute(values)
        return _Solver(found.chain, found.terms)

    def without_differences(self, formulas: list[sp.Expr]) -> tuple[ChainSolver, list[sp.Expr]]:
        """Numbers start here, so this refuses a moment that is an integral with parameters."""
        if any(formula.has(sp.Integral) for formula in (*formulas, self._table.long_run.margin)):
            raise InputError(
                "The infinite M/G/1 queue needs the moments of its times, and a Density or a "
                "Truncated law with parameters has them only as integrals. Give those parameters "
                "numbers, or use a law such as Gamma, LogNormal or Weibull."
            )
        return super().without_differences(formulas)

    def why_infinite(self, point: Points) -> str:
        return self._table.long_run.why_infinite

    def _generic(self, definition: Definition) -> Definition:
        """A definition for the case in which any infinite moment has some weight."""
        if isinstance(definition, int) or not self.may_be_infinite:
            return definition
        means = (x for x in definition.atoms(sp.Piecewise) if x.args[-1].expr == sp.oo)
        found = definition.xreplace(dict.fromkeys(means, sp.oo))
        # sympy keeps a term beside an infinite one, unless it knows that term to be finite.
        finite = found.xreplace({x: sp.Dummy(real=True) for x in found.free_symbols})
        return finite if finite in _INFINITE else found

    def closed_form(self, definition: Definition) -> sp.Expr:
        definition = self._generic(definition)
        if isinstance(definition, int) or not (self.may_be_infinite and definition.has(*_INFINITE)):
            return super().closed_form(definition)
        terms = (x for x in definition.free_symbols if x.name in self.terms)
        return definition.xreplace({term: ChainSolver.closed_form(self, term) for term in terms})

    def abbreviated(self, definition: Definition, closed_form: sp.Expr) -> Written:
        """A probability keeps the margin as a factor, which shows as 1 − ρ."""
        long_run = self._table.long_run
        if not isinstance(definition, int) and long_run.margin in sp.Mul.make_args(definition):
            rest = definition / long_run.margin
            if closed_form.free_symbols and symbols_of([rest]).keys() <= self.terms.keys():
                return Written(long_run.margin_in_load * tidy(self.closed_form(rest)))
        return super().abbreviated(self._generic(definition), closed_form)

    def assumptions(self, may_be_zero: Callable[[sp.Expr], bool]) -> list[Condition]:
        """Formulas with vacations are 0/0 if no one arrives in one, and infinite means are not."""
        server, rates = self._table.server, []
        if server.rests is not None and self.terms:
            rates += [server.flow, *([server.rests.mean] if server.rests.atoms else [])]
        if self.may_be_infinite:
            rates += [server.flow, 1 - server.breakdown]
        doubtful = (x for x in dict.fromkeys(rates) if x.free_symbols and may_be_zero(x))
        return [*super().assumptions(may_be_zero), *map(nonzero_rate, doubtful)]

    def _with_arrivals_in_vacations(self, points: Points) -> Points:
        """The points at which the closed forms can be compared, since they are not 0/0."""
        server = self._table.server
        if server.rests is None:
            return points
        factors = Formulas([server.flow, server.rests.mean if server.rests.atoms else sp.S.One])
        return points.take(np.flatnonzero((factors(points) != 0).all(axis=0)))

    def comparisons(
        self, definitions: Mapping[str, Definition], trial: Trial, by_reference: bool
    ) -> Iterable[Comparison]:
        """The identities are about the measures, so they are tested even if π is not asked for."""
        usual = self._with_arrivals_in_vacations(trial.points)
        stages = self._table.comparisons(trial)
        if usual.size:
            stages = super().comparisons(definitions, replace(trial, points=usual), by_reference)
        yield from (stage for stage in stages if stage.name != "identities")
        solver = ChainSolver(self.chain, {MASS.name: Reward.of_set(range(len(self.chain.states)))})
        yield compare_identities(solver, self._table.long_run.identities(), trial, by_reference)
