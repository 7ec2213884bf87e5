"""Families of chains, each written twice: as text for the package, and in numpy for the reference.

An output's `poles` give the power p with which it grows, as x^-p, when a parameter x alone goes to
zero. Every output here is also at most a polynomial times the product of the (1 + x^-p), so no
corner is worse than its edges: the k-th moment exists exactly when each E[x^-kp] does.
"""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from . import solvers
from .solvers import Rate

Values = Mapping[str, Rate]


@dataclass(frozen=True)
class Output:
    """The reference computes it less `offset`, so that a probability near 1 keeps its digits."""

    formula: str
    poles: Mapping[str, int] = field(default_factory=dict)
    offset: float = 0


@dataclass(frozen=True)
class Chain:
    """`model` is a study's [model] table, and `cost` the array operations that `solve` takes."""

    title: str
    states: int
    model: dict[str, Any]
    outputs: dict[str, Output]
    solve: Callable[[Values], Values]
    cost: int


def _table(kind: str, transitions: Sequence[tuple[int, int, str]]) -> dict[str, Any]:
    return {"kind": kind, "transitions": [list(move) for move in transitions]}


def _ladder(ups: Sequence[str], downs: Sequence[str]) -> list[tuple[int, int, str]]:
    return [(n, n + 1, rate) for n, rate in enumerate(ups)] + [
        (n + 1, n, rate) for n, rate in enumerate(downs)
    ]


def _reward(values: Sequence[float]) -> str:
    terms = (f"pi[{n}]" if v == 1 else f"{v:g}*pi[{n}]" for n, v in enumerate(values) if v)
    return f"({' + '.join(terms)})"


def units(count: int, needed: int) -> Chain:
    """Unlike units, each with its own repairer. Bit i of the state is set while unit i is down."""
    states = range(2**count)
    moves = [
        (s, s ^ 1 << i, f"mu{i}" if s >> i & 1 else f"lam{i}") for s in states for i in range(count)
    ]
    failed = [count - s.bit_count() < needed for s in states]

    def solve(x: Values) -> Values:
        pairs = [(x[f"mu{i}"], x[f"lam{i}"]) for i in range(count)]
        shares = [(mu / (lam + mu), lam / (lam + mu)) for mu, lam in pairs]
        down = sum(
            math.prod(shares[i][s >> i & 1] for i in range(count)) for s in states if failed[s]
        )
        repairs = sum(lam * up for (_, lam), (up, _) in zip(pairs, shares, strict=True))
        return {"availability": -down, "unavailability": down, "repairs": repairs}

    repairs = (f"mu{i}*{_reward([s >> i & 1 for s in states])}" for i in range(count))
    outputs = {
        "availability": Output(_reward([not f for f in failed]), offset=1),
        "unavailability": Output(_reward(failed)),
        "repairs": Output(" + ".join(repairs)),
    }
    title = f"{needed} of {count} unlike units"
    return Chain(title, len(states), _table("ctmc", moves), outputs, solve, 10 * count)


def k_out_of_n(k: int, n: int, crews: int) -> Chain:
    """Like units, of which none fails while the system is down. The state counts those failed."""
    last = n - k + 1
    ups, downs = [n - i for i in range(last)], [min(i + 1, crews) for i in range(last)]
    is_down = [0] * last + [1]

    def solve(x: Values) -> Values:
        ratio = x["lam"] / x["mu"]
        ratios = (up / down * ratio for up, down in zip(ups, downs, strict=True))
        down, failed = solvers.birth_death(ratios, [is_down, range(last + 1)])
        values = {"availability": -down, "unavailability": down, "failed": failed}
        return values | ({"cycle": 1 / (downs[-1] * x["mu"] * down)} if last <= 3 else {})

    outputs = {
        "availability": Output(f"1 - pi[{last}]", offset=1),
        "unavailability": Output(f"pi[{last}]"),
        "failed": Output(_reward(range(last + 1))),
    }
    if last <= 3:  # the time between outages; the square of a higher pole would overflow
        outputs["cycle"] = Output(f"1/({downs[-1]}*mu*pi[{last}])", {"lam": last, "mu": 1})
    moves = _ladder([f"{up}*lam" for up in ups], [f"{down}*mu" for down in downs])
    title = f"{k} out of {n}, {crews} crews"
    return Chain(title, last + 1, _table("ctmc", moves), outputs, solve, 12 * last)


