"""Basin fractions of the driven pendulum and the Duffing oscillator: ecosweep beside pybasin, on one core.

Both get the same starts, and run twice in one process. pybasin runs with its defaults, which cluster
trajectories, and with a template start for each attractor, which the user must know beforehand.
"""

import argparse
import json
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

import ecosweep
from ecosweep import engine
from ecosweep.messages import vocabulary
from measuring import figure, machine, pin, print_table

RIVAL = Path(__file__).resolve().parent / "rivals" / "with_pybasin.py"


def with_ecosweep(study: ecosweep.Study) -> tuple[Any, list[list[float]]]:
    times = []
    for _ in range(2):
        wall, cpu = time.perf_counter(), time.process_time()
        ds = ecosweep.run(study, device="cpu", progress=False)
        times.append([time.perf_counter() - wall, time.process_time() - cpu])
    return ds, times


def with_pybasin(python: Path, study: ecosweep.Study, mode: str) -> tuple[np.ndarray, list[list[float]]]:
    with tempfile.TemporaryDirectory() as folder:
        starts, answer = Path(folder, "starts.csv"), Path(folder, "answer.json")
        np.savetxt(
            starts, engine.starts(study, study.parameters)[0], delimiter=",", header="x,v", comments=""
        )
        command = [python.absolute(), RIVAL, study.name, mode, starts, answer]
        subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
        found = json.loads(answer.read_text())
    return np.array(found["labels"]), found["times"]


def matched(labels: np.ndarray, outcome: np.ndarray, slots: int) -> np.ndarray:
    """Each start's cluster as the slot that it shares most starts with, one cluster a slot; else -1."""
    from scipy.optimize import linear_sum_assignment

    names, clusters = np.unique(labels, return_inverse=True)
    shared = [[np.sum((labels == name) & (outcome == slot)) for slot in range(slots)] for name in names]
    slot_of = np.full(len(names), -1)
    rows, columns = linear_sum_assignment(shared, maximize=True)
    slot_of[rows] = columns
    return slot_of[clusters]


def compare(python: Path, study: ecosweep.Study) -> None:
    ds, times = with_ecosweep(study)
    outcome, slots = ds["outcome"].values, int(ds["n_attractors"])
    results = {"ecosweep": (slots, outcome, times)}
    for mode in ("defaults", "templates"):
        labels, times = with_pybasin(python, study, mode)
        results[f"pybasin, {mode}"] = (len(set(labels)), matched(labels, outcome, slots), times)
    names = [
        f"{slot + 1}: {vocabulary.label(int(kind))}" + (f", period {period:.3g}" if period > 0 else "")
        for slot, kind, period in zip(range(slots), ds["kind"].values, ds["period"].values, strict=False)
    ]
    rows = (
        {
            "Tool": tool,
            "Attractors": str(count),
            **{name: f"{np.mean(reached == slot):.3f}" for slot, name in enumerate(names)},
            "Other": f"{np.mean(reached < 0):.3f}",
            "Starts labelled as by ecosweep": f"{np.mean(reached == outcome):.1%}",
            "First run, wall / CPU (s)": " / ".join(map(figure, first)),
            "Second run": " / ".join(map(figure, second)),
        }
        for tool, (count, reached, (first, second)) in results.items()
    )
    print_table(f"{study.name}: {study.n_starts:,} starts", rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", type=Path, help="the Python of pybasin's environment")
    parser.add_argument(
        "--cases", nargs="+", choices=["pendulum", "duffing"], default=["pendulum", "duffing"]
    )
    parser.add_argument("--quick", action="store_true", help="a small size, to check that everything runs")
    args = parser.parse_args()
    pin(1)
    print(machine("jax"))
    for name in args.cases:
        compare(args.python, ecosweep.Study.load(name).replace(starts=256 if args.quick else 4096))


if __name__ == "__main__":
    main()
