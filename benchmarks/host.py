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

import numpy as np

from cases import CASES
from measuring import figure, machine, print_table

PLANAR = ("koehnke-fig3", "blyuss-fig3a")
COMPILED = {"[JIT]": "Kernels", "libjax_common": "XLA's runtime"}
SWEEP = """
import sys, tempfile, ecosweep
from cases import CASES
case = CASES[sys.argv[1]]
with tempfile.TemporaryDirectory() as folder:
    ecosweep.run(case.study(sweep=case.sweep(int(sys.argv[2]))), folder + "/map.zarr", progress=False)
"""


def traffic(case, platform, repeats):
    """Of a batch as large as that platform's, in as large a pool. The lanes stay a CPU's."""
    from ecokernels.layout import sizes_for
    from ecosweep import backends, engine
    from ecosweep.engine import points

    count = engine.batch_points(case.study(), platform)
    study, theirs = case.study(sweep=case.sweep(int(count**0.5))), sizes_for(platform, 2)
    sizes = sizes_for("cpu", 2)._replace(orbits=theirs.orbits, memory=theirs.memory)
    counts, seconds = points.machine(backends.for_small_work()).traffic, []
    engine.classify(study, study.values_at(np.arange(0, study.size, study.size // 16384)), sizes=sizes)
    for _ in range(repeats):
        counts.clear()
        began = time.thread_time()
        engine.classify(study, study.values_at(np.arange(study.size)), sizes=sizes)
        seconds.append(time.thread_time() - began)
    return {
        "Window": case.name,
        "Batch": f"{study.size:,} points, a {platform.upper()}'s",
        "Host time a point (µs)": figure(np.median(seconds) / study.size * 1e6),
        "Bytes a point": figure(counts["bytes"] / study.size),
        "Waits": str(counts["waits"]),
        "Programs started": str(counts["calls"]),
    }


def samples(case, side, checkout):
    """Seconds of a whole process, by where they were spent."""
    paths = [os.path.dirname(__file__), *([f"{checkout}/kernels", f"{checkout}/sweeps"] if checkout else [])]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([*paths, os.environ.get("PYTHONPATH", "")])}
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


def profile(case, checkout, sides=(128, 640)):
    samples(case, sides[0], checkout)  # to compile
    (few, small), (many, large) = ((side**2, samples(case, side, checkout)) for side in sides)
    parts = {
        part: figure((large[part] - small[part]) / (many - few) * 1e6)
        for part in (*COMPILED.values(), "Outside")
    }
    return {"Window": case.name, "Code": "the other" if checkout else "this", **parts}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--cases", nargs="+", choices=PLANAR, default=PLANAR)
    add("--batches", nargs="*", choices=["cpu", "gpu"], default=["cpu", "gpu"], help="a GPU's takes 5 GB")
    add("--perf", action="store_true", help="also sample whole processes, store included, by library")
    add("--against", metavar="CHECKOUT", help="with --perf: another version's folder")
    args = parser.parse_args()
    os.environ["JAX_PLATFORMS"] = "cpu"
    cases = [CASES[name] for name in args.cases]
    print(machine("jax"))
    if args.batches:
        rows = (
            traffic(case, platform, 5 if platform == "cpu" else 1)
            for case in cases
            for platform in args.batches
        )
        print_table("The host, without the store", rows)
    if args.perf:
        rows = (profile(case, code) for case in cases for code in dict.fromkeys([None, args.against]))
        print_table("Microseconds of processor time for each extra point", rows)


if __name__ == "__main__":
    main()
