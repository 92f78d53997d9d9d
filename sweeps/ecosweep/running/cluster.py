"""Computing on a dask.distributed cluster, with a bounded number of tasks in flight."""

import logging
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import cached_property
from importlib import metadata
from itertools import islice

import distributed

from ecosweep.messages.errors import EcosweepError, InputError
from ecosweep.running.devices import Device
from ecosweep.running.executor import Batch, Executor
from ecosweep.running.order import Order, describe, unpack
from ecosweep.running.work import Receipt
from ecosweep.store.store import Store

# Tasks in flight: one running and one waiting on each thread, and some more to make an adaptive cluster grow.
TASKS_PER_THREAD = 2
SPARE_TASKS = 8
# Seconds between two counts of the cluster's threads.
CENSUS_INTERVAL = 2.0
# Seconds to wait for a scheduler. One that is there answers at once, so this is mostly the cost of a typo.
CONNECT_TIMEOUT = 10

_EXAMPLE = "a scheduler's address, such as tcp://HOST:8786"


@contextmanager
def connect(address: str) -> Iterator[distributed.Client]:
    # It logs a traceback for a lost scheduler, which the run then reports in words.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        if not distributed.comm.get_address_host(address):
            raise ValueError("it names no host")
        client = distributed.Client(address, timeout=CONNECT_TIMEOUT, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise InputError(f'--scheduler "{address}" is not {_EXAMPLE}: {error}') from None
    except OSError:
        raise EcosweepError(f"no dask scheduler answers at {address}. Is it running, on that port?") from None
    with client:
        yield client


class Cluster(Executor):
    def __init__(self, client: distributed.Client, device: str) -> None:
        if not isinstance(client, distributed.Client):
            raise InputError(f"client must be a dask.distributed.Client, not {client!r}")
        self._client, self._choice = client, device
        self._threads, self._counted = 0, -CENSUS_INTERVAL

    @cached_property
    def device(self) -> Device:
        def installed() -> str | None:  # sent by value, as a worker without ecosweep cannot import it
            try:
                return __import__("ecosweep").__version__
            except ImportError:
                return None

        with _explained():
            if not self.workers:
                print("Waiting for the cluster's first worker.", file=sys.stderr, flush=True)
            ours = metadata.version("ecosweep")
            if (version := self._client.submit(installed, pure=False).result()) != ours:
                raise EcosweepError(
                    f"the cluster's workers have {f'ecosweep {version}' if version else 'no ecosweep'}. "
                    f"Install version {ours} where they run."
                )
            self._counted = -CENSUS_INTERVAL
            return self._client.submit(describe, self._choice, pure=False).result()

    @property
    def workers(self) -> int:
        if time.monotonic() - self._counted > CENSUS_INTERVAL:
            if self._client.status != "running":
                raise _closed()
            self._threads, self._counted = sum(self._client.nthreads().values()), time.monotonic()
        return self._threads

    def run(
        self, store: Store, batches: Iterator[Batch], count: int, done: Callable[[Receipt], None]
    ) -> None:
        order = Order(store, self._choice)
        flying: set[distributed.Future] = set()
        landing = distributed.as_completed(loop=self._client.loop)

        def top_up() -> None:
            room = TASKS_PER_THREAD * self.workers + SPARE_TASKS - len(flying)
            for batch in islice(batches, max(room, 0)):
                future = self._client.submit(order.work, batch, key=f"ecosweep-{uuid.uuid4().hex}")
                flying.add(future)
                landing.add(future)

        try:
            with _explained():
                top_up()
                for future in landing:
                    delivery = future.result()
                    flying.remove(future)
                    future.release()
                    done(unpack(delivery, store))
                    top_up()
        finally:
            with suppress(Exception):  # the cluster may be gone, and then so are its tasks
                for future in flying:
                    future.release()


def _closed() -> EcosweepError:
    return EcosweepError("the dask cluster has closed, or has cancelled the work")


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except distributed.KilledWorker:
        raise EcosweepError(
            "several workers in a row died on one task. Their logs say why; perhaps memory ran out."
        ) from None
    except (CancelledError, distributed.comm.CommClosedError, distributed.client.ClosedClientError):
        raise _closed() from None
