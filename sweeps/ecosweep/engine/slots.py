"""The kernels' verdicts as the store's variables: in the model's units, and a slot for each attractor.

This runs on the device, so that only finished rows come back from it.
"""

from __future__ import annotations

from typing import NamedTuple

import jax
import numpy as np

from ecokernels.batch import Space
from ecokernels.blocks import flat
from ecokernels.codes import Kind, Outcome
from ecokernels.library import xp
from ecokernels.records import Attractor
from ecokernels.system import Array, Column, wrapped
from ecokernels.verdicts import Verdicts, distinct, kinds
from ecosweep.language.equations import Equations

Arrays = dict[str, Array]


class Form(NamedTuple):
    """What the code of `fill_slots` depends on, besides the shapes of its arrays."""

    angles: tuple[bool, ...]
    forced: bool
    slots: int
    #: Whether the verdicts are those of several cohorts, and may hold an attractor more than once.
    merged: bool


class States(NamedTuple):
    """How the model's states stand to the kernels' coordinates."""

    #: For each coordinate: whether it is a population, and whether that is one of the model's own.
    populations: Column
    counted: Column
    #: For each of the model's states: its coordinate, or -1 if it only counts.
    coordinate: Column
    starts: Column


def coordinates_of(model: Equations, integrated: Equations) -> Array:
    ids = list(integrated.states)
    return np.array([ids.index(id) if id in ids else -1 for id in model.states], np.int32)


def _extents(system: Space, found: Attractor, units: Column) -> Column:
    """The minimum, mean and maximum."""
    extents = xp.stack([system.values(found.low), found.mean, system.values(found.high)]) * units
    (low, mean, high), angles = extents, system.are("angle")
    # An angle that swings is centred within half a turn of zero. One that goes round has no mean.
    shift = xp.where(angles, wrapped(mean, xp) - mean, 0.0)
    rotating = angles & ((abs(found.winding) > 0) | (high - low >= 2 * np.pi))
    whole = np.array([-np.pi, np.nan, np.pi])[:, None, None]
    return xp.where(found.lost, 0.0, xp.where(rotating, whole, extents + shift))


def _ranks(keys: list[Column], counted: Column) -> Column:
    """How many of the counted places come before each: by each key in turn, and else in their order."""
    before = np.tri(len(counted), k=-1, dtype=bool)[..., None]
    for key in reversed(keys):
        before = (key < key[:, None]) | ((key == key[:, None]) & before)
    return (before & counted).sum(axis=1)


def fill_slots(form: Form, verdicts: Verdicts, units: Column, states: States) -> dict[str, Column]:
    """For a block of points, whose `units` are by (coordinate, point)."""
    system = Space(form.angles, form.forced, states.populations)
    verdicts = distinct(system, verdicts) if form.merged else verdicts
    present, outcome, found = verdicts.present, verdicts.outcome, jax.tree.map(flat, verdicts.attractors)
    places, points = present.shape

    def of_model(rows: Column, counters: float) -> Column:
        """With the states last."""
        return xp.where(states.coordinate >= 0, xp.moveaxis(rows[states.coordinate], 0, -1), counters)

    counted = states.counted[:, None]
    kind = xp.where(present, kinds(system, found, counted).reshape(places, points), 0)
    basin = (outcome == np.arange(places)[:, None, None]).sum(axis=2) / states.starts
    extents = _extents(system, found, xp.tile(units, places))
    low, mean, high = (of_model(extent, np.nan).reshape(places, points, -1) for extent in extents)

    # Too many attractors: those with the largest basins keep a slot. The order is by kind, then by place.
    kept = present & (_ranks([-basin], present) < form.slots)
    place = xp.moveaxis(xp.nan_to_num(mean).astype(np.float32), -1, 0)
    slot = xp.where(kept, _ranks([kind, *place], kept), int(Outcome.NO_SLOT))
    holds = slot[..., None] == np.arange(form.slots)
    holder, used = holds.argmax(axis=0), holds.any(axis=0)

    def spread(values: Column, unused: float) -> Column:
        values = values.reshape(places, points, -1)[holder, np.arange(points)[:, None]]
        return xp.where(used[..., None], values, unused)

    cycles = flat(kind) == Kind.CYCLE.value
    scalars = {
        "kind": spread(kind, 0).astype(np.uint16),
        "basin_fraction": spread(basin, 0.0),
        "period": spread(xp.where(cycles, found.period, np.nan), np.nan),
        "exponent": spread(xp.where(xp.isfinite(found.exponent), found.exponent, np.nan), np.nan),
    }
    regime = xp.bitwise_or.reduce(kind, axis=0) | (verdicts.reason > 0) * Kind.UNRESOLVED.value
    regime |= (outcome == Outcome.DIVERGENT).any(axis=1) * Kind.DIVERGENT.value
    final = system.values(flat(verdicts.final)).reshape(verdicts.final.shape) * units[..., None]
    reached = xp.take_along_axis(slot.T, xp.maximum(outcome, 0), axis=1)
    return {name: values[..., 0] for name, values in scalars.items()} | {
        "regime": regime.astype(np.uint16),
        "reason": verdicts.reason,
        "n_attractors": present.sum(axis=0).astype(np.uint16),
        "minimum": spread(low, np.nan),
        "mean": spread(mean, np.nan),
        "maximum": spread(high, np.nan),
        "survives": spread(of_model(~(found.lost & counted), True), False),
        "peaks": spread(of_model(xp.where(cycles & ~found.lost, found.peaks, 0.0), 0.0), 0.0).astype(
            np.uint16
        ),
        "final": of_model(final, np.nan),
        "outcome": xp.where(outcome >= 0, reached, outcome).astype(np.int16),
    }
