"""The state sums of an infinite queue whose rates repeat, in numbers.

Each state sum is split into *parts*, which are never negative, with a formula of the parameters as
the coefficient of each. A part is the probability of one state, or a `_Series` over the layers.
The parts follow from the boundary's π and from the matrices of `matrix_geometric`.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cache
from typing import NamedTuple

import numpy as np
import sympy as sp

from ...arithmetic.kinds import DOUBLE, MPFR, Arithmetic
from ...arithmetic.precise import Array, Real, current_bits, precision
from ...core.errors import DomainError, LimitError
from ...formulas.evaluation import Formulas
from ...formulas.points import Points
from ...markov.building.rates import FormulaRates
from ...markov.solvers import dispatch
from ...markov.solvers.reference.elimination import solve_balance
from .blocks import Blocks, Rates
from .cuts import BOTTOM
from .matrix_geometric import Diverges, FastRoute, Flow, ReferenceRoute, Route, flow_of
from .rules import State
from .state_sums import DECAY, Piece, StateSum, differences, summable

_ALLOWED_ERROR = 1e-13
"""The sums magnify a rounding error, at worst by the mean length of the tail. Where that product
exceeds this, the point is solved again in higher precision.
"""
_GUARD_BITS = 64
"""The bits that are added to the working precision in MPFR."""
_MAX_EXTENDED_SLOTS, _MAX_PRECISE_SLOTS = 400, 150
"""The most slots in extended precision, and in MPFR. Those have no fast matrix products, so this
many take minutes for each point.
"""


class _Series(NamedTuple):
    """The sum over i of C(i, order)·baseⁱ times π in one slot, i layers above a given one."""

    layer: int
    slot: int
    order: int
    base: sp.Expr


class _Group(NamedTuple):
    """Parts that are found together: one `_Series` in all the slots.

    With no order, they are the probabilities in one layer. Layer 0 is then the whole boundary.
    """

    layer: int
    order: int | None = None
    base: sp.Expr = sp.S.One


def unstable(points: Points, stuck: Array) -> DomainError:
    """The error for a queue that is unstable at the flagged points."""
    return DomainError(
        f"The queue is unstable{points.where(int(stuck.argmax()))}, so it has no long run. Give it "
        "a finite capacity, or a lighter load."
    )


class GeometricSums:
    """Finds some terms of a queue whose blocks repeat."""

    def __init__(self, blocks: Blocks, terms: Mapping[str, StateSum]) -> None:
        self._blocks, self._terms = blocks, terms
        found: dict[tuple[int, State | _Series], sp.Expr] = defaultdict(lambda: sp.S.Zero)
        for row, mean in enumerate(terms.values()):
            for part, coefficient in (pair for piece in mean for pair in self._parts_of(piece)):
                found[row, part] += coefficient
        self._parts = [key for key, coefficient in found.items() if coefficient != 0]
        names = dict.fromkeys(range(len(self._parts)), "The value of a mean")
        self._coefficients = FormulaRates([found[key] for key in self._parts], names, signed=True)
        bases = (part.base for _, part in self._parts if isinstance(part, _Series))
        self._bases = Formulas(dict.fromkeys([sp.S.One, *bases]))
        cells: dict[tuple[int, _Group], list[tuple[int, int | None]]] = defaultdict(list)
        numbers = {state: i for i, state in enumerate(blocks.states)}
        for place, (row, part) in enumerate(self._parts):
            if isinstance(part, _Series):
                cells[row, _Group(part.layer, part.order, part.base)].append((place, part.slot))
            elif part in numbers:
                cells[row, _Group(0)].append((place, numbers[part]))
            else:
                layer, slot = blocks.place(part)
                cells[row, _Group(layer)].append((place, slot))
        self._groups = {key: np.array(own).T for key, own in cells.items()}
        """For each term and group, the places of its coefficients and of its parts there."""
        self._highest_layer = max([0, *(group.layer for _, group in cells)])
        self._highest_order = max([1, *(group.order or 0 for _, group in cells)])

    def _parts_of(self, piece: Piece) -> Iterator[tuple[State | _Series, sp.Expr]]:
        blocks, only = self._blocks, piece.only_level
        layer = max(0, -((blocks.level - piece.cuts(True)[BOTTOM].stop) // blocks.width))
        start = blocks.level + layer * blocks.width
        for level in range(start) if only is None else [int(only)]:
            if level >= 0 and blocks.has((level, piece.phase)):
                yield (level, piece.phase), piece.at(level)
        for base, polynomial in summable(piece.far_weight()).items():
            for level in range(start, start + blocks.width):
                if (slot := blocks.place((level, piece.phase))[1]) is not None:
                    for k, step in enumerate(differences(polynomial, level, blocks.width)):
                        yield _Series(layer, slot, k, base**blocks.width), step * base**level

    def cost(self, arithmetic: Arithmetic, at: Points | None) -> int:
        size, cubic = len(self._blocks.slots), 2 if arithmetic is DOUBLE else 150
        once = 500 + 200 * size**2 + cubic * size**3
        return once * (1 + (DECAY in self._terms)) + 20 * len(self._blocks.graph.sources)

    def __call__(self, points: Points, by_reference: bool) -> Array:
        """The terms, and the sums of their parts' magnitudes, with shape (2, terms, points)."""
        if points.arithmetic is MPFR:
            self._check_size(_MAX_PRECISE_SLOTS, "in high precision")
            with precision(current_bits() * (1 + by_reference) + _GUARD_BITS * (1 + by_reference)):
                route = (ReferenceRoute if by_reference else FastRoute)(MPFR.epsilon)
                return self._solved(points, route, np.dtype(object))[0]
        found, pending = np.empty((2, len(self._terms), points.size)), np.arange(points.size)
        for kind in (np.finfo(np.float64), np.finfo(np.longdouble)):
            if not pending.size:
                return found
            if kind.dtype != float:
                self._check_size(_MAX_EXTENDED_SLOTS, "at so heavy a load")
            with np.errstate(all="ignore"):
                sums, errors = self._solved(points.take(pending), FastRoute(kind.eps), kind.dtype)
            found[:, :, pending], pending = sums, pending[errors > _ALLOWED_ERROR]
        if pending.size:
            with precision(DOUBLE.bits):
                found[:, :, pending] = self(points.take(pending).to(MPFR), False)
        return found

    def _check_size(self, most: int, task: str) -> None:
        if len(self._blocks.slots) > most:
            raise LimitError(
                f"The infinite queue has {len(self._blocks.slots):,} repeating phases, and the "
                f"limit {task} is {most:,}. Give it a finite capacity."
            )

    def _rates(self, points: Points, kind: np.dtype) -> Array:
        """The table of rates. A heavy load magnifies their rounding too, so they fill the kind."""
        if kind in (float, object):
            return self._blocks.table.evaluate(points)
        with precision(DOUBLE.bits + _GUARD_BITS):
            precise = self._blocks.table.evaluate(points.to(MPFR))
            leading = precise.astype(float)
            return np.asarray(leading.astype(kind) + (precise - leading).astype(float))

    def _flow(self, points: Points, matrices: Rates, epsilon: Real) -> tuple[Flow, Array]:
        """The flow, and the relative error of its drift. One that is too large is refined first."""
        flow = flow_of(matrices)
        errors = flow.speed * epsilon / 2
        coarse = np.flatnonzero(errors * self._highest_order > abs(flow.drift) * _ALLOWED_ERROR)
        if flow.drift.dtype == float and coarse.size:
            # Whatever the leads, these drifts have the mean d. With good ones each is nearly d,
            # so the mean does not cancel, and θ needs no more digits than it has.
            with precision(DOUBLE.bits + _GUARD_BITS):
                rates = self._blocks.table.evaluate(points.take(coarse).to(MPFR))
                drifts = self._blocks.drifts(rates, MPFR.array(flow.leads[coarse].T))
            terms = flow.shares[coarse] * drifts.T.astype(float)
            smaller = (abs(terms).sum(axis=1) + errors[coarse]) * epsilon
            gains = smaller < errors[coarse]
            flow.drift[coarse[gains]] = terms[gains].sum(axis=1)
            errors[coarse[gains]] = smaller[gains]
        return flow, errors / np.where(flow.drift > 0, flow.drift, errors)

    def _solved(self, points: Points, route: Route, kind: np.dtype) -> tuple[Array, Array]:
        """The sums in one kind of number, and an estimate of their relative error."""
        blocks, rates = self._blocks, self._rates(points, kind)
        matrices, flow, drift_error = blocks.matrices(rates), None, np.zeros(points.size)
        if blocks.is_closed and isinstance(route, FastRoute):
            flow, drift_error = self._flow(points, matrices, route.epsilon)
        try:
            tail = route.tail(matrices, flow)
            rate, total = tail.rate, route.total(tail, flow)
        except Diverges as error:
            raise unstable(points, error.stuck) from None
        returns = np.dstack([tail.returns, rate @ (total @ matrices.jumps)])
        boundary = blocks.boundary_rates(rates.astype(points.arithmetic.dtype), returns)
        if isinstance(route, ReferenceRoute):
            pi = solve_balance(blocks.graph, boundary)
        else:
            pi = dispatch.solve(blocks.graph, boundary, points.arithmetic)
        bases = dict(zip(self._bases.expressions, self._bases(points).astype(kind), strict=True))
        # A phase that is left for good must not count in a radius of convergence.
        rate = rate * blocks.recurrent
        parts = _Parts(blocks, pi, rate, total)
        for base, values in bases.items():
            parts.add_base(base, values, route, points)
        found = np.zeros((2, len(self._terms), points.size), kind) + 0 * parts.mass
        weights = self._coefficients.evaluate(points)
        for (row, group), (places, slots) in self._groups.items():
            found[0, row] += (weights[places] * parts.values(group, slots, False)).sum(axis=0)
            found[1, row] += (abs(weights[places]) * parts.values(group, slots, True)).sum(axis=0)
        if DECAY in self._terms:
            root = (0 * parts.mass + 1) / blocks.width
            found[:, list(self._terms).index(DECAY)] = route.radius(rate) ** root
        errors = [parts.length(base, self._highest_order) * route.epsilon for base in bases]
        # With the flow, only the powers of R that are taken one by one add up its error.
        by_flow = np.minimum(errors[0], tail.memory * (1 + self._highest_layer) * route.epsilon)
        errors[0] = np.where(tail.memory < np.inf, np.maximum(by_flow, drift_error), errors[0])
        return found, np.max(errors, axis=0) * self._highest_order


