"""The refinement loop: finer and finer tensor grids, until the statistics have settled.

Each step evaluates the model on a grid, and measures how much of the integrands lies in the highest
polynomial degrees along each input. That predicts each input's error, and `chaos.refinement` gives
the next grid's nodes to the inputs whose errors are largest. An input whose Gauss rules converge
too slowly falls back on other `rules`. The first grids also serve to fit the polynomial.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...arithmetic.precise import Array
from ...chaos.grid import Grid
from ...chaos.refinement import finer_counts, first_count, growth
from ...chaos.task import Task, refusal
from ...chaos.tensor import basis_grids, tolerance_per_input
from ...chaos.validation import validation_size
from ...core.errors import DomainError, LimitError
from ...polynomials.axis import Axis
from ..estimates import Estimate
from .errors import ROUNDING, GridResult, Verdict, judge
from .integrand import Coordinate
from .panels import find_cuts, known_features
from .rules import EvenRules, GaussRules, PanelRules, Rule, Rules
from .summary import root_integrands, summarise, weight_roots
from .survey import Survey

_MAX_GRID_POINTS, _MAX_GRID_VALUES = 8_000_000, 50_000_000
"""The largest grid, in points and in points times outputs. It takes under a gigabyte."""
_MAX_UNDEFINED = 1e-5
"""A grid is useless if the model has no value at points of more weight than this."""
_SETTLED = 1e-15
"""A relative error below this is lost in rounding, so there is no need to refine further."""
_PREDICTION_MARGIN = 30
"""The error that is predicted from the top degrees may be this many times too small."""
_SLOW_DECAY = 0.8
"""The prediction assumes geometric decay. Under an unbounded law the coefficients may fall only as
exp(−c·√n), and the error then has as few as this share of the predicted digits."""
_SLOW_NODES = 28
"""No other rule beats a Gauss rule of fewer nodes than this. So an input falls back on another rule
only when it has this many, and half as many again are not predicted to reach the goal.
"""
_POLYNOMIAL_SHARE = 1 / 16
"""Only Gauss rules give a polynomial. When the statistics need a fallback, the polynomial may go on
with Gauss rules until it has used this share of the plan's free evaluations.
"""
_MAX_PEAKS = 8
"""The survey casts a ray through the peaks of at most this many integrands after each grid."""
_LEAST_NODES = 40
"""This many nodes along each input are enough to look for what the survey did not cross."""
_PANEL_NODES = 4
"""The number of nodes on each panel that the first grid with panels should have."""
_UNLIKE = 1.3
"""The least ratio between the two shortest steps of the even rules. Their errors cancel only if
small multiples of the steps differ, and at this ratio the fourth is the first to come close.
"""


class Plan(NamedTuple):
    """When the refinement may stop."""

    goal: float
    """The relative error to reach in every statistic."""
    free: int
    """The number of evaluations to spend even after the goal is met, while they gain digits."""
    least: int
    """The fewest points in the last grid. A smaller one may have missed a feature."""


class Grids:
    """A sequence of finer and finer grids for one model. `axes` are the expansion's own."""

    def __init__(self, survey: Survey, axes: Sequence[Axis], plan: Plan) -> None:
        self.survey, self.integrand, self.plan = survey, survey.integrand, plan
        problem = self.integrand.problem
        self._gauss = [GaussRules(survey, i, axis) for i, axis in enumerate(axes)]
        self.rules: list[Rules] = list(self._gauss)
        self._varying = [i for i, rules in enumerate(self._gauss) if rules.varies]
        self._features = {
            i: known_features(problem, self.integrand.names[i]) for i in self._varying
        }
        self._has_ridge = any(len(kink.free_symbols) > 1 for kink in problem.kinks())
        self._reconsidered: set[int] = set()
        """The inputs for which a fallback has been considered."""
        self._peaks: dict[int, None] = {}
        """The positions in the last grid at which some integrand has much weight."""
        self.history: list[GridResult] = []
        self._first_comparable = 0
        """The first grid since an input changed its kind of rule."""
        self.counts = [0] * len(axes)
        self.errors = np.zeros(len(axes))
        """The relative error that each input's rule is predicted to leave."""
        self.verdict: Verdict | None = None
        self._shortfalls: list[float] = []

    @property
    def _free(self) -> int:
        return min(self.plan.free - self.integrand.evaluations, self.integrand.remaining)

    def refined(self) -> Estimate | None:
        """Refine until the plan is met or the evaluations run out. None if two grids do not fit."""
        while True:
            self._fall_back()
            if self._is_finished(ROUNDING / 10):
                break
            counts = self._next_counts(self._free, _SETTLED)
            if counts is None and not self._is_finished(self.plan.goal):
                counts = self._next_counts(
                    self.integrand.remaining, self.plan.goal / _PREDICTION_MARGIN**2
                )
            if counts is None:
                break
            try:
                self._step(counts, self._rules(counts))
            except DomainError:
                break
        return self.verdict and self.verdict.estimate

    def for_polynomial(self, task: Task, tolerance: float) -> Iterator[Grid | str]:
        """The first grids, as a `GridSource`. They count among the polynomial's evaluations too."""
        integrand, axes = self.integrand, [rules.axis for rules in self._gauss]
        enough = min(_SETTLED, tolerance_per_input(task, tolerance) ** 2 / 10)
        is_own = [axis is own for axis, own in zip(axes, task.axes, strict=True)]
        if task.is_asked and not all(is_own):  # only the basis's own rules reach any tolerance
            task.evaluations += integrand.evaluations
            yield from basis_grids(task, tolerance)
            return
        shared = 0
        while True:
            integrand.evaluations += task.evaluations - shared
            room = task.budget - integrand.evaluations - validation_size(task)
            most = [
                task.most_nodes(i, 2 * max(n, 3), max(n, 1)) if is_own[i] else _MAX_GRID_POINTS
                for i, n in enumerate(self.counts)
            ]
            counts = self._next_counts(self._free - validation_size(task), enough, most)
            counts = counts or self._next_counts(room, enough, most)
            if self.history and (reason := self._stops_polynomial(task, counts, most, room)):
                yield reason
                return
            assert counts is not None
            rules = self._rules(counts)
            exact = [axis.rule(n).nodes for axis, n in zip(axes, counts, strict=True)]
            rules = [
                rule._replace(nodes=x) if own else rule
                for rule, x, own in zip(rules, exact, is_own, strict=True)
            ]
            try:
                values = self._step(counts, rules, keep=True)
            except (DomainError, LimitError) as error:
                if not self.history:
                    raise
                yield refusal(error)
                return
            shared = task.evaluations = integrand.evaluations
            is_exact = all(is_own) and not self.history[-1].undefined
            yield Grid(task, axes, counts, values, is_exact)

    def _stops_polynomial(
        self, task: Task, counts: list[int] | None, most: list[int], room: int
    ) -> str:
        """Why the polynomial gets no finer grid, if it gets none."""
        worst = int(self.errors.argmax())
        name, nodes = self.integrand.names[worst], self.counts[worst]
        if counts is None and nodes >= self.rules[worst].most(most[worst]):
            return task.obstacle(worst, nodes + 1) or f"{name} has reached {nodes} nodes"
        if counts is None or math.prod(counts) * self._multiple > room:
            return task.over_budget
        # Unless a tolerance was asked for, a fallback that the statistics need comes first.
        is_wasted = not task.is_asked and any(map(self._is_slow, self._varying))
        return (
            task.over_budget
            if is_wasted and task.evaluations > _POLYNOMIAL_SHARE * self.plan.free
            else ""
        )

    @property
    def _multiple(self) -> int:
        """The number of points in a grid, divided by the product of its counts."""
        return math.prod(rules.multiple for rules in self.rules)

    def _is_finished(self, goal: float) -> bool:
        """Whether three or more grids show errors within a goal, and the last is large enough."""
        if self._first_comparable == len(self.history) > 0:  # no grid has the new rules yet
            return False
        if self.verdict is None or len(self.history) < 3:
            return not self._varying and self.verdict is not None
        nodes = math.prod(self.history[-1].nodes[i] for i in self._varying)
        enough = self.plan.least
        enough = enough if self._has_ridge else min(enough, _LEAST_NODES ** len(self._varying))
        return self.verdict.shortfall <= goal and nodes >= enough

    # Choosing the next grid

    def _next_counts(
        self, room: float, enough: float, most: Sequence[int] | None = None
    ) -> list[int] | None:
        """The counts of the next grid, or None if no useful one fits in `room` evaluations.

        A first grid is always given. The arguments are as for `finer_counts`.
        """
        largest = min(_MAX_GRID_POINTS, _MAX_GRID_VALUES // len(self.survey.centre))
        inputs, room, largest = len(self._varying), room / self._multiple, largest // self._multiple
        wanted = [2 * n or first_count(inputs, max(room, 1)) for n in self.counts]
        wanted = wanted if most is None else list(map(min, wanted, most))
        limits = [rules.most(n) for rules, n in zip(self.rules, wanted, strict=True)]
        if not self.history:
            return limits
        # Beyond the largest grid there would be room for only one more.
        room = min(room, largest) if growth(inputs) * math.prod(self.counts) > largest else room
        counts = finer_counts(self.counts, self.errors, limits, room, enough)
        if counts is None:
            return None
        counts = self._with_unlike_steps(counts)
        return counts if math.prod(counts) <= min(room, largest) else None

    def _with_unlike_steps(self, counts: list[int]) -> list[int]:
        """Move nodes between the two finest even rules, if their steps are too much alike."""
        steps = sorted((step, i) for i, step in self._steps(counts).items())
        if len(steps) < 2 or steps[1][0] >= _UNLIKE * steps[0][0]:
            return counts
        (finest, i), (second, j), counts = steps[0], steps[1], list(counts)
        factor = math.sqrt(_UNLIKE * finest / second)
        counts[i], counts[j] = int(counts[i] * factor), int(counts[j] / factor)
        return counts

    @property
    def _has_stalled(self) -> bool:
        """Whether the last two grids have brought the errors no nearer the goal."""
        recent = self._shortfalls[-3:]
        return len(recent) == 3 and recent[-1] > max(recent[0], self.plan.goal)

    def _is_slow(self, i: int) -> bool:
        """Whether input i has Gauss rules that converge too slowly, or has a known kink."""
        rules, count = self.rules[i], self.counts[i]
        if not isinstance(rules, GaussRules) or not count:
            return False
        if self._features[i] and i not in self._reconsidered:
            return True
        if rules.most(count + 1) == count:
            return bool(self.errors[i] > _SETTLED)
        error, is_worst = self.errors[i], self.errors[i] == self.errors.max()
        if self.verdict is not None and is_worst:  # the prediction may be too low
            error = max(error, self.verdict.shortfall / _PREDICTION_MARGIN**2)
        is_far = error ** (1 + _SLOW_NODES / 2 / count) > self.plan.goal
        is_far |= is_worst and self._has_stalled and len(self._varying) > 1
        return count >= _SLOW_NODES and is_far and i not in self._reconsidered

    def _fall_back(self) -> None:
        """Give other rules to the inputs whose Gauss rules are too slow, if they are affordable."""
        integrand, inputs = self.integrand, len(self._varying)
        for i in filter(self._is_slow, self._varying):
            self._reconsidered.add(i)
            gauss, count, law = self._gauss[i], self.counts[i], integrand.coordinates[i].law
            budget = integrand.remaining // (2 * inputs**2)
            cuts, has_feature = find_cuts(self.survey, i, self._features[i], budget)
            is_smooth = law.germ.law.is_classical and not np.isfinite(law.bounds).all()
            if inputs > 1 and not has_feature and is_smooth:
                self.rules[i] = EvenRules(self.survey, i)
                self._first_comparable = len(self.history)
                continue
            is_short = self.survey.missed(i, gauss.rule(count).nodes).max() > self.plan.goal
            if (
                inputs > 1
                and not (has_feature or is_short or self._has_stalled)
                and gauss.most(count + 1) > count
            ):
                continue
            others = math.prod(self.history[-1].nodes) / count
            per_panel = max(_PANEL_NODES - 1, count // len(cuts))
            if others * len(cuts) * per_panel * growth(inputs) ** 2 < integrand.remaining:
                self.rules[i], self.counts[i] = PanelRules(self.survey, i, cuts), per_panel
                self.errors[i] = max(self.errors.max(), self.plan.goal)
                self._first_comparable = len(self.history)

    # Evaluating a grid

    def _rules(self, counts: Sequence[int]) -> list[Rule]:
        return [rules.rule(n) for rules, n in zip(self.rules, counts, strict=True)]

    def _step(self, counts: list[int], rules: list[Rule], keep: bool = False) -> Array:
        """Evaluate one grid, and judge it. Its values are returned if they are to be kept."""
        survey, roots = self.survey, weight_roots(rules)
        values, undefined = self._values(rules, roots[0])
        predicted = self._predicted(values, roots, counts, rules)
        missed = np.zeros((len(rules), *survey.exists.shape))
        for i in self._varying:
            missed[i] = np.maximum(survey.missed(i, rules[i].nodes), self._at_features(i, rules[i]))
        stayed = np.equal(counts, self.counts)
        unseen = missed.max(axis=0) + predicted.sum(axis=0)
        unseen += np.fmax(_PREDICTION_MARGIN * predicted, predicted**_SLOW_DECAY)[stayed].sum(
            axis=0
        )
        kept = values.copy() if keep else values
        statistics = summarise(values, survey.centre, rules, roots).restricted(survey.exists)
        nodes = tuple(len(rule.nodes) for rule in rules)
        self.history.append(GridResult(nodes, statistics, undefined, unseen))
        if len(self.history) > 1 or not self._varying:
            history = self.history[min(self._first_comparable, len(self.history) - 2) :]
            history = history if self._varying else 2 * self.history
            self.verdict = judge(history, survey, self._has_ridge)
        self.counts = counts
        self.errors = np.maximum(predicted.max(axis=1), missed.max(axis=(1, 2)))
        if self.verdict is not None:
            self._shortfalls.append(self.verdict.shortfall)
            self._set_fallback_errors(self.verdict.shortfall)
        return kept

    def _predicted(
        self, values: Array, roots: list[Array], counts: list[int], rules: list[Rule]
    ) -> Array:
        """The relative errors that the inputs' rules seem to leave, with shape (inputs, outputs).

        A Gauss rule's error is about the share of an integrand that lies in its top degrees. For an
        even rule, only the error of stopping at its ends can be seen. Where that matters, the
        survey is extended.
        """
        shares, shape = np.zeros((len(rules), len(values))), [len(r.nodes) for r in rules]
        with np.errstate(all="ignore"):
            noise = (self.integrand.noise(self.survey.centre) / self.survey.units) ** 2
        self._peaks = {}
        for row, term in root_integrands(values, self.survey, roots):
            self._peaks[int(np.abs(term).argmax())] = None
            for i in self._varying:
                own, along = self.rules[i], term.reshape(math.prod(shape[:i]), shape[i], -1)
                if isinstance(own, GaussRules):
                    share = own.predicted_error(counts[i], along, noise[row])
                elif isinstance(own, EvenRules):
                    share = sum(self._at_end(along, rules[i], end) for end in (0, -1))
                else:
                    continue
                shares[i, row] = max(shares[i, row], share)
        self._follow_peaks(rules)
        return np.where(shares > noise, shares, 0)

    def _at_features(self, i: int, rule: Rule) -> float:
        """The error that a Gauss rule may make at known kinks, jumps and narrow peaks.

        No comparison of grids shows it for sure, since they can all step over such a feature. It
        is taken as the weight of the nearest node, which bounds the error at a jump.
        """
        if not self._features[i] or not isinstance(self.rules[i], GaussRules):
            return 0.0
        nearest = np.abs(np.subtract.outer(self._features[i], rule.nodes)).argmin(axis=1)
        return float(np.exp(rule.log_weights[nearest]).max())

    def _at_end(self, along: Array, rule: Rule, end: int) -> float:
        """The share by which an integrand changes between the last two nodes at one end."""
        inner = 1 if end == 0 else -2
        ratio = np.exp(rule.log_weights[end] - rule.log_weights[inner])
        changes = np.abs(along[:, end] ** 2 - ratio * along[:, inner] ** 2)
        if changes.sum() > _SETTLED:
            before, after = np.unravel_index(changes.argmax(), changes.shape)
            self._peaks[int(np.ravel_multi_index((before, end, after), along.shape, "wrap"))] = None
        return float(changes.sum())

    def _follow_peaks(self, rules: list[Rule]) -> None:
        """Extend the survey to where the integrands peak, since fallback rules reach no further."""
        if max(self.counts) * growth(1) >= _SLOW_NODES and len(self._varying) > 1:
            for position in list(self._peaks)[:_MAX_PEAKS]:
                scores = map(
                    Coordinate.score_of, self.integrand.coordinates, _point(rules, position)
                )
                self.survey.follow(np.array(list(scores)))

    def _set_fallback_errors(self, shortfall: float) -> None:
        """Set the errors of the inputs that have fallen back, whose rules predict none.

        They keep pace with any Gauss rules that are still unsettled, and otherwise the whole error
        is put down to them. Among even rules, most is put down to the one with the longest step.
        """
        others = np.array([not isinstance(own, GaussRules) for own in self.rules])
        of_gauss = self.errors[~others].max(initial=0)
        blame = shortfall if _PREDICTION_MARGIN * of_gauss < self.plan.goal else of_gauss
        self.errors[others] = blame
        steps = self._steps(self.counts)
        for i, step in steps.items():
            self.errors[i] *= _PREDICTION_MARGIN ** -min(2, 2 * (max(steps.values()) / step - 1))

    def _steps(self, counts: list[int]) -> dict[int, float]:
        even = ((i, own) for i, own in enumerate(self.rules) if isinstance(own, EvenRules))
        return {i: own.step(counts[i]) for i, own in even}

    def _values(self, rules: list[Rule], weights: Array) -> tuple[Array, float]:
        """The outputs on a grid, and the weight of the points at which the model has no value."""
        values = self.integrand.on_grid([rule.nodes for rule in rules])
        holes = np.isnan(values)
        if not holes.any():
            return values, 0.0
        lost = weights * holes.any(axis=0)
        if lost.sum() > _MAX_UNDEFINED:  # the problem itself says what is wrong there
            self.integrand.problem([np.array([x]) for x in _point(rules, int(lost.argmax()))])
            raise DomainError("The model has no value at some of the grid's nodes.")
        np.copyto(values, self.survey.centre[:, None], where=holes)
        return values, float(lost.sum())


def _point(rules: Sequence[Rule], position: int) -> list[float]:
    """The inputs at a position in a flattened grid."""
    places = np.unravel_index(position, [len(rule.nodes) for rule in rules])
    return [float(rule.nodes[j]) for rule, j in zip(rules, places, strict=True)]
