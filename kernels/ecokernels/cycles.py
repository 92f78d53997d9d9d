"""Orbits that come round again: to a cycle that is known at their point, or to where they were themselves."""

from ecokernels import tolerances as tol
from ecokernels.batch import Batch
from ecokernels.catalogue import trap
from ecokernels.lanes.jobs import Leg, LegJob, Section, Stop
from ecokernels.layout import Queue
from ecokernels.library import xp
from ecokernels.orbits import fading, is_calm, is_patient, leg_budget, moved, section
from ecokernels.records import OPEN, Orbit, Step
from ecokernels.spectra import norm, product
from ecokernels.system import Column
from ecokernels.tables import amend, choose

# Returns that an orbit is given to close in on a known cycle, or on its own, before it runs freely again.
APPROACHES, RETURNS = 10, 7


def leg_job(batch: Batch, orbit: Orbit) -> LegJob:
    """To the cycle that the orbit approaches, to its own section if it seeks one, and else to none."""
    system, cycle, budget = batch.system, batch.found.read(orbit.cycle), leg_budget(batch, orbit)
    approaching, seeking = orbit.step == Step.APPROACH, orbit.step == Step.SEEK
    # The phase of a forcing makes a section anywhere. Else the best place is where the orbit was fastest.
    # A calm orbit that has found no cycle there tries elsewhere, where its loops may lie farther apart.
    fastest = seeking & (orbit.returns == 0) & ~is_calm(orbit) & (not system.forced)
    own = (
        *choose(fastest, (orbit.anchor, orbit.heading), (orbit.x, xp.where(seeking, orbit.f, 0.0))),
        orbit.faded,
    )
    anchor, heading, faded = choose(approaching, (cycle.x, cycle.normal, cycle.lost), own)
    closeness = xp.where(seeking, orbit.closeness, 0.0)
    radius = xp.where(
        approaching,
        xp.minimum(tol.NEAR_CYCLE * (1.0 if system.forced else cycle.size), cycle.radius),
        closeness * tol.NEWTON_RANGE * system.forced,
    )
    steps = xp.where(seeking & (orbit.returns > 0), 4 * budget, budget)
    return LegJob(
        orbit.point,
        orbit.x,
        orbit.h,
        # A long cycle amplifies errors on its way round.
        xp.where(approaching & is_patient(orbit) & batch.pool.watched, tol.CAREFUL, orbit.tolerance),
        xp.where(approaching, xp.maximum(budget, 2 * cycle.steps), steps),
        section(system, anchor, heading, faded, radius, closeness),
        trap(batch.found.read(orbit.target), orbit.target),
        orbit.stalls < tol.MOST_STALLS,
    )


def _approached(batch: Batch, orbit: Orbit, returned: Column, offset: Column) -> Orbit:
    """Capture takes returns that contract as the cycle's linearisation says: an orbit may only pass by."""
    cycle = batch.found.read(orbit.cycle)
    contraction, before = 1 - cycle.multiplier, norm(orbit.offset)
    on_it = tol.ON_CYCLE * cycle.size * contraction / xp.where(batch.settings.discrete, tol.MAP_NEARNESS, 1)
    surprise = norm(offset - product(cycle.matrix, orbit.offset))
    streak = xp.where(surprise < tol.PREDICTED * contraction * before, orbit.streak + 1, 0)
    # So near, the steps' own error may be all that is left of the offset.
    stays = (before < on_it) & (norm(offset) < on_it) & ((streak > 0) | (surprise < tol.PREDICTED * on_it))
    closes_in = (cycle.multiplier > tol.SLOW_CAPTURE) & (streak >= tol.STREAK)
    if batch.system.planar:
        # With no rival known only another cycle could hold it, and one so near counts as the same.
        alone = batch.tallies.get("attractors", orbit.point) == 1
        stays |= alone & (norm(offset) < on_it * xp.where(streak > 0, tol.SAME_CYCLE / tol.ON_CYCLE, 1))
    reached = returned & (stays | closes_in) & (~cycle.lost | (orbit.x < tol.FADED)).all(axis=0)
    orbit = amend(orbit._replace(streak=streak, offset=offset), reached, outcome=orbit.cycle)
    return amend(orbit, ~returned | (orbit.returns >= APPROACHES), step=int(Step.NEXT_CYCLE))


def _sought(orbit: Orbit, returned: Column, offset: Column, leg: Leg, at: Section) -> Orbit:
    """An orbit that nearly repeats itself shoots for its cycle. One that recurs at all runs freely first."""
    distance = norm(offset)
    near = returned & (distance < xp.maximum(tol.SHOOTING_RANGE * leg.excursion, at.radius))
    missed = xp.maximum(distance / 3, tol.DOUBLED * xp.minimum(leg.excursion, 1)) / leg.excursion
    after = xp.where(orbit.returns > 0, int(Step.ROAM), int(Step.LOOK))
    orbit = amend(orbit, ~returned | (orbit.returns >= RETURNS), step=after)
    nearer = xp.fmin(orbit.nearer, missed)
    return amend(orbit, near, step=int(Step.SHOOT), nearer=nearer, excursion=leg.excursion)


def judge_legs(batch: Batch, rows: Column, valid: Column) -> None:
    """Move orbits on by their plain legs, and say what each does next."""
    system, before, leg = batch.system, batch.orbits.read(rows), batch.legs.read(rows)
    at, marks = batch.leg_jobs.read(rows).section, leg.extra
    orbit = amend(moved(system, before, leg), leg.stop == Stop.TRAPPED, outcome=before.target)
    returned = (leg.stop == Stop.RETURNED) & (orbit.outcome == OPEN)
    orbit = orbit._replace(
        anchor=marks.fastest_x,
        heading=marks.fastest_f,
        faded=fading(system, orbit.x, before.x, marks.high),
        returns=orbit.returns + returned,
    )
    offset = system.difference(leg.x, at.anchor) * at.tracked
    orbit = choose(
        before.step == Step.APPROACH,
        _approached(batch, orbit, returned, offset),
        _sought(orbit, returned, offset, leg, at),
    )
    orbit = amend(orbit, before.step == Step.TRAIL, step=int(Step.END))
    batch.orbits.write(rows, valid, amend(orbit, before.step == Step.ROAM, step=int(Step.LOOK)))
    batch.push(rows, {Queue.ROUTE: valid})
