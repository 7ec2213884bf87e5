"""Orthogonal polynomials: recurrences, Gauss rules and bases."""
