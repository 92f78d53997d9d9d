"""From an orbit that nearly repeats itself to its cycle, by solving for the fixed point of the return map.

Each turn is followed by a Newton step or, where the orbit creeps, by a skip over many turns. Both keep to the
orbit's own course. A Newton step is taken only towards a stable fixed point close by, and is taken back
unless the next one is much shorter. A skip is taken back unless the map is nearly linear across it.
"""

from typing import NamedTuple

import numpy as np

from ecokernels import spectra
from ecokernels import tolerances as tol
from ecokernels.batch import Batch, Space
from ecokernels.catalogue import attractor, nowhere, radii, trap, walk
from ecokernels.codes import Outcome
from ecokernels.lanes.jobs import LegJob, Section, Stop
from ecokernels.layout import Queue
from ecokernels.library import xp
from ecokernels.orbits import is_patient, leg_budget, moved, own_section
from ecokernels.records import OPEN, Attractor, Candidate, Motion, Orbit, Shot, Step
from ecokernels.return_map import Turn, ask_for_turn, turn
from ecokernels.spectra import largest, norm, product
from ecokernels.system import Column
from ecokernels.tables import amend, choose

# Skips shrink a spiral by at most `SKIP` each, so this many cover five orders of magnitude.
MOST_TURNS = 48
# Beyond the plane, skips that keep straying are going round a torus.
MOST_SETBACKS = 2
# After so many turns, Newton's method has come as near as the steps' errors allow.
NOISY_TURNS = 4
# A turn may take this many times the steps of the last, which may have been integrated less finely.
LONGER_TURN = 8


class _Progress(NamedTuple):
    orbit: Orbit
    after: Shot
    #: Whether the shot goes on from `after`, whether its skip must be taken back, and whether it has ended.
    going: Column
    strayed: Column
    converged: Column
    cycle: Candidate


def _skip(
    batch: Batch, valid: Column, done: Turn, d: Column, reach: Column, stride: Column
) -> tuple[Column, Column]:
    """An implicit Euler step over many turns, and where the map is slow enough to be taken for a flow."""
    multipliers = done.multipliers
    slow = (abs(multipliers - 1) < tol.SLOW_MULTIPLIER) & (multipliers.imag == 0)
    creeping = slow.any(axis=0) & (slow | (abs(multipliers) < 1 - tol.SLOW_MULTIPLIER)).all(axis=0)
    # Damped by twice the growth, the step leads away from an unstable orbit, where Newton's would lead to it.
    damping = xp.maximum(2 * xp.expm1(done.log_multiplier), 0) + tol.NEUTRAL_MULTIPLIER
    damped = (1 + damping) * spectra.identity(len(d)) - done.jacobian
    step = product(batch.spectra.inverse(damped, valid & creeping), d) - d
    # Bounding the change of velocity keeps it from crossing the equilibrium that the orbit winds round.
    turning = norm(done.leg.f - done.leg.extra.first_f) / norm(done.leg.f) / norm(d)
    return step * stride * xp.fmin(1, tol.SKIP / xp.maximum(1 / reach, turning) / norm(step)), creeping


def _is_folded(done: Turn, d: Column) -> Column:
    """Whether a close return reverses or rescales distances along the attractor, as none on a torus does.

    All returns of a thin torus are close, but their multipliers are complex or include one near 1.
    """
    multipliers = done.multipliers
    leading = (abs(multipliers) == largest(multipliers)) & (multipliers.imag == 0)
    close = norm(d) / done.leg.excursion < xp.where(multipliers.real < 0, *tol.CLOSE_RETURN)
    return (leading & close).any(axis=0) & (abs(multipliers - 1) > tol.SLOW_MULTIPLIER).all(axis=0)


