"""From an orbit that nearly repeats itself to its cycle, by solving for the fixed point of the return map.

Each turn is followed by a Newton step or, where the orbit creeps, by a skip over many turns. Both keep to the
orbit's own course. A Newton step is taken only towards a stable fixed point close by, and is taken back
unless the next one is much shorter. A skip is taken back unless the map is nearly linear across it.
"""

from typing import NamedTuple

import numpy as np

from ecokernels import spectra
from ecokernels import tolerances as tol
from ecokernels.catalogue import Motion, attractors
from ecokernels.codes import Outcome
from ecokernels.lanes.jobs import Leg, Section, Stop, join, take
from ecokernels.orbits import OPEN, Orbits
from ecokernels.return_map import Turn, turn
from ecokernels.spectra import largest, norm, product
from ecokernels.system import Array

# Skips shrink a spiral by at most `SKIP` each, so this many cover five orders of magnitude.
MOST_TURNS = 48
# Beyond the plane, skips that keep straying are going round a torus.
MOST_SETBACKS = 2
# A turn may take this many times the steps of the last, which may have been integrated less finely.
LONGER_TURN = 8


class _Shots(NamedTuple):
    orbit: Array
    x: Array
    heading: Array
    faded: Array
    #: The extent of the last turn, at most 1.
    size: Array
    #: The length of the Newton step that led here; infinite if none did.
    last_step: Array
    #: How far the faded populations fell in the last turn.
    last_fall: Array
    #: After a skip, how the next turn should move the orbit, and how far it may differ; else NaN.
    predicted: Array
    leeway: Array
    #: The share of the longest skip to take.
    stride: Array
    #: The steps that the next turn may take.
    budget: Array
    #: The leading multiplier where the orbit itself was left for a Newton step; NaN until then.
    parting: Array


def own_section(orbits: Orbits, index: Array, x: Array, heading: Array, faded: Array) -> Section:
    closeness = orbits.closeness[index]
    # A forced orbit may hardly move in a period, and must return all the same.
    radius = closeness * tol.NEWTON_RANGE if orbits.system.forced else 0.0
    return orbits.section(x, heading, faded, radius=radius, closeness=closeness)


def _skip(shot: Turn, multipliers: Array, d: Array, reach: Array, stride: Array) -> tuple[Array, Array]:
    """An implicit Euler step over many turns, and where the map is slow enough to be taken for a flow."""
    slow = (abs(multipliers - 1) < tol.SLOW_MULTIPLIER) & (multipliers.imag == 0)
    creeping = slow.any(axis=0) & (slow | (abs(multipliers) < 1 - tol.SLOW_MULTIPLIER)).all(axis=0)
    # Damped by twice the growth, the step leads away from an unstable orbit, where Newton's would lead to it.
    damping = np.maximum(2 * np.expm1(shot.log_multiplier), 0) + tol.NEUTRAL_MULTIPLIER
    identity = np.eye(len(d))[..., None]
    step = product(spectra.inverse((1 + damping) * identity - shot.jacobian), d) - d
    # Bounding the change of velocity keeps it from crossing the equilibrium that the orbit winds round.
    turning = norm(shot.leg.f - shot.leg.extra.first_f) / norm(shot.leg.f) / norm(d)
    return step * stride * np.fmin(1, tol.SKIP / np.maximum(1 / reach, turning) / norm(step)), creeping


def _record(orbits: Orbits, shots: _Shots, section: Section, shot: Turn, step: Array) -> None:
    system, leg, measures = orbits.system, shot.leg, shot.leg.extra
    moved = leg.x - shots.x
    fall = np.where(shots.faded, moved, -np.inf).max(axis=0)
    found = attractors(
        orbits.point[shots.orbit],
        Motion.CYCLE,
        shots.faded,
        low=measures.low,
        high=measures.high,
        mean=measures.integral / leg.time,
        exponent=np.maximum(shot.log_floquet, fall) / leg.time,
        x=shots.x + step,
        period=leg.time,
        winding=np.where(system.are("angle"), np.round(moved / (2 * np.pi)), 0.0),
        normal=section.normal,
        matrix=shot.jacobian,
        multiplier=np.exp(shot.log_multiplier),
        size=shots.size,
        steps=leg.steps,
    )
    numbers = orbits.batch.catalogue.add(found)[0]
    # Newton's method can find a cycle that the orbit only passes, unless the map is nearly linear up to it.
    # In the plane an orbit cannot get past a fixed point of its return map.
    strays = (system.size > 2) & (
        abs(shots.parting - found.multiplier) > tol.PREDICTED * (1 - found.multiplier)
    )
    orbits.outcome[shots.orbit[~strays]] = numbers[~strays]


