"""Closed forms of a chain, as ratios of polynomials, within a limit on the work."""