class _Parts:
    """The parts at some points, given the boundary's π, R and the sum of R's powers.

    The *size* of a series is its value with the magnitude of the base in the place of the base.
    """

    def __init__(self, blocks: Blocks, pi: Array, rate: Array, total: Array) -> None:
        self._pi, self._rate = pi, rate
        self._layers = [rate[:, :1] * 0]
        below = len(pi) - len(blocks.first_slots)
        self._layers[0][:, 0, blocks.first_slots] += pi[below:].T
        self._scaled = {(sp.S.One, is_size): (rate, total) for is_size in (True, False)}
        """For each base and each of its two uses, the matrix base·R and the sum of its powers."""
        self._series = cache(self._find_series)
        self.mass = pi[:below].sum(axis=0) + self._series(0, 0, sp.S.One, True).sum(axis=(1, 2))

    def add_base(self, base: sp.Expr, values: Array, route: Route, points: Points) -> None:
        for is_size in (True, False) if base != 1 else ():
            matrix = (abs(values) if is_size else values)[:, None, None] * self._rate
            try:
                self._scaled[base, is_size] = matrix, route.series(matrix)
            except Diverges as error:
                raise DomainError(
                    f"The mean of z^n is infinite{points.where(int(error.stuck.argmax()))}. "
                    "It is finite only while z times the queue's decay rate is less than 1."
                ) from None

    def _layer(self, number: int) -> Array:
        while len(self._layers) <= number:
            self._layers.append(self._layers[-1] @ self._rate)
        return self._layers[number]

    def _find_series(self, layer: int, order: int, base: sp.Expr, is_size: bool) -> Array:
        matrix, powers = self._scaled[base, is_size]
        lower = (
            self._series(layer, order - 1, base, is_size) @ matrix if order else self._layer(layer)
        )
        return np.asarray(lower @ powers)

    def values(self, group: _Group, places: Array, is_size: bool) -> Array:
        """Some parts of a group, or their sizes, with the points last."""
        if group.order is not None:
            found = self._series(*group, is_size or group.base == 1)[:, 0].T
        else:
            found = self._layer(group.layer)[:, 0].T if group.layer else self._pi
        return np.asarray(found[places] / self.mass)

    def length(self, base: sp.Expr, order: int) -> Array:
        """The layers over which a series spreads, by which it magnifies a rounding error in R.

        It is the most in any slot, at the highest order, since a long tail that is too rare to
        show in the mean length can still decide a moment or the probability of a phase.
        """
        total, moment = (self._series(0, k, base, True)[:, 0] for k in (order, order + 1))
        return np.asarray((moment / np.where(total > 0, total, 1)).max(axis=1))
