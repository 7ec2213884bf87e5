"""Choosing the reference's rule for each input.

An importance sample finds the points that carry each moment, however far out. A section is the
model along one input, through one such point. Rules are ranked by how well they integrate the
sections, against a very fine trapezoid rule, and the worst input is refined while work is left.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from . import rules
from .rules import Rule
from .studies import Study

WORK = 1e9
"""Array operations for the finest grid."""
MOST_POINTS = 5e6
MOST_NODES = 4000
SAMPLES = 20_000
SECTIONS = 24
ENOUGH = 3e-14
ORDERS = np.arange(1, 5)
TINY = 1e-320


class Sample(NamedTuple):
    """For each output a value near its mean, and the logarithms of rough absolute moments about it.

    Those are infinite for a moment that does not exist, which then has no share in anything.
    """

    centre: np.ndarray
    log_moments: np.ndarray
    points: list[np.ndarray]


class Choice(NamedTuple):
    """A rule, and its relative error on the sections for each output and order."""

    rule: Rule
    error: np.ndarray


def _log_powers(deviations: np.ndarray) -> np.ndarray:
    """log |y|^k, with the order k as a new second axis."""
    return np.moveaxis(np.multiply.outer(ORDERS, np.log(np.abs(deviations) + TINY)), 0, 1)


def importance_sample(study: Study) -> Sample:
    rng, laws = np.random.default_rng(0), list(study.laws.values())
    cauchy = stats.multivariate_t(np.zeros(len(laws)), df=1)
    z = cauchy.rvs(SAMPLES, rng).reshape(SAMPLES, -1)
    modes, widths = np.transpose([law.mode_and_width for law in laws])
    low, high = np.transpose([law.span for law in laws])
    z = z[((low < modes + widths * z) & (modes + widths * z < high)).all(axis=1)]
    columns = list(zip(laws, (modes + widths * z).T, strict=True))
    log_weights = sum(law.log_density(u) for law, u in columns) - cauchy.logpdf(z)
    log_weights -= special.logsumexp(log_weights)
    x = [law.value(u) for law, u in columns]
    y = study.evaluate(x)
    centre = y @ np.exp(log_weights)
    terms = _log_powers(y - centre[:, None]) + log_weights
    log_moments = special.logsumexp(terms, axis=2)
    log_moments[np.less.outer([study.moments(name) for name in study.outputs], ORDERS)] = np.inf
    shares = np.exp(terms - log_moments[..., None]).sum(axis=(0, 1)) + np.exp(log_weights)
    count = SECTIONS if len(laws) > 1 else 1
    chosen = rng.choice(len(z), count, p=shares / shares.sum())
    return Sample(centre, log_moments, [column[chosen] for column in x])


class Ladder:
    """Ever finer rules for one input, each the best of its size."""

    def __init__(self, study: Study, sample: Sample, axis: int, fine_nodes: int) -> None:
        self.study, self.sample, self.axis = study, sample, axis
        name, self.law = list(study.laws.items())[axis]
        poles = [
            study.chain.outputs[o].poles.get(name, 0) * study.moments(o) for o in study.outputs
        ]
        self.tilt = max((pole for pole in poles if pole < self.law.order_at_zero), default=0)
        self._survey(self.law.span, 600)
        self._survey(self._span(1e-20), fine_nodes)
        self.choices = [self._best(3, 1e-3)]
        self.refine()
        self.refine()

    def _terms(self, rule: Rule) -> np.ndarray:
        """The terms of each moment, by output, order, section and node."""
        x = [column[:, None] for column in self.sample.points]
        x[self.axis] = rule.nodes[None, :]
        deviations = self.study.evaluate(x) - self.sample.centre[:, None, None]
        logs = _log_powers(deviations) + rule.log_weights - self.sample.log_moments[..., None, None]
        terms = np.exp(np.minimum(logs, 600))
        terms[:, ::2] *= np.sign(deviations)[:, None]
        return terms

    def _survey(self, span: tuple[float, float], n: int) -> None:
        self.u = rules.abscissae(self.law, n, span, even=12)[0]
        rule = rules.trapezoid(self.law, n, span, even=12)
        terms = self._terms(rule)
        sizes = np.abs(terms).sum(axis=3)
        # The sections were drawn in proportion to their sizes, which this undoes.
        weights = 1 / (1 + sizes.sum(axis=(0, 1)))
        self.weights = weights / ((sizes @ weights)[..., None] + 1e-300)
        self.integrals = terms.sum(axis=3)
        self.profile = np.einsum("oksn,oks->n", np.abs(terms), self.weights)
        self.profile += np.exp(rule.log_weights)

    def _span(self, loss: float) -> tuple[float, float]:
        """The values of u beyond which every moment has less than this share."""
        first = np.searchsorted(np.cumsum(self.profile), loss)
        last = np.searchsorted(np.cumsum(self.profile[::-1]), loss)
        return self.u[max(first - 1, 0)], self.u[-max(last, 1)]

    def _best(self, n: int, loss: float) -> Choice:
        choices = [
            Choice(
                rule, (abs(self._terms(rule).sum(axis=3) - self.integrals) * self.weights).sum(2)
            )
            for rule in rules.candidates(self.law, n, self._span(loss), self.tilt)
        ]
        return min(choices, key=lambda choice: choice.error.max())

    @property
    def error(self) -> float:
        return self.choices[-1].error.max()

    @property
    def size(self) -> int:
        return len(self.choices[-1].rule.nodes)

    @property
    def next_size(self) -> int:
        return math.ceil(1.2 * self.size)

    @property
    def settled(self) -> bool:
        """Whether even the rule before the last is at rounding, or finer ones no longer help."""
        errors = [choice.error.max() for choice in self.choices]
        stalled = len(errors) > 4 and errors[-4] / 2 < errors[-1] < 1e-11
        return errors[-2] < ENOUGH or stalled or self.next_size > min(MOST_NODES, len(self.u) / 1.5)

    def refine(self) -> None:
        self.choices.append(self._best(self.next_size, np.clip(self.error / 1e3, 1e-17, 1e-5)))


def ladders(study: Study, sample: Sample, work: float) -> list[Ladder]:
    inputs = len(study.laws)
    points = min(MOST_POINTS, work / (study.chain.cost + 25 * len(study.outputs)))
    fine_nodes = int(np.clip(4 * points ** (1 / inputs), 500, 2 * MOST_NODES))
    axes = [Ladder(study, sample, axis, fine_nodes) for axis in range(inputs)]
    while True:
        room = points / math.prod(axis.size for axis in axes)
        growing = [a for a in axes if not a.settled and a.next_size <= room * a.size]
        if not growing:
            return axes
        max(growing, key=lambda axis: axis.choices[-2].error.max()).refine()
