"""A run's work as another process receives it: a dask worker, or one of a local run's own."""

import json
import socket
import threading
import uuid
from contextlib import suppress
from functools import cache, lru_cache

from ecosweep import registry
from ecosweep.messages.errors import EcosweepError, InputError
from ecosweep.running.devices import Device, Devices
from ecosweep.running.executor import Batch
from ecosweep.running.work import Receipt, Work
from ecosweep.store import identity
from ecosweep.store.location import Location
from ecosweep.store.problem import Arrays, Problem
from ecosweep.store.store import Store
from ecosweep.store.tiling import Region

#: A receipt, and the chunks that the worker could not write because the store is in the sender's memory.
Delivery = tuple[Receipt, list[tuple[Region, Arrays]]]


class Order:
    """Goes with every task, so that a task needs nothing from a worker that may have died.

    It is small: the worker reads the study from the store.
    """

    def __init__(self, store: Store, device: str) -> None:
        self.device, self.chunk_shape, self.kind = device, store.chunks.tile, store.problem.kind
        self.location, self.fingerprint = store.location, identity.fingerprint(store.attrs)
        self.study = json.dumps(store.problem.to_dict()) if store.location.in_memory else None
        self.run = uuid.uuid4().hex

    def work(self, batch: Batch) -> Delivery:
        chunks: list[tuple[Region, Arrays]] = []
        with _setting_up:
            devices = _devices(self.device)
            if self.study is None:
                store = _store(self.location, self.fingerprint, self.run)
                work = Work(store.problem, self.chunk_shape, store.write, devices)
            else:
                problem = _problem(self.kind, self.study)
                work = Work(problem, self.chunk_shape, lambda *chunk: chunks.append(chunk), devices)
        return work(batch), chunks


def unpack(delivery: Delivery, store: Store) -> Receipt:
    receipt, chunks = delivery
    for chunk, arrays in chunks:
        store.write(chunk, arrays)
    return receipt


def describe(choice: str) -> Device:
    """The device that this process would compute on."""
    with _setting_up:
        return _devices(choice).device


# What a worker keeps between tasks.
_setting_up = threading.Lock()


@cache
def _devices(choice: str) -> Devices:
    def share(count: int) -> slice:
        from ecosweep.running import sharing  # imports distributed, which a local run's workers do not need

        return sharing.share(count)

    return Devices(choice, share)


@lru_cache(maxsize=4)
def _problem(kind: str, study: str) -> Problem:
    return registry.from_dict(kind, json.loads(study))


@lru_cache(maxsize=4)
def _store(location: Location, fingerprint: str, run: str) -> Store:
    """Opened anew for each `run`, as the store may have been made again with other chunks."""
    with suppress(InputError):
        store = Store(location, registry.from_dict)
        if identity.fingerprint(store.attrs) == fingerprint:
            return store
    raise EcosweepError(
        f"the worker on {socket.gethostname()} does not see this study's store at {location}. "
        "Put it on a file system that the workers share, or give a URL."
    )
