"""What the package says of a study, when a user brings it as a file."""

import tempfile
import time
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

import symbolic_pc as spc

from .reference import MOMENTS, Statistics
from .studies import Study


@dataclass(frozen=True)
class Answer:
    """`faults` are exceptions, and warnings that are not the package's own."""

    statistics: Statistics | None
    warnings: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    evaluations: int = 0
    seconds: float = 0

    @property
    def doubts(self) -> list[str]:
        """The warnings of anything but a missing moment."""
        return [w for w in self.warnings if "does not exist" not in w and "do not exist" not in w]

    @property
    def reports_missing_moment(self) -> bool:
        return len(self.doubts) < len(self.warnings)


def load(study: Study) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "study.toml"
        path.write_text(study.text(), encoding="utf-8")
        return spc.load_study(path)


def _rows(tree: Any) -> np.ndarray:
    moments = (getattr(tree, name) for name in MOMENTS)
    return np.column_stack([*moments, tree.sobol.first, tree.sobol.total]).astype(float)


def ask(study: Study) -> Answer:
    statistics, faults, evaluations, start = None, [], 0, time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            expansion = load(study).expand()
            statistics = Statistics(_rows(expansion), _rows(expansion.errors))
            evaluations = expansion.evaluations
        except Exception as error:  # the judge decides whether a refusal is right
            faults.append(f"{type(error).__name__}: {error}")
    own = [str(w.message) for w in caught if issubclass(w.category, spc.SymbolicPCWarning)]
    faults += [f"RuntimeWarning: {w.message}" for w in caught if w.category is RuntimeWarning]
    own, faults = list(dict.fromkeys(own)), list(dict.fromkeys(faults))
    return Answer(statistics, own, faults, evaluations, time.process_time() - start)
