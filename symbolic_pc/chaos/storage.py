"""Saved expansions: JSON with a format number. Loading builds nothing but laws and formulas."""

from __future__ import annotations

import json
from typing import Any

import gmpy2
import mpmath
import numpy as np

from ..arithmetic.precise import bits_for, checked_digits, elementwise, export, finite, precision
from ..core.errors import InputError, SymbolicPCError, brief, whole_number
from ..core.files import PathLike, read_text
from ..laws import Law
from ..laws.encoding import decode_law, encode_law
from ..polynomials.axis import MAX_NODES
from ..statistics.expansion import GUARD_DIGITS, Expansion

FORMAT = 1


def expansion_json(expansion: Expansion) -> str:
    coefficients = expansion.coefficients
    if expansion.digits is not None:
        coefficients = elementwise(
            lambda x: mpmath.nstr(x, (expansion.digits or 0) + GUARD_DIGITS + 5), coefficients
        )
    document = {
        "format": FORMAT,
        "outputs": expansion.outputs,
        "inputs": expansion.inputs,
        "laws": encode_law(expansion.laws),
        "multi_indices": expansion.multi_indices.tolist(),
        "coefficients": coefficients.tolist(),
        "error": expansion.error.tolist(),
        "fixed": expansion._fixed,
        "model_shape": None if expansion._model_shape is None else expansion._model_shape.tolist(),
        **{
            key: getattr(expansion, key)
            for key in ("method", "evaluations", "warnings", "digits", "nodes", "tolerance")
        },
    }
    lines = ",\n".join(
        f' "{key}": {json.dumps(value, allow_nan=False)}' for key, value in document.items()
    )
    return f"{{\n{lines}\n}}\n"


def load_expansion(path: PathLike) -> Expansion:
    """Read an expansion that `Expansion.save` wrote."""
    text = read_text(path, 2_000_000_000)
    try:
        document = json.loads(text)
        version = document["format"]
        if type(version) is not int or version < 1:
            raise ValueError(f"its format number is {brief(version)}")
        if version <= FORMAT:
            return _expansion(document)
    except KeyError as error:
        raise InputError(
            f"{path} is damaged or is not a saved expansion: it lacks or misuses {error}."
        ) from None
    except (
        ValueError,
        TypeError,
        AttributeError,
        RecursionError,
        OverflowError,
        SymbolicPCError,
    ) as error:
        raise InputError(
            f"{path} is damaged or is not a saved expansion: {str(error).rstrip('.')}."
        ) from None
    raise InputError(
        f"{path} has format {version}, newer than this release reads ({FORMAT}). Upgrade symbolic_pc."
    )


def _expansion(document: dict[str, Any]) -> Expansion:
    def check(holds: Any, problem: str) -> None:
        if not holds:
            raise ValueError(problem)

    for key in ("outputs", "inputs", "warnings"):
        check(
            isinstance(document[key], list) and all(isinstance(x, str) for x in document[key]),
            f"{key} is not a list of texts",
        )
    outputs, inputs, laws = (
        tuple(document["outputs"]),
        tuple(document["inputs"]),
        decode_law(document["laws"]),
    )
    check(len(laws) == len(set(inputs)) == len(inputs), "the laws do not match the inputs")
    check(all(isinstance(law, Law) and not law.symbols for law in laws), "an input has no law")
    indices = np.array(document["multi_indices"])
    check(
        indices.ndim == 2 and indices.shape[1] == len(inputs),
        "the multi-indices do not match the inputs",
    )
    check(
        not inputs
        or (indices.dtype.kind == "i" and 0 <= indices.min() <= indices.max() < MAX_NODES),
        "a degree is out of range",
    )
    check(
        not indices[0].any() and len(set(map(tuple, indices))) == len(indices),
        "the multi-indices are not a basis",
    )
    digits = None if document["digits"] is None else checked_digits(document["digits"])
    with precision(bits_for((digits or 0) + GUARD_DIGITS)):
        rows = document["coefficients"]
        coefficients = (
            np.array(rows, dtype=float) if digits is None else elementwise(gmpy2.mpfr, rows)
        )
    error = np.array(document["error"], dtype=float)
    check(
        coefficients.shape == (len(outputs), len(indices)),
        "the coefficients do not match the outputs and terms",
    )
    check(error.shape == (len(outputs),), "the errors do not match the outputs")
    check(
        finite(coefficients).all() and (error >= 0).all(),
        "a coefficient or an error is not a number",
    )
    shape = (
        None if document["model_shape"] is None else np.array(document["model_shape"], dtype=float)
    )
    check(
        shape is None or shape.shape == (2, len(outputs)), "model_shape does not match the outputs"
    )
    nodes = (
        None
        if document["nodes"] is None
        else tuple(whole_number(n, "nodes", 1, MAX_NODES) for n in document["nodes"])
    )
    check(nodes is None or len(nodes) == len(inputs), "the nodes do not match the inputs")
    return Expansion(
        outputs=outputs,
        inputs=inputs,
        laws=laws,
        coefficients=export(coefficients),
        multi_indices=export(indices.astype(int)),
        error=export(error),
        method=str(document["method"]),
        evaluations=int(document["evaluations"]),
        warnings=tuple(document["warnings"]),
        digits=digits,
        nodes=nodes,
        tolerance=None if document["tolerance"] is None else float(document["tolerance"]),
        _model_shape=shape,
        _fixed={name: float(value) for name, value in document["fixed"].items()},
    )
