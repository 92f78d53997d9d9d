"""Growth without bound that is too slow to be followed to the end: a steady drift, or a widening spiral.

The orbit is restarted on a ladder of ever larger copies of itself. It diverges if it gains ground on every
rung: an attractor farther out would turn it back on one of them.
"""

import numpy as np

from ecokernels import tolerances as tol
from ecokernels.batch import Batch, Space
from ecokernels.codes import Outcome
from ecokernels.lanes.jobs import Leg, LegJob, Stop
from ecokernels.layout import Queue
from ecokernels.library import xp
from ecokernels.orbits import budget, measure, no_section
from ecokernels.records import Ladder, Orbit, Step
from ecokernels.spectra import norm
from ecokernels.system import Column
from ecokernels.tables import amend

# The first window lets the other coordinates adjust. Each must hold a whole turn of a spiral.
WINDOWS, LONGEST_WINDOW = 4, 4096
# A coordinate grows with the leading one if it gains at least this share as fast, for its size.
COMPANION = 0.1


def distance_outside(batch: Batch, orbit: Orbit) -> tuple[Column, Column]:
    """Which coordinates are far outside the box, and their distance from it."""
    system, middle = batch.system, batch.given.get("middle", orbit.point)
    x = system.values(orbit.x) - xp.where(system.are("real"), middle, 0.0)
    outside = (abs(x) > tol.OUTSIDE) & system.are("population", "real")
    return outside, norm(xp.where(outside, x, 0.0))


def _after_window(system: Space, ladder: Ladder, leg: Leg) -> Ladder:
    size = xp.maximum(*(abs(system.values(end)) for end in (leg.extra.low, leg.extra.high)))
    reach = xp.where(system.are("angle", "phase") | (leg.stop != Stop.BUDGET), np.nan, size)
    gain = xp.where(ladder.window < 2, np.inf, xp.minimum(ladder.gain, xp.log(reach / ladder.reach)))
    diverged = ladder.diverged | (leg.stop == Stop.DIVERGED)
    return ladder._replace(x=leg.x, window=ladder.window + 1, reach=reach, gain=gain, diverged=diverged)


def climb(batch: Batch, rows: Column, valid: Column) -> None:
    system, orbit, ladders = batch.system, batch.orbits.read(rows), batch.table("notes", Ladder)
    new, places = orbit.step == Step.ESCAPE, rows * batch.pool.columns
    ladder = _after_window(system, ladders.read(rows), batch.measured_legs.read(places))
    judged, first = ~new & (ladder.window == WINDOWS), ladder.rung == 0

    gain = xp.nan_to_num(ladder.gain, posinf=0)
    outward = xp.where(distance_outside(batch, orbit)[0], gain, 0.0)
    best, leading = outward.max(axis=0), np.arange(system.size)[:, None] == outward.argmax(axis=0)
    ladder = amend(ladder, first, leading=leading, growing=gain >= COMPANION * best)
    gains = xp.where(first, best > 0, ladder.diverged | (ladder.leading & (ladder.gain > 0)).any(axis=0))
    # The top rung comes first, since most that fail do so there or on the lowest.
    rung = xp.where(first, tol.RUNGS, xp.where(ladder.rung == tol.RUNGS, 1, ladder.rung + 1))
    rung, diverges = xp.where(new, 0, rung), judged & gains & (ladder.rung == tol.RUNGS - 1)
    rise = xp.where(ladder.growing, rung * np.log(tol.RUNG), 0.0)
    x = xp.where(system.are("population"), orbit.x + rise, orbit.x * xp.exp(rise))
    ladder = amend(ladder, new | judged, x=x, rung=rung, window=0, diverged=False)

    going = valid & (~judged | (gains & ~diverges))
    steps = xp.minimum(budget(orbit) / 2, LONGEST_WINDOW)
    job = LegJob(orbit.point, ladder.x, orbit.h, tol.ESCAPE, steps, no_section(system, orbit), 0.0)
    measure(batch, places, going, orbit.stiff, job)
    ladders.write(rows, going, ladder)
    batch.orbits.put("step", rows, valid, xp.where(going, int(Step.MEASURING), int(Step.END)))
    batch.orbits.put("outcome", rows, valid & diverges, int(Outcome.DIVERGENT))
    batch.push(rows, {Queue.ESCAPE: going, Queue.ROUTE: valid & ~going})
