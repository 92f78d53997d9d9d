"""Follow orbits in rounds of doubling length, and try every verdict on those that are left after each.

Each orbit holds its own place in its round. In a tick, every running orbit does one job in a kernel and is
judged, so the course of a point's orbits owes nothing to the other points.
"""

from enum import IntEnum

import numpy as np

from ecokernels import tolerances as tol
from ecokernels.batch import Batch
from ecokernels.catalogue import claim, enter, no_claims, nowhere, walk
from ecokernels.codes import Outcome
from ecokernels.cycles import judge_legs, leg_job
from ecokernels.escape import climb, distance_outside
from ecokernels.irregular import note_finished, watch_orbits
from ecokernels.lanes.jobs import RootJob
from ecokernels.layout import Queue, Register
from ecokernels.library import xp
from ecokernels.orbits import (
    MOST_DOUBLINGS,
    PATIENT_ROUND,
    ROUNDS,
    first_round,
    is_calm,
    is_patient,
    is_pilot,
    is_spent,
    is_start,
    nearer_trap,
    no_trap,
    work,
)
from ecokernels.records import OPEN, STALLED, Attractor, Doubt, Motion, Orbit, Role, Step, Tally
from ecokernels.rests import judge_looks, set_traps
from ecokernels.shooting import take_turns
from ecokernels.system import Column, Tree
from ecokernels.tables import amend

# Beyond the plane shots and looks are dear, and most orbits are on their way to a cycle that is known. Until
# this round, they only try that.
SEEKING_ROUND = 5
# After so many rounds, an orbit that is far outside its box is asked whether it is leaving for good. A stiff
# one has two rounds more, for those that it lost to explicit steps.
ESCAPE_ROUND = 3
# Under forcing later, as the first half of a slow beat looks like resonance at any distance.
FORCED_ESCAPE_ROUND = 8
# How near a return must be, round by round. Loose finds a cycle early; tight passes over the near misses of a
# period-doubled one. Once orbits are watched, the tight rounds also exclude each orbit's own nearest miss.
CLOSENESS = (0.3, 0.3, 0.3, 0.05, 0.3, 0.01, 0.1, 0.002, 0.03, 0.0005, 0.1, 0.005, 0.3, 0.001)
# In the plane there are no near misses.
PLANAR_CLOSENESS = 0.5
# A new orbit's gate is its `Role`. The long rounds follow, and last the orbits that await another's verdict.
LONG_GATE = len(Role)
LAST_GATE = LONG_GATE + ROUNDS + MOST_DOUBLINGS


def _end_round(batch: Batch, orbit: Orbit, tally: Tally) -> tuple[Orbit, Column]:
    """Also which orbits must wait."""
    system, step = batch.system, orbit.step
    orbit = amend(orbit, orbit.outcome == STALLED, step=int(Step.LOOK))
    looked = (step == Step.LOOKED) | ((step == Step.LOOK) & system.forced)
    distance = distance_outside(batch, orbit)[1]
    due = (
        FORCED_ESCAPE_ROUND
        if system.forced
        else first_round(batch, orbit.role) + ESCAPE_ROUND + 2 * orbit.stiff
    )
    asked = looked & (orbit.round >= due)
    orbit = amend(orbit, looked, step=int(Step.END))
    orbit = amend(orbit, asked & (distance > orbit.farthest), step=int(Step.ESCAPE), farthest=distance)

    ended = (orbit.step == Step.END) & (orbit.outcome == OPEN)
    orbit = amend(orbit, ended, step=int(Step.BEGIN), round=orbit.round + 1)
    # Long legs wait for their like, or a few of them would hold up all the lanes.
    # A pilot first takes one watch, to tell the others whether to expect chaos or a torus.
    pauses = ended & (orbit.round >= PATIENT_ROUND + (is_pilot(orbit) & batch.pool.watched))
    spent = (orbit.step == Step.BEGIN) & (orbit.outcome == OPEN) & ~pauses & is_spent(batch, orbit, tally)
    why = xp.where(orbit.growth > tol.LEAST_GROWTH, int(Outcome.TRANSIENT), int(Outcome.UNDECIDED))
    orbit, follows = amend(orbit, spent, outcome=why), step == Step.FOLLOW
    orbit = amend(orbit, pauses, gate=LONG_GATE + orbit.round - PATIENT_ROUND)
    return amend(orbit, follows, gate=LAST_GATE, step=int(Step.REJOIN)), pauses | follows


