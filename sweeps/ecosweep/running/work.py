"""The one function that every executor runs: compute some blocks and write their chunks."""

import math
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ecosweep.running.devices import Devices, cores
from ecosweep.store.problem import Arrays, Problem, Tally
from ecosweep.store.tiling import Region, region_size

# A smaller share of a full batch would spend more on the fixed cost of a call than another core gains.
MOST_SHARES = 16
# Threads that write the chunks of a GPU's batch. A core writes its own, which takes a thirtieth of its time.
MOST_WRITERS = 8


@dataclass
class Receipt:
    """What finished work reports. It is small, whatever was written."""

    points: int = 0
    tally: Tally = field(default_factory=Tally)

    def add(self, other: "Receipt") -> None:
        self.points += other.points
        self.tally.update(other.tally)


class Work:
    def __init__(
        self,
        problem: Problem,
        chunk_shape: tuple[int, ...],
        write: Callable[[Region, Arrays], None],
        devices: Devices,
        workers: int = 1,
    ) -> None:
        self._problem, self._chunk_shape, self._write, self._devices = problem, chunk_shape, write, devices
        self._turns = threading.Semaphore(workers * devices.depth)
        self.stopped = threading.Event()

    def __call__(self, blocks: Sequence[Region], threads: int = 1) -> Receipt:
        """Several `threads` may share the batch, for when there are fewer batches left than workers."""
        receipt, compute = Receipt(), partial(self._compute, threads=threads)
        chunks = self._problem.evaluate(blocks, self._chunk_shape, compute)
        if self._devices.are_cores:
            parts = list(map(self._store, chunks))
        else:
            with ThreadPoolExecutor(min(cores(), MOST_WRITERS)) as writers:
                parts = list(writers.map(self._store, chunks))
        for part in parts:
            receipt.add(part)
        return receipt

    def _store(self, computed: tuple[Region, Arrays]) -> Receipt:
        self._go_on()
        self._write(*computed)
        return Receipt(region_size(computed[0]), self._problem.tally(computed[1]))

    def _compute(self, indices: np.ndarray, threads: int) -> Arrays:
        shares = min(threads, len(indices), len(indices) * MOST_SHARES // self._problem.chunk_points())
        # Refinement can ask for more points at once than memory should hold.
        shares = max(
            shares, math.ceil(len(indices) / self._problem.batch_points(self._devices.device.platform))
        )
        if shares == 1:
            return self._compute_share(indices)
        with ThreadPoolExecutor(threads) as pool:
            parts = list(pool.map(self._compute_share, np.array_split(indices, shares)))
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def _compute_share(self, indices: np.ndarray) -> Arrays:
        with self._turns, self._devices.least_busy() as device:
            self._go_on()
            return self._problem.compute(indices, device)

    def _go_on(self) -> None:
        if self.stopped.is_set():
            raise CancelledError
