"""Each run keeps a small record in the store, for `status`. Results never depend on one."""

import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from fnmatch import fnmatch

import psutil

from ecosweep.store.location import RUNS, Location

FOLDER = RUNS
JOB = f"{FOLDER}/job.json"
DIED = "it died without a word: killed, on a full disk, or with its machine"

# Seconds between two updates: quick at first, then slow enough for a thousand tasks on one file system.
FIRST_BEAT, SLOWEST_BEAT = 0.5, 15.0
# A run that has been silent for this many seconds is taken for dead. It allows for clocks that differ.
SILENCE = 90.0


@dataclass
class Record:
    #: "running", "done", "stopped" by a signal, or "failed".
    state: str = "running"
    #: Why it failed.
    message: str = ""
    #: Its index in a SLURM array.
    task: int | None = None
    host: str = field(default_factory=socket.gethostname)
    pid: int = field(default_factory=os.getpid)
    updated: float = 0.0
    running_chunks: int = 0
    points_per_second: float = 0.0
    #: How often in a row its task has been requeued without finishing a chunk.
    fruitless: int = 0

    @property
    def who(self) -> str:
        return (
            f"{'process ' + str(self.pid) if self.task is None else 'task ' + str(self.task)} on {self.host}"
        )


@contextmanager
def kept(location: Location, record: Record) -> Iterator[Record]:
    """Keep saving a record, which the caller updates, and note how the run ended."""
    key = _key(record.task)
    ended = threading.Event()

    def save() -> None:
        record.updated = time.time()
        with suppress(OSError):  # the disk may be full; the run will find out for itself
            location.write(key, json.dumps(asdict(record)).encode())

    def beat() -> None:
        pause = FIRST_BEAT
        while not ended.wait(pause):
            save()
            pause = min(1.2 * pause, SLOWEST_BEAT)

    save()
    heart = threading.Thread(target=beat, daemon=True)
    heart.start()
    try:
        yield record
        record.state = "done"
    except Exception as error:
        record.state, record.message = "failed", str(error) or type(error).__name__
        raise
    except BaseException:
        record.state = "stopped"
        raise
    finally:
        ended.set()
        heart.join()
        save()


def read(location: Location) -> list[Record]:
    return list(_by_key(location).values())


def forget_ended(location: Location, *, job_too: bool) -> None:
    """A new attempt begins: what went wrong before is no longer news."""
    for key, record in _by_key(location).items():
        if record.state != "running" if record.task is None else job_too:
            location.remove(key)
    if job_too:
        location.remove(JOB)


def of_task(location: Location, task: int) -> Record:
    """What a task left when it last ran; a blank record if it has not."""
    return _load(location, _key(task)) or Record()


def _key(task: int | None) -> str:
    return f"{FOLDER}/run-{uuid.uuid4().hex if task is None else task}.json"


def _by_key(location: Location) -> dict[str, Record]:
    keys = (f"{FOLDER}/{name}" for name in sorted(location.names(FOLDER)) if fnmatch(name, "run-*.json"))
    return {key: record for key in keys if (record := _load(location, key))}


def _load(location: Location, key: str) -> Record | None:
    try:
        record = Record(**json.loads(location.read(key) or b""))
    except (ValueError, TypeError):  # just removed, or of another release
        return None
    if record.state == "running" and not _is_alive(record):
        record.state, record.message = "failed", DIED
    return record


def _is_alive(record: Record) -> bool:
    heard = time.time() - record.updated < SILENCE
    if record.host != socket.gethostname():
        return heard
    try:
        process = psutil.Process(record.pid)
        # A process that is younger than the record has merely been given the same number.
        return process.status() != psutil.STATUS_ZOMBIE and (heard or process.create_time() < record.updated)
    except psutil.Error:
        return False
