"""Orbits that neither rest nor repeat: chaos and tori, told by the growth of a perturbation."""

import numpy as np

from ecokernels import tolerances as tol
from ecokernels.batch import Batch
from ecokernels.catalogue import claim, no_claims, nowhere, same, walk
from ecokernels.codes import Outcome
from ecokernels.layout import Queue
from ecokernels.library import xp
from ecokernels.orbits import budget, is_calm
from ecokernels.records import Attractor, Candidate, Doubt, Motion, Orbit, Role, Step, Suspect, Watch
from ecokernels.system import Column, Tree
from ecokernels.tables import amend
from ecokernels.watching import take_window, unconfirmed


def note_finished(batch: Batch, orbit: Orbit, finished: Column) -> None:
    """Keep what these orbits say of chaos at their points."""
    finished = finished & (orbit.role != Role.SCOUT)
    in_chaos = (orbit.outcome >= 0) & (batch.found.get("motion", orbit.outcome) == Motion.CHAOS)
    away = (orbit.outcome == Outcome.DIVERGENT) | (orbit.outcome == Outcome.HETEROCLINIC)
    left = finished & ~in_chaos & ((orbit.outcome >= 0) | away)
    witness = finished & ~left & (in_chaos | (orbit.growth > tol.TRANSIENT_GROWTH))
    batch.tallies.put("witnesses", orbit.point, witness, 1, "add")
    batch.tallies.put("leavers", orbit.point, left, 1, "add")
    batch.tallies.put("longest", orbit.point, left, orbit.most_growth, "max")


def _steps_needed(orbit: Orbit, watch: Watch, suspect: Suspect, growth: Column) -> Column:
    """For the next watch to gather so much growth. A calm orbit is on a cycle, which is better sought."""
    known = suspect.lasting & (suspect.growth > tol.SUSPECT_GROWTH)
    steps = watch.steps * xp.maximum(growth, tol.LEAST_GROWTH / 2) / suspect.growth
    return xp.where(known, steps, xp.where(is_calm(orbit), 0.0, np.inf))


def _required_growth(batch: Batch, orbit: Orbit, watch: Watch, rival: Column, chaotic: Column) -> Column:
    """The e-foldings after which chaos counts as an attractor, given what its point's orbits did."""
    tally = batch.tallies.read(orbit.point)
    rival = (rival | (tally.leavers > 0)) & (watch.steps < tol.RIVAL_STEPS)
    witnesses = xp.maximum(tally.witnesses + chaotic[orbit.point], 1)
    joint = xp.where(rival, tol.JOINT_GROWTH_WITH_RIVAL, tol.JOINT_GROWTH) / witnesses
    outlast = xp.where(tally.longest > tol.TRANSIENT_GROWTH, tol.OUTLAST * tally.longest, 0.0)
    return xp.maximum(xp.maximum(joint, outlast), tol.LEAST_GROWTH)


def _known(batch: Batch, orbit: Orbit, valid: Column, found: Attractor) -> tuple[Column, Column, Column]:
    """The known cycle that is like this motion, or -1; whether some chaos is; and whether it has a rival."""

    def visit(row: Column, known: Attractor, so_far: Tree) -> Tree:
        like = same(
            batch.system, found._replace(motion=known.motion, period=known.period, size=known.size), known
        )
        return (
            xp.where(like & (known.motion == Motion.CYCLE), row, so_far[0]),
            so_far[1] | (like & (known.motion == Motion.CHAOS)),
            so_far[2] | (known.motion != Motion.CHAOS),
        )

    none = xp.zeros(len(valid), bool)
    return walk(batch, orbit.point, valid, visit, (nowhere(orbit.point), none, none))  # type: ignore[no-any-return]


