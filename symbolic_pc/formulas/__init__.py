"""Reading, evaluating and printing formulas, and finding where they are defined."""
