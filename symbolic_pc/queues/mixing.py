"""A double-exponential rule over a service law whose arguments vary from point to point."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
import sympy as sp

from ..arithmetic.kinds import DOUBLE
from ..arithmetic.precise import Array, current_bits, elementwise, precision, reals
from ..core.pickling import DropsCache
from ..formulas.evaluation import Formulas
from ..formulas.points import Points
from ..laws import Law

_LEVELS = 11
_ANCHOR, _OFFSET = sp.Symbol(" anchor"), sp.Symbol(" offset")


class MixingRule(DropsCache):
    """The support is cut at the law's breakpoints, and each piece is integrated from both of its ends."""

    def __init__(self, law: Law) -> None:
        self.law = law
        low, high = law.support
        inner = [point for point in law.breakpoints if not (point - low).is_nonpositive]
        self._cuts = [
            low,
            *(point for point in inner if not (high - point).is_extended_nonpositive),
        ]
        self._cuts += [high] if high != sp.oo else []
        self._unbounded = high == sp.oo

    @cached_property
    def _ends(self) -> Formulas:
        return Formulas([*self._cuts, *([self.law.support[1]] if not self._unbounded else [])])

    @cached_property
    def _kernels(self) -> list[Formulas]:
        """The density as a function of the offset from each cut, so that x − cut does not cancel."""
        kernel = self.law.kernel(_ANCHOR)
        return [Formulas([kernel.xreplace({_ANCHOR: cut + _OFFSET})]) for cut in self._cuts]

    def levels(
        self, points: Points, significant: Callable[[Array, Array], Array]
    ) -> Iterator[tuple[Array, Array]]:
        """The new nodes and weights (nodes, points) of each halving of the step, where they are significant."""
        ends = self._ends(points)
        cuts = ends[: len(self._cuts)]
        clipped = np.maximum(cuts, cuts[0]) if self._unbounded else np.clip(cuts, cuts[0], ends[-1])
        order = np.argsort(clipped, axis=0, kind="stable")
        ordered = np.take_along_axis(clipped, order, axis=0)
        # Far enough to reach 1e-290 from a cut in doubles, and the twentieth power of eps beyond them.
        reach = (
            math.asinh(20 * current_bits() * math.log(2) / math.pi)
            if points.arithmetic is not DOUBLE
            else 6.05
        )
        for level in range(_LEVELS):
            step = 2.0 ** -(level + 2)
            ticks = np.arange(-int(reach / step), int(reach / step) + 1)
            t = step * (ticks if level == 0 else ticks[ticks % 2 == 1])[:, None]
            growth = points.arithmetic.exp(points.arithmetic.array(t))
            ratio = points.arithmetic.exp((growth - 1 / growth) * 1.5)
            slope = (growth + 1 / growth) * 1.5 * step
            near = t[:, 0] <= 0
            pieces = []
            for i in range(len(cuts) - 1):
                length, halved = ordered[i + 1] - ordered[i], np.where(t[near] == 0, 0.5, 1)
                distance = length * (ratio[near] / (1 + ratio[near]))
                weight = distance / (1 + ratio[near]) * slope[near] * halved
                pieces.append(self._sample(points, cuts, order[i], ordered[i], distance, weight))
                pieces.append(
                    self._sample(points, cuts, order[i + 1], ordered[i + 1], -distance, weight)
                )
            if self._unbounded:
                distance = np.where(ordered[-1] > 0, ordered[-1], ordered[-1] + 1) * ratio
                pieces.append(
                    self._sample(points, cuts, order[-1], ordered[-1], distance, distance * slope)
                )
            times, weights = (np.vstack(part) for part in zip(*pieces, strict=True))
            useful = (weights > 0).any(axis=1) & significant(times, weights)
            if level == 2 and useful.any():  # finer levels need not go where this one found nothing
                places = np.concatenate(
                    [*[t[near, 0]] * (2 * len(cuts) - 2), t[: len(t) * self._unbounded, 0]]
                )
                reach = min(reach, np.abs(places[useful]).max() + 0.5)
            yield times[useful], weights[useful]

    def _sample(
        self, points: Points, cuts: Array, which: Array, anchor: Array, offset: Array, weight: Array
    ) -> tuple[Array, Array]:
        density = points.arithmetic.full(offset.shape, 0)
        for index in np.unique(which):
            chosen = np.flatnonzero(which == index)
            offsets = (offset[:, chosen] + (anchor[chosen] - cuts[index, chosen])).ravel()
            values = {
                name: np.tile(points.values[name][chosen], len(offset)) for name in self.law.symbols
            }
            batch = Points({**values, _OFFSET.name: offsets}, len(offsets), points.arithmetic)
            density[:, chosen] = self._density(index, batch).reshape(len(offset), -1)
        weights = density * weight
        return anchor + offset, np.where(
            points.arithmetic.is_finite(weights), weights, points.arithmetic.full(1, 0)
        )

    def _density(self, cut: int, batch: Points) -> Array:
        if self.law.symbols or self.law.has_plain_kernel:
            with np.errstate(all="ignore"):
                return self._kernels[cut].unchecked(batch)[0]
        with precision(current_bits() if batch.arithmetic is not DOUBLE else 64):
            times = reals([self._cuts[cut]]) + reals(batch.values[_OFFSET.name])
            values = elementwise(self.law.density_function(), times)
        return values if batch.arithmetic is not DOUBLE else values.astype(float)
