"""Chaotic, stiff and many-species models on one core: pairs for each second of processor time, beside rivals.

A rival integrates to the shortest time, among doublings, that brings its labels closest to ecosweep's. The
tools then take turns, so that a slow spell of the machine falls on them all.
"""

import argparse
import multiprocessing
import os
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from typing import Any
from unittest import mock

import numpy as np

from beyond_models import WORK, Work
from cases import STARTS
from measuring import checkout, figure, machine, pin, print_table

OTHER = "the other version"
#: A label is the number of survivors at rest, or one of these.
CYCLING, IRREGULAR, UNRESOLVED = -1, -2, -3
FIRST_TIME, DOUBLINGS = 25.0, 10
#: Seconds after which a rival's time is doubled no more.
LONGEST_ROUND = 8
#: A rival does so many runs of neighbouring points.
STRETCHES = 16

_this_process: dict[str, Any] = {}


class WholePath:
    """`ecosweep.run`, from the Study to a finished store."""

    def __init__(self, work: Work, side: int) -> None:
        began = time.process_time()
        self.work, self.side = work, side
        self.round()
        self.first = time.process_time() - began

    def round(self) -> tuple[int, float]:
        import ecosweep

        with tempfile.TemporaryDirectory() as folder:
            began = time.process_time()
            study = self.work.study(self.side)
            ds = ecosweep.run(study, f"{folder}/map.zarr", progress=False)
            seconds = time.process_time() - began
            self.labels = _labels(ds)
        return study.size * STARTS, seconds

    def estimate(self) -> float:
        """The pairs a second that `ecosweep check` expects."""
        from ecosweep.maps.regime_map import RegimeMap
        from ecosweep.running.cost import sample
        from ecosweep.running.devices import Devices

        with mock.patch("time.perf_counter", time.process_time):
            seconds, pairs, _ = sample(RegimeMap(self.work.study(self.side)), Devices("cpu"))
        return pairs / seconds

    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """The starts' logarithms and the swept values, by point and start."""
        from ecosweep import engine

        study = self.work.study(self.side)
        values = study.values_at(np.arange(study.size))
        p = np.transpose([values[name] for name in self.work.window])
        y = np.log(np.broadcast_to(engine.starts(study, values), (len(p), STARTS, len(self.work.box))))
        return y, np.repeat(p[:, None], STARTS, axis=1)


def _labels(ds: Any) -> np.ndarray:
    """By point and start."""
    from ecokernels.codes import Kind

    outcome = ds["outcome"].values.reshape(-1, STARTS)
    kind = ds["kind"].values.reshape(len(outcome), -1)
    left = ds["survives"].sum("state").values.reshape(kind.shape)
    slots = np.select([kind == Kind.CYCLE, kind & (Kind.CHAOS | Kind.TORUS) > 0], [CYCLING, IRREGULAR], left)
    return np.where(outcome < 0, UNRESOLVED, np.take_along_axis(slots, outcome.clip(0), axis=1))


