"""Threads must leave the process as they found it."""

import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import mpmath
import pytest
import sympy as sp
from oracles import agrees, approx, threshold_queue
from scipy.integrate import quad

import symbolic_pc as spc
from symbolic_pc.formulas.roots import SumOverRoots

Z = sp.Symbol("z")


def test_screening_in_threads_silences_no_later_warning():
    inside = threading.Barrier(2, timeout=20)
    first_is_done = threading.Event()
    inputs = {"x": spc.Uniform(0, 1), "y": spc.Uniform(0, 1)}

    def screen(is_first):
        """The first to begin is the first to end, which no stack of saved filters survives."""
        waits = []

        def model(x, y):
            while waits:
                waits.pop()()
            return 3 * x + y

        expansion = spc.expand(model, inputs, degree=1)
        waits += [inside.wait] if is_first else [lambda: first_is_done.wait(20), inside.wait]
        lost = spc.screen(expansion, 1).variance_lost[0]
        first_is_done.set()
        return lost, list(warnings.filters)

    spc.screen(spc.expand("x + y", inputs, degree=1), 1)  # an import may add a filter
    before = list(warnings.filters)
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(screen, [True, False]))
    assert results == [(approx(0.1), before)] * 2
    assert warnings.filters == before


@pytest.fixture
def eager_threads():
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    yield
    sys.setswitchinterval(interval)
    mpmath.mp.prec = 53


def test_importing_the_package_changes_nothing_in_sympy():
    program = """
import sys, sympy
def held():
    kinds = [sympy.Function, sympy.CRootOf, *sympy.Function.__subclasses__()]
    methods = {kind: vars(kind).get("_eval_evalf") for kind in kinds}
    return methods | vars(sys.modules["sympy.core.evalf"])
before = held()
from symbolic_pc import *
after = held()
assert all(after[name] is before[name] for name in before)
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_no_thread_can_spoil_our_numbers(eager_threads):
    law, stop = spc.Weibull(sp.Rational(7, 3), 1), threading.Event()
    expansion = spc.expand("gamma(7/3)*x", {"x": law}, degree=1)
    with mpmath.workdps(60):
        true = mpmath.gamma(mpmath.mpf(7) / 3) * mpmath.gamma(1 + mpmath.mpf(3) / 7)

    def meddle():
        while not stop.wait(1e-5):
            mpmath.mp.prec = 10

    with ThreadPoolExecutor(1) as pool:
        pool.submit(meddle)
        try:
            check = spc.verify(expansion, 30)
        finally:
            stop.set()
    assert agrees(check.reference.mean[0], true, 30)


def test_a_formula_in_roots_is_evaluated_rightly_in_threads(eager_threads):
    queue = threshold_queue("inf", 1, (2, sp.Rational(73, 10), 3, 4))
    (term, *_), levels = queue.general_term.values(), range(3, 27)
    cubic = SumOverRoots(Z**3 + Z + 3, Z, sp.Symbol("n") / (Z - 1))  # n·p'(1)/(−p(1)) = −4n/5

    def work(n):
        at = {sp.Symbol("n"): sp.Integer(n)}
        return [f.xreplace(at).evalf(150 if n % 2 else 15) for f in (term, cubic)]

    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(work, levels))
    assert mpmath.mp.prec == 53
    for n, (first, second) in zip(levels, together, strict=True):
        digits = 148 if n % 2 else 14
        assert agrees(first, queue.outputs({"p": f"pi[0,{n}]"})["p"], digits)
        assert agrees(second, sp.Rational(-4 * n, 5), digits)


def test_a_users_function_may_wait_for_a_thread_that_uses_sympy():
    def model(x):
        with ThreadPoolExecutor(1) as pool:
            pool.submit(sp.gamma(sp.Rational(1, 3)).evalf, 20).result(timeout=20)
        return x * x

    check = spc.verify(spc.expand(model, {"x": spc.Uniform(0, 1)}, degree=2), 10)
    assert agrees(check.reference.mean[0], sp.Rational(1, 3), 10)


def test_roots_do_not_rest_on_mpmaths_order_of_coefficients(monkeypatch):
    monkeypatch.setattr(mpmath.MPContext, "polyroots", None)
    mean = spc.exact_statistics("1/(x^3 + x + 3)", {"x": spc.Uniform(0, 1)}).mean[0]
    assert float(mean) == approx(quad(lambda x: 1 / (x**3 + x + 3), 0, 1)[0], 1e-14)


def test_the_packages_names_may_first_be_used_in_several_threads():
    program = """
import symbolic_pc as spc
from concurrent.futures import ThreadPoolExecutor
with ThreadPoolExecutor(4) as pool:
    list(pool.map(lambda name: getattr(spc, name), ["CTMC", "expand", "Normal", "verify"]))
"""
    subprocess.run([sys.executable, "-c", program], check=True)
