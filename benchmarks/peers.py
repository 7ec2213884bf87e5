"""Each peer's best documented route. All get our model, so only the chaos work differs."""

from collections.abc import Callable, Sequence
from typing import Any

import chaospy
import numpy as np
import openturns as ot
import stormpy

import symbolic_pc as spc

from .models import as_file

Function = Callable[..., np.ndarray]


def openturns_law(law: Any) -> Any:
    if isinstance(law, spc.Truncated):
        return ot.TruncatedDistribution(
            openturns_law(law.law), float(law.low), ot.TruncatedDistribution.LOWER
        )
    return getattr(ot, type(law).__name__)(*law.floats)


def chaospy_law(law: Any) -> Any:
    if isinstance(law, spc.Truncated):
        return chaospy.TruncNormal(float(law.low), np.inf, *law.law.floats)
    if isinstance(law, spc.Gamma):
        return chaospy.Gamma(float(law.shape), 1 / float(law.rate))
    return getattr(chaospy, {"Triangular": "Triangle"}.get(type(law).__name__, type(law).__name__))(
        *law.floats
    )


def openturns_expansion(
    function: Function, laws: Sequence[Any], degree: int, nodes: int
) -> list[np.ndarray]:
    """The variance, and the first-order and total indices."""
    marginals = [openturns_law(law) for law in laws]
    joint = ot.JointDistribution(marginals)
    basis = ot.OrthogonalProductPolynomialFactory(
        [ot.StandardDistributionPolynomialFactory(m) for m in marginals]
    )
    points, weights = ot.GaussProductExperiment(joint, [nodes] * len(laws)).generateWithWeights()
    values = function(*np.asarray(points).T).reshape(len(points), -1)
    size = basis.getEnumerateFunction().getBasisSizeFromTotalDegree(degree)
    algorithm = ot.IntegrationExpansion(
        points, weights, ot.Sample(np.ascontiguousarray(values)), joint, basis, size
    )
    algorithm.run()
    indices, outputs = ot.FunctionalChaosSobolIndices(algorithm.getResult()), range(values.shape[1])
    tables = (
        [[get(i, j) for i in range(len(laws))] for j in outputs]
        for get in (indices.getSobolIndex, indices.getSobolTotalIndex)
    )
    return [
        (np.asarray(algorithm.getResult().getCoefficients())[1:] ** 2).sum(axis=0),
        *map(np.array, tables),
    ]


def standardised(law: Any) -> tuple[Any, float, float]:
    """chaospy's monomials cancel for an off-centre law, so it gets a standard one and a map."""
    if isinstance(law, spc.Normal):
        return spc.Normal(0, 1), *law.floats
    if isinstance(law, spc.Uniform):
        return spc.Uniform(-1, 1), float(law.high + law.low) / 2, float(law.high - law.low) / 2
    return spc.Gamma(law.shape, 1), 0, 1 / float(law.rate)


def chaospy_expansion(
    function: Function, laws: Sequence[Any], degree: int, nodes: int, indices: bool = True
) -> list[np.ndarray]:
    germs, shifts, scales = zip(*map(standardised, laws), strict=True)
    joint = chaospy.J(*map(chaospy_law, germs))
    points, weights = chaospy.generate_quadrature(nodes - 1, joint, rule="gaussian")
    polynomials, norms = chaospy.generate_expansion(degree, joint, retall=True)
    values = function(*(points.T * scales + shifts).T).reshape(len(weights), -1)
    fitted, coefficients = chaospy.fit_quadrature(
        polynomials, points, weights, values, retall=True, norms=norms
    )
    # Parseval's identity is far more accurate than chaospy.Var, which works with raw moments.
    variance = (np.asarray(coefficients)[1:] ** 2 * np.asarray(norms)[1:, None]).sum(axis=0)
    return (
        [variance, chaospy.Sens_m(fitted, joint).T, chaospy.Sens_t(fitted, joint).T]
        if indices
        else [variance]
    )


def openturns_recurrence(law: Any, n: int) -> np.ndarray:
    """b_1 … b_n, in whatever variable the peer prefers."""
    family = ot.StandardDistributionPolynomialFactory(openturns_law(law))
    return np.array([family.getRecurrenceCoefficients(k)[0] ** -2 for k in range(n)])


def chaospy_recurrence(law: Any, n: int) -> np.ndarray:
    return chaospy.construct_recurrence_coefficients(n, chaospy_law(law))[0][1][1:]


def storm_closed_form(text: str, point: dict[str, int], asked: str = 'LRA=? ["empty"]') -> float:
    """One property's formula, by elimination (its fastest solver here), at a point."""
    with as_file(text) as path:
        program = stormpy.parse_prism_program(path, prism_compatibility=True)
    query = stormpy.parse_property(asked, program)
    model = stormpy.build_model[stormpy.RationalFunction](program, query)
    environment = stormpy.environments.default(model)
    environment.solver().set_linear_equation_solver_type(
        stormpy.environments.EquationSolverType.ELIMINATION
    )
    result = stormpy.model_checking(model, query, only_initial_states=True, environment=environment)
    formula = result.get_value(model.initial_states[0])
    return float(
        formula.evaluate(
            {
                v: stormpy.RationalFunctionCoefficient(point[v.name])
                for v in formula.gather_variables()
            }
        )
    )


def storm_value(text: str, asked: str) -> float:
    """With its default settings."""
    with as_file(text) as path:
        program = stormpy.parse_prism_program(path, prism_compatibility=True)
    query = stormpy.parse_property(asked, program)
    model = stormpy.build_model(program, query)
    return stormpy.model_checking(model, query).get_value(model.initial_states[0])


def storm_smallest_probability(text: str) -> float:
    with as_file(text) as path:
        model = stormpy.build_model(stormpy.parse_prism_program(path, prism_compatibility=True))
    environment = (
        stormpy.Environment()
    )  # its default sound iteration does not finish on these chains
    environment.solver().set_linear_equation_solver_type(
        stormpy.environments.EquationSolverType.EIGEN
    )
    result = stormpy.analysis.compute_steady_state_distribution(model, environment=environment)
    return min(result.get_value(state) for state in range(model.nr_states))


def storm_size(path: str) -> tuple[int, int]:
    """The states and transitions of the model, built with its rewards."""
    model = stormpy.build_model(stormpy.parse_prism_program(path, prism_compatibility=True))
    return model.nr_states, model.nr_transitions
