"""The M/G/1 queue with an infinite or a symbolic capacity.

With a phase-type service time it is a level queue, whose phase is that of the service or the
repair. Its π is the distribution at the instants when those end, so each state of the level queue
is weighted by the rate at which they end there.

An infinite queue needs no phases. Its measures are in `pollaczek_khinchine`, and its π is
proportional to that of any finite queue, at the levels below that queue's capacity.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from ...arithmetic.rational import tidy
from ...core.errors import InputError, NoClosedFormError
from ...formulas.arranging import Written
from ...formulas.conditions import Condition
from ...formulas.exact import exact
from ...formulas.grammar import Scope
from ...formulas.symbols import fresh_symbol, symbols_of
from ...laws import Gamma, Law
from ...laws.phase_type import Phases
from ...markov.definition import ChainDefinition, Wording
from ...markov.outputs.chain_solver import ChainSolver
from ...markov.outputs.mapping import ChainOutputs
from ...markov.outputs.parsing import Definitions
from ...models.model import Ladder
from ...models.outputs import Remark
from ..arrivals.formulas import arrival_probability
from ..levels.cuts import BOTTOM, LEVEL
from ..levels.general_term import GeneralTerm
from ..levels.queue import DECAY_RATE, AnyLengthQueue
from ..levels.rules import Rule, Rules
from ..levels.stability import stability_condition
from ..levels.state_sums import DECAY, DEPARTURES, Piece, StateSum, at_level, over
from ..levels.symbolic.balance import MAX_PHASES
from ..measures import queue_measures
from .pollaczek_khinchine import long_run

_IDLE, _REPAIR, _FIRST_STAGE = range(3)
_DIGITS_OF_A_FLOAT = 13
"""The digits that are claimed for the measures if a moment of the law is known only as a float."""


@dataclass(frozen=True)
class Server:
    """The arguments of `unreliable_mg1`."""

    arrival_rate: sp.Expr
    law: Law
    repair_rate: sp.Expr
    breakdown: sp.Expr
    waits: bool

    @cached_property
    def phases(self) -> tuple[sp.Matrix, sp.Matrix] | None:
        """The initial row and subgenerator of a phase-type service time, or else None."""
        if isinstance(self.law, Phases):
            return self.law.representation()
        if isinstance(self.law, Gamma) and self.law.shape in range(1, MAX_PHASES + 1):
            size = int(self.law.shape)
            steps = sp.Matrix(size, size, lambda i, j: int(j == i + 1) - int(j == i))
            return sp.eye(size)[0, :], self.law.rate * steps
        return None


def _rules(server: Server, capacity: sp.Expr) -> tuple[Rules, dict[int, sp.Expr]]:
    """The level queue's rules, and the rate at which a service or a repair ends in each phase."""
    if server.phases is None:
        raise NoClosedFormError(
            f"This needs a service time of up to {MAX_PHASES} exponential phases, and {server.law} "
            "is not one. Give the capacity a number."
        )
    initial, generator = server.phases
    stages = range(generator.rows)
    starts = {_REPAIR: server.breakdown}
    starts |= {_FIRST_STAGE + i: (1 - server.breakdown) * initial[i] for i in stages}
    ends = {_REPAIR: server.repair_rate}
    ends |= {_FIRST_STAGE + i: sp.expand(-sum(generator.row(i))) for i in stages}
    name, lam = "A rate of the queue", server.arrival_rate
    rules = [Rule(_IDLE, j, 1, lam * chance, name) for j, chance in starts.items()]
    rules += [
        Rule(_FIRST_STAGE + i, _FIRST_STAGE + j, 0, generator[i, j], name)
        for i in stages
        for j in stages
        if i != j
    ]
    for i, rate in ends.items():
        rules.append(Rule(i, i, 1, lam, "arrival_rate"))
        if i == _REPAIR and server.waits:
            rules += [Rule(i, j, 0, rate * chance, name) for j, chance in starts.items()]
            continue
        rules.append(Rule(i, _IDLE, -1, rate, name, sp.Eq(LEVEL, 1)))
        rules += [Rule(i, j, -1, rate * chance, name, LEVEL > 1) for j, chance in starts.items()]
    queue = Rules(tuple(range(_FIRST_STAGE + len(stages))), tuple(rules), capacity)
    return queue.substitute(queue.symbols), ends


