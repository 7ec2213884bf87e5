"""The settings of an expansion: checking them, and filling in what the user left open."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias, get_args

import numpy as np

from ..arithmetic.precise import checked_digits
from ..core.arguments import Seed, whole_number
from ..core.errors import InputError
from ..core.messages import brief, listing, suggestion
from ..formulas.symbols import ByName, by_name
from ..laws import Law
from ..laws.logarithm import Basis
from ..models.problem import Problem
from ..polynomials.atoms import atom_count
from ..polynomials.axis import MAX_NODES
from ..polynomials.basis import basis_indices
from .sparse import count_points

Method: TypeAlias = Literal["tensor", "sparse", "regression", "lars"]
Nodes: TypeAlias = int | Sequence[int] | ByName[int]

METHODS: tuple[Method, ...] = get_args(Method)
_REGRESSIONS = "regression", "lars"
FEW_INPUTS = 4
"""With up to this many inputs, a tensor grid can be refined far within a second."""
DEFAULT_BUDGET = 1_000_000
AUTOMATIC_WORK = 40_000_000
"""The operations that a polynomial gets when the user gives neither a degree nor a tolerance."""
_AUTOMATIC_BUDGETS = 300, 50_000
"""The fewest and the most evaluations that it then gets, whatever the model's cost."""
_SMALL_GRID = 3000
"""A tensor grid of this many points is too cheap to be worth avoiding."""


@dataclass(frozen=True)
class Settings:
    """The arguments of `expand`, which says what they mean."""

    degree: int | None = None
    nodes: Nodes | None = None
    tolerance: float | None = None
    method: Method | None = None
    digits: int | None = None
    max_evaluations: int | None = None
    rng: Seed = None
    basis: Basis = "standard"
    may_be_sparse: bool = False
    """Whether a regression on data is free to become "lars"."""

    @property
    def is_automatic(self) -> bool:
        """Whether the user gave neither a degree nor a tolerance."""
        return self.degree is None and self.tolerance is None

    def checked(self, has_data: bool) -> Settings:
        """Refuse bad settings. The result has ints for whole numbers, and any implied method."""
        degree, digits, budget = self.degree, self.digits, self.max_evaluations
        if degree is not None:
            degree = whole_number(degree, "degree", 0, MAX_NODES - 1)
        if digits is not None:
            digits = checked_digits(digits)
        if budget is not None:
            budget = whole_number(budget, "max_evaluations", 1)
        if self.basis not in get_args(Basis):
            advice = suggestion(self.basis, get_args(Basis))
            raise InputError(f"basis is {brief(repr(self.basis))}.{advice}")
        self._check_accuracy()
        method = self._implied_method(has_data)
        is_free = has_data and self.method is None and degree is None
        return replace(
            self,
            degree=degree,
            digits=digits,
            max_evaluations=budget,
            method=method,
            may_be_sparse=is_free,
        )

    def _check_accuracy(self) -> None:
        if self.tolerance is not None:
            given: object = self.tolerance
            if not isinstance(given, numbers.Real) or not 1e-100 <= float(given) < 1:
                raise InputError(
                    f"tolerance must be a number from 1e-100 to below 1; got {brief(repr(given))}."
                )
            if self.degree is not None or self.nodes is not None:
                raise InputError(
                    "tolerance takes the place of degree and nodes. Give it, or them, but not both."
                )
        if self.nodes is not None and self.degree is None:
            raise InputError("nodes needs a degree. Give both, or a tolerance in place of both.")

    def _implied_method(self, has_data: bool) -> Method | None:
        method = self.method
        if method is not None and method not in METHODS:
            raise InputError(f"method is {brief(repr(method))}.{suggestion(method, METHODS)}")
        if has_data:
            if method not in (None, *_REGRESSIONS):
                raise InputError(f'points needs method = "regression" or "lars", not "{method}".')
            method = method or "regression"
        if self.nodes is not None and method not in (None, "tensor"):
            raise InputError(
                f'nodes belongs to method = "tensor"; "{method}" chooses its own points.'
            )
        if self.digits is not None and method in _REGRESSIONS:
            raise InputError(
                'digits needs method = "tensor" or "sparse"; regression works in double precision.'
            )
        exact_projection = self.digits is not None and self.degree is not None
        return method or ("tensor" if self.nodes is not None or exact_projection else None)

    def completed(self, problem: Problem) -> Settings:
        """These settings with defaults for the method, the budget, and a missing tolerance."""
        inputs, budget, tolerance = len(problem.laws), DEFAULT_BUDGET, self.tolerance
        if inputs == 0:
            return Settings(0, None, None, "tensor", self.digits, budget)
        if self.is_automatic:
            least, most = _AUTOMATIC_BUDGETS
            budget = min(max(AUTOMATIC_WORK // problem.cost, least), most)
            tolerance = 1e-6 if inputs <= FEW_INPUTS else 1e-3
        return replace(
            self,
            tolerance=None if tolerance is None else float(tolerance),
            method=self.method or _cheapest(list(problem.laws.values()), self.degree, budget),
            max_evaluations=self.max_evaluations or budget,
        )


def _cheapest(laws: Sequence[Law], degree: int | None, budget: int) -> Method:
    """The default method: a tensor grid, unless a sparse one is much cheaper.

    A tensor grid is preferred because it aliases less and shows its own error.
    """
    inputs = sum(law.atoms is None for law in laws)
    combinations = math.prod(atom_count(law) or 1 for law in laws)
    if degree is None:
        few = inputs <= FEW_INPUTS and (
            len(laws) <= FEW_INPUTS or combinations * 4**inputs <= budget
        )
        return "tensor" if few else "sparse"
    basis_indices(laws, degree)  # refuses too many terms
    affordable = max(_SMALL_GRID, 2 * count_points(len(laws), degree))
    return "tensor" if combinations * (degree + 3) ** inputs <= affordable else "sparse"


def node_counts(nodes: Nodes, laws: Mapping[str, Law], degree: int) -> list[int]:
    """The user's `nodes`, as a count for each uncertain input."""
    names = list(laws)
    given: Sequence[object]
    if isinstance(nodes, Mapping):
        named = by_name(nodes, "nodes")
        unknown = [name for name in named if name not in names]
        if unknown:
            raise InputError(
                f"nodes names '{unknown[0]}', which is not an uncertain input."
                f"{suggestion(unknown[0], names)}"
            )
        given = [named[name] for name in names if name in named]
    else:
        given = (
            list(nodes) if isinstance(nodes, list | tuple | np.ndarray) else [nodes] * len(names)
        )
    if len(given) != len(names):
        raise InputError(
            f"nodes has {len(given)} counts, but needs one for each uncertain input: "
            f"{listing(names)}."
        )
    counts = [whole_number(count, "nodes", 1, MAX_NODES) for count in given]
    for name, count in zip(names, counts, strict=True):
        if count <= degree and laws[name].atoms is None:
            raise InputError(
                f"Degree {degree} needs at least {degree + 1} nodes for each input, but '{name}' "
                f"has {count}. Add nodes or lower the degree."
            )
    return counts
