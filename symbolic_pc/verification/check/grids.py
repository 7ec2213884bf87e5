"""A model's statistics on one grid of reference Gauss rules, either a tensor grid or a sparse one.

An input's *projector* is the matrix of its orthonormal polynomials at the nodes, times the weights.
It turns values into coefficients, and its first row is the weights themselves.

On a tensor grid, the Sobol' indices are sums and differences of *closed variances*, Var(E(y | some
inputs)). So they need no polynomials and suffer no truncation.

A sparse grid is given by a set of multi-indices, its *levels*. The level k is the tensor grid with
k_i + 1 nodes for input i, which gives the coefficient of every multi-index up to k. Smolyak's
combination formula adds up these grids, each with a whole factor. It is written out again here,
since it checks the one in ``chaos/``.

References
----------
I. M. Sobol', "Global sensitivity indices for nonlinear mathematical models and their Monte Carlo
estimates", Mathematics and Computers in Simulation 55, 2001.

P. R. Conrad and Y. M. Marzouk, "Adaptive Smolyak pseudospectral approximations", SIAM Journal on
Scientific Computing 35, 2013.
"""

from __future__ import annotations

import math
import pickle
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import combinations, product

import gmpy2
import numpy as np

from ...arithmetic.kinds import MPFR
from ...arithmetic.precise import Array, Real, current_bits, precision
from ...core.parallel import SharedObject, run_blocks
from ...models.problem import Problem, check_memory
from ...polynomials.tensor_grid import grid_columns
from ..statistics import (
    Indices,
    Request,
    Statistics,
    Subset,
    contract,
    from_powers,
    indices_by_parseval,
)
from .reference import Reference

_MAX_GROUPS = 64
"""The sums are shared out among the workers in at most this many groups of outputs."""

MultiIndex = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class _Grid:
    """What a worker needs to evaluate part of a grid."""

    problem: Problem
    offset: Array
    nodes: list[Array]
    groups: list[Array]
    """The rows of each group of outputs."""
    bits: int


def on_tensor_grid(reference: Reference, counts: Sequence[int], request: Request) -> Statistics:
    """The statistics by Gauss rules with these numbers of nodes.

    Workers evaluate blocks of points, and then sum groups of outputs. In between, the values stay
    packed as bytes, so that this process need not unpickle and pickle every number.
    """
    counts = reference.node_counts(counts)
    size = math.prod(counts)
    check_memory(reference.output_count, size, MPFR)
    nodes, projectors = [], []
    for i, (axis, rule) in enumerate(zip(reference.axes, reference.rules, strict=True)):
        z, weights = rule.rule(counts[i])
        nodes.append(rule.to_input(z))
        z, degree = z if rule is axis else axis.from_input(nodes[-1]), request.degrees[i]
        projectors.append(axis.polynomials(z, degree) * weights)
    rows = np.arange(reference.output_count)
    groups = np.array_split(rows, min(len(rows), _MAX_GROUPS))
    grid = _Grid(reference.problem, reference.offset, nodes, groups, current_bits())
    label = f"{'×'.join(map(str, counts))} nodes"

    shared = SharedObject(grid)
    width = reference.problem.block_size(size, MPFR)
    blocks = [(shared, start, min(start + width, size)) for start in range(0, size, width)]
    packed = list(
        run_blocks(_evaluate_block, blocks, len(blocks), reference.executor, f"Solving on {label}")
    )

    sums = (
        (group, projectors, request, reference.offset[rows], reference.noise[rows], grid.bits)
        for group, rows in zip(zip(*packed, strict=True), groups, strict=True)
    )
    parts = run_blocks(_sum_group, sums, len(groups), reference.executor, f"Summing over {label}")
    return Statistics.stack(list(parts))


def _evaluate_block(shared: SharedObject[_Grid], start: int, stop: int) -> list[bytes]:
    """For each group of outputs, its packed values at a range of the grid's points."""
    grid = shared.content
    with precision(grid.bits):
        values = grid.problem(grid_columns(grid.nodes, start, stop), MPFR) - grid.offset[:, None]
    return [
        pickle.dumps([list(map(gmpy2.to_binary, row)) for row in values[rows]])
        for rows in grid.groups
    ]


def _sum_group(
    packed: Sequence[bytes],
    projectors: list[Array],
    request: Request,
    offset: Array,
    noise: Array,
    bits: int,
) -> Statistics:
    """The statistics of one group of outputs, from its values in every block."""
    blocks = [pickle.loads(block) for block in packed]
    shape = [projector.shape[1] for projector in projectors]
    parts = []
    with precision(bits):
        for row in range(len(offset)):
            values = (gmpy2.from_binary(x) for block in blocks for x in block[row])
            y = np.fromiter(values, dtype=object).reshape(shape)
            parts.append(_of_output(y, projectors, request, offset[[row]], noise[[row]]))
    return Statistics.stack(parts)


