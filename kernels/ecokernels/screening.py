"""A short cut for the usual point, which has one attractor and so no separatrix to be careful about.

Its starts take loose steps until they are in the trap of its one stable rest state or, in the plane, cross a
ray from its one inner equilibrium. Orbits cannot cross, so those that meet the ray share the fate of two that
enclose them: the equilibrium's own probe, and an outrider launched beyond the farthest crossing. If the point
then proves to have a second attractor, or any orbit fails, all its starts are followed again in the ordinary
way. At a stiff point the screen is repeated with implicit steps, and the seeds that are still left get loose
legs, on the same terms.
"""

import jax
import numpy as np

from ecokernels import tolerances as tol
from ecokernels.batch import Batch
from ecokernels.blocks import Block, flat
from ecokernels.catalogue import trap
from ecokernels.equilibria import Rests
from ecokernels.lanes.jobs import Goal, Ray, Screened, ScreenJob
from ecokernels.layout import Plan, Queue, Register
from ecokernels.library import xp
from ecokernels.records import Mark
from ecokernels.rests import set_traps
from ecokernels.system import LARGEST_UNROLLED, Column

# The axes' directions, anticlockwise. In a predator-prey model a ray along an axis is often a nullcline.
_COMPASS = np.array([[1.0, 0, -1, 0], [0, 1, 0, -1]])


def _rays(block: Block, rests: Rests) -> Ray:
    inner = block.by_place(rests.valid & ~rests.seen.lost.any(axis=0))
    index = inner.argmax(axis=0) * block.plan.block + np.arange(block.plan.block)
    origin, ((a, b), (c, d)), given = rests.x[:, index], rests.seen.end.jacobian[..., index], block.given
    fenced = (xp.isfinite(given.floor) | xp.isfinite(given.ceiling)).any(axis=0)
    usable = (inner.sum(axis=0) == 1) & (a * d > b * c) & (abs(a + d) > 2 * rests.noise[index]) & ~fenced
    # The next axis downstream of the middle of the box, which most starts then meet soon.
    (east, north), sense = given.middle - origin, xp.where(c > b, 1, -1)
    quarter = xp.where(north >= 0, xp.where(east > 0, 0, 1), xp.where(east < 0, 2, 3)) + (sense > 0)
    compass = xp.asarray(_COMPASS)
    ray = Ray(origin, compass[:, quarter & 3], compass[:, (quarter + sense) & 3])
    return jax.tree.map(lambda field: xp.where(usable, field, 0.0), ray)  # type: ignore[no-any-return]


def cast_rays(block: Block, rests: Rests) -> None:
    """From each point's only inner equilibrium, if it is a focus or a node; elsewhere all zero."""
    if block.batch.system.planar:
        block.batch.table("goals", Goal).put("ray", block.point, block.valid, _rays(block, rests))


def foresee_stiffness(block: Block, rests: Rests) -> None:
    """By the equilibria that orbits come to or go round. Explicit steps need not then be tried first."""
    if block.batch.pool.size <= LARGEST_UNROLLED:
        rates, central = abs(rests.rates), rests.stable | (rests.valid & ~rests.seen.lost.any(axis=0))
        stiff = block.by_place(central & (rates.max(axis=0) > tol.STIFF_RATIO * rates.min(axis=0)))
        block.batch.tallies.put("stiff", block.point, block.valid, stiff.any(axis=0))


