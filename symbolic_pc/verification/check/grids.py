"""Statistics of the model itself on a tensor or a sparse grid of reference Gauss rules."""

from __future__ import annotations

import math
import pickle
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations, product

import gmpy2
import numpy as np

from ...arithmetic.kinds import MPFR
from ...arithmetic.precise import Array, Real, current_bits, precision, real
from ...core.parallel import SharedObject, run_blocks
from ...models.problem import Problem, check_memory
from ...polynomials.tensor_grid import grid_columns
from .polynomials import ReferenceAxis
from .statistics import Request, Statistics, Subset, contract, from_powers, shares_of


@dataclass(eq=False)
class Oracle:
    """A model whose chain is solved the second way, with reference polynomials for its inputs."""

    model: Problem
    axes: list[ReferenceAxis]
    executor: Executor | None
    offset: Array
    """The outputs near the middle of the inputs. Powers are taken about it, so that they do not cancel."""
    spread: Array
    """Roughly their standard deviations."""
    noise: Array
    evaluations: int = 0

    def at(self, columns: Sequence[Array]) -> Array:
        """The outputs less their offset."""
        self.evaluations += len(columns[0])
        return self.model.at(columns, self.executor, MPFR) - self.offset[:, None]


def on_tensor_grid(oracle: Oracle, counts: Sequence[int], request: Request) -> Statistics:
    """Both the evaluation and the sums are shared out; between them the values travel as opaque bytes."""
    size, outputs = math.prod(counts), len(oracle.offset)
    check_memory(outputs, size, MPFR)
    rules = [axis.rule(n) for axis, n in zip(oracle.axes, counts, strict=True)]
    degrees = request.indices.max(axis=0).tolist()
    projectors = [
        axis.polynomials(z, p) * w
        for axis, (z, w), p in zip(oracle.axes, rules, degrees, strict=True)
    ]
    nodes = [axis.to_input(z) for axis, (z, _) in zip(oracle.axes, rules, strict=True)]
    groups = np.array_split(np.arange(outputs), min(outputs, 64))
    job = SharedObject((oracle.model, oracle.offset, nodes, groups, current_bits()))
    width = oracle.model.block_size(size, MPFR)
    blocks = ((job, start, min(start + width, size)) for start in range(0, size, width))
    label = f"{'×'.join(map(str, counts))} nodes"
    packed = list(
        run_blocks(_evaluate, blocks, -(-size // width), oracle.executor, f"Solving on {label}")
    )
    oracle.evaluations += size
    sums = (
        (
            [block[g] for block in packed],
            projectors,
            request,
            oracle.offset[rows],
            oracle.noise[rows],
            current_bits(),
        )
        for g, rows in enumerate(groups)
    )
    return Statistics.stack(
        list(run_blocks(_summarise, sums, len(groups), oracle.executor, f"Summing over {label}"))
    )


def _evaluate(job: SharedObject, start: int, stop: int) -> list[bytes]:
    model, offset, nodes, groups, bits = job.content
    with precision(bits):
        values = model(grid_columns(nodes, start, stop), MPFR) - offset[:, None]
    return [
        pickle.dumps([list(map(gmpy2.to_binary, row)) for row in values[rows]]) for rows in groups
    ]


def _summarise(
    packed: list[bytes],
    projectors: list[Array],
    request: Request,
    offset: Array,
    noise: Array,
    bits: int,
) -> Statistics:
    blocks, shape = [pickle.loads(block) for block in packed], [p.shape[1] for p in projectors]
    parts = []
    with precision(bits):
        for row in range(len(offset)):
            values = np.fromiter(
                (gmpy2.from_binary(x) for block in blocks for x in block[row]), dtype=object
            )
            parts.append(
                _anova(values.reshape(shape), projectors, request, offset[[row]], noise[[row]])
            )
    return Statistics.stack(parts)


def _anova(
    y: Array, projectors: list[Array], request: Request, offset: Array, noise: Array
) -> Statistics:
    """One output's statistics. The indices come from conditional means, with no polynomials involved."""
    everything = tuple(range(y.ndim))

    def mean(values: Array, axes: Subset) -> Array:
        return contract(values, [projectors[i][:1] for i in axes]).ravel()[0]

    @cache
    def conditional(kept: Subset) -> Array:
        if kept == everything:
            return y
        dropped = max(set(everything) - set(kept))
        parent = tuple(sorted((*kept, dropped)))
        return np.tensordot(
            conditional(parent), projectors[dropped][0], axes=(parent.index(dropped), 0)
        )

    @cache
    def closed(kept: Subset) -> Array:
        return mean(np.asarray(conditional(kept) * conditional(kept)), kept) - powers[0][0] ** 2

    def shares(variance: Array) -> tuple[Array, Array, Array]:
        def joint(subset: Subset) -> Real:
            parts = (
                part for size in range(1, len(subset) + 1) for part in combinations(subset, size)
            )
            return sum((-1) ** (len(subset) - len(part)) * closed(part) for part in parts)

        first = [closed((i,)) for i in everything]
        total = [variance[0] - closed(everything[:i] + everything[i + 1 :]) for i in everything]
        a, b, c = (
            np.array([g], dtype=object) / variance[0]
            for g in (first, total, list(map(joint, request.subsets)))
        )
        return a, b, c

    square = y * y
    powers = np.array(
        [[mean(power, everything)] for power in (y, square, square * y, square * square)]
    )
    coefficients = contract(y, projectors)[tuple(request.indices.T)]
    return from_powers(request, offset, noise, powers, coefficients[None, :], shares)


def on_sparse_grid(oracle: Oracle, levels: Array, request: Request) -> Statistics:
    """Smolyak's combination formula over a downward-closed set of levels, the first of which is zero."""
    members = list(map(tuple, levels.tolist()))
    factor = dict.fromkeys(members, 1)
    for i in range(levels.shape[1]):
        factor = {k: c - factor.get((*k[:i], k[i] + 1, *k[i + 1 :]), 0) for k, c in factor.items()}
    grids = [k for k in members if factor[k]]

    @cache
    def rule(i: int, level: int) -> tuple[list[Array], Array]:
        z, weights = oracle.axes[i].rule(level + 1)
        return oracle.axes[i].to_input(z).tolist(), oracle.axes[i].polynomials(z, level) * weights

    points = [
        point for k in grids for point in product(*(rule(i, level)[0] for i, level in enumerate(k)))
    ]
    values, start = oracle.at(list(np.array(points, dtype=object).T)), 0
    place = {k: i for i, k in enumerate(members)}
    modes, powers = MPFR.full((len(values), len(members)), 0), MPFR.full((4, len(values)), 0)
    for k in grids:
        projectors = [rule(i, level)[1] for i, level in enumerate(k) if level]
        shape = [len(p) for p in projectors]
        y, start = values[:, start : start + math.prod(shape)], start + math.prod(shape)
        y = y.T.reshape(*shape, len(values))
        where = [place[mode] for mode in product(*(range(level + 1) for level in k))]
        modes[:, where] += factor[k] * contract(y, projectors).reshape(len(values), -1)
        for order in range(4):
            powers[order] += (
                factor[k] * contract(y ** (order + 1), [p[:1] for p in projectors]).ravel()
            )
    padded = np.hstack([modes, MPFR.full((len(values), 1), 0)])
    coefficients = padded[
        :, [place.get(index, -1) for index in map(tuple, request.indices.tolist())]
    ]

    def shares(variance: Array) -> tuple[Array, Array, Array]:
        first, total, joint = (
            part + 0 * variance[:, None] for part in shares_of(levels, modes, request.subsets)
        )
        return first, total, joint

    return from_powers(request, oracle.offset, oracle.noise, powers, coefficients, shares)


def of_polynomial(oracle: Oracle, coefficients: Array, request: Request, most: int) -> Statistics:
    """The statistics of a truncated expansion. Skewness and kurtosis are NaN past `most` grid values."""
    degrees = request.indices.max(axis=0, initial=0).tolist()
    centred, powers = coefficients.copy(), MPFR.full((4, len(coefficients)), np.nan)
    centred[:, 0] = powers[0] = real(0)
    powers[1] = (centred**2).sum(axis=1)
    if degrees and math.prod(2 * p + 1 for p in degrees) * len(centred) <= most:
        rules = [axis.rule(2 * p + 1) for axis, p in zip(oracle.axes, degrees, strict=True)]
        synthesis = [
            axis.polynomials(z, p).T
            for axis, (z, _), p in zip(oracle.axes, rules, degrees, strict=True)
        ]
        for row, terms in enumerate(centred):
            dense = MPFR.full(tuple(p + 1 for p in degrees), 0)
            dense[tuple(request.indices.T)] = terms
            y = contract(dense, synthesis)
            cube = y * y * y
            powers[2:, row] = [
                contract(p, [w[None, :] for _, w in rules]).item() for p in (cube, cube * y)
            ]
    shares = shares_of(request.indices, centred, request.subsets)
    found = from_powers(
        request, coefficients[:, 0], oracle.noise, powers, centred, lambda _: shares
    )
    return replace(found, mean=coefficients[:, 0], coefficients=coefficients)
