"""The data that make up a chain, for the package's own use.

Users see a `Chain`, which wraps a `ChainDefinition`. Built-in models and file formats build a
definition, and outputs read one.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol, TypeAlias, cast

import numpy as np
import sympy as sp

from ..core.errors import InputError, UnknownNameError
from ..core.files import plain_characters
from ..core.labels import label_text, normal_text
from ..core.messages import brief, suggestion
from ..core.pickling import DropsCache
from ..formulas.conditions import Condition
from ..formulas.exact import exact
from ..formulas.symbols import fresh_symbol, substitute, symbols_of
from ..formulas.text import readable
from ..models.model import Ladder
from .building.rates import FormulaRates, JoinedRates, RateTable, Transitions
from .building.row_sums import miss
from .building.state_labels import as_label
from .graph import UNIT, Graph
from .quantities.journeys import Journey
from .quantities.rewards import Reward
from .symbolic.closed_form import ClosedForm

_MAX_DENSE_STATES = 100
"""A chain with more states than this shows its matrix as a sparse one."""

Initial: TypeAlias = Hashable | Mapping[Any, object] | None
"""A state, or a mapping from states to their probabilities."""


@dataclass(frozen=True, eq=False)
class Start:
    """An initial distribution over several states.

    The chain starts in ``states[k]`` with the chance in row ``entries[k]`` of `table`.
    """

    states: tuple[int, ...]
    entries: tuple[int, ...]
    table: RateTable

    @staticmethod
    def of(chances: Mapping[object, object], index: Callable[[object], int]) -> Start:
        """Read a user's mapping from states to probabilities. `index` gives a state's position."""
        found: dict[int, sp.Expr] = {}
        for label, chance in chances.items():
            if index(label) in found:
                raise InputError(f"initial names the state {brief(label)} twice.")
            found[index(label)] = exact(chance, f"The initial probability of {brief(label)}")
        values = list(found.values())
        total = sp.Add(*values)
        if miss(values, 1, symbols_of(values)) != 0:
            raise InputError(
                f"The initial probabilities sum to {brief(readable(total))}, and must sum to 1."
            )
        if total.is_number:  # rounding may have left it a little off
            values = [value / total for value in values]
        rows = {value: row for row, value in enumerate(dict.fromkeys(values))}
        names = dict.fromkeys(range(len(rows)), "An initial probability")
        return Start(
            tuple(found), tuple(map(rows.__getitem__, values)), FormulaRates(list(rows), names)
        )

    @staticmethod
    def evenly(states: tuple[int, ...]) -> Start:
        """The distribution in which each of these states is equally likely."""
        return Start(states, (0,) * len(states), FormulaRates([sp.Rational(1, len(states))], {}))

    def chances(self) -> dict[int, sp.Expr]:
        """The chance of each state, by its position."""
        return dict(zip(self.states, map(self.table.expression, self.entries), strict=True))

    def substitute(self, values: Mapping[str, sp.Expr]) -> Start:
        """The distribution with some parameters replaced."""
        return replace(self, table=self.table.substitute(values))


@dataclass(frozen=True)
class Wording:
    """The texts with which a model describes itself in reports and messages. All are optional."""

    description: str = ""
    roles: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """For each parameter, the model's arguments in which it appears."""
    measures: Mapping[str, str] = field(default_factory=dict)
    """The meaning of each measure."""
    state: Callable[..., str] | None = None
    """A function that puts a state's label in words. Pickle must be able to find it by name."""
    untimed: str = ""
    """The message that refuses questions about time, if the chain's steps are not the model's time.
    """
    unaveraged: str = ""
    """The end of the message that refuses ``mean_of``, if a mean over π is not a time average."""
    undefined: str = "it divides by zero at these rates"
    """The reason that is given when a measure has no value."""
    lacking: Collection[str] = ()
    """Measures that only similar models have. Using one is an error, and not a new parameter."""


class Reading(Protocol):
    """What a `Dialect` may use of the reader that is collecting a chain's outputs."""

    chain: ChainDefinition
    formulas: dict[str, sp.Expr]

    def parameter(self, name: str) -> sp.Expr | None: ...

    def named_set(self, name: str) -> frozenset[int] | None: ...

    def symbol(self, term: Reward) -> sp.Expr: ...


class Journeys(ABC):
    """The named durations of a model, each of which is a journey through a chain of its own."""

    @abstractmethod
    def journey(self, name: str, chain: ChainDefinition) -> Journey:
        """The journey of one of the `NAMED_DURATIONS`. It is an error if that is not defined."""


