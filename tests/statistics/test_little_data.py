"""Wide laws and rare events. The queue's values come from independent quadrature."""

import json
import math

import numpy as np
import pytest
from oracles import allow_warnings, approx, threshold_queue, warned
from scipy import integrate, special, stats

import symbolic_pc as spc
from symbolic_pc.models.binding import bind
from symbolic_pc.models.formula_outputs import FormulaOutputs
from symbolic_pc.statistics.cubature.existence import find_existence
from symbolic_pc.statistics.cubature.integrand import Integrand

MEANS = {"lambda": 2, "mu": 7.3, "alpha": 3, "beta": 4}
MOMENTS = ("mean", "variance", "skewness", "kurtosis")


def gamma(shape, name):
    return spc.Gamma(shape, f"{shape}/{MEANS[name]}")


def measure(name, capacity=5):
    return threshold_queue(capacity).outputs({name: name})


def from_raw(raw):
    """The four moments, from E(Y), E(Y²), E(Y³) and E(Y⁴)."""
    m, second, third, fourth = raw
    variance = second - m**2
    skewness = (third - 3 * m * second + 2 * m**3) / variance**1.5
    return (
        m,
        variance,
        skewness,
        (fourth - 4 * m * third + 6 * m**2 * second - 3 * m**4) / variance**2,
    )


def assert_moments(expansion, true, rel):
    """They are right, the stated errors say so, and those are not too small."""
    for name, value in zip(MOMENTS, true, strict=True):
        if value is not None:
            found, error = getattr(expansion, name)[0], getattr(expansion.errors, name)[0]
            assert found == approx(value, rel=rel), name
            assert error <= max(1e-7, 300 * rel) * abs(value), name
            assert abs(found - value) <= 3 * error + rel / 3 * abs(value), name


@pytest.mark.parametrize("budget", [None, 100_000])
def test_four_wide_rates_get_ten_digits_from_few_evaluations(budget):
    inputs = {name: gamma(10, name) for name in MEANS}
    expansion = spc.expand(measure("mean_sojourn"), inputs, max_evaluations=budget)
    true = 1.1992797713265, 0.29434603225756, 1.909409476991, 11.4761794075
    assert_moments(expansion, true, rel=1e-10)
    assert expansion.evaluations < 100_000


@pytest.mark.slow
def test_a_long_queue_with_four_wide_rates_gets_seven_digits():
    """The true values solve the cut equations, and integrate over three ratios of the rates."""
    inputs = {name: gamma(4, name) for name in MEANS}
    expansion = spc.expand(measure("mean_customers", 50), inputs, max_evaluations=7_000_000)
    true = 11.634857096, 294.0035774954, 1.423269728676, 3.254771780198
    for name, value in zip(MOMENTS, true, strict=True):
        found = getattr(expansion, name)[0]
        assert found == approx(value, rel=3e-8)
        assert abs(found - value) < getattr(expansion.errors, name)[0]


def test_one_observation_of_each_rate():
    unit = spc.CTMC.from_transitions([("up", "down", "lam"), ("down", "up", "mu")])
    expansion = spc.expand(unit.stationary(), {"lam": spc.Gamma(1, 999), "mu": spc.Gamma(1, 1)})
    assert_moments(expansion, (0.9940744735725, 9.550173421135e-4, None, 352.71803183), rel=1e-11)
    assert expansion.covariance == approx(
        9.550173421135e-4 * np.array([[1, -1], [-1, 1]]), rel=1e-11
    )


@pytest.mark.parametrize(("a", "b"), [(0.3, 0.5), (1, 1), (2, 40)])
def test_a_share_of_two_gamma_rates_has_a_beta_law(a, b):
    expansion = spc.expand("x/(x + y)", {"x": spc.Gamma(a, 3), "y": spc.Gamma(b, 3)})
    mean, variance, skewness, excess = stats.beta(a, b).stats("mvsk")
    assert_moments(expansion, (mean, variance, skewness or None, excess + 3), rel=1e-9)


