"""What `ecosweep.submit` returns."""

from __future__ import annotations

import sys
import time
from typing import TYPE_CHECKING

from ecosweep.messages.errors import EcosweepError
from ecosweep.slurm.status import Status, survey
from ecosweep.slurm.submission import Submission
from ecosweep.store import dataset
from ecosweep.store.location import Location

if TYPE_CHECKING:
    import xarray as xr

# Seconds between two looks at the queue: quick at first, then slow enough not to trouble a shared controller.
FIRST_POLL, SLOWEST_POLL = 0.5, 30.0
# A controller that is restarting does not answer for a while.
MOST_UNANSWERED = 10
# Seconds in which the scheduler has surely looked at a job. By default it does so every minute.
SCHEDULED_WITHIN = 300.0


class Job:
    """A study's SLURM job array. The job goes on whether or not this object does."""

    #: SLURM's number of the job. None after a dry run, or if nothing was left to compute.
    id: str | None
    store: str
    #: The batch script; empty if this call submitted nothing.
    script: str

    def __init__(self, location: Location, submission: Submission | None, script: str = "") -> None:
        self._location, self._submission = location, submission
        self.id, self.store, self.script = submission.id if submission else None, location.address, script

    def status(self) -> Status:
        """What is done, running and failed, and the time left."""
        return survey(self._location)

    def wait(self, timeout: float | None = None) -> Status:
        """Wait until the job has ended. Raises EcosweepError, which names a log, if the store is incomplete.

        So it does if the job can never start. Other reasons for a delay are printed, each once.
        After `timeout` seconds it raises TimeoutError, and the job goes on.
        """
        deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
        pause, unanswered = FIRST_POLL, 0
        told, last_hope = {""}, time.monotonic()
        while self._submission:
            try:
                queue, unanswered = self._submission.queue(), 0
            except EcosweepError:
                if (unanswered := unanswered + 1) > MOST_UNANSWERED:
                    raise
            else:
                if all(entry.is_stuck for entry in queue.values()):  # or none is left
                    break
                if not all(entry.is_misfit for entry in queue.values()):
                    last_hope = time.monotonic()
                elif time.monotonic() - last_hope > SCHEDULED_WITHIN:
                    break
                for news in sorted({entry.why_waiting for entry in queue.values()} - told):
                    print(f"Job {self.id} has tasks waiting: {news}", file=sys.stderr, flush=True)
                    told.add(news)
            if (left := deadline - time.monotonic()) <= 0:
                raise TimeoutError(f"job {self.id} has not ended after {timeout:g} s")
            time.sleep(min(pause, left))
            pause = min(1.1 * pause, SLOWEST_POLL)
        status = self.status()
        if not status.complete:
            raise EcosweepError(f"the store is incomplete.\n{status}")
        return status

    def cancel(self) -> None:
        """Stop the job. Finished chunks are kept, and submitting again goes on from them."""
        if self._submission:
            self._submission.cancel(self._location)

    def result(self, timeout: float | None = None) -> xr.Dataset:
        """Wait, and open the store."""
        self.wait(timeout)
        return dataset.open(self.store)

    def __repr__(self) -> str:
        return f"<ecosweep.Job {self.id or '(not submitted)'} for {self.store}>"
