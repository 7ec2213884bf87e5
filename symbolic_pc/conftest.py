"""What the examples in docstrings may assume, as scipy's assume numpy: `spc`, `sp` and `np`."""

from pathlib import Path

import numpy as np
import pytest
import sympy as sp

import symbolic_pc as spc


@pytest.fixture(autouse=True)
def _example_surroundings(
    doctest_namespace: dict[str, object], tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    doctest_namespace.update(spc=spc, sp=sp, np=np)
    monkeypatch.chdir(tmp_path)  # some examples write files
    monkeypatch.setenv("MPLBACKEND", "Agg")
