"""Numerical solvers for a chain. `dispatch` chooses among those of the stationary distribution.

A *table* holds rates, with shape (rows, points). A solution has shape (states, points). *Weights*
are proportional to the stationary distribution, but need not sum to 1. The modules named gth do
state reduction, the algorithm of Grassmann, Taksar and Heyman.
"""

SMALLEST = 1e-290
"""No relative accuracy is claimed for a probability below this, since ε times it nearly underflows.
"""

WIDE_RANGE_BITS = 64
"""The precision of MPFR where it is used only for its range of exponents. It is a little more than
a double has, since the result is rounded to one.
"""
