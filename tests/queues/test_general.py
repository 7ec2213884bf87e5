"""Formulas that hold for any law of service times or of vacations."""

import json

import numpy as np
import pytest
import sympy as sp
from oracles import approx, refused

import symbolic_pc as spc

R = sp.Rational
LAM, S, Z, B1, B2, V1, V2 = sp.symbols("lambda s z B1 B2 V1 V2")
B, V = sp.Function("B"), sp.Function("V")
NAMED = [
    (spc.Erlang(2, 5), (5 / (5 + S)) ** 2),
    (spc.Deterministic(0.3), sp.exp(-3 * S / 10)),
    (spc.Uniform(0, 0.5), 2 * (1 - sp.exp(-S / 2)) / S),
    (spc.Hyperexponential([0.25, 0.75], [2, 6]), 1 / (2 * (2 + S)) + 9 / (2 * (6 + S))),
]
BREAKING = {"repair_rate": 3, "breakdown_probability": 0.1}


def queue(service="General(B)", capacity="inf", lam=LAM, **keys):
    return spc.unreliable_mg1(capacity=capacity, arrival_rate=lam, service_time=service, **keys)


def with_law(formula, name, law, transform):
    moments = {sp.Symbol(f"{name}{k}"): law.moment(k) for k in (1, 2)}
    return formula.replace(sp.Function(name), sp.Lambda(S, transform)).doit().subs(moments)


def test_pollaczek_and_khinchines_formulas():
    ours, rho, step = queue(), LAM * B1, B(LAM * (1 - Z))
    assert ours.stability == 1 - rho
    assert ours.generating_function == (1 - rho) * (1 - Z) * step / (step - Z)
    wait = LAM * B2 / (2 * (1 - rho))
    assert sp.cancel(ours.measures["mean_customers"] - rho - LAM * wait) == 0
    away = queue(vacation_time=spc.General("V"))
    assert sp.cancel(away.measures["mean_sojourn"] - B1 - wait - V2 / (2 * V1)) == 0
    assert sp.cancel(away.outputs(["pi[0]"])["pi[0]"] - (1 - rho) * (1 - V(LAM)) / (LAM * V1)) == 0


@pytest.mark.parametrize(
    "keys",
    [
        {"capacity": 3, **BREAKING},
        {"capacity": 2, **BREAKING, "on_breakdown": "waits"},
        BREAKING,
        {"batch_size": "Discrete([1, 2])", **BREAKING, "on_breakdown": "waits"},
    ],
)
def test_a_named_law_put_in_gives_its_own_results(keys):
    names = ["pi[0]", "pi[2]", "mean_customers", "mean_sojourn", "utilization", "blocking"]
    is_infinite, point = "capacity" not in keys, {LAM: R(7, 10), Z: R(1, 3)}
    away = {"vacation_time": "General(V)"} if "batch_size" in keys else {}
    general = queue(**keys, **away)
    formulas = list(general.outputs(names).values())
    formulas += [general.stability, general.generating_function] if is_infinite else []
    for service, vacation in zip(NAMED, NAMED[::-1], strict=True):
        own = queue(service[0], lam=0.7, **keys, **dict.fromkeys(away, vacation[0]))
        expected = list(np.array(own.outputs(names)))
        if is_infinite:
            expected += [float(x.subs(point)) for x in (own.stability, own.generating_function)]
        found = (with_law(with_law(f, "B", *service), "V", *vacation) for f in formulas)
        assert [float(f.subs(point).evalf(30)) for f in found] == approx(expected, 1e-12)


def test_poisson_counts():
    law, k = spc.General("B"), sp.Symbol("k")
    assert with_law(spc.poisson_count(3, "s", law), "B", spc.Exponential(1), 1 / (1 + S)).subs(
        S, 2
    ) == R(8, 81)
    assert with_law(spc.poisson_tail(2, 1, law), "B", spc.Exponential(1), 1 / (1 + S)) == R(1, 4)
    assert spc.poisson_count(k, 2, law).subs(k, 0).doit() == B(2)

    def after_an_arrival(n):  # GI/M/1/2
        present = min(n + 1, 2)
        yield from ((present - j, spc.poisson_count(j, 1, law)) for j in range(present))
        yield 0, spc.poisson_tail(present, 1, law)

    pi = spc.DTMC.explore(0, after_an_arrival).stationary()
    assert with_law(pi[2], "B", spc.Exponential(1), 1 / (1 + S)) == R(1, 3)
    with refused("real law"):
        np.array(pi)


