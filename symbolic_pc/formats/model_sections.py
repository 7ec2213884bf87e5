"""Building a model and its outputs from a study's [model], [sets] and [outputs].

The key `kind` of [model] says how its other keys are read: as the arguments of a registered queue,
as the rules of a "level_queue", as the matrix or transitions of a "ctmc" or "dtmc", or as the name
of a "prism" file. Outputs are named formulas of the model's quantities or, if there is no model, of
the parameters alone.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal, TypeAlias, cast, get_args, get_origin, get_type_hints

import sympy as sp

from ..core.errors import InputError, warn
from ..core.files import Json, file_in
from ..core.messages import brief, nearest, suggestion
from ..formulas.exact import exact
from ..formulas.grammar import Scope, parse_expression
from ..laws import Law
from ..markov.chain import CTMC, DTMC, Chain
from ..markov.definition import ChainDefinition
from ..models.formula_outputs import FormulaOutputs
from ..models.outputs import Outputs
from ..queues.level_queue import build_level_queue
from ..queues.levels.arguments import read_capacity, read_rules
from ..queues.registry import QUEUES
from .parameters import Parameters
from .study_file import check_keys

StudyModel: TypeAlias = Chain
"""The type of `Study.model` for users' type checkers. Every kind of model is a chain, unless its
capacity is infinite or a symbol. The package itself relies only on its being a `Model`.
"""


@dataclass(frozen=True)
class BuiltModel:
    """A model, with what the rest of the study needs to know about it."""

    model: StudyModel
    rates: Callable[[], Iterable[sp.Expr]]
    """Gives the formulas of the model's rates. It is a function because few studies need them."""
    times: Sequence[Law] = ()
    """The laws of the model's own durations, such as a service time."""
    files: Mapping[str, str] = field(default_factory=dict)
    """The text of each file that the model was read from, by the name that the study gives it."""
    constants: Mapping[str, Callable[[], object]] | None = None
    """A function for the value of each constant, if the model declares its own as PRISM's do."""


def build_model(table: Mapping[str, Json], parameters: Parameters, folder: Path) -> BuiltModel:
    """Build the model that a [model] table describes. Its paths are relative to `folder`."""
    kind = _kind(table)
    keys = {key: value for key, value in table.items() if key != "kind"}
    if kind == "prism":
        return _prism(keys, parameters, folder)
    if kind == "level_queue":
        return _level_queue(keys, parameters)
    if kind in QUEUES:
        return _queue(kind, keys, parameters)
    chain = _chain(kind, keys, parameters)
    return BuiltModel(chain, lambda: _rates_of(chain))


def _rates_of(chain: Chain) -> Iterable[sp.Expr]:
    return cast(ChainDefinition, chain.matrix_view()).transitions.table.formulas()


def _kind(table: Mapping[str, Json]) -> str:
    kinds = (*QUEUES, "level_queue", "ctmc", "dtmc", "prism")
    kind = table.get("kind")
    if kind in kinds:
        return str(kind)
    if kind is not None:
        problem = f"kind '{brief(kind)}' is not known"
    elif misspelt := [key for key in table if nearest(key, ["kind"])]:
        problem = f"needs the key 'kind', not {misspelt[0]!r}"
    else:
        problem = "needs the key 'kind'"
    raise InputError(f"[model] {problem}.{suggestion(kind or '', kinds)}")


def _expression(value: Json, what: str, parameters: Parameters) -> sp.Expr:
    found = parameters.read(value, what, infinite=what == "model.capacity")
    if isinstance(found, sp.Expr):
        return found
    message = f"{what} must be a number or a formula; got {brief(found)}."
    if isinstance(found, Law):
        message += " To make it uncertain, give the law a name under [parameters]."
    raise InputError(message)


def _law(value: Json, what: str, parameters: Parameters) -> Law:
    found = parameters.read(value, what)
    if isinstance(found, Law):
        return found
    raise InputError(
        f'{what} must be a law, such as "Exponential(mu)" or "Deterministic({brief(found)})".'
    )


def _queue(kind: str, keys: Mapping[str, Json], parameters: Parameters) -> BuiltModel:
    build = QUEUES[kind]
    keywords = inspect.signature(build).parameters
    required = [key for key, keyword in keywords.items() if keyword.default is keyword.empty]
    check_keys(keys, f"[model] of kind {kind}", keywords, required)
    annotations = get_type_hints(build)
    arguments = {
        key: _argument(value, f"model.{key}", annotations.get(key), parameters)
        for key, value in keys.items()
    }
    rates = [x for key, x in arguments.items() if key.endswith("rate") and isinstance(x, sp.Expr)]
    times = [x for key, x in arguments.items() if key.endswith("time") and isinstance(x, Law)]
    return BuiltModel(cast(StudyModel, build(**arguments)), lambda: rates, times)


def _argument(value: Json, what: str, annotation: object, parameters: Parameters) -> object:
    """Read one argument of a queue's function, as a law, a word or a formula by its annotation."""
    alternatives = (annotation, *get_args(annotation))  # LawLike and `X | None` are unions
    if what == "model.initial":
        return _initial(value, parameters)
    if Law in alternatives:
        return _law(value, what, parameters)
    if any(get_origin(alternative) is Literal for alternative in alternatives):
        return value  # the queue checks its own words
    return _expression(value, what, parameters)


