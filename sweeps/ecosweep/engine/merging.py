"""The verdicts on several cohorts, laid side by side as those of their points. The device merges them."""

from typing import NamedTuple

import jax
import numpy as np

from ecokernels.layout import power_above
from ecokernels.records import OPEN
from ecokernels.system import Array
from ecokernels.verdicts import Verdicts

# Pairs of attractors that are compared at once, and the most points.
_PAIRS, _POINTS = 2**20, 2**10


class Part(NamedTuple):
    """The verdicts on some cohorts. For each of their rows: its point, its starts, and whether it is held."""

    blocks: list[Verdicts]
    point: Array
    members: Array
    on_a_face: Array


def side_by_side(parts: list[Part], points: int, starts: int) -> list[Verdicts]:
    """In blocks, from blocks that have come to the host."""
    size, columns = len(parts[0].blocks[0].final), power_above(max(starts, 16))
    outcome, reason = np.full((points, columns), OPEN, np.int32), np.zeros(points, np.uint16)
    final, found, owners, held = np.full((size, points, columns), np.nan), [], [], []
    count = 0
    for part in parts:
        length, width = len(part.blocks[0].reason), part.members.shape[1]
        for first, block in zip(range(0, len(part.point), length), part.blocks, strict=True):
            point, members = part.point[first : first + length], part.members[first : first + length]
            row, place = np.nonzero(block.present.T)
            found.append(jax.tree.map(lambda field, at=(..., place, row): field[at], block.attractors))
            owners.append(point[row])
            held.append(part.on_a_face[first + row])
            own, offset = (
                block.outcome[: len(point), :width],
                count + np.searchsorted(row, np.arange(len(point))),
            )
            outcome[point[:, None], members] = own + offset[:, None] * (own >= 0)
            final[:, point[:, None], members] = block.final[:, : len(point), :width]
            np.bitwise_or.at(reason, point, block.reason[: len(point)])
            count += len(row)

    # What is stable only on a face counts only if a start reaches it. What is stable outright comes first.
    point, on_a_face = np.concatenate(owners), np.concatenate(held)
    kept = np.flatnonzero(~on_a_face | (np.bincount(outcome[outcome >= 0], minlength=count) > 0))
    kept = kept[np.lexsort((on_a_face[kept], point[kept]))]
    place = np.zeros(count + 1, np.int32)
    place[kept] = np.arange(len(kept)) - np.searchsorted(point[kept], point[kept])
    outcome = np.where(outcome >= 0, place[np.maximum(outcome, -1)], outcome)

    places = max(4, power_above(int(place.max()) + 1))
    length = min(_POINTS, max(_PAIRS // (places * max(places, columns)), 1))
    total = points + -points % length

    def by_place(*fields: Array) -> Array:
        joined = np.concatenate(fields, axis=-1)
        table = np.zeros((*joined.shape[:-1], places, total), joined.dtype)
        table[..., place[kept], point[kept]] = joined[..., kept]
        return table

    attractors, present = jax.tree.map(by_place, *found), by_place(np.ones(count, bool))
    more = (0, total - points)
    outcome, reason = np.pad(outcome, (more, (0, 0))), np.pad(reason, more)
    final = np.pad(final, ((0, 0), more, (0, 0)))

    def of(at: slice) -> Verdicts:
        part = jax.tree.map(lambda field: field[..., at], attractors)
        return Verdicts(part, present[:, at], outcome[at], reason[at], final[:, at])

    return [of(slice(first, first + length)) for first in range(0, total, length)]
