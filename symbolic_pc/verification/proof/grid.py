"""Weighted sums of the outputs, less their offsets, over a tensor grid, in balls.

The grid's first dimension is cut into blocks for the workers. The inputs with densities come first,
and then those with atoms. A *closed moment* of a subset of the inputs is E(E(y | those inputs)²).
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cache, reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from flint import arb

from ...arithmetic.balls import Packed, along, ball_bits, ball_precision, balls
from ...arithmetic.precise import Array
from ...core.parallel import SharedObject, run_blocks
from ..statistics import Subset
from .charts import Chart
from .evaluation import InBalls
from .statement import Statement

_SLICE_WORK = 400_000
"""Points are evaluated together in slices of about this many operations, which limits memory."""
_LEAST_WIDTH, _MAX_BLOCKS = 11, 100
"""The fewest nodes of the first dimension in a block, and the most blocks. However narrow a block
is, it sends back as many balls as one such node has, and sending them is slow.
"""


@dataclass(frozen=True, eq=False)
class Grid:
    """What a worker needs to sum part of a grid. `weights` has a matrix for each dimension, with a
    row for each polynomial.
    """

    statement: Statement
    charts: dict[str, Chart]
    nodes: list[Packed]
    weights: list[Packed]
    offsets: Packed
    subsets: Sequence[Subset]
    """The subsets of the dimensions whose closed moments are wanted."""


class Sums(NamedTuple):
    """The weighted sums over a whole grid. Each array has the outputs along its first axis."""

    powers: list[Array]
    products: Array
    """The sums of y times each product of polynomials, with an axis for each dimension."""
    closed: dict[Subset, Array]


def values_on(statement: Statement, charts: dict[str, Chart], nodes: Sequence[Array]) -> Array:
    """The outputs, with shape (outputs, nodes of each input with a density, cases)."""
    shape = tuple(map(len, nodes))
    axes = zip(charts.items(), nodes, np.ix_(*map(range, shape)), strict=True)
    places = {name: (chart, t[along_its_axis]) for (name, chart), t, along_its_axis in axes}
    values = np.empty((len(statement.cases[0].outputs), *shape, len(statement.cases)), object)
    for column, case in enumerate(statement.cases):
        for row, y in enumerate(map(InBalls(case, places), case.outputs)):
            values[row, ..., column] = y if shape else y[0]
    return values


def sums_on(grid: Grid, executor: Executor | None) -> Sums:
    """Evaluate the model on a grid and sum its values, at the current precision."""
    first, *others = (weights.values for weights in grid.weights)
    size = first.shape[1]
    work = grid.statement.operations * math.prod(len(t.values) for t in grid.nodes[1:])
    step = max(_SLICE_WORK // work, 1) if grid.nodes else size
    count = min(max(size // max(step, _LEAST_WIDTH), 1), _MAX_BLOCKS)
    count += count % 2 * (count > 2)  # so that two workers finish together
    ends, shared = [size * k // count for k in range(count + 1)], SharedObject(grid)
    blocks = [(shared, range(start, stop, step), ball_bits()) for start, stop in pairwise(ends)]
    label = f"Proving on {'×'.join(str(w.shape[1]) for w in (first, *others))} nodes"
    answers = run_blocks(_sum_block, blocks, count, executor, label)
    scalars, marginal, products = _joined(_Share(*(p.values for p in parts)) for parts in answers)
    with_first = [subset for subset in grid.subsets if 0 in subset]
    without = [subset for subset in grid.subsets if 0 not in subset]
    closed = _closed_moments(marginal, [balls([arb(1)]), *(w[0] for w in others)], without)
    return Sums(
        list(scalars[:4]),
        along(1, first, products),
        dict(zip([*with_first, *without], [*scalars[4:], *closed], strict=True)),
    )


class _Share(NamedTuple):
    """The part of the sums that comes from some of the nodes of the first dimension."""

    scalars: Array
    """Their part of the sums that are one number for each output."""
    marginal: Array
    """The weighted values, summed over those nodes."""
    products: Array
    """For each of those nodes, the sums of y times the other dimensions' polynomials."""


def _joined(shares: Iterator[_Share]) -> _Share:
    scalars, marginal, products = next(shares)
    rows = [products]
    for share in shares:
        scalars, marginal = scalars + share.scalars, marginal + share.marginal
        rows.append(share.products)
    return _Share(scalars, marginal, np.concatenate(rows, axis=1))


def _sum_block(shared: SharedObject[Grid], starts: range, bits: int) -> list[Packed]:
    slices = (slice(start, min(start + starts.step, starts.stop)) for start in starts)
    with ball_precision(bits):
        return list(map(Packed, _joined(_share_of(shared.content, part) for part in slices)))


def _share_of(grid: Grid, part: slice) -> _Share:
    first, *others = (weights.values for weights in grid.weights)
    weights = [first[0, part], *(rows[0] for rows in others)]
    nodes = [t.values[part] if i == 0 else t.values for i, t in enumerate(grid.nodes)]
    values = values_on(grid.statement, grid.charts, nodes)
    y = values.reshape(len(values), -1) - grid.offsets.values[:, None]
    y = y.reshape(len(values), *map(len, weights))
    terms = weighted = y * reduce(np.multiply.outer, weights)
    marginal = weighted.sum(axis=1, keepdims=True)
    powers = [_total(marginal)]
    for _ in range(3):
        terms = terms * y
        powers.append(_total(terms))
    closed = _closed_moments(weighted, weights, (s for s in grid.subsets if 0 in s))
    for i, rows in enumerate(others, 2):
        y = along(i, rows, y)
    return _Share(np.array(powers + closed), marginal, y)


def _total(values: Array) -> Array:
    return np.asarray(values.reshape(len(values), -1).sum(axis=1))


def _closed_moments(
    weighted: Array, weights: Sequence[Array], subsets: Iterable[Subset]
) -> list[Array]:
    """The closed moment of each subset, from the values times their weights. Summing those over the
    other dimensions gives a conditional mean, times the weights of the subset.
    """
    dimensions = tuple(range(len(weights)))

    @cache
    def partial_sum(kept: Subset) -> Array:
        if kept == dimensions:
            return weighted
        summed = max(set(dimensions) - set(kept))
        parent = partial_sum(tuple(sorted((*kept, summed))))
        return np.asarray(parent.sum(axis=summed + 1, keepdims=True))

    def closed(kept: Subset) -> Array:
        sums = partial_sum(kept).reshape(len(weighted), -1)
        return np.asarray(
            (sums * sums) @ reduce(np.multiply.outer, (1 / weights[i] for i in kept)).ravel()
        )

    return [closed(subset) for subset in subsets]
