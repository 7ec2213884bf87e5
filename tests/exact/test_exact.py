import pickle

import mpmath
import pytest
import sympy as sp
from oracles import (
    LAM,
    MU,
    SUDRET,
    SUDRET_INPUTS,
    agrees,
    birth_death,
    mg1,
    refused,
    threshold_queue,
    warned,
)

import symbolic_pc as spc

R = sp.Rational
m, s, x = sp.symbols("m s x", positive=True)


def test_sudrets_polynomial():
    found = spc.exact_statistics(SUDRET, SUDRET_INPUTS)
    sobol = found.sobol
    assert (found.mean[0], found.variance[0]) == (1, R(91, 125))
    assert (sobol.first[0, 0], sobol.total[0, 0], sobol.interactions["x", "y"][0]) == (
        R(25, 91),
        R(36, 91),
        R(5, 91),
    )
    assert sobol.interaction("x", "y", "z")[0] == R(1, 91)
    assert sum(found.coefficients[0, 1:] ** 2) == R(91, 125)


def test_symbolic_law_parameters():
    square = spc.exact_statistics(x**2, {x: spc.Normal(m, s)})
    assert square.mean[0] == m**2 + s**2
    assert sp.expand(square.variance[0]) == 4 * m**2 * s**2 + 2 * s**4
    assert square.coefficients[0].tolist() == [m**2 + s**2, 2 * m * s, sp.sqrt(2) * s**2]
    gamma = spc.exact_statistics(x, {x: spc.Gamma(m, s)})
    assert (
        sp.simplify(gamma.skewness[0] - 2 / sp.sqrt(m))
        == sp.simplify(gamma.kurtosis[0] - 3 - 6 / m)
        == 0
    )
    lognormal = spc.exact_statistics(x, {x: spc.LogNormal(0, s)}, degree=2)
    assert sp.simplify(lognormal.coefficients[0, 2] - sp.exp(s**2 / 2) * s**2 / sp.sqrt(2)) == 0


def test_the_erlang_study_in_closed_form():
    study = spc.load_study("mg1-erlang")
    found = spc.exact_statistics(study.outputs, study.inputs)
    assert found.mean[0].has(sp.RootSum)
    assert agrees(found.mean[0].evalf(35), "0.04411992731529029007587276689214", 31)
    assert agrees(found.variance[0].evalf(35), "0.00093664520102542033114514207142683729", 34)


@pytest.mark.parametrize(
    "formula", [1 / (1 + x), (x**5 + 2) / ((x**2 + 1) ** 2 * (x + 3)), 1 / (sp.E + x**3)], ids=str
)
def test_rational_outputs_against_quadrature(formula):
    found, f = (
        spc.exact_statistics(formula, {x: spc.Uniform(0, 2)}, degree=2),
        sp.lambdify(x, formula, "mpmath"),
    )
    with mpmath.workdps(30):
        mean = mpmath.quad(f, [0, 1, 2]) / 2
        variance, fourth = (
            mpmath.quad(lambda t, k=k: (f(t) - mean) ** k, [0, 1, 2]) / 2 for k in (2, 4)
        )
        second = (
            mpmath.quad(lambda t: f(t) * mpmath.legendre(2, t - 1), [0, 1, 2]) * mpmath.sqrt(5) / 2
        )
        pairs = zip(
            (found.mean[0], found.kurtosis[0], found.coefficients[0, 2]),
            (mean, fourth / variance**2, second),
            strict=True,
        )
        assert all(agrees(ours.evalf(30), true, 25) for ours, true in pairs)


def test_a_rational_output_with_symbolic_ends():
    mean = spc.exact_statistics(1 / (1 + x), {x: spc.Uniform(0, s)}).mean[0]
    assert sp.simplify(mean - sp.log(1 + s) / s) == 0


@pytest.mark.parametrize(
    ("outputs", "inputs"),
    [
        ("1/(x + y)", {"x": spc.Uniform(1, 2), "y": spc.Uniform(1, 2)}),
        ("1/(1 + x)", {"x": spc.Gamma(2, 1)}),
        ("x", {"x": spc.Truncated(spc.Normal(0, 1), 0, 1)}),
        (lambda x: x, {"x": spc.Uniform(1, 2)}),
    ],
)
def test_elsewhere_there_is_no_closed_form(outputs, inputs):
    with refused("closed form.*verify"):
        spc.exact_statistics(outputs, inputs).mean  # noqa: B018


