"""*Sections*: the model along one input, with the others held at a few *base* points.

One input's rules can be tried on sections far more cheaply than on grids. The bases are near the
middle of the inputs, at the modes, and in the *corner* where wide rates are small together and a
ratio of them changes fastest. A section is weighted by its chance. A coarse *scan* first finds each
input's *reach*: the interval outside which the model fails, or no longer matters.
"""

from __future__ import annotations

from functools import cached_property
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ...arithmetic.kinds import DOUBLE
from ...arithmetic.precise import Array
from ...chaos.fit import NOISE_FACTOR
from .existence import ORDERS
from .integrand import Integrand, base_scores
from .modes import BULK, FAR_SCORES, NEAR_SCORES, NEGLIGIBLE, Rays, find_modes

_LEAST_REACH = 8.5
"""The density there is 2e-16 of its peak."""
_UNSEEN_TAIL = 300
"""A tail that no section shows may have this many times the error allowed it as its mass."""
_LEAST_STEP = 0.25
_SLOWEST_DECAY, _SAFETY = 1e-2, 3
"""An integrand that is not yet falling at an end is taken to last for 100 more units of score.
Without the second factor, the remainders of power laws came out up to twice too small."""
_CORNER_SCORES = (-2.5, -5.0)
"""Their chances are about 1e-2 and 1e-6."""
_WIDE = -3.0
"""A law is wide if, at the farther corner, it has fallen by this logarithm, as a gamma law does
if its shape is 6 or less."""


class Reach(NamedTuple):
    """Beyond its ends, the model is taken to keep the value that it has at them."""

    scores: Array
    """Those of the scan, from one end to the other."""
    nodes: Array
    """The input's values there."""
    beyond: Array
    """The relative error in each moment if an end were at that score: (4, outputs, scores)."""

    @property
    def remainder(self) -> Array:
        """The error that the ends themselves make."""
        return np.asarray(self.beyond[:, :, 0] + self.beyond[:, :, -1])

    def ends_for(self, error: float) -> tuple[float, float]:
        """The narrowest interval of the input that adds no more than this error.

        A tail may matter only where the other inputs are not, on any section. So it is kept
        until its own mass is small too.
        """
        least = max(BULK, -NormalDist().inv_cdf(_UNSEEN_TAIL * error))
        outermost = np.where(self.scores < 0, self.beyond[:, :, :1], self.beyond[:, :, -1:])
        with np.errstate(invalid="ignore"):
            needed = np.max(self.beyond - outermost > error, axis=(0, 1))
        first, last = np.flatnonzero(needed | (np.abs(self.scores) < least))[[0, -1]]
        return self.nodes[max(first - 1, 0)], self.nodes[min(last + 1, len(needed) - 1)]

    def missed_by(self, nodes: Array) -> Array:
        """The error of stopping at the outermost of some nodes."""
        first, last = (
            np.searchsorted(self.nodes, nodes[0]),
            np.searchsorted(self.nodes, nodes[-1], "right"),
        )
        return np.asarray(self.beyond[:, :, min(first, last - 1)] + self.beyond[:, :, last - 1])


class _Scan(NamedTuple):
    scores: Array
    deviations: Array


