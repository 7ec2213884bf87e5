"""Reading the outputs that a user defines on a model.

An output is a formula of probabilities such as ``pi[3]``, sets, measures, earlier outputs and
parameters, and it may call ``mean_of`` and the functions of time. `OutputReader` knows that
language. What a state or a set is depends on the model, which supplies it in a subclass.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from functools import partial
from typing import NamedTuple, TypeAlias

import sympy as sp

from ...core.errors import InputError, SymbolicPCError, UnknownNameError, warn
from ...core.labels import PROBABILITY
from ...core.messages import brief, listing
from ...formulas.exact import exact
from ...formulas.grammar import Scope, expression_of, parse_expression
from ...formulas.predicates import word_in
from ...formulas.symbols import substitute, symbols_of
from ...formulas.syntax import Node
from ..definition import Wording
from ..quantities.durations import DURATION_FUNCTIONS
from .mapping import ChainOutputs

StateFunction: TypeAlias = Callable[..., object]
"""A function from a state's label to a number or a formula."""

SetLike: TypeAlias = str | Iterable[Hashable] | Callable[..., object]
"""A set as a user gives it: a condition, a list of states, or a function that is true in it."""

Definitions: TypeAlias = Mapping[str, object] | Iterable[str]

TIME_FUNCTIONS = {
    "mean_time_to": ("set",),
    "variance_time_to": ("set",),
    "probability_before": ("set", "other set"),
    "probability_at": ("set", "time"),
    "probability_by": ("set", "time"),
    "reward_until": ("reward", "set"),
    "reward_at": ("reward", "time"),
    "reward_by": ("reward", "time"),
}
"""The functions of sets and time that a formula may call, with the names of their arguments."""

NAMED_DURATIONS = "waiting", "sojourn", "busy_period"
TIME_TO = "time_to"


class Question(NamedTuple):
    """A function of a duration, such as ``tail(waiting, 2)``."""

    function: str
    """One of the `DURATION_FUNCTIONS`, or "variance"."""
    duration: str
    """One of the `NAMED_DURATIONS`, or `TIME_TO`."""
    argument: sp.Expr = sp.S.One


_OF_TIME_TO = {"mean_time_to": "moment", "variance_time_to": "variance", "probability_by": "cdf"}
"""The functions of time that are functions of the duration ``time_to(set)``."""

MEAN_OF = "mean_of"
ANY_NAME = Scope(lambda name: None if name in ("pi", "inf") else sp.Symbol(name))
"""The scope outside a study, in which every unknown name is a parameter."""