def _cycle(system: Space, shot: Shot, section: Section, done: Turn, step: Column) -> Candidate:
    leg, measures = done.leg, done.leg.extra
    change = leg.x - shot.x
    fall = xp.where(shot.faded, change, -np.inf).max(axis=0)
    found = attractor(
        int(Motion.CYCLE),
        shot.faded,
        low=measures.low,
        high=measures.high,
        mean=measures.integral / leg.time,
        exponent=xp.maximum(done.log_floquet, fall) / leg.time,
        x=shot.x + step,
        period=leg.time,
        # An odd swing is the first one again. What moves no more than the cycle's error is still.
        peaks=xp.where(measures.high - measures.low > tol.CYCLE * shot.size, abs(measures.swings) // 2, 0.0),
        winding=xp.where(system.are("angle"), xp.round(change / (2 * np.pi)), 0.0),
        normal=section.normal,
        matrix=done.jacobian,
        multiplier=xp.exp(done.log_multiplier),
        size=shot.size,
        steps=leg.steps,
        radius=xp.maximum(section.radius, section.closeness * leg.excursion),
    )
    # Newton's method can find a cycle that the orbit only passes, unless the map is nearly linear up to it.
    # In the plane an orbit cannot get past a fixed point of its return map.
    strays = (system.size > 2) & (
        abs(shot.parting - found.multiplier) > tol.PREDICTED * (1 - found.multiplier)
    )
    return Candidate(found, ~strays, False)


def _rest_reached(batch: Batch, orbit: Orbit, follows: Column, shot: Shot, done: Turn) -> Column:
    """The rest state whose trap holds the orbit, or whose linear range does, on average over the turn.

    Near a Hopf bifurcation the trap is tiny, since the quadratic terms, which cancel over a turn, bound it.
    """
    system, leg, seen = batch.system, done.leg, done.leg.extra
    small = largest(xp.where(shot.faded, 0.0, seen.high - seen.low)) < tol.SHOOTING_RANGE

    def visit(row: Column, known: Attractor, number: Column) -> Column:
        around = trap(known, row)
        reached = radii(system, around, orbit.x) < 1
        if system.size > 1 and not system.forced:
            encircled = xp.where(known.lost, shot.faded, (seen.low < known.x) & (known.x < seen.high))
            # Perturbations and the spiral itself must both shrink at the linear rate: around a second
            # cycle, one may. In the plane, areas stand for the former.
            closing = xp.log(radii(system, around, leg.x) / radii(system, around, shot.x))
            shrinking = xp.stack([done.log_floquet / (2 if system.size == 2 else 1), closing]) / leg.time
            linear = largest(shrinking / known.exponent - 1) < tol.LINEAR_SHARE
            reached |= small & encircled.all(axis=0) & linear
        return xp.where(reached, row, number)

    return walk(batch, orbit.point, follows, visit, nowhere(orbit.point))


def _judge(batch: Batch, rows: Column, valid: Column, orbit: Orbit, shot: Shot) -> _Progress:
    system, section = batch.system, batch.measured_jobs.read(rows * batch.pool.columns).section
    done = turn(batch, rows, valid, section)
    leg, tracked = done.leg, section.tracked > 0
    extent = largest(xp.where(tracked, leg.extra.high - leg.extra.low, 0.0))
    size = xp.clip(extent, tol.STILL / tol.CYCLE / 10 if system.forced else tol.SMALLEST_CYCLE, 1)
    reach = 1.0 if system.forced else size
    # A turn counts only if it was integrated finely enough for its own size.
    fine = shot.size < 10 * size

    d = xp.where(tracked, system.difference(leg.x, shot.x), 0.0)
    step = product(batch.spectra.inverse(spectra.identity(system.size) - done.jacobian, valid), d)
    length, stable = norm(step), xp.maximum(done.log_multiplier, done.log_floquet) < -tol.NEUTRAL_MULTIPLIER
    fall = xp.where(shot.faded, leg.x - shot.x, 0.0)
    falling = (~shot.faded | (fall < -tol.LEAST_FALL)).all(axis=0)
    steady = (abs(fall - shot.last_fall) <= -tol.STEADY_FALL * fall).all(axis=0)

    # Without forcing, rounding alone can carry an orbit at rest across its section.
    returned = valid & (leg.stop == Stop.RETURNED) & (system.forced | (extent > tol.SAME_ROOT))
    strayed = valid & xp.isfinite(shot.leeway) & ~(returned & (norm(d - shot.predicted) < shot.leeway))
    # The push on the faded populations must not hide an outbreak of the orbit itself.
    peak = leg.extra.high - shot.x + orbit.x
    returned &= ~strayed & (~shot.faded | (peak < tol.FADED)).all(axis=0)
    closure = xp.where(
        batch.settings.discrete, tol.MAP_CLOSURE * (1 + abs(shot.x)), tol.PULSED_CLOSURE * size
    )
    closed = (batch.settings.jumps == 0) | (abs(d) < closure).all(axis=0)
    multiplier, arrived = xp.exp(done.log_multiplier), length < tol.CYCLE * size / 100
    # In chaos the map can bend within so short a step, and only graze the diagonal. Kantorovich's test tells.
    straight = abs(multiplier - shot.last_multiplier) < tol.PREDICTED * (1 - multiplier)
    # A calm orbit is on some cycle, and noise may be all that keeps its multiplier astir.
    excused = (orbit.calm > tol.SUSPECT_GROWTH) & (shot.turns >= NOISY_TURNS)
    # Unless the shot has just begun anew: the orbit may be lingering where a cycle has vanished.
    excused &= xp.isfinite(shot.last_multiplier)
    regular = (multiplier < tol.FLAT) | excused | (system.size <= 2)
    solved = (length < tol.CYCLE * size) & (straight | arrived | regular)
    converged = returned & fine & stable & falling & steady & closed & solved
    neutral = returned & fine & falling & (abs(done.log_floquet) <= tol.NEUTRAL_MULTIPLIER)
    orbit = amend(orbit, neutral & (norm(d) < tol.NEUTRAL_MULTIPLIER * size), outcome=int(Outcome.NEUTRAL))

    trusted = returned & falling & (length <= xp.maximum(tol.NEWTON_GAIN * shot.last_step, tol.CYCLE * size))
    # Near a period doubling only the cycle itself can tell on which side of -1 its multiplier is.
    near_flip = (done.multipliers.imag == 0) & (abs(done.multipliers + 1) < tol.SLOW_MULTIPLIER)
    flipping = trusted & near_flip.any(axis=0)
    # Only a shot's first turn is certain to lie on the attractor.
    folded = returned & is_patient(orbit) & (shot.turns == 0) & _is_folded(done, d)
    orbit = amend(orbit, (flipping & arrived) | folded, delicate=True)
    newton = trusted & (stable | (flipping & ~arrived)) & (length < tol.NEWTON_RANGE * reach)
    skip, creeping = _skip(batch, valid, done, d, reach, shot.stride)
    # Beyond the plane a skip keeps to the course too roughly for a start with several fates.
    creeping &= trusted & ~newton & xp.isfinite(skip).all(axis=0) & (orbit.tolerance > tol.CAREFUL)
    # Where the map contracts fast, the turn itself is the step.
    contracting = trusted & (done.log_multiplier < np.log(1 - tol.SLOW_MULTIPLIER))

    # The orbit itself follows, up to the first Newton step; the push on its faded populations stays here.
    follows = returned & ~converged & xp.isnan(shot.parting) & (orbit.outcome == OPEN)
    place = xp.where(shot.faded, orbit.x + fall, leg.x)
    orbit = choose(follows, moved(system, orbit, leg._replace(x=place, h=orbit.h)), orbit)
    rest = _rest_reached(batch, orbit, follows, shot, done)
    orbit = amend(orbit, rest >= 0, outcome=rest)
    # A population that creeps below the threshold is faded from the next round on.
    fades = system.are("population") & tracked & (leg.extra.high < tol.FADED) & (d < -tol.LEAST_FALL)
    going = (newton | ((creeping | contracting) & ~fades.any(axis=0))) & ~converged & (orbit.outcome == OPEN)
    after = shot._replace(
        x=xp.where(tracked & newton, shot.x + step, leg.x + xp.where(creeping, skip, 0.0)),
        heading=leg.f,
        size=size,
        last_step=xp.where(newton, length, np.inf),
        last_fall=fall,
        predicted=d + product(done.jacobian, d + skip) - (d + skip),
        leeway=xp.where(creeping, tol.SKIP_SURPRISE * norm(d), np.nan),
        stride=xp.minimum(xp.where(xp.isfinite(shot.leeway), 2, 1) * shot.stride, 1),
        budget=LONGER_TURN * xp.maximum(leg.steps, 32),
        parting=xp.where(newton & xp.isnan(shot.parting), multiplier, shot.parting),
        last_multiplier=xp.where(newton, multiplier, np.nan),
    )
    cycle = _cycle(system, shot._replace(size=size), section, done, step)
    return _Progress(orbit, after, going, strayed, converged, cycle)


def take_turns(batch: Batch, rows: Column, valid: Column) -> None:
    """Settle those of the orbits that are near a stable cycle, and hurry on those that creep."""
    shots, orbit = batch.table("notes", Shot), batch.orbits.read(rows)
    new, shot = valid & (orbit.step == Step.SHOOT), shots.read(rows)
    orbit, after, going, strayed, converged, cycle = _judge(batch, rows, valid & ~new, orbit, shot)

    # A new shot, and one whose skip is taken back, start from the orbit itself.
    again = shot._replace(stride=shot.stride / 4, setbacks=shot.setbacks + 1)
    size, budget = xp.clip(orbit.excursion, tol.SMALLEST_CYCLE, 1), 8 * leg_budget(batch, orbit)
    again = amend(again, new, size=size, stride=1.0, budget=budget, setbacks=0, turns=-1)._replace(
        x=orbit.x - tol.PUSH * orbit.faded,
        heading=orbit.f,
        faded=orbit.faded,
        last_step=np.inf,
        last_fall=0.0,
        leeway=np.nan,
        parting=np.nan,
        last_multiplier=np.nan,
    )
    strayed &= (batch.system.size <= 2) | (again.setbacks < MOST_SETBACKS)
    shot = choose(going, after, again)
    shot = shot._replace(turns=shot.turns + 1)
    going = (going | strayed | new) & (shot.turns < MOST_TURNS)

    section = own_section(batch.system, orbit, shot.x, shot.heading, shot.faded)
    job = LegJob(orbit.point, shot.x, orbit.h, tol.MEASURE * shot.size, shot.budget, section, None)
    ask_for_turn(batch, rows, going, orbit.stiff, job)
    shots.write(rows, going, shot)
    batch.candidates.write(rows, converged, cycle)
    batch.orbits.write(rows, valid, orbit._replace(step=xp.where(going, int(Step.MEASURING), int(Step.ROAM))))
    batch.push(rows, {Queue.SHOOT: going, Queue.ENTER: converged, Queue.ROUTE: valid & ~going & ~converged})
