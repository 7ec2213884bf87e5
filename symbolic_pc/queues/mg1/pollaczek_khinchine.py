"""The measures and the generating function of the infinite M/G/1 queue.

The terms are those of `server`. The measures need only two moments of a vacation, of a batch, and
of the time for which a customer holds the server. Batches and vacations each add one term to
Pollaczek and Khinchine's mean wait. The formulas are written as textbooks have them, and are
printed in that shape.

References
----------
L. Kleinrock, *Queueing Systems, Volume 1: Theory*, Wiley, 1975, chapter 5.
"""

from __future__ import annotations

import math
from functools import cached_property, lru_cache

import sympy as sp

from ...arithmetic.rational import tidy
from ...core.errors import MomentError
from ...formulas.arranging import Written
from ...formulas.exact import exact
from ...formulas.symbols import fresh_symbol
from ...laws import Law
from ...laws.integration.subintervals import moment_limit
from ..measures import queue_measures
from .server import Server, transform

_DIGITS_OF_A_FLOAT = 13
"""The digits that are claimed for the measures if a moment of a law is known only as a float."""


def load(server: Server, first: sp.Expr) -> sp.Expr:
    """ρ, the share of time spent serving or under repair, if a service has the mean `first`."""
    return server.flow * _holding_moments(server, first, sp.S.Zero)[0]