class OutputReader(ABC):
    """Reads outputs one by one, and collects their formulas. Each term in them gets a symbol.

    A study gives its `scope`, and messages then name the study's keys. Without one, any unknown
    name is a parameter. `parameters` are the model's own, and `variables` name the parts of a
    state.
    """

    def __init__(
        self,
        scope: Scope | None,
        parameters: Iterable[str],
        measures: Mapping[str, sp.Expr],
        variables: Collection[str],
        wording: Wording,
    ) -> None:
        self.scope, self._in_study = scope or ANY_NAME, scope is not None
        self._measures, self._variables, self._wording = measures, variables, wording
        self.declared = set(parameters if scope is None else scope.known)
        """The names of the parameters, which hide any measure or output of the same name."""
        self.formulas: dict[str, sp.Expr] = {}

    # What the model supplies

    @property
    @abstractmethod
    def set_names(self) -> Collection[str]:
        """The names of the model's own sets, and of those that have been added."""

    @abstractmethod
    def define_set(self, name: str, given: object) -> bool:
        """Add a set, and say whether it has any states."""

    @abstractmethod
    def probability_of_set(self, name: str) -> sp.Expr: ...

    @abstractmethod
    def probability(self, label: str) -> sp.Expr:
        """The long-run probability of one state, which is given by the text of its label."""

    @abstractmethod
    def mean_of(self, node: Node) -> sp.Expr:
        """The long-run mean of a condition or a formula of the state."""

    @abstractmethod
    def mean_of_function(self, function: StateFunction, what: str) -> sp.Expr: ...

    @abstractmethod
    def of_time(self, name: str, arguments: list[Node], start: Node | None) -> sp.Expr:
        """The value of one of the functions of time that is not about a duration."""

    @abstractmethod
    def of_duration(self, question: Question, target: Node | None, start: Node | None) -> sp.Expr:
        """The answer to a question. The time to a set has a `target`, and may have a `start`."""

    @abstractmethod
    def is_term(self, name: str) -> bool:
        """Whether a symbol of this name stands for something that must be solved for."""

    @abstractmethod
    def outputs(self, meanings: Mapping[str, str]) -> ChainOutputs:
        """The outputs that have been read, with a solver for their terms."""

    # The language

    def read(
        self, definitions: Definitions, sets: Mapping[str, object] | None = None
    ) -> ChainOutputs:
        """Read the sets, and then each output in turn."""
        if not isinstance(definitions, Mapping):  # formulas without names are named by their texts
            texts = [definitions] if isinstance(definitions, str) else definitions
            definitions = {text: text for text in texts}
        if not definitions:
            raise InputError("Give at least one output.")
        if not isinstance(sets or {}, Mapping):
            raise InputError(f"sets must map names to sets of states; got {brief(repr(sets))}.")
        for key, given in (sets or {}).items():
            try:
                self._add_set(str(key), given)
            except SymbolicPCError as error:
                what = f"sets.{key}" if self._in_study else f"Set {key!r}"
                raise type(error)(f"{what}: {error}") from None
        for key, given in definitions.items():
            self.add(str(key), given, f"outputs.{key}" if self._in_study else f"Output '{key}'")
        # An output inherits the meaning of the measure that it equals, unless several measures do.
        words = self._wording.measures
        uses = Counter(self._measures[name] for name in words)
        known = {
            self._measures[n]: text for n, text in words.items() if uses[self._measures[n]] == 1
        }
        return self.outputs({name: known.get(f, "") for name, f in self.formulas.items()})

    def _add_set(self, name: str, given: object) -> None:
        for kind, names in (("a parameter", self.declared), ("a measure", self._measures)):
            if name in names:
                raise InputError(f"'{name}' is also the name of {kind}. Rename one of them.")
        if not self.define_set(name, given):
            warn(f"The set '{name}' is empty, so the chain is never in it.")

    def add(self, name: str, definition: object, what: str) -> None:
        """Read one output. Messages about it start with `what`."""
        if isinstance(definition, str):
            formula = parse_expression(definition, what, self._scope(self._lookup))
        elif callable(definition) and not isinstance(definition, sp.Basic):
            formula = self.mean_of_function(definition, what)
        else:
            formula = exact(definition, what)
            sets = (symbols_of([formula]).keys() & set(self.set_names)) - self.declared
            chances = {own: self.probability_of_set(own) for own in sorted(sets)}
            formula = substitute(formula, {**chances, **self._measures})
        self.formulas[name] = formula

    def parameter(self, name: str) -> sp.Expr | None:
        """What a name stands for, if it is a parameter's."""
        return self.scope.lookup(name) if self.scope.lookup else None

    def _scope(self, lookup: Callable[[str], sp.Expr | None]) -> Scope:
        known = (*self.scope.known, *self._measures, *self.set_names, *self.formulas)
        queries: dict[str, Callable[[list[Node]], sp.Expr]] = {
            **{name: partial(self._of_time, name) for name in TIME_FUNCTIONS},
            **{name: partial(self._of_duration, name) for name in DURATION_FUNCTIONS},
            TIME_TO: _refuse_bare_duration,
            MEAN_OF: self._mean_of,
        }
        return Scope(lookup, known, {}, self._indexed, self.scope.hint, queries)

    def _lookup(self, name: str) -> sp.Expr | None:
        if name in self.declared:
            return self.parameter(name)
        found = self.formulas.get(name, self._measures.get(name))
        if found is None and name in self.set_names:
            return self.probability_of_set(name)
        if found is not None and found.has(sp.zoo, sp.nan):
            raise InputError(f"{name} is undefined, because {self._wording.undefined}.")
        if found is None and name in self._wording.lacking:
            raise UnknownNameError(
                f"this model has no measure '{name}', only {listing(self._wording.measures)}. "
                "Write it as a formula of the states, or give a parameter another name."
            )
        found = self.parameter(name) if found is None else found
        if found is None and name in self._variables:
            raise InputError(
                f"{name} differs from state to state. Write {MEAN_OF}(a formula of {name})."
            )
        return found

    def _indexed(self, name: str, label: str) -> sp.Expr:
        if name != PROBABILITY:
            raise UnknownNameError(
                f"only pi can be indexed by a state; got {name}[{brief(label)}]."
            )
        return self.probability(label)

    def argument_in(self, node: Node) -> sp.Expr:
        """Read a time, or another argument that may not depend on the solution."""
        found = expression_of(node, self._scope(self._lookup))
        if any(map(self.is_term, symbols_of([found]))):
            raise InputError("a time must be a formula of the parameters alone.")
        return found

    def _of_time(self, name: str, arguments: list[Node]) -> sp.Expr:
        given, start = _with_start(name, TIME_FUNCTIONS[name], arguments)
        if name not in _OF_TIME_TO:
            return self.of_time(name, given, start)
        question = Question(_OF_TIME_TO[name], TIME_TO, *map(self.argument_in, given[1:]))
        return self.of_duration(question, given[0], start)

    def _of_duration(self, function: str, arguments: list[Node]) -> sp.Expr:
        durations = listing([*NAMED_DURATIONS, f"{TIME_TO}(set)"])
        usage = (
            f"write {function}(T, {DURATION_FUNCTIONS[function]}), where T is one of {durations}."
        )
        if len(arguments) != 2 or any(node.data == "keyword" for node in arguments):
            raise InputError(usage)
        time, argument = arguments[0], self.argument_in(arguments[1])
        if (name := word_in(time)) in NAMED_DURATIONS:
            return self.of_duration(Question(function, str(name), argument), None, None)
        if time.data != "call" or time.children[0] != TIME_TO:
            raise InputError(usage)
        (target,), start = _with_start(TIME_TO, ["set"], time.children[1:])
        return self.of_duration(Question(function, TIME_TO, argument), target, start)

    def _mean_of(self, arguments: list[Node]) -> sp.Expr:
        if self._wording.unaveraged:
            raise InputError(f"{MEAN_OF} would not be a time average, {self._wording.unaveraged}")
        if len(arguments) != 1:
            raise InputError(
                f"write {MEAN_OF}(a formula of the state), as in {MEAN_OF}(max(n - 1, 0))."
            )
        return self.mean_of(arguments[0])


def _refuse_bare_duration(arguments: list[Node]) -> sp.Expr:
    raise InputError(
        f"{TIME_TO}(set) is a random time. Ask for its {listing(DURATION_FUNCTIONS)}, as in "
        f"moment({TIME_TO}(set), 1)."
    )


def _with_start(
    name: str, expected: Sequence[str], arguments: list[Node]
) -> tuple[list[Node], Node | None]:
    """Split a call's arguments into the `expected` ones and any ``start=``."""
    keywords = {str(n.children[0]): n.children[1] for n in arguments if n.data == "keyword"}
    given = [node for node in arguments if node.data != "keyword"]
    is_repeated = len(given) + len(keywords) != len(arguments)
    if len(given) != len(expected) or is_repeated or keywords.keys() - {"start"}:
        raise InputError(f"write {name}({', '.join(expected)}), and if you like start=set.")
    return given, keywords.get("start")
