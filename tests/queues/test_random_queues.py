"""Random level queues, against long finite chains that are built and solved here."""

import numpy as np
import pytest
import sympy as sp
from oracles import approx

import symbolic_pc as spc

LONG = 260
TEXTS = ["mean_customers", "mean_of(n^2)", "mean_of((-0.5)^n)", "throughput", "pi[1,0]", "some"]
SETS = {"some": "n > 3 and phase == 0"}


def random_rules(seed, most_phases=5, longest_step=3):
    """Rules with four-digit rates, under which every state is reached and the load is light."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(1, most_phases + 1))

    def rate(low, high):
        return float(f"{rng.uniform(low, high):.4g}")

    def ends():
        return dict(zip(("from", "to"), map(int, rng.integers(size, size=2)), strict=True))

    rules = [{"step": 1, "rate": rate(0.2, 0.6)}, {"step": -1, "rate": rate(4, 6)}]
    rules += [{"from": k, "to": (k + 1) % size, "rate": rate(0.5, 3)} for k in range(size)]
    for step in rng.integers(-longest_step, longest_step + 1, size=3).tolist():
        when = f"n {rng.choice(['<', '>'])} {rng.integers(1, 4)}" if rng.random() < 0.3 else "true"
        rules.append(
            {**ends(), "step": step, "rate": rate(0.1, 0.4 if step > 0 else 3), "when": when}
        )
    if rng.random() < 0.5:
        rules.append({**ends(), "to_level": int(rng.integers(3)), "rate": rate(0.1, 1)})
    return {"phases": range(size), "rules": rules}


def by_linear_algebra(phases, rules, capacity):
    """The outputs, from the balance equations of a generator that is written out in full."""
    size = len(phases)
    generator, falls = np.zeros(((capacity + 1) * size,) * 2), np.zeros((capacity + 1, size))
    for rule in rules:
        test, bound = [*rule.get("when", "true").split(), "", ""][1:3]
        for n, i in np.ndindex(falls.shape):
            after = rule.get("to_level", n + rule.get("step", 0))
            holds = not test or (n < int(bound) if test == "<" else n > int(bound))
            if holds and rule.get("from", i) == i and 0 <= after <= capacity:
                generator[n * size + i, after * size + rule.get("to", i)] += rule["rate"]
                falls[n, i] += rule["rate"] * max(n - after, 0)
    generator -= np.diag(generator.sum(axis=1))
    pi = np.append(1, np.linalg.solve(generator[1:, 1:].T, -generator[0, 1:]))
    pi = pi.reshape(falls.shape) / pi.sum()
    levels, n = pi.sum(axis=1), np.arange(capacity + 1)
    means = [levels @ weights for weights in (n, n**2, (-0.5) ** n)]
    return [*means, (pi * falls).sum(), pi[1, 0], pi[4:, 0].sum()], pi


def real_value(formula, **values):
    formula = formula.xreplace({s: sp.S(values[s.name]) for s in formula.free_symbols})
    assert complex(formula).imag == 0
    assert float(sp.N(formula, 30)) == approx(float(formula), 1e-14)
    return float(formula)


def seeds(quick, all_told):
    return [pytest.param(k, marks=[pytest.mark.slow] * (k >= quick)) for k in range(all_told)]


@pytest.mark.parametrize("seed", seeds(8, 30))
def test_an_infinite_queue_is_a_long_one(seed):
    model = random_rules(seed)
    queue = spc.level_queue(capacity="inf", **model)
    (true, pi), outputs = by_linear_algebra(**model, capacity=LONG), queue.outputs(TEXTS, SETS)
    assert np.array(outputs) == approx(true, 1e-11)
    assert list(map(real_value, outputs.values())) == approx(true, 1e-11)
    half = pi.sum(axis=1) @ 0.5 ** np.arange(LONG + 1)
    assert real_value(queue.generating_function, z=sp.S.Half) == approx(half, 1e-11)
    assert real_value(queue.general_term["pi[n,0]"], n=12) == approx(pi[12, 0], 1e-9)
    decay = np.array(queue.measures)[-1]
    assert real_value(queue.measures["decay_rate"]) == approx(decay, 1e-12)
    assert pi[201].sum() / pi[200].sum() == approx(decay, 2e-2)


@pytest.mark.parametrize("seed", seeds(4, 16))
def test_a_formula_in_the_capacity(seed):
    model = random_rules(seed, most_phases=2, longest_step=2)
    outputs = spc.level_queue(capacity="N", **model).outputs(TEXTS, SETS)
    true = by_linear_algebra(**model, capacity=17)[0]
    assert outputs.lambdify()(N=17) == approx(true, 1e-11)
    assert [real_value(formula, N=17) for formula in outputs.values()] == approx(true, 1e-11)