class Dialect(ABC):
    """Another language in which a model's outputs may be written, such as PRISM's properties."""

    @abstractmethod
    def recognises(self, text: str) -> bool:
        """Whether the text of an output is written in this language."""

    @abstractmethod
    def read(self, name: str, text: str, what: str, reading: Reading) -> dict[str, sp.Expr]:
        """The formula of each output that the text defines. Messages start with `what`."""


@dataclass(frozen=True, eq=False, repr=False)
class ChainDefinition(DropsCache):
    """A chain's transitions and start, with the measures and sets that its model defines.

    It also implements `MatrixView`, through which reports show the matrix.
    """

    transitions: Transitions
    continuous: bool
    initial: Hashable | Start | None = None
    """The label of the first state, or a distribution."""
    rewards: Mapping[str, Reward] = field(default_factory=dict)
    measures: Mapping[str, sp.Expr] = field(default_factory=dict)
    """Each measure, as a formula of the parameters and of symbols named after the `rewards`."""
    identities: Mapping[str, tuple[sp.Expr, sp.Expr]] = field(default_factory=dict)
    """Pairs of such formulas that must be equal in theory, by the name of the identity."""
    default_measures: tuple[str, ...] = ()
    """The measures that a study gets if it names no outputs. If there are none, it gets π."""
    wording: Wording = field(default_factory=Wording)
    variables: tuple[str, ...] = ()
    """The name of each part of a state's label."""
    sets: Mapping[str, frozenset[int]] = field(default_factory=dict)
    """The model's named sets of states."""
    structures: Mapping[str, tuple[Reward, Reward]] = field(default_factory=dict)
    """PRISM's reward structures by name, each with and without the rewards of its transitions."""
    dialect: Dialect | None = None
    journeys: Journeys | None = None
    """The durations that the model defines by name, such as a customer's wait."""
    has_own_start: bool = True
    """False if the user has put another start in the place of the model's."""
    requirements: tuple[Condition, ...] = ()
    """What the parameters must satisfy, besides making the rates valid."""
    known_digits: float = math.inf
    """A limit on the digits of the measures, if a constant in them has been rounded."""

    @property
    def states(self) -> tuple[Hashable, ...]:
        return self.transitions.states

    @cached_property
    def table(self) -> RateTable:
        """The rates, and after them any initial probabilities."""
        own = self.transitions.table
        return JoinedRates(own, self.initial.table) if isinstance(self.initial, Start) else own

    def starting(self, initial: Initial) -> ChainDefinition:
        """The chain with a user's initial state or distribution, if one is given."""
        if isinstance(initial, Mapping):
            return replace(self, initial=Start.of(initial, self.index), has_own_start=False)
        if initial is None:
            return self
        return replace(self, initial=self.states[self.index(initial)], has_own_start=False)

    @property
    def _starts(self) -> tuple[tuple[int, int], ...]:
        """Each possible first state, with the row of its chance in `table`."""
        if not isinstance(self.initial, Start):
            return () if self.initial is None else ((self.states.index(self.initial), UNIT),)
        rows = (len(self.transitions.table.zeros) + row for row in self.initial.entries)
        return tuple(zip(self.initial.states, rows, strict=True))

    @cached_property
    def graph(self) -> Graph:
        """The transitions between different states whose rates are not always zero."""
        t = self.transitions
        moves = t.sources != t.targets
        ends = t.sources[moves], t.targets[moves], t.entries[moves]
        loops = np.array([t.sources[~moves], t.entries[~moves]])
        whole = Graph(len(t.states), *ends, self._starts, t.states, len(self.table.zeros), loops)
        return whole.without(self.table.zeros)

    @property
    def move_count(self) -> int:
        return len(self.graph.sources)

    def substitute(self, values: Mapping[str, sp.Expr]) -> ChainDefinition:
        """The chain with some parameters replaced."""
        table, initial = self.transitions.table.substitute(values), self.initial
        result = replace(
            self,
            initial=initial.substitute(values) if isinstance(initial, Start) else initial,
            transitions=replace(self.transitions, table=table),
            rewards={name: reward.substitute(values) for name, reward in self.rewards.items()},
            measures={name: substitute(formula, values) for name, formula in self.measures.items()},
            requirements=tuple(
                replace(c, expression=substitute(c.expression, values)) for c in self.requirements
            ),
            identities={
                name: (substitute(left, values), substitute(right, values))
                for name, (left, right) in self.identities.items()
            },
        )
        # If no rate has vanished the graph is the same one, and its compiled solver still serves.
        vars(result)["graph"] = self.graph.without(result.table.zeros)
        return result

    # Closed forms

    @cached_property
    def closed_form(self) -> ClosedForm:
        """The closed form of π, derived once for all the outputs that read it."""
        return ClosedForm(self.graph, self.table)

    @cached_property
    def derived_forms(self) -> dict[tuple[object, ...], ClosedForm]:
        """A cache of the closed forms of derived chains, keyed by their graphs and extra rates."""
        return {}

    # Finding a state

    @cached_property
    def positions(self) -> dict[Hashable, int]:
        return {label: i for i, label in enumerate(self.states)}

    @cached_property
    def _positions_by_text(self) -> dict[str, int]:
        texts = [label_text(label) for label in self.states]
        # A formula's curly quotes and dashes have been made plain by the time it names a state.
        plain = {normal_text(plain_characters(text)): i for i, text in enumerate(texts)}
        return plain | {normal_text(text): i for i, text in enumerate(texts)}

    def index(self, state: object) -> int:
        """The position of a state, given by its label or by the text of its label."""
        label = as_label(state)
        if label in self.positions:
            return self.positions[label]
        text, known = normal_text(label_text(label)), self._positions_by_text
        for spelling in (text, text.removeprefix("(").removesuffix(")")):
            if spelling in known:
                return known[spelling]
        word = text if any(map(str.isalpha, text)) else ""  # a number does not misspell another
        raise UnknownNameError(f"The chain has no state {brief(text)}.{suggestion(word, known)}")

    # The matrix

    @cached_property
    def matrix(self) -> sp.ImmutableMatrix:
        rows: list[dict[int, sp.Expr]] = [{} for _ in self.states]
        for i, j, rate in self.transitions.formulas():
            rows[i][j] = rate
        for i, row in enumerate(rows):
            row[i] = self._diagonal(i, row)
        cells = {(i, j): value for i, row in enumerate(rows) for j, value in row.items()}
        matrix = sp.ImmutableSparseMatrix(len(rows), len(rows), cells)
        return matrix if len(rows) > _MAX_DENSE_STATES else sp.ImmutableMatrix(matrix)

    def _diagonal(self, i: int, row: Mapping[int, sp.Expr]) -> sp.Expr:
        """The diagonal entry of a row.

        A DTMC's is shown as it was written, unless rounding made the row miss its sum.
        """
        others = sp.Add(*(value for j, value in row.items() if j != i))
        if self.continuous:
            return -others
        given, rest = row.get(i, sp.S.Zero), 1 - others
        if rest.is_Rational:
            return rest
        if self.table.is_exact or not (given - rest).is_polynomial():
            return given
        return given if sp.expand(given - rest) == 0 else rest

    def abbreviated(self) -> tuple[sp.MatrixBase, str]:
        abbreviations = self.table.abbreviations()
        if abbreviations is None:
            return self.matrix, ""
        names, legend = abbreviations
        matrix = sp.zeros(len(self.states))
        for i, j, row in self.transitions.rows():
            matrix[i, j] = fresh_symbol(names[row], self.table.symbols)
        return matrix, legend

    def ladder(self) -> Ladder | None:
        """The chain by level and phase, if it runs in continuous time and has a level n."""
        if not self.continuous or "n" not in self.variables or len(self.variables) > 2:
            return None
        at = self.variables.index("n")
        labels = self.states if len(self.variables) == 2 else [(n, None) for n in self.states]
        pairs = [(label[at], label[1 - at]) for label in cast("list[tuple[Any, Any]]", labels)]
        # The level with the most phases is the best guide to their order.
        by_level = sorted(pairs, key=lambda pair: -pair[0])
        widest = Counter(n for n, _ in by_level).most_common(1)[0][0]
        phases = dict.fromkeys(j for _, j in sorted(by_level, key=lambda pair: pair[0] != widest))
        rows = {phase: row for row, phase in enumerate(phases)}
        cells = [(n, rows[phase]) for n, phase in pairs]
        moves = {
            (cells[i], cells[j]): rate
            for i, j, rate in sorted(self.transitions.formulas(), key=lambda move: move[:2])
            if i != j and rate != 0
        }
        levels = list(map(sp.Integer, range(by_level[0][0] + 1)))
        return Ladder(levels, list(phases), self.variables, cells, moves)

    def __repr__(self) -> str:
        parameters = f"; parameters {', '.join(self.table.symbols)}" if self.table.symbols else ""
        return f"<{'CTMC' if self.continuous else 'DTMC'}: {len(self.states):,} states{parameters}>"
