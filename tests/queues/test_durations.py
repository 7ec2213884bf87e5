"""Waiting times, sojourns, busy periods and times to a set, with their laws."""

import math
import pickle
import random

import numpy as np
import pytest
import sympy as sp
from oracles import agrees, approx, refused

import symbolic_pc as spc

R = sp.Rational
LAM, MU, S, T = sp.symbols("lambda mu s t")
MM1 = [{"step": 1, "rate": 1}, {"step": -1, "rate": 2}]
BREAKDOWNS = [
    {"step": 1, "rate": 1},
    {"from": "up", "step": -1, "rate": 3},
    {"from": "up", "to": "down", "rate": 1},
    {"from": "down", "to": "up", "rate": 2},
]


def values(queue, *texts, **point):
    return queue.outputs(texts).lambdify()(point)


def servers(count, capacity="inf", lam=2):
    rules = [{"step": 1, "rate": lam}, {"step": -1, "rate": f"min(n, {count})"}]
    return spc.level_queue(capacity=capacity, rules=rules, servers=count)


def threshold(capacity, level=3):
    rates = {"arrival_rate": 1, "service_rate": 3, "breakdown_rate": 1, "repair_rate": 2}
    return spc.threshold_recovery(capacity=capacity, threshold=level, **rates)


def test_the_sojourn_with_breakdowns():
    queue = spc.level_queue(capacity="inf", phases=["up", "down"], rules=BREAKDOWNS)
    found = values(queue, "cdf(sojourn, 1)", "quantile(sojourn, 0.95)")
    assert found == approx([0.54271476568519338205, 4.1708537401677320141], 1e-11)
    transform, cdf = queue.outputs(["transform(sojourn, s)", "cdf(sojourn, 1)"]).values()
    assert sp.cancel(transform - (S + 3) / (S**2 + 5 * S + 3)) == 0
    assert agrees(cdf.evalf(30), "0.54271476568519338205", 19)


def test_the_wait_for_three_servers():
    outputs = servers(3).outputs(
        ["quantile(waiting, 0.95)", "quantile(waiting, 0.5)", "tail(waiting, 70)"]
    )
    assert np.array(outputs) == approx([math.log(80 / 9), 0, 4 / 9 * math.exp(-70)], 1e-11)
    assert list(outputs.values()) == [sp.log(R(80, 9)), 0, R(4, 9) * sp.exp(-70)]


def test_the_busy_period():
    texts = "moment(busy_period, 1)", "moment(busy_period, 2)", "cdf(busy_period, 1)"
    assert values(spc.level_queue(capacity="inf", rules=MM1), *texts) == approx(
        [1, 4, 0.732409252482148], 1e-11
    )
    queue = spc.level_queue(
        capacity="inf", rules=[{"step": 1, "rate": LAM}, {"step": -1, "rate": MU}]
    )
    assert sp.cancel(queue.outputs(texts[1:2])[texts[1]] - 2 * MU / (MU - LAM) ** 3) == 0
    assert (
        servers(2, lam=1).outputs(texts[:1])[texts[0]] == 2
    )  # the queue is empty a third of the time


@pytest.mark.parametrize("capacity", [6, "inf"])
def test_later_arrivals_shorten_a_stay_in_the_threshold_queue(capacity):
    texts = ["moment(sojourn, 1)", "mean_sojourn", "moment(sojourn, 2)", "mean_of(n*(n - 1))"]
    outputs = threshold(capacity).outputs(texts)
    mean, by_little, square, pairs = outputs.values()
    assert mean == by_little and square != pairs  # as the distributional form of Little's law has
    assert np.array(outputs)[2] == approx(float(square), 1e-11)


def test_the_time_to_a_set():
    """Two stages of rate 2, and in a DTMC the second success at a chance of 1/2."""
    stages = spc.CTMC.from_transitions([(0, 1, 2), (1, 2, 2)], initial=0)
    texts = [
        "moment(time_to(n == 2), 3)",
        "transform(time_to(n == 2), 1)",
        "tail(time_to(n == 2, start=n == 1), 40)",
    ]
    assert list(stages.outputs(texts).values()) == [3, R(4, 9), sp.exp(-80)]
    (time,) = values(stages, "quantile(time_to(n == 2), 1 - 1e-12)")
    assert (1 + 2 * time) * math.exp(-2 * time) == approx(1e-12, 1e-12)
    steps = spc.DTMC([[0.5, 0.5, 0], [0, 0.5, 0.5], [0, 0, 1]], initial=0)
    texts = [
        f"{f}(time_to(n == 2), {x})"
        for f, x in [
            ("moment", 2),
            ("moment", 3),
            ("transform", "log(2)"),
            ("quantile", 0.5),
            ("quantile", 0.51),
        ]
    ]
    assert values(steps, *texts) == approx([20, 124, 1 / 9, 3, 4], 1e-13)


