"""References kept on disk, under a digest of the study and of the code that computes them."""

import ast
import functools
import hashlib
import inspect
from pathlib import Path

import numpy as np

from . import chains, design, laws, reference, rules, solvers, studies
from .reference import Statistics
from .studies import Study


@functools.cache
def _code() -> str:
    modules = (chains, design, laws, reference, rules, solvers, studies)
    return "".join(ast.dump(ast.parse(inspect.getsource(module))) for module in modules)


def cached_reference(study: Study, folder: Path | None) -> Statistics:
    if folder is None:
        return reference.reference(study)
    path = folder / f"{hashlib.sha256((_code() + study.text()).encode()).hexdigest()}.npy"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        np.save(unfinished := path.with_suffix(".part.npy"), reference.reference(study))
        unfinished.replace(path)
    return Statistics(*np.load(path))
