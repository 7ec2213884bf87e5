"""Proofs as users meet them. The hard cases' values come from independent quadrature."""

import json
import re
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp
from oracles import agrees, allow_warnings, birth_death, mg1, threshold_queue, warned

import symbolic_pc as spc

R, UNIT = sp.Rational, spc.Uniform(0, 1)
AVAILABILITY = spc.CTMC.from_transitions([("up", "down", "lam"), ("down", "up", "mu")]).outputs(
    {"A": "pi[up]"}
)
pytestmark = allow_warnings


def proved(outputs, inputs, digits):
    check = spc.verify(spc.expand(outputs, inputs, degree=2), digits, prove=True)
    assert check.proved and check.digits == digits, (check.reason, check.warnings)
    assert check.passed
    return check


def holds(enclosure, value):
    low, high = map(Fraction, enclosure)
    return low <= Fraction(str(sp.N(value, 130)) if isinstance(value, sp.Expr) else value) <= high


def assert_holds(check, mean, variance, kurtosis):
    found = check.enclosures
    assert holds(found.mean[0], mean) and holds(found.variance[0], variance)
    assert holds(found.kurtosis[0], kurtosis)


def test_ten_observations_to_thirty_digits():
    check = proved(AVAILABILITY, {"lam": spc.Gamma(10, 9990), "mu": spc.Gamma(10, 10)}, 30)
    assert_holds(
        check,
        "0.99888930488223817583732616971157",
        "2.9195746565949405861686584078356e-7",
        "8.9796546312943372806462659352181",
    )


@pytest.mark.slow
def test_a_sojourn_time_with_two_wide_rates():
    """The benchmarks take it to 30 digits."""
    outputs = threshold_queue(rates=("lam", "mu", 3, 4)).outputs(["mean_sojourn"])
    check = proved(outputs, {"lam": spc.Gamma(20, 10), "mu": spc.Gamma(20, "20/7.3")}, 6)
    assert_holds(
        check,
        "1.0705879164033921923627647376177",
        "0.063828623986879660737637405109661",
        "5.0812629303521340896291685033222",
    )


def test_one_observation_of_each_rate():
    """The ratio of two exponential variables gives the mean in closed form."""
    check = proved(AVAILABILITY, {"lam": spc.Gamma(1, 999), "mu": spc.Gamma(1, 1)}, 15)
    assert holds(check.enclosures.mean[0], 999 * (998 - sp.log(999)) / R(998) ** 2)
    assert agrees(check.decimals.variance[0], "9.550173421135e-4", 13)
    assert agrees(check.decimals.kurtosis[0], "352.71803183", 11)


def test_an_interaction_of_twelve_inputs(write):
    names = [f"x{i}" for i in range(12)]
    formula = f"{' + '.join(names)} + {'*'.join(names)}"
    check = proved(formula, dict.fromkeys(names, spc.Normal(0, 1)), 30)
    assert holds(check.enclosures.variance[0], 13)
    assert holds(check.enclosures.sobol.total[0, 5], R(2, 13))
    laws = "".join(f'{name} = "Normal(0, 1)"\n' for name in names)
    study = spc.load_study(write(f'[parameters]\n{laws}[outputs]\ny = "{formula}"'))
    audit = study.audit(write("output,variance\ny,13.00", "table.csv"), prove=True)
    assert audit.passed and audit.proved


@pytest.mark.slow
def test_one_input_to_a_hundred_digits():
    outputs = mg1(spc.Erlang(2, 3), 3, p="p").outputs({"y": "pi[0]"})
    inputs = {"p": spc.Uniform(0.2, 0.6)}
    assert holds(
        proved(outputs, inputs, 100).enclosures.variance[0],
        spc.exact_statistics(outputs, inputs).variance[0],
    )


def mean_by_quadrature(output, low, high):
    (symbol,) = output.free_symbols
    with mpmath.workdps(30):
        return str(mpmath.quad(sp.lambdify(symbol, output, "mpmath"), [low, high]) / (high - low))


