"""What every leg does to an orbit, whoever asked for it."""

import numpy as np

from ecokernels import tolerances as tol
from ecokernels.batch import Batch, Space
from ecokernels.catalogue import nowhere, radii, trap, walk
from ecokernels.codes import Outcome
from ecokernels.lanes.jobs import Leg, LegJob, Section, Stop
from ecokernels.layout import LEAN, Queue
from ecokernels.library import xp
from ecokernels.records import OPEN, STALLED, Attractor, Orbit, Role, Tally
from ecokernels.spectra import norm
from ecokernels.system import LARGEST_UNROLLED, Column
from ecokernels.tables import amend

#: Steps in the first round. They double in each, and the last bounds the work on an orbit that never settles.
FIRST_BUDGET, ROUNDS = 64, 14
# In the plane there is no chaos to wait out.
PLANAR_ROUNDS = 11
#: The long rounds of a point's orbits may take so many steps of a small system for each of its starts.
WORK_A_START = 2**22
#: A study can double both limits so many times.
MOST_DOUBLINGS = 10
#: From this round on, an orbit that is left has had time to pass any ordinary transient.
PATIENT_ROUND = 6
# The longest period that is looked for, in steps, while an orbit is being watched for chaos.
LONGEST_WATCHED_TURN = 8192


def first_round(batch: Batch, role: Column) -> Column:
    """The look that ends a round factorises matrices, which must not outweigh the round's steps.

    An outrider needs that look in any case, and the sooner the better.
    """
    usual = int(np.searchsorted((LARGEST_UNROLLED, 6, 16, 32), batch.pool.size))
    return xp.where(role == Role.OUTRIDER, min(usual, 2), usual)


def budget(orbit: Orbit) -> Column:
    return (FIRST_BUDGET << orbit.round).astype(float)


def work(batch: Batch, orbit: Orbit) -> Column:
    """That of its round. A large system's steps cost more, and most of all those that factorise a matrix."""
    size = max(batch.pool.size, LARGEST_UNROLLED)
    return budget(orbit) * xp.where(orbit.stiff, size, 1) * (size / LARGEST_UNROLLED)


def last_round(batch: Batch) -> Column:
    return (PLANAR_ROUNDS if batch.system.planar else ROUNDS) - 1 + batch.settings.doublings


def is_spent(batch: Batch, orbit: Orbit, tally: Tally) -> Column:
    """Whether it may not begin its round. The work of its point stands still while long rounds begin."""
    allowed = xp.ldexp(xp.maximum(batch.settings.starts, 16) * float(WORK_A_START), batch.settings.doublings)
    return (orbit.round > PATIENT_ROUND) & (tally.work > allowed) | (orbit.round > last_round(batch))


def is_patient(orbit: Orbit) -> Column:
    return orbit.round >= PATIENT_ROUND


def is_calm(orbit: Orbit) -> Column:
    """Whether it has come to a cycle, though perhaps to none that is known."""
    return orbit.calm > tol.CALM


def is_pilot(orbit: Orbit) -> Column:
    """Whether it goes ahead of its point's other orbits, which then know what to expect."""
    return (orbit.role == Role.OUTRIDER) | (orbit.role == Role.FIRST)


def is_start(orbit: Orbit) -> Column:
    return (orbit.role == Role.START) | (orbit.role == Role.FIRST)


def leg_budget(batch: Batch, orbit: Orbit) -> Column:
    return xp.minimum(budget(orbit), LONGEST_WATCHED_TURN) if batch.pool.watched else budget(orbit)


def section(
    system: Space,
    anchor: Column,
    heading: Column,
    faded: Column,
    radius: Column = 0.0,
    closeness: Column = 0.0,
) -> Section:
    """Across the flow at `anchor`; for a forced system, at the anchor's phase. None if `heading` is zero."""
    tracked = (~faded & ~system.are("phase")).astype(float)
    normal = heading * (system.are("phase") if system.forced else tracked)
    length = norm(normal)
    return Section(anchor, xp.where(length > 0, normal / length, 0.0), tracked, radius, closeness)


