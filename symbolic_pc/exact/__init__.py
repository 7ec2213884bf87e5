"""Answers as formulas: exact statistics, derivatives and Taylor polynomials."""