class Sections:
    """Arrays of moments have shape (4, outputs, …), and each is in a unit of about its size."""

    def __init__(self, integrand: Integrand, rays: Rays, exists: Array, thrifty: bool) -> None:
        self.integrand, self.centre, self.thrifty = integrand, rays.centre, thrifty
        inputs = len(integrand.names)
        self.central = 1 if thrifty or inputs == 1 else 2
        """So many bases, the first, are near the middle."""
        modes = find_modes(rays, exists.sum(axis=0))[: 1 if thrifty else None]
        central = [base_scores(inputs, which) for which in range(self.central)]
        corners = _corners(integrand)[-1 if thrifty else 0 :]
        bases = np.array(central + modes + corners)
        self._bases = np.array(integrand.columns(bases))
        self._log_chances = (bases**2 - (bases**2).sum(axis=1, keepdims=True)).T / 2
        self._log_chances[:, : self.central] = 0
        for place, corner in enumerate(corners, len(bases) - len(corners)):
            self._log_chances[:, place] = -(corner.min() ** 2) / 2  # one small partner is enough
        self.exists = exists

        scans = [self._scan(i) for i in range(inputs)]
        self._log_units = np.max([self._heights(i, s).max(axis=2) for i, s in enumerate(scans)], 0)
        noise = NOISE_FACTOR * integrand.problem.noise(np.abs(self.centre))
        self._counted = exists & (self._log_units[0] > np.log(noise))
        self._log_units[~self._counted] = np.inf
        with np.errstate(over="ignore"):
            self.rounding = self.input_rounding + noise / np.exp(self._log_units[0])
            """The relative error that rounding leaves in each output's moments."""
        self.reaches = [self._reach(i, scan) for i, scan in enumerate(scans)]

    @property
    def count(self) -> int:
        return self._bases.shape[1]

    @cached_property
    def input_rounding(self) -> float:
        """The relative error from the inputs alone: their densities, and their nodes as doubles."""
        worst = 0.0
        for coordinate in self.integrand.coordinates:
            if coordinate.law.atoms is None:
                low, high = coordinate.at(np.array([-1.0, 1.0]))
                narrowness = max(abs(low), abs(high)) / (high - low)
                worst = max(
                    worst, 4 * DOUBLE.epsilon * narrowness, 10.0**-coordinate.law.max_digits
                )
        return worst

    def deviations(self, i: int, x: Array) -> Array:
        """The outputs less their central values, with shape (outputs, sections, len(x))."""
        columns = list(np.repeat(self._bases, len(x), axis=1))
        columns[i] = np.tile(x, self.count)
        values = self.integrand.at(columns) - self.centre[:, None]
        return values.reshape(len(values), self.count, len(x))

    def terms(self, i: int, deviations: Array, log_weights: Array) -> Array:
        """The integrands times weights, with shape (4, outputs, sections, points)."""
        with np.errstate(all="ignore"):
            logs = self._log_terms(i, deviations, log_weights) - self._log_units[:, :, None, None]
        terms: Array = np.exp(np.minimum(logs, 600))
        terms[::2] *= np.where(deviations < 0, -1, 1)
        return terms

    def _log_terms(self, i: int, deviations: Array, log_weights: Array) -> Array:
        with np.errstate(divide="ignore"):
            sizes = np.log(np.abs(np.nan_to_num(deviations)))
        chances = self._log_chances[i][:, None] + log_weights
        return np.asarray(ORDERS[:, None, None, None] * sizes + chances)

    def _heights(self, i: int, scan: _Scan) -> Array:
        """The logarithms of the integrands on their highest sections."""
        heights = self._log_terms(i, scan.deviations, -(scan.scores**2) / 2).max(axis=2)
        return np.where(self.exists[:, :, None], heights, -np.inf)

    def _scan(self, i: int) -> _Scan:
        near = NEAR_SCORES[1::2] if self.thrifty else NEAR_SCORES
        scan = self._scanned(i, np.concatenate([-near, [0], near]))
        for end, sign in ((0, -1), (-1, 1)):
            heights = self._heights(i, scan)
            alive = self.exists & (heights[:, :, end] >= heights.max(axis=2) + NEGLIGIBLE)
            if alive.any() and scan.scores[end] == sign * near[-1]:
                far = self._scanned(i, sign * FAR_SCORES)
                scores, order = np.unique([*scan.scores, *far.scores], return_index=True)
                scan = _Scan(scores, np.dstack([scan.deviations, far.deviations])[:, :, order])
        # Only the run of points around the middle at which every output has a value is kept.
        failed = np.isnan(scan.deviations[:, 0]).any(axis=0)
        low = scan.scores[failed & (scan.scores < 0)].max(initial=-np.inf)
        high = scan.scores[failed & (scan.scores > 0)].min(initial=np.inf)
        kept = (low < scan.scores) & (scan.scores < high)
        return _Scan(scan.scores[kept], scan.deviations[:, :, kept])

    def _scanned(self, i: int, scores: Array) -> _Scan:
        coordinate = self.integrand.coordinates[i]
        low, high = coordinate.limits  # a step that a limit cut short would show only rounding
        scores = np.where(scores < low + _LEAST_STEP, low, scores)
        scores = np.unique(np.where(scores > high - _LEAST_STEP, high, scores))
        return _Scan(scores, self.deviations(i, coordinate.at(scores)))

    def _reach(self, i: int, scan: _Scan) -> Reach:
        with np.errstate(invalid="ignore"):
            heights = self._heights(i, scan) - self._log_units[:, :, None]
        alive = (heights > NEGLIGIBLE).any(axis=(0, 1)) | (np.abs(scan.scores) < _LEAST_REACH)
        first, last = np.flatnonzero(alive)[[0, -1]]
        kept = np.arange(max(first - 1, 0), min(last + 2, len(alive)))
        scores = scan.scores[kept]
        below, above = self._beyond(i, scan, kept), self._beyond(i, scan, kept[::-1])[:, :, ::-1]
        nodes = self.integrand.coordinates[i].at(scores)
        return Reach(scores, nodes, np.where(scores < 0, below, above))

    def _beyond(self, i: int, scan: _Scan, inward: Array) -> Array:
        """At each point, the sum of the integrand's changes outside it, each times its tail's mass.

        Past the end, the changes for each unit of score are continued as a geometric series.
        """
        if len(inward) < 3:
            return np.where(self._counted[:, :, None], np.inf, 0 * inward)
        scores, deviations = scan.scores[inward], scan.deviations[:, :, inward]
        middles, steps = (scores[1:] + scores[:-1]) / 2, np.abs(np.diff(scores))

        def changes_at(places: Array) -> Array:
            log_tails = -(places**2) / 2 - np.log(2 + 2 * np.abs(places))
            outer = self.terms(i, deviations[..., : len(places)], log_tails)
            inner = self.terms(i, deviations[..., 1 : len(places) + 1], log_tails)
            return np.asarray(np.abs(outer - inner).max(axis=2))

        changes, slopes = changes_at(middles), changes_at(scores[:2]) / np.minimum(steps[:2], 1)
        with np.errstate(all="ignore"):
            rate = np.fmax(np.log(slopes[:, :, 1] / slopes[:, :, 0]) / steps[0], _SLOWEST_DECAY)
            past = np.nan_to_num(_SAFETY * slopes[:, :, 0] * (1 + 1 / rate))
        return np.cumsum(np.dstack([past, changes]), axis=2)


def _corners(integrand: Integrand) -> list[Array]:
    wide: list[bool] = [
        c.law.atoms is None
        and c.law.bounds[0] == 0
        and float(c.scale.at_score(np.array(_CORNER_SCORES[-1]))) < _WIDE
        for c in integrand.coordinates
    ]
    base = base_scores(len(wide), 0)
    return [np.where(wide, score, base) for score in _CORNER_SCORES] if sum(wide) > 1 else []
