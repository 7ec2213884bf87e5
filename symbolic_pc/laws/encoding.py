"""Saves laws as JSON, and reads them back.

Decoding builds nothing but laws and formulas, and never evaluates text, so a file cannot run code.
"""

from __future__ import annotations

import re
from collections.abc import Callable

import sympy as sp

from ..core.errors import InputError
from ..core.files import Json
from ..core.messages import brief
from ..formulas.limits import decimal, power
from .base import Argument, Law
from .discrete import RoundedDiscrete
from .histogram import Histogram
from .numerical import Interpolated, Scipy
from .registry import LAWS
from .transformed import Shifted

_TRANSLATED_LAWS = {
    law.__name__: law for law in (Shifted, Scipy, Interpolated, Histogram, RoundedDiscrete)
}
"""The laws that can be saved though no formula can name them, since they come from scipy."""
_CONSTANTS = {
    str(value): value for value in (sp.pi, sp.E, sp.oo, -sp.oo, sp.true, sp.false, sp.EulerGamma)
}
_OPERATORS = (sp.Add, sp.Mul, sp.And, sp.Or, sp.Not, sp.Lt, sp.Le, sp.Gt, sp.Ge, sp.Eq, sp.Ne)
_OPERATIONS: dict[str, Callable[..., object]] = {
    **{name: f for name, f in vars(sp.functions).items() if isinstance(f, sp.FunctionClass)},
    **{operator.__name__: operator for operator in _OPERATORS},
    "ExprCondPair": lambda *pair: pair,
    "Pow": power,
}


def encode_law(value: Argument) -> Json:
    """Return the JSON for a law, a tuple of laws, or one of their arguments."""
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


def decode_law(value: Json) -> Argument:
    """Invert `encode_law`. Damaged JSON raises KeyError, TypeError or ValueError."""
    if isinstance(value, list):
        return tuple(map(decode_law, value))
    if isinstance(value, str):
        return _number(value)
    if "text" in value:
        return str(value["text"])
    if "symbol" in value:
        return sp.Symbol(str(value["symbol"]))
    arguments = decode_law(list(value["arguments"]))
    if "law" in value:
        return {**LAWS, **_TRANSLATED_LAWS}[value["law"]](*arguments)
    if _holds_text(arguments):
        raise ValueError("a formula holds text")  # sympy would evaluate it
    return _OPERATIONS[value["apply"]](*arguments)


def _number(text: str) -> sp.Basic:
    if text in _CONSTANTS:
        return _CONSTANTS[text]
    if not re.fullmatch(r"-?[0-9]+(/[1-9][0-9]*)?", text):
        raise ValueError(f"'{brief(text)}' is not a fraction")
    return sp.Rational(*decimal(text).as_integer_ratio())


def _holds_text(value: Argument) -> bool:
    return isinstance(value, str) or (isinstance(value, tuple) and any(map(_holds_text, value)))
