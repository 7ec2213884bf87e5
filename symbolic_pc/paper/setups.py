"""The paper's studies as written, and the set-ups that reproduce its printed digits.

A *set-up* is a study changed in the way that the paper's own computation seems to have been. The
set-ups were inferred by fitting, and the authors have not confirmed them. They are built here from
the public interface, and are deliberately not options of the queues.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple, cast

import sympy as sp

from ..laws import Law, Normal, Uniform
from ..markov.chain import DTMC
from ..models.outputs import Outputs
from ..queues.mg1.queue import MG1Queue
from ..study import load_study

# The paper gives no degree for its four-input study; these reproduce it.
DEGREE = 4
NODES = 6
SOBOL_TABLES = {10: "first-order indices", 11: "second-order indices", 12: "total indices"}

AS_WRITTEN = "as written"
_FIRST_ROW = "first row"
_FASTER_SERVICE = "mu = 7.39"
DESCRIPTIONS = {
    _FIRST_ROW: (
        "the matrix's first row starts at a_1, not a_0, and theta = 0.5 + 0.288 e, not 0.5 + 0.28 e"
    ),
    _FASTER_SERVICE: "the mean service rate is 7.39, not 7.3",
}


class Setup(NamedTuple):
    """The first two arguments of `expand`."""

    outputs: Outputs
    inputs: Mapping[str, Law]


def setup_name(study: str, table: int) -> str:
    """The set-up that reproduces one of the paper's tables."""
    if study != "threshold":
        return _FIRST_ROW
    return _FASTER_SERVICE if table in SOBOL_TABLES else AS_WRITTEN


def build(study_name: str, setup: str) -> Setup:
    """A bundled study under the named set-up."""
    study = load_study(study_name)
    if setup == _FASTER_SERVICE:
        return Setup(study.outputs, {**study.inputs, "mu": Normal(7.39, 0.02)})
    if setup == _FIRST_ROW:
        queue = cast(MG1Queue, study.model)
        matrix = sp.Matrix(queue.matrix)
        shifted = [queue.arrivals(k) for k in range(1, matrix.cols)]
        matrix[0, :] = sp.Matrix([[*shifted, 1 - sum(shifted)]])
        return Setup(DTMC(matrix).stationary(), {"theta": Uniform(0.212, 0.788)})
    return Setup(study.outputs, study.inputs)
