"""Values that a double cannot hold, and chances that a sample cannot see."""

import json

import pytest
import sympy as sp
from oracles import agrees, approx, birth_death, refused, warned

import symbolic_pc as spc

LONG = """
[model]
kind = "level_queue"
capacity = 700
rules = [{ step = 1, rate = 1 }, { step = -1, rate = 3 }]
[outputs]
y = "%s"
"""


@pytest.mark.parametrize("output", ["pi[670]", "pi[700]", "2*pi[699]"])
def test_a_probability_below_the_range_of_doubles(cli, write, output):
    path = write(LONG % output)
    status, printed, errors = cli("run", path)
    assert status == 0 and "y is below 1e-308" in errors
    assert output != "pi[670]" or printed.split()[-1] == "1.42e-320"
    with warned("below 1e-308"):
        spc.load_study(path).outputs.lambdify()()


def test_verify_gives_such_a_probability(cli, write):
    status, printed, _ = cli("verify", write(LONG % "pi[700]"), "--digits", 12, "--format", "json")
    true = sp.Rational(2, 3**701 - 1)
    assert status == 0 and agrees(json.loads(printed)["outputs"]["y"]["mean"], true, 12)


def test_with_an_uncertain_rate():
    outputs = birth_death(701, "x", 3).outputs(["pi[700]"])
    with warned("below 1e-308"), warned("constant"):
        spc.expand(outputs, {"x": spc.Uniform(0.9, 1)}, degree=1)


def test_a_true_zero_gives_no_warning():
    chain = spc.CTMC.from_transitions([(0, 1, "a"), (1, 2, 1), (2, 1, 1), (1, 0, "b")], initial=0)
    assert chain.stationary().lambdify()(a=1, b=0).tolist() == [0, 0.5, 0.5]
    assert chain.outputs(["a*pi[0]", "3*pi[1] - 3*pi[2]"]).lambdify()(a=1, b=0).tolist() == [0, 0]


def test_a_time_above_the_range_of_doubles_is_not_blamed_on_a_rate(write):
    study = spc.load_study(write(LONG % "mean_time_to(n == 700)"))
    with refused("about 1e334, which is too large for a double"):  # it is 0.75·3^700
        study.expand()
    with warned("too large for a double"):
        study.outputs.lambdify()()
    logarithm = spc.load_study(write(LONG % "log(mean_time_to(n == 700))")).expand().mean[0]
    assert logarithm == approx(float(sp.log(sp.Rational(3**701, 4))), rel=1e-12)


def test_a_lower_tail_that_no_point_reaches():
    pump = spc.CTMC.from_transitions([("up", "down", "a"), ("down", "up", "b")])
    inputs = {"a": spc.ObservedRate(6, 3615), "b": spc.ObservedRate(6, 50)}
    law = spc.distributions(pump.outputs({"A": "pi[up]"}), inputs)["A"]
    with warned("A is at most 0.8 is too small to measure"):
        law.cdf(0.8)
    assert law.cdf(-1) == 0


def test_screening_says_where_a_discrete_input_is_put(cli, write):
    study = '[parameters]\nx = "Discrete([0, 10], [0.6, 0.4])"\ny = "Uniform(-100, 100)"\n'
    _, printed, errors = cli("run", write(study + '[outputs]\nz = "x + y + 100"'), "--screen")
    assert "at their means, but x = 0" in printed and "nearest value, 0" in errors
