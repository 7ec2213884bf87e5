"""Composite Gauss rules, for an input along which an output has a kink, a peak or a rare event.

The input's log scale is cut into *panels*. Those on which a polynomial does not fit the integrands
are halved, unless the trouble is elsewhere on another section: it then moves with the other inputs,
and only more nodes on every panel will help.

References
----------
P. Gonnet, "A review of error estimation in adaptive quadrature", ACM Computing Surveys 44, 2012.
"""

from __future__ import annotations

import numpy as np
from numpy.polynomial.chebyshev import chebpts2, chebvander

from ...arithmetic.precise import Array
from ...formulas.zeros import find_zeros
from ...models.problem import Problem
from .rules import Family, Rule
from .sections import Sections

_WIDTH = 1.5
"""Of the first panels, in score."""
_POINTS = 17
_ABSCISSAS = chebpts2(_POINTS) * (1 - 1e-11)
"""They include the ends, but for a hair, so that only a jump at a cut goes unseen."""
_LAST_COEFFICIENTS = np.linalg.inv(chebvander(_ABSCISSAS, _POINTS - 1))[-2:]
_MISFITS = {1: 1e-12, 2: 1e-8}
_MISFIT_FOR_MORE_INPUTS = 1e-5
"""The share of a moment that a panel may misfit. The more inputs, the fewer panels fit in a grid.
A Gauss rule has twice the degree of this fit, so on a smooth integrand it does far better."""
_MAX_HALVINGS, _MAX_SPLITS, _MAX_PANELS = 44, 64, 600
_BLOCK_VALUES = 2_000_000


def known_features(problem: Problem, name: str) -> list[float]:
    """Where along an input the outputs' formulas have a kink or a narrow peak."""
    formulas = [
        formula
        for formula in problem.outputs.kinks() | problem.outputs.peaks()
        if {symbol.name for symbol in formula.free_symbols} == {name}
    ]
    law = problem.laws[name]
    zeros = map(float, find_zeros(formulas, *law.support) if formulas else ())
    return [x for x in zeros if law.bounds[0] < x < law.bounds[1]]


def adaptive_cuts(sections: Sections, i: int, features: list[float], budget: int) -> Array:
    """The ends of the panels, on input i's log scale."""
    scale, reach = sections.integrand.coordinates[i].scale, sections.reaches[i]
    low, high = reach.scores[[0, -1]]
    steps = np.linspace(low, high, 2 + int((high - low) / _WIDTH))
    cuts = scale.at_score(steps)
    known = np.append(scale.z_of(np.array(features)), scale.breakpoints)
    cuts = np.unique([*cuts, *known[(cuts[0] < known) & (known < cuts[-1])]])
    allowed = _MISFITS.get(len(sections.integrand.names), _MISFIT_FOR_MORE_INPUTS)
    starts, stops = cuts[:-1], cuts[1:]
    for _ in range(_MAX_HALVINGS):
        budget -= len(starts) * _POINTS * sections.count
        if budget < 0 or not len(starts):
            break
        per_block = max(1, _BLOCK_VALUES // (_POINTS * sections.count * len(sections.centre)))
        blocks = (slice(j, j + per_block) for j in range(0, len(starts), per_block))
        misfit = np.concatenate([_misfit(sections, i, starts[b], stops[b]) for b in blocks])
        # Where noise in the values spoils every panel, halving them all would never end.
        worst = np.argsort(-misfit)[: np.clip(_MAX_PANELS - len(cuts), 0, _MAX_SPLITS)]
        starts, stops = (ends[worst[misfit[worst] > allowed]] for ends in (starts, stops))
        middles = (starts + stops) / 2
        cuts = np.union1d(cuts, middles)
        starts, stops = np.append(starts, middles), np.append(middles, stops)
    return cuts


def _misfit(sections: Sections, i: int, starts: Array, stops: Array) -> Array:
    """For each panel, on whichever central section it is least."""
    scale, half = sections.integrand.coordinates[i].scale, ((stops - starts) / 2)[:, None]
    z = starts[:, None] + half * (_ABSCISSAS + 1)
    log_weights = (scale.log_density(z) - scale.log_mass + np.log(half)).ravel()
    x = scale.x_of(z)
    deviations = sections.deviations(i, x.ravel())
    terms = sections.terms(i, deviations, log_weights)[:, :, : sections.central]
    terms = terms.reshape(*terms.shape[:3], *z.shape)
    tails = np.abs(terms @ _LAST_COEFFICIENTS.T).sum(axis=-1)
    rounding = sections.rounding[None, :, None, None] * np.abs(terms).max(axis=-1)
    with np.errstate(all="ignore"):  # on a narrow panel the nodes' own rounding shows
        jitter = np.fmin(8 * np.spacing(np.abs(x).max(axis=1)) / np.ptp(x, axis=1), 1)
    rounding += jitter * np.ptp(terms, axis=-1)
    return np.asarray(np.where(tails > rounding, tails, 0).max(axis=(0, 1)).min(axis=0))


def composite(sections: Sections, i: int, cuts: Array) -> Family:
    """Its count is that of the nodes on each panel."""
    scale = sections.integrand.coordinates[i].scale
    survey = scale.scores[0]
    outside = [[*survey[survey < cuts[0]], cuts[0]], [cuts[-1], *survey[survey > cuts[-1]]]]
    tails = [scale.panel_rule(np.array(z[:-1]), np.array(z[1:]), 16)[1] for z in outside]
    log_tails = [np.logaddexp.reduce(tail.ravel(), initial=-np.inf) for tail in tails]

    def rule(count: int) -> Rule:
        z, log_weights = scale.panel_rule(cuts[:-1], cuts[1:], count)
        return Rule(scale.x_of(np.append(z, cuts[[0, -1]])), np.append(log_weights, log_tails))

    return rule
