"""What was found at a block of points, in arrays with a place for each attractor and each start."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ecokernels import tolerances as tol
from ecokernels.batch import Batch, Space
from ecokernels.blocks import Block, flat
from ecokernels.catalogue import same
from ecokernels.codes import Kind, Outcome, Reason
from ecokernels.layout import Plan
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
    still = largest(jnp.where(found.lost | system.are("phase"), 0.0, found.high - found.low)) < tol.STILL
    still |= found.motion == Motion.REST
    kind = jnp.full(left.shape, Kind.CHAOS.value)
    # The later ones win.
    for where, value in (
        (found.motion == Motion.TORUS, Kind.TORUS),
        (found.motion == Motion.CYCLE, Kind.CYCLE),
        (still, Kind.EQUILIBRIUM),
        (still & (left == total) & (total > 0), Kind.COEXISTENCE),
        (still & (left == 1), Kind.CAPACITY),
        (still & (left == 0) & (total > 0), Kind.EXTINCTION),
    ):
        kind = jnp.where(where, value.value, kind)
    return kind


def collect(batch: Batch, plan: Plan, places: int) -> Verdicts:
    """Of the next block."""
    block = Block.next(batch, plan)
    first = jnp.where(block.valid, batch.tallies.get("first", block.point), -1)
    table = batch.arrays["found"]
    rows = jax.lax.scan(
        lambda row, _: (jnp.where(row >= 0, table[row, 0].astype(np.int32), -1), row), first, length=places
    )[1]
    found, pull = batch.found.read(rows), block.given.pull
    # The rate at which totals are restored, or held populations fall, is no rate of the model.
    masked = (found.motion != Motion.REST) & (abs(found.exponent + pull) < tol.STEADY * pull)
    found = found._replace(exponent=jnp.where(masked, np.nan, found.exponent))

    marks, outcome, x = block.read("marks"), block.read("outcomes"), block.read("seeds")[..., : plan.starts]
    # A probe may leave the model's domain, or end where it is no attractor. Only one that is still wandering
    # could hide one.
    harmless = (np.arange(plan.seeds) >= plan.starts) & (
        (outcome == Outcome.NOT_FINITE) | (marks == Mark.RESTING)
    )
    bits = sum(jnp.where(outcome == Outcome[str(bit.name)], bit.value, 0) for bit in Reason)
    reason = jnp.bitwise_or.reduce(jnp.where((marks > Mark.CLEARED) & ~harmless, bits, 0), axis=1)
    final = jnp.where(marks[:, : plan.starts] == Mark.RESTING, x, np.nan)
    return Verdicts(found, rows >= 0, outcome[:, : plan.starts], reason.astype(np.uint16), final)


def distinct(system: Space, verdicts: Verdicts) -> Verdicts:
    """Of the attractors of a point that are one and the same, the first stands for all."""
    shape, found = verdicts.present.shape, jax.tree.map(flat, verdicts.attractors)

    def stand_in(place: Column, owner: Tree) -> Tree:
        one = jax.tree.map(lambda field: jnp.tile(field[..., place, :], shape[0]), verdicts.attractors)
        unowned = verdicts.present & (owner < 0)
        alike = same(system, found, one).reshape(shape) | (np.arange(shape[0])[:, None] == place)
        return jnp.where(unowned & unowned[place] & alike, place, owner)

    owner = jax.lax.fori_loop(0, shape[0], stand_in, jnp.full(shape, -1))
    reached = jnp.take_along_axis(owner.T, jnp.maximum(verdicts.outcome, 0), axis=1)
    outcome = jnp.where(verdicts.outcome >= 0, reached, verdicts.outcome).astype(np.int32)
    return verdicts._replace(present=owner == np.arange(shape[0])[:, None], outcome=outcome)