def test_the_time_to_a_set_in_an_infinite_queue():
    queue = spc.level_queue(capacity="inf", rules=MM1)
    assert values(
        queue, "mean_time_to(n == 3)", "moment(time_to(n == 0, start=n == 50), 1)"
    ) == approx([11, 50], 1e-11)


def test_a_time_that_may_never_end():
    chain = spc.CTMC.from_transitions([(0, 1, 1), (0, 2, 1)], initial=0)
    texts = "quantile(time_to(n == 1), 0.25)", "tail(time_to(n == 1), inf)"
    assert values(chain, *texts) == approx([math.log(2) / 2, 0.5], 1e-13)
    with pytest.warns(spc.SymbolicPCWarning, match="infinite"):
        assert values(chain, "quantile(time_to(n == 1), 0.5)") == [math.inf]


def random_queue(seed):
    """Two servers in two phases, with arrivals in ones and twos that may change the phase."""
    rng = random.Random(seed)

    def rate(low, high):
        return round(rng.uniform(low, high), 3)

    rules = [
        {"from": j, "to": 1 - j, "rate": rate(0.5, 2), "when": f"n >= {rng.randrange(3)}"}
        for j in (0, 1)
    ]
    rules += [
        {"from": j, "to": rng.randrange(2), "step": j + 1, "rate": rate(0.2, 0.6)} for j in (0, 1)
    ]
    count = 1 + seed % 2
    rules += [{"from": j, "step": -1, "rate": f"min(n, {count})*{rate(2, 3)}"} for j in (0, 1)]
    return {"phases": [0, 1], "rules": rules, "servers": count}


@pytest.mark.parametrize("capacity", [5, "inf"])
@pytest.mark.parametrize("seed", range(4))
def test_the_means_obey_littles_law(seed, capacity):
    model = random_queue(seed)
    queue, count = spc.level_queue(capacity=capacity, **model), model["servers"]
    means = values(queue, "moment(sojourn, 1)", "moment(waiting, 1)")
    assert means == approx(
        values(queue, "mean_sojourn", f"mean_of(max(n - {count}, 0))/throughput"), 1e-11
    )
    starts = [rule for rule in model["rules"] if rule.get("step", 0) > 0]
    rate = " + ".join(f"{r['rate']}*mean_of(n == 0 and phase == {r['from']})" for r in starts)
    assert values(queue, "moment(busy_period, 1)") == approx(
        values(queue, f"mean_of(n > 0)/({rate})"), 1e-11
    )


def simulate(moves, count, capacity, customers):
    """Each customer's wait and sojourn. `moves` gives each move's rate, step and new phase."""
    rng, line, phase, now, found = random.Random(1), [], 0, 0.0, []
    while len(found) < customers:
        own = [move for move in moves(len(line), phase) if 0 <= len(line) + move[1] <= capacity]
        rates = [move[0] for move in own]
        now += rng.expovariate(sum(rates))
        ((_, step, phase),) = rng.choices(own, rates)
        line += [[now, None] for _ in range(step)]
        if step < 0:
            came, began = line.pop(rng.randrange(min(len(line), count)))
            found.append((began - came, now - came))
        for customer in line[:count]:
            customer[1] = now if customer[1] is None else customer[1]
    return np.array(found)


def threshold_moves(n, down):
    return [(1, 1, down), (2 * (n >= 3), 0, 0)] if down else [(1, 1, 0), (3, -1, 0), (n > 0, 0, 1)]


def shared_moves(n, phase):
    """Two servers, of which one may be away, and arrivals in pairs."""
    return [(0.4, 2, phase), (min(n, 2 - phase), -1, phase), (0.5, 0, 1 - phase)]


SHARED = [{"step": 2, "rate": 0.4}, {"step": -1, "rate": "min(n, 2 - phase)"}]
SHARED += [{"from": j, "to": 1 - j, "rate": 0.5} for j in (0, 1)]


