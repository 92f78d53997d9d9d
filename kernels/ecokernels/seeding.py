"""From a block of points to its seeds, from seeds to orbits in the pool, and from those back to outcomes."""

import jax
import numpy as np

from ecokernels import tolerances as tol
from ecokernels.batch import Batch
from ecokernels.blocks import Block, flat
from ecokernels.equilibria import guess, record_stable, rests_of
from ecokernels.layout import Plan, Queue, Register
from ecokernels.library import xp
from ecokernels.orbits import first_round, is_patient
from ecokernels.probes import assemble, launch, scatter
from ecokernels.records import OPEN, Given, Mark, Orbit, Role, Step, Tally, Watch
from ecokernels.screening import cast_rays, foresee_stiffness
from ecokernels.system import Column
from ecokernels.tables import spans, unpacked
from ecokernels.watching import unwatched


def load(batch: Batch, plan: Plan) -> None:
    """Take in the next block, and seek its equilibria or, where none are sought, sow its probes."""
    block = Block.next(batch, plan)
    columns, x = block.of(batch.inputs["points"], 1), block.of(batch.inputs["starts"], 1)
    given = unpacked(columns, spans(Given, batch.pool.size))
    batch.given.write(block.point, True, given)
    batch.tallies.write(block.point, True, Tally(*[0] * len(Tally._fields))._replace(first=-1, last=-1))
    # A population that starts at zero gets a trace, unless it can only fall.
    trace = xp.where(given.held, tol.ABSENT, tol.SINGULAR_DEPTH)
    block.write("seeds", xp.where(x == -np.inf, trace[..., None], x))
    place = np.arange(plan.seeds)
    marks = xp.where(place < batch.settings.starts, int(Mark.OPTIONAL if plan.scouts else Mark.DUE), 0)
    block.write("marks", xp.where(block.valid[:, None], marks, int(Mark.NONE)))
    block.write("outcomes", xp.full((plan.block, plan.seeds), OPEN))
    (assemble if plan.scouts else scatter if batch.system.forced else guess)(block)


def survey(batch: Batch, plan: Plan) -> None:
    """Make use of the block's equilibria."""
    block = Block.in_hand(batch, plan)
    rests = rests_of(block)
    launch(block, rests)
    cast_rays(block, rests)
    foresee_stiffness(block, rests)
    record_stable(block, rests)


def _conclude(batch: Batch, plan: Plan, rows: Column, valid: Column) -> None:
    orbit, arrays = batch.orbits.read(rows), batch.arrays
    outcome = xp.where(orbit.outcome >= 0, batch.found.get("ordinal", orbit.outcome), orbit.outcome)
    # After chaos, no care would keep a start to its course.
    steady = ~is_patient(orbit) | ((orbit.outcome >= 0) & (orbit.most_growth < tol.TRANSIENT_GROWTH))
    mark = xp.where(
        orbit.resting, int(Mark.RESTING), xp.where(orbit.rough & steady, int(Mark.ROUGH), int(Mark.DONE))
    )
    mark = xp.where(
        orbit.role == Role.SCOUT, int(Mark.NONE), xp.where(orbit.loose & steady, int(Mark.CLEARED), mark)
    )
    point, resting = (
        xp.where(chosen, orbit.point, plan.points)
        for chosen in (valid, valid & orbit.resting & (mark != Mark.CLEARED))
    )
    for name, values in (("marks", mark), ("outcomes", outcome)):
        arrays[name] = xp.assign(arrays[name], (point, orbit.seed), values.astype(np.int32))
    falling = (orbit.x < tol.FADED) & (orbit.f * orbit.h < -tol.LEAST_FALL)
    x = xp.where(batch.system.are("population") & (falling | (orbit.x < tol.FLOOR / 2)), -np.inf, orbit.x)
    arrays["seeds"] = xp.assign(arrays["seeds"], (np.arange(len(x))[:, None], resting, orbit.seed), x)


