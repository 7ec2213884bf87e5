"""python -m benchmarks [GROUP ...]"""

import argparse
import os
import platform
import sys
import warnings
from importlib import import_module, metadata
from pathlib import Path

import symbolic_pc as spc

from .harness import MISSES

GROUPS = (
    "speed",
    "scale",
    "precision",
    "proof",
    "calibration",
    "wide",
    "sparse",
    "transient",
    "queues",
)
PACKAGES = (
    "symbolic_pc",
    "sympy",
    "python-flint",
    "numpy",
    "scipy",
    "mpmath",
    "gmpy2",
    "openturns",
    "chaospy",
    "stormpy",
)


def processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    return next(
        (line.partition(": ")[2] for line in lines if line.startswith("model name")),
        platform.processor(),
    )


def seed_range(text: str) -> range:
    first, _, last = text.partition("-")
    seeds = range(int(first), int(last or first) + 1)
    if not seeds:
        raise ValueError(text)
    return seeds


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument(
        "groups", nargs="*", metavar="GROUP", help=f"any of {', '.join(GROUPS)}; by default all"
    )
    options = parser.add_argument_group("calibration")
    options.add_argument("--seeds", nargs="+", type=seed_range, help="such as 17, or 0-49 280-299")
    options.add_argument("--cache", type=Path, metavar="FOLDER", help="keep the references here")
    options.add_argument("--verbose", action="store_true", help="print each study and statistic")
    arguments = parser.parse_args()
    groups = arguments.groups or GROUPS
    calibration = {"cache": arguments.cache, "verbose": arguments.verbose}
    if arguments.seeds:
        calibration["seeds"] = [seed for seeds in arguments.seeds for seed in seeds]
    if set(groups) - set(GROUPS):
        parser.error(f"the groups are {', '.join(GROUPS)}")
    try:
        versions = ", ".join(f"{name} {metadata.version(name)}" for name in PACKAGES)
    except metadata.PackageNotFoundError as error:
        parser.error(f'{error}. Install the peers with: pip install ".[bench]"')
    machine = f"{processor()}, {os.cpu_count()} cores, {platform.system()}"
    print(f"{machine}; Python {platform.python_version()}; {versions}")
    warnings.simplefilter("ignore", spc.SymbolicPCWarning)
    for group in groups:
        import_module(f".{group}", __package__).run(**calibration if group == "calibration" else {})
    print("\nMissed: " + "; ".join(MISSES) if MISSES else "\nEvery target was met.")
    return int(bool(MISSES))


if __name__ == "__main__":
    sys.exit(main())
