"""The seams: a law, a queue, a quantity and an arithmetic, each added without touching the rest."""

import json
from dataclasses import dataclass, replace

import flint
import numpy as np
import pytest
import sympy as sp
from oracles import agrees, approx, refused

import symbolic_pc as spc
from symbolic_pc.arithmetic.kinds import DOUBLE, MPFR, Arithmetic
from symbolic_pc.arithmetic.precise import elementwise
from symbolic_pc.formulas.evaluation import Formulas
from symbolic_pc.formulas.points import Points
from symbolic_pc.laws import registry
from symbolic_pc.markov.quantities.quantity import LONG_RUN, Quantity
from symbolic_pc.markov.quantities.rewards import Reward
from symbolic_pc.markov.solvers import dispatch
from symbolic_pc.queues.registry import QUEUES, register_queue

x = sp.Symbol("x")


@pytest.fixture
def registries():
    before = [(table, dict(table)) for table in (registry.LAWS, QUEUES)]
    yield
    for table, entries in before:
        table.clear()
        table.update(entries)


def test_a_new_law_serves_everywhere(registries, cli, write, tmp_path):
    @registry.register
    class Ramp(spc.Law):
        fields = ("top",)

        def __init__(self, top):
            self._store(top)

        @property
        def support(self):
            return sp.S.Zero, self.top

        def kernel(self, x):
            return x

    study = spc.load_study(write('[parameters]\nx = "Ramp(3)"\n[outputs]\ny = "x"'))
    study.expand(degree=1).save(tmp_path / "e.json")
    loaded = spc.load_expansion(tmp_path / "e.json")
    assert (loaded.laws, loaded.mean, loaded.variance) == ((Ramp(3),), approx([2]), approx([0.5]))
    assert spc.exact_statistics("x", study.inputs).variance[0] == sp.S.Half
    assert spc.verify(study.expand(degree=1), 20).passed
    assert Ramp(3).quantile(0.25) == approx(1.5, rel=1e-13)


def test_a_new_queue_is_a_kind_of_study(registries, cli, write):
    @register_queue
    def erlang_loss(*, servers, load):
        moves = [(n, n + 1, load) for n in range(servers)]
        return spc.CTMC.from_transitions(moves + [(n, n - 1, n) for n in range(1, servers + 1)])

    path = write('[model]\nkind = "erlang_loss"\nservers = 2\nload = "a"\n[parameters]\na = 1')
    derived = json.loads(cli("derive", path, "--symbolic", "a", "--format", "json")[1])
    assert derived["outputs"]["pi[2]"] == "a**2/(a**2 + 2*a + 2)"
    assert cli("verify", path)[0] == 0


@dataclass(frozen=True)
class Odds(Quantity):
    """Each state's probability over the first state's."""

    name, reference_detail = "odds", "the odds against a separate solve"

    def check(self, graph):
        LONG_RUN.check(graph)

    def formula(self, algebra, weights):
        return algebra.long_run(algebra.graph, (), weights, per=0)

    def evaluate(self, batch):
        return batch[LONG_RUN] / batch[LONG_RUN][0]

    reference = evaluate  # the batch then takes π by its independent route


def test_a_new_quantity_is_derived_expanded_and_verified():
    chain = spc.CTMC([[-x, x], [2, -2]]).matrix_view()
    rewards = {"odds": replace(Reward.of([(1, 1)], "odds"), quantity=Odds())}
    chain = replace(chain, rewards=rewards, measures={"odds": sp.Symbol("odds")})
    outputs = spc.CTMC.from_definition(chain).outputs({"y": "odds + pi[0]"})
    assert sp.cancel(outputs["y"] - (x / 2 + 2 / (2 + x))) == 0
    check = spc.verify(spc.expand(outputs, {"x": spc.Uniform(0, 2)}, degree=6), 20)
    assert check.passed
    assert {"stationary", "odds"} <= {stage.name for stage in check.stages}
    assert agrees(check.reference.mean[0], sp.S.Half + sp.log(2), 20)


class Balls(Arithmetic):
    name, dtype, underflow, bits, epsilon = "BALL", object, 0, 53, 2.0**-52

    def number(self, value):
        return flint.arb(value)

    def exp(self, values):
        return elementwise(flint.arb.exp, values)

    def log(self, values):
        return elementwise(flint.arb.log, values)

    def log1p(self, values):
        return elementwise(flint.arb.log1p, values)

    def sqrt(self, values):
        return elementwise(flint.arb.sqrt, values)

    def is_finite(self, values):
        return elementwise(flint.arb.is_finite, values).astype(bool)


def test_state_reduction_runs_in_a_new_arithmetic():
    """On a cycle, π is proportional to the mean holding times."""
    graph = spc.CTMC.from_transitions([(0, 1, "a"), (1, 2, "b"), (2, 0, "c")]).matrix_view().graph
    rates = Balls().array([["1 +/- 1e-9"], [2], [3]])
    pi = dispatch.solve(graph, rates, Balls())[:, 0]
    for ball, times in zip(pi, (6, 3, 2), strict=True):
        assert ball.contains(flint.arb(times) / 11)
        assert 1e-11 < ball.rad() < 1e-7


def test_a_ball_never_passes_for_a_number():
    ball = flint.arb("1 +/- 0.5")
    for arithmetic in (DOUBLE, MPFR):
        with pytest.raises(TypeError, match="arb"):
            arithmetic.array([ball])
    with pytest.raises(TypeError, match="BALL"):
        Formulas([x + 1])(Points({"x": np.array([ball])}, 1, Balls()))
    with refused("must be a number"):
        spc.Exponential(ball)
