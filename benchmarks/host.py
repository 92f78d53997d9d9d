"""What a batch costs the host: its time, the bytes that cross to the device and back, and the waits for it.

With the CPU as the device, the host's time is that of the directing thread outside the kernels.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import jax
import numpy as np

from beyond_models import WORK
from cases import CASES
from ecokernels import classify
from ecokernels.backend import cpu
from ecokernels.layout import Queue, sizes_for
from ecosweep import backends, engine
from ecosweep.engine import points
from measuring import checkout, figure, machine, print_table

PLANAR = ("koehnke-fig3", "blyuss-fig3a")
COMPILED = {"[JIT]": "Kernels", "libjax_common": "XLA's runtime"}
SWEEP = """
import sys, tempfile, ecosweep
from cases import CASES
case = CASES[sys.argv[1]]
with tempfile.TemporaryDirectory() as folder:
    ecosweep.run(case.study(sweep=case.sweep(int(sys.argv[2]))), folder + "/map.zarr", progress=False)
"""


def batch(case, platform):
    """A study as large as that platform's batch, and as large a pool. The kernels stay a CPU's."""
    count = engine.batch_points(case.study(), platform)
    study, theirs = case.study(sweep=case.sweep(int(count**0.5))), sizes_for(platform, 2)
    return study, sizes_for("cpu", 2)._replace(orbits=theirs.orbits, memory=theirs.memory)


def elsewhere(*arguments, call=cpu.Loaded.__call__, thread=ThreadPoolExecutor(1)):  # noqa: B008
    """A CPU's kernels run in the directing thread, and a GPU's do not."""
    thread.submit(call, *arguments).result()


def traffic(case, platform, repeats):
    study, sizes = batch(case, platform)
    counts, seconds = points.machine(backends.for_small_work()).traffic, []
    engine.classify(study, study.values_at(np.arange(0, study.size, study.size // 16384)), sizes=sizes)
    for _ in range(repeats):
        counts.clear()
        began = time.thread_time()
        with mock.patch.object(cpu.Loaded, "__call__", elsewhere):
            engine.classify(study, study.values_at(np.arange(study.size)), sizes=sizes)
        seconds.append(time.thread_time() - began)
    # The first batch also pays for memory that the process has never touched.
    return {
        "Window": case.name,
        "Batch": f"{study.size:,} points, a {platform.upper()}'s",
        "Host time a point (µs)": figure(np.median(seconds[1:]) / study.size * 1e6),
        "In the first batch": figure(seconds[0] / study.size * 1e6),
        "Bytes a point": figure(counts["bytes"] / study.size),
        "Waits": str(counts["waits"]),
        "Programs started": str(counts["calls"]),
    }


def programs(name, side, device):
    """Each program is waited for, so their sum is more than a sweep takes where they overlap."""
    study = WORK[name]().study(side) if name in WORK else CASES[name].study(sweep=CASES[name].sweep(side))
    values, run, seconds = study.values_at(np.arange(study.size)), classify._Run.run, Counter()

    def timed(self, names):
        for each in names:
            began = time.perf_counter()
            result = jax.block_until_ready((run(self, [each]), self.work.arrays["control"]))[0]
            label = each.name.lower().replace("_", " ") if isinstance(each, Queue) else "directors"
            seconds[label] += time.perf_counter() - began
        return result

    with mock.patch.object(classify._Run, "run", timed):
        for _ in range(2):  # the first compiles
            seconds.clear()
            engine.classify(study, values, device=backends.devices(device)[0])
    seconds["all kernels"] = seconds.total() - seconds["directors"]
    rows = ({"Program": key, "µs a point": figure(s / study.size * 1e6)} for key, s in seconds.most_common())
    print_table(f"{name}, {study.size:,} points", rows)


def samples(case, side, other):
    """Seconds of a whole process, by where they were spent."""
    paths = [os.path.dirname(__file__), *other]
    path = os.pathsep.join([*paths, os.environ.get("PYTHONPATH", "")])
    environment = os.environ | {"PYTHONPATH": path, "JAX_PLATFORMS": "cpu"}
    with tempfile.NamedTemporaryFile() as data:
        record = [
            "perf",
            "record",
            "--quiet",
            "--event",
            "cpu-clock",
            "--freq",
            "2000",
            "--output",
            data.name,
        ]
        subprocess.run(
            [*record, "taskset", "-c", "0", sys.executable, "-c", SWEEP, case.name, str(side)],
            env=environment,
            check=True,
        )
        report = ["perf", "report", "--input", data.name, "--sort", "dso", "--show-nr-samples", "--stdio"]
        text = subprocess.run(report, capture_output=True, text=True, check=True).stdout
    seconds = Counter()
    for count, library in re.findall(r"^ +[\d.]+% +(\d+) +(\S+)", text, re.MULTILINE):
        seconds[next((part for start, part in COMPILED.items() if library.startswith(start)), "Outside")] += (
            int(count) / 2000
        )
    return seconds


def profile(case, other, sides=(128, 640)):
    samples(case, sides[0], other)  # to compile
    (few, small), (many, large) = ((side**2, samples(case, side, other)) for side in sides)
    parts = {
        part: figure((large[part] - small[part]) / (many - few) * 1e6)
        for part in (*COMPILED.values(), "Outside")
    }
    return {"Window": case.name, "Code": "the other" if other else "this", **parts}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--cases", nargs="+", choices=PLANAR, default=PLANAR)
    add("--batches", nargs="*", choices=["cpu", "gpu"], default=["cpu", "gpu"], help="a GPU's takes 5 GB")
    add("--programs", nargs="+", default=[], metavar="CASE:SIDE", help="also time each program's calls")
    add("--device", choices=["cpu", "cuda"], default="cpu", help="for --programs")
    add("--perf", action="store_true", help="also sample whole processes, store included, by library")
    add("--against", type=checkout, metavar="CHECKOUT", help="with --perf: another version's folder")
    args = parser.parse_args()
    jax.config.update("jax_platforms", "cpu" if args.device == "cpu" else "cuda,cpu")
    cases = [CASES[name] for name in args.cases]
    print(machine("jax"))
    if args.batches:
        rows = (
            traffic(case, platform, 5 if platform == "cpu" else 2)
            for case in cases
            for platform in args.batches
        )
        print_table("The host, without the store", rows)
    for name, side in (each.split(":") for each in args.programs):
        programs(name, int(side), args.device)
    if args.perf:
        rows = (profile(case, code) for case in cases for code in ([], args.against) if code is not None)
        print_table("Microseconds of processor time for each extra point", rows)


if __name__ == "__main__":
    main()
