"""A study's [parameters]: numbers, formulas of one another, laws, and files of durations.

A parameter is *uncertain* if it is given a law, *symbolic* if the user asks to keep it as a symbol,
and otherwise *fixed*. In a formula a fixed one stands for its exact value, and the others for
their symbols.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path

import sympy as sp

from ..core.errors import InputError, LimitError, warn
from ..core.files import Json
from ..core.messages import listing, suggestion
from ..formulas.exact import exact
from ..formulas.grammar import Scope, parse
from ..formulas.limits import MAX_DEPTH
from ..formulas.symbols import symbols_of
from ..laws import General, Law, ObservedRate
from ..laws.registry import LAWS
from ..models.binding import resolved
from .durations import read_durations

_MAX_NESTING = MAX_DEPTH // 3
"""The longest chain of references to later parameters. Each starts a parse within a parse, which
uses up Python's stack.
"""


class Parameters:
    """The parameters of one study. They may refer to each other in any order."""

    def __init__(
        self,
        table: Mapping[str, Json],
        symbolic: Collection[str],
        folder: Path,
        may_be_infinite: Collection[str] = (),
    ) -> None:
        """Read a [parameters] table. The paths of any files in it are relative to `folder`."""
        for name in table:
            if not re.fullmatch(r"[^\W\d]\w*", name):
                raise InputError(
                    f"parameters.{name}: a name must be letters, digits and _, "
                    "and not start with a digit."
                )
        self._table = table
        self._symbolic = symbolic
        self._folder, self._may_be_infinite = folder, may_be_infinite
        self.files: dict[str, str] = {}
        """The text of each file that was read, by the name that the study gives it."""
        self.from_durations: dict[str, Law] = {}
        """The law of each rate that comes from a file of durations, by the parameter's name."""
        self._definitions: dict[str, sp.Expr | Law | bool] = {}
        self._being_read: list[str] = []
        self.used: set[str] = set()
        """The names that some formula has referred to."""
        names = tuple(dict.fromkeys([*table, *symbolic]))
        hint = " Parameters are declared under [parameters]."
        self.scope = Scope(self.lookup, names, LAWS, hint=hint, on_law=self._note)
        self.general_laws: list[General] = []
        """The general laws that some formula has named. Later formulas may use their moments."""
        self.laws: dict[str, Law] = {}
        self.fixed: dict[str, sp.Expr] = {}
        for name in table:
            value = self._definition(name)
            if isinstance(value, Law):
                self.laws[name] = value
            elif name not in symbolic:
                self.fixed[name] = value
        self._check_independent()

    def meaning(self, name: str) -> sp.Expr | bool | None:
        """The value or symbol that a name stands for, or None if it is not a parameter.

        It may be true or false, which only a PRISM constant can use.
        """
        value = self._definition(name) if name in self._table else None
        if name in self._symbolic or isinstance(value, Law) or self._is_moment(name):
            return sp.Symbol(name)
        return value

    def _is_moment(self, name: str) -> bool:
        return any(law.has_moment_called(name) for law in self.general_laws)

    def _note(self, law: object) -> None:
        """Keep track of a general law, whose names no parameter may have."""
        if not isinstance(law, General) or law in self.general_laws:
            return
        self.general_laws.append(law)
        for name in self._table:
            if name not in self._being_read and (name == law.name or law.has_moment_called(name)):
                raise InputError(
                    f"{name} is a parameter, but {law} needs that name for its transform or a "
                    "moment. Rename one of them."
                )

    def symbolic_values(self) -> dict[str, sp.Expr]:
        """The finite values that the study gives to the parameters that are kept as symbols."""
        given = {name: self._definitions.get(name) for name in self._symbolic}
        values = {name: value for name, value in given.items() if isinstance(value, sp.Expr)}
        return {name: x for name, x in resolved(values).items() if x.is_number and x.is_finite}

    def lookup(self, name: str) -> sp.Expr | None:
        """The `meaning` of a name in a formula. This also marks the name as used."""
        self.used.add(name)
        value = self.meaning(name)
        if isinstance(value, bool):
            raise InputError(f"'{name}' is true or false, and cannot be used in a formula.")
        return value

    def read(self, value: Json, what: str, infinite: bool = False) -> sp.Expr | Law | list[object]:
        """Read a TOML value as an exact formula, a law or a list. `what` names it in messages."""
        found = parse(value, what, self.scope) if isinstance(value, str) else value
        return found if isinstance(found, Law | list) else exact(found, what, infinite=infinite)

    def check_symbolic(self, constants: Collection[str] = ()) -> None:
        """Refuse to keep a name symbolic unless it is a parameter, or the model has it."""
        for name in self._symbolic:
            if name not in self._table and name not in constants and not self._is_moment(name):
                raise InputError(
                    f"there is no parameter '{name}' to keep symbolic."
                    f"{suggestion(name, [*self._table, *constants])}"
                )

    def check_without_constants(self, model_keys: Iterable[str]) -> None:
        """Check the parameters of a study whose model, if any, declares no constants of its own."""
        for name in self._table:
            if isinstance(self.meaning(name), bool):
                raise InputError(f"parameters.{name} must be a number, a formula or a law.")
        # A parameter does not set the model's key of the same name, though it looks as if it might.
        for name in sorted(model_keys):
            if name in self.fixed and name not in self.used:
                warn(
                    f"parameters.{name} has no effect. "
                    f'To use it, write {name} = "{name}" under [model].'
                )

    def check_against_constants(self, constants: Collection[str]) -> None:
        """Refuse an unused parameter, since a misspelt constant would keep the model's value."""
        for name in self._table:
            if name not in constants and name not in self.used:
                raise InputError(
                    f"parameters.{name} is not a constant of the model, and no formula uses it."
                    f"{suggestion(name, constants)}"
                )

    def check_outputs(self, needed: Collection[str]) -> None:
        """Check that every name which the outputs need is known, and warn of an unused law."""
        for name in needed:
            if name not in self.scope.known and not self._is_moment(name):
                raise InputError(
                    f"the constant '{name}' has no value. Give it a number or a law under "
                    "[parameters]."
                )
        if unused := [name for name in self.laws if name not in needed]:
            warn(f"No output depends on the uncertain parameter {listing(unused)}.")

    def _definition(self, name: str) -> sp.Expr | Law | bool:
        if name in self._definitions:
            return self._definitions[name]
        if name in self._being_read:
            circle = self._being_read[self._being_read.index(name) :]
            raise InputError(f"{listing(circle)} is defined in terms of itself.")
        if len(self._being_read) > _MAX_NESTING:
            raise LimitError(
                f"parameters are defined through more than {_MAX_NESTING} later ones. "
                "Put those first."
            )
        self._being_read.append(name)
        written, what = self._table[name], f"parameters.{name}"
        if isinstance(written, dict):
            law, text = read_durations(written, what, self._folder)
            self.files[written["durations"]] = text
            written = self.from_durations[name] = law
        may_be_infinite = name in self._may_be_infinite
        value = written if isinstance(written, bool) else self.read(written, what, may_be_infinite)
        self._being_read.pop()
        if isinstance(value, list):
            raise InputError(f"parameters.{name} must be a number, a formula or a law, not a list.")
        if isinstance(value, General):
            raise InputError(
                f"parameters.{name} needs a real law, such as Uniform(1, 2). {value} has no "
                "numbers, and serves only as the law of a time, such as a service_time."
            )
        if isinstance(value, Law) and value.constant is not None:
            value = value.constant
        self._definitions[name] = value
        return self._definitions[name]

    def _check_independent(self) -> None:
        for name, law in self.laws.items():
            if law.symbols.keys() & self.laws.keys():
                raise InputError(
                    f"parameters.{name}: {law} depends on an uncertain parameter. "
                    "Inputs must be independent."
                )


