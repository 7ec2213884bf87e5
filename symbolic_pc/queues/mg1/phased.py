"""The M/G/1 queue with phase-type times, as a level queue.

Its phase is that of the service, the repair or the vacation. Its π is the distribution at the
instants when a service or a repair ends, so each state of the level queue is weighted by the rate
at which they end there. This serves a symbolic capacity, and gives an infinite queue its general
term, its decay rate, its durations and its diagram.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import sympy as sp

from ...core.errors import NoClosedFormError
from ...laws import Gamma, Law
from ...laws.phase_type import Phases
from ...markov.definition import Wording
from ...models.model import Ladder
from ..levels.cuts import LEVEL
from ..levels.queue import AnyLengthQueue
from ..levels.rules import Rule, Rules
from ..levels.state_sums import DEPARTURES, Piece, StateSum, at_level, over
from ..levels.symbolic.balance import MAX_PHASES
from ..measures import queue_measures
from .server import Server

_IDLE, _REPAIR, _FIRST_STAGE = range(3)
"""The first phases. With vacations, their first stage takes the place of being idle."""
_RATE = "A rate of the queue"


class _Stages(NamedTuple):
    """A phase-type time, whose stages are some of the queue's phases."""

    starts: dict[int, sp.Expr]
    """The chance of starting in each."""
    moves: list[Rule]
    ends: dict[int, sp.Expr]
    """The rate at which the time ends in each."""


def _representation(law: Law) -> tuple[sp.Matrix, sp.Matrix] | None:
    """The initial row and the subgenerator of a phase-type law, or else None."""
    if isinstance(law, Phases):
        return law.representation()
    if isinstance(law, Gamma) and law.shape in range(1, MAX_PHASES + 1):
        size = int(law.shape)
        steps = sp.Matrix(size, size, lambda i, j: int(j == i + 1) - int(j == i))
        return sp.eye(size)[0, :], law.rate * steps
    return None


def why_no_phases(server: Server) -> str:
    """A clause that says what the queue needs to be a level queue, or blank if it is one."""
    for what, law in (("service time", server.law), ("vacation", server.rests)):
        if law is not None and _representation(law) is None:
            return f"a {what} of up to {MAX_PHASES} exponential phases, and {law} is not one"
    if not all(size.is_Integer for size in server.sizes):
        return f"numbers for the sizes of a batch, and {server.batch} has a parameter"
    return ""


def _stages(law: Law, first: int, second: int) -> _Stages:
    """A law's stages, as the phase `first` and those from `second` on."""
    found = _representation(law)
    assert found is not None
    initial, generator = found
    phases = dict(enumerate([first, *range(second, second + generator.rows - 1)]))
    pairs = ((i, j) for i in phases for j in phases if i != j)
    return _Stages(
        {phase: initial[i] for i, phase in phases.items()},
        [Rule(phases[i], phases[j], 0, generator[i, j], _RATE) for i, j in pairs],
        {phase: sp.expand(-sum(generator.row(i))) for i, phase in phases.items()},
    )


def _rules(server: Server, capacity: sp.Expr) -> tuple[Rules, dict[int, sp.Expr]]:
    """The level queue's rules, and the rate at which a service or a repair ends in each phase."""
    if why := why_no_phases(server):
        can_be_finite = server.vacation is None and server.batch is None
        raise NoClosedFormError(
            f"This needs {why}." + " Give the capacity a number." * can_be_finite
        )
    service = _stages(server.law, _FIRST_STAGE, _FIRST_STAGE + 1)
    starts = {_REPAIR: server.breakdown}
    starts |= {i: (1 - server.breakdown) * chance for i, chance in service.starts.items()}
    ends = {_REPAIR: server.repair_rate, **service.ends}
    arrivals = {int(size): server.arrival_rate * p for size, p in server.sizes.items() if size}

    def into(
        targets: dict[int, sp.Expr], i: int, step: int, rate: sp.Expr, when: sp.Basic = sp.true
    ) -> list[Rule]:
        return [Rule(i, j, step, rate * chance, _RATE, when) for j, chance in targets.items()]

    def arriving(i: int) -> list[Rule]:
        return [Rule(i, i, size, rate, "arrival_rate") for size, rate in arrivals.items()]

    if server.rests is None:
        rests = {_IDLE: sp.S.One}
        rules = [
            rule for size, rate in arrivals.items() for rule in into(starts, _IDLE, size, rate)
        ]
    else:
        rests, rules, returns = _stages(server.rests, _IDLE, len(ends) + 1)
        for i, rate in returns.items():
            others = {j: chance for j, chance in rests.items() if j != i}
            rules += arriving(i) + into(others, i, 0, rate, sp.Eq(LEVEL, 0))
            rules += into(starts, i, 0, rate, LEVEL > 0)
    rules += service.moves
    for i, rate in ends.items():
        rules += arriving(i)
        if i == _REPAIR and server.waits:
            rules += into(starts, i, 0, rate)
        else:
            rules += into(rests, i, -1, rate, sp.Eq(LEVEL, 1)) + into(
                starts, i, -1, rate, LEVEL > 1
            )
    phases = tuple(range(len(ends) + len(rests)))
    queue = Rules(phases, tuple(rules), capacity, resting=frozenset(rests if server.rests else ()))
    return queue.substitute(queue.symbols), ends


class PhasedMG1(AnyLengthQueue):
    """The M/G/1 queue with a phase-type service time, as a level queue."""

    def __init__(self, server: Server, capacity: sp.Expr, wording: Wording) -> None:
        queue, self._ends = _rules(server, capacity)
        self._waits, busy = server.waits, list(self._ends)
        leaving = [i for i in busy if not (i == _REPAIR and server.waits)]
        resting = [i for i in range(len(queue.phases)) if i in queue.resting]
        terms = {
            "E(customers)": over([*busy, *resting], LEVEL),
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
        first, *later = [f"vacation {i + 1}" for i in range(len(self._queue.resting))] or ["idle"]
        return replace(super().ladder(), phases=(first, "repair", *stages, *later))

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