def test_a_pole_in_the_support_is_refused():
    with refused("x = 1"):
        spc.exact_statistics("1/(1 - x)", {"x": spc.Uniform(0, 2)})


def test_sensitivities_as_formulas_and_at_a_point():
    pi = birth_death(2, LAM, MU).stationary()
    formulas = spc.sensitivity(pi)
    assert formulas.parameters == ("lambda", "mu")
    assert formulas.derivatives[1, 0] == MU / (LAM + MU) ** 2
    assert formulas.elasticities[1, 1] == -MU / (LAM + MU)
    assert spc.sensitivity(pi, {MU: 0.3, LAM: 0.1}).derivatives[1, :].tolist() == [
        [-R(5, 8), R(15, 8)]
    ]
    with refused("Did you mean 'lambda'"):
        spc.sensitivity(pi, {"lamda": 1})


def test_elasticities_of_a_time_sum_to_minus_one():
    """Doubling every rate halves every time."""
    point = {"lambda": 2, "mu": 7.3, "alpha": 3, "beta": 4}
    assert (
        sum(spc.sensitivity(threshold_queue().outputs(["mean_sojourn"]), point).elasticities) == -1
    )
    found = spc.sensitivity(
        mg1(spc.Deterministic(1 / MU), 3, LAM, p=0).outputs(["mean_sojourn"]), {LAM: 1, MU: 2}
    )
    assert sp.cancel(sum(found.elasticities)) == -1


def test_sensitivity_at_steps_and_kinks():
    assert spc.sensitivity("floor(x) + abs(x - 2)", {"x": 1.5}).derivatives[0] == -1
    with warned("undefined"):
        assert spc.sensitivity("max(x, 1) + y", {"x": 1, "y": 1}).derivatives.tolist() == [
            [sp.nan, 1]
        ]


def test_a_coefficient_that_vanishes_by_symmetry_evaluates():
    assert (
        spc.exact_statistics("1/(x^2 + 1e-4)", {"x": spc.Uniform(-1, 1)}).coefficients[0, 1].evalf()
        == 0
    )


@pytest.mark.parametrize("formula", ["2*a*x^2 + 2", "1/(x^3 + x + 3)", "1/(exp(-1) + x)"])
def test_a_copy_keeps_what_was_derived_and_derives_the_rest(formula):
    found = spc.exact_statistics(formula, {"x": spc.Uniform(0, 1)})
    mean, first = found.mean[0], found.sobol.first[0, 0]
    copy = pickle.loads(pickle.dumps(found))
    assert sp.expand(copy.mean[0] - mean) == 0  # sympy may multiply out what it unpickles
    assert copy.sobol.first[0, 0] == first
    assert copy.mean[0].subs("a", 1).evalf(30) == mean.subs("a", 1).evalf(30)
    assert (copy.variance[0], copy.sobol.total[0, 0]) == (found.variance[0], 1)


def test_derivatives_stay_partial_at_a_point_that_names_another_parameter():
    rho = sp.Symbol("rho")
    found = spc.sensitivity(birth_death(2, LAM, MU).stationary(), {LAM: "rho*mu"})
    assert sp.cancel(found.derivatives[1, 1] + rho / (MU * (1 + rho) ** 2)) == 0
    assert spc.sensitivity("a*b", {"a": "b"}).elasticities.tolist() == [[1, 1]]


@pytest.mark.parametrize(
    ("outputs", "inputs", "cause"),
    [
        ("a/(x - 1/2)^2", {"x": spc.Uniform(0, 1)}, "denominator"),
        ("a/(x^2 - 2)^2", {"x": spc.Uniform(-2, 2)}, "denominator"),
        (["1/x", "y"], {"x": spc.Uniform(0, 1), "y": spc.Uniform(0, "b")}, "denominator"),
        ("1/x^2", {"x": spc.Uniform("-b", "b")}, "denominator"),
        ("a/x", {"x": spc.Discrete([0, 1])}, "infinite"),
        ("a*sqrt(x)", {"x": spc.Discrete([-1, 1])}, "negative"),
        (birth_death(2, LAM, MU).stationary(), {LAM: spc.Uniform(-1, 1)}, "negative"),
    ],
)
def test_a_free_symbol_does_not_hide_a_law_that_leaves_the_domain(outputs, inputs, cause):
    with refused(cause):
        spc.exact_statistics(outputs, inputs)
