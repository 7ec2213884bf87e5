"""Large chains, many inputs, and more than one worker."""

import itertools
import json
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
import scipy.stats
import sympy as sp
from scipy.sparse.linalg import splu

import symbolic_pc as spc

from . import models
from .harness import best, duration, row, same, table, verdict


def report(work: str, measured: str, target: str, met: bool) -> None:
    row(work, measured, target, verdict(work, met))


def growth() -> None:
    """Building and expanding at two sizes. A quarter of slack allows for noise and caches."""
    service = spc.Hypoexponential(4, 2)
    chains: dict[str, tuple[Callable[[int], Any], int]] = {
        "Threshold queue, capacity": (lambda n: models.threshold(n, ("x", 7.3, 3, 4)), 1000),
        "M/G/1 queue, capacity": (
            lambda n: spc.unreliable_mg1(
                capacity=n,
                arrival_rate="x",
                service_time=service,
                repair_rate=1,
                breakdown_probability=0.1,
            ),
            1000,
        ),
        "Birth–death chain, states": (
            lambda n: models.birth_death(["x"] * (n - 1), [1.2] * (n - 1)),
            10_000,
        ),
    }
    for name, (build, size) in chains.items():
        sizes, inputs = (size // 4, size), {"x": spc.Uniform(1, 1.1)}
        times = [
            best(
                lambda n=n, b=build, i=inputs: spc.expand(b(n).stationary(), i, degree=4, nodes=6)
            )[0]
            for n in sizes
        ]
        entries = [build(n).matrix_view().move_count for n in sizes]
        slower, larger = times[1] / times[0], entries[1] / entries[0]
        measured = f"{duration(times[1])}; {slower:.1f}× the time for {larger:.1f}× the entries"
        report(
            f"{name} {sizes[0]:,} to {size:,}",
            measured,
            "time grows as the entries, within 25%",
            slower <= 1.25 * larger,
        )


def tandem() -> None:
    inputs = {
        "arrival": spc.Uniform(110, 138),
        "slow": spc.Uniform(1.8, 2.2),
        "kappa": spc.Uniform(3.6, 4.4),
    }
    chain, centre = models.tandem(31), {"arrival": 124, "slow": 2, "kappa": 4}
    first, _ = best(lambda: spc.expand(models.tandem(31).measures, inputs, degree=4, nodes=6), 3)
    ours, expansion = best(lambda: spc.expand(chain.measures, inputs, degree=4, nodes=6))

    pi, cells = chain.stationary().lambdify()(centre), chain.matrix.todok()
    free, pin = np.arange(len(pi)) != pi.argmax(), pi.argmax()
    customers, entries = (
        np.array([s[0] + s[2] for s in chain.states]),
        sp.lambdify(list(inputs), list(cells.values())),
    )
    rules, systems = [zip(*spc.gauss_rule(law, 6), strict=True) for law in inputs.values()], []
    for choice in itertools.product(*rules):
        nodes, weights = zip(*choice, strict=True)
        transposed = scipy.sparse.csr_array((entries(*nodes), np.array(list(cells)).T[::-1]))[free]
        systems.append(
            (transposed[:, free].tocsc(), -transposed[:, [pin]].toarray()[:, 0], np.prod(weights))
        )
    bare, solutions = best(
        lambda: [np.insert(splu(matrix).solve(right), pin, 1) for matrix, right, _ in systems]
    )
    same(
        expansion.mean,
        sum(w * (x @ customers) / x.sum() for x, (_, _, w) in zip(solutions, systems, strict=True)),
        1e-12,
    )
    measured = (
        f"{duration(ours)} ({duration(first)} with building); "
        f"bare `splu` {duration(bare)}: {ours / bare:.2f}×"
    )
    report(
        "Tandem, c = 31, three uncertain rates, 216 nodes", measured, "at most 2×", ours <= 2 * bare
    )

    true = spc.verify(spc.expand(chain.stationary(), centre), 20).reference.mean
    digits = -np.log10(max(float(abs(pi.min() / min(true) - 1)), 1e-16))
    report(
        "Its smallest probability",
        f"{pi.min():.3e}, right to {digits:.1f} digits",
        "10 digits",
        digits >= 10,
    )


def long_chain() -> None:
    """Close to a load of 1, the smallest probability that a double holds is at the far end."""
    capacity, arrivals, others = 50_000, (1, 2, 3, 4, 4.09375, 4.125, 4.1875, 5), (7.25, 3, 4)
    found = models.threshold(capacity, ("x", *others)).stationary().lambdify()(x=arrivals)
    worst = 0.0
    for arrival, pi in zip(arrivals, found, strict=True):
        true = models.threshold_by_cuts(capacity, arrival, *others)
        worst = max(worst, np.abs(pi[true > 1e-300] / true[true > 1e-300] - 1).max())
    report(
        "Threshold queue, capacity 50,000, 8 values of λ: every probability above 1e-300",
        f"right to {-np.log10(worst):.1f} digits",
        "12 digits",
        worst <= 1e-12,
    )


def refusals() -> None:
    def refuse(path: str) -> None:
        try:
            spc.load_prism(path)
        except spc.LimitError:
            return
        raise AssertionError("The model was not refused.")

    switch = "module m{0} b{0} : bool; [] true -> 1 : (b{0}'=!b{0}); endmodule "
    texts = {
        "the tandem network, c = 2,000": models.tandem_in_prism(2000),
        "the threshold queue, capacity 10⁹": models.threshold_in_prism(10**9),
        "24 independent switches": "ctmc " + "".join(map(switch.format, range(24))),
    }
    for name, text in texts.items():
        with models.as_file(text) as path:
            seconds, _ = best(lambda path=path: refuse(path), 2)
        report(f"Refusing, for its states, {name}", duration(seconds), "under 3 s", seconds < 3)


def in_fresh_process(code: str) -> tuple[float, float, Any]:
    """The time, the peak memory in GB, and the value of `result`."""
    peak = "int(open('/proc/self/status').read().partition('VmHWM:')[2].split()[0]) / 1e6"
    imports = "import json, symbolic_pc as spc\nfrom benchmarks import models"
    script = f"{imports}\n{code}\nprint(json.dumps([{peak}, result]))"
    start = time.perf_counter()
    memory, result = json.loads(
        subprocess.run([sys.executable, "-c", script], check=True, capture_output=True).stdout
    )
    return time.perf_counter() - start, memory, result


def memory() -> None:
    code = (
        "chain = models.tandem(255, 1020, 2, 4)\n"
        "result = [len(chain.states), chain.measures.lambdify()({})[0]]"
    )
    seconds, peak, (states, customers) = in_fresh_process(code)
    measured = f"{peak:.2f} GB, {duration(seconds)}; {customers:.6f} customers"
    report(
        f"Tandem, c = 255 ({states:,} states), built and solved", measured, "under 2 GB", peak < 2
    )
    for method in ("sparse", "regression"):
        seconds, peak, result = in_fresh_process(
            "inputs = {f'x{i}': spc.Uniform(0, 1) for i in range(30)}\n"
            f"e = spc.expand(lambda *x: sum(x) ** 2, inputs, degree=2, method='{method}')\n"
            "result = [e.mean[0], e.sobol.first[0].max() - e.sobol.first[0].min(), e.kurtosis[0]]"
        )
        same([227.5, 0], result[:2], 1e-12, 1e-12)
        report(
            f"30 inputs, degree 2, {method}, with kurtosis",
            f"{peak:.2f} GB, {duration(seconds)}",
            "under 1 GB",
            peak < 1,
        )


def twelve_rates() -> None:
    means = {f"up{n}": 1 for n in range(6)} | {f"down{n}": 1.25 for n in range(6)}
    inputs = {name: spc.Uniform(0.8 * mean, 1.2 * mean) for name, mean in means.items()}
    pi = models.birth_death(list(means)[:6], list(means)[6:]).stationary()
    expansion = spc.expand(pi, inputs, degree=3)
    function = pi.lambdify()
    laws = [scipy.stats.uniform(0.8 * mean, 0.4 * mean) for mean in means.values()]

    def sampled(size: int) -> np.ndarray:
        def model(x: np.ndarray) -> np.ndarray:
            return function(dict(zip(means, x, strict=True))).T

        return scipy.stats.sobol_indices(func=model, n=size, dists=laws, rng=0).total_order

    # The truth is a far finer expansion, confirmed by seven million samples.
    true = spc.expand(pi, inputs, degree=5).sobol.total
    same(true, sampled(2**19), 0, 5e-5)
    ours, theirs = (np.abs(total - true).max() for total in (expansion.sobol.total, sampled(512)))
    measured = f"error {ours:.1e} from {expansion.evaluations:,} evaluations; "
    measured += f"`scipy.stats.sobol_indices` {theirs:.1e} from {512 * 14:,}"
    report(
        "Total indices of 12 rates",
        measured,
        "1e-4 from under 5,000",
        ours <= 1e-4 and expansion.evaluations < 5000,
    )


def workers() -> None:
    command = [
        sys.executable,
        "-m",
        "symbolic_pc",
        "verify",
        "threshold",
        "--digits",
        "60",
        "--format",
        "json",
    ]
    (alone, one), (shared, two) = (
        best(
            lambda n=n: (
                subprocess.run(
                    [*command, "--workers", str(n)], check=True, capture_output=True
                ).stdout
            )
        )
        for n in (1, 2)
    )
    assert one == two

    def side_by_side(count: int) -> None:
        runs = [subprocess.Popen(command[:5], stdout=subprocess.DEVNULL) for _ in range(count)]
        assert {run.wait() for run in runs} == {0}

    # What the machine gives two processes that share nothing.
    single, double = (best(lambda n=n: side_by_side(n))[0] for n in (1, 2))
    measured = f"{duration(alone)} alone, {duration(shared)} with two: {alone / shared:.2f}×"
    measured += f"; two separate runs get {2 * single / double:.2f}×"
    report(
        "`verify threshold --digits 60` with two workers", measured, "1.6×", alone / shared >= 1.6
    )


def run() -> None:
    table("Scale", "Work", "Measured", "Target", "")
    for benchmark in (growth, tandem, long_chain, refusals, memory, twelve_rates, workers):
        benchmark()
