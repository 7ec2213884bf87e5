"""Laws as JSON."""

from __future__ import annotations

import re
from typing import Any

import sympy as sp

from ..core.errors import InputError, brief
from ..formulas.grammar import decimal, power
from . import LAWS
from .base import Law
from .custom import Shifted
from .foreign import Scipy

_LAWS: dict[str, Any] = {**LAWS, "Shifted": Shifted, "Scipy": Scipy}


_CONSTANTS = {
    str(value): value for value in (sp.pi, sp.E, sp.oo, -sp.oo, sp.true, sp.false, sp.EulerGamma)
}


_OPERATIONS: dict[str, Any] = {
    **{
        name: value
        for name, value in vars(sp.functions).items()
        if isinstance(value, sp.FunctionClass)
    },
    **{
        op.__name__: op
        for op in (sp.Add, sp.Mul, sp.And, sp.Or, sp.Not, sp.Lt, sp.Le, sp.Gt, sp.Ge, sp.Eq, sp.Ne)
    },
    "ExprCondPair": lambda *pair: pair,
    "Pow": power,
}


def encode_law(value: Any) -> Any:
    if isinstance(value, Law):
        return {"law": type(value).__name__, "arguments": encode_law(value.arguments)}
    if isinstance(value, tuple):
        return [encode_law(item) for item in value]
    if isinstance(value, str):
        return {"text": value}
    if value.is_Symbol:
        return {"symbol": value.name}
    if value.is_Rational or str(value) in _CONSTANTS:
        return str(value)
    if type(value).__name__ not in _OPERATIONS:
        raise InputError(f"A law uses {brief(value)}, which cannot be saved.")
    return {"apply": type(value).__name__, "arguments": encode_law(tuple(value.args))}


def decode_law(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(map(decode_law, value))
    if isinstance(value, str):
        if value in _CONSTANTS:
            return _CONSTANTS[value]
        if not re.fullmatch(r"-?[0-9]+(/[1-9][0-9]*)?", value):
            raise ValueError(f"'{brief(value)}' is not a fraction")
        return sp.Rational(*decimal(value).as_integer_ratio())
    if "text" in value or "symbol" in value:
        return str(value["text"]) if "text" in value else sp.Symbol(str(value["symbol"]))
    arguments = decode_law(list(value["arguments"]))
    if "law" in value:
        return _LAWS[value["law"]](*arguments)
    if any(
        isinstance(argument, str) or (isinstance(argument, tuple) and str in map(type, argument))
        for argument in arguments
    ):
        raise ValueError("a formula holds text")  # sympy would evaluate it
    return _OPERATIONS[value["apply"]](*arguments)
