"""Computing on a dask.distributed cluster, with a bounded number of tasks in flight."""

import logging
import sys
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from importlib import metadata
from itertools import islice
from typing import Any, TypeVar

import dask
import distributed
from dask.utils import parse_timedelta

from ecosweep.messages.errors import EcosweepError, InputError
from ecosweep.running.devices import Device
from ecosweep.running.display import duration
from ecosweep.running.executor import Batch, Executor
from ecosweep.running.order import Order, describe, unpack
from ecosweep.running.work import Receipt
from ecosweep.store.store import Store

T = TypeVar("T")

# Tasks in flight: one running and one waiting on each thread, and some to spare.
TASKS_PER_THREAD = 2
SPARE_TASKS = 8
# An adaptive cluster wants enough workers to do all tasks in flight within dask's target duration. So beside
# those, as many are in flight as were finished in this many such durations. It then wants to grow so much.
GROWTH = 4
# Seconds after which a run that has lost all workers gives up, unless dask's no-workers-timeout is set.
DESERTED = 3600.0
# Seconds between two counts of the cluster's threads.
CENSUS_INTERVAL = 2.0
# Seconds between two looks for a finished task. Each thread has its next one waiting meanwhile.
GLANCE = 0.01
# Seconds to wait for a scheduler. One that is there answers at once, so this is mostly the cost of a typo.
CONNECT_TIMEOUT = 10

_EXAMPLE = "a scheduler's address, such as tcp://HOST:8786"
_PATIENCE = "distributed.scheduler.no-workers-timeout"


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
        self._had_workers = False
        self._deserted_since: float | None = None

    @cached_property
    def device(self) -> Device:
        def installed() -> str | None:  # sent by value, as a worker without ecosweep cannot import it
            try:
                return __import__("ecosweep").__version__
            except ImportError:
                return None

        with _explained():
            ours = metadata.version("ecosweep")
            if (version := self._ask(installed)) != ours:
                raise EcosweepError(
                    f"the cluster's workers have {f'ecosweep {version}' if version else 'no ecosweep'}. "
                    f"Install version {ours} where they run."
                )
            self._counted = -CENSUS_INTERVAL
            return self._ask(partial(describe, self._choice))

    def _ask(self, question: Callable[[], T]) -> T:
        landing = self._landing()
        landing.add(self._client.submit(question, pure=False))
        return self._next(landing)[1]

    def _landing(self) -> distributed.as_completed:
        # With results, as fetching one afterwards would block if its worker were the last to go.
        return distributed.as_completed(loop=self._client.loop, with_results=True)

    def _next(self, landing: distributed.as_completed) -> tuple[distributed.Future, Any]:
        while not landing.has_ready():
            self._mind_the_workers()
            time.sleep(GLANCE)
        future, result = next(landing)
        if isinstance(result, BaseException):  # it was cancelled
            raise _closed()
        return future, result

    def _mind_the_workers(self) -> None:
        """Say when there is none, and give up if they have gone for good."""
        if self.workers:
            self._deserted_since = None
            return
        patience = parse_timedelta(dask.config.get(_PATIENCE, None)) or DESERTED
        # A batch queue may take any time over the workers that a cluster has asked for.
        expected = not self._had_workers or getattr(self._client.cluster, "requested", None)
        if self._deserted_since is None:
            news = "The cluster has lost all its workers. Waiting for a new one."
            first = "Waiting for the cluster's first worker."
            print(news if self._had_workers else first, file=sys.stderr, flush=True)
        if self._deserted_since is None or expected:
            self._deserted_since = time.monotonic()
        elif time.monotonic() - self._deserted_since > patience:
            raise _deserted(patience)

    @property
    def workers(self) -> int:
        if time.monotonic() - self._counted > CENSUS_INTERVAL:
            if self._client.status != "running":
                raise _closed()
            try:
                self._threads, self._counted = sum(self._client.nthreads().values()), time.monotonic()
            except (OSError, RuntimeError):  # the second if the client closes meanwhile
                raise _closed() from None
            self._had_workers |= self._threads > 0
        return self._threads

    def run(
        self, store: Store, batches: Iterator[Batch], count: int, done: Callable[[Receipt], None]
    ) -> None:
        order = Order(store, self._choice)
        flying: set[distributed.Future] = set()
        landing = self._landing()
        lately: deque[float] = deque()
        horizon = GROWTH * parse_timedelta(dask.config.get("distributed.adaptive.target-duration"))

        def top_up() -> None:
            while lately and lately[0] < time.monotonic() - horizon:
                lately.popleft()
            room = TASKS_PER_THREAD * self.workers + SPARE_TASKS + len(lately) - len(flying)
            for batch in islice(batches, max(room, 0)):
                future = self._client.submit(order.work, batch, key=f"ecosweep-{uuid.uuid4().hex}")
                flying.add(future)
                landing.add(future)

        try:
            with _explained():
                top_up()
                while flying:
                    future, delivery = self._next(landing)
                    lately.append(time.monotonic())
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


def _deserted(seconds: float) -> EcosweepError:
    return EcosweepError(
        f"the dask cluster has had no worker for {duration(seconds)}. Start some, or wait longer by dask's "
        f"setting {_PATIENCE}."
    )


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except distributed.KilledWorker:
        raise EcosweepError(
            "several workers in a row died on one task. Their logs say why; perhaps memory ran out."
        ) from None
    except distributed.scheduler.NoWorkerError as error:
        raise _deserted(error.timeout) from None
    except (CancelledError, distributed.comm.CommClosedError, distributed.client.ClosedClientError):
        raise _closed() from None
