"""Cutting a grid of parameter points into equal boxes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

Region = tuple[slice, ...]


def region_shape(region: Region) -> tuple[int, ...]:
    return tuple(side.stop - side.start for side in region)


def region_size(region: Region) -> int:
    return math.prod(region_shape(region))


def flat_indices(region: Region, shape: tuple[int, ...]) -> np.ndarray:
    """The C-order positions in the whole grid of a region's points."""
    indices = np.zeros((), dtype=np.int64)
    for side, length in zip(region, shape, strict=True):
        indices = indices[..., None] * length + np.arange(side.start, side.stop)
    return indices.ravel()


def tile_shape(shape: tuple[int, ...], points: int) -> tuple[int, ...]:
    """A near-cubic box of at most `points`. A side is a power of two or a whole axis, so that boxes nest."""
    sides = list(shape)
    for done, axis in enumerate(sorted(range(len(shape)), key=shape.__getitem__)):
        left = len(shape) - done
        if shape[axis] ** left > points:
            sides[axis] = 1 << (points.bit_length() - 1) // left
        points //= sides[axis]
    return tuple(sides)


def tiles_of(region: Region, tile: tuple[int, ...]) -> Iterator[Region]:
    """The tiles of a region that begins on a tile's corner."""
    return product(
        *(
            [slice(start, min(start + step, side.stop)) for start in range(side.start, side.stop, step)]
            for side, step in zip(region, tile, strict=True)
        )
    )


@dataclass(frozen=True)
class Tiling:
    """The tiles of a grid, numbered in C order. Those at the far edges may be smaller."""

    shape: tuple[int, ...]
    tile: tuple[int, ...]

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(-(-length // side) for length, side in zip(self.shape, self.tile, strict=True))

    def __len__(self) -> int:
        return math.prod(self.counts)

    def region(self, number: int) -> Region:
        position = np.unravel_index(number, self.counts)
        return tuple(
            slice(int(i) * side, min((int(i) + 1) * side, length))
            for i, side, length in zip(position, self.tile, self.shape, strict=True)
        )

    def points(self, numbers: np.ndarray) -> int:
        """How many points these tiles hold."""
        sizes = np.ones(len(numbers), dtype=np.int64)
        for i, side, length in zip(self._positions(numbers), self.tile, self.shape, strict=True):
            sizes *= np.minimum(side, length - i * side)
        return int(sizes.sum())

    def holding(self, finer: "Tiling", numbers: np.ndarray) -> np.ndarray:
        """The tiles that hold these tiles of a finer tiling."""
        holders = np.zeros(len(numbers), dtype=np.int64)
        for i, small, side, count in zip(
            finer._positions(numbers), finer.tile, self.tile, self.counts, strict=True
        ):
            holders = holders * count + i * small // side
        return np.unique(holders)

    def _positions(self, numbers: np.ndarray) -> tuple[np.ndarray, ...]:
        return np.unravel_index(numbers, self.counts) if self.shape else ()
