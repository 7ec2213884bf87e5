"""Quantiles, chances and densities of outputs, against exact laws, and their stated errors."""

import json
import warnings

import numpy as np
import pytest
from oracles import allow_warnings, approx, refused, threshold_queue, warned
from scipy import stats

import symbolic_pc as spc

UNIT = spc.CTMC.from_transitions([("up", "down", "lam"), ("down", "up", "mu")])
NORMALS = dict.fromkeys("xy", spc.Normal(0, 1))
LEVELS = np.array([1e-3, 0.01, 0.05, 0.3, 0.5, 0.7, 0.95, 0.99, 0.999])


@pytest.fixture(scope="module")
def blocking():
    inputs = {"lambda": spc.Uniform(2, 4), "mu": spc.Uniform(7, 7.6), "alpha": 3, "beta": 4}
    with pytest.warns(spc.SymbolicPCWarning):
        return spc.expand(threshold_queue(100).outputs(["blocking"]), inputs, degree=6)


def test_quantiles_of_a_rare_probability_come_from_the_model(blocking):
    law = spc.distributions(blocking)["blocking"]
    true = np.array([3.748e-22, 3.301e-11])
    assert (law.source, law.quantile([0.05, 0.5])) == ("model", approx(true, rel=0.01))
    errors = law.quantile_error([0.05, 0.5])
    assert (abs(law.quantile([0.05, 0.5]) - true) < errors).all()
    assert (errors < 0.1 * true).all()
    assert spc.plot_densities(blocking).get_xscale() == "log"


@allow_warnings
def test_a_polynomial_stays_in_range_and_admits_its_error(blocking, tmp_path):
    blocking.save(tmp_path / "e.json")
    law = spc.distributions(spc.load_expansion(tmp_path / "e.json"))["blocking"]
    with warned("polynomial that is too far"):
        low, median = law.quantile([0.05, 0.5])
    assert (law.source, low) == ("expansion", 0)
    assert law.quantile_error(0.5) > abs(median - 3.301e-11)


def test_beyond_the_sample():
    law = spc.distributions("x + y", NORMALS)["y"]
    for p in (1e-7, 1 - 1e-7):
        with refused("beyond the reach of quasi-Monte Carlo.*samples"):
            law.quantile(p)
    with warned("too small to measure"):
        assert law.sf(9) == 0
    assert law.cdf_error(9) > stats.norm.sf(9 / 2**0.5)
    assert law.quantile_error(0) == np.inf


@pytest.mark.parametrize(("failures", "repairs"), [(1, 1), (3, 8), (30, 30)])
@pytest.mark.parametrize("seed", [0, 1])
def test_sampled_errors_hold_for_an_unavailability(failures, repairs, seed):
    """The odds of being down are a beta prime variable."""
    inputs = {"lam": spc.Gamma(failures, 1000), "mu": spc.Gamma(repairs, 1)}
    law = spc.distributions(UNIT.stationary(), inputs, rng=seed)["pi[down]"]
    odds = stats.betaprime(failures, repairs, scale=1e-3)
    y = odds.ppf(LEVELS) / (1 + odds.ppf(LEVELS))
    assert (abs(law.quantile(LEVELS) - y) < law.quantile_error(LEVELS)).all()
    assert (law.quantile_error(LEVELS) / y)[2:-2].max() < 0.02
    assert (abs(law.sf(y) - (1 - LEVELS)) < law.cdf_error(y)).all()
    density = odds.pdf(y / (1 - y)) / (1 - y) ** 2
    assert (abs(law.pdf(y) - density) < 1.5 * law.pdf_error(y)).all()
    assert law.pdf(y)[2:-2] == approx(density[2:-2], rel=0.03)


@pytest.mark.parametrize(
    ("formula", "law", "true"),
    [
        ("exp(x)", spc.Normal(0, 1), stats.lognorm(1)),
        ("1/x", spc.Gamma(2, 1), stats.invgamma(2)),
        ("x^2", spc.Normal(0, 1), stats.chi2(1)),
    ],
)
def test_one_input_gives_small_chances_of_exceeding(formula, law, true):
    found, chances = spc.distributions(formula, {"x": law})["y"], np.array([0.7, 1e-3, 1e-9])
    y = true.isf(chances)
    assert (abs(found.sf(y) - chances) < found.cdf_error(y)).all()
    assert (found.cdf_error(y) < 1e-5 * chances).all()
    assert (abs(found.quantile(LEVELS) - true.ppf(LEVELS)) < found.quantile_error(LEVELS)).all()
    assert (abs(found.pdf(y) - true.pdf(y)) < found.pdf_error(y)).all()
    with refused("beyond the reach"):
        found.quantile(1e-20)


