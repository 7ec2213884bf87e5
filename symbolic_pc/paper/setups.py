"""The paper's studies as written, and the set-ups that reproduce its printed digits.

The set-ups were inferred by fitting, and the authors have not confirmed them. They are built here from
the public interface, and are deliberately not options of the queues.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import sympy as sp

from ..laws import Normal, Uniform
from ..markov.chain import DTMC
from ..study import load_study

# The paper gives no degree for its four-input study; these reproduce it.
SETTINGS: dict[str, Any] = {"degree": 4, "nodes": 6}
SOBOL_TABLES = (10, 11, 12)

DESCRIPTIONS = {
    "first row": "the matrix's first row starts at a_1, not a_0, and theta = 0.5 + 0.288 e, not 0.5 + 0.28 e",
    "mu = 7.39": "the mean service rate is 7.39, not 7.3",
}


class Setup(NamedTuple):
    outputs: Any
    inputs: Mapping[str, Any]


def setup_name(study: str, table: int) -> str:
    return (
        "first row"
        if study != "threshold"
        else "mu = 7.39"
        if table in SOBOL_TABLES
        else "as written"
    )


def build(study_name: str, setup: str) -> Setup:
    study = load_study(study_name)
    if setup == "mu = 7.39":
        return Setup(study.outputs, {**study.inputs, "mu": Normal(7.39, 0.02)})
    if setup == "first row":
        queue: Any = study.model
        matrix = sp.Matrix(queue.matrix)
        shifted = [queue.arrivals(k) for k in range(1, matrix.cols)]
        matrix[0, :] = sp.Matrix([[*shifted, 1 - sum(shifted)]])
        return Setup(DTMC(matrix).stationary(), {"theta": Uniform(0.212, 0.788)})
    return Setup(study.outputs, study.inputs)
