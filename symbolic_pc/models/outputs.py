"""The interface through which an expansion or a check uses a model.

`Outputs` are named functions of named parameters. Besides evaluating them, a model says where they
are defined, what they cost, and how `verify` can check them. In a check, the *fast results* are
those of the ordinary computation, and the *true values* are the more precise ones that they are
held against.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import ClassVar

import numpy as np
import sympy as sp

from ..arithmetic.kinds import DOUBLE, Arithmetic
from ..arithmetic.precise import Array
from ..core.pickling import DropsCache
from ..formulas.arranging import Group, Written
from ..formulas.conditions import Condition
from ..formulas.general import needs_real_law
from ..formulas.points import Points
from ..formulas.program import Program, Recorder
from ..formulas.symbols import symbols_of
from ..laws.base import Law
from .equations import Equations

PRECISE_SLOWDOWN = 200
"""How many times longer an operation takes in precise numbers than in an array of doubles."""
COST_PER_FORMULA = 10
"""The number of operations that is assumed for a typical output's own formula."""
_MIDDLE, _ENDS = 0.47, (0.013, 0.991)
"""The quantiles of each law that make up `Outputs.typical_points`. They avoid the places where
symmetric laws make a formula 0, or 0/0.
"""


@dataclass(frozen=True)
class Trial:
    """Where and how far to compare a model's fast results with independent ones."""

    points: Points
    """The few points at which to compare, in doubles."""
    arithmetic: Arithmetic
    """The arithmetic in which the fast results were computed."""
    fast_digits: int
    """The most digits that the fast results could have."""
    digits: int
    """The digits that were asked of the true values."""


@dataclass(frozen=True)
class Comparison:
    """The result of comparing one step of a model's evaluation with an independent route."""

    name: str
    detail: str
    """What was compared with what."""
    correct: float
    """The number of digits on which the step and the independent route agree."""
    known: float
    """The digits to which the independent route is itself established."""
    fast_error: float
    """The relative error that this step passes on to the fast results."""
    before_solving: bool = False
    """Whether the step makes the model's rates, rather than solves for its outputs."""
    supports: float = math.inf
    """The most digits that the true values can claim, if they too rely on this step."""
    shortfall: str = ""
    """The clause that tells the user why the true values are limited to `supports` digits."""
    enough: float = math.inf
    """The digits with which the step passes, if the comparison looks only for gross faults."""


@dataclass(frozen=True)
class Remark:
    """An extra section that `derive` prints about a model or its outputs."""

    title: str = ""
    lines: Mapping[str, Written] = field(default_factory=dict)
    note: str = ""
    data: Mapping[str, object] = field(default_factory=dict)
    """Entries to add to the JSON report. Formulas may lie at any depth in their values."""


@dataclass(frozen=True)
class Declined:
    """A model's answer when it cannot supply a check. `verify` passes the reason on to the user."""

    reason: str
    """Why the check cannot be made, as a clause with no capital and no full stop."""


def unbounded_ranges(outputs: int) -> Array:
    """The `Outputs.ranges` of outputs of which nothing is known."""
    return np.tile([[-np.inf], [np.inf]], outputs)


