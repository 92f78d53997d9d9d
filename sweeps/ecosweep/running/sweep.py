"""Bringing a store to completion: find what is missing, compute it, and report."""

import math
import time
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from ecosweep.errors import EcosweepError
from ecosweep.problem import Problem
from ecosweep.running import display, records
from ecosweep.running.executor import Executor
from ecosweep.running.lock import locked
from ecosweep.running.work import Receipt
from ecosweep.store import identity
from ecosweep.store.location import Location
from ecosweep.store.store import Store, is_ready
from ecosweep.tiling import region_size


@dataclass
class Report:
    """What one run did."""

    problem: Problem
    earlier: Receipt = field(default_factory=Receipt)
    new: Receipt = field(default_factory=Receipt)
    seconds: float = 0.0
    compile_seconds: float = 0.0
    device: str = ""
    workers: int = 0

    def summary(self) -> str:
        points = display.counted(self.earlier.points + self.new.points, "point")
        shares = self.problem.summary(self.earlier.tally + self.new.tally)
        lines = [f"{self.problem.name}: {points}", *shares]
        if self.earlier.points and self.new.points:
            lines.append(f"Resumed: {self.earlier.points:,} of the points were done already")
        return "\n".join([*lines, self.speed()])

    def speed(self) -> str:
        if not self.new.points:
            return "Nothing was left to compute"
        effort, unit = self.problem.effort(self.new.tally, self.new.points), self.problem.unit
        # Threads can compile side by side, and then their times add up to more than has passed.
        compiling = self.compile_seconds if self.compile_seconds < self.seconds else 0.0
        apart = f", apart from {display.duration(compiling)} preparing kernels" if compiling >= 0.05 else ""
        return (
            f"Device: {self.device}, {display.counted(self.workers, 'worker')}\n"
            f"{effort:,} {unit} in {display.duration(self.seconds)}: "
            f"{effort / (self.seconds - compiling):,.0f} {unit} a second{apart}"
        )

    def warnings(self) -> list[str]:
        return self.problem.warnings(self.earlier.tally + self.new.tally)


def complete(
    problem: Problem, location: Location, executor: Executor, *, progress: bool, advice: str
) -> Report:
    """Create or resume a store, and finish it. `advice` says how to go on if the run stops."""
    if not is_ready(location, identity.attributes(problem)):
        _ = executor.device  # a missing GPU must leave no store behind
    try:
        store = Store.create(location, problem)
        missing, earlier = _survey(store)
        report = Report(problem, earlier)
        if len(missing):
            with locked(location):
                records.forget_ended(location)
                compute(store, missing, executor, report, progress=progress)
    except BaseException as error:
        failure = _named(error, location)
        if advice and location.names() and not isinstance(error, ValueError):
            failure.add_note(advice)
        if failure is error:
            raise
        raise failure from error
    tidy(store)
    return report


def compute(
    store: Store,
    blocks: np.ndarray,
    executor: Executor,
    report: Report,
    *,
    progress: bool,
    task: int | None = None,
) -> None:
    """Compute these blocks, keeping `report` and the run's record up to date."""
    problem, tiling = store.problem, store.blocks
    record = records.Record(task=task)
    points = report.earlier.points + tiling.points(blocks)
    with (
        records.kept(store.location, record),
        display.progress(problem.name, report.earlier.points, points, progress) as advance,
    ):
        report.device = executor.device.name
        store.note_device(report.device)
        size = max(problem.batch_points(executor.device.platform) // math.prod(tiling.tile), 1)
        size = min(size, math.ceil(len(blocks) / max(executor.workers, 1)))  # leave no worker without a task
        starts = range(0, len(blocks), size)
        batches = ([tiling.region(block) for block in blocks[start : start + size]] for start in starts)
        began, compiled = time.monotonic(), executor.compile_seconds(problem)

        def done(receipt: Receipt) -> None:
            report.new.add(receipt)
            report.seconds = time.monotonic() - began
            report.compile_seconds = executor.compile_seconds(problem) - compiled
            report.workers = max(report.workers, executor.workers)
            record.points_per_second = receipt.points and report.new.points / report.seconds
            record.running_chunks = executor.workers * size * math.ceil(len(store.chunks) / len(tiling))
            advance(receipt.points)

        done(Receipt())
        executor.run(store, batches, len(starts), done)


def tidy(store: Store) -> None:
    """Leave a complete store with nothing that tells how it came about."""
    with suppress(OSError):  # it may be read-only, or another task may be tidying too
        store.remove_drafts()
        store.location.remove_folder(records.FOLDER)


def _survey(store: Store) -> tuple[np.ndarray, Receipt]:
    """The blocks to compute, and the tally of the others. One that cannot be read back is computed again."""
    problem, tiling = store.problem, store.blocks
    missing = np.zeros(len(tiling), dtype=bool)
    missing[store.missing_blocks()] = True
    earlier = Receipt()
    for block in np.flatnonzero(~missing):
        region = tiling.region(block)
        missing[block] = True
        with suppress(ValueError, RuntimeError):  # the codec's errors, after a power cut for instance
            arrays = store.read({store.marker, *problem.tallied}, region)
            if arrays[store.marker].all():
                missing[block] = False
                earlier.add(Receipt(region_size(region), problem.tally(arrays)))
    return np.flatnonzero(missing), earlier


def _named(error: BaseException, location: Location) -> BaseException:
    """A bare "No space left on device" does not say which device."""
    if isinstance(error, OSError) and error.strerror:
        return EcosweepError(f"cannot write {location}: {error.strerror}")
    return error
