"""An input's *ladder*: rules of growing size, each with its error on the sections.

Each family's rules are compared with a *reference*, the finest rule of the family that has settled
best, and lose the outer nodes that add nothing at their accuracy. Those that no smaller rule beats
are the ladder's *rungs*.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from ...arithmetic.precise import Array
from .panels import adaptive_cuts, composite, known_features
from .rules import Family, Rule, gauss_in_the_input, gauss_in_the_logarithm, trapezoid
from .sections import Sections

SETTLED = 2e-14
"""A relative error that is all rounding."""
_COUNTS = (*range(2, 19), 20, *(round(2 ** (k / 6)) for k in range(27, 67)))
_TRIED = frozenset((2, 3, 4, 6, 8, 12, 16, *(round(2 ** (k / 2)) for k in range(9, 23))))
"""The errors of the counts between these are interpolated."""
_GAUSS_NODES, _THRIFTY_NODES, _PANEL_NODES = 64, 32, 32
_FEW_NODES = 8
"""A family that settles with so few is not worth bettering."""
_ROUGH, _THRIFTY_ROUGH = 1e-11, 1e-7
"""If the finest rules so far differ by more than this, finer families are tried."""
_TRIMMING, _MOST_TRIMMED = 0.03, 1e-6
"""Outer nodes may add this share of a rule's error, and this much at most."""


class Rung(NamedTuple):
    rule: Rule
    errors: Array
    """Relative, in each moment, with shape (4, outputs)."""
    missed: Array
    """The part of them that may lie beyond the outermost nodes."""
    excess: float
    """The largest of the errors that a higher rung would remove."""

    @property
    def size(self) -> int:
        return len(self.rule.nodes)


class _Trial:
    """One family on the sections, with counts from `least` to at most `most`."""

    def __init__(self, sections: Sections, i: int, family: Family, least: int, most: float) -> None:
        self._sections, self._i = sections, i
        self._rule = cache(lambda count: family(count).within(*sections.reaches[i].nodes[[0, -1]]))
        *coarser, top = (count for count in sorted(_TRIED) if least <= count <= most)
        self._counts = [count for count in _COUNTS if least <= count <= top]
        self._moments: dict[int, Array] = {}
        # A solver takes about as long for one point as for hundreds, so rules go to it together.
        for batch in ([top, *coarser[:5]], coarser[5:]):
            self._evaluate(batch)
            self.finest = self._moments[top]
            for count in filter(self._moments.__contains__, coarser):
                # The first count to agree with the finest, or else the last but one; their gap.
                self.count, self.doubt = count, _gap(self._moments[count], self.finest)
                if (self.doubt <= SETTLED + sections.rounding).all():
                    return

    def _evaluate(self, counts: Sequence[int]) -> None:
        if not counts:
            return
        rules = [self._rule(count) for count in counts]
        values = self._sections.deviations(self._i, np.concatenate([r.nodes for r in rules]))
        parts = np.dsplit(values, np.cumsum([len(rule.nodes) for rule in rules]))
        for count, rule, part in zip(counts, rules, parts, strict=False):
            self._moments[count] = self._sections.terms(self._i, part, rule.log_weights).sum(axis=3)

    def checked(self, witness: _Trial | None) -> _Trial:
        """Itself, in as much doubt as another family gives cause for."""
        if witness is not None:
            gap = _gap(self.finest, witness.finest)
            unexplained = gap > 3 * witness.doubt + _ROUGH + self._sections.rounding
            if unexplained.any():
                self.count, self.doubt = self._counts[-1], np.maximum(self.doubt, gap * unexplained)
        return self

    @property
    def is_rough(self) -> bool:
        allowed = _THRIFTY_ROUGH if self._sections.thrifty else _ROUGH
        return bool((self.doubt > allowed + self._sections.rounding).any())

    def errors(self, best: _Trial) -> Iterator[tuple[Rule, Array]]:
        """Each rule, and the worst error of it and the finer ones, since one may be lucky."""
        known = sorted(self._moments)
        gaps = np.array([_gap(self._moments[count], best.finest) for count in known])
        worst = np.maximum.accumulate(np.maximum(gaps, best.doubt / 4)[::-1])[::-1]
        logs = np.log(np.maximum(worst, SETTLED / 100))
        for count in self._counts:
            place = float(np.interp(count, known, range(len(known))))
            below = min(int(place), len(known) - 2)
            share = place - below
            yield self._rule(count), np.exp((1 - share) * logs[below] + share * logs[below + 1])


def _gap(moments: Array, reference: Array) -> Array:
    """On the worst section. A scan that missed a peak leaves the unit too small."""
    size = np.maximum(np.abs(reference).max(axis=2), 1)
    return np.asarray(np.abs(moments - reference).max(axis=2) / size)


def _best(trials: Sequence[_Trial]) -> _Trial:
    return min(trials, key=lambda trial: np.log(trial.doubt + SETTLED).sum())