def _begin_round(batch: Batch, orbit: Orbit, tally: Tally, begins: Column) -> Orbit:
    # Where no rest state is stable, an outrider's exact course is of no interest: only the cycle is.
    first = xp.where((orbit.role == Role.OUTRIDER) & (tally.attractors == 0), tol.OUTRIDING, tol.TRAVEL)
    contested, new = tally.attractors > 1, orbit.round == first_round(batch, orbit.role)
    at_risk = is_start(orbit) & (batch.system.size > 2)
    first = xp.where(at_risk & contested, tol.CAREFUL, first)
    loose = orbit.loose & tally.stiff & (tally.attractors == 1) & ~tally.degenerate & ~tally.sensitive
    first = xp.where(loose, tol.LOOSE, first)
    orbit = amend(orbit, begins & new & loose, round=xp.maximum(orbit.round, tol.LOOSE_ROUND))
    if batch.pool.watched:
        orbit = amend(orbit, begins & new & tally.sensitive & ~(at_risk & contested), round=PATIENT_ROUND)
    # Once it is patient, no accuracy could keep an orbit to the course of its start.
    patient = xp.where(tally.doubt == Doubt.REFUTED, tol.CAREFUL, tol.TRAVEL)
    later = xp.where(is_patient(orbit), patient, xp.minimum(orbit.tolerance, tol.TRAVEL))
    step = xp.where(is_patient(orbit) & batch.pool.watched, int(Step.WATCH), int(Step.NEXT_CYCLE))
    tolerance = xp.where(new, first, later)
    orbit = amend(orbit, begins, step=step, cycle=-1, tolerance=tolerance, doubt=tally.doubt)
    return amend(orbit, begins & new, stiff=tally.stiff, rough=at_risk & ~contested, loose=loose)


def _next_cycle(batch: Batch, orbit: Orbit, tally: Tally, cycle: Column) -> Orbit:
    """The known cycles are tried in turn, and then the orbit seeks its own."""
    closeness = PLANAR_CLOSENESS if batch.system.planar else xp.array(CLOSENESS)[orbit.round % ROUNDS]
    if batch.pool.watched:
        tight = is_patient(orbit) & ((orbit.round & 1 == 1) | is_calm(orbit))
        closeness = xp.where(tight, xp.minimum(closeness, orbit.nearer), closeness)
    trailing = (cycle < 0) & (orbit.cycle >= 0) & (orbit.round < SEEKING_ROUND) & batch.pool.watched
    # On a torus each would shoot, at length and in vain, for every near return.
    trailing |= (cycle < 0) & tally.quiet & ~is_patient(orbit)
    trailing |= orbit.loose & (orbit.tolerance > tol.TRAVEL)
    step = xp.where(cycle >= 0, int(Step.APPROACH), xp.where(trailing, int(Step.TRAIL), int(Step.SEEK)))
    fresh = {"returns": 0, "streak": 0, "offset": np.nan, "closeness": closeness}
    return amend(orbit, orbit.step == Step.NEXT_CYCLE, step=step, cycle=cycle, **fresh)


def _route(batch: Batch, rows: Column, valid: Column) -> None:
    """Take orbits on to their next job, and hand it to those who do it."""
    orbit = batch.orbits.read(rows)
    tally, tried = batch.tallies.read(orbit.point), xp.where(orbit.step == Step.NEXT_CYCLE, orbit.cycle, -1)

    def visit(row: Column, known: Attractor, best: Tree) -> Tree:
        untried = (known.motion == Motion.CYCLE) & (row > tried) & (best[1] < 0)
        return nearer_trap(batch.system, orbit.x, row, known, best[0]), xp.where(untried, row, best[1])

    # A trap outranks a verdict of rest that is no attractor.
    unsettled = valid & ((orbit.outcome == OPEN) | (orbit.outcome == STALLED) | orbit.resting)
    (target, distance), cycle = walk(batch, orbit.point, unsettled, visit, (no_trap(orbit), nowhere(rows)))
    orbit = amend(orbit._replace(target=target), distance < 1, outcome=target, resting=False)
    orbit, waits = _end_round(batch, orbit, tally)
    is_open = valid & ((orbit.outcome == OPEN) | (orbit.outcome == STALLED))
    going = is_open & ~waits
    begins = going & (orbit.step == Step.BEGIN)
    batch[Register.PROGRESS] += (begins | (valid & ~is_open)).sum()
    orbit = _begin_round(batch, orbit, tally, begins)
    orbit = _next_cycle(batch, orbit, tally, cycle)
    batch.orbits.write(rows, valid, orbit)

    batch.tallies.put("running", orbit.point, valid & ~going, -1, "add")
    batch.tallies.put("stiff", orbit.point, valid & ~going, orbit.stiff, "max")
    batch.tallies.put(
        "work", orbit.point, is_open & waits & (orbit.step == Step.BEGIN), work(batch, orbit), "add"
    )
    if batch.pool.watched:
        note_finished(batch, orbit, valid & ~is_open)

    def doing(*steps: Step) -> Column:
        return going & (orbit.step == np.array(steps, np.int32)[:, None]).any(axis=0)

    travels, looks = doing(Step.APPROACH, Step.SEEK, Step.ROAM, Step.TRAIL), doing(Step.LOOK, Step.HALT)
    batch.leg_jobs.write(rows, travels, leg_job(batch, orbit))
    ahead = orbit.step == Step.LOOK
    batch.root_jobs.write(rows, looks, RootJob(orbit.point, orbit.x, ahead, xp.where(ahead, orbit.h, 0.0)))
    queues = {
        Queue.LEG: travels & ~orbit.stiff,
        Queue.IMPLICIT_LEG: travels & orbit.stiff,
        Queue.TRAVELLED: travels,
        Queue.SHOOT: doing(Step.SHOOT),
        Queue.WATCH: doing(Step.WATCH, Step.REJOIN),
        Queue.ESCAPE: doing(Step.ESCAPE),
        Queue.WAITING: is_open & waits,
    }
    batch.push(rows, queues | dict.fromkeys((Queue.ROOT, Queue.INSPECTION, Queue.LOOK), looks))


