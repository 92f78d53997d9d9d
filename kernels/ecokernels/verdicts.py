"""What was found at a block of points, in arrays with a place for each attractor and each start."""

from typing import NamedTuple

import jax
import numpy as np

from ecokernels import tolerances as tol
from ecokernels.batch import Batch, Space
from ecokernels.blocks import Block, flat
from ecokernels.catalogue import same
from ecokernels.codes import Kind, Outcome, Reason
from ecokernels.layout import Plan
from ecokernels.library import xp
from ecokernels.records import Attractor, Mark, Motion
from ecokernels.spectra import largest
from ecokernels.system import Column, Tree


class Verdicts(NamedTuple):
    #: Shaped (..., places, points), and which of the places hold one.
    attractors: Attractor
    present: Column
    #: Shaped (points, starts): an attractor's place, or a negative `Outcome`.
    outcome: Column
    #: The `Reason` bits of each point.
    reason: Column
    #: Shaped (coordinates, points, starts): where a start rests that reached no attractor, and else NaN.
    final: Column


def kinds(system: Space, found: Attractor, populations: Column) -> Column:
    """The `Kind` of each attractor, given a column that marks the populations which count."""
    total, left = populations.sum(), (populations & ~found.lost).sum(axis=0)
    # Under forcing everything repeats with the forcing's phase, even a state that does not move.
    still = largest(xp.where(found.lost | system.are("phase"), 0.0, found.high - found.low)) < tol.STILL
    still |= found.motion == Motion.REST
    kind = xp.full(left.shape, Kind.CHAOS.value)
    # The later ones win.
    for where, value in (
        (found.motion == Motion.TORUS, Kind.TORUS),
        (found.motion == Motion.CYCLE, Kind.CYCLE),
        (still, Kind.EQUILIBRIUM),
        (still & (left == total) & (total > 0), Kind.COEXISTENCE),
        (still & (left == 1), Kind.CAPACITY),
        (still & (left == 0) & (total > 0), Kind.EXTINCTION),
    ):
        kind = xp.where(where, value.value, kind)
    return kind


def collect(batch: Batch, plan: Plan, places: int) -> Verdicts:
    """Of the next block."""
    block = Block.next(batch, plan)
    first = xp.where(block.valid, batch.tallies.get("first", block.point), -1)
    table = batch.arrays["found"]

    def follow(state: Tree) -> Tree:
        place, row, rows = state
        rows = xp.dynamic_update_slice(rows, row[None], (place, np.int32(0)))
        return place + 1, xp.where(row >= 0, table[row, 0].astype(np.int32), -1), rows

    none = xp.full((places, plan.block), -1, np.int32)
    rows = xp.while_loop(lambda state: (state[1] >= 0).any(), follow, (np.int32(0), first, none))[2]
    found, pull = batch.found.read(rows), block.given.pull
    # The rate at which totals are restored, or held populations fall, is no rate of the model.
    masked = (found.motion != Motion.REST) & (abs(found.exponent + pull) < tol.STEADY * pull)
    full = {name: found.laps * getattr(found, name) for name in ("period", "peaks")}
    found = found._replace(exponent=xp.where(masked, np.nan, found.exponent), **full)

    marks, outcome, x = block.read("marks"), block.read("outcomes"), block.read("seeds")[..., : plan.starts]
    # A probe may leave the model's domain, or end where it is no attractor. Only one that is still wandering
    # could hide one.
    harmless = (np.arange(plan.seeds) >= plan.starts) & (
        (outcome == Outcome.NOT_FINITE) | (marks == Mark.RESTING)
    )
    bits = sum(xp.where(outcome == Outcome[str(bit.name)], bit.value, 0) for bit in Reason)
    reason = xp.bitwise_or.reduce(xp.where((marks > Mark.CLEARED) & ~harmless, bits, 0), axis=1)
    final = xp.where(marks[:, : plan.starts] == Mark.RESTING, x, np.nan)
    return Verdicts(found, rows >= 0, outcome[:, : plan.starts], reason.astype(np.uint16), final)


def distinct(system: Space, verdicts: Verdicts) -> Verdicts:
    """Of the attractors of a point that are one and the same, the first stands for all."""
    shape, found = verdicts.present.shape, jax.tree.map(flat, verdicts.attractors)

    def stand_in(state: Tree) -> Tree:
        place, owner = state
        one = jax.tree.map(lambda field: xp.tile(field[..., place, :], shape[0]), verdicts.attractors)
        unowned = verdicts.present & (owner < 0)
        alike = same(system, found, one).reshape(shape) | (np.arange(shape[0])[:, None] == place)
        return place + 1, xp.where(unowned & unowned[place] & alike, place, owner)

    owner = xp.while_loop(lambda state: state[0] < shape[0], stand_in, (0, xp.full(shape, -1)))[1]
    reached = xp.take_along_axis(owner.T, xp.maximum(verdicts.outcome, 0), axis=1)
    outcome = xp.where(verdicts.outcome >= 0, reached, verdicts.outcome).astype(np.int32)
    return verdicts._replace(present=owner == np.arange(shape[0])[:, None], outcome=outcome)
