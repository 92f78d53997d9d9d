"""Borders for the price of borders: integrate a coarse lattice, and halve only the cells near a change.

Every computed point has a signature, made of its regime and of the number and stability of its equilibria. A
cell, of any size, is *mixed* if two signatures lie in it or on its edge. Mixed cells are halved until none
is left above the final spacing. The points of a halved cell lie on its neighbours' edges too, so a border
that slips between two corners is followed until it closes.

What this can miss is an island or a spike that no computed point of its block falls in.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np

from ecosweep.messages.errors import InputError
from ecosweep.store.problem import Arrays
from ecosweep.store.tiling import Region, region_shape, tile_shape

# A block is refined on its own, so that blocks can run anywhere and in any order. The more coarse points it
# has, the surer one of them is to fall in a sliver; but its arrays must stay small, and a map should have
# several blocks to share out and to resume from.
FEWEST_COARSE, MOST_COARSE = 2**10, 2**12
BLOCKS = 16
BLOCK_POINTS = 2**20
# A block is refined with a margin of one coarse cell, which a block of fewer cells a side would drown in.
FEWEST_CELLS = 4
# Each point of a block and its margin costs about ten bytes.
WINDOW_LIMIT = 2**27


def block_shape(shape: tuple[int, ...], halvings: int) -> tuple[int, ...]:
    stride = 2**halvings
    cell = math.prod(min(stride, length) for length in shape)
    points = min(max(math.prod(shape) // BLOCKS, FEWEST_COARSE * cell), MOST_COARSE * cell, BLOCK_POINTS)
    block = tile_shape(shape, points)
    block = tuple(min(max(side, FEWEST_CELLS * stride), n) for side, n in zip(block, shape, strict=True))
    if math.prod(min(side + 2 * stride, n) for side, n in zip(block, shape, strict=True)) > WINDOW_LIMIT:
        raise InputError(f"refine = {halvings} is too deep for {len(shape)} axes this long. Lower it.")
    return block


def signature(verdicts: Arrays, equilibria: Arrays) -> np.ndarray:
    """Rows that differ across a change of regime, a fold, a transcritical or a Hopf bifurcation."""
    points = len(verdicts["regime"])
    growing = np.sum(equilibria["eigenvalues"].real > 0, axis=1)
    counts = [
        np.bincount(equilibria["point"], weights, minlength=points)
        for weights in (None, equilibria["stable"], growing)
    ]
    labels = [verdicts[name] for name in ("regime", "n_attractors", "reason")]
    return np.column_stack(labels + counts).astype(np.uint16)


@dataclass(frozen=True)
class Refined:
    """A block with its margin."""

    window: Region
    #: Of the computed points, along a leading axis.
    results: Arrays
    #: Over the window: the row of `results` that each point takes its regime from, and whether it is its own.
    rows: np.ndarray
    computed: np.ndarray

    def sources(self, region: Region) -> tuple[np.ndarray, np.ndarray]:
        inside = tuple(
            slice(side.start - origin.start, side.stop - origin.start)
            for side, origin in zip(region, self.window, strict=True)
        )
        return self.rows[inside], self.computed[inside]


def refine(
    block: Region, shape: tuple[int, ...], halvings: int, compute: Callable[[np.ndarray], Arrays]
) -> Refined:
    """Refine one block of a grid. `compute` takes flat indices, and its results include "signature"."""
    coarsest = 2**halvings
    window = tuple(
        slice(max(side.start - coarsest, 0), min(side.stop + coarsest + 1, length))
        for side, length in zip(block, shape, strict=True)
    )
    size, origin = region_shape(window), np.array([side.start for side in window])
    strides = [2**level for level in range(halvings, 0, -1)]

    rows = np.full(size, -1, dtype=np.int32)
    wanted = np.zeros(size, dtype=bool)
    wanted[np.ix_(*(_lattice(length, coarsest) for length in size))] = True
    points = np.empty((0, len(size)), dtype=np.int64)
    batches: list[Arrays] = []
    while len(new := np.argwhere(wanted & (rows < 0))):
        rows[tuple(new.T)] = len(points) + np.arange(len(new))
        points = np.concatenate([points, new])
        batches.append(compute(np.ravel_multi_index(tuple((new + origin).T), shape)))
        classes = _classes(np.concatenate([batch["signature"] for batch in batches]))
        for stride in strides:
            _halve(wanted, _cells_to_halve(points, classes, size, stride), stride)

    computed = rows >= 0
    for stride in strides:
        _inherit(rows, stride)
    results = {name: np.concatenate([batch.pop(name) for batch in batches]) for name in [*batches[0]]}
    return Refined(window, results, rows, computed)


def _lattice(length: int, stride: int) -> np.ndarray:
    """Every stride-th position, and the last."""
    return np.append(np.arange(0, length - 1, stride), length - 1)


def _classes(signatures: np.ndarray) -> np.ndarray:
    """A small integer for each distinct row."""
    classes = np.zeros(len(signatures), dtype=np.int64)
    for column in signatures.T:
        classes = np.unique(classes << 16 | column, return_inverse=True)[1]
    return classes.astype(np.int32)


def _cells_to_halve(
    points: np.ndarray, classes: np.ndarray, size: tuple[int, ...], stride: int
) -> np.ndarray:
    """The positions of the mixed cells of this stride, and of those around them."""
    cells = tuple(max(len(_lattice(length, stride)) - 1, 1) for length in size)
    last = np.array(cells) - 1
    lowest = np.full(math.prod(cells), np.iinfo(np.int32).max, dtype=np.int32)
    highest = np.full(math.prod(cells), -1, dtype=np.int32)
    for shift in product((0, 1), repeat=len(size)):  # a point on an edge belongs to the cells on both sides
        cell = np.ravel_multi_index(tuple(np.clip((points - shift) // stride, 0, last).T), cells)
        np.minimum.at(lowest, cell, classes)
        np.maximum.at(highest, cell, classes)
    mixed = (lowest < highest).reshape(cells)
    # Taking the neighbours at once saves the many small batches of following a border cell by cell. At the
    # last halving it would double the cost of the map.
    if stride > 2:
        for axis in range(mixed.ndim):
            along = np.moveaxis(mixed, axis, 0)
            along[1:] |= along[:-1]
            along[:-1] |= along[1:]
    return np.argwhere(mixed)


def _halve(wanted: np.ndarray, cells: np.ndarray, stride: int) -> None:
    last = np.array(wanted.shape) - 1
    for offset in product((0, stride // 2, stride), repeat=wanted.ndim):
        wanted[tuple(np.minimum(cells * stride + offset, last).T)] = True


def _inherit(rows: np.ndarray, stride: int) -> None:
    """Give the unknown points of the next finer lattice the row of a corner of their cell."""
    finer = [_lattice(length, stride // 2) for length in rows.shape]
    corners = [positions // stride * stride for positions in finer]
    own = rows[np.ix_(*finer)]
    rows[np.ix_(*finer)] = np.where(own < 0, rows[np.ix_(*corners)], own)
