"""Passage times and the state at a time, beside Storm and scipy."""

import itertools
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.linalg import expm
from scipy.sparse.linalg import expm_multiply, spsolve

import symbolic_pc as spc

from . import models, peers
from .harness import best, limited, row, same, table, verdict
from .precision import digits
from .speed import POINT, against, report

SUITE = Path(__file__).parents[2] / "shared" / "prism"
"""Files of the PRISM benchmark suite."""
STORM_LIMIT = 600
STORM_TOLERANCE = 2e-6
"""Twice its default precision."""


def parametric_mean_time(capacity: int) -> None:
    def ours() -> object:
        return models.threshold(capacity).outputs({"time": f"mean_time_to(n == {capacity})"})[
            "time"
        ]

    time, formula = best(ours, 15)
    value = formula.subs({symbol: POINT[symbol.name] for symbol in formula.free_symbols})
    point = dict(zip("lmab", POINT.values(), strict=True))
    text, query = models.threshold_in_prism(capacity), f"T=? [F n={capacity}]"
    storm = limited(lambda: best(lambda: peers.storm_closed_form(text, point, query)), STORM_LIMIT)
    if storm is not None:
        same(value, storm[1], 1e-14)
    work = f"Mean time to overflow as a formula, capacity {capacity}"
    report(work, "Storm", time, storm and storm[0], 100)


def transient_reward(time: float) -> None:
    chain, centres = models.tandem(15), {"arrival": 60, "slow": 2, "kappa": 4}
    axes = [spc.gauss_rule(spc.Uniform(0.8 * x, 1.2 * x), 6)[0] for x in centres.values()]
    nodes = np.array(list(itertools.product(*axes)))
    function = chain.outputs([f"reward_at(customers, {time})"]).lambdify()
    ours, values = best(lambda: function(dict(zip(centres, nodes.T, strict=True)))[:, 0], 3)

    symbols, size = [chain.symbols[name] for name in centres], len(chain.states)
    entries = chain.matrix.todok()
    places = tuple(np.array(list(entries)).T[::-1])
    parts = [[rate.diff(x) for rate in entries.values()] for x in symbols]
    parts.append([rate.subs(dict.fromkeys(symbols, 0)) for rate in entries.values()])
    slopes, states = np.array(parts, float), np.array(chain.states)
    start = np.eye(size)[chain.states.index(chain.initial)]

    def scipy() -> list[float]:
        matrices = (sparse.csr_array(([*x, 1] @ slopes * time, places)) for x in nodes)
        return [expm_multiply(q, start) @ (states[:, 0] + states[:, 2]) for q in matrices]

    theirs = against(scipy, lambda found: same(values, found, 1e-10), 2)
    report(f"Tandem, c = 15, customers at t = {time}, 216 nodes", "expm_multiply", ours, theirs, 1)


def small_probabilities() -> None:
    table("Digits on M/M/1/20, λ = 0.01", "Quantity", "Value", "Ours", "Storm", "scipy", "Verdict")
    text = (
        "ctmc module q n : [0..20]; [] n<20 -> 0.01 : (n'=n+1); [] n>0 -> 1 : (n'=n-1); endmodule"
    )
    with models.as_file(text) as path:
        chain = spc.load_prism(path)
    q = np.array(chain.matrix.tolist(), float)
    stopped = np.vstack([q[:-1], 0 * q[-1]])
    cases: dict[str, Callable[[], object]] = {
        "P=? [F<=10 n=20]": lambda: expm_multiply(10 * stopped.T, np.eye(21)[0])[-1],
        "P=? [F<=1 n=20]": lambda: expm_multiply(stopped.T, np.eye(21)[0])[-1],
        "P=? [F[100,100] n=20]": lambda: expm_multiply(100 * q.T, np.eye(21)[0])[-1],
        "P=? [F<=1000000000 n=20]": lambda: expm(1e9 * stopped)[0, -1],
        "T=? [F n=20]": lambda: spsolve(sparse.csc_array(-q[:-1, :-1]), np.ones(20))[0],
    }
    for query, scipy in cases.items():
        outputs = chain.outputs({"y": query})
        true = spc.verify(spc.expand(outputs, {}), 20).reference.mean
        storm = limited(lambda query=query: peers.storm_value(text, query), 20)  # type: ignore[misc]
        ours, *theirs = (digits(found, true) for found in (np.array(outputs), storm, scipy()))
        cells = ("no answer" if d is None else f"{d:.1f}" for d in (ours, *theirs))
        row(f"`{query}`", f"{float(true[0]):.1e}", *cells, verdict(query, (ours or 0) >= 12))


def suite() -> None:
    if not SUITE.exists():
        print(f"\nThe PRISM benchmark suite's files are not in {SUITE}.")
        return
    table("Properties", "Property", "Cases", "Largest difference from Storm", "Verdict")
    for file in sorted(SUITE.glob("*.csl")):
        family, name = file.stem.split("-")
        query = file.read_text().split('":')[1].strip().rstrip(";")
        sizes = [{"c": 5}, {"c": 15}] if family == "tandem" else [{}]
        times = [{"T": 0.2}, {"T": 10}] if "double T" in file.read_text() else [{}]
        differences = []
        for model, size, time in itertools.product(SUITE.glob(f"{family}*.sm"), sizes, times):
            ours = np.array(spc.load_prism(model, size | time, properties=file).outputs([name]))[0]
            text = model.read_text().replace("const int c;", f"const int c = {size.get('c')};")
            theirs = peers.storm_value(text, query.replace("=T", f"={time.get('T')}"))
            differences.append(abs(ours - theirs) / max(1, ours))
        worst = max(differences)
        row(file.stem, len(differences), f"{worst:.0e}", verdict(name, worst < STORM_TOLERANCE))


def run() -> None:
    table("Time", "Work", "Peer", "Ours", "Peer's", "Ratio", "Target", "")
    parametric_mean_time(10)
    for time in (0.2, 10):
        transient_reward(time)
    small_probabilities()
    suite()
