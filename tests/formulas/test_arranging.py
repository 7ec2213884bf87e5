"""Formulas as a paper would print them."""

import pytest
import sympy as sp
from oracles import threshold_queue

import symbolic_pc as spc
from symbolic_pc.formulas.arranging import compact, for_reading
from symbolic_pc.formulas.text import for_people


def printed(outputs):
    lines = for_reading(outputs.abbreviated(), outputs.groups())
    whole = dict(lines[: len(outputs)])
    for symbol, meaning in lines[len(outputs) :]:
        whole = {name: formula.subs(symbol, meaning) for name, formula in whole.items()}
    for name, formula in outputs.closed_forms().items():
        point = {s: sp.Rational(i + 2, 11) for i, s in enumerate(formula.free_symbols)}
        assert abs((whole[name] - formula).subs(point).evalf(30)) < 1e-25
    return {str(left): for_people(right) for left, right in lines}


def test_a_users_group_is_kept():
    moves = [(2, 1, "2*c*g"), (2, 0, "2*(1 - c)*g"), (1, 2, "d"), (1, 0, "g")]
    chain = spc.CTMC.from_transitions(moves, initial=2)
    text = printed(chain.outputs({"t": "mean_time_to(n == 0)"}))["t"]
    assert text.endswith("/(2*g*(d*(1 - c) + g))") and text.count("-") == 1


def test_erlangs_b_is_in_the_load():
    rules = [{"step": 1, "rate": "lambda"}, {"step": -1, "rate": "n*mu"}]
    lines = printed(spc.level_queue(capacity=3, rules=rules).outputs({"B": "pi[3]"}))
    assert lines == {"B": "rho**3/(rho**3 + 3*rho**2 + 6*rho + 6)", "rho": "lambda/mu"}


def test_md1_is_in_growing_exponentials():
    queue = spc.unreliable_mg1(capacity=4, arrival_rate="lambda", service_time="Deterministic(d)")
    lines = printed(queue.stationary())
    assert lines["rho"] == "d*lambda" and "exp(-" not in lines["D"] + lines["pi[3]"]


@pytest.mark.parametrize("capacity", [3, "inf"])
def test_a_shared_denominator_is_named_once(capacity):
    outputs = threshold_queue(capacity, 3).outputs(["pi[0,0]", "pi[1,1]", "mean_customers"])
    assert any(name.startswith("D") for name in printed(outputs))
    assert r"\pi_{0,0} &=" in outputs._repr_latex_()


def test_the_infinite_queues_mean_is_short():
    lines = printed(threshold_queue("inf", 3).outputs(["mean_customers"]))
    assert sum(len(f"{left} = {right}") // 100 + 1 for left, right in lines.items()) <= 4


def test_a_compact_form_stands_alone():
    a, b, c = sp.symbols("a b c")
    nested = (c + (a + b) ** 3) / (a * (1 - c))
    assert compact(sp.cancel(nested), [1 - c]) == nested
    assert compact(1 / a + 1 / b + 1 / c) == 1 / a + 1 / b + 1 / c
