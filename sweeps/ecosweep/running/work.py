"""The one function that every executor runs: compute some blocks and write their chunks."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import dataclass, field

import numpy as np

from ecosweep.problem import Arrays, Problem, Tally
from ecosweep.running.devices import Devices
from ecosweep.tiling import Region, region_size

# A smaller share of a full batch would spend more on the fixed cost of a call than another core gains.
MOST_SHARES = 16


@dataclass
class Receipt:
    """What finished work reports. It is small, whatever was written."""

    points: int = 0
    tally: Tally = field(default_factory=Tally)

    def add(self, other: "Receipt") -> None:
        self.points += other.points
        self.tally.update(other.tally)


@dataclass(frozen=True)
class Work:
    problem: Problem
    chunk_shape: tuple[int, ...]
    write: Callable[[Region, Arrays], None]
    devices: Devices
    #: Threads that share each batch, for a run with fewer tasks than cores.
    threads: int = 1
    stopped: threading.Event = field(default_factory=threading.Event)

    def __call__(self, blocks: Sequence[Region]) -> Receipt:
        receipt = Receipt()
        for chunk, arrays in self.problem.evaluate(blocks, self.chunk_shape, self._compute):
            self._go_on()
            self.write(chunk, arrays)
            receipt.add(Receipt(region_size(chunk), self.problem.tally(arrays)))
        return receipt

    def _compute(self, indices: np.ndarray) -> Arrays:
        self._go_on()
        shares = min(self.threads, len(indices), len(indices) * MOST_SHARES // self.problem.chunk_points())
        if shares <= 1:
            return self._compute_share(indices)
        with ThreadPoolExecutor(shares) as pool:
            parts = list(pool.map(self._compute_share, np.array_split(indices, shares)))
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def _compute_share(self, indices: np.ndarray) -> Arrays:
        with self.devices.least_busy() as device:
            return self.problem.compute(indices, device)

    def _go_on(self) -> None:
        if self.stopped.is_set():
            raise CancelledError
