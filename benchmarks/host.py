"""What a batch costs the host: its time, the bytes that cross to the device and back, and the waits for it.

The device is this machine's CPU, which computes in threads of its own. The host is the directing thread.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import time
from collections import Counter
from unittest import mock

import jax
import numpy as np

from cases import CASES
from ecokernels.kernels import TABLES, tail_of
from ecokernels.lanes.jobs import Landmarks, Leg
from ecokernels.layout import Queue, sizes_for
from ecokernels.programs import Workspace
from ecokernels.tables import spans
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
    """A study as large as that platform's batch, and as large a pool. The lanes stay a CPU's."""
    count = engine.batch_points(case.study(), platform)
    study, theirs = case.study(sweep=case.sweep(int(count**0.5))), sizes_for(platform, 2)
    return study, sizes_for("cpu", 2)._replace(orbits=theirs.orbits, memory=theirs.memory)


def traffic(case, platform, repeats):
    study, sizes = batch(case, platform)
    counts, seconds = points.machine(backends.for_small_work()).traffic, []
    engine.classify(study, study.values_at(np.arange(0, study.size, study.size // 16384)), sizes=sizes)
    for _ in range(repeats):
        counts.clear()
        began = time.thread_time()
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


def chains(case):
    """A call of a kernel lasts at least as long as its longest job, however many lanes there are."""
    (study, sizes), run, calls = batch(case, "gpu"), Workspace.run, []
    column = spans(Leg, 2, Landmarks).steps.first

    def watched(work, programs):
        for program in programs:
            legs = [queue for queue in TABLES if "LEG" in queue.name and repr(queue.name) in program[0].key]
            count = int(work.arrays["control"][int(legs[0])]) if legs else 0
            result = run(work, [program])
            if count:
                first = legs[0] * (len(work.arrays["queues"]) // len(Queue))
                rows = np.array(work.arrays["queues"][first : first + work.arrays["orbits"].shape[0], 0])
                calls.append(np.array(work.arrays[TABLES[legs[0]][0]][:, column])[rows[:count]])
        return result

    with mock.patch.object(Workspace, "run", watched):
        engine.classify(study, study.values_at(np.arange(study.size)), sizes=sizes)
    lanes = sizes_for("gpu", 2).lanes
    tail = tail_of(Queue.LEG, lanes)
    wide = [
        max(np.sort(steps)[-tail - 1], steps.sum() / lanes) if len(steps) > tail else 0 for steps in calls
    ]
    return {
        "Window": case.name,
        "Steps a point": figure(sum(map(np.sum, calls)) / study.size),
        "In sequence, in all lanes": figure(sum(wide)),
        "In the tail": figure(
            sum(max(steps.max() - done, 0) for steps, done in zip(calls, wide, strict=True))
        ),
    }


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
    add("--chains", action="store_true", help="also count the steps that a GPU would take one after another")
    add("--perf", action="store_true", help="also sample whole processes, store included, by library")
    add("--against", type=checkout, metavar="CHECKOUT", help="with --perf: another version's folder")
    args = parser.parse_args()
    jax.config.update("jax_platforms", "cpu")
    cases = [CASES[name] for name in args.cases]
    print(machine("jax"))
    if args.batches:
        rows = (
            traffic(case, platform, 5 if platform == "cpu" else 2)
            for case in cases
            for platform in args.batches
        )
        print_table("The host, without the store", rows)
    if args.chains:
        print_table("The legs of a GPU's batch", map(chains, cases))
    if args.perf:
        rows = (profile(case, code) for case in cases for code in ([], args.against) if code is not None)
        print_table("Microseconds of processor time for each extra point", rows)


if __name__ == "__main__":
    main()
