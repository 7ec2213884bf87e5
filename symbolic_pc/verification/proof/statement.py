"""The input of a proof: the model as equations, and what is to be proved of it.

The values of a discrete input, its *atoms*, are substituted exactly. Each combination of atoms
gives one *case*, which is a set of equations in the inputs that have densities.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import sympy as sp
from flint import arb

from ...arithmetic.balls import Ball
from ...core.errors import SymbolicPCError
from ...laws import Law
from ...models.choices import with_choices
from ...models.equations import Equations, Unprovable
from ...models.outputs import Declined, Outputs
from ...models.problem import Problem
from ..statistics import Request
from .cuts import Cut
from .evaluation import operations_in

MAX_INPUTS = 4
"""The most inputs with densities. The points of a tensor grid grow exponentially with them."""
_MAX_CASES = 2000
"""The most combinations of atoms. Each one is derived and bounded separately."""


@dataclass(frozen=True, eq=False)
class Statement:
    """A model as equations, one set for each case. The last discrete input changes fastest."""

    cases: tuple[Equations, ...]
    models: tuple[Outputs, ...]
    """For each case, the outputs from which its equations were taken."""
    continuous: dict[str, Law]
    discrete: dict[str, Law]

    @cached_property
    def operations(self) -> int:
        """The number of operations that it takes to evaluate every case at one point."""
        return sum(map(operations_in, self.cases))

    @cached_property
    def used(self) -> set[str]:
        """The names of the symbols that appear in the formulas."""
        formulas = {formula for case in self.cases for formula in case.formulas()}
        return {symbol.name for formula in formulas for symbol in formula.free_symbols}


@dataclass(frozen=True)
class Task:
    """A statement, the statistics wanted of it, and the resources that every attempt may use."""

    statement: Statement
    inputs: tuple[str, ...]
    origins: dict[str, sp.Expr | None]
    """For each input, c if it is expanded in log(x − c), and otherwise None."""
    cuts: Sequence[Cut]
    request: Request
    most_points: int
    executor: Executor | None

    def degree(self, name: str) -> int:
        return self.request.degrees[self.inputs.index(name)]

    def norm(self, name: str) -> Ball:
        """A bound on the norms of an input's polynomials, under its law as it is cut."""
        return sum((cut.odds for cut in self.cuts if cut.name == name), arb(1)).sqrt()


def equations_of(outputs: Outputs) -> Equations:
    """The equations that define the outputs. Raises Unprovable if the model gives none."""
    try:
        equations = outputs.equations()
    except SymbolicPCError as error:
        sentence = str(error).split(". ")[0].partition(":")[0].rstrip(".")
        raise Unprovable(sentence[0].lower() + sentence[1:]) from None
    if isinstance(equations, Declined):
        raise Unprovable(equations.reason)
    if any(formula.has(sp.Integral) for formula in set(equations.formulas())):
        raise Unprovable("the model's rates are integrals with no closed form")
    return equations


def statement_of(problem: Problem) -> Statement:
    """Write a problem as cases. Raises Unprovable if it has no equations, or too many inputs."""
    atoms = {name: law.atoms[0] for name, law in problem.laws.items() if law.atoms is not None}
    continuous = {name: law for name, law in problem.laws.items() if name not in atoms}
    if len(continuous) > MAX_INPUTS:
        raise Unprovable(f"there are more than {MAX_INPUTS} inputs, and the model is no polynomial")
    if math.prod(map(len, atoms.values())) > _MAX_CASES:
        raise Unprovable(f"the inputs' values have more than {_MAX_CASES:,} combinations")
    combinations = (dict(zip(atoms, values, strict=True)) for values in product(*atoms.values()))
    models = tuple(problem.outputs.substitute(at) if at else problem.outputs for at in combinations)
    cases = tuple(equations_of(outputs).rewritten(with_choices) for outputs in models)
    return Statement(cases, models, continuous, {name: problem.laws[name] for name in atoms})
