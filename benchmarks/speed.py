"""Pairs a second, on one core: ecosweep's whole path beside other ways to draw the same regime map.

The tools take turns, for several rounds, so that a slow spell of the machine falls on them all.
"""

import argparse
import multiprocessing
import os
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from typing import Any

import numpy as np

from cases import CASES, STARTS
from contenders import OTHER, TOOLS, Plan, contender
from measuring import checkout, figure, machine, peak_megabytes, pin, print_table

# A GPU needs this many times the points to be kept busy.
GPU_POINTS = 25
QUICK = {"seconds": 0.2, "stretches": 1, "tune": False, "every": 10}

_this_process: dict[str, Any] = {}


def _start(tool: str, plan: Plan) -> None:
    _this_process["tool"] = contender(tool, plan)


def _round() -> tuple[int, float]:
    return _this_process["tool"].round()


def _finish() -> dict[str, str]:
    tool = _this_process["tool"]
    points, known = tool.plan.case.reference(tool.plan.every)
    found = tool.regimes(points)
    return {
        "Right regimes": "" if found is None else f"{np.mean(found == known, axis=-1).max():.1%}",
        "Start-up (s)": f"{tool.start_up:.1f}",
        "Peak memory (MB)": figure(peak_megabytes()),
        "Set-up": tool.setting,
    }


def race(tools: list[str], plan: Plan, rounds: int, other: list[str]) -> list[dict[str, str]]:
    with ExitStack() as stack:
        spawn = multiprocessing.get_context("spawn")
        processes = {tool: stack.enter_context(ProcessPoolExecutor(1, spawn)) for tool in tools}
        for tool, process in processes.items():
            # The process starts now, with this one's path.
            sys.path[:0] = first = other if tool == OTHER else []
            process.submit(_start, tool, plan).result()
            del sys.path[: len(first)]
        timed = [[process.submit(_round).result() for process in processes.values()] for _ in range(rounds)]
        details = [process.submit(_finish).result() for process in processes.values()]
    pairs, seconds = np.transpose(timed, (2, 1, 0))
    speeds = pairs.sum(axis=1) / seconds.sum(axis=1)
    return [
        {
            "Tool": TOOLS[tool][0],
            "Pairs a second": figure(speed),
            "Slowest to fastest round": f"{figure(each.min())} to {figure(each.max())}",
            "Time against the first row": figure(speeds[0] / speed),
            **detail,
        }
        for tool, speed, each, detail in zip(tools, speeds, pairs / seconds, details, strict=True)
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--cases", nargs="+", choices=CASES, default=list(CASES))
    tools = [tool for tool in TOOLS if tool != OTHER]
    add("--tools", nargs="+", choices=tools, default=tools)
    add(
        "--against",
        type=checkout,
        default=[],
        metavar="CHECKOUT",
        help="also race the version of ecosweep in that folder",
    )
    add("--device", choices=["cpu", "gpu"], default="cpu", help="for ecosweep and diffrax")
    add("--side", type=int, help="grid points along each axis")
    add("--rounds", type=int, default=3)
    add("--cold", action="store_true", help="start ecosweep with an empty cache of kernels")
    add("--cpu-time", action="store_true", help="count CPU seconds, for a machine that has other work")
    add("--quick", action="store_true", help="a small size, to check that everything runs")
    args = parser.parse_args()
    if args.device == "cpu":
        pin(1)
        os.environ["JAX_PLATFORMS"] = "cpu"
    else:
        os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"  # three processes share the GPU
    tools = [*dict.fromkeys(args.tools), *[OTHER] * bool(args.against)]
    libraries = [tool for tool in ("diffrax", "heyoka", "numba") if tool in args.tools]
    print(machine("jax", *libraries))
    for case in (CASES[name] for name in args.cases):
        axes = len(case.window)
        scale = 1 / 16 if args.quick else GPU_POINTS if args.device == "gpu" else 1
        side = args.side or round(case.side * scale ** (1 / axes))
        plan = Plan(case, side, args.device, args.cpu_time, **(QUICK if args.quick else {}))
        with tempfile.TemporaryDirectory() as empty:
            if args.cold:
                os.environ["ECOSWEEP_CACHE"] = empty
            rows = race(tools, plan, 1 if args.quick else args.rounds, args.against)
        grid, clock = " x ".join([str(side)] * axes), "CPU" if args.cpu_time else "wall"
        checked = f"regimes checked at {len(case.reference(plan.every)[1])} known points"
        print_table(
            f"{case.name}: {grid} points, {STARTS} starts, {args.device}, {clock} time; {checked}", rows
        )


if __name__ == "__main__":
    main()
