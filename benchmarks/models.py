"""The chains that the benchmarks use."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import sympy as sp

import symbolic_pc as spc

SYMBOLS = sp.symbols("lambda mu alpha beta", positive=True)


def threshold(capacity: int, rates: Any = SYMBOLS) -> Any:
    names = ("arrival_rate", "service_rate", "breakdown_rate", "repair_rate")
    return spc.threshold_recovery(
        capacity=capacity, threshold=3, **dict(zip(names, rates, strict=True))
    )


def threshold_in_prism(capacity: int, rates: Any = None) -> str:
    values = [""] * 4 if rates is None else [f" = {rate}" for rate in rates]
    constants = " ".join(
        f"const double {name}{value};" for name, value in zip("lmab", values, strict=True)
    )
    return f"""ctmc {constants}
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


def tandem(c: int, arrival: Any = "arrival", slow: Any = "slow", kappa: Any = "kappa") -> Any:
    """The network of Hermanns, Meyer-Kayser and Siegle, with the PRISM suite's rates."""
    text = f"""ctmc const double arrival; const double slow; const double kappa;
        module network first : [0..{c}]; phase : [1..2]; second : [0..{c}];
            [] first < {c} -> arrival : (first'=first+1);
            [] first > 0 & phase = 1 -> 0.2 : (phase'=2);
            [] first > 0 & second < {c} -> (phase = 1 ? 1.8 : slow) :
                (first'=first-1) & (phase'=1) & (second'=second+1);
            [] second > 0 -> kappa : (second'=second-1);
        endmodule
        rewards "customers" true : first + second; endrewards"""
    with as_file(text) as path:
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