def test_indices_under_wide_laws():
    """For a product, each index follows from the factors' coefficients of variation."""
    shapes = {"x": 1, "y": 2.5, "z": 6}
    expansion = spc.expand("sqrt(x*y*z)", {name: spc.Gamma(k, 1) for name, k in shapes.items()})
    ratios = np.array([k / special.poch(k, 0.5) ** 2 for k in shapes.values()])
    whole, sobol = ratios.prod() - 1, expansion.sobol
    assert sobol.first[0] == approx((ratios - 1) / whole, rel=1e-8)
    assert sobol.total[0] == approx((ratios - 1) * ratios.prod() / ratios / whole, rel=1e-8)
    assert sobol.interaction("x", "y", "z") == approx([(ratios - 1).prod() / whole], rel=1e-8)
    assert 0 < expansion.errors.sobol.interaction("x", "y", "z")[0] < 1e-7


def test_a_sojourn_time_without_a_kurtosis_keeps_its_lower_moments():
    inputs = MEANS | {name: gamma(4, name) for name in ("lambda", "mu")}
    with warned("The kurtosis of mean_sojourn does not exist"):
        expansion = spc.expand(measure("mean_sojourn"), inputs)
    assert np.isnan([expansion.kurtosis, expansion.errors.kurtosis]).all()
    assert expansion.mean == approx([1.47260491], rel=1e-8)
    assert expansion.skewness == approx([6.12374443414], rel=1e-10)


@pytest.mark.parametrize(
    ("output", "inputs", "raw"),
    [
        ("exp(0.3*x)", {"x": spc.Exponential(1)}, [1 / 0.7, 1 / 0.4, 1 / 0.1]),
        ("1/x", {"x": spc.Gamma(3, 1)}, [1 / 2, 1 / 2]),
        ("1/x", {"x": spc.Gamma(2, 1)}, [1]),
        ("1/x", {"x": spc.Uniform(0, 1)}, []),
        (lambda x: 1 / x, {"x": spc.Gamma(3, 1)}, [1 / 2, 1 / 2]),
        ("(1 - x)^(-0.26)", {"x": spc.Uniform(0, 1)}, [1 / 0.74, 1 / 0.48, 1 / 0.22]),
        ("1/(x + y)", {"x": spc.Gamma(1, 1), "y": spc.Gamma(2, 1)}, [1 / 2, 1 / 2]),
        ("exp(0.4*x*y)", dict.fromkeys("xy", spc.Normal(0, 1)), [0.84**-0.5, 0.36**-0.5]),
    ],
)
def test_moments_that_do_not_exist(output, inputs, raw):
    exist = len(raw)
    with warned(f"The {MOMENTS[exist]}.* not exist") as caught:
        expansion = spc.expand(output, inputs)
    found = [getattr(expansion, name)[0] for name in MOMENTS]
    assert np.isnan(found).tolist() == [k >= exist for k in range(4)]
    true = from_raw([*raw, *[math.nan] * (4 - len(raw))])
    assert found[: len(raw)] == approx(true[: len(raw)], rel=3e-3)
    errors = [getattr(expansion.errors, name)[0] for name in MOMENTS]
    assert not (np.abs(np.subtract(found, true)) > 3 * np.array(errors)).any()
    assert np.isnan(expansion.sobol.total).all() == (exist < 2)
    assert not any("constant" in str(w.message) for w in caught)


@pytest.mark.parametrize("shape", [5, 4.2])
def test_a_kurtosis_that_barely_exists(shape):
    expansion = spc.expand("1/x", {"x": spc.Gamma(shape, 5)})
    mean, variance, skewness, excess = stats.invgamma(shape, scale=5).stats("mvsk")
    assert_moments(expansion, (mean, variance, skewness, excess + 3), rel=1e-9)


