"""Where to cut an input into *panels*, so that the model is smooth on each.

The model is followed along the input, with the other inputs held near their middles. A panel is
halved while a polynomial does not fit the integrands on it. That is done on two such lines, and
only trouble that both have counts: any other moves with the other inputs, and no cut would help.

References
----------
P. Gonnet, "A review of error estimation in adaptive quadrature", ACM Computing Surveys 44, 2012.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts2, chebvander

from ...arithmetic.kinds import DOUBLE
from ...arithmetic.precise import Array
from ...formulas.zeros import find_zeros
from ...models.problem import Problem
from .existence import ORDERS
from .integrand import base_scores
from .survey import Survey

_WIDTH = 1.5
"""The width of the first panels, in scores."""
_POINTS = 17
"""The number of Chebyshev points at which a panel is tested."""
_ABSCISSAS = chebpts2(_POINTS) * (1 - 1e-11)
"""The test points on [−1, 1]. They come so near the ends that only a jump at a cut is unseen."""
_LAST_COEFFICIENTS = np.linalg.inv(chebvander(_ABSCISSAS, _POINTS - 1))[-2:]
_MISFITS = 1e-12, 1e-8, 1e-5
"""The share of a moment that a panel may misfit, for one, two and more inputs. The more inputs, the
fewer panels fit in a grid. A Gauss rule has twice the degree of this fit, so on a smooth integrand
it does far better."""
_MAX_HALVINGS = 44
"""After this many halvings, a jump has been located to about 1e-13."""
_MAX_SPLITS, _MAX_PANELS = 64, 600
"""The most panels that are halved in one round, and the most in all. Without a limit, halving would
never end on a noisy model.
"""
_HALVINGS_AT_A_FEATURE = 6
"""Trouble that both lines still share after this many halvings is at a fixed place. A turn that
moves with the other inputs is seldom so close on two lines.
"""
_BLOCK_VALUES = 2_000_000
"""The most values that are held at once."""


class Cuts(NamedTuple):
    """How one input is to be cut into panels."""

    places: Array
    """The ends of the panels, on the input's log scale."""
    has_feature: bool
    """Whether the model has a kink or a sharp turn at a fixed place."""


def known_features(problem: Problem, name: str) -> list[float]:
    """Where along an input the outputs' formulas have a kink or a narrow peak."""
    law, outputs = problem.laws[name], problem.outputs
    formulas = [
        formula
        for formula in outputs.kinks() | outputs.peaks()
        if {symbol.name for symbol in formula.free_symbols} == {name}
    ]
    zeros = map(float, find_zeros(formulas, *law.support) if formulas and not law.atoms else ())
    return [x for x in zeros if law.bounds[0] < x < law.bounds[1]]


def find_cuts(survey: Survey, i: int, features: list[float], budget: int) -> Cuts:
    """Cut input i at its known features, and wherever else `budget` evaluations show a need."""
    integrand = survey.integrand
    inputs, scale = len(integrand.names), integrand.coordinates[i].scale
    low, high = survey.reach(i, DOUBLE.epsilon)
    cuts = scale.at_score(np.linspace(low, high, 2 + int((high - low) / _WIDTH)))
    known = np.append(scale.z_of(np.array(features)), scale.breakpoints)
    cuts = np.unique([*cuts, *known[(cuts[0] < known) & (known < cuts[-1])]])
    lines = np.array(integrand.columns(np.array([base_scores(inputs, k) for k in (0, 1)[:inputs]])))
    starts, stops, halvings = cuts[:-1], cuts[1:], 0
    while len(starts) and halvings < _MAX_HALVINGS:
        budget -= len(starts) * _POINTS * lines.shape[1]
        if budget < 0:
            break
        width = max(1, _BLOCK_VALUES // (_POINTS * lines.shape[1] * len(survey.centre)))
        blocks = (slice(j, j + width) for j in range(0, len(starts), width))
        misfit = np.concatenate([_misfit(survey, i, lines, starts[b], stops[b]) for b in blocks])
        worst = np.argsort(-misfit)[: np.clip(_MAX_PANELS - len(cuts), 0, _MAX_SPLITS)]
        rough = worst[misfit[worst] > _MISFITS[min(inputs, 3) - 1]]
        middles = (starts[rough] + stops[rough]) / 2
        starts, stops = np.append(starts[rough], middles), np.append(middles, stops[rough])
        cuts, halvings = np.union1d(cuts, middles), halvings + 1
    return Cuts(cuts, bool(features) or halvings > _HALVINGS_AT_A_FEATURE)


def _misfit(survey: Survey, i: int, lines: Array, starts: Array, stops: Array) -> Array:
    """How badly a polynomial fits the integrands on each panel, as a share of their moments.

    It is the size of the last Chebyshev coefficients, on whichever line has the smaller.
    """
    integrand, half = survey.integrand, ((stops - starts) / 2)[:, None]
    scale, z = integrand.coordinates[i].scale, starts[:, None] + half * (_ABSCISSAS + 1)
    x, log_weights = scale.x_of(z), scale.log_density(z) - scale.log_mass + np.log(half)
    columns = list(np.repeat(lines, x.size, axis=1))
    columns[i] = np.tile(x.ravel(), lines.shape[1])
    y = np.nan_to_num(integrand.at(columns) - survey.centre[:, None]).reshape(
        -1, lines.shape[1], *x.shape
    )
    with np.errstate(all="ignore"):
        # The axes are the order, the output, the line, the panel and the point.
        logs = ORDERS.reshape(4, 1, 1, 1, 1) * np.log(np.abs(y)) + log_weights
        terms = np.exp(np.minimum(logs - survey.log_moments[..., None, None, None], 600))
        terms[::2] *= np.sign(y)
        tails = np.abs(terms @ _LAST_COEFFICIENTS.T).sum(axis=-1)
        noise = integrand.input_rounding + integrand.noise(survey.centre) / survey.units
        # On a narrow panel, the rounding of the nodes themselves shows.
        jitter = np.fmin(8 * np.spacing(np.abs(x).max(axis=1)) / np.ptp(x, axis=1), 1)
        rounding = noise[:, None, None] * np.abs(terms).max(axis=-1) + jitter * np.ptp(terms, -1)
    return np.asarray(np.where(tails > rounding, tails, 0).max(axis=(0, 1)).min(axis=0))
