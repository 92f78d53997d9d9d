"""A submitted job array, as its store remembers it, and which blocks each of its tasks takes."""

import json
import re
import time
import zlib
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import NamedTuple

import numpy as np

from ecosweep.messages.errors import EcosweepError
from ecosweep.running import records
from ecosweep.slurm.commands import call
from ecosweep.store.location import Location
from ecosweep.store.store import Store

_PLAN = f"{records.FOLDER}/plan"
# Seconds to wait for cancelled tasks to leave the queue. SLURM kills them after 30 by default.
CANCEL_PATIENCE = 60.0
# Reasons that last until someone changes the job or the site. Limits on a user or a group are not among them,
# as other jobs end, nor is PartitionNodeLimit, which is also given while nodes are down.
_REFUSED = re.compile(
    r"PartitionTimeLimit|BadConstraints|MaxMemPerLimit|Invalid(Account|QOS)|(Account|QOS)NotAllowed"
    r"|(Assoc|QOS)Max\w+Per(Job|Node)(Limit)?|QOSMin\w+"
)
_ABANDONED = re.compile(r"DependencyNeverSatisfied|JobHoldMaxRequeue|ReservationDeleted|.*requeued.held")


class Entry(NamedTuple):
    """A task that has not ended, as squeue lists it."""

    state: str
    partitions: str
    reason: str

    @property
    def is_running(self) -> bool:
        return self.state in ("RUNNING", "COMPLETING")

    @property
    def is_stuck(self) -> bool:
        # Of several partitions, the reason speaks for only one.
        refused = "," not in self.partitions and _REFUSED.fullmatch(self.reason)
        return not self.is_running and bool(refused or _ABANDONED.fullmatch(self.reason))

    @property
    def is_misfit(self) -> bool:
        """No node suits it. But a new job also has this reason until the scheduler finds the true one."""
        return self.reason == "PartitionConfig" and "," not in self.partitions

    @property
    def why_waiting(self) -> str:
        if self.is_stuck:
            return (
                f"SLURM says {self.reason}, which waiting will not cure. "
                "Cancel the job with `ecosweep cancel`, check the profile, and submit again."
            )
        return "" if self.is_running or self.reason == "None" else f"SLURM says {self.reason}"


#: By a task's index.
Queue = dict[int, Entry]


@dataclass(frozen=True)
class Submission:
    id: str
    #: Empty but on a site with several clusters.
    cluster: str
    #: Tells the job from a later one that is given the same number.
    name: str
    tasks: int
    #: In the notation of sbatch's --output.
    log_pattern: str
    #: A copy of the store is not what the job writes.
    store: str
    cancelled: bool = False

    @classmethod
    def read(cls, location: Location) -> "Submission | None":
        with suppress(ValueError, TypeError):
            submission = cls(**json.loads(location.read(records.JOB) or b""))
            if submission.store == location.resolved:
                return submission
        return None

    def save(self, location: Location) -> None:
        location.write(records.JOB, json.dumps(asdict(self)).encode())

    def log(self, task: int) -> str:
        fields = {"%": "%", "A": self.id, "a": str(task), "x": self.name}
        return re.sub("%(.)", lambda field: fields.get(field[1], field[0]), self.log_pattern)

    def queue(self) -> Queue:
        try:
            text = call(
                "squeue",
                *self._selection(),
                f"--jobs={self.id}",
                "--array",
                "--noheader",
                "--format=%K|%T|%P|%r",
            )
        except EcosweepError as error:
            if "Invalid job id" in str(error):
                return {}
            raise
        rows = (line.split("|", 3) for line in text.splitlines())
        return {int(row[0]): Entry(*row[1:]) for row in rows if len(row) == 4 and row[0].isdecimal()}

    def cancel(self, location: Location) -> bool:
        """Whether there was anything to cancel. Returns once the tasks have stopped."""
        if not self.queue():
            return False
        with suppress(OSError):  # the store may have been completed, or deleted
            if Submission.read(location) == self:
                replace(self, cancelled=True).save(location)
        deadline = time.monotonic() + CANCEL_PATIENCE
        while (queue := self.queue()) and time.monotonic() < deadline:
            # More than once, as a task may have been requeuing itself just then.
            if any(entry.state != "COMPLETING" for entry in queue.values()):
                call("scancel", "--quiet", *self._selection(), self.id)
            time.sleep(0.5)
        return True

    def _selection(self) -> list[str]:
        return [f"--name={self.name}", *([f"--clusters={self.cluster}"] if self.cluster else [])]


def save_plan(store: Store, blocks: np.ndarray) -> None:
    """Fix the blocks to be dealt out, so that tasks that start at different times agree on their shares."""
    wanted = np.zeros(len(store.blocks), dtype=bool)
    wanted[blocks] = True
    store.location.write(_PLAN, zlib.compress(wanted.tobytes()))


def share(store: Store, task: int, tasks: int) -> np.ndarray:
    """What is left of a task's blocks. They are dealt in turn, as neighbours tend to cost the same."""
    plan = store.location.read(_PLAN)
    blocks = (
        np.flatnonzero(np.frombuffer(zlib.decompress(plan), bool)) if plan else np.arange(len(store.blocks))
    )
    return np.intersect1d(blocks[task::tasks], store.missing_blocks())
