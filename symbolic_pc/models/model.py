"""The interface through which a study and a report use a model.

A *model* is something of which outputs can be defined, such as a chain. It need not have finitely
many states. Everything numerical goes through the `Outputs` that it returns.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import sympy as sp

from ..formulas.grammar import Scope
from .outputs import Outputs, Remark


class MatrixView(Protocol):
    """A finite model's matrix, for display. Nothing is built until it is asked for."""

    @property
    def states(self) -> Sequence[Hashable]: ...

    @property
    def continuous(self) -> bool:
        """Whether the matrix is a generator, rather than one of probabilities."""

    @property
    def move_count(self) -> int:
        """The number of transitions between different states."""

    @property
    def matrix(self) -> sp.ImmutableMatrix: ...

    def abbreviated(self) -> tuple[sp.MatrixBase, str]:
        """The matrix as a textbook would show it, and text that explains any abbreviations."""


Cell: TypeAlias = tuple[int, int]
"""A state of a `Ladder`, as the positions of its level and its phase."""


@dataclass(frozen=True)
class Ladder:
    """A queue's states and moves by level and phase, for its transition diagram."""

    levels: Sequence[sp.Expr]
    """In rising order. They may be formulas, such as N − 1."""
    phases: Sequence[Hashable]
    variables: tuple[str, ...]
    """The parts of a state's label: "n" for the level, and any other name for the phase."""
    states: Sequence[Cell]
    moves: Mapping[tuple[Cell, Cell], sp.Expr]
    """The rate from one state to another."""
    unseen: Collection[int] = ()
    """The positions of levels that stand for any number of others, and must be drawn as dots."""


@dataclass(frozen=True)
class FormulaSequence:
    """A numbered sequence of formulas from which a model is built, such as a queue's a_0, a_1, …"""

    key: str
    """The key under which the sequence appears in JSON."""
    title: str
    letter: str
    terms: Sequence[sp.Expr]
    index: sp.Symbol
    general: sp.Expr | None
    """The general term as a formula in `index`, or None if there is none that is fit to show."""


class Model(ABC):
    """A system of which outputs can be defined. Every `Chain` is one.

    Attributes
    ----------
    description : str
        What the model is, in a sentence or two.

    Notes
    -----
    Any other attribute serves the package itself and the authors of new models, and may change.

    Examples
    --------
    >>> spc.load_study("machine").model.description
    'A continuous-time Markov chain with 3 states; pi[state] is a long-run probability.'
    """

    @property
    @abstractmethod
    def description(self) -> str:
        """What the model is, in a sentence or two."""

    @abstractmethod
    def default_outputs(self) -> Outputs:
        """The outputs of a study that names none."""

    @abstractmethod
    def read_outputs(
        self, definitions: Mapping[str, object], sets: Mapping[str, object], scope: Scope
    ) -> Outputs:
        """Read a study's outputs from their definitions, which may use `sets` and `scope`."""

    def parameter_roles(self) -> Mapping[str, Sequence[str]]:
        """For each parameter, the names of the model's arguments in which it appears."""
        return {}

    def matrix_view(self) -> MatrixView | None:
        """The states and the matrix, or None if there are not finitely many states."""
        return None

    def ladder(self) -> Ladder | None:
        """The states and moves by level and phase, or None if the model is not such a queue."""
        return None

    def remarks(self) -> list[Remark]:
        """Formulas worth showing after the outputs, such as a generating function."""
        return []

    def ingredients(self, taken: Collection[str]) -> Sequence[FormulaSequence]:
        """Formulas worth showing before the outputs. Their symbols avoid the `taken` names."""
        return ()
