"""A watch: an orbit carries a perturbation through a few windows, and what they show is summed up."""

import numpy as np

from ecokernels import tolerances as tol
from ecokernels.batch import Batch
from ecokernels.catalogue import attractor
from ecokernels.codes import Outcome
from ecokernels.lanes.jobs import Leg, LegJob, Stop
from ecokernels.layout import Queue
from ecokernels.library import xp
from ecokernels.orbits import (
    FIRST_BUDGET,
    PATIENT_ROUND,
    budget,
    check_traps,
    fading,
    is_calm,
    last_round,
    measure,
    moved,
    no_section,
)
from ecokernels.records import OPEN, Doubt, Motion, Orbit, Step, Suspect, Watch, Windows
from ecokernels.spectra import largest
from ecokernels.system import Column, Tree
from ecokernels.tables import amend, choose

# A watch is cut into this many windows, to see whether the motion is still changing.
WINDOWS = 4
SHORTEST_WATCH = FIRST_BUDGET << PATIENT_ROUND
# At the fifth order, so many careful steps last as long as a usual one.
CAREFUL_STEPS = (tol.TRAVEL / tol.CAREFUL) ** (1 / 5)


def unwatched(size: int) -> Watch:
    tangent, blank = np.cos(np.arange(1, size + 1) ** 2)[:, None], Watch._make([0] * len(Watch._fields))
    return blank._replace(leader=-1, tangent=tangent, size=1.0, steps=np.inf)


def _is_blind(watch: Watch, so_far: Windows) -> Column:
    return watch.blind & (so_far.count < WINDOWS - 1)