@pytest.mark.parametrize("capacity", [5, math.inf])
@pytest.mark.parametrize("kind", ["threshold", "shared"])
def test_the_laws_agree_with_a_simulation(kind, capacity):
    if kind == "threshold":
        queue, times = threshold(capacity), simulate(threshold_moves, 1, capacity, 100_000)
    else:
        queue = spc.level_queue(capacity=capacity, phases=[0, 1], rules=SHARED, servers=2)
        times = simulate(shared_moves, 2, capacity, 100_000)
    texts = [f"tail({name}, {t})" for t in (0.5, 3) for name in ("waiting", "sojourn")]
    batches = np.hstack([times > 0.5, times > 3]).reshape(25, -1, 4).mean(axis=1)
    errors = batches.std(axis=0, ddof=1) / 5
    assert (abs(values(queue, *texts) - batches.mean(axis=0)) < 4 * errors).all()
    assert errors.max() < 0.006


def test_a_service_level_under_uncertain_rates():
    """In M/M/1 the sojourn is exponential, with the rate μ − λ."""
    queue = spc.level_queue(capacity="inf", rules=[{"step": 1, "rate": LAM}, MM1[1]])
    outputs = pickle.loads(
        pickle.dumps(queue.outputs(["tail(sojourn, 1)", "quantile(sojourn, 0.5)"]))
    )
    expansion = spc.expand(outputs, {LAM: spc.Uniform(0, 1)})
    assert expansion.mean == approx([math.exp(-1) - math.exp(-2), math.log(2) ** 2], 1e-10)


def test_verify_takes_another_route_to_each_function():
    queue = spc.level_queue(capacity=2, rules=[{"step": 1, "rate": LAM}, MM1[1]])
    outputs = queue.outputs(
        ["tail(waiting, 1)", "quantile(sojourn, 0.9)", "transform(busy_period, 1)"]
    )
    check = spc.verify(spc.expand(outputs, {LAM: spc.Discrete([1, 2])}), 20)
    assert check.passed and {"transient", "quantile", "passage"} <= {x.name for x in check.stages}
    assert agrees(check.reference.mean[0], (R(1, 3) + R(1, 2)) / 2 * sp.exp(-2), 20)


def test_a_mean_wait_is_proved():
    queue = spc.level_queue(capacity=2, rules=[{"step": 1, "rate": LAM}, MM1[1]])
    check = spc.verify(
        spc.expand(queue.outputs(["moment(waiting, 1)"]), {LAM: "Uniform(1, 2)"}), 12
    )
    assert check.proved and agrees(check.reference.mean[0], R(1, 2) - sp.log(R(4, 3)), 12)


def test_an_uncertain_number_of_servers():
    found = values(servers("c"), "tail(waiting, 1)", c=[3, 4])[:, 0]
    assert found == approx([4 / 9 * math.exp(-1), 4 / 23 * math.exp(-2)], 1e-11)


@pytest.mark.parametrize(
    ("rule", "text", "message"),
    [
        ({"step": -1, "rate": "min(n, 2)*3"}, "cdf(waiting, 1)", "who leaves.*servers = 1"),
        ({"step": -1, "rate": "n"}, "cdf(sojourn, 1)", "who leaves"),
        ({"to_level": 0, "rate": 1}, "cdf(sojourn, 1)", "who leaves"),
        (MM1[1], "cdf(wait, 1)", "where T is one of waiting"),
        (MM1[1], "time_to(n == 2)", "is a random time"),
        (MM1[1], "moment(sojourn, 1.5)", "whole number"),
        (MM1[1], "quantile(sojourn, 1)", "chance of a quantile"),
        (MM1[1], "transform(sojourn, -1)", "must not be negative"),
        (MM1[1], "cdf(sojourn, mean_customers)", "parameters alone"),
    ],
)
@pytest.mark.parametrize("capacity", [4, "inf"])
def test_refusals(capacity, rule, text, message):
    with refused(message):
        spc.level_queue(capacity=capacity, rules=[MM1[0], rule]).outputs([text])


def test_only_a_queue_has_a_wait():
    with refused("only a queue has a waiting"):
        spc.CTMC([[-1, 1], [1, -1]]).outputs(["cdf(waiting, 1)"])


def single(lam, mu):
    return spc.level_queue(
        capacity="inf", rules=[{"step": 1, "rate": lam}, {"step": -1, "rate": mu}]
    )


@pytest.mark.parametrize(("lam", "time"), [(0.3, 850), (0.5, 1100)])
def test_a_far_tail_that_underflows_in_a_short_queue(lam, time):
    found = values(single(lam, 1), f"tail(sojourn, {time})")
    assert found == approx([math.exp((lam - 1) * time)], 1e-10)


