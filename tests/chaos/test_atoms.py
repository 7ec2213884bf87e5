"""Inputs with a few values, against plain sums over those values."""

import math

import numpy as np
import pytest
import sympy as sp
from oracles import agrees, allow_warnings, approx, mg1, refused, warned

import symbolic_pc as spc

R = sp.Rational
X, P = np.array([-1, 0.5, 4]), np.array([0.25, 0.749, 0.001])
Y = np.array([1.0, 3.0])
INPUTS = {"x": spc.Discrete(X, P), "y": spc.Discrete(Y)}
MIXED = {"x": INPUTS["x"], "u": spc.Uniform(0, 1)}
METHODS = ["tensor", "sparse", "regression"]


def moments(values, weights):
    mean = (weights * values).sum()
    second, third, fourth = ((weights * (values - mean) ** k).sum() for k in (2, 3, 4))
    return [mean, second, third / second**1.5, fourth / second**2]


def found(result):
    return [float(getattr(result, m)[0]) for m in ("mean", "variance", "skewness", "kurtosis")]


def only_at_atoms(x, y):
    assert np.isin(np.asarray(x, float), X).all() and np.isin(np.asarray(y, float), Y).all()
    return y / x + abs(x - y)


def of_mixed(x, u):
    assert np.isin(np.asarray(x, float), X).all()
    return np.exp(u) / x


VALUES = only_at_atoms(X[:, None], Y)
TRUE = moments(VALUES, P[:, None] / 2)
MIXED_MEAN = (math.e - 1) * (P @ (1 / X))
MIXED_VARIANCE = (math.e**2 - 1) / 2 * (P @ X**-2) - MIXED_MEAN**2


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("settings", [{}, {"degree": 9}, {"tolerance": 1e-10}])
def test_the_whole_basis_is_exact(method, settings):
    expansion = spc.expand(only_at_atoms, INPUTS, method=method, **settings)
    assert found(expansion) == approx(TRUE, 1e-11)
    assert len(expansion.multi_indices) == 6 and expansion.error[0] < 1e-11
    first = P @ (VALUES.mean(axis=1) - TRUE[0]) ** 2 / TRUE[1]
    assert expansion.sobol.first[0, 0] == approx(first, 1e-11)


@pytest.mark.parametrize("method", METHODS)
def test_with_a_continuous_input(method):
    expansion = spc.expand(of_mixed, MIXED, method=method, tolerance=1e-8)
    assert found(expansion)[:2] == approx([MIXED_MEAN, MIXED_VARIANCE], 1e-7)
    check = spc.verify(expansion, digits=12)
    assert check.passed
    assert found(check.reference)[:2] == approx([MIXED_MEAN, MIXED_VARIANCE], 1e-12)


@allow_warnings
@pytest.mark.parametrize(("method", "tolerance"), [("tensor", 1e-12), ("regression", 0.03)])
def test_a_low_degree_is_the_projection(method, tolerance):
    centred = X - P @ X
    slope = P @ (centred / X) / math.sqrt(P @ centred**2)
    expansion = spc.expand("1/x", {"x": INPUTS["x"]}, degree=1, method=method)
    assert expansion.coefficients[0] == approx([P @ (1 / X), slope], tolerance)
    variance = moments(1 / X, P)[1]
    assert expansion.error[0] == approx(math.sqrt(1 - slope**2 / variance), 10 * tolerance)
    assert spc.verify(expansion, digits=15).passed


@pytest.mark.parametrize("values", [np.arange(1.0, 81), 10.0 ** np.arange(-6, 7)])
def test_many_or_scattered_atoms_lose_no_digits(values, tmp_path):
    y = np.sin(values)
    expansion = spc.expand("sin(x)", {"x": spc.Discrete(values)}, degree=len(values) - 1)
    assert found(expansion) == approx(moments(y, 1 / len(y)), 1e-11)
    expansion.save(tmp_path / "saved.json")
    assert spc.load_expansion(tmp_path / "saved.json")(values)[:, 0] == approx(y, abs=1e-13)
    assert spc.verify(expansion, digits=15).passed


@pytest.mark.parametrize("method", METHODS[:2])
def test_digits(method):
    inputs = {"x": spc.Discrete([0.1, 0.3, 0.7]), "u": spc.Uniform(0, 1)}
    expansion = spc.expand("u/x", inputs, degree=4, digits=30, method=method)
    assert agrees(expansion.mean[0], R(155, 63), 30)
    assert agrees(expansion({"x": 0.3, "u": 1})[0], R(10, 3), 30)


def test_a_sparse_grid_does_not_visit_every_combination():
    inputs = {f"x{i}": spc.Discrete([0, 1], [0.9, 0.1]) for i in range(24)}
    expansion = spc.expand(f"({' + '.join(inputs)})^2", inputs, degree=2)
    assert expansion.mean[0] == approx(24 * 0.09 + 2.4**2, 1e-12) and expansion.evaluations < 1000
    with refused("16,777,216 combinations"):
        spc.verify(expansion, outputs=f"exp({' + '.join(inputs)})")
    assert spc.verify(expansion, 12).decimals.mean[0] == "7.92000000000"


def test_a_check_on_sparse_grids_sums_over_the_atoms():
    inputs = {f"u{i}": spc.Uniform(0, 1) for i in range(10)} | {"x": spc.Discrete([0, 0, 3])}
    expansion = spc.expand("x*u0", inputs | {"u0": spc.Uniform(0, 2)}, degree=2, method="sparse")
    check = spc.verify(expansion, digits=8, max_evaluations=100_000)
    assert check.passed and found(check.reference)[:2] == approx([1, 3], 1e-8)


