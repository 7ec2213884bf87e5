"""A model's values on a tensor grid of Gauss nodes, and the coefficients that they determine.

With n nodes along an input, the grid tells apart the polynomials up to degree n − 1, so it gives a
coefficient for each product of those. A term's *energy* is its squared coefficient. Summed over the
other inputs, the energies form one input's *spectrum*. Its *tail* is the part beyond the grid,
which is estimated from how the spectrum decays.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import replace

import numpy as np

from ..arithmetic.precise import Array
from ..models.problem import check_memory
from ..polynomials.axis import Axis
from ..polynomials.stieltjes import change_of_basis
from ..polynomials.tensor_grid import along_axes, flat_positions, grid_columns
from .task import NOISE_FACTOR, Design, Fit, Scaling, Task
from .validation import Validation, validation_size

_ALIASING = 2
"""A tail counts twice: it is missing from the fit, and it also corrupts the lower coefficients."""
_SLOWEST_DECAY = 0.8
"""The largest ratio between successive windows of a spectrum that is extrapolated. Where a spectrum
is flat or rising, this caps its tail at four times the last window.
"""
_MAX_PROJECTED_DEGREE, _PROJECTED_TERMS = 127, 20_000
"""Limits on a polynomial that is projected from another basis. The degree is that of the finest
rule in a logarithm. The limit on terms keeps it quick to evaluate, and rises with the budget.
"""


class Grid:
    """The model's `values` on the tensor product of some axes' Gauss rules.

    The values are overwritten. Arrays are in the units of `scaling`, with the outputs along their
    first axis. A grid `is_exact` if the values are the model's at the Gauss nodes themselves, so
    that `verify` can repeat the fit.
    """

    def __init__(
        self,
        task: Task,
        axes: Sequence[Axis],
        counts: Sequence[int],
        values: Array,
        is_exact: bool = True,
    ) -> None:
        self.task, self.axes = task, axes
        self.counts = [axis.node_count(n) for axis, n in zip(axes, counts, strict=True)]
        rules = tuple(axis.rule(n) for axis, n in zip(axes, self.counts, strict=True))
        self.design = Design(nodes=tuple(self.counts), rules=rules if is_exact else ())
        heaviest = 0
        for rule in rules:
            heaviest = heaviest * len(rule.nodes) + int(rule.weights.argmax())
        self.scaling = Scaling.of(task, values, heaviest)
        self._set_coefficients(
            along_axes(self.scaling.scaled(values, out=values), [rule.projector for rule in rules])
        )
        self.tails = self._tails()
        """The energy that lies beyond the grid along each input, with shape (outputs, inputs)."""

    @staticmethod
    def evaluated(task: Task, counts: Sequence[int]) -> Grid:
        """Evaluate the model on the Gauss rules of the expansion's own basis."""
        size = math.prod(axis.node_count(n) for axis, n in zip(task.axes, counts, strict=True))
        check_memory(len(task.problem.outputs.names), size, task.arithmetic)
        nodes = [axis.rule(n).nodes for axis, n in zip(task.axes, counts, strict=True)]
        values = task.problem.evaluate(
            lambda start, stop: grid_columns(nodes, start, stop),
            size,
            task.executor,
            task.arithmetic,
        )
        task.evaluations += size
        return Grid(task, task.axes, counts, values)

    def _set_coefficients(self, coefficients: Array) -> None:
        self.coefficients = coefficients
        self.energy = coefficients.astype(float, copy=False) ** 2
        self.energy[:, 0] = 0
        self.variance = self.energy @ np.ones(coefficients.shape[1])
        self.floor = self.scaling.floor(self.variance)

    def _spectra(self) -> list[Array]:
        """The spectrum of each input, with shape (outputs, degrees)."""
        spectra, rest = [], self.energy.T
        ones = np.ones(len(rest))  # a product with ones is faster than a sum along a middle axis
        for n in self.counts:
            block = rest.reshape(n, -1, len(self.energy))
            spectra.append((ones[: block.shape[1]] @ block).T)
            rest = ones[:n] @ block.reshape(n, -1)
        return spectra

    def _tails(self) -> Array:
        spectra, outputs = self._spectra(), self.task.problem.outputs
        tails = np.zeros((len(self.energy), len(self.counts)))
        for n in set(self.counts):  # inputs with as many nodes are treated together, for speed
            alike = [i for i, count in enumerate(self.counts) if count == n]
            stacked = np.array([spectra[i] for i in alike])
            tails[:, alike] = _ALIASING * _extrapolate(stacked, self.variance, self.floor**2).T
        for i, name in enumerate(self.task.problem.laws):
            if name not in outputs.parameters or self.axes[i].atoms is not None:
                tails[:, i] = 0
            elif (degrees := outputs.polynomial_degrees(name)) is not None:
                resolved = 1 if self.axes[i].is_logarithmic else self.counts[i]
                tails[degrees < resolved, i] = 0
        return tails

    @property
    def errors(self) -> Array:
        """For each input, the largest relative L2 error that its tail leaves in an output."""
        shares = [self.scaling.relative(np.sqrt(tail), self.variance) for tail in self.tails.T]
        return np.asarray(np.max(shares, axis=1))

    def in_basis(self, tolerance: float) -> Grid:
        """This grid's polynomial in the expansion's basis, where an axis has another variable.

        The polynomial that interpolates the grid is projected on the basis, which takes no more
        evaluations. What the projection leaves out is added to the tails.
        """
        task, allowed = self.task, (tolerance / 10) ** 2 * self.variance + self.floor**2
        matrices, beyond = {}, {}
        for i, (own, wanted) in enumerate(zip(self.axes, task.axes, strict=True)):
            if own.germ != wanted.germ:
                most = task.most_nodes(i, _MAX_PROJECTED_DEGREE + 1, 1)
                matrices[i] = change_of_basis(own.germ, self.counts[i], wanted.germ, most)
                beyond[i] = self._energy_beyond(i, matrices[i])
        if not matrices:
            return self
        # Degrees that add little beside what the polynomial lacks anyway are not worth keeping.
        lacking = self.tails.sum(axis=1) + sum(energy[:, -1] for energy in beyond.values())
        counts, allowed = np.array(self.counts), allowed + lacking / 10
        for i, energy in beyond.items():
            counts[i] = np.clip((energy > allowed[:, None]).any(axis=0).sum(), 2, len(matrices[i]))
        while math.prod(counts.tolist()) > max(_PROJECTED_TERMS, task.budget // 4):
            if counts[longest := max(matrices, key=lambda i: counts[i])] <= 2:
                break
            counts[longest] -= 1
        found = copy(self)
        found.axes, found.counts, found.tails = task.axes, counts.tolist(), self.tails.copy()
        found.design = Design(nodes=self.design.nodes)
        changes = [matrices[i][:n] if i in matrices else np.eye(n) for i, n in enumerate(counts)]
        found._set_coefficients(along_axes(self.coefficients, changes))  # noqa: SLF001
        for i, energy in beyond.items():
            found.tails[:, i] += energy[:, counts[i]]
        return found

    def _energy_beyond(self, i: int, change: Array) -> Array:
        """With input i in another basis: the energy from each degree up, (outputs, degrees + 1)."""
        along = np.moveaxis(self.coefficients.reshape(-1, *self.counts), i + 1, -1)
        # The triangle has the same products of columns, and far fewer rows.
        triangle = np.linalg.qr(along.reshape(len(along), -1, self.counts[i]), mode="r")
        spectrum = ((triangle @ change.T) ** 2).sum(axis=1)
        tail = _extrapolate(spectrum, self.variance, self.floor**2)
        return np.cumsum(np.column_stack([spectrum, tail])[:, ::-1], axis=1)[:, ::-1]

    def fit(self, indices: Array, validate: bool = False) -> Fit:
        """The fit that keeps the terms in `indices`.

        Its error is the energy of the other terms and of the tails. With `validate`, it is also
        measured at fresh points.
        """
        kept, scaling = flat_positions(indices, self.counts), self.scaling
        dropped = np.ones(self.energy.shape[1])
        dropped[kept] = 0
        scaled, error = (
            self.coefficients[:, kept],
            np.sqrt(self.energy @ dropped + self.tails.sum(axis=1)),
        )
        if validate and self.task.continuous.any():  # otherwise the grid has every point
            validation = Validation(
                self.task, [n - 1 for n in self.counts], validation_size(self.task)
            )
            measured = validation.error(scaling, scaled, indices)
            # An output that seemed constant on the grid must be so at the fresh points too.
            still = measured <= 2 * NOISE_FACTOR * scaling.noise
            scaling = replace(scaling, constant=scaling.constant & still)
            error = np.maximum(error, measured)
        fit = scaling.finish(scaled, indices, error)
        return replace(fit, design=self.design)


def _extrapolate(spectrum: Array, variance: Array, noise: Array) -> Array:
    """The sum of a geometric series that continues the spectrum along its last axis.

    Windows span two degrees or more, because symmetry may zero every other one.
    """
    n = spectrum.shape[-1]
    if n == 1:  # nothing is known, so the tail is at least everything
        return spectrum[..., 0] * 0 + variance + 1
    if n == 2:
        return spectrum[..., 1]
    width = max(2, n // 4)
    last = spectrum[..., n - width :].sum(axis=-1)
    with np.errstate(all="ignore"):
        if n >= 5:
            ratio = last / spectrum[..., n - 2 * width : n - width].sum(axis=-1)
        else:  # too few for two windows, so shift one by a single degree
            step = spectrum[..., 2:].sum(axis=-1) / spectrum[..., 1:-1].sum(axis=-1)
            ratio = np.where(spectrum[..., -1] > noise, step**2, 0.1)
    ratio = np.fmin(ratio, _SLOWEST_DECAY)
    return np.where(last > noise, last * ratio / (1 - ratio), 0)