def test_formulas_at_the_ends_of_an_argument():
    texts = ["tail(waiting, 0)", "transform(waiting, inf)", "transform(busy_period, 0)"]
    found = single(1, "mu").outputs(texts).values()
    assert [x.subs(MU, 3) for x in found] == [R(1, 3), R(2, 3), 1]
    race = spc.CTMC.from_transitions([(0, 1, 1), (0, 2, "mu")], initial=0)
    assert race.outputs({"x": "transform(time_to(n == 1), 0)"})["x"] == 1 / (MU + 1)


def test_a_quantile_whose_chance_is_met_exactly():
    median = "quantile(time_to(n == 1), 1/2)"
    assert values(spc.DTMC([[0, 0.5, 0.5], [0, 1, 0], [0, 0, 1]], initial=0), median) == [1]
    with pytest.warns(spc.SymbolicPCWarning, match="infinite"):  # this one only tends to 1/2
        lingering = spc.DTMC([[0.5, 0.25, 0.25], [0, 1, 0], [0, 0, 1]], initial=0)
        assert values(lingering, median) == [math.inf]
    started = spc.CTMC.from_transitions([(0, 1, 1), (0, 2, 1)], initial={1: 0.5, 2: 0.5})
    assert values(started, median) == [0]
    assert values(single(0.9, 1), "quantile(waiting, 1/10)") == [0]
    geometric = spc.DTMC([["1 - a", "a"], [0, 1]], initial=0)
    texts = [f"quantile(time_to(n == 1), 1 - (9/10)**{k})" for k in (134, 1000)]
    assert list(values(geometric, *texts, a=0.1)) == [134, 1000]


def test_the_busy_period_of_a_queue_that_cannot_grow():
    rules = [{"step": 1, "rate": 1, "when": "n < 4"}, {"step": -1, "rate": 2}]
    queue = spc.level_queue(capacity="inf", rules=rules)
    assert queue.outputs({"x": "moment(busy_period, 1)"})["x"] == sum(
        R(1, 2**n) for n in (1, 2, 3, 4)
    )


def test_the_wait_with_erlang_arrivals():
    rules = [
        {"from": "a", "to": "b", "rate": 2},
        {"from": "b", "to": "a", "step": 1, "rate": 2},
        {"step": -1, "rate": 3},
    ]
    queue = spc.level_queue(capacity="inf", phases=["a", "b"], rules=rules)
    sigma = (7 - sp.sqrt(33)) / 6  # the root in (0, 1) of σ = (2/(2 + 3(1 − σ)))²
    found = queue.outputs({"x": "tail(waiting, t)"})["x"]
    assert float(found.subs(T, 2)) == approx(float(sigma * sp.exp(-6 * (1 - sigma))), 1e-13)


@pytest.mark.parametrize("batch", [False, True])
@pytest.mark.parametrize("vacation", [False, True])
def test_the_wait_in_the_mg1_queue_has_the_pollaczek_khinchine_transform(batch, vacation):
    queue = spc.unreliable_mg1(
        capacity="inf",
        arrival_rate=R(1, 2),
        service_time="Gamma(2, 4)",
        batch_size="Discrete([1, 2])" if batch else None,
        vacation_time="Gamma(2, 3)" if vacation else None,
    )
    service = R(4, 5) ** 2  # every transform is at s = 1
    whole, size = ((service + service**2) / 2, R(3, 2)) if batch else (service, 1)
    true = (1 - size * R(1, 4)) / (1 - (1 - whole) / 2) * (1 - whole) / (size * (1 - service))
    true *= (1 - R(3, 4) ** 2) / R(2, 3) if vacation else 1
    outputs = queue.outputs(["transform(waiting, 1)", "transform(sojourn, 1)"])
    assert list(outputs.values()) == [true, true * service]
    assert outputs.lambdify()({}) == approx([float(true), float(true * service)], 1e-12)


def test_a_wait_needs_a_phase_type_service_time():
    queue = spc.unreliable_mg1(capacity="inf", arrival_rate=0.5, service_time="Deterministic(1)")
    with pytest.raises(spc.InputError, match="exponential phases"):
        queue.outputs(["cdf(waiting, 1)"])


def test_the_budget_of_a_check_falls_with_the_load(monkeypatch):
    budgets = []

    def stop(**fields):
        budgets.append(fields["budget"])
        raise StopIteration

    monkeypatch.setattr("symbolic_pc.verification.check.reference.Reference", stop)
    outputs = single("lam", 1).outputs(["moment(waiting, 1)"])
    for law in (spc.Uniform(0.1, 0.2), spc.Uniform(0.7, 0.8)):
        with pytest.raises(StopIteration):
            spc.verify(spc.expand(outputs, {"lam": law}, degree=2))
    assert budgets[1] < budgets[0] / 2  # the cut is several times as high
