"""A study, and the random one that belongs to each seed."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.random import Generator

from . import chains
from .chains import Chain
from .laws import Law

Drawn = tuple[Chain, dict[str, float]]
"""A chain, and a typical value for each of its parameters."""


@dataclass(frozen=True)
class Study:
    chain: Chain
    outputs: Sequence[str]
    laws: dict[str, Law]
    fixed: dict[str, float] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)

    def moments(self, output: str) -> int:
        """How many of an output's first four moments exist."""
        poles = self.chain.outputs[output].poles
        return sum(
            all(k * poles.get(name, 0) < law.order_at_zero for name, law in self.laws.items())
            for k in range(1, 5)
        )

    def evaluate(self, inputs: Sequence[np.ndarray]) -> np.ndarray:
        """The outputs less their offsets, along a new first axis. The inputs broadcast."""
        values = self.chain.solve(self.fixed | dict(zip(self.laws, inputs, strict=True)))
        shape = np.broadcast_shapes(*(x.shape for x in inputs))
        return np.array([np.broadcast_to(values[name], shape) for name in self.outputs])

    def text(self) -> str:
        """As a study file."""
        tables = {
            "model": self.chain.model,
            "parameters": {name: str(law) for name, law in self.laws.items()} | self.fixed,
            "outputs": {name: self.chain.outputs[name].formula for name in self.outputs},
            "expansion": self.settings,
        }
        return "\n".join(
            f"[{title}]\n" + "".join(f"{key} = {json.dumps(v)}\n" for key, v in table.items())
            for title, table in tables.items()
            if table
        )


def rounded(value: float, digits: int = 3) -> float:
    return float(f"{value:.{digits}g}")


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def whole(rng: Generator, low: int, high: int) -> int:
    return int(rng.integers(low, high + 1))


def size(rng: Generator, low: int, high: int) -> int:
    return int(log_uniform(rng, low, high + 1))


def load(rng: Generator) -> float:
    """Light, rarely overloaded, or critical."""
    return float(rng.uniform(*[(0.2, 0.5), (0.5, 0.85), (0.9, 1.2)][rng.integers(3)]))


def draw_units(rng: Generator, inputs: int) -> Drawn:
    count = whole(rng, math.ceil(inputs / 2), max(2, math.ceil(inputs / 2)))
    typical = {}
    for i in range(count):
        typical[f"mu{i}"] = log_uniform(rng, 0.02, 2)
        typical[f"lam{i}"] = typical[f"mu{i}"] * log_uniform(rng, 1e-4, 0.3)
    return chains.units(count, whole(rng, 1, count)), typical


def draw_k_out_of_n(rng: Generator, inputs: int) -> Drawn:
    n, mu = size(rng, 2, 12), log_uniform(rng, 0.02, 2)
    chain = chains.k_out_of_n(whole(rng, 1, n - 1), n, whole(rng, 1, 2))
    return chain, {"lam": mu * log_uniform(rng, 1e-4, 0.1), "mu": mu}


def draw_queue(rng: Generator, inputs: int) -> Drawn:
    servers, mu = int(rng.choice([1, 1, 1, 2, 4])), log_uniform(rng, 0.1, 100)
    typical = {"lam": servers * mu * load(rng), "mu": mu}
    if inputs == 3:
        typical["theta"] = mu * log_uniform(rng, 0.02, 1)
        return chains.queue(servers, size(rng, servers + 1, 40), impatient=True), typical
    return chains.queue(servers, 199 if rng.random() < 0.15 else size(rng, 5, 199)), typical


def draw_threshold_queue(rng: Generator, inputs: int) -> Drawn:
    capacity = size(rng, 3, {1: 99, 2: 99, 3: 30, 4: 12}[inputs])
    mu = log_uniform(rng, 1, 20)
    beta = mu * log_uniform(rng, 0.05, 1)
    alpha = beta * log_uniform(rng, 0.01, 1)
    typical = {"lam": load(rng) * mu * beta / (alpha + beta), "mu": mu}
    chain = chains.threshold_queue(capacity, whole(rng, 1, min(capacity, 6)))
    return chain, typical | {"alpha": alpha, "beta": beta}


def draw_tandem(rng: Generator, inputs: int) -> Drawn:
    stations, most = (3, 2) if inputs == 4 else (2, 4 if inputs == 3 else 6)
    lam = log_uniform(rng, 0.1, 10)
    typical = {"lam": lam} | {f"mu{i}": lam / load(rng) for i in range(stations)}
    return chains.tandem([whole(rng, 1, most) for _ in range(stations)]), typical


