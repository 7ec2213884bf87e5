"""The laws of a rate and of a probability that were estimated from counts.

Each is the posterior law under a conjugate prior.

References
----------
A. Gelman et al., *Bayesian Data Analysis*, third edition, CRC Press, 2013, Chapter 2.
"""

from __future__ import annotations

import sympy as sp

from ..core.errors import InputError
from ..core.messages import brief
from ..formulas.conditions import Condition
from ..formulas.exact import FormulaLike
from ..formulas.text import readable
from .base import Law
from .classical import Beta, Gamma
from .registry import register


def _check_count(count: sp.Expr, what: str) -> None:
    if count.is_number and not count.is_Integer:
        raise InputError(f"{what} must be a whole number; got {brief(readable(count))}.")


@register
class ObservedRate(Gamma):
    """What is known of a rate after counting its events for some time.

    It is ``Gamma(events + prior_events, time + prior_time)``.

    Parameters
    ----------
    events : int, sympy.Expr or str
        How many were seen. If none was, `prior_events` must be positive.
    time : number, sympy.Expr or str
        How long they could have happened, in the model's unit of time.
    prior_events, prior_time : number, sympy.Expr or str, default 0
        Earlier knowledge, as if it were so many more events in so much more time. Neither need
        be whole: Jeffreys' prior is half an event in no time.

    Examples
    --------
    >>> spc.ObservedRate(12, 4800).mean
    1/400
    >>> spc.ObservedRate(0, 4800, prior_events=0.5).mean
    1/9600
    """

    fields = ("events", "time", "prior_events", "prior_time")
    events: sp.Expr
    time: sp.Expr
    prior_events: sp.Expr
    prior_time: sp.Expr

    def __init__(
        self,
        events: FormulaLike,
        time: FormulaLike,
        prior_events: FormulaLike = 0,
        prior_time: FormulaLike = 0,
    ) -> None:
        self._store(events, time, prior_events, prior_time)
        _check_count(self.events, self._about("events"))
        if self.shape == 0:
            raise InputError(
                f"{self} has no events, and so gives the rate no law. Add prior_events, "
                "such as prior_events=0.5 for Jeffreys' prior."
            )

    @property
    def shape(self) -> sp.Expr:
        """The gamma law's shape, which is the number of events with those of the prior."""
        return self.events + self.prior_events

    @property
    def rate(self) -> sp.Expr:
        """The gamma law's rate, which is the time with that of the prior. It is not events/time."""
        return self.time + self.prior_time

    def conditions(self) -> list[Condition]:
        found = [Condition(getattr(self, field), self._about(field)) for field in self.fields]
        only_prior = self.events == 0 and self.prior_time != 0
        return found if only_prior else found + self._positive("time")

    def with_data_doubled(self) -> Law:
        return ObservedRate(2 * self.events, 2 * self.time, self.prior_events, self.prior_time)

    def __repr__(self) -> str:
        prior = zip(self.fields[2:], self.arguments[2:], strict=True)
        keywords = "".join(f", {name}={readable(value)}" for name, value in prior if value != 0)
        return f"ObservedRate({readable(self.events)}, {readable(self.time)}{keywords})"


@register
class ObservedProbability(Beta):
    """What is known of a probability after some independent trials.

    It is ``Beta(successes + 1/2, failures + 1/2)``, which follows from Jeffreys' prior.

    Parameters
    ----------
    successes : int, sympy.Expr or str
        In how many trials the event happened. That may be none, or all.
    trials : int, sympy.Expr or str
        How many there were.

    Examples
    --------
    >>> spc.ObservedProbability(3, 49).mean
    7/100
    """

    fields = ("successes", "trials")
    successes: sp.Expr
    trials: sp.Expr
    low = sp.S.Zero
    high = sp.S.One

    def __init__(self, successes: FormulaLike, trials: FormulaLike) -> None:
        self._store(successes, trials)
        for field, count in zip(self.fields, self.arguments, strict=True):
            _check_count(count, self._about(field))
        if (self.trials - self.successes).is_negative:
            raise InputError(f"{self} has more successes than trials. The successes come first.")

    @property
    def a(self) -> sp.Expr:
        """The beta law's first shape, which is the number of successes plus a half."""
        return self.successes + sp.S.Half

    @property
    def b(self) -> sp.Expr:
        """The beta law's second shape, which is the number of failures plus a half."""
        return self.trials - self.successes + sp.S.Half

    def conditions(self) -> list[Condition]:
        found = [Condition(getattr(self, field), self._about(field)) for field in self.fields]
        failures = Condition(self.trials - self.successes, self._about("number of failures"))
        return [*found, failures] if self.symbols else found  # numbers get a plainer message

    def with_data_doubled(self) -> Law:
        return ObservedProbability(2 * self.successes, 2 * self.trials)
