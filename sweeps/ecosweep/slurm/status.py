"""`ecosweep.status`: how far a store has come, from its files, its runs' records and SLURM's queue."""

import os
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ecosweep import registry
from ecosweep.messages.errors import EcosweepError
from ecosweep.running import records
from ecosweep.running.display import counted, duration
from ecosweep.slurm.submission import Queue, Submission
from ecosweep.store.archive import for_reading
from ecosweep.store.location import Location
from ecosweep.store.store import Store

# A store takes the first of these that one of its runs has.
_STATES = ("running", "queued", "failed", "stopped")
_RUNS_SHOWN = 5


@dataclass(frozen=True)
class Run:
    """A process, or a task of a job array."""

    who: str
    #: "running", "queued", "done", "stopped" or "failed".
    state: str
    message: str = ""
    log: str | None = None


@dataclass(frozen=True)
class Status:
    store: str
    study: str
    #: "complete", "running", "queued", "failed" or "stopped".
    state: str
    complete: bool
    points: int
    points_done: int
    chunks: int
    chunks_done: int
    chunks_running: int
    #: At the present speed. None while nothing runs, or before a first chunk has been finished.
    seconds_left: float | None
    #: SLURM's number of the latest job, until the store is complete.
    job: str | None
    runs: tuple[Run, ...]
    #: The variables with a file that is lost or cut short.
    damaged: tuple[str, ...] = ()

    def __str__(self) -> str:
        # Rounded down, so that 100% means all.
        share = 1000 * self.points_done // self.points / 10
        lines = [
            f"{self.store} ({self.study}): {self.state}",
            f"Done: {share:g}%, {self.chunks_done:,} of {counted(self.chunks, 'chunk')}, "
            f"{self.points_done:,} of {counted(self.points, 'point')}",
        ]
        if self.state == "running":
            left = "not known yet" if self.seconds_left is None else f"about {duration(self.seconds_left)}"
            lines += [f"Running: {counted(self.chunks_running, 'chunk')}", f"Time left: {left}"]
        states = [run.state for run in self.runs]
        if states:
            counts = (f"{states.count(state)} {state}" for state in ("done", *_STATES) if state in states)
            lines.append(f"{f'Tasks of job {self.job}' if self.job else 'Runs'}: {', '.join(counts)}")
        # Failures first; and of a thousand tasks that wait for one reason, one.
        notable = sorted((run for run in self.runs if run.message), key=lambda run: run.state != "failed")
        firsts = {(run.state, run.message): run for run in reversed(notable)}
        for run in [run for run in notable if firsts[run.state, run.message] is run][:_RUNS_SHOWN]:
            lines.append(f"  {run.who}, {run.state}: {run.message}")
            if run.log and run.state != "queued":
                lines.append(f"    log: {run.log}")
        if self.damaged:
            lines.append(f"Damaged: {', '.join(self.damaged)}. {Location.remedy}")
        elif self.state in ("failed", "stopped"):
            lines.append(f"{'Submit' if self.job else 'Run'} the study again to compute what is missing.")
        return "\n".join(lines)

    __repr__ = __str__


def status(store: str | os.PathLike[str]) -> Status:
    """What is done, running and failed in a store, and the time left."""
    return survey(for_reading(Location.of(store)))


def survey(location: Location) -> Status:
    store = Store(location, registry.from_dict)
    # In this order, a run that ends meanwhile is taken for running or for complete, and never for lost.
    submission = Submission.read(location)
    queue = _queue(submission)
    known = records.read(location)
    missing = store.missing_chunks()
    # Every file is read, unless a run is still adding to them.
    busy = bool(queue) or any(record.state == "running" for record in known)
    damage = store.damage(contents=not (busy and len(missing)))
    missing = np.union1d(missing, np.array([n for chunks in damage.values() for n in chunks], int))
    complete = not len(missing) and not damage

    runs = [] if complete else list(_runs(known, submission, queue))
    running = [record for run, record in runs if run.state == record.state == "running"]
    speed, left = sum(record.points_per_second for record in running), store.chunks.points(missing)
    states = {run.state for run, _ in runs}
    return Status(
        store=location.address,
        study=store.attrs["title"],
        state="complete" if complete else next((state for state in _STATES if state in states), "stopped"),
        complete=complete,
        points=store.points,
        points_done=store.points - left,
        chunks=len(store.chunks),
        chunks_done=len(store.chunks) - len(missing),
        chunks_running=min(sum(record.running_chunks for record in running), len(missing)),
        seconds_left=0.0 if complete else left / speed if speed else None,
        job=submission.id if submission and not complete else None,
        runs=tuple(run for run, _ in runs),
        damaged=tuple(sorted(damage)),
    )


def _runs(
    known: list[records.Record], submission: Submission | None, queue: Queue | None
) -> Iterator[tuple[Run, records.Record]]:
    for record in known:
        if record.task is None or submission is None:
            yield Run(record.who, record.state, record.message), record
    if submission:
        by_task = {record.task: record for record in known}
        for task in range(submission.tasks):
            state, message = _task_state(task, by_task.get(task), queue, submission.cancelled)
            yield (
                Run(f"task {task}", state, message, submission.log(task)),
                by_task.get(task, records.Record()),
            )


def _queue(submission: Submission | None) -> Queue | None:
    """None where SLURM cannot be asked, as on a laptop that has the cluster's disk mounted."""
    try:
        return submission.queue() if submission else {}
    except EcosweepError:
        return None


def _task_state(
    task: int, record: records.Record | None, queue: Queue | None, cancelled: bool
) -> tuple[str, str]:
    if record and record.state == "done":
        return "done", ""
    if queue and task in queue:
        return "running" if queue[task].is_running else "queued", queue[task].why_waiting
    if cancelled and not (record and record.state == "failed" and record.message != records.DIED):
        return "stopped", "it was cancelled"
    if queue is None:
        return (record.state, record.message) if record else ("queued", "SLURM cannot be asked from here")
    if record is None:
        return "failed", "it ended before it began to compute: it was cancelled, or its set-up failed"
    if record.state == "stopped":
        return "stopped", "it was cancelled, or could not be requeued"
    return "failed", record.message or records.DIED
