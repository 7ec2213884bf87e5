"""A model's statistics on a tensor grid of reference Gauss rules.

An input's *projector* is the matrix of its orthonormal polynomials at the nodes, times the weights.
It turns values into coefficients, and its first row is the weights themselves.

The *closed variance* of a subset of the inputs is Var(E(y | those inputs)). Sobol' indices are sums
and differences of these, so they need no polynomials and suffer no truncation. See I. M. Sobol',
"Global sensitivity indices for nonlinear mathematical models and their Monte Carlo estimates",
Mathematics and Computers in Simulation 55, 2001.
"""

from __future__ import annotations

import math
import pickle
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import combinations

import gmpy2
import numpy as np

from ...arithmetic.kinds import MPFR
from ...arithmetic.precise import Array, Real, current_bits, precision
from ...core.parallel import SharedObject, run_blocks
from ...models.problem import Problem, check_memory
from ...polynomials.tensor_grid import grid_columns
from ..statistics import Indices, Request, Statistics, Subset, contract, from_powers
from .evaluator import Evaluator

_MAX_GROUPS = 64
"""The sums are shared out among the workers in at most this many groups of outputs."""


@dataclass(frozen=True, eq=False)
class _Grid:
    """What a worker needs to evaluate part of a grid."""

    problem: Problem
    offset: Array
    nodes: list[Array]
    groups: list[Array]
    """The rows of each group of outputs."""
    bits: int


def on_tensor_grid(evaluator: Evaluator, counts: Sequence[int], request: Request) -> Statistics:
    """The statistics by Gauss rules with these numbers of nodes.

    Workers evaluate blocks of points, and then sum groups of outputs. In between, the values stay
    packed as bytes, so that this process need not unpickle and pickle every number.
    """
    counts = evaluator.node_counts(counts)
    size = math.prod(counts)
    check_memory(evaluator.output_count, size, MPFR)
    nodes, projectors = [], []
    for i, (axis, rule) in enumerate(zip(evaluator.axes, evaluator.rules, strict=True)):
        z, weights = rule.rule(counts[i])
        nodes.append(rule.to_input(z))
        z, degree = z if rule is axis else axis.from_input(nodes[-1]), request.degrees[i]
        projectors.append(axis.polynomials(z, degree) * weights)
    rows = np.arange(evaluator.output_count)
    groups = np.array_split(rows, min(len(rows), _MAX_GROUPS))
    grid = _Grid(evaluator.problem, evaluator.offset, nodes, groups, current_bits())
    label = f"{'×'.join(map(str, counts))} nodes"

    shared = SharedObject(grid)
    width = evaluator.problem.block_size(size, MPFR)
    blocks = [(shared, start, min(start + width, size)) for start in range(0, size, width)]
    packed = list(
        run_blocks(_evaluate_block, blocks, len(blocks), evaluator.executor, f"Solving on {label}")
    )
    evaluator.evaluations += size

    sums = (
        (group, projectors, request, evaluator.offset[rows], evaluator.noise[rows], grid.bits)
        for group, rows in zip(zip(*packed, strict=True), groups, strict=True)
    )
    parts = run_blocks(_sum_group, sums, len(groups), evaluator.executor, f"Summing over {label}")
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
        """By inclusion and exclusion."""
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
