"""Sets, means and rates that depend on the level, at an infinite or an uncertain capacity."""

import math
from fractions import Fraction

import numpy as np
import pytest
from oracles import approx, refused, warned

import symbolic_pc as spc
from symbolic_pc.markov.solvers import dispatch

HALF_LOAD = [{"step": 1, "rate": 1}, {"step": -1, "rate": 2}]
TWO_CAPACITIES = {"N": spc.Discrete([2, 3]), "a": spc.Discrete([1, 2])}


@pytest.mark.parametrize("capacity", ["inf", "N"])
@pytest.mark.parametrize(
    ("text", "holds"),
    [
        ("abs(n - 4) < 2", lambda n: abs(n - 4) < 2),
        ("n > log(100)", lambda n: n > math.log(100)),
        ("n > 0 and 1/n > 0.3", lambda n: 0 < n < 4),
        ("not (n > 0 and 1/n > 0.3)", lambda n: not 0 < n < 4),
        ("0.5^n < 0.01", lambda n: 0.5**n < 0.01),
        ("min(n, 3) == 3", lambda n: n >= 3),
        ("floor(n/2) > 3", lambda n: n // 2 > 3),
        ("1/(n - 10.5) > 0", lambda n: n > 10),
    ],
)
def test_a_set_that_stops_depending_on_the_level(capacity, text, holds):
    formula = spc.level_queue(capacity=capacity, rules=HALF_LOAD).outputs(["S"], {"S": text})["S"]
    value = formula.xreplace(dict.fromkeys(formula.free_symbols, 80))
    assert float(value) == approx(sum(0.5 ** (n + 1) for n in range(80) if holds(n)), 1e-14)


@pytest.mark.parametrize(("text", "level"), [("1/n > 0.3", 0), ("sqrt(20 - n) > -1", 21)])
def test_a_condition_with_no_value_is_refused(text, level):
    with refused(f"has no value at n = {level}"):
        spc.level_queue(capacity="inf", rules=HALF_LOAD).outputs(["S"], {"S": text})


def test_a_rule_need_have_no_value_beyond_a_finite_capacity():
    rules = [{"step": 1, "rate": 1, "when": "sqrt(20 - n) > 4.3"}, HALF_LOAD[1]]
    assert np.array(spc.level_queue(capacity=9, rules=rules).stationary()) == approx(
        [4 / 7, 2 / 7, 1 / 7]
    )


@pytest.mark.parametrize("capacity", ["inf", "N", 5])
def test_empty_sets_and_missing_states_are_treated_alike_at_any_capacity(capacity):
    rules = [
        {"from": "idle", "to": "busy", "step": 1, "rate": 1},
        {"from": "busy", "step": 1, "rate": 1},
        {"from": "busy", "step": -1, "rate": 2, "when": "n > 1"},
        {"from": "busy", "to": "idle", "step": -1, "rate": 2, "when": "n == 1"},
    ]
    queue = spc.level_queue(capacity=capacity, phases=["idle", "busy"], rules=rules)
    for empty in ("n < 0", "busy and n == 0", "idle and n > 3", []):
        with warned("The set 'S' is empty"):
            queue.outputs(["S"], {"S": empty})
    with refused("has no state"):
        queue.outputs(["S"], {"S": [(0, "busy")]})


def birth_death_mean(up, value):
    """Averaged over the capacities 2 and 3 and the rates 1 and 2, with services at the rate 2."""
    total = 0
    for size in (2, 3):
        for a in (1, 2):
            weights = [
                math.prod(Fraction(up(k, size, a), 2) for k in range(n)) for n in range(size + 1)
            ]
            total += sum(value(n, size) * w for n, w in enumerate(weights)) / Fraction(sum(weights))
    return total / 4


@pytest.mark.parametrize(
    ("rate", "up", "output", "value"),
    [
        ("a", lambda n, size, a: a, "mean_of(n*full)", lambda n, size: n * (n == size)),
        ("a", lambda n, size, a: a, "mean_of((N - n)^2)", lambda n, size: (size - n) ** 2),
        ("a", lambda n, size, a: a, "mean_of(n > N/2)", lambda n, size: n > size / 2),
        ("(N - n)*a", lambda n, size, a: (size - n) * a, "mean_customers", lambda n, size: n),
        ("(3 - n)*a", lambda n, size, a: (3 - n) * a, "mean_customers", lambda n, size: n),
    ],
)
def test_statistics_over_an_uncertain_capacity(rate, up, output, value):
    queue = spc.level_queue(capacity="N", rules=[{"step": 1, "rate": rate}, HALF_LOAD[1]])
    outputs, true = queue.outputs({"y": output}, {"full": "n == N"}), birth_death_mean(up, value)
    assert spc.expand(outputs, TWO_CAPACITIES).mean[0] == approx(float(true), 1e-14)
    assert spc.exact_statistics(outputs, TWO_CAPACITIES).mean[0] == true


def test_a_set_in_the_middle_has_no_formula_in_the_capacity():
    with refused("a number"):
        spc.level_queue(capacity="N", rules=HALF_LOAD).outputs(["mean_of(n > N/2)"]).closed_forms()


def test_a_tail_is_cut_for_a_rate_that_depends_on_the_capacity():
    queue = spc.level_queue(capacity="N", rules=[{"step": 1, "rate": "(N - n)*a"}, HALF_LOAD[1]])
    with warned("negative when a < 0"):
        spc.expand(queue.measures, {"N": spc.Discrete([2, 3]), "a": spc.Normal(1, 0.15)})


def test_the_solver_is_checked_at_an_uncertain_capacity(monkeypatch):
    queue = spc.level_queue(capacity="N", rules=[{"step": 1, "rate": "a"}, HALF_LOAD[1]])
    outputs = queue.outputs(["pi[0]"])
    sound = spc.verify(spc.expand(outputs, TWO_CAPACITIES), 15)
    assert sound.passed
    assert {"stationary", "identities"} <= {stage.name for stage in sound.stages}
    solve = dispatch.solve
    monkeypatch.setattr(dispatch, "solve", lambda *given, **named: solve(*given, **named) * 0.9)
    faulty = spc.verify(spc.expand(outputs, TWO_CAPACITIES), 15)
    assert "stationary" in [stage.name for stage in faulty.stages if not stage.passed]


def test_derive_gives_statistics_where_there_is_no_formula_in_the_capacity(cli, write):
    study = """
        [model]
        kind = "level_queue"
        capacity = "N"
        rules = [{ step = 1, rate = "max(N - 2*n, 1)*a" }, { step = -1, rate = 2 }]
        [parameters]
        N = "Discrete([2, 3])"
        a = "Discrete([1, 2])"
        [outputs]
        L = "mean_customers"
    """
    status, printed, errors = cli("derive", write(study), "--statistics")
    true = birth_death_mean(lambda n, size, a: max(size - 2 * n, 1) * a, lambda n, size: n)
    assert status == 0 and str(true) in printed and "Only the statistics" in errors
