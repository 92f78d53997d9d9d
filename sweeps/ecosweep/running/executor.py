"""What a run needs of the place where it computes."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext

from ecosweep.running.devices import Device
from ecosweep.running.work import Receipt
from ecosweep.store.problem import Problem
from ecosweep.store.store import Store
from ecosweep.store.tiling import Region

#: The blocks of one task.
Batch = Sequence[Region]


class Executor(ABC):
    @property
    @abstractmethod
    def device(self) -> Device:
        """Raises if the device that was asked for is not there."""

    @property
    @abstractmethod
    def workers(self) -> int:
        """How many tasks can run at once."""

    def expecting(self, problem: Problem) -> AbstractContextManager[None]:
        """Round the run of a new store, for whatever is best begun early."""
        return nullcontext()

    @abstractmethod
    def run(
        self, store: Store, batches: Iterator[Batch], count: int, done: Callable[[Receipt], None]
    ) -> None:
        """Do `count` batches, taking them only as they are needed, and call `done` after each."""
