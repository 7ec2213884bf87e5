"""Bases in several inputs: their multi-indices, their values, and their polynomials in sympy.

A *term* is a product of one polynomial in each input, and its *multi-index* lists their degrees.
The basis of total degree p has every term whose degrees sum to at most p. An input with m atoms
has no polynomial above degree m − 1, so those terms are left out.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np
import sympy as sp

from ..arithmetic.kinds import Arithmetic
from ..arithmetic.precise import Array
from ..core.arguments import whole_number
from ..core.errors import LimitError
from ..formulas.points import Points
from ..formulas.symbols import ByName, by_name
from ..laws import Law
from ..laws.registry import LawLike, as_law
from .atoms import atom_count
from .axis import Axis
from .recurrence import check_varies, exact_recurrence

MAX_TERMS = 200_000
"""The most terms in a numerical basis."""
MAX_SYMBOLIC_TERMS = 2_000
"""The most terms in a basis of sympy expressions, which are far more expensive."""
MAX_SYMBOLIC_DEGREE = 100
"""The highest degree of a basis of sympy expressions."""
_LOG_LISTED_OUTRIGHT = 7.2
"""Up to about e^7.2 multi-indices, it is quickest to list a whole box and then filter it."""
_BLOCK_CELLS = 2_000_000
"""A series is summed in blocks of this many terms times points, which is 16 MB of doubles."""


def basis_indices(laws: Iterable[Law], degree: int, most: int = MAX_TERMS) -> Array:
    """The multi-indices of these inputs' basis of a total degree, in the standard order.

    >>> basis_indices([spc.Normal(0, 1)] * 2, 2).tolist()
    [[0, 0], [1, 0], [0, 1], [1, 1], [2, 0], [0, 2]]
    >>> basis_indices([spc.Discrete([1, 2]), spc.Normal(0, 1)], 2).tolist()
    [[0, 0], [1, 0], [0, 1], [1, 1], [0, 2]]
    """
    sizes = [min(atom_count(law) or degree + 1, degree + 1) for law in laws]
    terms = _count_terms(sizes, degree)
    if terms > most:
        raise LimitError(
            f"A basis of degree {degree} in {len(sizes)} inputs has {terms:,} terms, and the limit "
            f"is {most:,}. Lower the degree, fix some inputs, or give a tolerance."
        )
    head = sizes[: int(_LOG_LISTED_OUTRIGHT / math.log(degree + 2))]
    box = np.indices(head).reshape(len(head), math.prod(head))
    indices = box.compress(box.sum(axis=0) <= degree, axis=1).T
    for size in sizes[len(head) :]:
        rows, powers = np.nonzero(indices.sum(axis=1)[:, None] + np.arange(size) <= degree)
        indices = np.column_stack([indices[rows], powers])
    return indices[standard_order(indices)]


def _count_terms(sizes: Sequence[int], degree: int) -> int:
    """Count the terms up to a total degree. `sizes` has the number of each input's polynomials."""
    if all(size > degree for size in sizes):
        return math.comb(len(sizes) + degree, degree)
    by_degree = np.ones(1, dtype=object)  # Python's integers, which cannot overflow
    for size in sizes:
        by_degree = np.convolve(by_degree, np.ones(size, dtype=object))[: degree + 1]
    return int(by_degree.sum())


def standard_order(indices: Array) -> Array:
    """Return the permutation that sorts multi-indices into the standard order.

    That is by total degree. Within one degree, mixed terms come before pure powers, and earlier
    inputs before later ones.
    """
    return np.lexsort((*(-indices.T[::-1]), indices.max(axis=1, initial=0), indices.sum(axis=1)))


def design_matrix(
    axes: Sequence[Axis],
    indices: Array,
    columns: Sequence[Array],
    size: int,
    arithmetic: Arithmetic,
) -> Array:
    """Evaluate the basis at `size` points, giving an array of shape (terms, points)."""
    values = arithmetic.full((len(indices), size), 1)
    for axis, powers, x in zip(axes, indices.T, columns, strict=True):
        used = np.flatnonzero(powers)
        if used.size:
            values[used] *= axis.polynomials(x, int(powers.max()))[powers[used]]
    return values


def sum_series(axes: Sequence[Axis], indices: Array, coefficients: Array, points: Points) -> Array:
    """Evaluate an expansion in bounded memory, giving an array of shape (outputs, points)."""
    width, blocks = max(1, _BLOCK_CELLS // len(indices)), [coefficients[:, :0]]
    for start in range(0, points.size, width):
        block = points.take(slice(start, start + width))
        columns = list(block.values.values())
        matrix = design_matrix(axes, indices, columns, block.size, points.arithmetic)
        blocks.append(coefficients @ matrix)
    return np.hstack(blocks)


def univariate(law: Law, x: sp.Expr, degree: int) -> tuple[list[sp.Expr], list[sp.Expr]]:
    """The exact monic polynomials up to `degree` for an input, and their squared norms."""
    germ, origin = law.germ
    a, b = exact_recurrence(germ, degree + 1)
    z, polynomials = sp.Dummy("z"), [sp.S.Zero, sp.S.One]
    for k in range(degree):
        polynomials.append(sp.expand((z - a[k]) * polynomials[-1] - b[k] * polynomials[-2]))
    variable = x if origin is None else sp.log(x - origin)
    norms = [sp.Mul(*b[: k + 1]) for k in range(degree + 1)]
    return [p.xreplace({z: variable}) for p in polynomials[1:]], norms


def basis(
    inputs: ByName[LawLike], degree: int, *, monic: bool = False
) -> dict[tuple[int, ...], sp.Expr]:
    """The orthogonal polynomials of independent inputs, up to a total degree, exactly.

    Parameters
    ----------
    inputs : mapping of str or sympy.Symbol to Law
        The law of each variable. Its arguments may be symbolic.
    degree : int
        The greatest total degree.
    monic : bool, default False
        Scale each polynomial to a leading coefficient of 1, rather than to a norm of 1.

    Returns
    -------
    dict of tuple of int to sympy.Expr
        The polynomials by multi-index, in the order of an expansion's coefficients.

    References
    ----------
    .. [1] D. Xiu and G. E. Karniadakis, "The Wiener–Askey polynomial chaos for stochastic
       differential equations", SIAM Journal on Scientific Computing 24, 2002.

    Examples
    --------
    >>> spc.basis({"x": spc.Normal(0, 1), "y": spc.Uniform(-1, 1)}, 2, monic=True)
    {(0, 0): 1, (1, 0): x, (0, 1): y, (1, 1): x*y, (2, 0): x**2 - 1, (0, 2): y**2 - 1/3}
    """
    laws = [as_law(law, f"Input '{name}'") for name, law in by_name(inputs).items()]
    degree = whole_number(degree, "degree", 0, MAX_SYMBOLIC_DEGREE)
    indices = basis_indices(laws, degree, MAX_SYMBOLIC_TERMS)
    factors = []
    for key, law, highest in zip(inputs, laws, indices.max(axis=0).tolist(), strict=True):
        check_varies(law)
        variable = sp.Symbol(key) if isinstance(key, str) else key
        polynomials, norms = univariate(law, variable, highest)
        if not monic:
            polynomials = [p / sp.sqrt(norm) for p, norm in zip(polynomials, norms, strict=True)]
        factors.append(polynomials)
    return {
        tuple(index): sp.Mul(*(row[k] for row, k in zip(factors, index, strict=True)))
        for index in indices.tolist()
    }
