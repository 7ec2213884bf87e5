"""How long `verify` takes to prove or check the true values, from the command line."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from fractions import Fraction
from pathlib import Path
from typing import Any

from .harness import duration, row, table, verdict

ROOT = Path(__file__).parent.parent
RELEASE_1 = "c92aa8e"

UNIT = """
[model]
kind = "ctmc"
transitions = [["up", "down", "lam"], ["down", "up", "mu"]]
[outputs]
y = "pi[up]"
[parameters]
lam = "Gamma({0}, 999*{0})"
mu = "Gamma({0}, {0})"
"""
QUEUE = """
[model]
kind = "threshold_recovery"
capacity = 5
threshold = 3
arrival_rate = "lam"
service_rate = "mu"
breakdown_rate = "alpha"
repair_rate = "beta"
[outputs]
y = "mean_sojourn"
[parameters]
lam = "Gamma({0}, {0}/2)"
mu = "Gamma({0}, {0}/7.3)"
"""
FIXED, WIDE = "alpha = 3\nbeta = 4", 'alpha = "Gamma(10, 10/3)"\nbeta = "Gamma(10, 10/4)"'

HARD = [
    # The kurtoses come from independent quadrature.
    (
        "Two states, ten observations",
        UNIT.format(10),
        30,
        True,
        "8.9796546312943372806462659352181",
    ),
    (
        "Sojourn time, two rates of shape 20",
        QUEUE.format(20) + FIXED,
        30,
        True,
        "5.0812629303521340896291685033222",
    ),
    ("Two states, one observation", UNIT.format(1), 15, True, "352.71803183"),
    ("Sojourn time, four rates of shape 10", QUEUE.format(10) + WIDE, 12, False, "11.4761794075"),
]


def verify(study: object, digits: int, source: Path = ROOT) -> tuple[float, dict[str, Any]]:
    command = [sys.executable, "-m", "symbolic_pc", "verify", str(study), "--format", "json"]
    start = time.perf_counter()
    done = subprocess.run(
        [*command, "--digits", str(digits)],
        capture_output=True,
        cwd=source,
        env=os.environ | {"PYTHONPATH": str(source)},
    )
    return time.perf_counter() - start, json.loads(done.stdout)


def outcome(result: dict[str, Any]) -> str:
    return f"{'proved' if result['proved'] else 'checked'} to {result['digits']} digits"


def beside_release_1(folder: Path) -> None:
    archive = subprocess.run(["git", "archive", RELEASE_1], capture_output=True, cwd=ROOT)
    if archive.returncode:
        row("`threshold` beside release 1", "", "needs the git history", "", "")
        return
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    pairs = [(verify("threshold", 30), verify("threshold", 30, folder)) for _ in range(4)]
    ours, theirs = (min(seconds for seconds, _ in runs) for runs in zip(*pairs, strict=True))
    result = pairs[0][0][1]
    measured = f"{duration(ours)}; release 1's check {duration(theirs)}: {ours / theirs:.2f}×"
    met = result["passed"] and result["proved"] and ours <= theirs
    row("`threshold`", outcome(result), measured, "at most 1×", verdict("verify threshold", met))


def run() -> None:
    table("Proof", "Study", "True values", "Time", "Target", "")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        beside_release_1(folder)
        for study in ("mg1-erlang", "mg1-hyperexponential"):
            seconds, result = verify(study, 100)
            met = result["passed"] and result["proved"] and seconds < 10
            row(f"`{study}`", outcome(result), duration(seconds), "under 10 s", verdict(study, met))
        for title, text, digits, needs_proof, kurtosis in HARD:
            (folder / "hard.toml").write_text(text)
            seconds, result = verify(folder / "hard.toml", digits)
            error = Fraction(result["outputs"]["y"]["kurtosis"]) / Fraction(kurtosis) - 1
            assert abs(error) < Fraction(10) ** (1 - min(digits, len(kurtosis) - 1))
            met = result["passed"] and result["proved"] >= needs_proof and seconds < 60
            row(title, outcome(result), duration(seconds), "under 60 s", verdict(title, met))
