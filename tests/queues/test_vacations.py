"""Vacations and batches in the infinite M/G/1 queue, and times with no variance."""

import json
import math

import mpmath
import numpy as np
import pytest
import sympy as sp
from oracles import allow_warnings, approx, refused, warned

import symbolic_pc as spc
from symbolic_pc.queues.mg1 import lowest_levels
from symbolic_pc.queues.mg1.pollaczek_khinchine import LongRun

R = sp.Rational
LAM, MU, Z = sp.symbols("lambda mu z")
MEASURES = ["mean_customers", "mean_sojourn", "throughput", "utilization", "downtime"]
HEAVY = "Density(x^(-3), x, 1, inf)"


def queue(service="Deterministic(0.5)", lam=1, **keys):
    return spc.unreliable_mg1(capacity="inf", arrival_rate=lam, service_time=service, **keys)


def test_textbook_means():
    assert queue(vacation_time="Uniform(0, 2)").measures["mean_customers"] == R(17, 12)
    pairs = queue("Exponential(mu)", LAM, batch_size='Discrete([1, 2], ["p", "1 - p"])')
    p = sp.Symbol("p")
    assert (
        sp.cancel(pairs.measures["mean_customers"] - LAM * (3 - 2 * p) / (MU - LAM * (2 - p))) == 0
    )
    assert sp.cancel(pairs.stability - (1 - LAM * (2 - p) / MU)) == 0


def by_hand(lam, mu, nu, repair, p, sizes, waits):
    """The same queue with exponential times, in continuous time."""
    starts = {"busy": 1 - p, "down": p}
    rules = [{"step": size, "rate": lam * chance} for size, chance in sizes.items() if size]
    for to, chance in starts.items():
        rules.append({"from": "away", "to": to, "rate": nu * chance, "when": "n > 0"})
        rules.append({"from": "busy", "to": to, "step": -1, "rate": mu * chance, "when": "n > 1"})
        after = {"step": 0} if waits else {"step": -1, "when": "n > 1"}
        if not (waits and to == "down"):
            rules.append({"from": "down", "to": to, "rate": repair * chance, **after})
    for phase, rate in [("busy", mu), ("down", repair)][: 2 - waits]:
        rules.append({"from": phase, "to": "away", "step": -1, "rate": rate, "when": "n == 1"})
    return spc.level_queue(capacity="inf", phases=["away", *starts], rules=rules)


@pytest.mark.parametrize("fate", ["leaves", "waits"])
@pytest.mark.parametrize("sizes", [{1: 1}, {0: R(1, 5), 1: R(1, 2), 3: R(3, 10)}])
def test_against_a_level_queue(fate, sizes):
    lam, mu, nu, repair, p = map(R, ["0.4173", "2.9051", "0.7319", "1.6007", "0.1234"])
    waits = fate == "waits"
    ours = queue(
        spc.Exponential(mu),
        lam,
        vacation_time=spc.Exponential(nu),
        batch_size=spc.Discrete(list(sizes), list(sizes.values())),
        repair_rate=repair,
        breakdown_probability=p,
        on_breakdown=fate,
    )
    theirs, levels = by_hand(lam, mu, nu, repair, p, sizes, waits), [0, 1, 2, 5, 60]
    names = [*MEASURES[:3], "busy", "down", "decay_rate"]
    *expected, decay = np.array(theirs.outputs(names))
    ending = float(mu) * expected[3] + float(repair) * expected[4]
    for n in levels:  # a step that ends with n customers
        down = f"pi[{n + 1 - waits},down]" if n or not waits else "0"
        rate = np.array(theirs.outputs([f"{mu}*pi[{n + 1},busy] + {repair}*{down}"]))[0]
        expected.append(rate / ending)
    names = [*MEASURES, *(f"pi[{n}]" for n in levels)]
    assert np.array(ours.outputs(names)) == approx(expected, 1e-12)
    assert list(map(float, ours.outputs(names[:-1]).values())) == approx(expected[:-1], 1e-12)
    assert np.array(ours.outputs(["decay_rate", *names])) == approx([decay, *expected], 1e-12)
    function = sp.lambdify(Z, ours.generating_function, "mpmath")
    with mpmath.workdps(30):
        series = list(map(float, mpmath.taylor(function, 0, 2)))
    assert series == approx(expected[5:8], 1e-12)


def test_the_general_term_with_vacations():
    """With vacations, M/M/1's length is the sum of two independent geometric numbers."""
    term = queue("Exponential(2)", vacation_time="Exponential(3)").general_term["pi[n]"]
    expected = sum(R(1, 2) ** (j + 1) * R(3, 4) * R(1, 4) ** (6 - j) for j in range(7))
    assert term.xreplace(dict.fromkeys(term.free_symbols, 6)) == expected


