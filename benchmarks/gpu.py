"""For the owner of a GPU: check the reference points on it, and each kind of model against the CPU.

`make gpu` installs JAX's GPU build, and runs this. It ends with 1 if any check fails.
"""

import argparse
import csv
import os
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np

import ecosweep
from cases import CASES, POINTS
from ecokernels.codes import Kind
from ecokernels.layout import sizes_for
from ecosweep import engine
from ecosweep.engine import agreement
from kinds import KINDS
from measuring import figure, print_table

STUDIES = sorted(path.stem for path in POINTS.glob("*.csv"))
# The slowest come first.
CHECKED = ("chaotic", "forced", "8 species", "stiff", "pulsed", "discrete")


def on(device, study):
    """A CPU runs the GPU's form of each kernel, in smaller arrays."""
    from ecosweep import backends

    if device == "gpu":
        return partial(engine.classify, study, device=backends.devices("cuda")[0])
    return partial(engine.classify, study, sizes=sizes_for("gpu", len(study.model.states)).shrunk(2**9))


def reference_points(name, device):
    study, table = ecosweep.Study.load(name), list(csv.DictReader((POINTS / f"{name}.csv").open()))
    study = study.replace(points={id: [float(row[id]) for row in table] for id in study.axes})
    found = on(device, study)(study.values_at(np.arange(study.size)))
    regimes = [sum({Kind[kind.upper()] for kind in row["regime"].split("+")}) for row in table]
    periods = [float(row["period"] or "nan") for row in table]
    right = (found["regime"] == regimes) & np.isclose(
        np.fmax.reduce(found["period"], axis=1), periods, rtol=1e-3, equal_nan=True
    )
    return len(table), int((~right).sum()), "regimes, and periods to a thousandth"


def against_the_cpu(kind, device):
    study = KINDS[kind]()
    values, cpu = study.values_at(np.arange(study.size)), partial(engine.classify, study)
    count = agreement.check(cpu, on(device, study), "the GPU's code", values, study.size)
    return study.size, 0, f"as on the CPU{f', but for rounding at {count}' * bool(count)}"


def whole_map(name, device):
    """As a user runs it, and with work for every thread."""
    study = CASES[name].study(sweep=CASES[name].sweep(1024 if device == "gpu" else 128))
    with tempfile.TemporaryDirectory() as folder:
        for store in ("first", "second"):
            began = time.perf_counter()
            ds = ecosweep.run(study, f"{folder}/{store}.zarr", device=device, progress=False)
            speed = study.size * study.n_starts / (time.perf_counter() - began)
        some = np.arange(0, study.size, 61)
        wrong = ds.regime.values.ravel()[some] != engine.classify(study, study.values_at(some))["regime"]
    return len(some), int(wrong.sum()), f"as on the CPU; {figure(speed)} pairs a second on {ds.device}"


def row(check, name, device):
    began = time.perf_counter()
    try:
        points, wrong, note = check(name, device)
    except ecosweep.EcosweepError as error:
        points, wrong, note = "", "failed", str(error)
    cells = name, points, wrong, f"{time.perf_counter() - began:.0f}", note
    print(*cells, sep=", ", file=sys.stderr, flush=True)
    return dict(zip(("Study", "Points", "Wrong", "Seconds", ""), map(str, cells), strict=True))


def rows(checks, device, jobs):
    """In processes that end, and so free the GPU's memory."""
    os.environ["XLA_PYTHON_CLIENT_MEM_FRACTION"] = f"{0.9 / jobs:.3f}"
    with ProcessPoolExecutor(jobs, get_context("spawn")) as processes:
        return list(processes.map(partial(row, device=device), *zip(*checks, strict=True)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--device", choices=["gpu", "cpu"], default="gpu", help="cpu, to try the GPU's code without one")
    add("--jobs", type=int, default=min(-(-os.cpu_count() // 4), 3), help="checks that run side by side")
    args, began = parser.parse_args(), time.perf_counter()
    checks = [*((against_the_cpu, kind) for kind in CHECKED), *((reference_points, s) for s in STUDIES)]
    # This one also says at once, and in plain words, if there is no GPU.
    table = rows([(whole_map, "koehnke-fig3")], args.device, 1)
    if table[0]["Points"]:
        table += rows(checks, args.device, args.jobs)
    print_table(f"In {time.perf_counter() - began:.0f} s", table)
    return int(any(each["Wrong"] != "0" for each in table))


if __name__ == "__main__":
    sys.exit(main())