OVERLOAD = """
[model]
kind = "threshold_recovery"
capacity = 1000
threshold = 3
arrival_rate = "lambda"
service_rate = 7.3
breakdown_rate = 3
repair_rate = 4
[parameters]
lambda = "Gamma(60, 30)"
[outputs]
customers = "mean_customers"
[expansion]
degree = 4
"""


def test_a_rare_overload_is_found_beside_the_polynomial_that_misses_it(cli, write):
    status, printed, complaints = cli("run", write(OVERLOAD))
    assert (status, "kurtosis of customers" in complaints) == (0, True)
    cells = [line.split() for line in printed.splitlines() if line.startswith("  customers")]
    assert cells[0][-4:-1] == ["1.449e-01", "1", "?"]  # the model's variance is 0.144968885
    assert ["customers", "kurtosis", "6.1178", "830.8292"] in cells
    assert "a few times" not in printed


def test_an_overload_that_takes_two_rates_together():
    """No section through the middle comes near it. The load is a beta prime variable."""
    states = np.arange(101)
    queue = spc.CTMC.from_transitions(
        [(n, n + 1, "lam") for n in states[:-1]] + [(n, n - 1, "mu") for n in states[1:]]
    )
    inputs = {"lam": spc.Gamma(80, 200), "mu": spc.Gamma(80, 80)}
    load = stats.betaprime(80, 80, scale=0.4)

    def raw(k):
        def integrand(r):
            return (r**100 / (r**states).sum()) ** k * load.pdf(r)

        return integrate.quad(integrand, 0.2, 4, points=[0.9, 1, 1.1], epsabs=0, epsrel=1e-12)[0]

    expansion = spc.expand(queue.outputs({"full": "pi[100]"}), inputs)
    assert_moments(expansion, from_raw([raw(k) for k in (1, 2, 3, 4)]), rel=1e-8)


def test_an_output_that_spans_orders_of_magnitude():
    rates = [(0, 1, "8*l"), (1, 2, "7*l"), (2, 3, "6*l"), (1, 0, "m"), (2, 1, "m"), (3, 0, 1)]
    outputs = spc.CTMC.from_transitions(rates).outputs({"lifetime": "1/pi[3] - 1"})
    expansion = spc.expand(outputs, {"l": spc.LogNormal(-13, 0.67), "m": spc.LogNormal(-3, 0.42)})
    assert_moments(expansion, (None, None, None, 178507930.809), rel=1e-11)


@pytest.mark.parametrize("settings", [{}, {"degree": 1}])
def test_a_variance_that_underflows_is_announced(settings):
    expansion = spc.expand("1e-231*x", {"x": spc.Normal(0, 1)}, **settings)
    assert expansion.sd == approx([1e-231], rel=1e-13)
    with warned("underflows.*1e-231"):
        assert expansion.variance[0] == 0
    assert "1.0000e-462" in expansion._repr_html_()


@allow_warnings
@pytest.mark.parametrize(
    "output", ["x + y + (1 + sign(x + y - 1.9))/2", lambda x, y: x + y + (x + y > 1.9)]
)
@pytest.mark.slow
def test_a_step_that_no_section_crosses(output):
    expansion = spc.expand(output, dict.fromkeys("xy", spc.Uniform(0, 1)))
    assert abs(expansion.mean[0] - 1.005) < expansion.errors.mean[0] < 1e-3
    assert abs(expansion.variance[0] - 0.180975) < expansion.errors.variance[0] < 2e-3


@pytest.mark.slow
def test_many_wide_inputs_are_sampled_with_honest_errors():
    names = [f"x{i}" for i in range(8)]
    expansion = spc.expand("(" + "*".join(names) + ")^(1/4)", dict.fromkeys(names, spc.Gamma(4, 1)))
    true = from_raw([special.poch(4, k / 4) ** 8 for k in (1, 2, 3, 4)])
    for name, value in zip(MOMENTS, true, strict=True):
        assert abs(getattr(expansion, name)[0] - value) < getattr(expansion.errors, name)[0]
    assert expansion.errors.variance[0] < 3e-3 * true[1]
    first = (special.poch(4, 0.5) / special.poch(4, 0.25) ** 2 - 1) * true[0] ** 2 / true[1]
    assert (abs(expansion.sobol.first - first) < expansion.errors.sobol.first).all()