def aim(batch: Batch, plan: Plan) -> None:
    """Finish the equilibria's traps, and send to the screen the seeds that have a trap or a ray to reach."""
    if not plan.scouts:
        batch.serve(Queue.SIZED, lambda *tile: set_traps(batch, *tile))
    block, goals = (Block.next if plan.scouts else Block.in_hand)(batch, plan), batch.table("goals", Goal)
    tally, marks = batch.tallies.read(block.point), block.read("marks")
    batch[Register.RESTLESS] |= (block.valid & (tally.attractors == 0)).any()
    sole = xp.where(tally.attractors == 1, tally.first, -1)
    ray = goals.read(block.point).ray if batch.system.planar else Ray(*np.zeros((3, 1, 1)))
    rest = batch.found.read(sole)
    goal = Goal(trap(rest, sole), ray)
    goals.write(block.point, block.valid, goal)
    # A multiple root holds the orbits on one side of it, and loose steps would pass it.
    has_ray = ((ray.direction != 0).any(axis=0) & (tally.attractors < 2) & ~tally.degenerate)[:, None]
    has_trap = (xp.isfinite(goal.trap.form).all(axis=(0, 1)) & ~tally.degenerate)[:, None]
    start, optional = np.arange(plan.seeds) < plan.starts, marks == Mark.OPTIONAL
    # A listed start may have been put exactly on a separatrix, or on a face.
    optional = xp.where(start, (marks > Mark.NONE) & (batch.settings.listed == 0), optional)
    screened = optional & xp.where(start, has_ray | has_trap, has_ray if batch.system.planar else has_trap)
    marks = xp.where(optional, int(Mark.UNCLEARED), xp.where(marks == Mark.OPTIONAL, int(Mark.DUE), marks))
    if not plan.scouts:
        stiff = tally.stiff & screened.any(axis=1)
        batch.tallies.put("stiff", block.point, block.valid, stiff)
        batch[Register.STIFF] |= stiff.any()
        screened &= ~stiff[:, None]
    # The slowest of a web go first, or all the lanes would wait for them at the end.
    _send(block, Queue.SCREEN, marks, screened, xp.argsort(-rest.exponent) if plan.scouts else slice(None))


def _send(block: Block, queue: Queue, marks: Column, screened: Column, order: Column) -> None:
    block.write("marks", xp.where(screened, int(Mark.OPTIONAL), marks))
    jobs = ScreenJob(xp.repeat(block.point, block.plan.seeds), flat(block.read("seeds")))
    block.batch.table("screen jobs", ScreenJob).write(slice(0, marks.size), True, jobs)
    rows = xp.arange(marks.size).reshape(marks.shape)
    block.batch.push(flat(rows[order]), {queue: flat(screened[order])})


def aim_again(batch: Batch, plan: Plan) -> None:
    """Send to the implicit screen what is left at stiff points. It will tell how stiff they are."""
    block = Block.next(batch, plan)
    marks, stiff = block.read("marks"), block.valid & batch.tallies.get("stiff", block.point)
    batch.tallies.put("stiff", block.point, stiff, False)
    screened = (marks == Mark.UNCLEARED) & stiff[:, None]
    batch.when(stiff.any(), lambda: _send(block, Queue.IMPLICIT_SCREEN, marks, screened, slice(None)))


def outride(batch: Batch, plan: Plan) -> None:
    block = Block.in_hand(batch, plan)
    marks, ray = block.read("marks"), batch.table("goals", Goal).read(block.point).ray
    found = batch.table("screened", Screened).read(slice(0, marks.size))
    trapped, distance, stiff = (field.reshape(marks.shape) for field in found)
    distance, stiff = xp.where(marks == Mark.OPTIONAL, distance, 0.0), stiff & (marks == Mark.OPTIONAL)
    farthest = xp.maximum(distance.max(axis=1), batch.tallies.get("crossing", block.point))
    batch.tallies.put("crossing", block.point, block.valid, farthest)
    batch.tallies.put("stiff", block.point, block.valid & stiff.any(axis=1), True)
    batch[Register.STIFF] |= stiff.any()
    after = xp.where(trapped | (distance > 0), int(Mark.CLEARED), int(Mark.UNCLEARED))
    marks = xp.where(marks == Mark.OPTIONAL, after, marks)
    outrider = (np.arange(plan.seeds) == plan.outrider) & (farthest > 0)[:, None]
    block.write("marks", xp.where(outrider, int(Mark.DUE), marks))
    block.write("seeds", (ray.origin + tol.OUTRIDER * farthest * ray.direction)[..., None], plan.outrider)