def _level_queue(keys: Mapping[str, Json], parameters: Parameters) -> BuiltModel:
    known = "capacity", "rules", "phases", "initial", "servers"
    check_keys(keys, "[model] of kind level_queue", known, known[:2])
    if "n" in parameters.scope.known:
        raise InputError("parameters.n: in a level queue, n is the level. Rename it.")
    capacity = _expression(keys["capacity"], "model.capacity", parameters)
    initial = _initial(keys.get("initial"), parameters)
    phases, rules = keys.get("phases"), keys["rules"]
    servers = _expression(keys.get("servers", 1), "model.servers", parameters)
    queue = build_level_queue(capacity, rules, phases, initial, servers, parameters.scope)

    def rates() -> list[sp.Expr]:
        read = read_rules(read_capacity(capacity), phases, rules, parameters.scope)
        return [rule.rate for rule in read.rules]

    return BuiltModel(cast(StudyModel, queue), rates)


def _chain(kind: str, keys: Mapping[str, Json], parameters: Parameters) -> Chain:
    check_keys(
        keys, f"[model] of kind {kind}", ("matrix", "transitions", "states", "initial", "normalize")
    )
    if ("matrix" in keys) == ("transitions" in keys):
        raise InputError(f"[model] of kind {kind} needs either 'matrix' or 'transitions'.")
    parsed: dict[str, sp.Expr] = {}  # a large matrix repeats a few formulas

    def rate(value: Json, what: str) -> Json:
        if not isinstance(value, str):
            return value
        if value not in parsed:
            parsed[value] = _expression(value, what, parameters)
        return parsed[value]

    chain_type = CTMC if kind == "ctmc" else DTMC
    states, initial = keys.get("states"), _initial(keys.get("initial"), parameters)
    normalize = keys.get("normalize", False)
    if "matrix" in keys:
        matrix = [
            [rate(value, f"model.matrix, row {i}, column {j}") for j, value in enumerate(row)]
            for i, row in enumerate(_rows(keys, "matrix"))
        ]
        return chain_type(matrix, states, initial, normalize=normalize)
    transitions = [
        [*row[:2], *(rate(value, f"model.transitions, number {i}") for value in row[2:])]
        for i, row in enumerate(_rows(keys, "transitions"), 1)
    ]
    return chain_type.from_transitions(transitions, states, initial, normalize=normalize)


def _initial(value: Json, parameters: Parameters) -> Json:
    """Read the key `initial`: a state, or a table of probabilities, which may be formulas."""
    if not isinstance(value, dict):
        return value
    return {
        state: _expression(p, f"model.initial.{state}", parameters) for state, p in value.items()
    }


def _rows(keys: Mapping[str, Json], key: str) -> list[list[Json]]:
    rows = keys[key]
    if not isinstance(rows, list) or not all(isinstance(row, list) for row in rows):
        raise InputError(f"model.{key} must be a list of lists; got {brief(rows)}.")
    return rows


def _prism(keys: Mapping[str, Json], parameters: Parameters, folder: Path) -> BuiltModel:
    from .prism import read_prism, read_source

    check_keys(keys, "[model] of kind prism", ["file", "properties", "initial"], ["file"])
    files, sources = {}, []
    for key in ("file", "properties"):
        name = keys.get(key)
        if not isinstance(name, str | None):
            raise InputError(f"model.{key} must be a path in quotes; got {brief(name)}.")
        if name is not None:
            sources.append(read_source(file_in(folder, name)))
            files[name] = sources[-1].text
    given = {known: parameters.meaning(known) for known in parameters.scope.known}
    initial = _initial(keys.get("initial"), parameters)
    chain, constants = read_prism(
        *sources, given=given, initial=initial, parameter=parameters.lookup
    )
    return BuiltModel(chain, lambda: _rates_of(chain), files=files, constants=constants)


# The outputs


def build_outputs(
    table: Mapping[str, Json],
    sets: Mapping[str, Json],
    parameters: Parameters,
    built: BuiltModel | None,
) -> Outputs:
    """Build the outputs that an [outputs] table defines, or the model's own if it is empty."""
    for name, value in table.items():
        if not name.strip() or isinstance(value, dict | list):
            raise InputError(
                f"outputs.{name} must have a name and be a formula. "
                "A name with a dot or a space needs quotes."
            )
    if built is None and sets:
        raise InputError("[sets] needs a [model], whose states they are.")
    if sets and not table:
        warn("[sets] has no effect, because there are no [outputs] to use them.")
    if built is None:
        return _formula_outputs(table, parameters)
    if not table:
        return built.model.default_outputs()
    constants = built.constants or {}

    def lookup(name: str) -> sp.Expr | None:
        found = parameters.lookup(name)
        if found is None and name in constants:
            return exact(constants[name](), f"The constant '{name}'")
        return found

    return built.model.read_outputs(table, sets, replace(parameters.scope, lookup=lookup))


def _formula_outputs(table: Mapping[str, Json], parameters: Parameters) -> Outputs:
    """Read the outputs of a study with no model. Each may use parameters and earlier outputs."""
    if not table:
        raise InputError(
            "a study needs a [model], or [outputs] that are formulas of its parameters."
        )
    declared = parameters.scope.known
    formulas: dict[str, sp.Expr] = {}

    def lookup(name: str) -> sp.Expr | None:
        return parameters.lookup(name) if name in declared else formulas.get(name)

    for name, value in table.items():
        if isinstance(value, str):
            scope = Scope(lookup, (*declared, *formulas), hint=parameters.scope.hint)
            formulas[name] = parse_expression(value, f"outputs.{name}", scope)
        else:
            formulas[name] = exact(value, f"outputs.{name}")
    return FormulaOutputs(formulas)