def _with_window(watch: Watch, so_far: Windows, leg: Leg) -> Windows:
    seen, first, late = (
        leg.extra,
        so_far.count == 0,
        (so_far.count >= WINDOWS // 2) & ~_is_blind(watch, so_far),
    )
    # The first window may begin at a seed, far from the attractor. Its extents are dropped.
    low, high = (
        xp.where(so_far.count == 1, *ends) for ends in ((np.inf, so_far.low), (-np.inf, so_far.high))
    )
    return Windows(
        so_far.count + 1,
        so_far.before,
        so_far.time + leg.time,
        so_far.growth + seen.growth,
        so_far.divergence + seen.divergence,
        xp.where(late, so_far.late_time + leg.time, 0.0),
        xp.where(late, so_far.late_growth + seen.growth, 0.0),
        xp.minimum(low, seen.low),
        xp.maximum(high, seen.high),
        so_far.integral + seen.integral,
        xp.where(first, seen.high, so_far.first_high),
        seen.high,
        xp.minimum(so_far.narrowest, seen.high - seen.low),
        first | (so_far.falling & (seen.high < so_far.last_high)),
        so_far.whole & (leg.stop == Stop.BUDGET),
    )


def _no_windows(x: Column) -> Windows:
    return Windows(0, x, 0.0, 0.0, 0.0, 0.0, 0.0, np.inf, -np.inf, 0.0, 0.0, 0.0, np.inf, True, True)


def _sum_up(
    batch: Batch, orbit: Orbit, watch: Watch, seen: Windows, leg: Leg
) -> tuple[Orbit, Watch, Suspect]:
    system, faded, time = batch.system, orbit.faded, seen.time
    unseen = xp.where(watch.blind, time - seen.late_time, 0.0)
    rate = xp.where(watch.blind, watch.growth / watch.time, seen.growth / time)
    growing = (seen.growth > 0) & (seen.late_growth / seen.late_time > rate / 4)
    stretch = xp.where(growing, time / (time - unseen), 1.0)
    growth, continued = stretch * seen.growth, orbit.growth > 0
    # The pull back to a total shrinks volumes, but not within it.
    divergence = (
        stretch * seen.divergence + batch.settings.totals * batch.given.get("pull", orbit.point) * time
    )
    # One that has left the chaos unseen did so halfway, on average.
    gathered = xp.maximum(growth, 0) + xp.where(watch.blind & ~growing, rate * unseen / 2, 0.0)
    orbit = orbit._replace(
        faded=fading(system, orbit.x, seen.before, seen.high),
        most_growth=xp.fmax(orbit.most_growth, orbit.growth + gathered),
        growth=xp.where(growing, orbit.growth + growth, 0.0),
    )

    # The first window and the last must cover the same ground, and the lost populations keep falling.
    ignored = faded | system.are("phase") | (system.are("angle") & (seen.high - seen.low > 2 * np.pi))
    # Peaks are compared, since the depth of a trough varies wildly on a logarithmic scale.
    shift = xp.where(ignored, 0.0, seen.first_high - seen.last_high)
    drift = largest(shift / xp.maximum(seen.narrowest, tol.SMALLEST_CYCLE))
    size = largest(xp.where(faded | system.are("phase"), 0.0, leg.extra.high - leg.extra.low))
    usable = (orbit.outcome == OPEN) & seen.whole & (size > watch.size / 10)
    usable &= ((~faded | seen.falling) & (orbit.faded == faded)).all(axis=0)
    lasting = usable & (drift < 0.5)
    orbit = orbit._replace(calm=xp.where(lasting, xp.maximum(orbit.calm - growth, 0), 0.0))
    watch = watch._replace(
        time=xp.where(growing, xp.where(continued, watch.time, 0.0) + time - unseen, 0.0),
        growth=xp.where(growing, xp.where(continued, watch.growth, 0.0) + seen.growth, 0.0),
        divergence=xp.where(growing, xp.where(continued, watch.divergence, 0.0) + divergence, 0.0),
        size=xp.clip(xp.nan_to_num(size), tol.SMALLEST_CYCLE, 1),
    )
    extents = {"low": seen.low, "high": seen.high, "mean": seen.integral / time}
    suspect = Suspect(
        attractor(int(Motion.TORUS), faded, exponent=growth / time, **extents),
        lasting,
        usable & (drift < tol.STEADY) & (abs(growth) < tol.TORUS_GROWTH) & ~watch.blind,
        growth,
        watch.growth / watch.time,
        watch.divergence,
        divergence,
    )
    return orbit, watch, suspect


def unconfirmed(orbit: Orbit, where: Column) -> Orbit:
    """What it saw with coarser steps is void, and it has its long rounds anew."""
    return amend(orbit, where, growth=0.0, round=PATIENT_ROUND)


def _rejoin(batch: Batch, rows: Column, due: Column, orbit: Orbit, watch: Watch) -> Orbit:
    """Orbits that waited share their leader's torus or chaos. If it found none, they go on."""
    watches = batch.table("watches", Watch)

    def up(state: Tree) -> Tree:
        leader = watches.get("leader", state[0])
        return xp.where(state[1] & (leader >= 0), leader, state[0]), state[1] & (leader >= 0)

    verdict = batch.orbits.get("outcome", batch.loop(lambda state: state[1].any(), up, (rows, due))[0])
    awaited = xp.where(watch.confirming, int(Motion.CHAOS), int(Motion.TORUS))
    shared = (verdict >= 0) & (batch.found.get("motion", verdict) == awaited)
    batch.tallies.put("witnesses", orbit.point, due & watch.confirming, -1, "add")
    orbit = unconfirmed(amend(orbit, due & shared, outcome=verdict), due & watch.confirming & ~shared)
    return amend(orbit, due, step=int(Step.END))


def _begun(batch: Batch, orbit: Orbit, watch: Watch) -> Watch:
    """With the cheapest kernels that will do."""
    lean = (batch.settings.jumps == 0) & ~orbit.stiff & ~watch.rugged
    # An angle's turns add up, and a landmark must be met more exactly than single precision allows.
    single = lean & (batch.settings.landmarks == 0) & (not any(batch.pool.angles))
    single &= ~watch.exacting & (orbit.doubt < Doubt.CALM) & (watch.size > tol.SINGLE_SIZE)
    blind = lean & watch.blind & (orbit.growth > tol.LEAST_GROWTH)
    return watch._replace(lean=lean, single=single, blind=blind, steps=_length(batch, orbit, watch))


def _length(batch: Batch, orbit: Orbit, watch: Watch) -> Column:
    """That of its round, unless its needs are known. Then up to two rounds' steps, or more to confirm."""
    longest = xp.minimum(xp.ldexp(float(FIRST_BUDGET), last_round(batch)), tol.RIVAL_STEPS)
    most = xp.where(watch.confirming, longest, xp.minimum(2 * budget(orbit), longest))
    planned = xp.clip(watch.steps, SHORTEST_WATCH, xp.maximum(most, budget(orbit)))
    return xp.where(xp.isfinite(watch.steps), planned, budget(orbit))


def _pace(batch: Batch, orbit: Orbit, watch: Watch) -> tuple[Column, Column]:
    """The error of its steps, and their number. A careful watch takes more, so that a proof lasts as long."""
    doubted = orbit.doubt >= xp.where(watch.exacting, int(Doubt.LULL), int(Doubt.REFUTED))
    careful = (watch.confirming | doubted) & (batch.settings.discrete == 0)
    more = xp.maximum(watch.steps, CAREFUL_STEPS * xp.minimum(watch.steps, tol.TORUS_STEPS))
    return xp.where(careful, tol.CAREFUL, tol.TRAVEL), xp.where(careful, more, watch.steps)


def _cast_doubt(batch: Batch, ended: Column, orbit: Orbit, watch: Watch, suspect: Suspect) -> None:
    """Tell the point what speaks against its chaos, and against a torus."""
    growing = suspect.lasting & (orbit.growth > 0)
    lull = suspect.lasting & ~growing & (orbit.most_growth > tol.SUSPECT_GROWTH)
    doubt = xp.where(suspect.growth < -tol.SUSPECT_GROWTH, int(Doubt.CALM), int(Doubt.LULL)) * lull
    doubt = xp.where(watch.confirming & ~growing, int(Doubt.REFUTED), doubt)
    batch.tallies.put("doubt", orbit.point, ended, doubt, "max")
    # Faint chaos, or a long cycle that barely attracts, passes for a torus in another orbit by luck.
    faint = suspect.lasting & (watch.steps >= tol.TORUS_STEPS) & (abs(suspect.growth) < tol.TRANSIENT_GROWTH)
    # Falls are not added up: on a torus too there is one in each watch, as the perturbation turns into line.
    faint &= xp.maximum(orbit.growth, -suspect.growth) > 2 * tol.TORUS_GROWTH
    delicate = faint | (suspect.quiet & orbit.delicate) | (doubt == Doubt.REFUTED)
    batch.tallies.put("delicate", orbit.point, ended, delicate, "max")


def take_window(batch: Batch, rows: Column, valid: Column, chaotic: Column) -> Column:
    """Move orbits on by a window. `chaotic` counts, by point, those that end their watch looking so."""
    system, orbit, places = batch.system, batch.orbits.read(rows), rows * batch.pool.columns
    watches, windows = batch.table("watches", Watch), batch.table("notes", Windows)
    watch, leg = watches.read(rows), batch.measured_legs.read(places)
    new, back = valid & (orbit.step == Step.WATCH), valid & (orbit.step == Step.REJOIN)
    # Where a lean kernel gave out, the watch begins anew.
    failed = valid & ~new & ~back & watch.lean & (leg.stop != Stop.BUDGET)
    new, watch = new | failed, amend(watch, failed, rugged=True)
    measured = valid & ~new & ~back
    watch = choose(new, _begun(batch, orbit, watch), watch)
    seen = choose(new, _no_windows(orbit.x), _with_window(watch, windows.read(rows), leg))
    orbit = choose(measured, moved(system, orbit, leg), _rejoin(batch, rows, back, orbit, watch))
    watch = amend(watch, back & watch.confirming, confirming=False, steps=np.inf)
    watch = amend(watch, measured, tangent=xp.nan_to_num(leg.extra.tangent))
    orbit = check_traps(batch, orbit, measured)
    ended = measured & ((seen.count == WINDOWS) | (orbit.outcome != OPEN))
    *summed, suspect = _sum_up(batch, orbit, watch, seen, leg)
    orbit, watch = choose(ended, summed, [orbit, watch])

    going, section = (new | measured) & ~ended, no_section(system, orbit)
    # A trace of every direction, lest a population that was taken for faded stay out of the tangent.
    tangent = (watch.tangent + 1e-9) * section.tracked
    error, steps = _pace(batch, orbit, watch)
    job = LegJob(orbit.point, orbit.x, orbit.h, error * watch.size, steps / WINDOWS, section, tangent)
    lean = xp.where(watch.lean, 2 * watch.single + _is_blind(watch, seen), -1)
    measure(batch, places, going, orbit.stiff, job, lean)
    windows.write(rows, going, seen)
    batch.table("notes", Suspect).write(rows, ended, suspect)
    watches.write(rows, valid, watch)
    # An orbit whose perturbation keeps growing is on no cycle and near no rest state.
    sensitive = (
        ended
        & (orbit.growth > 0)
        & (seen.late_growth > tol.SUSPECT_GROWTH / 2)
        & (seen.growth > tol.SUSPECT_GROWTH)
    )
    # If it also holds its ground, it is not leaving for good.
    after = xp.where(
        sensitive, xp.where(suspect.lasting, int(Step.END), int(Step.LOOKED)), int(Step.NEXT_CYCLE)
    )
    orbit = amend(amend(orbit, going, step=int(Step.MEASURING)), ended, step=after)
    batch.tallies.put("sensitive", orbit.point, sensitive, True, "max")
    batch.tallies.put("quiet", orbit.point, ended & suspect.quiet, True, "max")
    _cast_doubt(batch, ended, orbit, watch, suspect)
    batch.orbits.write(rows, valid, orbit)
    batch.push(rows, {Queue.WATCH: going, Queue.SPARE: ended, Queue.ROUTE: back})
    # One that has left the chaos counts at once against those still in it, even if it has no cycle yet.
    left = ended & xp.where(orbit.outcome == OPEN, is_calm(orbit), orbit.outcome != Outcome.NOT_FINITE)
    batch.tallies.put("leavers", orbit.point, left, 1, "max")
    batch.tallies.put("longest", orbit.point, left, orbit.most_growth, "max")
    looks_so = ended & ~left & (orbit.growth > tol.TRANSIENT_GROWTH)
    return batch.scatter(chaotic[:, None], orbit.point, looks_so.astype(np.int32)[:, None], how="add")[:, 0]
