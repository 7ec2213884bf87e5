"""Values at which a rate is zero, so that the generic formulas belong to another chain."""

import json

import pytest
import sympy as sp
from oracles import allow_warnings, approx, refused, warned

import symbolic_pc as spc

R = sp.Rational
COVERAGE = """
[model]
kind = "ctmc"
transitions = [["up", "safe", "c"], ["up", "lost", "1 - c"], ["safe", "up", 9]]
initial = "up"
[parameters]
c = "Discrete([0.9, 1])"
[outputs]
up = "pi[up]"
rest = "2*c"
"""


def switching(capacity="inf", arrivals=1, second=2):
    rules = [
        {"step": 1, "rate": arrivals},
        {"from": "a", "step": -1, "rate": 3},
        {"from": "b", "step": -1, "rate": second},
        {"from": "a", "to": "b", "rate": "k"},
        {"from": "b", "to": "a", "rate": "4*k"},
    ]
    return spc.level_queue(capacity=capacity, phases=["a", "b"], rules=rules)


def test_perfect_coverage_in_every_command(cli, write):
    study = write(COVERAGE)
    status, printed, _ = cli("derive", study, "--statistics", "--format", "json")
    result = json.loads(printed)
    assert (status, result["statistics"]["up"]["mean"]) == (0, "9/20")
    assert result["statistics"]["up"]["variance"] == "81/400"
    (warning,) = result["warnings"]
    assert "for up does not hold at c = 1" in warning and "--set c=1" in warning
    status, printed, _ = cli("verify", study, "--digits", 6, "--format", "json")
    assert (status, json.loads(printed)["outputs"]["up"]["mean"]) == (0, "0.450000")


@pytest.mark.parametrize(("value", "warns"), [(1, True), (0.9, False)])
def test_a_symbol_is_judged_at_the_studys_own_value(cli, write, value, warns):
    _, _, errors = cli("derive", write(COVERAGE), "--set", f"c={value}", "--symbolic", "c")
    assert ("does not hold at c = 1" in errors) == warns


def test_an_output_that_jumps_has_no_derivative(write):
    outputs = spc.load_study(write(COVERAGE)).outputs
    with warned("undefined"):
        assert list(spc.sensitivity(outputs, {"c": 1}).derivatives) == [sp.nan, 2]


def test_a_zero_that_takes_two_inputs():
    chain = spc.CTMC.from_transitions([(0, 1, "a - b"), (0, 2, "x"), (2, 0, 1)], initial=0)
    inputs = {"a": spc.Discrete([1, 2, 3]), "b": spc.Discrete([0, 1]), "x": spc.Discrete([1, 3])}
    exact = spc.exact_statistics(chain.outputs(["pi[0]"]), inputs)
    assert exact.mean[0] == R(1, 6) * (R(1, 2) + R(1, 4)) / 2
    assert exact.mean[0] ** 2 + exact.variance[0] == R(1, 6) * (R(1, 4) + R(1, 16)) / 2


@allow_warnings
def test_a_time_that_is_finite_only_where_a_rate_is_zero():
    chain = spc.CTMC.from_transitions([(0, 1, 2), (0, 2, "k")], initial=0)
    outputs, inputs = chain.outputs(["1/mean_time_to(n == 1)"]), {"k": spc.Discrete([0, 1])}
    assert spc.exact_statistics(outputs, inputs).mean[0] == 1


def test_a_formula_that_is_0_over_0_at_a_load_of_one():
    def mean(capacity, load):
        return sum(n * load**n for n in range(capacity + 1)) / sum(
            load**n for n in range(capacity + 1)
        )

    rules = [{"step": 1, "rate": "a"}, {"step": -1, "rate": 2}]
    outputs = spc.level_queue(capacity="N", rules=rules).measures
    exact = spc.exact_statistics(outputs, {"N": spc.Discrete([2, 3]), "a": spc.Discrete([1, 2])})
    assert exact.mean[0] == sum(mean(N, R(a, 2)) for N in (2, 3) for a in (1, 2)) / 4
    assert float(exact.mean[0]) == approx(0.951190, rel=1e-6)


def test_an_infinite_queue_whose_switching_may_stop():
    long = switching(200).measures.lambdify()(k=1)[0]
    outputs = switching().outputs(["mean_customers"])
    assert outputs.lambdify()(k=[0, 1])[:, 0] == approx([0.5, long], rel=1e-12)
    expansion = spc.expand(outputs, {"k": spc.Discrete([0, 1])})
    assert expansion.mean[0] == approx((0.5 + long) / 2, rel=1e-12)
    assert spc.verify(expansion, 15).passed


def test_a_queue_that_is_unstable_only_when_its_switching_stops():
    with refused("At k = 0: The queue is unstable"):
        spc.expand(switching(arrivals=3.5, second=20).measures, {"k": spc.Discrete([0, 1])})


def test_an_infinite_queue_that_may_have_no_arrivals():
    rules = [{"step": 1, "rate": "a"}, {"step": -1, "rate": 2}]
    outputs = spc.level_queue(capacity="inf", rules=rules).outputs(["mean_customers", "pi[0]"])
    inputs = {"a": spc.Discrete([0, 1])}
    assert spc.exact_statistics(outputs, inputs).mean.tolist() == [R(1, 2), R(3, 4)]
    assert spc.verify(spc.expand(outputs, inputs), 12).passed
