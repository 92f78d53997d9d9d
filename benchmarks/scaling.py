"""How `ecosweep run` scales on the Köhnke Fig. 3 window with 16 starts: start-up, cores and pairs.

Each figure is of a whole process, from its launch to its exit, writing a new store.
"""

import argparse
import math
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

from measuring import figure, machine, pin, print_table

STARTS = 16
STUDY = """
model = "koehnke"
device = "cpu"
[sweep]
nu = {{ from = 0.5, to = 2.5, points = {side} }}
C = {{ from = 10, to = 50, points = {side} }}
[starts]
count = {starts}
"""
SMALL_SIDE, HUGE_PAIRS = 8, 10**8
# A study of this side compiles the programs of the largest, which are not those of a small one.
LARGE_SIDE = 130


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float
    pairs: int = 0
    disk_bytes: int = 0

    def row(self, label: str) -> dict[str, str]:
        return {
            "Run": label,
            "Pairs": f"{self.pairs:,}" if self.pairs else "",
            "Wall (s)": figure(self.seconds),
            "CPU (s)": figure(self.cpu_seconds),
            "Peak memory (MB)": figure(self.megabytes),
            "Bytes on disk a pair": figure(self.disk_bytes / self.pairs) if self.pairs else "",
        }


def python(*arguments: object, cores: int, skip: int = 0) -> Cost:
    began = time.perf_counter()
    command = [sys.executable, *map(str, arguments)]

    def launch() -> subprocess.Popen[bytes]:
        pin(cores, skip)  # only this thread, whose child then has the same cores
        return subprocess.Popen(command, stdout=subprocess.DEVNULL)

    with ThreadPoolExecutor(1) as thread:
        process = thread.submit(launch).result()
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return Cost(time.perf_counter() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6)


def run(side: int, cores: int, skip: int = 0) -> Cost:
    with tempfile.TemporaryDirectory() as folder:
        study, store = Path(folder, "study.toml"), Path(folder, "map.zarr")
        study.write_text(STUDY.format(side=side, starts=STARTS))
        cost = python("-m", "ecosweep", "run", study, "--out", store, cores=cores, skip=skip)
        blocks = sum(path.stat().st_blocks for path in store.rglob("*"))
    return cost._replace(pairs=side**2 * STARTS, disk_bytes=512 * blocks)


def side_by_side(side: int) -> Cost:
    """The slower of two separate runs, each on a core of its own: what the machine lets two cores do."""
    with ThreadPoolExecutor(2) as pool:
        return max(pool.map(lambda core: run(side, 1, skip=core), range(2)))


def fastest(repeats: int, *runs: partial[Cost]) -> list[Cost]:
    """Each run's best time, which other work disturbed least. They take turns."""
    return [min(costs) for costs in zip(*([each() for each in runs] for _ in range(repeats)), strict=True)]


def ratios(side: int, repeats: int, cores: int) -> None:
    # Of another size than the small study, so that a cache keyed on the grid would show.
    run(2 * SMALL_SIDE - 1, cores)
    run(min(side, LARGE_SIDE), cores)
    imports, small, idle = fastest(
        2 * repeats,
        partial(python, "-c", "import jax, xarray, zarr", cores=cores),
        partial(run, SMALL_SIDE, cores),
        partial(run, SMALL_SIDE, 1),
    )
    runs = [partial(run, round(side / math.sqrt(10)), 1), partial(run, side, 1), partial(run, side, 2)]
    tenth, one, two, apart = fastest(repeats, *runs, partial(side_by_side, side))
    costs = {
        "`import jax, xarray, zarr`": imports,
        "A small study, kernels cached": small,
        "A tenth of the pairs, one core": tenth,
        "One core": one,
        "Two cores": two,
        "One core, beside another such run": apart,
    }
    print_table(f"The best of {repeats}", (cost.row(label) for label, cost in costs.items()))
    work = [cost.seconds - start.seconds for cost, start in [(tenth, idle), (one, idle), (two, small)]]
    found = [
        ("Time of a small study, over the imports'", small.seconds / imports.seconds, None),
        ("Speed on two cores, over one", one.seconds / two.seconds, work[1] / work[2]),
        ("The same for two separate runs", 2 * one.seconds / apart.seconds, None),
        ("Time for ten times the pairs", one.seconds / tenth.seconds, work[1] / work[0]),
        ("Memory for ten times the pairs", one.megabytes / tenth.megabytes, None),
    ]
    rows = (
        {"Ratio": label, "Whole process": f"{whole:.2f}", "Less start-up": f"{net:.2f}" if net else ""}
        for label, whole, net in found
    )
    print_table("Start-up is the time of the small study", rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--huge", action="store_true", help="run 10^8 pairs once, on all cores, instead")
    parser.add_argument("--quick", action="store_true", help="a small size, to check that everything runs")
    parser.add_argument("--side", type=int, default=512, help="grid points along each axis of the large run")
    parser.add_argument("--repeats", type=int, default=2)
    args = parser.parse_args()
    cores = len(os.sched_getaffinity(0))
    if cores < 2 and not args.huge:
        parser.error("comparing two cores with one needs two")
    print(machine("jax", "xarray", "zarr"))
    if args.huge:
        run(SMALL_SIDE if args.quick else LARGE_SIDE, cores)
        cost = run(math.isqrt(HUGE_PAIRS // STARTS // (1000 if args.quick else 1)), cores)
        print_table(f"{figure(cost.pairs / cost.seconds)} pairs a second", [cost.row(f"{cores} cores")])
    else:
        ratios(*((96, 1) if args.quick else (args.side, args.repeats)), cores)


if __name__ == "__main__":
    main()
