"""Computing on this machine, with dask's local scheduler.

The kernels release the GIL, but starting them and writing the store do not. So threads, which start at once,
do for a short run; a long one moves all its workers but one into processes.
"""

import math
import queue
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cached_property, partial
from itertools import islice

from ecosweep.running import runtime
from ecosweep.running.devices import Device, Devices, cores, is_cpu, memory
from ecosweep.running.executor import Batch, Executor
from ecosweep.running.order import Order, unpack
from ecosweep.running.process import WorkerProcess
from ecosweep.running.work import Receipt, Work
from ecosweep.store.problem import Problem
from ecosweep.store.store import Store

# A graph is built for this many tasks a worker at a time: few enough to start at once, and so many that the
# idle moment between two graphs does not count.
GRAPH_DEPTH = 256
# Of a long run. Two threads already wait for each other a sixth of the time.
MOST_THREADS = 1
# A process takes some seconds to import JAX, and is started only if a run has this many left.
SECONDS_WORTH_PROCESSES = 20.0
# With so many batches for each worker, of at least so many points, that is taken for granted.
SURELY_LONG = (8, 1024)
# What a worker process may come to hold, with room to spare.
PROCESS_BYTES = 2**30


class Local(Executor):
    def __init__(self, device: str, workers: int | None) -> None:
        self._choice, self._workers = device, workers
        self._processes: list[WorkerProcess] = []

    @cached_property
    def _devices(self) -> Devices:
        return Devices(self._choice)

    @property
    def device(self) -> Device:
        return self._devices.device

    @cached_property
    def workers(self) -> int:
        return self._workers or self._devices.default_workers()

    @contextmanager
    def expecting(self, problem: Problem) -> Iterator[None]:
        """A long run's processes import JAX while this one does, and the other cores would be idle."""
        workers, points = self._workers or cores(), math.prod(problem.shape)
        try:
            batches = points / max(problem.batch_points("cpu"), SURELY_LONG[1])
            if batches >= SURELY_LONG[0] * workers and is_cpu(self._choice):
                self._start(workers - MOST_THREADS)
                if len(self._processes) == workers - 1:
                    runtime.keep_to_one_core()
            yield
        finally:
            self._dismiss()

    def _start(self, wanted: int) -> None:
        if wanted > 0 and not self._processes:
            for _ in range(min(wanted, memory() // PROCESS_BYTES - 1)):
                self._processes.append(WorkerProcess())

    def _dismiss(self) -> None:
        while self._processes:
            self._processes.pop().end()

    def run(
        self, store: Store, batches: Iterator[Batch], count: int, done: Callable[[Receipt], None]
    ) -> None:
        import dask.threaded

        problem, left = store.problem, count
        work = Work(problem, store.chunks.tile, store.write, self._devices, self.workers)
        crew = _Crew(work, store, count, self.workers)
        crew.hire(self._processes)
        began = time.monotonic() - problem.compile_seconds()

        def after_task(key: object, receipt: Receipt, *_: object) -> None:
            nonlocal left
            left -= 1
            crew.may_compile = True
            done(receipt)
            # The first batches run side by side, so the first to end has taken a whole round.
            pace = (time.monotonic() - problem.compile_seconds() - began) / max(count - left, self.workers)
            if self._devices.are_cores and left > self.workers:
                if left * pace > SECONDS_WORTH_PROCESSES:
                    self._start(self.workers - MOST_THREADS)
                crew.hire(self._processes)

        # Beside a GPU, one more batch is being written.
        threads = self.workers * (1 if self._devices.are_cores else self._devices.depth + 1)
        pool = ThreadPoolExecutor(threads, thread_name_prefix="ecosweep")
        try:
            while window := list(islice(batches, GRAPH_DEPTH * self.workers)):
                graph = {("batch", i): (partial(crew.work, batch),) for i, batch in enumerate(window)}
                dask.threaded.get(
                    graph, list(graph), pool=pool, callbacks=[(None, None, None, after_task, None)]
                )
        finally:
            # A kernel cannot be interrupted. Leave its thread to end unheard.
            work.stopped.set()
            pool.shutdown(wait=False, cancel_futures=True)
            self._dismiss()


class _Crew:
    """Does a batch in an idle worker process if there is one, and else in the calling thread."""

    def __init__(self, work: Work, store: Store, batches: int, workers: int) -> None:
        self._work, self._store, self._batches, self._workers = work, store, batches, workers
        self._waiting = iter(range(batches - 1, -1, -1))
        self._hired = 0
        #: Not until a batch has filled the cache, or each process would compile the same kernels.
        self.may_compile = False
        self._idle: queue.SimpleQueue[WorkerProcess] = queue.SimpleQueue()

    @cached_property
    def _order(self) -> Order:
        return Order(self._store, "cpu")

    def hire(self, processes: list[WorkerProcess]) -> None:
        for process in processes[self._hired :]:
            self._idle.put(process)
        self._hired = len(processes)

    def work(self, batch: Batch) -> Receipt:
        # The last batches are shared, so that the workers end together.
        last = next(self._waiting) < self._workers // 2
        threads = max(math.ceil(self._workers / self._batches), 2 if last else 1)
        try:
            process = self._idle.get_nowait()
        except queue.Empty:
            process = None
        if process is None:
            return self._work(batch, threads)
        delivery = process.work(self._order, batch, self.may_compile)
        if process.alive:
            self._idle.put(process)
        return self._work(batch) if delivery is None else unpack(delivery, self._store)
