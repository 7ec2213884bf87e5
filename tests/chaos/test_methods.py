import numpy as np
import pytest
import sympy as sp
from oracles import (
    ISHIGAMI,
    ISHIGAMI_INPUTS,
    SUDRET,
    SUDRET_INPUTS,
    allow_warnings,
    approx,
    refused,
    warned,
)
from scipy import stats

import symbolic_pc as spc

METHODS = ["tensor", "sparse", "regression"]
SQUARE = {"x": spc.Uniform(-1, 1), "y": spc.Uniform(-1, 1)}
FUNCTIONS = {
    "smooth": lambda x, y: np.exp(x + 0.3 * y),
    "even": lambda x, y: np.cos(2 * x) * np.cos(y),
    "interaction": lambda x, y: np.sin(2 * x * y),
    "runge": lambda x, y: 1 / (1 + 25 * x**2) + y,
    "pole nearby": lambda x, y: 1 / (2.05 - x - y),
    "kink": lambda x, y: np.abs(x - 0.3) + y,
    "diagonal kink": lambda x, y: np.maximum(x + y - 0.5, 0),
    "root": lambda x, y: np.sqrt(x + 1) * (2 + y),
}


def true_error(expansion, function):
    """By a composite Gauss–Legendre rule, whose panels crowd toward the ends."""
    edges = np.cos(np.linspace(np.pi, 0, 31))
    t, w = np.polynomial.legendre.leggauss(6)
    half = np.diff(edges)[:, None] / 2
    x, w = (edges[:-1, None] + half * (t + 1)).ravel(), (half * w / 2).ravel()
    table = np.zeros(expansion.multi_indices.max(axis=0) + 1)
    table[tuple(expansion.multi_indices.T)] = expansion.coefficients[0] * np.sqrt(
        2 * expansion.multi_indices + 1
    ).prod(axis=1)
    values = function(x[:, None], x)
    residual = values - np.polynomial.legendre.leggrid2d(x, x, table)
    return np.sqrt(w @ residual**2 @ w / (w @ (values - w @ values @ w) ** 2 @ w))


@allow_warnings
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_error_estimate_is_never_ten_times_too_small(name, method):
    settings = [{"degree": degree} for degree in (2, 3, 6, 11)] + [
        {"tolerance": t, "max_evaluations": 4000} for t in (1e-2, 1e-6)
    ]
    if method == "tensor":
        settings += [
            {"degree": degree, "nodes": degree + extra} for degree in (3, 4, 9) for extra in (1, 2)
        ]
    for options in settings:
        expansion = spc.expand(FUNCTIONS[name], SQUARE, method=method, **options)
        assert min(true_error(expansion, FUNCTIONS[name]), 1) < 10 * expansion.error[0], options


@allow_warnings
@pytest.mark.parametrize(
    ("formula", "frozen", "options"),
    [
        ("log(x)", stats.gamma(0.3), {}),
        ("sqrt(x)", stats.expon(), {"tolerance": 1e-8}),
        ("tanh(5*x)", stats.norm(), {"tolerance": 1e-10}),
        ("x + 10*max(0, x - 0.99)", stats.uniform(), {}),
        ("x + 10*max(0, x - 0.95)", stats.uniform(), {"degree": 1, "nodes": 4}),
        ("x + exp(-50*x)", stats.expon(), {"degree": 4}),
        ("x + exp(-50*x)", stats.expon(), {"tolerance": 1e-3, "method": "sparse"}),
        ("x + cos(5*x)", stats.norm(), {"degree": 4}),
        ("sqrt(x)", stats.expon(), {"degree": 2, "method": "regression"}),
    ],
)
def test_features_that_the_grid_cannot_see(formula, frozen, options):
    """The error within all but the far tails is a lower bound on the whole."""
    x = frozen.ppf((np.arange(20_000) + 0.5) / 20_000)
    values = sp.lambdify("x", sp.parse_expr(formula.replace("^", "**").replace("max", "Max")))(x)
    expansion = spc.expand(formula, {"x": frozen}, **options)
    assert (
        np.sqrt(np.mean((values - expansion(x)[:, 0]) ** 2)) / values.std()
        < 10 * expansion.error[0]
    )
    assert np.isfinite(expansion.kurtosis[0])


def test_a_wild_regression_has_an_error_above_one():
    with warned("not converged"):
        assert (
            spc.expand(
                "sqrt(x)", {"x": spc.Exponential(1)}, degree=7, method="regression", rng=1
            ).error[0]
            > 160
        )


@pytest.mark.parametrize("method", METHODS)
def test_a_tolerance_is_reached(method):
    expansion = spc.expand(FUNCTIONS["smooth"], SQUARE, tolerance=1e-9, method=method)
    assert true_error(expansion, FUNCTIONS["smooth"]) < 1e-9 >= expansion.error[0]


@pytest.mark.parametrize("method", ["tensor", "sparse"])
def test_refinement_favours_the_inputs_that_matter(method):
    degrees = spc.expand(
        "exp(3*x + 0.01*y)", SQUARE, tolerance=1e-8, method=method
    ).multi_indices.max(axis=0)
    assert degrees[0] > 2 * degrees[1]


