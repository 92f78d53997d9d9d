"""Computing on a dask.distributed cluster. Workers read the study from the store and write their own chunks."""

import json
import socket
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from itertools import islice
from typing import Any

import distributed

from ecosweep import problems
from ecosweep.errors import EcosweepError, InputError
from ecosweep.problem import Arrays
from ecosweep.running.devices import Devices
from ecosweep.running.executor import Batch, Executor
from ecosweep.running.work import Receipt, Work
from ecosweep.store import identity
from ecosweep.store.location import Location
from ecosweep.store.store import Store
from ecosweep.tiling import Region

# Tasks in flight: one running and one waiting on each thread, and some more to make an adaptive cluster grow.
TASKS_PER_THREAD = 2
SPARE_TASKS = 8
# Seconds between two counts of the cluster's threads.
CENSUS_INTERVAL = 5.0
# Seconds to wait for a scheduler. One that is there answers at once, so this is mostly the cost of a typo.
CONNECT_TIMEOUT = 10

_Chunks = list[tuple[Region, Arrays]]


@contextmanager
def connect(address: str) -> Iterator[Any]:
    try:
        client = distributed.Client(address, timeout=CONNECT_TIMEOUT, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise InputError(
            f'"{address}" is not a scheduler\'s address, such as tcp://HOST:8786: {error}'
        ) from None
    except OSError:
        raise EcosweepError(
            f"no dask scheduler answers at {address}. Is it running, and on that port?"
        ) from None
    with client:
        yield client


@dataclass
class _Device:
    platform: str
    name: str


class Cluster(Executor):
    def __init__(self, client: Any, device: str, *, shared: bool) -> None:
        """If the store is not `shared` with the workers, the chunks travel back with the receipts."""
        if not isinstance(client, distributed.Client):
            raise InputError(f"client must be a dask.distributed.Client, not {client!r}")
        self._client, self._choice, self._shared = client, device, shared
        self._threads, self._counted = 0, -CENSUS_INTERVAL

    @cached_property
    def device(self) -> _Device:
        if not self._client.nthreads():
            print("Waiting for the cluster's first worker.", file=sys.stderr, flush=True)
        with _explained():
            # A lambda that names nothing of ours, since a worker without ecosweep cannot load our functions.
            found = self._client.submit(
                lambda: bool(__import__("importlib.util").util.find_spec("ecosweep")), pure=False
            )
            if not found.result():
                raise EcosweepError(
                    "the cluster's workers cannot import ecosweep. Install it where they run."
                )
            return self._client.submit(_describe, self._choice, pure=False).result()

    @property
    def workers(self) -> int:
        if time.monotonic() - self._counted > CENSUS_INTERVAL:
            self._threads, self._counted = sum(self._client.nthreads().values()), time.monotonic()
        return self._threads

    def run(
        self, store: Store, batches: Iterator[Batch], count: int, done: Callable[[Receipt], None]
    ) -> None:
        order = _Order(store, self._choice, self._shared)
        flying: set[Any] = set()
        landing = distributed.as_completed(loop=self._client.loop, with_results=True)

        def top_up() -> None:
            room = TASKS_PER_THREAD * self.workers + SPARE_TASKS - len(flying)
            for batch in islice(batches, max(room, 0)):
                future = self._client.submit(order.work, batch, key=f"ecosweep-{uuid.uuid4().hex}")
                flying.add(future)
                landing.add(future)

        try:
            with _explained():
                top_up()
                for future, result in landing:
                    if isinstance(result, BaseException):
                        raise result
                    flying.remove(future)
                    future.release()
                    receipt, chunks = result
                    for chunk, arrays in chunks:
                        store.write(chunk, arrays)
                    done(receipt)
                    top_up()
        finally:
            with suppress(Exception):  # the cluster may be gone, and then so are its tasks
                for future in flying:
                    future.release()


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except distributed.KilledWorker:
        raise EcosweepError(
            "several workers in a row died on one task. Their logs say why; if memory ran out, "
            "give them more, or set a smaller `chunk` in the study."
        ) from None
    except (CancelledError, distributed.comm.CommClosedError, distributed.client.ClosedClientError):
        raise EcosweepError("the dask cluster closed, or cancelled the work") from None


class _Order:
    """Goes with every task, so that a task needs nothing from a worker that may have died."""

    def __init__(self, store: Store, device: str, shared: bool) -> None:
        self.device, self.chunk_shape, self.kind = device, store.chunks.tile, store.problem.kind
        self.location, self.fingerprint = store.location, identity.fingerprint(store.attrs)
        self.study = None if shared else json.dumps(store.problem.to_dict())
        self.run = uuid.uuid4().hex

    def work(self, batch: Batch) -> tuple[Receipt, _Chunks]:
        chunks: _Chunks = []
        write: Callable[[Region, Arrays], None]
        with _setting_up:
            devices = _devices(self.device)
            if self.study is None:
                store = _store(self.location, self.fingerprint, self.run)
                problem, write = store.problem, store.write
            else:
                problem, write = _problem(self.kind, self.study), lambda *chunk: chunks.append(chunk)
        return Work(problem, self.chunk_shape, write, devices)(batch), chunks


# What a worker keeps between tasks.
_setting_up = threading.Lock()
_devices = cache(Devices)


def _describe(choice: str) -> _Device:
    with _setting_up:
        devices = _devices(choice)
    return _Device(devices.platform, devices.name)


@lru_cache(maxsize=4)
def _problem(kind: str, study: str) -> Any:
    return problems.from_dict(kind, json.loads(study))


@lru_cache(maxsize=4)
def _store(location: Location, fingerprint: str, run: str) -> Store:
    """Opened anew for each `run`, as the store may have been made again with other chunks."""
    with suppress(InputError):
        store = Store(location)
        if identity.fingerprint(store.attrs) == fingerprint:
            return store
    raise EcosweepError(
        f"the worker on {socket.gethostname()} does not see this study's store at {location}. "
        "Put it on a file system that the workers share, or give a URL."
    )
