"""Dealing a node's GPUs out among its dask workers, each of which sees them all.

A worker holds a lock on a numbered file for as long as it lives, so one that replaces it gets its GPU.
"""

import hashlib
import itertools
import os
import socket
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import IO

import distributed

from ecosweep.running.lock import acquire

_held: list[IO[str]] = []


def share(devices: int) -> slice:
    """Those of so many devices that this worker takes."""
    worker = distributed.get_worker()
    if worker.state.nthreads >= devices:
        hosts = [distributed.comm.get_address_host(address) for address in worker.client.nthreads()]
        if hosts.count(distributed.comm.get_address_host(worker.address)) == 1:
            return slice(None)
    index = _seat() % devices
    return slice(index, index + 1)


@cache
def _seat() -> int:
    """The lowest number that no other worker holds, of those that see the same devices."""
    # SLURM numbers each job's GPUs from 0.
    seen = [os.environ.get(name) for name in ("CUDA_VISIBLE_DEVICES", "SLURM_JOB_ID")]
    name = hashlib.sha256(repr((socket.gethostname(), os.path.expanduser("~"), seen)).encode()).hexdigest()
    with suppress(OSError):
        for seat in itertools.count():
            file = Path(tempfile.gettempdir(), f"ecosweep-{name[:16]}-{seat}.lock").open("a")  # noqa: SIM115
            if acquire(file, shared=False):
                _held.append(file)
                return seat
            file.close()
    return 0
