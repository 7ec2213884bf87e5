import random
from collections import deque

import numpy as np
import pytest
import sympy as sp
from oracles import ALPHA, BETA, LAM, MU, approx, mg1, refused, threshold_queue, warned

import symbolic_pc as spc

NAMES = ["mean_customers", "blocking", "throughput", "mean_sojourn", "utilization", "downtime"]


def numbers(queue, values=None):
    return dict(zip(queue.measures, queue.measures.lambdify()(values or {}), strict=True))


def test_the_threshold_generator_is_the_papers():
    queue = threshold_queue(2, 2)
    assert queue.states == ((0, 0), (0, 1), (1, 1), (0, 2), (1, 2))
    assert queue.matrix == sp.Matrix(
        [
            [-LAM, LAM, 0, 0, 0],
            [MU, -LAM - MU - ALPHA, ALPHA, LAM, 0],
            [0, 0, -LAM, 0, LAM],
            [0, MU, 0, -MU - ALPHA, ALPHA],
            [0, 0, 0, BETA, -BETA],
        ]
    )
    with refused("must not exceed"):
        threshold_queue(2, 3)


@pytest.mark.parametrize("capacity", [1, 2, 5])
@pytest.mark.parametrize("kind", ["threshold", "leaves", "waits"])
def test_without_breakdowns_both_queues_are_mm1n(kind, capacity):
    if kind == "threshold":
        queue = threshold_queue(capacity, 1, (LAM, MU, 0, 1))
    else:
        queue = mg1(spc.Exponential(MU), capacity, LAM, p=0, on_breakdown=kind)
    weights = [(LAM / MU) ** n for n in range(capacity + 1)]
    p = [weight / sum(weights) for weight in weights]
    mean, admitted = sum(n * x for n, x in enumerate(p)), LAM * (1 - p[-1])
    for name, expected in zip(
        NAMES, (mean, p[-1], admitted, mean / admitted, 1 - p[0], 0), strict=True
    ):
        assert sp.cancel(queue.measures[name] - expected) == 0


def test_md1n_blocking_is_brun_and_garcias():
    queue = mg1(spc.Deterministic(1), 11, 0.8, p=0)
    assert float(queue.measures["blocking"].evalf(30)) == approx(0.002353368429, abs=1e-12)
    assert numbers(queue)["blocking"] == approx(0.002353368429, abs=1e-12)


def test_a_closed_form_that_cancels_is_still_evaluated():
    queue, inputs = mg1(spc.Deterministic(1), 11, LAM, p=0), {LAM: spc.Uniform(0.1, 0.11)}
    direct = spc.expand(queue.outputs(["blocking"]), inputs, degree=8)
    assert spc.expand(queue.measures["blocking"], inputs, degree=8).mean == approx(
        direct.mean, rel=1e-11
    )


def test_tiny_blocking_does_not_cancel():
    blocking = numbers(mg1(spc.Exponential(1), 20, 0.01, p=0))["blocking"]
    assert blocking == approx(9.9e-41, rel=1e-12)


def test_capacity_1000_is_the_pollaczek_khinchine_queue():
    queue = mg1(spc.Deterministic(1), 1000, 0.5, p=0)
    assert numbers(queue)["mean_customers"] == approx(0.5 + 0.25 / (2 * 0.5), rel=1e-12)


@pytest.mark.parametrize(
    "queue",
    [
        threshold_queue(3, 2),
        *(mg1(spc.Erlang(2, MU), 3, LAM, BETA, ALPHA, on_breakdown=f) for f in ("leaves", "waits")),
    ],
)
def test_flow_balance_and_littles_law_hold_identically(queue):
    point = {LAM: sp.Rational(3, 2), MU: 4, BETA: sp.Rational(5, 7)}
    m = {name: formula.xreplace(point) for name, formula in queue.measures.items()}
    assert sp.cancel(m["throughput"] - point[LAM] * (1 - m["blocking"])) == 0
    assert sp.cancel(m["mean_customers"] - m["throughput"] * m["mean_sojourn"]) == 0


class Tally:
    """Time averages and sojourn times along one simulated path."""

    def __init__(self, capacity):
        self.capacity, self.now, self.present = capacity, 0.0, deque()
        self.area = self.arrived = self.lost = self.left = self.stayed = 0
        self.time = {"idle": 0, "serving": 0, "broken": 0}

    def advance(self, to, activity):
        self.area += len(self.present) * (to - self.now)
        self.time[activity] += to - self.now
        self.now = to

    def arrive(self):
        self.arrived += 1
        if len(self.present) < self.capacity:
            self.present.append(self.now)
        else:
            self.lost += 1

    def depart(self):
        self.left += 1
        self.stayed += self.now - self.present.popleft()

    def measures(self):
        shares = [self.time[activity] / self.now for activity in ("serving", "broken")]
        return [
            self.area / self.now,
            self.lost / self.arrived,
            self.left / self.now,
            self.stayed / self.left,
            *shares,
        ]


def simulate_mg1(rng, waits):
    tally, arrival = Tally(4), rng.expovariate(1.1)
    for _ in range(15_000):
        broken = rng.random() < 0.3
        if not tally.present:
            tally.advance(arrival, "idle")
            tally.arrive()
            arrival += rng.expovariate(1.1)
        end, activity = (
            tally.now + (rng.expovariate(1.5) if broken else rng.lognormvariate(-0.7, 0.6)),
            ("serving", "broken")[broken],
        )
        while arrival < end:
            tally.advance(arrival, activity)
            tally.arrive()
            arrival += rng.expovariate(1.1)
        tally.advance(end, activity)
        if not (broken and waits):
            tally.depart()
    return tally.measures()


def simulate_threshold(rng):
    tally, down = Tally(5), False
    for _ in range(20_000):
        n = len(tally.present)
        rates = [2, 7.3 * (n > 0 and not down), 4 * (n >= 3) if down else 3 * (n > 0)]
        tally.advance(
            tally.now + rng.expovariate(sum(rates)),
            "broken" if down else "serving" if n else "idle",
        )
        (event,) = rng.choices(["arrive", "depart", "switch"], rates)
        if event == "switch":
            down = not down
        else:
            getattr(tally, event)()
    return tally.measures()


@pytest.mark.parametrize("kind", ["threshold", "leaves", "waits"])
def test_measures_match_a_simulation(kind):
    rng = random.Random(1)
    if kind == "threshold":
        queue, runs = (
            threshold_queue(rates=(2, 7.3, 3, 4)),
            [simulate_threshold(rng) for _ in range(16)],
        )
    else:
        queue = mg1(spc.LogNormal(-0.7, 0.6), 4, 1.1, 1.5, 0.3, on_breakdown=kind)
        runs = [simulate_mg1(rng, kind == "waits") for _ in range(16)]
    error = np.std(runs, axis=0, ddof=1) / 4
    assert (np.abs(list(numbers(queue).values()) - np.mean(runs, axis=0)) < 4 * error).all()
    assert (error < 0.02 * np.mean(runs, axis=0)).all()


def test_a_sojourn_without_arrivals_is_undefined():
    queue = mg1(spc.Exponential(1), lam=0)
    assert queue.measures["mean_sojourn"] is sp.nan
    with warned("mean_sojourn is undefined"):
        assert np.isnan(numbers(queue)["mean_sojourn"])
