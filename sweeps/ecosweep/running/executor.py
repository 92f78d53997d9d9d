"""What a run needs of the place where it computes."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Protocol

from ecosweep.problem import Problem
from ecosweep.running.work import Receipt
from ecosweep.store.store import Store
from ecosweep.tiling import Region

#: The blocks of one task.
Batch = Sequence[Region]


class Device(Protocol):
    platform: str
    name: str


class Executor(ABC):
    @property
    @abstractmethod
    def device(self) -> Device:
        """Raises if the device that was asked for is not there."""

    @property
    @abstractmethod
    def workers(self) -> int:
        """How many tasks can run at once."""

    @abstractmethod
    def run(
        self, store: Store, batches: Iterator[Batch], count: int, done: Callable[[Receipt], None]
    ) -> None:
        """Do `count` batches, taking them only as they are needed, and call `done` after each."""

    def compile_seconds(self, problem: Problem) -> float:
        """How long the workers have waited for the compiler, where that is known."""
        return 0.0
