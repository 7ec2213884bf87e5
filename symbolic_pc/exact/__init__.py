"""Answers as formulas: exact statistics, derivatives, and arranging a formula for print."""
