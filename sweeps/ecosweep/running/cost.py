"""What a study will cost in time and disk, from a timed sample of its own points."""

import math
import time
from collections.abc import Iterator

import numpy as np

from ecosweep.maps.regime_map import RegimeMap
from ecosweep.running.devices import Devices
from ecosweep.running.display import counted, duration
from ecosweep.store.problem import Arrays, Problem

# The sample grows until it takes this long, which dwarfs the fixed costs of a call.
_SAMPLE_SECONDS = 1.5
# With fewer pairs, most lanes idle behind a few long orbits. So it grows on, unless it has taken so long.
_FAIR_SAMPLE, _LONGEST_SAMPLE = 2048, 10.0
_FIRST_SAMPLE, _GROWTH = 128, 4
# A study below this share of a chunk is done sooner than it is compiled, or timed.
_SMALL = 1 / 32
# A file takes whole blocks of the disk.
_BLOCK = 4096


def estimates(problem: Problem, timed: bool) -> Iterator[tuple[str, str]]:
    """Labelled lines. Those that are known at once come first."""
    points, starts = math.prod(problem.shape), _starts(problem)
    yield problem.unit, f"{points * starts:,}" + " at most" * (problem.block_shape() is not None)
    usual = _variant(problem, 1)
    if points * max(starts, 16) <= _SMALL * 16 * usual.chunk_points():
        yield "time", "under a minute for a few states, mostly compiling (too small a study to time)"
        yield "disk", f"at most {_bytes(_disk(problem, None))}"
    elif not timed:
        yield "time", "not measured; leave out --quick to time a sample"
        yield "disk", f"at most {_bytes(_disk(problem, None))}"
    else:
        devices = Devices("auto" if problem.device == "gpu" else problem.device)
        began = problem.compile_seconds()
        seconds, count, results = sample(problem, devices)
        share = problem.chunk_points() if devices.are_cores else problem.batch_points(devices.device.platform)
        workers = min(devices.default_workers(), math.ceil(points / share))
        where = counted(workers, "core") if devices.are_cores else f"{workers} x {devices.device.name}"
        bound = "about" if problem.block_shape() is None else "at most"
        yield (
            "time",
            f"{bound} {duration(seconds / count * points * starts / workers)} on {where}, start-up aside",
        )
        compiling = duration(problem.compile_seconds() - began)
        yield "", f"({count:,} {problem.unit} took {seconds:.1f} s on one, after {compiling} of compiling)"
        yield "disk", f"{bound} {_bytes(_disk(problem, results))}"


def _starts(problem: Problem) -> int:
    return problem.study.n_starts if isinstance(problem, RegimeMap) else 1


def _variant(problem: Problem, starts: int) -> Problem:
    """With no more than so many starts, unrefined, and in the usual chunks."""
    if not isinstance(problem, RegimeMap):
        return problem
    study = problem.study
    fewer = min(starts, study.n_starts) if study.start_list is None else study.start_list[:starts]
    return RegimeMap(study.replace(starts=fewer, refine=0, chunk=None))


def sample(problem: Problem, devices: Devices) -> tuple[float, int, Arrays]:
    """The seconds that some pairs took, compiling aside; their number; and their results."""
    points, random, wanted = math.prod(problem.shape), np.random.default_rng(0), _FIRST_SAMPLE
    most = min(points, _variant(problem, _starts(problem)).batch_points(devices.device.platform))
    with devices.least_busy() as device:
        # The first call also imports and traces.
        _variant(problem, 1).compute(np.zeros(1, int), device)
        while True:
            part = _variant(problem, wanted)
            indices = np.sort(random.choice(points, min(wanted // _starts(part), most), replace=False))
            began = time.perf_counter() - problem.compile_seconds()
            results = part.compute(indices, device)
            seconds = time.perf_counter() - problem.compile_seconds() - began
            count = len(indices) * _starts(part)
            enough = _SAMPLE_SECONDS if count >= _FAIR_SAMPLE else _LONGEST_SAMPLE
            if seconds > enough or count >= most * _starts(problem):
                return seconds, count, results
            wanted *= _GROWTH


def _disk(problem: Problem, sample: Arrays | None) -> float:
    """Compressed as well as the sample is; without one, not at all."""
    points, coordinates = math.prod(problem.shape), problem.coordinates()
    chunks = math.ceil(points / problem.chunk_points())
    total = sum(2 * _BLOCK + 8.0 * len(coordinate.values) for coordinate in coordinates.values())
    for name, variable in problem.variables().items():
        size = points * np.dtype(variable.dtype).itemsize
        size *= math.prod(len(coordinates[dim].values) for dim in variable.dims)
        share = _compressed_share(sample[name].astype(variable.dtype)) if sample and name in sample else 1.0
        total += 2 * _BLOCK + chunks * _BLOCK * math.ceil(share * size / chunks / _BLOCK)
    return total


def _compressed_share(values: np.ndarray) -> float:
    from numcodecs import Blosc

    # As the store does it, with the points last.
    stored = np.ascontiguousarray(np.moveaxis(values, 0, -1))
    return min(1.0, len(Blosc("zstd", 1, Blosc.SHUFFLE).encode(stored)) / stored.nbytes)


def _bytes(size: float) -> str:
    power = min(int(math.log10(size)) // 3, 5)
    return f"{float(f'{size / 1000**power:.2g}'):g} {('bytes', 'kB', 'MB', 'GB', 'TB', 'PB')[power]}"
