import json
from dataclasses import replace
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp
from oracles import (
    LAM,
    STUDIES,
    SUDRET,
    SUDRET_INPUTS,
    agrees,
    allow_warnings,
    approx,
    mg1,
    reference,
    refused,
    threshold_queue,
    warned,
)
from scipy import special

import symbolic_pc as spc
from symbolic_pc.laws import classical
from symbolic_pc.markov.solvers import dispatch as solver
from symbolic_pc.models.equations import Unprovable
from symbolic_pc.polynomials import axis
from symbolic_pc.queues.arrivals import counts
from symbolic_pc.queues.mg1 import rates as mg1_rates
from symbolic_pc.statistics import shape as moments
from symbolic_pc.verification import true_values

R, UNIT = sp.Rational, spc.Uniform(0, 1)


@pytest.mark.parametrize("name", STUDIES)
@pytest.mark.slow
def test_the_papers_studies_to_thirty_digits(cli, name):
    true = reference(name)
    status, out, _ = cli("verify", name, "--digits", 30, "--format", "json")
    result = json.loads(out)
    assert (status, result["digits"], result["passed"], result["proved"]) == (0, 30, True, True)
    for output, statistics in true.items():
        found = result["outputs"][output]
        for key in ("mean", "variance", "skewness", "kurtosis"):
            assert agrees(found[key], statistics[key], 30, scale=0.1 if key == "skewness" else None)
            low, high = map(Fraction, result["enclosures"][output][key])
            assert low <= Fraction(statistics[key]) <= high
        for kind, indices in statistics.get("sobol", {}).items():
            for key, value in indices.items():
                low, high = map(Fraction, result["enclosures"][output]["sobol"][kind][key])
                assert low <= Fraction(value) <= high
            assert all(
                agrees(found["sobol"][kind][key], value, 30, scale=0.1)
                for key, value in indices.items()
            )


def failures(expansion, **options):
    return [stage.name for stage in spc.verify(expansion, 12, **options).stages if not stage.passed]


@pytest.fixture
def expand_queue():
    return lambda: spc.expand(
        mg1(spc.Erlang(2, 3), 3, p="p").stationary(), {"p": spc.Uniform(0.2, 0.6)}, degree=4
    )


def test_truncation_is_reported_but_is_no_failure(expand_queue):
    check = spc.verify(expand_queue(), 20)
    names = "arrivals recurrence orthonormality quadrature stationary identities formulas laws"
    assert [s.name for s in check.stages] == [*names.split(), "coefficients", "moments", "indices"]
    assert check.passed
    kurtosis = next(a for a in check.accuracy if a.statistic == "kurtosis")
    assert kurtosis.rounding < 1e-13 < kurtosis.truncation == approx(kurtosis.error, rel=0.1)


def test_the_error_split_has_the_right_sizes():
    """For x³ on (−1, 1), two nodes give c₁² = 1/27. The exact c₁² is 3/25, the variance 1/7."""
    with warned("not converged"):
        expansion = spc.expand("x^3", {"x": spc.Uniform(-1, 1)}, degree=1, nodes=2)
    found = next(a for a in spc.verify(expansion, 15).accuracy if a.statistic == "variance")
    assert (found.quadrature, found.truncation) == approx(
        (7 * (3 / 25 - 1 / 27), 7 * (1 / 7 - 3 / 25))
    )
    assert (found.correct_digits, found.rounding < 1e-15) == (0, True)


def test_decimals_stop_at_the_last_established_digit():
    decimals = spc.verify(spc.expand("x*y", {"x": UNIT, "y": UNIT}, degree=2), 6).decimals
    assert decimals.mean[0] == "0.250000"
    assert (decimals.variance[0], decimals.sd[0]) == ("0.0486111", "0.220479")
    assert decimals.sobol.interactions["x", "y"][0] == "0.142857"


def test_a_corrupt_a_k_is_caught(expand_queue, monkeypatch):
    sound = counts.panjer

    def corrupt(*arguments):
        found = sound(*arguments)
        found.exactly[1] *= 1 + 1e-9
        return found

    monkeypatch.setattr(counts, "panjer", corrupt)
    with warned("a_k agree with their integrals only"):
        assert "arrivals" in failures(expand_queue())


def test_a_corrupt_formula_for_a_k_is_caught(expand_queue, monkeypatch):
    sound = mg1_rates.arrival_probability
    monkeypatch.setattr(mg1_rates, "arrival_probability", lambda *a: sound(*a) * (1 + R(1, 10**9)))
    with warned("Only"):
        assert failures(expand_queue()) == ["arrivals"]


