import math
import pickle

import mpmath
import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from oracles import (
    ISHIGAMI,
    ISHIGAMI_INPUTS,
    LAM,
    MU,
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
from scipy import stats

import symbolic_pc as spc

UNIT = spc.Uniform(0, 1)
MOMENTS = ("mean", "variance", "skewness", "kurtosis")


@pytest.mark.parametrize("name", STUDIES)
def test_the_papers_studies_match_the_reference(name):
    study, true = spc.load_study(name), reference(name)
    low, high = study.expand(), study.expand(degree=9 if name == "threshold" else 20)
    for moment in MOMENTS:
        expected = np.array([float(true[output][moment]) for output in low.outputs])
        assert getattr(high, moment) == approx(expected, rel=1e-9)
        scale = 1 if moment == "skewness" else expected
        assert (abs(getattr(low, moment) - expected) / scale < 5 * low.error).all()
    for i, output in enumerate(low.outputs if name == "threshold" else ()):
        indices = {
            kind: [float(v) for v in values.values()]
            for kind, values in true[output]["sobol"].items()
        }
        assert high.sobol.first[i] == approx(indices["first"], rel=1e-9)
        assert high.sobol.total[i] == approx(indices["total"], rel=1e-9)
        assert [v[i] for v in high.sobol.interactions.values()] == approx(
            indices["interactions"], rel=1e-8
        )


def test_sudrets_polynomial():
    expansion = spc.expand(SUDRET, SUDRET_INPUTS, degree=6, nodes=7)
    sobol = expansion.sobol
    assert expansion.variance[0] == approx(91 / 125)
    found = [
        sobol.first[0, 1],
        sobol.total[0, 2],
        *sobol.interaction("x", "z"),
        *sobol.interaction("x", "y", "z"),
    ]
    found += [*sobol.closed("x", "y"), *sobol.group_total(["x", "y"])]
    assert np.array(found) * 91 == approx([25, 36, 5, 1, 55, 66])
    with refused("not an uncertain input"):
        sobol.closed("w")


def test_ishigami():
    expansion = spc.expand(ISHIGAMI, ISHIGAMI_INPUTS, degree=20)
    found = [
        *expansion.variance,
        *expansion.sobol.first[0, :2],
        *expansion.sobol.interaction("x1", "x3"),
    ]
    assert found == approx(
        [13.844587940719257, 0.31390519114781145, 0.44241114479004081, 0.24368366406214773],
        rel=1e-12,
    )
    with warned("has not converged"):
        assert spc.expand(ISHIGAMI, ISHIGAMI_INPUTS, degree=3).warnings


@given(st.lists(st.integers(-5, 5), min_size=6, max_size=6).filter(any))
def test_indices_sum_to_one(c):
    formula = f"{c[0]}*x + {c[1]}*y^2 + {c[2]}*x*y + {c[3]}*z + {c[4]}*x*y*z + {c[5]}*y*z"
    sobol = spc.expand(
        formula, {"x": UNIT, "y": spc.Normal(1, 2), "z": spc.Gamma(2, 1)}, degree=3
    ).sobol
    assert sobol.first.sum() + sum(sobol.interactions.values()) + sobol.interaction(
        "x", "y", "z"
    ) == approx(1)
    assert (sobol.first <= sobol.total + 1e-15).all()


def test_coefficients_shapes_and_the_surrogate():
    inputs = {"x": spc.Normal(1, 2), "c": 3, "y": spc.Uniform(-1, 1)}
    expansion = spc.expand({"a": "c*x^2", "b": "x + y"}, inputs, degree=2, nodes={"x": 4, "y": 3})
    assert (expansion.outputs, expansion.inputs, expansion.evaluations) == (
        ("a", "b"),
        ("x", "y"),
        12,
    )
    assert expansion.multi_indices.tolist() == [[0, 0], [1, 0], [0, 1], [1, 1], [2, 0], [0, 2]]
    assert expansion.coefficients == approx(
        np.array([[15, 12, 0, 0, 12 * 2**0.5, 0], [1, 2, 3**-0.5, 0, 0, 0]]), abs=1e-12
    )
    assert expansion.covariance == approx(np.array([[432, 24], [24, 13 / 3]]))
    assert expansion({"x": [1, 2], "y": 0.5}) == approx(np.array([[3, 1.5], [12, 2.5]]))
    assert expansion(2, 0.5) == approx([12, 2.5])
    with pytest.raises(ValueError, match="read-only"):
        expansion.mean[0] = 0


@pytest.mark.parametrize("count", [1, 14])
def test_skewness_and_kurtosis_are_exact(count):
    """A sum of squared normals is chi-squared. With 14 inputs a grid is out of reach."""
    inputs = {f"x{i}": spc.Normal(0, 1) for i in range(count)}
    expansion = spc.expand("+".join(f"{name}^2" for name in inputs), inputs, degree=2)
    assert (*expansion.skewness, *expansion.kurtosis) == approx(
        (math.sqrt(8 / count), 3 + 12 / count), rel=1e-11
    )
    assert expansion.moment_method == "exact"


def test_squaring_handles_laws_that_are_not_symmetric():
    inputs = {f"x{i}": spc.Exponential(1) for i in range(12)}
    total = "+".join(inputs)
    raw = [stats.gamma(12).moment(2 * k) for k in range(5)]
    central = [
        sum(math.comb(n, k) * raw[k] * (-raw[1]) ** (n - k) for k in range(n + 1)) for n in (2, 4)
    ]
    assert spc.expand(f"({total})^2", inputs, degree=2).kurtosis[0] == approx(
        central[1] / central[0] ** 2, rel=1e-10
    )


def test_the_tails_of_a_polynomial_do_not_pass_for_the_models_kurtosis():
    inputs = {"x": spc.Exponential(1)}
    raw = [
        float(mpmath.quad(lambda x, k=k: mpmath.exp(-x) / (1 + x) ** k, [0, 5, mpmath.inf]))
        for k in range(5)
    ]
    true = (
        sum(math.comb(4, k) * raw[k] * (-raw[1]) ** (4 - k) for k in range(5))
        / (raw[2] - raw[1] ** 2) ** 2
    )
    automatic = spc.expand("1/(1 + x)", inputs)
    assert automatic.kurtosis[0] == approx(true, rel=1e-6)
    assert "estimated" in automatic.moment_method
    with warned("tails dominate"):
        assert spc.expand("1/(1 + x)", inputs, degree=20).kurtosis[0] > 1e6


@pytest.mark.parametrize(
    ("law", "mean", "variance"),
    [
        (spc.Uniform(999, 1001), 1000, 1 / 3),
        (spc.Gamma(400, 400), 1, 1 / 400),
        (spc.Beta(2, 1e6), 2 / 1000002, None),
    ],
    ids=str,
)
def test_narrow_and_off_centre_inputs(law, mean, variance):
    expansion = spc.expand(lambda x: x, {"x": law}, degree=6)
    assert expansion.mean[0] == approx(mean, rel=1e-14)
    assert expansion.variance[0] == approx(variance or stats.beta(2, 1e6).var(), rel=1e-12)


def test_rounding_noise_has_no_indices_but_small_is_not_constant():
    queue, inputs = (
        threshold_queue(rates=(LAM, MU, 3, 4)),
        {LAM: spc.Uniform(1, 3), MU: spc.Uniform(6, 8)},
    )
    total = "+".join(f"pi[{m},{n}]" for m, n in queue.states)
    with warned("expansions of one, zero are constant.* their skewness"):
        expansion = spc.expand(
            queue.outputs({"one": total, "zero": f"{total} - 1", "tiny": "1e-200*lambda"}), inputs
        )
    assert np.isnan([expansion.sobol.first[:2, 0], expansion.kurtosis[:2]]).all()
    assert (*expansion.sobol.first[2], expansion.kurtosis[2]) == approx((1, 0, 1.8), abs=1e-12)
    assert expansion.sd[2] == approx(1e-200 / 3**0.5, rel=1e-12)


def test_inputs_keep_their_order():
    inputs = {f"x{i}": spc.Normal(0, i) for i in range(1, 13)}
    for outputs in ("+".join(inputs), lambda *columns: sum(columns)):
        expansion = spc.expand(outputs, inputs, degree=1)
        assert expansion.sobol.first[0] == approx(np.arange(1, 13) ** 2 / 650)


@pytest.mark.parametrize(
    "law", [spc.LogNormal(0, 1), spc.Truncated(spc.LogNormal(0, 1), 0, math.inf)], ids=str
)
def test_a_lognormal_input_is_expanded_in_its_logarithm(law):
    expansion = spc.expand("1/x", {"x": law}, degree=20)
    assert expansion.variance[0] == approx(math.e * (math.e - 1), rel=1e-12)


def test_functions_get_every_input_and_may_name_their_outputs():
    expansion = spc.expand(
        lambda x, c, d: {"sum": x + c, "product": x * d}, {"x": UNIT, "c": 2, "d": "2*c"}, degree=1
    )
    assert (expansion.outputs, expansion.mean.tolist()) == (("sum", "product"), approx([2.5, 2]))
    assert spc.expand(lambda x: np.column_stack([x, -x]), {"x": UNIT}, degree=1).outputs == (
        "y[0]",
        "y[1]",
    )


@allow_warnings
def test_with_nothing_uncertain_the_mean_is_the_value():
    expansion = spc.expand(
        threshold_queue(1, 1, (LAM, 1, 0, 1)).stationary(), {LAM: spc.Deterministic(0.1)}, digits=50
    )
    assert agrees(expansion.mean[0], sp.Rational(10, 11), 50)
    assert expansion.sobol.first.shape == (3, 0)


@pytest.mark.parametrize("outputs", ["exp(0.1*x)", lambda x: np.exp(0.1 * x)])
def test_a_whole_expansion_in_high_precision(outputs):
    expansion = spc.expand(outputs, {"x": spc.Normal(0, 1)}, degree=25, digits=40)
    q = sp.exp(sp.Rational(1, 100))
    assert all(
        isinstance(value, mpmath.mpf)
        for value in (expansion.coefficients[0, 3], expansion.sobol.total[0, 0])
    )
    assert agrees(expansion.coefficients[0, 3], sp.sqrt(q / 6) / 1000, 40, scale=0.1)
    assert agrees(expansion.variance[0], q * (q - 1), 40)
    assert agrees(expansion.skewness[0], (q + 2) * sp.sqrt(q - 1), 35)
    assert agrees(expansion(0.3)[0], sp.exp(sp.Rational(3, 100)), 35)
    assert mpmath.mp.dps == 15


@pytest.mark.parametrize(
    ("outputs", "options", "cause"),
    [
        ("x", {"degree": 6, "nodes": 3}, "at least 7 nodes"),
        ("x", {"degree": 2.5}, "whole number"),
        ("x", {"nodes": 4}, "needs a degree"),
        ("x", {"degree": 2, "nodes": [3, 3]}, "one for each"),
        ("x", {"degree": 2, "tolerance": 1e-3}, "not both"),
        ("x", {"tolerance": 0}, "tolerance"),
        ("x", {"method": "spares"}, "Did you mean 'sparse'"),
        ("x", {"degree": 2, "digits": 0}, "digits"),
        ("xx", {}, "'xx'.*'x' is given but not used"),
        (sp.Function("f")(sp.Symbol("x")), {}, "no numerical value"),
        (lambda x, y: x, {}, "one array for each input"),
        (lambda x: np.where(x > 0.5, np.nan, x), {}, "nan at x"),
        (lambda x: stats.norm.cdf(x), {"degree": 2, "digits": 30}, "double precision"),
        ("x + max(0, x - 0.99)", {"degree": 3, "digits": 30}, "kink"),
        ("sqrt(0.5 - x)", {}, "when x > 0.5"),
        (mg1(spc.Erlang("x", 2)).stationary(), {}, "whole number"),
        (threshold_queue(), {}, r"chain.stationary\(\)"),
    ],
)
def test_bad_requests_are_refused(outputs, options, cause):
    with refused(cause):
        spc.expand(outputs, {"x": UNIT}, **options)


@pytest.mark.parametrize(
    "options", [{"degree": 3, "nodes": 9}, {"degree": 12}, {"degree": 4, "method": "regression"}]
)
def test_oversized_requests_are_refused_before_any_evaluation(options):
    with refused("limit"):
        spc.expand(
            lambda *x: pytest.fail("evaluated"), {f"x{i}": UNIT for i in range(30)}, **options
        )


def test_the_surrogate_refuses_what_it_cannot_vary():
    expansion = spc.expand("x*y", {"x": "Uniform(1, 2)", "y": 3}, degree=1)
    assert expansion({"x": 1.5, "y": 3}) == approx([4.5])
    for values, cause in (({"y": 30}, "cannot vary"), ({"z": 1}, "not an uncertain input")):
        with refused(cause):
            expansion({"x": 1.5, **values})


def test_results_can_be_pickled():
    study = spc.load_study("machine")
    expansion = study.expand(degree=3)
    sampled = spc.monte_carlo(study.outputs, study.inputs, samples=20_000, rng=0)
    originals = (
        study,
        expansion,
        expansion.sobol,
        sampled,
        spc.verify(expansion, 5),
        study.outputs.lambdify(),
    )
    _, again, sobol, sampled, check, function = pickle.loads(pickle.dumps(originals))
    assert sobol.total.tolist() == expansion.sobol.total.tolist()
    assert (
        abs(sampled.covariance - again.covariance) < 4 * sampled.standard_error.covariance
    ).all()
    assert check.passed
    assert function({"wear": 0, "failure": 1, "repair_time": 1}).tolist() == [1, 0]
    assert not again.coefficients.flags.writeable


def test_a_group_of_inputs_may_be_any_collection():
    inputs = dict.fromkeys("xy", spc.Normal(0, 1))
    sobol = spc.expand("x + x*y", inputs, degree=2).sobol
    for group in (inputs.keys(), frozenset(inputs), np.array(["x", "y"])):
        assert sobol.interaction(group)[0] == approx(0.5)