def test_too_few_evaluations_are_announced_and_not_exceeded():
    inputs = dict.fromkeys("xyz", spc.Gamma(1, 1))
    for budget in (100, 900, 3000):
        with warned("not converged: the .*kurtosis.* of y may be over 5% off"):
            expansion = spc.expand("exp(-1/(x*y*z))*x^6", inputs, max_evaluations=budget)
        assert expansion.evaluations <= budget


def test_a_poor_polynomial_is_announced_when_it_is_used():
    expansion = spc.expand("sign(x - 0.3)", {"x": spc.Normal(0, 1)})
    assert expansion.mean == approx([-math.erf(0.3 / math.sqrt(2))], rel=1e-12)
    with warned('The polynomial has not converged.*basis = "log"'):
        expansion(0.5)


def test_errors_with_a_degree_are_distances_from_the_model(cli, write):
    """Of x·y² on [1, 2]², degree 2 lacks only the term of the linear x and the quadratic y."""
    text = '[parameters]\nx = "Uniform(1, 2)"\ny = "Uniform(1, 2)"\n[outputs]\nz = "x*y^2"\n'
    found = json.loads(cli("run", write(text + "[expansion]\ndegree = 2"), "--format", "json")[1])
    entry = found["outputs"]["z"]
    raw = [
        (2 ** (k + 1) - 1) / (k + 1) * (2 ** (2 * k + 1) - 1) / (2 * k + 1) for k in (1, 2, 3, 4)
    ]
    for name, true in zip(MOMENTS, from_raw(raw), strict=True):
        assert entry["errors"][name] == approx(abs(entry[name] - true), rel=1e-6, abs=1e-11)
    assert entry["errors"]["variance"] == approx(1 / 12 / 180, rel=1e-8)
    first = (7 / 3) ** 2 / 12 / from_raw(raw)[1]
    distance = abs(entry["sobol"]["first"]["x"] - first)
    assert entry["errors"]["sobol"]["first"]["x"] == approx(distance, rel=1e-6)
    assert entry["errors"]["sobol"].keys() == entry["sobol"].keys()


def test_run_says_that_a_moment_does_not_exist(cli, write):
    study = write(
        '[parameters]\nx = "Gamma(4, 1)"\nw = "Gamma(2, 1)"\n[outputs]\ny = "1/x"\nz = "1/w"'
    )
    entry = json.loads(cli("run", study, "--format", "json")[1])["outputs"]["y"]
    assert (entry["kurtosis"], entry["errors"]["kurtosis"]) == (None, None)
    status, printed, complaints = cli("run", study)
    assert (status, printed.count("does not exist")) == (0, 4)
    assert "kurtosis of y does not exist" in complaints


def test_a_mean_near_one_shows_the_digits_that_matter(cli, write):
    study = write('[parameters]\nx = "Uniform(0, 7e-8)"\n[outputs]\ny = "1 - x"')
    assert "0.999999965" in cli("run", study)[1]


@pytest.mark.parametrize("settings", [{}, {"degree": 12}])
def test_a_saved_expansion_keeps_the_models_statistics_and_their_errors(tmp_path, settings):
    inputs = {"x": spc.Gamma(30, 1), "y": spc.Uniform(1, 2)}
    expansion = spc.expand({"a": "y/x", "b": "y + x"}, inputs, **settings)
    expansion.save(tmp_path / "e.json")
    loaded = spc.load_expansion(tmp_path / "e.json")
    for saved, read in ((expansion, loaded), (expansion.errors, loaded.errors)):
        for name in MOMENTS:
            assert getattr(saved, name) == approx(getattr(read, name), rel=1e-14, abs=1e-14)
        assert saved.sobol.total == approx(read.sobol.total, abs=1e-15)
    assert loaded.covariance == approx(expansion.covariance, rel=1e-15)
    assert loaded.evaluations == expansion.evaluations


