"""A study's [model]: from its keys to a chain."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import sympy as sp

from ..core.errors import InputError
from ..core.files import read_text
from ..core.messages import brief, suggestion
from ..laws import Law
from ..markov.chain import CTMC, DTMC, Chain
from ..queues.registry import QUEUES
from .parameters import Parameters
from .toml import check_keys


@dataclass(frozen=True)
class Built:
    chain: Chain
    files: dict[str, str] = field(default_factory=dict)
    """The text of each file that the model was read from, by the name that the study gives it."""
    program: Any = None
    """A PRISM model's declarations."""


def build_model(table: Mapping[str, Any], parameters: Parameters, folder: Path) -> Built:
    keys = dict(table)
    kind = keys.pop("kind", None)
    KINDS = (*QUEUES, "ctmc", "dtmc", "prism")
    if kind not in KINDS:
        problem = "needs the key 'kind'" if kind is None else f"kind '{brief(kind)}' is not known"
        near = [key for key in keys if "Did" in suggestion(key, ["kind"])] if kind is None else []
        raise InputError(
            f"[model] {problem}{f', not {near[0]!r}' if near else ''}.{suggestion(kind or '', KINDS)}"
        )
    if kind == "prism":
        return _prism(keys, parameters, folder)
    return Built(
        _queue(kind, keys, parameters) if kind in QUEUES else _chain(kind, keys, parameters)
    )


def _expression(parameters: Parameters, value: Any, what: str) -> sp.Expr:
    found = parameters.read(value, what)
    if not isinstance(found, sp.Expr):
        advice = (
            " To make it uncertain, give the law a name under [parameters]."
            if isinstance(found, Law)
            else ""
        )
        raise InputError(f"{what} must be a number or a formula; got {brief(found)}.{advice}")
    return found


def _queue(kind: str, keys: dict[str, Any], parameters: Parameters) -> Chain:
    keywords = inspect.signature(QUEUES[kind]).parameters
    check_keys(
        keys,
        f"[model] of kind {kind}",
        keywords,
        [k for k, p in keywords.items() if p.default is p.empty],
    )
    arguments = {}
    for key, value in keys.items():
        if key == "service_time":
            value = parameters.read(value, f"model.{key}")
            if not isinstance(value, Law):
                raise InputError(
                    f'model.service_time must be a law, such as "Exponential(mu)" or "Deterministic({brief(value)})".'
                )
        elif key != "on_breakdown":
            value = _expression(parameters, value, f"model.{key}")
        arguments[key] = value
    return QUEUES[kind](**arguments)


def _chain(kind: str, keys: dict[str, Any], parameters: Parameters) -> Chain:
    check_keys(keys, f"[model] of kind {kind}", ("matrix", "transitions", "states", "initial"))
    if ("matrix" in keys) == ("transitions" in keys):
        raise InputError(f"[model] of kind {kind} needs either 'matrix' or 'transitions'.")
    known: dict[str, sp.Expr] = {}

    def entry(value: Any, what: str) -> Any:
        if isinstance(value, str) and value not in known:
            known[value] = _expression(parameters, value, what)
        return known[value] if isinstance(value, str) else value

    def rows(key: str) -> list[list[Any]]:
        if not isinstance(keys[key], list) or not all(isinstance(row, list) for row in keys[key]):
            raise InputError(f"model.{key} must be a list of lists; got {brief(keys[key])}.")
        return list(keys[key])

    cls, options = (
        CTMC if kind == "ctmc" else DTMC,
        {"states": keys.get("states"), "initial": keys.get("initial")},
    )
    if "matrix" in keys:
        return cls(
            [
                [entry(v, f"model.matrix, row {i}, column {j}") for j, v in enumerate(row)]
                for i, row in enumerate(rows("matrix"))
            ],
            **options,
        )
    listed = [
        [*row[:2], *(entry(v, f"model.transitions, number {i}") for v in row[2:])]
        for i, row in enumerate(rows("transitions"), 1)
    ]
    return cls.from_transitions(listed, **options)


def _prism(keys: dict[str, Any], parameters: Parameters, folder: Path) -> Built:
    from .prism import read_prism

    check_keys(keys, "[model] of kind prism", ["file"], ["file"])
    if not isinstance(keys["file"], str):
        raise InputError(f"model.file must be a path in quotes; got {brief(keys['file'])}.")
    path = folder / keys["file"].replace("\\", "/")
    text = read_text(path)
    given = {name: parameters.meaning(name) for name in parameters.scope.known}
    chain, program = read_prism(text, path.name, given, strict=False)
    return Built(chain, {keys["file"]: text}, program)
