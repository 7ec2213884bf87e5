"""A model's statistics on a sparse grid of reference Gauss rules.

A *level* is a multi-index k. Its tensor grid has k_i + 1 nodes for input i, and gives the
coefficients of every multi-index up to k. Smolyak's combination formula adds up these grids, each
with a whole factor. See P. R. Conrad and Y. M. Marzouk, "Adaptive Smolyak pseudospectral
approximations", SIAM Journal on Scientific Computing 35, 2013.

The formula is written out again here, since it checks the one in ``chaos/``.
"""

from __future__ import annotations

import math
from functools import cache
from itertools import product

import numpy as np

from ...arithmetic.kinds import MPFR
from ...arithmetic.precise import Array, Real
from ..statistics import Indices, Request, Statistics, contract, from_powers, indices_by_parseval
from .evaluator import Evaluator

MultiIndex = tuple[int, ...]


def on_sparse_grid(
    evaluator: Evaluator, levels: Array, request: Request, every_atom: bool = False
) -> tuple[Statistics, Array]:
    """The statistics over a downward-closed set of levels, the first of which is zero, and the
    coefficient of each level.

    A requested coefficient that is not among the levels comes out as zero. With `every_atom`, level
    0 sums over an input's atoms, where a fit takes just one.
    """
    place = {tuple(level): i for i, level in enumerate(levels.tolist())}
    powers, coefficients = _combine_grids(evaluator, place, every_atom)

    with_zero_last = np.hstack([coefficients, MPFR.full((len(coefficients), 1), 0)])
    wanted = [place.get(tuple(index), -1) for index in request.multi_indices.tolist()]
    requested = with_zero_last[:, wanted]

    def indices(variance: Array) -> Indices:
        nan_if_constant = 0 * variance[:, None]
        found = indices_by_parseval(levels, coefficients, request.subsets)
        return Indices(*(part + nan_if_constant for part in found))

    found = from_powers(request, evaluator.offset, evaluator.noise, powers, requested, indices)
    return found, coefficients


def _combination_factors(levels: list[MultiIndex]) -> dict[MultiIndex, int]:
    """The factors that are not zero: the set's indicator, differenced along each input in turn."""
    factors = dict.fromkeys(levels, 1)
    for i in range(len(levels[0])):
        factors = {
            k: factor - factors.get((*k[:i], k[i] + 1, *k[i + 1 :]), 0)
            for k, factor in factors.items()
        }
    return {level: factor for level, factor in factors.items() if factor}


def _combine_grids(
    evaluator: Evaluator, place: dict[MultiIndex, int], every_atom: bool
) -> tuple[Array, Array]:
    """The means of four powers of each output, and its coefficient for each level's `place`."""

    def rule(i: int, degree: int) -> tuple[Array, Array]:
        axis = evaluator.rules[i]
        return axis.rule(degree + 1) if every_atom else axis.level_rule(degree)

    @cache
    def nodes(i: int, degree: int) -> list[Real]:
        return list(evaluator.rules[i].to_input(rule(i, degree)[0]))

    @cache
    def projector(i: int, degree: int) -> Array:
        z, weights = rule(i, degree)
        return evaluator.rules[i].polynomials(z, degree) * weights

    factors = _combination_factors(list(place))
    points: list[tuple[Real, ...]] = []
    for level in factors:
        points += product(*(nodes(i, degree) for i, degree in enumerate(level)))
    values = evaluator.at(list(np.array(points, dtype=object).T))

    outputs = evaluator.output_count
    powers = MPFR.full((4, outputs), 0)
    coefficients = MPFR.full((outputs, len(place)), 0)
    start = 0
    for level, factor in factors.items():
        # An input with a single node needs no axis, and numpy allows only so many.
        projectors = [projector(i, k) for i, k in enumerate(level) if len(nodes(i, k)) > 1]
        shape = [matrix.shape[1] for matrix in projectors]
        stop = start + math.prod(shape)
        y = values[:, start:stop].T.reshape(*shape, outputs)
        start = stop

        terms = [place[index] for index in product(*(range(degree + 1) for degree in level))]
        coefficients[:, terms] += factor * contract(y, projectors).reshape(outputs, -1)
        weights = [matrix[:1] for matrix in projectors]
        for order in range(1, 5):
            powers[order - 1] += factor * contract(y**order, weights).ravel()
    return powers, coefficients