@pytest.mark.parametrize("lam", [1e-9, 0.6])
@pytest.mark.parametrize("vacation", [spc.Uniform(0, 2), spc.Weibull(1, 0.5)])
def test_far_levels_keep_their_digits(lam, vacation):
    """The series of the textbook generating function, divided out in 400 digits."""
    ours = queue(lam=lam, vacation_time=vacation, batch_size="Discrete([1, 3])")
    with mpmath.workdps(400):
        rate, n = mpmath.mpf(str(lam)), 14
        is_uniform = isinstance(vacation, spc.Uniform)

        def function(z):
            s = rate * (1 - (z + z**3) / 2)
            rest = (1 - mpmath.exp(-2 * s)) / (2 * s) if is_uniform else 2 / (2 + s)
            step, mean = mpmath.exp(-s / 2), 1 if is_uniform else 0.5
            return (1 - rate) * (1 - rest) / (2 * rate * mean) * step / (step - z)

        series = list(map(float, mpmath.taylor(function, 0, n)))
    assert np.array(ours.outputs([f"pi[{k}]" for k in range(n + 1)])) == approx(series, 1e-12)


def test_zero_rates():
    """A rare batch of two waits out half a vacation, and one of them waits for the other."""
    keys = {"vacation_time": "Deterministic(v)", "batch_size": "Deterministic(2)"}
    names = ["pi[0]", "pi[1]", "pi[2]", *MEASURES[:2]]
    f = queue(lam=LAM, **keys).outputs(names).lambdify()
    assert f({"lambda": 0, "v": 3}) == approx([0.5, 0.5, 0, 0, 2.25], 1e-14)
    assert list(queue(lam=0, **keys).outputs(names).values())[:3] == [R(1, 2), R(1, 2), 0]
    # A vacation of no length is none, and then a batch starts its own busy period.
    assert f({"lambda": 0.5, "v": 0})[0] == approx(0.25, 1e-14)
    assert queue(vacation_time="Deterministic(0)").outputs(["pi[0]"])["pi[0]"] == R(1, 2)


def test_discrete_inputs():
    ours = queue(
        "Exponential(8)", LAM, vacation_time="Exponential(1)", batch_size="Deterministic(k)"
    )
    outputs = ours.outputs(["pi[0]", "mean_customers"])
    inputs = {"lambda": spc.Discrete([0, 1]), "k": spc.Discrete([1, 2])}
    cases = [(R(lam), k, R(lam * k, 8)) for lam in (0, 1) for k in (1, 2)]
    empty = sum((1 - rho) / (k * (1 + lam)) for lam, k, rho in cases) / 4
    length = sum(rho * (k + 1) / (2 * (1 - rho)) + lam * k for lam, k, rho in cases) / 4
    assert list(spc.exact_statistics(outputs, inputs).mean) == [empty, length]
    expansion = spc.expand(outputs, inputs)
    assert expansion.mean == approx([float(empty), float(length)], 1e-13)
    assert spc.verify(expansion).passed
    with refused("whole number"):
        outputs.lambdify()({"lambda": 1, "k": 1.5})
    with refused("whole number"):
        spc.expand(outputs, {"lambda": 1, "k": spc.Uniform(1, 2)})


def test_a_vacation_that_may_take_no_time():
    outputs, inputs = (
        queue(vacation_time="Deterministic(v)").outputs(["pi[0]"]),
        {"v": "Discrete([0, 1])"},
    )
    assert sp.expand(spc.exact_statistics(outputs, inputs).mean[0]) == (2 - sp.exp(-1)) / 4
    assert spc.verify(spc.expand(outputs, inputs)).passed


def test_moments_that_are_integrals():
    measures = queue(vacation_time="Truncated(Normal(m, 1), 0, inf)").measures
    assert measures["mean_customers"].has(sp.Integral)
    with refused("only as integrals"):
        measures.lambdify()(m=1)


STUDY = """
[model]
kind = "unreliable_mg1"
capacity = "inf"
arrival_rate = "lambda"
service_time = "Deterministic(0.25)"
vacation_time = "Deterministic(v)"
batch_size = "Discrete([1, 3])"
[parameters]
lambda = "Uniform(0.5, 1)"
v = 2
[outputs]
empty = "pi[0]"
L = "mean_customers"
"""


