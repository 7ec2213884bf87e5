"""The measures of the infinite M/G/1 queue, by Pollaczek and Khinchine's formula.

A *step* is one service or one repair. The measures need only two moments of its length.

References
----------
L. Kleinrock, *Queueing Systems, Volume 1: Theory*, Wiley, 1975, chapter 5.
"""

from __future__ import annotations

import sympy as sp

from ..measures import queue_measures


def long_run(
    lam: sp.Expr, first: sp.Expr, second: sp.Expr, p: sp.Expr, repair: sp.Expr, waits: bool
) -> tuple[sp.Expr, dict[str, sp.Expr]]:
    """The chance that a step leaves the queue empty, and the queue's measures.

    `first` and `second` are the moments of the service time. A step is a repair with the chance
    `p`, and its customer then `waits` for a new attempt, or else leaves.
    """
    serving, broken = (1 - p) * first, p / repair if p != 0 else p
    step, square = serving + broken, (1 - p) * second + (2 * broken / repair if p != 0 else 0)
    # A customer who waits for a new attempt counts as one more arrival in that step.
    again = p if waits else sp.S.Zero
    empty = 1 - again - lam * step
    pairs = lam**2 * square + (2 * lam * broken if waits else 0)
    at_start = 1 + pairs / (2 * empty)
    customers = lam * (at_start * step + lam * square / 2) / (1 - again)
    measures = queue_measures(
        customers=customers,
        blocking=sp.S.Zero,
        throughput=lam,
        serving=lam * serving / (1 - again),
        broken=lam * broken / (1 - again),
    )
    return empty, measures