class PhasedMG1(AnyLengthQueue):
    """The M/G/1 queue with a phase-type service time, as a level queue."""

    def __init__(self, server: Server, capacity: sp.Expr, wording: Wording) -> None:
        queue, self._ends = _rules(server, capacity)
        self._waits, busy = server.waits, list(self._ends)
        leaving = [i for i in busy if not (i == _REPAIR and server.waits)]
        terms = {
            "E(customers)": over(busy, LEVEL),
            "P(full)": at_level(busy, capacity),
            DEPARTURES: tuple(Piece(i, self._ends[i]) for i in leaving),
            "P(serving)": over(busy[1:]),
            "P(down)": over([_REPAIR]),
        }
        customers, full, departures, serving, broken = map(sp.Symbol, terms)
        measures = queue_measures(
            customers=customers,
            blocking=full,
            throughput=departures,
            serving=serving,
            broken=broken,
        )
        super().__init__(queue, measures, terms, wording)

    def ladder(self) -> Ladder:
        stages = (f"stage {i}" for i in range(1, len(self._ends)))
        return replace(super().ladder(), phases=("idle", "repair", *stages))

    @cached_property
    def _shown(self) -> Rules:
        return Rules((None,), (), self._queue.capacity, variables=("n",))

    def _has(self, level: sp.Expr, phase: int) -> bool:
        return level != self._queue.capacity or self._waits

    def _mean(self, mean: StateSum, terms: dict[str, StateSum]) -> sp.Expr:
        """A sum over the states just after a step, as a ratio of two rates of ending a step."""
        ending = []
        for piece in mean:
            for phase, rate in self._ends.items():
                after = {LEVEL: LEVEL - int(not (phase == _REPAIR and self._waits))}
                ending.append(
                    Piece(
                        phase, piece.weight.xreplace(after) * rate, piece.condition.xreplace(after)
                    )
                )
        every = tuple(Piece(phase, rate) for phase, rate in self._ends.items())
        return super()._mean(tuple(ending), terms) / super()._mean(every, terms)


class _NeedsPhases(Exception):
    """Raised when an output can be found only from the queue's phases."""


class InfiniteMG1(AnyLengthQueue):
    """The infinite queue with any service time. `finite` makes its chain at a given capacity."""

    def __init__(
        self, server: Server, finite: Callable[[int], ChainDefinition], wording: Wording
    ) -> None:
        lam, p, repair = server.arrival_rate, server.breakdown, server.repair_rate
        moments = [server.law.moment(order) for order in (1, 2)]
        self._digits = _DIGITS_OF_A_FLOAT if any(m.is_Float for m in moments) else math.inf
        first, second = (exact(moment, "A moment of the service time") for moment in moments)
        self._empty, measures = long_run(lam, first, second, p, repair, server.waits)
        self._server, self._finite = server, finite
        # The rules only declare the parameters.
        rules = tuple(Rule(0, 0, 0, s, "") for s in symbols_of(measures.values()).values())
        super().__init__(Rules((None,), rules, sp.oo, variables=("n",)), measures, {}, wording)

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

    def _mean(self, mean: StateSum, terms: dict[str, StateSum]) -> sp.Expr:
        def at(level: int) -> sp.Expr:
            terms.update({f"(level {n})": at_level([0], sp.Integer(n)) for n in (level, 0)})
            return self._empty * sp.Symbol(f"(level {level})") / sp.Symbol("(level 0)")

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
        margin = Condition(self._empty, "The queue's margin of stability", "nonzero")
        chain = replace(
            self._finite(max(levels.values(), default=0) + 2),
            measures=self._measures,
            requirements=(stability_condition(self._empty), margin),
            known_digits=self._digits,
        )
        return ChainOutputs(ChainSolver(chain, levels), formulas, meanings)

    @property
    def stability(self) -> sp.Expr:
        return self._empty

    @cached_property
    def generating_function(self) -> sp.Expr:
        server = self._server
        lam, repair, p = server.arrival_rate, server.repair_rate, server.breakdown
        z = fresh_symbol("z", self.symbols)
        repairs = p * z ** int(server.waits) * repair / (repair + lam * (1 - z))
        step = (1 - p) * arrival_probability(server.law, lam * (1 - z), sp.S.Zero) + repairs
        found = self._empty * (1 - z) * step / (step - z)
        return tidy(found) if found.is_rational_function() else found

    def ladder(self) -> Ladder:
        if self._server.phases is None:
            raise InputError(
                f"An infinite M/G/1 queue has a diagram only if its service time is made of up to "
                f"{MAX_PHASES} exponential phases, and {self._server.law} is not."
            )
        return self._phased.ladder()

    @cached_property
    def _phased(self) -> PhasedMG1:
        return PhasedMG1(self._server, sp.oo, self._wording)

    @cached_property
    def _general_terms(self) -> list[GeneralTerm]:
        return self._phased._general_terms  # noqa: SLF001

    def _remark_on_generating_function(self) -> Remark:
        found = self.generating_function
        return Remark(
            "Generating function", {"E(z^n)": Written(found)}, data={"generating_function": found}
        )