def test_exact_statistics_of_any_function():
    exact = spc.exact_statistics("y/x + abs(x - y)", INPUTS)
    assert found(exact) == approx(TRUE, 1e-13) and exact.mean[0].is_Rational
    assert sum(exact.coefficients[0, 1:] ** 2) == exact.variance[0]
    assert spc.exact_statistics("u/x", {**MIXED, "x": spc.Discrete([1, 3])}).mean[0] == R(1, 3)
    with refused("too many irrational"):
        spc.exact_statistics("sin(x)", {"x": spc.Discrete(range(30))})
    with refused("too many irrational"):
        spc.exact_statistics("1/(1 + sin(x) + cos(x))", {"x": spc.Discrete([1, 2, 3])})


@allow_warnings
def test_sampling_and_convergence():
    sampled = spc.monte_carlo(only_at_atoms, INPUTS, samples=4000, rng=0)
    assert abs(sampled.mean[0] - TRUE[0]) < 4 * math.sqrt(TRUE[1] / 4000)
    rows = spc.convergence(only_at_atoms, INPUTS, degrees=[1, 5], samples=[]).expansions
    assert rows[0].variance > 1e-3 and rows[1].variance < 1e-13


def test_the_domain_is_judged_at_the_atoms():
    signs = {"x": spc.Discrete([-1, 1])}
    assert spc.expand("1/x", signs).variance[0] == approx(1, 1e-14)
    assert spc.expand("sqrt(x^2 - 1) + x", signs).variance[0] == approx(1, 1e-14)
    shifted = spc.expand("1/(2*x + u)", signs | {"u": spc.Uniform(0, 1)})
    assert shifted.mean[0] == approx(math.log(3 / 4) / 2, 1e-8)
    chain = spc.CTMC([["-a", "a"], [1, -1]])
    jumping = spc.expand(chain.outputs({"y": "1/(pi[0] - 0.4)"}), {"a": spc.Discrete([1, 4])})
    assert jumping.mean[0] == approx(2.5, 1e-13)
    stages = mg1(spc.Erlang("k", 1), capacity=1, p=0).outputs(["utilization"])
    assert spc.expand(stages, {"k": spc.Discrete([1, 3])}).mean[0] == approx(5 / 8, 1e-13)
    for outputs, inputs, message in [
        ("1/(x - 0.1)", {"x": spc.Discrete([0, 0.1, 1])}, "at x = 0.1, must not be zero"),
        ("log(x)", {"x": spc.Discrete([0, 1, 2])}, "at x = 0, must be positive"),
        ("1/(u - x)", MIXED, "at x = 0.5, is zero when u = 0.5"),
        (
            chain.stationary(),
            {"a": spc.Discrete([-1, 1, 2], [1e-9, 0.5, "0.5 - 1e-9"])},
            "negative",
        ),
        (stages, {"k": spc.Discrete([1, 2.5])}, "at k = 2.5, must be a whole number"),
    ]:
        with refused(message):
            spc.expand(outputs, inputs)


@pytest.mark.parametrize(
    ("formula", "values", "mean"),
    [("floor(100*x)", [0.29, 0.57, 0.585], 48), ("sqrt(x - 0.3)", [0.3, 1.3], 0.5)],
)
def test_an_atom_on_a_jump_or_an_edge_is_not_rounded(formula, values, mean):
    expansion = spc.expand(f"{formula} + u", {"x": spc.Discrete(values), "u": spc.Uniform(-1, 1)})
    check = spc.verify(expansion, digits=15)
    assert check.passed and [found(expansion)[0], found(check.reference)[0]] == approx(
        [mean] * 2, 1e-14
    )


def test_a_sparse_fit_finds_the_one_combination_that_matters():
    inputs = {f"x{i}": spc.Discrete([0, 1]) for i in range(9)}
    assert spc.expand("*".join(inputs), inputs, method="sparse").mean[0] == approx(2**-9, 1e-12)


def test_a_law_left_with_one_value_is_a_fixed_input():
    expansion = spc.expand("x*y", {"x": spc.Discrete(["a", 2]), "a": 2, "y": INPUTS["y"]})
    assert expansion.inputs == ("y",) and expansion.mean[0] == approx(4, 1e-14)


@pytest.mark.parametrize("settings", [{}, {"degree": 3}, {"degree": 3, "nodes": 3}])
def test_screening_fixes_an_input_at_an_atom(settings):
    with warned("fixes it at its nearest value, 0.5"):
        screened = spc.screen(spc.expand(only_at_atoms, INPUTS, **settings), keep="y")
    assert found(screened)[:2] == approx(moments(VALUES[1], 0.5)[:2], 1e-13)


def test_by_default_every_affordable_combination_is_visited():
    inputs = {f"x{i}": spc.Discrete([0, 1]) for i in range(12)}
    assert spc.expand("*".join(inputs), inputs).mean[0] == approx(2**-12, 1e-12)


def test_given_points_must_be_atoms():
    with refused("'x' is 0.0 at point 2, which is outside the support"):
        spc.expand([1, 2, 3, 4], {"x": INPUTS["x"]}, points=[-1, 0.5, 0, 4], degree=1)