def _judge(batch: Batch, rows: Column, valid: Column, chaotic: Column, leaders: Column) -> Column:
    """Settle the orbits that prove chaotic or quasi-periodic. `leaders` keeps the first of those that may."""
    system, orbit, suspect = batch.system, batch.orbits.read(rows), batch.table("notes", Suspect).read(rows)
    found, watches = suspect.attractor, batch.table("watches", Watch)
    watch, (cycle, familiar, rival) = watches.read(rows), _known(batch, orbit, valid, found)

    missing = _required_growth(batch, orbit, watch, rival, chaotic) - orbit.growth
    chaos = suspect.lasting & xp.where(watch.confirming, orbit.growth > 0, missing < 0)
    orbit = unconfirmed(orbit, watch.confirming & ~chaos)
    # A barely stable cycle is quiet too, and its orbits may be slow to close.
    quiet = suspect.quiet & ~chaos
    orbit = amend(orbit, quiet & (cycle >= 0), outcome=cycle)
    quiet &= (cycle < 0) & ~orbit.delicate & ~batch.tallies.get("delicate", orbit.point)
    enough = quiet & (watch.steps >= tol.TORUS_STEPS)
    # Where angles are all there is, the state space is itself the torus, and has no need to contract.
    angles_alone = (found.lost | system.are("angle", "phase")).all(axis=0)
    contraction = abs(xp.where(chaos, suspect.contraction, suspect.divergence))
    conservative = (contraction < tol.CONTRACTION) & ~angles_alone

    # Rounding and the steps' error can keep an orbit chaotic, or off a cycle. So only double precision proves
    # a new attractor, and only careful steps new chaos: for longer, once it is in doubt. A map needs neither.
    doubt = batch.tallies.get("doubt", orbit.point)
    confirmed = watch.confirming & (doubt == orbit.doubt)
    confirming = chaos & ~confirmed & ~familiar & ~conservative & (batch.settings.discrete == 0)
    again = valid & (confirming | (enough & watch.single))
    proof = xp.where(doubt > Doubt.NONE, tol.JOINT_GROWTH, tol.CONFIRMING_GROWTH)
    wanted = xp.where(confirming, proof, tol.GROWTH_MARGIN * missing)
    watch = amend(watch, ~enough, steps=_steps_needed(orbit, watch, suspect, wanted))
    exacting = watch.exacting | confirming | (quiet & (2 * budget(orbit) >= tol.TORUS_STEPS))
    # What remains is to see that the chaos lasts.
    blind = suspect.lasting & (wanted > tol.LEAST_GROWTH) & (abs(suspect.contraction) > tol.CONTRACTION)
    watches.write(rows, valid, watch._replace(exacting=exacting, confirming=confirming, blind=blind))

    proved = valid & (chaos | enough) & ~again
    orbit = amend(orbit, proved & conservative, outcome=int(Outcome.NEUTRAL))
    batch.orbits.write(rows, valid, amend(orbit._replace(doubt=doubt), again, step=int(Step.WATCH)))
    found = amend(found, chaos, motion=int(Motion.CHAOS), exponent=suspect.exponent)
    batch.candidates.write(rows, valid, Candidate(found, True, False))
    enters = proved & ~conservative
    hopeful = valid & (confirming | (quiet & ~enough)) & (watch.leader < 0)
    batch.push(rows, {Queue.ENTER: enters, Queue.SPARE: hopeful, Queue.ROUTE: valid & ~enters & ~hopeful})
    return claim(batch, leaders, orbit.point, hopeful, rows)


def watch_orbits(batch: Batch) -> None:
    chaotic = batch.fold(
        Queue.WATCH, lambda *tile: take_window(batch, *tile), xp.zeros(batch.pool.points, np.int32)
    )
    leaders = batch.fold(
        Queue.SPARE,
        lambda rows, valid, leaders: _judge(batch, rows, valid, chaotic, leaders),
        no_claims(batch),
    )

    def wait_for_one(rows: Column, valid: Column) -> None:
        """Of the orbits that seem to fill the same region, one goes on to prove it."""
        point = batch.orbits.get("point", rows)
        own, other = (batch.candidates.read(which).attractor for which in (rows, leaders[point]))
        follows = valid & (leaders[point] != rows) & same(batch.system, own, other)
        batch.table("watches", Watch).put("leader", rows, follows, leaders[point])
        batch.orbits.put("step", rows, follows, int(Step.FOLLOW))
        # Meanwhile their evidence counts for those that are still gathering theirs.
        batch.tallies.put("witnesses", point, follows & (own.motion == Motion.CHAOS), 1, "add")
        batch.push(rows, {Queue.ROUTE: valid})

    batch.serve(Queue.SPARE, wait_for_one)