def _release(batch: Batch) -> None:
    """At each point with no orbit running, let those go that have the lowest gate."""

    def lowest(rows: Column, valid: Column, gates: Column) -> Column:
        point, gate = batch.orbits.get("point", rows), batch.orbits.get("gate", rows)
        return claim(batch, gates, point, valid, xp.where(batch.tallies.get("running", point) > 0, -1, gate))

    gates = batch.peek(Queue.WAITING, batch[Queue.WAITING], lowest, no_claims(batch))
    quiet = batch.are_empty(Queue.ROUTE, Queue.SHOOT, Queue.WATCH, Queue.ESCAPE)
    highest = xp.maximum(xp.where(quiet, gates.min(), 0), LONG_GATE - 1)

    def let_go(rows: Column, valid: Column) -> None:
        point, gate = batch.orbits.get("point", rows), batch.orbits.get("gate", rows)
        goes = valid & (gate == gates[point]) & (gate <= highest)
        batch.tallies.put("running", point, goes, 1, "add")
        batch.push(rows, {Queue.ROUTE: goes, Queue.WAITING: valid & ~goes})

    batch.serve(Queue.WAITING, let_go)


class Turn(IntEnum):
    """The programs of a tick, in order. The legs, roots and inspections come before `LOOK`, the traps after.

    The host starts them without knowing what is due. One that is out of turn does nothing, so all stands
    still where a program or a kernel is needed that the host has left out.
    """

    STEER = 0
    SHOOT = 1
    WATCH = 2
    ESCAPE = 3
    LOOK = 4


def _take_turn(batch: Batch, turn: Turn, *finished: Queue) -> Column:
    """Whether it is due, given the kernels whose results it needs. A turn with no work may be passed over."""
    now, due = batch[Register.TURN], batch.are_empty(*finished)
    for earlier in (Turn.SHOOT, Turn.WATCH, Turn.ESCAPE)[: max(turn - 1, 0)]:
        due &= (now > earlier) | (batch[Queue[earlier.name]] == 0)
    due &= (now <= turn) & ((now > Turn.STEER) | (turn == Turn.STEER))
    batch[Register.TURN] = xp.where(due, (turn + 1) % len(Turn), now)
    return due


def steer(batch: Batch) -> None:
    due = _take_turn(batch, Turn.STEER, Queue.TRAP)
    batch[Register.TICKS] += due & ~batch.are_empty(*Queue)
    batch.serve(Queue.SIZED, lambda *tile: set_traps(batch, *tile), due)
    batch.serve(Queue.TRAVELLED, lambda *tile: judge_legs(batch, *tile), due)
    batch.when(due & (batch[Queue.WAITING] > 0), lambda: _release(batch))
    batch.serve(Queue.ROUTE, lambda *tile: _route(batch, *tile), due)


def shoot(batch: Batch) -> None:
    batch.serve(Queue.SHOOT, lambda *tile: take_turns(batch, *tile), _take_turn(batch, Turn.SHOOT))


def watch(batch: Batch) -> None:
    batch.when(_take_turn(batch, Turn.WATCH) & (batch[Queue.WATCH] > 0), lambda: watch_orbits(batch))


def escape(batch: Batch) -> None:
    batch.serve(Queue.ESCAPE, lambda *tile: climb(batch, *tile), _take_turn(batch, Turn.ESCAPE))


def look(batch: Batch) -> None:
    due = _take_turn(batch, Turn.LOOK, *(queue for queue in Queue if queue < Queue.SHOOT))
    if not batch.system.forced:
        batch.serve(Queue.LOOK, lambda *tile: judge_looks(batch, *tile), due)
    enter(batch, due)