def build_ladder(sections: Sections, i: int, tall: bool) -> list[Rung]:
    """The rungs of input i, smallest first. A `tall` one goes on after the sections settle."""
    integrand, exact = sections.integrand, np.zeros((4, len(sections.centre)))
    coordinate, name = integrand.coordinates[i], integrand.names[i]
    if name not in integrand.problem.outputs.parameters:
        return [Rung(Rule(coordinate.at(np.zeros(1)), np.zeros(1)), exact, exact, 0.0)]
    if coordinate.law.atoms is not None:
        values, probabilities = np.array(coordinate.law.atoms, dtype=float)
        return [Rung(Rule(values, np.log(probabilities)), exact, exact, 0.0)]
    trials, features = _gauss_trials(sections, i), known_features(integrand.problem, name)
    if len(integrand.names) > 1 and (tall or _best(trials).count > 3 * _FEW_NODES):
        trials += _trapezoid_trials(sections, i, tall)
    suspect = bool(features) or (tall and len(integrand.names) == 1)
    if suspect or _best(trials).is_rough:
        panels = _panel_trials(sections, i, features)
        trials += panels
    # Rules that step over a feature may agree, and all be wrong.
    best = _best(panels if suspect and panels else trials)
    return _rungs([found for trial in trials for found in trial.errors(best)], sections, i)


def _gauss_trials(sections: Sections, i: int) -> list[_Trial]:
    coordinate, witness = sections.integrand.coordinates[i], _witness(sections, i)
    most = _THRIFTY_NODES if sections.thrifty else _GAUSS_NODES
    own, trials = gauss_in_the_input(coordinate.law, coordinate.scale), []
    if np.isfinite(own(most).nodes).all():
        trials.append(_Trial(sections, i, own, 2, most).checked(witness))
    if not trials or trials[0].count > _FEW_NODES:
        logarithmic = gauss_in_the_logarithm(coordinate.scale)
        trials.append(_Trial(sections, i, logarithmic, 2, most).checked(witness))
    return trials


def _witness(sections: Sections, i: int) -> _Trial | None:
    """Gauss rules in the input all step over what happens within 1% of a finite end.

    A fast exp(−c·x) does it all there. The trapezoid rule gives each decade of the approach nodes.
    """
    integrand = sections.integrand
    coordinate, low, high = integrand.coordinates[i], *sections.reaches[i].scores[[0, -1]]
    least, most = (32, 45) if sections.thrifty else (64, 91)
    is_dear = 6 * most * sections.count * len(integrand.names) > integrand.remaining
    if is_dear or np.isinf(coordinate.law.bounds).all():
        return None
    return _Trial(sections, i, trapezoid(coordinate.scale, low, high, i), least, most)


def _most_nodes(sections: Sections) -> float:
    """What a family's finest rule may have. To serve as a reference it can outgrow any grid."""
    left, inputs = sections.integrand.remaining, len(sections.integrand.names)
    return float(min(left / (24 * inputs * sections.count), 64 + 4 * left ** (1 / inputs)))


def _trapezoid_trials(sections: Sections, i: int, tall: bool) -> list[_Trial]:
    low, high = sections.reaches[i].scores[[0, -1]]
    family = trapezoid(sections.integrand.coordinates[i].scale, low, high, i)
    most, trials = _most_nodes(sections), []
    if most >= _THRIFTY_NODES:
        trials.append(_Trial(sections, i, family, 12, min(most, 2 * _GAUSS_NODES)))
    if most >= 4 * _GAUSS_NODES and (tall or trials[0].is_rough):
        trials.append(_Trial(sections, i, family, 2 * _GAUSS_NODES, most))
    return trials


def _panel_trials(sections: Sections, i: int, features: list[float]) -> list[_Trial]:
    integrand = sections.integrand
    cuts = adaptive_cuts(sections, i, features, integrand.remaining // (6 * len(integrand.names)))
    most = min(_most_nodes(sections) / len(cuts), _PANEL_NODES)
    return [_Trial(sections, i, composite(sections, i, cuts), 2, most)] if most >= 4 else []


def _rungs(rules: list[tuple[Rule, Array]], sections: Sections, i: int) -> list[Rung]:
    """An output that no rule can settle must not decide which rules serve the others."""
    reach, candidates = sections.reaches[i], []
    attainable = np.min([errors for _, errors in rules], axis=0) + 10 * np.fmin(reach.remainder, 1)
    for whole, errors in rules:
        excess = max(float((errors - 2 * attainable).max()), SETTLED)
        ends = reach.ends_for(min(_TRIMMING * excess, _MOST_TRIMMED))
        rule = whole.within(*ends) if excess > SETTLED else whole
        missed = np.minimum(reach.missed_by(whole.nodes), errors)
        if len(rule.nodes) < len(whole.nodes):
            missed = missed + reach.missed_by(np.array(ends))
        else:  # merely moving a node would spoil a Gauss rule for nothing
            rule = whole
        candidates.append(Rung(rule, np.maximum(errors, missed), missed, excess))
    rungs: list[Rung] = []
    for rung in sorted(candidates, key=lambda rung: (rung.size, rung.excess)):
        if not rungs or (rung.excess <= rungs[-1].excess and rung.size > rungs[-1].size):
            rungs.append(rung)
    return rungs