def queue(servers: int, capacity: int, impatient: bool = False) -> Chain:
    """M/M/c/N. If impatient, each waiting customer leaves at rate theta."""
    lengths = range(capacity + 1)
    busy = [min(n, servers) for n in lengths]
    empty, full = [n == 0 for n in lengths], [n == capacity for n in lengths]
    geometric = servers == 1 and not impatient

    def solve(x: Values) -> Values:
        lam, mu = x["lam"], x["mu"]
        if geometric:
            idle, blocking, admitted, length = solvers.single_server(lam / mu, capacity)
            throughput = lam * admitted
        else:
            theta = x["theta"] if impatient else 0
            ratios = (lam / (busy[n] * mu + (n - busy[n]) * theta) for n in lengths[1:])
            idle, blocking, serving, length = solvers.birth_death(
                ratios, [empty, full, busy, lengths]
            )
            throughput = mu * serving
        values = {"idle": idle, "blocking": blocking, "length": length, "throughput": throughput}
        return values | {"sojourn": length / throughput}

    outputs = {
        "idle": Output("pi[0]"),
        "blocking": Output(f"pi[{capacity}]"),
        "length": Output(_reward(lengths)),
        "throughput": Output(f"mu*{_reward(busy)}"),
    }
    if not impatient:
        outputs["sojourn"] = Output(f"{_reward(lengths)}/(mu*{_reward(busy)})", {"mu": 1})
    downs = [
        f"{busy[n]}*mu" + (f" + {n - servers}*theta" if impatient and n > servers else "")
        for n in lengths[1:]
    ]
    title = f"M/M/{servers}/{capacity}" + " with impatience" * impatient
    model = _table("ctmc", _ladder(["lam"] * capacity, downs))
    cost = 20 + 12 * capacity.bit_length() if geometric else 17 * capacity
    return Chain(title, capacity + 1, model, outputs, solve, cost)


def threshold_queue(capacity: int, threshold: int) -> Chain:
    names = ("lam", "mu", "alpha", "beta")
    keys = ("arrival_rate", "service_rate", "breakdown_rate", "repair_rate")

    def solve(x: Values) -> Values:
        full, serving, broken, length = solvers.threshold_recovery(
            capacity, threshold, *(x[name] for name in names)
        )
        flow = x["mu"] * serving
        return {"lost": full, "broken": broken, "length": length, "flow": flow} | {
            "sojourn": length / flow
        }

    outputs = {
        "lost": Output("blocking"),
        "broken": Output("downtime"),
        "length": Output("mean_customers"),
        "flow": Output("throughput"),
        # Below the threshold, a customer at a broken server waits for the next arrival.
        "sojourn": Output("mean_sojourn", {"mu": 1, "beta": 1, "lam": int(threshold > 1)}),
    }
    model = {"kind": "threshold_recovery", "capacity": capacity, "threshold": threshold}
    model |= dict(zip(keys, names, strict=True))
    title = f"threshold queue, capacity {capacity}, threshold {threshold}"
    return Chain(title, 2 * capacity + 1, model, outputs, solve, 18 * capacity)


def _by_elimination(
    size: int, moves: Sequence[tuple[int, int, float, str]], rewards: Mapping[str, Sequence[float]]
) -> tuple[dict[str, Any], Callable[[Values], dict[str, Rate]]]:
    """The table and the mean rewards of a chain with moves (from, to, factor, parameter)."""

    def means(x: Values) -> dict[str, Rate]:
        pi = solvers.gth(size, {(i, j): factor * x[name] for i, j, factor, name in moves})
        return {
            name: sum(v * p for v, p in zip(reward, pi, strict=True) if v)
            for name, reward in rewards.items()
        }

    return _table("ctmc", [(i, j, f"{factor:g}*{name}") for i, j, factor, name in moves]), means


