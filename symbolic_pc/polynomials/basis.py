"""The total-degree basis: its multi-indices, its values, and its polynomials in sympy."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from ..arithmetic.precise import Array, full
from ..core.errors import LimitError, whole_number
from ..formulas.symbols import by_name
from ..laws import Law
from ..laws.foreign import as_law
from .axis import Axis, germ_of
from .recurrence import check_continuous, exact_recurrence

MAX_TERMS = 200_000
MAX_SYMBOLIC_TERMS = 2_000


def count_terms(inputs: int, degree: int, most: int = MAX_TERMS) -> int:
    terms = math.comb(inputs + degree, degree)
    if terms > most:
        raise LimitError(
            f"A basis of degree {degree} in {inputs} inputs has {terms:,} terms, and the limit is {most:,}. "
            "Lower the degree, fix some inputs, or give a tolerance."
        )
    return terms


def total_degree(inputs: int, degree: int) -> Array:
    """Every multi-index whose sum is at most `degree`, in the standard order.

    >>> total_degree(2, 2).tolist()
    [[0, 0], [1, 0], [0, 1], [1, 1], [2, 0], [0, 2]]
    """
    count_terms(inputs, degree)
    head = min(inputs, int(7.2 / math.log(degree + 2)))  # as many inputs as can be listed outright
    indices = np.indices((degree + 1,) * head).reshape(head, (degree + 1) ** head)
    indices = indices.compress(indices.sum(axis=0) <= degree, axis=1).T
    for _ in range(head, inputs):
        rows, powers = np.nonzero(indices.sum(axis=1)[:, None] + np.arange(degree + 1) <= degree)
        indices = np.column_stack([indices[rows], powers])
    indices = indices[
        ::-1
    ]  # earlier inputs now come first, which settles the ties of a stable sort
    return indices[np.lexsort((indices.max(axis=1, initial=0), indices.sum(axis=1)))]


def standard_order(indices: Array) -> Array:
    """By total degree; within one, mixed terms before pure powers, and earlier inputs first."""
    return np.lexsort((*(-indices.T[::-1]), indices.max(axis=1, initial=0), indices.sum(axis=1)))


def design_matrix(
    axes: Sequence[Axis], indices: Array, columns: Sequence[Array], size: int, precise: bool
) -> Array:
    """The basis at some points, with shape (terms, points)."""
    values = full((len(indices), size), 1, precise)
    for axis, powers, x in zip(axes, indices.T, columns, strict=True):
        used = np.flatnonzero(powers)
        if used.size:
            values[used] *= axis.polynomials(x, int(powers.max()))[powers[used]]
    return values


def surrogate(
    axes: Sequence[Axis], indices: Array, coefficients: Array, columns: Sequence[Array], size: int
) -> Array:
    """An expansion at some points, with shape (outputs, points), in bounded memory."""
    width, precise = max(1, 2_000_000 // len(indices)), coefficients.dtype == object
    blocks = [
        coefficients
        @ design_matrix(
            axes, indices, [x[i : i + width] for x in columns], min(width, size - i), precise
        )
        for i in range(0, size, width)
    ]
    return np.hstack(blocks) if blocks else coefficients[:, :0]


def univariate(law: Law, x: sp.Expr, degree: int) -> tuple[list[sp.Expr], list[sp.Expr]]:
    """The exact monic polynomials up to `degree` for an input, and their squared norms."""
    germ, origin = germ_of(law)
    a, b = exact_recurrence(germ, degree + 1)
    z, polynomials = sp.Dummy("z"), [sp.S.Zero, sp.S.One]
    for k in range(degree):
        polynomials.append(sp.expand((z - a[k]) * polynomials[-1] - b[k] * polynomials[-2]))
    variable = x if origin is None else sp.log(x - origin)
    return [p.xreplace({z: variable}) for p in polynomials[1:]], [
        sp.Mul(*b[: k + 1]) for k in range(degree + 1)
    ]


def basis(
    inputs: Mapping[Any, Any], degree: int, *, monic: bool = False
) -> dict[tuple[int, ...], sp.Expr]:
    """The total-degree basis as exact sympy polynomials by multi-index: orthonormal, or `monic`.

    >>> from symbolic_pc import Normal, Uniform
    >>> basis({"x": Normal(0, 1), "y": Uniform(-1, 1)}, 2, monic=True)
    {(0, 0): 1, (1, 0): x, (0, 1): y, (1, 1): x*y, (2, 0): x**2 - 1, (0, 2): y**2 - 1/3}
    """
    laws = [as_law(law, f"Input '{name}'") for name, law in by_name(inputs).items()]
    degree = whole_number(degree, "degree", 0, 100)
    count_terms(len(laws), degree, MAX_SYMBOLIC_TERMS)
    factors = []
    for key, law in zip(inputs, laws, strict=True):
        check_continuous(law)
        polynomials, norms = univariate(
            law, sp.Symbol(key) if isinstance(key, str) else key, degree
        )
        factors.append(
            [p if monic else p / sp.sqrt(norm) for p, norm in zip(polynomials, norms, strict=True)]
        )
    indices = map(tuple, total_degree(len(laws), degree).tolist())
    return {
        index: sp.Mul(*(row[k] for row, k in zip(factors, index, strict=True))) for index in indices
    }