def _of_output(
    y: Array, projectors: list[Array], request: Request, offset: Array, noise: Array
) -> Statistics:
    """One output's statistics, from its values less the offset, with an axis for each input."""
    weights = [projector[0] for projector in projectors]
    square = y * y
    powers = np.array([[_mean(p, weights)] for p in (y, square, square * y, square * square)])
    coefficients = contract(y, projectors)[tuple(request.multi_indices.T)]
    indices = partial(_indices, y, weights, powers[0][0], request.subsets)
    return from_powers(request, offset, noise, powers, coefficients[None, :], indices)


def _mean(values: Array, weights: Sequence[Array]) -> Real:
    return contract(values, [row[None, :] for row in weights]).ravel()[0]


def _indices(
    y: Array, weights: list[Array], mean: Real, subsets: Sequence[Subset], variances: Array
) -> Indices:
    """One output's Sobol' indices, from its conditional means."""
    (variance,) = variances
    inputs = tuple(range(y.ndim))

    @cache
    def conditional_mean(kept: Subset) -> Array:
        if kept == inputs:
            return y
        dropped = max(set(inputs) - set(kept))
        parent = tuple(sorted((*kept, dropped)))
        axes = (parent.index(dropped), 0)
        return np.tensordot(conditional_mean(parent), weights[dropped], axes=axes)

    @cache
    def closed_variance(kept: Subset) -> Real:
        square = np.asarray(conditional_mean(kept) * conditional_mean(kept))
        return _mean(square, [weights[i] for i in kept]) - mean**2

    def interaction(subset: Subset) -> Real:
        """The variance that is due to a subset's interaction alone, by inclusion and exclusion."""
        return sum(
            (-1) ** (len(subset) - size) * closed_variance(part)
            for size in range(1, len(subset) + 1)
            for part in combinations(subset, size)
        )

    def shares(parts: list[Real]) -> Array:
        return np.array([parts], dtype=object) / variance

    return Indices(
        first=shares([closed_variance((i,)) for i in inputs]),
        total=shares([variance - closed_variance(inputs[:i] + inputs[i + 1 :]) for i in inputs]),
        interactions=shares([interaction(subset) for subset in subsets]),
    )


def on_sparse_grid(
    reference: Reference, levels: Array, request: Request, every_atom: bool = False
) -> tuple[Statistics, Array]:
    """The statistics on a sparse grid, and the coefficient of the polynomial of each level.

    The levels must be downward closed, and start with zero. A requested coefficient that is not
    among them comes out as zero. With `every_atom`, level 0 of a discrete input sums over all its
    atoms; a sparse fit takes just one.
    """
    place = {tuple(level): i for i, level in enumerate(levels.tolist())}
    powers, coefficients = _combine_grids(reference, place, every_atom)

    with_zero_last = np.hstack([coefficients, MPFR.full((len(coefficients), 1), 0)])
    wanted = [place.get(tuple(index), -1) for index in request.multi_indices.tolist()]
    requested = with_zero_last[:, wanted]

    def indices(variance: Array) -> Indices:
        nan_if_constant = 0 * variance[:, None]
        found = indices_by_parseval(levels, coefficients, request.subsets)
        return Indices(*(part + nan_if_constant for part in found))

    found = from_powers(request, reference.offset, reference.noise, powers, requested, indices)
    return found, coefficients


def _combination_factors(levels: list[MultiIndex]) -> dict[MultiIndex, int]:
    """Each level's factor in Smolyak's formula, where it is not zero. The factors are the set's
    indicator function, differenced along each input in turn.
    """
    factors = dict.fromkeys(levels, 1)
    for i in range(len(levels[0])):
        factors = {
            k: factor - factors.get((*k[:i], k[i] + 1, *k[i + 1 :]), 0)
            for k, factor in factors.items()
        }
    return {level: factor for level, factor in factors.items() if factor}


def _combine_grids(
    reference: Reference, place: dict[MultiIndex, int], every_atom: bool
) -> tuple[Array, Array]:
    """The means of each output's first four powers, and its coefficients. `place` gives each
    level's column in those.
    """

    def rule(i: int, degree: int) -> tuple[Array, Array]:
        axis = reference.rules[i]
        return axis.rule(degree + 1) if every_atom else axis.level_rule(degree)

    @cache
    def nodes(i: int, degree: int) -> list[Real]:
        return list(reference.rules[i].to_input(rule(i, degree)[0]))

    @cache
    def projector(i: int, degree: int) -> Array:
        z, weights = rule(i, degree)
        return reference.rules[i].polynomials(z, degree) * weights

    factors = _combination_factors(list(place))
    points: list[tuple[Real, ...]] = []
    for level in factors:
        points += product(*(nodes(i, degree) for i, degree in enumerate(level)))
    values = reference.at(list(np.array(points, dtype=object).T))

    outputs = reference.output_count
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