@pytest.mark.parametrize("lam", [LAM, 2 * LAM])
def test_derivatives(lam):
    """In M/M/1/3, a departure leaves no one behind with the chance 1/(1 + ρ + ρ²)."""
    found = spc.sensitivity(queue(capacity=3, lam=lam).stationary(), {LAM: 1}).derivatives[0]
    expected = (1 / (1 + lam / 3 + lam**2 / 9)).diff(LAM).subs(LAM, 1)
    assert with_law(found, "B", spc.Exponential(3), 3 / (3 + S)) == expected


STUDY = """
[model]
kind = "unreliable_mg1"
capacity = "inf"
arrival_rate = "lambda"
service_time = "General(B)"
[parameters]
lambda = "Uniform(0.5, 1)"
"""


def test_derive(cli, write):
    printed = cli("derive", write(STUDY))[1]
    assert "mean_customers = rho + B2*lambda**2/(2*(1 - rho))" in printed
    assert "E(z^n) = (1 - rho)*(1 - z)*B(lambda*(1 - z))/(B(lambda*(1 - z)) - z)" in printed
    printed = cli("derive", write(STUDY), "--set", "capacity=3")[1]
    assert "pi[0] = a_0**2/(1 - a_1)" in printed
    assert "a_1 = -lambda*B'(lambda)" in printed
    assert cli("derive", write(STUDY), "--set", "capacity=5")[1].count("/D\n") == 5
    away = write(STUDY.replace("[par", 'vacation_time = "General(V)"\n[par'))
    assert "mean_customers = rho + V2*lambda/(2*V1) + B2*" in cli("derive", away)[1]
    options = "--set", "capacity=3", "--set", "lambda=1", "--format", "json"
    text = json.loads(cli("derive", write(STUDY), *options)[1])["outputs"]["pi[0]"]
    formula = sp.sympify(text, {"B": B})
    assert with_law(formula, "B", spc.Exponential(2), 2 / (2 + S)) == R(4, 7)


@pytest.mark.parametrize("capacity", ["inf", "1"])
@pytest.mark.parametrize(
    "command",
    [
        ["run"],
        ["verify"],
        ["convergence"],
        ["sweep", "lambda=1,2"],
        ["export", "--to", "c"],
    ],
)
def test_other_commands_ask_for_a_real_law(cli, write, capacity, command):
    status, _, error = cli(command[0], write(STUDY), *command[1:], "--set", f"capacity={capacity}")
    assert status != 0
    assert "needs a real law" in error


@pytest.mark.parametrize(
    "ask",
    [
        lambda: queue().measures.lambdify()({"lambda": 1}),
        lambda: np.array(queue(lam=1).measures),
        lambda: queue(capacity=2).stationary().lambdify()({"lambda": 1}),
        lambda: spc.expand(queue().measures, {"lambda": spc.Uniform(0, 1)}),
        lambda: spc.expand(queue(capacity=2).measures, {"lambda": spc.Uniform(0, 1)}),
        lambda: spc.expand("x", {"x": "General(B)"}),
        lambda: spc.expand("poisson_count(1, x, General(B))", {"x": spc.Uniform(0, 1)}),
        lambda: spc.General("B").cdf(1),
        lambda: spc.gauss_rule(spc.General("B"), 3),
        lambda: spc.Truncated(spc.General("B"), 0, 1),
        lambda: spc.load_study("ishigami", overrides={"x1": "General(B)"}),
    ],
)
def test_python_asks_for_a_real_law(ask):
    with refused("real law"):
        ask()


def test_names(write):
    for name in ("B1", "exp", 3):
        with refused("General"):
            spc.General(name)
    with refused("Rename"):
        queue(lam="B")
    with refused("Rename"):
        spc.load_study(write(STUDY + "B1 = 0.5"))
    assert spc.load_study(write(STUDY + '[outputs]\ny = "utilization/B1"')).outputs["y"] == LAM