def _settle_at_focus(orbits: Orbits, index: Array, start: Array, leg: Leg) -> None:
    """Settle the planar orbits whose turn was within a stable focus's linear range, on average.

    Near a Hopf bifurcation the trap is tiny, since the quadratic terms, which cancel over a turn, bound it.
    """
    catalogue, seen = orbits.batch.catalogue, leg.extra
    small = largest(seen.high - seen.low) < tol.SHOOTING_RANGE
    for numbers in catalogue.of_motion(Motion.REST, orbits.point[index]):
        x, trace = catalogue.found.x[:, numbers], 2 * catalogue.found.exponent[numbers]
        encircled = (numbers >= 0) & small & ((seen.low < x) & (x < seen.high)).all(axis=0)
        # Areas and the spiral itself must both shrink at the linear rate: around a second cycle, one may.
        before, after = (norm(product(catalogue.traps(numbers).form, at - x)) for at in (start, leg.x))
        shrinking = np.array([seen.divergence, 2 * np.log(after / before)]) / leg.time
        linear = largest(shrinking / trace - 1) < tol.LINEAR_SHARE
        orbits.outcome[index[encircled & linear]] = numbers[encircled & linear]


def _one_turn(orbits: Orbits, shots: _Shots) -> tuple[_Shots, _Shots]:
    """The shots that go on, and those whose skip must be taken back."""
    system = orbits.system
    section = own_section(orbits, shots.orbit, shots.x, shots.heading, shots.faded)
    shot = turn(orbits, shots.orbit, shots.x, section, shots.budget, tol.MEASURE * shots.size)
    leg, tracked = shot.leg, section.tracked > 0
    extent = largest(np.where(tracked, leg.extra.high - leg.extra.low, 0.0))
    size = np.clip(extent, tol.STILL / tol.CYCLE / 10 if system.forced else tol.SMALLEST_CYCLE, 1)
    reach = np.ones_like(size) if system.forced else size
    # A turn counts only if it was integrated finely enough for its own size.
    fine = shots.size < 10 * size

    d = np.where(tracked, system.difference(leg.x, shots.x), 0.0)
    step = product(spectra.inverse(np.eye(system.size)[..., None] - shot.jacobian), d)
    length, stable = norm(step), np.maximum(shot.log_multiplier, shot.log_floquet) < -tol.NEUTRAL_MULTIPLIER
    fall = np.where(shots.faded, leg.x - shots.x, 0.0)
    falling = (~shots.faded | (fall < -tol.LEAST_FALL)).all(axis=0)
    steady = (abs(fall - shots.last_fall) <= -tol.STEADY_FALL * fall).all(axis=0)

    # Without forcing, rounding alone can carry an orbit at rest across its section.
    returned = (leg.stop == Stop.RETURNED) & (system.forced | (extent > tol.SAME_ROOT))
    strayed = np.isfinite(shots.leeway) & ~(returned & (norm(d - shots.predicted) < shots.leeway))
    # The push on the faded populations must not hide an outbreak of the orbit itself.
    peak = leg.extra.high - shots.x + orbits.x[:, shots.orbit]
    returned &= ~strayed & (~shots.faded | (peak < tol.FADED)).all(axis=0)
    converged = returned & fine & stable & falling & steady & (length < tol.CYCLE * size)
    if converged.any():
        ended = take(shots._replace(size=size), converged)
        _record(orbits, ended, take(section, converged), take(shot, converged), step[:, converged])
    neutral = returned & fine & falling & (abs(shot.log_floquet) <= tol.NEUTRAL_MULTIPLIER)
    neutral &= norm(d) < tol.NEUTRAL_MULTIPLIER * size
    orbits.outcome[shots.orbit[neutral]] = Outcome.NEUTRAL

    trusted = returned & falling & (length <= np.maximum(tol.NEWTON_GAIN * shots.last_step, tol.CYCLE * size))
    # Near a period doubling only the cycle itself can tell on which side of -1 its multiplier is.
    multipliers = spectra.eigenvalues(shot.jacobian)
    flipping = trusted & ((multipliers.imag == 0) & (abs(multipliers + 1) < tol.SLOW_MULTIPLIER)).any(axis=0)
    arrived = length < tol.CYCLE * size / 100
    orbits.by_a_flip[shots.orbit[flipping & arrived]] = True
    newton = trusted & (stable | (flipping & ~arrived)) & (length < tol.NEWTON_RANGE * reach)
    skip, creeping = _skip(shot, multipliers, d, reach, shots.stride)
    creeping &= trusted & ~newton & np.isfinite(skip).all(axis=0)
    # Where the map contracts fast, the turn itself is the step.
    contracting = trusted & (shot.log_multiplier < np.log(1 - tol.SLOW_MULTIPLIER))
    x = np.where(tracked & newton, shots.x + step, leg.x + np.where(creeping, skip, 0.0))

    # The orbit itself follows, up to the first Newton step; the push on its faded populations stays here.
    follows = np.flatnonzero(returned & np.isnan(shots.parting) & (orbits.outcome[shots.orbit] == OPEN))
    index = shots.orbit[follows]
    place = np.where(shots.faded[:, follows], orbits.x[:, index] + fall[:, follows], leg.x[:, follows])
    orbits.move(index, take(leg, follows)._replace(x=place, h=orbits.h[index]))
    orbits.check_traps(index)
    if system.planar:
        _settle_at_focus(orbits, index, shots.x[:, follows], take(leg, follows))
    # A population that creeps below the threshold is faded from the next round on.
    fades = (system.are("population") & tracked & (leg.extra.high < tol.FADED) & (d < -tol.LEAST_FALL)).any(
        axis=0
    )

    going = (
        (newton | creeping | contracting)
        & ~converged
        & ~(fades & ~newton)
        & (orbits.outcome[shots.orbit] == OPEN)
    )
    after = _Shots(
        shots.orbit,
        x,
        leg.f,
        shots.faded,
        size,
        np.where(newton, length, np.inf),
        fall,
        d + product(shot.jacobian, d + skip) - (d + skip),
        np.where(creeping, tol.SKIP_SURPRISE * norm(d), np.nan),
        np.minimum(np.where(np.isfinite(shots.leeway), 2, 1) * shots.stride, 1),
        LONGER_TURN * np.maximum(leg.steps, 32),
        np.where(newton & np.isnan(shots.parting), np.exp(shot.log_multiplier), shots.parting),
    )
    return take(after, going), take(shots, strayed)