class Outputs(DropsCache, ABC):
    """Named functions of named parameters, ready for `expand` and the rest.

    A chain's `stationary`, `measures` and `outputs` are of this type, and so is a study's
    `outputs`.

    Attributes
    ----------
    names : tuple of str
        The outputs, in order.
    parameters : tuple of str
        The parameters on which they depend, sorted.

    Notes
    -----
    Any other attribute serves the package itself and the authors of new models, and may change.

    Examples
    --------
    >>> outputs = spc.load_study("ishigami").outputs
    >>> outputs.parameters
    ('x1', 'x2', 'x3')
    """

    names: tuple[str, ...]
    parameters: tuple[str, ...]

    is_solved: ClassVar[bool] = False
    """Whether each value takes a numerical solver, so that high precision is expensive."""
    is_opaque: ClassVar[bool] = False
    """Whether nothing is known of the outputs but their values: not even their cost."""

    setting: Mapping[str, Law | sp.Expr] = {}
    """The law or the value of each parameter, if these are the outputs of a study."""

    derived: Mapping[str, sp.Expr] = {}
    """A study's parameters that are formulas of others, and are already written into the model."""

    general_laws: tuple[str, ...] = ()
    """The names of the `General` laws on which the outputs are known to rest."""

    def require_real_laws(self) -> None:
        """Refuse to go on to numbers if the outputs rest on a general law."""
        if self.general_laws:
            raise needs_real_law(self.general_laws)

    @cached_property
    def typical_points(self) -> dict[str, Array]:
        """Where a study's closed forms are likely to be evaluated, as far as that is known.

        The first point is in the middle of the laws, and the others at their corners.
        """
        laws = {name: x for name, x in self.setting.items() if isinstance(x, Law)}
        count = len(laws)
        corners = product(_ENDS, repeat=count) if count <= 3 else ([p] * count for p in _ENDS)
        chances = np.array([[_MIDDLE] * count, *(corners if laws else ())])
        found = {n: np.asarray(laws[n].quantile(p)) for n, p in zip(laws, chances.T, strict=True)}
        fixed = {name: x for name, x in self.setting.items() if not isinstance(x, Law)}
        return found | {name: np.full(len(chances), float(x)) for name, x in fixed.items()}

    @abstractmethod
    def evaluate(self, points: Points) -> Array:
        """The outputs, with shape (outputs, points), in the points' arithmetic."""

    def prepare(self, executor: Executor | None) -> None:
        """Do once, on the executor, what each worker would otherwise do for its first block."""

    @abstractmethod
    def substitute(self, values: Mapping[str, sp.Expr]) -> Outputs:
        """The same outputs, with some parameters replaced exactly."""

    @abstractmethod
    def closed_forms(self) -> dict[str, sp.Expr]:
        """The outputs as formulas of the parameters."""

    def program(self) -> Program:
        """The outputs as a list of sympy assignments, which `sympy.lambdify` can compile.

        For a chain it is the reduction of its states. That stays short where the closed forms would
        be enormous, and it never subtracts, so it keeps tiny probabilities in plain doubles.

        Returns
        -------
        Program
            The parameters, the assignments in order, and an expression for each output.

        Raises
        ------
        NoClosedFormError
            For a Python function, or an output that asks for the state of a chain at a time.
        LimitError
            If the program would be too long.

        Examples
        --------
        >>> program = spc.CTMC([["-a", "a"], ["b", "-b"]]).stationary().program()
        >>> results = list(program.results.values())
        >>> f = sp.lambdify(program.parameters, results, cse=lambda r: (program.assignments, r))
        >>> f(1, 3)
        [0.75, 0.25]
        """
        forms = self.closed_forms()
        known = symbols_of(forms.values())
        return Recorder({n: known.get(n, sp.Symbol(n)) for n in self.parameters}).finished(forms)

    def abbreviated(self) -> dict[str, Written]:
        """The closed forms, with names for earlier outputs and for any known long parts."""
        return {name: Written(formula) for name, formula in self.closed_forms().items()}

    def groups(self) -> set[Group]:
        """What a reader would like to see: the model's differences such as 1 − c, and its loads."""
        return set()

    def remarks(self) -> list[Remark]:
        """Remarks that say where the closed forms hold, if they do not hold everywhere."""
        return []

    def assumptions(self, may_be_zero: Callable[[sp.Expr], bool]) -> list[Condition]:
        """Formulas that `closed_forms` and `equations` take to be nonzero, but that may be zero.

        `may_be_zero` tells which formulas the inputs can make zero. The list is empty if the closed
        forms hold even when all of those are zero.
        """
        return []

    @property
    def meanings(self) -> tuple[str, ...]:
        """A description of each output in words, which is blank if there is none."""
        return ("",) * len(self.names)

    # Where the outputs are defined and smooth

    @abstractmethod
    def conditions(self) -> Iterable[Condition]:
        """The conditions that the parameters must satisfy for the outputs to be defined."""

    @abstractmethod
    def kinks(self) -> set[sp.Expr]:
        """Formulas whose zeros are where the outputs are known not to be smooth."""

    def own_conditions(self, name: str) -> Iterable[Condition]:
        """The `conditions` that one output needs, and that the other outputs might not."""
        return ()

    def only(self, names: Sequence[str]) -> Outputs:
        """Just the named outputs. It is called only if the outputs' `own_conditions` differ."""
        raise NotImplementedError

    def inner_conditions(self) -> tuple[list[Condition], Outputs] | None:
        """Conditions on values that the model itself computes, with outputs that evaluate them."""
        return None

    def peaks(self) -> set[sp.Expr]:
        """Formulas whose zeros are where the outputs may have a narrow peak."""
        return set()

    def polynomial_degrees(self, name: str) -> Array | None:
        """Each output's degree in a parameter, or None if that is unknown.

        The degree is infinite for an output that is not a polynomial in the parameter.
        """
        return None

    def ranges(self) -> Array:
        """Bounds that each output keeps whatever the parameters, with shape (2, outputs)."""
        return unbounded_ranges(len(self.names))

    def why_infinite(self, output: int, point: Points) -> str:
        """A clause that completes "It is infinite, because", or blank if the reason is unknown."""
        return ""

    def name_of(self, row: int) -> str:
        """The name of one output, found without building all the names of a long chain."""
        return self.names[row]

    def are_nonzero(self, rows: Array, point: Points) -> Array | None:
        """Flag which of some outputs are nonzero at a point, or give None if that takes solving."""
        return None

    # Accuracy and cost

    def rounding_scale(self, point: Points) -> Array | float:
        """The size of terms that cancel in each output, by which rounding noise is judged."""
        return 0.0

    @property
    def roundings(self) -> int:
        """How many rounding errors may add up in a value, or 0 if no more than in a formula."""
        return 0

    @abstractmethod
    def cost(self, arithmetic: Arithmetic = DOUBLE, at: Points | None = None) -> int:
        """Roughly the operations that one point takes in an arithmetic. All limits rest on this.

        Some work depends on the parameters' values, as with a long time or a formula that cancels.
        It is counted only if typical points are given, in doubles.
        """

    # Checking. A model supplies each of these, or says why it cannot.

    @abstractmethod
    def reference(self) -> Outputs | Declined:
        """The same outputs, with their precise values found by an independent route."""

    @abstractmethod
    def equations(self) -> Equations | Declined:
        """The outputs in the form that a proof needs."""

    @abstractmethod
    def comparisons(self, trial: Trial) -> Iterable[Comparison] | Declined:
        """Compare each step of evaluation with an independent route, at working precision."""

    def in_doubles(self) -> Outputs | None:
        """A fallback for outputs that may fail in high precision, or None if they need none.

        The fallback accepts precise points, but computes in doubles.
        """
        return None