def test_data_bound_only_the_lower_moments():
    x = (np.arange(40) + 0.5) / 40
    expansion = spc.expand(np.exp(x), {"x": spc.Uniform(0, 1)}, points=x[:, None], degree=3)
    assert abs(expansion.mean[0] - (math.e - 1)) < expansion.errors.mean[0] < 1e-3
    assert np.isnan(expansion.errors.kurtosis).all()


def test_verify_holds_the_statistics_to_their_stated_errors():
    expansion = spc.expand("exp(x)", {"x": spc.Uniform(0, 1)})
    assert spc.verify(expansion, 15).passed
    expansion = spc.expand("exp(x)", {"x": spc.Uniform(0, 1)})
    expansion.estimate.statistics.moments[3] *= 1 + 1e-10
    assert [stage.name for stage in spc.verify(expansion, 15).stages if not stage.passed] == [
        "moments"
    ]


def test_a_noisy_function_is_not_called_without_end():
    calls = []

    def solver(x):
        calls.append(len(x))
        return np.exp(x) * (1 + 1e-8 * np.sin(1e9 * x))

    assert spc.expand(solver, {"x": spc.Uniform(0, 1)}).mean == approx([math.e - 1], rel=1e-8)
    assert sum(calls) < 1000


def test_a_kink_across_two_inputs():
    expansion = spc.expand(
        "max(x, y)", dict.fromkeys("xy", spc.Uniform(0, 1)), max_evaluations=200_000
    )
    for name, true in zip(MOMENTS, (2 / 3, 1 / 18, -(8**0.5) / 5, 2.4), strict=True):
        assert abs(getattr(expansion, name)[0] - true) < getattr(expansion.errors, name)[0] < 1e-3


def test_a_pole_with_no_mass_near_it_does_not_spoil_the_moments():
    """The asymptotic series of E(1/x^k) for a normal x, whose terms fall below 1e-9."""
    inputs = {"a": spc.Normal(2, "0.06"), "b": spc.Normal(1, "0.08")}
    raw = [
        sum(special.poch(k, 2 * j) * 0.005**j / math.factorial(j) for j in range(30))
        for k in (1, 2, 3, 4)
    ]
    assert_moments(spc.expand("1/(a - b)", inputs), from_raw(raw), rel=1e-9)


def test_an_availability_keeps_the_digits_of_its_unavailability():
    """It is 1 − x, to within x², which is 1e-24."""
    unit = spc.CTMC.from_transitions([("up", "down", "x"), ("down", "up", 1)])
    expansion = spc.expand(unit.stationary(), {"x": spc.Gamma(2, 2e12)})
    assert_moments(expansion, (1 - 1e-12, 0.5e-24, -(2**0.5), 6), rel=1e-9)


@pytest.mark.parametrize("rate", [2e17, 2e30])
def test_a_variation_that_no_double_shows_is_not_called_constant(rate):
    unit = spc.CTMC.from_transitions([("up", "down", "x"), ("down", "up", 1)])
    outputs = unit.outputs({"up": "pi[up]", "third": "pi[up]/3", "all": "(pi[up] + pi[down])/3"})
    with warned("expansion of all is constant"):
        expansion = spc.expand(outputs, {"x": spc.Gamma(2, rate)})
    assert expansion.variance * rate**2 == approx([2, 2 / 9, 0], rel=1e-9)
    assert expansion.kurtosis[:2] == approx([6, 6], rel=1e-9)
    assert expansion.error == approx([1, 1, 0], rel=1e-9)


