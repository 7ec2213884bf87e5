"""Numerical solvers for the stationary distribution. `dispatch` chooses among them.

A *table* holds rates, with shape (rows, points). A solution has shape (states, points). *Weights*
are proportional to the stationary distribution, but need not sum to 1.
"""
