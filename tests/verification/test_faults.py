"""Faults that are put into the source, each of which `verify` must catch."""

from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from oracles import allow_warnings, mg1, refused, threshold_queue

import symbolic_pc as spc
from symbolic_pc.formulas import compiling
from symbolic_pc.laws.base import Germ
from symbolic_pc.markov import absorption
from symbolic_pc.markov.outputs import writers
from symbolic_pc.markov.quantities import passage, transient
from symbolic_pc.markov.solvers import dispatch
from symbolic_pc.markov.symbolic import laplace_inversion as inversion
from symbolic_pc.queues import threshold
from symbolic_pc.queues.mg1 import queue as mg1_module
from symbolic_pc.queues.mg1.rates import RowGroup
from symbolic_pc.statistics.cubature import summary

RATE = {"x": spc.Uniform(1, 2)}
pytestmark = allow_warnings


def wrap(monkeypatch, owner, name, spoil):
    sound = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *a, **k: spoil(sound(*a, **k), *a))


def absorbing():
    moves = [(0, 1, "x"), (0, 2, 1), (2, 3, 1), (3, 2, 2)]
    return spc.expand(spc.CTMC.from_transitions(moves, initial=0).stationary(), RATE, degree=2)


def queue():
    return spc.expand(threshold_queue(3, 2, ("x", 7, 3, 4)).measures, RATE, degree=2)


def embedded():
    return spc.expand(mg1(spc.Erlang(2, 3), 3, lam="x").stationary(), RATE, degree=2)


def formula(text, law=RATE["x"], **settings):
    """The law is made afresh, since it keeps what it has worked out."""
    return lambda: spc.expand(text, {"x": type(law)(*law.arguments)}, **settings)


def halved_absorption(monkeypatch):
    wrap(monkeypatch, absorption, "absorption_weights", lambda w, *_: [w[0] / 2, *w[1:]])


def halved_probabilities(monkeypatch):
    wrap(monkeypatch, dispatch, "long_run", lambda pi, *_: pi / 2)


def wrong_repair_arrow(monkeypatch):
    def spoil(t, *_):
        return replace(t, targets=np.where(t.entries == 3, t.targets - 2, t.targets))

    wrap(monkeypatch, threshold, "_transitions", spoil)


def wrong_threshold(monkeypatch):
    sound = threshold._transitions  # noqa: SLF001
    monkeypatch.setattr(threshold, "_transitions", lambda n, k, table: sound(n, k + 1, table))


def wrong_tail(monkeypatch):
    def spoil(t, table, *_):
        is_tail = t.entries // (table.capacity + 1) == RowGroup.LAST
        return replace(t, entries=t.entries + is_tail)

    wrap(monkeypatch, mg1_module, "_transitions", spoil)


def wrong_sojourn(monkeypatch):
    def spoil(measures):
        return measures | {"mean_sojourn": measures["mean_customers"] / sp.Symbol("x")}

    wrap(monkeypatch, threshold, "queue_measures", spoil)


def wrong_closed_form(monkeypatch):
    wrap(monkeypatch, writers.ClosedFormWriter, "_weights", lambda g, *_: dict(list(g.items())[:2]))


def timed(output):
    def expand():
        moves = [(0, 1, "x"), (1, 0, 3), (1, 2, 1), (2, 0, 5)]
        chain = spc.CTMC.from_transitions(moves, initial=0)
        return spc.expand(chain.outputs([output]), RATE, degree=2)

    return expand


def halved_probabilities_but_one(monkeypatch):
    wrap(monkeypatch, dispatch, "solve", lambda pi, *_: np.vstack([pi[:-1] / 2, pi[-1:]]))


def slow_clock(monkeypatch):
    sound = transient.evolve
    monkeypatch.setattr(transient, "evolve", lambda p, v, t, c: sound(p, v, t * (1 - 1e-6), c))


def wrong_residues(monkeypatch):
    wrap(monkeypatch, inversion._Residues, "_kernel", lambda found, *_: 2 * found)  # noqa: SLF001


def weibull_scale_as_rate(monkeypatch):
    def spoil(found, law):
        return found[0], (float(law.shape), 0, 1 / float(law.scale))

    wrap(monkeypatch, spc.Weibull, "_in_scipy", spoil)


def weibull_density_with_a_rate(monkeypatch):
    sound = spc.Weibull.density_formula
    monkeypatch.setattr(
        spc.Weibull,
        "density_formula",
        lambda law, x: sound(spc.Weibull(law.shape, 1 / law.scale), x),
    )


def variance_for_sd(monkeypatch):
    germ = property(lambda law: Germ(spc.Normal(law.log_mean, law.log_sd**2), sp.S.Zero))
    monkeypatch.setattr(spc.LogNormal, "germ", germ)


def excess_kurtosis(monkeypatch):
    wrap(monkeypatch, summary, "_standardise", lambda m, *_: m - np.array([[0], [0], [0], [3]]))


def printed(printer):
    def erf_for_erfc(monkeypatch):
        def spoilt(self, e):
            return self._print(sp.erf(e.args[0]))

        monkeypatch.setattr(printer, "_print_erfc", spoilt, raising=False)

    return erf_for_erfc


def seven_digit_constants(monkeypatch):
    def spoil(text, printer, expr, *_):
        return f"({float(expr):.7g})" if getattr(expr, "is_number", False) else text

    wrap(monkeypatch, compiling._DoublePrinter, "_print", spoil)  # noqa: SLF001


@pytest.mark.parametrize(
    ("fault", "expand", "stage"),
    [
        (halved_absorption, absorbing, "stationary"),
        (halved_probabilities, absorbing, "stationary"),
        (wrong_repair_arrow, queue, "identities"),
        (wrong_threshold, queue, "identities"),
        (wrong_tail, embedded, "identities"),
        (wrong_sojourn, queue, "identities"),
        (wrong_closed_form, queue, "stationary"),
        (halved_probabilities_but_one, timed("mean_time_to(n == 2)"), "passage"),
        (slow_clock, timed("probability_by(n == 2, 1)"), "transient"),
        (wrong_residues, timed("probability_by(n == 2, 1)"), "transient"),
        (weibull_scale_as_rate, formula("x", spc.Weibull(3, 2), degree=2), "laws"),
        (weibull_density_with_a_rate, formula("x", spc.Weibull(3, 2), degree=2), "laws"),
        (variance_for_sd, formula("x", spc.LogNormal(0, 0.5), degree=4), "laws"),
        (excess_kurtosis, formula("exp(5*x)"), "moments"),
        (printed(compiling._DoublePrinter), formula("erfc(x)", degree=4), "formulas"),  # noqa: SLF001
        (printed(compiling._MpfrPrinter), formula("erfc(x)", degree=4), "formulas"),  # noqa: SLF001
        (seven_digit_constants, formula("exp(x/3)", degree=4), "formulas"),
    ],
    ids=lambda value: getattr(value, "__name__", None),
)
def test_a_fault_is_caught(fault, expand, stage, monkeypatch):
    assert spc.verify(expand(), 8).passed
    fault(monkeypatch)
    check = spc.verify(expand(), 8)
    assert stage in [s.name for s in check.stages if not s.passed] and not check.passed


def test_a_wrong_restart_chain_is_caught_though_both_routes_share_it(monkeypatch):
    def spoil(found, *_):
        return replace(found, graph=replace(found.graph, entries=found.graph.entries[::-1]))

    wrap(monkeypatch, passage, "restart_chain", spoil)
    with refused("own equations"):
        spc.verify(timed("mean_time_to(n == 2)")(), 8)
