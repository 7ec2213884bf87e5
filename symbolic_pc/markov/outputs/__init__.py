"""A model's outputs: reading them, evaluating them, deriving them and checking them."""
