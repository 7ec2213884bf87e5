"""A model's true statistics in high precision, and judging results against them."""
