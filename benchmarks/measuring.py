"""What the benchmark scripts share: cores, memory, and the Markdown that they print. Linux only."""

import argparse
import os
import platform
import re
from collections.abc import Iterable, Mapping
from importlib import metadata
from pathlib import Path


def pin(count: int, skip: int = 0) -> None:
    """Keep this process, and its children, on the last cores but `skip`: the first gets most interrupts."""
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0), reverse=True)[skip : skip + count])


def peak_megabytes() -> float:
    """Of this process. getrusage would count its parent's memory too, if that was larger."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024 / 1e6


def machine(*libraries: str) -> str:
    """A line on the hardware, on how busy it is, and on the versions."""
    cpu = Path("/proc/cpuinfo").read_text()
    name = match[1] if (match := re.search(r"model name\s*: (.*)", cpu)) else platform.machine()
    vectors = next((f", {flag}" for flag in ("avx512f", "avx2") if flag in cpu), "")
    versions = ", ".join(f"{library} {metadata.version(library)}" for library in libraries)
    return (
        f"{name}{vectors}, {os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}; "
        f"Python {platform.python_version()}, {versions}"
    )


def figure(value: float) -> str:
    """Three digits, written out."""
    return f"{float(f'{value:.3g}'):,.10g}"


def print_table(title: str, rows: Iterable[Mapping[str, str]]) -> None:
    rows = list(rows)
    lines = [rows[0].keys(), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    print("", title, "", *(f"| {' | '.join(line)} |" for line in lines), sep="\n", flush=True)


def checkout(folder: str) -> list[str]:
    """The import path of another version. With a mistyped one, this version would race itself."""
    paths = [f"{folder}/kernels", f"{folder}/sweeps"]
    if not all(map(os.path.isdir, paths)):
        raise argparse.ArgumentTypeError(f"{folder} is no checkout of ecosweep. Give its top folder.")
    return paths
