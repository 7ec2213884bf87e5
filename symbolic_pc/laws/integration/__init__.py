"""Integrating against a law that is known only by its density."""