def tandem(places: Sequence[int]) -> Chain:
    """Stations in a row. One stops serving while the next is full."""
    states = list(itertools.product(*(range(p + 1) for p in places)))
    rates = ["lam", *(f"mu{i}" for i in range(len(places)))]
    moves = []
    for (source, state), (step, rate) in itertools.product(enumerate(states), enumerate(rates)):
        after = tuple(n + (i == step) - (i == step - 1) for i, n in enumerate(state))
        if after in states:
            moves.append((source, states.index(after), 1, rate))
    rewards = {
        "blocking": [state[0] == places[0] for state in states],
        "length": [sum(state) for state in states],
        "leaving": [state[-1] > 0 for state in states],
    }
    model, means = _by_elimination(len(states), moves, rewards)

    def solve(x: Values) -> Values:
        values = means(x)
        throughput = x[rates[-1]] * values["leaving"]
        return values | {"throughput": throughput, "sojourn": values["length"] / throughput}

    length, throughput = _reward(rewards["length"]), f"{rates[-1]}*{_reward(rewards['leaving'])}"
    outputs = {
        "blocking": Output(_reward(rewards["blocking"])),
        "length": Output(length),
        "throughput": Output(throughput),
        "sojourn": Output(f"{length}/({throughput})", dict.fromkeys(rates[1:], 1)),
    }
    cost = len(states) * (15 + len(states))
    return Chain(f"tandem with places {list(places)}", len(states), model, outputs, solve, cost)


def sparse_generator(
    moves: Sequence[tuple[int, int, float, str]], reward: Sequence[float], watched: int
) -> Chain:
    size = len(reward)
    rewards = {"probability": [n == watched for n in range(size)], "reward": reward}
    model, solve = _by_elimination(size, moves, rewards)
    outputs = {name: Output(_reward(values)) for name, values in rewards.items()}
    return Chain("sparse generator", size, model, outputs, solve, size * (12 + size))


def stages(count: int) -> Chain:
    """A DTMC: a job passes stage i with probability p_i, and otherwise starts again."""
    names = [f"p{i}" for i in range(count)]
    moves = [(i, i + 1, p) for i, p in enumerate(names)] + [(count, 0, "1")]
    moves += [(i, 0, f"1 - {p}") for i, p in enumerate(names)]

    def solve(x: Values) -> Values:
        reached, total = 1.0, 1.0
        for name in names:
            reached = reached * x[name]
            total = total + reached
        return {"starting": 1 / total, "finished": reached / total, "steps": total / reached}

    outputs = {
        "starting": Output("pi[0]"),
        "finished": Output(f"pi[{count}]"),
        "steps": Output(f"1/pi[{count}]", dict.fromkeys(names, 1)),
    }
    return Chain(f"{count} stages", count + 1, _table("dtmc", moves), outputs, solve, 10)


def slotted_queue(capacity: int) -> Chain:
    """A DTMC: in each slot a packet arrives with probability p, and one is sent with q."""
    lengths = range(capacity + 1)
    up, down = "p*(1 - q)", "q*(1 - p)"
    moves = _ladder(["p"] + [up] * (capacity - 1), [down] * capacity)
    moves += [(0, 0, "1 - p"), (capacity, capacity, f"1 - {down}")]
    moves += [(n, n, "p*q + (1 - p)*(1 - q)") for n in lengths[1:-1]]
    rewards = {
        "idle": [n == 0 for n in lengths],
        "full": [n == capacity for n in lengths],
        "length": lengths,
    }

    def solve(x: Values) -> Values:
        first = x["p"] / (x["q"] * (1 - x["p"]))
        ratios = [first] + [first * (1 - x["q"])] * (capacity - 1)
        return dict(zip(rewards, solvers.birth_death(ratios, list(rewards.values())), strict=True))

    outputs = {name: Output(_reward(values)) for name, values in rewards.items()}
    title = f"Geo/Geo/1/{capacity}"
    return Chain(title, capacity + 1, _table("dtmc", moves), outputs, solve, 10 * capacity)
