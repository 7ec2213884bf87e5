"""Numerical solvers for the stationary distribution. `dispatch` chooses among them.

A *table* holds rates, with shape (rows, points). A solution has shape (states, points). *Weights*
are proportional to the stationary distribution, but need not sum to 1.
"""

SMALLEST = 1e-290
"""No relative accuracy is claimed below this, where ε times a weight is close to underflow."""

WIDE_RANGE_BITS = 64
"""A little more than a double has, since the result is rounded to one."""
