"""Every command agrees with exact fractions, on random chains and level queues.

The rates are four-digit decimals of any size, and two of them are inputs whose values include 0,
so that a chain may fall apart at some of its inputs' values. The true answers come from sympy's
linear algebra on each chain in turn.
"""

import json
import random
from itertools import product

import pytest
import sympy as sp
from oracles import agrees, approx, read_formula

QUICK, ALL = 2, 12
SEEDS = [pytest.param(s, marks=[pytest.mark.slow] * (s >= QUICK)) for s in range(ALL)]


def decimal(rng):
    return f"{rng.randrange(1000, 10000) / 1000}e{rng.choice([-7, -2, -1, 0, 0, 0, 1])}"


def rate(rng):
    return rng.choice(["{}", "{}", "a", "b", "{}*a", "a + {}*b"]).format(decimal(rng))


def value_of(text, at):
    return sp.parse_expr(text, transformations="all").subs(at)


def long_run(moves, start):
    """The limit of e^(Qt) from a state. It is that of s(s − Q)⁻¹, so it projects on Q's kernel."""
    states = sorted({start, *(state for move in moves for state in move[:2])})
    generator = sp.zeros(len(states))
    for source, target, value in moves:
        generator[states.index(source), states.index(target)] += value
        generator[states.index(source), states.index(source)] -= value
    right, left = (sp.Matrix.hstack(*m.nullspace()) for m in (generator, generator.T))
    row = (right * (left.T * right).inv() * left.T).row(states.index(start))
    return dict(zip(states, row, strict=True))


def random_chain(rng):
    """A study's model and output, and the true output as a function of the inputs."""
    size = rng.randint(2, 5)
    pairs = [(i, i + 1) for i in range(size - 1)]
    pairs += [(i, j) for i in range(size) for j in range(size) if i != j and rng.random() < 0.35]
    moves = [(0, 1, "a + b"), *((i, j, rate(rng)) for i, j in pairs[1:])]
    model = f'kind = "ctmc"\ninitial = 0\ntransitions = {json.dumps(moves)}'

    def true(at):
        pi = long_run([(i, j, value_of(text, at)) for i, j, text in moves], 0)
        return sum((state + 1) * p for state, p in pi.items())

    return model, " + ".join(f"{k + 1}*pi[{k}]" for k in range(size)), true


def random_queue(rng, capacity):
    """Two phases. If it is infinite, each is a stable M/M/1 queue, and both have the same load."""
    arrivals = [rng.choice(["a", "a + b"]), rate(rng)]
    services = [rate(rng), decimal(rng)]
    load = sp.Rational(rng.randrange(1000, 9000), 10_000)
    if capacity == "inf":
        services[0] = f"{decimal(rng)} + a"
        arrivals = [f"{float(load)}*({service})" for service in services]
    rules = [(j, j, 1, text) for j, text in enumerate(arrivals)]
    rules += [(j, j, -1, text) for j, text in enumerate(services)]
    rules += [(0, 1, 0, rng.choice(["b", f"{decimal(rng)}*b"])), (1, 0, 0, rate(rng))]
    lines = ", ".join('{{from = {}, to = {}, step = {}, rate = "{}"}}'.format(*r) for r in rules)
    model = f'kind = "level_queue"\ncapacity = "{capacity}"\nphases = [0, 1]\nrules = [{lines}]'

    def true(at):
        if capacity == "inf":  # the level is then geometric, and independent of the phase
            switches = [(i, j, value_of(text, at)) for i, j, step, text in rules if not step]
            return load / (1 - load) + long_run(switches, 0)[0]
        top = at.get("N", capacity)
        moves = [
            ((n, i), (n + step, j), value_of(text, at))
            for n, (i, j, step, text) in product(range(top + 1), rules)
            if 0 <= n + step <= top
        ]
        return sum((n + (j == 0)) * p for (n, j), p in long_run(moves, (0, 0)).items())

    return model, "mean_customers + mean_of(phase == 0)", true


MODELS = {
    "chain": random_chain,
    "finite queue": lambda rng: random_queue(rng, rng.randint(1, 3)),
    "uncertain capacity": lambda rng: random_queue(rng, "N"),
    "infinite queue": lambda rng: random_queue(rng, "inf"),
}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", MODELS)
def test_every_command_agrees_with_exact_fractions(cli, write, kind, seed):
    rng = random.Random(f"{kind} {seed}")
    model, output, true = MODELS[kind](rng)
    values = {name: ["0", decimal(rng)] for name in "ab"}
    if kind == "uncertain capacity":
        values["N"] = ["1", "3"]
    laws = "\n".join(f'{name} = "Discrete([{", ".join(x)}])"' for name, x in values.items())
    study = write(f'[model]\n{model}\n[parameters]\n{laws}\n[outputs]\ny = "{output}"\n')

    def answer(command, *options):
        status, text, errors = cli(command, study, *options, "--format", "json")
        assert status == 0, errors
        return json.loads(text)

    points = [
        dict(zip(values, map(sp.Rational, x), strict=True)) for x in product(*values.values())
    ]
    results = [true(at) for at in points]
    mean = sum(results) / len(results)
    variance = sum((y - mean) ** 2 for y in results) / len(results)

    fast = answer("run")["outputs"]["y"]
    assert fast["mean"] == approx(float(mean), 1e-11)
    assert fast["sd"] == approx(float(variance) ** 0.5, 1e-9, abs=1e-13 * float(mean))

    checked = answer("verify", "--digits", 15)["outputs"]["y"]
    assert agrees(checked["mean"], mean, 15)
    assert agrees(checked["variance"], variance, 15, scale=variance or mean**2)

    fixed = ["--set", "N=3"] * ("N" in values)
    formula = read_formula(answer("derive", *fixed)["outputs"]["y"])
    assert sp.simplify(formula.subs(points[-1]) - results[-1]) == 0

    exact = answer("derive", "--statistics")["statistics"]["y"]
    assert (read_formula(exact["mean"]), read_formula(exact["variance"])) == (mean, variance)
