"""A model's own moments and Sobol' indices, each with an error, by integrating the model itself.

A polynomial that is close to a model in L2 may still have the wrong kurtosis. So the statistics
come from the model's values, in these steps:

1. `existence` finds which moments exist.
2. `survey` evaluates the model along a few lines, far into the tails of the inputs.
3. `grids` refines a tensor grid of Gauss rules until the statistics settle. `rules` makes each
   input's rule, `summary` takes the statistics from a grid, and `errors` estimates their errors.
   The same grids give the polynomial's coefficients.
4. With too many inputs for a grid, `replicates` samples the model at quasi-random points.

`planning` sets the limit on the work, and runs the steps.
"""