# Rates that are mistaken for times


def warn_of_inverted_rates(
    rates: Iterable[sp.Expr], times: Iterable[Law], parameters: Parameters
) -> None:
    """Warn if a rate from a file of durations is used as if it were their mean.

    The test is one of units. An observed rate is per unit of time, and any other parameter is taken
    for a plain number. No term of the model's `rates` should then come out as a time. Nor should a
    term in the mean of one of its `times`, such as a service time, come out as a rate. A ratio of
    two observed rates has no unit, so it passes.
    """
    from_files = parameters.from_durations
    observed = {name for name, law in parameters.laws.items() if isinstance(law, ObservedRate)}
    means = (law.mean for law in times if law.symbols.keys() & from_files.keys())
    suspects = {
        "a rate of the model divides by it": _inverted(rates, 1, observed),
        "the model uses it as a mean time": _inverted(means, -1, observed),
    }
    for name, law in from_files.items():
        if misuses := [misuse for misuse, names in suspects.items() if name in names]:
            warn(
                f"parameters.{name} is already a rate, but {' and '.join(misuses)}. Its mean is "
                f"{float(law.mean):.4g}, the reciprocal of the mean duration "
                f"{float(1 / law.mean):.4g}. Write {name} for the rate, and 1/{name} for the time."
            )


def _inverted(formulas: Iterable[sp.Expr], expected: int, observed: Collection[str]) -> set[str]:
    """The names to blame where a term's degree in the observed rates is minus `expected`."""
    return {
        name
        for formula in formulas
        if symbols_of([formula]).keys() & observed
        for term in _terms(formula)
        if _degree(term, observed) == -expected
        for name in symbols_of([term])
        if _degree(term, [name]) != expected
    }


def _terms(formula: sp.Expr) -> Iterator[sp.Expr]:
    """Split a rate into its terms, since each may come from a different transition."""
    for term in sp.Add.make_args(sp.expand_mul(formula, deep=False)):
        if isinstance(term, sp.Piecewise):
            for branch, _ in term.args:
                yield from _terms(branch)
        else:
            yield term


def _degree(formula: sp.Expr, names: Collection[str]) -> sp.Expr:
    """A formula's degree of homogeneity in these names, or NaN if it is not homogeneous in them."""
    if symbols_of([formula]).keys().isdisjoint(names):
        return sp.S.Zero
    if formula.is_Symbol:
        return sp.S.One
    if formula.is_Pow and formula.exp.is_Rational:
        return _degree(formula.base, names) * formula.exp
    if formula.is_Mul:
        return sp.Add(*(_degree(factor, names) for factor in formula.args))
    if isinstance(formula, sp.Add | sp.Min | sp.Max):
        degrees = {_degree(part, names) for part in formula.args}
        return degrees.pop() if len(degrees) == 1 else sp.nan
    return sp.nan
