"""A model on a tensor grid of Gauss nodes, transformed into *modes*.

With n nodes along an input, the grid tells apart the polynomials up to degree n − 1, and each
product of those is a mode. A mode's *energy* is its squared coefficient. Summed over the other
inputs, the energies form one input's *spectrum*, and its *tail* is the part beyond the grid, which
is estimated from how the spectrum decays.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arithmetic.precise import Array
from ..models.problem import check_memory
from ..polynomials.tensor_grid import along_axes, flat_positions, grid_columns
from .fit import NOISE_FACTOR, Design, Fit, Scaling, Task
from .validation import Validation

_ALIASING = 2
"""The energy beyond the grid is missing from the fit, and also folds back into it."""
_SLOWEST_DECAY = 0.8
"""Caps the estimated tail at four times the last window, where a spectrum is flat or rising."""


class Grid:
    """Arrays are in the units of `scaling`, with the outputs along their first axis."""

    def __init__(self, task: Task, counts: Sequence[int]) -> None:
        counts = [axis.node_count(n) for axis, n in zip(task.axes, counts, strict=True)]
        self.task, self.counts, size = task, list(counts), math.prod(counts)
        check_memory(len(task.problem.outputs.names), size, task.arithmetic)
        self.rules = [axis.rule(n) for axis, n in zip(task.axes, counts, strict=True)]
        nodes = [rule.nodes for rule in self.rules]
        values = task.problem.evaluate(
            lambda start, stop: grid_columns(nodes, start, stop),
            size,
            task.executor,
            task.arithmetic,
        )
        task.evaluations += size
        heaviest = 0
        for rule in self.rules:
            heaviest = heaviest * len(rule.nodes) + int(rule.weights.argmax())
        self.scaling = Scaling.of(task, values, heaviest)
        self._values = self.scaling.scaled(values, out=values)
        self.modes = along_axes(self._values, [rule.projector for rule in self.rules])
        self.energy = self.modes.astype(float, copy=False) ** 2
        self.energy[:, 0] = 0
        self.variance = self.energy @ np.ones(size)
        self.floor = self.scaling.floor(self.variance)
        self.tails = self._tails()
        """With shape (outputs, inputs)."""

    def _spectra(self) -> list[Array]:
        """For each input, with shape (outputs, degrees)."""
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
            if name not in outputs.parameters or self.task.axes[i].atoms is not None:
                tails[:, i] = 0
            elif (degrees := outputs.polynomial_degrees(name)) is not None:
                resolved = 1 if self.task.axes[i].is_logarithmic else self.counts[i]
                tails[degrees < resolved, i] = 0
        return tails

    def fit(self, indices: Array, validate: bool = False) -> Fit:
        """The modes of a basis. Their error is the energy of the other modes and of the tails."""
        kept, scaling = flat_positions(indices, self.counts), self.scaling
        dropped = np.ones(self.energy.shape[1])
        dropped[kept] = 0
        scaled, error = self.modes[:, kept], np.sqrt(self.energy @ dropped + self.tails.sum(axis=1))
        if validate and self.task.continuous.any():  # otherwise the grid has every point
            validation = Validation(self.task, [n - 1 for n in self.counts])
            measured = validation.error(scaling, scaled, indices)
            # An output that seemed constant on the grid must be so at the fresh points too.
            still = measured <= 2 * NOISE_FACTOR * scaling.noise
            scaling = replace(scaling, constant=scaling.constant & still)
            error = np.maximum(error, measured)
        fit = scaling.finish(scaled, indices, error)
        return replace(fit, design=Design(rules=tuple(self.rules)))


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