def test_a_corrupt_recurrence_coefficient_is_caught(expand_queue, monkeypatch):
    def corrupt(centre, squared_width, n):
        b = [squared_width * k**2 / (16 * k**2 - 4) * (1 + 2e-9 * (k == 3)) for k in range(1, n)]
        return [centre] * n, [squared_width**0, *b]

    monkeypatch.setattr(classical, "legendre", corrupt)
    assert failures(expand_queue())[:3] == ["recurrence", "orthonormality", "quadrature"]


def test_a_corrupt_weight_is_caught(expand_queue, monkeypatch):
    sound = axis.double_rule

    def corrupt(a, b):
        rule = sound(a, b)
        return replace(rule, weights=rule.weights * (1 + 1e-9 * (np.arange(len(a)) == 1)))

    monkeypatch.setattr(axis, "double_rule", corrupt)
    assert failures(expand_queue())[:2] == ["quadrature", "coefficients"]


def test_a_corrupt_solver_is_caught(expand_queue, monkeypatch):
    sound = solver.solve
    monkeypatch.setattr(solver, "solve", lambda *a: sound(*a) * (1 + 1e-9))
    assert "stationary" in failures(expand_queue())


def test_a_corrupt_moment_formula_is_caught(expand_queue, monkeypatch):
    sound = moments.on_grid
    monkeypatch.setattr(moments, "on_grid", lambda *a: [part * (1 + 1e-7) for part in sound(*a)])
    assert failures(expand_queue()) == ["moments"]


@pytest.mark.parametrize("method", ["tensor", "sparse", "regression"])
def test_a_corrupt_coefficient_is_caught(method):
    expansion = spc.expand("exp(x*y)", {"x": UNIT, "y": spc.Beta(2, 3)}, degree=4, method=method)
    assert failures(expansion) == []
    coefficients = expansion.coefficients.copy()
    coefficients[0, -1] += 1e-9
    assert "coefficients" in failures(
        spc.Expansion(replace(expansion.surrogate, coefficients=coefficients))
    )


@allow_warnings
@pytest.mark.parametrize(
    ("formula", "law", "mean", "variance"),
    [
        ("x", spc.Normal(1000, 1), 1000, 1),
        ("x", spc.Beta(0.1, 1), R(1, 11), R(100, 2541)),
        ("x", spc.Beta(1, 0.1), R(10, 11), R(100, 2541)),
        ("1e-80*x", UNIT, R(1, 2 * 10**80), R(1, 12 * 10**160)),
        ("1 + 1e-40*x", UNIT, 1 + R(1, 2 * 10**40), R(1, 12 * 10**80)),
        ("abs(x - 0.3)", UNIT, R(29, 100), R(37, 300) - R(29, 100) ** 2),
        ("log(x)", UNIT, -1, 1),
        ("1 + 1e-120*x", UNIT, 1, R(1, 12 * 10**240)),
        ("1e8*max(0, 1e-8 - (x - 0.3)^2)", UNIT, R(4, 30_000), R(16, 150_000) - R(4, 30_000) ** 2),
        (
            "exp(-1e8*(x - 0.3)^2)",
            UNIT,
            sp.sqrt(sp.pi) / 10**4,
            sp.sqrt(sp.pi / 2) / 10**4 - sp.pi / 10**8,
        ),
        ("sin(x)/x", spc.Uniform(-1, 1), sp.Si(1), sp.Si(2) - sp.sin(1) ** 2 - sp.Si(1) ** 2),
        ("x", spc.LogNormal(0, 2), sp.exp(2), sp.exp(8) - sp.exp(4)),
        ("x", spc.Weibull(0.5, 1), 2, 20),
    ],
    ids=str,
)
def test_the_traps_of_quad(formula, law, mean, variance):
    check = spc.verify(spc.expand(formula, {"x": law}, degree=2), 30)
    assert check.passed
    assert agrees(check.reference.mean[0], mean, 30)
    assert agrees(check.reference.variance[0], variance, 30)


@allow_warnings
@pytest.mark.slow
def test_a_high_degree_under_an_unbounded_law():
    check = spc.verify(spc.expand("1/(1 + x)", {"x": spc.Exponential(1)}, degree=30, nodes=31), 12)
    assert check.passed
    assert agrees(check.reference.mean[0], sp.E * sp.expint(1, 1), 12)