@pytest.mark.parametrize(
    ("service", "fate"),
    [
        (spc.Deterministic(0.4), "leaves"),
        (spc.Gamma(2.5, 5), "waits"),
        (spc.Uniform(0.1, 0.6), "leaves"),
        (spc.Discrete([0.2, 1]), "waits"),
        (spc.Hyperexponential([0.3, 0.7], [1, 4]), "leaves"),
    ],
    ids=str,
)
def test_the_mg1_queue_with_each_kind_of_closed_form(service, fate):
    outputs = mg1(service, 3, lam="lam", on_breakdown=fate).outputs(["blocking"])
    check = proved(outputs, {"lam": spc.Uniform(1, 2)}, 12)
    assert holds(check.enclosures.mean[0], mean_by_quadrature(outputs["blocking"], 1, 2))


def test_a_chain_with_two_closed_classes():
    moves = [(0, 1, "x"), (0, 2, 1), (2, 3, 1), (3, 2, 2)]
    outputs = spc.CTMC.from_transitions(moves, initial=0).outputs({"y": "pi[3]"})
    assert holds(proved(outputs, {"x": UNIT}, 20).enclosures.mean[0], sp.log(2) / 3)


def test_a_discrete_rate_that_may_be_zero():
    check = proved(AVAILABILITY, {"lam": spc.Discrete([0, 1]), "mu": UNIT}, 20)
    assert holds(check.enclosures.mean[0], 1 - sp.log(2) / 2)


def test_a_kink_in_a_rate():
    chain = spc.CTMC.from_transitions([(0, 1, "min(x, 1)"), (1, 0, "y")])
    check = proved(
        chain.outputs({"odds": "pi[1]/pi[0]"}),
        {"x": spc.Uniform(0.5, 2), "y": spc.Uniform(1, 2)},
        20,
    )
    assert holds(check.enclosures.mean[0], R(11, 12) * sp.log(2))


def test_nothing_uncertain():
    check = proved(AVAILABILITY, {"lam": 1, "mu": "sqrt(2)"}, 100)
    assert holds(check.enclosures.mean[0], 2 - sp.sqrt(2))
    assert check.enclosures.kurtosis[0] is check.decimals.kurtosis[0] is None


def test_a_missing_kurtosis_does_not_cost_the_rest():
    check = proved("1/x", {"x": spc.Gamma(4, 6)}, 12)
    assert holds(check.enclosures.mean[0], 2) and holds(check.enclosures.variance[0], 2)
    assert check.enclosures.kurtosis[0] is check.decimals.kurtosis[0] is None
    assert "kurtosis of y does not exist" in check.notes[0]


@pytest.mark.parametrize(
    ("formula", "inputs", "cut"),
    [
        ("0.5/(mu - 0.5)", {"mu": spc.Gamma(10000, 10000)}, "mu below 0.50"),
        (
            "1/(b - a)",
            {"a": spc.Normal(2, 0.04), "b": spc.Normal(7, 0.02)},
            "a above 3.4.* b below",
        ),
    ],
)
def test_a_cut_is_stated(formula, inputs, cut):
    assert re.search(cut, proved(formula, inputs, 20).notes[0])
    assert proved("exp(x)", {"x": spc.Normal(0, 1)}, 5).notes == ()


@pytest.mark.parametrize(
    ("outputs", "inputs", "reason"),
    [
        (np.exp, {"x": UNIT}, "Python function"),
        ("exp(x)", {"x": spc.Weibull(2, 1)}, "the law Weibull"),
        ("max(x, y)", {"x": UNIT, "y": UNIT}, "kink"),
        ("exp(a*b*c*d*e/9)", dict.fromkeys("abcde", UNIT), "more than 4 inputs"),
        ("exp(x*y/9)", dict.fromkeys("xy", spc.Normal(0, 1)), "tails"),
        ("sin(x)/x", {"x": spc.Uniform(-1, 2)}, "could not be bounded"),
    ],
)
@pytest.mark.slow
def test_what_is_only_checked_says_why(outputs, inputs, reason):
    expansion = spc.expand(outputs, inputs, degree=2)
    with warned("could not be proved"):
        check = spc.verify(expansion, 2, prove=True, max_evaluations=4000)
    assert (check.proved, check.enclosures, check.passed) == (False, None, False)
    assert reason in check.reason


