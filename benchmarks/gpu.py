"""For the owner of a GPU: check every reference point on it, and print its speed beside diffrax's.

`make gpu` installs JAX's GPU build, and runs this. It ends with 1 if any point is wrong.
"""

import argparse
import csv
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

from cases import HERE, POINTS
from ecokernels.codes import Kind
from measuring import print_table

STUDIES = sorted(path.stem for path in POINTS.glob("*.csv"))


def check(name, device):
    import ecosweep

    study, table = ecosweep.Study.load(name), list(csv.DictReader((POINTS / f"{name}.csv").open()))
    ds = ecosweep.run(
        study.replace(points={id: [float(row[id]) for row in table] for id in study.axes}), device=device
    )
    regimes = [sum({Kind[kind.upper()] for kind in row["regime"].split("+")}) for row in table]
    periods = [float(row["period"] or "nan") for row in table]
    right = (ds.regime == regimes) & np.isclose(
        ds.period.max("attractor"), periods, rtol=1e-3, equal_nan=True
    )
    return {
        "Study": name,
        "Device": ds.attrs["device"],
        "Points": str(len(table)),
        "Wrong": str(int((~right).sum())),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--device", choices=["gpu", "cpu"], default="gpu", help="cpu, to try the script itself"
    )
    parser.add_argument("--quick", action="store_true", help="time a small grid")
    args = parser.parse_args()
    # In a process that ends, and so frees the GPU's memory for the race.
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        rows = list(process.map(check, STUDIES, [args.device] * len(STUDIES)))
    print_table("Reference points: their regimes, and their periods to a thousandth", rows)
    race = ["--cases", "koehnke-fig3", "blyuss-fig3a", "--tools", "ecosweep", "diffrax", "diffrax-tuned"]
    timed = subprocess.run(
        [sys.executable, HERE / "speed.py", *race, "--device", args.device, *["--quick"] * args.quick]
    )
    return int(timed.returncode != 0 or any(row["Wrong"] != "0" for row in rows))


if __name__ == "__main__":
    sys.exit(main())