def test_a_study(cli, write):
    def length(lam):
        return lam / 2 + (lam**2 / 8 + 3 * lam / 8) / (1 - lam / 2) + 2 * lam

    def empty(lam):
        return (1 - lam / 2) * (1 - mpmath.exp(-2 * lam)) / (4 * lam)

    study = spc.load_study(write(STUDY))
    expected = [2 * float(mpmath.quad(f, [0.5, 1])) for f in (empty, length)]
    expansion = study.expand()
    assert expansion.mean == approx(expected, 1e-12)
    assert spc.monte_carlo(study.outputs, study.inputs, samples=4000, rng=1).mean == approx(
        expected, 0.02
    )
    assert len(study.sweep("batch_size", ["Deterministic(1)", "Discrete([1, 2])"]).values) == 2
    status, printed, _ = cli("verify", write(STUDY), "--digits", "12")
    assert status == 0
    assert all(stage in printed for stage in ("vacations", "moves", "identities"))


@allow_warnings
@pytest.mark.parametrize("part", ["batches", "measures"])
def test_verify_sees_a_fault(monkeypatch, part):
    def spoilt(*arguments):
        return [c._replace(exactly=c.exactly * 1.0000001) for c in sound(*arguments)]

    sound = lowest_levels._customers  # noqa: SLF001
    if part == "batches":
        monkeypatch.setattr(lowest_levels, "_customers", spoilt)
    else:
        monkeypatch.setattr(LongRun, "_rest_of_vacation", R(1, 2))  # it is 2/3
    size = f"Discrete([1, {len(part)}])"  # a queue of its own, since formulas are cached
    ours = queue("Exponential(9)", LAM, vacation_time="Uniform(0, 2)", batch_size=size)
    expansion = spc.expand(ours.outputs(["mean_customers"]), {LAM: spc.Uniform(0.5, 1)}, degree=2)
    assert not spc.verify(expansion, 10).passed


def test_a_service_time_with_no_variance(cli, write):
    """The density is 2/x³, whose mean is 2 and whose transform is 2·E₃(s)."""
    outputs = queue(HEAVY, 0.25).outputs(["pi[0]", "pi[1]", "utilization", "mean_customers"])
    a0 = 2 * float(mpmath.expint(3, 0.25))
    with warned("mean_customers is infinite, because .* no finite variance"):
        assert np.array(outputs) == approx([0.5, (1 - a0) / a0 / 2, 0.5, math.inf], 1e-12)
    assert outputs["mean_customers"] == sp.oo
    waiting = queue(HEAVY, LAM).outputs({"Lq": "mean_customers - utilization", "W": "mean_sojourn"})
    assert list(waiting.values()) == [sp.oo, sp.oo]
    assert waiting.lambdify()({"lambda": 0}) == approx([0, 2], 1e-12)
    never_served = queue(HEAVY, 1, repair_rate=2, breakdown_probability=1)
    assert never_served.measures["mean_customers"] == 1
    away = queue(vacation_time=HEAVY).measures
    assert (away["mean_sojourn"], away["utilization"]) == (sp.oo, R(1, 2))
    path = write(STUDY.replace("Deterministic(0.25)", HEAVY).replace("(0.5, 1)", "(0.1, 0.2)"))
    assert json.loads(cli("derive", path, "--format", "json")[1])["outputs"]["L"] == "oo"
    with warned("infinite, and are left out of the outputs: mean_customers, mean_sojourn"):
        defaults = queue(HEAVY, LAM).default_outputs()
    assert defaults.names == ("pi[0]", "pi[1]", "throughput", "utilization", "downtime")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"capacity": 5, "vacation_time": "Exponential(1)"},
            'vacation_time needs capacity = "inf"',
        ),
        ({"capacity": "N", "batch_size": "Discrete([1, 2])"}, 'batch_size needs capacity = "inf"'),
        ({"batch_size": "Discrete([1, 1.5])"}, "whole number"),
        ({"batch_size": "Discrete([-1, 2])"}, "not negative"),
        ({"batch_size": "Deterministic(0)"}, "always 0"),
        ({"batch_size": "Exponential(1)"}, "law of whole numbers"),
        ({"batch_size": "Discrete([2, 3])"}, "unstable"),
        ({"vacation_time": "Normal(1, 1)"}, "vacation_time .* can be negative"),
        ({"vacation_time": "Density(x^(-2), x, 1, inf)"}, "a vacation time needs order 1"),
    ],
)
def test_refusals(keys, message):
    base = {"capacity": "inf", "arrival_rate": 1, "service_time": "Exponential(2)"}
    with refused(message):
        _ = spc.unreliable_mg1(**base | keys).measures
