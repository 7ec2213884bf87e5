"""The measures of the infinite M/G/1 queue, by Pollaczek and Khinchine's formula.

A *step* is one service or one repair. The measures need only two moments of the time for which a
customer holds the server. They are written as textbooks have them, and are printed in that shape.

References
----------
L. Kleinrock, *Queueing Systems, Volume 1: Theory*, Wiley, 1975, chapter 5.
"""

from __future__ import annotations

import sympy as sp

from ..measures import queue_measures


def load(lam: sp.Expr, first: sp.Expr, p: sp.Expr, repair: sp.Expr, waits: bool) -> sp.Expr:
    """ρ, the share of time that the server is not idle. The arguments are as for `long_run`."""
    return lam * _holding_moments(first, sp.S.Zero, p, repair, waits)[0]


def _holding_moments(
    first: sp.Expr, second: sp.Expr, p: sp.Expr, repair: sp.Expr, waits: bool
) -> tuple[sp.Expr, sp.Expr]:
    """The first two moments of the time for which one customer holds the server."""
    if p == 0:
        return first, second
    if not waits:
        return (1 - p) * first + p / repair, (1 - p) * second + 2 * p / repair**2
    # Once they start, the repairs before a service last an exponential time in all.
    rate = (1 - p) * repair
    return first + p / rate, second + 2 * first * p / rate + 2 * p / rate**2


def long_run(
    lam: sp.Expr, first: sp.Expr, second: sp.Expr, p: sp.Expr, repair: sp.Expr, waits: bool
) -> tuple[sp.Expr, dict[str, sp.Expr]]:
    """The chance that a step leaves the queue empty, and the queue's measures.

    `first` and `second` are the moments of the service time. A step is a repair with the chance
    `p`, and its customer then `waits` for a new attempt, or else leaves.
    """
    mean, square = _holding_moments(first, second, p, repair, waits)
    rho, steps = lam * mean, 1 / (1 - p) if waits else 1  # the steps for each customer
    measures = queue_measures(
        customers=rho + lam**2 * square / 2 / (1 - rho),
        blocking=sp.S.Zero,
        throughput=lam,
        serving=lam * first * (1 - p) * steps,
        broken=lam * p * steps / repair if p != 0 else p,
    )
    # Unlike L/λ, this holds when no one arrives.
    measures["mean_sojourn"] = mean + lam * square / 2 / (1 - rho)
    if waits and p != 0:  # this is (1 − p)·(1 − ρ), in a form that is defined at p = 1
        return 1 - p - lam * ((1 - p) * first + p / repair), measures
    return 1 - rho, measures