def _from_orbits(orbits: Orbits, index: Array, size: Array, stride: Array, budget: Array) -> _Shots:
    faded, one = orbits.faded[:, index], np.ones(len(index))
    x = orbits.x[:, index] - tol.PUSH * faded
    zero = np.zeros_like(x)
    return _Shots(
        index,
        x,
        orbits.f[:, index],
        faded,
        size,
        np.inf * one,
        zero,
        zero,
        np.nan * one,
        stride,
        budget,
        np.nan * one,
    )


def shoot(orbits: Orbits, index: Array, size: Array, budget: int) -> None:
    """Settle those of the orbits that are near a stable cycle, and hurry on those that creep."""
    one = np.ones(len(index))
    shots = _from_orbits(orbits, index, np.clip(size, tol.SMALLEST_CYCLE, 1), one, budget * one)
    setbacks = np.zeros(len(orbits.point), int)
    for _ in range(MOST_TURNS):
        if not len(shots.orbit):
            break
        onward, strayed = _one_turn(orbits, shots)
        setbacks[strayed.orbit] += 1
        if orbits.system.size > 2:
            strayed = take(strayed, setbacks[strayed.orbit] < MOST_SETBACKS)
        again = _from_orbits(orbits, strayed.orbit, strayed.size, strayed.stride / 4, strayed.budget)
        shots = join([onward, again])