def own_section(system: Space, orbit: Orbit, x: Column, heading: Column, faded: Column) -> Section:
    # A forced orbit may hardly move in a period, and must return all the same.
    radius = orbit.closeness * tol.NEWTON_RANGE * system.forced
    return section(system, x, heading, faded, radius, orbit.closeness)


def no_section(system: Space, orbit: Orbit) -> Section:
    return section(system, orbit.x, xp.zeros_like(orbit.x), orbit.faded)


def measure(batch: Batch, rows: Column, due: Column, stiff: Column, job: LegJob, lean: Column = None) -> None:
    """Ask for measured legs, in these rows of their table. `lean` is a place in `LEAN` for some, or -1."""
    batch.measured_jobs.write(rows, due, job)
    queues = {Queue.MEASURED_LEG: ~stiff, Queue.IMPLICIT_MEASURED_LEG: stiff}
    if lean is not None:
        queues = {queue: chosen & (lean < 0) for queue, chosen in queues.items()}
        queues |= {queue: lean == place for place, queue in enumerate(LEAN)}
    batch.push(rows, {queue: due & chosen for queue, chosen in queues.items()})


def moved(system: Space, orbit: Orbit, leg: Leg) -> Orbit:
    x, deep = system.wrapped(leg.x), leg.stop == Stop.HETEROCLINIC
    # A population that was used up in finite time comes back as soon as it has an inflow.
    fed = deep & (x < tol.GONE) & (leg.f > tol.INFLOW)
    orbit = amend(orbit, leg.stop == Stop.DIVERGED, outcome=int(Outcome.DIVERGENT))
    # A probe that overshoots has left the model's domain. Where it ends holds no orbit from nearby.
    astray = (leg.stop == Stop.NOT_FINITE) | ((leg.stop == Stop.OVERSHOT) & ~is_start(orbit))
    orbit = amend(orbit, astray, outcome=int(Outcome.NOT_FINITE))
    orbit = amend(orbit, leg.stop == Stop.STALLED, outcome=STALLED, stalls=orbit.stalls + 1)
    orbit = amend(orbit, deep & ~fed.any(axis=0), outcome=int(Outcome.HETEROCLINIC))
    steps, stiffness = orbit.steps + leg.steps, orbit.stiffness + leg.stiffness
    orbit = orbit._replace(
        x=xp.where(fed, tol.SINGULAR_DEPTH, x),
        f=leg.f,
        h=xp.where(deep, 0.0, leg.h),
        steps=steps,
        stiffness=stiffness,
    )
    stiff = stiffness > xp.where(orbit.stiff, tol.IMPLICIT_GAIN, tol.STIFF_SHARE) * steps
    return amend(orbit, steps >= tol.STIFF_AFTER, stiff=stiff, steps=0.0, stiffness=0.0)


def fading(system: Space, x: Column, before: Column, high: Column) -> Column:
    return system.are("population") & (high < tol.FADED) & (x < before - tol.LEAST_FALL)


def nearer_trap(
    system: Space, x: Column, row: Column, known: Attractor, best: tuple[Column, Column]
) -> tuple[Column, Column]:
    """A step of a walk for the nearest rest state, and the distance from it in radii of its trap."""
    distance = radii(system, trap(known, row), x)
    return xp.where(distance < best[1], row, best[0]), xp.where(distance < best[1], distance, best[1])


def no_trap(orbit: Orbit) -> tuple[Column, Column]:
    return nowhere(orbit.point), xp.full(orbit.point.shape, np.inf)


def check_traps(batch: Batch, orbit: Orbit, valid: Column) -> Orbit:
    def visit(row: Column, known: Attractor, best: tuple[Column, Column]) -> tuple[Column, Column]:
        return nearer_trap(batch.system, orbit.x, row, known, best)

    nearest, distance = walk(batch, orbit.point, valid & (orbit.outcome == OPEN), visit, no_trap(orbit))
    return amend(orbit, distance < 1, outcome=nearest)
