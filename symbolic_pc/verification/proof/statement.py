"""A problem as the proof takes it: one *case* of equations for each combination of atoms.

A discrete input's values are substituted exactly, so each case has only the inputs with densities.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import sympy as sp

from ...core.errors import SymbolicPCError
from ...laws import Law
from ...models.choices import with_choices
from ...models.equations import Equations
from ...models.outputs import Declined, Outputs
from ...models.problem import Problem
from .errors import Unprovable
from .evaluation import operations_in

MAX_INPUTS = 4
_MAX_CASES = 2000


@dataclass(frozen=True, eq=False)
class Statement:
    """The cases run through the combinations with the last discrete input changing fastest."""

    cases: tuple[Equations, ...]
    models: tuple[Outputs, ...]
    """The outputs of which each case has the equations."""
    continuous: dict[str, Law]
    discrete: dict[str, Law]

    @cached_property
    def operations(self) -> int:
        """Those of evaluating every case at one point."""
        return sum(map(operations_in, self.cases))

    @cached_property
    def used(self) -> set[str]:
        """The names in the formulas."""
        formulas = {formula for case in self.cases for formula in case.formulas()}
        return {symbol.name for formula in formulas for symbol in formula.free_symbols}


def equations_of(outputs: Outputs) -> Equations:
    """Raises Unprovable if there are none."""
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
    """Raises Unprovable if the model has no equations, or too many inputs."""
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