@pytest.mark.parametrize(
    ("formula", "options", "reason"),
    [
        ("abs(x - 0.3) + y", {"tolerance": 1e-8}, "kink"),
        ("1/(2.05 - x - y)", {"tolerance": 1e-8, "max_evaluations": 500}, "500 evaluations"),
        ("exp(x + y)", {"tolerance": 1e-20}, "rounding"),
    ],
)
@pytest.mark.filterwarnings("ignore:The estimates have not converged")
def test_a_tolerance_out_of_reach_is_reported(formula, options, reason):
    with warned(f"not converged to the tolerance.*{reason}"):
        expansion = spc.expand(formula, SQUARE, **options)
    assert expansion.error[0] > options["tolerance"]
    assert expansion.evaluations <= options.get("max_evaluations", 10**6)


@pytest.mark.parametrize("method", ["sparse", "regression"])
def test_any_polynomial_in_the_basis_is_recovered(method):
    inputs = {
        "a": spc.Uniform(0, 1),
        "b": spc.Normal(1, 2),
        "c": spc.Gamma(3, 1),
        "d": spc.Beta(2, 5),
    }
    polynomials = list(spc.basis(inputs, 4).values())
    chosen = np.random.default_rng(0).integers(-9, 10, len(polynomials))
    expansion = spc.expand(
        sum(c * p for c, p in zip(chosen, polynomials, strict=True)),
        inputs,
        degree=4,
        method=method,
    )
    assert expansion.coefficients[0] == approx(chosen, abs=1e-9)


def test_the_method_is_picked_by_cost():
    assert spc.expand(SUDRET, SUDRET_INPUTS, degree=6).method == "tensor"
    inputs = {f"x{i}": spc.Uniform(0, 1) for i in range(30)}
    expansion = spc.expand(lambda *x: sum(x) ** 2, inputs, degree=2)
    assert (expansion.method, expansion.mean[0]) == ("sparse", approx(225 + 30 / 12))
    assert expansion.evaluations < 2500


def test_no_settings_give_a_sensible_result():
    assert spc.expand(ISHIGAMI, ISHIGAMI_INPUTS).variance[0] == approx(13.844587940719257, rel=1e-9)


def test_moments_of_a_very_large_basis_are_estimated_and_say_so():
    inputs = {f"x{i}": spc.Uniform(-1, 1) for i in range(25)}
    expansion = spc.expand(lambda *x: sum(x), inputs, degree=3)
    assert expansion.kurtosis[0] == approx(3 - 1.2 / 25, abs=0.05)
    assert "quasi-random" in expansion.moment_method


def test_regression_on_given_points_has_the_leave_one_out_error():
    x = np.random.default_rng(0).uniform(-1, 1, 25)
    y = np.exp(x)
    expansion = spc.expand(y, {"x": SQUARE["x"]}, points=x, degree=3)
    left_out = [
        y[i] - np.polyval(np.polyfit(np.delete(x, i), np.delete(y, i), 3), x[i]) for i in range(25)
    ]
    assert expansion(x)[:, 0] == approx(np.polyval(np.polyfit(x, y, 3), x))
    assert expansion.error[0] * expansion.sd[0] == approx(
        np.sqrt(np.mean(np.square(left_out))), rel=1e-3
    )
    named = spc.expand({"e": y}, {"x": SQUARE["x"]}, points={"x": x})
    assert (named.outputs, named.mean[0]) == (("e",), approx(np.sinh(1), rel=1e-5))


@pytest.mark.parametrize(
    ("points", "values", "cause"),
    [
        ([0, 0.5], [1, 2], "more than that many points"),
        ([0, 0, 0, 0.5], [1, 1, 1, 2], "do not determine"),
        ([0, 0.2, 0.4, 7], [1, 2, 3, 4], "outside the support"),
        ([0, 0.2, 0.4, 0.6], [1, 2, np.nan, 4], "not finite"),
        ([0, 0.2, 0.4, 0.6], [1, 2, 3], "4 points first"),
    ],
)
def test_bad_data_are_refused(points, values, cause):
    with refused(cause):
        spc.expand(values, {"x": SQUARE["x"]}, points=points, degree=2)


def test_a_regression_design_follows_its_seed():
    fits = [
        spc.expand(FUNCTIONS["smooth"], SQUARE, degree=4, method="regression", rng=s).mean[0]
        for s in (1, 1, 2)
    ]
    assert fits[0] == fits[1] != fits[2]


@pytest.mark.parametrize("method", [*METHODS, "lars"])
@pytest.mark.filterwarnings("ignore:The estimates have not converged")
def test_a_first_fit_beyond_max_evaluations_is_announced(method):
    with warned("max_evaluations is 10, but") as caught:
        expansion = spc.expand("exp(x*y)", SQUARE, method=method, max_evaluations=10)
    assert any(f"before {expansion.evaluations}," in str(w.message) for w in caught)


def test_a_model_is_not_called_constant_because_its_fit_is():
    # A small sparse grid lies on the axes, where this is 1. Its variance is about 1/243.
    inputs = dict.fromkeys("abcde", spc.Uniform(-1, 1))
    with warned("estimates have not converged"):
        expansion = spc.expand("exp(a*b*c*d*e)", inputs, max_evaluations=100)
    assert np.isnan(expansion.variance[0])
