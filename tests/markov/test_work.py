"""The limit on the work of a closed form."""

import itertools
import time

import pytest
import sympy as sp
from oracles import LAM, MU, birth_death, mg1, refused, threshold_queue

import symbolic_pc as spc
from symbolic_pc.arithmetic import work_limit as budget
from symbolic_pc.core.work import DEFAULT_WORK
from symbolic_pc.markov.symbolic import closed_form


def is_derived(work):
    try:
        with spc.work_limit(work):
            threshold_queue(4, 2).stationary().polynomials()
    except spc.LimitError:
        return False
    return True


def test_a_small_budget_refuses_and_a_larger_one_gives_the_formula():
    pi = birth_death(6, LAM, MU).stationary()
    with spc.work_limit(5000), refused("limit of 5,000 units of work.*work_limit.*--max-work"):
        pi[0]
    with spc.work_limit(1e7):
        assert sp.cancel(pi[0] - 1 / sum((LAM / MU) ** n for n in range(6))) == 0


def test_the_limit_ends_with_its_block():
    assert not is_derived(1)
    assert birth_death(2, LAM, MU).stationary()[0] == MU / (LAM + MU)


def test_the_verdict_does_not_depend_on_the_clock(monkeypatch):
    limits = [4**power for power in range(6, 13)]
    verdicts = list(map(is_derived, limits))
    assert verdicts == sorted(verdicts)
    assert set(verdicts) == {False, True}
    hours = itertools.count(step=3600)
    with monkeypatch.context() as patch:
        for clock in ("thread_time", "process_time", "perf_counter", "monotonic", "time"):
            patch.setattr(time, clock, lambda: next(hours))
        assert list(map(is_derived, limits)) == verdicts


def test_long_coefficients_cost_more():
    with spc.work_limit(3e5):
        birth_death(30, 2, 3).stationary().polynomials()
        with refused("units of work"):
            birth_death(30, sp.Integer(2) ** 3000, sp.Integer(3) ** 2000).stationary().polynomials()


def test_the_limit_on_states_rises_with_the_work():
    pi = birth_death(1001, LAM, LAM).stationary()
    with refused("limit is 1,000 states.*work_limit"):
        pi[0]
    with spc.work_limit(2 * DEFAULT_WORK):
        assert pi[0] == sp.Rational(1, 1001)


def test_the_limit_on_a_queues_capacity_rises_with_the_work():
    queue = mg1(spc.Exponential(1), 61, lam=1, p=0)
    with refused("limit is capacity 60.*work_limit"):
        queue.stationary()[0]
    with spc.work_limit(2 * DEFAULT_WORK):
        assert queue.stationary()[0] == sp.Rational(1, 61)


def test_the_limit_on_a_formulas_length_rises_with_the_work(monkeypatch):
    monkeypatch.setattr(closed_form, "MAX_SYMPY_TERMS", 15)
    pi = birth_death(6, LAM, MU).stationary()
    with refused("7 terms.*limit is 5 .*work_limit"):
        pi[0]
    with spc.work_limit(2 * DEFAULT_WORK):
        assert sp.numer(pi[0]) == MU**5


def test_the_limit_on_memory_is_fixed(monkeypatch):
    monkeypatch.setattr(budget, "MAX_TERMS", 3)
    with spc.work_limit(100 * DEFAULT_WORK), refused("fixed limit of 3 terms"):
        birth_death(6, LAM, MU).stationary()[0]


@pytest.mark.parametrize("work", [0, -1, 2.5, "many", None])
def test_a_bad_limit_is_refused(work):
    with refused("limit on work must be a whole number"), spc.work_limit(work):
        pass


def test_a_limit_on_terms_says_how_to_raise_it(monkeypatch):
    monkeypatch.setattr("symbolic_pc.formulas.algebra._MAX_TERMS", 5)
    with refused("more than 5 terms .*--max-work"):
        threshold_queue("inf").measures["mean_customers"]
