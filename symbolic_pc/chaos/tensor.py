"""Projection on a tensor grid of Gauss nodes, one axis at a time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arithmetic.precise import Array, log10
from ..core.errors import DomainError, LimitError, PrecisionError
from ..models.problem import check_memory
from ..polynomials.axis import Rule
from ..polynomials.basis import MAX_TERMS, standard_order, total_degree
from ..polynomials.tensor_grid import along_axes, flat_positions, grid_columns
from .fit import NOISE_FACTOR, Design, Fit, Scaling, Task
from .validation import Validation


class Grid:
    """The model on a grid, transformed into every mode that the grid can tell apart."""

    def __init__(self, task: Task, counts: Sequence[int]) -> None:
        self.task, self.counts, size = task, list(counts), math.prod(counts)
        check_memory(len(task.model.outputs.names), size, task.precise)
        self.rules: list[Rule] = [axis.rule(n) for axis, n in zip(task.axes, counts, strict=True)]
        nodes = [rule.nodes for rule in self.rules]
        values = task.model.evaluate(
            lambda i, j: grid_columns(nodes, i, j), size, task.executor, task.precise
        )
        task.evaluations += size
        middle = sum(
            int(rule.weights.argmax()) * math.prod(counts[i + 1 :])
            for i, rule in enumerate(self.rules)
        )
        self.scaling = Scaling.of(task, values, middle)
        self._values = self.scaling.scaled(values, out=values)
        self.modes = along_axes(
            self._values, [rule.polynomials * rule.weights for rule in self.rules]
        )
        self.energy = (self.modes.astype(float) if task.precise else self.modes) ** 2
        self.energy[:, 0] = 0
        self.variance = self.energy @ np.ones(size)
        self.floor = self.scaling.floor(task, self.variance)
        self.tails = self._tails()

    def _tails(self) -> Array:
        """The estimated energy beyond the grid (outputs, inputs), aliasing included."""
        outputs, spectra = len(self.energy), []
        tails, rest = np.zeros((outputs, len(self.counts))), self.energy.T
        ones = np.ones(len(rest))  # a product with ones is faster than a sum along a middle axis
        for n in self.counts:
            block = rest.reshape(n, -1, outputs)
            spectra.append((ones[: block.shape[1]] @ block).T)
            rest = ones[:n] @ block.reshape(n, -1)
        for n in set(self.counts):
            alike = [i for i, count in enumerate(self.counts) if count == n]
            tails[:, alike] = (
                2
                * _extrapolate(
                    np.array([spectra[i] for i in alike]), self.variance, self.floor**2
                ).T
            )
        for i, (name, n) in enumerate(zip(self.task.model.laws, self.counts, strict=True)):
            if name not in self.task.model.outputs.parameters:
                tails[:, i] = 0
            elif (degrees := self.task.model.outputs.polynomial_degrees(name)) is not None:
                tails[degrees < (1 if self.task.axes[i].is_logarithmic else n), i] = 0
        return tails

    def model_shape(self) -> Array:
        """The skewness and kurtosis of the values themselves."""
        averaging = [rule.weights.astype(float)[None, :] for rule in self.rules]
        centred = (self._values - self.modes[:, :1]).astype(float)
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.array(
                [along_axes(centred**k, averaging)[:, 0] / self.variance ** (k / 2) for k in (3, 4)]
            )

    def truncated(self, indices: Array) -> tuple[Array, Array]:
        """The scaled coefficients of a basis, and their estimated error."""
        kept = flat_positions(indices, self.counts)
        dropped = np.ones(self.energy.shape[1])
        dropped[kept] = 0
        return self.modes[:, kept], np.sqrt(self.energy @ dropped + self.tails.sum(axis=1))

    def finish(self, indices: Array, validate: bool = False) -> Fit:
        scaled, error = self.truncated(indices)
        scaling = self.scaling
        if validate and self.counts:
            measured = Validation(self.task, [n - 1 for n in self.counts]).error(
                scaling, scaled, indices
            )
            # An output that seemed constant on the grid must be so at the fresh points too.
            scaling = replace(
                scaling, constant=scaling.constant & (measured <= 2 * NOISE_FACTOR * scaling.noise)
            )
            error = np.maximum(error, measured)
        return replace(
            scaling.finish(self.task, scaled, indices, error),
            design=Design(rules=tuple(self.rules)),
        )


def _extrapolate(spectrum: Array, variance: Array, noise: Array) -> Array:
    """Continue the decay of the energy by degree. Windows span two degrees or more, as parity may zero one."""
    n = spectrum.shape[-1]
    if n <= 2:
        return spectrum[..., 1] if n == 2 else spectrum[..., 0] * 0 + variance + 1
    width = max(2, n // 4)
    last = spectrum[..., n - width :].sum(axis=-1)
    with np.errstate(all="ignore"):
        if n >= 5:
            ratio = last / spectrum[..., n - 2 * width : n - width].sum(axis=-1)
        else:
            step = (spectrum[..., 2:].sum(axis=-1) / spectrum[..., 1:-1].sum(axis=-1)) ** 2
            ratio = np.where(spectrum[..., -1] > noise, step, 0.1)
    ratio = np.fmin(ratio, 0.8)
    return np.where(last > noise, last * ratio / (1 - ratio), 0)


def fit_fixed(task: Task, degree: int, counts: Sequence[int], validate: bool) -> Fit:
    indices = total_degree(len(counts), degree)
    return Grid(task, counts).finish(indices, validate)


def fit_settled(task: Task, degree: int, counts: Sequence[int], digits: int) -> Fit:
    """Add nodes until the coefficients are those of the exact projection, to `digits` digits."""
    indices = total_degree(len(counts), degree)
    fit, agreed = Grid(task, counts).finish(indices), 0.0
    while len(counts):
        more = [task.most_nodes(i, n + max(2, n // 5), n) for i, n in enumerate(counts)]
        reasons = ["the model has a kink"] if task.model.kinks() else []
        reasons += [task.obstacle(i, n + 1) for i, n in enumerate(counts) if more[i] == n]
        if reasons or task.evaluations + math.prod(more) > task.budget:
            raise PrecisionError(
                f"The coefficients settled to only {max(0, int(agreed))} of {digits} digits: "
                f"{(reasons or [task.over_budget])[0]}. Give nodes= for one fixed rule in high precision."
            )
        grid, previous, counts = Grid(task, more), fit, more
        fit = grid.finish(indices)
        size = abs(fit.coefficients[:, 1:]).max(axis=1, initial=0)
        change = abs(fit.coefficients - previous.coefficients).max(axis=1)
        agreed = min(
            -log10(c / (s or abs(m) or 1))
            for c, s, m in zip(change, size, fit.coefficients[:, 0], strict=True)
        )
        if agreed >= digits + 1:
            # Two grids can miss the same feature. Fresh points then show more error than the grid does.
            checked = grid.finish(indices, validate=True)
            if (checked.error <= 30 * fit.error + 10.0**-digits).all():
                return checked
            agreed = 0
    return fit


def fit_adaptive(task: Task, tolerance: float) -> Fit:
    """Add nodes along the inputs whose tails are too large, then confirm the result at fresh points."""
    inputs = len(task.axes)
    start = max(2, min(5 if inputs <= 4 else 4, int((task.budget / 2) ** (1 / inputs))))
    grid = Grid(task, [task.most_nodes(i, start, 1) for i in range(inputs)])
    while True:
        tails = np.array(
            [grid.scaling.relative(np.sqrt(tail), grid.variance) for tail in grid.tails.T]
        ).max(axis=1)
        wanted, fit = tails > tolerance / (2 * math.sqrt(inputs)), None
        if not wanted.any():
            fit = _validated(grid, tolerance)
            floor = grid.scaling.relative(grid.floor, grid.variance)
            if (fit.error <= np.maximum(tolerance, 8 * floor)).all():
                return replace(fit, shortfall="rounding in the model's values is larger than that")
            wanted = tails >= tails.max() * 1e-3 if fit.error.max() < 30 * tails.max() else ~wanted
        counts = [
            task.most_nodes(i, n + max(1, n // 3), n) if wanted[i] else n
            for i, n in enumerate(grid.counts)
        ]
        blocked = [i for i in range(inputs) if wanted[i] and counts[i] == grid.counts[i]]
        growing = [i for i in np.flatnonzero(wanted) if i not in blocked]
        if blocked and (not growing or tails[growing].max() < 0.3 * tails[blocked].max()):
            shortfall = task.obstacle(blocked[0], counts[blocked[0]] + 1)
        elif task.evaluations + math.prod(counts) + min(300, 2 * math.prod(counts)) > task.budget:
            shortfall = task.over_budget
        else:
            try:
                grid = Grid(task, counts)
                continue
            except (DomainError, LimitError) as error:
                shortfall = f"a finer grid was refused. {str(error).rstrip('.')}"
        return replace(fit or _validated(grid, tolerance), shortfall=shortfall)


def _validated(grid: Grid, tolerance: float) -> Fit:
    """The lowest total degree that drops little, with its error measured at fresh points."""
    indices = np.indices(grid.counts).reshape(len(grid.counts), -1).T
    total = indices.sum(axis=1)
    by_degree = np.array([np.bincount(total, row) for row in grid.energy])
    beyond = np.cumsum(by_degree[:, ::-1], axis=1)[:, ::-1]
    allowed = np.maximum.reduce(
        [(tolerance / 3) ** 2 * grid.variance, grid.tails.sum(axis=1) / 10, grid.floor**2]
    )
    needed = (beyond > allowed[:, None]).any(axis=0).sum() - 1
    degree = min(
        max(needed, 1), np.searchsorted(np.cumsum(np.bincount(total)), MAX_TERMS, side="right") - 1
    )
    indices = indices[total <= degree]
    indices = indices[standard_order(indices)]
    return replace(
        grid.finish(indices, validate=True), model_shape=np.nan_to_num(grid.model_shape())
    )
