"""The chains that the benchmarks use."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import gmpy2
import numpy as np
import sympy as sp

import symbolic_pc as spc

SYMBOLS = sp.symbols("lambda mu alpha beta", positive=True)


def threshold(capacity: int, rates: Any = SYMBOLS) -> Any:
    names = ("arrival_rate", "service_rate", "breakdown_rate", "repair_rate")
    return spc.threshold_recovery(
        capacity=capacity, threshold=3, **dict(zip(names, rates, strict=True))
    )


def threshold_by_cuts(capacity: int, *rates: float) -> np.ndarray:
    """π of `threshold` in 40 digits, from the flows between levels and through each down state."""
    with gmpy2.context(precision=133):
        arrival, service, breakdown, repair = map(gmpy2.mpfr, rates)
        weights, down = [up := gmpy2.mpfr(1)], 0
        for n in range(1, capacity + 1):
            up = arrival * (up + down) / service
            down = (breakdown * up + arrival * down) / (
                arrival * (n < capacity) + repair * (n >= 3)
            )
            weights += [up, down]
        total = sum(weights)
        return np.array([float(weight / total) for weight in weights])


def _constants(names: Any, rates: Any) -> str:
    values = [""] * len(names) if rates is None else [f" = {rate}" for rate in rates]
    return " ".join(f"const double {n}{value};" for n, value in zip(names, values, strict=True))


def threshold_in_prism(capacity: int, rates: Any = None) -> str:
    return f"""ctmc {_constants("lmab", rates)}
        module queue d : [0..1]; n : [0..{capacity}];
            [] n < {capacity} -> l : (n'=n+1);
            [] d = 0 & n > 0 -> m : (n'=n-1) + a : (d'=1);
            [] d = 1 & n >= 3 -> b : (d'=0);
        endmodule
        label "empty" = n = 0;"""


def two_queues(places: int) -> Any:
    def moves(state: tuple[int, int]) -> Iterator[Any]:
        first, second = state
        if first < places:
            yield (first + 1, second), SYMBOLS[0]
        if first and second < places:
            yield (first - 1, second + 1), SYMBOLS[1]
        if second:
            yield (first, second - 1), SYMBOLS[2]

    return spc.CTMC.explore((0, 0), moves)


def birth_death(ups: list[Any], downs: list[Any]) -> Any:
    moves = [(n, n + 1, rate) for n, rate in enumerate(ups)] + [
        (n + 1, n, rate) for n, rate in enumerate(downs)
    ]
    return spc.CTMC.from_transitions(moves)


def tandem_in_prism(c: int, rates: Any = None) -> str:
    """The network of Hermanns, Meyer-Kayser and Siegle, with the PRISM suite's rates."""
    return f"""ctmc {_constants(("arrival", "slow", "kappa"), rates)}
        module upstream first : [0..{c}]; phase : [1..2];
            [] first < {c} -> arrival : (first'=first+1);
            [] first > 0 & phase = 1 -> 0.2 : (phase'=2);
            [pass] first > 0 -> (phase = 1 ? 1.8 : slow) : (first'=first-1) & (phase'=1);
        endmodule
        module downstream second : [0..{c}];
            [pass] second < {c} -> (second'=second+1);
            [] second > 0 -> kappa : (second'=second-1);
        endmodule
        rewards "customers" true : first + second; endrewards"""


def tandem(c: int, arrival: Any = "arrival", slow: Any = "slow", kappa: Any = "kappa") -> Any:
    with as_file(tandem_in_prism(c)) as path:
        return spc.load_prism(path, {"arrival": arrival, "slow": slow, "kappa": kappa})


@contextmanager
def as_file(text: str) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "model.sm").write_text(text)
        yield str(Path(folder) / "model.sm")


def dense_solver(chain: Any) -> Any:
    """numpy.linalg.solve on a stack of matrices, for a generator that is linear in SYMBOLS."""
    size = len(chain.states)
    slopes = np.array(
        [np.array(chain.matrix.diff(symbol).T, dtype=float).ravel() for symbol in SYMBOLS]
    )

    def solve(points: np.ndarray) -> np.ndarray:
        systems = (points @ slopes).reshape(-1, size, size)
        systems[:, -1] = 1
        return np.linalg.solve(systems, np.eye(size)[-1])

    return solve
