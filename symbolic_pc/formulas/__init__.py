"""Formulas: reading, evaluating and printing them, and where they are defined."""