@pytest.mark.parametrize(
    ("rate", "inputs"),
    [
        ("2 + x*y", dict.fromkeys("xy", spc.Normal(0, 0.1))),
        ("(x - y)^2 - 4", {"x": spc.Normal(15, 1), "y": UNIT}),
        ("1 + sqrt((x - y)^2 - 4)", {"x": spc.Normal(15, 1), "y": UNIT}),
    ],
)
def test_no_proof_where_the_model_is_undefined_in_a_tail_that_was_not_cut(rate, inputs):
    chain = spc.CTMC.from_transitions([(0, 1, rate), (1, 0, 1)])
    check = spc.verify(spc.expand(chain.stationary(), inputs, degree=2), 3)
    assert not check.proved and "defined wherever the laws reach" in check.reason


def test_a_sign_may_be_zero_on_an_interval():
    formula = "x + 1/(1e-60 + sign(max(abs(x - 1/3) - 1e-30, 0))^2)"
    check = spc.verify(spc.expand(formula, {"x": UNIT}, degree=2), 3)
    assert not check.proved or holds(check.enclosures.mean[0], 2 * 10**30)


def test_a_proof_that_is_too_expensive_gives_way_or_gives_fewer_digits():
    expansion = spc.expand("exp(x)/(1 + y)", {"x": UNIT, "y": UNIT}, degree=2)
    check = spc.verify(expansion, 40, prove=True, max_evaluations=250)
    assert check.proved and 5 < check.digits < 40 and not check.passed
    assert "the limit is 250" in check.warnings[0]
    assert holds(check.enclosures.mean[0], (sp.E - 1) * sp.log(2))
    assert spc.verify(expansion, 40, max_evaluations=250).digits >= check.digits


def test_the_command_says_which_it_is(cli, write):
    study = '[parameters]\nx = "{}"\n[outputs]\ny = "exp(-x)"\n[expansion]\ndegree = 6'
    known, other = (
        write(study.format(law), f"{i}.toml")
        for i, law in enumerate(["Uniform(0, 1)", "Weibull(2, 1)"])
    )
    status, out, _ = cli("verify", known, "--digits", 8, "--prove", "--format", "json")
    result = json.loads(out)
    assert (status, result["proved"], result["reason"]) == (0, True, None)
    assert result["enclosures"]["y"].keys() == result["outputs"]["y"].keys()
    assert holds(result["enclosures"]["y"]["mean"], 1 - sp.exp(-1))
    assert "are proved to 8 digits" in cli("verify", known, "--digits", 8)[1]

    status, out, _ = cli("verify", other, "--digits", 8)
    assert status == 0 and "are checked to 8 digits. They are not proved: no bounds" in out
    status, out, _ = cli("verify", other, "--digits", 8, "--prove", "--format", "json")
    assert (status, json.loads(out)["proved"], "enclosures" in json.loads(out)) == (1, False, False)
    table = write("output,mean\ny,0.45", "table.csv")
    assert [cli("audit", other, table, *flag)[0] for flag in ((), ("--prove",))] == [0, 1]


def test_a_long_chain_by_the_tree_theorem_alone():
    outputs = birth_death(70, "x", 1).outputs({"y": "1/(pi[0] + pi[1])"})
    x = sp.Symbol("x")
    true = mean_by_quadrature(sum(x**n for n in range(70)) / (1 + x), 0.75, 1.125)
    for digits in (1, 12):
        check = proved(outputs, {"x": spc.Uniform(0.75, 1.125)}, digits)
        assert holds(check.enclosures.mean[0], true)
