"""Numerical solvers for the stationary distribution."""
