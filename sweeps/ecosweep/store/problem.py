"""What the store and the executors know of a study: a grid, some variables, and how to compute them."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from ecosweep.messages.keys import Table
from ecosweep.store.tiling import Region, flat_indices, region_shape

if TYPE_CHECKING:
    import jax

Arrays = dict[str, np.ndarray]

#: Counts of points by (what was counted, its value). Tallies of chunks add up to that of the store.
Tally = Counter[tuple[str, int]]


@dataclass(frozen=True)
class Coordinate:
    dim: str
    values: np.ndarray
    attrs: Table = field(default_factory=dict)


@dataclass(frozen=True)
class Variable:
    """A variable over the study's axes, followed by `dims`. It reads as `fill` until it is computed."""

    dtype: str
    fill: float
    dims: tuple[str, ...] = ()
    attrs: Table = field(default_factory=dict)


class Problem(ABC):
    """One kind of study. `ecosweep.registry` lists the kinds."""

    #: The value of `problem` in a study file and in a store's attributes.
    kind: ClassVar[str]
    #: An integer variable over the axes alone, with fill 0, that is nonzero at every computed point.
    marker: ClassVar[str]
    #: The variables that `tally` reads.
    tallied: tuple[str, ...]

    name: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    #: "auto", "cpu" or "gpu".
    device: str = "auto"
    #: What speed is counted in.
    unit: str = "points"

    @classmethod
    @abstractmethod
    def load(cls, source: Any) -> Self:
        """From a study file."""

    @classmethod
    @abstractmethod
    def from_dict(cls, data: Table) -> Self: ...

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """JSON-safe and self-contained. A store is resumed only by a study with an equal dictionary."""

    @abstractmethod
    def coordinates(self) -> dict[str, Coordinate]:
        """Every dimension needs one, those of `Variable.dims` included."""

    @abstractmethod
    def variables(self) -> dict[str, Variable]: ...

    @abstractmethod
    def compute(self, indices: np.ndarray, device: "jax.Device") -> Arrays:
        """Every variable at these flat, C-order points, along a leading axis. Called from many threads.

        A point's result must not depend on the other points.
        """

    @abstractmethod
    def chunk_points(self) -> int:
        """The most points in a chunk, whatever the device."""

    @abstractmethod
    def tally(self, arrays: Arrays) -> Tally:
        """Counts for the closing summary, from the `tallied` variables over one region."""

    @abstractmethod
    def summary(self, tally: Tally) -> list[str]:
        """The lines of the closing summary."""

    def unused_keys(self) -> set[str]:
        """Those of `to_dict`, with points between their parts, on which no result of this study depends."""
        return set()

    def warnings(self, tally: Tally) -> list[str]:
        return []

    def effort(self, tally: Tally, points: int) -> int:
        """How many of `unit` were computed for this many points with this tally."""
        return points

    def batch_points(self, platform: str) -> int:
        """How many points keep a "cpu" core or a "gpu" busy. A task takes that many, in whole chunks."""
        return self.chunk_points()

    def compile_seconds(self) -> float:
        """The time that this process has spent on compiling."""
        return 0.0

    def block_shape(self) -> tuple[int, ...] | None:
        """For a study whose chunks cannot be computed apart: the shape of the blocks that can."""
        return None

    def evaluate(
        self, blocks: Sequence[Region], chunk_shape: tuple[int, ...], compute: Callable[[np.ndarray], Arrays]
    ) -> Iterator[tuple[Region, Arrays]]:
        """Each chunk of these blocks, with its variables in their stored shape."""
        results = compute(np.concatenate([flat_indices(block, self.shape) for block in blocks]))
        stop = 0
        for block in blocks:
            shape = region_shape(block)
            start, stop = stop, stop + math.prod(shape)
            yield (
                block,
                {name: all[start:stop].reshape(shape + all.shape[1:]) for name, all in results.items()},
            )
