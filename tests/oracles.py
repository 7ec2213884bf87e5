"""Deliberately plain ways to the right answer, which share no code with the package."""

import json
from pathlib import Path

import mpmath
import pytest
import sympy as sp

import symbolic_pc as spc

ROOT = Path(__file__).parent.parent
STUDIES = ["mg1-erlang", "mg1-hyperexponential", "threshold"]
LAM, MU, ALPHA, BETA = sp.symbols("lambda mu alpha beta", positive=True)
ISHIGAMI = "sin(x1) + 7*sin(x2)^2 + 0.1*x3^4*sin(x1)"
ISHIGAMI_INPUTS = {f"x{i}": spc.Uniform(-sp.pi, sp.pi) for i in (1, 2, 3)}
SUDRET = "(3*x^2 + 1)*(3*y^2 + 1)*(3*z^2 + 1)/8"
SUDRET_INPUTS = {name: spc.Uniform(0, 1) for name in "xyz"}

allow_warnings = pytest.mark.filterwarnings("ignore::symbolic_pc.SymbolicPCWarning")
allow_underflow = pytest.mark.filterwarnings("ignore:.*is below 1e-308")


def approx(expected, rel=None, abs=0):
    """pytest's, without its default absolute tolerance, within which any two tiny numbers agree."""
    return pytest.approx(expected, rel=rel if rel is not None else 0 if abs else 1e-6, abs=abs)


def refused(message):
    return pytest.raises(spc.SymbolicPCError, match=message)


def warned(message):
    return pytest.warns(spc.SymbolicPCWarning, match=message)


def shared(name):
    """A file of the reference material that may lie beside the checkout."""
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"{name} is not available")
    return path


def reference(study):
    return json.loads((ROOT / "tests" / "data" / "paper-reference.json").read_text())[study]


def threshold_queue(capacity=5, threshold=3, rates=(LAM, MU, ALPHA, BETA)):
    names = ("arrival_rate", "service_rate", "breakdown_rate", "repair_rate")
    return spc.threshold_recovery(
        capacity=capacity, threshold=threshold, **dict(zip(names, rates, strict=True))
    )


def mg1(service, capacity=4, lam=1, repair=0.4, p=0.3, **options):
    return spc.unreliable_mg1(
        capacity=capacity,
        arrival_rate=lam,
        service_time=service,
        repair_rate=repair,
        breakdown_probability=p,
        **options,
    )


def birth_death(size, up, down):
    moves = [(n, n + 1, up) for n in range(size - 1)] + [(n + 1, n, down) for n in range(size - 1)]
    return spc.CTMC.from_transitions(moves)


def solve_dense(generator, digits=120):
    """π from mpmath's LU, with the last balance equation replaced by Σπ = 1."""
    with mpmath.workdps(digits):
        system = mpmath.matrix(sp.Matrix(generator).evalf(digits).tolist()).T
        size = system.rows
        system[size - 1, :] = mpmath.ones(1, size)
        return [float(x) for x in mpmath.lu_solve(system, mpmath.matrix([0] * (size - 1) + [1]))]


def agrees(value, true, digits, scale=None):
    with mpmath.workdps(digits + 30):
        true = mpmath.mpf(true.evalf(digits + 30) if isinstance(true, sp.Expr) else true)
        return abs(mpmath.mpf(value) - true) <= mpmath.mpf(10) ** (1 - digits) * abs(
            mpmath.mpf(scale or true)
        )


def read_formula(text):
    """A formula from the JSON output, with `lambda` renamed because Python reserves it."""
    names = {name: sp.Symbol(name) for name in ("beta", "gamma")}
    return sp.parse_expr(text.replace("lambda", "lam"), names)