def test_run_shows_the_digits_that_tell_quantiles_from_one(cli, write):
    """The 5% and 95% points are 1 − 2.771e-5 and 1 − 3.55002e-6."""
    study = write('[parameters]\nx = "Uniform(2.2078e-6, 2.90522e-5)"\n[outputs]\nA = "1 - x"')
    row = cli("run", study, "--quantiles", "0.05,0.95")[1].splitlines()[-2].split()
    assert row == ["A", "0.999972", "0.9999964"]
    entry = json.loads(cli("run", study, "--quantiles", "0.05", "--format", "json")[1])["outputs"][
        "A"
    ]
    assert (
        abs(entry["quantiles"]["0.05"] - 0.99997229002) <= entry["quantile_errors"]["0.05"] < 1e-12
    )


def test_axes_follow_the_orders_of_magnitude():
    wide = spc.expand(UNIT.stationary(), {"lam": spc.Gamma(1, 1e5), "mu": spc.Gamma(1, 1)})
    ax = spc.plot_densities(wide, "pi[up]")
    assert (ax.get_xscale(), ax.get_xlabel()[:3]) == ("log", "1 −")
    x, y = ax.lines[0].get_data()
    assert abs(np.trapezoid(y, np.log10(x))) == approx(0.996, rel=0.01)
    assert spc.plot_stationary(wide).get_yscale() == "log"


def test_monte_carlo_warns_when_a_few_draws_carry_an_estimate():
    """The true variance is 1.1437e-15."""
    inputs = {"lambda": spc.Gamma(100, 50), "mu": 7.3, "alpha": 3, "beta": 4}
    for seed in range(3):
        with warned("A few draws carry the .*variance.* of blocking"):
            spc.monte_carlo(threshold_queue(50).outputs(["blocking"]), inputs, rng=seed)


@pytest.mark.parametrize("sigma", [0.5, 1.0, 1.5])
def test_a_monte_carlo_estimate_with_no_warning_is_seldom_far_off(sigma):
    """The sample alone looks healthiest when it has missed the tail."""
    true, missed = stats.lognorm(sigma).stats("mvsk"), 0
    for seed in range(40):
        with warnings.catch_warnings(action="ignore"):
            found = spc.monte_carlo("x", {"x": spc.LogNormal(0, sigma)}, samples=1000, rng=seed)
        for name, value in zip(("mean", "variance", "skewness"), true, strict=False):
            off = abs(getattr(found, name)[0] - value) / getattr(found.standard_error, name)[0]
            missed += off > 4 and name not in "".join(found.warnings)
    assert missed <= 1


def test_monte_carlo_is_quiet_and_right_on_a_mild_tail():
    true = stats.gamma(8)
    for seed in range(10):
        found = spc.monte_carlo("x", {"x": spc.Gamma(8, 1)}, rng=seed, samples=30_000)
        assert abs(found.variance[0] - true.var()) < 4 * found.standard_error.variance[0]


@allow_warnings
def test_monte_carlo_gives_no_moment_that_does_not_exist():
    with warned("The kurtosis of y does not exist"):
        found = spc.monte_carlo("1/x", {"x": spc.Gamma(4, 1)}, rng=0)
    assert np.isnan([found.kurtosis, found.standard_error.variance]).all()
    assert abs(found.mean[0] - 1 / 3) < 4 * found.standard_error.mean[0]


def test_discrete_inputs_give_their_own_values():
    law = spc.distributions("1/x", {"x": spc.Discrete([-1, 1, 3], [0.2, 0.3, 0.5])})["y"]
    assert law.quantile([0.1, 0.2, 0.21, 0.7, 0.71]) == approx([-1, -1, 1 / 3, 1 / 3, 1])
    assert law.sf([-2, 0, 0.5, 1]) == approx([1, 0.8, 0.3, 0])
    assert spc.plot_densities({"y": law}).get_ylabel() == "chance"


def test_a_jump_between_two_panels_leaves_a_gap():
    laws = spc.distributions({"s": "sign(x)", "t": "x + sign(x)"}, {"x": spc.Normal(0, 1)})
    assert laws["s"].cdf([-0.99, 0, 0.5, 1.01]) == approx([0.5, 0.5, 0.5, 1])
    assert laws["t"].sf([-0.5, 0.5, 2]) == approx([0.5, 0.5, stats.norm.sf(1)])
    assert laws["t"].pdf([-0.5, 0.5, 2]) == approx([0, 0, stats.norm.pdf(1)], abs=1e-9)


def test_an_expansion_does_not_ignore_other_inputs():
    inputs = {"x": spc.Uniform(0, 1), "c": 2}
    expansion = spc.expand("c*x", inputs, degree=1)
    assert spc.distributions(expansion, inputs)["y"].cdf(0.5) == approx(0.25)
    for change in ({"x": spc.Uniform(10, 11)}, {"c": 3}):
        with pytest.raises(spc.InputError, match="not those that the expansion was made with"):
            spc.distributions(expansion, inputs | change)
