"""Moments, Sobol' indices and laws of outputs, from an expansion or by sampling."""
