"""python -m benchmarks [speed] [scale] [precision]"""

import argparse
import os
import platform
import sys
import warnings
from importlib import import_module, metadata
from pathlib import Path

import symbolic_pc as spc

from .harness import MISSES

GROUPS = ("speed", "scale", "precision")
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


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument(
        "groups", nargs="*", metavar="GROUP", help=f"any of {', '.join(GROUPS)}; by default all"
    )
    groups = parser.parse_args().groups or GROUPS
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
        import_module(f".{group}", __package__).run()
    print("\nMissed: " + "; ".join(MISSES) if MISSES else "\nEvery target was met.")
    return int(bool(MISSES))


if __name__ == "__main__":
    sys.exit(main())
