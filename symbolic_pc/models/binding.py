"""Turning the `outputs` and `inputs` that a user gives into a checked `Problem`."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeAlias

import sympy as sp

from ..core.errors import InputError
from ..core.messages import brief, listing
from ..formulas.conditions import Condition, domain_of
from ..formulas.exact import FormulaLike, exact
from ..formulas.symbols import ByName, by_name, require, substitute, symbols_of
from ..laws import General, Law
from ..laws.registry import LawLike, as_law, is_law
from .calling import call_for
from .domain_search import find_domain
from .formula_outputs import FormulaOutputs
from .function import FunctionOutputs
from .model import Model
from .outputs import Outputs
from .problem import Problem

OutputsLike: TypeAlias = (
    Outputs | FormulaLike | ByName[FormulaLike] | Sequence[FormulaLike] | Callable[..., object]
)
"""A chain's outputs, one formula or several, or a function of the inputs."""
Inputs: TypeAlias = ByName[LawLike | FormulaLike]
"""A law, a number or a formula for each parameter."""


def bind(outputs: object, inputs: Inputs, *, needs_variance: bool = True) -> Problem:
    """Make a problem, checking that the inputs cover the parameters and stay in their domain.

    With `needs_variance`, a pole at the end of a law is refused if it makes the variance infinite.
    """
    laws, fixed = split_inputs(inputs)
    bound = as_outputs(outputs, inputs)
    bound.require_real_laws()
    require(bound.parameters, by_name(inputs), "law or value")
    definitions = {**bound.derived, **{n: fixed[n] for n in bound.parameters if n in fixed}}
    if fixed.keys() & set(bound.parameters):
        bound = bound.substitute(fixed)
    in_laws = [name for law in laws.values() for name in law.symbols]
    require([*bound.parameters, *in_laws], laws, "law or value")
    for law in laws.values():
        law.require_numbers()
    if isinstance(bound, FunctionOutputs) and not isinstance(outputs, Outputs):
        bound = bound.for_laws(laws)
    domain = find_domain(bound, laws, needs_variance)
    # A parameter such as r = sqrt(x) must be real, even if the model only has r².
    check_signs((c for name, f in definitions.items() for c in domain_of(f, f"'{name}'")), laws)
    return Problem(bound, laws, domain, fixed)


class _Signs(FormulaOutputs):
    """A model with conditions but no outputs, through which `find_domain` can check them alone."""

    def __init__(self, conditions: list[Condition]) -> None:
        super().__init__({})
        self._conditions = conditions

    def conditions(self) -> list[Condition]:
        return self._conditions


def check_signs(conditions: Iterable[Condition], laws: Mapping[str, Law]) -> None:
    """Refuse laws that break a sign condition. Conditions on other symbols are skipped."""
    own = [c for c in conditions if c.is_sign and symbols_of([c.expression]).keys() <= laws.keys()]
    if own:
        find_domain(_Signs(own), laws, needs_variance=True)


def split_inputs(inputs: Inputs) -> tuple[dict[str, Law], dict[str, sp.Expr]]:
    """Separate the uncertain inputs' laws from the fixed inputs.

    Each fixed input comes back as a number, or as a formula that involves no other fixed input.
    """
    laws, fixed = {}, {}
    for name, value in by_name(inputs).items():
        what = f"Input '{name}'"
        law = as_law(value, what) if is_law(value) else None
        if isinstance(law, General):
            law.require_numbers()
        if law is None:
            fixed[name] = exact(value, what)
        elif law.constant is None:
            laws[name] = law
        else:
            fixed[name] = law.constant
    fixed = resolved(fixed)
    laws = {name: law.substitute(fixed) for name, law in laws.items()}
    constants = {name: law.constant for name, law in laws.items() if law.constant is not None}
    if constants:  # the fixed inputs have left a discrete law with a single value
        return split_inputs({**laws, **fixed, **constants})
    for name, law in laws.items():
        if law.symbols.keys() & laws.keys():
            raise InputError(
                f"The law of '{name}', {law}, depends on an uncertain input. "
                "Inputs must be independent."
            )
    return laws, fixed


def resolved(fixed: dict[str, sp.Expr]) -> dict[str, sp.Expr]:
    """Substitute definitions into one another until none refers to another. Cycles are refused.

    Each round doubles the length of the chains of definitions that are resolved.
    """
    for _ in range(len(fixed).bit_length()):
        fixed = {name: substitute(value, fixed) for name, value in fixed.items()}
    circular = [name for name, value in fixed.items() if symbols_of([value]).keys() & fixed.keys()]
    if circular:
        raise InputError(f"The inputs {listing(circular)} are defined in terms of themselves.")
    return fixed


def as_outputs(outputs: object, inputs: ByName[object]) -> Outputs:
    """Convert anything that is `OutputsLike` to `Outputs`."""
    if isinstance(outputs, Outputs):
        return outputs
    if isinstance(outputs, Mapping):
        if not outputs:
            raise InputError("Give at least one output.")
        return FormulaOutputs({str(name): formula for name, formula in outputs.items()})
    if isinstance(outputs, list | tuple | sp.MatrixBase) and len(outputs):
        return FormulaOutputs({f"y[{i}]": formula for i, formula in enumerate(outputs)})
    if isinstance(outputs, sp.Expr | str | int | float):
        return FormulaOutputs({"y": outputs})
    if callable(outputs):
        names = list(by_name(inputs))
        return FunctionOutputs(call_for(outputs, names), list(map(sp.Symbol, names)))
    message = (
        "outputs must be a stationary distribution, measures, a formula, a mapping of names to "
        f"formulas, or a function; got {brief(repr(outputs))}."
    )
    if isinstance(outputs, Model):
        message += " For a chain, pass chain.stationary() or chain.measures."
    raise InputError(message)
