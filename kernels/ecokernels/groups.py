"""Entries of a flat table that belong to the same point."""

from collections.abc import Iterator

import numpy as np

from ecokernels.system import Array


def rank_within_point(point: Array, priority: Array) -> Array:
    """0 for the entry of each point with the lowest `priority`, 1 for the next, and so on."""
    order = np.lexsort((priority, point))
    rank = np.empty(len(point), int)
    rank[order] = np.arange(len(point)) - np.searchsorted(point[order], point[order])
    return rank


def pairs(point: Array) -> Iterator[tuple[Array, Array]]:
    """Every pair of a point's entries, the earlier first, in parts with no entry twice on a side."""
    order = np.argsort(point, kind="stable")
    ordered = point[order]
    for shift in range(1, len(order)):
        if not len(first := np.flatnonzero(ordered[shift:] == ordered[:-shift])):
            return
        yield order[first], order[first + shift]