class ToATime:
    """A rival on a sample of the same pairs, with the thresholds that score best in hindsight."""

    def __init__(self, work: Work, tool: str, y: np.ndarray, p: np.ndarray, wanted: np.ndarray) -> None:
        from rivals.until import BATCH, RIVALS

        began, run = time.process_time(), BATCH // STARTS
        firsts = np.random.default_rng(0).permutation(len(y) // run)[:STRETCHES] * run
        points = (firsts[:, None] + np.arange(run)).ravel()
        self.y, self.p = (
            each[points].reshape(len(firsts), BATCH, -1).swapaxes(1, 2).copy() for each in (y, p)
        )
        self.work, self.integrate, self.until = work, RIVALS[tool](work), FIRST_TIME
        self.integrate(self.y[0], self.p[0], 1e-3)
        self.first = time.process_time() - began
        tried: list[tuple[float, float]] = []
        while len(tried) < DOUBLINGS:
            seconds = self.round()[1]
            tried.append((self._agreement(wanted[points].ravel()), -self.until))
            # Less than half a per cent more is not worth twice the time.
            self.same, shortest = next(each for each in tried if each[0] > max(tried)[0] - 0.005)
            if self.same > 0.995 or seconds > LONGEST_ROUND:
                break
            self.until *= 2
        self.until = -shortest

    def round(self) -> tuple[int, float]:
        began = time.process_time()
        self.ends = np.hstack([self.integrate(y, p, self.until) for y, p in zip(self.y, self.p, strict=True)])
        return self.ends.shape[1], time.process_time() - began

    def _agreement(self, wanted: np.ndarray) -> float:
        from rivals.fixed_time import endings

        with np.errstate(all="ignore"):
            pairs = zip(self.ends.T, np.hstack(self.p).T, strict=True)
            rates = np.transpose([self.work.log_rates(np, self.until, y, p) for y, p in pairs])
        resting, left = endings(self.ends, rates)
        same = (np.where(resting, left, CYCLING) == wanted) & np.isfinite(self.ends).all(axis=0)
        return float(same[..., wanted != UNRESOLVED].mean(axis=-1).max())


def _start(maker: type, name: str, seed: int, *arguments: Any) -> None:
    _this_process["tool"] = maker(WORK[name](seed) if name[-1].isdigit() else WORK[name](), *arguments)


def _ask(name: str) -> Any:
    answer = getattr(_this_process["tool"], name)
    return answer() if callable(answer) else answer


def race(name: str, args: argparse.Namespace) -> list[dict[str, str]]:
    work = WORK[name]()
    side, rivals = args.side or work.side, [tool for tool in work.rivals if tool in args.tools]
    with ExitStack() as stack:
        spawn, tools = (
            multiprocessing.get_context("spawn"),
            ["ecosweep", *[OTHER] * bool(args.against), *rivals],
        )
        pools = {tool: stack.enter_context(ProcessPoolExecutor(1, spawn)) for tool in tools}

        def ask(tool: str, what: str) -> Any:
            return pools[tool].submit(_ask, what).result()

        for tool, pool in pools.items():
            # The process starts now, with this one's path.
            sys.path[:0] = first = args.against if tool == OTHER else []
            if tool in rivals:
                made = ToATime, name, args.seed, tool, *ask("ecosweep", "pairs"), ask("ecosweep", "labels")
            else:
                made = WholePath, name, args.seed, side
            pool.submit(_start, *made).result()
            del sys.path[: len(first)]
        timed = np.sum([[ask(tool, "round") for tool in tools] for _ in range(args.rounds)], axis=0)
        speeds, ours, rows = timed[:, 0] / timed[:, 1], ask("ecosweep", "labels"), []
        for tool, speed in zip(tools, speeds, strict=True):
            if tool in rivals:
                same, note = ask(tool, "same"), f"to t = {ask(tool, 'until'):g}"
            else:
                labels = ask(tool, "labels")
                both = (labels != UNRESOLVED) & (ours != UNRESOLVED)
                same, note = (
                    np.mean((labels == ours)[both]),
                    f"{np.mean(labels == UNRESOLVED):.1%} unresolved",
                )
            if tool == "ecosweep":
                note += f"; `check` expects {figure(ask(tool, 'estimate'))}"
            rows.append(
                {
                    "Tool": tool,
                    "Pairs a second": figure(speed),
                    "Time against the first row": figure(speeds[0] / speed),
                    "Same labels": f"{same:.1%}",
                    "First answer (s)": f"{ask(tool, 'first'):.0f}",
                    "": note,
                }
            )
    return rows


def main() -> None:
    from rivals.until import RIVALS

    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--cases", nargs="+", choices=WORK, default=list(WORK))
    add("--tools", nargs="*", choices=RIVALS, default=list(RIVALS), help="the rivals, where they suit a case")
    add(
        "--against",
        type=checkout,
        default=[],
        metavar="CHECKOUT",
        help="also race the version in that folder",
    )
    add("--side", type=int, help="grid points along each axis")
    add("--seed", type=int, default=0, help="of the random webs")
    add("--rounds", type=int, default=2)
    add("--cold", action="store_true", help="start each case with an empty cache of kernels")
    args = parser.parse_args()
    pin(1)
    os.environ["JAX_PLATFORMS"] = "cpu"
    print(machine("jax"))
    for name in args.cases:
        with tempfile.TemporaryDirectory() as empty:
            if args.cold:
                os.environ["ECOSWEEP_CACHE"] = empty
            print_table(name, race(name, args))


if __name__ == "__main__":
    main()