def _holding_moments(server: Server, first: sp.Expr, second: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """The first two moments of the time for which one customer holds the server."""
    p, repair = server.breakdown, server.repair_rate
    if p == 0:
        return first, second
    if not server.waits:
        return (1 - p) * first + p / repair, (1 - p) * second + 2 * p / repair**2
    # Once they start, the repairs before a service last an exponential time in all.
    rate = (1 - p) * repair
    return first + p / rate, second + 2 * first * p / rate + 2 * p / rate**2


def _second_moment(law: Law) -> sp.Expr:
    try:
        return law.moment(2)
    except MomentError:
        if moment_limit(law) > 2:  # it exists, but the tail cannot be computed far enough
            raise
        return sp.oo


class LongRun:
    """The formulas of an infinite queue."""

    def __init__(self, server: Server) -> None:
        self.server = server
        laws = [law for law in (server.law, server.rests) if law is not None]
        found = {law: (law.moment(1), _second_moment(law)) for law in laws}
        is_rounded = any(moment.is_Float for pair in found.values() for moment in pair)
        batch_digits = server.batch.max_digits if server.batch else math.inf
        self.known_digits = min(_DIGITS_OF_A_FLOAT if is_rounded else math.inf, batch_digits)
        self.without_variance = [law for law, (_, second) in found.items() if second == sp.oo]
        # An infinite moment is held as 0, and `_unless_infinite` accounts for it.
        self._moments = {
            law: [sp.S.Zero if x == sp.oo else exact(x, f"A moment of {law}") for x in pair]
            for law, pair in found.items()
        }
        self.load = load(server, self._moments[server.law][0])

    @property
    def why_infinite(self) -> str:
        """A clause that says why some measures are infinite, or blank if none is."""
        return " and ".join(f"{law} has no finite variance" for law in self.without_variance)

    @cached_property
    def margin(self) -> sp.Expr:
        """The mean fall of the queue in one step. The queue is stable if this is positive."""
        server, p = self.server, self.server.breakdown
        if not server.waits or p == 0:
            return 1 - self.load
        # This is (1 − p)·(1 − ρ), in a form that is defined at p = 1.
        first = self._moments[server.law][0]
        return 1 - p - server.flow * ((1 - p) * first + p / server.repair_rate)

    @property
    def margin_in_load(self) -> sp.Expr:
        """The margin with 1 − ρ as a factor, which is how it is shown."""
        return (1 - self.server.breakdown if self.server.waits else 1) * (1 - self.load)

    @cached_property
    def _rest_of_vacation(self) -> sp.Expr:
        """The mean of what is left of a vacation when a batch arrives during it."""
        if self.server.rests is None:
            return sp.S.Zero
        first, second = self._moments[self.server.rests]
        return tidy(second / (2 * first))

    @cached_property
    def _pairs(self) -> sp.Expr:
        """E(X·(X − 1)), for the size X of a batch."""
        return self.server.batch_mean(lambda size: size * (size - 1))

    @cached_property
    def measures(self) -> dict[str, sp.Expr]:
        server, rho, rest = self.server, self.load, self._rest_of_vacation
        flow, p = server.flow, server.breakdown
        first, second = self._moments[server.law]
        mean, square = _holding_moments(server, first, second)
        steps = 1 / (1 - p) if server.waits else 1  # for each customer
        # The wait that is due to those ahead in one's own batch, times the batch's mean size.
        own = mean * self._pairs / 2 / (1 - rho)
        customers = rho + flow**2 * square / 2 / (1 - rho) + server.arrival_rate * own + flow * rest
        measures = queue_measures(
            customers=self._unless_infinite(customers, flow),
            blocking=sp.S.Zero,
            throughput=flow,
            serving=flow * first * (1 - p) * steps,
            broken=flow * p * steps / server.repair_rate if p != 0 else p,
        )
        # Unlike L/λ, this holds when no one arrives.
        sojourn = mean + flow * square / 2 / (1 - rho) + own / server.batch_mean() + rest
        measures["mean_sojourn"] = self._unless_infinite(sojourn, sp.S.One)
        return measures

    def _unless_infinite(self, formula: sp.Expr, in_vacations: sp.Expr) -> sp.Expr:
        """A mean that is infinite if it gives any weight to a second moment that is.

        `in_vacations` is the weight of a vacation's. That of a service is zero only if no one is
        ever served.
        """
        server, weight = self.server, sp.S.Zero
        if server.law in self.without_variance:
            weight += server.flow * (1 - server.breakdown)
        if server.rests in self.without_variance:
            weight += in_vacations
        return sp.Piecewise((formula, sp.Eq(weight, 0)), (sp.oo, True))

    # The generating function

    def generating_function(self, z: sp.Symbol) -> Written:
        """E(zⁿ) just after a step, with names for its parts where those would be long.

        Let A(z) be the generating function of those who arrive in a step, counting a customer who
        stays, and K(z) that of a batch or of the arrivals in a vacation. Then E(zⁿ) is the margin
        times (1 − K(z))/K′(1) times A(z)/(A(z) − z).
        """
        server, names = self.server, dict[sp.Expr, sp.Expr]()
        taken = [*server.symbols, *(law.name for law in server.general_laws)]

        def named(letter: str, value: sp.Expr, is_long: bool) -> sp.Expr:
            if not is_long:
                return value
            name = sp.Function(fresh_symbol(letter, taken).name)(z)
            names[name] = value
            return name

        batch = named("X", server.batch_function(z), len(server.sizes) > 1)
        s = server.arrival_rate * (1 - batch)
        step = named("A", server.step_transform(s, z), server.breakdown != 0)
        start = (1 - batch) / server.batch_mean()
        if server.rests is not None and server.arrival_rate != 0:
            mean = server.flow * self._moments[server.rests][0]
            start = (1 - transform(server.rests, s)) / mean
        return Written(
            self.margin_in_load * start * step / (step - z), dict(reversed(names.items()))
        )

    # Checking

    def identities(self) -> dict[str, tuple[sp.Expr, sp.Expr]]:
        """What ties the measures to the generating function, from which they were not derived.

        On average a departure leaves behind as many as an arrival finds, counting those ahead of
        it in its own batch. The first mean comes from differentiating the transforms, each cut off
        after its second moment.
        """
        server, measures, z = self.server, self.measures, sp.Dummy("z")
        if self.without_variance:
            return {}

        def cut_off(law: Law, s: sp.Expr) -> sp.Expr:
            first, second = self._moments[law]
            return 1 - first * s + second * s**2 / 2

        def slopes(function: sp.Expr) -> list[sp.Expr]:
            return [function.diff(z, order).xreplace({z: sp.S.One}) for order in (1, 2)]

        # The chances of a batch may sum to 1 only after expanding, so 1 is written as their sum.
        batch = server.batch_function(z)
        s = server.arrival_rate * (server.batch_function(sp.S.One) - batch)
        a1, a2 = slopes(server.step_transform(s, z, cut_off))
        k1, k2 = slopes(batch if server.rests is None else cut_off(server.rests, s))
        last = slopes(cut_off(server.law, s))[0] if server.waits else a1
        found = measures["mean_customers"] + self._pairs / (2 * server.batch_mean())
        busy = measures["utilization"] + measures["downtime"]
        departures = 1 - server.breakdown if server.waits else 1  # in one step
        return {
            "the arrivals' view": (found * k1, (last + a2 / (2 * (1 - a1))) * k1 + k2 / 2),
            "Little's law": (measures["mean_customers"], server.flow * measures["mean_sojourn"]),
            "the share of time busy": (busy * departures + 1, a1 + departures),
        }


@lru_cache(maxsize=32)
def long_run_of(server: Server) -> LongRun:
    """A queue's formulas. All its outputs share them, since a moment may take a quadrature."""
    return LongRun(server)
