"""Keeps two runs from doing the same work. A store is safe without it.

The operating system holds the lock, and drops it when its process dies. Where there is no such lock (a URL,
Windows, some cluster file systems), runs are simply not kept apart.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

from ecosweep.messages.errors import EcosweepError
from ecosweep.running import records
from ecosweep.store.location import Location


@contextmanager
def locked(location: Location, *, shared: bool = False) -> Iterator[None]:
    """A run takes the store for itself, or refuses. The tasks of a job share it, and wait for their turn."""
    location.make_folder(records.FOLDER)
    if location.folder is None:
        yield
        return
    with open(location.folder / records.FOLDER / "lock", "a+") as file:
        if not acquire(file, shared):
            writers = [record.who for record in records.read(location) if record.state == "running"]
            raise EcosweepError(
                f"{location} is being written by {writers[0] if writers else 'another run'}. "
                "Wait for it, or stop it; `ecosweep status` shows its progress."
            )
        yield


def acquire(file: IO[str], shared: bool) -> bool:
    """False if another process holds the file."""
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_SH if shared else fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        except OSError:  # this file system has no locks
            pass
    return True
