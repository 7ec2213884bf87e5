"""The check: true values by refining quadrature until the digits settle."""
