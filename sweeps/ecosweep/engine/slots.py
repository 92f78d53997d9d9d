"""The kernels' verdicts as the store's variables: in the model's units, and a slot for each attractor."""

from __future__ import annotations

from typing import Any

import numpy as np

from ecokernels.classify import Verdicts
from ecokernels.codes import Kind, Outcome
from ecokernels.groups import rank_within_point
from ecokernels.system import Array, wrapped
from ecosweep.engine.boxes import Boxes


def _extents(verdicts: Verdicts, box: Boxes, angles: Array) -> tuple[Array, Array, Array]:
    found, n = verdicts.attractors, len(angles)
    low, high = box.states(found.low[:n], found.point), box.states(found.high[:n], found.point)
    mean = found.mean[:n] * box.units[:, found.point]
    # An angle that swings is centred within half a turn of zero. One that goes round has no mean.
    shift = np.where(angles, wrapped(mean, np) - mean, 0.0)
    rotating = angles & ((abs(found.winding[:n]) > 0) | (high - low >= 2 * np.pi))
    low, mean, high = (
        np.where(found.lost[:n], 0.0, np.where(rotating, whole, extent + shift))
        for extent, whole in ((low, -np.pi), (mean, np.nan), (high, np.pi))
    )
    return low, mean, high


def fill_slots(verdicts: Verdicts, box: Boxes, angles: Array, slots: int) -> dict[str, Array]:
    found, kind, outcome = verdicts.attractors, verdicts.kind, verdicts.outcome
    (points, starts), point = outcome.shape, found.point
    basin = np.bincount(outcome[outcome >= 0], minlength=len(kind)) / starts
    low, mean, high = _extents(verdicts, box, angles)

    # Too many attractors: those with the largest basins keep a slot. The order is by kind, then by place.
    kept = np.flatnonzero(rank_within_point(point, -basin) < slots)
    order = np.lexsort((*np.nan_to_num(mean[::-1, kept]).astype(np.float32), kind[kept]))
    slot = np.full(len(kind) + 1, int(Outcome.NO_SLOT))
    slot[kept] = rank_within_point(point[kept], np.argsort(order))

    def spread(values: Array, unused: Any, dtype: Any = float) -> Array:
        table = np.full((points, slots, *values.shape[:-1]), unused, dtype)
        table[point[kept], slot[kept]] = values[..., kept].T
        return table

    regime = np.zeros(points, np.uint16)
    np.bitwise_or.at(regime, point, kind.astype(np.uint16))
    regime[(outcome == Outcome.DIVERGENT).any(axis=1)] |= np.uint16(Kind.DIVERGENT)
    regime[verdicts.reason > 0] |= np.uint16(Kind.UNRESOLVED)
    return {
        "regime": regime,
        "reason": verdicts.reason,
        "n_attractors": np.bincount(point, minlength=points).astype(np.uint16),
        "kind": spread(kind, 0, np.uint16),
        "basin_fraction": spread(basin, 0.0),
        "period": spread(np.where(kind == Kind.CYCLE, found.period, np.nan), np.nan),
        "exponent": spread(np.where(np.isfinite(found.exponent), found.exponent, np.nan), np.nan),
        "minimum": spread(low, np.nan),
        "mean": spread(mean, np.nan),
        "maximum": spread(high, np.nan),
        "survives": spread(~found.lost[: len(angles)], False, bool),
        "outcome": np.where(outcome >= 0, slot[np.maximum(outcome, -1)], outcome).astype(np.int16),
    }
