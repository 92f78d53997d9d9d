"""The kernels' verdicts as the store's variables: in the model's units, and a slot for each attractor."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ecokernels.catalogue import Catalogue
from ecokernels.classify import Verdicts, kinds
from ecokernels.codes import Kind, Outcome
from ecokernels.groups import rank_within_point
from ecokernels.lanes.jobs import join, take
from ecokernels.system import Array, System, wrapped
from ecosweep.engine.boxes import Boxes
from ecosweep.language.equations import Equations

Arrays = dict[str, Array]


class Part(NamedTuple):
    """The verdicts on some cohorts. For each of their rows: its point, its starts, and whether it is held."""

    verdicts: Verdicts
    point: Array
    members: Array
    on_a_face: Array


def merged(system: System, parts: list[Part], shape: tuple[int, ...]) -> Verdicts:
    """The verdicts by point, with each attractor once. `shape` is that of the outcomes."""
    if len(parts) == 1 and parts[0].members.shape == shape:
        return parts[0].verdicts
    found = join([v.attractors._replace(point=point[v.attractors.point]) for v, point, _, _ in parts])
    on_a_face = np.concatenate([part.on_a_face[part.verdicts.attractors.point] for part in parts])
    outcome, reason, offset = np.zeros(shape, int), np.zeros(shape[0], np.uint16), 0
    final = np.full((system.size, *shape), np.nan)
    for verdicts, point, members, _ in parts:
        outcome[point[:, None], members] = verdicts.outcome + offset * (verdicts.outcome >= 0)
        final[:, point[:, None], members] = verdicts.final
        np.bitwise_or.at(reason, point, verdicts.reason)
        offset += len(verdicts.attractors.point)
    # What is stable only on a face counts only if a start reaches it. What is stable outright comes first.
    reached = np.bincount(outcome[outcome >= 0], minlength=offset) > 0
    order = np.r_[np.flatnonzero(~on_a_face), np.flatnonzero(on_a_face & reached)]
    catalogue, numbers = Catalogue(system, shape[0]), np.full(offset + 1, -1)
    with np.errstate(all="ignore"):
        numbers[order] = catalogue.add(take(found, order))[0]
    return Verdicts(
        catalogue.found, np.where(outcome >= 0, numbers[np.maximum(outcome, -1)], outcome), reason, final
    )


def of_model(rows: Array, integrated: Equations, model: Equations, counters: float) -> Array:
    """Rows for the model's own states, from those for the states that were integrated."""
    known = dict(zip(integrated.states, rows, strict=False))
    return np.array([known[id] if id in known else np.full_like(rows[0], counters) for id in model.states])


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


def _final(verdicts: Verdicts, box: Boxes, integrated: Equations, model: Equations) -> Array:
    final = np.full((*verdicts.outcome.shape, len(model.states)), np.nan)
    point, start = np.nonzero(~np.isnan(verdicts.final[0]))
    states = box.states(verdicts.final[: len(box.units), point, start], point)
    final[point, start] = of_model(states, integrated, model, np.nan).T
    return final


def fill_slots(
    system: System, verdicts: Verdicts, box: Boxes, integrated: Equations, model: Equations, slots: int
) -> Arrays:
    found, outcome, n = verdicts.attractors, verdicts.outcome, len(integrated.states)
    counted = np.zeros((system.size, 1), bool)
    counted[:n, 0] = [id in model.states and model.states[id].is_population for id in integrated.states]
    kind = kinds(system, found, counted)
    (points, starts), point = outcome.shape, found.point
    basin = np.bincount(outcome[outcome >= 0], minlength=len(kind)) / starts
    extents = _extents(verdicts, box, system.are("angle")[:n])
    low, mean, high = (of_model(extent, integrated, model, np.nan) for extent in extents)

    # Too many attractors: those with the largest basins keep a slot. The order is by kind, then by place.
    kept = np.flatnonzero(rank_within_point(point, -basin) < slots)
    order = np.lexsort((*np.nan_to_num(mean[::-1, kept]).astype(np.float32), kind[kept]))
    slot = np.full(len(kind) + 1, int(Outcome.NO_SLOT))
    slot[kept] = rank_within_point(point[kept], np.argsort(order))

    def spread(values: Array, unused: float, dtype: type = float) -> Array:
        table: Array = np.full((points, slots, *values.shape[:-1]), unused, dtype)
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
        "survives": spread(of_model(~(found.lost & counted), integrated, model, True), False, bool),
        "final": _final(verdicts, box, integrated, model),
        "outcome": np.where(outcome >= 0, slot[np.maximum(outcome, -1)], outcome).astype(np.int16),
    }