def test_several_inputs_give_true_indices_whatever_the_degree():
    with warned("not converged"):
        check = spc.verify(spc.expand(SUDRET, SUDRET_INPUTS, degree=1), 40)
    sobol = check.reference.sobol
    found = (
        sobol.first[0, 0],
        sobol.total[0, 1],
        sobol.interactions["x", "z"][0],
        check.reference.coefficients[0, 1],
    )
    assert all(
        agrees(a, b, 40)
        for a, b in zip(found, (R(25, 91), R(36, 91), R(5, 91), sp.sqrt(3) / 4), strict=True)
    )


@pytest.mark.slow
def test_many_inputs_use_a_sparse_reference():
    inputs = {f"x{i}": spc.Normal(0, i) for i in range(1, 13)}
    check = spc.verify(spc.expand("+".join(inputs), inputs, degree=1), 10)
    assert check.passed
    assert agrees(check.reference.sobol.total[0, 11], R(144, 650), 10)


@allow_warnings
@pytest.mark.parametrize(
    ("outputs", "inputs", "mean", "most"),
    [
        (lambda x: np.abs(x - 0.3), {"x": UNIT}, 0.29, 8),
        (lambda x: special.erf(x), {"x": UNIT}, special.erf(1) + (np.exp(-1) - 1) / np.pi**0.5, 13),
        (lambda x, y: y + np.maximum(x - 0.99, 0), {"x": UNIT, "y": UNIT}, 0.50005, 8),
        ("max(x + y - 1.9, 0) + x", {"x": UNIT, "y": UNIT}, 0.5 + 0.001 / 6, 4),
        ("x + y + exp(-2000*x)", {"x": spc.Exponential(1), "y": UNIT}, 1.5 + 1 / 2001, 8),
        ("x + y + exp(-1e5*(x - 0.3)^2)", {"x": UNIT, "y": UNIT}, 1 + (np.pi / 1e5) ** 0.5, 8),
        ("x + y + max(0, x - 30)", {"x": spc.Exponential(1), "y": UNIT}, 1.5, 13),
        (
            "x + y + max(0, 0.0004 - (x - 0.3)^2 - (y - 0.3)^2)",
            {"x": UNIT, "y": UNIT},
            1 + np.pi * 8e-8,
            6,
        ),
    ],
)
@pytest.mark.slow
def test_no_digit_is_claimed_that_is_not_established(outputs, inputs, mean, most, monkeypatch):
    def unprovable(*_):
        raise Unprovable("this test is of the check")

    monkeypatch.setattr(true_values, "prove", unprovable)
    check = spc.verify(spc.expand(outputs, inputs, degree=2), 14, max_evaluations=3000)
    assert not check.passed
    assert check.digits <= most
    assert f"Only {check.digits} of the 14" in check.warnings[0]
    if check.decimals.mean[0] is None:
        assert mpmath.isnan(check.reference.mean[0])
    else:
        assert agrees(
            check.decimals.mean[0], mean, len(check.decimals.mean[0].lstrip("0.").replace(".", ""))
        )


@allow_warnings
def test_no_double_leaks_in_and_the_callers_precision_stays():
    expansion = spc.expand(threshold_queue(1, 1, (LAM, 1, 0, 1)).stationary(), {LAM: 0.1})
    with mpmath.workdps(7):
        check = spc.verify(expansion, 50)
        with refused("is of pi"):
            spc.verify(expansion, 50, outputs="1")
        assert mpmath.mp.dps == 7
    assert agrees(check.reference.mean[0], R(10, 11), 50)


def test_a_high_precision_expansion_is_held_to_its_own_digits():
    expansion = spc.expand(
        mg1(spc.Deterministic("d"), 3).measures, {"d": spc.Uniform(0.9, 1)}, degree=3, digits=25
    )
    check = spc.verify(expansion, 25)
    assert check.passed
    assert (
        next(stage for stage in check.stages if stage.name == "coefficients").correct_digits >= 24
    )


@pytest.mark.slow
def test_a_law_without_a_closed_form():
    queue = mg1(spc.Weibull("k", 1), 1, on_breakdown="waits")
    assert spc.verify(
        spc.expand(queue.measures, {"k": spc.Uniform(1.5, 1.6)}, degree=1), 3, max_evaluations=200
    ).passed


def test_convergence_shows_the_papers_central_claim():
    study = spc.load_study("mg1-erlang")
    result = spc.convergence(
        study.outputs, study.inputs, degrees=[4, 8], samples=[100, 10_000], rng=0
    )
    assert [row.evaluations for row in result.expansions] == [6, 10]
    assert (
        result.expansions[1].variance
        < 1e-13
        < result.expansions[0].variance
        < 1e-6
        < result.monte_carlo[1].variance
    )
    assert 5 < result.monte_carlo[0].mean / result.monte_carlo[1].mean < 20
