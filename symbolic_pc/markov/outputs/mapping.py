"""A model's outputs, as a mapping from their names to closed forms that also gives numbers."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike, DTypeLike

from ...arithmetic.kinds import DOUBLE, Arithmetic
from ...arithmetic.precise import Array
from ...core.errors import InputError, LimitError, NoClosedFormError, UnknownNameError, warn
from ...core.frames import Layout, Tabular
from ...core.mappings import Named
from ...core.messages import listing, suggestion
from ...formulas import latex
from ...formulas.arranging import Group, Written, compact
from ...formulas.conditions import Condition, domain_of, kinks_of, subtraction_free
from ...formulas.nesting import size
from ...formulas.points import Points, broadcast, by_label, with_keywords
from ...formulas.program import Program, Recorder
from ...formulas.relations import in_terms_of_earlier
from ...formulas.stable_forms import lost_digits_warnings, stable_form, stable_lines
from ...formulas.symbols import OutputName, substitute, symbols_of
from ...models.double_range import overflow_in_words, underflow_warnings
from ...models.equations import Equations
from ...models.formula_outputs import compare_formulas
from ...models.outputs import (
    COST_PER_FORMULA,
    PRECISE_SLOWDOWN,
    Comparison,
    Declined,
    Outputs,
    Remark,
    Trial,
)
from ...models.signs import interval_of
from .solver import Definition, Evaluator, Solver

MAX_SHOWN = 30
"""The most states or outputs that a notebook shows as typeset mathematics."""
_MAX_COMPACTED_SIZE = 8000
"""A closed form is shortened when it is looked up only if its `size`, times the number of outputs,
is within this. Looking them all up then takes well under a second more.
"""


class ChainOutputs(Outputs, Tabular, Mapping[Hashable, sp.Expr]):
    """A mapping from names to closed forms, each derived when it is looked up.

    It is what a model's `measures` and `outputs` give, for a chain of any size, finite or not. Pass
    the mapping itself to `expand`, and not the formulas in it.

    Attributes
    ----------
    names, parameters : tuple of str
        As for any `Outputs`.
    symbols : mapping of str to sympy.Symbol
        The symbol that stands for each parameter in the closed forms.

    Examples
    --------
    >>> outputs = spc.CTMC([["-a", "a"], ["b", "-b"]]).outputs({"odds": "pi[0]/pi[1]"})
    >>> outputs["odds"], outputs.parameters
    (b/a, ('a', 'b'))
    """

    is_solved = True
    _headings = "output", "value"

    def __init__(
        self,
        solver: Solver,
        definitions: Mapping[str, Definition],
        meanings: Mapping[str, str] | None = None,
        by_reference: bool = False,
    ) -> None:
        # A long chain's states are not named until that is needed.
        named = definitions.items() if set(map(type, definitions.values())) != {int} else ()
        formulas = {name: f for name, f in named if not isinstance(f, int)}
        used = symbols_of(formulas.values())
        self.solver = solver.only(used, probabilities=len(formulas) < len(definitions))
        self._symbols = {name: x for name, x in used.items() if name not in self.solver.terms}
        self._symbols |= self.solver.symbols
        self._formulas = {name: substitute(f, self._symbols) for name, f in formulas.items()}
        self._definitions = {**definitions, **self._formulas} if formulas else definitions
        self._meanings, self._by_reference = meanings or {}, by_reference
        self.parameters = tuple(sorted(self._symbols))

    @cached_property
    def names(self) -> tuple[str, ...]:  # type: ignore[override]
        """The outputs, in order."""
        return tuple(self._definitions)

    @property
    def symbols(self) -> Mapping[str, sp.Symbol]:
        """The symbol of each parameter, to differentiate or substitute with."""
        return Named({name: self._symbols[name] for name in self.parameters})

    @property
    def meanings(self) -> tuple[str, ...]:
        return tuple(
            self.solver.state_in_words(own)
            if isinstance(own, int)
            else self._meanings.get(name, "")
            for name, own in self._definitions.items()
        )

    def only(self, names: Sequence[str]) -> ChainOutputs:
        return ChainOutputs(self.solver, {n: self._definitions[n] for n in names}, self._meanings)

    def substitute(self, values: Mapping[str, sp.Expr]) -> ChainOutputs:
        formulas = {name: substitute(f, values) for name, f in self._formulas.items()}
        definitions = {**self._definitions, **formulas} if formulas else self._definitions
        solver = self.solver.substitute(values)
        return ChainOutputs(solver, definitions, self._meanings, self._by_reference)

    # As a mapping

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)

    def __contains__(self, name: object) -> bool:
        return name in self._definitions

    def __getitem__(self, name: object) -> sp.Expr:
        if name not in self:
            raise UnknownNameError(f"There is no output '{name}'.{suggestion(name, self.names)}")
        return self._for_user(str(name))

    def _for_user(self, name: str) -> sp.Expr:
        """An output's closed form, as short as it can be made cheaply.

        In a study it is rearranged to keep its digits, or else warns.
        """
        if not self.setting:
            return self._compact(name)
        formula = stable_form(self._compact(name), self.typical_points)
        for message in lost_digits_warnings({name: formula}, self.typical_points):
            warn(message)
        return formula

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        """The values in order. Without this method, numpy would make an array of the keys."""
        if dtype == np.dtype(object):
            return np.array(list(map(self._compact, self.closed_forms())), dtype=object)
        if self.parameters:
            raise InputError(
                f"These depend on {listing(self.parameters)}, so they are not an array of numbers. "
                "Give those values to lambdify(), or take the formulas from values()."
            )
        return np.asarray(self._at(), dtype=dtype)

    def _layout(self) -> Layout:
        values = np.asarray(self, dtype=object if self.parameters else float)
        return Layout({self._headings[1]: values}, {self._headings[0]: list(self)})

    def __repr__(self) -> str:
        return f"<outputs of {self.solver!r}: {listing(self.names)}>"

    def _repr_latex_(self) -> str | None:
        try:
            if len(self) > MAX_SHOWN or not self.solver.is_short:
                return None
            written = self.abbreviated()
        except (LimitError, NoClosedFormError):
            return None
        return latex.aligned(
            [
                (latex.left_side(x), y)
                for x, y in stable_lines(written, self.groups(), self.typical_points)
            ]
        )

    # Closed forms

    @cached_property
    def _expressions(self) -> dict[str, sp.Expr]:
        return {}

    def _expression(self, name: str) -> sp.Expr:
        if name not in self._expressions:
            self._expressions[name] = self.solver.closed_form(self._definitions[name])
        return self._expressions[name]

    @cached_property
    def _compact_forms(self) -> dict[str, sp.Expr]:
        return {}

    def _compact(self, name: str) -> sp.Expr:
        formula = self._expression(name)
        if formula.is_Atom or len(self) * size(formula) > _MAX_COMPACTED_SIZE:
            return formula
        if name not in self._compact_forms:
            shaped, parts = self.solver.abbreviated(self._definitions[name], formula)
            # With its parts in place, a formula that has them would only grow if rearranged.
            short = (
                formula if parts else compact(min(formula, shaped, key=size), self.solver.groups())
            )
            self._compact_forms[name] = short
        return self._compact_forms[name]

    def closed_forms(self) -> dict[str, sp.Expr]:
        self.solver.check_formulas(len(self.names))
        return {name: self._expression(name) for name in self.names}

    def abbreviated(self) -> dict[str, Written]:
        forms = self.closed_forms()
        written = {n: self.solver.abbreviated(self._definitions[n], f) for n, f in forms.items()}
        if not self._formulas:
            return written
        # A state's probability is defined by its position, but other outputs read it as a term.
        states = {x: sp.Symbol(n) for n, x in self.solver.terms.items() if isinstance(x, int)}
        given = {n: states.get(own, own) for n, own in self._definitions.items()}
        # A group such as 1 − ρ is easier to read than the name of an output that equals it.
        groups = self.solver.groups()
        definitions = {n: x for n, x in given.items() if not (isinstance(x, int) or x in groups)}
        return in_terms_of_earlier(written, definitions, self._without_terms)

    def _without_terms(self, formula: sp.Expr) -> sp.Expr | None:
        """Solve for any terms in a formula, or give None unless they are rational functions."""
        values = {}
        for term in formula.free_symbols:
            if term.name in self.solver.terms and not isinstance(term, OutputName):
                try:
                    values[term] = self.solver.closed_form(term)
                except (LimitError, NoClosedFormError):
                    return None
        is_plain = all(x.is_rational_function() and not x.has(sp.nan) for x in values.values())
        return formula.xreplace(values) if is_plain else None

    def program(self) -> Program:
        return self.solver.record(self._definitions, Recorder(self.symbols))

    def groups(self) -> set[Group]:
        return {*self.solver.groups(), *self.solver.loads()}

    def remarks(self) -> list[Remark]:
        return self.solver.remarks(self)

    def assumptions(self, may_be_zero: Callable[[sp.Expr], bool]) -> list[Condition]:
        return self.solver.assumptions(may_be_zero)

    # Numbers

    def lambdify(self) -> Callable[..., Array]:
        """The outputs as a fast numpy function, which needs no closed form.

        Returns
        -------
        callable
            Takes the parameters' values, which broadcast, in a mapping or a data frame or as
            keywords. Its result has one more axis, the last, which runs over the outputs.

        Examples
        --------
        >>> pi = spc.CTMC([["-a", "a"], ["b", "-b"]]).stationary().lambdify()
        >>> pi({"a": [1, 3], "b": 1})
        array([[0.5 , 0.5 ],
               [0.25, 0.75]])
        """
        return self._at

    def _at(self, /, *arguments: object, **keywords: ArrayLike) -> Array:
        """The function that `lambdify` returns. It warns of values that are not finite."""
        if isinstance(keywords.get("values"), Mapping):
            arguments = (keywords.pop("values"), *arguments)
        values, *more = with_keywords(arguments, keywords) or [None]
        labelled = by_label({} if values is None else values, self.parameters)
        if more or labelled is None:
            raise InputError(
                f"Give one mapping from names to values, or keywords, for "
                f"{listing(self.parameters)}."
            )
        points, shape = broadcast(labelled, self.parameters)
        result = self.evaluate(points)
        if not np.isfinite(result).all():
            row, point = np.argwhere(~np.isfinite(result))[0]
            there = points.take(np.array([point]))
            reason, is_infinite = self.why_infinite(row, there), np.isinf(result[row, point])
            what = "infinite" if is_infinite and self.solver.may_be_infinite else "undefined"
            large = overflow_in_words(self, there, row) if is_infinite and not reason else ""
            why = reason and f", because {reason}"
            warn(f"{self.names[row]} is {large or what + points.where(point)}{why}.")
        for message in underflow_warnings(self, points, result):
            warn(message)
        return result.T.reshape(*shape, len(result))

    @cached_property
    def _evaluator(self) -> Evaluator:
        return Evaluator(self.solver, self._definitions, self._by_reference)

    def evaluate(self, points: Points) -> Array:
        return self._evaluator(points)

    def why_infinite(self, output: int, point: Points) -> str:
        formula = self._formulas.get(self.names[output], sp.S.Zero)
        return self.solver.only(symbols_of([formula])).why_infinite(point)

    def are_nonzero(self, rows: Array, point: Points) -> Array | None:
        definitions = list(self._definitions.values())
        states = [definitions[row] for row in rows.tolist()]
        if not all(isinstance(state, int) for state in states):
            return None
        return np.isin(states, self.solver.recurrent_states(point))

    def rounding_scale(self, point: Points) -> Array | float:
        return self._evaluator.rounding_scale(point)

    @property
    def roundings(self) -> int:
        return self.solver.roundings

    def ranges(self) -> Array:
        known, ranges = self.solver.ranges(), np.tile([0.0, 1.0], (len(self._definitions), 1))
        for row, definition in enumerate(self._definitions.values()):
            if not isinstance(definition, int):
                ranges[row] = interval_of(definition, known)
        return ranges.T

    def cost(self, arithmetic: Arithmetic = DOUBLE, at: Points | None = None) -> int:
        cost = self.solver.cost(arithmetic, at) + len(self._definitions)
        cost += COST_PER_FORMULA * len(self._formulas)
        if at is None or arithmetic is not DOUBLE:
            return cost
        return cost + PRECISE_SLOWDOWN * self._evaluator.precise_work(at) // max(at.size, 1)

    # Where the outputs are defined and smooth

    @cached_property
    def _domains(self) -> dict[str, tuple[list[Condition], list[Condition]]]:
        """Each formula's conditions: those on the parameters alone, and those on its terms."""
        found: dict[str, tuple[list[Condition], list[Condition]]] = {}
        for name, formula in self._formulas.items():
            found[name] = [], []
            for condition in domain_of(formula, f"output '{name}'"):
                reads_terms = symbols_of([condition.expression]).keys() & self.solver.terms.keys()
                found[name][bool(reads_terms)].append(condition)
        return found

    @cached_property
    def _conditions(self) -> tuple[Condition, ...]:
        return *self.solver.conditions(), *(c for own, _ in self._domains.values() for c in own)

    def conditions(self) -> Iterable[Condition]:
        return self._conditions

    def own_conditions(self, name: str) -> Iterable[Condition]:
        if name not in self._formulas:
            return ()
        used = symbols_of([self._formulas[name]])
        return *self.solver.own_conditions(used), *self._domains[name][0]

    def inner_conditions(self) -> tuple[list[Condition], Outputs] | None:
        nonnegative = {name for name, (low, _) in self.solver.ranges().items() if low >= 0}

        def may_fail(formula: sp.Expr) -> bool:
            return not (subtraction_free(formula) and symbols_of([formula]).keys() <= nonnegative)

        doubtful = [c for _, own in self._domains.values() for c in own if may_fail(c.expression)]
        definitions = {str(i): condition.expression for i, condition in enumerate(doubtful)}
        return (doubtful, ChainOutputs(self.solver, definitions)) if doubtful else None

    @cached_property
    def _kinks(self) -> frozenset[sp.Expr]:
        return frozenset(self.solver.kinks()).union(*map(kinks_of, self._formulas.values()))

    def kinks(self) -> set[sp.Expr]:
        return set(self._kinks)

    # Checking

    def reference(self) -> Outputs:
        return ChainOutputs(self.solver, self._definitions, self._meanings, by_reference=True)

    def equations(self) -> Equations | Declined:
        return self.solver.equations(self._definitions.values())

    def comparisons(self, trial: Trial) -> Iterable[Comparison]:
        yield from self.solver.comparisons(self._definitions, trial, self._by_reference)
        yield from compare_formulas([*self.solver.formulas(), *self._formulas.values()], trial)