def _choose(block: Block) -> None:
    """Queue the seeds that are to be followed next, of the points whose seeds all fit in the pool."""
    batch, marks, outcomes = block.batch, block.read("marks"), block.read("outcomes")
    attractors = batch.tallies.get("attractors", block.point)[:, None]
    due, cleared = (marks == Mark.DUE) | (marks == Mark.UNCLEARED), marks == Mark.CLEARED
    later = ~(due | (marks == Mark.OPTIONAL)).any(axis=1, keepdims=True)
    # The cleared seeds are settled where all the others reached one and the same attractor.
    agreed = (attractors == 1) & (
        (marks < Mark.CLEARED) | (cleared & (outcomes == OPEN)) | (outcomes == 0)
    ).all(axis=1, keepdims=True)
    settled = cleared & later & agreed
    block.write("marks", xp.where(settled, int(Mark.DONE), marks))
    block.write("outcomes", xp.where(settled, 0, outcomes))
    # Scouts go only where one attractor has proved not to be all.
    doubted = xp.where(np.arange(block.plan.seeds) > block.plan.outrider, attractors > 1, ~agreed)
    wanted = due | (later & ((cleared & doubted) | ((marks == Mark.ROUGH) & (attractors > 1))))
    fits = batch[Queue.SPARE] + xp.cumsum(wanted.sum(axis=1)) <= batch.pool.orbits
    seeds = block.point[:, None] * block.plan.seeds + np.arange(block.plan.seeds)
    chosen = flat(wanted & fits[:, None])
    batch.when(chosen.any(), lambda: batch.push(flat(seeds), {Queue.SPARE: chosen}))


def _set_off(batch: Batch, plan: Plan, seeds: Column, valid: Column) -> None:
    rows = batch[Queue.WAITING] + np.arange(len(seeds), dtype=np.int32)
    point, seed = xp.divmod(seeds, plan.seeds)
    roles = np.full(plan.seeds, Role.PROBE, np.int32)
    roles[: plan.starts], roles[plan.outrider :] = Role.START, Role.SCOUT
    piloted = (batch.system.forced or batch.pool.watched) and not plan.scouts
    roles[0], roles[plan.outrider] = Role.FIRST if piloted else Role.START, Role.OUTRIDER
    role = xp.asarray(roles)[seed]
    halts = (seed < plan.starts) & (batch.settings.listed > 0) & (not batch.system.forced)
    orbit = jax.tree.map(lambda _: 0, spans(Orbit, batch.pool.size))._replace(
        point=point,
        gate=role,
        seed=seed,
        role=role,
        step=xp.where(halts, int(Step.HALT), int(Step.BEGIN)),
        outcome=OPEN,
        x=batch.fetch("seeds", lambda x: x[:, point, seed]),
        round=first_round(batch, role),
        loose=batch.fetch("marks", lambda marks: marks[point, seed]) == Mark.UNCLEARED,
        cycle=-1,
        nearer=1.0,
        seen=np.nan,
    )
    batch.orbits.write(rows, valid, orbit)
    if batch.pool.watched:
        batch.table("watches", Watch).write(rows, valid, unwatched(batch.pool.size))
    batch.push(rows, {Queue.WAITING: valid})


def refill(batch: Batch, plan: Plan) -> None:
    """Once the pool's orbits are done, note their outcomes and fill it anew. At the end it stays empty."""

    def next_block(first: Column) -> Column:
        _choose(Block(batch, plan, first))
        return first + plan.block

    def anew() -> None:
        batch.in_tiles(batch[Register.LOADED], lambda rows, valid, _: _conclude(batch, plan, rows, valid))
        batch.loop(lambda first: first < batch.settings.points, next_block, xp.int32(0))
        batch[Register.LOADED] = batch[Queue.SPARE]
        batch.serve(Queue.SPARE, lambda *tile: _set_off(batch, plan, *tile))

    batch.when(batch.are_empty(*Queue), anew)
