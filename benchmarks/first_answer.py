"""The time to a new model's first store: whole processes on all cores, each with an empty kernel cache."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time

from measuring import checkout, figure, machine, print_table

SWEEP = """
import sys, ecosweep
from beyond_models import WORK
from cases import CASES
name, side = sys.argv[1], int(sys.argv[2])
study = WORK[name]().study(side) if name in WORK else CASES[name].study(sweep=CASES[name].sweep(side))
ecosweep.run(study, sys.argv[3], progress=False)
"""
#: A model, the points along each axis, and whether an early version finishes it within minutes.
STUDIES = [
    ("koehnke-fig3", 8, True),
    ("koehnke-fig3", 64, True),
    ("blyuss-fig3a", 8, True),
    ("oregonator", 8, True),
    ("lotka-volterra-8", 2, True),
    ("allometric-8", 2, True),
    ("lotka-volterra-64", 2, False),
    ("allometric-64", 2, False),
]


def seconds(name: str, side: int, path: list[str]) -> list[float]:
    """Of a first run, and of a second that finds its kernels."""
    with tempfile.TemporaryDirectory() as folder:
        paths = os.pathsep.join([*path, os.path.dirname(__file__)])
        settings = {"PYTHONPATH": paths, "JAX_PLATFORMS": "cpu", "ECOSWEEP_CACHE": f"{folder}/kernels"}
        times = []
        for store in ("first", "second"):
            began = time.perf_counter()
            command = [sys.executable, "-c", SWEEP, name, str(side), f"{folder}/{store}.zarr"]
            subprocess.run(command, env=os.environ | settings, check=True)
            times.append(time.perf_counter() - began)
    return times


def row(name: str, side: int, paths: list[list[str]], rounds: int) -> dict[str, str]:
    timed = zip(*([seconds(name, side, path) for path in paths] for _ in range(rounds)), strict=True)
    medians = [figure(statistics.median(run)) for version in timed for run in zip(*version, strict=True)]
    columns = ("First run (s)", "Second", "The other's first", "Its second")
    return {"Model": name, "Side": str(side), **dict(zip(columns, [*medians, "", ""], strict=False))}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=checkout, metavar="CHECKOUT", help="also time the version there")
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    print(machine("jax"))
    rows = (
        row(name, side, [[], args.against] if args.against and both else [[]], args.rounds)
        for name, side, both in STUDIES
    )
    print_table(f"The median of {args.rounds}", rows)


if __name__ == "__main__":
    main()