def draw_sparse_generator(rng: Generator, inputs: int) -> Drawn:
    """A ring, which makes it irreducible, with chords. One parameter more than is uncertain."""
    states = size(rng, max(3, inputs), {1: 60, 2: 40, 3: 20, 4: 10, 5: 7, 6: 7}[inputs])
    ring = [(i, (i - 1) % states) for i in range(states)]
    others = [(i, j) for i in range(states) for j in range(states) if i != j and (i, j) not in ring]
    edges = ring + [others[i] for i in rng.choice(len(others), whole(rng, 2, states), False)]
    names = [f"r{i}" for i in range(inputs + 1)]
    moves = [
        (i, j, rounded(log_uniform(rng, 0.3, 3), 2), names[turn % len(names)])
        for (i, j), turn in zip(edges, rng.permutation(len(edges)), strict=True)
    ]
    reward = rng.permutation(states).tolist()
    chain = chains.sparse_generator(moves, reward, whole(rng, 0, states - 1))
    return chain, {name: log_uniform(rng, 0.01, 10) for name in names}


def draw_stages(rng: Generator, inputs: int) -> Drawn:
    count = whole(rng, inputs, 6)
    return chains.stages(count), {f"p{i}": 1 - log_uniform(rng, 0.01, 0.7) for i in range(count)}


def draw_slotted_queue(rng: Generator, inputs: int) -> Drawn:
    q = float(rng.uniform(0.2, 0.8))
    return chains.slotted_queue(size(rng, 2, 60)), {"p": q * load(rng), "q": q}


FAMILIES = (  # each with the most inputs that it takes, and how often it is drawn
    (draw_units, 6, 2),
    (draw_k_out_of_n, 2, 3),
    (draw_queue, 3, 5),
    (draw_threshold_queue, 4, 4),
    (draw_tandem, 4, 2),
    (draw_sparse_generator, 6, 2),
    (draw_stages, 6, 1),
    (draw_slotted_queue, 2, 1),
)
INPUT_SHARES = (0.2, 0.3, 0.17, 0.17, 0.08, 0.08)


def rate_law(rng: Generator, typical: float) -> Law:
    family = rng.choice(["Gamma", "LogNormal", "Uniform"], p=[0.6, 0.25, 0.15])
    if family == "Gamma":  # a count of events, with or without Jeffreys' half
        shape = round(2 * log_uniform(rng, 1, 100)) / 2
        return Law("Gamma", shape, rounded(shape / typical))
    if family == "LogNormal":  # up to an error factor of 10
        log_sd = rounded(log_uniform(rng, 0.1, 1.4), 2)
        return Law("LogNormal", round(math.log(typical), 2), log_sd)
    spread = rng.uniform(0.05, 0.9)
    return Law("Uniform", rounded(typical * (1 - spread)), rounded(typical * (1 + spread)))


def probability_law(rng: Generator, typical: float) -> Law:
    trials = size(rng, 3, 300)
    successes = round(typical * trials)
    prior = float(rng.choice([0.5, 1]))
    return Law("Beta", successes + prior, trials - successes + prior)


def draw_settings(rng: Generator, inputs: int) -> dict[str, Any]:
    kind = rng.choice(["default", "degree", "tolerance"], p=[0.5, 0.25, 0.25])
    if kind == "default":
        return {}
    if kind == "degree":
        settings: dict[str, Any] = {"degree": whole(rng, 2, 8 if inputs <= 3 else 4)}
    else:
        settings = {"tolerance": float(f"1e-{whole(rng, 2, 8 if inputs <= 3 else 4)}")}
    return settings | ({"basis": "log"} if rng.random() < 0.3 else {})


def draw(seed: int) -> Study:
    rng = np.random.default_rng(seed)
    inputs = 1 + int(rng.choice(len(INPUT_SHARES), p=INPUT_SHARES))
    families = [
        family for family, most, weight in FAMILIES if inputs <= most for _ in range(weight)
    ]
    chain, typical = families[rng.integers(len(families))](rng, inputs)
    uncertain = set(rng.choice(list(typical), inputs, replace=False))
    law = probability_law if chain.model["kind"] == "dtmc" else rate_law
    laws = {name: law(rng, value) for name, value in typical.items() if name in uncertain}
    fixed = {name: rounded(value) for name, value in typical.items() if name not in uncertain}
    outputs = rng.permutation(list(chain.outputs))[: whole(rng, 1, 3)].tolist()
    return Study(chain, outputs, laws, fixed, draw_settings(rng, inputs))
