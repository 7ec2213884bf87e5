"""What a model supplies so that formulas of its states can serve as outputs.

An output is a formula of the parameters and of *terms*. A term is a number that the model must be
solved for, such as the probability of a set or a mean reward. A *solver* holds the terms of some
outputs, and finds them as numbers, as closed forms, and by an independent route. Everything else
about outputs is the same for every model, and is in `mapping` and `evaluating`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from typing import ClassVar, NamedTuple, TypeAlias

import sympy as sp

from ...arithmetic.kinds import Arithmetic
from ...arithmetic.precise import Array
from ...core.pickling import DropsCache
from ...formulas.arranging import Written, differences_in
from ...formulas.conditions import Condition
from ...formulas.points import Points
from ...formulas.program import Program, Recorder
from ...models.equations import Equations
from ...models.outputs import Comparison, Declined, Outputs, Remark, Trial

Definition: TypeAlias = sp.Expr | int
"""A formula, or the position of a state whose long-run probability is meant. That is faster."""


class Solved(NamedTuple):
    """A solver's terms at some points."""

    values: dict[str, Array]
    sizes: dict[str, Array]
    """For each term in doubles, the sum of the magnitudes of its parts."""
    probabilities: Array | None = None
    """All of π, if any output is defined by a position in it."""


class Solver(DropsCache, ABC):
    """Methods that share a name with one of `Outputs` give the terms' part of its answer."""

    terms: Mapping[str, object]
    """By the names of their symbols."""
    symbols: Mapping[str, sp.Symbol]
    """The one symbol for each parameter of the model and its terms."""
    error: ClassVar[float]
    """The relative error that solving in doubles typically leaves in a term."""
    roundings = 0
    may_be_infinite = False
    """Whether an infinite term can be an answer, and not a division by zero."""

    @abstractmethod
    def only(self, names: Iterable[str], probabilities: bool = False) -> Solver:
        """With just those of the names that are terms, and with all of π if that is asked for."""

    @abstractmethod
    def substitute(self, values: Mapping[str, sp.Expr]) -> Solver: ...

    # Numbers

    @abstractmethod
    def solve(self, points: Points, by_reference: bool) -> Solved:
        """With `by_reference`, precise values come by the independent route."""

    @property
    @abstractmethod
    def block_size(self) -> int:
        """The most points to solve at once."""

    @abstractmethod
    def cost(self, arithmetic: Arithmetic, at: Points | None) -> int: ...

    @abstractmethod
    def ranges(self) -> dict[str, tuple[float, float]]:
        """Bounds that each term keeps whatever the parameters."""

    def without_differences(self, formulas: list[sp.Expr]) -> tuple[Solver, list[sp.Expr]]:
        """Formulas with the same values that cancel less, and a solver for their terms."""
        return self, formulas

    def why_infinite(self, point: Points) -> str:
        return ""

    def recurrent_states(self, point: Points) -> Array:
        """The positions in π that are not zero at a point."""
        raise NotImplementedError

    def state_in_words(self, position: int) -> str:
        return ""

    # Formulas

    @abstractmethod
    def closed_form(self, definition: Definition) -> sp.Expr: ...

    def abbreviated(self, definition: Definition, closed_form: sp.Expr) -> Written:
        return Written(closed_form)

    def check_formulas(self, count: int) -> None:
        """Refuse to derive so many outputs together, if they would be too long."""

    @property
    def is_short(self) -> bool:
        """Whether the closed forms are fit to show in a notebook without being asked for."""
        return True

    def record(self, definitions: Mapping[str, Definition], recorder: Recorder) -> Program:
        """The outputs as a program. This one has their closed forms for its results."""
        return recorder.finished({name: self.closed_form(d) for name, d in definitions.items()})

    @abstractmethod
    def formulas(self) -> Iterable[sp.Expr]:
        """Those that are compiled to evaluate the rates and the weights."""

    def groups(self) -> set[sp.Expr]:
        return differences_in(self.formulas())

    def remarks(self, outputs: Outputs) -> list[Remark]:
        return []

    @abstractmethod
    def assumptions(self, may_be_zero: Callable[[sp.Expr], bool]) -> list[Condition]: ...

    # Where the terms are defined and smooth

    @abstractmethod
    def conditions(self) -> Iterable[Condition]: ...

    def own_conditions(self, names: Iterable[str]) -> Iterable[Condition]:
        """The conditions that are due to some of the terms, and not to the model itself."""
        return ()

    @abstractmethod
    def kinks(self) -> set[sp.Expr]: ...

    # Checking

    @abstractmethod
    def equations(self, definitions: Iterable[Definition]) -> Equations | Declined: ...

    @abstractmethod
    def comparisons(
        self, definitions: Mapping[str, Definition], trial: Trial, by_reference: bool
    ) -> Iterable[Comparison]: ...
