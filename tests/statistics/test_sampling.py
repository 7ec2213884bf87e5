import math
import tracemalloc

import numpy as np
import pytest
from oracles import ISHIGAMI, ISHIGAMI_INPUTS, approx, refused, warned
from scipy import stats

import symbolic_pc as spc


def test_monte_carlo_errors_match_the_scatter_about_the_truth():
    truth = {"mean": 4, "variance": 4, "sd": 2, "skewness": 1, "kurtosis": 4.5}
    runs = [
        spc.monte_carlo("x", {"x": spc.Gamma(4, 1)}, samples=20_000, rng=seed) for seed in range(60)
    ]
    for name, true in truth.items():
        scores = [
            (getattr(run, name)[0] - true) / getattr(run.standard_error, name)[0] for run in runs
        ]
        assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.4, name


def test_monte_carlo_indices():
    result = spc.monte_carlo(ISHIGAMI, ISHIGAMI_INPUTS, samples=50_000, rng=0)
    for name, true in (
        ("first", [0.313905, 0.442411, 0]),
        ("total", [0.557589, 0.442411, 0.243684]),
    ):
        error = getattr(result.standard_error.sobol, name)[0]
        assert (np.abs(getattr(result.sobol, name)[0] - true) < 4 * error).all()
        assert error.max() < 0.01


def test_monte_carlo_is_seeded_and_its_memory_is_bounded():
    def run(samples, seed):
        return spc.monte_carlo("1e9 + x", {"x": spc.Uniform(0, 1)}, samples=samples, rng=seed)

    assert run(100, 1).mean == run(100, np.random.default_rng(1)).mean != run(100, 2).mean
    tracemalloc.start()
    result, peak = run(3_000_000, 0), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5_000_000
    assert result.variance[0] == approx(1 / 12, rel=3e-3)


def test_monte_carlo_of_a_constant():
    with warned("constant"):
        result = spc.monte_carlo(
            "sin(x)^2 + cos(x)^2", {"x": spc.Uniform(0, 1)}, samples=100, rng=0
        )
    assert np.isnan([*result.skewness, *result.sobol.first[0]]).all()


def test_monte_carlo_with_no_uncertain_input():
    with warned("double, square are constant"):
        result = spc.monte_carlo({"double": "2*a", "square": "a^2"}, {"a": 3}, samples=10)
    assert (*result.mean, *result.variance) == (6, 9, 0, 0)
    assert result.sobol.first.shape == (2, 0)


@pytest.mark.parametrize(
    ("formula", "law", "true"),
    [
        ("exp(x)", spc.Normal(0, 1), stats.lognorm(1)),
        ("x^2", spc.Normal(0, 1), stats.chi2(1)),
        ("sin(7*pi*x)", spc.Uniform(-1, 1), stats.arcsine(-1, 2)),
        ("-log(x)", spc.Uniform(0, 1), stats.expon()),
        ("abs(x - 0.3)", spc.Normal(0.3, 1), stats.halfnorm()),
    ],
)
def test_one_input_gives_the_exact_law(formula, law, true):
    found, p = spc.distributions(formula, {"x": law})["y"], np.array([0.001, 0.2, 0.45, 0.9, 0.999])
    assert found.quantile(p) == approx(true.ppf(p), rel=1e-8, abs=1e-11)
    assert found.cdf(true.ppf(p)) == approx(p, rel=1e-8)
    assert found.pdf(true.ppf(p)) == approx(true.pdf(true.ppf(p)), rel=1e-7)
    assert (found.pdf(-5), found.cdf(-5), found.cdf(1e9)) == approx((0, 0, 1))


def test_the_infinite_peak_of_the_hyperexponential_study():
    study = spc.load_study("mg1-hyperexponential")
    law = spc.distributions(study.outputs, study.inputs)["pi[4]"]
    values = study.outputs.lambdify()({"theta": np.linspace(0.22, 0.78, 200_001)})[:, 4]
    top = law.quantile(1)
    assert top == approx(values.max(), rel=1e-10)
    assert law.pdf(top) == math.inf
    assert law.pdf(top - 1e-8) / law.pdf(top - 1e-6) == approx(10, rel=1e-3)
    assert law.cdf([0.12, 0.15]) == approx([(values <= y).mean() for y in (0.12, 0.15)], abs=2e-5)


def test_a_flat_stretch_is_an_atom():
    law = spc.distributions("max(x, 0.25)", {"x": spc.Uniform(0, 1)})["y"]
    assert law.cdf([0.2499, 0.2500001, 0.5]) == approx([0, 0.25, 0.5], abs=1e-6)
    assert law.quantile(0.1) == approx(0.25)


def test_several_inputs_use_the_model_or_the_surrogate():
    inputs, true = {"x": spc.Normal(0, 3), "y": spc.Normal(1, 4)}, stats.norm(1, 5)
    for laws in (
        spc.distributions("x + y", inputs),
        spc.distributions(spc.expand("x + y", inputs, degree=1)),
    ):
        assert laws["y"].quantile([0.05, 0.5]) == approx(true.ppf([0.05, 0.5]), abs=0.02)
        assert laws["y"].cdf(4) == approx(true.cdf(4), abs=1e-3)
        assert laws["y"].pdf([1, 6]) == approx(true.pdf([1, 6]), rel=0.02)
    with refused("between 0 and 1"):
        laws["y"].quantile(95)


def test_a_density_over_many_decades():
    laws = spc.distributions("x*y", {"x": spc.LogNormal(0, 2), "y": spc.LogNormal(0, 2)})
    assert laws["y"].pdf([0.01, 1, 50]) == approx(
        stats.lognorm(8**0.5).pdf([0.01, 1, 50]), rel=0.05
    )
    assert spc.distributions("x", {"x": spc.Gamma(0.05, 1)})["y"].cdf(1e-30) == approx(
        stats.gamma(0.05).cdf(1e-30)
    )
    assert spc.distributions("1/x", {"x": spc.Uniform(0, 1)})["y"].cdf(4) == approx(0.75)


def test_screening_fixes_inputs_at_their_means():
    full = spc.expand(
        {"a": "x*y", "b": "y + 0.01*x"},
        {"x": spc.Exponential(0.5), "y": spc.Normal(3, 0.3)},
        degree=2,
    )
    screened = spc.screen(full)
    assert screened.kept == (("x",), ("y",))
    assert screened.variance == approx([36, 0.09])
    assert screened.variance_lost == approx([1 - 36 / (8 * 9.09 - 36), 1 - 0.09 / 0.0904])
    assert spc.screen(full, ["y"]).variance[0] == approx(0.36)
