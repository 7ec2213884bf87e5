"""Cutting an input's core into *panels*, each with an ellipse on which the outputs are bounded.

A panel is halved until it has one. It is *dropped* instead if its mass is so small that the bound
on the real cores is enough.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from flint import acb, arb

from ...arithmetic.balls import Ball, log_size
from ...models.equations import Unprovable
from .axes import Axis, total_mass
from .covering import Covering, Ellipse, SingularEnds
from .fine_rule import mass_between
from .kinks import Piece
from .recurrences import Polynomials

_FIRST_RHO = 2.1
"""A panel is halved until the outputs are bounded on its ellipse of this ρ. To insist on a wider
ellipse would save few nodes, and take much more planning.
"""
_WIDER = ((2.7, 3.6), (5.0, 8.0, 14.0), (30.0, 100.0, 1000.0))
"""Larger values of ρ, in batches. A batch is tried on a panel only if the largest of the batch
before was its best.
"""
_MANY_TERMS = 60
"""A panel is halved if it needs more Chebyshev terms than this, plus about two for each digit."""
_MAX_PANELS, _MAX_HALVINGS, _HALVINGS_AT_AN_END = 400, 36, 9
"""Limits that end a search which is not succeeding: an input's panels, the halvings of one panel,
and the halvings at a closed end before the model is taken to be singular there.
"""


class Panel(NamedTuple):
    start: Ball
    stop: Ball
    mass: Ball
    """A bound on the panel's probability."""
    reach: Ball
    """A bound on the integral of |P| over the panel, for any basis polynomial P."""
    rho: float = 1.0
    """The sum of the ellipse's semi-axes over the panel's half-length, or 1 if it is dropped."""
    log_bound: float = math.inf

    def terms(self, log_tolerance: float) -> float:
        """How many terms of a Chebyshev series leave a remainder within the tolerance."""
        of_moment = log_size(self.mass) + 4 * max(self.log_bound, 0)
        of_coefficient = log_size(self.reach) + self.log_bound
        return (max(of_moment, of_coefficient) + 4 - log_tolerance) / math.log(self.rho)


@dataclass(frozen=True)
class Division:
    """Divides the core of input `i` into panels. `norm` bounds the norms of its polynomials."""

    covering: Covering
    i: int
    inputs: int
    axis: Axis
    polynomials: Polynomials
    norm: Ball
    log_tolerance: float

    def panels(self, pieces: Sequence[Piece]) -> list[Panel]:
        """The panels of the whole core, given its pieces between kinks."""
        found: list[Panel] = []
        for piece in pieces:
            whole = self._panel(piece.start, piece.stop)
            found += [whole] if piece.decisions is None else self._of_piece(whole, piece)
            if len(found) > _MAX_PANELS:
                raise self._failure([])
        return found

    def _panel(self, start: Ball, stop: Ball) -> Panel:
        density, chart = self.axis.density, self.axis.chart
        mass = (mass_between(density, chart, start, stop) / total_mass(density)).upper()
        mass = mass.min(arb(1)) if mass.is_finite() else arb(1)
        reach, largest = (
            mass.sqrt() * self.norm,
            self.polynomials.bound(chart, acb(start.union(stop))),
        )
        reach = reach.min(mass * largest) if largest.is_finite() else reach
        return Panel(start, stop, mass.upper(), reach.upper(), log_bound=self.covering.on_cores)

    def _is_negligible(self, panel: Panel) -> bool:
        return panel._replace(rho=math.e).terms(self.log_tolerance) <= 0

    def _of_piece(self, whole: Panel, piece: Piece) -> list[Panel]:
        """The panels of one piece. The work of building a rule is the square of its terms, so a
        panel with many terms is halved even if it has an ellipse.
        """
        found: list[Panel] = []
        pending = [whole]
        # With more inputs it is the grid that costs, and one long rule has fewer nodes.
        most = (_MANY_TERMS - 0.7 * self.log_tolerance) * (1 if self.inputs < 3 else 2)
        while pending:
            dropped, kept = self._bounded(pending, piece)
            found, pending = found + dropped, []
            for panel in self._widened(kept, piece):
                if panel.terms(self.log_tolerance) < most or panel.rho > _WIDER[1][1]:
                    found.append(panel)
                else:
                    pending += self._halves(panel)
        return found

    def _bounded(self, pending: list[Panel], piece: Piece) -> tuple[list[Panel], list[Panel]]:
        """Halve panels until each is negligible or has an ellipse, and return those two kinds."""
        dropped: list[Panel] = []
        kept: list[Panel] = []
        # A bound above this more than doubles the nodes, so a smaller ellipse is better.
        most = max(self.covering.on_cores, 0) - self.log_tolerance / 4
        for halvings in range(_MAX_HALVINGS):
            dropped += filter(self._is_negligible, pending)
            pending = [panel for panel in pending if not self._is_negligible(panel)]
            if not pending:
                return dropped, kept
            tried = self._with_ellipses([(panel, _FIRST_RHO) for panel in pending], piece)
            kept += (panel for panel in tried if panel.log_bound < most)
            failed = [panel for panel in tried if not panel.log_bound < most]
            is_stuck = halvings >= _HALVINGS_AT_AN_END and self._touches_a_closed_end(failed)
            if is_stuck or len(kept) + 2 * len(failed) > _MAX_PANELS:
                raise self._failure(failed)
            pending = [half for panel in failed for half in self._halves(panel)]
        raise self._failure(pending)

    def _halves(self, panel: Panel) -> tuple[Panel, Panel]:
        middle = ((panel.start + panel.stop) / 2).mid()
        return self._panel(panel.start, middle), self._panel(middle, panel.stop)

    def _touches_a_closed_end(self, panels: Sequence[Panel]) -> bool:
        return self.axis.can_open and any(
            abs(p.start) < 1e-20 or abs(p.stop - 1) < 1e-20 for p in panels
        )

    def _failure(self, panels: Sequence[Panel]) -> Unprovable:
        name = self.axis.name
        reason = f"the model turns too sharply in {name}, or has a kink across inputs"
        return SingularEnds(reason, {name} if self._touches_a_closed_end(panels) else set())

    def _with_ellipses(self, trials: Sequence[tuple[Panel, float]], piece: Piece) -> list[Panel]:
        ellipses = [Ellipse(panel.start, panel.stop, rho) for panel, rho in trials]
        bounds = self.covering.on_ellipses(self.i, ellipses, piece.decisions or {}).tolist()
        pairs = zip(trials, bounds, strict=True)
        return [panel._replace(rho=rho, log_bound=bound) for (panel, rho), bound in pairs]

    def _widened(self, panels: list[Panel], piece: Piece) -> list[Panel]:
        """Give each panel the ellipse with which it needs the fewest terms."""
        best, gaining = list(panels), list(range(len(panels)))
        for batch in _WIDER:
            tried = iter(self._with_ellipses([(best[k], r) for k in gaining for r in batch], piece))
            for k in gaining:
                candidates = [best[k], *(next(tried) for _ in batch)]
                best[k] = min(candidates, key=lambda panel: panel.terms(self.log_tolerance))
            gaining = [k for k in gaining if best[k].rho == batch[-1]]
        return best