@allow_warnings
def test_a_rare_case_that_no_point_meets_keeps_its_variance():
    inputs = {f"x{i}": spc.Discrete([0, 1], [0.9999, 0.0001]) for i in range(13)}
    expansion = spc.expand("+".join(inputs), inputs)
    assert expansion.variance == approx([13 * 0.9999e-4], rel=1e-9)


def test_audit_passes_over_the_errors_that_run_writes(cli, write):
    study = write('[parameters]\nx = "Uniform(0, 1)"\n[outputs]\ny = "x"')
    header = cli("run", study, "--format", "csv")[1].splitlines()[0].split(",")
    assert "errors.mean" in header
    cells = ["y", "0.50", *("9" if name.startswith("errors") else "" for name in header[2:])]
    assert cli("audit", study, write(",".join(header) + "\n" + ",".join(cells), "t.csv"))[0] == 0


@pytest.mark.parametrize(("rate", "as_function"), [(3e3, False), (1e7, False), (3e3, True)])
def test_a_fast_term_at_the_end_of_an_input_is_found(rate, as_function):
    output = (lambda x, y: y + np.exp(-rate * x)) if as_function else f"y + exp(-{rate}*x)"
    expansion = spc.expand(output, {"x": spc.Gamma(1, 1), "y": spc.Uniform(0, 0.01)})
    mean = 1 / (1 + rate)
    variance = 1e-4 / 12 + 1 / (1 + 2 * rate) - mean**2
    assert abs(expansion.mean[0] - 0.005 - mean) < 3 * expansion.errors.mean[0] < 0.1 * mean
    assert (
        abs(expansion.variance[0] - variance) < 3 * expansion.errors.variance[0] < 0.03 * variance
    )


def test_an_unavailability_that_comes_from_the_slowest_repairs():
    expansion = spc.expand("x/(x + 1e-9)", {"x": spc.ObservedRate(1, 1)})
    assert 1 - expansion.mean == approx([1e-9 * math.exp(1e-9) * special.exp1(1e-9)], rel=1e-6)


@allow_warnings
@pytest.mark.parametrize("shape", [4.2, 5])
def test_the_tails_of_many_mean_times_count_in_the_error(shape):
    inputs = {f"x{i}": spc.Gamma(shape, 1) for i in range(7)}
    expansion = spc.expand("+".join(f"1/{name}" for name in inputs), inputs, max_evaluations=30_000)
    true = 3 + stats.invgamma(shape).stats("k") / 7
    assert abs(expansion.kurtosis[0] - true) < 3 * expansion.errors.kurtosis[0]


def test_a_pole_at_an_unlikely_atom():
    inputs = {"d": spc.Discrete([0, 1], [1e-6, 1 - 1e-6]), "x": spc.Gamma(4, 1)}
    with warned("The kurtosis of y does not exist"):
        assert np.isnan(spc.expand("1/(d + x)", inputs).kurtosis).all()


def test_a_bound_very_near_a_pole_keeps_every_moment():
    expansion = spc.expand("1/x", {"x": spc.Uniform(1e-12, 1)})
    raw = [math.log(1e12), 1e12 - 1, 1e24 / 2, 1e36 / 3]
    assert_moments(expansion, from_raw(raw), rel=1e-9)


def test_two_availabilities_keep_the_digits_of_their_covariance():
    outputs = {"a": "1 - 1e-14*x*y", "b": "1 - 1e-14*(x + y)"}
    expansion = spc.expand(outputs, dict.fromkeys("xy", spc.Uniform(0, 1)))
    assert expansion.covariance * 144e28 == approx(np.array([[7, 12], [12, 24]]), rel=1e-9)


def test_a_law_truncated_at_a_pole_is_not_told_to_be_truncated():
    law = spc.Truncated(spc.Uniform(1, 3), 1, 2)
    problem = bind(FormulaOutputs({"y": "1/(2 - x)"}), {"x": law}, needs_variance=False)
    exists, (warning,) = find_existence(Integrand(problem, None, 1000))
    assert not exists.any()
    assert warning.endswith("End the law of x short of 2.")
