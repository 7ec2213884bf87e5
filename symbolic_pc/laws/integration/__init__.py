"""Integration against a law that is known only by its density.

- ``subintervals`` cuts the support at the awkward points, and finds which moments exist.
- ``measure`` discretises the law. Its moments and orthogonal polynomials come from that.
- ``tabulated`` turns the measure into a distribution function and quantiles.
- ``log_scale`` is a coordinate along the law, in which an integration of a model places its points.
- ``tanh_sinh`` is an independent quadrature, by mpmath, with which results are checked.
"""
