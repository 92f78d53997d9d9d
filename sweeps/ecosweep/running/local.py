"""Computing in this process, on dask's threaded scheduler. The kernels release the GIL."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial
from itertools import islice

from ecosweep.problem import Problem
from ecosweep.running.devices import Devices
from ecosweep.running.executor import Batch, Executor
from ecosweep.running.work import Receipt, Work
from ecosweep.store.store import Store

# A graph is built for this many tasks a worker at a time: few enough to start at once, and so many that the
# idle moment between two graphs does not count.
GRAPH_DEPTH = 256


class Local(Executor):
    def __init__(self, device: str, workers: int | None) -> None:
        self._choice, self._workers = device, workers

    @cached_property
    def device(self) -> Devices:
        return Devices(self._choice)

    @cached_property
    def workers(self) -> int:
        return self._workers or self.device.default_workers()

    def compile_seconds(self, problem: Problem) -> float:
        return problem.compile_seconds()

    def run(
        self, store: Store, batches: Iterator[Batch], count: int, done: Callable[[Receipt], None]
    ) -> None:
        import dask.threaded

        work = Work(store.problem, store.chunks.tile, store.write, self.device, max(self.workers // count, 1))
        after_each_task = (None, None, None, lambda key, receipt, *_: done(receipt), None)
        pool = ThreadPoolExecutor(self.workers, thread_name_prefix="ecosweep")
        try:
            while window := list(islice(batches, GRAPH_DEPTH * self.workers)):
                graph = {("batch", i): (partial(work, batch),) for i, batch in enumerate(window)}
                dask.threaded.get(graph, list(graph), pool=pool, callbacks=[after_each_task])
        finally:
            # A kernel cannot be interrupted. Leave its thread to end unheard.
            work.stopped.set()
            pool.shutdown(wait=False, cancel_futures=True)
