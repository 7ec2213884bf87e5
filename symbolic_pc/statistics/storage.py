"""Saved expansions: JSON with a format number. Every format that was released stays readable."""

from __future__ import annotations

import json
from typing import get_args

import gmpy2
import mpmath
import numpy as np

from ..arithmetic.kinds import arithmetic_for, read_only
from ..arithmetic.precise import Array, checked_digits, elementwise
from ..chaos.surrogate import GUARD_DIGITS, Surrogate, working_precision
from ..core.arguments import whole_number
from ..core.errors import InputError, SymbolicPCError
from ..core.files import Json, PathLike, read_text
from ..core.messages import brief
from ..laws import Law
from ..laws.encoding import decode_law, encode_law
from ..laws.logarithm import Basis
from ..models.outputs import unbounded_ranges
from ..polynomials.axis import MAX_NODES
from .estimates import Estimate, Statistics

FORMAT = 2
_DEFAULTS = {"basis": "standard", "ranges": None, "model_statistics": None}
"""The keys that format 1 lacks."""
_MAX_BYTES = 2_000_000_000
_DAMAGE = (ValueError, TypeError, AttributeError, RecursionError, OverflowError, SymbolicPCError)


def saved_text(surrogate: Surrogate, model: Estimate) -> str:
    """The text of a saved expansion, with one key on each line."""
    coefficients, shape = surrogate.coefficients, surrogate.model_shape
    if surrogate.digits is not None:
        every_bit = surrogate.digits + GUARD_DIGITS + 5
        coefficients = elementwise(lambda x: mpmath.nstr(x, every_bit), coefficients)
    document = {
        "format": FORMAT,
        "outputs": surrogate.outputs,
        "inputs": surrogate.inputs,
        "laws": encode_law(surrogate.laws),
        "multi_indices": surrogate.multi_indices.tolist(),
        "coefficients": coefficients.tolist(),
        "error": surrogate.error.tolist(),
        "fixed": surrogate.fixed,
        "model_shape": None if shape is None else shape.tolist(),
        "basis": surrogate.basis,
        "ranges": _listed(surrogate.ranges()),
        "model_statistics": _estimate_json(model) if model.is_from_model else None,
        "method": surrogate.method,
        "evaluations": surrogate.evaluations,
        "warnings": surrogate.warnings,
        "digits": surrogate.digits,
        "nodes": surrogate.nodes,
        "tolerance": surrogate.tolerance,
    }
    lines = (f' "{key}": {json.dumps(value, allow_nan=False)}' for key, value in document.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _listed(values: Array) -> Json:
    """An array as nested lists. JSON has neither NaN nor infinity, so both become null."""
    return np.where(np.isfinite(values), values.astype(object), np.array(None)).tolist()


def _estimate_json(model: Estimate) -> Json:
    correlation = model.statistics.correlation
    return {
        "moments": _listed(model.statistics.moments),
        "errors": _listed(model.errors),
        "exists": model.exists.tolist(),
        "groups": model.statistics.groups.tolist(),
        "shares": _listed(model.statistics.shares),
        "share_errors": _listed(model.share_errors),
        "residual": _listed(model.residual),
        "correlation": None if correlation is None else _listed(correlation),
        "method": model.method,
        "evaluations": model.evaluations,
        "warnings": model.warnings,
    }


def load_parts(path: PathLike) -> tuple[Surrogate, Estimate | None]:
    """Read a saved expansion, and check every part of it."""
    text, damaged = read_text(path, _MAX_BYTES), f"{path} is damaged or is not a saved expansion"
    try:
        document = json.loads(text)
        version = document["format"]
        _check(type(version) is int and version >= 1, f"its format number is {brief(version)}")
        if version <= FORMAT:
            document = {**_DEFAULTS, **document} if version == 1 else document
            surrogate, model = _surrogate(document), document["model_statistics"]
            return surrogate, None if model is None else _estimate(model, surrogate)
    except KeyError as error:
        raise InputError(f"{damaged}: it lacks or misuses {error}.") from None
    except _DAMAGE as error:
        raise InputError(f"{damaged}: {str(error).rstrip('.')}.") from None
    raise InputError(
        f"{path} has format {version}, newer than this release reads ({FORMAT}). "
        "Upgrade symbolic_pc."
    )


def _check(holds: object, problem: str) -> None:
    if not holds:
        raise ValueError(problem)


def _surrogate(document: Json) -> Surrogate:
    outputs, inputs = _texts(document, "outputs"), _texts(document, "inputs")
    laws = decode_law(document["laws"])
    _check(len(laws) == len(set(inputs)) == len(inputs), "the laws do not match the inputs")
    _check(all(isinstance(law, Law) and not law.symbols for law in laws), "an input has no law")
    indices = _multi_indices(document["multi_indices"], len(inputs))
    digits = None if document["digits"] is None else checked_digits(document["digits"])
    coefficients = _coefficients(document["coefficients"], digits, (len(outputs), len(indices)))
    error = np.array(document["error"], dtype=float)
    _check(error.shape == (len(outputs),), "the errors do not match the outputs")
    _check((error >= 0).all(), "an error is not a number")
    shape, nodes, tolerance = document["model_shape"], document["nodes"], document["tolerance"]
    basis = document["basis"]
    _check(basis in get_args(Basis), f"the basis {brief(basis)} is not known")
    if shape is not None:
        shape = _array(document, "model_shape", (2, len(outputs)))
    if nodes is not None:
        nodes = tuple(whole_number(n, "nodes", 1, MAX_NODES) for n in nodes)
        _check(len(nodes) == len(inputs), "the nodes do not match the inputs")
    return Surrogate(
        outputs=outputs,
        inputs=inputs,
        laws=laws,
        coefficients=coefficients,
        multi_indices=indices,
        error=read_only(error),
        method=str(document["method"]),
        evaluations=int(document["evaluations"]),
        warnings=_texts(document, "warnings"),
        digits=digits,
        nodes=nodes,
        tolerance=None if tolerance is None else float(tolerance),
        fixed={name: float(value) for name, value in document["fixed"].items()},
        model_shape=shape,
        basis=basis,
        saved_ranges=None if document["ranges"] is None else _ranges(document, len(outputs)),
    )


def _ranges(document: Json, outputs: int) -> Array:
    ranges = _array(document, "ranges", (2, outputs))
    return np.where(np.isnan(ranges), unbounded_ranges(outputs), ranges)


def _estimate(document: Json, surrogate: Surrogate) -> Estimate:
    outputs, groups = len(surrogate.outputs), len(document["groups"])
    correlation = None
    if document["correlation"] is not None:
        correlation = _array(document, "correlation", (outputs, outputs))
    statistics = Statistics(
        _array(document, "moments", (4, outputs)),
        _array(document, "groups", (groups, len(surrogate.inputs))) != 0,
        _array(document, "shares", (outputs, groups)),
        correlation,
    )
    return Estimate(
        statistics,
        errors=_array(document, "errors", (4, outputs)),
        share_errors=_array(document, "share_errors", (outputs, groups)),
        residual=_array(document, "residual", (outputs,)),
        exists=_array(document, "exists", (4, outputs)) != 0,
        method=str(document["method"]),
        evaluations=int(document["evaluations"]),
        warnings=_texts(document, "warnings"),
    )


def _array(document: Json, key: str, shape: tuple[int, ...]) -> Array:
    """The array under a key, with its shape checked. A null becomes NaN."""
    values = np.array(document[key], dtype=float)
    _check(values.shape == shape, f"{key} does not match the outputs and inputs")
    return values


def _texts(document: Json, key: str) -> tuple[str, ...]:
    items = document[key]
    are_texts = isinstance(items, list) and all(isinstance(item, str) for item in items)
    _check(are_texts, f"{key} is not a list of texts")
    return tuple(items)


def _multi_indices(rows: Json, inputs: int) -> Array:
    indices = np.array(rows)
    has_shape = indices.ndim == 2 and indices.shape[1] == inputs
    _check(has_shape, "the multi-indices do not match the inputs")
    if inputs:
        in_range = indices.dtype.kind == "i" and 0 <= indices.min() <= indices.max() < MAX_NODES
        _check(in_range, "a degree is out of range")
    distinct = len(set(map(tuple, indices))) == len(indices)
    _check(distinct and not indices[0].any(), "the multi-indices are not a basis")
    return read_only(indices.astype(int))


def _coefficients(rows: Json, digits: int | None, shape: tuple[int, int]) -> Array:
    with working_precision(digits):
        values = np.array(rows, dtype=float) if digits is None else elementwise(gmpy2.mpfr, rows)
    arithmetic = arithmetic_for(digits)
    _check(values.shape == shape, "the coefficients do not match the outputs and terms")
    _check(arithmetic.is_finite(values).all(), "a coefficient is not a number")
    return arithmetic.export(values)
