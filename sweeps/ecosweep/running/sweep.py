"""Bringing a store to completion: find what is missing, compute it, and tidy up."""

import math
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import numpy as np

from ecosweep.messages.errors import EcosweepError, InputError
from ecosweep.running import display, records
from ecosweep.running.executor import Executor
from ecosweep.running.lock import locked
from ecosweep.running.report import Report
from ecosweep.running.work import Receipt
from ecosweep.store.location import Location
from ecosweep.store.problem import Problem
from ecosweep.store.store import Store, is_ready
from ecosweep.store.tiling import region_size


def complete(problem: Problem, location: Location, executor: Executor, *, progress: bool) -> Report:
    """Create or resume a store, and finish it."""
    report = Report(problem)
    with advising(location, resumable=not location.in_memory), ExitStack() as stack:
        if not is_ready(location, problem):
            stack.enter_context(executor.expecting(problem))
            _ = executor.device  # a missing GPU must leave no store behind
        store = Store.create(location, problem)

        def fill(blocks: np.ndarray) -> None:
            records.forget_ended(location, job_too=False)
            with records.kept(location, records.Record()) as record:
                compute(store, blocks, executor, report, record, progress=progress)

        # A complete store is only read. Reading back comes last, so as not to delay a start.
        new = store.missing_blocks()
        if len(new):
            with locked(location):
                if len(new := store.missing_blocks()):
                    fill(new)
                tidy(store)
        report.earlier, damaged = _read_back(store, np.setdiff1d(np.arange(len(store.blocks)), new))
        if len(damaged):
            with locked(location):
                fill(damaged)
                tidy(store)
        elif records.FOLDER in location.names():  # a run was killed at its very end
            with suppress(OSError, EcosweepError), locked(location):
                tidy(store)
    return report


@contextmanager
def advising(location: Location, *, resumable: bool) -> Iterator[None]:
    """Names the store in an error of the disk, and adds to whatever stops a run how to go on."""
    try:
        try:
            yield
        except OSError as error:
            if not error.strerror:
                raise
            # A bare "No space left on device" does not say which device.
            elsewhere = error.filename and location.folder and f"{location}/" not in f"{error.filename}/"
            raise EcosweepError(
                f"cannot write {error.filename if elsewhere else location}: {error.strerror}"
            ) from error
    except BaseException as error:
        with suppress(OSError):
            if resumable and not isinstance(error, InputError) and location.names():
                error.add_note("Finished chunks are kept. To resume, run the same command again.")
        raise


def compute(
    store: Store,
    blocks: np.ndarray,
    executor: Executor,
    report: Report,
    record: records.Record,
    *,
    progress: bool,
) -> None:
    """Compute these blocks, keeping `report` and `record` up to date."""
    problem, tiling = store.problem, store.blocks
    report.device = executor.device.name
    store.note_device(report.device)
    size = max(problem.batch_points(executor.device.platform) // math.prod(tiling.tile), 1)
    # As many for each worker, and each from all over the map, whose regions differ in cost.
    workers = max(executor.workers, 1)
    count = min(math.ceil(len(blocks) / size / workers) * workers, len(blocks))
    size = math.ceil(len(blocks) / max(count, 1))
    batches = ([tiling.region(block) for block in blocks[first::count]] for first in range(count))
    began, compiled = time.monotonic() - report.seconds, problem.compile_seconds() - report.compile_seconds
    points = tiling.points(blocks)
    # A task of an array shows the progress of its own share.
    total = store.points if record.task is None else points

    with display.progress(problem.name, total - points, total, progress) as advance:

        def done(receipt: Receipt) -> None:
            report.new.add(receipt)
            report.seconds = time.monotonic() - began
            report.compile_seconds = problem.compile_seconds() - compiled
            report.workers = max(report.workers, executor.workers)
            in_hand = min(executor.workers * size, len(blocks))
            record.running_chunks = in_hand * math.ceil(len(store.chunks) / len(tiling))
            if receipt.points:
                record.points_per_second = report.new.points / report.seconds
                advance(receipt.points)

        done(Receipt())
        executor.run(store, batches, count, done)
    store.note_device(report.device)  # again, as a rival's creation of the store may have ended meanwhile


def tidy(store: Store) -> None:
    """Leave a complete store with nothing that tells how it came about."""
    with suppress(OSError):  # another task may be tidying too
        store.remove_drafts()
        store.location.remove_folder(records.FOLDER)


def _read_back(store: Store, blocks: np.ndarray) -> tuple[Receipt, np.ndarray]:
    """The tally of these blocks, and those of them that cannot be read, after a power cut for instance."""
    total, damaged = Receipt(), []
    for block in blocks:
        region = store.blocks.region(block)
        if (arrays := store.read_intact(region, store.problem.tallied)) is None:
            damaged.append(block)
        else:
            total.add(Receipt(region_size(region), store.problem.tally(arrays)))
    return total, np.array(damaged, dtype=np.int64)
